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
        // wgpu can report ends out of order, and a later one says nothing of when this batch began.
        let last_end = self.last_end.replace(batch.end).filter(|&end| end < batch.end);
        let start = last_end.map_or(batch.start, |end| end.max(batch.start));
        let spent = self.spent + batch.end.saturating_duration_since(start);
        self.spent = if ends_runs { Duration::ZERO } else { spent };
        spent
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_batch_counts_from_the_end_before_it_unless_that_was_heard_later() {
        let (mut stopwatch, zero) = (Stopwatch::default(), Instant::now());
        let at = |ms| zero + Duration::from_millis(ms);
        let laps = [0..4, 1..9, 2..8].map(|ms| stopwatch.lap(at(ms.start)..at(ms.end), true));
        assert_eq!(laps, [4, 5, 6].map(Duration::from_millis));
    }
}
