//! Checks a shader's needs against a device, before the back end sees it.

use rspirv::spirv::Capability;

use super::{DeviceBase, Feature};
use crate::{
    error::{Result, within},
    shader::{BindingKind, ExtraFeature, Module},
};

/// Drivers size their tables by the highest binding number.
const MAX_BINDING_NUMBER: u32 = 4095;

/// What a device must have for one SPIR-V capability.
pub(in crate::backend) enum Need {
    Nothing,
    Feature(Feature),
    Subgroups,
    /// Only an extension that this crate knows nothing of can bring it.
    Unknown,
}

/// What a module needs under Vulkan 1.`minor`, each with the capability that asks for it.
pub(in crate::backend) fn needs(
    module: &Module,
    minor: u32,
) -> impl Iterator<Item = (Capability, Need)> {
    let feature = |extra: &ExtraFeature| match *extra {
        ExtraFeature::SubgroupType => Feature::SubgroupExtendedTypes,
        ExtraFeature::SharedInt64Atomic => Feature::SharedInt64Atomics,
        ExtraFeature::FloatAtomic { is_shared: false, adds: false } => Feature::Float32Atomics,
        ExtraFeature::FloatAtomic { is_shared: false, adds: true } => Feature::Float32AtomicAdd,
        ExtraFeature::FloatAtomic { is_shared: true, adds: false } => Feature::SharedFloat32Atomics,
        ExtraFeature::FloatAtomic { is_shared: true, adds: true } => {
            Feature::SharedFloat32AtomicAdd
        }
    };
    let declared = module.interface.capabilities.iter().map(move |&it| (it, need(it, minor)));
    declared.chain(
        module
            .interface
            .extra_features
            .iter()
            .map(move |it| (Capability::Shader, Need::Feature(feature(it)))),
    )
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
        C::StorageImageWriteWithoutFormat if minor >= 3 => return Need::Nothing,
        C::GroupNonUniform
        | C::GroupNonUniformVote
        | C::GroupNonUniformArithmetic
        | C::GroupNonUniformBallot
        | C::GroupNonUniformShuffle
        | C::GroupNonUniformShuffleRelative
        | C::GroupNonUniformClustered
        | C::GroupNonUniformQuad => return Need::Subgroups,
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

impl DeviceBase {
    /// Fails if the module needs a feature or subgroups that the device lacks. This is enough for a
    /// back end that takes naga's IR, since translation finds whatever else is missing.
    #[cfg(any(feature = "cpu", feature = "portable"))]
    pub(in crate::backend) fn check_features(&self, module: &Module) -> Result<()> {
        let info = self.info();
        let lack = |(_, need)| match need {
            Need::Feature(feature) if !self.has(feature) => Some((
                format!("the feature `{feature}`"),
                format!("`Manager::has(Feature::{feature:?})`"),
            )),
            Need::Subgroups if info.limits.subgroup_size == 0 => {
                Some(("subgroup operations".into(), "`Limits::subgroup_size`".into()))
            }
            _ => None,
        };
        let Some((feature, question)) = needs(module, 3).find_map(lack) else {
            return Ok(());
        };
        let remedy = format!(
            "which {} lacks on the {} back end: ask {question} beforehand",
            info.name, info.backend
        );
        Err(crate::error::Error::Unsupported { what: module.label.clone(), feature, remedy })
    }

    pub(in crate::backend) fn check_limits(&self, module: &Module) -> Result<()> {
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
