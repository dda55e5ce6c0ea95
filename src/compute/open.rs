//! The recording of a system that is still running.
//!
//! It joins the frame's work in one piece, so that systems which run side by side do not interleave.
//! An evaluation that the same system starts must come after it, though, so each thread lists its own.

use std::{
    cell::RefCell,
    sync::{Arc, Weak},
};

use parking_lot::Mutex;

use super::{Followup, Manager, Mode, Recorder, Recording};
use crate::{Operation, Result, backend::MAIN};

thread_local! {
    static ON_THIS_THREAD: RefCell<Vec<Weak<OpenRecording>>> = const { RefCell::new(Vec::new()) };
}

pub(crate) struct OpenRecording {
    gpu: Manager,
    recording: Mutex<Recording>,
}

impl OpenRecording {
    pub fn new(gpu: &Manager) -> Arc<Self> {
        let open = Arc::new(Self {
            gpu: gpu.clone(),
            recording: Mutex::new(Recording::new(gpu.scheduler(), Mode::Frame, MAIN)),
        });
        ON_THIS_THREAD.with_borrow_mut(|all| {
            all.retain(|other| other.strong_count() > 0);
            all.push(Arc::downgrade(&open));
        });
        open
    }

    pub fn record<R>(&self, record: impl FnOnce(&mut Recorder) -> R) -> R {
        record(&mut Recorder::new(&self.gpu, &mut self.recording.lock()))
    }

    /// Records a system's operation. While the device is lost it does nothing.
    pub fn add(&self, operation: impl Operation, has_hooks: bool) -> Result<()> {
        let device = self.recording.lock().scheduler.device.clone();
        let record = |add: &dyn Fn(&mut Recorder) -> Result<()>| {
            let mut recording = self.recording.lock();
            let lengths = recording.lengths();
            add(&mut Recorder::new(&self.gpu, &mut recording))?;
            recording.drop_lost_reads(lengths);
            Ok(())
        };
        let outcome = if device.is_lost() {
            Ok(())
        } else if has_hooks {
            // The hook may write or evaluate, which commits what is recorded, so no lock is held.
            let operation: Arc<dyn Operation> = Arc::new(operation);
            operation.before().and_then(|()| record(&|it| it.add_prepared(operation.clone())))
        } else {
            record(&|recorder| recorder.add_plain(&operation))
        };
        // A lost device can fail in any way.
        outcome.or_else(|error| if device.is_lost() { Ok(()) } else { Err(error) })
    }

    pub fn then(&self, followup: Followup) {
        self.recording.lock().followups.push(followup);
    }

    /// Adds what is recorded so far to the frame's work. Returns `false` if an operation is halfway
    /// through, so that it cannot.
    fn commit(&self) -> bool {
        let Some(mut open) = self.recording.try_lock() else { return false };
        if open.is_empty() {
            return true;
        }
        let next = Recording {
            is_timed: open.is_timed,
            ..Recording::new(self.gpu.scheduler(), Mode::Frame, MAIN)
        };
        let mut recording = std::mem::replace(&mut *open, next);
        if let Err(error) = Recorder::new(&self.gpu, &mut recording).finish() {
            bevy::log::error!("a host tensor misses this frame's result: {error}");
        }
        recording.scheduler.clone().commit(recording);
        true
    }

    /// Commits what the calling system has recorded. Returns whether it could.
    pub fn commit_on_this_thread() -> bool {
        // A thread that is ending has no list left, and no system either.
        let all = ON_THIS_THREAD
            .try_with(|all| all.borrow().iter().filter_map(Weak::upgrade).collect::<Vec<_>>());
        all.iter().flatten().filter(|open| !open.commit()).count() == 0
    }
}

impl Drop for OpenRecording {
    fn drop(&mut self) {
        // A system that panics may be halfway through an operation.
        if !std::thread::panicking() {
            self.commit();
        }
    }
}
