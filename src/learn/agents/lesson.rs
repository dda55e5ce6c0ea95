//! The GPU's side of learning: advantages, and a training step of PPO or of cloning.

use std::{sync::Arc, time::Duration};

use bevy::math::{UVec2, Vec2};

use super::{PolicySettings, brain::Brain, moments::REACH};
use crate::{
    DeviceKind, Dispatch, Element, Job, Manager, Operation, Recorder, Result, Sequence, Tensor,
    kernels::{
        joined::{Joined, wgsl},
        matmul::Matrix,
    },
    learn::{Optimizer, OptimizerSettings, network::Objective, optimizer::join_parts},
};

/// The policy's loss, the value's, the entropy and the divergence.
const FIGURES: usize = 4;
const CLONING_BATCH: usize = 64;
const CLONING_RATE: f32 = 1e-3;
/// In lockstep, up to this many steps share a submit.
const ROUND: u32 = 32;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Method {
    Ppo,
    Cloning,
}

/// `Rule` in `losses.wgsl`.
#[derive(Clone, Copy, Element)]
#[repr(C)]
pub(super) struct Rule {
    pub samples: u32,
    pub clip: f32,
    pub policy_weight: f32,
    pub value_weight: f32,
    pub entropy_bonus: f32,
}

/// `Batch` in `losses.wgsl`.
#[derive(Clone, Copy, Element)]
#[repr(C)]
struct Batch {
    seed: UVec2,
    rows: u32,
    reach: f32,
}

/// Sums over up to `rows` numbers, with few enough for each lane to keep clear of lavapipe's limit on
/// loops. On a software driver each further lane only costs time.
fn sums(gpu: &Manager, rows: usize) -> Joined {
    let is_software = gpu.device().kind == DeviceKind::Software;
    wgsl!("agents/sum").define("LANES", if is_software && rows <= 1 << 16 { 8 } else { 128 })
}

/// Fills in a rollout's returns and normalized advantages.
pub(super) struct Advantages {
    pub settings: Arc<PolicySettings>,
    pub rollout: Tensor<u32>,
    pub reward_scale: f32,
}

impl Operation for Advantages {
    fn record(&self, recorder: &mut Recorder) -> Result<()> {
        let (gpu, settings) = (recorder.manager(), &self.settings);
        let wgsl = wgsl!("agents/advantages")
            .and(settings.records_wgsl())
            .and(sums(gpu, settings.rollout));
        let kernel =
            |entry| wgsl.entry(gpu, entry).map(|kernel| kernel.bind("records", &self.rollout));
        let estimate = kernel("estimate")?
            .push(settings.discount)
            .push(settings.lambda)
            .push(self.reward_scale);
        recorder
            .dispatch(estimate.over(settings.rollout))?
            .dispatch(kernel("standardise")?.groups([1; 3]))
            .map(drop)
    }
}

/// One gradient step on a batch of records.
#[derive(Clone)]
pub(super) struct Step {
    settings: Arc<PolicySettings>,
    method: Method,
    brain: Brain,
    pub records: Tensor<u32>,
    pub optimizer: Optimizer,
    pub rule: Tensor<Rule>,
    /// For cloning, how to normalize the observations.
    pub scaling: Tensor<Vec2>,
    /// Summed over the steps.
    pub figures: Tensor<f32>,
}

impl Step {
    pub fn new(
        gpu: &Manager,
        settings: &Arc<PolicySettings>,
        method: Method,
        brain: &Brain,
        records: &Tensor<u32>,
    ) -> Result<Self> {
        let trained = match method {
            Method::Ppo => &brain.parameters,
            // Left to cloning, the deviations would shrink until PPO could not explore.
            Method::Cloning => brain.actor.parameters(),
        };
        let adam = OptimizerSettings::adam(CLONING_RATE)
            .epsilon(1e-5)
            .max_gradient_norm(settings.max_gradient_norm);
        Ok(Self {
            settings: settings.clone(),
            method,
            brain: brain.clone(),
            records: records.clone(),
            optimizer: Optimizer::new(gpu, trained, adam)?,
            rule: gpu.builder().label("rule").zeros(1)?,
            scaling: gpu.builder().label("scaling").zeros(settings.observations)?,
            figures: gpu.builder().label("losses").zeros(FIGURES)?,
        })
    }

    pub fn rows(&self) -> usize {
        match self.method {
            Method::Ppo => self.settings.batch.min(self.settings.rollout),
            Method::Cloning => CLONING_BATCH,
        }
    }
}

