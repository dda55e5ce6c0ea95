//! Each test gives naga alone a small input on which it has a bug that `workarounds/` avoids.
//!
//! A failure here is good news: naga has been fixed, and the message names the code to delete.
//! `drivers.rs` does the same for the SPIR-V that naga writes and drivers get wrong.

#[cfg(all(feature = "glsl", feature = "portable"))]
mod spv_in;

use std::panic::{AssertUnwindSafe, catch_unwind};

use naga::{
    Module, Statement, TypeInner,
    back::{pipeline_constants::process_overrides, spv},
    proc::{BoundsCheckPolicies, BoundsCheckPolicy},
    valid::{Capabilities, ModuleInfo, ValidationFlags, Validator},
};
use rspirv::spirv::Op;

/// Returns the debug text of an error, or the message of a panic.
fn attempt<T, E: std::fmt::Debug>(work: impl FnOnce() -> Result<T, E>) -> Result<T, String> {
    let result = catch_unwind(AssertUnwindSafe(work)).map_err(|panic| {
        let text = panic.downcast_ref::<String>().map(String::as_str);
        format!("panic: {}", text.or(panic.downcast_ref::<&str>().copied()).unwrap_or_default())
    });
    result?.map_err(|error| format!("{error:?}"))
}

fn validate(module: Module) -> Result<(Module, ModuleInfo), String> {
    let mut validator = Validator::new(ValidationFlags::all(), Capabilities::all());
    attempt(|| validator.validate(&module).map_err(Box::new)).map(|info| (module, info))
}

fn parse(declarations: &str, body: &str) -> Result<(Module, ModuleInfo), String> {
    let io = "@group(0) @binding(0) var<storage, read_write> io: array<i32>;";
    let text = format!("{declarations} {io} @compute @workgroup_size(1) fn main() {{ {body} }}");
    validate(attempt(|| naga::front::wgsl::parse_str(&text))?)
}

/// The opcodes that naga writes for a shader, with the checks on buffers that the crate asks for.
fn opcodes(declarations: &str, body: &str) -> Result<Vec<Op>, String> {
    let (module, info) = parse(declarations, body)?;
    let buffer = BoundsCheckPolicy::ReadZeroSkipWrite;
    let bounds_check_policies = BoundsCheckPolicies { buffer, ..Default::default() };
    let options =
        spv::Options { lang_version: (1, 3), bounds_check_policies, ..Default::default() };
    let words = attempt(|| spv::write_vec(&module, &info, &options, None))?;
    Ok(rspirv::dr::load_words(words).unwrap().all_inst_iter().map(|it| it.class.opcode).collect())
}

#[track_caller]
fn assert_still_needed(workaround: &str, has_bug: bool) {
    assert!(has_bug, "naga no longer has this bug: delete {workaround}");
}

/// Another error than `symptom` fails too, so that a mistake in the input cannot pass for the bug.
#[track_caller]
fn assert_still_fails<T>(workaround: &str, result: Result<T, String>, symptom: &str) {
    assert_still_needed(workaround, result.is_err());
    let error = result.err().unwrap_or_default();
    assert!(error.contains(symptom), "is {workaround} still needed? naga now says: {error}");
}

#[test]
fn a_members_alignment_is_lost_in_an_outer_struct() {
    let structs = "struct Inner { @align(32) a: f32 } struct Outer { b: f32, inner: Inner }";
    let (module, _) = parse(structs, "").unwrap();
    let (_, outer) = module.types.iter().find(|it| it.1.name.as_deref() == Some("Outer")).unwrap();
    let TypeInner::Struct { members, .. } = &outer.inner else { panic!("{outer:?}") };
    assert_still_needed("`naga_wgsl_in::align_nested_structs`", members[1].offset != 32);
}

#[test]
fn a_variable_in_a_loop_is_not_zeroed_again() {
    let (module, _) = parse("", "loop { var sum: i32; if sum == 0 { break; } }").unwrap();
    let stores = |body: &naga::Block| body.iter().any(|it| matches!(it, Statement::Store { .. }));
    let zeroes =
        module.entry_points[0].function.body.iter().find_map(|statement| match statement {
            Statement::Loop { body, .. } => Some(stores(body)),
            _ => None,
        });
    assert_still_needed("`naga_wgsl_in::initialize_variables`", !zeroes.unwrap());
}

