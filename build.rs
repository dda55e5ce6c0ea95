//! Names the parts that only some targets have. `Cargo.toml` gives their dependencies to the same targets.

fn main() {
    let variable = |name: &str| std::env::var(name).unwrap_or_default();
    let is_web = variable("CARGO_CFG_TARGET_FAMILY").split(',').any(|family| family == "wasm");
    let has_vulkan = !is_web && variable("CARGO_CFG_TARGET_VENDOR") != "apple";
    let has_glslang = !is_web && !variable("CARGO_FEATURE_GLSL").is_empty();
    println!("cargo::rerun-if-changed=build.rs");
    for (name, is_set) in [("vulkan", has_vulkan), ("glslang", has_glslang)] {
        println!("cargo::rustc-check-cfg=cfg({name})");
        if is_set {
            println!("cargo::rustc-cfg={name}");
        }
    }
}
