//! Samples on the host, and the checks on them.

use std::{borrow::Cow, fmt};

use super::Format;
use crate::{error::Result, learn::error::refuse};

/// Rows of inputs. A slice, array or `Vec` of `f32` turns into it.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub enum Inputs<'a> {
    /// Finite numbers.
    Values(&'a [f32]),
    /// Bytes, such as pixels, which the network sees divided by 255. They take a quarter of the room.
    Bytes(&'a [u8]),
}

/// What the network should give for each row. A slice, array or `Vec` of `f32` turns into it.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub enum Targets<'a> {
    /// A finite number for each output.
    Values(&'a [f32]),
    /// The number of a class. That output's target is 1, and the others' is 0.
    Labels(&'a [u32]),
}

impl<'a, T: AsRef<[f32]> + ?Sized> From<&'a T> for Inputs<'a> {
    fn from(values: &'a T) -> Self {
        Self::Values(values.as_ref())
    }
}

impl<'a, T: AsRef<[f32]> + ?Sized> From<&'a T> for Targets<'a> {
    fn from(values: &'a T) -> Self {
        Self::Values(values.as_ref())
    }
}

impl<'a> Inputs<'a> {
    pub(super) fn len(self) -> usize {
        match self {
            Self::Values(values) => values.len(),
            Self::Bytes(bytes) => bytes.len(),
        }
    }

    /// The inputs as the GPU stores them. Each row of bytes is padded to whole words.
    pub(super) fn words(self, width: usize) -> Cow<'a, [u32]> {
        let word = |bytes: &[u8]| bytes.iter().rfold(0, |word, &byte| word << 8 | u32::from(byte));
        match self {
            Self::Values(values) => bytemuck::cast_slice(values).into(),
            Self::Bytes(bytes) => {
                bytes.chunks(width).flat_map(|row| row.chunks(4)).map(word).collect()
            }
        }
    }
}

impl<'a> Targets<'a> {
    /// The targets as the GPU stores them.
    pub(super) fn numbers(self) -> Cow<'a, [f32]> {
        match self {
            Self::Values(values) => values.into(),
            Self::Labels(labels) => labels.iter().map(|&label| label as f32).collect(),
        }
    }

    /// The first value that is not from 0 to 1.
    pub(super) fn non_probability(self) -> Option<f32> {
        let Self::Values(values) = self else { return None };
        values.iter().copied().find(|value| !(0.0..=1.0).contains(value))
    }
}

pub(super) fn format(inputs: Inputs, targets: Targets) -> Format {
    let has_bytes = matches!(inputs, Inputs::Bytes(_));
    Format { has_bytes, has_labels: matches!(targets, Targets::Labels(_)) }
}

impl fmt::Display for Format {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let inputs = if self.has_bytes { "bytes" } else { "values" };
        let targets = if self.has_labels { "labels" } else { "values" };
        write!(f, "{inputs} as inputs and {targets} as targets")
    }
}

/// Checks the samples, and returns their number.
pub(super) fn check(
    [width, outputs]: [usize; 2],
    inputs: Inputs,
    targets: Targets,
) -> Result<usize> {
    let (len, rows) = (inputs.len(), inputs.len() / width);
    if !len.is_multiple_of(width) {
        return refuse(format!("a sample has {width} inputs, and {len} are not whole samples"));
    }
    let (found, each, kind) = match targets {
        Targets::Values(values) => (values.len(), outputs, "target values"),
        Targets::Labels(labels) => (labels.len(), 1, "labels"),
    };
    if Some(found) != rows.checked_mul(each) {
        return refuse(format!(
            "inputs of the shape [{rows}, {width}] need [{rows}, {each}] {kind}, and there are \
             {found}"
        ));
    }
    if let Inputs::Values(values) = inputs {
        check_finite("input", values, width)?;
    }
    match targets {
        Targets::Values(values) => check_finite("target", values, outputs)?,
        Targets::Labels(labels) => {
            if let Some(sample) = labels.iter().position(|&label| label as usize >= outputs) {
                return refuse(format!(
                    "the label of sample {sample} is {}, and {outputs} classes go from 0 to {}",
                    labels[sample],
                    outputs - 1
                ));
            }
        }
    }
    Ok(rows)
}

fn check_finite(kind: &str, values: &[f32], width: usize) -> Result<()> {
    values.iter().position(|value| !value.is_finite()).map_or(Ok(()), |at| {
        let (sample, column, value) = (at / width, at % width, values[at]);
        refuse(format!("{kind} {column} of sample {sample} is {value}, and must be finite"))
    })
}
