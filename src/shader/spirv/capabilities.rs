//! Drops the capabilities that a program declares and never uses, which a device may lack.

use std::collections::HashSet;

use rspirv::{
    dr::{self, Operand},
    spirv::{Capability, Dim, ImageFormat, Op},
};

use super::{editor::Editor, instruction::Instruction, program::Program};

/// The capabilities for which SPIR-V's grammar lists every use, so that one with no listed use can
/// be dropped.
const NAMED_BY_GRAMMAR: &[Capability] = {
    use Capability::*;
    &[
        GroupNonUniform,
        GroupNonUniformVote,
        GroupNonUniformArithmetic,
        GroupNonUniformBallot,
        GroupNonUniformShuffle,
        GroupNonUniformShuffleRelative,
        GroupNonUniformClustered,
        GroupNonUniformQuad,
        GroupNonUniformRotateKHR,
        SubgroupBallotKHR,
        SubgroupVoteKHR,
        AtomicFloat16AddEXT,
        AtomicFloat32AddEXT,
        AtomicFloat64AddEXT,
        AtomicFloat16MinMaxEXT,
        AtomicFloat32MinMaxEXT,
        AtomicFloat64MinMaxEXT,
        DotProduct,
        CooperativeMatrixKHR,
        RayQueryKHR,
        RayTracingKHR,
        ShaderClockKHR,
        ShaderNonUniform,
        PhysicalStorageBufferAddresses,
        ImageGatherExtended,
        MinLod,
        SparseResidency,
        ComputeDerivativeGroupQuadsKHR,
        ComputeDerivativeGroupLinearKHR,
        Geometry,
        Tessellation,
        ClipDistance,
        CullDistance,
        DrawParameters,
        MultiView,
        SampleRateShading,
        DemoteToHelperInvocation,
    ]
};

impl Program {
    /// Also drops the extensions that only the dropped capabilities need.
    pub fn drop_unused_capabilities(&mut self) {
        let declared = self.all(Op::Capability).filter_map(|it| Capability::from_u32(it.arg(0)));
        let declared: Vec<_> = declared.collect();
        if declared.iter().all(|it| matches!(it, Capability::Shader | Capability::Matrix)) {
            return;
        }
        let words = self.words();
        // rspirv refuses or panics on some modules, which then keep all that they declare.
        let Ok(Ok(module)) = std::panic::catch_unwind(|| dr::load_words(&words)) else { return };
        let (mut named, mut extensions) = (HashSet::new(), HashSet::new());
        for item in module.all_inst_iter().filter(|item| item.class.opcode != Op::Capability) {
            named.extend(item.class.capabilities);
            named.extend(item.operands.iter().flat_map(Operand::required_capabilities));
            extensions.extend(item.class.extensions);
            extensions.extend(item.operands.iter().flat_map(Operand::required_extensions));
        }
        self.edit(|editor| {
            let is_used = |it| is_used(editor, &named, it);
            let (mut dropped, mut orphans) = (Vec::new(), Vec::new());
            for &capability in &declared {
                let own = Operand::Capability(capability).required_extensions();
                if with_implied(capability, &declared).into_iter().any(is_used) {
                    extensions.extend(own);
                } else {
                    dropped.push(capability as u32);
                    orphans.extend(own);
                }
            }
            orphans.retain(|name| !extensions.contains(name));
            editor.globals.retain(|item| match item.op {
                Op::Capability => !dropped.contains(&item.arg(0)),
                Op::Extension => !orphans.contains(&&*item.string(0)),
                _ => true,
            });
        });
    }
}

/// A capability, and those that are declared only through it.
fn with_implied(capability: Capability, declared: &[Capability]) -> Vec<Capability> {
    let implied = Operand::Capability(capability).required_capabilities().into_iter();
    let implied = implied.filter(|it| !declared.contains(it));
    implied.flat_map(|it| with_implied(it, declared)).chain([capability]).collect()
}

/// Whether the code needs a capability. One whose uses are not known here counts as needed.
fn is_used(editor: &Editor, named: &HashSet<Capability>, capability: Capability) -> bool {
    use Capability as C;
    let declares = |test: &dyn Fn(&Instruction) -> bool| editor.globals.iter().any(test);
    let has = |op, bits| declares(&|ty| ty.op == op && ty.arg(0) == bits);
    let type_of = |value| editor.get(editor.type_of(value)?);
    let lacks_format = |ops: &[Op]| {
        let images = editor.code.iter().filter(|item| ops.contains(&item.op));
        (images.map(|item| type_of(item.arg(0))))
            .any(|ty| ty.is_none_or(|ty| ty.arg(6) == ImageFormat::Unknown as u32))
    };
    let is_pointer = |ty| editor.get(ty).is_some_and(|ty| ty.op == Op::TypePointer);
    match capability {
        C::Float16 => has(Op::TypeFloat, 16),
        C::Float64 => has(Op::TypeFloat, 64),
        C::Int8
        | C::StorageBuffer8BitAccess
        | C::UniformAndStorageBuffer8BitAccess
        | C::StoragePushConstant8 => has(Op::TypeInt, 8),
        C::Int16 => has(Op::TypeInt, 16),
        C::Int64 | C::Int64ImageEXT => has(Op::TypeInt, 64),
        C::StorageBuffer16BitAccess
        | C::UniformAndStorageBuffer16BitAccess
        | C::StoragePushConstant16
        | C::StorageInputOutput16 => has(Op::TypeInt, 16) || has(Op::TypeFloat, 16),
        C::Int64Atomics => editor.code.iter().any(|item| {
            let target = || editor.numeric_type(editor.pointee(item.arg(0))?.1);
            item.is_integer_atomic() && target().is_none_or(|numeric| numeric.bits == 64)
        }),
        C::StorageImageReadWithoutFormat => lacks_format(&[Op::ImageRead, Op::ImageSparseRead]),
        C::StorageImageWriteWithoutFormat => lacks_format(&[Op::ImageWrite]),
        C::ImageCubeArray | C::SampledCubeArray => {
            declares(&|ty| ty.op == Op::TypeImage && ty.arg(1) == Dim::DimCube as u32)
        }
        C::StorageImageMultisample | C::ImageMSArray => {
            declares(&|ty| ty.op == Op::TypeImage && ty.arg(4) != 0)
        }
        C::DotProductInputAll | C::DotProductInput4x8Bit | C::DotProductInput4x8BitPacked => {
            named.contains(&C::DotProduct)
        }
        C::VariablePointers | C::VariablePointersStorageBuffer => {
            let is_fixed = |op| matches!(op, Op::Variable | Op::AccessChain | Op::TypePointer);
            (editor.globals.iter().chain(&editor.code)).any(|item| {
                let holds_pointer = item.op == Op::TypePointer && is_pointer(item.arg(1));
                holds_pointer || is_pointer(item.ty) && !is_fixed(item.op)
            })
        }
        _ => named.contains(&capability) || !NAMED_BY_GRAMMAR.contains(&capability),
    }
}
