//! What the files of models and policies share: the safetensors format, saving, and asset loading.

mod archive;
mod loading;
mod saving;

pub(super) use archive::Archive;
pub(super) use loading::{AssetLoads, read_all};
pub use saving::Saving;
