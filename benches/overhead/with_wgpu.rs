//! The baseline on wgpu, with its buffers, pipeline and bind group made beforehand.

use bevy::{
    prelude::*,
    render::renderer::{RenderDevice, RenderQueue},
};
use wgpu::BufferUsages as Usage;

pub struct Counter {
    device: wgpu::Device,
    queue: RenderQueue,
    pipeline: wgpu::ComputePipeline,
    group: wgpu::BindGroup,
    count: wgpu::Buffer,
    readback: wgpu::Buffer,
}

impl Counter {
    pub fn new(app: &App) -> Self {
        let device = app.world().resource::<RenderDevice>().wgpu_device().clone();
        let source = wgpu::ShaderSource::Wgsl(crate::INCREMENT.into());
        let module =
            device.create_shader_module(wgpu::ShaderModuleDescriptor { label: None, source });
        let pipeline = device.create_compute_pipeline(&wgpu::ComputePipelineDescriptor {
            label: None,
            layout: None,
            module: &module,
            entry_point: None,
            compilation_options: default(),
            cache: None,
        });
        let [count, readback] =
            [Usage::STORAGE | Usage::COPY_SRC, Usage::MAP_READ | Usage::COPY_DST].map(|usage| {
                device.create_buffer(&wgpu::BufferDescriptor {
                    label: None,
                    size: 4,
                    usage,
                    mapped_at_creation: false,
                })
            });
        let group = device.create_bind_group(&wgpu::BindGroupDescriptor {
            label: None,
            layout: &pipeline.get_bind_group_layout(0),
            entries: &[wgpu::BindGroupEntry { binding: 0, resource: count.as_entire_binding() }],
        });
        Self {
            device,
            queue: app.world().resource::<RenderQueue>().clone(),
            pipeline,
            group,
            count,
            readback,
        }
    }

    /// Submits that many dependent dispatches in one pass, and a copy of the count.
    pub fn submit(&self, dispatches: u32) {
        let mut encoder = self.device.create_command_encoder(&default());
        let mut pass = encoder.begin_compute_pass(&default());
        pass.set_pipeline(&self.pipeline);
        pass.set_bind_group(0, &self.group, &[]);
        (0..dispatches).for_each(|_| pass.dispatch_workgroups(1, 1, 1));
        drop(pass);
        encoder.copy_buffer_to_buffer(&self.count, 0, &self.readback, 0, 4);
        self.queue.submit([encoder.finish()]);
    }

    pub fn read(&self) -> Result<u32> {
        self.readback.map_async(wgpu::MapMode::Read, .., drop);
        self.device.poll(wgpu::PollType::wait_indefinitely())?;
        let count = bytemuck::pod_read_unaligned(&self.readback.get_mapped_range(..));
        self.readback.unmap();
        Ok(count)
    }
}
