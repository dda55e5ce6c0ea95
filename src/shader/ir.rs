//! naga's IR, which the portable and CPU back ends take, and the tools to rewrite it.

mod operands;
mod rewriter;
mod writer;

use std::sync::Arc;

pub(super) use rewriter::{Pass, Rewriter, rewrite_all};
pub(crate) use writer::{Value, Writer};

/// One entry point with its constants applied, which zeroes its own shared memory if it is WGSL.
#[derive(Debug)]
#[cfg_attr(not(feature = "cpu"), allow(dead_code, reason = "only the interpreter reports lines"))]
pub(crate) struct Ir {
    pub module: naga::Module,
    /// The source lines, sorted by `start`. Only WGSL has any.
    pub lines: Vec<Line>,
}

/// A line of source, for the interpreter's reports.
#[derive(Debug)]
#[cfg_attr(not(feature = "cpu"), allow(dead_code, reason = "only the interpreter reports lines"))]
pub(crate) struct Line {
    /// Its offset in the text that naga parsed, which is what the module's spans refer to.
    pub start: usize,
    pub file: Arc<str>,
    pub number: u32,
    pub code: Arc<str>,
}

/// What SPIR-V calls an explicit layout: the `Offset`, `ArrayStride`, `MatrixStride` and `RowMajor`
/// decorations of a buffer's type.
///
/// It mirrors the declared type member for member, so that a pass can walk both together.
/// [`Layout`](super::Layout) cannot serve for that, since it sorts members by offset and turns a
/// row-major matrix into its transpose.
#[derive(Clone, PartialEq)]
pub(super) enum ExplicitLayout {
    /// A scalar or a vector.
    Packed,
    /// The stride is that of its rows if it is row-major, and else of its columns.
    Matrix {
        stride: u32,
        is_row_major: bool,
    },
    Array {
        stride: u32,
        element: Box<Self>,
    },
    /// Each member with its offset.
    Struct(Vec<(u32, Self)>),
}

/// An error's message, with those of its causes.
pub(crate) fn with_causes(error: &dyn std::error::Error) -> String {
    let causes = std::iter::successors(error.source(), |cause| cause.source());
    causes.fold(error.to_string(), |all, cause| format!("{all}: {cause}"))
}

/// Validates a module with every capability allowed, since the device is checked separately.
#[cfg(any(feature = "cpu", feature = "portable"))]
pub(crate) fn validate(module: &naga::Module) -> Result<naga::valid::ModuleInfo, String> {
    use naga::valid::{Capabilities, ValidationFlags, Validator};
    let mut validator = Validator::new(ValidationFlags::all(), Capabilities::all());
    validator.validate(module).map_err(|error| with_causes(error.as_inner()))
}
