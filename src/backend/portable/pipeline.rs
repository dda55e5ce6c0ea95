//! Compute pipelines.

use std::{borrow::Cow, sync::Arc};

use bevy::platform::collections::HashMap;
use parking_lot::Mutex;
use wgpu::{BindingType, BufferBindingType, SamplerBindingType, TextureSampleType};

use super::{
    Device,
    translate::{Slot, Translated, translate},
};
use crate::{
    Backend, Error, Result,
    backend::{next_id, stats::Counted},
    shader::{Module, on_big_stack},
};

pub(super) struct Pipeline {
    pub label: String,
    pub slots: Vec<Slot>,
    /// The kind and the size of the launch buffer, and then of any push constants.
    pub extras: Vec<(BufferBindingType, u64)>,
    shader: wgpu::ShaderModule,
    /// WGSL's shared memory is zeroed by its own code, which is faster than naga's.
    needs_zeroing: bool,
    /// A layout says which images and samplers blend, so there is one for each list of those that do not.
    variants: Mutex<HashMap<Vec<usize>, Arc<Variant>>>,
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

impl Pipeline {
    pub fn new(device: &Device, source: &Module) -> Result<Self> {
        let label = source.label.clone();
        let Translated { module, slots, launch_bytes, push } = translate(source)
            .map_err(|problem| Backend::Portable.cannot_translate(&label, problem))?;
        let code = wgpu::ShaderSource::Naga(Cow::Owned(module));
        let make = || {
            device.raw.create_shader_module(wgpu::ShaderModuleDescriptor {
                label: Some(&label),
                source: code,
            })
        };
        let shader = device.attempt(0, make, |problem| refusal(&label, problem))?;
        let extras = [(BufferBindingType::Uniform, launch_bytes)].into_iter().chain(push).collect();
        let (needs_zeroing, variants) = (source.wgsl.is_none(), Mutex::default());
        let pipeline = Self { label, slots, extras, shader, needs_zeroing, variants };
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
        let entries: Vec<_> =
            (0..).zip(types.into_iter().chain(self.extras.iter().map(extra))).map(entry).collect();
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
