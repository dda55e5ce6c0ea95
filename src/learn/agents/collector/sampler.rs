//! The GPU's side of a decision: the forward passes, sampling, and storing the finished steps.

use bevy::math::UVec2;

use super::batch::{DecisionBatch, DecisionRequest};
use crate::{
    compute::{Manager, Operation, Recorder, Sequence, Tensor},
    error::Result,
    kernels::template::wgsl,
    learn::{
        agents::{
            actor_critic::{ActorCritic, Head},
            gpu::{rng_key, scratch_tensor},
            rollout_buffer::RolloutBuffer,
            transition::{NONE, TransitionLayout},
        },
        mlp::Execution,
    },
};

/// Uploads batches, and keeps the recorded sequences that serve them.
pub(super) struct ActionSampler {
    /// With no rollout buffer. It shares no tensor with an update, so it never waits for one.
    act: SampleActions,
    acting: Sequence,
    collecting: Sequence,
    /// The rows that the batch's tensors have room for.
    capacity: usize,
}

/// Chooses an action for each request, and downloads the actions.
///
/// That takes the actor's forward pass and one more dispatch. With a rollout buffer, it takes the
/// critic's forward pass too. A forward pass is one dispatch if the network fits the fused kernel, and
/// otherwise one for each layer and up to two that pad rows. A very large batch is split, and takes
/// a forward pass for each part.
#[derive(Clone)]
pub(in crate::learn::agents) struct SampleActions {
    actor_critic: ActorCritic,
    layout: TransitionLayout,
    rng_key: UVec2,
    requests: Tensor<u32>,
    observations: Tensor<f32>,
    outputs: Tensor<f32>,
    values: Tensor<f32>,
    actions: Tensor<u32>,
    /// A transition for each agent's slot, which waits there until its reward is known.
    pending_steps: Tensor<u32>,
    rollout: Option<Tensor<u32>>,
}

impl SampleActions {
    /// Gives the batch's tensors this many rows.
    fn resize(&self, rows: usize) -> Result<()> {
        let distribution = self.layout.distribution();
        self.requests.resize(rows * DecisionRequest::words(&self.layout))?;
        self.actions.resize(rows * distribution.action_words())?;
        self.observations.resize(rows * self.layout.observations())?;
        self.outputs.resize(rows * distribution.actor_outputs())?;
        self.values.resize(rows)
    }

    fn storing_in(&self, rollout: Option<&RolloutBuffer>) -> Self {
        Self { rollout: rollout.map(|rollout| rollout.transitions().clone()), ..self.clone() }
    }
}

impl Operation for SampleActions {
    fn record(&self, recorder: &mut Recorder) -> Result<()> {
        let Self { actor_critic, layout, observations, outputs, values, actions, .. } = self;
        let template = (DecisionRequest::define_layout(wgsl!("agents/sample"))
            .include(layout.template())
            .include(layout.distribution().template()))
        .flag("SAMPLING", true);
        let entry = if self.rollout.is_some() { "collect_steps" } else { "choose_actions" };
        let mut kernel = (template.dispatch(recorder.manager(), entry)?)
            .bind("requests", &self.requests)
            .bind("outputs", outputs)
            .bind("actions", actions);
        if let Some(log_std) = actor_critic.log_std() {
            kernel = kernel.bind("log_std", log_std);
        }
        recorder.record(actor_critic.forward(Head::Actor, observations, outputs))?;
        if let Some(rollout) = &self.rollout {
            recorder.record(actor_critic.forward(Head::Critic, observations, values))?;
            kernel = kernel
                .bind("inputs", observations)
                .bind("values", values)
                .bind("transitions", &self.pending_steps)
                .bind("rollout", rollout);
        }
        recorder.dispatch(kernel.push(self.rng_key).over(values.len()))?.download(actions).map(drop)
    }
}

impl ActionSampler {
    pub fn new(gpu: &Manager, actor_critic: &ActorCritic, seed: u64) -> Result<Self> {
        let layout = actor_critic.transition_layout();
        let distribution = layout.distribution();
        let labelled = |label: &str| gpu.builder().label(label);
        let act = SampleActions {
            // Left to itself, a network may run a large batch layer by layer, in more dispatches.
            actor_critic: actor_critic.clone().prefer(Execution::Fused),
            rng_key: rng_key(seed),
            requests: labelled("agents' requests").zeros(DecisionRequest::words(&layout))?,
            actions: labelled("agents' actions").zeros(distribution.action_words())?,
            observations: labelled("agents' observations").zeros(layout.observations())?,
            outputs: scratch_tensor(gpu, "actor's outputs", distribution.actor_outputs())?,
            values: scratch_tensor(gpu, "critic's outputs", 1)?,
            pending_steps: scratch_tensor(gpu, "agents' pending steps", layout.words())?,
            rollout: None,
            layout,
        };
        Ok(Self { act, acting: gpu.sequence(), collecting: gpu.sequence(), capacity: 1 })
    }

    /// The operation that serves a batch, and stores its finished steps if there is a `rollout`.
    pub fn operation(&self, rollout: Option<&RolloutBuffer>) -> SampleActions {
        self.act.storing_in(rollout)
    }

    /// Uploads a batch for agents in up to `slots` slots, and returns the sequence that serves it. All
    /// batches that have a `rollout` must have the same one, since their sequence is recorded once.
    pub fn upload(
        &mut self,
        batch: &mut DecisionBatch,
        slots: usize,
        rollout: Option<&RolloutBuffer>,
    ) -> Result<&mut Sequence> {
        let SampleActions { layout, requests, observations, pending_steps, .. } = &self.act;
        let rows = batch.rows();
        // A resize has the sequences recorded again, so a batch that is a little smaller is padded.
        if rows > self.capacity || self.capacity > 32.max(rows + rows / 2) {
            let capacity = rows.next_multiple_of((rows.next_power_of_two() / 16).max(8));
            // If only some of the tensors can be resized, the next batch tries again.
            self.capacity = 0;
            self.act.resize(capacity)?;
            self.capacity = capacity;
        }
        if rollout.is_some() && pending_steps.len() < slots * layout.words() {
            pending_steps.resize(slots.next_power_of_two() * layout.words())?;
        }
        batch.requests.resize(requests.len(), NONE);
        batch.observations.resize(observations.len(), 0.0);
        requests.write(&batch.requests)?;
        observations.write(&batch.observations)?;
        let sequence = if rollout.is_some() { &mut self.collecting } else { &mut self.acting };
        if sequence.is_empty() {
            sequence.record(self.act.storing_in(rollout))?;
        }
        Ok(sequence)
    }

    /// The words of each request's action.
    pub fn actions(&self) -> &Tensor<u32> {
        &self.act.actions
    }
}
