//! Normalizes paths, reads files from disk, and finds each file's language and import path.

use std::{
    collections::HashMap,
    fs,
    io::Read,
    path::{Path, PathBuf},
};

use super::File;
use crate::{
    error::{Error, Result},
    shader::{
        language::Language,
        limits::{INCLUDES, SOURCE_BYTES},
        text::{self, Lexer, TokenBudget, to_text},
    },
};

/// The language that a file's last extension gives, or `None` for SPIR-V.
pub(super) fn language_of(path: &str) -> Result<Option<Language>> {
    let extension = path.rsplit_once('.').map(|(_, extension)| extension.to_ascii_lowercase());
    match extension.as_deref() {
        Some("wgsl") => Ok(Some(Language::Wgsl)),
        Some("comp" | "glsl") => Ok(Some(Language::Glsl)),
        Some("hlsl" | "compute") => Ok(Some(Language::Hlsl)),
        Some("spv") => Ok(None),
        _ => Err(Error::File {
            path: path.into(),
            problem:
                "the extension names no shader language: use .wgsl, .comp, .glsl, .hlsl, .compute or .spv"
                    .into(),
        }),
    }
}

/// Detects HLSL in a file with a GLSL extension. Projects that use both languages often name every
/// compute shader `.comp`.
pub(super) fn language_in(file: &File, by_extension: Language) -> Language {
    if by_extension != Language::Glsl || !file.text.to_ascii_lowercase().contains("numthreads") {
        return by_extension;
    }
    let tokens = Lexer::all("", &file.text, Language::Hlsl, &mut TokenBudget::default());
    let tokens = tokens.unwrap_or_default();
    let has = |first, second: &str| {
        tokens.windows(2).any(|it| it[0].is(first) && it[1].text.eq_ignore_ascii_case(second))
    };
    let is_hlsl = has("[", "numthreads") && !has("#", "version") && !has("(", "local_size_x");
    if is_hlsl { Language::Hlsl } else { by_extension }
}

/// Reads up to one byte past the limit, which is enough to refuse the file.
pub(super) fn read(path: &Path) -> Result<Vec<u8>, String> {
    let unreadable = |error| format!("cannot read the file: {error}");
    // Opening a pipe would wait for ever.
    if !fs::metadata(path).map_err(unreadable)?.is_file() {
        return Err("it is not a file".into());
    }
    let mut bytes = Vec::new();
    let file = fs::File::open(path).map_err(unreadable)?;
    file.take(SOURCE_BYTES.max as u64 + 1).read_to_end(&mut bytes).map_err(unreadable)?;
    Ok(bytes)
}

/// The name that a WGSL file gives itself with `#define_import_path`.
pub(crate) fn declared_import_path(bytes: &[u8]) -> Option<String> {
    let text = text::decode(bytes.get(..SOURCE_BYTES.max).unwrap_or(bytes)).ok()?;
    if !text.contains("define_import_path") {
        return None;
    }
    let (mut lexer, mut budget) =
        (Lexer::new("".into(), text.into(), Language::Wgsl), TokenBudget::default());
    loop {
        if let [hash, word, path @ ..] = &lexer.next_line(&mut budget).ok()??[..]
            && hash.is("#")
            && word.is("define_import_path")
        {
            return Some(to_text(path).trim_end_matches(';').into());
        }
    }
}

/// A folder's WGSL files, by the import path that each declares.
pub(super) fn modules_in(folder: &Path) -> HashMap<String, PathBuf> {
    let entries = fs::read_dir(folder.join(".")).into_iter().flatten().flatten();
    let mut paths: Vec<_> = entries.map(|entry| folder.join(entry.file_name())).collect();
    paths.retain(|path| path.extension().is_some_and(|end| end.eq_ignore_ascii_case("wgsl")));
    // Two files may claim one import path, and the same one must win on every system.
    paths.sort();
    let declared = |path: PathBuf| Some((declared_import_path(&read(&path).ok()?)?, path));
    paths.into_iter().take(INCLUDES.max).filter_map(declared).collect()
}

/// Joins `path` to `folder`, and refuses one that leaves their root. Either may start with the name
/// of an asset source, as in `embedded://game/lib.wgsl`.
pub(super) fn normalize(folder: &str, path: &str) -> Result<String, String> {
    let (source, folder, path) = match (folder.split_once(":/"), path.split_once("://")) {
        (_, Some((source, path))) => (source, "", path),
        (Some((source, folder)), _) => (source, folder, path),
        (None, None) => return join(folder, path),
    };
    Ok(format!("{source}://{}", join(folder, path)?))
}

fn join(folder: &str, path: &str) -> Result<String, String> {
    let outside = || "the path leads outside the asset source".to_owned();
    // A colon starts a drive on Windows.
    if path.starts_with(['/', '\\']) || path.contains(':') {
        return Err(outside());
    }
    let mut parts = Vec::new();
    for part in folder.split('/').chain(path.split(['/', '\\'])) {
        match part {
            "" | "." => {}
            ".." => _ = parts.pop().ok_or_else(outside)?,
            _ => parts.push(part),
        }
    }
    Ok(parts.join("/"))
}
