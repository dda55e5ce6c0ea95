//! Binds a dispatch's arguments, within what WebGPU allows.

use std::sync::{Arc, atomic::Ordering};

use bevy::platform::collections::HashMap;
use smallvec::SmallVec;
use wgpu::{
    BindingResource, BindingType, BufferBindingType, FilterMode, StorageTextureAccess,
    TextureSampleType,
};
use wgpu_types::AddressMode;

use super::{
    batch::OpenBatch,
    device::PortableDevice,
    interop::Probe,
    memory::WgpuObject,
    pipeline::{PortablePipeline, Variant, refusal},
    translate::{LAUNCH_COUNTS, LAUNCH_HEADER, Slot},
};
use crate::{
    backend::api::{Backend, Memory, Objects, Region, ResultSink, Sampler, StatsGuard},
    error::Result,
    plan::{Argument, Groups, Identified},
};

pub(super) const MAX_PUSH_BYTES: u32 = 256;

/// A variant's id, and the memory id, range and sampler in each slot. Ids are never reused.
type Key = (u64, SmallVec<[([u64; 3], Option<Sampler>); 6]>);

/// The bind groups, samplers and substitute buffers that recent dispatches used. Ages are counted
/// in epochs, and each call of `submit` starts one.
#[derive(Default)]
pub(super) struct BindGroupCache {
    /// The bind groups, each with the epoch in which it was last used.
    groups: HashMap<Key, (wgpu::BindGroup, u64, StatsGuard)>,
    samplers: HashMap<Sampler, wgpu::Sampler>,
    /// For each slot, a buffer that is bound in place of a region that cannot be, with the epoch in
    /// which it was last used.
    substitutes: HashMap<usize, (Arc<Memory>, u64)>,
    epoch: u64,
}

impl BindGroupCache {
    const EPOCHS_KEPT: u64 = 32;

    /// Starts an epoch, and now and then drops what recent epochs did not use. The batch must be
    /// empty.
    pub fn next_epoch(&mut self) {
        self.epoch += 1;
        if self.epoch.is_multiple_of(Self::EPOCHS_KEPT) {
            self.groups.retain(|_, (_, used, _)| *used + Self::EPOCHS_KEPT >= self.epoch);
            self.substitutes.retain(|_, (_, used)| *used + Self::EPOCHS_KEPT >= self.epoch);
        }
    }

    fn group(
        &mut self,
        device: &PortableDevice,
        (pipeline, variant): (&PortablePipeline, &Variant),
        bound: &[Argument<Objects>],
        params: &wgpu::Buffer,
    ) -> Result<wgpu::BindGroup> {
        let place = |at: &Region| [at.memory.id(), at.bytes.start, at.len()];
        let contents =
            bound.iter().map(|it| (it.region.as_ref().map_or([0; 3], place), it.sampler));
        let key = (variant.id, contents.collect());
        if let Some((group, used, _)) = self.groups.get_mut(&key) {
            *used = self.epoch;
            return Ok(group.clone());
        }
        let refuse = |problem| refusal(&pipeline.label, problem);
        for sampler in bound.iter().filter_map(|argument| argument.sampler) {
            if !self.samplers.contains_key(&sampler) {
                let has_borders =
                    device.raw.features().contains(wgpu::Features::ADDRESS_MODE_CLAMP_TO_BORDER);
                if !has_borders && sampler.address.contains(&AddressMode::ClampToBorder) {
                    return Err(
                        Backend::Portable.lacks(&pipeline.label, "`ClampToBorder` on this device")
                    );
                }
                let made = device.catch_errors(
                    0,
                    || device.raw.create_sampler(&describe_sampler(sampler)),
                    refuse,
                )?;
                self.samplers.insert(sampler, made);
            }
        }
        let range = |buffer, offset, size| {
            BindingResource::Buffer(wgpu::BufferBinding {
                buffer,
                offset,
                size: wgpu::BufferSize::new(size),
            })
        };
        let resources = bound.iter().filter_map(|argument| match &argument.region {
            Some(region) => Some(match region.memory.object() {
                WgpuObject::Buffer(buffer) => range(buffer, region.bytes.start, region.len()),
                WgpuObject::Texture { view, .. } => BindingResource::TextureView(view),
            }),
            None => {
                argument.sampler.map(|sampler| BindingResource::Sampler(&self.samplers[&sampler]))
            }
        });
        let resources =
            resources.chain(pipeline.params.iter().map(|&(_, size)| range(params, 0, size)));
        let probe = pipeline.probe.iter().map(|it| it.memory.wgpu_buffer().as_entire_binding());
        let entries: Vec<_> = (0..)
            .zip(resources.chain(probe))
            .map(|(binding, resource)| wgpu::BindGroupEntry { binding, resource })
            .collect();
        let descriptor = wgpu::BindGroupDescriptor {
            label: Some(&pipeline.label),
            layout: &variant.layout,
            entries: &entries,
        };
        let group = device.catch_errors(0, || device.raw.create_bind_group(&descriptor), refuse)?;
        self.groups.insert(key, (group.clone(), self.epoch, device.counters.count(0, 1)));
        Ok(group)
    }
}

