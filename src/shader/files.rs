//! Finds a shader's code, and what it imports or includes.

mod paths;

use std::{
    collections::HashMap,
    path::{Path, PathBuf},
    rc::Rc,
};

pub(crate) use paths::declared_import_path;
use paths::{language_in, language_of, modules_in, normalize, read};

use super::{
    Source, declare,
    language::Language,
    limits::{INCLUDES, SOURCE_BYTES},
    source::Origin,
    text::{self, Token},
};
use crate::error::{Error, Result};

/// The WGSL modules that every shader can import.
const BUILT_IN: [(&str, &str); 2] = [
    ("bevy_kompute::neighbors", include_str!("../../shaders/kernels/neighbors.wgsl")),
    ("bevy_kompute::random", include_str!("../../shaders/kernels/random.wgsl")),
];

/// Identifies a file, whichever path led to it.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) enum FileId {
    Memory(String),
    Disk(PathBuf),
    Files(String),
}

#[derive(Clone)]
pub(super) struct File {
    /// The name that errors show.
    pub name: Rc<str>,
    pub identity: FileId,
    pub text: Rc<str>,
    /// The folder on disk that its relative paths start from.
    folder: Option<PathBuf>,
}

/// The shader's own file, before anything that it imports.
pub(super) enum RootFile {
    Text(Language, File),
    Spirv(Vec<u8>),
}

impl RootFile {
    fn in_file(by_extension: Language, file: File) -> Self {
        Self::Text(language_in(&file, by_extension), file)
    }
}

/// Opens the files of one compilation, and counts them and their bytes against the limits.
pub(super) struct Loader<'a> {
    source: &'a Source,
    bytes: usize,
    count: usize,
    /// For each folder searched, its WGSL files by import path.
    neighbors: HashMap<PathBuf, HashMap<String, PathBuf>>,
}

impl<'a> Loader<'a> {
    pub fn new(source: &'a Source) -> Self {
        Self { source, bytes: 0, count: 0, neighbors: HashMap::new() }
    }

    pub fn root(&mut self) -> Result<RootFile> {
        let refusal = |path: &str, problem| Error::File { path: path.into(), problem };
        match &self.source.origin {
            Origin::Spirv(bytes) => Ok(RootFile::Spirv(bytes.to_vec())),
            Origin::Text(language, text) => {
                let identity = FileId::Memory(String::new());
                let file = self.open(&self.source.name(), identity, text.as_bytes())?;
                Ok(RootFile::Text(*language, file))
            }
            Origin::Disk(path) => {
                let name = path.display().to_string();
                let bytes = read(path).map_err(|problem| refusal(&name, problem))?;
                Ok(match language_of(&name)? {
                    Some(language) => RootFile::in_file(language, self.open_on_disk(path, &bytes)?),
                    None => RootFile::Spirv(bytes),
                })
            }
            Origin::Files(name, files) => {
                let path = normalize("", name).map_err(|problem| refusal(name, problem))?;
                let language = language_of(name)?;
                let bytes = files.read(&path).map_err(|problem| refusal(name, problem))?;
                Ok(match language {
                    Some(language) => {
                        RootFile::in_file(language, self.open(name, FileId::Files(path), &bytes)?)
                    }
                    None => RootFile::Spirv(bytes),
                })
            }
        }
    }

    /// The file that `#include` names, relative to the one that includes it.
    pub fn include(
        &mut self,
        path: &str,
        from: &File,
        at: &Token,
        language: Language,
    ) -> Result<File> {
        let missing = |problem| at.error(format!("cannot include `{path}`: {problem}"));
        if let Some(name) = path.strip_prefix("rust/")
            && let Some(text) =
                declare::include(&self.source.declared, name, language).map_err(missing)?
        {
            return self.open(path, FileId::Memory(path.into()), text.as_bytes());
        }
        // `res://` is Godot's name for the root of the project.
        if let Some(path) = path.strip_prefix("res://") {
            return self.find_from_root(path, from, missing);
        }
        let (FileId::Memory(own) | FileId::Files(own)) = &from.identity else {
            return self.find(path, "", from.folder.as_deref().into_iter(), missing);
        };
        let folder = own.rsplit_once('/').map_or("", |(folder, _)| folder);
        self.find(path, folder, None.into_iter(), missing)
    }

