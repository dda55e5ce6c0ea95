//! A job's snapshots: when to take one, what it holds, and going back to the last.

use std::{sync::Arc, time::Duration};

use super::budget::MedianOfThree;
use crate::{
    backend::Queue,
    compute::{Evaluation, Manager, Operation, Sequence, Storage, TensorKind, ops::Download},
    error::Result,
};
use bevy::platform::time::Instant;

/// Unless told otherwise, a job spends this many times as long on steps as on snapshots.
const RATIO: f64 = 4.0;

pub(super) struct Snapshots {
    pub operation: Option<Arc<dyn Operation>>,
    pub interval: Option<Duration>,
    sequence: Sequence,
    /// What the steps have written, in order of id.
    results: Vec<Arc<Storage>>,
    is_recorded: bool,
    /// The steps that the last to be started shows, and when that was.
    pub started: (u64, Option<Instant>),
    /// The same steps for the last that has arrived, and its evaluation, which has its values.
    pub arrived: (u64, Option<Evaluation>),
    /// In seconds, what the last ones cost.
    pub cost: MedianOfThree,
    /// The recoveries that the job has followed.
    pub recoveries: u64,
    /// How many of them have stopped it since the last snapshot.
    pub device_losses: u32,
}

impl Snapshots {
    pub fn new(gpu: &Manager) -> Self {
        let (operation, interval, results, is_recorded, started, arrived, cost, device_losses) =
            Default::default();
        let (sequence, recoveries) = (gpu.sequence(), gpu.stats().recoveries);
        Self {
            operation,
            interval,
            sequence,
            results,
            is_recorded,
            started,
            arrived,
            cost,
            recoveries,
            device_losses,
        }
    }

    /// Adds what a step writes to each snapshot from now on.
    pub fn cover(&mut self, footprint: Vec<(Arc<Storage>, bool)>) {
        for (storage, writes) in footprint {
            let is_result = writes && storage.kind != TensorKind::Storage && !storage.is_scratch();
            if let (true, Err(place)) =
                (is_result, self.results.binary_search_by_key(&storage.id(), |known| known.id()))
            {
                self.results.insert(place, storage);
                self.is_recorded = false;
            }
        }
    }

    /// Whether it is time for one, after `steps` in all that cost `step_cost` each.
    pub fn is_due(&self, steps: u64, step_cost: f64, budget: f64) -> bool {
        let (shown, Some(at)) = self.started else { return true };
        match self.interval {
            Some(interval) => at.elapsed() >= interval,
            None => {
                self.cost.median() * RATIO <= ((steps - shown) as f64 * step_cost).max(budget / 2.0)
            }
        }
    }

    pub fn start(&mut self, steps: u64, queue: Queue, use_timestamps: bool) -> Result<Evaluation> {
        if !self.is_recorded {
            self.sequence.clear().on(queue);
            if let Some(operation) = self.operation.clone() {
                let footprint = self.sequence.record(operation)?.footprint()?;
                self.cover(footprint.unwrap_or_default());
            }
            for storage in &self.results {
                self.sequence.record(Download::without_event(storage))?;
            }
            self.is_recorded = true;
        }
        let evaluation = self.sequence.eval_delivered(1, use_timestamps)?;
        self.started = (steps, Some(Instant::now()));
        Ok(evaluation)
    }

    /// Puts the last snapshot back, in case another download has replaced it. Returns its steps.
    pub fn restore(&mut self) -> Result<u64> {
        let (steps, evaluation) = &self.arrived;
        self.started = (*steps, None);
        evaluation.iter().try_for_each(Evaluation::write_downloads_back).map(|()| *steps)
    }
}
