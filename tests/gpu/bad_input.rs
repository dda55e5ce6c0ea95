//! Each mistake is an error that names its cause, and harms nothing.

use bevy_kompute::{Dispatch, Result, prelude::*};

use crate::{algorithms::*, support::*};

#[test]
fn shaders_that_cannot_be_used() -> Result<()> {
    let gpu = gpu();
    let broken = "@compute @workgroup_size(1)\nfn main() {\n    let x = missing;\n}";
    refused(gpu.algorithm(Source::wgsl(broken).label("a.wgsl")), &["a.wgsl:3:13", "missing"]);
    let broken = "#version 450\nvoid main() {\n    int x = missing;\n}";
    refused(gpu.algorithm(Source::glsl(broken).label("a.comp")), &["a.comp:3:13", "missing"]);
    refused(gpu.algorithm(Source::wgsl("@fragment fn paint() {}")), &["compute entry point"]);
    refused(gpu.algorithm(Source::wgsl(SAXPY_WGSL).entry_point("mian")), &["mian", "main"]);
    refused(gpu.algorithm(Source::file("no/such/file.wgsl")), &["no/such/file.wgsl"]);
    refused(gpu.algorithm(Source::wgsl(SAXPY_WGSL).constant("ofset", 1.0)), &["ofset", "offset"]);
    refused(gpu.algorithm(Source::glsl(SAXPY_GLSL).constant(3, 1.0)), &["3", "offset"]);

    let spirv = Source::glsl(SAXPY_GLSL).to_spirv()?;
    for bytes in [
        SAXPY_GLSL.as_bytes(),
        &[],
        &spirv[..spirv.len() - 1],
        &spirv[..spirv.len() / 8 * 4],
        &spirv[..spirv.len() - 4],
    ] {
        refused(gpu.algorithm(Source::spirv(bytes)), &["SPIR-V"]);
    }
    check_saxpy(&gpu, &gpu.algorithm(Source::spirv(spirv).constant(0, 100))?)
}

#[test]
fn dispatches_that_do_not_fit_their_shader() -> Result<()> {
    let gpu = gpu();
    let saxpy = gpu.algorithm(Source::wgsl(SAXPY_WGSL))?;
    let (x, y, integers) =
        (gpu.tensor(&[1.0_f32])?, gpu.tensor(&[2.0_f32])?, gpu.tensor(&[3_u32])?);
    let mut sequence = gpu.sequence();
    let mut check =
        |dispatch: Dispatch, words: &[&str]| refused(sequence.dispatch(dispatch), words);
    let both = || saxpy.arg(&x).arg(&y);
    check(saxpy.bind("x", &x).push(1.0_f32), &["`y` is missing", "`x`, `y`"]);
    check(saxpy.arg(&x).push(1.0_f32), &["`y` is missing", "`x`, `y`"]);
    check(both().arg(&y).push(1.0_f32), &["extra", "`x`, `y`"]);
    check(saxpy.bind("x", &x).bind("why", &y).push(1.0_f32), &["`why`", "`x`, `y`"]);
    check(saxpy.bind("x", &x).bind("x", &y).push(1.0_f32), &["`x` is bound twice"]);
    check(saxpy.arg(&x).arg(&integers).push(1.0_f32), &["`y`", "f32", "u32"]);
    check(saxpy.arg(&x).arg(&Sampler::LINEAR).push(1.0_f32), &["`y`", "sampler"]);
    check(both(), &["push", "4"]);
    check(both().push([1.0_f32; 2]), &["push", "4", "8"]);
    check(both().push(1_u32), &["f32", "u32"]);
    let most = gpu.device().limits.workgroup_count[1];
    check(
        both().push(1.0_f32).groups([1, most + 1, 1]),
        &["maxComputeWorkGroupCount", &most.to_string()],
    );
    check(both().push(1.0_f32).over(usize::MAX), &["maxComputeWorkGroupCount"]);

    sequence.dispatch(both().push(10.0_f32))?.eval()?;
    assert_eq!((sequence.len(), fetch(&gpu, &y)), (1, vec![12.0]));
    Ok(())
}

