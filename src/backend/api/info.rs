//! What a device is and what it can do, as plain data.

use super::{Backend, Feature};

/// A device, as [`Manager::devices`](crate::Manager::devices) lists it.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct DeviceInfo {
    /// The driver's name for it.
    pub name: String,
    /// What sort of hardware it is.
    pub kind: DeviceKind,
    /// The back end that it is used through.
    pub backend: Backend,
    /// The major and minor version of Vulkan that it can be used with, on the Vulkan back end.
    pub vulkan_version: Option<(u32, u32)>,
    /// Whether its driver claims to pass Vulkan's conformance tests, or is too old to say. One that
    /// does not may give wrong results, so it is chosen last. Other back ends give `true`.
    pub is_conformant: bool,
    /// Whether the host can map the device's main memory, as on phones and integrated GPUs.
    pub unified_memory: bool,
    /// Its queue families, by index.
    pub queue_families: Vec<QueueFamily>,
    /// What a shader and a dispatch must stay within.
    pub limits: Limits,
    /// The optional features that it has.
    pub features: Vec<Feature>,
    /// The Vulkan extensions that it has.
    pub extensions: Vec<String>,
}

#[cfg(vulkan)]
impl DeviceInfo {
    pub(in crate::backend) fn vulkan_minor(&self) -> u32 {
        self.vulkan_version.map_or(0, |(_, minor)| minor)
    }
}

/// A sort of hardware, from the most to the least preferred.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum DeviceKind {
    /// A graphics card.
    Discrete,
    /// A GPU that shares the processor's memory.
    Integrated,
    /// A GPU seen through a virtual machine.
    Virtual,
    /// Something else.
    Other,
    /// A driver that runs on the processor.
    Software,
}

/// A group of queues with the same capabilities.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct QueueFamily {
    /// How many queues it has.
    pub count: u32,
    /// Whether they can draw.
    pub graphics: bool,
    /// Whether they can dispatch.
    pub compute: bool,
    /// Whether they can copy.
    pub transfer: bool,
    /// Whether they can measure time.
    pub timestamps: bool,
}

#[cfg(any(feature = "cpu", feature = "portable"))]
impl QueueFamily {
    /// The list of families for a back end that has one queue.
    pub(in crate::backend) fn only(graphics: bool, timestamps: bool) -> Vec<Self> {
        vec![Self { count: 1, graphics, compute: true, transfer: true, timestamps }]
    }
}

/// A device's limits. On every back end, errors quote each by the Vulkan name given here.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Limits {
    /// `maxComputeWorkGroupCount`: workgroups in one dispatch, along each axis.
    pub workgroup_count: [u32; 3],
    /// `maxComputeWorkGroupSize`: a workgroup's size along each axis.
    pub workgroup_size: [u32; 3],
    /// `maxComputeWorkGroupInvocations`: invocations in one workgroup.
    pub workgroup_invocations: u32,
    /// `maxComputeSharedMemorySize`: bytes of shared memory in one workgroup.
    pub shared_bytes: u32,
    /// `subgroupSize`: the usual number of invocations in a subgroup, or 0 if it has none.
    pub subgroup_size: u32,
    /// `maxPushConstantsSize`: bytes of push constants.
    pub push_bytes: u32,
    /// `maxBoundDescriptorSets`: descriptor sets, which WGSL calls groups.
    pub sets: u32,
    /// `maxPerStageResources`: buffers and images bound to one shader.
    pub resources: u32,
    /// `maxPerStageDescriptorStorageBuffers`.
    pub storage_buffers: u32,
    /// `maxPerStageDescriptorUniformBuffers`.
    pub uniform_buffers: u32,
    /// `maxPerStageDescriptorStorageImages`.
    pub storage_images: u32,
    /// `maxPerStageDescriptorSampledImages`.
    pub sampled_images: u32,
    /// `maxPerStageDescriptorSamplers`.
    pub samplers: u32,
    /// `maxStorageBufferRange`: bytes bound to one storage buffer.
    pub storage_buffer_bytes: u64,
    /// `maxUniformBufferRange`: bytes bound to one uniform buffer.
    pub uniform_buffer_bytes: u64,
    /// `minStorageBufferOffsetAlignment`: a view bound as storage starts on a multiple of this.
    pub storage_alignment: u64,
    /// `minUniformBufferOffsetAlignment`: a view bound as a uniform starts on a multiple of this.
    pub uniform_alignment: u64,
    /// `maxMemoryAllocationSize`: bytes in one tensor.
    pub tensor_bytes: u64,
    /// `maxImageDimension1D`, `2D` and `3D`: the length of an image's side.
    pub image_side: [u32; 3],
    /// `maxImageArrayLayers`: layers in one image.
    pub image_layers: u32,
}
