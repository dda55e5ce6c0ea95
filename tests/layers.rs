//! Imports run only down the layers.

use std::{fs, path::Path};

/// From the top down. No layer imports one in its own row.
const ROWS: [&[&str]; 6] = [
    &["learn", "render", "debug"],
    &["ecs", "kernels"],
    &["compute"],
    &["backend"],
    &["plan", "shader"],
    &["error", "platform"],
];

fn row_of(layer: &str) -> Option<usize> {
    ROWS.iter().position(|row| row.contains(&layer))
}

fn words(text: &str) -> impl Iterator<Item = &str> {
    text.split(|c: char| !c.is_alphanumeric() && c != '_').filter(|word| !word.is_empty())
}

/// The layer of a name at the crate's root, which is a layer itself or comes from one.
fn layer_of<'a>(root: &'a str, name: &'a str) -> Option<&'a str> {
    let exports = root
        .split("\npub use ")
        .skip(1)
        .filter_map(|export| export.split_once(';')?.0.split_once("::"));
    let mut holders = exports.filter(|(_, names)| words(names).any(|word| word == name));
    Some(holders.next().map_or(name, |(layer, _)| layer)).filter(|layer| row_of(layer).is_some())
}

/// The names that code takes from the crate's root.
fn names_used(code: &str) -> Vec<&str> {
    let mut names = Vec::new();
    for rest in code.split("crate::").skip(1) {
        let (mut depth, mut starts) = (0, vec![0]);
        for (at, c) in rest.char_indices().filter(|_| rest.starts_with('{')) {
            depth += i32::from(c == '{') - i32::from(c == '}');
            match (c, depth) {
                (_, 0) => break,
                (',', 1) => starts.push(at),
                _ => {}
            }
        }
        let is_item =
            |&at: &usize| !rest[at..].trim_start_matches([',', ' ', '\n']).starts_with('}');
        names.extend(starts.into_iter().filter(is_item).filter_map(|at| words(&rest[at..]).next()));
    }
    names
}

fn check(path: &Path, layer: &str, root: &str, wrong: &mut Vec<String>) {
    if path.is_dir() {
        return fs::read_dir(path)
            .unwrap()
            .for_each(|entry| check(&entry.unwrap().path(), layer, root, wrong));
    }
    let text = fs::read_to_string(path).unwrap_or_default();
    let code: String =
        text.split_inclusive('\n').filter(|line| !line.trim_start().starts_with("//")).collect();
    for name in names_used(&code) {
        if layer_of(root, name)
            .is_some_and(|other| other != layer && row_of(other) <= row_of(layer))
        {
            wrong.push(format!("{} imports {name}", path.display()));
        }
    }
}

#[test]
fn no_layer_imports_one_above_or_beside_it() {
    let (source, root) =
        (Path::new(env!("CARGO_MANIFEST_DIR")).join("src"), include_str!("../src/lib.rs"));
    let found = names_used("use crate::{Job, plan::{Block, Use},\n}; crate::Tensor::new()");
    assert!(found.iter().map(|name| layer_of(root, name)).eq(["ecs", "plan", "compute"].map(Some)));
    let mut wrong = Vec::new();
    for layer in ROWS.concat() {
        [source.join(layer), source.join(layer).with_extension("rs")]
            .iter()
            .for_each(|path| check(path, layer, root, &mut wrong));
    }
    assert!(wrong.is_empty(), "{wrong:#?}");
}
