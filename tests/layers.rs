//! Checks the structure of `src/`: imports run only down the layers, and no folders form a circle.
//!
//! It reads paths, so it does not see a call of a method that another module adds to a type.

#[path = "layers/made_up.rs"]
mod made_up;
#[path = "layers/parse.rs"]
mod parse;
#[path = "layers/resolve.rs"]
mod resolve;
#[path = "layers/rules.rs"]
mod rules;

use std::{env, path::Path};

use resolve::Crate;

/// Applies a rule to the crate. The variable is read at run time, so one build can check any checkout.
#[track_caller]
fn check(rule: fn(&Crate) -> Vec<String>) {
    let root = env::var_os("CARGO_MANIFEST_DIR").expect("cargo sets CARGO_MANIFEST_DIR");
    let findings = rule(&Crate::read(Path::new(&root)));
    assert!(findings.is_empty(), "{} found:\n{}", findings.len(), findings.join("\n"));
}

#[test]
fn no_layer_imports_one_above_or_beside_it() {
    check(rules::layer_order);
}

#[test]
fn no_circle_of_imports_passes_through_a_folder() {
    check(rules::circles);
}

#[test]
fn nothing_is_imported_through_lib_rs() {
    check(rules::imports_through_root);
}

#[test]
fn no_back_end_is_named_by_another_or_by_their_api() {
    check(rules::back_ends);
}
