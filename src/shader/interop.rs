//! All that depends on naga_oil, the library behind Bevy's `#import`.
//!
//! The crate uses naga_oil's grammar of imports and its way to mangle names, but not its composer,
//! which loses overrides. `wgsl/link.rs` joins the files as text in its place. The tests in
//! `tests/interop.rs` fail when naga_oil changes in these respects.

use naga_oil::compose::parse_imports::parse_imports;

/// In the mangled name of an imported item, this follows the item's own name, and a code for its
/// module follows this.
pub(super) const MODULE_MARKER: &str = "X_naga_oil_mod_X";

/// Demangles each name in `text`, so that it reads as its author wrote it.
pub(crate) fn demangle(text: &str) -> String {
    let mut parts = text.split(MODULE_MARKER);
    let first = parts.next();
    let rest = parts.map(|part| part.trim_start_matches(|c: char| c.is_ascii_alphanumeric()));
    first.into_iter().chain(rest).collect()
}

/// Parses one `#import` directive. Returns each name that it brings into scope, with the full paths
/// that the name stands for.
pub(super) fn parse_import(directive: &str) -> Result<Vec<(String, Vec<String>)>, &str> {
    let mut names = Default::default();
    parse_imports(directive, &mut names).map_err(|(problem, _)| problem)?;
    Ok(names.into_iter().collect())
}
