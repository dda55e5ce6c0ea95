//! Matches what a dispatch is given with the shader's bindings.

use std::borrow::Cow;

use smallvec::{SmallVec, smallvec};
use wgpu_types::{FilterMode, TextureSampleType};

use crate::{
    backend::{Objects, Region},
    compute::{
        Recorder,
        algorithm::Kernel,
        tensor::{ImageView, Resource, View},
    },
    error::{Error, Result, within},
    plan::{Argument, Arguments},
    shader::{Access, Binding, BindingKind as Kind, Scalar, SlotFormat},
};

/// What each of a kernel's bindings is given. One that the entry point does not use may be `None`.
type Slots<'a> = SmallVec<[Option<&'a Resource>; 8]>;

fn refuse<T>(kernel: &Kernel, problem: String) -> Result<T> {
    Err(Error::Binding { shader: kernel.label.clone(), problem })
}

fn name(binding: &Binding) -> String {
    match binding.name() {
        "" => format!("(set {}, binding {})", binding.set(), binding.index()),
        name => format!("`{name}`"),
    }
}

fn all_names(kernel: &Kernel) -> String {
    match &kernel.interface.bindings[..] {
        [] => "the shader has no bindings".into(),
        all => format!("the bindings are {}", all.iter().map(name).collect::<Vec<_>>().join(", ")),
    }
}

/// Finds each resource's binding, and checks that its kind and type fit.
pub(super) fn assign<'a>(
    kernel: &Kernel,
    resources: &'a [(Option<Cow<'static, str>>, Resource)],
) -> Result<Slots<'a>> {
    let bindings = &kernel.interface.bindings;
    let mut slots: Slots = smallvec![None; bindings.len()];
    for (wanted, resource) in resources.iter().filter_map(|(name, r)| Some((name.as_deref()?, r))) {
        let exact = bindings.iter().position(|binding| binding.name() == wanted);
        let Some(index) = exact.or_else(|| bindings.iter().position(|b| b.has_name(wanted))) else {
            return refuse(
                kernel,
                format!("there is no binding `{wanted}`: {}", all_names(kernel)),
            );
        };
        if slots[index].replace(resource).is_some() {
            return refuse(kernel, format!("binding `{wanted}` is bound twice"));
        }
    }

    let mut in_order = resources.iter().filter(|(name, _)| name.is_none()).map(|(_, r)| r);
    let count = in_order.clone().count();
    let open = || bindings.iter().zip(&slots).filter(|(_, slot)| slot.is_none());
    let skip_unused = count == open().filter(|(binding, _)| binding.is_used()).count();
    if count > open().count() {
        let (found, names) = (resources.len(), all_names(kernel));
        let declared = bindings.len();
        return refuse(
            kernel,
            format!("extra binding: {found} are bound, not {declared}; {names}"),
        );
    }
    for (index, (binding, slot)) in bindings.iter().zip(&mut slots).enumerate() {
        if slot.is_none() && (binding.is_used() || !skip_unused) {
            *slot = in_order.next();
        }
        match slot {
            Some(resource) => check_compatible(kernel, index, resource)?,
            None if binding.is_used() => {
                let (name, names) = (name(binding), all_names(kernel));
                return refuse(kernel, format!("binding {name} is missing: {names}"));
            }
            None => {}
        }
    }
    check_filtering(kernel, &slots)?;
    Ok(slots)
}

fn check_compatible(kernel: &Kernel, index: usize, resource: &Resource) -> Result<()> {
    let binding = &kernel.interface.bindings[index];
    let problem = match (binding.kind(), resource) {
        (Kind::StorageBuffer | Kind::UniformBuffer, Resource::Buffer { element, .. }) => {
            return element.map_or(Ok(()), |element| kernel.check_element(index, element));
        }
        (Kind::Sampler, Resource::Sampler(_)) => None,
        (Kind::StorageImage | Kind::SampledImage, Resource::Image { image, sampler: None })
        | (Kind::CombinedImageSampler, Resource::Image { image, sampler: Some(_) }) => {
            image_mismatch(binding, image)
        }
        (Kind::CombinedImageSampler, Resource::Image { .. }) => {
            Some("needs a sampler too: bind `image.sampled(Sampler::LINEAR)`".into())
        }
        (kind, _) => Some(format!("is a {kind}, but was given {resource}")),
    };
    problem.map_or(Ok(()), |problem| refuse(kernel, format!("binding {} {problem}", name(binding))))
}

fn image_mismatch(binding: &Binding, image: &ImageView) -> Option<String> {
    let (wanted, shape, label) = (binding.image()?, image.shape, &image.view.storage.label);
    let (format, is_storage) = (shape.format, binding.kind() == Kind::StorageImage);
    let describe =
        |dimensions, layered| format!("{}{dimensions}D", if layered { "layered " } else { "" });
    let scalar = match format.sample_type(None, None) {
        Some(TextureSampleType::Uint) => Scalar::U32,
        Some(TextureSampleType::Sint) => Scalar::I32,
        _ => Scalar::F32,
    };
    let works_without_format = (binding.access() == Access::Write
        || image.abilities.read_without_format)
        && (binding.access() == Access::Read || image.abilities.write_without_format);
    let named = wanted.format_with(format);
    if (wanted.dimensions, wanted.layered) != (shape.dimensions, shape.layered) {
        let found = describe(shape.dimensions, shape.layered);
        Some(format!(
            "is a {} image, but {label} is {found}",
            describe(wanted.dimensions, wanted.layered)
        ))
    } else if let Some(wanted) = named.filter(|&wanted| is_storage && wanted != format) {
        Some(format!("has the format {wanted:?}, but {label} has {format:?}"))
    } else if wanted.scalar != scalar {
        Some(format!("has texels of {}, but {format:?} in {label} gives {scalar}", wanted.scalar))
    } else if !(if is_storage { image.abilities.storage } else { image.abilities.sampled }) {
        Some(format!("is a {}, which this device cannot make of {format:?}", binding.kind()))
    } else if is_storage && named.is_none() && binding.is_used() && !works_without_format {
        Some(format!("names no format, which this device needs in order to use {format:?} so"))
    } else {
        None
    }
}

