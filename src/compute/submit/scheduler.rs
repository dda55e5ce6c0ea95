//! Moves all of a manager's work on one device to the GPU and back.
//!
//! Each queue that is used has two [`threads`]. One submits, since the renderer can keep its queue
//! locked for a whole vsync. The other waits for the GPU, and *retires* what that has finished. A
//! caller that blocks anyway does both jobs itself. In a browser there are no threads, and callers
//! [`poll`](Scheduler::poll) instead.

#[cfg(feature = "render")]
mod renderer;
mod threads;

use std::{cell::Cell, sync::Arc, time::Duration};

use bevy::log::info_span;
pub(in crate::compute) use threads::RunningScheduler;

use super::{
    buffer_pool::BufferPool,
    pending::{NextStep, PendingQueue},
    sequencer::Sequencer,
    submission::Submission,
    wakeup::Wakeup,
    work::{EvalOptions, FrameWork, ReplayWork, TensorDependency},
};
use crate::{
    backend::{
        BackendQueue, Device, Gate, GateHandle, MAIN_QUEUE, Memory, OpenDevice, Placement,
        QueueIndex, Submitter, SyncPoint,
    },
    error::{Error, Result},
    platform::{
        is_like_web,
        sync::{
            Mutex, MutexGuard,
            atomic::{AtomicBool, AtomicU64, Ordering},
            rank,
            thread::{self, JoinHandle, ThreadId},
            thread_local,
        },
    },
};

/// How often a thread that waits for its turn to submit looks at the gate.
const GATE_CHECK_INTERVAL: Duration = Duration::from_millis(2);

/// Longer than a frame. Polled work that is still held after this is keeping its frame from ending.
const LONGEST_HOLD: Duration = Duration::from_secs(1);

thread_local! {
    static IS_COMPLETING: Cell<bool> = const { Cell::new(false) };
}

/// Whether this thread runs an evaluation's after-hook, of any manager. It may be the very thread
/// that would move other work along.
pub(super) fn is_in_hook() -> bool {
    IS_COMPLETING.with(Cell::get)
}

pub(crate) struct Scheduler {
    pub device: Arc<Device>,
    /// For the counts of indirect dispatches.
    pub(in crate::compute) indirect_buffers: BufferPool,
    queues: Vec<QueueState>,
    /// Held only briefly, because the game's systems take it.
    sequencer: Mutex<Sequencer, rank::Sequencer>,
    pending: Mutex<PendingQueue, rank::PendingQueue>,
    /// The serial number of the last run that is released.
    released: AtomicU64,
    /// Held runs that someone polls. They are released if their frame does not end soon.
    polled: Mutex<Vec<Arc<SyncPoint>>>,
    /// Held while evaluations are completed, so that their after-hooks run in order.
    completion: Mutex<(), rank::UserCode>,
    /// The thread that holds `completion`, while it runs hooks.
    completing_thread: Mutex<Option<ThreadId>>,
    threads: Mutex<Vec<JoinHandle<()>>>,
    is_stopped: AtomicBool,
}

struct QueueState {
    backend: Box<dyn BackendQueue>,
    /// What is bound in place of an empty tensor. Queues that shared one would wait for each other.
    placeholder: Arc<Memory>,
    /// Whether it has its staging memory and its threads.
    is_started: AtomicBool,
    starting: Mutex<(), rank::QueueStartup>,
    /// Held from dequeuing runs until they are submitted.
    submitting: Mutex<(), rank::Submitting>,
    gate: Arc<Gate>,
    submit_thread: Wakeup,
    retire_thread: Wakeup,
}

impl Scheduler {
    fn new(OpenDevice { device, queues }: OpenDevice) -> Result<Arc<Self>> {
        let state = |backend| {
            Ok(QueueState {
                backend,
                placeholder: device.buffer("empty tensor", 0, Placement::DeviceOnly)?,
                is_started: AtomicBool::new(false),
                starting: Mutex::default(),
                submitting: Mutex::default(),
                gate: Arc::default(),
                submit_thread: Wakeup::default(),
                retire_thread: Wakeup::default(),
            })
        };
        let queues: Vec<_> = queues.into_iter().map(state).collect::<Result<_>>()?;
        Ok(Arc::new(Self {
            sequencer: Mutex::new(Sequencer::new(device.clone())),
            pending: Mutex::new(PendingQueue::new(queues.len())),
            device,
            queues,
            indirect_buffers: BufferPool::default(),
            released: AtomicU64::new(0),
            polled: Mutex::default(),
            completion: Mutex::default(),
            completing_thread: Mutex::default(),
            threads: Mutex::default(),
            is_stopped: AtomicBool::new(false),
        }))
    }

