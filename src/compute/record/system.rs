//! The recording of a system that is still running.
//!
//! It is committed to the frame's work in one piece when the system ends, so that systems which run
//! side by side do not interleave. What it has so far is committed early if the system evaluates a
//! sequence, or changes a tensor that is in use, since those must come after it.

use std::sync::Arc;

use super::{
    operation::{Operation, SharedOperation},
    recorder::Recorder,
    recording::{Recording, Savepoint, Tracker},
};
use crate::{
    backend::MAIN_QUEUE,
    compute::{
        context::UncommittedWork,
        manager::Manager,
        submit::{FrameWork, TensorUse, UserData},
        tensor::{CurrentMemory, ResizeEpoch, Storage},
    },
    error::{Error, Result},
    plan::Identified,
    platform::sync::{Mutex, rank},
};

pub(crate) struct SystemRecording {
    gpu: Manager,
    state: Mutex<State, rank::UserCode>,
}

struct State {
    recording: Recording,
    uses: TensorUses,
    user_data: Vec<UserData>,
}

/// Each use takes a guard at once, which fixes the host writes that its commands see.
struct TensorUses(Vec<TensorUse>);

impl Tracker for TensorUses {
    fn runs_before_hooks(&self) -> bool {
        true
    }

    fn use_tensor(
        &mut self,
        recording: &Recording,
        storage: &Arc<Storage>,
        writes: bool,
        _: ResizeEpoch,
    ) -> Result<CurrentMemory> {
        let (guard, current) = storage.begin_use(recording.device(), writes)?;
        self.0.push(TensorUse {
            guard: guard.uncommitted(),
            generation: current.generation,
            memory: current.memory.id(),
            first_command: recording.commands.len(),
            download: None,
        });
        Ok(current)
    }

    fn note_download(&mut self, index: usize) {
        self.0.last_mut().into_iter().for_each(|last| last.download = Some(index));
    }

    fn len(&self) -> usize {
        self.0.len()
    }

    fn truncate(&mut self, len: usize) {
        self.0.truncate(len);
    }
}

impl State {
    fn new(gpu: &Manager) -> Self {
        let recording = Recording::new(gpu.scheduler(), MAIN_QUEUE);
        Self { recording, uses: TensorUses(Vec::new()), user_data: Vec::new() }
    }

    fn recorder<'a>(&'a mut self, gpu: &'a Manager) -> Recorder<'a> {
        Recorder::new(gpu, &mut self.recording, &mut self.uses)
    }

    fn savepoint(&self) -> Savepoint {
        self.recording.savepoint(&self.uses)
    }

    fn is_empty(&self) -> bool {
        self.savepoint() == Savepoint::default()
            && self.user_data.is_empty()
            && self.recording.completion.failure.is_none()
    }

    /// Takes back what was recorded after `start`, if that reads a tensor whose contents went with a
    /// lost device. Its hooks stay, to hear of the failure.
    fn drop_reads_of_lost_tensors(&mut self, start: Savepoint) {
        let mut used = self.uses.0[start.tracked..].iter().map(|used| &used.guard.storage);
        if let Some(lost) = used.find(|storage| storage.is_lost())
            && self.recording.commands.len() > start.commands
        {
            let completion = &mut self.recording.completion;
            completion.failure = Some(Error::ContentsLost { tensor: lost.label.clone() });
            let mut to = start;
            to.hooks = completion.hooks.len();
            self.recording.roll_back(&mut self.uses, to);
        }
    }
}

impl SystemRecording {
    pub fn new(gpu: &Manager) -> Arc<Self> {
        let new = Arc::new(Self { gpu: gpu.clone(), state: Mutex::new(State::new(gpu)) });
        gpu.context().track_uncommitted(Arc::<Self>::downgrade(&new));
        new
    }

    pub fn record<R>(&self, record: impl FnOnce(&mut Recorder) -> R) -> R {
        record(&mut self.state.lock().recorder(&self.gpu))
    }

    /// Records a system's operation. While the device is lost it does nothing.
    pub fn add(&self, operation: impl Operation, has_hooks: bool) -> Result<()> {
        let device = self.state.lock().recording.device().clone();
        let record = |add: &dyn Fn(&mut Recorder) -> Result<()>| {
            let mut state = self.state.lock();
            let start = state.savepoint();
            add(&mut state.recorder(&self.gpu))?;
            state.drop_reads_of_lost_tensors(start);
            Ok(())
        };
        let outcome = if device.is_lost() {
            Ok(())
        } else if has_hooks {
            // The hook may write or evaluate, which commits what is recorded, so no lock is held.
            let operation: Arc<dyn SharedOperation> = Arc::new(operation);
            operation.before().and_then(|()| record(&|it| it.add_keeping_hooks(operation.clone())))
        } else {
            record(&|recorder| recorder.add_without_hooks(&operation))
        };
        // A lost device can fail in any way.
        outcome.or_else(|error| if device.is_lost() { Ok(()) } else { Err(error) })
    }

    /// Has `data` come back with the results of what is recorded so far.
    pub fn attach(&self, data: UserData) {
        self.state.lock().user_data.push(data);
    }
}

impl UncommittedWork for SystemRecording {
    fn commit(&self) -> bool {
        let Some(mut state) = self.state.try_lock() else { return false };
        if state.is_empty() {
            return true;
        }
        let mut done = std::mem::replace(&mut *state, State::new(&self.gpu));
        state.recording.is_timed = done.recording.is_timed;
        if let Err(error) = done.recorder(&self.gpu).download_written_host_tensors() {
            bevy::log::error!("a host tensor misses this frame's result: {error}");
        }
        let Recording { scheduler, commands, completion, .. } = done.recording;
        let (uses, user_data) = (done.uses.0, done.user_data);
        scheduler.commit(FrameWork { commands, completion, uses, user_data });
        true
    }
}

impl Drop for SystemRecording {
    fn drop(&mut self) {
        // A system that panics may be halfway through an operation.
        if !std::thread::panicking() {
            self.commit();
        }
    }
}
