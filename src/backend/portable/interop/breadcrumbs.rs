//! Shows whether all of a batch has run, where wgpu does not.
//!
//! Metal gets a command buffer for each pass and for the copies between two, and any may fail alone.
//! So a count is handed through all of them: the uploads set it, the copies carry it to the next
//! pass, and the last dispatch of a pass adds one. It is downloaded with the batch's results.

use std::sync::Arc;

use crate::{
    backend::api::{Counters, StatsGuard},
    error::{Error, Result},
};

const WORD: u64 = 4;

pub(in crate::backend::portable) struct Breadcrumbs {
    /// The count as a pass reads it.
    before: wgpu::Buffer,
    /// The count as a pass leaves it.
    after: wgpu::Buffer,
    pipeline: wgpu::ComputePipeline,
    group: wgpu::BindGroup,
    /// What the last batch should have counted to. It only grows, so no stale count is right.
    expected: u32,
    _stats: StatsGuard,
}

impl Breadcrumbs {
    /// What the count takes at the start of a batch's downloads.
    pub const BYTES: u64 = 16;

    pub fn new(raw: &wgpu::Device, counters: &Arc<Counters>) -> Self {
        let usage = wgpu::BufferUsages::STORAGE
            | wgpu::BufferUsages::COPY_SRC
            | wgpu::BufferUsages::COPY_DST;
        let word = wgpu::BufferDescriptor {
            label: Some("breadcrumbs"),
            size: WORD,
            usage,
            mapped_at_creation: false,
        };
        let (before, after) = (raw.create_buffer(&word), raw.create_buffer(&word));
        let code = wgpu::include_wgsl!("../../../../shaders/breadcrumb.wgsl");
        let pipeline = raw.create_compute_pipeline(&wgpu::ComputePipelineDescriptor {
            label: Some("breadcrumb"),
            layout: None,
            module: &raw.create_shader_module(code),
            entry_point: None,
            compilation_options: Default::default(),
            cache: None,
        });
        let entries = [(0, &before), (1, &after)].map(|(binding, buffer)| wgpu::BindGroupEntry {
            binding,
            resource: buffer.as_entire_binding(),
        });
        let layout = &pipeline.get_bind_group_layout(0);
        let descriptor = wgpu::BindGroupDescriptor { label: None, layout, entries: &entries };
        let group = raw.create_bind_group(&descriptor);
        Self { before, after, pipeline, group, expected: 0, _stats: counters.count(2 * WORD, 2) }
    }

    /// Ends a batch of this many passes. The count is set before the batch's commands, and copied to
    /// the start of `downloads` after them. Returns the value that it should reach.
    pub fn end_batch(
        &mut self,
        queue: &wgpu::Queue,
        encoder: &mut wgpu::CommandEncoder,
        downloads: &wgpu::Buffer,
        passes: u32,
    ) -> u32 {
        let first = self.expected.wrapping_add(1);
        self.expected = first.wrapping_add(passes);
        queue.write_buffer(&self.after, 0, &first.to_le_bytes());
        encoder.copy_buffer_to_buffer(&self.after, 0, downloads, 0, WORD);
        self.expected
    }

    pub fn before_pass(&self, encoder: &mut wgpu::CommandEncoder) {
        encoder.copy_buffer_to_buffer(&self.after, 0, &self.before, 0, WORD);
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
