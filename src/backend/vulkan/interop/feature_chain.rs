//! Merges the features that wgpu, other plugins and we ask of the renderer's device.
//!
//! A chain may hold each struct once, and none that a `VkPhysicalDeviceVulkan1xFeatures` in it
//! subsumes. So other plugins' structs stay as they are linked, and take the flags of wgpu's and ours.

use std::{ffi::CStr, mem::offset_of, ptr};

use ash::{
    ext, khr,
    vk::{
        self, PhysicalDeviceVulkan11Features as Vulkan11,
        PhysicalDeviceVulkan12Features as Vulkan12, PhysicalDeviceVulkan13Features as Vulkan13,
        StructureType, TaggedStructure,
    },
};
use wgpu::hal::vulkan::CreateDeviceCallbackArgs;

use crate::backend::{api::Feature, vulkan::features::FeatureChain};

type Header = vk::BaseOutStructure<'static>;
/// A type of struct, and an offset in it.
type FlagLocation = (StructureType, usize);

const FLAG: usize = size_of::<vk::Bool32>();

/// A struct of features that wgpu or we may chain.
struct FeatureLayout {
    s_type: StructureType,
    flags: usize,
    /// Where a version's struct has the same flags, in the same order.
    promoted: FlagLocation,
}

macro_rules! known {
    ($($holder:ident: $first:ident ..= $last:ident in $version:ident,)+) => {
        &[$({
            let start = offset_of!(vk::$holder, $first);
            let span = offset_of!(vk::$holder, $last) - start;
            let promoted = offset_of!($version, $first);
            assert!(start == size_of::<Header>() && promoted + span == offset_of!($version, $last));
            FeatureLayout {
                s_type: vk::$holder::STRUCTURE_TYPE,
                flags: span / FLAG + 1,
                promoted: ($version::STRUCTURE_TYPE, promoted),
            }
        },)+]
    };
}

/// No version of Vulkan has promoted this struct, so it stands for itself.
type AtomicFloat = vk::PhysicalDeviceShaderAtomicFloatFeaturesEXT<'static>;

const LAYOUTS: &[FeatureLayout] = known! {
    PhysicalDevice16BitStorageFeatures:
        storage_buffer16_bit_access..=storage_input_output16 in Vulkan11,
    PhysicalDeviceMultiviewFeatures: multiview..=multiview_tessellation_shader in Vulkan11,
    PhysicalDeviceVariablePointersFeatures:
        variable_pointers_storage_buffer..=variable_pointers in Vulkan11,
    PhysicalDeviceShaderDrawParametersFeatures:
        shader_draw_parameters..=shader_draw_parameters in Vulkan11,
    PhysicalDevice8BitStorageFeatures:
        storage_buffer8_bit_access..=storage_push_constant8 in Vulkan12,
    PhysicalDeviceShaderAtomicInt64Features:
        shader_buffer_int64_atomics..=shader_shared_int64_atomics in Vulkan12,
    PhysicalDeviceShaderFloat16Int8Features: shader_float16..=shader_int8 in Vulkan12,
    PhysicalDeviceDescriptorIndexingFeatures:
        shader_input_attachment_array_dynamic_indexing..=runtime_descriptor_array in Vulkan12,
    PhysicalDeviceScalarBlockLayoutFeatures: scalar_block_layout..=scalar_block_layout in Vulkan12,
    PhysicalDeviceShaderSubgroupExtendedTypesFeatures:
        shader_subgroup_extended_types..=shader_subgroup_extended_types in Vulkan12,
    PhysicalDeviceTimelineSemaphoreFeatures: timeline_semaphore..=timeline_semaphore in Vulkan12,
    PhysicalDeviceBufferDeviceAddressFeatures:
        buffer_device_address..=buffer_device_address_multi_device in Vulkan12,
    PhysicalDeviceVulkanMemoryModelFeatures:
        vulkan_memory_model..=vulkan_memory_model_availability_visibility_chains in Vulkan12,
    PhysicalDeviceImageRobustnessFeatures: robust_image_access..=robust_image_access in Vulkan13,
    PhysicalDeviceSubgroupSizeControlFeatures:
        subgroup_size_control..=compute_full_subgroups in Vulkan13,
    PhysicalDeviceTextureCompressionASTCHDRFeatures:
        texture_compression_astc_hdr..=texture_compression_astc_hdr in Vulkan13,
    PhysicalDeviceZeroInitializeWorkgroupMemoryFeatures:
        shader_zero_initialize_workgroup_memory..=shader_zero_initialize_workgroup_memory in Vulkan13,
    PhysicalDeviceShaderIntegerDotProductFeatures:
        shader_integer_dot_product..=shader_integer_dot_product in Vulkan13,
    PhysicalDeviceMaintenance4Features: maintenance4..=maintenance4 in Vulkan13,
    PhysicalDeviceShaderAtomicFloatFeaturesEXT:
        shader_buffer_float32_atomics..=sparse_image_float32_atomic_add in AtomicFloat,
};

macro_rules! location {
    ($version:ident.$field:ident) => {
        ($version::STRUCTURE_TYPE, offset_of!($version, $field))
    };
}

