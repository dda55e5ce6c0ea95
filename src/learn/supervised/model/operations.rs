//! The operations whose kernels a model compiles in the background.

use crate::{
    backend::Queue,
    compute::{Operation, Precompiled, Recorder},
    error::Result,
    learn::{
        mlp::{Execution, Network},
        supervised::{Dataset, Trainer, trainer::TrainingStep},
    },
};

/// Records each kernel that a forward pass can take, whatever its rows. It is never run.
pub(super) struct EveryForward(pub Network);

impl Operation for EveryForward {
    fn record(&self, recorder: &mut Recorder) -> Result<()> {
        let shape = self.0.architecture();
        let inputs = recorder.scratch(shape.inputs())?;
        let outputs = recorder.scratch(shape.outputs())?;
        for execution in [Execution::Fused, Execution::Layered] {
            recorder.record(self.0.clone().prefer(execution).forward(&inputs, &outputs))?;
        }
        Ok(())
    }
}

/// A job's step. The first samples decide its kernels, so they are compiled when they have come.
pub(super) struct JobStep {
    dataset: Dataset,
    training: Precompiled<TrainingStep>,
}

impl JobStep {
    pub fn new(trainer: &Trainer) -> Self {
        let (gpu, step) = (trainer.network().manager(), TrainingStep(trainer.clone()));
        let training = Precompiled::new(gpu, Queue::Compute(0), step);
        Self { dataset: trainer.dataset().clone(), training }
    }
}

impl Operation for JobStep {
    fn record(&self, recorder: &mut Recorder) -> Result<()> {
        if self.dataset.is_ready(recorder)? { self.training.record(recorder) } else { Ok(()) }
    }
}
