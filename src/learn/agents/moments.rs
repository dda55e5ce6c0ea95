//! Running means and variances, by which observations and rewards are normalized.

use bevy::math::{Vec2, vec2};

/// The furthest that a normalized observation may be from 0.
pub(super) const REACH: f32 = 10.0;

/// Of each number in a row.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Moments {
    pub count: u64,
    pub means: Vec<f64>,
    pub variances: Vec<f64>,
}

impl Moments {
    pub fn new(width: usize) -> Self {
        Self { count: 0, means: vec![0.0; width], variances: vec![0.0; width] }
    }

    pub fn add(&mut self, row: &[f32]) {
        self.mix(1, row.iter().map(|&value| (value.into(), 0.0)));
    }

    pub fn merge(&mut self, other: &Self) {
        self.mix(other.count, other.means.iter().copied().zip(other.variances.iter().copied()));
    }

    /// Takes in `count` rows with these means and variances.
    fn mix(&mut self, count: u64, others: impl Iterator<Item = (f64, f64)>) {
        self.count = self.count.saturating_add(count);
        let share = count as f64 / self.count.max(1) as f64;
        for ((mean, variance), other) in self.means.iter_mut().zip(&mut self.variances).zip(others)
        {
            let gap = other.0 - *mean;
            *mean += share * gap;
            *variance += share * (other.1 - *variance + (1.0 - share) * gap * gap);
        }
    }

    /// What to subtract from each number, and what to multiply it by then.
    pub fn scaling(&self) -> Vec<Vec2> {
        let pair = |(&mean, &variance): (&f64, &f64)| match self.count {
            0 => Vec2::Y,
            _ => vec2(mean as f32, (variance + 1e-8).sqrt().recip() as f32),
        };
        self.means.iter().zip(&self.variances).map(pair).collect()
    }

    pub fn normalize(&self, rows: &mut [f32]) {
        for (value, scaling) in rows.iter_mut().zip(self.scaling().iter().cycle()) {
            *value = ((*value - scaling.x) * scaling.y).clamp(-REACH, REACH);
        }
    }

    /// What gives the first number a root mean square of 1.
    pub fn unit_scale(&self) -> f32 {
        let size = self.variances[0].sqrt().hypot(self.means[0]);
        if size > 1e-20 { size.recip() as f32 } else { 1.0 }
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
            let mut parts = [Moments::new(1), Moments::new(1)];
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
