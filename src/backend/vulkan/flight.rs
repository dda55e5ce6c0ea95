//! What a submitted batch holds, and what the host does when it ends.

use std::{
    ops::Range,
    sync::{Arc, atomic::Ordering},
    time::Duration,
};

use smallvec::SmallVec;

use super::{
    Device, Mark, Memory, Program, Run, descriptors::DescriptorSet, staging::Chunk,
    timestamps::Queries,
};
use crate::{Error, Result};

/// Takes a run's results. It is called under the runner's locks, so it runs no code of the user's.
pub(crate) trait Sink: Send + Sync {
    /// Takes the part of a download that starts at `offset`.
    fn receive(&self, download: usize, offset: usize, bytes: &[u8]);

    /// Called once and last.
    fn finish(&self, outcome: Result<Times>);
}

/// How long a run took.
#[derive(Clone, Debug, Default)]
pub(crate) struct Times {
    /// The time of each of its program's timestamps since the first.
    pub stamps: Vec<Duration>,
    /// All of a clocked run, where its queue has timestamps.
    pub on_gpu: Option<Duration>,
    /// All of its batches, each from its submit or the end of the batch before, by the host's clock.
    pub on_host: Duration,
}

/// Mapped bytes that go to a sink.
pub(super) struct Read {
    pub sink: Arc<dyn Sink>,
    pub download: usize,
    pub offset: usize,
    pub memory: Arc<Memory>,
    pub bytes: Range<usize>,
}

/// A run whose last command is in the batch.
pub(super) struct Ending {
    sink: Arc<dyn Sink>,
    pub mark: Arc<Mark>,
    /// The ids of the memories that are read in place.
    pub held: SmallVec<[u64; 2]>,
    /// Earlier batches end earlier, so this hold covers them too.
    program: Arc<Program>,
    is_clocked: bool,
    queries: Option<Arc<Queries>>,
    error: Option<Error>,
}

#[derive(Default)]
pub(super) struct Flight {
    pub uploads: Vec<Chunk>,
    pub downloads: Vec<Chunk>,
    pub sets: Vec<Arc<DescriptorSet>>,
    pub reads: Vec<Read>,
    pub endings: Vec<Ending>,
}

impl Flight {
    /// Notes that `run` ends with this batch.
    pub fn end(&mut self, run: &Run, queries: Option<Arc<Queries>>, error: Option<Error>) {
        let (sink, mark, program) = (run.sink.clone(), run.mark.clone(), run.program.clone());
        for (memory, _) in &program.order().memories {
            memory.runs_in_flight.fetch_add(1, Ordering::AcqRel);
        }
        let (held, is_clocked) = (SmallVec::new(), run.manner.is_clocked);
        self.endings.push(Ending { sink, mark, held, program, is_clocked, queries, error });
    }

    /// Hands over the results of a batch that the GPU is done with, or the loss of the device.
    pub fn land(mut self, device: &Device, lane: usize, on_host: Duration) {
        let outcome = device.alive();
        for read in self.reads.drain(..).filter(|_| outcome.is_ok()) {
            let Read { sink, download, offset, memory, bytes } = read;
            device.counters().downloaded.add(bytes.len() as u64);
            memory.read(bytes, |bytes| sink.receive(download, offset, bytes));
        }
        for Ending { sink, mark, program, is_clocked, queries, error, .. } in self.endings.drain(..)
        {
            let times = outcome.clone().and(error.map_or(Ok(()), Err)).and_then(|()| {
                let Some(queries) = queries else {
                    return Ok(Times { on_host, ..Times::default() });
                };
                let own = program.order().timestamps;
                let (stamps, on_gpu) = queries.read(device, lane, own, is_clocked)?;
                Ok(Times { stamps, on_gpu, on_host })
            });
            if let Err(lost @ Error::DeviceLost) = &times {
                device.lose(lost);
            }
            for (memory, _) in &program.order().memories {
                memory.runs_in_flight.fetch_sub(1, Ordering::AcqRel);
            }
            // Whoever waits for the run then finds its memory freed.
            drop(program);
            mark.finish();
            sink.finish(times);
        }
    }
}
