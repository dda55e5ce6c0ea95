//! Reuses small buffers that commands need for themselves.

use std::{collections::VecDeque, sync::Arc};

use crate::{
    backend::{Device, Memory, Placement},
    error::Result,
    platform::sync::{Mutex, rank},
};

/// Buffers of one size, least recently taken first. One that no command holds is free.
#[derive(Default)]
pub(in crate::compute) struct BufferPool(Mutex<VecDeque<Arc<Memory>>, rank::Cache>);

impl BufferPool {
    pub fn take(&self, device: &Device, label: &str, size: usize) -> Result<Arc<Memory>> {
        let mut buffers = self.0.lock();
        // Recorded sequences keep theirs, so a few are passed over before a new one is made.
        for _ in 0..buffers.len().min(64) {
            buffers.rotate_left(1);
            if let Some(free) = buffers.back().filter(|buffer| Arc::strong_count(buffer) == 1) {
                return Ok(free.clone());
            }
        }
        let buffer = device.buffer(label, size, Placement::DeviceOnly)?;
        buffers.push_back(buffer.clone());
        Ok(buffer)
    }
}
