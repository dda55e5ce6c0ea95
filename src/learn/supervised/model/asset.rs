//! Models that load through the asset server, and follow their files.

use bevy::{
    asset::{AssetLoader, LoadContext, io::Reader},
    prelude::*,
};

use super::{Model, ModelFailed};
use crate::{
    compute::Manager,
    ecs::KomputeSystems,
    error::{Error, Result},
    learn::{
        files::{AssetLoads, read_all},
        mlp::{Import, Weights},
    },
};

/// A file to make a [`Model`] of. The plugin adds the model to the entity once the file has loaded,
/// or sets the weights of the model that is there.
///
/// With Bevy's `file_watcher` feature, saving the file swaps the weights, and the architecture too
/// unless the model trains. After a file that does not load or fit, [`ModelFailed`] is triggered and
/// the model stays as it was.
///
/// ```
/// # use bevy::prelude::*;
/// # use bevy_kompute::learn::{Activation, Import, ModelAsset};
/// fn setup(mut commands: Commands, assets: Res<AssetServer>) {
///     commands.spawn(ModelAsset::new(assets.load("ours.safetensors")));
///     commands.spawn(ModelAsset::new(Import::new(Activation::Tanh).asset(&assets, "torch.safetensors")));
/// }
/// ```
#[derive(Component, Clone, Debug, Reflect)]
#[type_path = "bevy_kompute::learn::model::asset"]
#[reflect(Component, Clone, Debug)]
pub struct ModelAsset(Handle<Weights>);

impl ModelAsset {
    /// Takes the file that `weights` is loaded from.
    pub fn new(weights: Handle<Weights>) -> Self {
        Self(weights)
    }

    /// The file.
    pub fn handle(&self) -> &Handle<Weights> {
        &self.0
    }
}

/// Loads a safetensors file. One from PyTorch needs an [`Import`] as its settings.
#[derive(TypePath)]
#[type_path = "bevy_kompute::learn::model::asset"]
struct WeightsLoader;

impl AssetLoader for WeightsLoader {
    type Asset = Weights;
    type Settings = Option<Import>;
    type Error = Error;

    async fn load(
        &self,
        reader: &mut dyn Reader,
        import: &Option<Import>,
        _: &mut LoadContext<'_>,
    ) -> Result<Weights> {
        let bytes = read_all(reader).await?;
        import.as_ref().map_or_else(|| Weights::from_bytes(&bytes), |import| import.read(&bytes))
    }

    fn extensions(&self) -> &[&str] {
        &["safetensors"]
    }
}

/// Adds the asset type and its loader, unless there is no asset server or they are there already.
pub(super) fn register(app: &mut App) {
    let world = app.world();
    if world.contains_resource::<AssetServer>() && !world.contains_resource::<Assets<Weights>>() {
        app.init_asset::<Weights>()
            .register_asset_loader(WeightsLoader)
            .add_systems(PreUpdate, apply.in_set(KomputeSystems::Load));
    }
}

fn apply(
    mut commands: Commands,
    mut users: Query<(Entity, Ref<ModelAsset>, Option<&mut Model>)>,
    mut loads: AssetLoads<Weights, ModelAsset>,
    gpu: If<Res<Manager>>,
) {
    loads.update();
    for (entity, asset, model) in &mut users {
        let weights = match loads.visit(entity, &asset.0, asset.is_changed()) {
            Some(Ok(weights)) => weights,
            Some(Err(error)) => {
                commands.trigger(ModelFailed { entity, error });
                continue;
            }
            None => continue,
        };
        let outcome = match model {
            Some(mut model) if model.network.check_fits(weights).is_ok() => {
                model.set_weights(weights)
            }
            Some(model) if model.trainer.is_some() => model.network.check_fits(weights),
            _ => Model::new(&gpu, weights).map(|new| _ = commands.entity(entity).try_insert(new)),
        };
        if let Err(error) = outcome {
            ModelFailed::raise(&mut commands, entity, error);
        }
    }
}
