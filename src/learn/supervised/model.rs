//! A network as a component.

mod asset;
mod operations;
mod systems;

use std::{
    fmt,
    sync::atomic::{AtomicBool, Ordering},
};

pub use asset::ModelAsset;
use bevy::prelude::*;
use operations::{EveryForward, JobStep};

use super::{Checkpoint, Progress, Trainer};
use crate::{
    backend::Queue,
    compute::{Manager, Precompiled},
    ecs::Job,
    error::{Error, Result},
    learn::{
        error::refuse,
        mlp::{Network, Weights},
        system_sets::LearnSystems,
    },
};

/// Trains each [`Model`], publishes its weights, and loads each [`ModelAsset`].
pub(in crate::learn) struct ModelPlugin;

impl Plugin for ModelPlugin {
    fn build(&self, app: &mut App) {
        app.register_type::<ModelAsset>()
            .add_systems(PostUpdate, systems::start_jobs.in_set(LearnSystems::Train))
            .add_observer(systems::publish);
        asset::register(app);
    }

    fn finish(&self, app: &mut App) {
        // The asset plugin may have been added after this one.
        asset::register(app);
    }
}

/// A network in a game, which may be training. Its kernels compile off the main thread.
///
/// One that trains does so through the [`Job`] on its entity, under the
/// [`JobBudget`](crate::JobBudget). With each of the job's snapshots the new weights are published to
/// [`network`](Self::network), and the model is marked as changed. So inference and materials see one
/// whole set of weights at a time, and never wait for training.
///
/// ```
/// # use bevy::prelude::*;
/// # use bevy_kompute::{learn::*, prelude::*};
/// fn setup(mut commands: Commands, gpu: Res<Manager>) -> Result {
///     let shape = Architecture::new(&[8, 32, 32, 4], Activation::Relu)?;
///     let network = Network::new(&gpu, &Weights::seeded(&shape, 7))?;
///     let recent = Dataset::ring(&gpu, [8, 4], 10_000)?;
///     let settings = TrainerSettings::new(Loss::Mse, OptimizerSettings::adam(1e-3));
///     commands.spawn(Model::training(&Trainer::new(&network, &recent, settings)?)?);
///     Ok(())
/// }
///
/// fn report(model: Single<&Model, Changed<Model>>) {
///     info!("the loss is {}", model.progress().loss);
/// }
/// ```
#[derive(Component)]
#[component(on_discard = systems::cancel_job)]
pub struct Model {
    network: Network,
    forward: Precompiled<EveryForward>,
    trainer: Option<Trainer>,
    has_had_job: AtomicBool,
    /// The progress that goes with the published weights.
    progress: Progress,
}

/// Triggered at a [`Model`] whose training has skipped steps, because their gradient was not finite.
/// They have changed nothing.
#[derive(EntityEvent, Clone, Debug)]
#[non_exhaustive]
pub struct StepsSkipped {
    /// The entity that has the model.
    pub entity: Entity,
    /// How many there were since the last snapshot.
    pub steps: u32,
}

/// Triggered, and logged, when a [`ModelAsset`] does not load or fit, or an
/// [`Inference`](super::Inference) cannot run.
#[derive(EntityEvent, Clone, Debug)]
#[non_exhaustive]
pub struct ModelFailed {
    /// The entity. If it had a model, that is unchanged.
    pub entity: Entity,
    /// What went wrong.
    pub error: Error,
}

impl ModelFailed {
    pub(super) fn raise(commands: &mut Commands, entity: Entity, error: Error) {
        error!("the model of {entity}: {error}");
        commands.trigger(Self { entity, error });
    }
}

impl Model {
    /// A model that does not train.
    ///
    /// # Errors
    ///
    /// If the device has no room.
    pub fn new(gpu: &Manager, weights: &Weights) -> Result<Self> {
        Ok(Self::of(Network::new(gpu, weights)?, None))
    }

