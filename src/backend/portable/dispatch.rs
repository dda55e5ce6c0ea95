//! Binds a dispatch's arguments, within what WebGPU allows.

use std::sync::Arc;

use bevy::platform::collections::HashMap;
use smallvec::SmallVec;
use wgpu::{
    BindingResource, BindingType, BufferBindingType, FilterMode, StorageTextureAccess,
    TextureSampleType,
};
use wgpu_types::AddressMode;

use super::{
    Device,
    batch::Batch,
    memory::Object,
    pipeline::{Pipeline, Variant, refusal},
    translate::{LAUNCH_COUNTS, LAUNCH_HEADER, Slot},
};
use crate::{
    backend::{Backend, Memory, Objects, Region, Sampler, api::Counted},
    error::Result,
    plan::{Argument, Groups, Identified},
};

pub(super) const MAX_PUSH_BYTES: u32 = 256;

/// A variant's id, and the memory id, range and sampler in each slot. Ids are never reused.
type Key = (u64, SmallVec<[([u64; 3], Option<Sampler>); 6]>);

/// What dispatches reuse.
#[derive(Default)]
pub(super) struct Bindings {
    /// Each with the round in which it was last used.
    groups: HashMap<Key, (wgpu::BindGroup, u64, Counted)>,
    samplers: HashMap<Sampler, wgpu::Sampler>,
    /// Buffers that are bound in place of those that cannot be, by slot, each with its last round.
    stand_ins: HashMap<usize, (Arc<Memory>, u64)>,
    round: u64,
}

impl Bindings {
    const ROUNDS_KEPT: u64 = 32;

    /// Starts a round, and now and then drops what recent rounds did not use. No batch may be open.
    pub fn next_round(&mut self) {
        self.round += 1;
        if self.round.is_multiple_of(Self::ROUNDS_KEPT) {
            self.groups.retain(|_, (_, used, _)| *used + Self::ROUNDS_KEPT >= self.round);
            self.stand_ins.retain(|_, (_, used)| *used + Self::ROUNDS_KEPT >= self.round);
        }
    }

    fn group(
        &mut self,
        device: &Device,
        (pipeline, variant): (&Pipeline, &Variant),
        bound: &[Argument<Objects>],
        extras: &wgpu::Buffer,
    ) -> Result<wgpu::BindGroup> {
        let place = |at: &Region| [at.memory.id(), at.bytes.start, at.len()];
        let contents =
            bound.iter().map(|it| (it.region.as_ref().map_or([0; 3], place), it.sampler));
        let key = (variant.id, contents.collect());
        if let Some((group, used, _)) = self.groups.get_mut(&key) {
            *used = self.round;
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
                let made = device.attempt(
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
                Object::Buffer(buffer) => range(buffer, region.bytes.start, region.len()),
                Object::Texture { view, .. } => BindingResource::TextureView(view),
            }),
            None => {
                argument.sampler.map(|sampler| BindingResource::Sampler(&self.samplers[&sampler]))
            }
        });
        let resources =
            resources.chain(pipeline.extras.iter().map(|&(_, size)| range(extras, 0, size)));
        let probe = pipeline.probe.iter().map(|it| it.memory.wgpu_buffer().as_entire_binding());
        let entries: Vec<_> = (0..)
            .zip(resources.chain(probe))
            .map(|(binding, resource)| wgpu::BindGroupEntry { binding, resource })
            .collect();
        let wish = wgpu::BindGroupDescriptor {
            label: Some(&pipeline.label),
            layout: &variant.layout,
            entries: &entries,
        };
        let group = device.attempt(0, || device.raw.create_bind_group(&wish), refuse)?;
        self.groups.insert(key, (group.clone(), self.round, device.counters.count(0, 1)));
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

    fn blends(&self, argument: &Argument<Objects>) -> bool {
        match (self.ty, argument.region.as_ref().map(|region| region.memory.object())) {
            (BindingType::Sampler(_), _) => {
                argument.sampler.is_some_and(|it| it.filter == FilterMode::Linear)
            }
            (
                BindingType::Texture { sample_type: TextureSampleType::Float { .. }, .. },
                Some(Object::Texture { can_blend, .. }),
            ) => *can_blend,
            _ => true,
        }
    }
}