/// Many devices cannot blend 32-bit floats, and none can blend integers.
fn check_filtering(kernel: &Kernel, slots: &Slots) -> Result<()> {
    let used = || kernel.interface.bindings.iter().zip(slots).filter(|(b, _)| b.is_used());
    let linear = || {
        used().filter_map(|(binding, slot)| match slot {
            Some(Resource::Sampler(sampler)) if sampler.filter == FilterMode::Linear => {
                Some(binding)
            }
            _ => None,
        })
    };
    let sampled = || {
        used().filter_map(|(binding, slot)| match slot {
            Some(Resource::Image { image, sampler }) if binding.kind() != Kind::StorageImage => {
                Some((binding, image, sampler))
            }
            _ => None,
        })
    };
    // A pair that meets within a function is not known, but some image must suit the sampler.
    let none_can_blend =
        || !sampled().any(|(_, image, own)| own.is_none() && image.abilities.filtered);
    let blended =
        sampled().filter(|(_, image, _)| !image.abilities.filtered).find(|(binding, _, own)| {
            match own {
                Some(sampler) => sampler.filter == FilterMode::Linear,
                None => {
                    linear().any(|sampler| binding.is_sampled_with(sampler) || none_can_blend())
                }
            }
        });
    match blended.map(|(_, image, _)| image) {
        Some(image) => Err(Error::Image {
            image: image.view.storage.label.clone(),
            problem: format!(
                "this device cannot blend texels of {:?}: use `Sampler::NEAREST`, or a format such \
                 as Rgba16Float",
                image.shape.format
            ),
        }),
        None => Ok(()),
    }
}

/// The formats of the images that the shader names none for, unless it is compiled for them all.
pub(super) fn other_formats(kernel: &Kernel, slots: &Slots) -> Vec<SlotFormat> {
    let other = |(binding, slot): (&Binding, &Option<&Resource>)| {
        let wanted = binding.image().filter(|wanted| wanted.is_open && binding.is_used())?;
        let Resource::Image { image, .. } = (*slot)? else { return None };
        let format = image.shape.format;
        (wanted.format != Some(format)).then_some(((binding.set(), binding.index()), format))
    };
    kernel.interface.bindings.iter().zip(slots).filter_map(other).collect()
}

/// The arguments of the bindings that are used.
pub(super) fn resolve(
    recorder: &mut Recorder,
    kernel: &Kernel,
    slots: &Slots,
) -> Result<Arguments<Objects>> {
    let mut arguments = Arguments::new();
    for (binding, slot) in kernel.interface.bindings.iter().zip(slots) {
        let Some(resource) = slot.filter(|_| binding.is_used()) else { continue };
        let writes = binding.access() != Access::Read;
        let (region, sampler) = match resource {
            Resource::Buffer { view, .. } => (Some(buffer(recorder, kernel, binding, view)?), None),
            Resource::Image { image, sampler } => {
                (Some(recorder.use_tensor(&image.view, writes)?), *sampler)
            }
            Resource::Sampler(sampler) => (None, Some(*sampler)),
        };
        arguments.push(Argument { region, sampler, writes });
    }
    Ok(arguments)
}

fn buffer(
    recorder: &mut Recorder,
    kernel: &Kernel,
    binding: &Binding,
    view: &View,
) -> Result<Region> {
    let mut region = recorder.use_tensor(view, binding.access() != Access::Read)?;
    let (label, limits) = (&view.storage.label, &recorder.device().info().limits);
    let (len, least) = (region.len(), binding.min_bytes());
    if len < least {
        let name = name(binding);
        return refuse(
            kernel,
            format!("binding {name} needs {least} bytes, but {label} has {len}"),
        );
    }
    if len == 0 {
        return Ok(recorder.placeholder());
    }
    let (alignment_name, alignment) = if binding.kind() == Kind::UniformBuffer {
        // The shader cannot reach past its block, so a larger tensor is bound up to there.
        region.bytes.end = region.bytes.start + len.min(least.next_multiple_of(16).max(16));
        let what = || format!("{}: bytes bound to {}", kernel.label, name(binding));
        within("maxUniformBufferRange", region.len(), limits.uniform_buffer_bytes, what)?;
        ("minUniformBufferOffsetAlignment", limits.uniform_alignment)
    } else {
        let what = || format!("{}: bytes bound to {}", kernel.label, name(binding));
        within("maxStorageBufferRange", len, limits.storage_buffer_bytes, what)?;
        ("minStorageBufferOffsetAlignment", limits.storage_alignment)
    };
    let is_inner = || view.window.is_some() && region.bytes.end < view.storage.len() as u64;
    if binding.access() != Access::Read && !len.is_multiple_of(4) && is_inner() {
        return Err(Error::Range {
            tensor: label.clone(),
            problem: format!(
                "the view for binding {} of {} has {len} bytes, and some drivers would let the \
                 shader write the elements after it: make that a multiple of 4",
                name(binding),
                kernel.label,
            ),
        });
    }
    if !region.bytes.start.is_multiple_of(alignment) {
        return Err(Error::Range {
            tensor: label.clone(),
            problem: format!(
                "the view for binding {} of {} starts at byte {}, but the device needs an alignment \
                 of {alignment} bytes (`{alignment_name}`); 256 works on every device",
                name(binding),
                kernel.label,
                region.bytes.start
            ),
        });
    }
    Ok(region)
}
