//! The bugs of naga's SPIR-V front end, on SPIR-V from glslang.

use naga::{Module, Statement, back::wgsl, front::spv};
use rspirv::{
    binary::Assemble,
    dr,
    spirv::{Decoration, Op},
};

use super::{assert_still_fails, assert_still_needed, attempt, validate};
use crate::shader::Source;

fn glsl(declarations: &str, body: &str) -> dr::Module {
    let io = "layout(binding = 0) buffer Io { int i; uint u; float f; vec2 v; };";
    let text = format!("{declarations}\n{io} void main() {{ {body} }}");
    dr::load_bytes(Source::glsl(text).to_spirv().unwrap()).unwrap()
}

/// Changes each `from` into `to`, for valid SPIR-V that only other compilers write.
fn replace(mut module: dr::Module, from: Op, to: Op) -> dr::Module {
    for item in module.all_inst_iter_mut().filter(|item| item.class.opcode == from) {
        *item = dr::Instruction::new(to, item.result_type, item.result_id, item.operands.clone());
    }
    module
}

fn parse(module: &dr::Module) -> Result<Module, String> {
    let options = spv::Options { strict_capabilities: false, ..Default::default() };
    attempt(|| spv::Frontend::new(module.assemble().into_iter(), &options).parse())
}

/// Parses, validates and writes WGSL, as the portable back end does for a browser.
fn translate(module: &dr::Module) -> Result<String, String> {
    let (module, info) = validate(parse(module)?)?;
    attempt(|| wgsl::write_string(&module, &info, wgsl::WriterFlags::empty()))
}

#[test]
fn a_plain_shader_translates() {
    assert!(translate(&glsl("", "i += 1;")).unwrap().contains("@compute"));
}

#[test]
fn some_operations_are_refused() {
    let ballot = "#extension GL_KHR_shader_subgroup_ballot : enable";
    for (operation, body, symptom) in [
        ("IsNan", "i = int(isnan(f));", "IsNan"),
        ("IsInf", "i = int(isinf(f));", "IsInf"),
        ("GroupNonUniformElect", "i = int(subgroupElect());", "UnsupportedInstruction"),
        (
            "GroupNonUniformBallotBitCount",
            "u = subgroupBallotBitCount(uvec4(u));",
            "UnsupportedInstruction",
        ),
        ("OuterProduct", "v = outerProduct(v, v)[0];", "Outer"),
        ("IAddCarry", "u = uaddCarry(u, u, u);", "UnsupportedInstruction"),
        ("ISubBorrow", "u = usubBorrow(u, u, u);", "UnsupportedInstruction"),
        ("UMulExtended", "umulExtended(u, u, u, u);", "UnsupportedInstruction"),
        ("SMulExtended", "imulExtended(i, i, i, i);", "UnsupportedInstruction"),
        ("Modf", "f = modf(f, f);", "MissingSpecialType"),
        ("Frexp", "f = frexp(f, i);", "MissingSpecialType"),
    ] {
        let workaround = format!("`{operation}` in `naga_spv_in::polyfills`");
        assert_still_fails(&workaround, translate(&glsl(ballot, body)), symptom);
    }
    let vectors = glsl("", "v = vec2(equal(bvec2(v), bvec2(v.yx)));");
    let vectors = translate(&replace(vectors, Op::LogicalEqual, Op::LogicalAnd));
    assert_still_fails("`LogicalAnd` in `naga_spv_in::polyfills`", vectors, "IncompatibleOperands");
}

#[test]
fn an_inverse_cannot_be_written_for_metal() {
    let (module, info) = validate(parse(&glsl("", "v = inverse(mat2(f))[0];")).unwrap()).unwrap();
    let options = naga::back::msl::Options { fake_missing_bindings: true, ..Default::default() };
    let written =
        attempt(|| naga::back::msl::write_string(&module, &info, &options, &Default::default()));
    assert_still_fails("`MatrixInverse` in `naga_spv_in::polyfills`", written, "Inverse");
}

#[test]
fn an_unordered_comparison_is_read_as_an_ordered_one() {
    let unordered = replace(glsl("", "i = int(f < v.x);"), Op::FOrdLessThan, Op::FUnordLessThan);
    let ordered = glsl("", "i = int(f < v.x);");
    let is_same = translate(&unordered).unwrap() == translate(&ordered).unwrap();
    assert_still_needed("the comparisons in `naga_spv_in::polyfills`", is_same);
}

#[test]
fn the_signedness_of_an_operation_is_ignored() {
    let logical = glsl("", "u >>= 1;");
    let arithmetic = replace(logical.clone(), Op::ShiftRightLogical, Op::ShiftRightArithmetic);
    let is_same = translate(&arithmetic).unwrap() == translate(&logical).unwrap();
    assert_still_needed("`naga_spv_in::signedness`", is_same);
}

