//! Rewrites a shader so that through wgpu it does what it does on Vulkan.
//!
//! | WebGPU | so |
//! | --- | --- |
//! | has no push constants | They become a buffer. |
//! | starts every dispatch at workgroup 0 | The first workgroup's id is added from the *launch* buffer. |
//! | binds whole words, and at least one element | Arrays' true lengths come from that buffer too. |
//! | may clamp an index that is out of bounds | Accesses are guarded: reads give zero, and writes do nothing. |
//! | has four bind groups | All bindings move to the first. |

mod entry;
mod guards;
mod text;
mod writer;

use naga::{
    AddressSpace, ArraySize, GlobalVariable, Handle, ImageClass, ImageDimension, ResourceBinding,
    Scalar, ScalarKind, Span, StorageAccess, Type, TypeInner, VectorSize,
    compact::{KeepUnused, compact},
    valid::GlobalUse,
};
pub(super) use text::{check_plain_layouts, to_wgsl};
use wgpu::{
    BindingType, BufferBindingType, StorageTextureAccess, TextureSampleType, TextureViewDimension,
};

use crate::shader::{Module, define_integers, split_uniform_matrices, validate};

/// The words of the launch buffer before the arrays' lengths. The first three are the first workgroup.
pub(super) const LAUNCH_HEADER: usize = 8;
/// The first of the three words that have the number of workgroups.
pub(super) const LAUNCH_COUNTS: usize = 4;

/// One of the user's bindings. Its number is its place in the list.
pub(super) struct Slot {
    /// Its place among a dispatch's arguments.
    pub argument: usize,
    pub ty: BindingType,
    /// The fewest bytes that wgpu binds to a buffer here.
    pub min_size: u64,
    /// The offset and the stride of its runtime array.
    pub array: Option<(u64, u64)>,
}

/// A rewritten shader. The slots have the first binding numbers, then comes the launch buffer, and
/// then the push constants.
pub(super) struct Translated {
    pub module: naga::Module,
    pub slots: Vec<Slot>,
    pub launch_bytes: u64,
    /// The push constants' kind of buffer, and its size.
    pub push: Option<(BufferBindingType, u64)>,
}

/// The error says what cannot be translated.
pub(super) fn translate(source: &Module) -> Result<Translated, String> {
    let mut module = source.ir()?.module.clone();
    let info = validate(&module)?;
    let (mut slots, mut numbers, mut push) = (Vec::new(), Vec::new(), None);
    for (handle, mut global) in
        module.global_variables.clone().drain().map(|(handle, it, _)| (handle, it))
    {
        let usage = info.get_entry_point(0)[handle];
        push = push
            .or((global.space == AddressSpace::Immediate && !usage.is_empty()).then_some(handle));
        let argument = global.binding.and_then(|binding| source.argument_of(binding));
        numbers.push(slots.len());
        let Some(argument) = argument.filter(|_| !usage.is_empty()) else {
            // No slot has this number, and wgpu asks only for what is used.
            let binding = global
                .binding
                .map(|_| ResourceBinding { group: 1, binding: handle.index() as u32 });
            module.global_variables[handle].binding = binding;
            continue;
        };
        // A buffer can be bound twice in one dispatch only if both bindings are of one kind.
        if let AddressSpace::Storage { access } = &mut global.space {
            let writes = usage.intersects(GlobalUse::WRITE | GlobalUse::ATOMIC)
                || has_atomic(&module, global.ty);
            *access = if writes {
                *access | StorageAccess::LOAD | StorageAccess::STORE
            } else {
                StorageAccess::LOAD
            };
        }
        global.binding = Some(ResourceBinding { group: 0, binding: slots.len() as u32 });
        slots.push(slot(&module, source, argument, &global)?);
        module.global_variables[handle] = global;
    }

    let vec4s = (LAUNCH_HEADER + slots.len()).div_ceil(4) as u32;
    let mut insert = |inner| module.types.insert(Type { name: None, inner }, Span::UNDEFINED);
    let base = insert(TypeInner::Vector { size: VectorSize::Quad, scalar: Scalar::U32 });
    let size = vec4s.try_into().map_or(ArraySize::Dynamic, ArraySize::Constant);
    let binding = |after| Some(ResourceBinding { group: 0, binding: slots.len() as u32 + after });
    let launch = GlobalVariable {
        name: Some("launch".into()),
        space: AddressSpace::Uniform,
        binding: binding(0),
        ty: insert(TypeInner::Array { base, size, stride: 16 }),
        init: None,
        memory_decorations: Default::default(),
    };
    let launch = module.global_variables.append(launch, Span::UNDEFINED);
    guards::add(&mut module, &info, launch, &numbers);
    entry::offset_ids(&mut module, launch);

    let push = push.map(|handle| {
        let size = module.types[module.global_variables[handle].ty].inner.size(module.to_ctx());
        let global = &mut module.global_variables[handle];
        (global.space, global.binding) = (AddressSpace::Uniform, binding(1));
        let mut kind = BufferBindingType::Uniform;
        // A uniform's arrays and nested structs must align to 16 bytes, which push constants' need not.
        if validate(&module).is_err() {
            module.global_variables[handle].space =
                AddressSpace::Storage { access: StorageAccess::LOAD };
            kind = BufferBindingType::Storage { read_only: true };
        }
        (kind, u64::from(size).next_multiple_of(16))
    });
    // Push constants that nothing reads would still need a feature.
    let unused =
        module.global_variables.iter_mut().filter(|(_, it)| it.space == AddressSpace::Immediate);
    unused.for_each(|(_, global)| global.space = AddressSpace::Private);
    let info = validate(&module)?;
    define_integers(&mut module, &info)?;
    split_uniform_matrices(&mut module)?;
    validate(&module)?;
    compact(&mut module, KeepUnused::No);
    Ok(Translated { module, slots, launch_bytes: u64::from(vec4s) * 16, push })
}

