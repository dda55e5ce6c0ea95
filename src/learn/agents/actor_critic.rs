//! The actor, the critic, and the distribution that the actor's outputs are the parameters of.

use std::{ops::Range, sync::Arc};

use super::{PolicySettings, distribution::Distribution, transition::TransitionLayout};
use crate::{
    compute::{Manager, Operation, Recorder, Tensor},
    error::Result,
    kernels::matmul::Matrix,
    learn::mlp::{Architecture, Execution, Network, Objective, Weights, sum_gradients},
};

/// Any device can bind a view that starts at a multiple of this many numbers.
const ALIGNMENT: usize = 64;

/// An [`ActorCritic`]'s parameters on the host.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct ActorCriticWeights {
    pub actor: Weights,
    pub critic: Weights,
    /// The log standard deviation of each number of a continuous action. It is empty for discrete ones.
    pub log_std: Vec<f32>,
}

/// Where each part lies in the one tensor of parameters, and in its gradient.
#[derive(Clone)]
pub(super) struct ParameterRanges {
    pub actor: Range<usize>,
    pub critic: Range<usize>,
    pub log_std: Range<usize>,
}

impl ActorCriticWeights {
    /// Random weights, with the variances of PPO's usual orthogonal initialization. The actor's last
    /// layer has a small gain, so that all actions are about as likely at first.
    pub fn seeded(settings: &PolicySettings, distribution: &dyn Distribution) -> Result<Self> {
        let seeded = |outputs: usize, seed: u64, last_gain: f32| -> Result<Weights> {
            let sizes = [&[settings.observations], &settings.hidden[..], &[outputs]].concat();
            let architecture = Architecture::new(&sizes, settings.activation)?;
            let (mut weights, layers) = (Weights::seeded(&architecture, seed), sizes.len() - 1);
            for index in 0..layers {
                let gain = 3_f32.sqrt() * if index + 1 < layers { 2_f32.sqrt() } else { last_gain };
                let layer = weights.layer(index)?;
                let scaled: Vec<_> = layer.weights.iter().map(|weight| gain * weight).collect();
                weights.set_layer(index, &scaled, &vec![0.0; layer.biases.len()])?;
            }
            Ok(weights)
        };
        Ok(Self {
            actor: seeded(distribution.actor_outputs(), settings.seed, 0.01)?,
            critic: seeded(1, !settings.seed, 1.0)?,
            log_std: vec![settings.deviation.ln(); distribution.log_std_len()],
        })
    }

    pub fn ranges(&self) -> ParameterRanges {
        let mut next = 0;
        let mut take = |len: usize| {
            let start = next;
            next += len.next_multiple_of(ALIGNMENT);
            start..start + len
        };
        ParameterRanges {
            actor: take(self.actor.parameters().len()),
            critic: take(self.critic.parameters().len()),
            log_std: take(self.log_std.len()),
        }
    }

    /// The length of the tensor of parameters, with its padding.
    pub fn parameter_len(&self) -> usize {
        self.ranges().log_std.end.next_multiple_of(4)
    }
}

/// One of an [`ActorCritic`]'s two networks.
#[derive(Clone, Copy)]
pub(super) enum Head {
    Actor,
    Critic,
}

/// Two networks on the GPU. All their parameters are in one tensor, so that one optimizer trains
/// them, and clips their gradient as a whole. It is a handle: clones share the parameters.
#[derive(Clone)]
pub(super) struct ActorCritic {
    parameters: Tensor<f32>,
    ranges: ParameterRanges,
    actor: Network,
    critic: Network,
    log_std: Option<Tensor<f32>>,
    distribution: Arc<dyn Distribution>,
}

