//! Gives all of a manager's work on one device an order, and moves it to the GPU and back.
//!
//! Two threads serve each queue that is used. One submits, since the engine's queue can stay locked
//! for a whole vsync. The other waits for the GPU. A caller that blocks anyway does both itself. In a
//! browser there are no threads, and callers [`pump`](Scheduler::pump) the work along.
//!
//! Work goes from the [`Order`], which the game's systems fill, to the [`Board`], where it waits
//! until it can be submitted. Work on memory that the renderer shares waits there until it is
//! *released*: between two of the renderer's frames, or when someone waits for it.

mod board;
mod order;
#[cfg(feature = "render")]
mod renderer;
mod worker;

use std::{
    cell::Cell,
    sync::{
        Arc,
        atomic::{AtomicBool, AtomicU64, Ordering},
    },
    thread::JoinHandle,
    time::Duration,
};

use bevy::log::info_span;
use board::{Board, Remedy};
pub(super) use order::Course;
use order::Order;
use parking_lot::{Mutex, MutexGuard, ReentrantMutex};
use worker::Bell;
pub(super) use worker::Workers;

use super::{Recording, Ticket, dispatch::GuardBuffers, sequence::Compiled};
use crate::{
    Error, Result,
    backend::{Admit, Device, Gate, MAIN, Mark, Memory, Opened, Placement, Runner, Submitter},
    platform::is_like_web,
};

/// How often one who waits to submit looks at the gate.
const GLANCE: Duration = Duration::from_millis(2);

thread_local! {
    static IS_SETTLING: Cell<bool> = const { Cell::new(false) };
}

/// Whether this thread runs an evaluation's after-hook, of any manager. It may be the very thread
/// that would move other work along.
pub(super) fn is_in_hook() -> bool {
    IS_SETTLING.get()
}

pub(crate) struct Scheduler {
    pub device: Arc<Device>,
    pub(super) guard_buffers: GuardBuffers,
    lanes: Vec<Lane>,
    /// Held only briefly, because the game's systems take it.
    order: Mutex<Order>,
    board: Mutex<Board>,
    /// The serial number of the last run that is released.
    released: AtomicU64,
    /// Held work that someone polls. It is released if its frame does not end soon.
    polled: Mutex<Vec<Arc<Mark>>>,
    /// Held while after-hooks run, which may themselves evaluate.
    settling: ReentrantMutex<()>,
    threads: Mutex<Vec<JoinHandle<()>>>,
    is_stopped: AtomicBool,
}

struct Lane {
    runner: Box<dyn Runner>,
    /// What stands in for an empty tensor. Queues that shared one would wait for each other.
    nothing: Arc<Memory>,
    is_open: Mutex<bool>,
    /// Held from taking runs off the board until they are submitted.
    submitting: Mutex<()>,
    gate: Arc<Gate>,
    to_submit: Bell,
    to_retire: Bell,
}

impl Scheduler {
    fn new(opened: Opened) -> Result<Arc<Self>> {
        let device = opened.device.clone();
        let lane = |runner| {
            let nothing = device.buffer("empty tensor", 0, Placement::DeviceOnly)?;
            let (is_open, submitting, gate, to_submit, to_retire) = Default::default();
            Ok(Lane { runner, nothing, is_open, submitting, gate, to_submit, to_retire })
        };
        let lanes: Vec<_> = opened.runners.into_iter().map(lane).collect::<Result<_>>()?;
        let (guard_buffers, released, polled, settling, threads, is_stopped) = Default::default();
        Ok(Arc::new(Self {
            order: Mutex::new(Order::new(device.clone())),
            board: Mutex::new(Board::new(lanes.len())),
            device,
            guard_buffers,
            lanes,
            released,
            polled,
            settling,
            threads,
            is_stopped,
        }))
    }

    pub(super) fn nothing(&self, lane: usize) -> &Arc<Memory> {
        &self.lanes[lane].nothing
    }

