//! Submits jobs in order, and retires their batches in the same order.

use std::{
    collections::VecDeque,
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering},
    },
};

use parking_lot::Mutex;

use super::{
    Device, Opened, Program, Sink,
    batch::{Batch, Progress, Supplies},
    encode::Encoder,
    flight::Flight,
    queue::{Queue, Signal},
};
use crate::{Error, Result};

/// One run of a program.
pub(crate) struct Job {
    pub program: Arc<Program>,
    pub sink: Arc<dyn Sink>,
    /// Whether a thread waits for it.
    pub blocking: bool,
}

struct Submitter {
    queue: Box<dyn Queue>,
    supplies: Supplies,
    /// The last batch's serial number. They count from 1.
    serial: u64,
}

/// Runs jobs. Its owner retires every batch before it drops it.
pub(crate) struct Runner {
    device: Arc<Device>,
    submitter: Mutex<Submitter>,
    /// The batches after `retired`, in order.
    flights: Mutex<VecDeque<(Arc<dyn Signal>, Flight)>>,
    /// Held while a batch lands, and while `retired` and the front of `flights` are read together.
    landing: Mutex<()>,
    retired: AtomicU64,
}

impl Runner {
    pub fn new(Opened { device, queue }: Opened) -> Result<Self> {
        let submitter = Submitter { queue, supplies: Supplies::new(&device)?, serial: 0 };
        let (flights, landing, retired) = Default::default();
        Ok(Self { device, submitter: Mutex::new(submitter), flights, landing, retired })
    }

    /// Submits all of `jobs`, or fails them. It blocks while the queue's lock is taken, and while
    /// the GPU has memory that the jobs need.
    pub fn submit(&self, mut jobs: VecDeque<Job>) {
        let mut submitter = self.submitter.lock();
        let written = jobs.iter().flat_map(|job| &job.program.order().memories).filter(|m| m.1);
        let held = written.map(|(memory, _)| memory.held_until.load(Ordering::Relaxed)).max();
        while self.retired.load(Ordering::Acquire) < held.unwrap_or(0) && self.retire_oldest() {}

        let mut progress = Progress::default();
        while !jobs.is_empty() {
            match self.submit_batch(&mut submitter, &mut jobs, &mut progress) {
                // No staging memory was left.
                Ok(false) => _ = self.retire_oldest(),
                Ok(true) => {}
                Err((error, unsent)) => {
                    self.lose(&error);
                    while self.retire_oldest() {}
                    unsent.land(&self.device, &Err(error.clone()));
                    jobs.drain(..).for_each(|job| job.sink.finish(Err(error.clone())));
                }
            }
        }
    }

    /// Submits as much as fits in a batch. Returns whether that took any staging memory or ended
    /// the jobs.
    fn submit_batch(
        &self,
        Submitter { queue, supplies, serial }: &mut Submitter,
        jobs: &mut VecDeque<Job>,
        progress: &mut Progress,
    ) -> Result<bool, (Error, Box<Flight>)> {
        let (device, mut flight) = (&*self.device, Flight::default());
        let memories = jobs.iter().flat_map(|job| &job.program.order().memories);
        let mut shared: Vec<_> =
            memories.filter(|(memory, _)| memory.is_shared()).map(|m| m.0.clone()).collect();
        shared.sort_by_key(Arc::as_ptr);
        shared.dedup_by_key(|memory| Arc::as_ptr(memory));
        let mut record = |buffer| {
            let mut batch = Batch {
                device,
                supplies,
                encoder: Encoder::new(&device.context.raw, buffer),
                flight: &mut flight,
                serial: *serial + 1,
                retired: self.retired.load(Ordering::Acquire),
            };
            if !shared.is_empty() {
                batch.encoder.full_barrier();
            }
            while let Some(job) = jobs.front() {
                let ended = batch.add(job, progress, jobs.len() == 1);
                batch.encoder.final_barrier();
                if ended.and_then(|()| jobs.pop_front()).is_none() {
                    break;
                }
            }
            if !shared.is_empty() {
                batch.encoder.full_barrier();
            }
        };
        match device.alive().and_then(|()| queue.submit(&shared, &mut record)) {
            Ok(signal) => {
                *serial += 1;
                device.counters().submits.add(1);
                let staged = !(flight.uploads.is_empty() && flight.downloads.is_empty());
                self.flights.lock().push_back((signal, flight));
                Ok(staged || jobs.is_empty())
            }
            Err(error) => Err((error, Box::new(flight))),
        }
    }

    /// Blocks until the oldest batch has ended and its sinks have their results. Returns `false`
    /// if there is none.
    pub fn retire_oldest(&self) -> bool {
        let (signal, before) = {
            let _landing = self.landing.lock();
            let Some(signal) = self.flights.lock().front().map(|(signal, _)| signal.clone()) else {
                return false;
            };
            (signal, self.retired.load(Ordering::Acquire))
        };
        if let Err(error) = signal.wait() {
            self.lose(&error);
        }
        let _landing = self.landing.lock();
        // Another thread may have waited for the same batch.
        if self.retired.load(Ordering::Acquire) == before {
            let oldest = self.flights.lock().pop_front();
            oldest.into_iter().for_each(|(_, f)| f.land(&self.device, &self.device.alive()));
            self.retired.store(before + 1, Ordering::Release);
        }
        true
    }

    /// A batch that fails may have carried the host's writes, so nothing after it can be trusted.
    fn lose(&self, cause: &Error) {
        if !self.device.is_lost() && !matches!(cause, Error::DeviceLost) {
            bevy::log::error!("giving up the GPU device: {cause}");
        }
        self.device.lose();
    }
}
