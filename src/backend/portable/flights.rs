//! The batches that are on the queue, and what the host does when each ends.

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
    Device, errors,
    workarounds::{Breadcrumbs, Probe},
};
use crate::{
    backend::{
        Clock, Memory, ResultSink, Run, RunTimes,
        api::{Stopwatch, Submitted},
    },
    error::{Error, Result},
    platform::sync::{Mutex, rank},
};

/// The most staging memory that batches hold, where the host can wait for them.
const MOST_STAGED: u64 = 32 << 20;

/// Bytes of a batch's downloads that go to a sink.
pub(super) struct Read {
    pub sink: Arc<dyn ResultSink>,
    pub download: usize,
    pub offset: usize,
    pub bytes: Range<usize>,
}

/// A run's timestamps, in the order of its commands. Those of a clocked run are the first and the last.
#[derive(Default)]
pub(super) struct Ticks(Mutex<Vec<u64>>);

impl ResultSink for Ticks {
    fn receive(&self, _: usize, _: usize, bytes: &[u8]) {
        self.0.lock().push(bytemuck::pod_read_unaligned(bytes));
    }

    fn finish(&self, _: Result<RunTimes>) {}
}

/// A run whose last command is in a batch.
pub(super) struct Ending {
    pub run: Run,
    pub outcome: Result<Arc<Ticks>>,
    /// Each has been answered by the end of the batch.
    pub probes: Vec<Arc<Probe>>,
}

/// Where the host reads a batch's downloads.
pub(super) struct Readback {
    pub memory: Arc<Memory>,
    /// The bytes that are mapped.
    pub len: u64,
    /// The count that they start with if all of the batch has run.
    pub breadcrumbs: Option<u32>,
}

/// Set when a batch has ended, to whether its downloads are mapped, and the time.
pub(super) type End = OnceLock<(bool, Instant)>;

struct Flight {
    /// The end of all that was before it on the queue, if it is of a clocked run.
    start: Option<Arc<End>>,
    ended: Arc<End>,
    readback: Option<Readback>,
    staged: u64,
    reads: Vec<Read>,
    endings: Vec<Ending>,
    since: Instant,
}

pub(super) struct Flights {
    device: Arc<Device>,
    queue: Mutex<VecDeque<Flight>>,
    /// Held while a batch lands.
    stopwatch: Mutex<Stopwatch, rank::BackendRetire>,
    free: Mutex<Vec<Arc<Memory>>>,
}

