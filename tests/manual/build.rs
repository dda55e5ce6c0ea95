//! Wraps each of the manual's Rust snippets in a module or a function, for `lib.rs` to include.

#[path = "src/pages.rs"]
mod pages;

use std::{env, fs, path::Path};

use pages::Snippet;

/// What any snippet may use without saying so.
const ALWAYS_GIVEN: &str = "app: &mut App, mut commands: Commands, assets: Res<AssetServer>, \
                            gpu: Res<Manager>, mut sequence: FrameSequence";

fn main() {
    println!("cargo::rerun-if-changed={}", pages::root().join("docs").display());
    pages::pages()
        .iter()
        .for_each(|(path, _)| println!("cargo::rerun-if-changed={}", path.display()));

    let wrap = |Snippet { name, given, code, .. }| match code.contains("fn main(") {
        true => format!("mod {name} {{\n{code}}}\n"),
        false => format!("fn {name}({ALWAYS_GIVEN}, {given}) -> Result {{\n{code}Ok(())\n}}\n"),
    };
    let rust = pages::snippets().into_iter().filter(|snippet| snippet.language == "rust");
    let path = Path::new(&env::var_os("OUT_DIR").unwrap()).join("snippets.rs");
    fs::write(path, rust.map(wrap).collect::<String>()).unwrap();
}
