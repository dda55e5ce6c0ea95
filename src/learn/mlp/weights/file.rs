//! Saves and loads weights in this crate's own safetensors files.

use std::path::{Path, PathBuf};

use super::Weights;
use crate::{
    error::Result,
    learn::{
        error::refuse,
        files::{Archive, Saving},
        mlp::Architecture,
    },
};

impl Weights {
    /// A safetensors file, with the names and layout of PyTorch's `nn.Sequential`, and the
    /// architecture in its metadata.
    pub fn to_bytes(&self) -> Vec<u8> {
        let mut archive = Archive::new();
        self.store(&mut archive, "");
        archive.to_bytes()
    }

    /// Reads what [`to_bytes`](Self::to_bytes) gave, or the weights of a checkpoint. For a file from
    /// PyTorch, see [`Import`](super::Import).
    ///
    /// # Errors
    ///
    /// If it is not a whole safetensors file of ours, its format is newer than this crate, its
    /// tensors do not fit its architecture, or a value is not finite.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self> {
        Self::from_archive(&Archive::from_bytes(bytes)?, "")
    }

    /// Starts to write the file on another thread. Whatever happens, `path` has either its old
    /// contents or all of the new ones.
    pub fn save(&self, path: impl Into<PathBuf>) -> Saving {
        let weights = self.clone();
        Saving::start(path.into(), move || weights.to_bytes())
    }

    /// Reads a file, on this thread. In a game, load it as an asset instead.
    ///
    /// # Errors
    ///
    /// If it cannot be read, or as for [`from_bytes`](Self::from_bytes).
    pub fn load(path: impl AsRef<Path>) -> Result<Self> {
        Archive::read(path.as_ref(), |archive| Self::from_archive(archive, ""))
    }

    /// Adds the tensors and the architecture to `archive`, with `prefix` before each name.
    pub(in crate::learn) fn store(&self, archive: &mut Archive, prefix: &str) {
        let shape = &self.architecture;
        let sizes: Vec<_> = shape.sizes().iter().map(usize::to_string).collect();
        archive.set(format!("{prefix}sizes"), sizes.join(" "));
        archive.set(format!("{prefix}activation"), shape.activation());
        archive.set(format!("{prefix}encoding"), shape.encoding());
        for (index, layout) in shape.layers().enumerate() {
            let (layer, [weight, bias]) = (self.layer_at(layout), names(prefix, index));
            archive.insert(weight, &[layout.outputs, layout.inputs], layer.weights);
            archive.insert(bias, &[layout.outputs], layer.biases);
        }
        let grid = &self.parameters[shape.grid()];
        if !grid.is_empty() {
            archive.insert(format!("{prefix}grid"), &[grid.len() / 2, 2], grid.to_vec());
        }
    }

    /// Reads back what [`store`](Self::store) added.
    pub(in crate::learn) fn from_archive(archive: &Archive, prefix: &str) -> Result<Self> {
        if !archive.is_ours() {
            return refuse(
                "it has no architecture in its metadata: if PyTorch saved it, load it with an \
                 `Import`, which names the activation"
                    .into(),
            );
        }
        if prefix.is_empty() && archive.has("policy") {
            return refuse("it is a policy: load it as a `PolicyCheckpoint`".into());
        }
        let sizes: String = archive.get(&format!("{prefix}sizes"))?;
        let Ok(sizes) = sizes.split_whitespace().map(str::parse).collect::<Result<Vec<_>, _>>()
        else {
            return refuse(format!("its sizes are `{sizes}`, which are not whole numbers"));
        };
        let shape = Architecture::new(&sizes, archive.get(&format!("{prefix}activation"))?)?
            .encoded(archive.get(&format!("{prefix}encoding"))?)?;
        let mut weights = Self::zeros(&shape);
        for (index, layout) in shape.layers().enumerate() {
            let [weight, bias] = names(prefix, index);
            let values = archive.values(&weight, &[layout.outputs, layout.inputs])?;
            weights.set_layer(index, &values, &archive.values(&bias, &[layout.outputs])?)?;
        }
        let [beyond, _] = names(prefix, sizes.len() - 1);
        if archive.shape(&beyond).is_some() {
            return refuse(format!("it has `{beyond}`, which has no place in the network {shape}"));
        }
        let grid = shape.grid();
        if !grid.is_empty() {
            let values = archive.values(&format!("{prefix}grid"), &[grid.len() / 2, 2])?;
            weights.parameters[grid].copy_from_slice(&values);
        }
        Ok(weights)
    }
}

/// The names of a layer's weights and biases. In an `nn.Sequential`, the activations have the odd
/// numbers.
fn names(prefix: &str, layer: usize) -> [String; 2] {
    ["weight", "bias"].map(|kind| format!("{prefix}{}.{kind}", 2 * layer))
}
