//! Compute pipelines.

use std::{borrow::Cow, sync::Arc};

use bevy::platform::collections::HashMap;
use wgpu::{BindingType, BufferBindingType, SamplerBindingType, TextureSampleType};

use super::{
    Device,
    translate::{Slot, Translated, check_plain_layouts, to_wgsl, translate},
    workarounds::Probe,
};
use crate::{
    backend::{
        Backend,
        api::{Counted, next_id},
    },
    error::{Error, Result, within},
    platform::sync::{Mutex, rank},
    shader::{Module, on_big_stack},
};

pub(super) struct Pipeline {
    pub label: String,
    pub slots: Vec<Slot>,
    /// The kind and the size of the launch buffer, and then of any push constants.
    pub extras: Vec<(BufferBindingType, u64)>,
    pub probe: Option<Arc<Probe>>,
    pub reads_group_count: bool,
    shader: wgpu::ShaderModule,
    /// WGSL's shared memory is zeroed by its own code, which is faster than naga's.
    needs_zeroing: bool,
    /// A layout says which images and samplers blend, so there is one for each list of those that do not.
    variants: Mutex<HashMap<Vec<usize>, Arc<Variant>>, rank::Cache>,
}

pub(super) struct Variant {
    pub id: u64,
    pub layout: wgpu::BindGroupLayout,
    pub raw: wgpu::ComputePipeline,
    _counted: Counted,
}

/// The error for a shader that wgpu will not run.
pub(super) fn refusal(label: &str, problem: String) -> Error {
    let (what, feature) = (label.into(), "what the portable back end lacks on this device".into());
    Error::Unsupported { what, feature, remedy: format!("as wgpu says: {problem}") }
}

/// Refuses what a browser would report too late, or wgpu would panic on there.
fn check_bindings(
    device: &Device,
    label: &str,
    slots: &[Slot],
    push: Option<BufferBindingType>,
) -> Result<()> {
    use wgpu::{StorageTextureAccess as Access, TextureFormatFeatureFlags as Flags};
    let mut buffers = Vec::from_iter(push);
    for slot in slots {
        match slot.ty {
            BindingType::Buffer { ty, .. } => buffers.push(ty),
            BindingType::StorageTexture { access, format, .. } => {
                let (flag, feature) = match access {
                    Access::ReadOnly => (Flags::STORAGE_READ_ONLY, wgpu::Features::empty()),
                    Access::WriteOnly => (Flags::STORAGE_WRITE_ONLY, wgpu::Features::empty()),
                    Access::ReadWrite => (Flags::STORAGE_READ_WRITE, wgpu::Features::empty()),
                    Access::Atomic => (Flags::STORAGE_ATOMIC, wgpu::Features::TEXTURE_ATOMIC),
                };
                let is_allowed =
                    device.format_features(format).is_some_and(|it| it.flags.contains(flag));
                if !is_allowed || !device.raw.features().contains(feature) {
                    return Err(Backend::Portable.lacks(
                        label,
                        format!("{access:?} storage images of {format:?} on this device"),
                    ));
                }
            }
            _ => {}
        }
    }
    let count = buffers.iter().filter(|kind| **kind != BufferBindingType::Uniform).count() as u64;
    within(
        "maxPerStageDescriptorStorageBuffers",
        count,
        device.info().limits.storage_buffers,
        || {
            format!(
                "{label}: storage buffers, with one for the push constants on the portable back end"
            )
        },
    )
}

