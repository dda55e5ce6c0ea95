//! Input encodings, which turn a network's inputs into the features that its first layer takes.

use std::{fmt, str::FromStr};

use bevy::reflect::{Reflect, std_traits::ReflectDefault};

use crate::{
    error::{Error, Result},
    kernels::template::{Template, wgsl},
    learn::error::refuse,
};

/// Spreads a few inputs over many features, so that a small network can learn fine detail.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Reflect)]
#[type_path = "bevy_kompute::learn::encoding"]
#[reflect(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub enum Encoding {
    /// The inputs as they are.
    #[default]
    None,
    /// Each of up to 256 inputs `x` becomes `x, sin(πx), cos(πx), sin(2πx), cos(2πx), sin(4πx)`
    /// and so on.
    #[doc(alias = "positional encoding", alias = "Fourier features")]
    Frequencies {
        /// The number of frequencies, from 1 to 20.
        octaves: u32,
    },
    /// Grids of trainable features over 1 to 4 inputs, which are clamped to the range from 0 to 1.
    /// Each level gives two features.
    #[doc(alias = "Instant NGP", alias = "multiresolution hash encoding")]
    HashGrid {
        /// The number of grids, from 1 to 32.
        levels: u32,
        /// The cells along each axis of the first grid.
        coarsest: u32,
        /// The cells along each axis of the last grid, at most 2²⁰. The levels between grow
        /// geometrically.
        finest: u32,
        /// The most entries in one level: a power of two from 16 to 2²⁴. Where a level has more
        /// corners, they share entries by a hash.
        table_len: u32,
    },
}

/// One grid of a hash encoding.
struct Level {
    cells: u32,
    entries: usize,
    is_hashed: bool,
}

impl Encoding {
    pub(super) fn check(self, inputs: usize) -> Result<()> {
        let within = |what: &str, value: usize, least: usize, most: usize| {
            if (least..=most).contains(&value) {
                return Ok(());
            }
            refuse(format!("the encoding `{self}` has {value} {what}, and takes {least} to {most}"))
        };
        match self {
            Self::None => Ok(()),
            Self::Frequencies { octaves } => {
                within("inputs", inputs, 1, 256)?;
                within("octaves", octaves as usize, 1, 20)
            }
            Self::HashGrid { levels, coarsest, finest, table_len } => {
                within("inputs", inputs, 1, 4)?;
                within("levels", levels as usize, 1, 32)?;
                within("cells at its coarsest", coarsest as usize, 1, 1 << 20)?;
                within("cells at its finest", finest as usize, coarsest as usize, 1 << 20)?;
                within("entries in a table", table_len as usize, 16, 1 << 24)?;
                if !table_len.is_power_of_two() {
                    return refuse(format!(
                        "a hash grid's `table_len` is {table_len}, and must be a power of two"
                    ));
                }
                Ok(())
            }
        }
    }

    /// How many numbers the first layer is given.
    pub(super) fn features(self, inputs: usize) -> usize {
        match self {
            Self::None => inputs,
            Self::Frequencies { octaves } => inputs * (1 + 2 * octaves as usize),
            Self::HashGrid { levels, .. } => 2 * levels as usize,
        }
    }

    /// How many parameters it has, which is a multiple of 4.
    pub(super) fn parameter_len(self, inputs: usize) -> usize {
        self.levels(inputs).iter().map(|level| 2 * level.entries).sum()
    }

    fn levels(self, inputs: usize) -> Vec<Level> {
        let Self::HashGrid { levels, coarsest, finest, table_len } = self else {
            return Vec::new();
        };
        let level = |index: u32| {
            let along = f64::from(index) / f64::from((levels - 1).max(1));
            let growth = (f64::from(finest) / f64::from(coarsest)).powf(along);
            let cells = (f64::from(coarsest) * growth).round() as u32;
            let corners = u64::from(cells + 1).saturating_pow(inputs as u32);
            let entries = corners.min(table_len.into()).next_multiple_of(2) as usize;
            Level { cells, entries, is_hashed: corners > table_len.into() }
        };
        (0..levels).map(level).collect()
    }

    /// The WGSL that defines `encoded_quad`, which gives four features. The
    /// encoding's parameters start at `first`.
    pub(super) fn wgsl(self, inputs: usize, first: usize) -> Template {
        let file = match self {
            Self::None => wgsl!("mlp/unencoded"),
            Self::Frequencies { octaves } => wgsl!("mlp/frequencies").define("OCTAVES", octaves),
            Self::HashGrid { levels, .. } => {
                let mut entry = first / 2;
                let rows = self.levels(inputs).into_iter().map(|level| {
                    let mask = if level.is_hashed { level.entries - 1 } else { 0 };
                    entry += level.entries;
                    format!("Level({}u, {}u, {mask}u)", level.cells, entry - level.entries)
                });
                (wgsl!("mlp/hash_grid").define("LEVELS", levels))
                    .define("LEVEL_TABLE", rows.collect::<Vec<_>>().join(", "))
            }
        };
        file.define("INPUTS", inputs)
    }
}

impl fmt::Display for Encoding {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::None => f.write_str("none"),
            Self::Frequencies { octaves } => write!(f, "frequencies {octaves}"),
            Self::HashGrid { levels, coarsest, finest, table_len } => {
                write!(f, "hash_grid {levels} {coarsest} {finest} {table_len}")
            }
        }
    }
}

impl FromStr for Encoding {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let mut words = text.split_whitespace();
        let name = words.next();
        match (name, words.map(str::parse).collect::<Result<Vec<u32>, _>>().as_deref()) {
            (Some("none"), Ok([])) => Ok(Self::None),
            (Some("frequencies"), Ok(&[octaves])) => Ok(Self::Frequencies { octaves }),
            (Some("hash_grid"), Ok(&[levels, coarsest, finest, table_len])) => {
                Ok(Self::HashGrid { levels, coarsest, finest, table_len })
            }
            _ => refuse(format!(
                "the encoding `{text}` is not none, frequencies with one number, or hash_grid with \
                 four"
            )),
        }
    }
}
