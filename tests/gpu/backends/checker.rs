//! The CPU back end finds each kind of bug, says where, and raises no false alarm.

use super::*;
use crate::support::refused;

/// A fault's lines and the x of its invocations.
fn summary(fault: &Fault) -> (FaultKind, Vec<u32>, Option<&str>, Vec<u32>) {
    assert!(
        fault
            .places
            .iter()
            .all(|place| fault.to_string().contains(&format!("test.wgsl:{}", place.line()))),
        "{fault}"
    );
    let (lines, who) =
        (fault.places.iter().map(Place::line), fault.invocations.iter().map(|it| it.global[0]));
    (fault.kind, lines.collect(), fault.variable.as_deref(), who.collect())
}

/// `body` starts on line 3.
fn check(len: usize, size: u32, body: &str) -> bevy_kompute::Result<Vec<u32>> {
    let rest = "var<workgroup> tile: array<u32, 8>; var<workgroup> count: atomic<u32>;";
    run(&on(Backend::Cpu), len, &format!("{}\n{rest}", main_of(size, body)))
}

#[test]
fn an_index_out_of_bounds_is_reported_in_every_kind_of_memory() {
    for (body, variable, who, words) in [
        ("data[i + 1u] = 1u;", "data", 7, "writes `data` at index 8, but its length is 8"),
        ("data[i] = tile[i32(i) - 1];", "tile", 0, "reads `tile` at index -1"),
        ("var grid: array<vec2u, 8>; grid[i][i] = 1u; data[i] = 0u;", "grid[2]", 2, "index 2"),
        ("let list = array(i, i); data[i] = list[i];", "list", 2, "its length is 2"),
    ] {
        let fault = fault_of(check(8, 8, body));
        assert_eq!(summary(&fault), (FaultKind::OutOfBounds, vec![3], Some(variable), vec![who]));
        assert!(fault.to_string().contains(words), "{fault}");
    }
    assert_eq!(check(3, 8, "let mine = &data[i];\nif i < 3u { *mine = i; }").unwrap(), [0, 1, 2]);
}

#[test]
fn a_race_names_both_places_and_both_invocations() {
    for (body, lines, variable, who, hint) in [
        (
            "tile[lane] = i;\ndata[i] = tile[7u - lane];",
            [4, 3],
            "tile[7]",
            [0, 7],
            "workgroupBarrier",
        ),
        (
            "data[i] = tile[0];\nif lane == 0u { tile[0] = 1u; }",
            [4, 3],
            "tile[0]",
            [0, 7],
            "workgroupBarrier",
        ),
        (
            "data[i] = 1u;\nworkgroupBarrier();\ntile[lane] = data[i ^ 1u];",
            [5, 3],
            "data[1]",
            [0, 1],
            "storageBarrier",
        ),
        (
            "if i == 2u { data[0] = 1u; }\nstorageBarrier();\nif i == 9u { tile[0] = data[0]; }",
            [5, 3],
            "data[0]",
            [9, 2],
            "different workgroups",
        ),
        ("if lane == 0u { data[3] = 1u; }", [3, 3], "data[3]", [8, 0], "different workgroups"),
    ] {
        let fault = fault_of(check(16, 8, body));
        assert_eq!(
            summary(&fault),
            (FaultKind::Race, lines.into(), Some(variable), who.into()),
            "{body}"
        );
        refused::<()>(Err(Error::Kernel(fault.into())), &["race", hint]);
    }
}

#[test]
fn races_show_through_two_bindings_of_one_tensor_and_in_images() -> Result {
    let gpu = on(Backend::Cpu);
    let tensor = gpu.zeros::<u32>(64)?;
    let declarations = "@group(0) @binding(0) var<storage> a: array<u32>; @group(0) @binding(1) var<storage, read_write> b: array<u32>;";
    let shift = gpu.algorithm(crate::support::kernel(declarations, "b[i] = a[i + 1u];"))?;
    assert_eq!(
        fault_of(gpu.sequence().dispatch(shift.arg(&tensor).arg(&tensor))?.eval()).kind,
        FaultKind::Race
    );
    let image = gpu.image::<u32>(ImageSize::D2(4, 4), bevy_kompute::TextureFormat::R32Uint)?;
    for (at, kind) in
        [("vec2u(i / 2u, 0u)", FaultKind::Race), ("vec2u(0u, i + 1u)", FaultKind::OutOfBounds)]
    {
        let entry = main_of(4, &format!("textureStore(picture, {at}, vec4u());"));
        let paint = gpu.algorithm(Source::wgsl(format!(
            "@group(0) @binding(0) var picture: texture_storage_2d<r32uint, write>; {entry}"
        )))?;
        let fault = fault_of(gpu.sequence().dispatch(paint.arg(&image).over(4))?.eval());
        assert_eq!((fault.kind, fault.variable.as_deref()), (kind, Some("picture")));
    }
    Ok(())
}

