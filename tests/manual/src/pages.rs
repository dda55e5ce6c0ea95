//! Finds the manual's pages and their snippets. The build script shares it.

use std::{
    env, fs,
    path::{Path, PathBuf},
};

use pulldown_cmark::{CodeBlockKind, Event, Parser, Tag, TagEnd};

pub struct Snippet {
    /// The page and the line, such as `tensors_54`.
    pub name: String,
    pub language: String,
    /// The variables that a `<!-- given NAME: TYPE, ... -->` before it takes for granted.
    pub given: String,
    pub code: String,
}

pub fn root() -> PathBuf {
    // Read as it runs, since checkouts that share a target folder share this binary.
    Path::new(&env::var_os("CARGO_MANIFEST_DIR").expect("cargo runs it")).join("../..")
}

/// Each page's path and text.
pub fn pages() -> Vec<(PathBuf, String)> {
    let folder = |name| fs::read_dir(root().join(name)).unwrap().map(|entry| entry.unwrap().path());
    let mut paths: Vec<_> = folder("").chain(folder("docs")).collect();
    paths.retain(|path| path.extension().is_some_and(|extension| extension == "md"));
    paths.sort();
    paths.into_iter().map(|path| (path.clone(), fs::read_to_string(path).unwrap())).collect()
}

pub fn snippets() -> Vec<Snippet> {
    let mut snippets = Vec::new();
    for (path, text) in pages() {
        let page = path.file_stem().unwrap().to_string_lossy().to_lowercase();
        let (mut given, mut open) = (String::new(), None);
        for (event, place) in Parser::new(&text).into_offset_iter() {
            match event {
                Event::Start(Tag::HtmlBlock) => {
                    let comment = text[place].trim().strip_prefix("<!-- given ");
                    given = comment.unwrap_or_default().trim_end_matches("-->").into();
                }
                Event::Start(Tag::CodeBlock(CodeBlockKind::Fenced(language))) => {
                    open = Some(Snippet {
                        name: format!("{page}_{}", text[..place.start].lines().count() + 1),
                        language: language.to_string(),
                        given: std::mem::take(&mut given),
                        code: String::new(),
                    });
                }
                Event::Text(code) => open.iter_mut().for_each(|open| open.code += &code),
                Event::End(TagEnd::CodeBlock) => snippets.extend(open.take()),
                _ => {}
            }
        }
    }
    snippets
}
