//! Shaders in each language, and the ways to bind and dispatch them.

use bevy::math::{UVec3, uvec2};
use bevy_kompute::{Access, BindingKind, Dispatch, Feature, Result, f16, prelude::*};

use crate::support::*;

pub const SAXPY_WGSL: &str = "
@id(0) override offset: f32 = 0.0;
@group(0) @binding(0) var<storage> x: array<f32>;
@group(0) @binding(1) var<storage, read_write> y: array<f32>;
var<push_constant> a: f32;
@compute @workgroup_size(4)
fn main(@builtin(global_invocation_id) id: vec3u) { if id.x < arrayLength(&y) { y[id.x] += a * x[id.x] + offset; } }
";

pub const SAXPY_GLSL: &str = "#version 450
layout(local_size_x = 4) in;
layout(constant_id = 0) const float offset = 0.0;
layout(set = 0, binding = 0) readonly buffer X { float x[]; };
layout(set = 0, binding = 1) buffer Y { float y[]; };
layout(push_constant) uniform Push { float a; };
void main() {
    uint i = gl_GlobalInvocationID.x;
    if (i < y.length()) y[i] += a * x[i] + offset;
}
";

pub const SAXPY_HLSL: &str = "
[[vk::constant_id(0)]] const float offset = 0.0;
StructuredBuffer<float> x : register(t0);
RWStructuredBuffer<float> y : register(u0);
struct Push { float a; };
[[vk::push_constant]] ConstantBuffer<Push> push;
[numthreads(4, 1, 1)]
void main(uint3 id : SV_DispatchThreadID) { if (id.x < 5) y[id.x] += push.a * x[id.x] + offset; }
";

/// Runs one of the shaders above, whose constant is 100.
pub fn check_saxpy(gpu: &Manager, saxpy: &Algorithm) -> Result<()> {
    let (x, y) = (gpu.tensor(&[1.0_f32, 2.0, 3.0, 4.0, 5.0])?, gpu.tensor(&[0.5_f32; 5])?);
    let mut sequence = gpu.sequence();
    sequence.dispatch(saxpy.bind("y", &y).bind("x", &x).push(2.0_f32))?;
    sequence.dispatch(saxpy.arg(&x).arg(&y).push(8.0_f32))?.eval()?;
    assert_eq!(fetch(gpu, &y), [210.5, 220.5, 230.5, 240.5, 250.5], "{saxpy:?}");
    Ok(())
}

#[test]
fn every_language_gives_the_same_result_and_so_does_its_spirv() -> Result<()> {
    let gpu = gpu();
    for source in [Source::wgsl(SAXPY_WGSL), Source::glsl(SAXPY_GLSL), Source::hlsl(SAXPY_HLSL)] {
        let source = source.constants([100.0]);
        check_saxpy(&gpu, &gpu.algorithm(Source::spirv(source.to_spirv()?))?)?;
        check_saxpy(&gpu, &gpu.algorithm(source)?)?;
    }
    let ahead_of_time = Source::glsl(SAXPY_GLSL).to_spirv()?;
    check_saxpy(&gpu, &gpu.algorithm(Source::spirv(ahead_of_time).constant(0, 100))?)
}

#[test]
fn the_interface_is_reflected() -> Result<()> {
    let saxpy = gpu().algorithm(Source::wgsl(SAXPY_WGSL))?;
    let bindings = saxpy.bindings();
    let found: Vec<_> =
        bindings.iter().map(|b| (b.name(), b.index(), b.kind(), b.access())).collect();
    let storage = BindingKind::StorageBuffer;
    assert_eq!(found, [("x", 0, storage, Access::Read), ("y", 1, storage, Access::ReadWrite)]);
    assert_eq!(
        (saxpy.workgroup_size(), saxpy.push_bytes(), saxpy.constants().len()),
        ([4, 1, 1], 4, 1)
    );
    Ok(())
}

#[test]
fn algorithms_with_the_same_code_and_constants_share_a_pipeline() -> Result<()> {
    let gpu = gpu();
    let make = |offset: f32| gpu.algorithm(Source::glsl(SAXPY_GLSL).constant(0, offset));
    let (_first, before) = (make(1.0)?, gpu.stats().objects_created);
    make(1.0)?;
    assert_eq!(gpu.stats().objects_created, before);
    check_saxpy(&gpu, &make(100.0)?)
}

