//! Carries agents' mail to their policies, and actions back, and keeps updates going.

use bevy::{
    ecs::{
        lifecycle::HookContext,
        system::{SystemParam, SystemState},
        world::DeferredWorld,
    },
    prelude::*,
};

use super::{
    Agent, AgentFailed, AgentPace, EpisodeEnded, Policy, PolicyAsset, PolicyFailed, PolicyMode,
    agent::Turn,
    asset::AwaitsAsset,
    intake::Heard,
    lesson::Method,
    tutor::{Standing, Update},
};
use crate::{Error, Job, Queue, Result};

type Agents<'w, 's> = Query<'w, 's, (Entity, &'static mut Agent, Option<&'static Name>)>;

#[derive(SystemParam)]
pub(super) struct Cast<'w, 's> {
    commands: Commands<'w, 's>,
    agents: Agents<'w, 's>,
    policies: Query<
        'w,
        's,
        (
            Entity,
            &'static mut Policy,
            Option<&'static mut Job>,
            (Has<AwaitsAsset>, Has<PolicyAsset>),
        ),
    >,
}

pub(super) fn receive(mut cast: Cast) {
    cast.receive(false);
}

/// It is exclusive because in lockstep it waits.
pub(super) fn decide(world: &mut World, state: &mut SystemState<Cast>) -> bevy::ecs::error::Result {
    let is_lockstep = *world.resource::<AgentPace>() != AgentPace::RealTime;
    let mut cast = state.get_mut(world)?;
    if is_lockstep {
        // A batch may be left from before the pace changed.
        cast.receive(true);
    }
    cast.gather(is_lockstep);
    cast.send(is_lockstep);
    state.apply(world);
    Ok(())
}

/// An agent that is removed may have ended its episode just before.
pub(super) fn depart(mut world: DeferredWorld, HookContext { entity, .. }: HookContext) {
    let name = world.get::<Name>(entity).cloned();
    let Some(mut component) = world.get_mut::<Agent>(entity) else { return };
    let stand_in = Agent::new(component.policy());
    let mut agent = std::mem::replace(component.bypass_change_detection(), stand_in);
    let Some(mut component) = world.get_mut::<Policy>(agent.policy()) else { return };
    let policy = component.bypass_change_detection();
    policy.is_open = false;
    let heard = policy.hear(entity, &mut agent);
    agent.seat.inspect(|&(_, seat)| policy.ledger.leave(seat));
    if heard.episode.is_some() {
        component.set_changed();
    }
    announce(&mut world.commands(), (entity, &mut agent, name.as_ref()), heard);
}

fn announce(
    commands: &mut Commands,
    (entity, agent, name): (Entity, &mut Agent, Option<&Name>),
    heard: Heard,
) {
    if let Some((total_reward, length)) = heard.episode {
        commands.trigger(EpisodeEnded { entity, policy: agent.policy(), total_reward, length });
    }
    for error in heard.errors {
        let failed = AgentFailed::new(entity, name, &error);
        if !std::mem::replace(&mut agent.has_been_logged, true) {
            error!("{}", failed.error);
        }
        commands.trigger(failed);
    }
}

impl Cast<'_, '_> {
    fn receive(&mut self, is_waiting: bool) {
        for (entity, mut component, job, _) in &mut self.policies {
            let policy = component.bypass_change_detection();
            let outcome = (policy.evaluation.as_ref())
                .and_then(|batch| if is_waiting { Some(batch.wait()) } else { batch.poll() });
            let handed =
                outcome.map_or(Ok(()), |outcome| policy.hand_out(outcome, &mut self.agents));
            policy.report(&mut self.commands, entity, handed);
            if policy.follow_recovery() {
                continue;
            }
            let concluded = match policy.tutor.standing(job.as_deref()) {
                Standing::Unfinished => continue,
                Standing::Finished(update) => policy.conclude(update),
                Standing::Stopped(error) => {
                    policy.set_mode(PolicyMode::Acting);
                    error.map_or(Ok(()), Err)
                }
            };
            component.report(&mut self.commands, entity, concluded);
        }
    }

    fn gather(&mut self, is_lockstep: bool) {
        for (_, mut policy, _, (is_unloaded, has_asset)) in &mut self.policies {
            let policy = policy.bypass_change_detection();
            policy.is_open = !(is_unloaded && has_asset)
                && policy.evaluation.is_none()
                && !policy.gpu.is_lost()
                && (is_lockstep || policy.rehearsal.is_ready());
            if policy.is_open {
                policy.ledger.open(policy.mode == PolicyMode::Learning);
            }
        }
        for (entity, mut agent, name) in &mut self.agents {
            let (agent, mut heard) = (agent.bypass_change_detection(), Heard::default());
            if let Ok((_, mut policy, ..)) = self.policies.get_mut(agent.policy()) {
                heard = policy.bypass_change_detection().hear(entity, agent);
                heard.episode.inspect(|_| policy.set_changed());
            } else if agent.clear() {
                heard.errors.push(Error::Data {
                    problem: format!("the entity {} has no `Policy`", agent.policy()),
                });
            }
            announce(&mut self.commands, (entity, agent, name), heard);
        }
    }

