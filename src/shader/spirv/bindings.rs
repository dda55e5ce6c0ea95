//! Reflects a program's buffers, images and samplers.

use std::collections::HashMap;

use rspirv::spirv::{Decoration, Op, StorageClass};

use super::{
    images,
    instruction::Instruction,
    program::Program,
    symbols::{SymbolTable, Target},
    usage::Usage,
};
use crate::{
    error::{Error, Result},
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
    let symbols = SymbolTable::new(program);
    collect(&symbols, &Usage::new(&symbols)?)
}

/// The bindings in order. Variables that share a set and an index are merged into one.
pub(super) fn reflect(symbols: &SymbolTable, usage: &Usage) -> Result<Vec<Binding>> {
    let mut all: Vec<_> =
        collect(symbols, usage)?.into_iter().map(|resource| resource.binding).collect();
    all.sort_by_key(|binding| (binding.set, binding.index, !binding.used));
    let mut bindings = Vec::<Binding>::new();
    for binding in all {
        match bindings.last_mut() {
            Some(last) if (last.set, last.index) == (binding.set, binding.index) => {
                merge(&symbols.program.label, last, binding)?;
            }
            _ => bindings.push(binding),
        }
    }

    // Several buffers may have one block type. Its name is then ambiguous, and is dropped.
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

/// Merges another variable at the same set and index into `first`. Used variables come first.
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
        if !first.has_name(&name) {
            first.names.push(name);
        }
    }
    Ok(())
}

fn collect(symbols: &SymbolTable, usage: &Usage) -> Result<Vec<Resource>> {
    let mut found = Vec::new();
    for class in [StorageClass::StorageBuffer, StorageClass::Uniform, StorageClass::UniformConstant]
    {
        for (variable, ty) in symbols.variables(class) {
            DECLARATIONS.check(found.len() + 1, || symbols.program.label.clone())?;
            match resource(symbols, usage, variable, class, symbols.get(ty)?) {
                Err(Error::Unsupported { .. }) if !usage.uses(variable) => {}
                other => found.push(other?),
            }
        }
    }
    Ok(found)
}

fn resource(
    symbols: &SymbolTable,
    usage: &Usage,
    variable: u32,
    class: StorageClass,
    ty: &Instruction,
) -> Result<Resource> {
    let set = symbols.decoration(variable, Decoration::DescriptorSet).unwrap_or(0);
    let number = symbols.decoration(variable, Decoration::Binding);
    let names = names(symbols, variable, ty, set, number.unwrap_or(0));
    let unsupported = |feature: &str| Error::Unsupported {
        what: format!("{}: binding `{}`", symbols.program.label, names[0]),
        feature: feature.into(),
        remedy: "which this crate cannot bind: use buffers, or 1D, 2D, 3D or layered colour images"
            .into(),
    };
    let image = |ty: &Instruction| {
        images::describe(ty, symbols.scalar(ty.arg(0))?).map(Some).map_err(unsupported)
    };
    let is_storage = class == StorageClass::StorageBuffer
        || symbols.decoration(ty.id, Decoration::BufferBlock).is_some();
    let (kind, image) = match ty.op {
        Op::TypeStruct if class == StorageClass::UniformConstant => {
            return Err(unsupported("a struct of images or samplers"));
        }
        Op::TypeStruct if is_storage => (BindingKind::StorageBuffer, None),
        Op::TypeStruct => (BindingKind::UniformBuffer, None),
        Op::TypeImage if ty.arg(5) == 2 => (BindingKind::StorageImage, image(ty)?),
        Op::TypeImage => (BindingKind::SampledImage, image(ty)?),
        Op::TypeSampledImage => {
            (BindingKind::CombinedImageSampler, image(symbols.get(ty.arg(0))?)?)
        }
        Op::TypeSampler => (BindingKind::Sampler, None),
        Op::TypeArray | Op::TypeRuntimeArray => return Err(unsupported("an array of descriptors")),
        other => return Err(unsupported(&format!("a resource of Op{other:?}"))),
    };
    let blocks =
        (ty.op == Op::TypeStruct).then(|| symbols.layout(ty.id).map(Block::new)).transpose()?;
    let number = number
        .ok_or_else(|| symbols.program.error(format!("`{}` has no binding number", names[0])))?;

    let has = |decoration| {
        let on_member =
            |member| symbols.decoration(Target(ty.id, Some(member)), decoration).is_some();
        symbols.decoration(variable, decoration).is_some()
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
        let decoration = |which| symbols.decoration(sampler, which).unwrap_or(0);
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
fn names(
    symbols: &SymbolTable,
    variable: u32,
    ty: &Instruction,
    set: u32,
    number: u32,
) -> Vec<String> {
    let own = match (symbols.name(variable), ty.op, ty.args.len()) {
        ("", Op::TypeStruct, 1) => symbols.name(Target(ty.id, Some(0))),
        (own, ..) => own,
    };
    let block = if ty.op == Op::TypeStruct { symbols.name(ty.id) } else { "" };
    let mut names: Vec<_> =
        [own, block].into_iter().filter(|name| !name.is_empty()).map(String::from).collect();
    names.dedup();
    if names.is_empty() {
        names.push(format!("set{set}_binding{number}"));
    }
    names
}