    pub(in crate::compute) fn placeholder(&self, queue: QueueIndex) -> &Arc<Memory> {
        &self.queues[queue].placeholder
    }

    /// Adds a system's work to the frame's.
    pub(in crate::compute) fn commit(&self, work: FrameWork) {
        self.sequencer.lock().commit(work);
        self.drain_if_stopped();
    }

    /// Starts the frame's work. Returns the last of it, and the evaluations that the frame has
    /// started for the main queue.
    pub fn end_frame(&self) -> Vec<Arc<Submission>> {
        let (work, mut submissions) = self.sequencer.lock().end_frame();
        // Whoever has polled has not kept the frame from ending, however long extraction now takes.
        self.polled.lock().clear();
        if work.is_some() {
            self.queues[MAIN_QUEUE].submit_thread.notify();
        }
        self.poll();
        submissions.extend(work);
        submissions
    }

    /// The oldest work for the plugin that the GPU has finished. The caller must complete it.
    pub fn next_to_deliver(&self) -> Option<Arc<Submission>> {
        self.sequencer.lock().next_to_deliver()
    }

    /// Starts an evaluation, after all that is committed so far. Returns `None` if a tensor was
    /// resized meanwhile. If it is blocking, the caller must [wait for](Self::wait_for) it.
    pub(super) fn evaluate(
        self: &Arc<Self>,
        work: &ReplayWork,
        options: EvalOptions,
    ) -> Result<Option<Arc<Submission>>> {
        self.start_queue(work.queue_index)?;
        let guard =
            |used: &TensorDependency| Ok(used.storage.begin_use(&self.device, used.writes)?.0);
        let guards = work.used_tensors().map(guard).collect::<Result<_>>()?;
        let submission = self.sequencer.lock().evaluate(work, guards, options);
        if !options.run.is_blocking {
            self.queues[work.queue_index].submit_thread.notify();
        }
        // It may follow the frame's work so far, or host writes that only the main queue can carry.
        if work.queue_index != MAIN_QUEUE {
            self.queues[MAIN_QUEUE].submit_thread.notify();
        }
        self.drain_if_stopped();
        self.poll();
        Ok(submission)
    }

    /// Releases a run, and all that it must follow.
    pub(super) fn release(&self, sync: &Arc<SyncPoint>) {
        if !sync.is_dequeued() && self.pending().release(sync) {
            self.queues[MAIN_QUEUE].submit_thread.notify();
        }
    }

    /// Notes that someone may spin or block on a run, and so keep the frame from ending.
    pub(super) fn note_poll(&self, sync: &Arc<SyncPoint>) {
        if sync.is_dequeued() {
            return;
        }
        let is_first = {
            let mut polled = self.polled.lock();
            polled.retain(|known| !known.is_dequeued());
            let is_first = polled.is_empty();
            if !polled.iter().any(|known| Arc::ptr_eq(known, sync)) {
                polled.push(sync.clone());
            }
            is_first
        };
        if is_first && !is_like_web() {
            self.queues[MAIN_QUEUE].submit_thread.set_timer(LONGEST_HOLD);
        }
    }

    /// Has the runs that are pending on a lost device fail now.
    pub(in crate::compute) fn fail_pending(&self) {
        self.queues.iter().for_each(|queue| queue.submit_thread.notify());
    }

    /// Where there are no threads, does all of their work that needs no waiting.
    pub fn poll(&self) {
        if is_like_web() {
            let is_started =
                |&queue: &QueueIndex| self.queues[queue].is_started.load(Ordering::Acquire);
            for queue in (0..self.queues.len()).filter(is_started) {
                self.submit(queue, Submitter::Caller);
                while self.retire(queue) {}
            }
            self.complete_evaluations();
        }
    }

    /// Fails if no thread can block until work ends.
    pub(in crate::compute) fn check_wait(&self) -> Result<()> {
        if self.device.can_wait() {
            return Ok(());
        }
        let (what, feature) = ("waiting for the GPU".into(), "a thread that can block".into());
        let remedy = "which the portable back end lacks in a browser: poll or await `eval_async`, or use a `FrameSequence`".into();
        Err(Error::Unsupported { what, feature, remedy })
    }

