//! Times batches by the host's clock.

use std::{ops::Range, time::Duration};

use bevy::platform::time::Instant;

#[derive(Default)]
pub(in crate::backend) struct Stopwatch {
    /// When the host saw the last batch end.
    last_end: Option<Instant>,
    /// The last time at which the next batch was known to wait behind other work.
    waiting_at: Option<Instant>,
    /// The time of the earlier batches of a run that spans several.
    spent: Duration,
}

impl Stopwatch {
    /// Notes that the queue had not reached the next batch by `time`, so that the batch is not
    /// charged for the rendered frames before it.
    pub fn note_waiting(&mut self, time: Option<Instant>) {
        self.waiting_at = self.waiting_at.max(time);
    }

    /// Notes a batch, from its submit to its end, and gives the time of the runs that end with it.
    pub fn lap(&mut self, batch: Range<Instant>, ends_runs: bool) -> Duration {
        // wgpu can report ends out of order, and a later one says nothing of when this batch began.
        let earlier = [self.last_end.replace(batch.end), self.waiting_at].into_iter().flatten();
        let start = earlier.filter(|&time| time < batch.end).fold(batch.start, Instant::max);
        let spent = self.spent + batch.end.saturating_duration_since(start);
        self.spent = if ends_runs { Duration::ZERO } else { spent };
        spent
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_batch_counts_from_the_end_before_it_unless_that_was_reported_later() {
        let (mut stopwatch, zero) = (Stopwatch::default(), Instant::now());
        let at = |ms| zero + Duration::from_millis(ms);
        let laps = [0..4, 1..9, 2..8].map(|ms| stopwatch.lap(at(ms.start)..at(ms.end), true));
        assert_eq!(laps, [4, 5, 6].map(Duration::from_millis));
    }

    #[test]
    fn a_batch_that_is_reported_before_the_one_ahead_is_not_charged_for_its_wait() {
        let (mut stopwatch, zero) = (Stopwatch::default(), Instant::now());
        let at = |ms| zero + Duration::from_millis(ms);
        stopwatch.lap(at(0)..at(100), true);
        stopwatch.note_waiting(Some(at(98)));
        assert_eq!(stopwatch.lap(at(1)..at(99), true), Duration::from_millis(1));
    }
}