#[test]
fn nested_constant_vectors_are_evaluated_wrongly() {
    let (module, _) = parse("const SEVEN: i32 = vec4(vec2i(), 7, 1).z;", "").unwrap();
    let seven = &module.global_expressions[module.constants.iter().next().unwrap().1.init];
    let is_wrong = *seven != naga::Expression::Literal(naga::Literal::I32(7));
    assert_still_needed("`explicit_zeros` in `naga_wgsl_in::constants`", is_wrong);
    let select = "io[0] = select(vec3(0i, vec2(1i, 7i)), vec3(3i), vec3(vec2(true), false)).z;";
    assert_still_fails(
        "`condition_to_hide` in `naga_wgsl_in::constants`",
        parse("", select),
        "panic",
    );
}

#[test]
fn directives_for_features_that_work_are_refused() {
    for directive in ["enable subgroups;", "requires unrestricted_pointer_parameters;"] {
        let workaround = format!("the filter for `{directive}` in `wgsl::link`");
        assert_still_fails(&workaround, parse(directive, ""), "not yet supported");
    }
}

#[test]
fn a_nameless_override_before_a_named_one_panics() {
    let declarations = "override A = 1; var<workgroup> tile: array<i32, A * 2>; override B = 2;";
    let (module, info) = parse(declarations, "io[0] = tile[0] + B;").unwrap();
    let applied =
        attempt(|| process_overrides(&module, &info, None, &Default::default()).map_err(Box::new));
    assert_still_fails("`naga_ir::name_overrides`", applied, "panic");
}

#[test]
fn some_pointer_and_image_arguments_fail() {
    let image = "@group(0) @binding(1) var canvas: texture_storage_2d<r32sint, write>;
        fn f(to: texture_storage_2d<r32sint, write>) { textureStore(to, vec2(0), vec4(1)); }";
    for (declarations, body, symptom) in [
        ("fn f(p: ptr<function, i32>) {}", "var a = array(1, 2); f(&a[io[0]]);", "panic"),
        ("fn f(p: ptr<storage, i32, read_write>) {}", "f(&io[0]);", "InvalidArgumentPointerSpace"),
        (image, "f(canvas);", "InvalidImageStore"),
    ] {
        let workaround = format!("the case `{body}` of `naga_ir::specialize_pointers`");
        assert_still_fails(&workaround, opcodes(declarations, body), symptom);
    }
}

#[test]
fn a_two_row_matrix_in_a_uniform_panics() {
    let uniform =
        "struct Turn { shift: vec2f, by: mat2x2f } @group(0) @binding(1) var<uniform> turn: Turn;";
    let written = opcodes(uniform, "let t = turn; io[0] = i32(t.by[0].x);");
    assert_still_fails(
        "`naga_ir::split_uniform_matrices`, unless OpenGL needs it",
        written,
        "panic",
    );
}

#[test]
fn shifts_and_remainders_are_left_undefined() {
    let shift = opcodes("", "io[0] <<= u32(io[1]);").unwrap();
    assert!(shift.contains(&Op::ShiftLeftLogical));
    assert_still_needed(
        "the mask in `naga_ir::define_integers`, and for WGSL `drivers::shifts`",
        !shift.contains(&Op::BitwiseAnd),
    );
    let remainder = opcodes("", "io[0] %= io[1];").unwrap();
    assert_still_needed("`%` in `naga_ir::define_integers`", remainder.contains(&Op::SRem));
}

// wgpu builds naga's GLSL back end only for the systems on which it can use OpenGL.
#[cfg(target_os = "linux")]
#[test]
fn a_division_by_zero_is_left_undefined_in_glsl() {
    use naga::back::glsl;
    let (module, info) = parse("", "let a = io[0]; let b = io[1]; io[0] = a / b;").unwrap();
    let (mut text, options) = (String::new(), glsl::Options::default());
    let (shader_stage, entry_point) = (naga::ShaderStage::Compute, "main".into());
    let pipeline = glsl::PipelineOptions { shader_stage, entry_point, multiview: None };
    let writer =
        glsl::Writer::new(&mut text, &module, &info, &options, &pipeline, Default::default());
    writer.unwrap().write().unwrap();
    assert_still_needed("the divisor in `naga_ir::define_integers`", text.contains("= (a / b);"));
}

#[test]
fn shared_memory_is_zeroed_by_one_store() {
    let written = opcodes("var<workgroup> tile: array<i32, 4096>;", "_ = tile[0];").unwrap();
    let is_serial = written.contains(&Op::ConstantNull) && !written.contains(&Op::LoopMerge);
    assert_still_needed("`naga_ir::zero_shared_memory`", is_serial);
}

#[test]
fn an_atomic_out_of_bounds_cannot_be_skipped() {
    let counts = "@group(0) @binding(1) var<storage, read_write> counts: array<atomic<u32>>;";
    let written = opcodes(counts, "atomicAdd(&counts[io[0]], 1u);");
    assert_still_fails("`naga_spv_out`", written, "FeatureNotImplemented");
}