impl Operation for Step {
    fn record(&self, recorder: &mut Recorder) -> Result<()> {
        let Self { settings, brain, optimizer, .. } = self;
        let (gpu, rows, is_ppo) = (recorder.manager(), self.rows(), self.method == Method::Ppo);
        let deviations = settings.actions.bounds().len();
        // Both networks read the inputs, so neither may write over them.
        let inputs =
            Matrix { is_scratch: false, ..Matrix::scratch(recorder, rows, settings.observations)? };
        let outputs = Matrix::scratch(recorder, rows, settings.actions.outputs())?;
        let (values, picks) = (Matrix::scratch(recorder, rows, 1)?, recorder.scratch::<u32>(rows)?);
        let value_losses = recorder.scratch::<f32>(rows)?;
        let terms = recorder.scratch::<f32>(rows * (FIGURES + deviations))?;
        let gradients = |part: usize| optimizer.gradients().view(brain.places[part].clone());

        let learns_deviations = is_ppo && deviations > 0;
        let wgsl = (wgsl!("agents/losses").and(settings.actions_wgsl()).and(sums(gpu, rows)))
            .and(wgsl!("network/progress").and(wgsl!("network/order")))
            .flag("CLONES", !is_ppo)
            .flag("NORMALISES", !is_ppo && settings.normalizes.observations)
            .flag("LEARNS_DEVIATIONS", learns_deviations);
        // Each entry point takes those of these that it uses.
        let kernel = |entry| -> Result<Dispatch> {
            let mut kernel = (wgsl.entry(gpu, entry)?.bind("records", &self.records))
                .bind("rule", &self.rule)
                .bind("progress", optimizer.progress_tensor())
                .bind("scaling", &self.scaling)
                .bind("figures", &self.figures)
                .bind("inputs", &inputs.tensor)
                .bind("outputs", &outputs.tensor)
                .bind("values", &values.tensor)
                .bind("picks", &picks)
                .bind("terms", &terms)
                .bind("value_losses", &value_losses);
            if let Some(log_deviations) = &brain.log_deviations {
                kernel = kernel.bind("log_deviations", log_deviations);
            }
            if learns_deviations {
                kernel = kernel.bind("deviation_gradients", &gradients(2)?);
            }
            Ok(kernel.push(Batch { seed: settings.seed_words(), rows: rows as u32, reach: REACH }))
        };

        recorder.dispatch(kernel("gather")?.over(rows))?;
        let networks =
            [(&brain.actor, &outputs, "actor_loss"), (&brain.critic, &values, "critic_loss")];
        for (part, (network, outputs, loss)) in
            networks.into_iter().take(1 + usize::from(is_ppo)).enumerate()
        {
            let replace =
                &|recorder: &mut Recorder| recorder.dispatch(kernel(loss)?.over(rows)).map(drop);
            let (objective, gradients) =
                (Objective::Replaced { outputs, replace }, gradients(part)?);
            if let Some(unsummed) =
                network.record_gradients(recorder, &inputs, &objective, &gradients)?
            {
                join_parts(recorder, &unsummed, &gradients)?;
            }
        }
        let tallied = FIGURES + if learns_deviations { deviations } else { 0 };
        recorder.dispatch(kernel("tally")?.groups([tallied as u32, 1, 1]))?;
        recorder.record(optimizer.step()).map(drop)
    }
}

/// A step, with the two ways to run it many times.
pub(super) struct Lesson {
    pub step: Step,
    /// It holds as many steps as its length.
    round: Sequence,
    download: Sequence,
}

impl Lesson {
    pub fn new(gpu: &Manager, step: Step) -> Result<Self> {
        let mut download = gpu.sequence();
        download.record(step.optimizer.download())?.download(&step.figures)?;
        Ok(Self { step, round: gpu.sequence(), download })
    }

    /// Takes `steps` steps, and blocks until their results have arrived.
    pub fn run(&mut self, steps: u32) -> Result<()> {
        let at_once = (1..=ROUND).rev().find(|&count| steps.is_multiple_of(count)).unwrap_or(1);
        if self.round.len() != at_once as usize {
            self.round.clear();
            (0..at_once).try_for_each(|_| self.round.record(self.step.clone()).map(drop))?;
        }
        (0..steps / at_once).try_for_each(|_| self.round.eval())?;
        self.download.eval()
    }

    /// A job that takes steps. Only the snapshot at its end is of use.
    pub fn job(&self, gpu: &Manager) -> Result<Job> {
        let label = match self.step.method {
            Method::Ppo => "policy update",
            Method::Cloning => "imitation",
        };
        let job = Job::new(gpu, self.step.clone())?.priority(self.step.settings.priority);
        Ok(job.label(label).snapshot_every(Duration::MAX))
    }
}
