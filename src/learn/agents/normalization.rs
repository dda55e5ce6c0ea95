//! Running means and variances, by which observations and rewards are normalized.

use bevy::math::{Vec2, vec2};

/// The furthest that a normalized observation may be from 0.
pub(super) const OBSERVATION_CLIP: f32 = 10.0;

/// The mean and the variance of each column, over all the rows that have been added.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct RunningMeanStd {
    pub count: u64,
    pub means: Vec<f64>,
    pub variances: Vec<f64>,
}

impl RunningMeanStd {
    pub fn new(width: usize) -> Self {
        Self { count: 0, means: vec![0.0; width], variances: vec![0.0; width] }
    }

    pub fn add(&mut self, row: &[f32]) {
        self.combine(1, row.iter().map(|&value| (value.into(), 0.0)));
    }

    pub fn merge(&mut self, other: &Self) {
        self.combine(other.count, other.means.iter().copied().zip(other.variances.iter().copied()));
    }

    /// Takes in `count` rows with these means and variances, by the parallel algorithm of Chan and others.
    fn combine(&mut self, count: u64, others: impl Iterator<Item = (f64, f64)>) {
        self.count = self.count.saturating_add(count);
        let weight = count as f64 / self.count.max(1) as f64;
        for ((mean, variance), other) in self.means.iter_mut().zip(&mut self.variances).zip(others)
        {
            let delta = other.0 - *mean;
            *mean += weight * delta;
            *variance += weight * (other.1 - *variance + (1.0 - weight) * delta * delta);
        }
    }

    /// What to subtract from each number, and what to multiply it by then.
    pub fn means_and_scales(&self) -> Vec<Vec2> {
        let pair = |(&mean, &variance): (&f64, &f64)| match self.count {
            0 => Vec2::Y,
            _ => vec2(mean as f32, (variance + 1e-8).sqrt().recip() as f32),
        };
        self.means.iter().zip(&self.variances).map(pair).collect()
    }

    pub fn normalize(&self, rows: &mut [f32]) {
        for (value, pair) in rows.iter_mut().zip(self.means_and_scales().iter().cycle()) {
            *value = ((*value - pair.x) * pair.y).clamp(-OBSERVATION_CLIP, OBSERVATION_CLIP);
        }
    }

    /// The factor that gives the first column a root mean square of 1.
    pub fn reciprocal_rms(&self) -> f32 {
        let rms = self.variances[0].sqrt().hypot(self.means[0]);
        if rms > 1e-20 { rms.recip() as f32 } else { 1.0 }
    }

    /// A copy with the precision that a file keeps, so that a checkpoint equals its saved file.
    pub fn rounded(&self) -> Self {
        let round = |values: &[f64]| values.iter().map(|&value| f64::from(value as f32)).collect();
        Self { count: self.count, means: round(&self.means), variances: round(&self.variances) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rows_added_in_any_parts_give_the_plain_mean_and_variance() {
        let mut rng = fastrand::Rng::with_seed(2);
        for len in 1..60 {
            let values: Vec<_> = (0..len).map(|_| 1000.0 + rng.f32()).collect();
            let mut parts = [RunningMeanStd::new(1), RunningMeanStd::new(1)];
            values.iter().for_each(|&value| parts[rng.usize(..2)].add(&[value]));
            let [mut all, rest] = parts;
            all.merge(&rest);
            let mean_of = |f: &dyn Fn(f64) -> f64| {
                values.iter().map(|&x| f(x.into())).sum::<f64>() / f64::from(len)
            };
            let mean = mean_of(&|x| x);
            let variance = mean_of(&|x| (x - mean).powi(2));
            assert!(
                (all.means[0] - mean).abs() < 1e-9 && (all.variances[0] - variance).abs() < 1e-9
            );
        }
    }
}
