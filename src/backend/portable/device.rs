//! A device of wgpu's.

use std::{any::Any, ops::Deref, sync::Arc};

use wgpu::BufferUsages;

use super::{errors, pipeline::Pipeline, workarounds::Workarounds};
use crate::{
    backend::{
        ImageAbilities, ImageShape, Memory, Placement,
        api::{BackendDevice, DeviceBase},
    },
    error::{Error, Result},
    platform::is_like_web,
    shader::Module,
};

pub(super) struct Device {
    pub base: Arc<DeviceBase>,
    pub adapter: wgpu::Adapter,
    pub raw: wgpu::Device,
    pub queue: wgpu::Queue,
    #[cfg(feature = "render")]
    pub engine: Option<crate::backend::RendererDevice>,
    /// Whether it does as in a browser where wgpu would allow more.
    pub is_strict: bool,
    pub workarounds: Workarounds,
}

impl Deref for Device {
    type Target = DeviceBase;

    fn deref(&self) -> &DeviceBase {
        &self.base
    }
}

impl Device {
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
            engine: None,
            is_strict: is_like_web() || super::open::is_held_to_webgpu(),
        }
    }

    pub fn api(&self) -> wgpu::Backend {
        self.adapter.get_info().backend
    }

    /// Whether wgpu still has the device. Its one callback for a loss may be the renderer's, and a
    /// submit that fails returns as if it had worked. But a lost device reports no more errors.
    pub fn is_valid(&self) -> bool {
        let mistake = wgpu::SamplerDescriptor { lod_min_clamp: -1.0, ..Default::default() };
        cfg!(target_family = "wasm")
            || errors::catch(&self.raw, || self.raw.create_sampler(&mistake)).is_err()
    }

    /// Runs calls into wgpu, which need `bytes` of memory. `otherwise` puts any other error in words.
    pub fn attempt<T>(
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

impl BackendDevice for Device {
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
        Ok(Box::new(Pipeline::new(self, module)?))
    }

    #[cfg(feature = "render")]
    fn renderer_sharing(&self) -> Option<&dyn crate::backend::api::RendererSharing> {
        self.engine.is_some().then_some(self)
    }
}

#[cfg(feature = "render")]
impl crate::backend::api::RendererSharing for Device {
    fn renderer(&self) -> &crate::backend::RendererDevice {
        self.engine.as_ref().expect("only the engine's device is given out as `RendererSharing`")
    }

    fn is_valid(&self) -> bool {
        Device::is_valid(self)
    }

    fn buffer(&self, wish: &wgpu::BufferDescriptor) -> Result<Arc<Memory>> {
        // wgpu makes a vertex buffer longer than it is asked to, which a material's `arrayLength` would show.
        self.make_buffer(
            wish.label.unwrap_or_default(),
            wish.size,
            wish.usage - BufferUsages::VERTEX,
            true,
        )
    }

    fn image(&self, shape: ImageShape, wish: &wgpu::TextureDescriptor) -> Result<Arc<Memory>> {
        Ok(self.make_image(wish.label.unwrap_or_default(), shape, Some(wish.usage))?.0)
    }
}
