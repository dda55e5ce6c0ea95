//! Writes commands into a Vulkan command buffer.

use std::{ops::Range, sync::Arc};

use ash::vk::{self, AccessFlags as Access, PipelineStageFlags as Stage};

use super::{
    descriptors::{DescriptorSet, SetCache},
    external::RawCommands,
    image::ALL_SUBRESOURCES,
    memory::VulkanObject,
    pipeline::VulkanPipeline,
};
use crate::{
    backend::api::{Command, Memory, Objects, QueueInfo, Region},
    error::Result,
    plan::{DispatchCall, Groups},
};

const GENERAL: vk::ImageLayout = vk::ImageLayout::GENERAL;

/// An open command buffer.
///
/// Every call's safety rests on the same facts: one thread has the buffer, the recorder has checked
/// each command's ranges and limits, and the batch holds all that the commands name.
pub(super) struct Encoder<'a> {
    raw: &'a ash::Device,
    buffer: vk::CommandBuffer,
    /// Whether its queue has the stages of a dispatch.
    dispatches: bool,
    pipeline: vk::Pipeline,
    /// The sets that are bound since the pipeline was, by set number.
    sets: Vec<vk::DescriptorSet>,
}

impl<'a> Encoder<'a> {
    pub fn new(raw: &'a ash::Device, buffer: vk::CommandBuffer, queue: &QueueInfo) -> Self {
        Self {
            raw,
            buffer,
            dispatches: queue.dispatches,
            pipeline: vk::Pipeline::null(),
            sets: Vec::new(),
        }
    }

    /// Orders all that comes before against all that comes after.
    ///
    /// Drivers flush whole caches for any barrier, so one that names buffers would gain nothing.
    pub fn barrier(&mut self) {
        self.barrier_to(Stage::empty(), Access::empty());
    }

    /// A barrier after which the host can read too.
    pub fn final_barrier(&mut self) {
        self.barrier_to(Stage::HOST, Access::HOST_READ);
    }

    /// A barrier for all stages and accesses. It orders our work against the renderer's, since
    /// neither wgpu nor we know what the other has accessed.
    pub fn full_barrier(&mut self) {
        let all = [vk::MemoryBarrier::default()
            .src_access_mask(Access::MEMORY_WRITE)
            .dst_access_mask(Access::MEMORY_READ | Access::MEMORY_WRITE)];
        let (stages, flags) = (Stage::ALL_COMMANDS, vk::DependencyFlags::empty());
        // SAFETY: see the type.
        unsafe { self.raw.cmd_pipeline_barrier(self.buffer, stages, stages, flags, &all, &[], &[]) }
    }

    fn barrier_to(&mut self, more_stages: Stage, more_access: Access) {
        let (mut stages, mut writes, mut reads) =
            (Stage::TRANSFER, Access::TRANSFER_WRITE, Access::TRANSFER_READ);
        if self.dispatches {
            stages |= Stage::COMPUTE_SHADER | Stage::DRAW_INDIRECT;
            writes |= Access::SHADER_WRITE;
            reads |= Access::SHADER_READ | Access::UNIFORM_READ | Access::INDIRECT_COMMAND_READ;
        }
        let all = [vk::MemoryBarrier::default()
            .src_access_mask(writes)
            .dst_access_mask(writes | reads | more_access)];
        let (after, flags) = (stages | more_stages, vk::DependencyFlags::empty());
        // SAFETY: see the type.
        unsafe { self.raw.cmd_pipeline_barrier(self.buffer, stages, after, flags, &all, &[], &[]) }
    }

