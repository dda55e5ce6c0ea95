//! Takes one shader asset, with its settings, to an algorithm.

use std::{path::PathBuf, sync::Arc, time::Duration};

use bevy::platform::time::Instant;
use bevy::{
    asset::{AssetPath, LoadState},
    ecs::{entity::EntityHashSet, system::SystemParam},
    platform::collections::HashMap,
    prelude::*,
};

use super::{AlgorithmAsset, ComputeShader, file_set::FileSet};
use crate::{
    compute::{Algorithm, Manager},
    error::{Error, Result},
    platform::Task,
    shader::Source,
};

/// How long a failure is held back if a module that the shader imports by name may still be loading.
const IMPORT_GRACE_PERIOD: Duration = Duration::from_millis(500);

/// Where files and modules come from.
#[derive(SystemParam)]
pub(super) struct ShaderAssets<'w> {
    server: Res<'w, AssetServer>,
    pub ours: Res<'w, Assets<ComputeShader>>,
    #[cfg(feature = "render")]
    pub engine: Option<Res<'w, Assets<bevy::shader::Shader>>>,
}

impl ShaderAssets<'_> {
    /// Every module that has a name. Ours win over the engine's.
    fn modules(&self) -> HashMap<String, (String, Arc<[u8]>)> {
        let mut modules = HashMap::new();
        #[cfg(feature = "render")]
        for (_, shader) in self.engine.iter().flat_map(|shaders| shaders.iter()) {
            use bevy::shader::{ShaderImport, Source};
            if let (ShaderImport::Custom(name), Source::Wgsl(text)) =
                (&shader.import_path, &shader.source)
            {
                modules.insert(name.clone(), (shader.path.clone(), text.as_bytes().into()));
            }
        }
        for (_, ComputeShader { path, bytes, import_path }) in self.ours.iter() {
            modules.extend(import_path.clone().map(|name| (name, (path.clone(), bytes.clone()))));
        }
        modules
    }

    /// The file, or why it did not load, or `None` while it loads.
    fn file(&self, handle: &Handle<ComputeShader>) -> Option<Result<&ComputeShader, String>> {
        match (self.ours.get(handle), self.server.load_state(handle)) {
            (Some(file), _) => Some(Ok(file)),
            (None, LoadState::Failed(error)) => Some(Err(error.to_string())),
            (None, _) => None,
        }
    }
}

pub(super) struct Build {
    asset: AlgorithmAsset,
    pub users: EntityHashSet,
    pub algorithm: Option<Algorithm>,
    /// Why the latest version failed.
    pub error: Option<Error>,
    /// The files that compiles have asked for, by path.
    files: HashMap<String, Handle<ComputeShader>>,
    /// The modules that the last compile asked for by name.
    modules: Vec<String>,
    is_due: bool,
    /// What the last compile that had all its files saw.
    compiled: Option<Arc<FileSet>>,
    task: Option<(Task<Result<Algorithm>>, Arc<FileSet>)>,
    held_back: Option<(Error, Instant)>,
}

impl Build {
    pub fn new(asset: AlgorithmAsset) -> Self {
        let (users, algorithm, error, files, modules, compiled, task, held_back) =
            Default::default();
        Self {
            asset,
            users,
            algorithm,
            error,
            files,
            modules,
            is_due: true,
            compiled,
            task,
            held_back,
        }
    }

    pub fn notice_file(&mut self, id: AssetId<ComputeShader>) {
        self.is_due |=
            self.asset.shader.id() == id || self.files.values().any(|file| file.id() == id);
    }

    pub fn notice_module(&mut self, name: &str) {
        let is_asked = |modules: &[String]| modules.iter().any(|requested| requested == name);
        self.is_due |= is_asked(&self.modules);
        // A compile that is under way may yet ask for it.
        self.is_due |= self.task.as_ref().is_some_and(|(_, seen)| !seen.modules.is_empty());
    }

