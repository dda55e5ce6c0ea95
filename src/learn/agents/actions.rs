//! What an agent can do, and how the GPU's words stand for it.

use std::{fmt, ops::RangeInclusive};

use bevy::reflect::Reflect;

use crate::{Result, learn::refuse};

/// The actions that a policy chooses among.
#[derive(Clone, Debug, PartialEq, Reflect)]
#[type_path = "bevy_kompute::learn::agents::actions"]
#[reflect(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum ActionSpace {
    /// One of this many choices.
    Discrete(usize),
    /// A number within each of these bounds.
    Continuous(Vec<RangeInclusive<f32>>),
}

/// What an agent does, of the kind that its [`ActionSpace`] is.
#[derive(Clone, Debug, PartialEq, Reflect)]
#[type_path = "bevy_kompute::learn::agents::actions"]
#[reflect(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Action {
    /// A choice. They count from 0.
    Discrete(usize),
    /// A number within each of the bounds.
    Continuous(Vec<f32>),
}

impl ActionSpace {
    /// The most choices.
    pub const MAX_CHOICES: usize = 8192;
    /// The most numbers in a continuous action.
    pub const MAX_NUMBERS: usize = 1024;

    pub(super) fn check(&self) -> Result<()> {
        let (what, most) = match self {
            Self::Discrete(_) => ("choices", Self::MAX_CHOICES),
            Self::Continuous(_) => ("bounds", Self::MAX_NUMBERS),
        };
        if !(1..=most).contains(&self.outputs()) {
            return refuse(format!(
                "an action takes 1 to {most} {what}, and was given {}",
                self.outputs()
            ));
        }
        let is_sound = |range: &RangeInclusive<f32>| {
            (f32::MIN_POSITIVE..=f32::MAX).contains(&(range.end() - range.start()))
        };
        match self.bounds().iter().position(|range| !is_sound(range)) {
            Some(axis) => refuse(format!(
                "the bounds of number {axis} of an action are {:?}, and must be finite, with the lower first",
                self.bounds()[axis]
            )),
            None => Ok(()),
        }
    }

    /// None if it is discrete.
    pub(super) fn bounds(&self) -> &[RangeInclusive<f32>] {
        match self {
            Self::Discrete(_) => &[],
            Self::Continuous(bounds) => bounds,
        }
    }

    /// The actor's outputs.
    pub(super) fn outputs(&self) -> usize {
        match self {
            Self::Discrete(choices) => *choices,
            Self::Continuous(bounds) => bounds.len(),
        }
    }

    pub(super) fn action_words(&self) -> usize {
        self.bounds().len().max(1)
    }

    pub(super) fn mask_words(&self) -> usize {
        (self.outputs() - self.bounds().len()).div_ceil(32)
    }

    pub(super) fn check_mask(&self, allowed: &[bool]) -> Result<()> {
        match *self {
            Self::Continuous(_) => refuse("it has a mask, but its actions are continuous".into()),
            Self::Discrete(choices) if allowed.len() != choices => refuse(format!(
                "its mask has {} entries, but its policy has {choices} choices",
                allowed.len()
            )),
            _ if !allowed.contains(&true) => refuse("its mask forbids every action".into()),
            _ => Ok(()),
        }
    }

    /// A bit for each choice, from a mask that has been checked.
    pub(super) fn mask(&self, allowed: Option<&[bool]>) -> impl Iterator<Item = u32> {
        let pack =
            |bits: &[bool]| bits.iter().rev().fold(0, |word, &bit| word << 1 | u32::from(bit));
        (0..self.mask_words()).map(move |word| {
            allowed.and_then(|all| all.chunks(32).nth(word)).map_or(u32::MAX, pack)
        })
    }

    /// The GPU's numbers go from -1 to 1, and a sample may lie outside.
    pub(super) fn decode(&self, words: &[u32]) -> Action {
        let Self::Continuous(bounds) = self else { return Action::Discrete(words[0] as usize) };
        let number = |(range, &word): (&RangeInclusive<f32>, &u32)| {
            let along = Some(f32::from_bits(word) / 2.0 + 0.5).filter(|along| !along.is_nan());
            let (&low, &high) = (range.start(), range.end());
            (low + along.unwrap_or(0.5) * (high - low)).clamp(low, high)
        };
        Action::Continuous(bounds.iter().zip(words).map(number).collect())
    }

    pub(super) fn encode(&self, action: &Action) -> Result<Vec<u32>> {
        match (self, action) {
            (Self::Discrete(choices), Action::Discrete(choice)) if choice < choices => {
                Ok(vec![*choice as u32])
            }
            (Self::Continuous(bounds), Action::Continuous(numbers))
                if bounds.len() == numbers.len()
                    && bounds.iter().zip(numbers).all(|(range, x)| range.contains(x)) =>
            {
                let word = |(range, number): (&RangeInclusive<f32>, &f32)| {
                    ((number - range.start()) / (range.end() - range.start()) * 2.0 - 1.0).to_bits()
                };
                Ok(bounds.iter().zip(numbers).map(word).collect())
            }
            _ => refuse(format!("it has demonstrated {action:?}, but its policy has {self}")),
        }
    }
}

/// As in `3 choices`, or `numbers within [-1.0..=1.0]`.
impl fmt::Display for ActionSpace {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Discrete(choices) => write!(f, "{choices} choices"),
            Self::Continuous(bounds) => write!(f, "numbers within {bounds:?}"),
        }
    }
}
