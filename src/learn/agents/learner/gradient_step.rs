//! One gradient step of PPO or of behaviour cloning, on the GPU.

use bevy::math::{UVec2, Vec2};

use crate::{
    compute::{Dispatch, Manager, Operation, Recorder, Sequence, Tensor},
    error::Result,
    kernels::{matmul::Matrix, template::wgsl},
    learn::{
        agents::{
            PolicySettings,
            actor_critic::{ActorCritic, Head},
            gpu::{define_word_offsets, rng_key, workgroup_sum},
            normalization::{OBSERVATION_CLIP, RunningMeanStd},
            stats::{LossMetrics, UpdateKind},
        },
        supervised::{GpuProgress, Optimizer, OptimizerSettings},
    },
    shader::Element,
};

const METRICS: usize = size_of::<LossMetrics>() / 4;
const CLONING_MINIBATCH_SIZE: usize = 64;
/// PPO sets its own rate before each update.
const CLONING_LEARNING_RATE: f32 = 1e-3;

/// What may change from one update to the next. It is in a tensor, so the steps are recorded only once.
#[derive(Clone, Copy, Element)]
#[repr(C)]
pub(in crate::learn::agents) struct LossConfig {
    /// How many transitions the minibatches are drawn from.
    pub samples: u32,
    pub clip_range: f32,
    /// It is 0 while only the critic is trained, and otherwise 1.
    pub policy_weight: f32,
    pub value_weight: f32,
    pub entropy_bonus: f32,
}

/// The push constants of the loss's kernels.
#[derive(Clone, Copy, Element)]
#[repr(C)]
struct MinibatchParams {
    rng_key: UVec2,
    rows: u32,
    /// The furthest that a normalized observation may be from 0.
    observation_clip: f32,
}

/// Draws a minibatch of transitions, computes the loss and its gradient, and takes a step of Adam.
#[derive(Clone)]
pub(in crate::learn::agents) struct GradientStep {
    kind: UpdateKind,
    actor_critic: ActorCritic,
    transitions: Tensor<u32>,
    minibatch: MinibatchParams,
    /// A rollout's observations are stored normalized, and demonstrations are not.
    normalizes_observations: bool,
    optimizer: Optimizer,
    config: Tensor<LossConfig>,
    normalization: Tensor<Vec2>,
    /// The [`LossMetrics`], summed over the steps of an update.
    metric_sums: Tensor<f32>,
}

impl GradientStep {
    pub fn new(
        gpu: &Manager,
        settings: &PolicySettings,
        kind: UpdateKind,
        actor_critic: &ActorCritic,
        transitions: &Tensor<u32>,
    ) -> Result<Self> {
        let (trained, rows, normalizes_observations) = match kind {
            UpdateKind::Ppo => {
                (actor_critic.parameters(), settings.batch.min(settings.rollout), false)
            }
            // Cloning would shrink the standard deviations until PPO could not explore.
            UpdateKind::BehaviorCloning => (
                actor_critic.actor_parameters(),
                CLONING_MINIBATCH_SIZE,
                settings.normalizes.observations,
            ),
        };
        let adam = OptimizerSettings::adam(CLONING_LEARNING_RATE)
            .epsilon(1e-5)
            .max_gradient_norm(settings.max_gradient_norm);
        Ok(Self {
            kind,
            actor_critic: actor_critic.clone(),
            transitions: transitions.clone(),
            minibatch: MinibatchParams {
                rng_key: rng_key(settings.seed),
                rows: rows as u32,
                observation_clip: OBSERVATION_CLIP,
            },
            normalizes_observations,
            optimizer: Optimizer::new(gpu, trained, adam)?,
            config: gpu.builder().label("loss config").zeros(1)?,
            normalization: gpu.builder().label("normalization").zeros(settings.observations)?,
            metric_sums: gpu.builder().label("losses").zeros(METRICS)?,
        })
    }

    pub fn minibatch_size(&self) -> u32 {
        self.minibatch.rows
    }

    pub fn optimizer(&self) -> &Optimizer {
        &self.optimizer
    }

    /// Sets the loss for the steps that follow, and resets the metrics.
    pub fn begin_update(&self, config: LossConfig) -> Result<()> {
        self.config.write(&[config])?;
        self.metric_sums.write(&[0.0; METRICS])
    }

    /// Sets the statistics by which behaviour cloning normalizes the observations.
    pub fn set_normalizer(&self, normalizer: &RunningMeanStd) -> Result<()> {
        self.normalization.write(&normalizer.means_and_scales())
    }

