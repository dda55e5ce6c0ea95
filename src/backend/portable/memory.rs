//! Buffers and textures.

use std::{any::Any, sync::Arc};

use wgpu::{BufferUsages, TextureUsages, TextureViewDimension};

use super::{device::PortableDevice, interop::works_on_opengl};
use crate::{
    backend::api::{BackendMemory, ImageAbilities, ImageShape, Memory, StatsGuard},
    error::{Error, Result},
};

pub(super) enum WgpuObject {
    Buffer(wgpu::Buffer),
    Texture { texture: wgpu::Texture, view: wgpu::TextureView, is_filterable: bool },
}

struct PortableMemory {
    object: WgpuObject,
    is_shared: bool,
    _stats: StatsGuard,
}

impl BackendMemory for PortableMemory {
    fn renderer_handle(&self) -> Option<&dyn Any> {
        self.is_shared.then_some(match &self.object {
            WgpuObject::Buffer(buffer) => buffer as &dyn Any,
            WgpuObject::Texture { texture, .. } => texture,
        })
    }
}

/// Frees the memory at once. Otherwise a cached bind group would keep it alive, and in a browser so
/// would the garbage collector.
impl Drop for PortableMemory {
    fn drop(&mut self) {
        match &self.object {
            _ if self.is_shared => {}
            WgpuObject::Buffer(buffer) => buffer.destroy(),
            WgpuObject::Texture { texture, .. } => texture.destroy(),
        }
    }
}

impl Memory {
    pub(super) fn object(&self) -> &WgpuObject {
        &self.body::<PortableMemory>().object
    }

    pub(super) fn wgpu_buffer(&self) -> &wgpu::Buffer {
        let WgpuObject::Buffer(buffer) = self.object() else {
            unreachable!("the recorder has checked its kind")
        };
        buffer
    }
}

impl PortableDevice {
    /// Returns `None` if the device lacks the format.
    pub fn format_features(
        &self,
        format: wgpu::TextureFormat,
    ) -> Option<wgpu::TextureFormatFeatures> {
        let features = self.raw.features();
        features.contains(format.required_features()).then(|| {
            if features.contains(wgpu::Features::TEXTURE_ADAPTER_SPECIFIC_FORMAT_FEATURES) {
                self.adapter.get_texture_format_features(format)
            } else {
                format.guaranteed_format_features(features)
            }
        })
    }

    /// Makes a buffer that can be copied to. It can also be copied from, unless it is a readback
    /// buffer.
    pub fn make_buffer(
        &self,
        label: &str,
        size: u64,
        mut usage: BufferUsages,
        is_shared: bool,
    ) -> Result<Arc<Memory>> {
        usage |= BufferUsages::COPY_DST;
        usage.set(BufferUsages::COPY_SRC, !usage.contains(BufferUsages::MAP_READ));
        let descriptor =
            wgpu::BufferDescriptor { label: Some(label), size, usage, mapped_at_creation: false };
        let refuse = |problem| Error::Driver { call: "making a buffer through wgpu", problem };
        let object = WgpuObject::Buffer(self.catch_errors(
            size,
            || self.raw.create_buffer(&descriptor),
            refuse,
        )?);
        Ok(Memory::new(
            PortableMemory { object, is_shared, _stats: self.counters.count(size, 1) },
            size as usize,
            None,
        ))
    }

    /// Makes an image. `for_renderer` has the usages that the renderer needs, if it shares the
    /// image.
    pub fn make_image(
        &self,
        label: &str,
        shape: ImageShape,
        for_renderer: Option<TextureUsages>,
    ) -> Result<(Arc<Memory>, ImageAbilities)> {
        let (format, features) = (shape.format, self.raw.features());
        let allowed =
            self.format_features(format).ok_or_else(|| self.no_such_image(label, shape))?;
        if self.api() == wgpu::Backend::Gl && !works_on_opengl(shape, allowed.allowed_usages) {
            return Err(self.no_such_image(label, shape));
        }
        let is_filterable = format.sample_type(None, Some(features))
            == Some(wgpu::TextureSampleType::Float { filterable: true })
            && allowed.flags.contains(wgpu::TextureFormatFeatureFlags::FILTERABLE);
        let bindings = allowed.allowed_usages
            & (TextureUsages::STORAGE_BINDING | TextureUsages::TEXTURE_BINDING);
        let usage =
            for_renderer.unwrap_or(TextureUsages::COPY_SRC | TextureUsages::COPY_DST) | bindings;
        let make = || {
            let texture = self.raw.create_texture(&shape.texture_descriptor(label, usage));
            let dimension = shape.layered.then_some(TextureViewDimension::D2Array);
            let view = texture
                .create_view(&wgpu::TextureViewDescriptor { dimension, ..Default::default() });
            WgpuObject::Texture { texture, view, is_filterable }
        };
        let object = self.catch_errors(shape.bytes(), make, |problem| Error::Image {
            image: label.into(),
            problem,
        })?;
        let body = PortableMemory {
            object,
            is_shared: for_renderer.is_some(),
            _stats: self.counters.count(shape.bytes(), 1),
        };
        let abilities = ImageAbilities {
            storage: bindings.contains(TextureUsages::STORAGE_BINDING),
            sampled: bindings.contains(TextureUsages::TEXTURE_BINDING),
            filtered: is_filterable,
            read_without_format: true,
            write_without_format: true,
        };
        Ok((Memory::new(body, shape.bytes() as usize, Some(shape)), abilities))
    }
}
