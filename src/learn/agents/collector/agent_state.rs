//! What an agent and its policy's collector exchange.

use crate::learn::agents::Action;

/// The inside of an `Agent`. The game writes it through that component, and the collector reads it.
#[derive(Debug, Default)]
pub(in crate::learn::agents) struct AgentState {
    pub request: RequestState,
    pub observation: Vec<f32>,
    /// The action mask that goes with the observation.
    pub allowed: Option<Vec<bool>>,
    pub action: Option<Action>,
    /// This and the next two are what the game has reported since the collector last read them.
    pub reward: f32,
    pub episode_end: Option<EpisodeEnd>,
    pub demonstrations: Vec<(Vec<f32>, Action)>,
    /// The id of the collector that tracks it, and its slot there.
    pub(super) slot: Option<(u64, u32)>,
}

/// How far an agent's request for an action has come.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(in crate::learn::agents) enum RequestState {
    #[default]
    Idle,
    /// It has an observation, which the collector has not yet taken.
    Queued,
    /// Its observation is in a batch on the GPU.
    InFlight,
}

#[derive(Debug)]
pub(in crate::learn::agents) enum EpisodeEnd {
    /// No more reward could follow.
    Terminated,
    /// It could have gone on, so its return is bootstrapped from the value of this last observation.
    Truncated(Vec<f32>),
}

/// What a batch that has ended gives one of its agents.
pub(in crate::learn::agents) struct DecisionReply {
    pub(super) collector: u64,
    /// It is `None` if the batch failed.
    pub(super) action: Option<Action>,
}

impl AgentState {
    /// Drops all that the game has reported, for an agent that no policy can serve. Returns whether
    /// that included a request or a demonstration, whose loss is worth an error.
    pub fn clear(&mut self) -> bool {
        let needs_policy = self.request != RequestState::Idle || !self.demonstrations.is_empty();
        (self.request, self.slot) = (RequestState::Idle, None);
        (self.reward, self.episode_end) = (0.0, None);
        self.demonstrations.clear();
        needs_policy
    }

    /// It no longer waits for the reply if its episode has ended, or it has another policy by now.
    pub fn waits_for(&self, reply: &DecisionReply) -> bool {
        self.request == RequestState::InFlight && self.slot_in(reply.collector).is_some()
    }

    /// Takes the action. If the batch failed, it asks again.
    pub fn receive(&mut self, reply: DecisionReply) {
        match reply.action {
            Some(action) => (self.request, self.action) = (RequestState::Idle, Some(action)),
            None => self.request = RequestState::Queued,
        }
    }

    pub(super) fn slot_in(&self, collector: u64) -> Option<u32> {
        self.slot.filter(|&(id, _)| id == collector).map(|(_, slot)| slot)
    }
}