#[test]
fn constants_and_pushes_take_mixed_types_and_arrays() -> Result<()> {
    let gpu = gpu();
    let source = Source::glsl(
        "#version 450
         layout(constant_id = 0) const int shift = 0;
         layout(constant_id = 1) const bool negate = false;
         layout(constant_id = 7) const float half_ = 0.0;
         layout(push_constant) uniform Push { uint count; float weights[3]; vec4 tint; int last; };
         layout(binding = 0) buffer Out { float values[]; };
         void main() { values[0] = (count + weights[2] + tint.w + last + shift + half_) * (negate ? -1 : 1); }",
    );
    let sum = gpu.algorithm(source.constant(0, -3).constant("negate", true).constant(7, 0.5))?;
    let out = gpu.zeros::<f32>(1)?;
    let pushes =
        sum.arg(&out).push(1_u32).push([0.0_f32, 0.0, 20.0]).push(bevy::math::Vec4::W * 300.0);
    gpu.sequence().dispatch(pushes.push(4000_i32))?.eval()?;
    assert_eq!(fetch(&gpu, &out), [-4318.5]);
    Ok(())
}

#[test]
fn extents_are_rounded_up_by_the_specialised_workgroup_size() -> Result<()> {
    let gpu = gpu();
    let wgsl = "override width: u32 = 1;
        @group(0) @binding(0) var<storage, read_write> count: atomic<u32>;
        @compute @workgroup_size(width, 2, 2) fn main() { atomicAdd(&count, 1u); }";
    let glsl = "#version 450
        layout(local_size_x_id = 0, local_size_y = 2, local_size_z = 2) in;
        layout(binding = 0) buffer Count { uint count; };
        void main() { atomicAdd(count, 1); }";
    for source in [Source::wgsl(wgsl).constant("width", 5), Source::glsl(glsl).constant(0, 5)] {
        let counter = gpu.algorithm(source)?;
        assert_eq!(counter.workgroup_size(), [5, 2, 2]);
        let invocations = |reach: fn(Dispatch) -> Dispatch| -> Result<u32> {
            let count = gpu.zeros::<u32>(1)?;
            gpu.sequence().dispatch(reach(counter.arg(&count)))?.eval()?;
            Ok(fetch(&gpu, &count)[0])
        };
        assert_eq!(invocations(|d| d.over(11))?, 15 * 2 * 2);
        assert_eq!(invocations(|d| d.over(uvec2(10, 3)))?, 10 * 4 * 2);
        assert_eq!(invocations(|d| d.over(UVec3::splat(5)))?, 5 * 6 * 6);
        assert_eq!(invocations(|d| d.groups([2, 3, 1]))?, 6 * 20);
    }
    Ok(())
}

#[test]
fn sets_gaps_uniforms_headers_atomics_and_shared_memory_work_together() -> Result<()> {
    let gpu = gpu();
    let source = Source::wgsl(
        "struct List { count: atomic<u32>, items: array<u32> }
         @group(0) @binding(3) var<uniform> least: vec4u;
         @group(0) @binding(5) var<storage> unused: array<f32>;
         @group(2) @binding(0) var<storage> input: array<u32>;
         @group(2) @binding(9) var<storage, read_write> list: List;
         var<workgroup> mirror: array<u32, 8>;
         @compute @workgroup_size(8) fn other() { list.items[0] = u32(unused[0]); }
         @compute @workgroup_size(8) fn keep(@builtin(local_invocation_index) i: u32) {
             mirror[7u - i] = input[i];
             workgroupBarrier();
             if mirror[i] >= least.y { list.items[i] = mirror[i]; atomicAdd(&list.count, 1u); }
         }",
    );
    let keep = gpu.algorithm(source.entry_point("keep"))?;
    let (least, input, list) = (
        gpu.tensor(&[0_u32, 6, 0, 0])?,
        gpu.tensor(&[1_u32, 9, 2, 8, 3, 7, 4, 6])?,
        gpu.zeros::<u32>(9)?,
    );
    gpu.sequence().dispatch(keep.arg(&least).arg(&input).arg(&list).groups([1; 3]))?.eval()?;
    assert_eq!(fetch(&gpu, &list), [4, 6, 0, 7, 0, 8, 0, 9, 0]);
    Ok(())
}

#[test]
fn wgsl_neither_reads_nor_writes_out_of_bounds() -> Result<()> {
    let gpu = gpu();
    let declarations = "@group(0) @binding(0) var<storage, read_write> values: array<u32>;
                        @group(0) @binding(1) var<storage, read_write> counts: array<atomic<u32>>;";
    let body = "values[i] += 1u + values[i + 1000000u]; atomicAdd(&counts[i], 1u);";
    let (values, counts) = (gpu.tensor(&[10_u32; 5])?, gpu.tensor(&[10_u32; 5])?);
    let stray = gpu.algorithm(kernel(declarations, body))?;
    gpu.sequence().dispatch(stray.arg(&values.view(..3)?).arg(&counts.view(..3)?))?.eval()?;
    assert_eq!([fetch(&gpu, &values), fetch(&gpu, &counts)], [[11, 11, 11, 10, 10]; 2]);
    Ok(())
}