impl Flights {
    pub fn new(device: &Arc<Device>) -> Arc<Self> {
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
            // A batch that ends gives its own back.
            if made.is_ok() || !self.retire_oldest() {
                return made;
            }
        }
    }

    pub fn add(
        &self,
        (since, start): (Instant, Option<Arc<End>>),
        readback: Option<Readback>,
        uploaded: u64,
        reads: Vec<Read>,
        endings: Vec<Ending>,
    ) {
        let ended = match &readback {
            Some(Readback { memory, len, .. }) => self.when_mapped(memory, *len),
            None => self.when_done(),
        };
        let staged = uploaded + readback.as_ref().map_or(0, |it| it.memory.size() as u64);
        // Whoever sees a run as sent must find its batch here.
        let mut flights = self.queue.lock();
        endings.iter().for_each(|ending| ending.run.sync.set_submitted(Submitted::default()));
        flights.push_back(Flight { start, ended, readback, staged, reads, endings, since });
        drop(flights);
        let is_full =
            || self.queue.lock().iter().map(|flight| flight.staged).sum::<u64>() > MOST_STAGED;
        while staged > 0 && is_full() && self.retire_oldest() {}
    }

    /// The end of all that is on the queue now, the renderer's work included.
    pub fn when_done(&self) -> Arc<End> {
        let (ended, Device { raw, queue, .. }) = (Arc::<End>::default(), &*self.device);
        let flag = ended.clone();
        let note = move || _ = flag.set((true, Instant::now()));
        let _ = errors::catch(raw, || queue.on_submitted_work_done(note));
        ended
    }

    fn when_mapped(&self, memory: &Memory, len: u64) -> Arc<End> {
        let (ended, buffer) = (Arc::<End>::default(), memory.wgpu_buffer());
        let flag = ended.clone();
        let note = move |mapped: Result<(), _>| _ = flag.set((mapped.is_ok(), Instant::now()));
        let _ =
            errors::catch(&self.device.raw, || buffer.map_async(wgpu::MapMode::Read, ..len, note));
        ended
    }

    /// Returns whether `end` has come or the device is lost, which is sure only if it can wait.
    /// `pending_at` is set to each time at which it is found not to have come.
    ///
    /// A wait in wgpu keeps the renderer from submitting, and one that times out can panic if another
    /// thread polls. So this polls, and less often the longer it takes.
    fn wait(&self, end: &End, longest_sleep: Duration, pending_at: &mut Option<Instant>) -> bool {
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
        if let Some(flight) = oldest {
            let end = ended.get().map_or(flight.since, |end| end.1);
            // One poll reports mapped buffers first, so a start can be heard of after its end.
            let heard_at = start.and_then(|start| Some(start.get()?.1)).filter(|&at| at < end);
            let since = heard_at.map_or(flight.since, |at| at.max(flight.since));
            stopwatch.note_waiting(unstarted_at);
            let on_host = stopwatch.lap(since..end, !flight.endings.is_empty());
            stopwatch.note_waiting(unended_at);
            self.land(flight, on_host);
        }
        true
    }

    fn land(&self, Flight { ended, readback, reads, endings, .. }: Flight, on_host: Duration) {
        let device = &self.device;
        if ended.get().is_some_and(|end| !end.0) || (readback.is_none() && !device.is_valid()) {
            device.lose(&Error::DeviceLost);
        }
        if let Some(Readback { memory, len, breadcrumbs }) = readback.filter(|_| !device.is_lost())
        {
            let read = || {
                let mapped = memory.wgpu_buffer().get_mapped_range(..len);
                if let Some(Err(error)) = breadcrumbs.map(|it| Breadcrumbs::check(&mapped, it)) {
                    return device.lose(&error);
                }
                for Read { sink, download, offset, bytes } in reads {
                    sink.receive(download, offset, &mapped[bytes]);
                }
            };
            // wgpu panics if it has lost the device since it mapped the buffer.
            if catch_unwind(AssertUnwindSafe(read)).is_err() {
                device.lose(&Error::DeviceLost);
            }
            let _ = errors::catch(&device.raw, || memory.wgpu_buffer().unmap());
            let mut free = self.free.lock();
            if free.iter().map(|known| known.size() as u64).sum::<u64>() < MOST_STAGED {
                free.push(memory);
            }
        }
        for Ending { run, outcome, probes } in endings {
            let is_clocked = run.clock(device) == Some(Clock::Timestamps);
            let times = |ticks: Arc<Ticks>| self.times(&ticks.0.lock(), is_clocked, on_host);
            let probed = probes.iter().try_for_each(|probe| probe.check());
            run.finish(device.alive().and(probed).and(outcome).map(times));
        }
    }

    fn times(&self, ticks: &[u64], is_clocked: bool, on_host: Duration) -> RunTimes {
        let between = |start: u64, end: u64| {
            let period = f64::from(self.device.queue.get_timestamp_period());
            Duration::from_nanos((end.saturating_sub(start) as f64 * period) as u64)
        };
        let (own, on_gpu) = match ticks {
            [start, own @ .., end] if is_clocked => {
                (own, (*end > 0 && end >= start).then(|| between(*start, *end)))
            }
            _ => (ticks, None),
        };
        RunTimes { stamps: own.iter().map(|&at| between(own[0], at)).collect(), on_gpu, on_host }
    }
}
