use bevy_kompute::TextureFormat;

use super::*;

fn shader(number: &str, declarations: &str, body: &str) -> Source {
    Source::glsl(format!(
        "layout(binding = 0) buffer Io {{ {number} io[]; }}; {declarations} void main() {{ {body} }}"
    ))
}

#[test]
fn integers_keep_all_their_bits() {
    let all = All::new();
    all.gives(shader("int", "", "io[0] %= io[1];"), &[2_000_000_011, 10], &[1, 10]);
    let vector = "ivec3 v = ivec3(io[0]) % ivec3(io[1], 7, 2); io[0] = v.x; io[1] = v.y;";
    all.gives(shader("int", "", vector), &[2_000_000_011, 10], &[1, 2]);
    let bits = "uint u = uint(io[0]); io[0] = findMSB(u); io[1] = bitCount(u); io[2] = findLSB(u);";
    all.gives(shader("int", "", bits), &[-8, 0, 0], &[31, 29, 3]);

    let (a, b) = (0xfedc_ba98_u32, 0x89ab_cdef_u32);
    let wide = "uint a = io[0], b = io[1]; int high, low;
        io[0] = uaddCarry(a, b, io[1]); io[2] = usubBorrow(b, a, io[3]); umulExtended(a, b, io[4], io[5]);
        imulExtended(int(a), int(b), high, low); io[6] = uint(high); io[7] = uint(low);";
    let (unsigned, signed) =
        (u64::from(a) * u64::from(b), i64::from(a as i32) * i64::from(b as i32));
    let [high, low] = [(unsigned >> 32) as u32, unsigned as u32];
    let expected =
        [a.wrapping_add(b), 1, b.wrapping_sub(a), 1, high, low, (signed >> 32) as u32, low];
    all.gives(shader("uint", "", wide), &[a, b, 0, 0, 0, 0, 0, 0], &expected);
}

#[test]
fn functions_that_wgsl_lacks_work() {
    let all = All::new();
    let parts =
        "float x = io[0]; int e; io[0] = modf(x, io[1]); io[2] = frexp(x, e); io[3] = float(e);";
    all.gives(shader("float", "", parts), &[-6.5_f32, 0.0, 0.0, 0.0], &[-0.5, -6.0, -0.8125, 3.0]);
    let tests =
        "io[2] = float(io[0] != io[0]); io[0] = float(isnan(io[0])); io[1] = float(isinf(io[1]));";
    all.gives(shader("float", "", tests), &[f32::NAN, f32::NEG_INFINITY, 0.0], &[1.0_f32; 3]);
    let infinite = "const vec2 far = vec2(1, 1.0 / 0.0); io[0] = -far[int(io[0])];";
    all.gives(shader("float", "", infinite), &[1.0], &[f32::NEG_INFINITY]);
    let matrices = "mat3 m = inverse(mat3(io[0], 0, 0, 4, 1, 0, 0, 8, 4));
        io[0] = m[2][0]; io[1] = m[1][0]; io[2] = outerProduct(vec2(1, io[2]), vec3(1, 2, 5))[2][1];";
    all.gives(shader("float", "", matrices), &[2.0_f32, 0.0, 3.0], &[4.0, -2.0, 15.0]);
    let listed = "const mat2 listed[1][2] = {{ mat2(1), mat2(3) }};";
    let lone = "io[0] = int(listed[0][1][0].x + mat2[1][2](mat2[2](mat2(1), mat2(4)))[0][1][1].y);";
    all.gives(shader("int", listed, lone), &[0], &[7]);
    let choice = "int a[2] = int[](1, 2), b[2] = int[](3, 4); io[0] = (io[0] > 0 ? a : b)[1];";
    all.gives(shader("int", "", choice), &[0], &[4]);
    let cells = "struct Cell { int count; float mass; }; shared Cell cells[2];";
    let whole =
        "cells[1] = Cell(3, 1); atomicAdd(cells[1].count, 4); Cell c = cells[1]; io[0] = c.count;";
    all.gives(shader("int", cells, whole), &[0], &[7]);
    let ballot = "\n#extension GL_KHR_shader_subgroup_ballot : enable\n";
    let first = "if (subgroupElect()) io[0] = int(subgroupBallotBitCount(subgroupBallot(true)));";
    all.gives(shader("int", ballot, first), &[0], &[1]);
    let exchange = "io[1] = atomicCompSwap(io[0], 5, 9); io[2] = atomicCompSwap(io[0], 5, 1);";
    all.gives(shader("int", "", exchange), &[5, 0, 0], &[9, 5, 9]);
}

