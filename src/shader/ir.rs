//! A module as naga's IR, for the back ends that do not take SPIR-V.

use std::sync::Arc;

use naga::{Block, Expression, Function, Handle, Range, Span, Statement};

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

/// Adds `expression` to `function`, to be evaluated at the end of `block`.
pub(crate) fn emit(
    function: &mut Function,
    block: &mut Block,
    expression: Expression,
) -> Handle<Expression> {
    let is_always_in_scope = expression.needs_pre_emit();
    let handle = function.expressions.append(expression, Span::UNDEFINED);
    if !is_always_in_scope {
        block.push(Statement::Emit(Range::new_from_bounds(handle, handle)), Span::UNDEFINED);
    }
    handle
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
        front::spv,
        valid::{Capabilities, ModuleInfo, ValidationFlags, Validator},
    };

    use super::*;
    use crate::shader::{BindingKind, Module, spirv::Program};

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
            program.freeze();
            let options = spv::Options { strict_capabilities: false, ..Default::default() };
            let parse = || spv::Frontend::new(program.words().into_iter(), &options).parse();
            let parsed = std::panic::catch_unwind(std::panic::AssertUnwindSafe(parse));
            let mut module =
                parsed.map_err(|_| "naga panicked")?.map_err(|error| with_causes(&error))?;
            // naga overlooks a size that constants give.
            module
                .entry_points
                .iter_mut()
                .for_each(|entry| entry.workgroup_size = self.interface.workgroup_size);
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
