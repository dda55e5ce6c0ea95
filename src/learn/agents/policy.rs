//! The component that decides for agents, and learns from them.

use std::{
    fmt,
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering},
    },
};

use bevy::prelude::*;

use super::{
    ActionSpace, PolicyCheckpoint, PolicySettings, PolicyStats,
    brain::{Brain, Knowledge},
    decider::{Decide, Decider},
    ledger::Ledger,
    lesson::{Advantages, Method, Step},
    moments::Moments,
    stats::Tally,
    tutor::Tutor,
};
use crate::{
    Evaluation, Manager, Operation, Queue, Recorder, Result,
    learn::{background::Rehearsed, refuse},
};

/// What a [`Policy`] does with its agents.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Reflect)]
#[type_path = "bevy_kompute::learn::agents::policy"]
#[reflect(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub enum PolicyMode {
    /// They sample their actions, and it learns from their rewards by PPO.
    #[default]
    Learning,
    /// They sample their actions, and it learns to do what has been
    /// [demonstrated](super::Agent::demonstrate).
    Imitating,
    /// They take the most likely action, and nothing changes.
    Acting,
    /// They sample their actions, and nothing changes.
    Sampling,
}

/// An actor and a critic, which any number of [`Agent`](super::Agent)s share.
///
/// It counts as changed when an episode or an update has ended. Its updates run as a
/// [`Job`](crate::Job) on its entity. Cancelling that switches it to [`PolicyMode::Acting`].
///
/// ```
/// # use bevy::prelude::*;
/// # use bevy_kompute::{learn::*, prelude::*};
/// fn setup(mut commands: Commands, gpu: Res<Manager>) -> Result {
///     let settings = PolicySettings::new(1, ActionSpace::Discrete(2));
///     let policy = commands.spawn(Policy::new(&gpu, settings)?).id();
///     commands.spawn_batch((0..32).map(move |_| (Agent::new(policy), Transform::default())));
///     Ok(())
/// }
/// ```
#[derive(Component)]
pub struct Policy {
    /// Tells it from a policy that the entity had before.
    pub(super) id: u64,
    pub(super) gpu: Manager,
    pub(super) settings: Arc<PolicySettings>,
    pub(super) mode: PolicyMode,
    /// What agents act by. Only the host writes it, so it is always whole.
    pub(super) brain: Brain,
    pub(super) normalizer: Moments,
    pub(super) ledger: Ledger,
    pub(super) decider: Decider,
    pub(super) tutor: Tutor,
    pub(super) tally: Tally,
    /// Whether it takes observations just now.
    pub(super) is_open: bool,
    /// The agents of its latest batch, in the order of their requests.
    pub(super) asked: Vec<Entity>,
    pub(super) evaluation: Option<Evaluation>,
    pub(super) rehearsal: Rehearsed<Repertoire>,
    pub(super) recoveries: u64,
    pub(super) has_been_logged: bool,
}

/// All that a policy runs, so that it can be compiled beforehand.
pub(super) struct Repertoire([Decide; 2], Advantages, [Step; 2]);

impl Operation for Repertoire {
    fn record(&self, recorder: &mut Recorder) -> Result<()> {
        let Self([act, collect], advantages, [ppo, cloning]) = self;
        act.record(recorder).and(collect.record(recorder)).and(advantages.record(recorder))?;
        recorder.record(ppo.clone())?.record(cloning.clone()).map(drop)
    }
}

impl Policy {
    /// The most agents that it can have at once.
    pub const MAX_AGENTS: usize = 1 << 20;

