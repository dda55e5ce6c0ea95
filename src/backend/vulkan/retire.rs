//! What a submitted batch holds, and how it is retired.

use std::{
    ops::Range,
    sync::{Arc, atomic::Ordering},
    time::Duration,
};

use smallvec::SmallVec;

use super::{
    descriptors::DescriptorSet, device::VulkanDevice, staging::Chunk, timestamps::TimestampPool,
};
use crate::{
    backend::api::{Clock, Memory, QueueIndex, ResultSink, Run, RunTimes},
    error::Error,
};

/// Mapped bytes that go to a sink.
pub(super) struct MappedRead {
    pub sink: Arc<dyn ResultSink>,
    pub download: usize,
    pub offset: usize,
    pub memory: Arc<Memory>,
    pub bytes: Range<usize>,
}

/// A run whose last command is in the batch.
pub(super) struct EncodedRun {
    /// The run holds its command list, and so all its memory and pipelines. That covers its earlier
    /// batches too, since they are retired first.
    pub run: Run,
    /// The ids of the memories that are read in place.
    pub read_in_place: SmallVec<[u64; 2]>,
    queries: Option<Arc<TimestampPool>>,
    error: Option<Error>,
}

/// What a batch keeps alive until the GPU has finished it, and the results to deliver then.
#[derive(Default)]
pub(super) struct BatchResources {
    pub uploads: Vec<Chunk>,
    pub downloads: Vec<Chunk>,
    pub sets: Vec<Arc<DescriptorSet>>,
    pub reads: Vec<MappedRead>,
    pub runs: Vec<EncodedRun>,
}

impl BatchResources {
    /// Notes that `run` ends with this batch.
    pub fn end(&mut self, run: &Run, queries: Option<Arc<TimestampPool>>, error: Option<Error>) {
        for (memory, _) in &run.list.order().memories {
            memory.vulkan().runs_in_flight.fetch_add(1, Ordering::AcqRel);
        }
        let (list, sink, sync) = (run.list.clone(), run.sink.clone(), run.sync.clone());
        let run = Run { list, sink, sync, after: SmallVec::new(), options: run.options };
        self.runs.push(EncodedRun { run, read_in_place: SmallVec::new(), queries, error });
    }

    /// Delivers the results of a batch that the GPU has finished, or the loss of the device.
    pub fn retire(mut self, device: &VulkanDevice, queue_index: QueueIndex, on_host: Duration) {
        let outcome = device.alive();
        for read in self.reads.drain(..).filter(|_| outcome.is_ok()) {
            let MappedRead { sink, download, offset, memory, bytes } = read;
            device.counters().downloaded.add(bytes.len() as u64);
            memory.read(bytes, |bytes| sink.receive(download, offset, bytes));
        }
        for EncodedRun { run, queries, error, .. } in self.runs.drain(..) {
            let times = outcome.clone().and(error.map_or(Ok(()), Err)).and_then(|()| {
                let Some(queries) = queries else {
                    return Ok(RunTimes { on_host, ..RunTimes::default() });
                };
                let recorded = run.list.order().timestamps;
                let is_clocked = run.clock(device) == Some(Clock::Timestamps);
                let (stamps, on_gpu) = queries.read(device, queue_index, recorded, is_clocked)?;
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
