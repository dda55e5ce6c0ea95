//! Encodes runs into a batch, until they end or the staging memory does.

use std::sync::{Arc, atomic::Ordering};

use super::{
    Command, Device, Memory, Placement, Run,
    descriptors::SetCache,
    encode::Encoder,
    flight::{Flight, Read},
    staging::Stock,
    timestamps::{Queries, QueryStock},
};
use crate::{
    backend::{Clock, QueueIndex, api::Step},
    error::{Error, Result},
    plan::Identified,
};

/// Reading in place makes the next writer wait for the host, which only a large download repays.
const SMALLEST_IN_PLACE: u64 = 256 << 10;

/// What batches reuse.
pub(super) struct Supplies {
    uploads: Stock,
    downloads: Stock,
    queries: QueryStock,
    sets: SetCache,
}

impl Supplies {
    pub fn new(device: &Device) -> Result<Self> {
        Ok(Self {
            uploads: Stock::new(device, Placement::Upload)?,
            downloads: Stock::new(device, Placement::Download)?,
            queries: QueryStock::default(),
            sets: SetCache::default(),
        })
    }
}

/// How far a run has been encoded.
#[derive(Default)]
pub(super) struct Progress {
    started: bool,
    /// Whether a large download may be read in place. It is settled once, since a run can span batches.
    can_hold: bool,
    /// Rounds that are done.
    iterations: u32,
    /// First uploads and steps of this round that are done, and last downloads.
    done: [usize; 3],
    /// Bytes of the current transfer that are done.
    moved: u64,
    /// Whether the GPU has anything to do before the last downloads.
    needs_barrier: bool,
    queries: Option<Arc<Queries>>,
    error: Option<Error>,
}

pub(super) struct Batch<'a> {
    pub device: &'a Device,
    pub supplies: &'a mut Supplies,
    pub encoder: Encoder<'a>,
    pub flight: &'a mut Flight,
    pub queue_index: QueueIndex,
}

