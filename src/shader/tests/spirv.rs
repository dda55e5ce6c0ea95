//! Shaders that are given as SPIR-V.

use rspirv::{
    binary::Assemble,
    dr::{Builder, Operand},
    spirv::{
        AddressingModel, Capability, Decoration, ExecutionMode, ExecutionModel, FunctionControl,
        MemoryModel, Op, StorageClass,
    },
};

use super::*;

/// A nameless module in the old `BufferBlock` style, with `first` sized by constant 7 and `second`
/// writing to a buffer.
fn handmade() -> Source {
    let mut b = Builder::new();
    b.set_version(1, 3);
    b.capability(Capability::Shader);
    b.memory_model(AddressingModel::Logical, MemoryModel::GLSL450);
    let (void, uint) = (b.type_void(), b.type_int(32, 0));
    let signature = b.type_function(void, []);
    let (zero, one) = (b.constant_bit32(uint, 0), b.constant_bit32(uint, 1));
    let width = b.spec_constant_bit32(uint, 4);
    b.decorate(width, Decoration::SpecId, [Operand::LiteralBit32(7)]);
    let block = b.type_struct([uint]);
    b.decorate(block, Decoration::BufferBlock, []);
    b.member_decorate(block, 0, Decoration::Offset, [Operand::LiteralBit32(0)]);
    let [to_block, to_uint] =
        [block, uint].map(|ty| b.type_pointer(None, StorageClass::Uniform, ty));
    let buffer = b.variable(to_block, None, StorageClass::Uniform, None);
    b.decorate(buffer, Decoration::DescriptorSet, [Operand::LiteralBit32(1)]);
    b.decorate(buffer, Decoration::Binding, [Operand::LiteralBit32(2)]);
    for name in ["first", "second"] {
        let function = b.begin_function(void, None, FunctionControl::NONE, signature).unwrap();
        b.begin_block(None).unwrap();
        b.entry_point(ExecutionModel::GLCompute, function, name, []);
        if name == "first" {
            b.execution_mode_id(function, ExecutionMode::LocalSizeId, [width, one, one]);
        } else {
            b.execution_mode(function, ExecutionMode::LocalSize, [2, 3, 4]);
            let member = b.access_chain(to_uint, None, buffer, [zero]).unwrap();
            let copy = b.copy_object(to_uint, None, member).unwrap();
            b.store(copy, one, None, []).unwrap();
        }
        b.ret().unwrap();
        b.end_function().unwrap();
    }
    Source::spirv(bytemuck::cast_slice(&b.module().assemble()))
}

#[test]
fn local_size_id_becomes_local_size() {
    let source = handmade().entry_point("first").constant(7, 48);
    let module = built(source.clone());
    assert_eq!(module.interface.workgroup_size, [48, 1, 1]);
    let modes = rspirv::dr::load_words(&module.words).unwrap().execution_modes;
    assert_eq!((modes.len(), modes[0].class.opcode), (1, Op::ExecutionMode));
    assert_eq!(modes[0].operands[2..], [48, 1, 1].map(Operand::LiteralBit32));
    let again = Source::spirv(source.to_spirv().unwrap()).constant(7, 16);
    assert_eq!(interface(again).workgroup_size, [16, 1, 1]);
}

#[test]
fn each_entry_point_has_its_own_uses() {
    assert_eq!(accesses(&interface(handmade().entry_point("first"))), [None]);
    let second = interface(handmade().entry_point("second"));
    assert_eq!((accesses(&second), second.workgroup_size), (vec![Some(Access::Write)], [2, 3, 4]));
    assert_eq!(names(&second), ["set1_binding2"]);
    assert_eq!(second.bindings[0].kind().to_string(), "storage buffer");
}

#[test]
fn ahead_of_time_wgsl_keeps_names_and_overrides() {
    let source = Source::wgsl(
        "#import state::cells
         override SIDE = 1u;
         @group(0) @binding(1) var<uniform> idle: vec4f;
         @compute @workgroup_size(SIDE) fn step() { cells[0] = 1u; }",
    );
    let source =
        source.import("state", "@group(0) @binding(0) var<storage, read_write> cells: array<u32>;");
    let module = built(Source::spirv(source.constant("SIDE", 12).to_spirv().unwrap()));
    assert_eq!((&*module.entry_point, names(&module.interface)), ("step", vec!["cells", "idle"]));
    assert_eq!(module.interface.workgroup_size, [12, 1, 1]);
}

#[test]
fn text_and_every_truncation_are_refused_as_spirv() {
    let text = format!("fn helper() {{}} {MAIN} {{ helper(); }}");
    let bytes = Source::wgsl(text.clone()).to_spirv().unwrap();
    for bad in (0..bytes.len()).map(|len| &bytes[..len]).chain([text.as_bytes()]) {
        let error = refusal(Source::spirv(bad));
        assert!(matches!(error, Error::Spirv { .. }), "{} bytes: {error}", bad.len());
    }
}
