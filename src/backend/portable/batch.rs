//! The batch that is being encoded, with the staging buffers that its data passes through.
//!
//! The queue runs batches in order, so all of them can use the same few buffers. A batch is
//! submitted when one of those is full.

use std::sync::Arc;

use bevy::platform::time::Instant;
use wgpu::{BufferBindingType, BufferUsages};

use super::{
    device::PortableDevice,
    dispatch::BindGroupCache,
    interop::{Breadcrumbs, MAX_PASSES, Probe},
    pipeline::{PortablePipeline, Variant},
    retire::{EncodedRun, ReadbackBuffer, ReadbackRange, SubmittedBatches, TimestampSink},
};
use crate::{
    backend::api::{GateHandle, Memory, Run},
    error::{Error, Result},
};

/// The size of each staging buffer, which is more than the longest row of an image.
const STAGING_BYTES: u64 = 2 << 20;
pub(super) const SCRATCH_BYTES: u64 = 512 << 10;
const PARAMS_BYTES: u64 = 512 << 10;

/// A buffer that is filled from its start in each batch.
pub(super) struct StagingBuffer {
    pub memory: Arc<Memory>,
    pub used: u64,
    /// The bytes that the host writes to it when the batch is submitted.
    pub bytes: Vec<u8>,
}

impl StagingBuffer {
    fn new(device: &PortableDevice, size: u64, usage: BufferUsages) -> Result<Self> {
        Ok(Self {
            memory: device.make_buffer("staging", size, usage, false)?,
            used: 0,
            bytes: Vec::new(),
        })
    }

    pub fn buffer(&self) -> &wgpu::Buffer {
        self.memory.wgpu_buffer()
    }

    pub fn room(&self) -> u64 {
        self.memory.size() as u64 - self.used
    }

    /// Reserves `len` bytes, and returns their offset. The next reservation starts on a multiple of
    /// every texel's size.
    pub fn take(&mut self, len: u64) -> u64 {
        let start = self.used;
        self.used = (start + len).next_multiple_of(16);
        start
    }

    pub fn write(&mut self, start: u64, bytes: &[u8]) {
        self.bytes.resize(start as usize, 0);
        self.bytes.extend_from_slice(bytes);
    }

    /// Writes the staged bytes to the buffer, and starts again. Returns how many there were.
    fn send(&mut self, queue: &wgpu::Queue) -> u64 {
        self.bytes.resize(self.used as usize, 0);
        if self.used > 0 {
            queue.write_buffer(self.buffer(), 0, &self.bytes);
        }
        self.bytes.clear();
        std::mem::take(&mut self.used)
    }
}

/// The commands that have been encoded and not yet submitted. It starts empty again after each
/// submit.
pub(super) struct OpenBatch {
    pub device: Arc<PortableDevice>,
    submitted: Arc<SubmittedBatches>,
    /// The open pass, with the id of the pipeline that is set in it. It must end before the encoder
    /// is used or dropped.
    pub pass: Option<(wgpu::ComputePass<'static>, u64)>,
    pub encoder: Option<wgpu::CommandEncoder>,
    /// How many passes have dispatched.
    pub passes: u32,
    pub breadcrumbs: Option<Breadcrumbs>,
    /// The unanswered probes of the pipelines that the current run uses.
    pub probes: Vec<Arc<Probe>>,
    pub uploads: StagingBuffer,
    pub downloads: StagingBuffer,
    /// Each dispatch's parameters: its launch buffer and its push constants.
    pub params: StagingBuffer,
    /// Buffers for the copies that wgpu cannot do in one step.
    pub scratch: [Arc<Memory>; 2],
    pub bindings: BindGroupCache,
    /// `move_bytes.wgsl`, once it has been needed.
    pub byte_copy_kernel: Option<Arc<PortablePipeline>>,
    pub reads: Vec<ReadbackRange>,
    /// The runs whose last command is in this batch.
    runs: Vec<EncodedRun>,
    /// Memory that the commands use and nothing else holds, which must live until the submit.
    pub held: Vec<Arc<Memory>>,
    /// The gate, as the thread that is submitting passes it.
    pub gate: Option<GateHandle>,
    /// Whether the host's clock must note when the queue reaches the batch, as for a clocked run.
    pub time_start: bool,
}

impl OpenBatch {
    pub fn new(device: &Arc<PortableDevice>, submitted: &Arc<SubmittedBatches>) -> Result<Self> {
        let scratch = || {
            device.make_buffer(
                "staging",
                SCRATCH_BYTES,
                BufferUsages::STORAGE | BufferUsages::QUERY_RESOLVE,
                false,
            )
        };
        let (pass, encoder, bindings, byte_copy_kernel, reads, runs, held) = Default::default();
        let make = || {
            device
                .workarounds
                .leaves_breadcrumbs
                .then(|| Breadcrumbs::new(&device.raw, &device.counters))
        };
        let refuse = |problem| Error::Driver { call: "making a pipeline through wgpu", problem };
        let mut batch = Self {
            passes: 0,
            breadcrumbs: device.catch_errors(0, make, refuse)?,
            probes: Vec::new(),
            device: device.clone(),
            submitted: submitted.clone(),
            uploads: StagingBuffer::new(device, STAGING_BYTES, BufferUsages::empty())?,
            downloads: StagingBuffer::new(device, STAGING_BYTES, BufferUsages::empty())?,
            params: StagingBuffer::new(
                device,
                PARAMS_BYTES,
                BufferUsages::UNIFORM | BufferUsages::STORAGE,
            )?,
            scratch: [scratch()?, scratch()?],
            gate: None,
            time_start: false,
            pass,
            encoder,
            bindings,
            byte_copy_kernel,
            reads,
            runs,
            held,
        };
        batch.restart_downloads();
        Ok(batch)
    }

