//! Submits runs to one queue in order, and retires their batches in the same order.

use std::{collections::VecDeque, sync::Arc, time::Duration};

use bevy::platform::time::Instant;

use super::{
    Device, MAIN_QUEUE, Run,
    batch::{Batch, Progress, Supplies},
    encode::Encoder,
    flight::Flight,
    queue::{Channel, Signal},
};
use crate::{
    backend::{
        self, Clock, GateHandle, QueueIndex,
        api::{Stopwatch, Submitted},
    },
    error::{Error, Result},
    platform::sync::{Mutex, rank},
};

struct SubmitState {
    channel: Box<dyn Channel>,
    /// Made when the queue is first needed.
    supplies: Option<Supplies>,
}

struct InFlight {
    signal: Arc<dyn Signal>,
    flight: Flight,
    since: Instant,
}

/// The batches that have landed.
#[derive(Default)]
struct Landed {
    count: u64,
    stopwatch: Stopwatch,
}

pub(super) struct Runner {
    device: Arc<Device>,
    queue_index: QueueIndex,
    can_chain: bool,
    submitter: Mutex<SubmitState, rank::BackendSubmit>,
    flights: Mutex<VecDeque<InFlight>>,
    /// Held while a batch lands, and while the count and the front of `flights` are read together.
    landed: Mutex<Landed, rank::BackendRetire>,
}

impl Runner {
    pub fn new(device: &Arc<Device>, queue_index: QueueIndex, channel: Box<dyn Channel>) -> Self {
        let (can_chain, (flights, landed)) = (channel.can_chain(), Default::default());
        let submitter = Mutex::new(SubmitState { channel, supplies: None });
        Self { device: device.clone(), queue_index, can_chain, submitter, flights, landed }
    }

    /// Submits as much as belongs in one batch. Returns whether that took any staging memory or
    /// ended a run.
    fn submit_batch(
        &self,
        SubmitState { channel, supplies }: &mut SubmitState,
        runs: &mut VecDeque<Run>,
        progress: &mut Progress,
        gate: &GateHandle,
    ) -> Result<bool, (Error, Box<Flight>)> {
        let (device, queue_index, mut flight) =
            (&*self.device, self.queue_index, Flight::default());
        let supplies = supplies.as_mut().expect("a queue is prepared before it is given work");
        // All in a batch start and end together, which suits only the small runs of the main queue.
        let joins = |run: &&Run| {
            queue_index == MAIN_QUEUE && run.options.clock.is_none() && run.waits().is_empty()
        };
        let (waits, count) = (runs[0].waits(), runs.iter().take_while(joins).count().max(1));
        let marks_start = runs[0].clock(device) == Some(Clock::Host);
        let memories = runs.range(..count).flat_map(|run| &run.list.order().memories);
        let mut shared: Vec<_> =
            memories.filter(|(memory, _)| memory.is_shared()).map(|m| m.0.clone()).collect();
        shared.sort_by_key(Arc::as_ptr);
        shared.dedup_by_key(|memory| Arc::as_ptr(memory));
        let mut record = |buffer| {
            let encoder = Encoder::new(&device.context.raw, buffer, &device.queues[queue_index]);
            let mut batch = Batch { device, queue_index, supplies, encoder, flight: &mut flight };
            if !shared.is_empty() {
                batch.encoder.full_barrier();
            }
            for _ in 0..count {
                let ended = batch.add(&runs[0], progress, runs.len() == 1);
                batch.encoder.final_barrier();
                if ended.and_then(|()| runs.pop_front()).is_none() {
                    break;
                }
            }
            if !shared.is_empty() {
                batch.encoder.full_barrier();
            }
        };
        let submit = |()| channel.submit(&shared, &waits, marks_start, gate, &mut record);
        let signal = match device.alive().and_then(submit) {
            Ok(signal) => signal,
            Err(error) => return Err((error, Box::new(flight))),
        };
        device.counters().submits.add(1);
        let has_moved = !(flight.uploads.is_empty()
            && flight.downloads.is_empty()
            && flight.endings.is_empty());
        // Whoever sees a run as sent must find its batch here.
        let mut flights = self.flights.lock();
        for ending in &mut flight.endings {
            ending.run.sync.set_submitted(Submitted {
                signal: signal.point(),
                read_in_place: std::mem::take(&mut ending.held),
            });
        }
        let since = signal.queued_at().unwrap_or_else(Instant::now);
        flights.push_back(InFlight { signal, flight, since });
        Ok(has_moved)
    }
}

impl backend::BackendQueue for Runner {
    /// Makes the first staging memory.
    fn prepare(&self) -> Result<()> {
        let supplies = &mut self.submitter.lock().supplies;
        if supplies.is_none() {
            *supplies = Some(Supplies::new(&self.device)?);
        }
        Ok(())
    }

    fn can_chain(&self) -> bool {
        self.can_chain
    }

    fn submit(&self, mut runs: VecDeque<Run>, gate: &GateHandle, wake_retirer: &dyn Fn()) {
        let mut submitter = self.submitter.lock();
        let mut progress = Progress::default();
        while let Some(is_clocked) = runs.front().map(|run| run.options.clock.is_some()) {
            match self.submit_batch(&mut submitter, &mut runs, &mut progress, gate) {
                // No staging memory was left.
                Ok(false) => _ = self.retire_oldest(),
                Ok(true) if is_clocked => wake_retirer(),
                Ok(true) => {}
                Err((error, mut unsent)) => {
                    self.device.lose(&error);
                    while self.retire_oldest() {}
                    runs.drain(..).for_each(|run| unsent.end(&run, None, None));
                    unsent.land(&self.device, self.queue_index, Duration::ZERO);
                }
            }
        }
    }

    fn retire_oldest(&self) -> bool {
        let (signal, before) = {
            let landed = self.landed.lock();
            let Some(signal) = self.flights.lock().front().map(|first| first.signal.clone()) else {
                return false;
            };
            (signal, landed.count)
        };
        if signal.wait_for_start() {
            self.landed.lock().stopwatch.note_waiting(Some(Instant::now()));
        }
        if let Err(error) = signal.wait() {
            self.device.lose(&error);
        }
        let mut landed = self.landed.lock();
        // Another thread may have waited for the same batch.
        let oldest = (landed.count == before).then(|| self.flights.lock().pop_front());
        if let Some(InFlight { flight, since, .. }) = oldest.flatten() {
            let spent = landed.stopwatch.lap(since..Instant::now(), !flight.endings.is_empty());
            flight.land(&self.device, self.queue_index, spent);
            landed.count += 1;
        }
        true
    }

    fn close(&self, gate: &GateHandle) {
        self.submitter.lock().channel.close(gate);
    }
}
