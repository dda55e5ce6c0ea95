//! What a submitted batch holds, and what the host does when it ends.

use std::{ops::Range, sync::Arc, time::Duration};

use super::{
    Device, Memory, Program, descriptors::DescriptorSet, staging::Chunk, timestamps::Queries,
};
use crate::{Error, Result};

/// Takes a job's results. It is called under the runner's locks, so it runs no code of the user's.
pub(crate) trait Sink: Send + Sync {
    /// Takes the part of a download that starts at `offset`.
    fn receive(&self, download: usize, offset: usize, bytes: &[u8]);

    /// Called once and last, with the time of each timestamp since the first.
    fn finish(&self, outcome: Result<Vec<Duration>>);
}

/// Mapped bytes that go to a sink.
pub(super) struct Read {
    pub sink: Arc<dyn Sink>,
    pub download: usize,
    pub offset: usize,
    pub memory: Arc<Memory>,
    pub bytes: Range<usize>,
}

/// A job whose last command is in the batch.
pub(super) struct Ending {
    pub sink: Arc<dyn Sink>,
    /// Earlier batches end earlier, so this hold covers them too.
    pub program: Arc<Program>,
    pub queries: Option<Arc<Queries>>,
    pub error: Option<Error>,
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
    /// Hands over the results, or the failure, of a batch that the GPU is done with.
    pub fn land(mut self, device: &Device, outcome: &Result<()>) {
        for read in self.reads.drain(..).filter(|_| outcome.is_ok()) {
            let Read { sink, download, offset, memory, bytes } = read;
            device.counters().downloaded.add(bytes.len() as u64);
            memory.read(bytes, |bytes| sink.receive(download, offset, bytes));
        }
        for Ending { sink, program, queries, error } in self.endings.drain(..) {
            let times = outcome.clone().and(error.map_or(Ok(()), Err)).and_then(|()| {
                queries.map_or(Ok(Vec::new()), |q| q.read(device, program.order().timestamps))
            });
            // Whoever waits for the job then finds its memory freed.
            drop(program);
            sink.finish(times);
        }
    }
}
