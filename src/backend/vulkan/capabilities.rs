//! Checks a shader's needs against a device, before the driver sees it.

use ash::vk::SubgroupFeatureFlags as Subgroup;
use rspirv::spirv::Capability;

use super::{Device, Feature, device::Origin};
use crate::{
    Error, Result,
    backend::within,
    shader::{BindingKind, Module},
};

/// Drivers size their tables by the highest binding number.
const MAX_BINDING_NUMBER: u32 = 4095;

enum Need {
    Nothing,
    Feature(Feature),
    Subgroup(Subgroup),
    /// Only an extension that this crate knows nothing of can bring it.
    Unknown,
}

fn need(capability: Capability, minor: u32) -> Need {
    use Capability as C;
    Need::Feature(match capability {
        C::Matrix
        | C::Shader
        | C::Sampled1D
        | C::Image1D
        | C::SampledBuffer
        | C::ImageBuffer
        | C::ImageQuery
        | C::DerivativeControl
        | C::StorageImageExtendedFormats
        | C::InputAttachment
        | C::DeviceGroup => return Need::Nothing,
        C::ShaderNonUniform if minor >= 2 => return Need::Nothing,
        C::StorageImageReadWithoutFormat | C::StorageImageWriteWithoutFormat if minor >= 3 => {
            return Need::Nothing;
        }
        C::GroupNonUniform => return Need::Subgroup(Subgroup::BASIC),
        C::GroupNonUniformVote => return Need::Subgroup(Subgroup::VOTE),
        C::GroupNonUniformArithmetic => return Need::Subgroup(Subgroup::ARITHMETIC),
        C::GroupNonUniformBallot => return Need::Subgroup(Subgroup::BALLOT),
        C::GroupNonUniformShuffle => return Need::Subgroup(Subgroup::SHUFFLE),
        C::GroupNonUniformShuffleRelative => return Need::Subgroup(Subgroup::SHUFFLE_RELATIVE),
        C::GroupNonUniformClustered => return Need::Subgroup(Subgroup::CLUSTERED),
        C::GroupNonUniformQuad => return Need::Subgroup(Subgroup::QUAD),
        C::Float64 => Feature::Float64,
        C::Float16 => Feature::Float16,
        C::Int64 => Feature::Int64,
        C::Int16 => Feature::Int16,
        C::Int8 => Feature::Int8,
        C::Int64Atomics => Feature::Int64Atomics,
        C::AtomicFloat32AddEXT => Feature::Float32AtomicAdd,
        C::ImageGatherExtended => Feature::ImageGatherExtended,
        C::StorageImageReadWithoutFormat => Feature::ImageReadWithoutFormat,
        C::StorageImageWriteWithoutFormat => Feature::ImageWriteWithoutFormat,
        C::StorageBuffer16BitAccess => Feature::Storage16,
        C::UniformAndStorageBuffer16BitAccess => Feature::Uniform16,
        C::StoragePushConstant16 => Feature::Push16,
        C::StorageBuffer8BitAccess => Feature::Storage8,
        C::UniformAndStorageBuffer8BitAccess => Feature::Uniform8,
        C::StoragePushConstant8 => Feature::Push8,
        C::VulkanMemoryModel => Feature::MemoryModel,
        C::VulkanMemoryModelDeviceScope => Feature::MemoryModelDeviceScope,
        C::VariablePointersStorageBuffer => Feature::StorageVariablePointers,
        C::VariablePointers => Feature::VariablePointers,
        C::DotProduct
        | C::DotProductInputAll
        | C::DotProductInput4x8Bit
        | C::DotProductInput4x8BitPacked => Feature::IntegerDotProduct,
        _ => return Need::Unknown,
    })
}

/// SPIR-V extensions that Vulkan 1.1 has, or that come with a [`Feature`].
const KNOWN_EXTENSIONS: [&str; 7] = [
    "SPV_KHR_storage_buffer_storage_class",
    "SPV_KHR_16bit_storage",
    "SPV_KHR_8bit_storage",
    "SPV_KHR_variable_pointers",
    "SPV_KHR_vulkan_memory_model",
    "SPV_KHR_integer_dot_product",
    "SPV_EXT_shader_atomic_float_add",
];

