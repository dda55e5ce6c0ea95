//! A module as naga's IR, for the back ends that do not take SPIR-V.

mod operands;
mod rewriter;
mod writer;

use std::sync::Arc;

pub(super) use rewriter::{Pass, Rewriter, rewrite_all};
pub(crate) use writer::{Value, Writer, emit};

/// One entry point with its constants applied, which zeroes its own shared memory if it is WGSL.
#[derive(Debug)]
#[cfg_attr(not(feature = "cpu"), allow(dead_code, reason = "only the interpreter reports lines"))]
pub(crate) struct Ir {
    pub module: naga::Module,
    /// In order of their starts. Only WGSL has any.
    pub lines: Vec<Line>,
}

#[derive(Debug)]
#[cfg_attr(not(feature = "cpu"), allow(dead_code, reason = "only the interpreter reports lines"))]
pub(crate) struct Line {
    /// Where it starts, as the module's spans count.
    pub start: usize,
    pub file: Arc<str>,
    pub number: u32,
    pub code: Arc<str>,
}

/// Where the numbers of a value lie in a buffer.
#[derive(Clone, PartialEq)]
pub(super) enum Placement {
    /// A scalar or a vector.
    Numbers,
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

#[cfg(any(feature = "cpu", feature = "portable"))]
mod translation {
    use naga::{
        compact::{KeepUnused, compact},
        valid::{Capabilities, ModuleInfo, ValidationFlags, Validator},
    };

    use super::*;
    use crate::shader::{BindingKind, Module, mends::naga_reader, spirv::Program};

    pub(crate) fn validate(module: &naga::Module) -> Result<ModuleInfo, String> {
        let mut validator = Validator::new(ValidationFlags::all(), Capabilities::all());
        validator.validate(module).map_err(|error| with_causes(error.as_inner()))
    }

    impl Module {
        /// The error says what naga cannot translate.
        pub fn ir(&self) -> Result<Arc<Ir>, String> {
            if let Some(ir) = &self.wgsl {
                return Ok(ir.clone());
            }
            let mut bindings = self.interface.bindings.iter();
            if let Some(both) = bindings.find(|it| it.kind() == BindingKind::CombinedImageSampler) {
                return Err(format!(
                    "`{}` is a {}, so bind the two apart",
                    both.name(),
                    both.kind()
                ));
            }
            let mut program =
                Program::from_words(&self.label, &self.words).map_err(|error| error.to_string())?;
            program.set_formats(&self.open_formats());
            let mut module = naga_reader::read(program, &self.interface)?;
            validate(&module)?;
            compact(&mut module, KeepUnused::No);
            Ok(Arc::new(Ir { module, lines: Vec::new() }))
        }

        /// The place of a binding among a dispatch's arguments, unless the entry point does not use it.
        pub fn argument_of(
            &self,
            naga::ResourceBinding { group, binding }: naga::ResourceBinding,
        ) -> Option<usize> {
            let mut used = self.interface.bindings.iter().filter(|it| it.is_used());
            used.position(|it| (it.set(), it.index()) == (group, binding))
        }
    }
}

#[cfg(any(feature = "cpu", feature = "portable"))]
pub(crate) use translation::validate;
