//! Collects experience from agents that are entities, and gives them their actions.
//!
//! It checks what each agent reports, and serves all their requests as one batch. The
//! [`RolloutTracker`] does the bookkeeping on the host, and the [`ActionSampler`] the work on the GPU.

mod agent_state;
mod batch;
mod sampler;
mod tracker;

use std::sync::atomic::{AtomicU64, Ordering};

pub(super) use agent_state::{AgentState, DecisionReply, EpisodeEnd, RequestState};
use batch::{DecisionBatch, DecisionRequest};
use bevy::prelude::Entity;
use sampler::ActionSampler;
pub(super) use sampler::SampleActions;
use tracker::RolloutTracker;

use super::{
    PolicySettings,
    actor_critic::ActorCritic,
    demonstrations::DemonstrationBuffer,
    normalization::RunningMeanStd,
    rollout_buffer::RolloutBuffer,
    stats::Episode,
    transition::{NONE, TransitionLayout},
};
use crate::{
    compute::{Evaluation, Manager},
    error::{Error, Result},
    learn::error::refuse,
};

pub(super) const MAX_AGENTS: usize = 1 << 20;

/// One number far past this, such as `f32::MAX` for "nothing seen", would flatten the normalization
/// for good.
const MAX_MAGNITUDE: f32 = 1e12;

/// What the game should hear about one agent.
#[derive(Default)]
pub(super) struct AgentReport {
    /// An episode that has just ended.
    pub episode: Option<Episode>,
    pub errors: Vec<Error>,
}

/// How the actions of a batch are chosen from the actor's distribution.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum ActionSelection {
    Sample,
    MostLikely,
}

/// A batch is opened, filled with requests, submitted and finished, and only then is the next one
/// opened. Each of the first three takes the rollout buffer, or `None` if nothing learns from the batch.
pub(super) struct Collector {
    /// Tells it from the collector of a policy that the entity had before.
    id: u64,
    layout: TransitionLayout,
    tracker: RolloutTracker,
    sampler: ActionSampler,
    batch: DecisionBatch,
    /// The agents of the batch, in the order of their requests.
    batch_agents: Vec<Entity>,
    /// It is set while the batch takes requests.
    open_batch: Option<ActionSelection>,
    in_flight: Option<Evaluation>,
    /// How many actions it has sampled. Each sample's random numbers come from this count and the seed.
    samples_drawn: u64,
}

impl Collector {
    pub fn new(
        gpu: &Manager,
        settings: &PolicySettings,
        actor_critic: &ActorCritic,
    ) -> Result<Self> {
        static NEXT_ID: AtomicU64 = AtomicU64::new(0);
        Ok(Self {
            id: NEXT_ID.fetch_add(1, Ordering::Relaxed),
            layout: actor_critic.transition_layout(),
            tracker: RolloutTracker::new(settings.discount),
            sampler: ActionSampler::new(gpu, actor_critic, settings.seed)?,
            batch: DecisionBatch::new(actor_critic.transition_layout()),
            batch_agents: Vec::new(),
            open_batch: None,
            in_flight: None,
            samples_drawn: 0,
        })
    }

    /// What it runs on the GPU for a batch.
    pub fn operation(&self, rollout: Option<&RolloutBuffer>) -> SampleActions {
        self.sampler.operation(rollout)
    }

    pub fn samples_drawn(&self) -> u64 {
        self.samples_drawn
    }

    pub fn set_samples_drawn(&mut self, samples: u64) {
        self.samples_drawn = samples;
    }

    /// Unlinks the agents from the rows of a rollout buffer that has been cleared.
    pub fn restart_trajectories(&mut self) {
        self.tracker.restart_trajectories();
    }

    /// Keeps the steps that are under way out of the rollout buffer.
    pub fn discard_pending_steps(&mut self) {
        self.tracker.discard_pending_steps();
    }

    /// Takes the agent's demonstrations, its reward and the end of its episode.
    pub fn read_feedback(
        &mut self,
        agent: &mut AgentState,
        demonstrations: &mut DemonstrationBuffer,
    ) -> AgentReport {
        let mut report = AgentReport::default();
        let slot = match self.assign_slot(agent) {
            Ok(slot) => slot,
            Err(error) => {
                report.errors.extend(agent.clear().then_some(error));
                return report;
            }
        };
        for (observation, action) in agent.demonstrations.drain(..) {
            let checked = self.check_observation("demonstrated observation", &observation);
            let added = checked.and_then(|()| demonstrations.add(&observation, &action));
            report.errors.extend(added.err());
        }
        let reward = std::mem::take(&mut agent.reward);
        match check_number(|| "its reward".into(), reward) {
            Ok(()) => self.tracker.add_reward(slot, reward),
            Err(error) => {
                self.tracker.discard_step(slot);
                report.errors.push(error);
            }
        }
        if let Some(end) = agent.episode_end.take() {
            if let EpisodeEnd::Truncated(last) = &end
                && let Err(error) = self.check_observation("last observation", last)
            {
                self.tracker.discard_step(slot);
                report.errors.push(error);
            }
            report.episode = self.tracker.end_episode(slot, end);
        }
        report
    }

    pub fn remove_agent(&mut self, agent: &AgentState) {
        if let Some(slot) = agent.slot_in(self.id) {
            self.tracker.remove_agent(slot);
        }
    }