    /// Adds a recording to the frame's work.
    pub fn commit(&self, recording: Recording) {
        self.order.lock().commit(recording);
        // The manager has moved to a new device meanwhile.
        if self.is_stopped.load(Ordering::Acquire) {
            self.wind_up();
        }
    }

    /// Starts the frame's work. Returns the last of it, and the evaluations that the frame has
    /// started for the main queue.
    pub fn end_frame(&self) -> Vec<Arc<Ticket>> {
        let (work, mut tickets) = self.order.lock().end_frame();
        // Whoever has polled has not kept the frame from ending, however long extraction now takes.
        self.polled.lock().clear();
        if work.is_some() {
            self.lanes[MAIN].to_submit.ring();
        }
        self.pump();
        tickets.extend(work);
        tickets
    }

    /// The oldest work for a world that the GPU has finished, for the caller to land.
    pub fn next_arrived(&self) -> Option<Arc<Ticket>> {
        self.order.lock().next_arrived()
    }

    /// Starts an evaluation, after all that is recorded so far. Returns `None` if a tensor was
    /// resized meanwhile. If it is blocking, the caller must [`drive`](Self::drive) it.
    pub(super) fn start(
        self: &Arc<Self>,
        compiled: &Compiled,
        course: Course,
    ) -> Result<Option<Arc<Ticket>>> {
        self.open(compiled.lane)?;
        let used = compiled.dependencies.iter().filter(|dependency| dependency.is_used);
        let leases = (used.map(|used| Ok(used.storage.lease(&self.device, used.writes)?.0)))
            .collect::<Result<_>>()?;
        let ticket = self.order.lock().evaluate(compiled, leases, course);
        if !course.manner.is_blocking {
            self.lanes[compiled.lane].to_submit.ring();
        }
        // It may follow the frame's work so far, or host writes that only the main queue can carry.
        if compiled.lane != MAIN {
            self.lanes[MAIN].to_submit.ring();
        }
        if self.is_stopped.load(Ordering::Acquire) {
            self.wind_up();
        }
        self.pump();
        Ok(ticket)
    }

    /// Releases what `mark` must follow, and itself.
    pub(super) fn release_for(&self, mark: &Arc<Mark>) {
        if !mark.is_taken() && self.board().want(mark) {
            self.lanes[MAIN].to_submit.ring();
        }
    }

    /// Notes that someone may spin or block on `mark`, and so keep the frame from ending.
    pub(super) fn note_poll(&self, mark: &Arc<Mark>) {
        if mark.is_taken() {
            return;
        }
        let mut polled = self.polled.lock();
        polled.retain(|known| !known.is_taken());
        if polled.is_empty() && !is_like_web() {
            self.lanes[MAIN].to_submit.set_alarm();
        }
        if !polled.iter().any(|known| Arc::ptr_eq(known, mark)) {
            polled.push(mark.clone());
        }
    }

    /// Has the runs that wait on a lost device fail now.
    pub(super) fn fail_waiting(&self) {
        self.lanes.iter().for_each(|lane| lane.to_submit.ring());
    }

    /// Where there are no threads, does all of their work that needs no waiting.
    pub fn pump(&self) {
        if is_like_web() {
            for lane in (0..self.lanes.len()).filter(|&lane| *self.lanes[lane].is_open.lock()) {
                self.submit(lane, Submitter::Caller);
                while self.retire(lane) {}
            }
            self.settle();
        }
    }

    /// Fails if no thread can block until work ends.
    pub(super) fn check_wait(&self) -> Result<()> {
        if self.device.can_wait() {
            return Ok(());
        }
        let (what, feature) = ("waiting for the GPU".into(), "a thread that can block".into());
        let remedy = "which the portable back end lacks in a browser: poll or await `eval_async`, or use a `FrameSequence`".into();
        Err(Error::Unsupported { what, feature, remedy })
    }