impl Device {
    pub(super) fn check_needs(&self, module: &Module) -> Result<()> {
        let (info, interface) = (self.info(), &module.interface);
        let unsupported = |feature: String, remedy: String| {
            Err(Error::Unsupported { what: module.label.clone(), feature, remedy })
        };
        let lacking = format!("which {} lacks", info.name);
        let minor = info.vulkan_version.1;
        let newest = [(1, 3), (1, 5), (1, 6)][minor.clamp(1, 3) as usize - 1];
        if interface.version > newest {
            let (major, minor) = interface.version;
            let remedy = format!("{lacking}: compile it with `--target-env=vulkan1.1`");
            return unsupported(format!("SPIR-V {major}.{minor}"), remedy);
        }

        let mut has_own_extension = false;
        for name in interface.extensions.iter().filter(|n| !KNOWN_EXTENSIONS.contains(&n.as_str()))
        {
            if (name == "SPV_KHR_non_semantic_info" && minor >= 3)
                || (name == "SPV_EXT_descriptor_indexing" && minor >= 2)
            {
                continue;
            }
            // `SPV_KHR_x` comes with `VK_KHR_x` or `VK_KHR_shader_x`.
            let mut parts = name.splitn(3, '_').skip(1);
            let (vendor, topic) = (parts.next().unwrap_or(""), parts.next().unwrap_or(""));
            let brings = |extension: &&String| {
                extension.starts_with("VK_")
                    && extension.ends_with(topic.trim_start_matches("shader_"))
                    && (extension.contains(vendor) || extension.contains("_shader_"))
            };
            if !self.enabled.extensions.iter().any(|extension| brings(&extension)) {
                let remedy = info.extensions.iter().find(brings).map_or(lacking, |extension| {
                    self.how_to_ask(&format!("extension(\"{extension}\")"))
                });
                return unsupported(format!("the extension `{name}`"), remedy);
            }
            has_own_extension = true;
        }

        for &capability in &interface.capabilities {
            match need(capability, minor) {
                Need::Feature(feature) if !self.has(feature) => {
                    let remedy = if info.features.contains(&feature) {
                        self.how_to_ask(&format!("feature(Feature::{feature:?})"))
                    } else {
                        format!("{lacking}: ask `Manager::has(Feature::{feature:?})` beforehand")
                    };
                    return unsupported(format!("the feature `{feature}`"), remedy);
                }
                Need::Subgroup(flag) if !self.physical.subgroup_operations.contains(flag) => {
                    return unsupported(format!("subgroup operations ({capability:?})"), lacking);
                }
                Need::Unknown if !has_own_extension => {
                    let remedy = "which this crate cannot switch on for compute shaders".into();
                    return unsupported(format!("the SPIR-V capability {capability:?}"), remedy);
                }
                _ => {}
            }
        }
        Ok(())
    }

    /// `call` is the builder method that asks, with its argument.
    fn how_to_ask(&self, call: &str) -> String {
        let how = match self.enabled.origin {
            Origin::Own => format!("ask with `DeviceOptions::default().{call}`"),
            #[cfg(feature = "render")]
            Origin::Engine(_) => format!(
                "add `KomputeInitPlugin::default().{call}` before `DefaultPlugins`, with the cargo \
                 feature `raw_vulkan_init`"
            ),
            Origin::External => "make the device with it, and tell `ExternalDevice` so".into(),
        };
        format!("which is not switched on: {how}")
    }

    pub(super) fn check_limits(&self, module: &Module) -> Result<()> {
        use BindingKind as Kind;
        let (limits, interface) = (&self.info().limits, &module.interface);
        let check = |limit, requested: u64, allowed: u32, what: &str| {
            within(limit, requested, allowed, || format!("{}: {what}", module.label))
        };
        let size = interface.workgroup_size.map(u64::from);
        let invocations = size.into_iter().fold(1, u64::saturating_mul);
        let most = limits.workgroup_invocations;
        check("maxComputeWorkGroupInvocations", invocations, most, "invocations in a workgroup")?;
        for ((side, most), axis) in size.into_iter().zip(limits.workgroup_size).zip(["x", "y", "z"])
        {
            check("maxComputeWorkGroupSize", side, most, &format!("workgroup size along {axis}"))?;
        }
        let shared = interface.shared_bytes;
        check("maxComputeSharedMemorySize", shared, limits.shared_bytes, "bytes of shared memory")?;
        let push = interface.push.as_ref().map_or(0, |block| block.size());
        check("maxPushConstantsSize", push.into(), limits.push_bytes, "bytes of push constants")?;

        let used = || interface.bindings.iter().filter(|binding| binding.is_used());
        for binding in used() {
            let sets = u64::from(binding.set()) + 1;
            check("maxBoundDescriptorSets", sets, limits.sets, "descriptor sets")?;
            check(
                "MAX_BINDING_NUMBER",
                binding.index().into(),
                MAX_BINDING_NUMBER,
                "binding number",
            )?;
        }
        let combined = Kind::CombinedImageSampler;
        let counted: [(_, &[Kind], _); 5] = [
            ("maxPerStageDescriptorStorageBuffers", &[Kind::StorageBuffer], limits.storage_buffers),
            ("maxPerStageDescriptorUniformBuffers", &[Kind::UniformBuffer], limits.uniform_buffers),
            ("maxPerStageDescriptorStorageImages", &[Kind::StorageImage], limits.storage_images),
            (
                "maxPerStageDescriptorSampledImages",
                &[Kind::SampledImage, combined],
                limits.sampled_images,
            ),
            ("maxPerStageDescriptorSamplers", &[Kind::Sampler, combined], limits.samplers),
        ];
        for (limit, kinds, most) in counted {
            let count = used().filter(|binding| kinds.contains(&binding.kind())).count();
            check(limit, count as u64, most, "bindings")?;
        }
        let resources = used().filter(|binding| binding.kind() != Kind::Sampler).count();
        check("maxPerStageResources", resources as u64, limits.resources, "bindings")
    }
}
