//! Runs a policy's updates, at once or as a job, on a brain that no agent acts by.

use std::sync::Arc;

use bevy::prelude::*;

use super::{
    PolicySettings,
    brain::{Brain, Knowledge},
    demonstrations::Demonstrations,
    lesson::{Advantages, Lesson, Method, Rule, Step},
    moments::Moments,
    record::working,
};
use crate::{
    Error, Job, JobState, Manager, Queue, Result, Tensor, learn::optimizer::OptimizerState,
};

/// Cloned behaviour would not survive the advantages of a critic that knows nothing of it. So after
/// cloning, this many updates train the critic alone.
const CRITIC_UPDATES: u32 = 2;
/// Agents get new weights after at most this many steps of cloning.
const CLONING_STEPS: u32 = 64;

/// What PPO carries from one update to the next, beside the weights.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Momentum {
    pub optimizer: OptimizerState,
    pub critic_updates_left: u32,
}

#[derive(Clone, Copy)]
pub(super) struct Update {
    pub method: Method,
    steps: u32,
}

/// How an update that runs as a job stands.
pub(super) enum Standing {
    Unfinished,
    Finished(Update),
    /// By an error, or else by the game.
    Stopped(Option<Error>),
}

pub(super) struct Tutor {
    gpu: Manager,
    settings: Arc<PolicySettings>,
    brain: Brain,
    pub rollout: Tensor<u32>,
    pub demonstrations: Demonstrations,
    /// One for each [`Method`].
    lessons: [Lesson; 2],
    /// As the last whole update left it.
    pub momentum: Momentum,
    blank: OptimizerState,
    /// Whether the GPU has other weights or momentum than the last whole update left.
    is_astray: bool,
    /// What the entity's job does, if it has one that can be used again.
    job: Option<Method>,
    is_job_stale: bool,
    /// With the job's count of steps at its end.
    running: Option<(Update, u64)>,
}

impl Tutor {
    pub fn new(
        gpu: &Manager,
        settings: &Arc<PolicySettings>,
        knowledge: &Knowledge,
    ) -> Result<Self> {
        let brain = Brain::new(gpu, "policy in training", knowledge)?;
        let rollout = working(gpu, "rollout", settings.rollout * settings.record_words())?;
        let demonstrations = Demonstrations::new(gpu, settings)?;
        let lesson =
            |method, records| Lesson::new(gpu, Step::new(gpu, settings, method, &brain, records)?);
        let lessons =
            [lesson(Method::Ppo, &rollout)?, lesson(Method::Cloning, &demonstrations.records)?];
        let blank = lessons[0].step.optimizer.state()?;
        Ok(Self {
            gpu: gpu.clone(),
            settings: settings.clone(),
            brain,
            rollout,
            demonstrations,
            lessons,
            momentum: Momentum { optimizer: blank.clone(), critic_updates_left: 0 },
            blank,
            is_astray: false,
            job: None,
            is_job_stale: false,
            running: None,
        })
    }

    pub fn step(&self, method: Method) -> &Step {
        &self.lessons[method as usize].step
    }

    pub fn advantages(&self, reward_scale: f32) -> Advantages {
        Advantages { settings: self.settings.clone(), rollout: self.rollout.clone(), reward_scale }
    }

    pub fn is_busy(&self) -> bool {
        self.running.is_some()
    }

    /// Drops any update that is under way. The next starts from the weights that agents act by.
    pub fn abandon(&mut self) {
        self.is_job_stale |= self.job.take().is_some();
        (self.running, self.is_astray) = (None, true);
    }

    /// Goes on from saved momentum.
    pub fn resume_from(&mut self, momentum: &Momentum) {
        self.abandon();
        self.momentum = momentum.clone();
    }

    /// Readies an update on the full rollout, after `done` steps of the agents.
    pub fn prepare_ppo(
        &mut self,
        acting: &Brain,
        done: u64,
        reward_scale: f32,
        queue: Queue,
    ) -> Result<Update> {
        let settings = self.settings.clone();
        let rule = Rule {
            samples: settings.rollout as u32,
            clip: settings.clip.at(done),
            policy_weight: f32::from(self.momentum.critic_updates_left == 0),
            value_weight: settings.value_weight,
            entropy_bonus: settings.entropy_bonus.at(done),
        };
        let step = self.prepare(Method::Ppo, acting, rule)?;
        step.optimizer.set_learning_rate(settings.learning_rate.at(done))?;
        let steps = settings.epochs * settings.rollout.div_ceil(step.rows()) as u32;
        self.gpu.sequence().on(queue).record(self.advantages(reward_scale))?.eval_async()?;
        Ok(Update { method: Method::Ppo, steps })
    }

