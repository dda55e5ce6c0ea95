//! Actions and action spaces, as the game sees them.

use std::{fmt, ops::RangeInclusive};

use bevy::reflect::Reflect;

use crate::{error::Result, learn::error::refuse};

/// The actions that a policy chooses among.
#[derive(Clone, Debug, PartialEq, Reflect)]
#[type_path = "bevy_kompute::learn::agents::actions"]
#[reflect(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum ActionSpace {
    /// One of this many choices. The policy samples it from a categorical distribution.
    #[doc(alias = "categorical")]
    Discrete(usize),
    /// A number within each of these bounds. The policy samples it from a Gaussian, and clamps it.
    #[doc(alias("Box", "Gaussian"))]
    Continuous(Vec<RangeInclusive<f32>>),
}

/// What an agent does, of the kind that its [`ActionSpace`] is.
#[derive(Clone, Debug, PartialEq, Reflect)]
#[type_path = "bevy_kompute::learn::agents::actions"]
#[reflect(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Action {
    /// The index of a choice, from 0.
    Discrete(usize),
    /// A number within each of the bounds.
    Continuous(Vec<f32>),
}

impl ActionSpace {
    /// The most choices in a discrete action.
    pub const MAX_CHOICES: usize = 8192;
    /// The most numbers in a continuous action.
    pub const MAX_NUMBERS: usize = 1024;

    pub(super) fn check(&self) -> Result<()> {
        let (what, count, most) = match self {
            Self::Discrete(choices) => ("choices", *choices, Self::MAX_CHOICES),
            Self::Continuous(bounds) => ("bounds", bounds.len(), Self::MAX_NUMBERS),
        };
        if !(1..=most).contains(&count) {
            return refuse(format!("an action takes 1 to {most} {what}, and was given {count}"));
        }
        let is_valid = |range: &RangeInclusive<f32>| {
            (f32::MIN_POSITIVE..=f32::MAX).contains(&(range.end() - range.start()))
        };
        match self.bounds().iter().position(|range| !is_valid(range)) {
            Some(axis) => refuse(format!(
                "the bounds of number {axis} of an action are {:?}, and must be finite, with the lower first",
                self.bounds()[axis]
            )),
            None => Ok(()),
        }
    }

    /// It is empty for discrete actions.
    pub(super) fn bounds(&self) -> &[RangeInclusive<f32>] {
        match self {
            Self::Discrete(_) => &[],
            Self::Continuous(bounds) => bounds,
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
