//! What a submitted batch holds, and what the host does when it ends.

use std::{
    ops::Range,
    sync::{Arc, atomic::Ordering},
    time::Duration,
};

use smallvec::SmallVec;

use super::{Device, Memory, Run, descriptors::DescriptorSet, staging::Chunk, timestamps::Queries};
use crate::{
    backend::{Clock, QueueIndex, ResultSink, RunTimes},
    error::Error,
};

/// Mapped bytes that go to a sink.
pub(super) struct Read {
    pub sink: Arc<dyn ResultSink>,
    pub download: usize,
    pub offset: usize,
    pub memory: Arc<Memory>,
    pub bytes: Range<usize>,
}

/// A run whose last command is in the batch.
pub(super) struct Ending {
    /// Earlier batches end earlier, so its hold on its program covers them too.
    pub run: Run,
    /// The ids of the memories that are read in place.
    pub held: SmallVec<[u64; 2]>,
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
        for (memory, _) in &run.list.order().memories {
            memory.vulkan().runs_in_flight.fetch_add(1, Ordering::AcqRel);
        }
        let (list, sink, sync) = (run.list.clone(), run.sink.clone(), run.sync.clone());
        let run = Run { list, sink, sync, after: SmallVec::new(), options: run.options };
        self.endings.push(Ending { run, held: SmallVec::new(), queries, error });
    }

    /// Hands over the results of a batch that the GPU is done with, or the loss of the device.
    pub fn land(mut self, device: &Device, queue_index: QueueIndex, on_host: Duration) {
        let outcome = device.alive();
        for read in self.reads.drain(..).filter(|_| outcome.is_ok()) {
            let Read { sink, download, offset, memory, bytes } = read;
            device.counters().downloaded.add(bytes.len() as u64);
            memory.read(bytes, |bytes| sink.receive(download, offset, bytes));
        }
        for Ending { run, queries, error, .. } in self.endings.drain(..) {
            let times = outcome.clone().and(error.map_or(Ok(()), Err)).and_then(|()| {
                let Some(queries) = queries else {
                    return Ok(RunTimes { on_host, ..RunTimes::default() });
                };
                let own = run.list.order().timestamps;
                let is_clocked = run.clock(device) == Some(Clock::Timestamps);
                let (stamps, on_gpu) = queries.read(device, queue_index, own, is_clocked)?;
                Ok(RunTimes { stamps, on_gpu, on_host })
            });
            if let Err(lost @ Error::DeviceLost) = &times {
                device.lose(lost);
            }
            for (memory, _) in &run.list.order().memories {
                memory.vulkan().runs_in_flight.fetch_sub(1, Ordering::AcqRel);
            }
            run.finish(times);
        }
    }
}
