//! Copies of tensors that outlast the device, for an app that is about to be suspended.

use std::sync::Arc;

use parking_lot::Mutex;

use super::{Manager, Operation, Receiver, Recorder, Storage, View};
use crate::{Result, plan::Block};

struct Fetch {
    storage: Arc<Storage>,
    contents: Arc<Contents>,
}

struct Contents(Mutex<Block>);

impl Receiver for Contents {
    fn receive(&self, offset: usize, bytes: &[u8]) -> Result<()> {
        // If another thread has resized the tensor, its stamp shows that, and the copy is dropped.
        self.0
            .lock()
            .get_mut(offset..offset + bytes.len())
            .into_iter()
            .for_each(|to| to.copy_from_slice(bytes));
        Ok(())
    }
}

impl Operation for Fetch {
    fn record(&self, recorder: &mut Recorder) -> Result<()> {
        let all = recorder
            .touch(&View { storage: self.storage.clone(), window: None, stride: 1 }, false)?;
        recorder.send(all, self.contents.clone());
        Ok(())
    }
}

impl Manager {
    /// Blocks until each tensor has a copy of what the GPU holds, for a recovery to use in place of its
    /// host copy. Those are left as they are. It goes on after an error, and returns the first.
    pub(crate) fn back_up(&self) -> Result<()> {
        let back_up = |storage: Arc<Storage>| {
            let version = (storage.stamp(), storage.gpu_writes());
            let contents = Arc::new(Contents(self.home().block(storage.len())?.into()));
            self.sequence()
                .record(Fetch { storage: storage.clone(), contents: contents.clone() })?
                .eval()?;
            storage.keep_backup(std::mem::take(&mut contents.0.lock()), version);
            Ok(())
        };
        let needed = self.home().tensors().into_iter().filter(|storage| storage.needs_backup());
        needed.map(back_up).fold(Ok(()), Result::and)
    }

    /// Blocks until a little work has shown whether the device is still there. If so, drops the copies.
    pub(crate) fn end_backups(&self) -> Result<()> {
        let probe = self.builder().scratch().zeros::<u32>(1)?;
        self.sequence().fill(&probe, 1)?.download(&probe)?.eval()?;
        self.home().tensors().iter().for_each(|storage| storage.drop_backup());
        Ok(())
    }
}
