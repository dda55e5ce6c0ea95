//! Models that load through the asset server, and follow their files.

use bevy::{
    asset::{AssetLoadFailedEvent, AssetLoader, AsyncReadExt, LoadContext, LoadState, io::Reader},
    platform::collections::HashSet,
    prelude::*,
};

use super::{Model, ModelFailed};
use crate::{
    Error, KomputeSystems, Manager, Result,
    learn::{Import, Weights, archive::MAX_FILE_BYTES, refuse},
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
///     commands.spawn(ModelAsset(assets.load("ours.safetensors")));
///     commands.spawn(ModelAsset(Import::new(Activation::Tanh).asset(&assets, "torch.safetensors")));
/// }
/// ```
#[derive(Component, Clone, Debug)]
pub struct ModelAsset(pub Handle<Weights>);

/// Its settings are what a file from PyTorch needs.
#[derive(TypePath)]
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
        let mut bytes = Vec::new();
        reader.take(MAX_FILE_BYTES + 1).read_to_end(&mut bytes).await.map_err(Error::custom)?;
        if bytes.len() as u64 > MAX_FILE_BYTES {
            return refuse(format!("it has more than the {MAX_FILE_BYTES} bytes that are allowed"));
        }
        import.as_ref().map_or_else(|| Weights::from_bytes(&bytes), |import| import.read(&bytes))
    }

    fn extensions(&self) -> &[&str] {
        &["safetensors"]
    }
}

/// Does nothing if there is no asset server, or it has been done.
pub(in crate::learn) fn register(app: &mut App) {
    let world = app.world();
    if world.contains_resource::<AssetServer>() && !world.contains_resource::<Assets<Weights>>() {
        app.init_asset::<Weights>()
            .register_asset_loader(WeightsLoader)
            .add_systems(PreUpdate, (apply, report).chain().in_set(KomputeSystems::Load));
    }
}

fn apply(
    mut commands: Commands,
    mut users: Query<(Entity, Ref<ModelAsset>, Option<&mut Model>)>,
    mut events: MessageReader<AssetEvent<Weights>>,
    all: Res<Assets<Weights>>,
    gpu: If<Res<Manager>>,
) {
    let loaded = |event: &AssetEvent<Weights>| match *event {
        AssetEvent::Added { id } | AssetEvent::Modified { id } => Some(id),
        _ => None,
    };
    let fresh: HashSet<_> = events.read().filter_map(loaded).collect();
    for (entity, asset, model) in &mut users {
        let is_due = asset.is_changed() || fresh.contains(&asset.0.id());
        let Some(weights) = all.get(&asset.0).filter(|_| is_due) else { continue };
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

fn report(
    mut commands: Commands,
    users: Query<(Entity, Ref<ModelAsset>)>,
    mut failures: MessageReader<AssetLoadFailedEvent<Weights>>,
    server: Res<AssetServer>,
) {
    let failures: Vec<_> = failures.read().collect();
    for (entity, asset) in &users {
        let fresh = failures.iter().rfind(|failure| failure.id == asset.0.id());
        let earlier = || match asset.is_changed().then(|| server.load_state(&asset.0)) {
            Some(LoadState::Failed(error)) => Some(Error::custom(error)),
            _ => None,
        };
        // Bevy has logged it.
        if let Some(error) = fresh.map(|it| Error::custom(it.error.clone())).or_else(earlier) {
            commands.trigger(ModelFailed { entity, error });
        }
    }
}
