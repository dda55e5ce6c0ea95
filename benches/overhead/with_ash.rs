//! The baseline on bare ash: one command buffer recorded beforehand, mapped memory and a fence.

use ash::vk;
use bevy::prelude::*;
use bevy_kompute::prelude::*;

/// Gives `run` a function that makes one round trip and returns the count.
pub fn with_counter<R>(
    run: impl FnOnce(&mut dyn FnMut() -> Result<u32>) -> Result<R>,
) -> Result<R> {
    // An idle manager stands in for the making of a device. It submits nothing.
    let idle = Manager::new()?;
    let handles = idle.handles()?;
    let (device, (family, queue)) = (handles.device(), handles.queues()[0]);
    let code = bytemuck::pod_collect_to_vec(&Source::wgsl(crate::INCREMENT).to_spirv()?);
    let (storage, compute) = (vk::DescriptorType::STORAGE_BUFFER, vk::ShaderStageFlags::COMPUTE);

    // SAFETY: each object is made on this device, used by this thread alone, and destroyed after
    // the last wait.
    unsafe {
        let info =
            vk::BufferCreateInfo::default().size(4).usage(vk::BufferUsageFlags::STORAGE_BUFFER);
        let buffer = device.create_buffer(&info, None)?;
        let needs = device.get_buffer_memory_requirements(buffer);
        let mapped = vk::MemoryPropertyFlags::HOST_VISIBLE | vk::MemoryPropertyFlags::HOST_COHERENT;
        let types = handles
            .instance()
            .get_physical_device_memory_properties(handles.physical_device())
            .memory_types;
        let fits = |&i: &u32| {
            needs.memory_type_bits >> i & 1 == 1
                && types[i as usize].property_flags.contains(mapped)
        };
        let kind = (0..32).find(fits).ok_or("no memory can be mapped")?;
        let info =
            vk::MemoryAllocateInfo::default().allocation_size(needs.size).memory_type_index(kind);
        let memory = device.allocate_memory(&info, None)?;
        device.bind_buffer_memory(buffer, memory, 0)?;
        let count = device.map_memory(memory, 0, vk::WHOLE_SIZE, default())?.cast::<u32>();
        count.write(0);

        let binding =
            vk::DescriptorSetLayoutBinding::default().descriptor_type(storage).descriptor_count(1);
        let bindings = [binding.stage_flags(compute)];
        let info = vk::DescriptorSetLayoutCreateInfo::default().bindings(&bindings);
        let set_layouts = [device.create_descriptor_set_layout(&info, None)?];
        let sizes = [vk::DescriptorPoolSize { ty: storage, descriptor_count: 1 }];
        let info = vk::DescriptorPoolCreateInfo::default().max_sets(1).pool_sizes(&sizes);
        let set_pool = device.create_descriptor_pool(&info, None)?;
        let info = vk::DescriptorSetAllocateInfo::default()
            .descriptor_pool(set_pool)
            .set_layouts(&set_layouts);
        let sets = device.allocate_descriptor_sets(&info)?;
        let range = [vk::DescriptorBufferInfo { buffer, offset: 0, range: 4 }];
        let write = vk::WriteDescriptorSet::default().dst_set(sets[0]).descriptor_type(storage);
        device.update_descriptor_sets(&[write.buffer_info(&range)], &[]);

        let info = vk::PipelineLayoutCreateInfo::default().set_layouts(&set_layouts);
        let layout = device.create_pipeline_layout(&info, None)?;
        let module = device
            .create_shader_module(&vk::ShaderModuleCreateInfo::default().code(&code), None)?;
        let stage = vk::PipelineShaderStageCreateInfo::default()
            .stage(compute)
            .module(module)
            .name(c"main");
        let info = vk::ComputePipelineCreateInfo::default().stage(stage).layout(layout);
        let pipeline =
            device.create_compute_pipelines(default(), &[info], None).map_err(|(_, code)| code)?[0];

        let pool = device.create_command_pool(
            &vk::CommandPoolCreateInfo::default().queue_family_index(family),
            None,
        )?;
        let info =
            vk::CommandBufferAllocateInfo::default().command_pool(pool).command_buffer_count(1);
        let commands = device.allocate_command_buffers(&info)?;
        device.begin_command_buffer(commands[0], &default())?;
        device.cmd_bind_pipeline(commands[0], vk::PipelineBindPoint::COMPUTE, pipeline);
        device.cmd_bind_descriptor_sets(
            commands[0],
            vk::PipelineBindPoint::COMPUTE,
            layout,
            0,
            &sets,
            &[],
        );
        device.cmd_dispatch(commands[0], 1, 1, 1);
        let to_host = vk::MemoryBarrier::default().src_access_mask(vk::AccessFlags::SHADER_WRITE);
        let to_host = [to_host.dst_access_mask(vk::AccessFlags::HOST_READ)];
        let (from, to) = (vk::PipelineStageFlags::COMPUTE_SHADER, vk::PipelineStageFlags::HOST);
        device.cmd_pipeline_barrier(commands[0], from, to, default(), &to_host, &[], &[]);
        device.end_command_buffer(commands[0])?;
        let fence = device.create_fence(&default(), None)?;

        let result = run(&mut || {
            device.queue_submit(
                queue,
                &[vk::SubmitInfo::default().command_buffers(&commands)],
                fence,
            )?;
            device.wait_for_fences(&[fence], true, u64::MAX)?;
            device.reset_fences(&[fence])?;
            Ok(count.read())
        });

        device.destroy_fence(fence, None);
        device.destroy_command_pool(pool, None);
        device.destroy_pipeline(pipeline, None);
        device.destroy_shader_module(module, None);
        device.destroy_pipeline_layout(layout, None);
        device.destroy_descriptor_pool(set_pool, None);
        device.destroy_descriptor_set_layout(set_layouts[0], None);
        device.destroy_buffer(buffer, None);
        device.free_memory(memory, None);
        result
    }
}