fn describe_sampler(Sampler { filter, address }: Sampler) -> wgpu::SamplerDescriptor<'static> {
    let has_border = address.contains(&AddressMode::ClampToBorder);
    wgpu::SamplerDescriptor {
        address_mode_u: address[0],
        address_mode_v: address[1],
        address_mode_w: address[2],
        mag_filter: filter,
        min_filter: filter,
        border_color: has_border.then_some(wgpu::SamplerBorderColor::TransparentBlack),
        ..Default::default()
    }
}

impl Slot {
    fn writes(&self) -> bool {
        match self.ty {
            BindingType::Buffer { ty, .. } => ty == BufferBindingType::Storage { read_only: false },
            BindingType::StorageTexture { access, .. } => access != StorageTextureAccess::ReadOnly,
            _ => false,
        }
    }

    /// The elements of its runtime array that lie in `region`, or an image's layers.
    fn len(&self, region: Option<&Region>) -> u32 {
        if let Some(shape) = region.and_then(|region| region.memory.shape) {
            return shape.size[2];
        }
        let array = self.array.zip(region);
        array.map_or(0, |((offset, stride), region)| {
            (region.len().saturating_sub(offset) / stride) as u32
        })
    }

    /// Whether it is a bare array with no elements, of which the shader can reach nothing.
    fn is_empty(&self, region: &Region) -> bool {
        self.array.is_some_and(|(offset, stride)| offset == 0 && region.len() < stride)
    }

    /// Whether the argument fits a layout that declares this slot as filtering. All but float
    /// images and samplers do.
    fn filters(&self, argument: &Argument<Objects>) -> bool {
        match (self.ty, argument.region.as_ref().map(|region| region.memory.object())) {
            (BindingType::Sampler(_), _) => {
                argument.sampler.is_some_and(|it| it.filter == FilterMode::Linear)
            }
            (
                BindingType::Texture { sample_type: TextureSampleType::Float { .. }, .. },
                Some(WgpuObject::Texture { is_filterable, .. }),
            ) => *is_filterable,
            _ => true,
        }
    }
}

impl OpenBatch {
    pub fn dispatch(
        &mut self,
        pipeline: &PortablePipeline,
        arguments: &[Argument<Objects>],
        push: &[u8],
        groups: &Groups<Objects>,
    ) -> Result<()> {
        if let Some(probe) = &pipeline.probe {
            let one = Groups::Direct([1; 3]);
            self.probe(probe, |batch| batch.dispatch(pipeline, arguments, push, &one))?;
        }
        let given = |slot: &Slot| &arguments[slot.argument];
        let slots = pipeline.slots.iter().enumerate();
        let unfiltered =
            slots.clone().filter(|(_, slot)| !slot.filters(given(slot))).map(|(index, _)| index);
        let variant = pipeline.variant(&self.device, unfiltered.collect())?;
        let (mut bound, mut copies_back) = (SmallVec::<[_; 6]>::new(), Vec::new());
        for (index, slot) in slots {
            let region = given(slot).region.as_ref();
            let region = region.map(|region| {
                self.bindable_region(pipeline, index, region, arguments, &mut copies_back)
            });
            bound.push(Argument { region: region.transpose()?, ..*given(slot) });
        }
        let group = self.bindings.group(
            &self.device,
            (pipeline, &variant),
            &bound,
            self.params.buffer(),
        )?;

        let mut launch = SmallVec::<[u32; 16]>::from_slice(&[0; LAUNCH_HEADER]);
        launch.extend(pipeline.slots.iter().map(|slot| slot.len(given(slot).region.as_ref())));
        if let Groups::Part { first, .. } = groups {
            launch[..3].copy_from_slice(first);
        }
        if let Groups::Direct(counts) | Groups::Part { counts, .. } = groups {
            launch[LAUNCH_COUNTS..][..3].copy_from_slice(counts);
        }
        let offsets = self.stage_params([bytemuck::cast_slice(&launch), push], &pipeline.params);
        if let (Groups::Indirect(counts), true) = (groups, pipeline.reads_group_count) {
            self.copy_counts(counts, offsets[0]);
        }
        let pass = self.pass(&variant);
        pass.set_bind_group(0, &group, &offsets[..pipeline.params.len()]);
        match groups {
            &Groups::Direct([x, y, z]) | &Groups::Part { counts: [x, y, z], .. } => {
                pass.dispatch_workgroups(x, y, z)
            }
            Groups::Indirect(at) => {
                pass.dispatch_workgroups_indirect(at.memory.wgpu_buffer(), at.bytes.start)
            }
        }
        copies_back.iter().try_for_each(|(from, to)| self.copy(from, to))
    }

