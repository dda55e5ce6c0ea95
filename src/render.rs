//! Sharing with the renderer.
//!
//! It may import `ecs` and the layers below that.

mod image;