    /// A model that `trainer` trains. Spawned alone it trains for ever. To set the pace or an end,
    /// spawn it with its [`job`](Self::job).
    ///
    /// # Errors
    ///
    /// If the device has no room, or as for [`Network::weights`].
    pub fn training(trainer: &Trainer) -> Result<Self> {
        Ok(Self::of(trainer.network().duplicate()?, Some(trainer.clone())))
    }

    fn of(network: Network, trainer: Option<Trainer>) -> Self {
        let forward = EveryForward(network.clone());
        Self {
            forward: Precompiled::new(network.manager(), Queue::Main, forward),
            progress: trainer.as_ref().map_or_else(default, |it| it.optimizer().progress()),
            has_had_job: AtomicBool::new(false),
            network,
            trainer,
        }
    }

    /// The network with the published weights, to run or to draw with.
    pub fn network(&self) -> &Network {
        &self.network
    }

    /// Whether the kernels of [`Network::forward`] have compiled, so that recording it takes no time.
    /// The first call starts that on another thread.
    pub fn is_ready(&self) -> bool {
        self.forward.is_ready()
    }

    /// What trains it, which has the data set and the optimizer.
    pub fn trainer(&self) -> Option<&Trainer> {
        self.trainer.as_ref()
    }

    /// The loss and the steps that go with the published weights. It is zero if nothing trains it.
    pub fn progress(&self) -> Progress {
        self.progress
    }

    /// A copy of the published weights, to look at or to [save](Weights::save).
    ///
    /// # Errors
    ///
    /// As for [`Network::weights`].
    pub fn weights(&self) -> Result<Weights> {
        self.network.weights()
    }

    /// Replaces the weights at once. Any training goes on from them.
    ///
    /// # Errors
    ///
    /// If they are of another architecture. Nothing changes then.
    pub fn set_weights(&mut self, weights: &Weights) -> Result<()> {
        self.network.set_weights(weights)?;
        self.trainer.iter().try_for_each(|trainer| trainer.network().set_weights(weights))
    }

    /// All that is needed to go on training from the last snapshot.
    ///
    /// # Errors
    ///
    /// If nothing trains it, or as for [`Trainer::checkpoint`].
    pub fn checkpoint(&self) -> Result<Checkpoint> {
        self.require_trainer("a checkpoint")?.checkpoint()
    }

    /// Resumes from `checkpoint`, and publishes its weights at once.
    ///
    /// # Errors
    ///
    /// If nothing trains it, or as for [`Trainer::restore`]. Nothing changes then.
    pub fn restore(&mut self, checkpoint: &Checkpoint) -> Result<()> {
        self.require_trainer("a checkpoint")?.restore(checkpoint)?;
        self.publish()
    }

    /// A job that trains it for ever. It waits while there are no samples, and while its kernels
    /// compile. Put it on the model's entity.
    ///
    /// # Errors
    ///
    /// If nothing trains it, or the device has no room.
    pub fn job(&self) -> Result<Job> {
        let step = JobStep::new(self.require_trainer("a job")?);
        let label = format!("training {}", self.network.architecture());
        let job = Job::new(self.network.manager(), step)?.label(label);
        self.has_had_job.store(true, Ordering::Relaxed);
        Ok(job)
    }

    fn require_trainer(&self, what: &str) -> Result<&Trainer> {
        self.trainer.as_ref().map_or_else(
            || refuse(format!("{what} needs a trainer: make the model with `Model::training`")),
            Ok,
        )
    }

    /// Copies the trainer's weights to the published network. They go through the host, so that the
    /// game's queue never waits for the job's.
    fn publish(&mut self) -> Result<()> {
        let Some(trainer) = &self.trainer else { return Ok(()) };
        self.network.parameters().write(&trainer.network().parameters().read()?)?;
        self.progress = trainer.optimizer().progress();
        Ok(())
    }
}

impl fmt::Debug for Model {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Model")
            .field("architecture", self.network.architecture())
            .field("progress", &self.progress)
            .finish_non_exhaustive()
    }
}
