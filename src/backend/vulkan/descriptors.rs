//! Descriptor sets, which are written once, cached by their contents, and recycled when unused.

use std::sync::Arc;

use ash::vk;
use bevy::platform::collections::HashMap;
use smallvec::SmallVec;

use super::{
    context::{Context, OrError, Owned},
    formats,
};
use crate::{
    backend::api::{Objects, Sampler, next_id},
    error::Result,
    plan::{Argument, Identified},
    platform::sync::Mutex,
};

/// The binding numbers and types of one set.
type Slots = Vec<(u32, vk::DescriptorType)>;

/// A device's set layouts. There are few, so they are kept, and their pools with them.
#[derive(Default)]
pub(super) struct SetLayoutCache(Mutex<HashMap<Slots, Arc<SetLayout>>>);

impl SetLayoutCache {
    pub fn get(&self, context: &Arc<Context>, slots: Slots) -> Result<Arc<SetLayout>> {
        let mut layouts = self.0.lock();
        if let Some(layout) = layouts.get(&slots) {
            return Ok(layout.clone());
        }
        let bindings: Vec<_> = (slots.iter())
            .map(|&(binding, kind)| {
                vk::DescriptorSetLayoutBinding::default()
                    .binding(binding)
                    .descriptor_type(kind)
                    .descriptor_count(1)
                    .stage_flags(vk::ShaderStageFlags::COMPUTE)
            })
            .collect();
        let info = vk::DescriptorSetLayoutCreateInfo::default().bindings(&bindings);
        // SAFETY: reflection gives each binding number once.
        let handle = unsafe { context.raw.create_descriptor_set_layout(&info, None) };
        let layout = Arc::new(SetLayout {
            id: next_id(),
            handle: context.take_ownership("vkCreateDescriptorSetLayout", handle)?,
            slots: slots.clone(),
            pools: Mutex::default(),
        });
        layouts.insert(slots, layout.clone());
        Ok(layout)
    }
}

pub(super) struct SetLayout {
    id: u64,
    pub slots: Slots,
    pools: Mutex<SetPools>,
    pub handle: Owned<vk::DescriptorSetLayout>,
}

/// The descriptor pools of one layout, and the sets in them that are not in use.
#[derive(Default)]
struct SetPools {
    pools: Vec<Owned<vk::DescriptorPool>>,
    free: Vec<vk::DescriptorSet>,
}

impl SetLayout {
    fn take(self: &Arc<Self>) -> Result<DescriptorSet> {
        let mut sets = self.pools.lock();
        loop {
            if let Some(handle) = sets.free.pop() {
                return Ok(DescriptorSet { handle, layout: self.clone() });
            }
            let (context, count) = (&self.handle.context, 32 << sets.pools.len().min(5));
            let sizes: Vec<_> = (self.slots.iter())
                .map(|&(_, ty)| vk::DescriptorPoolSize { ty, descriptor_count: count })
                .collect();
            let info = vk::DescriptorPoolCreateInfo::default().max_sets(count).pool_sizes(&sizes);
            // SAFETY: no count is zero.
            let pool = unsafe { context.raw.create_descriptor_pool(&info, None) };
            let pool = context.take_ownership("vkCreateDescriptorPool", pool)?;
            let layouts = vec![*self.handle; count as usize];
            let info = vk::DescriptorSetAllocateInfo::default()
                .descriptor_pool(*pool)
                .set_layouts(&layouts);
            // SAFETY: the pool is new, and sized for exactly these sets.
            let allocated = unsafe { context.raw.allocate_descriptor_sets(&info) };
            sets.free = allocated.or_error("vkAllocateDescriptorSets")?;
            sets.pools.push(pool);
        }
    }
}

/// A written set, which goes back to its layout's free list on drop.
pub(super) struct DescriptorSet {
    pub handle: vk::DescriptorSet,
    layout: Arc<SetLayout>,
}