    /// The WGSL module that `#import` names, by its import path or by a file's path in quotes.
    pub fn import(&mut self, module: &str, from: &File, at: &Token) -> Result<File> {
        let missing = |problem| at.error(format!("cannot import `{module}`: {problem}"));
        if module.starts_with('"') {
            return self.find_from_root(module.trim_matches('"'), from, missing);
        }
        let source = self.source;
        let supplied = source.imports.iter().rfind(|(name, _)| name == module).or_else(|| {
            let declares =
                |text: &str| declared_import_path(text.as_bytes()).is_some_and(|p| p == module);
            source.imports.iter().rfind(|(_, text)| declares(text))
        });
        if let Some((name, text)) = supplied {
            return self.open(name, FileId::Memory(name.clone()), text.as_bytes());
        }
        if module == "rust" {
            let text = declare::module(&source.declared).map_err(missing)?;
            return self.open(module, FileId::Memory(module.into()), text.as_bytes());
        }
        if let Some((_, text)) = BUILT_IN.iter().find(|(name, _)| *name == module) {
            return self.open(module, FileId::Memory(module.into()), text.as_bytes());
        }
        if let Origin::Files(_, files) = &source.origin
            && let Some((name, bytes)) = files.module(module)
        {
            return self.open(&name, FileId::Files(name.clone()), &bytes);
        }
        for folder in from.folder.as_deref().into_iter().chain(self.root_folder()) {
            let modules = self.neighbors.entry(folder.into()).or_insert_with(|| modules_in(folder));
            if let Some(path) = modules.get(module).cloned() {
                return self.open_on_disk(&path, &read(&path).map_err(missing)?);
            }
        }
        Err(missing(format!(
            "no module with `#define_import_path {module}` was found: import its file by a path \
             in quotes, or supply it with `Source::import`"
        )))
    }

    /// Finds a path that is relative to the assets folder. On disk that folder is unknown, so this
    /// tries each ancestor of the importing file.
    fn find_from_root(
        &mut self,
        path: &str,
        from: &File,
        missing: impl Fn(String) -> Error,
    ) -> Result<File> {
        let absolute = from.folder.as_ref().and_then(|folder| folder.join(".").canonicalize().ok());
        let above = absolute.iter().flat_map(|folder| folder.ancestors().skip(1));
        self.find(path, "", from.folder.as_deref().into_iter().chain(above), missing)
    }

    fn root_folder(&self) -> Option<&'a Path> {
        match &self.source.origin {
            Origin::Disk(path) => path.parent(),
            _ => None,
        }
    }

    /// Looks among the supplied texts, then in `folder` of the asset source or in `on_disk`.
    fn find<'p>(
        &mut self,
        path: &str,
        folder: &str,
        on_disk: impl Iterator<Item = &'p Path>,
        missing: impl Fn(String) -> Error,
    ) -> Result<File> {
        let (source, within) = (self.source, normalize(folder, path));
        let supplied = |wanted: &str| source.imports.iter().rfind(|(name, _)| name == wanted);
        if let Some((name, text)) = within.as_deref().ok().and_then(supplied).or(supplied(path)) {
            return self.open(name, FileId::Memory(name.clone()), text.as_bytes());
        }
        match &source.origin {
            Origin::Files(_, files) => {
                let path = within.map_err(&missing)?;
                let bytes = files.read(&path).map_err(missing)?;
                self.open(&path, FileId::Files(path.clone()), &bytes)
            }
            Origin::Disk(_) => {
                let relative = path.replace('\\', "/");
                let mut places: Vec<_> = on_disk.map(|folder| folder.join(&relative)).collect();
                places.extend(self.root_folder().map(|folder| folder.join(&relative)));
                let Some(path) = places.iter().find(|place| place.exists()) else {
                    let first = places.first().map_or(Path::new(path), PathBuf::as_path);
                    return Err(missing(format!("{} was not found", first.display())));
                };
                self.open_on_disk(path, &read(path).map_err(missing)?)
            }
            Origin::Text(..) | Origin::Spirv(_) => Err(missing(
                "it was not found, as a shader given as text reads no files: supply it with \
                 `Source::import`"
                    .into(),
            )),
        }
    }

    fn open_on_disk(&mut self, path: &Path, bytes: &[u8]) -> Result<File> {
        let identity = FileId::Disk(path.canonicalize().unwrap_or_else(|_| path.into()));
        let file = self.open(&path.display().to_string(), identity, bytes)?;
        Ok(File { folder: path.parent().map(Into::into), ..file })
    }

    fn open(&mut self, name: &str, identity: FileId, bytes: &[u8]) -> Result<File> {
        INCLUDES.check(self.count, || name.into())?;
        self.count += 1;
        self.bytes += bytes.len();
        SOURCE_BYTES.check(self.bytes, || name.into())?;
        let text =
            text::decode(bytes).map_err(|problem| Error::File { path: name.into(), problem })?;
        Ok(File { name: name.into(), identity, text: text.into(), folder: None })
    }
}
