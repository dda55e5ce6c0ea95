//! A policy's actor, critic and deviations, which share one tensor and so one optimizer.

use std::ops::Range;

use super::PolicySettings;
use crate::{
    Manager, Result, Tensor,
    learn::{Architecture, Network, Weights},
};

/// Any device can bind a view that starts at a multiple of this many numbers.
const ALIGNMENT: usize = 64;

/// A [`Brain`]'s parameters on the host.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Knowledge {
    pub actor: Weights,
    pub critic: Weights,
    /// None for discrete actions.
    pub log_deviations: Vec<f32>,
}

impl Knowledge {
    /// The variances are those of PPO's usual orthogonal weights. A faint last layer makes all actions
    /// about as likely at first.
    pub fn seeded(settings: &PolicySettings) -> Result<Self> {
        let seeded = |shape: &Architecture, seed: u64, last_gain: f32| -> Result<Weights> {
            let (mut weights, layers) = (Weights::seeded(shape, seed), shape.sizes().len() - 1);
            for index in 0..layers {
                let gain = 3_f32.sqrt() * if index + 1 < layers { 2_f32.sqrt() } else { last_gain };
                let layer = weights.layer(index)?;
                let scaled: Vec<_> = layer.weights.iter().map(|weight| gain * weight).collect();
                weights.set_layer(index, &scaled, &vec![0.0; layer.biases.len()])?;
            }
            Ok(weights)
        };
        let [actor, critic] = settings.architectures()?;
        Ok(Self {
            actor: seeded(&actor, settings.seed, 0.01)?,
            critic: seeded(&critic, !settings.seed, 1.0)?,
            log_deviations: vec![settings.deviation.ln(); settings.actions.bounds().len()],
        })
    }

    /// Where the actor, the critic and the deviations lie among the parameters.
    fn places(&self) -> [Range<usize>; 3] {
        let mut next = 0;
        [self.actor.parameters().len(), self.critic.parameters().len(), self.log_deviations.len()]
            .map(|len| {
                let start = next;
                next += len.next_multiple_of(ALIGNMENT);
                start..start + len
            })
    }

    pub fn parameter_len(&self) -> usize {
        self.places()[2].end.next_multiple_of(4)
    }
}

#[derive(Clone)]
pub(super) struct Brain {
    pub parameters: Tensor<f32>,
    pub actor: Network,
    pub critic: Network,
    pub log_deviations: Option<Tensor<f32>>,
    pub places: [Range<usize>; 3],
}

impl Brain {
    pub fn new(gpu: &Manager, label: &str, knowledge: &Knowledge) -> Result<Self> {
        let parameters = gpu.builder().label(label).zeros(knowledge.parameter_len())?;
        let places @ [actor, critic, deviations] = &knowledge.places();
        let brain = Self {
            actor: Network::within(gpu, &knowledge.actor, &parameters.view(actor.clone())?)?,
            critic: Network::within(gpu, &knowledge.critic, &parameters.view(critic.clone())?)?,
            log_deviations: (!deviations.is_empty())
                .then(|| parameters.view(deviations.clone()))
                .transpose()?,
            places: places.clone(),
            parameters,
        };
        brain.write(knowledge).map(|()| brain)
    }

    pub fn write(&self, knowledge: &Knowledge) -> Result<()> {
        self.actor.set_weights(&knowledge.actor)?;
        self.critic.set_weights(&knowledge.critic)?;
        self.log_deviations.iter().try_for_each(|to| to.write(&knowledge.log_deviations))
    }

    pub fn read(&self) -> Result<Knowledge> {
        Ok(Knowledge {
            actor: self.actor.weights()?,
            critic: self.critic.weights()?,
            log_deviations: self.parameters.read()?[self.places[2].clone()].to_vec(),
        })
    }

    /// Takes the other's host copy. Going through the host ties no queue to another.
    pub fn copy_from(&self, other: &Self) -> Result<()> {
        self.parameters.write(&other.parameters.read()?)
    }
}
