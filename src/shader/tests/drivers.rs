//! No software driver shows these faults, so these tests read the code that a driver is given.

use rspirv::{
    dr::{self, Operand},
    spirv::{Decoration, Op, StorageClass},
};

use super::*;

const IO: &str = "@group(0) @binding(0) var<storage, read_write> io: array<i32>;";

fn wgsl(declarations: &str, body: &str) -> Source {
    Source::wgsl(format!("{IO} {declarations} {MAIN} {{ {body} }}"))
}

fn definition(module: &dr::Module, id: u32) -> &dr::Instruction {
    module.all_inst_iter().find(|item| item.result_id == Some(id)).unwrap()
}

fn ids(item: &dr::Instruction) -> impl Iterator<Item = u32> {
    item.operands.iter().filter_map(Operand::id_ref_any)
}

/// Whether `test` holds for a type or one of its parts.
fn contains(module: &dr::Module, ty: u32, test: &dyn Fn(&dr::Instruction) -> bool) -> bool {
    let ty = definition(module, ty);
    let is_composite = matches!(ty.class.opcode, Op::TypeArray | Op::TypeStruct);
    test(ty) || is_composite && ids(ty).any(|part| contains(module, part, test))
}

/// The instructions on which a real driver is known to go wrong.
pub(crate) fn hazards(words: &[u32]) -> Vec<&'static str> {
    let module = &dr::load_words(words).unwrap();
    let has_layout = |ty: &dr::Instruction| {
        let layouts = [Decoration::ArrayStride, Decoration::Offset].map(Operand::Decoration);
        let own = module.annotations.iter().filter(|it| ids(it).next() == ty.result_id);
        own.flat_map(|it| &it.operands).any(|it| layouts.contains(it))
    };
    let is_in =
        |pointer: &dr::Instruction, class| pointer.operands[0] == Operand::StorageClass(class);
    let is_hazard = |item: &&dr::Instruction| match item.class.opcode {
        Op::SRem | Op::SMod => true,
        Op::TypePointer if is_in(item, StorageClass::Workgroup) => {
            ids(item).any(|ty| contains(module, ty, &has_layout))
        }
        Op::FunctionParameter => {
            contains(module, item.result_type.unwrap(), &|ty| ty.class.opcode == Op::TypeMatrix)
        }
        Op::AccessChain => {
            is_in(definition(module, item.result_type.unwrap()), StorageClass::PushConstant)
                && ids(item).skip(1).any(|it| definition(module, it).class.opcode != Op::Constant)
        }
        _ => false,
    };
    module.all_inst_iter().filter(is_hazard).map(|item| item.class.opname).collect()
}

#[test]
fn no_driver_is_given_what_some_get_wrong() {
    let body = "struct Body { spin: mat2x2f, mass: array<f32, 2> }";
    for (text, (hazard, pass)) in [
        (("", "io[0] %= io[1]; io[1] = (vec2(io[2]) % 3).y;"), ("SRem", "remainders")),
        (
            (
                "var<workgroup> all: array<Body, 2>;",
                "all[io[0]] = all[1]; let copy = all; io[0] = i32(copy[0].mass[1]);",
            ),
            ("TypePointer", "shared_memory"),
        ),
        (
            (
                "fn first(b: array<Body, 1>, m: mat2x2f) -> f32 { return b[0].mass[0] * m[0].x; }",
                "io[0] = i32(first(array(Body()), mat2x2f()));",
            ),
            ("FunctionParameter", "matrix_arguments"),
        ),
        (
            (
                "var<immediate> pushed: Body;",
                "io[0] = i32(pushed.mass[io[0]] + pushed.spin[io[1]][io[2]]);",
            ),
            ("AccessChain", "push_constants"),
        ),
    ] {
        let text = format!("{IO} {body} {} {MAIN} {{ {} }}", text.0, text.1);
        let module = naga::front::wgsl::parse_str(&text).unwrap();
        let mut validator =
            naga::valid::Validator::new(Default::default(), naga::valid::Capabilities::all());
        let options = naga::back::spv::Options { lang_version: (1, 3), ..Default::default() };
        let raw = naga::back::spv::write_vec(
            &module,
            &validator.validate(&module).unwrap(),
            &options,
            None,
        )
        .unwrap();
        assert!(
            hazards(&raw).contains(&hazard),
            "naga now avoids this: delete `drivers::{pass}`, unless other compilers' SPIR-V needs it"
        );
        for source in [Source::wgsl(text), Source::spirv(bytemuck::cast_slice(&raw))] {
            assert_eq!(hazards(&built(source).words), [""; 0]);
        }
    }
}

#[cfg(feature = "glsl")]
#[test]
fn glsl_and_hlsl_get_the_workarounds_too() {
    let glsl = "layout(binding = 0) buffer Io { int io[]; };
        layout(push_constant) uniform Pushed { ivec2 table[3]; };
        int corner(const mat2 m) { return int(m[1].y); }
        void main() { io[0] = table[io[0]][io[1]] % corner(mat2(io[2])); }";
    let hlsl = "RWStructuredBuffer<int> io; struct P { int table[3]; }; [[vk::push_constant]] P p;
        [numthreads(1, 1, 1)] void main() { io[0] = p.table[io[0]] % io[1]; }";
    for source in [Source::glsl(glsl), Source::hlsl(hlsl)] {
        assert_eq!(hazards(&built(source).words), [""; 0]);
    }
}

#[test]
fn only_the_crates_own_loops_go_without_a_bound() {
    let text = format!("{IO} {MAIN} {{ while io[0] > 0 {{ io[0]--; }} }}");
    let has_bound = |source| {
        let module = dr::load_words(built(source).words).unwrap();
        module.debug_names.iter().any(|it| it.operands.contains(&"loop_bound".into()))
    };
    assert!(has_bound(Source::wgsl(text.clone())) && !has_bound(Source::built_in(text)));
}

#[test]
fn a_capability_that_is_used_is_kept() {
    use rspirv::spirv::Capability::*;
    let source = wgsl("", "io[0] = subgroupAdd(i32(f64(io[0]) * 0.5));");
    let kept = interface(source).capabilities;
    assert!(kept.contains(&Float64) && kept.contains(&GroupNonUniformArithmetic), "{kept:?}");
}
