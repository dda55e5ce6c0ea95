//! Shows on small made-up crates that each rule fails when it should, and only then.

use std::fs;

use crate::{resolve::Crate, rules};

/// Reads a crate of these files, which are named from `src/` and without `.rs`.
fn krate(files: &[(&str, &str)]) -> Crate {
    let root = tempfile::tempdir().unwrap();
    for (name, text) in files {
        let file = root.path().join(format!("src/{name}.rs"));
        fs::create_dir_all(file.parent().unwrap()).unwrap();
        fs::write(file, text).unwrap();
    }
    Crate::read(root.path())
}

/// A crate in which `compute` has this code, between `ecs` above it and `plan` below.
fn with_compute(code: &str) -> Crate {
    krate(&[
        (
            "lib",
            "mod compute; mod ecs; mod plan; pub use {ecs::Job, plan::Block}; fn helper() {}
                 pub mod prelude { pub use crate::Block; }",
        ),
        ("compute", code),
        ("ecs", "mod job; pub use job::*; pub use crate::plan::Block;"),
        ("ecs/job", "pub struct Job;"),
        ("plan", "pub struct Block;"),
    ])
}

#[test]
fn an_upward_import_is_found_however_it_is_written() {
    for code in [
        "use crate::ecs::Job;",
        "use crate::{plan::Block, ecs::{self as upper}};",
        "use crate::Job as Work;",
        "use crate::ecs::*;",
        "use crate::*; fn f(_: Job) {}",
        "use super::ecs::Job;",
        "use self::super::ecs::Job;",
        "use bevy_kompute::Job;",
        "use crate::ecs::Block;",
        "use crate as root; fn f(_: root::Job) {}",
        "fn f() { use crate::ecs::Job; }",
        "fn f() { crate::ecs::Job::new(); }",
        "fn f() -> Vec<Option<crate::ecs::Job>> {}",
        "fn f() { assert!(matches!(x, Some(crate::ecs::Job))); }",
        "macro_rules! m { () => { let x: $crate::ecs::Job; } }",
        "m! { use crate::{plan::Block, ecs::{Job}}; }",
        "#[require(crate::ecs::Job)] struct S;",
        "mod inline { use super::super::ecs::Job; }",
        "#[cfg(any(test, unix))] mod inline { use crate::ecs::Job; }",
        "#[cfg(not(test))] use crate::ecs::Job;",
    ] {
        let findings = rules::layer_order(&with_compute(code));
        assert!(!findings.is_empty(), "{code}");
        assert!(findings.iter().all(|line| line.starts_with("src/compute.rs imports")), "{code}");
    }
    assert_eq!(
        rules::layer_order(&with_compute("use crate::Job;")),
        ["src/compute.rs imports crate::Job (src/ecs/job.rs)"]
    );
}

#[test]
fn what_only_looks_like_an_upward_import_passes() {
    for code in [
        "use crate::plan::Block;",
        "use bevy::ecs::Job;",
        "/// See [`crate::ecs::Job`].\nconst TEXT: &str = \"crate::ecs::Job\";",
        "use crate::*; fn f(ecs: u32) { g(ecs); m!(ecs, x.Job); }",
        "use crate::*; struct Job; fn f(_: Job) {}",
        "mod ecs { pub struct Job; } use ecs::Job;",
        "#[cfg(test)] mod tests { use crate::ecs::Job; }",
        "#[cfg(all(unix, test))] mod tests;",
    ] {
        assert_eq!(rules::layer_order(&with_compute(code)), [""; 0], "{code}");
    }
}

#[test]
fn a_layer_may_not_import_its_own_row_or_be_in_none() {
    let krate = krate(&[
        ("lib", "mod plan; mod shader; mod extras;"),
        ("plan", "use crate::shader::Source;"),
        ("shader", "pub struct Source;"),
        ("extras", ""),
    ]);
    let beside = "src/plan.rs imports crate::shader::Source (src/shader.rs)";
    assert_eq!(rules::layer_order(&krate), [beside, "`extras` is in no row of `ROWS`"]);
}

#[test]
fn an_import_through_lib_rs_is_found() {
    let count = |code| rules::imports_through_root(&with_compute(code)).len();
    for code in [
        "use crate::Block; fn f(_: Block) { Block::new(); }",
        "use super::Block;",
        "use crate::*;",
        "use crate::prelude::Block;",
        "use crate::prelude::*;",
        "fn f() { crate::helper() }",
        "macro_rules! m { () => { $crate::Block } }",
    ] {
        assert_eq!(count(code), 1, "{code}");
    }
    for code in ["use crate::plan::{self, Block};", "/// [`crate::Block`]\npub(crate) struct S;"] {
        assert_eq!(count(code), 0, "{code}");
    }
}

/// The circles in `compute`, whose children are the folder `submit` and the files `a` and `b`.
fn circles(queue: &str, a: &str, b: &str) -> Vec<String> {
    rules::circles(&krate(&[
        ("lib", "mod compute;"),
        (
            "compute",
            "mod submit; mod a; mod b; use {a::A, b::B, submit::Queue}; struct Shared(Queue);",
        ),
        ("compute/submit", "mod queue; pub use queue::Queue;"),
        ("compute/submit/queue", &format!("pub struct Queue; {queue}")),
        ("compute/a", &format!("pub struct A; {a}")),
        ("compute/b", &format!("define!(B); {b}")),
    ]))
}

#[test]
fn a_circle_through_a_folder_is_shown_with_an_import_for_each_edge() {
    let expected = "compute::submit -> compute::a -> compute::b -> compute::submit
    src/compute/submit/queue.rs imports crate::compute::A (src/compute/a.rs)
    src/compute/a.rs imports super::B (src/compute/b.rs)
    src/compute/b.rs imports Queue (src/compute/submit/queue.rs)";
    let found = circles("use crate::compute::A;", "use super::B;", "use super::*; type Q = Queue;");
    assert_eq!(found, [expected]);
}

#[test]
fn files_may_form_a_circle_and_use_what_their_parent_defines() {
    assert_eq!(circles("use crate::compute::A;", "use super::B;", "use super::A;"), [""; 0]);
    assert_eq!(circles("use crate::compute::A;", "use super::Shared;", ""), [""; 0]);
}

#[test]
fn back_ends_and_their_api_may_not_name_a_back_end() {
    let count = |api, cpu| {
        let krate = krate(&[
            ("lib", "mod backend;"),
            ("backend", "mod api; mod choice; mod cpu; mod vulkan; use vulkan::Raw;"),
            ("backend/api", api),
            ("backend/choice", "use super::{cpu, vulkan};"),
            ("backend/cpu", "mod kernel; struct Device;"),
            ("backend/cpu/kernel", cpu),
            ("backend/vulkan/mod", "pub struct Raw;"),
        ]);
        rules::back_ends(&krate).len()
    };
    assert_eq!(count("pub trait Api {}", "use {super::Device, crate::backend::api::Api};"), 0);
    assert_eq!(count("use super::cpu::Device;", ""), 1);
    assert_eq!(count("", "use crate::backend::Raw;"), 1);
}