impl Batch {
    pub fn dispatch(
        &mut self,
        pipeline: &Pipeline,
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
        let unblended =
            slots.clone().filter(|(_, slot)| !slot.blends(given(slot))).map(|(index, _)| index);
        let variant = pipeline.variant(&self.device, unblended.collect())?;
        let (mut bound, mut copies_back) = (SmallVec::<[_; 6]>::new(), Vec::new());
        for (index, slot) in slots {
            let region = given(slot).region.as_ref();
            let region = region
                .map(|region| self.place(pipeline, index, region, arguments, &mut copies_back));
            bound.push(Argument { region: region.transpose()?, ..*given(slot) });
        }
        let group = self.bindings.group(
            &self.device,
            (pipeline, &variant),
            &bound,
            self.extras.buffer(),
        )?;

        let mut launch = SmallVec::<[u32; 16]>::from_slice(&[0; LAUNCH_HEADER]);
        launch.extend(pipeline.slots.iter().map(|slot| slot.len(given(slot).region.as_ref())));
        if let Groups::Part { first, .. } = groups {
            launch[..3].copy_from_slice(first);
        }
        if let Groups::Direct(counts) | Groups::Part { counts, .. } = groups {
            launch[LAUNCH_COUNTS..][..3].copy_from_slice(counts);
        }
        let offsets = self.add_extras([bytemuck::cast_slice(&launch), push], &pipeline.extras);
        if let (Groups::Indirect(counts), true) = (groups, pipeline.reads_group_count) {
            self.copy_counts(counts, offsets[0]);
        }
        let pass = self.pass(&variant);
        pass.set_bind_group(0, &group, &offsets[..pipeline.extras.len()]);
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

    /// What to bind in a slot for `region`. That is a copy where the region is too short, or is only
    /// read from a buffer that another slot writes.
    fn place(
        &mut self,
        pipeline: &Pipeline,
        index: usize,
        region: &Region,
        arguments: &[Argument<Objects>],
        copies_back: &mut Vec<(Region, Region)>,
    ) -> Result<Region> {
        let slot = &pipeline.slots[index];
        let others =
            pipeline.slots.iter().enumerate().filter(|&(other, it)| other != index && it.writes());
        let mut rivals = others.filter_map(|(_, other)| {
            let theirs = arguments[other.argument].region.as_ref()?;
            (theirs.memory.id() == region.memory.id() && !other.is_empty(theirs)).then_some(theirs)
        });
        let refuse = |feature| Err(Backend::Portable.lacks(&pipeline.label, feature));
        if region.memory.is_image() {
            return if rivals.next().is_some() {
                refuse("an image that is bound twice and written")
            } else {
                Ok(region.clone())
            };
        }
        let (start, words) = (region.bytes.start, region.len().next_multiple_of(4));
        let (size, is_empty) = (words.max(slot.least), slot.is_empty(region));
        let is_contested = if slot.writes() {
            let overlaps =
                |theirs: &Region| theirs.bytes.start < start + size && start < theirs.bytes.end;
            if self.device.is_strict && !is_empty && rivals.any(overlaps) {
                return refuse("two bindings that write the same bytes, in a browser");
            }
            false
        } else {
            rivals.next().is_some()
        };
        if !is_empty && !is_contested && start + size <= region.memory.size() as u64 {
            return Ok(Region { memory: region.memory.clone(), bytes: start..start + size });
        }

        let known =
            self.bindings.stand_ins.get(&index).filter(|(memory, _)| memory.size() as u64 >= size);
        let memory = match known {
            Some((memory, _)) => memory.clone(),
            None => {
                let usage = wgpu::BufferUsages::STORAGE | wgpu::BufferUsages::UNIFORM;
                self.device.make_buffer("stand-in", size, usage, false)?
            }
        };
        // The open batch may have used the one that this replaces.
        let old = self.bindings.stand_ins.insert(index, (memory.clone(), self.bindings.round));
        self.held.extend(old.map(|(old, _)| old).filter(|old| old.id() != memory.id()));
        if !is_empty {
            let original = Region { memory: region.memory.clone(), bytes: start..start + words };
            let copy = Region { memory: memory.clone(), bytes: 0..words };
            self.copy(&original, &copy)?;
            copies_back.extend(slot.writes().then_some((copy, original)));
        }
        Ok(Region { memory, bytes: 0..size })
    }
}