    /// Blocks until the GPU has finished `submission`, and the evaluations that it has finished are
    /// complete. It needs no other thread, since it may be called by an after-hook. Where it cannot
    /// wait, it only releases the work and polls.
    pub fn wait_for(&self, submission: &Submission) {
        let (sync, _span) = (&submission.sync, info_span!("kompute_wait").entered());
        if !self.device.can_wait() {
            self.release(sync);
            return self.poll();
        }
        let mut step = NextStep::Submit(sync.queue_index);
        while !submission.is_gpu_finished() {
            match if sync.is_submitted() { NextStep::Retire(sync.queue_index) } else { step } {
                NextStep::Submit(queue) => self.submit(queue, Submitter::Caller),
                NextStep::Retire(queue) => _ = self.retire(queue),
            }
            if !sync.is_submitted() {
                self.release(sync);
                step = self.next_step(sync);
            }
        }
        self.complete_evaluations();
    }

    /// Blocks until the GPU has finished all that is committed, and all evaluations are complete.
    pub fn wait_idle(&self) {
        let unfinished = self.sequencer.lock().flush();
        // The last is likely to take the others with it.
        unfinished.iter().rev().for_each(|submission| self.wait_for(submission));
        self.complete_evaluations();
    }

    /// Waits for all work, and completes it here, since no plugin will. Nothing is held from now on.
    pub fn drain(&self) {
        self.released.store(u64::MAX, Ordering::Release);
        self.wait_idle();
        while let Some(submission) = self.next_to_deliver() {
            submission.complete();
        }
    }

    /// Work that comes after the manager has moved to a new device has no thread left to end it.
    fn drain_if_stopped(&self) {
        if self.is_stopped.load(Ordering::Acquire) {
            self.drain();
        }
    }

    /// Locks the pending queue, and adds the sequencer's new runs to it. Their hazards and barriers
    /// are thus worked out by a thread that submits or waits, and not by the systems that record.
    fn pending(&self) -> MutexGuard<'_, PendingQueue, rank::PendingQueue> {
        let mut pending = self.pending.lock();
        let new_runs = std::mem::take(&mut self.sequencer.lock().new_runs);
        new_runs.into_iter().for_each(|(serial, run)| pending.push(serial, run));
        pending
    }

    fn next_step(&self, sync: &Arc<SyncPoint>) -> NextStep {
        self.pending().next_step(sync, |queue| self.queues[queue].backend.can_chain())
    }

    /// Blocks until all the runs that are ready for a queue are on it.
    fn submit(&self, queue: QueueIndex, submitter: Submitter) {
        let QueueState { backend, submitting, gate, retire_thread, .. } = &self.queues[queue];
        let gate = GateHandle(gate.clone(), submitter);
        // Whoever has the lock may be waiting at the gate, with a longer timeout than ours.
        let _submitting = loop {
            match submitting.try_lock().or_else(|| submitting.try_lock_for(GATE_CHECK_INTERVAL)) {
                Some(submitting) => break submitting,
                None => gate.wait(),
            }
        };
        let _span = info_span!("kompute_submit", queue = %self.device.queue(queue)).entered();
        let runs = if self.device.is_lost() {
            self.pending().dequeue_all(queue)
        } else {
            self.pending().dequeue_ready(
                queue,
                backend.can_chain(),
                self.released.load(Ordering::Acquire),
            )
        };
        if !runs.is_empty() {
            // A thread that waits for a run retires it, and all before it.
            let is_awaited = runs.iter().all(|run| run.options.is_blocking);
            backend.submit(runs, &gate, &|| retire_thread.notify());
            self.wake_stalled();
            if !is_awaited {
                retire_thread.notify();
            }
        }
    }

    /// Blocks until a queue's oldest batch has ended. Returns `false` if it has none.
    fn retire(&self, queue: QueueIndex) -> bool {
        let has_retired = self.queues[queue].backend.retire_oldest();
        if has_retired {
            self.wake_stalled();
        }
        has_retired
    }

    fn wake_stalled(&self) {
        self.pending.lock().stalled().for_each(|queue| self.queues[queue].submit_thread.notify());
    }

    /// Completes, in order, the evaluations that the GPU has finished.
    fn complete_evaluations(&self) {
        // A hook that waits for an evaluation comes here again, and must not wait for the lock. Its
        // own thread may have it, or the hooks of two managers may each wait for the other's work.
        let is_in_hook = IS_COMPLETING.with(|it| it.replace(true));
        let lock =
            if is_in_hook { self.completion.try_lock() } else { Some(self.completion.lock()) };
        let set_owner = |owner| lock.iter().for_each(|_| *self.completing_thread.lock() = owner);
        let next = || self.sequencer.lock().next_to_complete();
        while let Some(submission) = next() {
            set_owner(Some(thread::current().id()));
            submission.complete();
            set_owner(None);
        }
        IS_COMPLETING.with(|it| it.set(is_in_hook));
    }
}