fn has_atomic(module: &naga::Module, ty: Handle<Type>) -> bool {
    match &module.types[ty].inner {
        TypeInner::Atomic(_) => true,
        TypeInner::Array { base, .. } => has_atomic(module, *base),
        TypeInner::Struct { members, .. } => {
            members.iter().any(|member| has_atomic(module, member.ty))
        }
        _ => false,
    }
}

fn runtime_array(module: &naga::Module, ty: Handle<Type>) -> Option<(u64, u64)> {
    match &module.types[ty].inner {
        &TypeInner::Array { size: ArraySize::Dynamic, stride, .. } => Some((0, stride.into())),
        TypeInner::Struct { members, .. } => {
            let last = members.last()?;
            runtime_array(module, last.ty)
                .map(|(offset, stride)| (offset + u64::from(last.offset), stride))
        }
        _ => None,
    }
}

/// Describes one binding. Images and samplers are declared as filtering, which a pipeline's
/// variants may change.
fn slot(
    module: &naga::Module,
    source: &Module,
    argument: usize,
    global: &GlobalVariable,
) -> Result<Slot, String> {
    let inner = &module.types[global.ty].inner;
    let refuse = || {
        format!(
            "`{}` is no buffer, sampler or plain image",
            global.name.as_deref().unwrap_or_default()
        )
    };
    let buffer = |ty| BindingType::Buffer { ty, has_dynamic_offset: false, min_binding_size: None };
    let ty = match (global.space, inner) {
        (AddressSpace::Uniform, _) => buffer(BufferBindingType::Uniform),
        (AddressSpace::Storage { access }, _) => {
            buffer(BufferBindingType::Storage { read_only: access == StorageAccess::LOAD })
        }
        (_, TypeInner::Sampler { comparison: false }) => {
            BindingType::Sampler(wgpu::SamplerBindingType::Filtering)
        }
        (_, &TypeInner::Image { dim, arrayed, class }) => {
            let view_dimension = match dim {
                ImageDimension::D1 => TextureViewDimension::D1,
                ImageDimension::D2 if arrayed => TextureViewDimension::D2Array,
                ImageDimension::D2 => TextureViewDimension::D2,
                _ => TextureViewDimension::D3,
            };
            let texture = |sample_type| BindingType::Texture {
                sample_type,
                view_dimension,
                multisampled: false,
            };
            match class {
                ImageClass::Sampled { kind: ScalarKind::Uint, .. } => {
                    texture(TextureSampleType::Uint)
                }
                ImageClass::Sampled { kind: ScalarKind::Sint, .. } => {
                    texture(TextureSampleType::Sint)
                }
                ImageClass::Sampled { .. } => {
                    texture(TextureSampleType::Float { filterable: true })
                }
                ImageClass::Storage { access, format } => {
                    let mut used =
                        source.interface.bindings.iter().filter(|binding| binding.is_used());
                    // SPIR-V has no name for this one format.
                    let bgra = (format == naga::StorageFormat::Bgra8Unorm)
                        .then_some(wgpu::TextureFormat::Bgra8Unorm);
                    let format = bgra
                        .or(used.nth(argument).and_then(|it| it.image()?.format))
                        .ok_or_else(refuse)?;
                    let access = match access {
                        StorageAccess::LOAD => StorageTextureAccess::ReadOnly,
                        StorageAccess::STORE => StorageTextureAccess::WriteOnly,
                        _ if access.contains(StorageAccess::ATOMIC) => StorageTextureAccess::Atomic,
                        _ => StorageTextureAccess::ReadWrite,
                    };
                    BindingType::StorageTexture { access, format, view_dimension }
                }
                _ => return Err(refuse()),
            }
        }
        _ => return Err(refuse()),
    };
    let unit = if global.space == AddressSpace::Uniform { 16 } else { 4 };
    let min_size = u64::from(inner.size(module.to_ctx())).next_multiple_of(unit);
    Ok(Slot { argument, ty, min_size, array: runtime_array(module, global.ty) })
}
