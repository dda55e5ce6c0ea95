//! Checks what an agent has been told, and enters it in its policy's ledger.

use bevy::prelude::*;

use super::{Agent, Policy, PolicyMode, agent::Turn, ledger::Ending};
use crate::{Error, Result, learn::refuse};

/// One number far past this, such as `f32::MAX` for "nothing seen", would flatten the normalization
/// for good.
const LARGEST: f32 = 1e12;

fn check_number(what: impl Fn() -> String, number: f32) -> Result<()> {
    if number.abs() <= LARGEST {
        return Ok(());
    }
    refuse(format!("{} is {number:e}, and must be finite and within ±{LARGEST:e}", what()))
}

/// What has come of an agent's mail.
#[derive(Default)]
pub(super) struct Heard {
    /// The total reward and the length of an episode that has ended.
    pub episode: Option<(f32, u64)>,
    pub errors: Vec<Error>,
}

impl Agent {
    /// Drops all that it was told. Returns whether that needed a policy.
    pub(super) fn clear(&mut self) -> bool {
        let needs_policy = self.is_waiting() || !self.demonstrations.is_empty();
        (self.turn, self.seat, self.reward, self.ending) = (Turn::Idle, None, 0.0, None);
        self.demonstrations.clear();
        needs_policy
    }
}

impl Policy {
    fn check_observation(&self, name: &str, observation: &[f32]) -> Result<()> {
        let (found, expected) = (observation.len(), self.settings.observations);
        if found != expected {
            return refuse(format!(
                "its {name} has {found} numbers, but its policy takes {expected}"
            ));
        }
        (observation.iter().enumerate()).try_for_each(|(index, &number)| {
            check_number(|| format!("number {index} of its {name}"), number)
        })
    }

    fn seat_of(&mut self, agent: &mut Agent) -> Result<u32> {
        if let Some((_, seat)) = agent.seat.filter(|&(id, _)| id == self.id) {
            return Ok(seat);
        }
        if self.ledger.agents() >= Self::MAX_AGENTS {
            return refuse(format!(
                "its policy has {} agents, which is the most",
                Self::MAX_AGENTS
            ));
        }
        // The policy that it waited for has been replaced.
        if agent.turn == Turn::Waiting {
            agent.turn = Turn::Asking;
        }
        Ok(agent.seat.insert((self.id, self.ledger.join())).1)
    }

    /// Takes the agent's rewards, ending and demonstrations, and its observation if a batch is open.
    pub(super) fn hear(&mut self, entity: Entity, agent: &mut Agent) -> Heard {
        let mut heard = Heard::default();
        let seat = match self.seat_of(agent) {
            Ok(seat) => seat,
            Err(error) => {
                heard.errors.extend(agent.clear().then_some(error));
                return heard;
            }
        };
        for (observation, action) in agent.demonstrations.drain(..) {
            let checked = self.check_observation("demonstrated observation", &observation);
            let added = checked.and_then(|()| {
                self.tutor.demonstrations.add(&self.settings, &observation, &action)
            });
            heard.errors.extend(added.err());
        }
        let mut spoil = |policy: &mut Self, error| {
            policy.ledger.spoil(seat);
            heard.errors.push(error);
        };

        let reward = std::mem::take(&mut agent.reward);
        match check_number(|| "its reward".into(), reward) {
            Ok(()) => self.ledger.reward(seat, reward),
            Err(error) => spoil(self, error),
        }
        if let Some(ending) = agent.ending.take() {
            if let Ending::CutOff(last) = &ending
                && let Err(error) = self.check_observation("last observation", last)
            {
                spoil(self, error);
            }
            heard.episode = self.ledger.end(seat, ending);
            heard.episode.inspect(|&(total, length)| self.tally.add_episode(total, length));
        }
        if self.is_open && agent.turn == Turn::Asking {
            agent.turn = Turn::Idle;
            match self.ask(seat, agent) {
                Ok(()) => {
                    agent.turn = Turn::Waiting;
                    self.asked.push(entity);
                }
                Err(error) => spoil(self, error),
            }
        }
        heard
    }

    fn ask(&mut self, seat: u32, Agent { observation, allowed, .. }: &Agent) -> Result<()> {
        self.check_observation("observation", observation)?;
        allowed.iter().try_for_each(|allowed| self.settings.actions.check_mask(allowed))?;
        if self.mode == PolicyMode::Learning {
            self.normalizer.add(observation);
            self.tally.stats.steps = self.tally.stats.steps.saturating_add(1);
        }
        self.ledger.ask(seat, observation, allowed.as_deref(), self.mode != PolicyMode::Acting);
        Ok(())
    }
}
