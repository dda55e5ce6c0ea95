use super::*;
use crate::support::refused;

fn shader(number: &str, declarations: &str, body: &str) -> Source {
    Source::wgsl(format!(
        "requires unrestricted_pointer_parameters;
         @group(0) @binding(0) var<storage, read_write> io: array<{number}>;
         {declarations}
         @compute @workgroup_size(1) fn main() {{ {body} }}"
    ))
}

#[test]
fn a_variable_starts_as_zero_each_time_that_it_is_declared() {
    let all = All::new();
    let pair = "struct Pair { a: i32, b: array<vec2<i32>, 2> }
                fn add(n: i32) -> i32 { var sum: i32; sum += n; return sum; }";
    for body in [
        "for (var i = 0; i < 3; i++) { var sum: i32; sum += io[i]; io[i] = sum; }",
        "for (var i: i32; i < 3; i++) { var<function> p: Pair; p.b[1].y += io[i]; io[i] = p.b[1].y; }",
        "var i = 0; while i < 3 { if i >= 0 { var m: array<vec2<i32>,2>; m[0].x += io[i]; io[i] = m[0].x; } i++; }",
        "var i = 0; loop { continuing { var n: i32; n += io[i]; io[i] = n; i++; break if i == 3; } }",
        "for (var i = 0; i < 3; i++) { switch i { default { var n: i32; n += io[i]; io[i] = n; } } }",
        "for (var i = 0; i < 3; i++) { io[i] = 0; for (var j: i32; j <= i; j++) { io[i]++; } }",
        "for (var i = 0; i < 3; i++) { io[i] = add(io[i]); }",
    ] {
        all.gives(shader("i32", pair, body), &[1, 2, 3], &[1, 2, 3]);
    }
}

#[test]
fn a_pointer_may_lead_to_any_part_of_any_variable() {
    let all = All::new();
    let functions = "struct S { x: i32, row: array<i32, 3> }
        var<private> own: S;
        var<workgroup> common_to_all: array<S, 2>;
        fn bump(p: ptr<function, i32>) { *p += 1; }
        fn bump_at(s: ptr<function, S>, i: i32) { bump(&(*s).row[i]); }
        fn both(a: ptr<function, i32>, b: ptr<function, i32>) -> i32 { *a += 1; *b += 1; return *a; }
        fn bump_own(p: ptr<private, i32>) -> i32 { *p += 1; return own.x; }
        fn bump_shared(p: ptr<workgroup, S>) { p.row[1] += 1; }
        fn last(p: ptr<storage, array<i32>, read_write>) -> i32 { return p[arrayLength(p) - 1]; }
        fn put(p: ptr<storage, i32, read_write>, value: i32) { *p = value; }
        fn double(column: ptr<function, vec2f>) { *column *= 2.0; }";
    for body in [
        "var s = S(6, array(0, 0, 0)); bump(&s.x); io[0] = s.x;",
        "var s: array<S, 2>; s[1].row[2] = 6; bump_at(&s[io[0]], io[0] + 1); io[0] = s[1].row[2];",
        "var a = array(0, 6); var i = 1; let p = &a[i]; i = 0; bump(p); io[0] = a[1];",
        "var a = array(0, 5); io[0] = both(&a[1], &a[io[0]]);",
        "own.x = 6; io[0] = bump_own(&own.x);",
        "bump_shared(&common_to_all[io[0]]); io[0] = 6 + common_to_all[1].row[1];",
        "put(&io[io[0] - 1], last(&io) + 6);",
        "var m = mat2x2f(0, 0, 0, 3.5); double(&m[io[0]]); io[0] = i32(m[1].y);",
    ] {
        all.gives(shader("i32", functions, body), &[1], &[7]);
    }
    let wrong = shader("i32", functions, "var a = array(1.0); bump(&a[0]);");
    refused(all.0[0].algorithm(wrong), &["shader.wgsl:", "type"]);
}

