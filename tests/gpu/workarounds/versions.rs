//! Pins the versions for which the facts that no test can show were checked.

/// The crates that the workarounds are for, each with the version that they were written against.
const CHECKED: [(&str, &str); 6] = [
    ("bevy", "0.19.1"),
    ("bevy_render", "0.19.1"),
    ("gpu-allocator", "0.28.0"),
    ("wgpu", "29.0.4"),
    ("wgpu-core", "29.0.4"),
    ("wgpu-hal", "29.0.4"),
];

/// The modules whose tables have facts to check by hand.
const TABLES: [&str; 4] = [
    "src/backend/interop.rs",
    "src/backend/portable/interop.rs",
    "src/backend/vulkan/interop.rs",
    "src/render/interop.rs",
];

/// Such facts whose workarounds are in other modules.
const OTHERS: &str = "\
src/backend/vulkan/allocator.rs
  - gpu-allocator reports `ERROR_OUT_OF_HOST_MEMORY` only in the text of an `Internal` error.
src/ecs/job
  - Only a swapchain limits how many rendered frames are queued.";

fn read(path: &str) -> String {
    std::fs::read_to_string(std::path::Path::new(env!("CARGO_MANIFEST_DIR")).join(path)).unwrap()
}

/// A module's path, with the facts of the rows whose test is "by hand".
fn checklist(path: &str) -> String {
    let text = read(path);
    let rows = text.lines().filter(|line| line.contains("| by hand"));
    let facts: Vec<_> = rows.filter_map(|row| row.split(" | ").nth(1)).collect();
    assert!(!facts.is_empty(), "{path} lists nothing to check by hand");
    format!("{path}\n  - {}", facts.join("\n  - "))
}

#[test]
fn bevy_and_wgpu_are_the_versions_that_the_workarounds_were_checked_for() {
    let (lock, checklist) = (read("Cargo.lock"), TABLES.map(checklist).join("\n"));
    for (name, checked) in CHECKED {
        let is_named = |pair: &(&str, &str)| pair.0 == format!("name = \"{name}\"");
        let entries = lock.lines().zip(lock.lines().skip(1)).filter(is_named);
        let locked: Vec<_> = entries.filter_map(|(_, version)| version.split('"').nth(1)).collect();
        assert!(
            locked == [checked],
            "{name} is locked at {locked:?}, and the workarounds are for {checked}. Check these \
             facts again, remove what is no longer needed, and update `CHECKED`:\n{checklist}\n{OTHERS}"
        );
    }
}
