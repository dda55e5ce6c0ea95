//! The probability distributions over actions, whose parameters the actor gives.

use std::{ops::RangeInclusive, sync::Arc};

use super::{Action, ActionSpace};
use crate::{
    error::Result,
    kernels::template::{Template, wgsl},
    learn::error::refuse,
};

/// The host's half of a distribution: the sizes of what the GPU stores, and the conversion between an
/// [`Action`] and the GPU's 32-bit words. Sampling, log-probabilities and gradients are in its WGSL.
pub(super) trait Distribution: Send + Sync {
    /// How many numbers the actor gives for one observation.
    fn actor_outputs(&self) -> usize;

    /// How many log standard deviations are learnt beside the actor.
    fn log_std_len(&self) -> usize;

    fn action_words(&self) -> usize;

    /// The words of an action mask, which has a bit for each choice.
    fn mask_words(&self) -> usize;

    /// Defines `evaluate_action`, and either `sample_action` or `backpropagate`.
    fn template(&self) -> Template;

    fn check_mask(&self, allowed: &[bool]) -> Result<()>;

    /// The action that `words` starts with.
    fn decode(&self, words: &[u32]) -> Action;

    /// Returns `None` if the action is not in the action space.
    fn encode(&self, action: &Action) -> Option<Vec<u32>>;
}

/// The distribution that a policy uses for `space`.
pub(super) fn for_space(space: &ActionSpace) -> Arc<dyn Distribution> {
    match space {
        &ActionSpace::Discrete(choices) => Arc::new(Categorical { choices }),
        ActionSpace::Continuous(bounds) => Arc::new(DiagonalGaussian { bounds: bounds.clone() }),
    }
}

impl dyn Distribution {
    /// Packs a mask that has been checked. With no mask, every choice is allowed.
    pub fn pack_mask(&self, allowed: Option<&[bool]>) -> impl Iterator<Item = u32> {
        let pack =
            |bits: &[bool]| bits.iter().rev().fold(0, |word, &bit| word << 1 | u32::from(bit));
        (0..self.mask_words()).map(move |word| {
            allowed.and_then(|all| all.chunks(32).nth(word)).map_or(u32::MAX, pack)
        })
    }
}

/// One of several choices. The actor gives their logits.
struct Categorical {
    choices: usize,
}

impl Distribution for Categorical {
    fn actor_outputs(&self) -> usize {
        self.choices
    }

    fn log_std_len(&self) -> usize {
        0
    }

    fn action_words(&self) -> usize {
        1
    }

    fn mask_words(&self) -> usize {
        self.choices.div_ceil(32)
    }

    fn template(&self) -> Template {
        wgsl!("agents/categorical")
    }

    fn check_mask(&self, allowed: &[bool]) -> Result<()> {
        if allowed.len() != self.choices {
            return refuse(format!(
                "its mask has {} entries, but its policy has {} choices",
                allowed.len(),
                self.choices
            ));
        }
        if !allowed.contains(&true) {
            return refuse("its mask forbids every action".into());
        }
        Ok(())
    }

    fn decode(&self, words: &[u32]) -> Action {
        Action::Discrete(words[0] as usize)
    }

    fn encode(&self, action: &Action) -> Option<Vec<u32>> {
        match *action {
            Action::Discrete(choice) if choice < self.choices => Some(vec![choice as u32]),
            _ => None,
        }
    }
}

/// Independent normal numbers. The actor gives their means, on a scale where the bounds are -1 and 1.
struct DiagonalGaussian {
    bounds: Vec<RangeInclusive<f32>>,
}

impl Distribution for DiagonalGaussian {
    fn actor_outputs(&self) -> usize {
        self.bounds.len()
    }

    fn log_std_len(&self) -> usize {
        self.bounds.len()
    }

    fn action_words(&self) -> usize {
        self.bounds.len()
    }

    fn mask_words(&self) -> usize {
        0
    }

    fn template(&self) -> Template {
        wgsl!("agents/gaussian")
    }

    fn check_mask(&self, _: &[bool]) -> Result<()> {
        refuse("it has a mask, but its actions are continuous".into())
    }

    /// A sample may lie outside the bounds. The game gets it clamped, and the rollout keeps it as it is.
    fn decode(&self, words: &[u32]) -> Action {
        let number = |(range, &word): (&RangeInclusive<f32>, &u32)| {
            let fraction = Some(f32::from_bits(word) / 2.0 + 0.5).filter(|it| !it.is_nan());
            let (&low, &high) = (range.start(), range.end());
            (low + fraction.unwrap_or(0.5) * (high - low)).clamp(low, high)
        };
        Action::Continuous(self.bounds.iter().zip(words).map(number).collect())
    }

    fn encode(&self, action: &Action) -> Option<Vec<u32>> {
        let Action::Continuous(numbers) = action else { return None };
        if numbers.len() != self.bounds.len() {
            return None;
        }
        let word = |(range, number): (&RangeInclusive<f32>, &f32)| {
            let fraction = (number - range.start()) / (range.end() - range.start());
            range.contains(number).then(|| (fraction * 2.0 - 1.0).to_bits())
        };
        self.bounds.iter().zip(numbers).map(word).collect()
    }
}
