//! Working memory that operations borrow while they run.

use bevy::platform::collections::{HashMap, hash_map::Entry};

use super::{
    builder::{TensorBuilder, check_element},
    kind::TensorKind,
    storage::View,
    typed::Tensor,
};
use crate::{
    backend::QueueIndex,
    error::Result,
    platform::sync::{Mutex, rank},
    shader::Element,
};

/// The tensors that a manager's operations share. Each operation's commands stay together, and
/// barriers are derived, so no two ever see each other's values. Each queue has its own, or else the
/// queues would wait for each other.
#[derive(Default)]
pub(in crate::compute) struct ScratchTensors(
    Mutex<HashMap<(QueueIndex, usize), Tensor<u8>>, rank::Scratch>,
);

impl ScratchTensors {
    /// The start of the tensor in a queue's `slot`, which grows to fit.
    pub fn take<T: Element>(
        &self,
        builder: TensorBuilder,
        queue: QueueIndex,
        slot: usize,
        len: usize,
    ) -> Result<Tensor<T>> {
        check_element::<T>("a scratch tensor")?;
        let (mut tensors, bytes) = (self.0.lock(), len.saturating_mul(size_of::<T>()));
        let tensor = match tensors.entry((queue, slot)) {
            Entry::Occupied(known) => known.into_mut(),
            Entry::Vacant(place) => {
                place.insert(builder.kind(TensorKind::Storage).label("scratch").scratch().zeros(0)?)
            }
        };
        if tensor.len() < bytes {
            // Each resize makes the sequences that use it record again, so one that has to grow
            // gets room to spare.
            let roomy = bytes.checked_next_power_of_two().filter(|_| !tensor.is_empty());
            let roomy = roomy.unwrap_or(bytes);
            let storage = &tensor.view.storage;
            storage.resize(roomy).or_else(|_| storage.resize(bytes))?;
        }
        let storage = tensor.view.storage.clone();
        Ok(Tensor::from_view(View { storage, window: Some(0..bytes), stride: size_of::<T>() }))
    }
}
