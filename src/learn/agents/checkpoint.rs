//! A copy of a policy on the host, and its file format.

use std::path::{Path, PathBuf};

use bevy::{asset::Asset, reflect::TypePath};

use super::{
    ActionSpace, actor_critic::ActorCriticWeights, learner::LearnerState,
    normalization::RunningMeanStd, settings::Normalizes,
};
use crate::{
    error::Result,
    learn::{
        error::refuse,
        files::{Archive, Saving},
        mlp::Weights,
        supervised::OptimizerState,
    },
};

/// All that a [`Policy`](super::Policy) has learnt: its weights, its normalization, its optimizer and
/// its count of steps. It is what a policy's file holds, and an asset.
///
/// ```no_run
/// # use bevy_kompute::learn::{Policy, PolicyCheckpoint};
/// # fn both(policy: &mut Policy) -> bevy_kompute::Result<()> {
/// policy.checkpoint()?.save("walker.safetensors").wait()?;
/// policy.restore(&PolicyCheckpoint::load("walker.safetensors")?)
/// # }
/// ```
#[derive(Asset, TypePath, Clone, PartialEq)]
#[type_path = "bevy_kompute::learn::agents::checkpoint"]
pub struct PolicyCheckpoint {
    pub(super) actions: ActionSpace,
    pub(super) normalizes: Normalizes,
    pub(super) weights: ActorCriticWeights,
    pub(super) normalizer: RunningMeanStd,
    pub(super) return_stats: RunningMeanStd,
    pub(super) learner: LearnerState,
    pub(super) steps: u64,
    pub(super) updates: u64,
    pub(super) samples_drawn: u64,
}

impl PolicyCheckpoint {
    /// The network that gives each choice's logit, or each number's mean on a scale of -1 to 1. It
    /// takes normalized observations.
    pub fn actor(&self) -> &Weights {
        &self.weights.actor
    }

    /// The bytes of a safetensors file.
    pub fn to_bytes(&self) -> Vec<u8> {
        let (mut archive, ActorCriticWeights { actor, critic, log_std }) =
            (Archive::new(), &self.weights);
        actor.store(&mut archive, "actor.");
        critic.store(&mut archive, "critic.");
        let bounds = self.actions.bounds();
        archive.set("policy", if bounds.is_empty() { "discrete" } else { "continuous" });
        if !bounds.is_empty() {
            let ends = bounds.iter().flat_map(|range| [*range.start(), *range.end()]);
            archive.insert("bounds", &[bounds.len(), 2], ends.collect());
            archive.insert("log_deviations", &[bounds.len()], log_std.clone());
        }
        archive.set("observations.normalised", self.normalizes.observations);
        archive.set("rewards.normalised", self.normalizes.rewards);
        self.normalizer.store(&mut archive, "observations");
        self.return_stats.store(&mut archive, "returns");
        self.learner.optimizer.store(&mut archive, "optimizer.");
        archive.set("critic_updates_left", self.learner.critic_updates_left);
        archive.set("steps", self.steps);
        archive.set("updates", self.updates);
        archive.set("draws", self.samples_drawn);
        archive.to_bytes()
    }

    /// Reads what [`to_bytes`](Self::to_bytes) gave.
    ///
    /// # Errors
    ///
    /// If it is not a whole policy's file, its format is newer than this crate, its parts do not fit
    /// each other, or a value is not finite.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self> {
        Self::from_archive(&Archive::from_bytes(bytes)?)
    }

    /// Starts to write the file on another thread. Whatever happens, `path` has either its old
    /// contents or all of the new ones.
    pub fn save(&self, path: impl Into<PathBuf>) -> Saving {
        let copy = self.clone();
        Saving::start(path.into(), move || copy.to_bytes())
    }

    /// Reads a file, on this thread. In a game, use a [`PolicyAsset`](super::PolicyAsset) instead.
    ///
    /// # Errors
    ///
    /// If it cannot be read, or as for [`from_bytes`](Self::from_bytes).
    pub fn load(path: impl AsRef<Path>) -> Result<Self> {
        Archive::read(path.as_ref(), Self::from_archive)
    }

    fn from_archive(archive: &Archive) -> Result<Self> {
        if !archive.is_ours() || !archive.has("policy") {
            return refuse("it is not a saved policy: a network's file loads as `Weights`".into());
        }
        let (actor, critic) =
            (Weights::from_archive(archive, "actor.")?, Weights::from_archive(archive, "critic.")?);
        let (observations, outputs) =
            (actor.architecture().inputs(), actor.architecture().outputs());
        let (actions, log_std) = match archive.get::<String>("policy")?.as_str() {
            "discrete" => (ActionSpace::Discrete(outputs), Vec::new()),
            "continuous" => {
                let ends = archive.values("bounds", &[outputs, 2])?;
                let bounds = ends.as_chunks().0.iter().map(|&[low, high]| low..=high).collect();
                (ActionSpace::Continuous(bounds), archive.values("log_deviations", &[outputs])?)
            }
            other => {
                return refuse(format!(
                    "its actions are `{other}`, and not discrete or continuous"
                ));
            }
        };
        actions.check()?;
        let weights = ActorCriticWeights { actor, critic, log_std };
        let optimizer = OptimizerState::load(archive, "optimizer.", weights.parameter_len())?;
        if !optimizer.is_adam() {
            return refuse("its optimizer is not Adam".into());
        }
        Ok(Self {
            actions,
            normalizes: Normalizes {
                observations: archive.get("observations.normalised")?,
                rewards: archive.get("rewards.normalised")?,
            },
            weights,
            normalizer: RunningMeanStd::load(archive, "observations", observations)?,
            return_stats: RunningMeanStd::load(archive, "returns", 1)?,
            learner: LearnerState {
                optimizer,
                critic_updates_left: archive.get("critic_updates_left")?,
            },
            steps: archive.get("steps")?,
            updates: archive.get("updates")?,
            samples_drawn: archive.get("draws")?,
        })
    }
}

impl RunningMeanStd {
    fn store(&self, archive: &mut Archive, name: &str) {
        archive.set(format!("{name}.count"), self.count);
        for (part, values) in [("mean", &self.means), ("variance", &self.variances)] {
            archive.insert(
                format!("{name}.{part}"),
                &[values.len()],
                values.iter().map(|&value| value as f32).collect(),
            );
        }
    }

    fn load(archive: &Archive, name: &str, width: usize) -> Result<Self> {
        let part = |part| -> Result<Vec<f64>> {
            Ok(archive
                .values(&format!("{name}.{part}"), &[width])?
                .into_iter()
                .map(f64::from)
                .collect())
        };
        let (means, variances) = (part("mean")?, part("variance")?);
        if variances.iter().any(|&variance| variance < 0.0) {
            return refuse(format!("`{name}.variance` has a negative number"));
        }
        Ok(Self { count: archive.get(&format!("{name}.count"))?, means, variances })
    }
}

impl std::fmt::Debug for PolicyCheckpoint {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(
            f,
            "PolicyCheckpoint of {} with {}, after {} steps",
            self.actor().architecture(),
            self.actions,
            self.steps
        )
    }
}