impl Pipeline {
    pub fn new(device: &Device, source: &Module) -> Result<Self> {
        let label = source.label.clone();
        let untranslated = |problem| Backend::Portable.cannot_translate(&label, problem);
        let Translated { mut module, slots, launch_bytes, push } =
            translate(source).map_err(untranslated)?;
        let probe = Probe::add(device, &label, &mut module, slots.len() + 1 + push.iter().len())?;
        check_bindings(device, &label, &slots, push.map(|(kind, _)| kind))?;
        if device.api() == wgpu::Backend::Gl {
            check_plain_layouts(&module).map_err(untranslated)?;
        }
        let code = if device.is_strict {
            wgpu::ShaderSource::Wgsl(to_wgsl(&module).map_err(untranslated)?.into())
        } else {
            wgpu::ShaderSource::Naga(Cow::Owned(module))
        };
        let descriptor = wgpu::ShaderModuleDescriptor { label: Some(&label), source: code };
        let checks = wgpu::ShaderRuntimeChecks {
            force_loop_bounding: source.bounds_loops,
            ..wgpu::ShaderRuntimeChecks::checked()
        };
        // SAFETY: a loop with no bound must end. Only the crate's own kernels have such loops, and
        // each of those counts up to a length.
        let make = || unsafe { device.raw.create_shader_module_trusted(descriptor, checks) };
        let shader = device.attempt(0, make, |problem| refusal(&label, problem))?;
        let extras = [(BufferBindingType::Uniform, launch_bytes)].into_iter().chain(push).collect();
        let (needs_zeroing, variants) = (source.wgsl.is_none(), Mutex::default());
        let reads_group_count = source.reads_group_count();
        let pipeline = Self {
            label,
            slots,
            extras,
            probe,
            reads_group_count,
            shader,
            needs_zeroing,
            variants,
        };
        pipeline.variants.lock().insert(Vec::new(), pipeline.build(device, &[])?);
        Ok(pipeline)
    }

    /// `unblended` are the slots whose image or sampler does not blend.
    pub fn variant(&self, device: &Device, unblended: Vec<usize>) -> Result<Arc<Variant>> {
        let mut variants = self.variants.lock();
        if let Some(known) = variants.get(&unblended) {
            return Ok(known.clone());
        }
        let made = on_big_stack(|| self.build(device, &unblended))??;
        Ok(variants.entry(unblended).or_insert(made).clone())
    }

    fn build(&self, device: &Device, unblended: &[usize]) -> Result<Arc<Variant>> {
        let mut types: Vec<_> = self.slots.iter().map(|slot| slot.ty).collect();
        for &index in unblended {
            match &mut types[index] {
                BindingType::Sampler(kind) => *kind = SamplerBindingType::NonFiltering,
                BindingType::Texture {
                    sample_type: TextureSampleType::Float { filterable },
                    ..
                } => *filterable = false,
                _ => {}
            }
        }
        let extra = |&(ty, _): &_| BindingType::Buffer {
            ty,
            has_dynamic_offset: true,
            min_binding_size: None,
        };
        let entry = |(binding, ty)| wgpu::BindGroupLayoutEntry {
            binding,
            visibility: wgpu::ShaderStages::COMPUTE,
            ty,
            count: None,
        };
        types
            .extend(self.extras.iter().map(extra).chain(self.probe.iter().map(|_| Probe::BINDING)));
        let entries: Vec<_> = (0..).zip(types).map(entry).collect();
        let (raw, label) = (&device.raw, Some(&*self.label));
        let make = || {
            let layout = raw.create_bind_group_layout(&wgpu::BindGroupLayoutDescriptor {
                label,
                entries: &entries,
            });
            let whole = wgpu::PipelineLayoutDescriptor {
                label,
                bind_group_layouts: &[Some(&layout)],
                immediate_size: 0,
            };
            let pipeline = raw.create_compute_pipeline(&wgpu::ComputePipelineDescriptor {
                label,
                layout: Some(&raw.create_pipeline_layout(&whole)),
                module: &self.shader,
                entry_point: None,
                compilation_options: wgpu::PipelineCompilationOptions {
                    constants: &[],
                    zero_initialize_workgroup_memory: self.needs_zeroing,
                },
                cache: None,
            });
            Arc::new(Variant {
                id: next_id(),
                layout,
                raw: pipeline,
                _counted: device.counters.count(0, 1),
            })
        };
        device.attempt(0, make, |problem| refusal(&self.label, problem))
    }
}
