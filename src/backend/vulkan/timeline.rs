//! Timeline semaphores, by which one queue waits for another.

use std::sync::Arc;

use ash::vk::{self, Handle};

use super::context::{Context, Owned};
use crate::{backend::api::TimelineValue, error::Result};

impl TimelineValue {
    pub(super) fn on(semaphore: vk::Semaphore, value: u64) -> Self {
        Self { timeline: semaphore.as_raw(), value }
    }

    pub(super) fn semaphore(&self) -> vk::Semaphore {
        vk::Semaphore::from_raw(self.timeline)
    }
}

impl Context {
    /// The device must have timeline semaphores switched on.
    pub fn timeline(self: &Arc<Self>) -> Result<Owned<vk::Semaphore>> {
        let mut kind =
            vk::SemaphoreTypeCreateInfo::default().semaphore_type(vk::SemaphoreType::TIMELINE);
        let info = vk::SemaphoreCreateInfo::default().push_next(&mut kind);
        // SAFETY: callers have checked for the feature.
        self.take_ownership("vkCreateSemaphore", unsafe { self.raw.create_semaphore(&info, None) })
    }
}
