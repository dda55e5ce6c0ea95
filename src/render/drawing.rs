//! The system parameter that hands tensors to the renderer.

use std::{any::TypeId, fmt};

use bevy::{
    asset::RenderAssetUsages,
    ecs::system::SystemParam,
    prelude::*,
    render::{render_resource::TextureUsages, storage::ShaderBuffer},
};

use super::{
    image::size_of_image,
    interop::mark_changed,
    shared_tensors::{FollowedImage, SharedBuffer, SharedImage, SharedTensors, TextureBacking},
};
use crate::{
    compute::{ImageTensor, Manager, Tensor},
    error::{Error, Result},
    shader::Element,
};

/// Gives tensors to materials, sprites and cameras, with no copy.
///
/// A rendered frame shows all that the frame's systems have recorded or written, and nothing of the
/// next frame. The tensor and the handle can be dropped in either order.
///
/// It needs the renderer, and a manager on the engine's device. It borrows `Assets<Image>` and
/// `Assets<ShaderBuffer>` mutably, so a system that has it reaches images through [`Self::images`].
///
/// ```
/// # use bevy::prelude::*;
/// # use bevy_kompute::{TextureFormat, prelude::*};
/// fn setup(mut commands: Commands, gpu: Res<Manager>, mut drawing: Drawing) -> Result {
///     let canvas = gpu.image::<u8>(ImageSize::D2(512, 512), TextureFormat::Rgba8Unorm)?;
///     commands.spawn((Sprite::from_image(drawing.image(&canvas)?), canvas));
///     Ok(())
/// }
/// ```
#[doc(alias = "zero-copy", alias = "interop")]
#[derive(SystemParam)]
pub struct Drawing<'w> {
    gpu: If<Res<'w, Manager>>,
    renderer: Option<Renderer<'w>>,
}

/// The resources that only an app with a renderer has.
#[derive(SystemParam)]
struct Renderer<'w> {
    shared: ResMut<'w, SharedTensors>,
    buffers: ResMut<'w, Assets<ShaderBuffer>>,
    images: ResMut<'w, Assets<Image>>,
}

impl<'w> Drawing<'w> {
    /// The tensor as a `#[storage]` buffer for materials of type `M`.
    ///
    /// Bevy rebinds a material only when it is marked as changed, so after a resize all assets of type
    /// `M` are marked. Call this once for each type of material that uses the tensor.
    ///
    /// A material cannot bind an empty buffer, so it sees an empty tensor as one element of zeros.
    ///
    /// # Errors
    ///
    /// If it is a view, it is too large to bind, or the manager is not on the engine's device.
    pub fn buffer<M: Asset>(
        &mut self,
        tensor: &Tensor<impl Element>,
    ) -> Result<Handle<ShaderBuffer>> {
        let (view, id) = (&tensor.view, tensor.view.storage.id());
        self.gpu.check_owner(&view.storage.context, || view.storage.label.clone())?;
        if view.window.is_some() {
            let problem =
                "a view cannot be drawn: give the whole tensor, and the range as a uniform".into();
            return Err(Error::Range { tensor: view.storage.label.clone(), problem });
        }
        let Renderer { shared, buffers, .. } = self.renderer()?;
        let known =
            shared.buffers.get(&id).and_then(|share| buffers.get_strong_handle(share.asset));
        let handle = match known {
            Some(handle) => handle,
            None => {
                // The main world keeps the asset to itself, so the renderer makes no buffer for it.
                let handle = buffers.add(ShaderBuffer::with_size(0, RenderAssetUsages::MAIN_WORLD));
                shared.buffers.insert(id, SharedBuffer::new(view.clone(), handle.id())?);
                handle
            }
        };

        shared
            .buffers
            .entry(id)
            .and_modify(|share| _ = share.materials.insert(TypeId::of::<M>(), mark_changed::<M>));
        Ok(handle)
    }

