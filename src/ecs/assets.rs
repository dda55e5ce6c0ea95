//! Algorithms that load through the asset server, and follow edits to their files.
//!
//! Each file is an asset of its own, and knows nothing of what it includes. A compile that asks for
//! a file which is not there yet loads it and is tried again. So includes can depend on defines, and
//! a cycle among them is the compiler's error and not the asset server's.

mod build;
mod file;
mod file_set;
mod systems;

use std::{fmt, sync::Arc};

use bevy::prelude::*;
pub use file::ComputeShader;

use super::sets::KomputeSystems;
use crate::{error::Error, shader::Source};

type Configure = dyn Fn(Source) -> Source + Send + Sync;

/// A shader asset to make an [`Algorithm`](crate::Algorithm) of.
///
/// The plugin compiles it off the main thread, and then adds the `Algorithm` to the entity. Until
/// then, queries for an `Algorithm` skip the entity.
///
/// With Bevy's `file_watcher` feature, saving the shader or a file that it imports swaps the
/// algorithm's pipeline, in every clone of it. After an edit that does not compile, or that no
/// longer fits a dispatch, the error is logged and the last good version runs on.
///
/// ```
/// # use bevy::prelude::*;
/// # use bevy_kompute::prelude::*;
/// fn setup(mut commands: Commands, assets: Res<AssetServer>) {
///     let shader = assets.load("shaders/boids.wgsl");
///     commands.spawn(AlgorithmAsset::new(shader).with(|source| source.entry_point("steer")));
/// }
/// ```
#[derive(Component, Clone)]
#[component(immutable)]
pub struct AlgorithmAsset {
    shader: Handle<ComputeShader>,
    configure: Option<Arc<Configure>>,
}

impl AlgorithmAsset {
    /// The language comes from the file's extension, as for [`Source::file`].
    pub fn new(shader: Handle<ComputeShader>) -> Self {
        Self { shader, configure: None }
    }

    /// Sets the entry point, constants, defines or Rust declarations, with [`Source`]'s methods.
    /// Clones of the result share one compile.
    #[must_use]
    pub fn with(mut self, configure: impl Fn(Source) -> Source + Send + Sync + 'static) -> Self {
        self.configure = Some(match self.configure {
            Some(earlier) => Arc::new(move |source| configure(earlier(source))),
            None => Arc::new(configure),
        });
        self
    }

    /// The shader's file.
    pub fn handle(&self) -> &Handle<ComputeShader> {
        &self.shader
    }
}

impl fmt::Debug for AlgorithmAsset {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("AlgorithmAsset").field(&self.shader).finish()
    }
}

/// Triggered at an entity whose [`AlgorithmAsset`] did not load or compile. It is logged too.
#[derive(EntityEvent, Clone, Debug)]
#[non_exhaustive]
pub struct AlgorithmFailed {
    /// The entity. If it had an algorithm, it keeps it.
    pub entity: Entity,
    /// What went wrong.
    pub error: Error,
}

pub(crate) struct AlgorithmAssetPlugin;

impl Plugin for AlgorithmAssetPlugin {
    fn build(&self, app: &mut App) {
        register(app);
    }

    /// The asset plugin may have been added after this one.
    fn finish(&self, app: &mut App) {
        register(app);
    }
}

/// Does nothing if there is no asset server, or it has been done.
fn register(app: &mut App) {
    let world = app.world();
    if !world.contains_resource::<AssetServer>() || world.contains_resource::<systems::Builds>() {
        return;
    }
    app.init_asset::<ComputeShader>()
        .register_asset_loader(file::Loader)
        .init_resource::<systems::Builds>()
        .add_systems(
            PreUpdate,
            (systems::track_users, systems::notice_edits, systems::compile)
                .chain()
                .in_set(KomputeSystems::Load),
        );
}
