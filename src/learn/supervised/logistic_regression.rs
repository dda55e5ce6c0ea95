//! Logistic regression.

mod kernels;
mod parameters;

use bevy::prelude::*;
use kernels::{Kernels, Predict, Train};
pub use parameters::LogisticParameters;

use crate::{
    compute::{Manager, Operation, Tensor},
    ecs::{Job, JobSnapshot},
    error::{Error, Result},
    learn::system_sets::LearnSystems,
};

/// A linear classifier with two classes, trained on the GPU by full-batch gradient descent on the
/// mean cross-entropy.
///
/// As a component it trains through a [`Job`] on its entity, and is marked as changed when new
/// parameters arrive. To set the pace, spawn it with its [`job`](Self::job). With no `App`, call
/// [`train`](Self::train).
///
/// ```
/// # use bevy_kompute::{learn::LogisticRegression, prelude::*};
/// let gpu = Manager::new()?;
/// let mut model = LogisticRegression::new(&gpu, 2)?;
/// model.add_samples(&[0.0, 1.0, 1.0, 0.0], &[0.0, 1.0])?;
/// model.train(100)?;
/// assert!(model.parameters().predict(&[2.0, 0.0])? > 0.9);
/// # Ok::<(), bevy_kompute::Error>(())
/// ```
#[derive(Component, Debug)]
pub struct LogisticRegression {
    gpu: Manager,
    kernels: Kernels,
    inputs: Tensor<f32>,
    labels: Tensor<f32>,
}

impl LogisticRegression {
    /// The most features that a model can have.
    pub const MAX_FEATURES: usize = 1 << 20;
    /// The most steps in one operation. [`train`](Self::train) has no limit.
    pub const MAX_STEPS: u32 = 10_000;

    /// A model with no samples, weights of 0.001 and a bias of 0. It learns at a rate of 0.1.
    ///
    /// # Errors
    ///
    /// If `features` is 0 or above [`Self::MAX_FEATURES`].
    pub fn new(gpu: &Manager, features: usize) -> Result<Self> {
        if !(1..=Self::MAX_FEATURES).contains(&features) {
            return refuse(format!(
                "it takes 1 to {} features, not {features}",
                Self::MAX_FEATURES
            ));
        }
        let mut model = Self {
            gpu: gpu.clone(),
            kernels: Kernels::new(gpu, features)?,
            inputs: gpu.builder().label("inputs").zeros(0)?,
            labels: gpu.builder().label("labels").zeros(0)?,
        };
        model.set_parameters(&vec![0.001; features], 0.0)?;
        Ok(model)
    }

    /// The number of features in a sample.
    pub fn features(&self) -> usize {
        self.kernels.features
    }

    /// The number of samples.
    pub fn samples(&self) -> usize {
        self.labels.len()
    }

    /// Adds samples: `inputs` has a row of features for each label, and a label is 0, 1, or a
    /// probability between them. Only the new samples move to the GPU.
    ///
    /// # Errors
    ///
    /// If the lengths differ, a value is not finite, a label is out of range, or the device has no
    /// room. None is added then.
    pub fn add_samples(&mut self, inputs: &[f32], labels: &[f32]) -> Result<()> {
        let (features, old) = (self.features(), self.samples());
        let expected = labels.len().saturating_mul(features);
        if inputs.len() != expected {
            let what = format!("inputs for {} labels, with {features} features each", labels.len());
            return Err(Error::Length { what, expected, found: inputs.len() });
        }
        if let Some(at) = inputs.iter().position(|value| !value.is_finite()) {
            let (sample, feature, value) = (at / features, at % features, inputs[at]);
            return refuse(format!(
                "feature {feature} of sample {sample} is {value}, and must be finite"
            ));
        }
        if let Some(at) = labels.iter().position(|label| !(0.0..=1.0).contains(label)) {
            return refuse(format!(
                "the label of sample {at} is {}, and must be from 0 to 1",
                labels[at]
            ));
        }
        self.kernels.check_room(&self.gpu, old + labels.len())?;
        let append = || {
            self.resize(old + labels.len())?;
            self.inputs.view(old * features..)?.write(inputs)?;
            self.labels.view(old..)?.write(labels)
        };
        append().or_else(|error| self.resize(old).and(Err(error)))
    }

    /// Forgets the samples, and keeps the parameters.
    ///
    /// # Errors
    ///
    /// If the host is out of memory.
    pub fn clear_samples(&mut self) -> Result<()> {
        self.resize(0)
    }

