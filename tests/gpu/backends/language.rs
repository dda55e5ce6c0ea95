//! WGSL means the same on every back end: integers exactly, and floats within `TOLERANCE`.

use super::*;

/// Of the larger of 1 and the value. WGSL allows a sine 2⁻¹¹, and its inverses more still.
const TOLERANCE: f32 = 1e-3;
const INVOCATIONS: usize = 64;

/// Each expression has `a`, `b` and `c` (`vec4u`), `s` and `t` (`vec4i`), and `x`, `y` and `z` (`vec4f`,
/// from -2 to 2), which are random.
const PRELUDE: &str = "
    struct Inputs { a: vec4u, b: vec4u, c: vec4u }
    @group(0) @binding(0) var<storage> inputs: array<Inputs>;
    @group(0) @binding(1) var<storage, read_write> results: array<vec4u>;
    struct Pair { first: vec3f, second: array<u32, 3> }
    const TABLE = array(3u, 1u, 4u, 1u, 5u);
    var<private> total: u32 = 7u;

    fn unit(bits: vec4u) -> vec4f { return vec4f(bits >> vec4u(16u)) / 16384.0 - 2.0; }
    fn four(m: mat2x2f) -> vec4f { return vec4f(m[0], m[1]); }
    fn bump(to: ptr<function, array<u32, 3>>, at: u32) -> u32 { (*to)[at] += at + 1u; total *= 3u; return total; }
    fn pointers(a: vec4u) -> vec4u {
        var pair = Pair(vec3f(), array(a.x, a.y, a.z));
        var list = pair.second;
        let last = bump(&list, a.w % 3u) + bump(&list, a.x % 3u);
        let element = &pair.second[a.y % 3u];
        *element ^= last;
        return vec4u(list[0] + list[1], list[2], pair.second[a.y % 3u], last);
    }
    fn flow(a: vec4u) -> vec4u {
        var found = vec4u();
        for (var i = 0u; i < a.x % 13u; i++) {
            switch (a.y + i) % 6u {
                case 0u, 3u: { continue; }
                case 1u: { if i > 4u { break; } found.x += i; }
                default: { found.y += 1u; }
                case 5u: { if a.z % 7u == i { return found + 100u; } }
            }
            var j = 0u;
            loop {
                if j == a.w % 5u { break; } else if j % 2u == 0u { continue; }
                found.z += j;
                continuing { j++; break if j > i; }
            }
            found.w = found.w * 3u + i;
        }
        return found;
    }";

const INTEGERS: &[&str] = &[
    "a + b * c - (a ^ b) + (a & c) + (~b | c)",
    "a / (b % 5u) + a % (c % 4u)",
    "s / (t >> vec4u(29u)) + (s & vec4i(0xffff)) % (t & vec4i(7))",
    "(a << (b % 32u)) ^ (a >> (c % 32u)) ^ vec4u(s >> (b % 32u))",
    "-s + abs(t) + sign(s) + min(s, t) - max(s, t) + clamp(s, vec4i(-9), vec4i(1 << 30))",
    "min(a, b) + max(b, c) + clamp(a, vec4u(1u << 30u), vec4u(3u << 30u))",
    "select(a, b, a < c) + select(b, c, s.x >= t.x) + vec4u(s <= t) + vec4u(a != b) + vec4u(a > b)",
    "vec4u(u32(all(a > b)), u32(any(s < t)), u32(a.x > b.x && a.y > b.y), u32(!(a.x > b.x) || c.x == 0u))",
    "countOneBits(a) + countLeadingZeros(a >> (b % 32u)) * 64u + countTrailingZeros(a << (b % 32u)) * 4096u",
    "reverseBits(a) + firstLeadingBit(b >> (c % 32u)) + firstTrailingBit(b & c & a & vec4u(0xf0u))",
    "firstLeadingBit(s >> (b % 32u))",
    "extractBits(a, b.x % 40u, b.y % 40u) + vec4u(extractBits(s, c.x % 32u, c.y % 33u))",
    "insertBits(a, c, b.x % 40u, b.y % 40u)",
    "vec4u(dot(a, b), u32(dot(s, t)), dot4U8Packed(a.x, b.x), u32(dot4I8Packed(a.x, b.x)))",
    "vec4u(pack4xU8(a), pack4xI8(s), pack4xU8Clamp(a >> vec4u(23u)), pack4xI8Clamp(s >> vec4u(23u)))",
    "unpack4xU8(a.x) + vec4u(unpack4xI8(a.y))",
    "vec4u(pack4x8unorm(unpack4x8unorm(a.x)), pack4x8snorm(unpack4x8snorm(a.y)), pack2x16unorm(unpack2x16unorm(a.z)), pack2x16snorm(unpack2x16snorm(a.w)))",
    "vec4u(pack2x16float(floor(x.xy * 64.0)), 0u, 0u, 0u)",
    "vec4i(x * 1024.0) + vec4i(vec4u(abs(y) * 1024.0)) + frexp(x * 64.0).exp",
    "vec4u(x * 8589934592.0) ^ vec4u(vec4i(y * 4294967296.0))",
    "vec4u(a.wzy, TABLE[a.x % 5u]) + b[a.y % 4u] + array(a, b, c)[a.z % 3u]",
    "vec4u(arrayLength(&inputs), u32(bool(a.x & 1u)), u32(x.x < y.x), u32(x.y == x.y))",
    "pointers(a)",
    "flow(a)",
    "flow(b) + flow(c)",
];

