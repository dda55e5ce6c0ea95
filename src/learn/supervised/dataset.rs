//! Samples that live on the GPU.

mod batch;
mod samples;

use std::sync::Arc;

use batch::Draw;
use parking_lot::Mutex;
pub use samples::{Inputs, Targets};

use super::Optimizer;
use crate::{
    compute::{Manager, Operation, Tensor},
    error::Result,
    learn::error::refuse,
};

/// Rows of inputs with their targets, which are kept and shuffled on the GPU. It is a handle.
///
/// It is a ring buffer: once it is full, each new sample takes the place of the oldest.
///
/// ```
/// # use bevy_kompute::{learn::*, prelude::*};
/// # let gpu = Manager::new()?;
/// // Two inputs a row, and one of three classes.
/// let fixed = Dataset::new(&gpu, [2, 3], &[0.0, 1.0, 5.0, 2.0], Targets::Labels(&[2, 0]))?;
///
/// let recent = Dataset::ring(&gpu, [2, 1], 1000)?;
/// recent.add_samples(&[0.0, 1.0], &[0.5])?;
/// assert_eq!((fixed.len(), recent.len()), (2, 1));
/// # Ok::<(), bevy_kompute::Error>(())
/// ```
#[doc(alias = "DataLoader", alias = "replay buffer")]
#[derive(Clone, Debug)]
pub struct Dataset {
    widths: [usize; 2],
    capacity: usize,
    /// The words that fit in one storage buffer.
    max_words: usize,
    /// Floats, or bytes in rows of whole words.
    inputs: Tensor<u32>,
    /// Rows of values, or one label for each row.
    targets: Tensor<f32>,
    /// The number of samples. The tensor is empty until the first sample comes, and that resize makes
    /// sequences record their steps again.
    count: Tensor<u32>,
    state: Arc<Mutex<State>>,
}

#[derive(Debug, Default)]
struct State {
    len: usize,
    /// The row that the next sample goes to.
    next: usize,
    /// How the samples are stored, which the first ones decide.
    format: Option<Format>,
    /// The first target that was not from 0 to 1, if there has been one.
    non_probability: Option<f32>,
    needs_probabilities: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
struct Format {
    has_bytes: bool,
    has_labels: bool,
}

impl Dataset {
    /// A data set that is just large enough for these samples. `widths` has the network's number of
    /// inputs and of outputs.
    ///
    /// # Errors
    ///
    /// If there are no samples, or as for [`add_samples`](Self::add_samples).
    pub fn new<'a>(
        gpu: &Manager,
        widths: [usize; 2],
        inputs: impl Into<Inputs<'a>>,
        targets: impl Into<Targets<'a>>,
    ) -> Result<Self> {
        let (inputs, targets) = (inputs.into(), targets.into());
        let dataset = Self::ring(gpu, widths, inputs.len().div_ceil(widths[0].max(1)).max(1))?;
        dataset.add_samples(inputs, targets)?;
        dataset.check_not_empty().map(|()| dataset)
    }

    /// An empty data set that keeps the last `capacity` samples. Its memory is taken when the first
    /// ones come.
    ///
    /// # Errors
    ///
    /// If a width or the capacity is 0.
    pub fn ring(gpu: &Manager, widths: [usize; 2], capacity: usize) -> Result<Self> {
        if widths.contains(&0) || capacity == 0 {
            return refuse(format!(
                "a data set has the widths {widths:?} and room for {capacity} samples, and none of \
                 those may be 0"
            ));
        }
        Ok(Self {
            widths,
            capacity,
            inputs: gpu.builder().label("data set's inputs").zeros(0)?,
            targets: gpu.builder().label("data set's targets").zeros(0)?,
            count: gpu.builder().label("data set's count").zeros(0)?,
            state: Arc::default(),
            max_words: gpu.device().limits.storage_buffer_bytes.min(1 << 32) as usize / 4,
        })
    }

    /// The number of samples.
    pub fn len(&self) -> usize {
        self.state.lock().len
    }