#[test]
fn a_uniform_may_hold_matrices_of_two_rows_anywhere() {
    let all = All::new();
    let turn = "struct Turn { shift: vec2f, by: mat2x2f }";
    let body = "let t = turn; let v = t.by * vec2f(1, 10) + t.shift; io[0] = v.x; io[1] = v.y;";
    let numbers = [100.0_f32, 200.0, 1.0, 2.0, 3.0, 4.0];
    let uniform = format!("{turn} @group(0) @binding(1) var<uniform> turn: Turn;");
    let bound = |gpu: &Manager, it: Dispatch| Ok(it.bind("turn", &gpu.tensor(&[numbers])?));
    all.gives_with(shader("f32", &uniform, body), &[0.0_f32; 2], &[131.0, 242.0], bound);
    let pushed = shader("f32", &format!("{turn} var<immediate> turn: Turn;"), body);
    all.gives_with(pushed, &[0.0_f32; 2], &[131.0, 242.0], |_, it| Ok(it.push(numbers)));

    let nested = "struct Inner { a: f32, m: mat3x2f }
        struct Outer { first: vec4f, inner: Inner, list: array<Inner, 2>, plain: array<mat2x2f, 2> }
        @group(0) @binding(1) var<uniform> u: Outer;
        fn corner(inner: Inner) -> f32 { return inner.m[2].y; }";
    let body = "let i = u32(io[0]); let whole = u; let list = u.list;
        io[0] = corner(u.inner); io[1] = corner(list[i]); io[2] = u.list[i].m[i][i];
        io[3] = whole.plain[i][0].y; io[4] = u.plain[i][i].x; io[5] = whole.first.w;";
    let expected = [11.0, 27.0, 25.0, 33.0, 34.0, 3.0];
    all.gives_with(
        shader("f32", nested, body),
        &[1.0_f32; 6],
        &expected,
        block("u", &counting(36)),
    );
}

#[cfg(target_os = "linux")]
#[test]
fn integers_are_defined_on_opengl_too() {
    if crate::support::rerun_with(&[("WGPU_BACKEND", "gl")]).is_some() {
        return;
    }
    let body = "io[0] /= io[3]; io[1] %= 768 + io[3]; io[2] <<= u32(io[2]); io[3] = 5 % io[3];";
    All::new().gives(shader("i32", "", body), &[7, -1, 33, 0], &[7, -1, 66, 0]);
}

#[test]
fn a_remainder_has_the_sign_of_the_dividend() {
    let body = "for (var i = 0; i < 10; i += 2) { io[i] %= io[i + 1]; }
                let v = vec2(io[10], io[11]) % 768; io[10] = v.x; io[11] = v.y;";
    let input = [-7, 3, 7, -3, 5, 0, i32::MIN, -1, 2_000_000_011, 10, -1, -769];
    All::new().gives(shader("i32", "", body), &input, &[-1, 3, 1, -3, 0, 0, 0, -1, 1, 10, -1, -1]);
}

#[test]
fn what_is_rewritten_for_drivers_keeps_its_meaning() {
    let declarations = "struct Body { spin: mat2x2f, mass: array<f32, 2> }
        struct Pushed { table: array<Body, 2>, row: vec4f }
        var<immediate> pushed: Pushed;
        var<workgroup> bodies: array<Body, 2>;
        fn weigh(body: Body, by: mat2x2f) -> f32 { return (body.spin * by)[0].x + body.mass[1]; }";
    let body = "let i = u32(io[0]);
        bodies = pushed.table; bodies[0] = pushed.table[i]; let copy = bodies;
        io[0] = weigh(copy[0], bodies[i].spin); io[1] = pushed.row[i]; io[2] = pushed.table[i].spin[i][i];";
    let numbers: [f32; 16] = std::array::from_fn(|index| index as f32);
    let expected = [6.0 * 6.0 + 8.0 * 7.0 + 11.0, 13.0, 9.0];
    All::new().gives_with(shader("f32", declarations, body), &[1.0_f32; 3], &expected, |_, it| {
        Ok(it.push(numbers))
    });
}

#[test]
fn a_members_alignment_is_that_of_the_structs_around_it() {
    let structs =
        "const WIDE = 32; struct Inner { @align(WIDE) a: f32 } alias Pair = array<Inner, 2>;
        struct Middle { b: f32, pair: Pair } struct Outer { c: f32, middle: Middle, d: f32 }
        @group(0) @binding(1) var<storage> outer: Outer;";
    let body = "io[0] = outer.middle.b; io[1] = outer.middle.pair[1].a; io[2] = outer.d;";
    let numbers = counting(40);
    All::new().gives_with(
        shader("f32", structs, body),
        &[0.0_f32; 3],
        &[8.0, 24.0, 32.0],
        block("outer", &numbers),
    );
}

#[test]
fn constant_vectors_may_be_made_of_others() {
    let all = All::new();
    for body in [
        "io[0] = vec4(vec2i(), 7, 1).z;",
        "var v = vec4<i32>(vec3<i32>(), 7); io[0] = v[io[0]];",
        "io[0] = 7 + vec4(1i, vec3(i32())).w;",
        "io[0] = select(vec3(0i, vec2(1i, 7i)), vec3(3i), vec3(vec2(true), false)).z;",
        "io[0] = vec4(Pair(), 7, 1).z;",
        "io[0] = i32(vec4(mat2x2f()[1], 7, 1).z);",
        "io[0] = select(vec3(vec2(1), 2), vec3(7), array<vec3<bool>, 1>(vec3(true))[0],).x;",
        "io[0] = 14 >> (u32(io[0]) + 30u);",
    ] {
        all.gives(shader("i32", "alias Pair = vec2<i32>;", body), &[3], &[7]);
    }
}
