//! The types for running on the device that Bevy's renderer draws with.

use std::{any::Any, sync::Arc};

use super::{Device, ImageShape, Memory, device::LossCause};
use crate::error::{Error, Result, within};

/// The renderer's device.
#[derive(Clone)]
pub(crate) struct RendererDevice {
    pub adapter: wgpu::Adapter,
    pub device: wgpu::Device,
    pub queue: wgpu::Queue,
    /// An allocation whose address identifies this device. wgpu's own comparison takes the first
    /// devices of two instances for the same.
    pub identity: Arc<dyn Any + Send + Sync>,
    #[cfg(vulkan)]
    pub extra: ExtraCapabilities,
}

/// What the renderer's device was made with beyond wgpu's own request.
#[cfg(vulkan)]
#[derive(Clone, Debug, Default)]
pub(crate) struct ExtraCapabilities {
    pub(in crate::backend) features: Vec<super::Feature>,
    /// The family and the index of each queue that is ours.
    pub(in crate::backend) queues: Vec<(u32, u32)>,
}

/// A back end's side of a device that is the renderer's.
pub(in crate::backend) trait RendererSharing {
    fn renderer(&self) -> &RendererDevice;

    /// Whether wgpu still has the device.
    fn is_valid(&self) -> bool;

    /// A buffer that a material sees with exactly this size.
    fn buffer(&self, descriptor: &wgpu::BufferDescriptor) -> Result<Arc<Memory>>;

    /// An image of `shape`, with the descriptor's usages and those that kernels need.
    fn image(&self, shape: ImageShape, descriptor: &wgpu::TextureDescriptor)
    -> Result<Arc<Memory>>;
}

impl RendererDevice {
    /// The graphics API that it draws with.
    pub fn api(&self) -> wgpu::Backend {
        self.adapter.get_info().backend
    }
}

impl Device {
    /// Whether this is the renderer's device with that identity. Returns `None` if it never was the
    /// renderer's.
    pub fn has_renderer_identity<T>(&self, identity: &Arc<T>) -> Option<bool> {
        let ours = &self.backend.renderer_sharing()?.renderer().identity;
        Some(std::ptr::addr_eq(Arc::as_ptr(ours), Arc::as_ptr(identity)))
    }

    /// Whether it is the renderer's device and only we have given it up, so that it can be opened
    /// again.
    pub fn can_reopen_renderer_device(&self) -> bool {
        self.loss.get() == Some(&LossCause::Abandoned)
            && self.backend.renderer_sharing().is_some_and(RendererSharing::is_valid)
    }

    /// Whether it is the renderer's device, and wgpu knows that it is lost.
    pub fn is_lost_to_renderer(&self) -> bool {
        self.backend.renderer_sharing().is_some_and(|sharing| !sharing.is_valid())
    }

    /// Makes wgpu treat the device as lost, if it is the renderer's.
    pub fn destroy_renderer_device(&self) {
        if let Some(RendererDevice { device, .. }) =
            self.backend.renderer_sharing().map(RendererSharing::renderer)
        {
            crate::backend::interop::destroy(device);
        }
    }

    fn sharing(&self, label: &str) -> Result<&dyn RendererSharing> {
        let sharing = self.backend.renderer_sharing().ok_or_else(|| Error::Unsupported {
            what: format!("sharing {label} with the renderer"),
            feature: "a manager on the engine's device".into(),
            remedy: format!(
                "which this one, on the {} back end, is not: download the tensor, and copy it to an asset",
                self.info().backend
            ),
        })?;
        if !self.is_lost() && !sharing.is_valid() {
            self.lose(&Error::DeviceLost);
        }
        self.alive().map(|()| sharing)
    }

    /// A buffer of exactly `size` bytes, since the renderer binds all of it.
    pub fn shared_buffer(&self, label: &str, size: usize) -> Result<Arc<Memory>> {
        use wgpu::BufferUsages as Usages;
        let (sharing, size) = (self.sharing(label)?, size as u64);
        let most = sharing.renderer().device.limits().max_storage_buffer_binding_size;
        within("maxStorageBufferRange", size, most, || format!("bytes of {label} to draw"))?;
        let usage = Usages::STORAGE
            | Usages::UNIFORM
            | Usages::VERTEX
            | Usages::INDEX
            | Usages::INDIRECT
            | Usages::COPY_SRC;
        sharing.buffer(&wgpu::BufferDescriptor {
            label: Some(label),
            size,
            usage,
            mapped_at_creation: false,
        })
    }

    /// An image that the renderer can sample, copy, and draw in where the format allows.
    pub fn shared_image(&self, label: &str, shape: ImageShape) -> Result<Arc<Memory>> {
        use wgpu::TextureUsages as Usages;
        let (sharing, format) = (self.sharing(label)?, shape.format);
        let features = sharing.renderer().device.features();
        if !features.contains(format.required_features()) {
            let problem =
                format!("the renderer lacks {} for {format:?}", format.required_features());
            return Err(Error::Image { image: label.into(), problem });
        }
        let allowed = format.guaranteed_format_features(features).allowed_usages;
        let mut usage = Usages::TEXTURE_BINDING | Usages::COPY_SRC | Usages::COPY_DST;
        usage.set(
            Usages::RENDER_ATTACHMENT,
            shape.dimensions == 2 && allowed.contains(Usages::RENDER_ATTACHMENT),
        );
        sharing.image(shape, &shape.texture_descriptor(label, usage))
    }
}

impl Memory {
    /// The renderer's `wgpu::Buffer` or `wgpu::Texture`, if this is one.
    pub fn shared_as<T: 'static>(&self) -> Option<&T> {
        self.body.renderer_handle()?.downcast_ref()
    }
}
