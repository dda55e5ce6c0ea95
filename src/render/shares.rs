//! The main world's list of what is shared, and keeping that current.

use std::{any::TypeId, sync::Arc};

use bevy::{platform::collections::HashMap, prelude::*, render::storage::ShaderBuffer};

use crate::{
    compute::{ImageView, Manager, View, ops::Upload},
    ecs::{FrameSequence, GpuFailed},
    error::{Error, Result},
};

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
    generation: Option<u64>,
    /// The buffer, if the render world has not had it yet.
    pub unpublished: Option<wgpu::Buffer>,
}

pub(super) struct SharedImage {
    pub place: ImagePlace,
    pub asset: AssetId<Image>,
    pub unpublished: Option<wgpu::Texture>,
}

/// A tensor that an image is copied to.
pub(super) struct Followed {
    pub source: Handle<Image>,
    pub place: ImagePlace,
    pub texture: Option<wgpu::Texture>,
}

/// An image tensor that belongs in a texture.
pub(super) struct ImagePlace {
    image: ImageView,
    /// As for a buffer.
    generation: Option<u64>,
}

/// With the device lost there is nothing to share, and it is done once there is a new one.
fn unless_lost<T>(outcome: Result<Option<T>>) -> Result<Option<T>> {
    outcome.or_else(|error| if matches!(error, Error::DeviceLost) { Ok(None) } else { Err(error) })
}

impl ImagePlace {
    pub fn new(image: &ImageView) -> Self {
        Self { image: image.clone(), generation: None }
    }

    /// Puts the tensor in a texture, and returns that, unless it is known to be in one.
    pub fn renew(&mut self) -> Result<Option<wgpu::Texture>> {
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
        share.place().map(|()| share)
    }

    /// Puts the tensor in a buffer of its own length, which is what `arrayLength` gives a material.
    fn place(&mut self) -> Result<()> {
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

impl Shares {
    pub fn views(&self) -> impl Iterator<Item = &View> {
        let places = (self.images.values().map(|share| &share.place))
            .chain(self.followed.iter().map(|followed| &followed.place));
        self.buffers.values().map(|share| &share.view).chain(places.map(|place| &place.image.view))
    }
}

/// Forgets what nobody uses, and shares again each tensor that was resized or is on a new device.
pub(super) fn follow_moves(world: &mut World) {
    world.resource_scope(|world, mut shares: Mut<Shares>| {
        let (buffers, images) =
            (world.resource::<Assets<ShaderBuffer>>(), world.resource::<Assets<Image>>());
        shares.buffers.retain(|_, share| buffers.contains(share.asset));
        shares.images.retain(|_, share| images.contains(share.asset));
        shares
            .followed
            .retain(|followed| Arc::strong_count(&followed.place.image.view.storage) > 1);
        if world.get_resource::<Manager>().is_none_or(Manager::is_lost) {
            return;
        }
        let mut errors = Vec::new();
        let has_moved =
            |share: &&mut SharedBuffer| Some(share.view.storage.generation()) != share.generation;
        for share in shares.buffers.values_mut().filter(has_moved) {
            match share.place() {
                Ok(()) => share.materials.values().for_each(|mark| mark(world)),
                Err(error) => errors.push(error),
            }
        }
        let mut renew = |place: &mut ImagePlace, texture: &mut Option<_>| {
            let outcome = place.renew().map_err(|error| errors.push(error));
            let has_changed = !matches!(outcome, Ok(None));
            if has_changed {
                *texture = outcome.ok().flatten();
            }
            has_changed
        };
        for SharedImage { place, asset, unpublished } in shares.images.values_mut() {
            if renew(place, unpublished)
                && let Some(texture) = unpublished
                && let Some(mut image) = world.resource_mut::<Assets<Image>>().get_mut(*asset)
            {
                image.texture_descriptor.usage = texture.usage();
            }
        }
        shares.followed.iter_mut().for_each(|it| _ = renew(&mut it.place, &mut it.texture));
        errors.into_iter().for_each(|error| GpuFailed::raise(world, error));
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
