//! Works around the bugs of compilers and drivers. Each pass says what goes wrong without it.
//!
//! | module | rewrites | because of |
//! | --- | --- | --- |
//! | `glslang` | GLSL and HLSL tokens, and glslang's SPIR-V | glslang, which mostly gives HLSL the meaning of GLSL |
//! | `naga_wgsl_in` | WGSL tokens | naga's WGSL front end |
//! | `naga_spv_in` | SPIR-V on its way to naga | naga's SPIR-V front end |
//! | `naga_ir` | naga's IR | naga's validator and back ends |
//! | `naga_spv_out` | naga's SPIR-V | naga's SPIR-V back end |
//! | `drivers` | the finished SPIR-V | the Vulkan drivers of some graphics cards and phones |
//!
//! `tests/naga_bugs.rs` and `tests/drivers.rs` show each of naga's bugs on a small input. When a new
//! naga no longer has one, its test fails and names the pass to delete.
//!
//! A number such as "wgpu 9674" is that of a report in the repository `gfx-rs/wgpu`.

pub(super) mod drivers;
pub(super) mod glslang;
pub(crate) mod naga_ir;
#[cfg(any(feature = "cpu", feature = "portable"))]
pub(super) mod naga_spv_in;
pub(super) mod naga_spv_out;
pub(super) mod naga_wgsl_in;
