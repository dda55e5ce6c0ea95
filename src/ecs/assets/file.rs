//! A shader's file as an asset.

use std::{fmt, io, sync::Arc};

use bevy::{
    asset::{AssetLoader, AsyncReadExt, LoadContext, io::Reader},
    prelude::*,
};

use crate::shader::{MAX_FILE_BYTES, declared_import_path};

/// A file of WGSL, GLSL, HLSL or SPIR-V, for an [`AlgorithmAsset`](crate::AlgorithmAsset).
///
/// While one with a `#define_import_path` is loaded, other shaders can import it by that name.
#[derive(Asset, TypePath, Clone)]
#[type_path = "bevy_kompute::ecs::assets::file"]
pub struct ComputeShader {
    pub(super) path: String,
    pub(super) bytes: Arc<[u8]>,
    pub(super) import_path: Option<String>,
}

impl fmt::Debug for ComputeShader {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("ComputeShader").field(&self.path).finish()
    }
}

/// It claims no extension, so Bevy's own loader still serves everyone else. A typed load finds it.
#[derive(TypePath)]
#[type_path = "bevy_kompute::ecs::assets::file"]
pub(super) struct Loader;

impl AssetLoader for Loader {
    type Asset = ComputeShader;
    type Settings = ();
    type Error = io::Error;

    async fn load(
        &self,
        reader: &mut dyn Reader,
        _: &(),
        context: &mut LoadContext<'_>,
    ) -> io::Result<ComputeShader> {
        // One byte past the limit is enough for the compiler to refuse the file.
        let mut bytes = Vec::new();
        reader.take(MAX_FILE_BYTES as u64 + 1).read_to_end(&mut bytes).await?;
        let path = context.path().path().to_string_lossy().replace('\\', "/");
        Ok(ComputeShader { path, import_path: declared_import_path(&bytes), bytes: bytes.into() })
    }
}