impl ActorCritic {
    pub fn new(
        gpu: &Manager,
        label: &str,
        weights: &ActorCriticWeights,
        distribution: Arc<dyn Distribution>,
    ) -> Result<Self> {
        let parameters = gpu.builder().label(label).zeros(weights.parameter_len())?;
        let ranges = weights.ranges();
        let view = |range: &Range<usize>| parameters.view(range.clone());
        let actor = Network::within(gpu, &weights.actor, &view(&ranges.actor)?)?;
        let critic = Network::within(gpu, &weights.critic, &view(&ranges.critic)?)?;
        let log_std = (!ranges.log_std.is_empty()).then(|| view(&ranges.log_std)).transpose()?;
        let this = Self { parameters, ranges, actor, critic, log_std, distribution };
        this.set_weights(weights).map(|()| this)
    }

    /// Overrides the choice of the networks' kernels, for this handle.
    pub fn prefer(self, execution: Execution) -> Self {
        Self { actor: self.actor.prefer(execution), critic: self.critic.prefer(execution), ..self }
    }

    /// How the transitions that it acts in, and learns from, are stored.
    pub fn transition_layout(&self) -> TransitionLayout {
        TransitionLayout::new(self.actor.architecture().inputs(), self.distribution.clone())
    }

    fn network(&self, head: Head) -> &Network {
        match head {
            Head::Actor => &self.actor,
            Head::Critic => &self.critic,
        }
    }

    pub fn architecture(&self, head: Head) -> &Architecture {
        self.network(head).architecture()
    }

    pub fn parameters(&self) -> &Tensor<f32> {
        &self.parameters
    }

    /// They come first among the [`parameters`](Self::parameters).
    pub fn actor_parameters(&self) -> &Tensor<f32> {
        self.actor.parameters()
    }

    pub fn log_std(&self) -> Option<&Tensor<f32>> {
        self.log_std.as_ref()
    }

    /// The part of the parameters' `gradients` that belongs to [`log_std`](Self::log_std).
    pub fn log_std_gradients(&self, gradients: &Tensor<f32>) -> Result<Tensor<f32>> {
        gradients.view(self.ranges.log_std.clone())
    }

    /// The weights that were last set or downloaded. It never waits for the GPU.
    pub fn weights(&self) -> Result<ActorCriticWeights> {
        Ok(ActorCriticWeights {
            actor: self.actor.weights()?,
            critic: self.critic.weights()?,
            log_std: self.parameters.read()?[self.ranges.log_std.clone()].to_vec(),
        })
    }

    pub fn set_weights(&self, weights: &ActorCriticWeights) -> Result<()> {
        self.actor.set_weights(&weights.actor)?;
        self.critic.set_weights(&weights.critic)?;
        self.log_std.iter().try_for_each(|log_std| log_std.write(&weights.log_std))
    }

    /// Takes the other's weights from its copy on the host. A copy on the GPU would make the queue
    /// that acts wait for the queue that trains.
    pub fn copy_from(&self, other: &Self) -> Result<()> {
        self.parameters.write(&other.parameters.read()?)
    }

    /// An operation that writes a row of `outputs` for each row of `observations`.
    pub fn forward(
        &self,
        head: Head,
        observations: &Tensor<f32>,
        outputs: &Tensor<f32>,
    ) -> impl Operation + use<> {
        self.network(head).forward(observations, outputs)
    }

    /// Records a forward pass into `outputs`, then `loss`, which replaces them with their gradients,
    /// and then a backward pass, which writes that network's part of the parameters' `gradients`.
    pub fn record_gradients(
        &self,
        recorder: &mut Recorder,
        head: Head,
        observations: &Matrix,
        outputs: &Matrix,
        loss: &dyn Fn(&mut Recorder) -> Result<()>,
        gradients: &Tensor<f32>,
    ) -> Result<()> {
        let gradients = gradients.view(match head {
            Head::Actor => self.ranges.actor.clone(),
            Head::Critic => self.ranges.critic.clone(),
        })?;
        let objective = Objective::Replaced { outputs, replace: loss };
        match self.network(head).record_gradients(recorder, observations, &objective, &gradients)? {
            Some(partials) => sum_gradients(recorder, &partials, &gradients),
            None => Ok(()),
        }
    }
}
