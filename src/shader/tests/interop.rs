//! These tests fail when naga_oil changes in a way that `interop.rs` or `wgsl/` must follow.

use naga_oil::compose::{
    ComposableModuleDescriptor, Composer, NagaModuleDescriptor, ShaderDefValue,
};

use super::*;
use crate::shader::interop::demangle;

#[test]
fn naga_oils_mangled_names_are_demangled() {
    let mangled = Composer::decorated_name(Some("game::math"), "SIDE");
    assert_ne!(mangled, "SIDE");
    assert_eq!(demangle(&format!("`{mangled}` is wrong")), "`SIDE` is wrong");
}

#[test]
fn naga_oils_composer_still_loses_overrides() {
    let mut composer = Composer::default();
    let source = "#define_import_path lib\noverride SIDE = 4u;";
    composer
        .add_composable_module(ComposableModuleDescriptor { source, ..Default::default() })
        .unwrap();
    let source = "#import lib::SIDE\n@compute @workgroup_size(SIDE) fn main() {}";
    let Err(error) =
        composer.make_naga_module(NagaModuleDescriptor { source, ..Default::default() })
    else {
        panic!("naga_oil now imports overrides: see whether its composer can replace `wgsl::link`")
    };
    assert!(error.inner.to_string().contains("no definition in scope"), "{}", error.inner);
}

#[test]
fn shader_defs_choose_the_branches_that_naga_oil_does() {
    let text = "#define DEPTH 3
        #ifdef FAST
        const X = 1;
        #else if LEVEL >= 2
        const X = #{LEVEL}u;
        #else
        const X = 9;
        #endif
        #ifndef FAST
        #if LEVEL == -1
        const Y = 2;
        #else
        const Y = 4;
        #endif
        #else ifdef LEVEL
        const Y = 5;
        #endif
        @compute @workgroup_size(u32(X), u32(Y), #DEPTH) fn main() {}";
    let mut composer = Composer::default();
    for (fast, level) in [(Some(true), 0), (Some(false), 0), (None, 7), (None, -1), (None, 1)] {
        let mut source = Source::wgsl(text).define("LEVEL", level);
        let mut theirs = NagaModuleDescriptor { source: text, ..Default::default() };
        theirs.shader_defs.insert("LEVEL".into(), ShaderDefValue::Int(level));
        if let Some(fast) = fast {
            source = source.define("FAST", fast);
            theirs.shader_defs.insert("FAST".into(), ShaderDefValue::Bool(fast));
        }
        let expected = composer.make_naga_module(theirs).unwrap().entry_points[0].workgroup_size;
        assert_eq!(interface(source).workgroup_size, expected);
    }
}