    /// The region to bind in a slot for `region`. It is a copy if the region is too short, or if it
    /// is only read and another slot writes the same buffer. A copy that is written joins
    /// `copies_back`.
    fn bindable_region(
        &mut self,
        pipeline: &PortablePipeline,
        index: usize,
        region: &Region,
        arguments: &[Argument<Objects>],
        copies_back: &mut Vec<(Region, Region)>,
    ) -> Result<Region> {
        let slot = &pipeline.slots[index];
        let others =
            pipeline.slots.iter().enumerate().filter(|&(other, it)| other != index && it.writes());
        let mut aliases = others.filter_map(|(_, other)| {
            let theirs = arguments[other.argument].region.as_ref()?;
            (theirs.memory.id() == region.memory.id() && !other.is_empty(theirs)).then_some(theirs)
        });
        let refuse = |feature| Err(Backend::Portable.lacks(&pipeline.label, feature));
        if region.memory.is_image() {
            return if aliases.next().is_some() {
                refuse("an image that is bound twice and written")
            } else {
                Ok(region.clone())
            };
        }
        let (start, words) = (region.bytes.start, region.len().next_multiple_of(4));
        let (size, is_empty) = (words.max(slot.min_size), slot.is_empty(region));
        let is_aliased = if slot.writes() {
            let overlaps =
                |theirs: &Region| theirs.bytes.start < start + size && start < theirs.bytes.end;
            if self.device.is_browser_strict && !is_empty && aliases.any(overlaps) {
                return refuse("two bindings that write the same bytes, in a browser");
            }
            false
        } else {
            aliases.next().is_some()
        };
        if !is_empty && !is_aliased && start + size <= region.memory.size() as u64 {
            return Ok(Region { memory: region.memory.clone(), bytes: start..start + size });
        }

        let known = self
            .bindings
            .substitutes
            .get(&index)
            .filter(|(memory, _)| memory.size() as u64 >= size);
        let memory = match known {
            Some((memory, _)) => memory.clone(),
            None => {
                let usage = wgpu::BufferUsages::STORAGE | wgpu::BufferUsages::UNIFORM;
                self.device.make_buffer("stand-in", size, usage, false)?
            }
        };
        // The open batch may have used the one that this replaces.
        let old = self.bindings.substitutes.insert(index, (memory.clone(), self.bindings.epoch));
        self.held.extend(old.map(|(old, _)| old).filter(|old| old.id() != memory.id()));
        if !is_empty {
            let original = Region { memory: region.memory.clone(), bytes: start..start + words };
            let copy = Region { memory: memory.clone(), bytes: 0..words };
            self.copy(&original, &copy)?;
            copies_back.extend(slot.writes().then_some((copy, original)));
        }
        Ok(Region { memory, bytes: 0..size })
    }

    /// Copies an indirect dispatch's counts to its launch buffer, which is at offset `launch` in
    /// `params`.
    ///
    /// Shaders read them there on every API. DirectX has no such built-in, and wgpu supplies it
    /// only with a flag on the instance. We cannot see that flag on the renderer's instance, and
    /// Bevy may clear it.
    fn copy_counts(&mut self, counts: &Region, launch: u32) {
        let (from, to) = (counts.memory.wgpu_buffer(), self.params.buffer().clone());
        let offset = u64::from(launch) + 4 * LAUNCH_COUNTS as u64;
        self.encoder().copy_buffer_to_buffer(from, counts.bytes.start, &to, offset, 12);
    }

    /// Makes the current run fail if the probe's pipeline does not run. The first time, it calls
    /// `dispatch_one` to dispatch one workgroup.
    pub fn probe(
        &mut self,
        probe: &Arc<Probe>,
        dispatch_one: impl FnOnce(&mut Self) -> Result<()>,
    ) -> Result<()> {
        if probe.is_answered() {
            return probe.check();
        }
        if !probe.is_submitted.swap(true, Ordering::Relaxed) {
            let (whole, sink) =
                (Region::new(&probe.memory, Probe::WHOLE), probe.clone() as Arc<dyn ResultSink>);
            self.fill(&whole, 1);
            let sent = dispatch_one(self)
                .and_then(|()| self.download(&Region::new(&probe.memory, Probe::ANSWER), &sink, 0));
            self.fill(&whole, 0);
            probe.is_submitted.store(sent.is_ok(), Ordering::Relaxed);
            sent?;
        }
        if !self.probes.iter().any(|known| Arc::ptr_eq(known, probe)) {
            self.probes.push(probe.clone());
        }
        Ok(())
    }
}
