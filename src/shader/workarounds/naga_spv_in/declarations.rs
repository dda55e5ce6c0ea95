//! Rewrites or removes the declarations that naga refuses or misreads.

use bevy::platform::collections::{HashMap, HashSet};
use rspirv::spirv::{Decoration as D, ImageFormat, Op, StorageClass};

use crate::shader::{
    Access, BindingKind, Interface,
    spirv::{Editor, Instruction},
};

pub(super) fn simplify(editor: &mut Editor, interface: &Interface) {
    let decorated = |which: D| {
        let all = editor.globals.iter().filter(|it| it.op == Op::Decorate);
        let found = all.filter(|item| item.arg(1) == which as u32);
        found.map(|item| (item.arg(0), item.arg(2))).collect::<HashMap<_, _>>()
    };
    let [storage_blocks, sets, bindings] =
        [D::BufferBlock, D::DescriptorSet, D::Binding].map(decorated);

    // naga merges structs that look alike, and would take each of them for a storage block.
    let (uniform, storage) = (StorageClass::Uniform as u32, StorageClass::StorageBuffer as u32);
    for index in 0..editor.globals.len() {
        let item = editor.globals[index].clone();
        let is_storage =
            || editor.pointee(item.id).is_some_and(|it| storage_blocks.contains_key(&it.1));
        if item.arg(0) == uniform
            && (item.op == Op::TypePointer || item.op == Op::Variable && is_storage())
        {
            editor.redeclare(index, item.with_args(&[&[storage], &item.args[1..]].concat()));
        }
        // naga refuses a pointer to an image or a sampler in any other storage class, even an
        // unused one.
        let is_handle = |it: &Instruction| matches!(it.op, Op::TypeImage | Op::TypeSampler);
        if item.op == Op::TypePointer && editor.get(item.arg(1)).is_some_and(is_handle) {
            editor.redeclare(
                index,
                item.with_args(&[StorageClass::UniformConstant as u32, item.arg(1)]),
            );
        }
        // naga refuses a storage image with no format. Such an image is either unused, or gets its
        // real format from `restore_bgra`.
        if let (Op::TypeImage, &[.., 2, 0]) = (item.op, &item.args[..]) {
            let args = [&item.args[..item.args.len() - 1], &[ImageFormat::Rgba8 as u32]].concat();
            editor.redeclare(index, item.with_args(&args));
        }
    }

    // naga refuses a write-only buffer, and extensions that it does not know. It cannot express
    // every layout, and drops stores to a row-major matrix, so `apply_buffer_layouts` lays buffers
    // out later.
    let dropped = [
        D::BufferBlock,
        D::NonReadable,
        D::NonWritable,
        D::Offset,
        D::ArrayStride,
        D::MatrixStride,
        D::RowMajor,
    ];
    let dropped: HashSet<_> = dropped.into_iter().map(|it| it as u32).collect();
    editor.globals.retain(|item| match item.op {
        Op::Decorate => !dropped.contains(&item.arg(1)),
        Op::MemberDecorate => !dropped.contains(&item.arg(2)),
        Op::Extension | Op::DecorateString | Op::MemberDecorateString | Op::DecorateId => false,
        _ => true,
    });

    // HLSL declares every storage image as read-write, which WebGPU allows for few formats. So each
    // declaration is narrowed to what the code does.
    let images = interface.bindings.iter().filter(|it| it.kind() == BindingKind::StorageImage);
    let uses: HashMap<_, _> = images.map(|it| ((it.set(), it.index()), it.access())).collect();
    let narrowed = bindings.iter().filter_map(|(&variable, &binding)| {
        let forbidden = match uses.get(&(sets.get(&variable).copied().unwrap_or(0), binding))? {
            Access::Read => D::NonWritable,
            Access::Write => D::NonReadable,
            Access::ReadWrite => return None,
        };
        Some(Instruction::new(Op::Decorate, 0, 0, &[variable, forbidden as u32]))
    });
    let at = editor.globals.iter().position(|item| item.op == Op::Decorate).unwrap_or(0);
    editor.globals.splice(at..at, narrowed);
}

/// Sets the format of `Bgra8Unorm` images, which naga can name and SPIR-V cannot.
pub(super) fn restore_bgra(module: &mut naga::Module, interface: &Interface) {
    for binding in &interface.bindings {
        if binding.image().is_none_or(|it| it.format != Some(wgpu_types::TextureFormat::Bgra8Unorm))
        {
            continue;
        }
        let slot = Some(naga::ResourceBinding { group: binding.set(), binding: binding.index() });
        for (_, global) in module.global_variables.iter_mut().filter(|it| it.1.binding == slot) {
            let mut ty = module.types[global.ty].clone();
            if let naga::TypeInner::Image {
                class: naga::ImageClass::Storage { format, .. }, ..
            } = &mut ty.inner
            {
                *format = naga::StorageFormat::Bgra8Unorm;
                global.ty = module.types.insert(ty, naga::Span::UNDEFINED);
            }
        }
    }
}
