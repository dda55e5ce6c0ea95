//! Keeps one build for each distinct [`AlgorithmAsset`], and hands its results to the entities.

use std::sync::Arc;

use bevy::{
    asset::AssetLoadFailedEvent, ecs::entity::EntityHashMap, platform::collections::HashMap,
    prelude::*,
};

use super::{
    AlgorithmAsset, AlgorithmFailed, ComputeShader,
    build::{Build, ShaderAssets},
};
use crate::{
    compute::{Algorithm, Manager},
    platform::WaitForBackgroundWork,
};

/// The shader, and the address of its settings.
type Key = (AssetId<ComputeShader>, usize);

#[derive(Resource, Default)]
pub(super) struct Builds {
    builds: HashMap<Key, Build>,
    users: EntityHashMap<Key>,
    /// It drops last, so the compiles that have not started are cancelled by then.
    _wait: WaitForBackgroundWork,
}

impl Builds {
    fn forget(&mut self, entity: Entity) -> bool {
        let build = self.users.remove(&entity).and_then(|key| self.builds.get_mut(&key));
        build.is_some_and(|build| build.users.remove(&entity))
    }
}

pub(super) fn track_users(
    mut commands: Commands,
    mut builds: ResMut<Builds>,
    mut removed: RemovedComponents<AlgorithmAsset>,
    users: Query<(Entity, Ref<AlgorithmAsset>)>,
) {
    for entity in removed.read() {
        builds.forget(entity);
    }
    for (entity, asset) in &users {
        let key =
            (asset.shader.id(), asset.configure.as_ref().map_or(0, |f| Arc::as_ptr(f).addr()));
        // What was inserted while the entity was disabled no longer counts as changed.
        if !asset.is_changed() && builds.users.get(&entity) == Some(&key) {
            continue;
        }
        // The algorithm of another shader would not fit the dispatches meant for the new one.
        if builds.forget(entity) {
            commands.entity(entity).try_remove::<Algorithm>();
        }
        builds.users.insert(entity, key);
        let build =
            builds.builds.entry(key).or_insert_with(|| Build::new(AlgorithmAsset::clone(&asset)));
        build.users.insert(entity);
        apply_build(&mut commands, build, entity);
    }
    builds.builds.retain(|_, build| !build.users.is_empty());
}

pub(super) fn notice_edits(
    mut builds: ResMut<Builds>,
    assets: ShaderAssets,
    mut events: MessageReader<AssetEvent<ComputeShader>>,
    mut failures: MessageReader<AssetLoadFailedEvent<ComputeShader>>,
    #[cfg(feature = "render")] engine_events: Option<
        MessageReader<AssetEvent<bevy::shader::Shader>>,
    >,
) {
    let mut files: Vec<_> = events.read().filter_map(loaded).collect();
    let named = |id: &AssetId<_>| assets.ours.get(*id)?.import_path.as_deref();
    let modules = files.iter().filter_map(named).collect::<Vec<_>>().into_iter();
    #[cfg(feature = "render")]
    let modules = {
        let ids: Vec<_> =
            engine_events.map_or(Vec::new(), |mut e| e.read().filter_map(loaded).collect());
        modules.chain(ids.into_iter().filter_map(|id| {
            match &assets.engine.as_ref()?.get(id)?.import_path {
                bevy::shader::ShaderImport::Custom(name) => Some(name.as_str()),
                bevy::shader::ShaderImport::AssetPath(_) => None,
            }
        }))
    };
    for name in modules {
        builds.builds.values_mut().for_each(|build| build.notice_module(name));
    }
    files.extend(failures.read().map(|failure| failure.id));
    for id in files {
        builds.builds.values_mut().for_each(|build| build.notice_file(id));
    }
}

fn loaded<A: Asset>(event: &AssetEvent<A>) -> Option<AssetId<A>> {
    match *event {
        AssetEvent::Added { id } | AssetEvent::Modified { id } => Some(id),
        _ => None,
    }
}

pub(super) fn compile(
    mut commands: Commands,
    mut builds: ResMut<Builds>,
    gpu: If<Res<Manager>>,
    assets: ShaderAssets,
) {
    for build in builds.builds.values_mut() {
        if build.advance(&gpu, &assets) {
            build.error.iter().for_each(|error| error!("{error}"));
            build.users.iter().for_each(|&entity| apply_build(&mut commands, build, entity));
        }
    }
}

/// Gives an entity what the build has so far.
fn apply_build(commands: &mut Commands, build: &Build, entity: Entity) {
    if let Some(algorithm) = build.algorithm.clone() {
        let mut entity = commands.entity(entity);
        match build.error {
            Some(_) => entity.try_insert_if_new(algorithm),
            None => entity.try_insert(algorithm),
        };
    }
    if let Some(error) = build.error.clone() {
        commands.trigger(AlgorithmFailed { entity, error });
    }
}
