//! The files that one compile can see.

use std::sync::Arc;

use bevy::platform::collections::HashMap;

use crate::{platform::sync::Mutex, shader::Files};

/// What a compile has looked for.
#[derive(Default)]
pub(super) struct Requested {
    pub paths: Vec<String>,
    pub modules: Vec<String>,
}

#[derive(Default)]
pub(super) struct FileSet {
    /// By path: the bytes, or why the file did not load.
    pub files: HashMap<String, Result<Arc<[u8]>, String>>,
    /// By import path: the file's name and bytes.
    pub modules: HashMap<String, (String, Arc<[u8]>)>,
    pub requested: Mutex<Requested>,
}

impl Files for FileSet {
    fn read(&self, path: &str) -> Result<Vec<u8>, String> {
        self.requested.lock().paths.push(path.into());
        let file = self.files.get(path).ok_or("it has not loaded yet")?;
        file.as_deref().map(<[u8]>::to_vec).map_err(String::clone)
    }

    fn module(&self, import_path: &str) -> Option<(String, Vec<u8>)> {
        self.requested.lock().modules.push(import_path.into());
        self.modules.get(import_path).map(|(name, bytes)| (name.clone(), bytes.to_vec()))
    }
}
