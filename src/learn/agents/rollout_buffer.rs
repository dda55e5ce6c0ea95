//! The transitions that one update of PPO learns from, and their advantages (GAE).

use super::{
    PolicySettings,
    gpu::{scratch_tensor, workgroup_sum},
    normalization::RunningMeanStd,
    transition::TransitionLayout,
};
use crate::{
    compute::{Manager, Operation, Recorder, Tensor},
    error::Result,
    kernels::template::wgsl,
    learn::error::refuse,
    shader::Element,
};

/// One invocation of the GAE kernel walks a whole trajectory, and lavapipe ends a loop after 65,535
/// iterations. So a collector starts a new trajectory after this many steps.
pub(super) const MAX_TRAJECTORY_LEN: u32 = 1 << 14;

/// A fixed number of transitions on the GPU. The host hands out their rows, and a collector's kernel
/// fills them in.
///
/// Agents decide at their own times, so the rows are not a grid of time by environment. Each row links
/// to the step before it in its trajectory.
pub(super) struct RolloutBuffer {
    layout: TransitionLayout,
    transitions: Tensor<u32>,
    len: u32,
    capacity: u32,
    discount: f32,
    lambda: f32,
    normalizes_rewards: bool,
    /// The statistics of the discounted returns, over all rollouts, by which rewards are normalized.
    return_stats: RunningMeanStd,
}

impl RolloutBuffer {
    pub fn new(gpu: &Manager, settings: &PolicySettings, layout: TransitionLayout) -> Result<Self> {
        let (capacity, most) = (settings.rollout, layout.max_rows(gpu));
        if capacity > most {
            return refuse(format!(
                "the policy's `rollout` is {capacity}, and this device's `maxStorageBufferRange` has room for {most} steps"
            ));
        }
        Ok(Self {
            transitions: scratch_tensor(gpu, "rollout", capacity * layout.words())?,
            layout,
            len: 0,
            capacity: capacity as u32,
            discount: settings.discount,
            lambda: settings.lambda,
            normalizes_rewards: settings.normalizes.rewards,
            return_stats: RunningMeanStd::new(1),
        })
    }

    pub fn transitions(&self) -> &Tensor<u32> {
        &self.transitions
    }

    pub fn capacity(&self) -> u32 {
        self.capacity
    }

    pub fn is_full(&self) -> bool {
        self.len == self.capacity
    }

    /// Returns the row for one more transition, or `None` if the buffer is full. `discounted_return` is
    /// the discounted sum of its episode's rewards up to and including its own.
    pub fn reserve_row(&mut self, discounted_return: f32) -> Option<u32> {
        if self.is_full() {
            return None;
        }
        self.return_stats.add(&[discounted_return]);
        self.len += 1;
        Some(self.len - 1)
    }

    pub fn clear(&mut self) {
        self.len = 0;
    }

    pub fn return_stats(&self) -> &RunningMeanStd {
        &self.return_stats
    }

    pub fn set_return_stats(&mut self, stats: RunningMeanStd) {
        self.return_stats = stats;
    }

    /// An operation that fills in a full buffer's returns and normalized advantages.
    pub fn compute_advantages(&self) -> Gae {
        let normalizes = self.normalizes_rewards;
        Gae {
            layout: self.layout.clone(),
            transitions: self.transitions.clone(),
            rows: self.capacity as usize,
            params: GaeParams {
                discount: self.discount,
                lambda: self.lambda,
                reward_scale: if normalizes { self.return_stats.reciprocal_rms() } else { 1.0 },
            },
        }
    }
}

/// Generalized advantage estimation, in two dispatches.
pub(super) struct Gae {
    layout: TransitionLayout,
    transitions: Tensor<u32>,
    rows: usize,
    params: GaeParams,
}

/// The push constants of `gae.wgsl`.
#[derive(Clone, Copy, Element)]
#[repr(C)]
struct GaeParams {
    discount: f32,
    lambda: f32,
    reward_scale: f32,
}

impl Operation for Gae {
    fn record(&self, recorder: &mut Recorder) -> Result<()> {
        let gpu = recorder.manager();
        let template = wgsl!("agents/gae")
            .declare::<GaeParams>()
            .include(self.layout.template())
            .include(workgroup_sum(gpu, self.rows));
        let kernel = |entry| {
            template
                .dispatch(gpu, entry)
                .map(|kernel| kernel.bind("transitions", &self.transitions))
        };
        recorder
            .dispatch(kernel("gae")?.push(self.params).over(self.rows))?
            .dispatch(kernel("normalize_advantages")?.groups([1; 3]))
            .map(drop)
    }
}
