//! Evaluates a batch of decisions, and stores the steps that it finishes.

use std::sync::Arc;

use super::{
    PolicySettings,
    brain::Brain,
    ledger::{Order, Request},
    record::{NONE, working},
};
use crate::{
    Manager, Operation, Recorder, Result, Sequence, Tensor,
    kernels::joined::wgsl,
    learn::{Execution, Network},
};

pub(super) struct Decider {
    /// One that only acts, and one that collects too. The first shares no tensor with an update.
    pub operations: [Decide; 2],
    sequences: [Sequence; 2],
    /// How wide a row is in the first five of the tensors.
    widths: [usize; 5],
    /// The requests and inputs that the tensors have room for.
    room: usize,
}

#[derive(Clone)]
struct Tensors {
    requests: Tensor<u32>,
    actions: Tensor<u32>,
    inputs: Tensor<f32>,
    outputs: Tensor<f32>,
    values: Tensor<f32>,
    seats: Tensor<u32>,
}

#[derive(Clone)]
pub(super) struct Decide {
    settings: Arc<PolicySettings>,
    brain: Brain,
    tensors: Tensors,
    rollout: Option<Tensor<u32>>,
}

impl Operation for Decide {
    fn record(&self, recorder: &mut Recorder) -> Result<()> {
        let Self { settings, brain, rollout, .. } = self;
        let Tensors { requests, actions, inputs, outputs, values, seats } = &self.tensors;
        let wgsl = wgsl!("agents/decide").and(settings.actions_wgsl()).flag("DECIDES", true);
        let mut kernel = (wgsl
            .entry(recorder.manager(), if rollout.is_some() { "collect" } else { "act" })?)
        .bind("requests", requests)
        .bind("outputs", outputs)
        .bind("actions", actions);
        if let Some(log_deviations) = &brain.log_deviations {
            kernel = kernel.bind("log_deviations", log_deviations);
        }
        // Fused, a decision takes the same dispatches for any number of agents.
        let fused = |network: &Network| network.clone().prefer(Execution::Fused);
        recorder.record(fused(&brain.actor).forward(inputs, outputs))?;
        if let Some(rollout) = rollout {
            recorder.record(fused(&brain.critic).forward(inputs, values))?;
            kernel = kernel
                .bind("inputs", inputs)
                .bind("values", values)
                .bind("records", seats)
                .bind("rollout", rollout);
        }
        recorder
            .dispatch(kernel.push(settings.seed_words()).over(values.len()))?
            .download(actions)
            .map(drop)
    }
}

impl Decider {
    pub fn new(
        gpu: &Manager,
        settings: &Arc<PolicySettings>,
        brain: &Brain,
        rollout: &Tensor<u32>,
    ) -> Result<Self> {
        let space = &settings.actions;
        let request_words = size_of::<Request>() / 4 + space.mask_words();
        let widths =
            [request_words, space.action_words(), settings.observations, space.outputs(), 1];
        let tensors = Tensors {
            requests: gpu.builder().label("agents' requests").zeros(widths[0])?,
            actions: gpu.builder().label("agents' actions").zeros(widths[1])?,
            inputs: gpu.builder().label("agents' observations").zeros(widths[2])?,
            outputs: working(gpu, "actor's outputs", widths[3])?,
            values: working(gpu, "critic's outputs", widths[4])?,
            seats: working(gpu, "agents' last decisions", settings.record_words())?,
        };
        let decide = |rollout| Decide {
            settings: settings.clone(),
            brain: brain.clone(),
            tensors: tensors.clone(),
            rollout,
        };
        let operations = [None, Some(rollout.clone())].map(decide);
        Ok(Self { operations, sequences: [gpu.sequence(), gpu.sequence()], widths, room: 1 })
    }

    /// Uploads an order, and gives the sequence that serves it.
    pub fn prepare(&mut self, order: &mut Order, seats: usize) -> Result<&mut Sequence> {
        let operation = &self.operations[usize::from(order.is_collected)];
        let Tensors { requests, actions, inputs, outputs, values, seats: records } =
            &operation.tensors;
        let record_words = operation.settings.record_words();
        let needed =
            (order.requests.len() / self.widths[0]).max(order.inputs.len() / self.widths[2]);
        // A resize has the sequences recorded again, so a batch that is a little smaller is padded.
        if needed > self.room || self.room > 32.max(needed + needed / 2) {
            let room = needed.next_multiple_of((needed.next_power_of_two() / 16).max(8));
            let lens = self.widths.map(|width| width * room);
            self.room = 0;
            requests.resize(lens[0]).and(actions.resize(lens[1]))?;
            inputs.resize(lens[2]).and(outputs.resize(lens[3])).and(values.resize(lens[4]))?;
            self.room = room;
        }
        if order.is_collected && records.len() < seats * record_words {
            records.resize(seats.next_power_of_two() * record_words)?;
        }
        order.requests.resize(requests.len(), NONE);
        order.inputs.resize(inputs.len(), 0.0);
        requests.write(&order.requests)?;
        inputs.write(&order.inputs)?;
        let sequence = &mut self.sequences[usize::from(order.is_collected)];
        if sequence.is_empty() {
            sequence.record(operation.clone())?;
        }
        Ok(sequence)
    }

    /// The words of each request's action.
    pub fn actions(&self) -> &Tensor<u32> {
        &self.operations[0].tensors.actions
    }
}
