//! The result of reflection: what a shader needs from its user and from its device.

use rspirv::spirv::Capability;

use super::{
    Binding, ConstantInfo, Layout,
    push::{PushBlock, pushed},
};
use crate::error::{Error, Result};

/// What a module needs from its user and its device, after specialization.
#[derive(Clone, Debug)]
pub(crate) struct Interface {
    /// The bindings, sorted by set and index. Those that the entry point does not use are included.
    pub bindings: Vec<Binding>,
    pub push: Option<PushBlock>,
    pub workgroup_size: [u32; 3],
    pub shared_bytes: u64,
    pub capabilities: Vec<Capability>,
    /// The device features that the code needs, but that no SPIR-V capability implies.
    pub extra_features: Vec<ExtraFeature>,
    #[cfg_attr(not(vulkan), allow(dead_code, reason = "only Vulkan takes SPIR-V"))]
    pub extensions: Vec<String>,
    /// The major and minor version of SPIR-V.
    #[cfg_attr(not(vulkan), allow(dead_code, reason = "only Vulkan takes SPIR-V"))]
    pub version: (u8, u8),
    pub constants: Vec<ConstantInfo>,
}

/// An operation that needs a device feature of its own, because of its type or its address space.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum ExtraFeature {
    /// A subgroup operation on 8-bit, 16-bit or 64-bit integers, or on `f16`.
    SubgroupType,
    /// An atomic operation on a 64-bit integer in shared memory.
    SharedInt64Atomic,
    /// An atomic operation on an `f32`: an addition if `adds`, and otherwise a load, a store or an
    /// exchange.
    FloatAtomic { is_shared: bool, adds: bool },
}

impl Interface {
    /// Checks pushed values against the block, and gives each one's byte offset in it.
    ///
    /// A block that the entry point never reads may be left unfilled.
    pub fn push_offsets(&self, label: &str, values: &[Layout]) -> Result<Vec<u32>> {
        match &self.push {
            Some(block) if !block.used && values.is_empty() => Ok(Vec::new()),
            None if values.is_empty() => Ok(Vec::new()),
            Some(block) => block.offsets(label, values),
            None => {
                let problem = format!("it has no push constants (0 bytes), but {}", pushed(values));
                Err(Error::Push { shader: label.into(), problem })
            }
        }
    }
}