/// The flags that a version's struct must have on if these extensions are.
const IMPLIED: [(&CStr, FlagLocation); 7] = [
    (khr::shader_draw_parameters::NAME, location!(Vulkan11.shader_draw_parameters)),
    (khr::draw_indirect_count::NAME, location!(Vulkan12.draw_indirect_count)),
    (khr::sampler_mirror_clamp_to_edge::NAME, location!(Vulkan12.sampler_mirror_clamp_to_edge)),
    (ext::descriptor_indexing::NAME, location!(Vulkan12.descriptor_indexing)),
    (ext::sampler_filter_minmax::NAME, location!(Vulkan12.sampler_filter_minmax)),
    (ext::shader_viewport_index_layer::NAME, location!(Vulkan12.shader_output_viewport_index)),
    (ext::shader_viewport_index_layer::NAME, location!(Vulkan12.shader_output_layer)),
];

/// The first struct of a chain, all of whose structs are alive and ours to change.
#[derive(Clone, Copy)]
struct ChainHead(*mut Header);

impl ChainHead {
    fn structs(self) -> impl Iterator<Item = (StructureType, *mut Header)> {
        let mut next = self.0;
        std::iter::from_fn(move || {
            // SAFETY: see the type. Each struct of a chain starts with this header.
            let header = unsafe { next.as_ref() }?;
            Some((header.s_type, std::mem::replace(&mut next, header.p_next)))
        })
    }

    /// Where the chain has this flag, in its own struct or in one that subsumes that.
    fn find(self, (s_type, offset): FlagLocation) -> Option<*mut vk::Bool32> {
        let known = LAYOUTS.iter().find(|known| known.s_type == s_type);
        let promoted =
            known.map(|it| (it.promoted.0, it.promoted.1 + offset - size_of::<Header>()));
        [(s_type, offset)].into_iter().chain(promoted).find_map(|(s_type, offset)| {
            let (_, found) = self.structs().find(|&(found, _)| found == s_type)?;
            Some(found.wrapping_byte_add(offset).cast())
        })
    }

    /// Returns whether the chain has the flag.
    fn switch_on(self, location: FlagLocation) -> bool {
        // SAFETY: see the type. A place lies within its struct.
        self.find(location).map(|flag| unsafe { *flag = vk::TRUE }).is_some()
    }
}

/// Switches on `features`, and leaves one valid chain. No callback may add to it afterwards.
pub(super) fn switch_on(args: &mut CreateDeviceCallbackArgs, features: &[Feature]) {
    // wgpu lets a callback change the chain, and uses it after all have returned.
    let mut head = ChainHead(args.create_info.p_next.cast_mut().cast());
    // wgpu would link all its structs afterwards, so we take them away. Like ours below, they are
    // leaked once for each device that it makes.
    let taken = Box::leak(Box::new(std::mem::take(args.device_features)));
    let mut core = vk::PhysicalDeviceFeatures2::default().features(taken.get_core());
    let wgpu_chain =
        ChainHead(taken.add_to_device_create(Default::default()).p_next.cast_mut().cast());
    for (s_type, header) in wgpu_chain.structs() {
        let has_room = head.find((s_type, size_of::<Header>())).is_some();
        if let Some(known) = LAYOUTS.iter().find(|known| known.s_type == s_type && has_room) {
            for offset in (size_of::<Header>()..).step_by(FLAG).take(known.flags) {
                // SAFETY: the struct has this many flags.
                if unsafe { *header.byte_add(offset).cast::<vk::Bool32>() } == vk::TRUE {
                    head.switch_on((s_type, offset));
                }
            }
        } else {
            // SAFETY: the struct is in `taken`, and the walk has already read this link.
            unsafe { (*header).p_next = std::mem::replace(&mut head.0, header) };
        }
    }
    for (_, location) in IMPLIED.into_iter().filter(|(name, _)| args.extensions.contains(name)) {
        head.switch_on(location);
    }

    let (ours, in_core) =
        (Box::leak(Box::<FeatureChain>::default()), ChainHead((&raw mut core).cast()));
    for &feature in features {
        let location = (feature.flag().s_type, feature.flag().offset);
        if !in_core.switch_on(location) && !head.switch_on(location) {
            *ours.flag(feature) = vk::TRUE;
        }
    }
    args.create_info.p_next = ours.head(head.0).cast();

    // The field is private, and linking it is the only way to learn where it is.
    let field = args.device_features.add_to_device_create(Default::default()).p_enabled_features;
    let field = ptr::from_mut(args.device_features).with_addr(field.addr());
    // SAFETY: the field lies within `device_features`, which we borrow mutably.
    unsafe { *field.cast() = core.features };
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_feature_of_ours_has_a_struct_that_can_be_merged() {
        for flag in Feature::ALL.iter().map(|feature| feature.flag()) {
            let is_core = flag.s_type == StructureType::PHYSICAL_DEVICE_FEATURES_2;
            assert!(is_core || LAYOUTS.iter().any(|known| known.s_type == flag.s_type));
        }
    }
}
