//! Prints one line for each public item, from rustdoc's JSON in the folder that is its argument.

use std::{collections::HashSet, error::Error, path::Path};

use public_api::{Builder, PublicItem};

/// Traits whose methods Bevy's derives write. The line of the `impl` stands for them.
const DERIVED: [&str; 3] = [" bevy_reflect::", " bevy_ecs::", " bevy_asset::"];

fn items(folder: &Path, package: &str) -> Result<Vec<PublicItem>, public_api::Error> {
    let json = folder.join(package).with_extension("json");
    Ok(Builder::from_rustdoc_json(json).omit_blanket_impls(true).build()?.into_items().collect())
}

/// Leaves out the members of trait implementations, which the trait fixes, but for their types.
fn lines(items: &[PublicItem]) -> impl Iterator<Item = String> {
    let implements = |item: &&PublicItem| {
        let line = item.to_string();
        line.trim_start_matches("unsafe ").starts_with("impl") && line.contains(" for ")
    };
    let implementations: HashSet<_> = items.iter().filter(implements).map(PublicItem::id).collect();
    items.iter().filter_map(move |item| {
        let line = item.to_string();
        let is_member = item.parent_id().is_some_and(|parent| implementations.contains(&parent));
        (!is_member || line.starts_with("pub type")).then_some(line)
    })
}

fn main() -> Result<(), Box<dyn Error>> {
    let folder = std::env::args_os().nth(1).ok_or("name the folder of rustdoc's JSON")?;
    let ours = items(folder.as_ref(), "bevy_kompute")?;
    lines(&ours).for_each(|line| println!("{line}"));
    Ok(())
}