impl Drop for DescriptorSet {
    fn drop(&mut self) {
        self.layout.pools.lock().free.push(self.handle);
    }
}

/// A layout's id, and the memory id, range and sampler in each binding. Ids are never reused, so a
/// set that names freed memory is never found again.
type Key = (u64, SmallVec<[([u64; 3], Option<Sampler>); 6]>);

/// One queue's recently used sets. Ages are counted in epochs, and one starts whenever a run is
/// added to a batch, or a list is recorded for replay.
#[derive(Default)]
pub(super) struct SetCache {
    /// The sets, each with the epoch in which it was last used.
    sets: HashMap<Key, (Arc<DescriptorSet>, u64)>,
    samplers: HashMap<Sampler, Owned<vk::Sampler>>,
    epoch: u64,
}

impl SetCache {
    const EPOCHS_KEPT: u64 = 32;

    /// Starts an epoch, and now and then recycles the sets that recent epochs did not use.
    pub fn next_epoch(&mut self) {
        self.epoch += 1;
        if self.epoch.is_multiple_of(Self::EPOCHS_KEPT) {
            self.sets.retain(|_, (_, used)| *used + Self::EPOCHS_KEPT >= self.epoch);
        }
    }

    /// A set that binds `arguments`. It is added to `held` the first time in each epoch.
    pub fn get(
        &mut self,
        layout: &Arc<SetLayout>,
        arguments: &[Argument<Objects>],
        held: &mut Vec<Arc<DescriptorSet>>,
    ) -> Result<vk::DescriptorSet> {
        let contents = arguments.iter().map(|argument| {
            let region = argument.region.as_ref();
            (region.map_or([0; 3], |r| [r.memory.id(), r.bytes.start, r.len()]), argument.sampler)
        });
        let key = (layout.id, contents.collect());
        if let Some((set, used)) = self.sets.get_mut(&key) {
            if std::mem::replace(used, self.epoch) != self.epoch {
                held.push(set.clone());
            }
            return Ok(set.handle);
        }
        let set = Arc::new(layout.take()?);
        for (&slot, argument) in layout.slots.iter().zip(arguments) {
            self.write(&layout.handle.context, set.handle, slot, argument)?;
        }
        let handle = set.handle;
        held.push(set.clone());
        self.sets.insert(key, (set, self.epoch));
        Ok(handle)
    }

    fn write(
        &mut self,
        context: &Arc<Context>,
        set: vk::DescriptorSet,
        (binding, kind): (u32, vk::DescriptorType),
        argument: &Argument<Objects>,
    ) -> Result<()> {
        let mut buffer = [vk::DescriptorBufferInfo::default()];
        let mut image = [vk::DescriptorImageInfo::default().image_layout(vk::ImageLayout::GENERAL)];
        if let Some(region) = &argument.region {
            let (offset, range) = (region.bytes.start, region.len());
            buffer[0] = vk::DescriptorBufferInfo { buffer: region.memory.buffer(), offset, range };
            image[0].image_view = region.memory.image().1;
        }
        if let Some(sampler) = argument.sampler {
            if !self.samplers.contains_key(&sampler) {
                // SAFETY: the settings need no feature.
                let made = unsafe { context.raw.create_sampler(&formats::sampler(sampler), None) };
                self.samplers.insert(sampler, context.take_ownership("vkCreateSampler", made)?);
            }
            image[0].sampler = *self.samplers[&sampler];
        }
        let write = vk::WriteDescriptorSet::default()
            .dst_set(set)
            .dst_binding(binding)
            .descriptor_type(kind);
        let write = match kind {
            vk::DescriptorType::STORAGE_BUFFER | vk::DescriptorType::UNIFORM_BUFFER => {
                write.buffer_info(&buffer)
            }
            _ => write.image_info(&image),
        };
        // SAFETY: a set from the free list is in no batch, and the recorder has checked the
        // argument's kind, range and alignment.
        unsafe { context.raw.update_descriptor_sets(&[write], &[]) };
        Ok(())
    }
}
