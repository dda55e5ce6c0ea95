//! The queues that sequences run on.

use std::fmt;

use bevy::reflect::{Reflect, std_traits::ReflectDefault};

/// A queue to run a [`Sequence`](crate::Sequence) or a [`Job`](crate::Job) on.
///
/// A device that lacks it runs the work on the nearest that it has. Numbers wrap round, transfers
/// fall back to a compute queue, and that falls back to the main one.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Reflect)]
#[type_path = "bevy_kompute::backend::queues"]
#[reflect(Clone, Debug, Default, PartialEq, Hash)]
#[non_exhaustive]
pub enum Queue {
    /// The engine's queue, or the first of a device of our own. Frames' work runs on it.
    #[default]
    Main,
    /// A queue that dispatches beside the main one. They count from 0.
    Compute(u32),
    /// A queue that only copies. They count from 0.
    Transfer(u32),
}

impl fmt::Display for Queue {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Main => f.write_str("main"),
            Self::Compute(number) => write!(f, "compute {number}"),
            Self::Transfer(number) => write!(f, "transfer {number}"),
        }
    }
}