#[test]
fn more_than_the_device_allows() -> Result<()> {
    let gpu = gpu();
    let limits = gpu.device().limits;
    let shared = format!("var<workgroup> big: array<u32, {}>;", limits.shared_bytes / 4 + 1);
    refused(
        gpu.algorithm(kernel(&shared, "big[i] = 1u;")),
        &["maxComputeSharedMemorySize", &limits.shared_bytes.to_string()],
    );
    let wide = Source::wgsl(format!(
        "@compute @workgroup_size({}, 2) fn main() {{}}",
        limits.workgroup_invocations
    ));
    refused(
        gpu.algorithm(wide),
        &["maxComputeWorkGroupInvocations", &limits.workgroup_invocations.to_string()],
    );
    let far = format!("@group({}) @binding(0) var<storage, read_write> v: u32;", limits.sets);
    refused(
        gpu.algorithm(kernel(&far, "v = 1u;")),
        &["maxBoundDescriptorSets", &limits.sets.to_string()],
    );
    let push = format!(
        "var<immediate> p: array<u32, {}>; var<private> v: u32;",
        limits.push_bytes / 4 + 1
    );
    refused(
        gpu.algorithm(kernel(&push, "v = p[0];")),
        &["maxPushConstantsSize", &limits.push_bytes.to_string()],
    );
    refused(
        gpu.zeros::<u64>(usize::MAX),
        &["maxMemoryAllocationSize", &limits.tensor_bytes.to_string()],
    );
    refused(gpu.zeros::<u8>(1)?.resize(usize::MAX), &["maxMemoryAllocationSize"]);

    // Desktop drivers allow millions of bindings, and any binding of a tensor that fits in memory.
    if limits.storage_buffers < 1000 {
        let each =
            |line: fn(u32) -> String| (0..=limits.storage_buffers).map(line).collect::<String>();
        let declarations =
            each(|n| format!("@group(0) @binding({n}) var<storage, read_write> v{n}: u32;"));
        let words = ["maxPerStageDescriptorStorageBuffers", &limits.storage_buffers.to_string()];
        refused(gpu.algorithm(kernel(&declarations, &each(|n| format!("v{n} = 1u;")))), &words);
    }
    if limits.storage_buffer_bytes < 1 << 28 {
        let long = gpu.zeros::<u32>(limits.storage_buffer_bytes as usize / 4 + 1)?;
        let words = ["maxStorageBufferRange", &limits.storage_buffer_bytes.to_string()];
        refused(gpu.sequence().dispatch(step(&gpu).arg(&long).push(0_u32).over(1)), &words);
    }
    Ok(())
}

#[test]
fn tensors_that_cannot_be_used_that_way() -> Result<()> {
    let (gpu, other) = (gpu(), gpu());
    let (tensor, foreign) =
        (gpu.builder().label("mine").tensor(&[1_u32, 2, 3])?, other.zeros::<u32>(3)?);
    let storage = gpu.builder().kind(TensorKind::Storage).label("scratch").zeros::<u32>(2)?;
    let mut sequence = gpu.sequence();
    refused(sequence.copy(&foreign, &tensor), &["another manager"]);
    refused(sequence.dispatch(step(&gpu).arg(&foreign).push(0_u32)), &["another manager"]);
    refused(
        sequence.dispatch(step(&other).arg(&tensor).push(0_u32)),
        &["step.wgsl", "another manager"],
    );
    refused(sequence.download(&storage), &["`scratch`", "storage tensor"]);
    refused(storage.read(), &["`scratch`", "storage tensor"]);
    refused(sequence.copy(&storage, &tensor), &["`scratch`", "`mine`", "expected 3, found 2"]);
    refused(sequence.copy(&tensor.view(..2)?, &tensor.view(1..)?), &["overlap"]);
    refused(tensor.write(&[1]), &["`mine`", "expected 3, found 1"]);
    refused(gpu.download_into(&tensor, &mut [0; 4]), &["expected 3, found 4"]);
    refused(tensor.view(2..4), &["2..4", "0..3"]);
    refused(tensor.view(..=usize::MAX), &["0..3"]);
    refused(tensor.view(..1)?.resize(5), &["view"]);
    refused(gpu.zeros::<[u32; 0]>(1), &["no size"]);
    let alignment = gpu.device().limits.storage_alignment;
    let unaligned =
        sequence.dispatch(step(&gpu).arg(&tensor.view(1..)?).push(0_u32).over(1)).map(drop);
    if alignment > 4 {
        refused(unaligned, &[&format!("alignment of {alignment} bytes")]);
        sequence.eval()?;
    }
    assert_eq!(fetch(&gpu, &tensor), [1, 2, 3]);
    Ok(())
}
