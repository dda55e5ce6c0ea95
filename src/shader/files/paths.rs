//! What a path means, and what lies at it on disk.

use std::{
    collections::HashMap,
    fs,
    io::Read,
    path::{Path, PathBuf},
};

use crate::{
    Error, Result,
    shader::{
        declared_import_path,
        limits::{INCLUDES, SOURCE_BYTES},
        source::Language,
    },
};

/// The language that a file's last extension gives, or `None` for SPIR-V.
pub(super) fn language_of(path: &str) -> Result<Option<Language>> {
    let extension = path.rsplit_once('.').map(|(_, extension)| extension.to_ascii_lowercase());
    match extension.as_deref() {
        Some("wgsl") => Ok(Some(Language::Wgsl)),
        Some("comp" | "glsl") => Ok(Some(Language::Glsl)),
        Some("hlsl") => Ok(Some(Language::Hlsl)),
        Some("spv") => Ok(None),
        _ => Err(Error::File {
            path: path.into(),
            problem:
                "the extension names no shader language: use .wgsl, .comp, .glsl, .hlsl or .spv"
                    .into(),
        }),
    }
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
    file.take(SOURCE_BYTES.most as u64 + 1).read_to_end(&mut bytes).map_err(unreadable)?;
    Ok(bytes)
}

/// A folder's WGSL files, by the import path that each declares.
pub(super) fn modules_in(folder: &Path) -> HashMap<String, PathBuf> {
    let entries = fs::read_dir(folder.join(".")).into_iter().flatten().flatten();
    let mut paths: Vec<_> = entries.map(|entry| folder.join(entry.file_name())).collect();
    paths.retain(|path| path.extension().is_some_and(|end| end.eq_ignore_ascii_case("wgsl")));
    // Two files may claim one import path, and the same one must win on every system.
    paths.sort();
    let declared = |path: PathBuf| Some((declared_import_path(&read(&path).ok()?)?, path));
    paths.into_iter().take(INCLUDES.most).filter_map(declared).collect()
}

/// Joins `path` to `folder`, and refuses one that leaves their root.
pub(super) fn normalize(folder: &str, path: &str) -> Result<String, String> {
    let outside = || "the path leads outside the asset source".to_owned();
    // A colon starts another asset source, or a drive on Windows.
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
