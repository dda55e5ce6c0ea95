//! Query pools that measure GPU time.

use std::{sync::Arc, time::Duration};

use ash::vk;

use super::{
    context::{OrError, Owned},
    device::VulkanDevice,
};
use crate::{backend::api::QueueIndex, error::Result};

/// A query pool that one run has to itself.
pub(super) struct TimestampPool {
    pub pool: Owned<vk::QueryPool>,
    capacity: u32,
}

/// Every pool that was made. One that nothing else holds is free.
#[derive(Default)]
pub(super) struct TimestampPools(Vec<Arc<TimestampPool>>);

impl TimestampPools {
    pub fn take(&mut self, device: &VulkanDevice, count: u32) -> Result<Arc<TimestampPool>> {
        let is_free = |queries: &&Arc<TimestampPool>| Arc::strong_count(queries) == 1;
        if let Some(queries) = self.0.iter().filter(is_free).find(|q| q.capacity >= count) {
            return Ok(queries.clone());
        }
        let capacity = count.next_power_of_two().max(64);
        let info = vk::QueryPoolCreateInfo::default()
            .query_type(vk::QueryType::TIMESTAMP)
            .query_count(capacity);
        // SAFETY: the count is above zero.
        let pool = unsafe { device.context.raw.create_query_pool(&info, None) };
        let pool = device.context.take_ownership("vkCreateQueryPool", pool)?;
        let queries = Arc::new(TimestampPool { pool, capacity });
        self.0.push(queries.clone());
        Ok(queries)
    }
}

impl TimestampPool {
    /// Reads the queries of a run that has ended. The first `recorded` are its list's timestamps,
    /// which are returned as times since the first. If it `is_clocked`, two more enclose the run,
    /// and the time between them is returned too.
    pub fn read(
        &self,
        device: &VulkanDevice,
        queue_index: QueueIndex,
        recorded: u32,
        is_clocked: bool,
    ) -> Result<(Vec<Duration>, Option<Duration>)> {
        let mut ticks = vec![0_u64; recorded as usize + 2 * usize::from(is_clocked)];
        let flags = vk::QueryResultFlags::TYPE_64;
        // SAFETY: the pool has that many queries.
        unsafe { device.context.raw.get_query_pool_results(*self.pool, 0, &mut ticks, flags) }
            .or_error("vkGetQueryPoolResults")?;
        // The counter wraps round at its last valid bit.
        let family = device.physical.families[device.config.queues[queue_index].0 as usize];
        let mask = u64::MAX >> (64 - family.timestamp_valid_bits.clamp(1, 64));
        let tick = f64::from(device.physical.timestamp_nanoseconds);
        let between = |start: u64, end: u64| {
            Duration::from_nanos(((end.wrapping_sub(start) & mask) as f64 * tick) as u64)
        };
        let (stamps, around) = ticks.split_at(recorded as usize);
        let stamps = stamps.iter().map(|&at| between(ticks[0], at)).collect();
        Ok((stamps, is_clocked.then(|| between(around[0], around[1]))))
    }
}
