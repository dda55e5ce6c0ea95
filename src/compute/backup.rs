//! Copies of tensors that outlast the device, for an app that is about to be suspended.

use std::sync::Arc;

use super::{
    manager::Manager,
    record::{Operation, Recorder},
    submit::DownloadSink,
    tensor::{Storage, View},
};
use crate::{error::Result, plan::HostBuffer, platform::sync::Mutex};

struct DownloadBackup {
    storage: Arc<Storage>,
    contents: Arc<Contents>,
}

struct Contents(Mutex<HostBuffer>);

impl DownloadSink for Contents {
    fn receive(&self, offset: usize, bytes: &[u8]) -> Result<()> {
        // If another thread has resized the tensor, its version shows that, and the copy is dropped.
        self.0
            .lock()
            .get_mut(offset..offset + bytes.len())
            .into_iter()
            .for_each(|to| to.copy_from_slice(bytes));
        Ok(())
    }
}

impl Operation for DownloadBackup {
    fn record(&self, recorder: &mut Recorder) -> Result<()> {
        let all = recorder.use_tensor(&View::of_bytes(self.storage.clone()), false)?;
        recorder.download_to(all, self.contents.clone());
        Ok(())
    }
}

impl Manager {
    /// Blocks until each tensor has a copy of what the GPU holds, for a recovery to use in place of its
    /// host copy. Those are left as they are. It goes on after an error, and returns the first.
    pub(crate) fn back_up(&self) -> Result<()> {
        let back_up = |storage: Arc<Storage>| {
            let version = (storage.version(), storage.gpu_writes());
            let contents =
                Arc::new(Contents(Mutex::new(self.context().host_buffer(storage.len())?)));
            self.sequence()
                .record(DownloadBackup { storage: storage.clone(), contents: contents.clone() })?
                .eval()?;
            let contents = std::mem::take(&mut *contents.0.lock());
            storage.keep_backup(contents, version);
            Ok(())
        };
        let needed = self.context().objects::<Storage>().filter(|storage| storage.needs_backup());
        needed.map(back_up).fold(Ok(()), Result::and)
    }

    /// Blocks until a little work has shown whether the device is still there. If so, drops the copies.
    pub(crate) fn end_backups(&self) -> Result<()> {
        let probe = self.builder().scratch().zeros::<u32>(1)?;
        self.sequence().fill(&probe, 1)?.download(&probe)?.eval()?;
        self.context().objects::<Storage>().for_each(|storage| storage.drop_backup());
        Ok(())
    }
}
