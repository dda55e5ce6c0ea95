//! Compute pipelines.

use std::sync::Arc;

use ash::vk;

use super::{
    context::{Owned, c_string},
    descriptors::SetLayout,
    device::VulkanDevice,
};
use crate::{
    error::Result,
    shader::{BindingKind, Module},
};

pub(super) struct VulkanPipeline {
    pub(super) handle: Owned<vk::Pipeline>,
    pub(super) layout: Owned<vk::PipelineLayout>,
    /// By set number. A set that the shader skips has no bindings.
    pub(super) sets: Vec<Arc<SetLayout>>,
}

impl VulkanDevice {
    pub(super) fn create_pipeline(&self, module: &Module) -> Result<VulkanPipeline> {
        let (context, raw) = (&self.context, &self.context.raw);
        let used = || module.interface.bindings.iter().filter(|binding| binding.is_used());
        let sets = (0..used().map(|binding| binding.set() + 1).max().unwrap_or(0))
            .map(|set| {
                let bindings = used().filter(|binding| binding.set() == set);
                let slots = bindings.map(|b| (b.index(), descriptor_type(b.kind()))).collect();
                self.layouts.get(context, slots)
            })
            .collect::<Result<Vec<_>>>()?;
        let set_handles: Vec<_> = sets.iter().map(|set| *set.handle).collect();
        let push = module.interface.push.as_ref().map(|block| vk::PushConstantRange {
            stage_flags: vk::ShaderStageFlags::COMPUTE,
            offset: 0,
            size: block.size(),
        });
        let info = vk::PipelineLayoutCreateInfo::default()
            .set_layouts(&set_handles)
            .push_constant_ranges(push.as_slice());
        // SAFETY: `check_limits` has passed the sets and the push constants.
        let layout = unsafe { raw.create_pipeline_layout(&info, None) };
        let layout = context.take_ownership("vkCreatePipelineLayout", layout)?;

        let info = vk::ShaderModuleCreateInfo::default().code(&module.words);
        // SAFETY: `check_capabilities` has passed the module's capabilities. Its code comes from naga or
        // glslang, or is SPIR-V that the user trusts, as the docs ask.
        let shader = unsafe { raw.create_shader_module(&info, None) };
        let shader = context.take_ownership("vkCreateShaderModule", shader)?.named(&module.label);

        let (mut entries, mut data) = (Vec::new(), Vec::new());
        for (id, bytes) in &module.specialization {
            let (offset, size) = (data.len() as u32, bytes.len());
            entries.push(vk::SpecializationMapEntry { constant_id: *id, offset, size });
            data.extend(bytes);
            data.resize(data.len().next_multiple_of(8), 0);
        }
        let specialization = vk::SpecializationInfo::default().map_entries(&entries).data(&data);
        let name = c_string(&module.entry_point);
        let stage = vk::PipelineShaderStageCreateInfo::default()
            .stage(vk::ShaderStageFlags::COMPUTE)
            .module(*shader)
            .name(&name)
            .specialization_info(&specialization);
        // Any dispatch may be cut into slices.
        let info = vk::ComputePipelineCreateInfo::default()
            .flags(vk::PipelineCreateFlags::DISPATCH_BASE)
            .stage(stage)
            .layout(*layout);
        // SAFETY: the layout was made from the module's own interface.
        let made =
            unsafe { raw.create_compute_pipelines(vk::PipelineCache::null(), &[info], None) };
        let made = made.map(|pipelines| pipelines[0]).map_err(|(_, code)| code);
        let handle = context.take_ownership("vkCreateComputePipelines", made)?.named(&module.label);
        Ok(VulkanPipeline { handle, layout, sets })
    }
}

fn descriptor_type(kind: BindingKind) -> vk::DescriptorType {
    match kind {
        BindingKind::StorageBuffer => vk::DescriptorType::STORAGE_BUFFER,
        BindingKind::UniformBuffer => vk::DescriptorType::UNIFORM_BUFFER,
        BindingKind::StorageImage => vk::DescriptorType::STORAGE_IMAGE,
        BindingKind::SampledImage => vk::DescriptorType::SAMPLED_IMAGE,
        BindingKind::Sampler => vk::DescriptorType::SAMPLER,
        BindingKind::CombinedImageSampler => vk::DescriptorType::COMBINED_IMAGE_SAMPLER,
    }
}
