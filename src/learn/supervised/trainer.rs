//! Supervised training, as one step that is recorded once.

use bevy::reflect::Reflect;

use super::{Checkpoint, Dataset, Optimizer, OptimizerSettings, Progress};
use crate::{
    compute::{Operation, Recorder, Tensor},
    error::Result,
    kernels::matmul::Matrix,
    learn::{
        error::refuse,
        mlp::{Loss, Network, Objective},
    },
};

/// The settings of a [`Trainer`].
#[derive(Clone, Copy, Debug, PartialEq, Reflect)]
#[type_path = "bevy_kompute::learn::trainer"]
#[reflect(Clone, Debug, PartialEq)]
#[must_use]
pub struct TrainerSettings {
    loss: Loss,
    optimizer: OptimizerSettings,
    batch: usize,
    seed: u64,
}

impl TrainerSettings {
    /// Batches of 64, in an order from the seed 0.
    pub fn new(loss: Loss, optimizer: OptimizerSettings) -> Self {
        Self { loss, optimizer, batch: 64, seed: 0 }
    }

    /// Sets the rows in a batch. Samples repeat in one that is larger than the data set.
    pub fn batch(self, batch: usize) -> Self {
        Self { batch, ..self }
    }

    /// Sets the seed of the samples' order.
    pub fn seed(self, seed: u64) -> Self {
        Self { seed, ..self }
    }
}

/// Trains a network on a data set. It is a handle.
///
/// A step draws a batch, finds the loss and its gradient, and moves the weights, all on the GPU. The
/// same seeds on the same device give the same weights. In a game, put it in a [`Model`](super::Model).
///
/// ```
/// # use bevy_kompute::{learn::*, prelude::*};
/// let gpu = Manager::new()?;
/// let shape = Architecture::new(&[2, 16, 1], Activation::Tanh)?;
/// let network = Network::new(&gpu, &Weights::seeded(&shape, 1))?;
/// let xor = Dataset::new(&gpu, [2, 1], &[0., 0., 0., 1., 1., 0., 1., 1.], &[0., 1., 1., 0.])?;
/// let settings = TrainerSettings::new(Loss::BinaryCrossEntropy, OptimizerSettings::adam(0.05));
/// let trainer = Trainer::new(&network, &xor, settings.batch(4))?;
/// assert!(trainer.train(200)?.loss < 0.01);
/// # Ok::<(), bevy_kompute::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Trainer {
    network: Network,
    dataset: Dataset,
    optimizer: Optimizer,
    loss: Loss,
    batch: usize,
    /// The seed's low half comes first. It is a tensor so that recorded steps follow a restored checkpoint.
    seed: Tensor<u32>,
}

fn halves(seed: u64) -> [u32; 2] {
    [seed as u32, (seed >> 32) as u32]
}

impl Trainer {
    /// A trainer at step 0. The data set may be a ring that is still empty.
    ///
    /// # Errors
    ///
    /// If the data set's widths are not the network's, its targets do not suit the loss, a setting is
    /// out of range, or the device has no room.
    pub fn new(network: &Network, dataset: &Dataset, settings: TrainerSettings) -> Result<Self> {
        let TrainerSettings { loss, batch, .. } = settings;
        let (gpu, shape, [inputs, outputs]) =
            (network.manager(), network.architecture(), dataset.widths());
        if [shape.inputs(), shape.outputs()] != [inputs, outputs] {
            return refuse(format!(
                "the network is {shape}, but the data set has {inputs} inputs and {outputs} targets"
            ));
        }
        if !(1..=Network::MAX_BATCH).contains(&batch) {
            return refuse(format!("a batch has 1 to {} rows, not {batch}", Network::MAX_BATCH));
        }
        if loss == Loss::CrossEntropy && outputs == 1 {
            return refuse(
                "a softmax over one output is always 1: use `Loss::BinaryCrossEntropy`".into(),
            );
        }
        loss.check()?;
        let optimizer = Optimizer::new(gpu, network.parameters(), settings.optimizer)?;
        let seed = gpu.builder().label("seed").tensor(&halves(settings.seed))?;
        if loss.needs_probabilities() {
            dataset.require_probabilities()?;
        }
        Ok(Self {
            network: network.clone(),
            dataset: dataset.clone(),
            optimizer,
            loss,
            batch,
            seed,
        })
    }

