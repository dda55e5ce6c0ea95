//! The component that the game's systems write observations and rewards to, and read actions from.

use bevy::{
    ecs::{lifecycle::HookContext, world::DeferredWorld},
    prelude::*,
};

use super::{
    Action, AgentFailed, EpisodeEnded, Policy,
    collector::{AgentReport, AgentState, EpisodeEnd, RequestState},
};

/// An entity that a [`Policy`] decides for.
///
/// [`observe`](Self::observe) asks for an action, and the [`AgentPace`](super::AgentPace) says when it
/// arrives. Rewards go to the last decision that was started, so within one frame or tick it does not
/// matter whether they come before or after the observation and the episode's end.
///
/// A mistake in what it is told triggers [`AgentFailed`]. That step is left out,
/// and all else goes on.
///
/// ```
/// # use bevy::prelude::*;
/// # use bevy_kompute::learn::{Action, Agent};
/// fn walk(mut walkers: Query<(&mut Agent, &mut Transform)>) {
///     for (mut agent, mut body) in &mut walkers {
///         if let Some(Action::Discrete(choice)) = agent.take_action() {
///             body.translation.x += [-1.0, 1.0][choice];
///             if body.translation.x.abs() > 5.0 {
///                 agent.reward(body.translation.x.signum());
///                 agent.end_episode();
///                 body.translation.x = 0.0;
///             }
///         }
///         agent.observe(&[body.translation.x]);
///     }
/// }
/// ```
#[derive(Component, Debug, Reflect)]
#[type_path = "bevy_kompute::learn::agents::agent"]
#[reflect(Component, Debug)]
#[component(on_discard = leave_policy)]
pub struct Agent {
    #[entities]
    policy: Entity,
    #[reflect(ignore)]
    pub(super) state: AgentState,
    #[reflect(ignore)]
    has_logged_error: bool,
}

impl Agent {
    /// An agent of the policy that the entity `policy` has.
    pub fn new(policy: Entity) -> Self {
        Self { policy, state: AgentState::default(), has_logged_error: false }
    }

    /// The entity that has its policy. To change it, insert a new agent.
    pub fn policy(&self) -> Entity {
        self.policy
    }

    /// Asks for an action. A later observation replaces this one until the decision starts. From then
    /// until the action arrives, observations are ignored.
    #[doc(alias = "RequestDecision")]
    pub fn observe(&mut self, observation: &[f32]) {
        if self.state.request != RequestState::InFlight {
            observation.clone_into(&mut self.state.observation);
            (self.state.request, self.state.allowed) = (RequestState::Queued, None);
        }
    }

    /// As [`observe`](Self::observe), with an action mask that says whether each choice is allowed.
    #[doc(alias("action mask", "action_masks"))]
    pub fn observe_with_mask(&mut self, observation: &[f32], allowed: &[bool]) {
        self.observe(observation);
        if self.state.request == RequestState::Queued {
            self.state.allowed = Some(allowed.into());
        }
    }

    /// Whether it has asked for an action that has not arrived.
    pub fn is_waiting(&self) -> bool {
        self.state.request != RequestState::Idle
    }

    /// The episode's latest action, unless that was taken. Use it for a control that is held.
    pub fn action(&self) -> Option<&Action> {
        self.state.action.as_ref()
    }

    /// Gives each action once. Use it for a move.
    pub fn take_action(&mut self) -> Option<Action> {
        self.state.action.take()
    }

    /// Adds to the reward for its last decision.
    #[doc(alias = "AddReward")]
    pub fn reward(&mut self, reward: f32) {
        self.state.reward += reward;
    }

    /// Says that the episode has terminated: no more reward could follow. The agent's action is dropped,
    /// and so is one that it has asked for, so observe the next episode after this.
    #[doc(alias("terminated", "termination", "done"))]
    pub fn end_episode(&mut self) {
        self.end(EpisodeEnd::Terminated);
    }

    /// As [`end_episode`](Self::end_episode), for an episode that is truncated: it could have gone
    /// on, as when time is up. Its return is bootstrapped from the critic's value of `last_observation`.
    #[doc(alias("truncated", "truncation", "bootstrap", "EpisodeInterrupted"))]
    pub fn cut_off_episode(&mut self, last_observation: &[f32]) {
        self.end(EpisodeEnd::Truncated(last_observation.into()));
    }

    fn end(&mut self, end: EpisodeEnd) {
        // If two episodes end before the policy looks, the second has had no decision, and is ignored.
        self.state.episode_end.get_or_insert(end);
        (self.state.request, self.state.action) = (RequestState::Idle, None);
    }

    /// Records what the player did on seeing `observation`, for the policy to
    /// [imitate](super::PolicyMode::Imitating). It asks for no action.
    #[doc(alias("behaviour cloning", "behavior cloning", "expert"))]
    pub fn demonstrate(&mut self, observation: &[f32], action: Action) {
        self.state.demonstrations.push((observation.into(), action));
    }

    /// Tells the game of an episode that has ended, and of its mistakes. It logs the agent's first.
    pub(super) fn trigger_events(
        &mut self,
        commands: &mut Commands,
        entity: Entity,
        name: Option<&Name>,
        report: AgentReport,
    ) {
        if let Some(episode) = report.episode {
            let (total_reward, length) = (episode.total_reward, episode.length);
            commands.trigger(EpisodeEnded { entity, policy: self.policy, total_reward, length });
        }
        for error in report.errors {
            let failed = AgentFailed::new(entity, name, &error);
            if !std::mem::replace(&mut self.has_logged_error, true) {
                error!("{}", failed.error);
            }
            commands.trigger(failed);
        }
    }
}

/// Hands what a removed or replaced agent was last told to its policy, and frees its slot there.
fn leave_policy(mut world: DeferredWorld, HookContext { entity, .. }: HookContext) {
    let name = world.get::<Name>(entity).cloned();
    let Some(mut component) = world.get_mut::<Agent>(entity) else { return };
    // The world lends one component at a time, so the agent is moved out of it.
    let placeholder = Agent::new(component.policy);
    let mut agent = std::mem::replace(component.bypass_change_detection(), placeholder);
    let Some(mut policy) = world.get_mut::<Policy>(agent.policy) else { return };
    let report = policy.bypass_change_detection().remove_agent(&mut agent.state);
    if report.episode.is_some() {
        policy.set_changed();
    }
    agent.trigger_events(&mut world.commands(), entity, name.as_ref(), report);
}
