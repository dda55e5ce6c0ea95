//! The render world's systems, which order our work against its frames and give it shared memory.

use bevy::{
    image::ImageSampler,
    platform::collections::HashSet,
    prelude::*,
    render::{
        Extract, MainWorld,
        render_asset::RenderAssets,
        render_resource::DefaultImageSampler,
        renderer::{RenderDevice, RenderQueue},
        storage::{GpuShaderBuffer, ShaderBuffer},
        texture::GpuImage,
    },
};
use wgpu::TextureUsages;

use super::shared_tensors::SharedTensors;
use crate::compute::Manager;

/// What the render world knows of the main world's frame.
#[derive(Resource, Default)]
pub(super) struct Extracted {
    /// The manager, unless its device is lost.
    pub gpu: Option<Manager>,
    recoveries: u64,
    is_sharing: bool,
    followed: Vec<(AssetId<Image>, wgpu::Texture)>,
}

/// Releases this frame's work on shared memory. During extraction the previous frame's rendering
/// has been submitted, and this frame's has not begun, so the work falls between the two.
pub(super) fn release_work(
    gpu: Extract<Option<Res<Manager>>>,
    shared: Extract<Res<SharedTensors>>,
    mut extracted: ResMut<Extracted>,
) {
    gpu.as_ref().inspect(|gpu| gpu.scheduler().release_all());
    // What was shared on a lost device means nothing to the renderer's next.
    let gpu = gpu.as_deref().filter(|gpu| !gpu.is_lost());
    extracted.recoveries = gpu.map_or(0, |gpu| gpu.stats().recoveries);
    (extracted.gpu, extracted.is_sharing) = (gpu.cloned(), shared.views().next().is_some());
    extracted.followed = (shared.followed.iter().filter(|_| gpu.is_some()))
        .filter_map(|f| Some((f.source.id(), f.texture.clone()?)))
        .collect();
}

/// Waits until the released work is on the queue. It is exclusive, so that it holds no thread of the
/// task pool meanwhile.
pub(super) fn submit_work(world: &mut World) {
    if let Extracted { gpu: Some(gpu), is_sharing: true, .. } = world.resource() {
        gpu.scheduler().submit_for_renderer();
    }
}

/// Puts new buffers and textures where materials look for them.
pub(super) fn publish(
    mut main: ResMut<MainWorld>,
    mut buffers: ResMut<RenderAssets<GpuShaderBuffer>>,
    mut images: ResMut<RenderAssets<GpuImage>>,
    device: Res<RenderDevice>,
    default_sampler: If<Res<DefaultImageSampler>>,
) {
    if main.get_resource::<Manager>().is_none_or(Manager::is_lost) {
        return;
    }
    main.resource_scope(|main, mut shared: Mut<SharedTensors>| {
        for share in shared.buffers.values_mut() {
            let is_alive = main.resource::<Assets<ShaderBuffer>>().contains(share.asset);
            let Some(buffer) = share.unpublished.take().filter(|_| is_alive) else { continue };
            let (size, usage) = (buffer.size(), buffer.usage());
            let buffer_descriptor =
                wgpu::BufferDescriptor { label: None, size, usage, mapped_at_creation: false };
            buffers.insert(
                share.asset,
                GpuShaderBuffer { buffer: buffer.into(), buffer_descriptor, had_data: false },
            );
        }
        for share in shared.images.values_mut() {
            let Some(texture) = share.unpublished.take() else { continue };
            let Some(image) = main.resource::<Assets<Image>>().get(share.asset) else { continue };
            let view = image.texture_view_descriptor.clone();
            let image = GpuImage {
                texture_view: texture.create_view(&view.clone().unwrap_or_default()).into(),
                texture: texture.into(),
                sampler: match &image.sampler {
                    ImageSampler::Default => (***default_sampler).clone(),
                    ImageSampler::Descriptor(sampler) => device.create_sampler(&sampler.as_wgpu()),
                },
                texture_descriptor: image.texture_descriptor.clone(),
                texture_view_descriptor: view,
                had_data: false,
            };
            images.insert(share.asset, image);
        }
    });
}

/// Copies each followed image to its tensor after the frame is rendered, if it may have changed.
pub(super) fn copy_followed(
    extracted: Res<Extracted>,
    images: Res<RenderAssets<GpuImage>>,
    (device, queue): (Res<RenderDevice>, Res<RenderQueue>),
    (mut copied, mut recoveries): (Local<HashSet<wgpu::Texture>>, Local<u64>),
) {
    // Textures of two devices can compare as equal.
    if std::mem::replace(&mut *recoveries, extracted.recoveries) != extracted.recoveries {
        copied.clear();
    }
    copied.retain(|texture| extracted.followed.iter().any(|(_, known)| known == texture));
    let mut encoder = None;
    for (source, to) in &extracted.followed {
        let Some(GpuImage { texture: from, .. }) = images.get(*source) else { continue };
        let is_drawn_in = from
            .usage()
            .intersects(TextureUsages::RENDER_ATTACHMENT | TextureUsages::STORAGE_BINDING);
        if !(copied.insert(to.clone()) || is_drawn_in || images.is_changed()) {
            continue;
        }
        let is_alike = (from.size(), from.format(), from.dimension())
            == (to.size(), to.format(), to.dimension());
        if is_alike && from.sample_count() == 1 && from.usage().contains(TextureUsages::COPY_SRC) {
            let encoder = encoder.get_or_insert_with(|| device.create_command_encoder(&default()));
            encoder.copy_texture_to_texture(from.as_image_copy(), to.as_image_copy(), to.size());
        } else {
            error_once!(
                "a tensor no longer follows {source}, which has changed its size or format, is \
                 multisampled, or cannot be copied: call `Drawing::follow` again"
            );
        }
    }
    encoder.into_iter().for_each(|encoder| _ = queue.submit([encoder.finish()]));
}
