//! The optimizers: SGD, Adam and AdamW.

mod progress;
mod settings;
mod state;
mod step;

pub(in crate::learn) use progress::GpuProgress;
pub use progress::Progress;
use settings::Settings;
pub use settings::{OptimizerSettings, RateSchedule};
pub(in crate::learn) use state::OptimizerState;
use step::OptimizerStep;

use crate::{
    compute::{Manager, Operation, Recorder, Tensor},
    error::Result,
    learn::error::refuse,
};

/// SGD, Adam or AdamW over a tensor of parameters. It is a handle, and all its state is on the GPU.
///
/// A [`Trainer`](super::Trainer) has one inside. Make your own to use a loss of your own:
///
/// ```
/// # use bevy_kompute::{learn::*, prelude::*};
/// # let gpu = Manager::new()?;
/// # let shape = Architecture::new(&[1, 8, 1], Activation::Tanh)?;
/// # let (inputs, outputs) = (gpu.tensor(&[0.5, -1.0])?, gpu.zeros(2)?);
/// let network = Network::new(&gpu, &Weights::seeded(&shape, 7))?;
/// let optimizer = Optimizer::new(&gpu, network.parameters(), OptimizerSettings::adam(0.01))?;
/// let mut step = gpu.sequence();
/// step.record(network.forward(&inputs, &outputs))?
///     // Your kernel goes here. The gradient of half the squared outputs is the outputs.
///     .record(network.backward(&inputs, &outputs, optimizer.gradients()))?
///     .record(optimizer.step())?
///     .download(&outputs)?;
/// (0..200).try_for_each(|_| step.eval())?;
/// assert!(outputs.read()?.iter().all(|output| output.abs() < 0.01));
/// # Ok::<(), bevy_kompute::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Optimizer {
    parameters: Tensor<f32>,
    gradients: Tensor<f32>,
    /// SGD's momentum, or Adam's first and second moments.
    moments: Vec<Tensor<f32>>,
    settings: Tensor<Settings>,
    progress: Tensor<GpuProgress>,
}

impl Optimizer {
    /// An optimizer of `parameters`, such as a network's.
    ///
    /// # Errors
    ///
    /// If a setting is out of range, the length is not a multiple of 4 above 0, or the device has no
    /// room.
    pub fn new(
        gpu: &Manager,
        parameters: &Tensor<f32>,
        settings: OptimizerSettings,
    ) -> Result<Self> {
        settings.numbers.check()?;
        let len = parameters.len();
        if len == 0 || !len.is_multiple_of(4) {
            return refuse(format!(
                "an optimizer was given {len} parameters, and needs a multiple of 4 above 0: pad \
                 them with zeros"
            ));
        }
        let moments =
            (0..=u8::from(settings.is_adam)).map(|_| gpu.builder().label("moments").zeros(len));
        Ok(Self {
            parameters: parameters.clone(),
            gradients: gpu.builder().label("gradients").scratch().zeros(len)?,
            moments: moments.collect::<Result<_>>()?,
            settings: gpu.builder().label("optimizer settings").tensor(&[settings.numbers])?,
            progress: gpu.builder().label("progress").zeros(1)?,
        })
    }

    /// What a step reads: a gradient for each parameter. A job's snapshots leave it out.
    pub fn gradients(&self) -> &Tensor<f32> {
        &self.gradients
    }

    /// An operation that takes one step. If the gradient's norm is not finite, it only counts the
    /// step as [skipped](Progress::skipped).
    pub fn step(&self) -> impl Operation + use<> {
        OptimizerStep(self.clone())
    }

    /// An operation that downloads the parameters, the progress and all the other state.
    pub fn download(&self) -> impl Operation + use<> {
        DownloadState(self.clone())
    }

    /// The progress that was last downloaded. It never waits for the GPU.
    pub fn progress(&self) -> Progress {
        self.progress.read().expect("the progress is a whole device tensor")[0].to_public()
    }

    /// Sets the rate that the schedule starts from. Steps that are already recorded follow it.
    ///
    /// # Errors
    ///
    /// If it is negative or not finite.
    pub fn set_learning_rate(&self, learning_rate: f32) -> Result<()> {
        let settings = Settings { learning_rate, ..self.settings.read()?[0] };
        settings.check()?;
        self.settings.write(&[settings])
    }

    pub(in crate::learn) fn progress_tensor(&self) -> &Tensor<GpuProgress> {
        &self.progress
    }

    fn is_adam(&self) -> bool {
        self.moments.len() == 2
    }
}

struct DownloadState(Optimizer);

impl Operation for DownloadState {
    fn record(&self, recorder: &mut Recorder) -> Result<()> {
        recorder.download(&self.0.parameters)?.download(&self.0.progress)?;
        self.0.moments.iter().try_for_each(|moments| recorder.download(moments).map(drop))
    }
}
