//! Makes tensors of each kind.

use bevy::reflect::{Reflect, std_traits::ReflectDefault};

use super::{
    Manager, Tensor,
    storage::{Storage, View},
};
use crate::{Element, Error, Result, backend::Placement, plan::Block};

/// Where a tensor lives, and how its values reach the host.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Reflect)]
#[type_path = "bevy_kompute::compute::tensor_builder"]
#[reflect(Clone, Debug, Default, PartialEq, Hash)]
#[non_exhaustive]
pub enum TensorKind {
    /// In the memory that is fastest for the GPU. Results come to the host when downloaded.
    #[default]
    Device,
    /// In memory that the host can map. Each evaluation or frame that writes it brings the result
    /// to the host, with no download.
    Host,
    /// In the memory that is fastest for the GPU, with no copy on the host. It can be written, but
    /// not read or downloaded.
    Storage,
}

impl TensorKind {
    pub(super) fn placement(self) -> Placement {
        match self {
            Self::Device => Placement::Device,
            Self::Host => Placement::Host,
            Self::Storage => Placement::DeviceOnly,
        }
    }
}

/// Makes tensors and images with a kind or a label. See [`Manager::builder`].
#[derive(Clone, Debug)]
#[must_use]
pub struct TensorBuilder<'a> {
    pub(super) gpu: &'a Manager,
    pub(super) kind: TensorKind,
    label: Option<String>,
    pub(super) is_scratch: bool,
}

impl<'a> TensorBuilder<'a> {
    pub(super) fn new(gpu: &'a Manager) -> Self {
        Self { gpu, kind: TensorKind::Device, label: None, is_scratch: false }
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
        let (device, label) = (self.gpu.current_device(), self.name::<T>("Tensor"));
        check_element::<T>(&label)?;
        let bytes = len.saturating_mul(size_of::<T>());
        let memory = device.buffer(&label, bytes, self.kind.placement())?;
        let storage = Storage::new(self.gpu.home(), device, label, self.kind, memory, bytes)?;
        self.is_scratch.then(|| storage.mark_as_scratch());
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
        (_, align) if align > Block::ALIGN => {
            format!("its elements align to {align} bytes, and the most is {}", Block::ALIGN)
        }
        _ => return Ok(()),
    };
    Err(Error::Range { tensor: tensor.into(), problem })
}
