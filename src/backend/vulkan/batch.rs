//! Encodes jobs into a batch, until they end or the staging memory does.

use std::sync::{Arc, atomic::Ordering::Relaxed};

use super::{
    Command, Device, Job, Memory, Placement,
    descriptors::SetCache,
    encode::Encoder,
    flight::{Ending, Flight, Read},
    memory::Object,
    program::Step,
    staging::Stock,
    timestamps::{Queries, QueryStock},
};
use crate::{Error, Result};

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

/// How far a job has been encoded.
#[derive(Default)]
pub(super) struct Progress {
    started: bool,
    /// First uploads, steps and last downloads that are done.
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
    pub serial: u64,
    /// The last batch that the GPU and the host are both done with.
    pub retired: u64,
}

impl Batch<'_> {
    /// Encodes more of `job`, and returns `None` if the batch is full before the job ends. Only
    /// the last job of a batch can be read in place, since the next could overwrite it.
    pub fn add(&mut self, job: &Job, at: &mut Progress, is_last: bool) -> Option<()> {
        let (program, order) = (&job.program, job.program.order());
        if !std::mem::replace(&mut at.started, true) {
            program.prepare(&self.device.context, &mut self.supplies.sets);
            if order.timestamps > 0 {
                match self.supplies.queries.take(self.device, order.timestamps) {
                    Ok(queries) => at.queries = Some(queries),
                    Err(error) => at.error = Some(error),
                }
            }
        }
        self.supplies.sets.next_round();

        while let Some(&index) = order.first_uploads.get(at.done[0]) {
            // An upload that an earlier batch has begun must end the same way.
            if at.moved > 0 || !self.write_in_place(&program.commands[index]) {
                self.command(job, index, at)?;
            }
            at.done[0] += 1;
        }
        while let Some(&step) = program.steps().get(at.done[1]) {
            match step {
                Step::Barrier => self.encoder.barrier(),
                Step::Secondary(buffer) => self.encoder.execute(buffer),
                Step::Command(index) => self.command(job, index, at)?,
            }
            at.done[1] += 1;
        }
        at.needs_barrier |= at.done[2] == 0 && at.done[0] + at.done[1] > 0;
        // The renderer waits for our submits once it shares memory, so they must not wait for a read.
        let can_hold = !self.device.shares_memory.load(Relaxed);
        let in_place = |index: &usize| match &program.commands[*index] {
            Command::Download { from, .. } => {
                is_last
                    && from.memory.is_cached()
                    && (job.blocking || (can_hold && from.len() >= SMALLEST_IN_PLACE))
            }
            _ => false,
        };
        while let Some(index) = order.last_downloads.get(at.done[2]) {
            if !in_place(index) {
                if std::mem::take(&mut at.needs_barrier) {
                    self.encoder.barrier();
                }
                self.command(job, *index, at)?;
            }
            at.done[2] += 1;
        }
        for &index in order.last_downloads.iter().filter(|i| in_place(i) && at.error.is_none()) {
            self.read_in_place(job, &program.commands[index]);
        }
        self.end(job, std::mem::take(at));
        Some(())
    }

    fn end(&mut self, job: &Job, Progress { queries, error, .. }: Progress) {
        let (order, counters) = (job.program.order(), self.device.counters());
        order.memories.iter().for_each(|(memory, _)| memory.last_use.store(self.serial, Relaxed));
        counters.dispatches.add(order.dispatches);
        counters.barriers.add(order.barriers);
        let (sink, program) = (job.sink.clone(), job.program.clone());
        self.flight.endings.push(Ending { sink, program, queries, error });
    }

    /// Does an upload on the host, if its memory is mapped and no batch uses it.
    fn write_in_place(&mut self, command: &Command) -> bool {
        let Command::Upload { from, start, to } = command else { return false };
        let is_free = to.memory.is_mapped() && to.memory.last_use.load(Relaxed) <= self.retired;
        if is_free {
            to.memory.write(to.bytes.start as usize, &from[*start..][..to.len() as usize]);
            self.device.counters().uploaded.add(to.len());
        }
        is_free
    }

    fn read_in_place(&mut self, job: &Job, command: &Command) {
        let &Command::Download { ref from, sink: download } = command else { return };
        from.memory.held_until.store(self.serial, Relaxed);
        let (sink, memory) = (job.sink.clone(), from.memory.clone());
        let bytes = from.bytes.start as usize..from.bytes.end as usize;
        self.flight.reads.push(Read { sink, download, offset: 0, memory, bytes });
    }

    fn command(&mut self, job: &Job, index: usize, at: &mut Progress) -> Option<()> {
        let Self { device, supplies, encoder, flight, .. } = self;
        match &job.program.commands[index] {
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
            &Command::Download { ref from, sink: download } => {
                while at.moved < from.len() {
                    let (place, rest) = (from.bytes.start + at.moved, from.len() - at.moved);
                    let fit = |most| longest_copy(&from.memory, place, most);
                    let (chunk, offset, len) =
                        supplies.downloads.reserve(device, &mut flight.downloads, rest, fit)?;
                    encoder.copy((&from.memory, place), (chunk, offset), len);
                    flight.reads.push(Read {
                        sink: job.sink.clone(),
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
    match &memory.object {
        Object::Buffer(_) => most,
        Object::Image(image) => image.shape.piece(start, most).1,
    }
}
