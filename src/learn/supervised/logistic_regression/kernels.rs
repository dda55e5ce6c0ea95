//! The dispatches of a logistic regression.

use super::{LogisticParameters, LogisticRegression, parameters::Tail};
use crate::{
    compute::{Algorithm, Dispatch, Manager, Operation, Recorder, Tensor},
    error::{Error, Result, within},
    kernels::template::wgsl,
    shader::Element,
};

const WORKGROUP: usize = 64;
/// About how many terms one invocation adds up, where there are invocations to spare.
const TERMS: usize = 32;
const MAX_CHUNKS: usize = 256;
/// The members of [`Score`].
const SCORE: usize = size_of::<Score>() / size_of::<f32>();

/// What one sample adds to the sums. The error and the loss are divided by the number of samples, so
/// that no sum can overflow.
#[derive(Clone, Copy, Element)]
#[repr(C)]
struct Score {
    error: f32,
    loss: f32,
    is_correct: f32,
}

/// The push constants of `logistic_regression.wgsl`.
#[derive(Clone, Copy, Element)]
#[repr(C)]
struct LogisticParams {
    samples: u32,
    features: u32,
    /// The invocations that share one sample in `logistic_score`, or the columns that a workgroup takes
    /// in `logistic_sum`. It is a power of two that divides the workgroup.
    width: u32,
    chunks: u32,
    /// 1 to update the parameters, or 0 only to measure them.
    updates: u32,
}

#[derive(Clone, Debug)]
pub(super) struct Kernels {
    pub features: usize,
    pub model: Tensor<u32>,
    pub rate: Tensor<f32>,
    predict: Algorithm,
    score: Algorithm,
    sum: Algorithm,
    update: Algorithm,
}

impl Kernels {
    pub fn new(gpu: &Manager, features: usize) -> Result<Self> {
        let template = (wgsl!("supervised/logistic_regression").declare::<LogisticParams>())
            .declare::<Score>()
            .define("WORKGROUP", WORKGROUP)
            .define("BIAS", Tail::Bias as u32)
            .define("LOSS", Tail::Loss as u32)
            .define("ACCURACY", Tail::Accuracy as u32)
            .define("STEPS", Tail::Steps as u32);
        Ok(Self {
            features,
            model: gpu.builder().label("model").zeros(features + LogisticParameters::TAIL)?,
            rate: gpu.builder().label("rate").tensor(&[0.1])?,
            predict: template.algorithm(gpu, "logistic_predict")?,
            score: template.algorithm(gpu, "logistic_score")?,
            sum: template.algorithm(gpu, "logistic_sum")?,
            update: template.algorithm(gpu, "logistic_update")?,
        })
    }

    /// Fails if the kernels could not bind this many samples.
    pub fn check_room(&self, gpu: &Manager, samples: usize) -> Result<()> {
        let requested = samples as u64 * self.features.max(SCORE) as u64 * 4;
        let allowed = gpu.device().limits.storage_buffer_bytes;
        within("maxStorageBufferRange", requested, allowed, || {
            format!("bytes for {samples} samples of a logistic regression")
        })
    }

    fn columns(&self) -> usize {
        self.features + SCORE
    }

    /// The columns that one workgroup of `logistic_sum` takes.
    fn columns_per_group(&self) -> usize {
        self.columns().next_power_of_two().min(WORKGROUP)
    }

    fn chunks(&self, samples: usize) -> usize {
        samples.div_ceil(WORKGROUP / self.columns_per_group() * TERMS).min(MAX_CHUNKS)
    }

    fn params(&self, samples: usize, width: usize, updates: bool) -> LogisticParams {
        let [samples, features, width, chunks] =
            [samples, self.features, width, self.chunks(samples)].map(|count| count as u32);
        LogisticParams { samples, features, width, chunks, updates: updates.into() }
    }

    /// A dispatch of `logistic_predict` or `logistic_score`, which take the samples row by row.
    fn over_samples(&self, kernel: &Algorithm, inputs: &Tensor<f32>, samples: usize) -> Dispatch {
        let width = self.features.div_ceil(TERMS).next_power_of_two().min(WORKGROUP);
        (kernel.bind("model", &self.model).bind("inputs", inputs))
            .push(self.params(samples, width, false))
            .over_folded(samples * width)
    }
}

fn check_steps(steps: u32) -> Result<()> {
    let most = LogisticRegression::MAX_STEPS;
    within("LogisticRegression::MAX_STEPS", steps, most, || "steps at a time".into())
}

pub(super) struct Train {
    pub kernels: Kernels,
    pub inputs: Tensor<f32>,
    pub labels: Tensor<f32>,
    pub steps: u32,
    /// Whether the result is measured and downloaded.
    pub is_reported: bool,
}

impl Operation for Train {
    fn record(&self, recorder: &mut Recorder) -> Result<()> {
        check_steps(self.steps)?;
        let Self { kernels, inputs, labels, .. } = self;
        recorder.depend_on(labels)?;
        let samples = labels.len();
        if samples == 0 {
            return Ok(());
        }
        let Kernels { model, rate, .. } = kernels;
        let (width, columns) = (kernels.columns_per_group(), kernels.columns());
        let scores = &recorder.scratch::<Score>(samples)?;
        let sums = &recorder.scratch::<f32>(kernels.chunks(samples) * columns)?;
        let params = |updates| kernels.params(samples, width, updates);
        let score = kernels.over_samples(&kernels.score, inputs, samples);
        let score = score.bind("labels", labels).bind("scores", scores);
        let sum = (kernels.sum.bind("inputs", inputs).bind("scores", scores).bind("sums", sums))
            .push(params(false))
            .groups([columns.div_ceil(width) as u32, kernels.chunks(samples) as u32, 1]);
        let update =
            kernels.update.bind("model", model).bind("sums", sums).bind("rate", rate).over(columns);
        // The last pass only measures, so that the loss is that of the parameters that are downloaded.
        for updates in (0..self.steps).map(|_| true).chain(self.is_reported.then_some(false)) {
            recorder.dispatch(score.clone())?.dispatch(sum.clone())?;
            recorder.dispatch(update.clone().push(params(updates)))?;
        }
        if self.is_reported {
            recorder.download(model)?;
        }
        Ok(())
    }
}

pub(super) struct Predict {
    pub kernels: Kernels,
    pub inputs: Tensor<f32>,
    pub probabilities: Tensor<f32>,
}

impl Operation for Predict {
    fn record(&self, recorder: &mut Recorder) -> Result<()> {
        let Self { kernels, inputs, probabilities } = self;
        let (samples, features) = (probabilities.len(), kernels.features);
        if inputs.len() != samples * features {
            let what = format!("inputs for {samples} probabilities, with {features} features each");
            return Err(Error::Length { what, expected: samples * features, found: inputs.len() });
        }
        let predict = kernels.over_samples(&kernels.predict, inputs, samples);
        recorder.dispatch(predict.bind("probabilities", probabilities))?;
        Ok(())
    }
}
