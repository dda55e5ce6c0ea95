//! The manual's snippets compile, and its links lead somewhere.

#![cfg(test)]

mod other_languages;
mod pages;

use std::fs;

use bevy::prelude::*;
use bevy_kompute::{learn::*, prelude::*};
use pulldown_cmark::{Event, Options, Parser, Tag, TagEnd};

#[derive(Clone, Copy, Element)]
#[repr(C)]
struct Boid {
    position: Vec2,
    velocity: Vec2,
}

/// The Rust snippets, with the types that they speak of. They are compiled, and not run.
#[expect(unused, clippy::too_many_arguments, reason = "a snippet shows a part of a program")]
mod snippets {
    use bevy::{
        camera::visibility::NoFrustumCulling,
        mesh::PrimitiveTopology,
        prelude::*,
        render::{
            GpuResourceAppExt, RenderApp, render_resource::AsBindGroup, storage::ShaderBuffer,
        },
        shader::ShaderRef,
        sprite_render::{ImageBindGroups, Material2d, SpriteMeta},
        tasks::AsyncComputeTaskPool,
    };
    use bevy_kompute::{DeviceOptions, debug::*, kernels::*, learn::*, prelude::*};

    use super::Boid;

    #[derive(Component)]
    struct Body;

    #[derive(Component, Clone, Copy, Element)]
    #[repr(C)]
    struct Mass(f32);

    #[derive(Asset, TypePath)]
    struct Neural;

    include!(concat!(env!("OUT_DIR"), "/snippets.rs"));
}

/// There is at least one.
fn snippets_in(language: &str) -> Vec<pages::Snippet> {
    let mut snippets = pages::snippets();
    snippets.retain(|snippet| snippet.language == language);
    assert!(!snippets.is_empty(), "no snippet is in {language}");
    snippets
}

#[test]
fn no_snippet_has_a_language_that_escapes_the_tests() {
    for snippet in pages::snippets() {
        let known = ["rust", "wgsl", "python", "sh", "text", "toml"];
        assert!(known.contains(&&*snippet.language), "{}: {}", snippet.name, snippet.language);
    }
}

#[test]
fn wgsl_snippets_compile() -> Result {
    let brain = Architecture::new(&[3, 8, 2], Activation::Tanh)?.wgsl("brain", 0, 3)?;
    for pages::Snippet { name, code, .. } in snippets_in("wgsl") {
        Source::wgsl(code)
            .label(name)
            .declare::<Boid>()
            .import("brain", brain.clone())
            .to_spirv()?;
    }
    Ok(())
}

#[test]
fn only_rust_snippets_take_variables_for_granted() {
    for snippet in pages::snippets().iter().filter(|snippet| !snippet.given.is_empty()) {
        assert_eq!(snippet.language, "rust", "{}", snippet.name);
    }
}

/// The names by which links reach a page's headings.
fn anchors(text: &str) -> Vec<String> {
    let (mut anchors, mut open) = (Vec::new(), None);
    for event in Parser::new(text) {
        match event {
            Event::Start(Tag::Heading { .. }) => open = Some(String::new()),
            Event::Text(words) | Event::Code(words) => {
                let words = words.to_lowercase().replace(' ', "-");
                let kept = || words.chars().filter(|&c| c.is_alphanumeric() || "-_".contains(c));
                open.iter_mut().for_each(|anchor| anchor.extend(kept()));
            }
            Event::End(TagEnd::Heading(_)) => anchors.extend(open.take()),
            _ => {}
        }
    }
    anchors
}

fn links(text: &str) -> impl Iterator<Item = String> {
    Parser::new_ext(text, Options::ENABLE_TABLES).filter_map(|event| match event {
        Event::Start(Tag::Link { dest_url, .. } | Tag::Image { dest_url, .. }) => {
            Some(dest_url.to_string()).filter(|link| !link.starts_with("https://"))
        }
        _ => None,
    })
}

#[test]
fn links_lead_to_a_file_and_a_heading() {
    for (page, text) in pages::pages() {
        for link in links(&text) {
            let (file, anchor) = link.split_once('#').unwrap_or((&link, ""));
            let path = if file.is_empty() { page.clone() } else { page.with_file_name(file) };
            let has_anchor =
                || anchors(&fs::read_to_string(&path).unwrap()).contains(&anchor.into());
            assert!(
                path.exists() && (anchor.is_empty() || has_anchor()),
                "{}: {link}",
                page.display()
            );
        }
    }
}

#[test]
fn the_readme_lists_every_page() {
    let readme = fs::read_to_string(pages::root().join("README.md")).unwrap();
    let listed: Vec<_> = links(&readme).map(|link| pages::root().join(link)).collect();
    for (page, _) in pages::pages() {
        assert!(listed.contains(&page) || page.ends_with("README.md"), "{}", page.display());
    }
}
