//! Gives HLSL's resources binding numbers of their own.
//!
//! Direct3D numbers `b`, `t`, `u` and `s` registers apart, and Vulkan has one row for them all.

use std::collections::{BTreeMap, HashMap, HashSet};

use crate::{
    Result,
    shader::{
        Access, BindingKind,
        spirv::{Program, Resource, resources},
        text::Token,
    },
};

/// Renumbers each set in which two resources collide: all `b`, then `t`, `u` and `s`.
///
/// A shader that names no register at all is numbered in the order of its declarations.
pub(super) fn separate(program: &mut Program, tokens: &[Token]) -> Result<()> {
    let (mut first_mention, mut depth, mut has_registers) = (HashMap::new(), 0, false);
    for (position, token) in tokens.iter().enumerate() {
        depth += i32::from(token.is("{")) - i32::from(token.is("}"));
        if depth == 0 {
            has_registers |= token.is("register") || token.is("binding");
            first_mention.entry(&*token.text).or_insert(position);
        }
    }
    let mut sets = BTreeMap::<_, Vec<_>>::new();
    for resource in resources(program)? {
        sets.entry(resource.binding.set).or_default().push(resource);
    }
    for mut set in sets.into_values() {
        let mut taken = HashSet::new();
        if set.iter().all(|resource| taken.insert(resource.binding.index)) {
            continue;
        }
        let class_of = |resource: &Resource| if has_registers { class(resource) } else { 0 };
        set.sort_by_key(|resource| {
            let mention =
                resource.binding.names.iter().find_map(|name| first_mention.get(name.as_str()));
            (class_of(resource), resource.binding.index, mention.copied().unwrap_or(usize::MAX))
        });
        let mut next = 0_u32;
        for class in set.chunk_by(|a, b| class_of(a) == class_of(b)) {
            let shift = next;
            for resource in class {
                let index = shift.saturating_add(resource.binding.index).max(next);
                program.set_binding(resource.variable, index);
                next = index.saturating_add(1);
            }
        }
    }
    Ok(())
}

fn class(resource: &Resource) -> u8 {
    match resource.binding.kind {
        BindingKind::UniformBuffer => 0,
        BindingKind::Sampler => 3,
        _ if resource.declared == Access::Read => 1,
        _ => 2,
    }
}
