//! Reflects a program's buffers, images and samplers.

use std::collections::HashMap;

use rspirv::spirv::{Decoration, Op, StorageClass};

use super::{
    images,
    index::{Index, Target},
    instruction::Instruction,
    program::Program,
    usage::Usage,
};
use crate::{
    Error, Result,
    shader::{Access, Binding, BindingKind, block::Block, limits::DECLARATIONS},
};

/// One variable. Several may share a binding.
pub(in crate::shader) struct Resource {
    pub variable: u32,
    /// What its declaration allows.
    pub declared: Access,
    pub binding: Binding,
}

pub(in crate::shader) fn resources(program: &Program) -> Result<Vec<Resource>> {
    let index = Index::new(program);
    collect(&index, &Usage::new(&index)?)
}

/// Each set and index once, in order.
pub(super) fn reflect(index: &Index, usage: &Usage) -> Result<Vec<Binding>> {
    let mut all: Vec<_> =
        collect(index, usage)?.into_iter().map(|resource| resource.binding).collect();
    all.sort_by_key(|binding| (binding.set, binding.index, !binding.used));
    let mut bindings = Vec::<Binding>::new();
    for binding in all {
        match bindings.last_mut() {
            Some(last) if (last.set, last.index) == (binding.set, binding.index) => {
                merge(&index.program.label, last, binding)?;
            }
            _ => bindings.push(binding),
        }
    }

    // Buffers of one type share its name, which then picks out none of them.
    let mut owners = HashMap::<String, usize>::new();
    for name in bindings.iter().flat_map(|binding| &binding.names) {
        *owners.entry(name.clone()).or_default() += 1;
    }
    for binding in &mut bindings {
        let others = binding.names.split_off(1);
        binding.names.extend(others.into_iter().filter(|name| owners[name] == 1));
    }
    Ok(bindings)
}

/// Folds in another variable at the same slot. Those that are used come first.
fn merge(label: &str, first: &mut Binding, other: Binding) -> Result<()> {
    use BindingKind::{CombinedImageSampler, SampledImage, Sampler};
    let is_sampling = |kind| matches!(kind, SampledImage | Sampler | CombinedImageSampler);
    if first.kind != other.kind {
        if !other.used {
            return Ok(());
        }
        if !(is_sampling(first.kind) && is_sampling(other.kind)) {
            let problem = format!(
                "`{}` is a {} and `{}` a {}, but both are binding {} of set {}",
                first.name(),
                first.kind,
                other.name(),
                other.kind,
                first.index,
                first.set
            );
            return Err(Error::Binding { shader: label.into(), problem });
        }
        first.kind = CombinedImageSampler;
    }
    if other.used {
        first.access = first.access.and(other.access);
    }
    first.image = first.image.or(other.image);
    first.samplers.extend(other.samplers);
    first.blocks.extend(other.blocks);
    for name in other.names {
        if !first.answers_to(&name) {
            first.names.push(name);
        }
    }
    Ok(())
}

fn collect(index: &Index, usage: &Usage) -> Result<Vec<Resource>> {
    let mut found = Vec::new();
    for class in [StorageClass::StorageBuffer, StorageClass::Uniform, StorageClass::UniformConstant]
    {
        for (variable, ty) in index.variables(class) {
            DECLARATIONS.check(found.len() + 1, || index.program.label.clone())?;
            match resource(index, usage, variable, class, index.get(ty)?) {
                Err(Error::Unsupported { .. }) if !usage.uses(variable) => {}
                other => found.push(other?),
            }
        }
    }
    Ok(found)
}

fn resource(
    index: &Index,
    usage: &Usage,
    variable: u32,
    class: StorageClass,
    ty: &Instruction,
) -> Result<Resource> {
    let set = index.decoration(variable, Decoration::DescriptorSet).unwrap_or(0);
    let number = index.decoration(variable, Decoration::Binding);
    let names = names(index, variable, ty, set, number.unwrap_or(0));
    let unsupported = |feature: &str| Error::Unsupported {
        what: format!("{}: binding `{}`", index.program.label, names[0]),
        feature: feature.into(),
        remedy: "which this crate cannot bind: use buffers, or 1D, 2D, 3D or layered colour images"
            .into(),
    };
    let image = |ty: &Instruction| {
        images::describe(ty, index.scalar(ty.arg(0))?).map(Some).map_err(unsupported)
    };
    let is_storage = class == StorageClass::StorageBuffer
        || index.decoration(ty.id, Decoration::BufferBlock).is_some();
    let (kind, image) = match ty.op {
        Op::TypeStruct if class == StorageClass::UniformConstant => {
            return Err(unsupported("a struct of images or samplers"));
        }
        Op::TypeStruct if is_storage => (BindingKind::StorageBuffer, None),
        Op::TypeStruct => (BindingKind::UniformBuffer, None),
        Op::TypeImage if ty.arg(5) == 2 => (BindingKind::StorageImage, image(ty)?),
        Op::TypeImage => (BindingKind::SampledImage, image(ty)?),
        Op::TypeSampledImage => (BindingKind::CombinedImageSampler, image(index.get(ty.arg(0))?)?),
        Op::TypeSampler => (BindingKind::Sampler, None),
        Op::TypeArray | Op::TypeRuntimeArray => return Err(unsupported("an array of descriptors")),
        other => return Err(unsupported(&format!("a resource of Op{other:?}"))),
    };
    let blocks =
        (ty.op == Op::TypeStruct).then(|| index.layout(ty.id).map(Block::new)).transpose()?;
    let number = number
        .ok_or_else(|| index.program.error(format!("`{}` has no binding number", names[0])))?;

    let has = |decoration| {
        let on_member =
            |member| index.decoration(Target(ty.id, Some(member)), decoration).is_some();
        index.decoration(variable, decoration).is_some()
            || ty.op == Op::TypeStruct && (0..ty.args.len() as u32).all(on_member)
    };
    let declared = match kind {
        BindingKind::StorageBuffer | BindingKind::StorageImage if !has(Decoration::NonWritable) => {
            if has(Decoration::NonReadable) {
                Access::Write
            } else {
                Access::ReadWrite
            }
        }
        _ => Access::Read,
    };
    let slot_of = |sampler: u32| {
        let decoration = |which| index.decoration(sampler, which).unwrap_or(0);
        (decoration(Decoration::DescriptorSet), decoration(Decoration::Binding))
    };
    let binding = Binding {
        names,
        set,
        index: number,
        kind,
        access: usage.access(variable, declared),
        used: usage.uses(variable),
        image,
        samplers: usage.samplers_of(variable).map(slot_of).collect(),
        blocks: blocks.into_iter().collect(),
    };
    Ok(Resource { variable, declared, binding })
}

/// The name that the shader's code uses, then the block's.
fn names(index: &Index, variable: u32, ty: &Instruction, set: u32, number: u32) -> Vec<String> {
    let own = match (index.name(variable), ty.op, ty.args.len()) {
        ("", Op::TypeStruct, 1) => index.name(Target(ty.id, Some(0))),
        (own, ..) => own,
    };
    let block = if ty.op == Op::TypeStruct { index.name(ty.id) } else { "" };
    let mut names: Vec<_> =
        [own, block].into_iter().filter(|name| !name.is_empty()).map(String::from).collect();
    names.dedup();
    if names.is_empty() {
        names.push(format!("set{set}_binding{number}"));
    }
    names
}
