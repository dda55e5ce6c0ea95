//! The player's latest observations and actions.

use super::{Action, PolicySettings, moments::Moments, record::FIELDS};
use crate::{Manager, Result, Tensor};

/// A ring of records, whose observations are not normalized. It grows as it fills.
pub(super) struct Demonstrations {
    pub records: Tensor<u32>,
    /// How many there have ever been.
    added: usize,
    /// Of the observations that have not been learnt from.
    pub unseen: Moments,
    /// Each earns one step of cloning, so training stops soon after the player does.
    pub steps_owed: u32,
}

impl Demonstrations {
    pub fn new(gpu: &Manager, settings: &PolicySettings) -> Result<Self> {
        let records = gpu.builder().label("demonstrations").zeros(settings.record_words())?;
        Ok(Self { records, added: 0, unseen: Moments::new(settings.observations), steps_owed: 0 })
    }

    pub fn len(&self, settings: &PolicySettings) -> usize {
        self.added.min(settings.demonstrations)
    }

    pub fn add(
        &mut self,
        settings: &PolicySettings,
        observation: &[f32],
        action: &Action,
    ) -> Result<()> {
        let mut record = [vec![0; FIELDS], settings.actions.encode(action)?].concat();
        record.extend(
            settings.actions.mask(None).chain(observation.iter().map(|value| value.to_bits())),
        );
        let start = self.added % settings.demonstrations * record.len();
        if start == self.records.len() {
            self.records.resize((2 * start).min(settings.demonstrations * record.len()))?;
        }
        self.records.view(start..start + record.len())?.write(&record)?;
        self.unseen.add(observation);
        self.added += 1;
        self.steps_owed = (self.steps_owed + 1).min(settings.demonstrations as u32);
        Ok(())
    }

    pub fn clear(&mut self) {
        (self.added, self.steps_owed) = (0, 0);
        self.unseen = Moments::new(self.unseen.means.len());
    }
}
