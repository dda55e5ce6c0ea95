//! naga makes a nameless override for each expression that sizes an array. It then panics while it
//! applies the overrides, if a named one comes after a nameless one.

/// Gives every override a name. The names have spaces, so no shader can use them.
pub(in crate::shader) fn name_overrides(module: &mut naga::Module) {
    for (handle, item) in module.overrides.iter_mut() {
        item.name.get_or_insert_with(|| format!("array length {}", handle.index()));
    }
}
