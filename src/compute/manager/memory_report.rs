//! Where a manager's memory has gone.

use std::{cmp::Reverse, fmt};

use super::Manager;
use crate::{
    backend::MemoryBudget,
    compute::tensor::{Storage, TensorKind},
};

/// The live tensors and images of a manager. Print it for a table.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct MemoryReport {
    /// The largest comes first.
    pub tensors: Vec<TensorUsage>,
    /// Bytes in use that no tensor has: staging memory, padding, and what unfinished work holds.
    pub other_bytes: u64,
    /// As for [`Manager::memory_budget`].
    pub budget: Option<MemoryBudget>,
}

/// One line of a [`MemoryReport`].
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct TensorUsage {
    /// Its type, and its [label](crate::TensorBuilder::label) if it has one.
    pub label: String,
    /// Where it lives.
    pub kind: TensorKind,
    /// Its bytes on the GPU, with the room that it has to grow.
    pub bytes: u64,
    /// As for [`Tensor::contents_lost`](crate::Tensor::contents_lost).
    pub contents_lost: bool,
}

impl Manager {
    /// Asks the driver how much of the memory that tensors are in this process uses, and may use.
    /// Returns `None` on other back ends than Vulkan, and where the driver lacks `VK_EXT_memory_budget`.
    pub fn memory_budget(&self) -> Option<MemoryBudget> {
        self.current_device().memory_budget()
    }

    /// Lists the live tensors and images.
    pub fn memory_report(&self) -> MemoryReport {
        let mut tensors: Vec<_> = (self.context().objects::<Storage>())
            .map(|storage| TensorUsage {
                label: storage.label.clone(),
                kind: storage.kind,
                bytes: storage.capacity() as u64,
                contents_lost: storage.is_lost(),
            })
            .collect();
        tensors.sort_by(|a, b| (Reverse(a.bytes), &a.label).cmp(&(Reverse(b.bytes), &b.label)));
        let listed = tensors.iter().map(|tensor| tensor.bytes).sum();
        let other_bytes = self.stats().bytes_in_use.saturating_sub(listed);
        MemoryReport { tensors, other_bytes, budget: self.memory_budget() }
    }
}

/// Tensors that are alike share a line.
impl fmt::Display for MemoryReport {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "{:>14}  {:>6}  tensor", "bytes", "count")?;
        for alike in self.tensors.chunk_by(PartialEq::eq) {
            let (TensorUsage { label, kind, bytes, contents_lost }, count) =
                (&alike[0], alike.len());
            let note = if *contents_lost { ", contents lost" } else { "" };
            writeln!(f, "{:>14}  {count:>6}  {label} ({kind:?}{note})", bytes * count as u64)?;
        }
        write!(f, "{:>14}  {:>6}  staging and padding", self.other_bytes, "")?;
        self.budget.iter().try_for_each(|MemoryBudget { usage, budget }| {
            write!(f, "\n{usage:>14}  {:>6}  the whole process, of a budget of {budget}", "")
        })
    }
}