const FLOATS: &[&str] = &[
    "x + y * z - x / (abs(y) + 1.0) + vec4f(s >> vec4u(20u)) + vec4f(a % 100u)",
    "x % (floor(abs(y) * 4.0) + 1.0) * 0.5",
    "abs(x) + sign(y) + min(x, y) - max(y, z) + clamp(x, vec4f(-1.0), vec4f(0.5)) + saturate(z)",
    "ceil(x) + 3.0 * floor(y) + 9.0 * round(floor(z * 4.0) / 2.0) + fract(x) + trunc(y)",
    "sin(x) + 2.0 * cos(y) + tan(z * 0.5)",
    "sinh(x) + cosh(y) + tanh(z)",
    "asin(x * 0.45) + acos(y * 0.45) + atan(z) + atan2(x, abs(y) + 0.1)",
    "asinh(x) + acosh(abs(y) + 1.1) + atanh(z * 0.45)",
    "exp(x) + exp2(y) + log(abs(z) + 0.1) + log2(abs(x) + 0.1) + pow(abs(y) + 0.1, z)",
    "sqrt(abs(x)) + inverseSqrt(abs(y) + 0.1) + radians(z) + degrees(x)",
    "fma(x, y, z) + mix(x, y, z) + mix(x, y, z.x) + step(x, y) + smoothstep(vec4f(-1.0), vec4f(1.0), z)",
    "modf(x).fract + 4.0 * modf(y).whole + frexp(z).fract + ldexp(x, s % 4)",
    "vec4f(dot(x, y), length(z), distance(x, y), length(x.x))",
    "vec4f(cross(x.xyz, y.xyz), 0.0) + normalize(z)",
    "reflect(x, normalize(y)) + faceForward(x, y, z) + refract(normalize(x), normalize(y), 1.25)",
    "quantizeToF16(x) + vec4f(unpack2x16float(0x3c00c100u + (a.x & 0xffu)), 0.0, 0.0)",
    "mat4x4f(x, y, z, x * y) * z + x * mat4x4f(z, y, x, y * z)",
    "four(mat3x2f(x.xy, x.zw, y.xy) * mat2x3f(z.xyz, y.wzy))",
    "four(mat2x2f(x.xy, x.zw) * y.x + mat2x2f(y.xy, y.zw) - z.x * mat2x2f(z.xy, z.zw))",
    "transpose(mat4x2f(x.xy, x.zw, y.xy, y.zw))[a.x % 2u]",
    "vec4f(determinant(mat2x2f(x.xy, y.xy)), determinant(mat3x3f(x.xyz, y.xyz, z.xyz)), determinant(mat4x4f(x, y, z, x * y)), 0.0)",
];

fn evaluate(gpu: &Manager, expressions: &[&str]) -> Result<Vec<[u32; 4]>> {
    let (count, mut rng) = (expressions.len(), fastrand::Rng::with_seed(8));
    let store =
        |(index, it)| format!("results[id.x * {count}u + {index}u] = bitcast<vec4u>({it});\n");
    let stores: String = expressions.iter().enumerate().map(store).collect();
    let kernel = gpu.algorithm(Source::wgsl(format!(
        "{PRELUDE} @compute @workgroup_size(32) fn main(@builtin(global_invocation_id) id: vec3u) {{
            let a = inputs[id.x].a; let b = inputs[id.x].b; let c = inputs[id.x].c;
            let s = vec4i(a); let t = vec4i(b); let x = unit(a); let y = unit(b); let z = unit(c);
            {stores} }}"
    )))?;
    let inputs = gpu.tensor(&(0..12 * INVOCATIONS).map(|_| rng.u32(..)).collect::<Vec<_>>())?;
    let results = gpu.zeros::<[u32; 4]>(count * INVOCATIONS)?;
    gpu.sequence()
        .dispatch(kernel.arg(&inputs).arg(&results).over(INVOCATIONS))?
        .download(&results)?
        .eval()?;
    Ok(results.read()?.to_vec())
}

