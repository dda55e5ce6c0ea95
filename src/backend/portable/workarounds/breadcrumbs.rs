//! Shows whether all of a batch has run, where wgpu does not.
//!
//! Metal gets a command buffer for each pass and for the copies between two, and any may fail alone.
//! So a count is handed through all of them: the uploads set it, the copies carry it to the next
//! pass, and the last dispatch of a pass adds one. It is downloaded with the batch's results.

use std::sync::Arc;

use crate::{
    backend::{
        Memory,
        portable::{Device, batch::Batch},
    },
    error::{Error, Result},
};

const WORD: u64 = 4;

pub(in crate::backend::portable) struct Breadcrumbs {
    before: Arc<Memory>,
    after: Arc<Memory>,
    pipeline: wgpu::ComputePipeline,
    group: wgpu::BindGroup,
    /// What the last batch should have counted to. It only grows, so no stale count is right.
    expected: u32,
}

impl Breadcrumbs {
    /// What the count takes at the start of a batch's downloads.
    pub const BYTES: u64 = 16;

    pub fn new(device: &Device) -> Result<Self> {
        let word = || device.make_buffer("breadcrumbs", WORD, wgpu::BufferUsages::STORAGE, false);
        let (before, after, raw) = (word()?, word()?, &device.raw);
        let make = || {
            let code = wgpu::include_wgsl!("../../../../shaders/breadcrumb.wgsl");
            let pipeline = raw.create_compute_pipeline(&wgpu::ComputePipelineDescriptor {
                label: Some("breadcrumb"),
                layout: None,
                module: &raw.create_shader_module(code),
                entry_point: None,
                compilation_options: Default::default(),
                cache: None,
            });
            let entries = [(0, &before), (1, &after)].map(|(binding, memory)| {
                wgpu::BindGroupEntry { binding, resource: memory.wgpu_buffer().as_entire_binding() }
            });
            let layout = &pipeline.get_bind_group_layout(0);
            let wish = wgpu::BindGroupDescriptor { label: None, layout, entries: &entries };
            (raw.create_bind_group(&wish), pipeline)
        };
        let refuse = |problem| Error::Driver { call: "making a pipeline through wgpu", problem };
        let (group, pipeline) = device.attempt(0, make, refuse)?;
        Ok(Self { before, after, pipeline, group, expected: 0 })
    }

    pub fn before_pass(&self, encoder: &mut wgpu::CommandEncoder) {
        let (from, to) = (self.after.wgpu_buffer(), self.before.wgpu_buffer());
        encoder.copy_buffer_to_buffer(from, 0, to, 0, WORD);
    }

    pub fn end_pass(&self, pass: &mut wgpu::ComputePass) {
        pass.set_pipeline(&self.pipeline);
        pass.set_bind_group(0, &self.group, &[]);
        pass.dispatch_workgroups(1, 1, 1);
    }

    /// Fails unless a batch's `downloads` start with the count that is `expected`.
    pub fn check(downloads: &[u8], expected: u32) -> Result<()> {
        if downloads.starts_with(&expected.to_le_bytes()) {
            return Ok(());
        }
        let problem = "the GPU did not finish it. A dispatch may have run for longer than the \
                       system allows, so cut it into slices, or memory may have run out";
        Err(Error::Driver { call: "running a batch", problem: problem.into() })
    }
}

impl Batch {
    /// Starts the count before the batch's commands, and downloads it after them. Returns what it
    /// should come to.
    pub fn send_breadcrumbs(&mut self) -> Option<u32> {
        let crumbs = self.breadcrumbs.as_mut()?;
        let (first, count) = (crumbs.expected.wrapping_add(1), crumbs.after.wgpu_buffer().clone());
        crumbs.expected = first.wrapping_add(self.passes);
        let (expected, downloads) = (crumbs.expected, self.downloads.buffer().clone());
        self.device.queue.write_buffer(&count, 0, &first.to_le_bytes());
        self.encoder().copy_buffer_to_buffer(&count, 0, &downloads, 0, WORD);
        Some(expected)
    }
}
