//! Query pools that measure GPU time.

use std::{sync::Arc, time::Duration};

use ash::vk;

use super::{
    Device,
    context::{OrError, Owned},
};
use crate::Result;

pub(super) struct Queries {
    pub pool: Owned<vk::QueryPool>,
    capacity: u32,
}

/// Every pool that was made. One that nothing else holds is free.
#[derive(Default)]
pub(super) struct QueryStock(Vec<Arc<Queries>>);

impl QueryStock {
    pub fn take(&mut self, device: &Device, count: u32) -> Result<Arc<Queries>> {
        let is_free = |queries: &&Arc<Queries>| Arc::strong_count(queries) == 1;
        if let Some(queries) = self.0.iter().filter(is_free).find(|q| q.capacity >= count) {
            return Ok(queries.clone());
        }
        let capacity = count.next_power_of_two().max(64);
        let info = vk::QueryPoolCreateInfo::default()
            .query_type(vk::QueryType::TIMESTAMP)
            .query_count(capacity);
        // SAFETY: the count is above zero.
        let pool = unsafe { device.context.raw.create_query_pool(&info, None) };
        let pool = device.context.own("vkCreateQueryPool", pool)?;
        let queries = Arc::new(Queries { pool, capacity });
        self.0.push(queries.clone());
        Ok(queries)
    }
}

impl Device {
    fn timestamp_bits(&self) -> u32 {
        self.physical.timestamp_bits[self.context.family as usize]
    }

    pub fn has_timestamps(&self) -> bool {
        self.timestamp_bits() > 0
    }
}

impl Queries {
    /// The time of each of the first `count` queries since the first, once their batch has ended.
    pub fn read(&self, device: &Device, count: u32) -> Result<Vec<Duration>> {
        let mut ticks = vec![0_u64; count as usize];
        let flags = vk::QueryResultFlags::TYPE_64;
        // SAFETY: the pool has that many queries.
        unsafe { device.context.raw.get_query_pool_results(*self.pool, 0, &mut ticks, flags) }
            .or_error("vkGetQueryPoolResults")?;
        // The counter wraps round at its last valid bit.
        let mask = u64::MAX >> (64 - device.timestamp_bits().clamp(1, 64));
        let tick = f64::from(device.physical.timestamp_nanoseconds);
        let since_first = |at: &u64| (at.wrapping_sub(ticks[0]) & mask) as f64 * tick;
        Ok(ticks.iter().map(|at| Duration::from_nanos(since_first(at) as u64)).collect())
    }
}
