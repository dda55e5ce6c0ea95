//! Tracks the batches that are on the queue, and retires each when it ends.

use std::{
    collections::VecDeque,
    ops::Range,
    panic::{AssertUnwindSafe, catch_unwind},
    sync::{Arc, OnceLock},
    time::Duration,
};

use bevy::platform::time::Instant;
use wgpu::PollType;

use super::{
    device::PortableDevice,
    interop::{Breadcrumbs, Probe, errors},
};
use crate::{
    backend::api::{Clock, Memory, ResultSink, Run, RunTimes, Stopwatch, Submitted},
    error::{Error, Result},
    platform::sync::{Mutex, rank},
};

/// The most staging memory that batches hold, where the host can wait for them.
const MAX_STAGED_BYTES: u64 = 32 << 20;

/// Bytes of a batch's downloads that go to a sink.
pub(super) struct ReadbackRange {
    pub sink: Arc<dyn ResultSink>,
    pub download: usize,
    pub offset: usize,
    pub bytes: Range<usize>,
}

/// Collects a run's timestamps, in the order of its commands. A clocked run has two more, which are
/// the first and the last.
#[derive(Default)]
pub(super) struct TimestampSink(Mutex<Vec<u64>>);

impl ResultSink for TimestampSink {
    fn receive(&self, _: usize, _: usize, bytes: &[u8]) {
        self.0.lock().push(bytemuck::pod_read_unaligned(bytes));
    }

    fn finish(&self, _: Result<RunTimes>) {}
}

/// A run whose last command is in a batch.
pub(super) struct EncodedRun {
    pub run: Run,
    pub outcome: Result<Arc<TimestampSink>>,
    /// The probes of the pipelines that it uses. Each has its answer by the end of the batch.
    pub probes: Vec<Arc<Probe>>,
}

/// Where the host reads a batch's downloads.
pub(super) struct ReadbackBuffer {
    pub memory: Arc<Memory>,
    /// The bytes that are mapped.
    pub len: u64,
    /// The breadcrumb count that those bytes start with if all of the batch has run.
    pub breadcrumbs: Option<u32>,
}

/// A callback of wgpu's sets this when a batch has ended, to whether its downloads could be mapped,
/// and to the time.
pub(super) type Completion = OnceLock<(bool, Instant)>;

/// A batch that is on the queue.
struct SubmittedBatch {
    /// For a clocked run's batch, the completion of all that was before it on the queue.
    start: Option<Arc<Completion>>,
    ended: Arc<Completion>,
    readback: Option<ReadbackBuffer>,
    /// The bytes of staging memory that it holds.
    staged: u64,
    reads: Vec<ReadbackRange>,
    runs: Vec<EncodedRun>,
    submitted_at: Instant,
}

/// The batches that are on the queue, oldest first.
pub(super) struct SubmittedBatches {
    device: Arc<PortableDevice>,
    queue: Mutex<VecDeque<SubmittedBatch>>,
    /// Its lock is held while a batch is retired.
    stopwatch: Mutex<Stopwatch, rank::BackendRetire>,
    /// The readback buffers that no batch uses.
    free: Mutex<Vec<Arc<Memory>>>,
}

impl SubmittedBatches {
    pub fn new(device: &Arc<PortableDevice>) -> Arc<Self> {
        let (queue, stopwatch, free) = Default::default();
        Arc::new(Self { device: device.clone(), queue, stopwatch, free })
    }

    /// A buffer that the host can read `len` bytes from.
    pub fn readback(&self, len: u64) -> Result<Arc<Memory>> {
        let size = len.next_power_of_two().max(4096);
        loop {
            let mut free = self.free.lock();
            if let Some(index) = free.iter().position(|memory| memory.size() as u64 == size) {
                return Ok(free.swap_remove(index));
            }
            drop(free);
            let made =
                self.device.make_buffer("staging", size, wgpu::BufferUsages::MAP_READ, false);
            // Retiring a batch frees its readback buffer.
            if made.is_ok() || !self.retire_oldest() {
                return made;
            }
        }
    }

    /// Lists a batch that has just been submitted. While too much staging memory is in use, it then
    /// retires the oldest.
    pub fn add(
        &self,
        (submitted_at, start): (Instant, Option<Arc<Completion>>),
        readback: Option<ReadbackBuffer>,
        uploaded: u64,
        reads: Vec<ReadbackRange>,
        runs: Vec<EncodedRun>,
    ) {
        let ended = match &readback {
            Some(ReadbackBuffer { memory, len, .. }) => self.when_mapped(memory, *len),
            None => self.when_done(),
        };
        let staged = uploaded + readback.as_ref().map_or(0, |it| it.memory.size() as u64);
        // A thread that sees a run as submitted must find its batch here, so both change under one
        // lock.
        let mut submitted = self.queue.lock();
        runs.iter().for_each(|encoded| encoded.run.sync.set_submitted(Submitted::default()));
        submitted.push_back(SubmittedBatch {
            start,
            ended,
            readback,
            staged,
            reads,
            runs,
            submitted_at,
        });
        drop(submitted);
        let is_full =
            || self.queue.lock().iter().map(|batch| batch.staged).sum::<u64>() > MAX_STAGED_BYTES;
        while staged > 0 && is_full() && self.retire_oldest() {}
    }

    /// The completion of all that is on the queue now, which includes the renderer's work.
    pub fn when_done(&self) -> Arc<Completion> {
        let (ended, PortableDevice { raw, queue, .. }) =
            (Arc::<Completion>::default(), &*self.device);
        let flag = ended.clone();
        let note = move || _ = flag.set((true, Instant::now()));
        let _ = errors::catch(raw, || queue.on_submitted_work_done(note));
        ended
    }

