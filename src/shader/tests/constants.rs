//! Specialization constants and overrides.

use super::*;
use crate::shader::{Constant, Scalar};

#[test]
fn overrides_size_the_workgroup_through_imports() {
    let source = Source::wgsl(
        "#import tiles::{SIDE, tile}
         @id(0) override ROWS: u32 = 2;
         override IDLE: bool = true;
         @compute @workgroup_size(SIDE, ROWS * 2) fn main() { tile[0] = 1.0; }",
    );
    let source =
        source.import("tiles", "override SIDE: u32; var<workgroup> tile: array<f32, SIDE * 3>;");
    let found =
        interface(source.clone().constant("SIDE", 16).constants([4.0]).constant("IDLE", false));
    assert_eq!((found.workgroup_size, found.shared_bytes), ([16, 8, 1], 16 * 3 * 4));
    let declared: Vec<_> =
        found.constants.iter().map(|c| (c.name().unwrap(), c.id(), c.scalar())).collect();
    assert_eq!(
        declared,
        [
            ("SIDE", None, Some(Scalar::U32)),
            ("ROWS", Some(0), Some(Scalar::U32)),
            ("IDLE", None, None)
        ]
    );

    assert_says(refusal(source.clone()), &["`SIDE` has no default"]);
    assert_says(
        refusal(source.clone().constant("SIDE", 1).constant("ROWS", 0)),
        &["workgroup size"],
    );
    assert_says(refusal(source.clone().constant("SIDE", -1)), &["`SIDE` (u32) cannot hold -1"]);
    assert_says(refusal(source.constant(9, 1)), &["no constant 9", "`ROWS` (id 0, u32)"]);
}

#[cfg(feature = "glsl")]
#[test]
fn specialization_reaches_sizes_and_survives_to_spirv() {
    let source = Source::glsl(
        "#version 450
         layout(local_size_x_id = 0, local_size_y = 2) in;
         layout(constant_id = 1) const int EXTRA = 1;
         layout(constant_id = 2) const double SCALE = 1.0;
         layout(constant_id = 3) const bool WIDE = false;
         shared double tile[(gl_WorkGroupSize.x + uint(-EXTRA)) * (WIDE ? 3 : 1)];
         void main() { tile[0] = SCALE; }",
    );
    let source = source.constants([32, -4]).constant("SCALE", 0.5).constant("WIDE", true);
    let module = built(source.clone());
    assert_eq!(
        (module.interface.workgroup_size, module.interface.shared_bytes),
        ([32, 2, 1], 36 * 3 * 8)
    );
    let bytes =
        [&32_u32.to_le_bytes()[..], &(-4_i32).to_le_bytes(), &0.5_f64.to_le_bytes(), &[1, 0, 0, 0]];
    assert_eq!(module.specialization, Vec::from_iter((0..).zip(bytes.map(Vec::from))));

    let shipped = Source::spirv(source.to_spirv().unwrap());
    assert_eq!(built(shipped.clone()).words, module.words);
    assert_eq!(interface(shipped.clone().constant(0, 8)).shared_bytes, 12 * 3 * 8);
    assert_says(refusal(shipped.constant(0, 0)), &["zero"]);
}

#[test]
fn values_convert_only_where_they_keep_their_meaning() {
    let bits = |text: &str, scalar| text.parse::<Constant>().unwrap().to_bits(scalar);
    assert_eq!(bits("255", Some(Scalar::U8)), Some(255));
    assert_eq!(bits("5.0", Some(Scalar::I32)), Some(5));
    assert_eq!(bits("18446744073709551615", Some(Scalar::U64)), Some(u64::MAX));
    assert_eq!(bits("0.1", Some(Scalar::F32)), Some(0.1_f32.to_bits().into()));
    assert_eq!(bits("-2", Some(Scalar::F16)), Some(0xc000));
    assert_eq!((bits("true", None), bits("0", None)), (Some(1), Some(0)));
    for (text, scalar) in [
        ("256", Some(Scalar::U8)),
        ("-129", Some(Scalar::I8)),
        ("1.5", Some(Scalar::U32)),
        ("NaN", Some(Scalar::I32)),
        ("16777217", Some(Scalar::F32)),
        ("1e39", Some(Scalar::F32)),
        ("true", Some(Scalar::F32)),
        ("2", None),
    ] {
        assert_eq!(bits(text, scalar), None, "{text}");
    }
    assert_says("many".parse::<Constant>().unwrap_err(), &["`many`"]);
}
