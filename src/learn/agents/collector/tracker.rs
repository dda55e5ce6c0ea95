//! Tracks on the host which step each reward belongs to, and where each finished step goes.

use super::{
    agent_state::EpisodeEnd,
    batch::{DecisionBatch, DecisionRequest},
};
use crate::learn::agents::{
    rollout_buffer::{MAX_TRAJECTORY_LEN, RolloutBuffer},
    stats::Episode,
    transition::NONE,
};

/// One agent's episode so far. The GPU has a slot of the same number, with the rest of its pending step.
#[derive(Default)]
struct AgentSlot {
    pending: Option<PendingStep>,
    /// The last row of the agent's trajectory in the rollout buffer, and that trajectory's length.
    trajectory: Option<(u32, u32)>,
    total_reward: f64,
    episode_length: u64,
    discounted_return: f32,
    is_removed: bool,
}

/// A step whose action has been asked for, and whose reward and next observation are still to come.
struct PendingStep {
    /// Whether the GPU has it in the agent's slot, and it is fit to learn from.
    is_usable: bool,
    reward: f32,
    episode_end: Option<EpisodeEnd>,
}

impl AgentSlot {
    /// The pending step, unless its episode has ended.
    fn open_step(&mut self) -> Option<&mut PendingStep> {
        self.pending.as_mut().filter(|step| step.episode_end.is_none())
    }
}

pub(super) struct RolloutTracker {
    discount: f32,
    slots: Vec<AgentSlot>,
    free: Vec<u32>,
    /// The slots whose episodes have ended, or whose agents were removed, since the last batch.
    ended: Vec<u32>,
}

impl RolloutTracker {
    pub fn new(discount: f32) -> Self {
        Self { discount, slots: Vec::new(), free: Vec::new(), ended: Vec::new() }
    }

    /// One more than the highest slot.
    pub fn slots(&self) -> usize {
        self.slots.len()
    }

    pub fn agents(&self) -> usize {
        self.slots.len() - self.free.len()
    }

    /// Returns the new agent's slot.
    pub fn add_agent(&mut self) -> u32 {
        self.free.pop().unwrap_or_else(|| {
            self.slots.push(AgentSlot::default());
            self.slots.len() as u32 - 1
        })
    }

    /// The slot is freed with the next batch, which stores its last step if its episode has ended.
    pub fn remove_agent(&mut self, slot: u32) {
        self.slots[slot as usize].is_removed = true;
        self.ended.push(slot);
    }

    pub fn add_reward(&mut self, slot: u32, reward: f32) {
        let agent = &mut self.slots[slot as usize];
        if let Some(step) = agent.open_step() {
            step.reward += reward;
            agent.total_reward += f64::from(reward);
        }
    }

    /// Keeps the slot's pending step out of the rollout buffer.
    pub fn discard_step(&mut self, slot: u32) {
        if let Some(step) = self.slots[slot as usize].open_step() {
            step.is_usable = false;
        }
    }

    /// Returns the episode, unless it had no step.
    pub fn end_episode(&mut self, slot: u32, end: EpisodeEnd) -> Option<Episode> {
        let agent = &mut self.slots[slot as usize];
        agent.open_step()?.episode_end = Some(end);
        self.ended.push(slot);
        Some(Episode {
            total_reward: std::mem::take(&mut agent.total_reward) as f32,
            length: std::mem::take(&mut agent.episode_length),
        })
    }

    pub fn restart_trajectories(&mut self) {
        self.slots.iter_mut().for_each(|agent| agent.trajectory = None);
    }

    pub fn discard_pending_steps(&mut self) {
        let steps = self.slots.iter_mut().flat_map(|agent| &mut agent.pending);
        steps.for_each(|step| step.is_usable = false);
    }

    /// Finishes the slot's pending step and starts its next one. Returns the request that does both on
    /// the GPU.
    pub fn next_step(
        &mut self,
        slot: u32,
        observation: &[f32],
        batch: &mut DecisionBatch,
        rollout: Option<&mut RolloutBuffer>,
    ) -> DecisionRequest {
        let input = batch.push_observation(observation);
        let request = self.finish_step(slot, input, batch, rollout);
        let agent = &mut self.slots[slot as usize];
        agent.pending =
            Some(PendingStep { is_usable: batch.is_collecting, reward: 0.0, episode_end: None });
        agent.episode_length += 1;
        DecisionRequest { input, ..request }
    }

    /// Adds to the batch the last steps of the episodes whose agents have asked for nothing since, and
    /// frees the slots of the agents that were removed.
    pub fn flush(&mut self, batch: &mut DecisionBatch, mut rollout: Option<&mut RolloutBuffer>) {
        for slot in std::mem::take(&mut self.ended) {
            let pending = &self.slots[slot as usize].pending;
            if pending.as_ref().is_some_and(|step| step.episode_end.is_some()) {
                let request = self.finish_step(slot, NONE, batch, rollout.as_deref_mut());
                if request.row != NONE {
                    batch.push_request(request, None);
                }
            }
            if self.slots[slot as usize].is_removed {
                self.slots[slot as usize] = AgentSlot::default();
                self.free.push(slot);
            }
        }
    }

    /// A request that stores the slot's pending step, if that is usable and the buffer has room. The
    /// step bootstraps from the observation `next_input`, unless its episode has ended.
    fn finish_step(
        &mut self,
        slot: u32,
        next_input: u32,
        batch: &mut DecisionBatch,
        rollout: Option<&mut RolloutBuffer>,
    ) -> DecisionRequest {
        let (agent, request) = (&mut self.slots[slot as usize], DecisionRequest::new(slot));
        let trajectory = agent.trajectory.take().filter(|&(_, len)| len < MAX_TRAJECTORY_LEN);
        let Some(PendingStep { is_usable, reward, episode_end }) = agent.pending.take() else {
            return request;
        };
        let discounted_return = self.discount * agent.discounted_return + reward;
        agent.discounted_return = if episode_end.is_some() { 0.0 } else { discounted_return };
        let rollout = rollout.filter(|_| is_usable && batch.is_collecting);
        let Some(row) = rollout.and_then(|rollout| rollout.reserve_row(discounted_return)) else {
            return request;
        };
        let (previous_row, len) = trajectory.unwrap_or((NONE, 0));
        agent.trajectory = episode_end.is_none().then_some((row, len + 1));
        let next_input = match episode_end {
            None => next_input,
            Some(EpisodeEnd::Terminated) => NONE,
            Some(EpisodeEnd::Truncated(last)) => batch.push_observation(&last),
        };
        DecisionRequest { row, previous_row, next_input, reward, ..request }
    }
}
