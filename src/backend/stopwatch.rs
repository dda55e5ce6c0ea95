//! Times batches by the host's clock.

use std::time::Duration;

use bevy::platform::time::Instant;

#[derive(Default)]
pub(super) struct Stopwatch {
    /// When the host saw the last batch end.
    last_end: Option<Instant>,
    /// The time of the batches since the last that ended a run.
    spent: Duration,
}

impl Stopwatch {
    /// Notes the end of a batch, and gives the time of the runs that end with it.
    pub fn lap(&mut self, submitted: Instant, ends_runs: bool) -> Duration {
        let now = Instant::now();
        let start = self.last_end.replace(now).map_or(submitted, |end| end.max(submitted));
        let spent = self.spent + (now - start);
        self.spent = if ends_runs { Duration::ZERO } else { spent };
        spent
    }
}
