//! GPU compute and in-game learning for Bevy, on the engine's own Vulkan device.

mod error;

pub use error::{Error, Result};
