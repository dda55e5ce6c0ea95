//! What the game's systems write to, and read actions from.

use bevy::prelude::*;

use super::{Action, ledger::Ending, systems};

/// An entity that a [`Policy`](super::Policy) decides for.
///
/// [`observe`](Self::observe) asks for an action, and the [`AgentPace`](super::AgentPace) says when it
/// arrives. Rewards go to the last decision that was started, so within one frame or tick it does not
/// matter whether they come before or after the observation and the episode's end.
///
/// A mistake in what it is told triggers [`AgentFailed`](super::AgentFailed). That step is left out,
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
#[component(on_discard = systems::depart)]
pub struct Agent {
    #[entities]
    policy: Entity,
    /// The id of the policy that knows it, and its place there.
    #[reflect(ignore)]
    pub(super) seat: Option<(u64, u32)>,
    #[reflect(ignore)]
    pub(super) turn: Turn,
    #[reflect(ignore)]
    pub(super) observation: Vec<f32>,
    #[reflect(ignore)]
    pub(super) allowed: Option<Vec<bool>>,
    #[reflect(ignore)]
    pub(super) action: Option<Action>,
    /// These three are what it has been told since the policy last looked.
    #[reflect(ignore)]
    pub(super) reward: f32,
    #[reflect(ignore)]
    pub(super) ending: Option<Ending>,
    #[reflect(ignore)]
    pub(super) demonstrations: Vec<(Vec<f32>, Action)>,
    #[reflect(ignore)]
    pub(super) has_been_logged: bool,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) enum Turn {
    #[default]
    Idle,
    /// Its observation has yet to be taken.
    Asking,
    /// It is in its policy's batch on the GPU.
    Waiting,
}

impl Agent {
    /// An agent of the policy that the entity `policy` has.
    pub fn new(policy: Entity) -> Self {
        Self {
            policy,
            seat: None,
            turn: Turn::Idle,
            observation: Vec::new(),
            allowed: None,
            action: None,
            reward: 0.0,
            ending: None,
            demonstrations: Vec::new(),
            has_been_logged: false,
        }
    }

    /// The entity that has its policy. To change it, insert a new agent.
    pub fn policy(&self) -> Entity {
        self.policy
    }

    /// Asks for an action. A later observation replaces this one until the decision starts. From then
    /// until the action arrives, observations are ignored.
    pub fn observe(&mut self, observation: &[f32]) {
        if self.turn != Turn::Waiting {
            observation.clone_into(&mut self.observation);
            (self.turn, self.allowed) = (Turn::Asking, None);
        }
    }

    /// As [`observe`](Self::observe), with whether each choice is allowed.
    pub fn observe_with_mask(&mut self, observation: &[f32], allowed: &[bool]) {
        self.observe(observation);
        if self.turn == Turn::Asking {
            self.allowed = Some(allowed.into());
        }
    }

    /// Whether it has asked for an action that has not arrived.
    pub fn is_waiting(&self) -> bool {
        self.turn != Turn::Idle
    }

    /// The episode's latest action, unless that was taken. Use it for a control that is held.
    pub fn action(&self) -> Option<&Action> {
        self.action.as_ref()
    }

    /// Gives each action once. Use it for a move.
    pub fn take_action(&mut self) -> Option<Action> {
        self.action.take()
    }

    /// Adds to what its last decision has earned.
    pub fn reward(&mut self, reward: f32) {
        self.reward += reward;
    }

    /// Says that the episode has ended, so that no more reward could follow. Its action is dropped,
    /// and so is one that was asked for: observe the next episode after this.
    pub fn end_episode(&mut self) {
        self.end(Ending::Final);
    }

    /// As [`end_episode`](Self::end_episode), for one that could have gone on, as when time is up.
    /// What it would still have earned is estimated from `last_observation`.
    pub fn cut_off_episode(&mut self, last_observation: &[f32]) {
        self.end(Ending::CutOff(last_observation.into()));
    }

    fn end(&mut self, ending: Ending) {
        // A second episode that ends so soon has had no decision.
        self.ending.get_or_insert(ending);
        (self.turn, self.action) = (Turn::Idle, None);
    }

    /// Records what the player did on seeing `observation`, for the policy to
    /// [imitate](super::PolicyMode::Imitating). It asks for no action.
    pub fn demonstrate(&mut self, observation: &[f32], action: Action) {
        self.demonstrations.push((observation.into(), action));
    }
}
