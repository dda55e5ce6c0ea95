//! Builds one batch from runs, until they end or the staging memory is used up.

use std::sync::{Arc, atomic::Ordering};

use super::{
    descriptors::SetCache,
    device::VulkanDevice,
    encode::Encoder,
    retire::{BatchResources, MappedRead},
    staging::StagingPool,
    timestamps::{TimestampPool, TimestampPools},
};
use crate::{
    backend::api::{Clock, Command, Memory, Placement, QueueIndex, Run, Step},
    error::{Error, Result},
    plan::Identified,
};

/// The smallest download that is read in place when no thread waits for it. Reading in place makes
/// the next writer wait for the host, which only a large download repays.
const SMALLEST_IN_PLACE: u64 = 256 << 10;

/// The pools and caches from which one queue's batches take their resources.
pub(super) struct BatchPools {
    uploads: StagingPool,
    downloads: StagingPool,
    queries: TimestampPools,
    sets: SetCache,
}

impl BatchPools {
    pub fn new(device: &VulkanDevice) -> Result<Self> {
        Ok(Self {
            uploads: StagingPool::new(device, Placement::Upload)?,
            downloads: StagingPool::new(device, Placement::Download)?,
            queries: TimestampPools::default(),
            sets: SetCache::default(),
        })
    }
}

/// How far a run has been encoded, so that the next batch can continue it.
#[derive(Default)]
pub(super) struct EncodeCursor {
    started: bool,
    /// Whether a large download may be read in place. It is settled once, since a run can span batches.
    may_read_in_place: bool,
    /// The iterations that are encoded.
    iterations: u32,
    /// The first uploads of this iteration that are encoded.
    uploads: usize,
    /// The steps of this iteration that are encoded.
    steps: usize,
    /// The last downloads that are encoded.
    downloads: usize,
    /// The bytes of the current upload or download that are encoded.
    transferred: u64,
    /// Whether the GPU has anything to do before the last downloads.
    needs_barrier: bool,
    queries: Option<Arc<TimestampPool>>,
    error: Option<Error>,
}

/// Encodes runs into one primary command buffer, and collects the resources that they use.
pub(super) struct BatchBuilder<'a> {
    pub device: &'a VulkanDevice,
    pub pools: &'a mut BatchPools,
    pub encoder: Encoder<'a>,
    pub resources: &'a mut BatchResources,
    pub queue_index: QueueIndex,
}