    /// A policy that knows nothing yet, and is [learning](PolicyMode::Learning).
    ///
    /// # Errors
    ///
    /// If a setting is out of range, or the device has no room.
    pub fn new(gpu: &Manager, mut settings: PolicySettings) -> Result<Self> {
        static NEXT_ID: AtomicU64 = AtomicU64::new(0);
        settings.check()?;
        settings.fit_to(gpu)?;
        let (knowledge, settings) = (Knowledge::seeded(&settings)?, Arc::new(settings));
        let (brain, tutor) =
            (Brain::new(gpu, "policy", &knowledge)?, Tutor::new(gpu, &settings, &knowledge)?);
        let decider = Decider::new(gpu, &settings, &brain, &tutor.rollout)?;
        let steps = [Method::Ppo, Method::Cloning].map(|method| tutor.step(method).clone());
        let repertoire = Repertoire(decider.operations.clone(), tutor.advantages(1.0), steps);
        Ok(Self {
            id: NEXT_ID.fetch_add(1, Ordering::Relaxed),
            gpu: gpu.clone(),
            mode: PolicyMode::Learning,
            brain,
            normalizer: Moments::new(settings.observations),
            ledger: Ledger::new(&settings.actions, settings.rollout, settings.discount),
            decider,
            tutor,
            tally: Tally::default(),
            is_open: false,
            asked: Vec::new(),
            evaluation: None,
            rehearsal: Rehearsed::new(gpu, Queue::Main, repertoire)?,
            recoveries: gpu.stats().recoveries,
            has_been_logged: false,
            settings,
        })
    }

    /// The numbers in an observation.
    pub fn observations(&self) -> usize {
        self.settings.observations
    }

    /// What its agents can do.
    pub fn actions(&self) -> &ActionSpace {
        &self.settings.actions
    }

    /// What it does with its agents.
    pub fn mode(&self) -> PolicyMode {
        self.mode
    }

    /// Changes that, from the next decision on. An update that is under way is dropped. Its rollout
    /// is kept, unless imitation changes the weights.
    pub fn set_mode(&mut self, mode: PolicyMode) {
        if std::mem::replace(&mut self.mode, mode) != mode && self.tutor.is_busy() {
            self.tutor.abandon();
        }
    }

    /// How its agents and its updates are doing.
    pub fn stats(&self) -> PolicyStats {
        self.tally.stats()
    }

    /// The demonstrations that it holds.
    pub fn demonstrations(&self) -> usize {
        self.tutor.demonstrations.len(&self.settings)
    }

    /// Forgets them, and keeps what it has learnt from them.
    pub fn clear_demonstrations(&mut self) {
        self.tutor.demonstrations.clear();
    }

    /// A copy of all that it has learnt, up to its last whole update. It never waits for the GPU.
    ///
    /// # Errors
    ///
    /// If the host is out of memory.
    pub fn checkpoint(&self) -> Result<PolicyCheckpoint> {
        Ok(PolicyCheckpoint {
            actions: self.settings.actions.clone(),
            normalizes: self.settings.normalizes,
            knowledge: self.brain.read()?,
            normalizer: self.normalizer.rounded(),
            returns: self.ledger.returns.rounded(),
            momentum: self.tutor.momentum.clone(),
            steps: self.tally.stats.steps,
            updates: self.tally.stats.updates,
            draws: self.ledger.draws,
        })
    }

    /// Goes on from `saved`, with the settings and the mode that it has now.
    ///
    /// # Errors
    ///
    /// If the observations, the actions, the layers or what is normalized differ. Nothing changes then.
    pub fn restore(&mut self, saved: &PolicyCheckpoint) -> Result<()> {
        let Knowledge { actor, critic, .. } = &saved.knowledge;
        let ours =
            (self.brain.actor.architecture(), self.brain.critic.architecture(), self.actions());
        let theirs = (actor.architecture(), critic.architecture(), &saved.actions);
        if ours != theirs {
            return refuse(format!(
                "the saved policy has the actor {}, the critic {} and {}, but this one has {}, {} and {}",
                theirs.0, theirs.1, theirs.2, ours.0, ours.1, ours.2
            ));
        }
        let (ours, theirs) = (self.settings.normalizes, saved.normalizes);
        if ours != theirs {
            return refuse(format!(
                "the saved policy needs `normalize_observations({})` and `normalize_rewards({})`, but this one has {} and {}",
                theirs.observations, theirs.rewards, ours.observations, ours.rewards
            ));
        }
        self.brain.write(&saved.knowledge)?;
        self.tutor.resume_from(&saved.momentum);
        self.ledger.forget();
        (self.ledger.returns, self.ledger.draws) = (saved.returns.clone(), saved.draws);
        (self.normalizer, self.tally) = (saved.normalizer.clone(), Tally::default());
        (self.tally.stats.steps, self.tally.stats.updates) = (saved.steps, saved.updates);
        Ok(())
    }
}

impl fmt::Debug for Policy {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Policy")
            .field("mode", &self.mode)
            .field("settings", &self.settings)
            .field("stats", &self.stats())
            .finish()
    }
}
