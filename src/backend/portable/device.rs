//! The portable back end's device, which wraps one of wgpu's.

use std::{any::Any, ops::Deref, sync::Arc};

use wgpu::BufferUsages;

use super::{
    interop::{Workarounds, errors},
    pipeline::PortablePipeline,
};
use crate::{
    backend::api::{BackendDevice, DeviceBase, ImageAbilities, ImageShape, Memory, Placement},
    error::{Error, Result},
    platform::is_like_web,
    shader::Module,
};

pub(super) struct PortableDevice {
    pub base: Arc<DeviceBase>,
    pub adapter: wgpu::Adapter,
    pub raw: wgpu::Device,
    pub queue: wgpu::Queue,
    #[cfg(feature = "render")]
    pub renderer: Option<crate::backend::api::RendererDevice>,
    /// Whether it keeps to a browser's rules even where wgpu would allow more.
    pub is_browser_strict: bool,
    pub workarounds: Workarounds,
}

impl Deref for PortableDevice {
    type Target = DeviceBase;

    fn deref(&self) -> &DeviceBase {
        &self.base
    }
}

impl PortableDevice {
    pub fn new(
        base: Arc<DeviceBase>,
        adapter: wgpu::Adapter,
        raw: wgpu::Device,
        queue: wgpu::Queue,
    ) -> Self {
        Self {
            workarounds: Workarounds::of(adapter.get_info().backend),
            base,
            adapter,
            raw,
            queue,
            #[cfg(feature = "render")]
            renderer: None,
            is_browser_strict: is_like_web() || super::open::is_held_to_webgpu(),
        }
    }

    pub fn api(&self) -> wgpu::Backend {
        self.adapter.get_info().backend
    }

    /// Whether wgpu still has the device.
    pub fn is_valid(&self) -> bool {
        errors::is_valid(&self.raw)
    }

    /// Runs calls into wgpu, and returns their error as ours. `bytes` is the memory that they need,
    /// for the report of a lack of it. `otherwise` makes any other error from wgpu's message.
    pub fn catch_errors<T>(
        &self,
        bytes: u64,
        work: impl FnOnce() -> T,
        otherwise: impl FnOnce(String) -> Error,
    ) -> Result<T> {
        errors::catch(&self.raw, work).map_err(|error| match error {
            _ if !self.is_valid() => Error::DeviceLost,
            wgpu::Error::OutOfMemory { .. } => self.counters.out_of_memory(bytes),
            _ => otherwise(errors::describe(&error)),
        })
    }
}

impl BackendDevice for PortableDevice {
    fn buffer(&self, label: &str, size: usize, _: Placement) -> Result<Arc<Memory>> {
        let usage = BufferUsages::STORAGE | BufferUsages::UNIFORM | BufferUsages::INDIRECT;
        self.make_buffer(label, size as u64, usage, false)
    }

    fn image(&self, label: &str, shape: ImageShape) -> Result<(Arc<Memory>, ImageAbilities)> {
        self.make_image(label, shape, None)
    }

    fn check_needs(&self, module: &Module) -> Result<()> {
        self.check_features(module)
    }

    fn pipeline(&self, module: &Module) -> Result<Box<dyn Any + Send + Sync>> {
        Ok(Box::new(PortablePipeline::new(self, module)?))
    }

    #[cfg(feature = "render")]
    fn renderer_sharing(&self) -> Option<&dyn crate::backend::api::RendererSharing> {
        self.renderer.is_some().then_some(self)
    }
}

#[cfg(feature = "render")]
impl crate::backend::api::RendererSharing for PortableDevice {
    fn renderer(&self) -> &crate::backend::api::RendererDevice {
        self.renderer
            .as_ref()
            .expect("only the renderer's device is given out as `RendererSharing`")
    }

    fn is_valid(&self) -> bool {
        PortableDevice::is_valid(self)
    }

    fn buffer(&self, descriptor: &wgpu::BufferDescriptor) -> Result<Arc<Memory>> {
        self.make_buffer(
            descriptor.label.unwrap_or_default(),
            descriptor.size,
            super::interop::without_padding(descriptor.usage),
            true,
        )
    }

    fn image(
        &self,
        shape: ImageShape,
        descriptor: &wgpu::TextureDescriptor,
    ) -> Result<Arc<Memory>> {
        Ok(self.make_image(descriptor.label.unwrap_or_default(), shape, Some(descriptor.usage))?.0)
    }
}
