//! Works around the bugs of compilers and drivers. Each mend says what goes wrong without it.
//!
//! | folder | works on | mends |
//! | --- | --- | --- |
//! | `glslang` | HLSL's tokens, and the SPIR-V made of them | where glslang gives HLSL the meaning that GLSL has |
//! | `naga_ir` | WGSL's tokens, and naga's IR | what naga's WGSL reader and its writers get wrong |
//! | `naga_reader` | SPIR-V on its way to naga | what naga's SPIR-V reader gets wrong or refuses |
//! | `drivers` | SPIR-V on its way to Vulkan | what some graphics cards and phones get wrong or refuse |
//!
//! A number such as "wgpu 9674" is that of a report in the repository `gfx-rs/wgpu`.

pub(super) mod drivers;
pub(super) mod glslang;
pub(crate) mod naga_ir;
#[cfg(any(feature = "cpu", feature = "portable"))]
pub(super) mod naga_reader;