fn assert_agree(expressions: &[&str], agree: impl Fn(u32, u32) -> bool) -> Result {
    let expected = evaluate(&on(Backend::Vulkan), expressions)?;
    let mut differences = Vec::new();
    for backend in [Backend::Portable, Backend::Cpu] {
        let found = evaluate(&on(backend), expressions)?;
        for (index, expression) in expressions.iter().enumerate() {
            let mut pairs = found.iter().zip(&expected).skip(index).step_by(expressions.len());
            assert!(
                pairs.clone().any(|(_, it)| *it != expected[index]),
                "`{expression}` is constant"
            );
            let wrong = pairs.find(|(a, b)| !(0..4).all(|part| agree(a[part], b[part])));
            differences.extend(wrong.map(|wrong| format!("{backend}: `{expression}`: {wrong:x?}")));
        }
    }
    assert!(differences.is_empty(), "{differences:#?}");
    Ok(())
}

#[test]
fn integers_pointers_and_control_flow_agree_exactly() -> Result {
    assert_agree(INTEGERS, |a, b| a == b)
}

#[test]
fn floats_agree_within_the_tolerance() -> Result {
    assert_agree(FLOATS, |a, b| {
        let [a, b] = [a, b].map(f32::from_bits);
        (a - b).abs() <= TOLERANCE * b.abs().max(1.0)
    })
}

#[test]
fn atomics_shared_memory_overrides_and_push_constants_give_the_plain_answer() -> Result {
    const KERNEL: &str = "
        struct Totals { sum: atomic<u32>, least: atomic<i32>, bits: atomic<u32>, winners: atomic<u32>, flag: atomic<u32> }
        struct Pushed { scale: u32, offsets: array<u32, 3> }
        @group(0) @binding(0) var<storage, read_write> turned: array<u32>;
        @group(2) @binding(5) var<storage, read_write> totals: Totals;
        var<immediate> pushed: Pushed;
        override size: u32;
        var<workgroup> tile: array<u32, size>;
        var<workgroup> sum: atomic<u32>;
        var<workgroup> first: u32;
        @compute @workgroup_size(size)
        fn main(@builtin(global_invocation_id) id: vec3u, @builtin(local_invocation_index) lane: u32) {
            tile[lane] += id.x * pushed.scale + pushed.offsets[id.x % 3u];
            atomicAdd(&sum, id.x);
            if lane == 0u { first = id.x; }
            turned[id.x] = workgroupUniformLoad(&first) + tile[size - 1u - lane];
            if lane == 1u { atomicAdd(&totals.sum, atomicLoad(&sum)); }
            atomicMin(&totals.least, 5 - i32(id.x));
            atomicXor(&totals.bits, 1u << (id.x % 5u));
            if atomicCompareExchangeWeak(&totals.flag, 0u, 9u).exchanged { atomicSub(&totals.winners, 1u); }
        }";
    let expected: Vec<u32> = (0..36)
        .map(|i| (i / 12 * 12, i / 12 * 12 + 11 - i % 12))
        .map(|(first, j)| first + 2 * j + [10, 20, 30][j as usize % 3])
        .collect();
    for gpu in BACKENDS.map(on) {
        let (turned, totals) = (gpu.zeros::<u32>(36)?, gpu.zeros::<u32>(5)?);
        let kernel = gpu.algorithm(Source::wgsl(KERNEL).constant("size", 12))?;
        let dispatch = kernel.arg(&turned).arg(&totals.untyped()).push([2_u32, 10, 20, 30]);
        // Two slices, so that ids must be moved.
        let mut sequence = gpu.sequence();
        sequence.dispatch(dispatch.clone().slices(0..1, 3))?.dispatch(dispatch.slices(1..3, 3))?;
        sequence.download(&turned)?.download(&totals)?.eval()?;
        assert_eq!(*turned.read()?, expected, "{gpu:?}");
        assert_eq!(
            *totals.read()?,
            [630, (-30_i32).cast_unsigned(), 0b11110, u32::MAX, 9],
            "{gpu:?}"
        );
    }
    Ok(())
}