    fn resize(&self, samples: usize) -> Result<()> {
        self.inputs.resize(samples * self.features())?;
        self.labels.resize(samples)
    }

    /// Starts again from these parameters, at step 0.
    ///
    /// # Errors
    ///
    /// If there is not one weight for each feature, or a value is not finite.
    pub fn set_parameters(&mut self, weights: &[f32], bias: f32) -> Result<()> {
        if weights.len() != self.features() {
            let what = "the weights of a logistic regression".into();
            return Err(Error::Length { what, expected: self.features(), found: weights.len() });
        }
        if let Some(value) = weights.iter().chain([&bias]).find(|value| !value.is_finite()) {
            return refuse(format!("a parameter is {value}, and must be finite"));
        }
        self.kernels.model.write(&LogisticParameters::words(weights, bias))
    }

    /// Sets the size of a step.
    ///
    /// # Errors
    ///
    /// If it is not finite and above zero.
    pub fn set_learning_rate(&mut self, rate: f32) -> Result<()> {
        if !(rate.is_normal() && rate > 0.0) {
            return refuse(format!("the learning rate is {rate}, and must be finite and above 0"));
        }
        self.kernels.rate.write(&[rate])
    }

    /// A job that trains it for ever. It waits while there are no samples.
    ///
    /// # Errors
    ///
    /// If the device has no room.
    pub fn job(&self) -> Result<Job> {
        let step = Train { is_reported: false, ..self.training(1) };
        Ok(Job::new(&self.gpu, step)?
            .before_snapshot(self.training(0))
            .label("logistic regression"))
    }

    /// The parameters that have arrived, with their loss. It never waits for the GPU.
    pub fn parameters(&self) -> LogisticParameters {
        LogisticParameters::new(
            self.kernels.model.read().expect("the model is a whole device tensor"),
        )
    }

    /// Takes `steps` steps, and blocks until the new parameters have arrived. With no samples it
    /// does nothing.
    ///
    /// # Errors
    ///
    /// If the device is lost.
    pub fn train(&mut self, steps: u32) -> Result<()> {
        /// Steps in each replay. Short batches keep clear of the driver's watchdog.
        const ROUND: u32 = 64;
        let mut round = self.gpu.sequence();
        round.record(self.steps(ROUND))?;
        (0..steps / ROUND).try_for_each(|_| round.eval())?;
        round.clear().record(self.steps(steps % ROUND))?.eval()
    }

    /// An operation that takes `steps` steps, measures the result, and downloads it. With 0 steps it
    /// only measures. A recorded one follows later changes to the samples and the rate.
    pub fn steps(&self, steps: u32) -> impl Operation + use<> {
        self.training(steps)
    }

    fn training(&self, steps: u32) -> Train {
        let (kernels, inputs, labels) =
            (self.kernels.clone(), self.inputs.clone(), self.labels.clone());
        Train { kernels, inputs, labels, steps, is_reported: true }
    }

    /// An operation that writes the probability of class 1 for each row of `inputs`, from the
    /// parameters that are on the GPU at that point. For a few rows, [`LogisticParameters::predict`] is simpler.
    pub fn prediction(
        &self,
        inputs: &Tensor<f32>,
        probabilities: &Tensor<f32>,
    ) -> impl Operation + use<> {
        let (inputs, probabilities) = (inputs.clone(), probabilities.clone());
        Predict { kernels: self.kernels.clone(), inputs, probabilities }
    }
}

fn refuse<T>(problem: String) -> Result<T> {
    Err(Error::Data { problem: format!("logistic regression: {problem}") })
}

/// Trains each [`LogisticRegression`] that is a component.
pub(in crate::learn) struct LogisticRegressionPlugin;

impl Plugin for LogisticRegressionPlugin {
    fn build(&self, app: &mut App) {
        app.add_systems(PostUpdate, start_jobs.in_set(LearnSystems::Train))
            .add_observer(mark_changed);
    }
}

fn mark_changed(snapshot: On<JobSnapshot>, mut models: Query<&mut LogisticRegression>) {
    if let Ok(mut model) = models.get_mut(snapshot.entity) {
        model.set_changed();
    }
}

fn start_jobs(
    mut commands: Commands,
    models: Query<(Entity, &LogisticRegression), (Added<LogisticRegression>, Without<Job>)>,
) {
    for (entity, model) in &models {
        match model.job() {
            Ok(job) => _ = commands.entity(entity).try_insert_if_new(job),
            Err(error) => error!("the logistic regression of {entity} cannot train: {error}"),
        }
    }
}
