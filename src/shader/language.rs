//! The shading languages that are compiled from text.

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Language {
    Wgsl,
    Glsl,
    Hlsl,
}
