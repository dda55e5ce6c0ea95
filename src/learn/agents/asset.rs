//! Policies that load through the asset server, and follow their files.

use bevy::{
    asset::{AssetEventSystems, AssetLoader, LoadContext, io::Reader},
    prelude::*,
};

use super::{Policy, PolicyCheckpoint, PolicyFailed};
use crate::{
    error::{Error, Result},
    learn::{
        files::{AssetLoads, read_all},
        system_sets::LearnSystems,
    },
};

/// A file to [restore](Policy::restore) the entity's [`Policy`] from. Its agents wait until that has
/// loaded or failed, and a failure triggers [`PolicyFailed`].
///
/// With Bevy's `file_watcher` feature it is restored again whenever the file is saved, so let a policy
/// that goes on learning save under another name.
///
/// ```
/// # use bevy::prelude::*;
/// # use bevy_kompute::{learn::*, prelude::*};
/// fn setup(mut commands: Commands, gpu: Res<Manager>, assets: Res<AssetServer>) -> Result {
///     let mut policy = Policy::new(&gpu, PolicySettings::new(4, ActionSpace::Discrete(2)))?;
///     policy.set_mode(PolicyMode::Acting);
///     commands.spawn((policy, PolicyAsset::new(assets.load("walker.safetensors"))));
///     Ok(())
/// }
/// ```
#[derive(Component, Clone, Debug, Reflect)]
#[type_path = "bevy_kompute::learn::agents::asset"]
#[reflect(Component, Clone, Debug)]
#[require(AwaitsAsset)]
pub struct PolicyAsset(Handle<PolicyCheckpoint>);

impl PolicyAsset {
    /// Takes the file that `checkpoint` is loaded from.
    pub fn new(checkpoint: Handle<PolicyCheckpoint>) -> Self {
        Self(checkpoint)
    }

    /// The handle of the file.
    pub fn handle(&self) -> &Handle<PolicyCheckpoint> {
        &self.0
    }
}

/// Marks a policy whose [`PolicyAsset`] has neither loaded nor failed yet.
#[derive(Component, Default)]
pub(super) struct AwaitsAsset;

/// It claims no extension, and is found by the type of its asset.
#[derive(TypePath)]
#[type_path = "bevy_kompute::learn::agents::asset"]
struct PolicyLoader;

impl AssetLoader for PolicyLoader {
    type Asset = PolicyCheckpoint;
    type Settings = ();
    type Error = Error;

    async fn load(
        &self,
        reader: &mut dyn Reader,
        _: &(),
        _: &mut LoadContext<'_>,
    ) -> Result<PolicyCheckpoint> {
        PolicyCheckpoint::from_bytes(&read_all(reader).await?)
    }
}

/// Registers the asset and its loader, unless there is no asset server or they are registered already.
pub(super) fn register(app: &mut App) {
    let world = app.world();
    if world.contains_resource::<AssetServer>()
        && !world.contains_resource::<Assets<PolicyCheckpoint>>()
    {
        app.init_asset::<PolicyCheckpoint>()
            .register_asset_loader(PolicyLoader)
            // Until those systems have run, an asset can be loaded with its event still to come, and
            // would be restored twice.
            .add_systems(PostUpdate, restore.after(AssetEventSystems).before(LearnSystems::Decide));
    }
}

fn restore(
    mut commands: Commands,
    mut users: Query<(Entity, Ref<PolicyAsset>, &mut Policy, Has<AwaitsAsset>)>,
    mut loads: AssetLoads<PolicyCheckpoint, PolicyAsset>,
) {
    loads.update();
    for (entity, asset, mut policy, is_waiting) in &mut users {
        let Some(outcome) = loads.visit(entity, &asset.0, is_waiting || asset.is_changed()) else {
            continue;
        };
        let restore = |saved| {
            let path = asset
                .0
                .path()
                .map_or_else(|| format!("the asset of the policy {entity}"), ToString::to_string);
            let named = |error: Error| Error::File { path, problem: error.to_string() };
            policy.restore(saved).map_err(named).inspect_err(|error| error!("{error}"))
        };
        if let Err(error) = outcome.and_then(restore) {
            commands.trigger(PolicyFailed { entity, error });
        }
        commands.entity(entity).try_remove::<AwaitsAsset>();
    }
}
