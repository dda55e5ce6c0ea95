//! The chains of structs that Vulkan passes features in.

use std::{ffi::CStr, mem::offset_of, ptr};

use ash::{ext, khr, vk, vk::TaggedStructure};

use crate::backend::api::Feature;

/// Where Vulkan keeps a feature's flag.
pub(super) struct Flag {
    pub s_type: vk::StructureType,
    pub offset: usize,
    /// The extension that brings the struct, and the minor version of Vulkan that took it in.
    extension: Option<(&'static CStr, u32)>,
}

const NEVER: u32 = u32::MAX;

macro_rules! features {
    ($($holder:ident, $extension:expr => {$($variant:ident $($field:ident).+,)+})+) => {
        impl Feature {
            pub(super) const ALL: &[Self] = &[$($(Self::$variant,)+)+];

            pub(super) fn flag(self) -> Flag {
                match self {$($(
                    Self::$variant => Flag {
                        s_type: vk::$holder::STRUCTURE_TYPE,
                        offset: offset_of!(vk::$holder, $($field).+),
                        extension: $extension,
                    },
                )+)+}
            }
        }

        $(const _: () = assert!(size_of::<vk::$holder>() <= size_of::<FeatureStruct>());)+
    };
}

features! {
    PhysicalDeviceFeatures2, None => {
        Float64 features.shader_float64,
        Int64 features.shader_int64,
        Int16 features.shader_int16,
        ImageGatherExtended features.shader_image_gather_extended,
        ImageReadWithoutFormat features.shader_storage_image_read_without_format,
        ImageWriteWithoutFormat features.shader_storage_image_write_without_format,
    }
    PhysicalDeviceShaderFloat16Int8Features, Some((khr::shader_float16_int8::NAME, 2)) => {
        Float16 shader_float16,
        Int8 shader_int8,
    }
    PhysicalDevice16BitStorageFeatures, None => {
        Storage16 storage_buffer16_bit_access,
        Uniform16 uniform_and_storage_buffer16_bit_access,
        Push16 storage_push_constant16,
    }
    PhysicalDevice8BitStorageFeatures, Some((khr::_8bit_storage::NAME, 2)) => {
        Storage8 storage_buffer8_bit_access,
        Uniform8 uniform_and_storage_buffer8_bit_access,
        Push8 storage_push_constant8,
    }
    PhysicalDeviceShaderAtomicInt64Features, Some((khr::shader_atomic_int64::NAME, 2)) => {
        Int64Atomics shader_buffer_int64_atomics,
        SharedInt64Atomics shader_shared_int64_atomics,
    }
    PhysicalDeviceShaderAtomicFloatFeaturesEXT, Some((ext::shader_atomic_float::NAME, NEVER)) => {
        Float32Atomics shader_buffer_float32_atomics,
        Float32AtomicAdd shader_buffer_float32_atomic_add,
        SharedFloat32Atomics shader_shared_float32_atomics,
        SharedFloat32AtomicAdd shader_shared_float32_atomic_add,
    }
    PhysicalDeviceScalarBlockLayoutFeatures, Some((ext::scalar_block_layout::NAME, 2)) => {
        ScalarBlockLayout scalar_block_layout,
    }
    PhysicalDeviceShaderSubgroupExtendedTypesFeatures,
    Some((khr::shader_subgroup_extended_types::NAME, 2)) => {
        SubgroupExtendedTypes shader_subgroup_extended_types,
    }
    PhysicalDeviceVulkanMemoryModelFeatures, Some((khr::vulkan_memory_model::NAME, 2)) => {
        MemoryModel vulkan_memory_model,
        MemoryModelDeviceScope vulkan_memory_model_device_scope,
    }
    PhysicalDeviceVariablePointersFeatures, None => {
        StorageVariablePointers variable_pointers_storage_buffer,
        VariablePointers variable_pointers,
    }
    PhysicalDeviceShaderIntegerDotProductFeatures,
    Some((khr::shader_integer_dot_product::NAME, 3)) => {
        IntegerDotProduct shader_integer_dot_product,
    }
}

impl Feature {
    /// The extension that must be switched on with it, under Vulkan 1.`minor`.
    pub(super) fn extension(self, minor: u32) -> Option<&'static CStr> {
        self.flag().extension.filter(|&(_, core_since)| minor < core_since).map(|(name, _)| name)
    }
}

/// Room for any struct of features: each is this header and then a run of flags.
#[repr(C)]
pub(super) struct FeatureStruct {
    header: vk::BaseOutStructure<'static>,
    flags: [vk::Bool32; 56],
}

impl FeatureStruct {
    fn flag(&mut self, flag: &Flag) -> &mut vk::Bool32 {
        &mut self.flags[(flag.offset - offset_of!(Self, flags)) / size_of::<vk::Bool32>()]
    }
}

/// Structs of features, at most one of each type.
#[derive(Default)]
pub(super) struct FeatureChain(Vec<FeatureStruct>);

impl FeatureChain {
    /// The feature's flag, in a struct that is added if it is not there.
    pub fn flag(&mut self, feature: Feature) -> &mut vk::Bool32 {
        let flag = feature.flag();
        self.link(flag.s_type).flag(&flag)
    }

    /// Switches on `robustBufferAccess`, which every device has, and is the first core feature.
    pub fn make_robust(&mut self) {
        self.link(vk::PhysicalDeviceFeatures2::STRUCTURE_TYPE).flags[0] = vk::TRUE;
    }

    fn link(&mut self, s_type: vk::StructureType) -> &mut FeatureStruct {
        let found = self.0.iter().position(|link| link.header.s_type == s_type);
        let index = found.unwrap_or_else(|| {
            let header = vk::BaseOutStructure { s_type, ..Default::default() };
            self.0.push(FeatureStruct { header, flags: [vk::FALSE; _] });
            self.0.len() - 1
        });
        &mut self.0[index]
    }

    /// Links the structs in the order that they were added, and then `tail`. The pointer is valid
    /// until the chain is next used or dropped.
    pub fn head(&mut self, tail: *mut vk::BaseOutStructure<'static>) -> *mut FeatureStruct {
        let head = self.0.iter_mut().rev().fold(tail, |next, link| {
            link.header.p_next = next;
            ptr::from_mut(link).cast()
        });
        head.cast()
    }
}
