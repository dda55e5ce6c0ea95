//! Reads SPIR-V as naga's IR, after keeping it to the part that naga reads rightly.
//!
//! What these mends make goes only to naga, and need not be valid for a driver.

mod atomics;
mod declarations;
mod functions;
mod results;
mod scopes;
mod signedness;
mod switches;

use std::panic::{AssertUnwindSafe, catch_unwind};

use naga::front::spv;

use super::naga_ir;
use crate::shader::{Interface, ir::with_causes, spirv::Program};

/// The error says what naga cannot read.
pub(in crate::shader) fn read(
    mut program: Program,
    interface: &Interface,
) -> Result<naga::Module, String> {
    program.freeze();
    let placements = program.placements();
    program.edit(|editor| {
        declarations::simplify(editor, interface);
        editor.rewrite(functions::lower);
        editor.rewrite(signedness::make_explicit);
        atomics::split_copies(editor);
        editor.rewrite(scopes::remake_at_use);
        switches::lower(editor);
        Some(())
    });
    let options = spv::Options { strict_capabilities: false, ..Default::default() };
    let parse = || spv::Frontend::new(program.words().into_iter(), &options).parse();
    let parsed = catch_unwind(AssertUnwindSafe(parse)).map_err(|_| "naga panicked")?;
    let mut module = parsed.map_err(|error| with_causes(&error))?;
    // naga overlooks a size that constants give.
    (module.entry_points.iter_mut()).for_each(|it| it.workgroup_size = interface.workgroup_size);
    declarations::restore_bgra(&mut module, interface);
    naga_ir::specialize_pointers(&mut module)?;
    naga_ir::place_buffers(&mut module, placements)?;
    results::make_valid(&mut module)?;
    Ok(module)
}
