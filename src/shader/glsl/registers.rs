//! Gives each resource a binding number of its own.
//!
//! Direct3D and OpenGL number each class of resource separately, while Vulkan has one range of
//! binding numbers for all of them.

use std::collections::{BTreeMap, HashMap};

use crate::{
    error::Result,
    shader::{
        Access, BindingKind,
        language::Language,
        spirv::{Program, Resource, resources},
        text::Token,
    },
};

/// The temporary binding of the block that collects GLSL's uniforms outside any block. [`separate`]
/// moves it after the last binding of its set.
pub(super) const LOOSE_UNIFORMS: u32 = 0xfffe;

/// Renumbers each set in which two resources collide, one class after another.
///
/// HLSL that names no register at all is numbered in the order of its declarations.
pub(super) fn separate(program: &mut Program, tokens: &[Token], language: Language) -> Result<()> {
    let (mut first_mention, mut depth, mut is_numbered) = (HashMap::new(), 0, false);
    for (position, token) in tokens.iter().enumerate() {
        depth += i32::from(token.is("{")) - i32::from(token.is("}"));
        if depth == 0 {
            is_numbered |= token.is("register") || token.is("binding");
            first_mention.entry(&*token.text).or_insert(position);
        }
    }
    let class_of = |resource: &Resource| if is_numbered { class(resource, language) } else { 0 };
    // GLSL may declare one buffer twice, but in HLSL two resources of a class share a number only
    // because glslang gives 0 to those without a register.
    let may_alias = language == Language::Glsl;

    let mut sets = BTreeMap::<_, Vec<_>>::new();
    for resource in resources(program)? {
        sets.entry(resource.binding.set).or_default().push(resource);
    }
    for mut set in sets.into_values() {
        let loose: Vec<_> = set.extract_if(.., |r| r.binding.index == LOOSE_UNIFORMS).collect();
        let mut taken = HashMap::new();
        let collides = set.iter().any(|resource| {
            let earlier = taken.insert(resource.binding.index, class_of(resource));
            earlier.is_some_and(|earlier| !may_alias || earlier != class_of(resource))
        });
        let mut next = 0;
        if collides {
            set.sort_by_key(|resource| {
                let mut names = resource.binding.names.iter();
                let mention = names.find_map(|name| first_mention.get(name.as_str()).copied());
                (class_of(resource), resource.binding.index, mention.unwrap_or(usize::MAX))
            });
            for class in set.chunk_by(|a, b| class_of(a) == class_of(b)) {
                let shift: u32 = next;
                for resource in class {
                    let index = shift.saturating_add(resource.binding.index);
                    let index = if may_alias { index } else { index.max(next) };
                    program.set_binding(resource.variable, index);
                    next = index.saturating_add(1);
                }
            }
        } else if let Some(last) = taken.keys().max() {
            next = last.saturating_add(1);
        }
        loose.iter().for_each(|block| program.set_binding(block.variable, next));
    }
    Ok(())
}

/// HLSL's order is `b`, `t`, `u`, `s`. GLSL's is uniform blocks, textures, images, buffers.
fn class(resource: &Resource, language: Language) -> u8 {
    match (language, resource.binding.kind) {
        (_, BindingKind::UniformBuffer) => 0,
        (Language::Glsl, BindingKind::StorageImage) => 2,
        (Language::Glsl, BindingKind::StorageBuffer) | (Language::Hlsl, BindingKind::Sampler) => 3,
        _ if resource.declared == Access::Read => 1,
        _ => 2,
    }
}