impl BatchBuilder<'_> {
    /// Encodes more of `run`, and returns `None` if the batch is full before the run ends.
    ///
    /// A download from mapped memory can be read in place, with no staging copy. That is allowed
    /// only if the run `is_last` of those being submitted, since the next could overwrite the
    /// bytes.
    pub fn add(&mut self, run: &Run, cursor: &mut EncodeCursor, is_last: bool) -> Option<()> {
        let (list, order, iterations) = (&run.list, run.list.order(), run.options.iterations);
        if !std::mem::replace(&mut cursor.started, true) {
            self.start(run, cursor);
        }
        self.pools.sets.next_epoch();
        while cursor.iterations < iterations {
            self.encode_iteration(run, cursor)?;
            cursor.needs_barrier = cursor.uploads + cursor.steps > 0;
            (cursor.iterations, cursor.uploads, cursor.steps) = (cursor.iterations + 1, 0, 0);
            if cursor.iterations < iterations {
                self.encoder.barrier();
            }
        }

        let may_read_in_place = cursor.may_read_in_place;
        let in_place = |index: &usize| match &list.commands[*index] {
            Command::Download { from, .. } => {
                is_last
                    && from.memory.is_cached()
                    && (run.options.is_blocking
                        || (may_read_in_place && from.len() >= SMALLEST_IN_PLACE))
            }
            _ => false,
        };
        while let Some(index) = order.last_downloads.get(cursor.downloads) {
            if !in_place(index) {
                if std::mem::take(&mut cursor.needs_barrier) {
                    self.encoder.barrier();
                }
                self.command(run, *index, cursor)?;
            }
            cursor.downloads += 1;
        }
        self.write_run_timestamp(run, cursor, 1);

        let EncodeCursor { queries, error, .. } = std::mem::take(cursor);
        let has_failed = error.is_some();
        run.count(self.device.counters());
        self.resources.end(run, queries, error);
        for &index in order.last_downloads.iter().filter(|i| in_place(i) && !has_failed) {
            self.read_in_place(run, &list.commands[index]);
        }
        Some(())
    }

    /// Prepares a run's replay and its timestamp queries.
    fn start(&mut self, run: &Run, cursor: &mut EncodeCursor) {
        let Self { device, pools, queue_index, .. } = self;
        // The renderer waits for our submits once it shares memory, so they must not wait for a read.
        cursor.may_read_in_place = !device.shares_memory.load(Ordering::Relaxed);
        run.list.prepare(device, *queue_index, &mut pools.sets, run.options.iterations);
        let is_clocked = run.clock(device) == Some(Clock::Timestamps);
        let count = run.list.order().timestamps + 2 * u32::from(is_clocked);
        if count > 0 {
            match pools.queries.take(device, count) {
                Ok(queries) => cursor.queries = Some(queries),
                Err(error) => cursor.error = Some(error),
            }
        }
        self.write_run_timestamp(run, cursor, 0);
    }

    /// Writes the first or second timestamp around a clocked run.
    fn write_run_timestamp(&mut self, run: &Run, cursor: &EncodeCursor, which: u32) {
        let is_clocked = run.clock(self.device) == Some(Clock::Timestamps);
        if let Some(queries) = cursor.queries.as_ref().filter(|_| is_clocked) {
            self.encoder.timestamp(*queries.pool, run.list.order().timestamps + which);
        }
    }

    /// Encodes one iteration, which is all that comes before the last downloads.
    fn encode_iteration(&mut self, run: &Run, cursor: &mut EncodeCursor) -> Option<()> {
        let list = &run.list;
        while let Some(&index) = list.order().first_uploads.get(cursor.uploads) {
            // An upload that an earlier batch has begun to stage must be staged to its end.
            if cursor.iterations > 0
                || cursor.transferred > 0
                || !self.write_in_place(&list.commands[index])
            {
                self.command(run, index, cursor)?;
            }
            cursor.uploads += 1;
        }
        while let Some(&step) = list.order().steps.get(cursor.steps) {
            let recorded = list.secondary_at(cursor.steps);
            match (recorded, step) {
                (Some((buffer, _)), _) => self.encoder.execute(buffer),
                (None, Step::Barrier) => self.encoder.barrier(),
                (None, Step::Command(index)) => self.command(run, index, cursor)?,
            }
            cursor.steps = recorded.map_or(cursor.steps + 1, |(_, next)| next);
        }
        Some(())
    }

    /// Does an upload on the host, if its memory is mapped and no batch uses it.
    fn write_in_place(&mut self, command: &Command) -> bool {
        let Command::Upload { from, start, to } = command else { return false };
        let is_free =
            to.memory.is_mapped() && to.memory.vulkan().runs_in_flight.load(Ordering::Acquire) == 0;
        if is_free {
            to.memory.write(to.bytes.start as usize, &from[*start..][..to.len() as usize]);
            self.device.counters().uploaded.add(to.len());
        }
        is_free
    }

    /// Has the host read a download straight from its mapped memory. `run` is the batch's latest
    /// run.
    fn read_in_place(&mut self, run: &Run, command: &Command) {
        let &Command::Download { ref from, sink: download } = command else { return };
        if let Some(encoded) = self.resources.runs.last_mut() {
            encoded.read_in_place.push(from.memory.id());
        }
        let (sink, memory) = (run.sink.clone(), from.memory.clone());
        let bytes = from.bytes.start as usize..from.bytes.end as usize;
        self.resources.reads.push(MappedRead { sink, download, offset: 0, memory, bytes });
    }

    /// Encodes one command, and returns `None` if the staging memory runs out first.
    fn command(&mut self, run: &Run, index: usize, cursor: &mut EncodeCursor) -> Option<()> {
        let Self { device, pools, encoder, resources, .. } = self;
        match &run.list.commands[index] {
            Command::Upload { from, start, to } => {
                while cursor.transferred < to.len() {
                    let (position, rest) =
                        (to.bytes.start + cursor.transferred, to.len() - cursor.transferred);
                    let fit = |most| longest_copy(&to.memory, position, most);
                    let (chunk, offset, len) =
                        pools.uploads.reserve(device, &mut resources.uploads, rest, fit)?;
                    chunk.write(
                        offset as usize,
                        &from[start + cursor.transferred as usize..][..len as usize],
                    );
                    encoder.copy((chunk, offset), (&to.memory, position), len);
                    device.counters().uploaded.add(len);
                    cursor.transferred += len;
                }
            }
            // After a failure, kernels and downloads are skipped. Copies and uploads still run, so
            // that no write of the host's is lost.
            Command::Dispatch(_) | Command::Raw(_) | Command::Download { .. }
                if cursor.error.is_some() => {}
            Command::Download { .. } | Command::Timestamp(_)
                if cursor.iterations + 1 < run.options.iterations => {}
            &Command::Download { ref from, sink: download } => {
                while cursor.transferred < from.len() {
                    let (position, rest) =
                        (from.bytes.start + cursor.transferred, from.len() - cursor.transferred);
                    let fit = |most| longest_copy(&from.memory, position, most);
                    let (chunk, offset, len) =
                        pools.downloads.reserve(device, &mut resources.downloads, rest, fit)?;
                    encoder.copy((&from.memory, position), (chunk, offset), len);
                    resources.reads.push(MappedRead {
                        sink: run.sink.clone(),
                        download,
                        offset: cursor.transferred as usize,
                        memory: chunk.clone(),
                        bytes: offset as usize..(offset + len) as usize,
                    });
                    cursor.transferred += len;
                }
            }
            &Command::Timestamp(query) => {
                cursor.queries.iter().for_each(|queries| encoder.timestamp(*queries.pool, query));
            }
            command => {
                if let Err(error) = encoder.command(command, &mut pools.sets, &mut resources.sets) {
                    cursor.error = Some(error);
                }
            }
        }
        cursor.transferred = 0;
        Some(())
    }
}

/// The most bytes, up to `most`, that one copy can move at `start`.
fn longest_copy(memory: &Memory, start: u64, most: u64) -> u64 {
    memory.shape.map_or(most, |shape| shape.rows(start, most).bytes)
}
