//! Turns shader source into SPIR-V and a reflected interface, and checks Rust types against it.
//!
//! `text` decodes and tokenises files, `wgsl` and `glsl` compile them, and `spirv` reflects the
//! result, so every language gets its interface from the same code. `mends` works around
//! the bugs of compilers and drivers on the way. This layer touches no GPU, and
//! imports no other layer.

mod binding;
mod block;
mod constant;
mod declare;
mod element;
mod files;
mod fit;
mod glsl;
mod ir;
mod layout;
mod limits;
mod mends;
mod module;
mod push;
mod source;
mod spirv;
#[cfg(test)]
pub(crate) mod tests;
mod text;
mod wgsl;

pub use bevy_kompute_derive::Element;
pub use binding::{Access, Binding, BindingKind};
pub use constant::{Constant, ConstantInfo, ConstantKey};
pub use element::Element;
pub use layout::{Layout, Scalar};
pub use source::{Define, Source};

pub(crate) use binding::ImageBinding;
pub(crate) use files::Files;
#[cfg(feature = "cpu")]
pub(crate) use ir::Ir;
#[cfg(any(feature = "cpu", feature = "portable"))]
pub(crate) use ir::validate;
#[cfg(feature = "portable")]
pub(crate) use ir::{Value, Writer, emit};
pub(crate) use limits::MAX_FILE_BYTES;
#[cfg(feature = "portable")]
pub(crate) use mends::naga_ir::{define_integers, split_uniform_matrices};
pub(crate) use module::{Interface, Module, SlotFormat, compile, on_big_stack};
pub(crate) use push::PushBlock;
pub(crate) use spirv::Unusual;
pub(crate) use wgsl::declared_import_path;
#[cfg(feature = "cpu")]
pub(crate) use wgsl::undecorate;