    /// Whether a batch is on the GPU.
    pub fn is_busy(&self) -> bool {
        self.in_flight.is_some()
    }

    pub fn has_open_batch(&self) -> bool {
        self.open_batch.is_some()
    }

    pub fn open_batch(&mut self, selection: ActionSelection, rollout: Option<&RolloutBuffer>) {
        self.open_batch = Some(selection);
        self.batch.reset(rollout.is_some_and(|rollout| !rollout.is_full()));
    }

    /// Adds the agent's request to the batch, if it has one and a batch is open. Returns whether it did.
    pub fn add_request(
        &mut self,
        entity: Entity,
        agent: &mut AgentState,
        rollout: Option<&mut RolloutBuffer>,
    ) -> Result<bool> {
        let (Some(selection), Some(slot), RequestState::Queued) =
            (self.open_batch, agent.slot_in(self.id), agent.request)
        else {
            return Ok(false);
        };
        if let Err(error) = self.check_request(agent) {
            agent.request = RequestState::Idle;
            self.tracker.discard_step(slot);
            return Err(error);
        }
        let rng_counter = match selection {
            ActionSelection::Sample => self.next_rng_counter(),
            ActionSelection::MostLikely => NONE,
        };
        let request = self.tracker.next_step(slot, &agent.observation, &mut self.batch, rollout);
        self.batch
            .push_request(DecisionRequest { rng_counter, ..request }, agent.allowed.as_deref());
        self.batch_agents.push(entity);
        agent.request = RequestState::InFlight;
        Ok(true)
    }

    /// Closes the batch, normalizes its observations if there is a `normalizer`, and submits it. Unless
    /// that leaves the collector [busy](Self::is_busy), the result is the batch's outcome.
    pub fn submit_batch(
        &mut self,
        normalizer: Option<&RunningMeanStd>,
        mut rollout: Option<&mut RolloutBuffer>,
        blocks: bool,
    ) -> Result<()> {
        self.open_batch = None;
        self.tracker.flush(&mut self.batch, rollout.as_deref_mut());
        if self.batch.requests.is_empty() {
            return Ok(());
        }
        if let Some(normalizer) = normalizer {
            normalizer.normalize(&mut self.batch.observations);
        }
        let rollout = rollout.as_deref().filter(|_| self.batch.is_collecting);
        let sequence = self.sampler.upload(&mut self.batch, self.tracker.slots(), rollout)?;
        if blocks {
            return sequence.eval();
        }
        self.in_flight = Some(sequence.eval_async()?);
        Ok(())
    }

    /// The outcome of the batch that was on the GPU, once it has ended.
    pub fn poll_batch(&self, blocks: bool) -> Option<Result<()>> {
        self.in_flight.as_ref().and_then(|it| if blocks { Some(it.wait()) } else { it.poll() })
    }

    /// Calls `deliver` for each agent of a batch that has ended with this `outcome`.
    pub fn finish_batch(
        &mut self,
        outcome: Result<()>,
        mut deliver: impl FnMut(Entity, DecisionReply),
    ) -> Result<()> {
        self.in_flight = None;
        let words = outcome.and_then(|()| self.sampler.actions().read());
        let distribution = self.layout.distribution();
        for (request, entity) in self.batch_agents.drain(..).enumerate() {
            let first = request * distribution.action_words();
            let action = words.as_ref().ok().map(|words| distribution.decode(&words[first..]));
            deliver(entity, DecisionReply { collector: self.id, action });
        }
        words.map(drop)
    }

    /// The agent's slot, which it gets when the collector first sees it.
    fn assign_slot(&mut self, agent: &mut AgentState) -> Result<u32> {
        if let Some(slot) = agent.slot_in(self.id) {
            return Ok(slot);
        }
        if self.tracker.agents() >= MAX_AGENTS {
            return refuse(format!("its policy has {MAX_AGENTS} agents, which is the most"));
        }
        // The policy that it waited for has been replaced, so it asks again.
        if agent.request == RequestState::InFlight {
            agent.request = RequestState::Queued;
        }
        let slot = self.tracker.add_agent();
        agent.slot = Some((self.id, slot));
        Ok(slot)
    }

    /// It is never [`NONE`].
    fn next_rng_counter(&mut self) -> u32 {
        let counter = self.samples_drawn % u64::from(NONE);
        self.samples_drawn = self.samples_drawn.wrapping_add(1);
        counter as u32
    }

    fn check_request(&self, agent: &AgentState) -> Result<()> {
        self.check_observation("observation", &agent.observation)?;
        agent.allowed.iter().try_for_each(|allowed| self.layout.distribution().check_mask(allowed))
    }

    fn check_observation(&self, name: &str, observation: &[f32]) -> Result<()> {
        let (found, expected) = (observation.len(), self.layout.observations());
        if found != expected {
            return refuse(format!(
                "its {name} has {found} numbers, but its policy takes {expected}"
            ));
        }
        (observation.iter().enumerate()).try_for_each(|(index, &number)| {
            check_number(|| format!("number {index} of its {name}"), number)
        })
    }
}

fn check_number(what: impl Fn() -> String, number: f32) -> Result<()> {
    if number.abs() <= MAX_MAGNITUDE {
        return Ok(());
    }
    refuse(format!("{} is {number:e}, and must be finite and within ±{MAX_MAGNITUDE:e}", what()))
}
