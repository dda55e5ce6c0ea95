//! The snippets in Python, the shell and TOML, each given to the program that reads it.

use std::{fs, process::Command};

use bevy::prelude::*;
use bevy_kompute::learn::*;

use crate::pages::{self, Snippet};

fn succeeds(name: &str, command: &mut Command) {
    let output = command.output().unwrap_or_else(|error| panic!("{command:?}: {error}"));
    assert!(output.status.success(), "{name}: {}", String::from_utf8_lossy(&output.stderr));
}

#[test]
fn shell_snippets_parse_and_name_files_that_exist() {
    for Snippet { name, code, .. } in crate::snippets_in("sh") {
        succeeds(&name, Command::new("bash").args(["-n", "-c", &code]));
        let is_ours = |word: &&str| word.starts_with("scripts/") || word.starts_with("assets/");
        for path in code.split_whitespace().filter(is_ours) {
            assert!(pages::root().join(path).exists(), "{name}: {path}");
        }
    }
}

#[test]
fn toml_snippets_fit_a_manifest() -> Result {
    let folder = tempfile::tempdir()?;
    for Snippet { name, code, .. } in crate::snippets_in("toml") {
        let package = "workspace = {}\npackage.name = 'game'\nlib.path = 'lib.rs'\n";
        fs::write(folder.path().join("Cargo.toml"), format!("{package}{code}"))?;
        let read = ["metadata", "--no-deps", "--offline", "--format-version=1"];
        succeeds(&name, Command::new(env!("CARGO")).args(read).current_dir(&folder));
    }
    Ok(())
}

#[test]
fn python_snippets_compile() {
    let compile = "import sys; compile(sys.argv[1], 'snippet', 'exec')";
    for Snippet { name, code, .. } in crate::snippets_in("python") {
        succeeds(&name, Command::new("python3").args(["-c", compile, &code]));
    }
}

#[test]
#[ignore = "needs `pip install safetensors[torch]`"]
fn python_snippets_exchange_a_model_with_pytorch() -> Result {
    let folder = tempfile::tempdir()?;
    let ours = Weights::seeded(&Architecture::new(&[8, 32, 4], Activation::Tanh)?, 1);
    ours.save(folder.path().join("from_bevy.safetensors")).wait()?;

    let mut program: String = crate::snippets_in("python").into_iter().map(|s| s.code).collect();
    program += "save_file(model.state_dict(), 'returned.safetensors')";
    succeeds("Python", Command::new("python3").args(["-c", &program]).current_dir(&folder));

    let load = |name| Import::new(Activation::Tanh).load(folder.path().join(name));
    assert_eq!(load("from_torch.safetensors")?.architecture(), ours.architecture());
    assert_eq!(load("returned.safetensors")?, ours);
    Ok(())
}