    /// A sequence that downloads the trained parameters, the optimizer's state and the metrics.
    pub fn download(&self, gpu: &Manager) -> Result<Sequence> {
        let mut sequence = gpu.sequence();
        sequence.record(self.optimizer.download())?.download(&self.metric_sums)?;
        Ok(sequence)
    }

    /// The means over an update of this many steps, once its results have been downloaded.
    pub fn metrics(&self, steps: u32) -> Result<LossMetrics> {
        let sums = self.metric_sums.read()?;
        let means: [f32; METRICS] = std::array::from_fn(|metric| sums[metric] / steps as f32);
        Ok(bytemuck::cast(means))
    }
}

impl Operation for GradientStep {
    fn record(&self, recorder: &mut Recorder) -> Result<()> {
        let Self { actor_critic, optimizer, .. } = self;
        let (gpu, rows) = (recorder.manager(), self.minibatch.rows as usize);
        let (layout, is_ppo) = (actor_critic.transition_layout(), self.kind == UpdateKind::Ppo);
        let (distribution, gradients) = (layout.distribution(), optimizer.gradients());
        // Both networks read the inputs, so neither may write over them.
        let inputs =
            Matrix { is_scratch: false, ..Matrix::scratch(recorder, rows, layout.observations())? };
        let outputs = Matrix::scratch(recorder, rows, distribution.actor_outputs())?;
        let values = Matrix::scratch(recorder, rows, 1)?;
        let indices = recorder.scratch::<u32>(rows)?;
        let value_losses = recorder.scratch::<f32>(rows)?;
        let terms = recorder.scratch::<f32>(rows * (METRICS + distribution.log_std_len()))?;

        let trained_log_stds = if is_ppo { distribution.log_std_len() } else { 0 };
        let template = define_word_offsets!(wgsl!("agents/losses"), LossMetrics {
            policy_loss => "POLICY_LOSS",
            value_loss => "VALUE_LOSS",
            entropy => "ENTROPY",
            approx_kl => "APPROX_KL",
        });
        let template = template
            .define("METRICS", METRICS)
            .include(layout.template())
            .include(distribution.template())
            .include(workgroup_sum(gpu, rows))
            .include(wgsl!("supervised/permutation"))
            .declare::<GpuProgress>()
            .declare::<LossConfig>()
            .declare::<MinibatchParams>()
            .flag("BEHAVIOR_CLONING", !is_ppo)
            .flag("NORMALIZE_OBSERVATIONS", self.normalizes_observations)
            .flag("TRAIN_LOG_STD", trained_log_stds > 0);
        // Each entry point takes only the bindings that it uses.
        let kernel = |entry| -> Result<Dispatch> {
            let mut kernel =
                (template.dispatch(gpu, entry)?.bind("transitions", &self.transitions))
                    .bind("config", &self.config)
                    .bind("progress", optimizer.progress_tensor())
                    .bind("normalization", &self.normalization)
                    .bind("metric_sums", &self.metric_sums)
                    .bind("inputs", &inputs.tensor)
                    .bind("outputs", &outputs.tensor)
                    .bind("values", &values.tensor)
                    .bind("indices", &indices)
                    .bind("terms", &terms)
                    .bind("value_losses", &value_losses);
            if let Some(log_std) = actor_critic.log_std() {
                kernel = kernel.bind("log_std", log_std);
            }
            if trained_log_stds > 0 {
                kernel =
                    kernel.bind("log_std_gradients", &actor_critic.log_std_gradients(gradients)?);
            }
            Ok(kernel.push(self.minibatch))
        };
        let train = |recorder: &mut Recorder, head, outputs: &Matrix, entry| {
            let loss =
                |recorder: &mut Recorder| recorder.dispatch(kernel(entry)?.over(rows)).map(drop);
            actor_critic.record_gradients(recorder, head, &inputs, outputs, &loss, gradients)
        };

        recorder.dispatch(kernel("gather_minibatch")?.over(rows))?;
        train(recorder, Head::Actor, &outputs, "actor_loss")?;
        if is_ppo {
            train(recorder, Head::Critic, &values, "critic_loss")?;
        }
        let sums = (METRICS + trained_log_stds) as u32;
        recorder.dispatch(kernel("sum_losses")?.groups([sums, 1, 1]))?;
        recorder.record(optimizer.step()).map(drop)
    }
}
