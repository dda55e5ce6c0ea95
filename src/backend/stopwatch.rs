//! Times batches by the host's clock.

use std::{ops::Range, time::Duration};

use bevy::platform::time::Instant;

#[derive(Default)]
pub(super) struct Stopwatch {
    /// When the host saw the last batch end.
    last_end: Option<Instant>,
    /// The time of the batches since the last that ended a run.
    spent: Duration,
}

impl Stopwatch {
    /// Notes a batch, from its submit to its end, and gives the time of the runs that end with it.
    pub fn lap(&mut self, batch: Range<Instant>, ends_runs: bool) -> Duration {
        let start =
            self.last_end.replace(batch.end).map_or(batch.start, |end| end.max(batch.start));
        let spent = self.spent + batch.end.saturating_duration_since(start);
        self.spent = if ends_runs { Duration::ZERO } else { spent };
        spent
    }
}