#[test]
fn later_accesses_hide_no_earlier_one() -> Result {
    let body = "var sum = tile[0]; if lane < 32u { sum += tile[0]; } subgroupBarrier(); if lane == 0u { tile[0] = sum; }";
    assert_eq!(
        fault_of(check(64, 64, &format!("{body} data[i] = sum;"))).invocations[1].global[0],
        32
    );
    let (gpu, body) =
        (on(Backend::Cpu), "if i == 0u { atomicAdd(&counted, 1u); } let seen = plain + i;");
    let declarations = "@group(0) @binding(0) var<storage, read_write> counted: atomic<u32>; @group(0) @binding(1) var<storage> plain: u32;";
    let (both, tensor) =
        (gpu.algorithm(crate::support::kernel(declarations, body))?, gpu.zeros::<u32>(1)?);
    assert_eq!(
        fault_of(gpu.sequence().dispatch(both.arg(&tensor).arg(&tensor))?.eval()).kind,
        FaultKind::Race
    );
    Ok(())
}

/// Random accesses and barriers, against a search of all pairs of accesses.
#[test]
fn a_race_is_reported_just_when_two_accesses_conflict_and_nothing_orders_them() {
    let (gpu, mut rng, mut racy) = (on(Backend::Cpu), fastrand::Rng::with_seed(6), 0);
    for _ in 0..300 {
        let (mut body, mut accesses, mut barriers) =
            ("var sum = data[5];".to_owned(), Vec::new(), [0, 0]);
        for _ in 0..rng.usize(2..9) {
            let (memory, writes, at) = (rng.usize(..2), rng.u8(..3) == 0, rng.u32(..2));
            if rng.u8(..3) == 0 {
                body += ["workgroupBarrier();", "storageBarrier();"][memory];
                barriers[memory] += 1;
                continue;
            }
            let who = if writes { 1 << rng.u32(..6) } else { rng.u32(..) & rng.u32(..) & 63 };
            let place = format!("{}[{at}]", ["tile", "data"][memory]);
            let access =
                if writes { format!("{place} = sum;") } else { format!("sum += {place};") };
            body += &format!("if (({who}u >> i) & 1u) == 1u {{ {access} }}");
            accesses.extend(
                (0..6)
                    .filter(|i| who >> i & 1 == 1)
                    .map(|i| ((memory, at), i, barriers[memory], writes)),
            );
        }
        let races = accesses.iter().any(|a| {
            accesses.iter().any(|b| {
                let is_unordered =
                    if a.1 / 3 == b.1 / 3 { a.1 != b.1 && a.2 == b.2 } else { a.0.0 == 1 };
                a.0 == b.0 && a.3 && is_unordered
            })
        });
        let code = format!("{}\nvar<workgroup> tile: array<u32, 2>;", main_of(3, &body));
        let outcome = run(&gpu, 6, &code);
        assert_eq!(outcome.is_err(), races, "{body}");
        racy += usize::from(races && fault_of(outcome).kind == FaultKind::Race);
    }
    assert!((40..260).contains(&racy), "{racy}");
}

#[test]
fn a_barrier_that_only_some_reach_is_reported() {
    for (body, line, who) in [
        ("if lane < 5u {\nworkgroupBarrier();\n}", 4, [0, 5]),
        ("if lane == 0u { return; }\nstorageBarrier();", 4, [1, 0]),
        ("for (var k = 0u; k <= lane; k++) {\n\nworkgroupBarrier(); }", 5, [1, 0]),
    ] {
        let fault = fault_of(check(8, 8, &format!("{body} data[i] = 1u;")));
        assert_eq!(summary(&fault), (FaultKind::DivergentBarrier, vec![line], None, who.into()));
    }
    let whole =
        "if i < 8u { atomicAdd(&count, 1u); workgroupBarrier(); data[i] = atomicLoad(&count); }";
    assert_eq!(check(16, 8, whole).unwrap()[7..9], [8, 0]);
}

