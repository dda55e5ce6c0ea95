//! Writes files atomically, on another thread.

use std::{
    fs::{self, File},
    io::{self, Write},
    path::{Path, PathBuf},
    sync::{Arc, OnceLock},
    time::SystemTime,
};

use parking_lot::Mutex;

use super::archive::in_file;
use crate::{
    error::Result,
    platform::{BackgroundWork, is_like_web},
};

type Outcome = Arc<OnceLock<Result<()>>>;

/// The latest save. Each waits for the one before, so the last one to a path is the one that stays.
static LATEST: Mutex<Option<Outcome>> = Mutex::new(None);

/// A file that another thread is writing. Dropping this cancels nothing, and a failure is logged too.
///
/// An app waits for it when it is dropped. A process that ends first leaves the old file, so with no
/// app, [`wait`](Self::wait) before it ends.
#[derive(Clone, Debug)]
pub struct Saving(Outcome);

impl Saving {
    /// Starts a thread that calls `encode`, and writes the bytes that it returns.
    pub(in crate::learn) fn start(
        path: PathBuf,
        encode: impl FnOnce() -> Vec<u8> + Send + 'static,
    ) -> Self {
        let outcome = Outcome::default();
        let before = LATEST.lock().replace(outcome.clone());
        let finish = {
            let (outcome, path) = (outcome.clone(), path.clone());
            move |result: io::Result<()>| {
                let result = result.map_err(|error| in_file(&path, format!("not saved: {error}")));
                outcome.get_or_init(|| result.inspect_err(|error| bevy::log::error!("{error}")));
            }
        };
        let fail = finish.clone();
        let write = move || {
            let bytes = encode();
            before.inspect(|before| _ = before.wait());
            finish(replace(&path, &bytes));
        };
        if let Err(error) = spawn(write) {
            fail(Err(error));
        }
        Self(outcome)
    }

    /// `None` while it is being written.
    pub fn poll(&self) -> Option<Result<()>> {
        self.0.get().cloned()
    }

    /// Blocks until the file is on the disk.
    ///
    /// # Errors
    ///
    /// If it could not be written. Any old file is then as it was.
    pub fn wait(&self) -> Result<()> {
        self.0.wait().clone()
    }
}

/// Writes a file beside `path`, and renames it once all of it is on the disk.
fn replace(path: &Path, bytes: &[u8]) -> io::Result<()> {
    if cfg!(target_family = "wasm") {
        return Err(io::Error::other("a browser has no files, so keep what `to_bytes` gives"));
    }
    // A link keeps pointing at the file.
    let path = fs::canonicalize(path).unwrap_or_else(|_| path.into());
    let old = fs::metadata(&path).ok();
    if old.as_ref().is_some_and(|old| !old.is_file()) {
        return Err(io::Error::other("something that is not a file has that name"));
    }
    path.parent().map_or(Ok(()), fs::create_dir_all)?;
    let partial = path.with_added_extension(format!("{}.partial", std::process::id()));
    let write = || {
        let mut file = File::create(&partial)?;
        file.write_all(bytes)?;
        old.map_or(Ok(()), |old| file.set_permissions(old.permissions()))?;
        file.sync_all()?;
        drop(file);
        fs::rename(&partial, &path)
    };
    write().inspect_err(|_| _ = fs::remove_file(&partial))?;
    // The file is whole whether or not these work. Bevy's watcher ignores a rename, but not a new
    // time, and a rename outlasts a power cut only once its folder is on the disk.
    _ = File::options().write(true).open(&path).and_then(|it| it.set_modified(SystemTime::now()));
    let folder = path.parent().filter(|folder| *folder != Path::new("")).unwrap_or(Path::new("."));
    _ = File::open(folder).and_then(|folder| folder.sync_all());
    Ok(())
}

/// Runs `write` on a thread of its own, and not in a pool, where it could wait behind a compile. A
/// browser has no threads, so there it runs now.
fn spawn(write: impl FnOnce() + Send + 'static) -> io::Result<()> {
    if is_like_web() {
        write();
        return Ok(());
    }
    let background_work = BackgroundWork::start();
    let run = move || {
        write();
        drop(background_work);
    };
    std::thread::Builder::new().name("kompute save".into()).spawn(run).map(drop)
}