    /// The image tensor as an image, for a sprite, UI or any material. A 2D one can also be a camera's
    /// target, and kernels then read what the camera drew in the frame before.
    ///
    /// The asset has no data on the host. To choose its sampler, set that in this same frame.
    ///
    /// # Errors
    ///
    /// If the renderer lacks the format, or the manager is not on the engine's device.
    pub fn image<T: Element>(&mut self, tensor: &ImageTensor<T>) -> Result<Handle<Image>> {
        let storage = &tensor.image.view.storage;
        let Renderer { shared, images, .. } = self.renderer()?;
        let known = shared.images.get(&storage.id());
        if let Some(handle) = known.and_then(|share| images.get_strong_handle(share.asset)) {
            return Ok(handle);
        }
        let (backing, texture) = self.share_image(tensor)?;
        let mut image = tensor.blank_image(RenderAssetUsages::MAIN_WORLD);
        texture.iter().for_each(|texture| image.texture_descriptor.usage = texture.usage());
        let Renderer { shared, images, .. } = self.renderer()?;
        let handle = images.add(image);
        let share = SharedImage { backing, asset: handle.id(), unpublished: texture };
        shared.images.insert(storage.id(), share);
        Ok(handle)
    }

    /// A new image tensor that follows a Bevy image, such as a loaded one or a camera's target.
    ///
    /// After each frame in which the image may have changed, it is copied to the tensor on the GPU.
    /// Kernels thus read what the frame before left in it. The size stays that which it has now.
    ///
    /// # Errors
    ///
    /// If the image has not loaded, and as for [`Manager::image`] and [`Self::image`].
    pub fn follow<T: Element>(&mut self, image: &Handle<Image>) -> Result<ImageTensor<T>> {
        let name =
            || image.path().map_or_else(|| "the image to follow".into(), ToString::to_string);
        let absent = || Error::Image { image: name(), problem: "it has not loaded yet".into() };
        let gpu = self.gpu.clone();
        let mut source = self.images()?.get_mut(image).ok_or_else(absent)?;
        let tensor = gpu.image(size_of_image(&source), source.texture_descriptor.format)?;
        if source.data.is_some() {
            tensor.write_image(&source)?;
        }
        if !source.texture_descriptor.usage.contains(TextureUsages::COPY_SRC) {
            let is_target =
                source.texture_descriptor.usage.contains(TextureUsages::RENDER_ATTACHMENT);
            if source.data.is_none()
                && !is_target
                && !source.asset_usage.contains(RenderAssetUsages::MAIN_WORLD)
            {
                let problem = "only the GPU has its data, and it cannot be copied: make it with `TextureUsages::COPY_SRC`";
                return Err(Error::Image { image: name(), problem: problem.into() });
            }
            source.texture_descriptor.usage |= TextureUsages::COPY_SRC;
        }
        drop(source);
        let (backing, texture) = self.share_image(&tensor)?;
        self.renderer()?.shared.followed.push(FollowedImage {
            source: image.clone(),
            backing,
            texture,
        });
        Ok(tensor)
    }

    /// Bevy's images.
    ///
    /// # Errors
    ///
    /// If the app has no renderer.
    pub fn images(&mut self) -> Result<&mut Assets<Image>> {
        Ok(&mut self.renderer()?.images)
    }

    fn renderer(&mut self) -> Result<&mut Renderer<'w>> {
        self.renderer.as_mut().ok_or_else(|| Error::Unsupported {
            what: "drawing a tensor".into(),
            feature: "Bevy's renderer".into(),
            remedy: "which this app lacks: add `DefaultPlugins`".into(),
        })
    }

    /// Moves the tensor into a texture of wgpu's. There is no texture while the device is lost.
    fn share_image<T: Element>(
        &self,
        tensor: &ImageTensor<T>,
    ) -> Result<(TextureBacking, Option<wgpu::Texture>)> {
        let storage = &tensor.image.view.storage;
        self.gpu.check_owner(&storage.context, || storage.label.clone())?;
        let mut backing = TextureBacking::new(&tensor.image);
        backing.ensure_shared().map(|texture| (backing, texture))
    }
}

impl fmt::Debug for Drawing<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Drawing").finish_non_exhaustive()
    }
}
