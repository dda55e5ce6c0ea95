//! A logistic regression as the host sees it.

use std::fmt;

use crate::{
    compute::Readout,
    error::{Error, Result},
};

/// The weights and bias of a [`LogisticRegression`](super::LogisticRegression) after some step.
#[derive(Clone)]
pub struct LogisticParameters(Readout<u32>);

/// The words that follow the weights in the model's tensor.
#[derive(Clone, Copy)]
pub(super) enum Tail {
    Bias,
    Loss,
    Accuracy,
    Steps,
}

impl LogisticParameters {
    pub(super) const TAIL: usize = Tail::Steps as usize + 1;

    pub(super) fn new(words: Readout<u32>) -> Self {
        Self(words)
    }

    /// The tensor of a model that has been neither trained nor measured.
    pub(super) fn words(weights: &[f32], bias: f32) -> Vec<u32> {
        weights
            .iter()
            .chain(&[bias, f32::NAN, f32::NAN])
            .map(|value| value.to_bits())
            .chain([0])
            .collect()
    }

    fn tail(&self, word: Tail) -> u32 {
        self.0[self.0.len() - Self::TAIL + word as usize]
    }

    fn measured(&self, word: Tail) -> Option<f32> {
        Some(f32::from_bits(self.tail(word))).filter(|value| !value.is_nan())
    }

    /// One weight for each feature.
    pub fn weights(&self) -> &[f32] {
        bytemuck::cast_slice(&self.0[..self.0.len() - Self::TAIL])
    }

    /// The bias.
    pub fn bias(&self) -> f32 {
        f32::from_bits(self.tail(Tail::Bias))
    }

    /// The mean cross-entropy of these parameters on the samples, or `None` before any training.
    pub fn loss(&self) -> Option<f32> {
        self.measured(Tail::Loss)
    }

    /// The share of the samples that these parameters get right, or `None` before any training.
    pub fn accuracy(&self) -> Option<f32> {
        self.measured(Tail::Accuracy)
    }

    /// How many steps led to these parameters.
    pub fn steps(&self) -> u32 {
        self.tail(Tail::Steps)
    }

    /// The probability that a sample is of class 1, worked out on the host.
    ///
    /// # Errors
    ///
    /// If it has the wrong number of features, or one that is not finite.
    pub fn predict(&self, sample: &[f32]) -> Result<f32> {
        let (expected, found) = (self.weights().len(), sample.len());
        if expected != found {
            return Err(Error::Length { what: "the features of a sample".into(), expected, found });
        }
        if let Some(at) = sample.iter().position(|value| !value.is_finite()) {
            return super::refuse(format!("feature {at} is {}, and must be finite", sample[at]));
        }
        let terms = self.weights().iter().zip(sample).map(|(&w, &x)| f64::from(w) * f64::from(x));
        let logit = terms.sum::<f64>() + f64::from(self.bias());
        Ok((1.0 / (1.0 + (-logit).exp())) as f32)
    }
}

impl fmt::Debug for LogisticParameters {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("LogisticParameters")
            .field("weights", &self.weights())
            .field("bias", &self.bias())
            .field("loss", &self.loss())
            .field("accuracy", &self.accuracy())
            .field("steps", &self.steps())
            .finish()
    }
}
