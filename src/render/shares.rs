//! The main world's list of what is shared, and keeping that current.

use std::{any::TypeId, sync::Arc};

use bevy::{platform::collections::HashMap, prelude::*, render::storage::ShaderBuffer};

use crate::{FrameSequence, GpuFailed, Result, compute::View, ops::Upload};

/// Buffers and images are listed by their tensor's id.
#[derive(Resource, Default)]
pub(super) struct Shares {
    pub buffers: HashMap<usize, SharedBuffer>,
    pub images: HashMap<usize, SharedImage>,
    pub followed: Vec<Followed>,
}

pub(super) struct SharedBuffer {
    view: View,
    pub asset: AssetId<ShaderBuffer>,
    /// Each marks all materials of a type as changed.
    pub materials: HashMap<TypeId, fn(&mut World)>,
    /// The tensor's generation when it was last put in place.
    generation: u64,
    /// The buffer, if the render world has not had it yet.
    pub unpublished: Option<wgpu::Buffer>,
}

pub(super) struct SharedImage {
    pub view: View,
    pub asset: AssetId<Image>,
    pub unpublished: Option<wgpu::Texture>,
}

/// A tensor that an image is copied to.
pub(super) struct Followed {
    pub source: Handle<Image>,
    pub view: View,
    pub texture: wgpu::Texture,
}

impl SharedBuffer {
    pub fn new(view: View, asset: AssetId<ShaderBuffer>) -> Result<Self> {
        let mut share =
            Self { view, asset, materials: default(), generation: 0, unpublished: None };
        share.place().map(|()| share)
    }

    /// Puts the tensor in a buffer of its own length, which is what `arrayLength` gives a material.
    fn place(&mut self) -> Result<()> {
        let View { storage, stride, .. } = &self.view;
        self.generation = storage.generation();
        let memory = storage.relocate(|memory, len| {
            let shown = len.max(*stride).next_multiple_of(4);
            let fits = len > 0
                && memory.shared_as::<wgpu::Buffer>().is_some_and(|old| old.size() == shown as u64);
            let moved = (!fits).then(|| storage.device.shared_buffer(&storage.label, shown));
            // The move is one more generation.
            self.generation += u64::from(matches!(moved, Some(Ok(_))));
            moved.transpose()
        })?;
        self.unpublished = memory.shared_as().cloned();
        Ok(())
    }
}

impl Shares {
    pub fn views(&self) -> impl Iterator<Item = &View> {
        let (buffers, images) =
            (self.buffers.values().map(|s| &s.view), self.images.values().map(|s| &s.view));
        buffers.chain(images).chain(self.followed.iter().map(|followed| &followed.view))
    }
}

/// Forgets what nobody uses, and moves each resized tensor to a buffer of its new length.
pub(super) fn follow_resizes(world: &mut World) {
    world.resource_scope(|world, mut shares: Mut<Shares>| {
        let (buffers, images) =
            (world.resource::<Assets<ShaderBuffer>>(), world.resource::<Assets<Image>>());
        shares.buffers.retain(|_, share| buffers.contains(share.asset));
        shares.images.retain(|_, share| images.contains(share.asset));
        shares.followed.retain(|followed| Arc::strong_count(&followed.view.storage) > 1);
        let is_resized =
            |share: &&mut SharedBuffer| share.view.storage.generation() != share.generation;
        for share in shares.buffers.values_mut().filter(is_resized) {
            match share.place() {
                Ok(()) => share.materials.values().for_each(|mark| mark(world)),
                Err(error) => GpuFailed::raise(world, error),
            }
        }
    });
}

/// The renderer records no work of ours, so the host's writes need something to carry them.
pub(super) fn upload(mut sequence: FrameSequence, shares: Res<Shares>) {
    for view in shares.views().filter(|view| view.storage.has_pending_writes()) {
        if let Err(error) = sequence.record(Upload::of(view.clone())) {
            error_once!("{error}");
        }
    }
}