#[test]
fn an_endless_loop_is_reported_and_not_the_loop_within_it() {
    let gpu = interpreting(Interpreter::default().max_steps(1000));
    let body = |end| {
        format!(
            "for (var k = 0u; k != {end}u; k += 1u + i) {{\nfor (var j = 0; j < 9; j++) {{ data[i]++; }} }}"
        )
    };
    let fault = fault_of(run(&gpu, 2, &main_of(2, &body(7))));
    assert_eq!(summary(&fault), (FaultKind::EndlessLoop, vec![3], Some("k"), vec![1]));
    assert!(fault.to_string().contains("1000"), "{fault}");
    assert_eq!(run(&gpu, 2, &main_of(2, &body(100))).unwrap(), [900, 450]);
    assert_eq!(fault_of(check(1, 1, "while data[0] == 0u {}")).kind, FaultKind::EndlessLoop);
}

#[test]
fn the_first_nan_or_infinity_is_reported_on_request() {
    let gpu = interpreting(Interpreter::default().check_finite());
    for (value, who, word) in
        [("sqrt(2.5 - f32(i))", 3, "NaN"), ("1.0 / (f32(i) - 2.0)", 2, "infinity")]
    {
        let code = main_of(
            4,
            &format!("let fine = f32(i);\nlet speed = {value};\ndata[i] = u32(speed + fine);"),
        );
        let fault = fault_of(run(&gpu, 4, &code));
        assert_eq!(summary(&fault), (FaultKind::NotFinite, vec![4], Some("speed"), vec![who]));
        assert!(fault.to_string().contains(word) && run(&on(Backend::Cpu), 4, &code).is_ok());
    }
}

#[test]
fn a_function_can_allow_what_it_means_and_only_there() {
    let helpers =
        "@diagnostic(off, kompute.out_of_bounds) fn peek(at: u32) -> u32 { return data[at]; }
                   @diagnostic(off, kompute.race) fn flag() { data[3] = 1u; }";
    let with = |body| run(&on(Backend::Cpu), 4, &format!("{}\n{helpers}", main_of(4, body)));
    assert_eq!(with("if peek(9u) == 0u { flag(); }").unwrap(), [0, 0, 0, 1]);
    assert_eq!(fault_of(with("data[peek(9u) + 9u] = 1u;")).kind, FaultKind::OutOfBounds);
}

#[test]
fn a_fault_names_the_imported_file_and_leaves_the_manager_usable() -> Result {
    let gpu = on(Backend::Cpu);
    let library = "#define_import_path library\n@group(0) @binding(0) var<storage, read_write> sums: array<u32>;\nfn add(at: u32) {\n sums[at] += 1u;\n}";
    let source = Source::wgsl(format!("#import library::add\n{}", main_of(2, "add(2u * i);")))
        .import("library.wgsl", library);
    let (add, short, long) = (gpu.algorithm(source)?, gpu.zeros::<u32>(2)?, gpu.zeros::<u32>(3)?);
    refused(
        gpu.sequence().dispatch(add.arg(&short))?.eval(),
        &["library.wgsl:4", "`sums`", "invocation (1, 0, 0)"],
    );
    gpu.sequence().dispatch(add.arg(&long).over(2))?.download(&long)?.eval()?;
    assert_eq!(*long.read()?, [1, 0, 1]);
    Ok(())
}

#[test]
fn what_is_too_large_is_refused_before_it_runs() {
    refused(
        check(1, 1, "var big: array<u32, 2000000>; data[0] = big[i];"),
        &["test.wgsl", "MAX_SCALARS"],
    );
    refused(
        check(1, 1024, "var big: array<u32, 500000>; data[0] = big[i];"),
        &["MAX_WORKGROUP_BYTES"],
    );
}

#[test]
fn a_million_elements_are_checked() {
    let data = check(1 << 20, 64, "data[i] = data[i] + 3u * i;").unwrap();
    assert!(data.into_iter().eq((0..1 << 20).map(|i| 3 * i)));
}
