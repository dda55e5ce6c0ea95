//! Keeps the declarations that an entry point does not use, as glslang does.
//!
//! Without them, commenting out a line of a shader would make the code that binds to it an error.

use std::collections::{HashMap, HashSet};

use naga::{AddressSpace, GlobalVariable, Handle, Module, Type, TypeInner};

/// Copies the bindings and push constants that `compacted` has lost from `whole`, if `wanted`.
pub(super) fn restore(compacted: &mut Module, whole: &Module, wanted: impl Fn(&str) -> bool) {
    let is_resource = |global: &GlobalVariable| {
        global.binding.is_some() || global.space == AddressSpace::Immediate
    };
    // Entry points may give one slot different meanings. The push constants' slot is `None`.
    let kept = compacted.global_variables.iter().map(|(_, global)| global);
    let mut taken: HashSet<_> =
        kept.filter(|global| is_resource(global)).map(|global| global.binding).collect();
    let mut copies = HashMap::new();
    for (handle, global) in whole.global_variables.iter() {
        let is_plain = !matches!(
            whole.types[global.ty].inner,
            TypeInner::BindingArray { .. } | TypeInner::AccelerationStructure { .. }
        );
        if is_resource(global)
            && is_plain
            && global.name.as_deref().is_some_and(&wanted)
            && taken.insert(global.binding)
        {
            let ty = copy_type(compacted, whole, global.ty, &mut copies);
            let span = whole.global_variables.get_span(handle);
            compacted
                .global_variables
                .append(GlobalVariable { ty, init: None, ..global.clone() }, span);
        }
    }
}

fn copy_type(
    to: &mut Module,
    from: &Module,
    handle: Handle<Type>,
    copies: &mut HashMap<Handle<Type>, Handle<Type>>,
) -> Handle<Type> {
    if let Some(&copy) = copies.get(&handle) {
        return copy;
    }
    let mut ty = from.types[handle].clone();
    match &mut ty.inner {
        TypeInner::Array { base, .. } => *base = copy_type(to, from, *base, copies),
        TypeInner::Struct { members, .. } => {
            for member in members {
                member.ty = copy_type(to, from, member.ty, copies);
            }
        }
        _ => {}
    }
    let copy = to.types.insert(ty, from.types.get_span(handle));
    copies.insert(handle, copy);
    copy
}