    /// Encodes a command that is the same in each run. The descriptor sets that it binds join
    /// `held`.
    pub fn command(
        &mut self,
        command: &Command,
        cache: &mut SetCache,
        held: &mut Vec<Arc<DescriptorSet>>,
    ) -> Result<()> {
        match command {
            Command::Dispatch(call) => self.dispatch(call, cache, held)?,
            Command::Copy { from, to } => {
                self.copy((&from.memory, from.bytes.start), (&to.memory, to.bytes.start), to.len());
            }
            Command::Fill { to, word } => {
                for Range { start, end } in fills(to.bytes.clone()) {
                    let buffer = to.memory.buffer();
                    // SAFETY: see the type.
                    unsafe {
                        self.raw.cmd_fill_buffer(self.buffer, buffer, start, end - start, *word)
                    }
                }
            }
            Command::InitImage(image) => self.init_image(image),
            Command::Raw(call) => {
                self.pipeline = vk::Pipeline::null();
                RawCommands::record(&call.commands, self.raw, self.buffer)?;
            }
            Command::Upload { .. } | Command::Download { .. } | Command::Timestamp(_) => {
                unreachable!("the batch encodes what differs between evaluations")
            }
        }
        Ok(())
    }

    fn dispatch(
        &mut self,
        call: &DispatchCall<Objects>,
        cache: &mut SetCache,
        held: &mut Vec<Arc<DescriptorSet>>,
    ) -> Result<()> {
        const COMPUTE: vk::PipelineBindPoint = vk::PipelineBindPoint::COMPUTE;
        let (raw, buffer, pipeline) =
            (self.raw, self.buffer, call.pipeline.body::<VulkanPipeline>());
        if self.pipeline != *pipeline.handle {
            self.pipeline = *pipeline.handle;
            self.sets.clear();
            self.sets.resize(pipeline.sets.len(), vk::DescriptorSet::null());
            // SAFETY: see the type.
            unsafe { raw.cmd_bind_pipeline(buffer, COMPUTE, self.pipeline) };
        }
        let mut arguments = &call.arguments[..];
        for ((number, layout), bound) in (0..).zip(&pipeline.sets).zip(&mut self.sets) {
            let in_set;
            (in_set, arguments) = arguments.split_at(layout.slots.len());
            if in_set.is_empty() {
                continue;
            }
            let set = cache.get(layout, in_set, held)?;
            if std::mem::replace(bound, set) != set {
                // SAFETY: see the type. The set was made from this layout.
                unsafe {
                    raw.cmd_bind_descriptor_sets(
                        buffer,
                        COMPUTE,
                        *pipeline.layout,
                        number,
                        &[set],
                        &[],
                    );
                }
            }
        }
        // SAFETY: see the type. Indirect counts have passed through the guard kernel.
        unsafe {
            if !call.push.is_empty() {
                let stage = vk::ShaderStageFlags::COMPUTE;
                raw.cmd_push_constants(buffer, *pipeline.layout, stage, 0, &call.push);
            }
            match &call.groups {
                &Groups::Direct([x, y, z]) => raw.cmd_dispatch(buffer, x, y, z),
                &Groups::Part { first: [i, j, k], counts: [x, y, z] } => {
                    raw.cmd_dispatch_base(buffer, i, j, k, x, y, z);
                }
                Groups::Indirect(counts) => {
                    raw.cmd_dispatch_indirect(buffer, counts.memory.buffer(), counts.bytes.start);
                }
            }
        }
        Ok(())
    }