    fn send(&mut self, is_lockstep: bool) {
        for (entity, mut component, job, _) in &mut self.policies {
            let policy = component.bypass_change_detection();
            if policy.tutor.take_stale_job() {
                self.commands.entity(entity).try_remove::<Job>();
            }
            if !policy.is_open {
                continue;
            }
            let sent = policy.send(is_lockstep);
            if policy.evaluation.is_none() {
                let handed = policy.hand_out(sent, &mut self.agents);
                policy.report(&mut self.commands, entity, handed);
            }
            let updated =
                match policy.next_update(if is_lockstep { Queue::Main } else { Queue::Compute(0) })
                {
                    Ok(None) => continue,
                    Ok(Some(update)) if is_lockstep => {
                        policy.tutor.run(update).and_then(|()| component.conclude(update))
                    }
                    Ok(Some(update)) => {
                        policy.tutor.assign(update, job, self.commands.entity(entity))
                    }
                    Err(error) => Err(error),
                };
            if updated.as_ref().is_err_and(|error| !matches!(error, Error::DeviceLost)) {
                component.tutor.abandon();
                component.set_mode(PolicyMode::Acting);
            }
            component.bypass_change_detection().report(&mut self.commands, entity, updated);
        }
    }
}

impl Policy {
    /// Starts the open batch, and in lockstep waits for it.
    fn send(&mut self, is_lockstep: bool) -> Result<()> {
        self.ledger.close();
        let seats = self.ledger.seats();
        let order = &mut self.ledger.order;
        if order.requests.is_empty() {
            return Ok(());
        }
        if self.settings.normalizes.observations {
            self.normalizer.normalize(&mut order.inputs);
        }
        let sequence = self.decider.prepare(order, seats)?;
        if is_lockstep {
            return sequence.eval();
        }
        self.evaluation = Some(sequence.eval_async()?);
        Ok(())
    }

    /// Gives the agents of a batch that has ended their actions. If it failed, they ask again.
    fn hand_out(&mut self, outcome: Result<()>, agents: &mut Agents) -> Result<()> {
        self.evaluation = None;
        let (words, space) =
            (outcome.and_then(|()| self.decider.actions().read()), &self.settings.actions);
        for (request, entity) in self.asked.drain(..).enumerate() {
            let Ok((_, mut agent, _)) = agents.get_mut(entity) else { continue };
            if agent.turn == Turn::Waiting && agent.seat.is_some_and(|(id, _)| id == self.id) {
                (agent.turn, agent.action) = match &words {
                    Ok(words) => {
                        (Turn::Idle, Some(space.decode(&words[request * space.action_words()..])))
                    }
                    Err(_) => (Turn::Asking, agent.action.take()),
                };
            }
        }
        // The rollout lacks the steps that the batch would have stored.
        words.map(drop).inspect_err(|_| self.start_afresh())
    }

    fn start_afresh(&mut self) {
        self.ledger.forget();
        self.tutor.abandon();
    }

    /// Returns whether there is a new device, which has no rollout.
    fn follow_recovery(&mut self) -> bool {
        let recoveries = self.gpu.stats().recoveries;
        let is_new = std::mem::replace(&mut self.recoveries, recoveries) != recoveries;
        is_new.then(|| self.start_afresh());
        is_new
    }

    fn next_update(&mut self, queue: Queue) -> Result<Option<Update>> {
        let Self { tutor, brain, ledger, settings, .. } = self;
        let reward_scale =
            if settings.normalizes.rewards { ledger.returns.unit_scale() } else { 1.0 };
        match self.mode {
            _ if tutor.is_busy() => Ok(None),
            PolicyMode::Learning if ledger.is_full() => {
                tutor.prepare_ppo(brain, self.tally.stats.steps, reward_scale, queue).map(Some)
            }
            PolicyMode::Imitating if tutor.demonstrations.steps_owed > 0 => {
                tutor.prepare_cloning(brain, &mut self.normalizer).map(Some)
            }
            _ => Ok(None),
        }
    }

    fn conclude(&mut self, update: Update) -> Result<()> {
        match update.method {
            Method::Ppo => self.ledger.restart(),
            Method::Cloning => self.ledger.forget(),
        }
        let figures = self.tutor.conclude(update, &self.brain)?;
        self.tally.add_update(update.method, figures);
        Ok(())
    }

    /// A lost device has an event of its own.
    fn report(&mut self, commands: &mut Commands, entity: Entity, outcome: Result<()>) {
        let Some(error) = outcome.err().filter(|error| !matches!(error, Error::DeviceLost)) else {
            return;
        };
        if !std::mem::replace(&mut self.has_been_logged, true) {
            error!("the policy {entity} has failed: {error}");
        }
        commands.trigger(PolicyFailed { entity, error });
    }
}