    /// Returns the bytes that the downloads so far have taken.
    fn restart_downloads(&mut self) -> u64 {
        let reserved = self.breadcrumbs.as_ref().map_or(0, |_| Breadcrumbs::BYTES);
        std::mem::replace(&mut self.downloads.used, reserved)
    }

    /// Ends any open pass, and returns the encoder.
    pub fn encoder(&mut self) -> &mut wgpu::CommandEncoder {
        if let Some(((mut pass, _), crumbs)) = self.pass.take().zip(self.breadcrumbs.as_ref()) {
            crumbs.end_pass(&mut pass);
        }
        self.encoder
            .get_or_insert_with(|| self.device.raw.create_command_encoder(&Default::default()))
    }

    /// A compute pass in which this pipeline is set.
    pub fn pass(&mut self, variant: &Variant) -> &mut wgpu::ComputePass<'static> {
        let open = self.pass.take();
        let open = open.unwrap_or_else(|| {
            let make = || self.device.raw.create_command_encoder(&Default::default());
            let encoder = self.encoder.get_or_insert_with(make);
            self.breadcrumbs.iter().for_each(|crumbs| crumbs.before_pass(encoder));
            self.passes += 1;
            (encoder.begin_compute_pass(&Default::default()).forget_lifetime(), 0)
        });
        let (pass, set) = self.pass.insert(open);
        if std::mem::replace(set, variant.id) != variant.id {
            pass.set_pipeline(&variant.raw);
        }
        pass
    }

    /// Stages a dispatch's launch buffer and push constants, and returns their offsets. It submits
    /// first if the batch has no room for another dispatch.
    pub fn stage_params(
        &mut self,
        contents: [&[u8]; 2],
        params: &[(BufferBindingType, u64)],
    ) -> [u32; 2] {
        let limits = &self.device.info().limits;
        let alignment = limits.storage_alignment.max(limits.uniform_alignment);
        let padded = |size: u64| size.next_multiple_of(alignment);
        let bytes = params.iter().map(|&(_, size)| padded(size)).sum();
        if self.params.room() < bytes || self.passes >= MAX_PASSES {
            self.submit();
        }
        let mut offsets = [0; 2];
        for ((offset, bytes), &(_, size)) in offsets.iter_mut().zip(contents).zip(params) {
            let start = self.params.take(padded(size));
            self.params.write(start, &bytes[..bytes.len().min(size as usize)]);
            *offset = start as u32;
        }
        offsets
    }

    /// Notes that the last command of `run` has been encoded.
    pub fn end(&mut self, run: Run, outcome: Result<Arc<TimestampSink>>) {
        self.runs.push(EncodedRun { run, outcome, probes: std::mem::take(&mut self.probes) });
    }

    /// Submits what has been encoded. A failure loses the device, since the batch may carry the
    /// host's writes.
    pub fn submit(&mut self) {
        if self.encoder.is_none() && self.runs.is_empty() {
            return;
        }
        let (mut submitted_at, mut start) = (Instant::now(), None);
        let (device, downloaded) = (self.device.clone(), self.restart_downloads());
        let readback = (downloaded > 0)
            .then(|| self.submitted.readback(downloaded))
            .transpose()
            .inspect_err(|error| device.lose(error));
        let (readback, staged) = (readback.unwrap_or_default(), self.downloads.buffer().clone());
        let mut breadcrumbs = None;
        let submit = || {
            // This ends the last pass, so that the count is complete.
            self.encoder();
            breadcrumbs =
                (self.breadcrumbs.as_mut().zip(self.encoder.as_mut())).map(|(crumbs, encoder)| {
                    crumbs.end_batch(&device.queue, encoder, &staged, self.passes)
                });
            let encoder = self.encoder();
            readback.iter().for_each(|to| {
                encoder.copy_buffer_to_buffer(&staged, 0, to.wgpu_buffer(), 0, downloaded)
            });
            let uploaded = self.uploads.send(&device.queue) + self.params.send(&device.queue);
            let commands = self.encoder.take().filter(|_| !device.is_lost());
            if let Some(commands) = commands.map(wgpu::CommandEncoder::finish) {
                let _entered = self.gate.as_ref().map(GateHandle::enter);
                start = self.time_start.then(|| self.submitted.when_done());
                submitted_at = Instant::now();
                device.queue.submit([commands]);
                // A driver may hold a submit until earlier work has ended. OpenGL runs the batch in it.
                if device.api() != wgpu::Backend::Gl {
                    submitted_at = Instant::now();
                }
            }
            uploaded
        };
        let refuse = |problem| Error::Driver { call: "a submit through wgpu", problem };
        let uploaded = device
            .catch_errors(0, submit, refuse)
            .inspect_err(|error| device.lose(error))
            .unwrap_or_default();
        device.counters.submits.add(1);
        self.held.clear();
        self.passes = 0;
        let (reads, runs) = (std::mem::take(&mut self.reads), std::mem::take(&mut self.runs));
        self.submitted.add(
            (submitted_at, start),
            readback.map(|memory| ReadbackBuffer { memory, len: downloaded, breadcrumbs }),
            uploaded,
            reads,
            runs,
        );
    }
}