    fn when_mapped(&self, memory: &Memory, len: u64) -> Arc<Completion> {
        let (ended, buffer) = (Arc::<Completion>::default(), memory.wgpu_buffer());
        let flag = ended.clone();
        let note = move |mapped: Result<(), _>| _ = flag.set((mapped.is_ok(), Instant::now()));
        let _ =
            errors::catch(&self.device.raw, || buffer.map_async(wgpu::MapMode::Read, ..len, note));
        ended
    }

    /// Waits until `end` is set or the device is lost, and returns whether that has happened. On a
    /// device that cannot be waited for, it polls once. `pending_at` gets the time of the last poll
    /// that found the work unfinished.
    ///
    /// A wait in wgpu keeps the renderer from submitting, and one that times out can panic if another
    /// thread polls. So this polls, and less often the longer it takes.
    fn wait(
        &self,
        end: &Completion,
        longest_sleep: Duration,
        pending_at: &mut Option<Instant>,
    ) -> bool {
        const SPINNING: Duration = Duration::from_micros(200);
        let (device, start) = (&self.device, Instant::now());
        let is_over = || end.get().is_some() || device.is_lost();
        while !is_over() {
            let polled_at = Instant::now();
            crate::backend::interop::poll(&device.raw, PollType::Poll);
            if is_over() {
                break;
            }
            *pending_at = Some(polled_at);
            let waited = start.elapsed();
            if (waited > SPINNING || !device.can_wait()) && !device.is_valid() {
                device.lose(&Error::DeviceLost);
            } else if !device.can_wait() {
                break;
            } else if waited < SPINNING {
                std::thread::yield_now();
            } else {
                std::thread::sleep((waited / 16).min(longest_sleep));
            }
        }
        is_over()
    }

    pub fn retire_oldest(&self) -> bool {
        let oldest = self.queue.lock().front().map(|it| (it.start.clone(), it.ended.clone()));
        let Some((start, ended)) = oldest else { return false };
        // The time between polls is the error of the host's clock.
        let sleep = Duration::from_micros(if start.is_some() { 250 } else { 1000 });
        let (mut unstarted_at, mut unended_at) = (None, None);
        if !(start.iter().all(|start| self.wait(start, sleep, &mut unstarted_at))
            && self.wait(&ended, sleep, &mut unended_at))
        {
            return false;
        }
        let mut stopwatch = self.stopwatch.lock();
        // Another thread may have waited for the same batch.
        let oldest = self.queue.lock().pop_front_if(|first| Arc::ptr_eq(&first.ended, &ended));
        if let Some(batch) = oldest {
            let end = ended.get().map_or(batch.submitted_at, |end| end.1);
            // One poll reports mapped buffers first, so a batch's start can be reported after its
            // end.
            let reported_at = start.and_then(|start| Some(start.get()?.1)).filter(|&at| at < end);
            let submitted_at =
                reported_at.map_or(batch.submitted_at, |at| at.max(batch.submitted_at));
            stopwatch.note_waiting(unstarted_at);
            let on_host = stopwatch.lap(submitted_at..end, !batch.runs.is_empty());
            stopwatch.note_waiting(unended_at);
            self.retire(batch, on_host);
        }
        true
    }

    /// Delivers the results of a batch that has ended, or the loss of the device.
    fn retire(
        &self,
        SubmittedBatch { ended, readback, reads, runs, .. }: SubmittedBatch,
        on_host: Duration,
    ) {
        let device = &self.device;
        if ended.get().is_some_and(|end| !end.0) || (readback.is_none() && !device.is_valid()) {
            device.lose(&Error::DeviceLost);
        }
        if let Some(ReadbackBuffer { memory, len, breadcrumbs }) =
            readback.filter(|_| !device.is_lost())
        {
            let read = || {
                let mapped = memory.wgpu_buffer().get_mapped_range(..len);
                if let Some(Err(error)) = breadcrumbs.map(|it| Breadcrumbs::check(&mapped, it)) {
                    return device.lose(&error);
                }
                for ReadbackRange { sink, download, offset, bytes } in reads {
                    sink.receive(download, offset, &mapped[bytes]);
                }
            };
            // wgpu panics if it has lost the device since it mapped the buffer.
            if catch_unwind(AssertUnwindSafe(read)).is_err() {
                device.lose(&Error::DeviceLost);
            }
            let _ = errors::catch(&device.raw, || memory.wgpu_buffer().unmap());
            let mut free = self.free.lock();
            if free.iter().map(|known| known.size() as u64).sum::<u64>() < MAX_STAGED_BYTES {
                free.push(memory);
            }
        }
        for EncodedRun { run, outcome, probes } in runs {
            let is_clocked = run.clock(device) == Some(Clock::Timestamps);
            let times =
                |ticks: Arc<TimestampSink>| self.times(&ticks.0.lock(), is_clocked, on_host);
            let probed = probes.iter().try_for_each(|probe| probe.check());
            run.finish(device.alive().and(probed).and(outcome).map(times));
        }
    }

    fn times(&self, ticks: &[u64], is_clocked: bool, on_host: Duration) -> RunTimes {
        let between = |start: u64, end: u64| {
            let period = f64::from(self.device.queue.get_timestamp_period());
            Duration::from_nanos((end.saturating_sub(start) as f64 * period) as u64)
        };
        let (recorded, on_gpu) = match ticks {
            [start, recorded @ .., end] if is_clocked => {
                (recorded, (*end > 0 && end >= start).then(|| between(*start, *end)))
            }
            _ => (ticks, None),
        };
        RunTimes {
            stamps: recorded.iter().map(|&at| between(recorded[0], at)).collect(),
            on_gpu,
            on_host,
        }
    }
}