    /// Readies the steps that demonstrations have earned, and has `normalizer` take those in.
    pub fn prepare_cloning(&mut self, acting: &Brain, normalizer: &mut Moments) -> Result<Update> {
        let Self { settings, demonstrations: shown, .. } = self;
        let steps = shown.steps_owed.min(CLONING_STEPS);
        shown.steps_owed -= steps;
        normalizer
            .merge(&std::mem::replace(&mut shown.unseen, Moments::new(settings.observations)));
        let rule = Rule {
            samples: shown.len(settings) as u32,
            clip: 0.0,
            policy_weight: 1.0,
            value_weight: 0.0,
            entropy_bonus: settings.entropy_bonus.at(0),
        };
        self.prepare(Method::Cloning, acting, rule)?.scaling.write(&normalizer.scaling())?;
        Ok(Update { method: Method::Cloning, steps })
    }

    fn prepare(&mut self, method: Method, acting: &Brain, rule: Rule) -> Result<&Step> {
        if self.is_astray {
            self.brain.copy_from(acting)?;
            // Saved momentum may have come with other settings.
            let state = self.momentum.optimizer.clone().with_settings_of(&self.blank);
            self.step(Method::Ppo).optimizer.set_state(&state)?;
            self.is_astray = false;
        }
        let step = self.step(method);
        step.rule.write(&[rule])?;
        step.figures.write(&[0.0; 4]).map(|()| step)
    }

    /// Blocks until the update has run.
    pub fn run(&mut self, update: Update) -> Result<()> {
        self.lessons[update.method as usize].run(update.steps)
    }

    /// Has the entity's job run the update. Using it again keeps what it knows of a step's cost.
    pub fn assign(
        &mut self,
        update: Update,
        job: Option<Mut<Job>>,
        mut entity: EntityCommands,
    ) -> Result<()> {
        let is_usable = |job: &Mut<Job>| {
            self.job == Some(update.method) && matches!(job.state(), JobState::Finished)
        };
        let mut end = update.steps.into();
        match job.filter(is_usable) {
            Some(mut job) => {
                end += job.steps_done();
                job.set_steps(Some(end));
            }
            None => {
                _ = entity
                    .try_insert(self.lessons[update.method as usize].job(&self.gpu)?.steps(end))
            }
        }
        (self.job, self.running) = (Some(update.method), Some((update, end)));
        Ok(())
    }

    /// Whether the entity's job must be removed. It says so once.
    pub fn take_stale_job(&mut self) -> bool {
        std::mem::take(&mut self.is_job_stale)
    }

    pub fn standing(&mut self, job: Option<&Job>) -> Standing {
        let Some((update, end)) = self.running else { return Standing::Unfinished };
        match job.map(|job| (job.state(), job.steps_done())) {
            Some((JobState::Running | JobState::Paused, _)) => Standing::Unfinished,
            Some((JobState::Finished, done)) if done >= end => {
                self.running = None;
                Standing::Finished(update)
            }
            Some((JobState::Failed(error), _)) => Standing::Stopped(Some(error.clone())),
            _ => Standing::Stopped(None),
        }
    }

    /// Gives `acting` the weights of an update that has arrived. Returns the means of its figures.
    pub fn conclude(&mut self, update: Update, acting: &Brain) -> Result<[f32; 4]> {
        acting.copy_from(&self.brain)?;
        let critic_updates_left = match (update.method, self.momentum.critic_updates_left) {
            (Method::Cloning, _) => CRITIC_UPDATES,
            (Method::Ppo, left) => left.saturating_sub(1),
        };
        // Adam takes too long a step on weights that have had no gradient, and so starts afresh.
        self.is_astray = update.method == Method::Cloning || self.momentum.critic_updates_left == 1;
        let optimizer = if self.is_astray {
            self.blank.clone()
        } else {
            self.step(Method::Ppo).optimizer.state()?
        };
        self.momentum = Momentum { optimizer, critic_updates_left };
        let sums = self.step(update.method).figures.read()?;
        Ok(std::array::from_fn(|figure| sums[figure] / update.steps as f32))
    }
}