#[test]
fn past_the_end_reads_give_zero_and_writes_do_nothing() -> Result {
    let declarations = "@group(0) @binding(0) var<storage, read_write> values: array<atomic<u32>>;
                        @group(0) @binding(1) var<storage> short: array<vec2u>;
                        @group(0) @binding(2) var<storage> none: array<vec4u>;
                        @group(0) @binding(3) var<storage, read_write> plain: array<u32>;";
    let body = "atomicAdd(&values[i], 1u + short[i].y + none[0].x + 10u * arrayLength(&short)); plain[i] = i + 1u;";
    for gpu in BACKENDS.map(on) {
        let (whole, short, plain) =
            (gpu.zeros::<u32>(8)?, gpu.tensor(&[1_u32, 2, 3])?, gpu.zeros::<u32>(2)?);
        let kernel = gpu.algorithm(crate::support::kernel(declarations, body))?;
        let dispatch =
            kernel.arg(&whole.view(..3)?).arg(&short).arg(&gpu.zeros::<u32>(0)?).arg(&plain);
        gpu.sequence().dispatch(dispatch)?.download(&whole)?.download(&plain)?.eval()?;
        assert_eq!(
            (&*whole.read()?, &*plain.read()?),
            (&[13, 11, 11, 0, 0, 0, 0, 0][..], &[1, 2][..]),
            "{gpu:?}"
        );
    }
    Ok(())
}

#[test]
fn glsl_and_hlsl_run_where_naga_translates_them() -> Result {
    let glsl = "#version 450
        layout(local_size_x = 4) in;
        layout(binding = 0) buffer Data { uint data[]; };
        layout(push_constant) uniform Pushed { uint add; };
        layout(constant_id = 0) const uint SCALE = 1;
        shared uint tile[4];
        void main() {
            tile[gl_LocalInvocationIndex] = data[gl_GlobalInvocationID.x];
            barrier();
            data[gl_GlobalInvocationID.x] = tile[3 - gl_LocalInvocationIndex] * SCALE + add;
        }";
    let hlsl = "RWStructuredBuffer<uint> data : register(u0);
        [numthreads(4, 1, 1)] void main(uint3 id : SV_DispatchThreadID) { data[id.x] += id.x; }";
    for gpu in BACKENDS.map(on) {
        let (data, first) =
            (gpu.tensor(&[1_u32, 2, 3, 4])?, gpu.algorithm(Source::glsl(glsl).constant(0, 10))?);
        let mut sequence = gpu.sequence();
        sequence
            .dispatch(first.arg(&data).push(5_u32))?
            .dispatch(gpu.algorithm(Source::hlsl(hlsl))?.arg(&data))?;
        sequence.download(&data)?.eval()?;
        assert_eq!(*data.read()?, [45, 36, 27, 18], "{gpu:?}");
    }
    Ok(())
}

#[test]
fn the_interpreters_subgroups_and_wide_numbers_give_the_plain_answer() -> Result {
    let gpu = on(Backend::Cpu);
    let at = |lane: usize, expression: &str| {
        let body = format!("if i % 3u != 1u {{ data[i] = {expression}; }}");
        run(&gpu, 40, &main_of(40, &body)).map(|data| data[lane])
    };
    // The second subgroup's active invocations are 32, 33, 35, 36, 38 and 39.
    for (expression, expected) in [
        ("subgroupAdd(i)", 213),
        ("subgroupExclusiveAdd(i)", 65),
        ("subgroupInclusiveMul(i - 30u)", 30),
        ("subgroupMax(i) + u32(subgroupAll(i > 31u)) + u32(subgroupAny(i == 34u))", 40),
        ("subgroupBallot(i != 36u).x", 0b1100_1011),
        ("subgroupBroadcastFirst(i) + subgroupShuffle(i, 7u)", 71),
        ("subgroupShuffleUp(i, 2u) + subgroupShuffleDown(i, 1u) + subgroupShuffleXor(i, 3u)", 101),
        ("u32((u64(i) << 40u) / 3lu >> 30u)", 11946),
        ("u32((f64(i) + 1e15lf) - 1e15lf)", 35),
    ] {
        assert_eq!(at(35, expression)?, expected, "{expression}");
    }
    let source = Source::wgsl(
        "enable f16; @group(0) @binding(0) var<storage, read_write> data: array<f16>;
         @compute @workgroup_size(3) fn main(@builtin(local_invocation_index) i: u32) { data[i] = (data[i] + 2048h) - 2048h; }",
    );
    let halves = gpu.tensor(&[1.0, 3.0, 4.0].map(bevy_kompute::f16::from_f32))?;
    gpu.sequence().dispatch(gpu.algorithm(source)?.arg(&halves))?.download(&halves)?.eval()?;
    assert_eq!(
        halves.read()?.iter().map(|half| half.to_f32()).collect::<Vec<_>>(),
        [0.0, 4.0, 4.0]
    );
    Ok(())
}