    /// What it trains.
    pub fn network(&self) -> &Network {
        &self.network
    }

    /// What it learns from.
    pub fn dataset(&self) -> &Dataset {
        &self.dataset
    }

    /// Its optimizer, which has the progress and the learning rate.
    pub fn optimizer(&self) -> &Optimizer {
        &self.optimizer
    }

    /// An operation that takes one step, and downloads nothing. It does nothing while the data set
    /// is empty.
    pub fn step(&self) -> impl Operation + use<> {
        TrainingStep(self.clone())
    }

    /// Takes `steps` steps, and blocks until the weights and the progress have arrived.
    ///
    /// # Errors
    ///
    /// If the data set is empty, the device has no room for a batch, or it is lost.
    pub fn train(&self, steps: u32) -> Result<Progress> {
        /// Steps that are queued at a time, so that the GPU has no need to wait for the host.
        const ROUND: u32 = 16;
        self.dataset.check_not_empty()?;
        let mut sequence = self.network.manager().sequence();
        sequence.record(self.step())?;
        for first in (0..steps).step_by(ROUND as usize) {
            let round = (0..ROUND.min(steps - first)).map(|_| sequence.eval_async());
            round.collect::<Result<Vec<_>>>()?.into_iter().try_for_each(|step| step.wait())?;
        }
        sequence.clear().record(self.optimizer.download())?.eval()?;
        Ok(self.optimizer.progress())
    }

    /// The weights, the optimizer and the random state, as they were last downloaded. It never waits
    /// for the GPU.
    ///
    /// # Errors
    ///
    /// As for [`Network::weights`].
    pub fn checkpoint(&self) -> Result<Checkpoint> {
        let seed = self.seed.read()?;
        let seed = u64::from(seed[0]) | u64::from(seed[1]) << 32;
        Ok(Checkpoint {
            weights: self.network.weights()?,
            optimizer: self.optimizer.state()?,
            seed,
        })
    }

    /// Resumes from `checkpoint`, with its seed and its optimizer's settings. With the same samples,
    /// loss and batch size, that equals never having stopped.
    ///
    /// # Errors
    ///
    /// If it is of another architecture or optimizer. Nothing changes then.
    pub fn restore(&self, checkpoint: &Checkpoint) -> Result<()> {
        self.network.check_fits(&checkpoint.weights)?;
        self.optimizer.set_state(&checkpoint.optimizer)?;
        self.network.set_weights(&checkpoint.weights)?;
        self.seed.write(&halves(checkpoint.seed))
    }
}

pub(super) struct TrainingStep(pub Trainer);

impl Operation for TrainingStep {
    fn record(&self, recorder: &mut Recorder) -> Result<()> {
        let Trainer { network, dataset, optimizer, loss, batch, seed } = &self.0;
        if !dataset.is_ready(recorder)? {
            return Ok(());
        }
        let [width, outputs] = dataset.widths();
        let inputs = Matrix::scratch(recorder, *batch, width)?;
        let targets = Matrix::scratch(recorder, *batch, outputs)?;
        let losses = recorder.scratch(*batch)?;
        dataset.record_batch(recorder, optimizer, seed, [&inputs, &targets])?;
        let objective = Objective::Loss { loss: *loss, targets, losses: losses.clone() };
        let partials =
            network.record_gradients(recorder, &inputs, &objective, optimizer.gradients())?;
        optimizer.record_step(recorder, partials.as_ref(), Some(&losses))
    }
}
