//! Compute pipelines.

use std::{borrow::Cow, sync::Arc};

use bevy::platform::collections::HashMap;
use wgpu::{BindingType, BufferBindingType, SamplerBindingType, TextureSampleType};

use super::{
    device::PortableDevice,
    interop::Probe,
    translate::{Slot, Translated, check_plain_layouts, to_wgsl, translate},
};
use crate::{
    backend::api::{Backend, StatsGuard, next_id},
    error::{Error, Result, within},
    platform::sync::{Mutex, rank},
    shader::{Module, on_big_stack},
};

pub(super) struct PortablePipeline {
    pub label: String,
    pub slots: Vec<Slot>,
    /// The kind and the size of the launch buffer, and then of any push constants.
    pub params: Vec<(BufferBindingType, u64)>,
    pub probe: Option<Arc<Probe>>,
    pub reads_group_count: bool,
    shader: wgpu::ShaderModule,
    /// Whether wgpu must zero shared memory. A WGSL kernel has our own code for that, which is
    /// faster than naga's.
    needs_zeroing: bool,
    /// A layout must say which images and samplers filter, so there is a variant for each list of
    /// the slots that do not.
    variants: Mutex<HashMap<Vec<usize>, Arc<Variant>>, rank::Cache>,
}

/// The kernel, compiled for one bind group layout.
pub(super) struct Variant {
    pub id: u64,
    pub layout: wgpu::BindGroupLayout,
    pub raw: wgpu::ComputePipeline,
    _stats: StatsGuard,
}

/// The error for a shader that wgpu will not run.
pub(super) fn refusal(label: &str, problem: String) -> Error {
    let (what, feature) = (label.into(), "what the portable back end lacks on this device".into());
    Error::Unsupported { what, feature, remedy: format!("as wgpu says: {problem}") }
}

/// Refuses what a browser would report too late, or wgpu would panic on there.
fn check_bindings(
    device: &PortableDevice,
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

impl PortablePipeline {
    pub fn new(device: &PortableDevice, source: &Module) -> Result<Self> {
        let label = source.label.clone();
        let untranslated = |problem| Backend::Portable.cannot_translate(&label, problem);
        let Translated { mut module, slots, launch_bytes, push } =
            translate(source).map_err(untranslated)?;
        let probe = if device.workarounds.probes_pipelines {
            let buffer =
                |size| device.make_buffer("probe", size, wgpu::BufferUsages::STORAGE, false);
            Probe::add(&label, &mut module, slots.len() + 1 + push.iter().len(), buffer)?
        } else {
            None
        };
        check_bindings(device, &label, &slots, push.map(|(kind, _)| kind))?;
        if device.api() == wgpu::Backend::Gl {
            check_plain_layouts(&module).map_err(untranslated)?;
        }
        let code = if device.is_browser_strict {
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
        let shader = device.catch_errors(0, make, |problem| refusal(&label, problem))?;
        let params = [(BufferBindingType::Uniform, launch_bytes)].into_iter().chain(push).collect();
        let (needs_zeroing, variants) = (source.wgsl.is_none(), Mutex::default());
        let reads_group_count = source.reads_group_count();
        let pipeline = Self {
            label,
            slots,
            params,
            probe,
            reads_group_count,
            shader,
            needs_zeroing,
            variants,
        };
        pipeline.variants.lock().insert(Vec::new(), pipeline.build(device, &[])?);
        Ok(pipeline)
    }

    /// The variant in which the images and samplers of the `unfiltered` slots do not filter.
    pub fn variant(&self, device: &PortableDevice, unfiltered: Vec<usize>) -> Result<Arc<Variant>> {
        let mut variants = self.variants.lock();
        if let Some(known) = variants.get(&unfiltered) {
            return Ok(known.clone());
        }
        let made = on_big_stack(|| self.build(device, &unfiltered))??;
        Ok(variants.entry(unfiltered).or_insert(made).clone())
    }

    fn build(&self, device: &PortableDevice, unfiltered: &[usize]) -> Result<Arc<Variant>> {
        let mut types: Vec<_> = self.slots.iter().map(|slot| slot.ty).collect();
        for &index in unfiltered {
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
            .extend(self.params.iter().map(extra).chain(self.probe.iter().map(|_| Probe::BINDING)));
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
                _stats: device.counters.count(0, 1),
            })
        };
        device.catch_errors(0, make, |problem| refusal(&self.label, problem))
    }
}