    /// Moves the build on, and returns whether there is a new algorithm or a new error.
    pub fn advance(&mut self, gpu: &Manager, assets: &ShaderAssets) -> bool {
        let mut outcome = self.finished(assets);
        if self.is_due && self.task.is_none() {
            outcome = self.start(gpu, assets).map(Err).or(outcome);
        }
        let is_overdue = |(_, since): &mut (Error, Instant)| since.elapsed() >= IMPORT_GRACE_PERIOD;
        match outcome.or_else(|| self.held_back.take_if(is_overdue).map(|(error, _)| Err(error))) {
            Some(Ok(new)) => {
                match &self.algorithm {
                    Some(algorithm) => algorithm.hot_reload(&new),
                    None => self.algorithm = Some(new),
                }
                self.error = None;
                true
            }
            // A file that stays missing fails again and again, and needs only one report.
            Some(Err(new)) => {
                let message = new.to_string();
                self.error.replace(new).is_none_or(|old| old.to_string() != message)
            }
            None => false,
        }
    }

    /// Starts a compile once no file is still loading. Returns the error if the shader is missing.
    fn start(&mut self, gpu: &Manager, assets: &ShaderAssets) -> Option<Error> {
        let root = match assets.file(&self.asset.shader)? {
            Ok(root) => root,
            Err(problem) => {
                self.is_due = false;
                let path = self.asset.shader.path().map(ToString::to_string).unwrap_or_default();
                return Some(Error::File { path, problem });
            }
        };
        let mut file_set = FileSet::default();
        file_set.files.insert(root.path.clone(), Ok(root.bytes.clone()));
        for (path, handle) in &self.files {
            file_set
                .files
                .insert(path.clone(), assets.file(handle)?.map(|file| file.bytes.clone()));
        }
        if !self.modules.is_empty() {
            file_set.modules = assets.modules();
        }
        self.is_due = false;
        // One save raises several events, and so does the first load.
        let is_same = |last: &Arc<FileSet>| {
            (&last.files, &last.modules) == (&file_set.files, &file_set.modules)
        };
        if self.compiled.as_ref().is_some_and(is_same) {
            return None;
        }
        let (gpu, file_set, configure) =
            (gpu.clone(), Arc::new(file_set), self.asset.configure.clone());
        let source = Source::in_files(&root.path, file_set.clone());
        let (path, files) = (root.path.clone(), file_set.clone());
        let task = gpu.clone().compile_pool().spawn(move || {
            gpu.algorithm(match &configure {
                Some(configure) => configure(source).with_origin_in(&path, files),
                None => source,
            })
        });
        (self.task, self.held_back) = (Some((task, file_set)), None);
        None
    }

    /// The outcome of a compile that has ended and had all the files that it asked for.
    fn finished(&mut self, assets: &ShaderAssets) -> Option<Result<Algorithm>> {
        let outcome = self.task.as_ref()?.0.take()?;
        let (_, file_set) = self.task.take()?;
        let requested = std::mem::take(&mut *file_set.requested.lock());
        let mut lacked_something = self.modules.is_empty() && !requested.modules.is_empty();
        for path in requested.paths.iter().filter(|&path| !file_set.files.contains_key(path)) {
            let own = self.asset.shader.path().map(|path| path.source().clone_owned());
            let (source, within) = match path.split_once("://") {
                Some((source, within)) => (source.to_owned().into(), within),
                None => (own.unwrap_or_default(), &path[..]),
            };
            let place = AssetPath::from_path_buf(PathBuf::from(within)).with_source(source);
            self.files.insert(path.clone(), assets.server.load(place));
            lacked_something = true;
        }
        self.modules = requested.modules;
        self.is_due |= lacked_something;
        self.compiled = (!lacked_something).then(|| file_set.clone());
        match outcome {
            _ if lacked_something => None,
            Ok(algorithm) => {
                self.files.retain(|path, _| requested.paths.contains(path));
                Some(Ok(algorithm))
            }
            Err(error) if self.modules.iter().any(|name| !file_set.modules.contains_key(name)) => {
                self.held_back = Some((error, Instant::now()));
                None
            }
            Err(error) => Some(Err(error)),
        }
    }
}
