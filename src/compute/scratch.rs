//! Working memory that operations borrow while they run.

use bevy::platform::collections::{HashMap, hash_map::Entry};
use parking_lot::Mutex;

use super::{Manager, Tensor, TensorKind, storage::View, tensor_builder::check_element};
use crate::{Element, Result};

/// The tensors that a manager's operations share. Each operation's commands stay together, and
/// barriers are derived, so no two ever see each other's values. Each lane has its own, or else the
/// queues would wait for each other.
#[derive(Default)]
pub(super) struct ScratchTensors(Mutex<HashMap<(usize, usize), Tensor<u8>>>);

impl ScratchTensors {
    /// The start of the tensor in a lane's `slot`, which grows to fit.
    pub fn take<T: Element>(
        &self,
        gpu: &Manager,
        lane: usize,
        slot: usize,
        len: usize,
    ) -> Result<Tensor<T>> {
        check_element::<T>("a scratch tensor")?;
        let (mut tensors, bytes) = (self.0.lock(), len.saturating_mul(size_of::<T>()));
        let tensor = match tensors.entry((lane, slot)) {
            Entry::Occupied(known) => known.into_mut(),
            Entry::Vacant(place) => {
                let tensor = gpu.builder().kind(TensorKind::Storage).label("scratch").zeros(0)?;
                tensor.view.storage.mark_as_scratch();
                place.insert(tensor)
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
