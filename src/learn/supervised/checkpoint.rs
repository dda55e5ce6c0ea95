//! Checkpoints, which hold all that is needed to resume training.

use std::path::{Path, PathBuf};

use super::{OptimizerState, Progress};
use crate::{
    error::Result,
    learn::{
        error::refuse,
        files::{Archive, Saving},
        mlp::Weights,
    },
};

const OPTIMIZER: &str = "optimizer.";

/// A [`Trainer`](super::Trainer)'s weights, optimizer and random state, on the host. The samples are
/// not in it.
///
/// Its file is a model's file with more in it, so it loads as [`Weights`] too.
#[derive(Clone, Debug, PartialEq)]
pub struct Checkpoint {
    pub(super) weights: Weights,
    pub(super) optimizer: OptimizerState,
    pub(super) seed: u64,
}

impl Checkpoint {
    /// The network's weights.
    pub fn weights(&self) -> &Weights {
        &self.weights
    }

    /// How far training had come.
    pub fn progress(&self) -> Progress {
        self.optimizer.progress.to_public()
    }

    /// A safetensors file.
    pub fn to_bytes(&self) -> Vec<u8> {
        let mut archive = Archive::new();
        self.weights.store(&mut archive, "");
        self.optimizer.store(&mut archive, OPTIMIZER);
        archive.set("seed", self.seed);
        archive.to_bytes()
    }

    /// Reads what [`to_bytes`](Self::to_bytes) gave.
    ///
    /// # Errors
    ///
    /// If it holds only weights, or as for [`Weights::from_bytes`].
    pub fn from_bytes(bytes: &[u8]) -> Result<Self> {
        Self::from_archive(&Archive::from_bytes(bytes)?)
    }

    /// Starts to write the file on another thread. Whatever happens, `path` has either its old
    /// contents or all of the new ones.
    pub fn save(&self, path: impl Into<PathBuf>) -> Saving {
        let copy = self.clone();
        Saving::start(path.into(), move || copy.to_bytes())
    }

    /// Reads a file, on this thread.
    ///
    /// # Errors
    ///
    /// If it cannot be read, or as for [`from_bytes`](Self::from_bytes).
    pub fn load(path: impl AsRef<Path>) -> Result<Self> {
        Archive::read(path.as_ref(), Self::from_archive)
    }

    fn from_archive(archive: &Archive) -> Result<Self> {
        let weights = Weights::from_archive(archive, "")?;
        if !archive.has("seed") {
            return refuse("it has weights and no optimizer: load it as `Weights`".into());
        }
        let optimizer = OptimizerState::load(archive, OPTIMIZER, weights.parameters().len())?;
        Ok(Self { weights, optimizer, seed: archive.get("seed")? })
    }
}
