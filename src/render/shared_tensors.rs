//! The main world's list of the tensors that the renderer shares, and the systems that keep it
//! current.

use std::{any::TypeId, sync::Arc};

use bevy::{platform::collections::HashMap, prelude::*, render::storage::ShaderBuffer};

use crate::{
    compute::{ImageView, Manager, View, ops::Upload},
    ecs::{FrameSequence, GpuFailed},
    error::{Error, Result},
};

/// Buffers and images are listed by their tensor's id.
#[derive(Resource, Default)]
pub(super) struct SharedTensors {
    pub buffers: HashMap<usize, SharedBuffer>,
    pub images: HashMap<usize, SharedImage>,
    pub followed: Vec<FollowedImage>,
}

pub(super) struct SharedBuffer {
    view: View,
    pub asset: AssetId<ShaderBuffer>,
    /// For each type of material that binds it, the function that marks all of that type as
    /// changed.
    pub materials: HashMap<TypeId, fn(&mut World)>,
    /// The tensor's generation when it was last moved to shared memory.
    generation: Option<u64>,
    /// The buffer, if the render world has not had it yet.
    pub unpublished: Option<wgpu::Buffer>,
}

pub(super) struct SharedImage {
    pub backing: TextureBacking,
    pub asset: AssetId<Image>,
    pub unpublished: Option<wgpu::Texture>,
}

/// A tensor that an image is copied to.
pub(super) struct FollowedImage {
    pub source: Handle<Image>,
    pub backing: TextureBacking,
    pub texture: Option<wgpu::Texture>,
}

/// Keeps an image tensor in a texture of wgpu's, also after a recovery.
pub(super) struct TextureBacking {
    image: ImageView,
    /// The tensor's generation when it was last moved to shared memory.
    generation: Option<u64>,
}

/// Turns a lost device into `None`. The tensor is shared once there is a new device.
fn unless_lost<T>(outcome: Result<Option<T>>) -> Result<Option<T>> {
    outcome.or_else(|error| if matches!(error, Error::DeviceLost) { Ok(None) } else { Err(error) })
}

impl TextureBacking {
    pub fn new(image: &ImageView) -> Self {
        Self { image: image.clone(), generation: None }
    }

    /// Puts the tensor in a texture, and returns that, unless it is known to be in one.
    pub fn ensure_shared(&mut self) -> Result<Option<wgpu::Texture>> {
        let ImageView { view: View { storage, .. }, shape, .. } = &self.image;
        if self.generation == Some(storage.generation()) {
            return Ok(None);
        }
        let memory = storage.relocate(|device, memory, _| {
            (!memory.is_shared()).then(|| device.shared_image(&storage.label, *shape)).transpose()
        });
        self.generation = Some(storage.generation());
        unless_lost(memory.map(|memory| memory.shared_as().cloned()))
    }
}

impl SharedBuffer {
    pub fn new(view: View, asset: AssetId<ShaderBuffer>) -> Result<Self> {
        let mut share =
            Self { view, asset, materials: default(), generation: None, unpublished: None };
        share.ensure_shared().map(|()| share)
    }

    /// Puts the tensor in a buffer of its own length, which is what `arrayLength` gives a material.
    fn ensure_shared(&mut self) -> Result<()> {
        let View { storage, stride, .. } = &self.view;
        (self.generation, self.unpublished) = (Some(storage.generation()), None);
        let memory = storage.relocate(|device, memory, len| {
            let shown = len.max(*stride).next_multiple_of(4);
            let fits = len > 0
                && memory.shared_as::<wgpu::Buffer>().is_some_and(|old| old.size() == shown as u64);
            let moved = (!fits).then(|| device.shared_buffer(&storage.label, shown));
            // The move is one more generation.
            self.generation = Some(storage.generation() + u64::from(matches!(moved, Some(Ok(_)))));
            moved.transpose()
        });
        self.unpublished = unless_lost(memory.map(|memory| memory.shared_as().cloned()))?;
        Ok(())
    }
}

impl SharedTensors {
    pub fn views(&self) -> impl Iterator<Item = &View> {
        let backings = (self.images.values().map(|share| &share.backing))
            .chain(self.followed.iter().map(|followed| &followed.backing));
        self.buffers
            .values()
            .map(|share| &share.view)
            .chain(backings.map(|backing| &backing.image.view))
    }
}

/// Forgets what nobody uses, and shares again each tensor that was resized or is on a new device.
pub(super) fn reshare_moved(world: &mut World) {
    world.resource_scope(|world, mut shared: Mut<SharedTensors>| {
        let (buffers, images) =
            (world.resource::<Assets<ShaderBuffer>>(), world.resource::<Assets<Image>>());
        shared.buffers.retain(|_, share| buffers.contains(share.asset));
        shared.images.retain(|_, share| images.contains(share.asset));
        shared
            .followed
            .retain(|followed| Arc::strong_count(&followed.backing.image.view.storage) > 1);
        if world.get_resource::<Manager>().is_none_or(Manager::is_lost) {
            return;
        }
        let mut errors = Vec::new();
        let has_moved =
            |share: &&mut SharedBuffer| Some(share.view.storage.generation()) != share.generation;
        for share in shared.buffers.values_mut().filter(has_moved) {
            match share.ensure_shared() {
                Ok(()) => share.materials.values().for_each(|mark| mark(world)),
                Err(error) => errors.push(error),
            }
        }
        let mut ensure_shared = |backing: &mut TextureBacking, texture: &mut Option<_>| {
            let outcome = backing.ensure_shared().map_err(|error| errors.push(error));
            let has_changed = !matches!(outcome, Ok(None));
            if has_changed {
                *texture = outcome.ok().flatten();
            }
            has_changed
        };
        for SharedImage { backing, asset, unpublished } in shared.images.values_mut() {
            if ensure_shared(backing, unpublished)
                && let Some(texture) = unpublished
                && let Some(mut image) = world.resource_mut::<Assets<Image>>().get_mut(*asset)
            {
                image.texture_descriptor.usage = texture.usage();
            }
        }
        shared
            .followed
            .iter_mut()
            .for_each(|it| _ = ensure_shared(&mut it.backing, &mut it.texture));
        errors.into_iter().for_each(|error| GpuFailed::raise(world, error));
    });
}

/// Uploads the host's pending writes to shared tensors. Otherwise they would wait for a command
/// that uses the tensor, and the renderer records none of ours.
pub(super) fn upload(mut sequence: FrameSequence, shared: Res<SharedTensors>) {
    for view in shared.views().filter(|view| view.storage.has_pending_writes()) {
        if let Err(error) = sequence.record(Upload::of(view.clone())) {
            error_once!("{error}");
        }
    }
}
