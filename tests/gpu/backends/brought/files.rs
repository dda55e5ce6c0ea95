use std::fs;

use tempfile::TempDir;

use super::*;
use crate::support::refused;

fn file(folder: &TempDir, name: &str, text: &str) -> Source {
    let path = folder.path().join(name);
    fs::create_dir_all(path.parent().unwrap()).unwrap();
    fs::write(&path, text).unwrap();
    Source::file(path)
}

#[test]
fn a_unity_file_runs_each_kernel_with_its_own_macros() {
    let (all, folder) = (All::new(), TempDir::new().unwrap());
    let source = file(
        &folder,
        "Sum.compute",
        "#pragma kernel Plain
         #pragma kernel Fast NAME=Fast AMOUNT=-20 LOUD // A comment.
         #pragma multi_compile SMALL LARGE
         #pragma multi_compile_local __ UNUSED
         #pragma only_renderers d3d11 vulkan
         RWStructuredBuffer<int> io;
         #if defined(SMALL) && !defined(UNUSED)
         static const int SIZE = 1;
         #else
         static const int SIZE = 2;
         #endif
         [numthreads(1,1,1)] void Plain (uint3 id : SV_DispatchThreadID) { io[id.x] = SIZE; }
         #if LOUD
         [numthreads(1,1,1)] void NAME (uint3 id : SV_DispatchThreadID) { io[id.x] = AMOUNT; }
         #endif",
    );
    all.gives(source.clone().entry_point("Plain"), &[0], &[1]);
    all.gives(source.clone().entry_point("Plain").define("LARGE", 1), &[0], &[2]);
    all.gives(source.clone().entry_point("Fast"), &[0], &[-20]);
    refused(all.0[0].algorithm(source), &["`Plain`, `Fast`", "Source::entry_point"]);
}

#[test]
fn a_comp_file_may_hold_either_language() {
    let (all, folder) = (All::new(), TempDir::new().unwrap());
    let hlsl = "RWStructuredBuffer<int> io : register(u0);
        [[vk::constant_id(0)]] const int AMOUNT = 3;
        [numthreads(1, 1, 1)] void main(uint3 id : SV_DispatchThreadID) { io[id.x] = AMOUNT; }";
    all.gives(file(&folder, "a.comp", hlsl).constant("AMOUNT", 7), &[0], &[7]);
    let glsl = "// From HLSL's [numthreads(1, 1, 1)].
        layout(binding = 0) buffer Io { int io[]; }; void main() { io[0] = 7; }";
    all.gives(file(&folder, "b.comp", glsl), &[0], &[7]);
}

#[test]
fn a_godot_file_runs_its_compute_section() {
    let (all, folder) = (All::new(), TempDir::new().unwrap());
    drop(file(&folder, "lib/seven.glsl", "const int SEVEN = 7;"));
    let compute = "#[compute]
        #version 450
        #VERSION_DEFINES
        #include \"res://lib/seven.glsl\"
        layout(set = 0, binding = 0, std430) restrict buffer Io { int data[]; } io;
        void main() { io.data[0] = SEVEN; }";
    let sections =
        format!("#[versions]\nfast = \"#define FAST\";\n{compute}\n#[vertex]\nvoid main() {{}}");
    for text in [compute, &sections] {
        all.gives(file(&folder, "shaders/a.glsl", text), &[0], &[7]);
    }
}

#[test]
fn spirv_may_declare_capabilities_that_it_never_uses() -> Result<()> {
    use rspirv::spirv::Capability::*;
    let text = "layout(binding = 0) buffer Io { int io[]; }; void main() { io[0] = 7; }";
    let (all, plain) = (All::new(), Source::glsl(text).to_spirv()?);
    for capability in [
        StorageImageReadWithoutFormat,
        StorageImageWriteWithoutFormat,
        Int8,
        Float64,
        Int64Atomics,
        StorageBuffer8BitAccess,
        VariablePointers,
        GroupNonUniformClustered,
        Geometry,
        RayQueryKHR,
    ] {
        let declaration = [2 << 16 | 17, capability as u32];
        let bytes = [&plain[..20], bytemuck::cast_slice(&declaration), &plain[20..]].concat();
        all.gives(Source::spirv(bytes), &[0], &[7]);
    }
    Ok(())
}

#[test]
fn what_only_another_engine_has_is_named() {
    let kernel = |before: &str, size: &str, body: &str| {
        let kernel = format!("[numthreads({size}, 1, 1)] void main() {{\n{body}\n}}");
        Source::hlsl(format!("RWStructuredBuffer<int> io;\n{before}\n{kernel}")).to_spirv()
    };
    let define = |name| [name, "macro", "Source::define"];
    refused(kernel("", "GROUP_SIZE", ""), &define("`GROUP_SIZE`"));
    refused(kernel("", "1", "io[0] = RADIUS + 1;"), &define("`RADIUS`"));
    refused(kernel("groupshared int tile[TILE];", "1", ""), &define("`TILE`"));
    refused(
        kernel("CBUFFER_START(Params)\nint a;\nCBUFFER_END", "1", ""),
        &define("`CBUFFER_START`"),
    );
    refused(kernel("", "1", "UNITY_UNROLL\nfor (;;) {}"), &define("`UNITY_UNROLL`"));
    refused(
        Source::glsl("layout(local_size_x = WIDTH) in; void main() {}").to_spirv(),
        &define("`WIDTH`"),
    );
    let outlives = "for (uint i = 0; i < 2; i++) {}\nfor (i = 0; i < 2; i++) io[i] = 0;";
    refused(kernel("", "1", outlives), &["shader.hlsl:5:", "FXC", "declare `i` before the loop"]);
    refused(kernel("#include \"UnityCG.cginc\"", "1", ""), &["UnityCG.cginc", "only Unity has"]);
    let slip = kernel("static const int SIZE = 2;", "SIZE", "io[0] = SIZE + oops;").unwrap_err();
    assert!(!slip.to_string().contains("macro"), "{slip}");
}
