//! Timeline semaphores, by which one queue waits for another.

use std::sync::Arc;

use ash::vk;

use super::context::{Context, Owned};
use crate::Result;

/// A value that a timeline reaches. Whoever waits for it is dropped before the semaphore's queue is.
#[derive(Clone, Copy)]
pub(super) struct Point {
    pub semaphore: vk::Semaphore,
    pub value: u64,
}

impl Context {
    /// The device must have timeline semaphores switched on.
    pub fn timeline(self: &Arc<Self>) -> Result<Owned<vk::Semaphore>> {
        let mut kind =
            vk::SemaphoreTypeCreateInfo::default().semaphore_type(vk::SemaphoreType::TIMELINE);
        let info = vk::SemaphoreCreateInfo::default().push_next(&mut kind);
        // SAFETY: callers have checked for the feature.
        self.own("vkCreateSemaphore", unsafe { self.raw.create_semaphore(&info, None) })
    }
}
