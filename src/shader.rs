//! Compiles a shader to SPIR-V, reflects its interface, and checks Rust types against that
//! interface. This layer touches no GPU.
//!
//! `compile.rs` takes a [`Source`] (`source.rs`) through these steps:
//!
//! 1. **Load.** `files.rs` reads the code from memory, from disk or from an asset source. It also
//!    finds imports and includes, of which `declare.rs` generates those for Rust structs.
//! 2. **Preprocess.** `text.rs` decodes and tokenizes each file. `wgsl/link.rs` resolves Bevy's
//!    `#import` and shader defs, and `glsl/preprocess.rs` is the C preprocessor for GLSL and HLSL.
//!    `text/nesting.rs` then refuses code that is past the limits in `limits.rs`.
//! 3. **Compile.** `wgsl.rs` runs naga, and `glsl.rs` runs glslang. Both produce SPIR-V, which
//!    `spirv/program.rs` parses. A source that is already SPIR-V starts there.
//! 4. **Specialize.** `spirv/entry.rs` keeps one entry point, and `spirv/constants.rs` sets the
//!    specialization constants. WGSL's overrides are applied in step 3.
//! 5. **Reflect.** `spirv.rs` reads the `Interface` (`interface.rs`): the bindings and how they are
//!    accessed, the push constants, the workgroup size and the capabilities.
//! 6. **Work around drivers.** `workarounds/drivers.rs` rewrites what some GPUs get wrong. The rest
//!    of `workarounds/` does the same for the compilers, during steps 3 and 7.
//! 7. **Hand over.** The result is a `Module` (`module.rs`). Vulkan takes its SPIR-V, and the
//!    portable and CPU back ends ask it for naga's IR (`ir.rs`).
//!
//! Later, when a dispatch is recorded, `binding.rs` and `push.rs` check the [`Layout`] (`layout.rs`)
//! of each Rust [`Element`] (`element.rs`) against the shader's, and `compare.rs` explains a mismatch.

mod binding;
mod block;
mod compare;
mod compile;
mod constant;
mod declare;
mod element;
mod entry_point;
mod files;
mod glsl;
mod image_format;
mod interface;
mod interop;
mod ir;
mod language;
mod layout;
mod limits;
mod module;
mod push;
mod source;
mod spirv;
#[cfg(test)]
pub(crate) mod tests;
mod text;
mod wgsl;
mod workarounds;

pub use bevy_kompute_derive::Element;
pub use binding::{Access, Binding, BindingKind};
pub use constant::{Constant, ConstantInfo, ConstantKey};
pub use element::Element;
pub use layout::{Layout, Scalar};
pub use source::{Define, Source};

pub(crate) use binding::ImageBinding;
pub(crate) use compile::{compile, on_big_stack};
pub(crate) use files::declared_import_path;
pub(crate) use interface::{ExtraFeature, Interface};
#[cfg(feature = "cpu")]
pub(crate) use interop::demangle;
#[cfg(feature = "cpu")]
pub(crate) use ir::Ir;
#[cfg(any(feature = "cpu", feature = "portable"))]
pub(crate) use ir::validate;
#[cfg(feature = "portable")]
pub(crate) use ir::{Value, Writer};
pub(crate) use limits::MAX_FILE_BYTES;
pub(crate) use module::{Module, SlotFormat};
pub(crate) use push::PushBlock;
pub(crate) use source::Files;
#[cfg(feature = "portable")]
pub(crate) use workarounds::naga_ir::{define_integers, split_uniform_matrices};
