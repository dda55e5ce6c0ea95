//! The handles that every Vulkan object needs, and ownership of those objects.

use std::{any::Any, ffi::CString, ops::Deref, sync::Arc};

use ash::{ext::debug_utils, prelude::VkResult, vk};

use super::loader;
use crate::{
    backend::api::Counters,
    error::{Error, Result},
};

/// The handles of a live device. Every object that is made from it holds this.
pub(super) struct Context {
    pub raw: ash::Device,
    pub instance: ash::Instance,
    pub physical: vk::PhysicalDevice,
    pub debug: Option<debug_utils::Device>,
    pub counters: Arc<Counters>,
    /// Keeps the device alive, and destroys it if it is ours.
    pub _owner: Box<dyn Any + Send + Sync>,
}

impl Context {
    /// Takes ownership of the result of a `vkCreate*` call on this device.
    pub fn take_ownership<H: Destroy>(
        self: &Arc<Self>,
        call: &'static str,
        created: VkResult<H>,
    ) -> Result<Owned<H>> {
        let handle = created.or_error(call)?;
        self.counters.objects.add(1);
        Ok(Owned { handle, context: self.clone(), is_ours: true })
    }

    /// A new pool, with `count` command buffers that live as long as it does.
    pub fn command_buffers(
        self: &Arc<Self>,
        family: u32,
        level: vk::CommandBufferLevel,
        count: usize,
    ) -> Result<(Owned<vk::CommandPool>, Vec<vk::CommandBuffer>)> {
        let info = vk::CommandPoolCreateInfo::default().queue_family_index(family);
        // SAFETY: the device has this family.
        let pool = unsafe { self.raw.create_command_pool(&info, None) };
        let pool = self.take_ownership("vkCreateCommandPool", pool)?;
        let info = vk::CommandBufferAllocateInfo::default()
            .command_pool(*pool)
            .level(level)
            .command_buffer_count(count as u32);
        // SAFETY: no other thread has the pool, and callers ask for at least one buffer.
        let buffers = unsafe { self.raw.allocate_command_buffers(&info) };
        Ok((pool, buffers.or_error("vkAllocateCommandBuffers")?))
    }
}

/// A handle that one call destroys.
pub(super) trait Destroy: vk::Handle + Copy {
    /// # Safety
    ///
    /// The handle comes from `device`, and neither the host nor the GPU uses it again.
    unsafe fn destroy(self, device: &ash::Device);
}

macro_rules! destroy_with {
    ($($handle:ident => $call:ident),* $(,)?) => {$(
        impl Destroy for vk::$handle {
            unsafe fn destroy(self, device: &ash::Device) {
                // SAFETY: the caller upholds the trait's contract, which is Vulkan's.
                unsafe { device.$call(self, None) }
            }
        }
    )*};
}

destroy_with! {
    Buffer => destroy_buffer,
    CommandPool => destroy_command_pool,
    DescriptorPool => destroy_descriptor_pool,
    DescriptorSetLayout => destroy_descriptor_set_layout,
    DeviceMemory => free_memory,
    Fence => destroy_fence,
    Image => destroy_image,
    ImageView => destroy_image_view,
    Pipeline => destroy_pipeline,
    PipelineLayout => destroy_pipeline_layout,
    QueryPool => destroy_query_pool,
    Sampler => destroy_sampler,
    Semaphore => destroy_semaphore,
    ShaderModule => destroy_shader_module,
}

/// A Vulkan object that is destroyed on drop.
pub(super) struct Owned<H: Destroy> {
    handle: H,
    pub context: Arc<Context>,
    is_ours: bool,
}

impl<H: Destroy> Owned<H> {
    /// Gives the handle to another owner, who destroys it.
    #[cfg(feature = "render")]
    pub fn disown(&mut self) -> H {
        self.is_ours = false;
        self.handle
    }

    /// Names the object for RenderDoc and the validation layer.
    pub fn named(self, label: &str) -> Self {
        if let Some(debug) = &self.context.debug {
            let name = c_string(label);
            let info = vk::DebugUtilsObjectNameInfoEXT::default()
                .object_handle(self.handle)
                .object_name(&name);
            // SAFETY: taking `self` gives the exclusive access that the call needs. An object
            // works as well with no name, so a failure is ignored.
            let _ =
                loader::with_shared_lock(|| unsafe { debug.set_debug_utils_object_name(&info) });
        }
        self
    }
}

impl<H: Destroy> Deref for Owned<H> {
    type Target = H;

    fn deref(&self) -> &H {
        &self.handle
    }
}

impl<H: Destroy> Drop for Owned<H> {
    fn drop(&mut self) {
        self.context.counters.objects_dropped.add(1);
        if self.is_ours {
            // SAFETY: batches in flight hold what they use, so the GPU is done with the handle.
            unsafe { self.handle.destroy(&self.context.raw) }
        }
    }
}

/// `text` without the NULs that a C string cannot hold.
pub(super) fn c_string(text: &str) -> CString {
    CString::new(text.replace('\0', " ")).unwrap_or_default()
}

/// Turns Vulkan's result codes into this crate's errors.
pub(super) trait OrError<T> {
    fn or_error(self, call: &'static str) -> Result<T>;
}

impl<T> OrError<T> for VkResult<T> {
    fn or_error(self, call: &'static str) -> Result<T> {
        self.map_err(|code| match code {
            vk::Result::ERROR_DEVICE_LOST => Error::DeviceLost,
            _ => Error::Driver { call, problem: format!("{code} ({code:?})") },
        })
    }
}
