//! Weights from a file that PyTorch saved.

use std::{
    collections::{BTreeMap, BTreeSet},
    path::Path,
};

use bevy::asset::{AssetPath, AssetServer, Handle};
use serde::{Deserialize, Serialize};

use super::Weights;
use crate::{
    error::Result,
    learn::{
        error::refuse,
        files::Archive,
        mlp::{Activation, Architecture},
    },
};

/// Reads the safetensors file of an `nn.Sequential` of `nn.Linear` layers, with one activation
/// between them and none at the end.
///
/// The numbers may be `f32`, `f16`, `bf16` or `f64`. A layer with no biases gets zeros.
///
/// ```no_run
/// # use bevy_kompute::learn::{Activation, Import};
/// let actor = Import::new(Activation::Tanh).prefix("actor.").load("agent.safetensors")?;
/// # Ok::<(), bevy_kompute::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[must_use]
pub struct Import {
    activation: Activation,
    #[serde(default)]
    prefix: Option<String>,
}

/// Splits `net.2.weight` into `net.`, 2 and `weight`.
fn split(name: &str) -> Option<(&str, usize, &str)> {
    let (module, kind) = name.rsplit_once('.')?;
    let (prefix, number) = module.split_at(module.rfind('.').map_or(0, |dot| dot + 1));
    Some((prefix, number.parse().ok()?, kind))
}

/// Lists the first few names, for an error.
fn some_of<'a>(names: impl IntoIterator<Item = &'a str>) -> String {
    let names: Vec<_> = names.into_iter().take(6).map(|name| format!("`{name}`")).collect();
    if names.is_empty() { "none".into() } else { names.join(", ") }
}

impl Import {
    /// The file does not say what its activation is, so name it here.
    pub fn new(activation: Activation) -> Self {
        Self { activation, prefix: None }
    }

    /// Takes the layers whose names start with `prefix`, and leaves the file's other tensors. With
    /// none, the file must hold one `nn.Sequential` and nothing else, under any prefix.
    pub fn prefix(self, prefix: impl Into<String>) -> Self {
        Self { prefix: Some(prefix.into()), ..self }
    }

    /// Reads a file's bytes.
    ///
    /// # Errors
    ///
    /// If it is not a whole safetensors file, holds anything but such layers, their shapes do not
    /// follow from each other, or a value is not finite.
    pub fn read(&self, bytes: &[u8]) -> Result<Weights> {
        self.weights_in(&Archive::from_bytes(bytes)?)
    }

    /// Reads a file, on this thread.
    ///
    /// # Errors
    ///
    /// If it cannot be read, or as for [`read`](Self::read).
    pub fn load(&self, path: impl AsRef<Path>) -> Result<Weights> {
        Archive::read(path.as_ref(), |archive| self.weights_in(archive))
    }

    /// Loads a file as an asset, for a [`ModelAsset`](crate::learn::ModelAsset). Bevy keeps one asset
    /// for each path, so the first import of a file is the one that counts.
    #[must_use]
    pub fn asset<'a>(
        self,
        server: &AssetServer,
        path: impl Into<AssetPath<'a>>,
    ) -> Handle<Weights> {
        let choose = move |settings: &mut Option<Self>| *settings = Some(self.clone());
        server.load_builder().with_settings(choose).load(path)
    }

    fn weights_in(&self, archive: &Archive) -> Result<Weights> {
        let prefix = self.prefix_in(archive)?;
        if archive.is_ours() && archive.has(&format!("{prefix}sizes")) {
            let weights = Weights::from_archive(archive, &prefix)?;
            let (saved, named) = (weights.architecture.activation(), self.activation);
            if saved != named {
                return refuse(format!("it was saved with {saved}, and the import names {named}"));
            }
            return Ok(weights);
        }
        let (numbers, sizes) = self.layers_in(archive, &prefix)?;
        let mut weights = Weights::zeros(&Architecture::new(&sizes, self.activation)?);
        for (index, (number, pair)) in numbers.iter().zip(sizes.windows(2)).enumerate() {
            let values =
                archive.values(&format!("{prefix}{number}.weight"), &[pair[1], pair[0]])?;
            let bias = format!("{prefix}{number}.bias");
            let biases = match archive.shape(&bias) {
                Some(_) => archive.values(&bias, &pair[1..])?,
                None => vec![0.0; pair[1]],
            };
            weights.set_layer(index, &values, &biases)?;
        }
        Ok(weights)
    }

    fn prefix_in(&self, archive: &Archive) -> Result<String> {
        let found: BTreeSet<_> = archive.names().filter_map(split).map(|parts| parts.0).collect();
        let Some(&first) = found.first() else {
            return refuse(format!(
                "it has no layers of an `nn.Sequential`, which are named as `0.weight` is. Its \
                 tensors include: {}",
                some_of(archive.names())
            ));
        };
        let Some(named) = &self.prefix else {
            if found.len() > 1 {
                return refuse(format!(
                    "it has layers under the prefixes {}: choose one with `Import::prefix`",
                    some_of(found)
                ));
            }
            return Ok(first.into());
        };
        let known =
            [named.clone(), format!("{named}.")].into_iter().find(|it| found.contains(&**it));
        known.map_or_else(
            || refuse(format!("it has no layers under `{named}`, only under {}", some_of(found))),
            Ok,
        )
    }

    /// Each layer's number in the `nn.Sequential`, and the network's sizes.
    fn layers_in(&self, archive: &Archive, prefix: &str) -> Result<(Vec<usize>, Vec<usize>)> {
        let mut layers = BTreeMap::new();
        for name in archive.names().filter(|name| self.prefix.is_none() || name.starts_with(prefix))
        {
            let shape = archive.shape(name).unwrap_or_default();
            let has_weight = |number| archive.shape(&format!("{prefix}{number}.weight")).is_some();
            match (split(name).filter(|parts| parts.0 == prefix), shape) {
                (Some((_, number, "weight")), &[outputs, inputs]) => {
                    layers.insert(number, (name, inputs, outputs));
                }
                (Some((_, number, "bias")), _) if has_weight(number) => {}
                _ => {
                    return refuse(format!(
                        "`{name}`, of the shape {shape:?}, is not part of a linear layer of the \
                         `nn.Sequential`. If the network does without it, name the layers' own \
                         prefix with `Import::prefix`"
                    ));
                }
            }
        }
        let layers: Vec<_> = layers.into_iter().collect();
        for pair in layers.windows(2) {
            let [(before, (first, inputs, given)), (after, (second, taken, outputs))] =
                [pair[0], pair[1]];
            if given != taken {
                return refuse(format!(
                    "`{first}` has the shape [{given}, {inputs}], so it gives {given} numbers, but \
                     `{second}` has [{outputs}, {taken}], and takes {taken}"
                ));
            }
            if after == before + 1 {
                return refuse(format!(
                    "`{first}` and `{second}` have no activation between them. If `forward` applies \
                     one, as with an `nn.ModuleList`, save the layers in an `nn.Sequential` with it"
                ));
            }
        }
        let inputs = layers.first().map(|(_, layer)| layer.1);
        let sizes = inputs.into_iter().chain(layers.iter().map(|(_, layer)| layer.2)).collect();
        Ok((layers.iter().map(|layer| layer.0).collect(), sizes))
    }
}