    /// Copies `len` bytes between two places. In an image they are a box that
    /// [`ImageShape::rows`](crate::backend::api::ImageShape::rows) gives.
    pub fn copy(&mut self, (from, read): (&Memory, u64), (to, write): (&Memory, u64), len: u64) {
        let (raw, buffer) = (self.raw, self.buffer);
        match (&from.vulkan().object, &to.vulkan().object) {
            (VulkanObject::Buffer(from), VulkanObject::Buffer(to)) => {
                let copy = vk::BufferCopy { src_offset: read, dst_offset: write, size: len };
                // SAFETY: see the type.
                unsafe { raw.cmd_copy_buffer(buffer, **from, **to, &[copy]) }
            }
            (VulkanObject::Buffer(from), VulkanObject::Image(to)) => {
                let copy = to.shape.copy_region(write, len).buffer_offset(read);
                // SAFETY: see the type.
                unsafe {
                    raw.cmd_copy_buffer_to_image(buffer, **from, *to.handle, GENERAL, &[copy])
                }
            }
            (VulkanObject::Image(from), VulkanObject::Buffer(to)) => {
                let copy = from.shape.copy_region(read, len).buffer_offset(write);
                // SAFETY: see the type.
                unsafe {
                    raw.cmd_copy_image_to_buffer(buffer, *from.handle, GENERAL, **to, &[copy])
                }
            }
            (VulkanObject::Image(from), VulkanObject::Image(to)) => {
                let all = from.shape.copy_region(0, len);
                let copy = vk::ImageCopy::default()
                    .src_subresource(all.image_subresource)
                    .dst_subresource(all.image_subresource)
                    .extent(all.image_extent);
                // SAFETY: see the type.
                unsafe {
                    raw.cmd_copy_image(buffer, *from.handle, GENERAL, *to.handle, GENERAL, &[copy]);
                }
            }
        }
    }

    fn init_image(&mut self, region: &Region) {
        let (raw, buffer, image) = (self.raw, self.buffer, region.memory.image().0);
        let transition = [vk::ImageMemoryBarrier::default()
            .dst_access_mask(Access::TRANSFER_WRITE)
            .old_layout(vk::ImageLayout::UNDEFINED)
            .new_layout(GENERAL)
            .src_queue_family_index(vk::QUEUE_FAMILY_IGNORED)
            .dst_queue_family_index(vk::QUEUE_FAMILY_IGNORED)
            .image(image)
            .subresource_range(ALL_SUBRESOURCES)];
        // wgpu may just have changed the layout of a shared image.
        let (before, after, flags) = (Stage::TRANSFER, Stage::TRANSFER, Default::default());
        // SAFETY: see the type. This is the image's first use.
        unsafe {
            raw.cmd_pipeline_barrier(buffer, before, after, flags, &[], &[], &transition);
            raw.cmd_clear_color_image(
                buffer,
                image,
                GENERAL,
                &Default::default(),
                &[ALL_SUBRESOURCES],
            );
        }
    }

    /// Runs a secondary command buffer, which leaves nothing bound.
    pub fn execute(&mut self, secondary: vk::CommandBuffer) {
        self.pipeline = vk::Pipeline::null();
        // SAFETY: see the type. The secondary is ended, and allows simultaneous use.
        unsafe { self.raw.cmd_execute_commands(self.buffer, &[secondary]) }
    }

    /// Writes a timestamp once all earlier commands have finished.
    pub fn timestamp(&mut self, pool: vk::QueryPool, query: u32) {
        // SAFETY: see the type. One evaluation has the pool, and writes each query once.
        unsafe {
            self.raw.cmd_reset_query_pool(self.buffer, pool, query, 1);
            self.raw.cmd_write_timestamp(self.buffer, Stage::BOTTOM_OF_PIPE, pool, query);
        }
    }
}

/// The commands that fill `bytes`. NVIDIA's driver can move a long fill down to a multiple of 16
/// bytes, so a long one always starts on one.
fn fills(bytes: Range<u64>) -> impl Iterator<Item = Range<u64>> {
    let is_long = bytes.end - bytes.start >= 4096;
    let split = if is_long { bytes.start.next_multiple_of(16) } else { bytes.start };
    [bytes.start..split, split..bytes.end].into_iter().filter(|part| !part.is_empty())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_driver_that_moves_long_fills_still_fills_the_right_bytes() {
        for (start, words) in (0..40).step_by(4).flat_map(|at| (1000..1050).map(move |n| (at, n))) {
            let filled = fills(start..start + 4 * words).flat_map(|Range { start, end }| {
                let moved = if end - start >= 4096 { start % 16 } else { 0 };
                start - moved..end - moved
            });
            assert!(filled.eq(start..start + 4 * words), "{words} words from {start}");
        }
    }
}
