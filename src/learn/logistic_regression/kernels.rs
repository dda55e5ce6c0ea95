//! The dispatches of a logistic regression.

use super::{LogisticParameters, LogisticRegression};
use crate::{
    Algorithm, Dispatch, Element, Error, Manager, Operation, Recorder, Result, Source, Tensor,
    error::within,
};

const WORKGROUP: usize = 64;
/// About how many terms one invocation adds up, where there are invocations to spare.
const TERMS: usize = 32;
const MAX_CHUNKS: usize = 256;
/// The members of the kernels' `Score`.
const SCORE: usize = 3;

#[derive(Clone, Copy, Element)]
#[repr(C)]
struct Shape {
    samples: u32,
    features: u32,
    /// Invocations that share one sample in `score`, or that lie side by side in `sum`. It is a power
    /// of two that divides the workgroup.
    lanes: u32,
    chunks: u32,
    /// Zero measures the model and leaves it as it is.
    learns: u32,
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
        let kernel = |entry: &str| {
            gpu.shared_algorithm(&format!("bevy_kompute::logistic_regression::{entry}"), || {
                let code = include_str!("../../../shaders/logistic_regression.wgsl");
                Source::built_in(code)
                    .declare::<Shape>()
                    .label(format!("logistic regression: {entry}"))
                    .entry_point(entry)
            })
        };
        Ok(Self {
            features,
            model: gpu.builder().label("model").zeros(features + LogisticParameters::TAIL)?,
            rate: gpu.builder().label("rate").tensor(&[0.1])?,
            predict: kernel("predict")?,
            score: kernel("score")?,
            sum: kernel("sum")?,
            update: kernel("update")?,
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

    /// The columns that one workgroup of `sum` takes.
    fn column_lanes(&self) -> usize {
        self.columns().next_power_of_two().min(WORKGROUP)
    }

    fn chunks(&self, samples: usize) -> usize {
        samples.div_ceil(WORKGROUP / self.column_lanes() * TERMS).min(MAX_CHUNKS)
    }

    fn shape(&self, samples: usize, lanes: usize, learns: bool) -> Shape {
        let [samples, features, lanes, chunks] =
            [samples, self.features, lanes, self.chunks(samples)].map(|count| count as u32);
        Shape { samples, features, lanes, chunks, learns: learns.into() }
    }

    /// A dispatch of `predict` or `score`, which take the samples row by row.
    fn over_samples(&self, kernel: &Algorithm, inputs: &Tensor<f32>, samples: usize) -> Dispatch {
        let lanes = self.features.div_ceil(TERMS).next_power_of_two().min(WORKGROUP);
        (kernel.bind("model", &self.model).bind("inputs", inputs))
            .push(self.shape(samples, lanes, false))
            .over_folded(samples * lanes)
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
        let (lanes, columns) = (kernels.column_lanes(), kernels.columns());
        let scores = &recorder.scratch::<[f32; SCORE]>(samples)?;
        let sums = &recorder.scratch::<f32>(kernels.chunks(samples) * columns)?;
        let shape = |learns| kernels.shape(samples, lanes, learns);
        let score = kernels.over_samples(&kernels.score, inputs, samples);
        let score = score.bind("labels", labels).bind("scores", scores);
        let sum = (kernels.sum.bind("inputs", inputs).bind("scores", scores).bind("sums", sums))
            .push(shape(false))
            .groups([columns.div_ceil(lanes) as u32, kernels.chunks(samples) as u32, 1]);
        let update =
            kernels.update.bind("model", model).bind("sums", sums).bind("rate", rate).over(columns);
        // The last pass only measures, so that the loss is that of the parameters that come home.
        for learns in (0..self.steps).map(|_| true).chain(self.is_reported.then_some(false)) {
            recorder.dispatch(score.clone())?.dispatch(sum.clone())?;
            recorder.dispatch(update.clone().push(shape(learns)))?;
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