#[test]
fn a_struct_with_an_atomic_cannot_be_copied() {
    let cell = "struct Cell { int count; float mass; }; shared Cell cell;";
    let copied = glsl(cell, "cell = Cell(i, f); atomicAdd(cell.count, 1);");
    assert_still_fails("`naga_spv_in::atomics`", translate(&copied), "InvalidStoreTypes");
}

#[test]
fn a_case_cannot_fall_through() {
    let switch = glsl("", "switch (i) { case 1: u += 1; case 2: u += 2; }");
    assert_still_fails("`naga_spv_in::switches`", translate(&switch), "fall-through");
}

#[test]
fn an_infinite_constant_is_invalid() {
    let infinite = translate(&glsl("", "f = 1.0 / 0.0;"));
    assert_still_fails("the constants in `naga_spv_in::non_finite`", infinite, "Infinity");
}

#[test]
fn the_old_value_of_a_compare_exchange_is_never_emitted() {
    let module = parse(&glsl("", "i = atomicCompSwap(i, 5, 9);")).unwrap();
    let (_, main) = module.functions.iter().next().unwrap();
    let Some(&Statement::Store { value, .. }) =
        main.body.iter().rfind(|it| matches!(it, Statement::Store { .. }))
    else {
        panic!("{main:?}")
    };
    let emits = |it: &Statement| matches!(it, Statement::Emit(range) if range.clone().any(|it| it == value));
    let workaround = "the copy of each function in `naga_spv_in::non_finite`";
    assert_still_needed(workaround, !main.body.iter().any(emits));
}

#[test]
fn a_texel_that_is_read_must_have_four_components() {
    let image = "layout(binding = 1, r32f) readonly uniform image2D heights;";
    let mut module = glsl(image, "f = imageLoad(heights, ivec2(0)).x;");
    // The read gives one component directly, as it does in SPIR-V from HLSL.
    let code = &mut module.functions[0].blocks[0].instructions;
    let read = code.iter().position(|it| it.class.opcode == Op::ImageRead).unwrap();
    let first = code.remove(read + 1);
    (code[read].result_type, code[read].result_id) = (first.result_type, first.result_id);
    let workaround = "`spirv::widen_texel`, unless a driver needs it";
    assert_still_fails(workaround, translate(&module), "InvalidStoreTypes");
}

#[test]
fn some_declarations_are_refused() {
    let mut write_only = glsl("", "i = 1;");
    let binding =
        write_only.annotations.iter().find(|it| it.operands[1] == Decoration::Binding.into());
    let operands = vec![binding.unwrap().operands[0].clone(), Decoration::NonReadable.into()];
    write_only.annotations.push(dr::Instruction::new(Op::Decorate, None, None, operands));
    let workaround = "`NonReadable` in `naga_spv_in::declarations`";
    assert_still_fails(workaround, translate(&write_only), "WriteOnly");
    let no_format = "layout(binding = 1) writeonly uniform image2D canvas;";
    let no_format = glsl(no_format, "imageStore(canvas, ivec2(0), vec4(1));");
    let workaround = "the default format in `naga_spv_in::declarations`";
    assert_still_fails(workaround, translate(&no_format), "WithoutFormat");
}

#[test]
fn a_buffers_explicit_layout_is_refused() {
    let padded = glsl("layout(binding = 1, std140) buffer Padded { mat2 m; };", "v = m[1];");
    assert_still_fails(
        "`naga_ir::apply_buffer_layouts`",
        translate(&padded),
        "UnsupportedMatrixStride",
    );
}

#[test]
fn what_specialization_constants_compute_is_lost() {
    let derived = glsl("layout(constant_id = 0) const int N = 2; const int M = N * 2;", "i = M;");
    assert_still_fails("`Program::freeze`", translate(&derived), "SpecConstantOp");
    let sized = parse(&glsl("layout(local_size_x_id = 0) in;", "i = 1;")).unwrap();
    let is_lost = sized.entry_points[0].workgroup_size_overrides.is_none();
    assert_still_needed("the workgroup size in `naga_spv_in::parse`", is_lost);
}

#[test]
fn a_pointer_cannot_be_used_outside_its_block() {
    // The access chain moves up into the loop's body, which still dominates its use after the loop.
    let mut module = glsl("", "do { u += 1; } while (u < 9); i = 1;");
    let blocks = &mut module.functions[0].blocks;
    let position = |block: &dr::Block| {
        block.instructions.iter().position(|it| it.class.opcode == Op::AccessChain)
    };
    let after = blocks.last_mut().unwrap();
    let chain = after.instructions.remove(position(after).unwrap());
    blocks
        .iter_mut()
        .find(|block| position(block).is_some())
        .unwrap()
        .instructions
        .insert(0, chain);
    assert_still_fails("`naga_spv_in::rematerialize`", translate(&module), "LocalVariable");
}