impl Batch<'_> {
    /// Encodes more of `run`, and returns `None` if the batch is full before the run ends. Only
    /// the last run to be submitted can be read in place, since the next could overwrite it.
    pub fn add(&mut self, run: &Run, at: &mut Progress, is_last: bool) -> Option<()> {
        let (list, order, iterations) = (&run.list, run.list.order(), run.options.iterations);
        if !std::mem::replace(&mut at.started, true) {
            self.start(run, at);
        }
        self.supplies.sets.next_round();
        while at.iterations < iterations {
            self.round(run, at)?;
            at.needs_barrier = at.done[0] + at.done[1] > 0;
            (at.iterations, at.done) = (at.iterations + 1, [0; 3]);
            if at.iterations < iterations {
                self.encoder.barrier();
            }
        }

        let can_hold = at.can_hold;
        let in_place = |index: &usize| match &list.commands[*index] {
            Command::Download { from, .. } => {
                is_last
                    && from.memory.is_cached()
                    && (run.options.is_blocking || (can_hold && from.len() >= SMALLEST_IN_PLACE))
            }
            _ => false,
        };
        while let Some(index) = order.last_downloads.get(at.done[2]) {
            if !in_place(index) {
                if std::mem::take(&mut at.needs_barrier) {
                    self.encoder.barrier();
                }
                self.command(run, *index, at)?;
            }
            at.done[2] += 1;
        }
        self.clock(run, at, 1);

        let Progress { queries, error, .. } = std::mem::take(at);
        let has_failed = error.is_some();
        run.count(self.device.counters());
        self.flight.end(run, queries, error);
        for &index in order.last_downloads.iter().filter(|i| in_place(i) && !has_failed) {
            self.read_in_place(run, &list.commands[index]);
        }
        Some(())
    }

    fn start(&mut self, run: &Run, at: &mut Progress) {
        let Self { device, supplies, queue_index, .. } = self;
        // The renderer waits for our submits once it shares memory, so they must not wait for a read.
        at.can_hold = !device.shares_memory.load(Ordering::Relaxed);
        run.list.prepare(device, *queue_index, &mut supplies.sets, run.options.iterations);
        let is_clocked = run.clock(device) == Some(Clock::Timestamps);
        let count = run.list.order().timestamps + 2 * u32::from(is_clocked);
        if count > 0 {
            match supplies.queries.take(device, count) {
                Ok(queries) => at.queries = Some(queries),
                Err(error) => at.error = Some(error),
            }
        }
        self.clock(run, at, 0);
    }

    /// Writes the first or second timestamp around a clocked run.
    fn clock(&mut self, run: &Run, at: &Progress, which: u32) {
        let is_clocked = run.clock(self.device) == Some(Clock::Timestamps);
        if let Some(queries) = at.queries.as_ref().filter(|_| is_clocked) {
            self.encoder.timestamp(*queries.pool, run.list.order().timestamps + which);
        }
    }

    /// Encodes all that comes before the last downloads.
    fn round(&mut self, run: &Run, at: &mut Progress) -> Option<()> {
        let list = &run.list;
        while let Some(&index) = list.order().first_uploads.get(at.done[0]) {
            // An upload that an earlier batch has begun must end the same way.
            if at.iterations > 0 || at.moved > 0 || !self.write_in_place(&list.commands[index]) {
                self.command(run, index, at)?;
            }
            at.done[0] += 1;
        }
        while let Some(&step) = list.order().steps.get(at.done[1]) {
            let recorded = list.recorded_from(at.done[1]);
            match (recorded, step) {
                (Some((buffer, _)), _) => self.encoder.execute(buffer),
                (None, Step::Barrier) => self.encoder.barrier(),
                (None, Step::Command(index)) => self.command(run, index, at)?,
            }
            at.done[1] = recorded.map_or(at.done[1] + 1, |(_, next)| next);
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

    /// `run` has just ended.
    fn read_in_place(&mut self, run: &Run, command: &Command) {
        let &Command::Download { ref from, sink: download } = command else { return };
        self.flight.endings.last_mut().into_iter().for_each(|end| end.held.push(from.memory.id()));
        let (sink, memory) = (run.sink.clone(), from.memory.clone());
        let bytes = from.bytes.start as usize..from.bytes.end as usize;
        self.flight.reads.push(Read { sink, download, offset: 0, memory, bytes });
    }

    fn command(&mut self, run: &Run, index: usize, at: &mut Progress) -> Option<()> {
        let Self { device, supplies, encoder, flight, .. } = self;
        match &run.list.commands[index] {
            Command::Upload { from, start, to } => {
                while at.moved < to.len() {
                    let (place, rest) = (to.bytes.start + at.moved, to.len() - at.moved);
                    let fit = |most| longest_copy(&to.memory, place, most);
                    let (chunk, offset, len) =
                        supplies.uploads.reserve(device, &mut flight.uploads, rest, fit)?;
                    chunk
                        .write(offset as usize, &from[start + at.moved as usize..][..len as usize]);
                    encoder.copy((chunk, offset), (&to.memory, place), len);
                    device.counters().uploaded.add(len);
                    at.moved += len;
                }
            }
            // After a failure only what carries the host's writes still runs, so none is lost.
            Command::Dispatch(_) | Command::Raw(_) | Command::Download { .. }
                if at.error.is_some() => {}
            Command::Download { .. } | Command::Timestamp(_)
                if at.iterations + 1 < run.options.iterations => {}
            &Command::Download { ref from, sink: download } => {
                while at.moved < from.len() {
                    let (place, rest) = (from.bytes.start + at.moved, from.len() - at.moved);
                    let fit = |most| longest_copy(&from.memory, place, most);
                    let (chunk, offset, len) =
                        supplies.downloads.reserve(device, &mut flight.downloads, rest, fit)?;
                    encoder.copy((&from.memory, place), (chunk, offset), len);
                    flight.reads.push(Read {
                        sink: run.sink.clone(),
                        download,
                        offset: at.moved as usize,
                        memory: chunk.clone(),
                        bytes: offset as usize..(offset + len) as usize,
                    });
                    at.moved += len;
                }
            }
            &Command::Timestamp(query) => {
                at.queries.iter().for_each(|queries| encoder.timestamp(*queries.pool, query));
            }
            command => {
                if let Err(error) = encoder.command(command, &mut supplies.sets, &mut flight.sets) {
                    at.error = Some(error);
                }
            }
        }
        at.moved = 0;
        Some(())
    }
}

/// The most bytes, up to `most`, that one copy can move at `start`.
fn longest_copy(memory: &Memory, start: u64, most: u64) -> u64 {
    memory.shape.map_or(most, |shape| shape.rows(start, most).bytes)
}