#[test]
fn atomics_out_of_bounds_give_zero_at_any_depth_of_array() -> Result<()> {
    let gpu = gpu();
    let declarations = "struct Cell { pair: array<atomic<u32>, 2>, sum: vec2u }
        struct Grid { visits: atomic<u32>, last: u32, cells: array<Cell> }
        @group(0) @binding(0) var<storage, read_write> grid: Grid;
        @group(0) @binding(1) var blank: texture_2d<u32>;";
    let body = "for (var k = 0; k < 3; k++) {
            let old = atomicExchange(&grid.cells[i].pair[k], 7u + textureLoad(blank, id.xy, 0).x);
            if atomicCompareExchangeWeak(&grid.cells[i].pair[k], 7u, 8u).exchanged { atomicAdd(&grid.visits, old); }
            grid.cells[i].sum[k] += old;
        }";
    let grid = gpu.tensor(&[0_u32, 0, 1, 2, 0, 0, 3, 4, 0, 0, 9, 9, 9, 9])?;
    let blank = gpu.image::<u32>(ImageSize::D2(1, 1), bevy_kompute::TextureFormat::R32Uint)?;
    let algorithm = gpu.algorithm(kernel(declarations, body))?;
    gpu.sequence().dispatch(algorithm.arg(&grid.view(..10)?).arg(&blank))?.eval()?;
    assert_eq!(fetch(&gpu, &grid), [10, 0, 8, 8, 1, 2, 8, 8, 3, 4, 9, 9, 9, 9]);
    Ok(())
}

#[test]
fn subgroup_operations_add_up_whatever_the_subgroup_size() -> Result<()> {
    let gpu = gpu();
    let declarations = "@group(0) @binding(0) var<storage, read_write> total: atomic<u32>;";
    let body =
        "let sum = subgroupAdd(i); if subgroupExclusiveAdd(1u) == 0u { atomicAdd(&total, sum); }";
    let total = gpu.zeros::<u32>(1)?;
    gpu.sequence()
        .dispatch(gpu.algorithm(kernel(declarations, body))?.arg(&total).over(128))?
        .eval()?;
    assert_eq!(fetch(&gpu, &total), [127 * 128 / 2]);
    Ok(())
}

/// Squares `value` as GLSL's `name`, or checks the error if the device lacks one of `needs`.
fn square<T: Element + PartialEq + std::fmt::Debug>(
    gpu: &Manager,
    name: &str,
    needs: &[Feature],
    value: T,
    squared: T,
) -> Result<()> {
    let algorithm = gpu.algorithm(Source::glsl(format!(
        "#version 450
         #extension GL_EXT_shader_explicit_arithmetic_types : require
         layout(binding = 0) buffer Values {{ {name} values[]; }};
         void main() {{ values[gl_GlobalInvocationID.x] *= values[gl_GlobalInvocationID.x]; }}"
    )));
    if !needs.iter().all(|&feature| gpu.has(feature)) {
        refused(algorithm, &["needs the feature", "lacks"]);
        return Ok(());
    }
    let values = gpu.tensor(&[value; 3])?;
    gpu.sequence().dispatch(algorithm?.arg(&values))?.eval()?;
    assert_eq!(fetch(gpu, &values), [squared; 3]);
    Ok(())
}

#[test]
fn each_scalar_works_or_its_feature_is_named() -> Result<()> {
    use Feature::*;
    let gpu = gpu();
    square(&gpu, "uint8_t", &[Int8, Storage8], 15_u8, 225)?;
    square(&gpu, "int8_t", &[Int8, Storage8], -11_i8, 121)?;
    square(&gpu, "uint16_t", &[Int16, Storage16], 255_u16, 65_025)?;
    square(&gpu, "int16_t", &[Int16, Storage16], -100_i16, 10_000)?;
    square(&gpu, "int", &[], -7_i32, 49)?;
    square(&gpu, "uint64_t", &[Int64], 1_u64 << 31, 1 << 62)?;
    square(&gpu, "int64_t", &[Int64], -(1_i64 << 31), 1 << 62)?;
    square(&gpu, "float16_t", &[Float16, Storage16], f16::from_f32(1.5), f16::from_f32(2.25))?;
    square(
        &gpu,
        "double",
        &[Float64],
        1.0 + 2_f64.powi(-26),
        1.0 + 2_f64.powi(-25) + 2_f64.powi(-52),
    )
}

#[test]
fn a_recorded_sequence_follows_a_reload_and_survives_a_broken_one() -> Result<()> {
    let gpu = gpu();
    let version =
        |body| kernel("@group(0) @binding(0) var<storage, read_write> v: array<u32>;", body);
    let (algorithm, tensor, mut sequence) =
        (gpu.algorithm(version("v[i] += 1u;"))?, gpu.zeros::<u32>(1)?, gpu.sequence());
    sequence.dispatch(algorithm.arg(&tensor))?.download(&tensor)?.eval()?;
    algorithm.reload(version("v[i] += 10u;"))?;
    sequence.eval()?;
    refused(algorithm.reload(version("v[i] += nothing;")), &["nothing"]);
    sequence.eval()?;
    assert_eq!(*tensor.read()?, [21]);
    Ok(())
}