    /// Blocks until the GPU has finished `ticket`, and the evaluations that it has finished are
    /// settled. It needs no other thread, since it may be called by an after-hook. Where it cannot
    /// wait, it only hurries the work.
    pub fn drive(&self, ticket: &Ticket) {
        let (mark, _span) = (&ticket.mark, info_span!("kompute_wait").entered());
        let mut remedy = Remedy::Submit(mark.lane);
        if !self.device.can_wait() {
            self.release_for(mark);
            return self.pump();
        }
        while !ticket.has_left_gpu() {
            match if mark.is_sent() { Remedy::Retire(mark.lane) } else { remedy } {
                Remedy::Submit(lane) => self.submit(lane, Submitter::Caller),
                Remedy::Retire(lane) => _ = self.retire(lane),
            }
            if !mark.is_sent() {
                self.release_for(mark);
                remedy = self.remedy(mark);
            }
        }
        self.settle();
    }

    /// Blocks until the GPU has finished all that is recorded, and all evaluations are settled.
    pub fn finish(&self) {
        let unfinished = self.order.lock().seal_all();
        // The last is likely to take the others with it.
        unfinished.iter().rev().for_each(|ticket| self.drive(ticket));
        self.settle();
    }

    /// Finishes all work, and lands what no world will be told of.
    pub fn wind_up(&self) {
        self.released.store(u64::MAX, Ordering::Release);
        self.finish();
        while let Some(ticket) = self.next_arrived() {
            ticket.land();
        }
    }

    /// The board, with all the runs that have been started.
    fn board(&self) -> MutexGuard<'_, Board> {
        let mut board = self.board.lock();
        let sealed = std::mem::take(&mut self.order.lock().sealed);
        sealed.into_iter().for_each(|(serial, run)| board.add(serial, run));
        board
    }

    fn remedy(&self, mark: &Arc<Mark>) -> Remedy {
        self.board().remedy(mark, |lane| self.lanes[lane].runner.can_chain())
    }

    /// Blocks until all that can go to a lane is on its queue.
    fn submit(&self, lane: usize, submitter: Submitter) {
        let Lane { runner, submitting, gate, to_retire, .. } = &self.lanes[lane];
        let admit = Admit(gate.clone(), submitter);
        // Whoever has the lock may be waiting at the gate, with more patience.
        let _submitting = loop {
            match submitting.try_lock().or_else(|| submitting.try_lock_for(GLANCE)) {
                Some(submitting) => break submitting,
                None => admit.wait(),
            }
        };
        let _span = info_span!("kompute_submit", queue = %self.device.queue(lane)).entered();
        let runs = if self.device.is_lost() {
            self.board().take_all(lane)
        } else {
            self.board().take(lane, runner.can_chain(), self.released.load(Ordering::Acquire))
        };
        if !runs.is_empty() {
            // A thread that waits for a run retires it, and all before it.
            let is_awaited = runs.iter().all(|run| run.manner.is_blocking);
            runner.submit(runs, &admit, &|| to_retire.ring());
            self.wake_stalled();
            if !is_awaited {
                to_retire.ring();
            }
        }
    }

    /// Blocks until a lane's oldest batch has ended. Returns `false` if it has none.
    fn retire(&self, lane: usize) -> bool {
        let has_retired = self.lanes[lane].runner.retire_oldest();
        if has_retired {
            self.wake_stalled();
        }
        has_retired
    }

    fn wake_stalled(&self) {
        self.board.lock().stalled().for_each(|lane| self.lanes[lane].to_submit.ring());
    }

    /// Settles, in order, the evaluations that the GPU has finished.
    fn settle(&self) {
        // Hooks of two managers may each wait for the other's work, so a hook waits for no lock.
        let is_in_hook = IS_SETTLING.replace(true);
        let _settling =
            if is_in_hook { self.settling.try_lock() } else { Some(self.settling.lock()) };
        let next = || self.order.lock().next_to_settle();
        while let Some(ticket) = next() {
            ticket.land();
        }
        IS_SETTLING.set(is_in_hook);
    }
}
