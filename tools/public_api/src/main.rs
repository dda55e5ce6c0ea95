//! Prints one line for each public item, from rustdoc's JSON in the folder that is its argument.

use std::{collections::HashSet, error::Error, path::Path};

use public_api::{Builder, PublicItem};

/// A package's items, without the methods of trait implementations, which their traits fix.
fn list(folder: &Path, package: &str) -> Result<Vec<String>, public_api::Error> {
    let json = folder.join(package).with_extension("json");
    let api = Builder::from_rustdoc_json(json).omit_blanket_impls(true).build()?;
    let implements_trait = |item: &&PublicItem| {
        let line = item.to_string();
        line.trim_start_matches("unsafe ").starts_with("impl") && line.contains(" for ")
    };
    let traits: HashSet<_> = api.items().filter(implements_trait).map(PublicItem::id).collect();
    let is_listed = |item: &&PublicItem| {
        item.to_string().starts_with("pub type")
            || item.parent_id().is_none_or(|parent| !traits.contains(&parent))
    };
    Ok(api.items().filter(is_listed).map(ToString::to_string).collect())
}

/// The name of the interpreter's first item that a line mentions.
fn subject(line: &str) -> Option<&str> {
    let (_, path) = line.split_once("bevy_kompute_interpreter::")?;
    path.split(|c: char| !c.is_alphanumeric()).next()
}

fn main() -> Result<(), Box<dyn Error>> {
    let folder = std::env::args_os().nth(1).ok_or("name the folder of rustdoc's JSON")?;
    let ours = list(folder.as_ref(), "bevy_kompute")?;

    // rustdoc gives only the names of what another package defines.
    let in_debug: Vec<_> =
        ours.iter().filter_map(|line| line.strip_prefix("pub use bevy_kompute::debug::")).collect();
    let mut theirs = list(folder.as_ref(), "bevy_kompute_interpreter")?;
    theirs.retain(|line| subject(line).is_some_and(|name| in_debug.contains(&name)));

    let mut seen = HashSet::new();
    ours.iter()
        .chain(&theirs)
        .filter(|line| seen.insert(*line))
        .for_each(|line| println!("{line}"));
    Ok(())
}