#[test]
fn cases_fall_through_in_the_order_in_which_they_are_written() {
    let body = "for (int i = 0; i < 7; i++) { int n = 0;
        switch (io[i]) {
            case 1: n += 1;
            case 5: default: n += 10;
            case 2: n += 100; if (io[i] != 2) break;
            case 3: n += 1000; break;
            case 4: continue;
            case 6: break;
        }
        io[i] = n; }";
    All::new().gives(
        shader("int", "", body),
        &[1, 2, 3, 4, 5, 6, 7],
        &[111, 1100, 1000, 4, 110, 0, 110],
    );
}

#[test]
fn a_buffer_may_be_write_only() {
    let all = All::new();
    for block in ["writeonly buffer Io { int io[]; }", "buffer Io { writeonly restrict int io[]; }"]
    {
        let text = format!("layout(binding = 0) {block}; void main() {{ io[1] = io.length(); }}");
        all.gives(Source::glsl(text), &[4, 0], &[4, 2]);
    }
}

#[test]
fn each_layout_of_a_block_is_kept() {
    let all = All::new();
    let uniform = "layout(binding = 1, std140) uniform U {
        mat2 m; float list[2]; layout(row_major) mat2x3 r; layout(offset = 128) mat2 many[2]; } u;";
    let body = "int i = int(io[0]); float list[2] = u.list; mat2x3 r = u.r;
        io[0] = u.m[i].y; io[1] = list[i]; io[2] = u.r[i][2]; io[3] = r[0][i]; io[4] = u.many[i][1][0];";
    let expected = [5.0, 12.0, 25.0, 20.0, 44.0];
    all.gives_with(
        shader("float", uniform, body),
        &[1.0_f32; 5],
        &expected,
        block("u", &counting(48)),
    );

    let rows = Source::glsl(
        "layout(binding = 0, row_major) buffer io { mat2 m[]; };
         void main() { int i = m.length() - 1; m[0] = mat2(1, 2, 3, 4); m[i][i] = vec2(5, 6); m[1][0][i] = 7; }",
    );
    let run = |gpu: &Manager| -> Result<_> {
        let io = gpu.zeros::<f32>(8)?;
        let dispatch = gpu.algorithm(rows.clone())?.arg(&io.untyped()).groups([1, 1, 1]);
        gpu.sequence().dispatch(dispatch)?.download(&io)?.eval()?;
        Ok(io.read()?.to_vec())
    };
    for gpu in &all.0 {
        assert_eq!(
            run(gpu).unwrap(),
            [1.0, 3.0, 2.0, 4.0, 0.0, 5.0, 7.0, 6.0],
            "{}",
            gpu.backend()
        );
    }
}

#[test]
fn an_overload_of_the_entry_point_is_a_plain_function() {
    let source =
        shader("int", "int step(int n) { return n + 1; } void step() { io[0] = step(6); }", "");
    All::new().gives(source.entry_point("step"), &[0], &[7]);
}

#[test]
fn an_image_of_no_format_takes_that_of_what_is_bound() -> Result<()> {
    let source = Source::glsl(
        "layout(binding = 0) writeonly uniform image2D picture;
         void main() { imageStore(picture, ivec2(0), vec4(1, 0, 0.2, 1)); }",
    );
    for gpu in All::new().0 {
        let picture = gpu.image::<u8>(ImageSize::D2(1, 1), TextureFormat::Rgba8Unorm)?;
        gpu.sequence()
            .dispatch(gpu.algorithm(source.clone())?.arg(&picture))?
            .download(&picture)?
            .eval()?;
        assert_eq!(*picture.read()?, [255, 0, 51, 255]);
    }
    Ok(())
}
