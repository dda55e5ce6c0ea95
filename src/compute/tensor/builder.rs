//! Makes tensors of each kind.

use std::sync::Arc;

use super::{
    kind::TensorKind,
    storage::{Storage, View},
    typed::Tensor,
};
use crate::{
    compute::context::DeviceContext,
    error::{Error, Result},
    plan::HostBuffer,
    shader::Element,
};

/// Makes tensors and images with a kind or a label. See [`Manager::builder`](crate::Manager::builder).
#[derive(Clone, Debug)]
#[must_use]
pub struct TensorBuilder<'a> {
    pub(super) context: &'a Arc<DeviceContext>,
    pub(super) kind: TensorKind,
    label: Option<String>,
    pub(super) is_scratch: bool,
}

impl<'a> TensorBuilder<'a> {
    pub(in crate::compute) fn new(context: &'a Arc<DeviceContext>) -> Self {
        Self { context, kind: TensorKind::Device, label: None, is_scratch: false }
    }

    /// Sets the kind.
    pub fn kind(mut self, kind: TensorKind) -> Self {
        self.kind = kind;
        self
    }

    /// Sets the name that errors and graphics debuggers show.
    pub fn label(mut self, label: impl Into<String>) -> Self {
        self.label = Some(label.into());
        self
    }

    /// Makes working memory that an operation keeps, and writes before each use. No job's snapshot
    /// has it, and nothing misses it after the loss of the device.
    pub fn scratch(mut self) -> Self {
        self.is_scratch = true;
        self
    }

    /// Makes a tensor that holds `values`.
    ///
    /// # Errors
    ///
    /// If it is larger than the device allows or has room for.
    pub fn tensor<T: Element>(&self, values: &[T]) -> Result<Tensor<T>> {
        let tensor = self.zeros(values.len())?;
        tensor.write(values)?;
        Ok(tensor)
    }

    /// Makes a tensor of `len` elements whose bytes are all zero.
    ///
    /// # Errors
    ///
    /// If it is larger than the device allows or has room for.
    pub fn zeros<T: Element>(&self, len: usize) -> Result<Tensor<T>> {
        let (device, label) = (self.context.device(), self.name::<T>("Tensor"));
        check_element::<T>(&label)?;
        let bytes = len.saturating_mul(size_of::<T>());
        let memory = device.buffer(&label, bytes, self.kind.placement())?;
        let storage = Storage::new(self.context, device, label, self.kind, memory, bytes)?;
        self.is_scratch.then(|| storage.set_scratch());
        Ok(Tensor::from_view(View { storage, window: None, stride: size_of::<T>() }))
    }

    /// How errors name a `holder` of `T`.
    pub(super) fn name<T>(&self, holder: &str) -> String {
        let element = bevy::utils::prelude::ShortName::of::<T>();
        match &self.label {
            Some(label) => format!("{holder}<{element}> `{label}`"),
            None => format!("{holder}<{element}>"),
        }
    }
}

/// Fails for a type that no tensor can hold.
pub(super) fn check_element<T>(tensor: &str) -> Result<()> {
    let problem = match (size_of::<T>(), align_of::<T>()) {
        (0, _) => "its elements have no size".into(),
        (_, align) if align > HostBuffer::ALIGN => {
            format!("its elements align to {align} bytes, and the most is {}", HostBuffer::ALIGN)
        }
        _ => return Ok(()),
    };
    Err(Error::Range { tensor: tensor.into(), problem })
}
