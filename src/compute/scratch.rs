//! Working memory that operations borrow while they run.

use parking_lot::Mutex;

use super::{Manager, Tensor, TensorKind, storage::View, tensor_builder::check_element};
use crate::{Element, Result};

/// The tensors that all of a manager's operations share. Each operation's commands stay together,
/// and barriers are derived, so no two ever see each other's values.
#[derive(Default)]
pub(super) struct ScratchTensors(Mutex<Vec<Tensor<u8>>>);

impl ScratchTensors {
    /// The start of the tensor in `slot`, which grows to fit.
    pub fn take<T: Element>(&self, gpu: &Manager, slot: usize, len: usize) -> Result<Tensor<T>> {
        check_element::<T>("a scratch tensor")?;
        let (mut tensors, bytes) = (self.0.lock(), len.saturating_mul(size_of::<T>()));
        while tensors.len() <= slot {
            tensors.push(gpu.build().kind(TensorKind::Storage).label("scratch").zeros(0)?);
        }
        let tensor = &tensors[slot];
        if tensor.len() < bytes {
            // Each resize makes the sequences that use it record again.
            let roomy = bytes.checked_next_power_of_two().unwrap_or(bytes);
            tensor.resize(roomy).or_else(|_| tensor.resize(bytes))?;
        }
        let storage = tensor.view.storage.clone();
        Ok(Tensor::from_view(View { storage, window: Some(0..bytes), stride: size_of::<T>() }))
    }
}
