//! Parses SPIR-V into naga's IR, after rewriting what naga's front end refuses or misreads.
//!
//! The rewritten SPIR-V goes only to naga, and need not be valid for a driver.

mod atomics;
mod declarations;
mod non_finite;
mod polyfills;
mod rematerialize;
mod signedness;
mod switches;

use std::panic::{AssertUnwindSafe, catch_unwind};

use naga::front::spv;

use super::naga_ir;
use crate::shader::{Interface, ir::with_causes, spirv::Program};

/// The error says what naga cannot read.
pub(in crate::shader) fn parse(
    mut program: Program,
    interface: &Interface,
) -> Result<naga::Module, String> {
    program.freeze();
    let layouts = program.explicit_layouts();
    program.edit(|editor| {
        declarations::simplify(editor, interface);
        editor.rewrite(polyfills::lower);
        editor.rewrite(signedness::make_explicit);
        atomics::split_copies(editor);
        editor.rewrite(rematerialize::at_use);
        switches::lower(editor);
    });
    let options = spv::Options { strict_capabilities: false, ..Default::default() };
    let parse = || spv::Frontend::new(program.words().into_iter(), &options).parse();
    let parsed = catch_unwind(AssertUnwindSafe(parse)).map_err(|_| "naga panicked")?;
    let mut module = parsed.map_err(|error| with_causes(&error))?;
    // naga ignores a workgroup size that comes from specialization constants.
    (module.entry_points.iter_mut()).for_each(|it| it.workgroup_size = interface.workgroup_size);
    declarations::restore_bgra(&mut module, interface);
    naga_ir::specialize_pointers(&mut module)?;
    naga_ir::apply_buffer_layouts(&mut module, layouts)?;
    non_finite::compute_at_run_time(&mut module)?;
    Ok(module)
}
