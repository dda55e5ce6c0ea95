//! Optional features of devices.

use std::fmt;

macro_rules! features {
    ($($variant:ident $name:literal,)+) => {
        /// An optional feature of a device, which some shaders need.
        ///
        /// A manager's own device has all that it supports. The engine's device has those that
        /// wgpu switches on, and `KomputeInitPlugin` asks it for more.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        #[non_exhaustive]
        pub enum Feature {
            $(#[doc = concat!("Vulkan's `", $name, "`.")] $variant,)+
        }

        /// Shows Vulkan's name for the feature.
        impl fmt::Display for Feature {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str(match self { $(Self::$variant => $name,)+ })
            }
        }
    };
}

features! {
    Float64 "shaderFloat64",
    Int64 "shaderInt64",
    Int16 "shaderInt16",
    ImageGatherExtended "shaderImageGatherExtended",
    ImageReadWithoutFormat "shaderStorageImageReadWithoutFormat",
    ImageWriteWithoutFormat "shaderStorageImageWriteWithoutFormat",
    Float16 "shaderFloat16",
    Int8 "shaderInt8",
    Storage16 "storageBuffer16BitAccess",
    Uniform16 "uniformAndStorageBuffer16BitAccess",
    Push16 "storagePushConstant16",
    Storage8 "storageBuffer8BitAccess",
    Uniform8 "uniformAndStorageBuffer8BitAccess",
    Push8 "storagePushConstant8",
    Int64Atomics "shaderBufferInt64Atomics",
    SharedInt64Atomics "shaderSharedInt64Atomics",
    Float32Atomics "shaderBufferFloat32Atomics",
    Float32AtomicAdd "shaderBufferFloat32AtomicAdd",
    SharedFloat32Atomics "shaderSharedFloat32Atomics",
    SharedFloat32AtomicAdd "shaderSharedFloat32AtomicAdd",
    ScalarBlockLayout "scalarBlockLayout",
    SubgroupExtendedTypes "shaderSubgroupExtendedTypes",
    MemoryModel "vulkanMemoryModel",
    MemoryModelDeviceScope "vulkanMemoryModelDeviceScope",
    StorageVariablePointers "variablePointersStorageBuffer",
    VariablePointers "variablePointers",
    IntegerDotProduct "shaderIntegerDotProduct",
}