    /// Whether it has no samples yet.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Adds samples. Only they move to the GPU, and recorded steps draw on them from then on.
    ///
    /// # Errors
    ///
    /// If the rows do not match, a value is not finite, a label or a probability is out of range,
    /// they are of another kind than the earlier samples, or the whole ring does not fit in a storage
    /// buffer. None is added then.
    pub fn add_samples<'a>(
        &self,
        inputs: impl Into<Inputs<'a>>,
        targets: impl Into<Targets<'a>>,
    ) -> Result<()> {
        let (inputs, targets) = (inputs.into(), targets.into());
        let rows = samples::check(self.widths, inputs, targets)?;
        if rows == 0 {
            return Ok(());
        }
        let mut state = self.state.lock();
        let non_probability = targets.non_probability();
        if state.needs_probabilities {
            check_probabilities(non_probability)?;
        }
        let format = samples::format(inputs, targets);
        let (inputs, targets) = (inputs.words(self.widths[0]), targets.numbers());
        let strides = [inputs.len() / rows, targets.len() / rows];
        match state.format {
            None => self.allocate(strides)?,
            Some(own) if own == format => {}
            Some(own) => return refuse(format!("the data set has {own}, and was given {format}")),
        }
        state.format = Some(format);
        state.non_probability = state.non_probability.or(non_probability);
        // Rows that later rows of this same call would overwrite are left out.
        let mut first = rows.saturating_sub(self.capacity);
        while first < rows {
            let len = (rows - first).min(self.capacity - state.next);
            let span = |start: usize, stride: usize| start * stride..(start + len) * stride;
            let [input_stride, target_stride] = strides;
            self.inputs
                .view(span(state.next, input_stride))?
                .write(&inputs[span(first, input_stride)])?;
            self.targets
                .view(span(state.next, target_stride))?
                .write(&targets[span(first, target_stride)])?;
            (first, state.next) = (first + len, (state.next + len) % self.capacity);
        }
        state.len = (state.len + rows).min(self.capacity);
        if self.count.is_empty() {
            self.count.resize(1)?;
        }
        self.count.write(&[state.len as u32])
    }

    fn allocate(&self, strides: [usize; 2]) -> Result<()> {
        let most = self.max_words / strides[0].max(strides[1]);
        if self.capacity > most {
            return refuse(format!(
                "the data set needs room for {} samples, and this device's storage buffers hold \
                 {most} of that width: keep fewer, or give the inputs as bytes",
                self.capacity
            ));
        }
        self.inputs.resize(self.capacity * strides[0])?;
        self.targets.resize(self.capacity * strides[1])
    }

    /// An operation that fills `inputs` and `targets` with a batch, for a loss of your own. Labels
    /// come as one-hot rows.
    ///
    /// The batch depends on `seed` and on the steps that `optimizer` has taken, so a replay draws
    /// the next one. Recording it is an error while there are no samples.
    pub fn batch(
        &self,
        optimizer: &Optimizer,
        seed: u64,
        inputs: &Tensor<f32>,
        targets: &Tensor<f32>,
    ) -> impl Operation + use<> {
        let (dataset, optimizer) = (self.clone(), optimizer.clone());
        Draw { dataset, optimizer, seed, inputs: inputs.clone(), targets: targets.clone() }
    }

    pub(super) fn widths(&self) -> [usize; 2] {
        self.widths
    }

    pub(super) fn check_not_empty(&self) -> Result<()> {
        if self.is_empty() {
            return refuse("the data set is empty: give it at least one sample".into());
        }
        Ok(())
    }

    /// Refuses targets that are not probabilities, now and from now on.
    pub(super) fn require_probabilities(&self) -> Result<()> {
        let mut state = self.state.lock();
        check_probabilities(state.non_probability)?;
        state.needs_probabilities = true;
        Ok(())
    }
}

fn check_probabilities(non_probability: Option<f32>) -> Result<()> {
    non_probability.map_or(Ok(()), |target| {
        refuse(format!(
            "a target is {target}, and a cross-entropy needs them from 0 to 1: give the numbers of \
             classes as `Targets::Labels`"
        ))
    })
}
