//! The systems that take agents' requests to their policies, bring actions back, and run updates.

use bevy::{
    ecs::system::{SystemParam, SystemState},
    prelude::*,
};

use super::{
    Agent, AgentPace, Policy, PolicyAsset,
    asset::AwaitsAsset,
    collector::{AgentReport, DecisionReply},
};
use crate::{ecs::Job, error::Error};

type Agents<'w, 's> = Query<'w, 's, (Entity, &'static mut Agent, Option<&'static Name>)>;

/// Both components are mostly reached past change detection, so that a policy counts as changed only
/// when an episode or an update has ended, and an agent when its reply has arrived.
#[derive(SystemParam)]
pub(super) struct AgentsAndPolicies<'w, 's> {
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

/// Delivers the actions and the new weights that have arrived.
pub(super) fn receive(mut all: AgentsAndPolicies) {
    all.receive(false);
}

/// Starts decisions and updates. It is exclusive because in lockstep it waits for the GPU.
pub(super) fn decide(world: &mut World, state: &mut SystemState<AgentsAndPolicies>) -> Result {
    let is_lockstep = *world.resource::<AgentPace>() != AgentPace::RealTime;
    let mut all = state.get_mut(world)?;
    if is_lockstep {
        // A batch may be left from before the pace changed.
        all.receive(true);
    }
    all.open_batches(is_lockstep);
    all.read_agents();
    all.submit(is_lockstep);
    state.apply(world);
    Ok(())
}

fn deliver(agents: &mut Agents, commands: &mut Commands, entity: Entity, reply: DecisionReply) {
    let receive = move |mut agent: Mut<Agent>| {
        if agent.state.waits_for(&reply) {
            agent.state.receive(reply);
        }
    };
    match agents.get_mut(entity) {
        Ok((_, agent, _)) => receive(agent),
        // No query sees an entity that has been disabled since it asked.
        Err(_) => commands.queue(move |world: &mut World| _ = world.get_mut(entity).map(receive)),
    }
}

impl AgentsAndPolicies<'_, '_> {
    fn receive(&mut self, blocks: bool) {
        for (entity, mut component, job, _) in &mut self.policies {
            let policy = component.bypass_change_detection();
            let received = policy.receive_actions(blocks, |agent, reply| {
                deliver(&mut self.agents, &mut self.commands, agent, reply)
            });
            policy.report(&mut self.commands, entity, received);
            if let Some(updated) = policy.poll_update(job.as_deref()) {
                policy.report(&mut self.commands, entity, updated);
                component.set_changed();
            }
        }
    }

    fn open_batches(&mut self, is_lockstep: bool) {
        for (_, mut policy, _, (awaits_asset, has_asset)) in &mut self.policies {
            // The marker stays behind if the game removes an asset that has not loaded.
            if !(awaits_asset && has_asset) {
                policy.bypass_change_detection().open_batch(is_lockstep);
            }
        }
    }

    fn read_agents(&mut self) {
        for (entity, mut agent, name) in &mut self.agents {
            let (agent, mut report) = (agent.bypass_change_detection(), AgentReport::default());
            if let Ok((_, mut policy, ..)) = self.policies.get_mut(agent.policy()) {
                report = policy.bypass_change_detection().read_agent(entity, &mut agent.state);
                if report.episode.is_some() {
                    policy.set_changed();
                }
            } else if agent.state.clear() {
                report.errors.push(Error::Data {
                    problem: format!("the entity {} has no `Policy`", agent.policy()),
                });
            }
            agent.trigger_events(&mut self.commands, entity, name, report);
        }
    }

    /// Submits each open batch, and then starts the update that it may have made due.
    fn submit(&mut self, is_lockstep: bool) {
        for (entity, mut component, job, _) in &mut self.policies {
            let policy = component.bypass_change_detection();
            if policy.take_stale_job() {
                self.commands.entity(entity).try_remove::<Job>();
            }
            if !policy.has_open_batch() {
                continue;
            }
            let submitted = policy.submit_batch(is_lockstep, |agent, reply| {
                deliver(&mut self.agents, &mut self.commands, agent, reply)
            });
            policy.report(&mut self.commands, entity, submitted);
            match policy.start_update(is_lockstep, job, self.commands.entity(entity)) {
                // After a lost device, the policy goes on learning on the new one.
                Ok(false) | Err(Error::DeviceLost) => {}
                Ok(true) => component.set_changed(),
                Err(error) => {
                    policy.stop_learning();
                    policy.report(&mut self.commands, entity, Err(error));
                    component.set_changed();
                }
            }
        }
    }
}
