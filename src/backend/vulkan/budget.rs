//! Asks the driver how much of each heap this process may use, with `VK_EXT_memory_budget`.

use ash::{ext::memory_budget, vk};

use super::context::Context;
use crate::backend::api::{DeviceInfo, MemoryBudget};

/// The budget of each heap at one moment.
pub(super) struct HeapBudgets(Option<vk::PhysicalDeviceMemoryBudgetPropertiesEXT<'static>>);

impl HeapBudgets {
    pub fn are_offered(info: &DeviceInfo) -> bool {
        info.extensions.iter().any(|name| name.as_bytes() == memory_budget::NAME.to_bytes())
    }

    /// `are_offered` is what [`Self::are_offered`] says of the context's device.
    pub fn read(context: &Context, are_offered: bool) -> Self {
        Self(are_offered.then(|| {
            let mut budgets = vk::PhysicalDeviceMemoryBudgetPropertiesEXT::default();
            let mut query = vk::PhysicalDeviceMemoryProperties2::default().push_next(&mut budgets);
            let Context { instance, physical, .. } = context;
            // SAFETY: the physical device has the extension, which is all that a query needs.
            unsafe { instance.get_physical_device_memory_properties2(*physical, &mut query) };
            budgets
        }))
    }

    /// Returns `None` if the driver gives none for this heap.
    pub fn of(&self, heap: u32) -> Option<MemoryBudget> {
        let (all, heap) = (self.0.as_ref()?, heap as usize);
        let (usage, budget) = (all.heap_usage[heap], all.heap_budget[heap]);
        (budget > 0).then_some(MemoryBudget { usage, budget })
    }
}
