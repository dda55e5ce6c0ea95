//! The commands that have been encoded and not yet submitted, with the buffers that they pass through.
//!
//! The queue runs in order, so each batch uses the same few buffers, and is submitted when one is full.

use std::sync::Arc;

use bevy::platform::time::Instant;
use wgpu::{BufferBindingType, BufferUsages};

use super::{
    Device,
    dispatch::Bindings,
    flights::{Ending, Flights, Read, Readback, Ticks},
    pipeline::{Pipeline, Variant},
    workarounds::{Breadcrumbs, MOST_PASSES, Probe},
};
use crate::{
    backend::{GateHandle, Memory, Run},
    error::{Error, Result},
};

/// More than the longest row of an image.
const STAGING_BYTES: u64 = 2 << 20;
pub(super) const SCRATCH_BYTES: u64 = 512 << 10;
const EXTRAS_BYTES: u64 = 512 << 10;

/// A buffer that is filled from its start in each batch.
pub(super) struct Staging {
    pub memory: Arc<Memory>,
    pub used: u64,
    /// What goes to it from the host.
    pub bytes: Vec<u8>,
}

impl Staging {
    fn new(device: &Device, size: u64, usage: BufferUsages) -> Result<Self> {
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

    /// Takes `len` bytes, and gives their offset. The next start on a multiple of any texel's size.
    pub fn take(&mut self, len: u64) -> u64 {
        let start = self.used;
        self.used = (start + len).next_multiple_of(16);
        start
    }

    pub fn write(&mut self, start: u64, bytes: &[u8]) {
        self.bytes.resize(start as usize, 0);
        self.bytes.extend_from_slice(bytes);
    }

    fn send(&mut self, queue: &wgpu::Queue) -> u64 {
        self.bytes.resize(self.used as usize, 0);
        if self.used > 0 {
            queue.write_buffer(self.buffer(), 0, &self.bytes);
        }
        self.bytes.clear();
        std::mem::take(&mut self.used)
    }
}

pub(super) struct Batch {
    pub device: Arc<Device>,
    flights: Arc<Flights>,
    /// With the id of the pipeline that is set. It ends before the encoder is used or dropped.
    pub pass: Option<(wgpu::ComputePass<'static>, u64)>,
    pub encoder: Option<wgpu::CommandEncoder>,
    /// How many passes have dispatched.
    pub passes: u32,
    pub breadcrumbs: Option<Breadcrumbs>,
    /// The unanswered probes of the pipelines that the current run uses.
    pub probes: Vec<Arc<Probe>>,
    pub uploads: Staging,
    pub downloads: Staging,
    /// Launch buffers and push constants.
    pub extras: Staging,
    pub scratch: [Arc<Memory>; 2],
    pub bindings: Bindings,
    /// `move_bytes.wgsl`, once it has been needed.
    pub mover: Option<Arc<Pipeline>>,
    pub reads: Vec<Read>,
    endings: Vec<Ending>,
    /// What must not be destroyed before the submit.
    pub held: Vec<Arc<Memory>>,
    /// That of whoever is submitting.
    pub gate: Option<GateHandle>,
    /// Whether it is of a clocked run.
    pub marks_start: bool,
}

impl Batch {
    pub fn new(device: &Arc<Device>, flights: &Arc<Flights>) -> Result<Self> {
        let scratch = || {
            device.make_buffer(
                "staging",
                SCRATCH_BYTES,
                BufferUsages::STORAGE | BufferUsages::QUERY_RESOLVE,
                false,
            )
        };
        let (pass, encoder, bindings, mover, reads, endings, held) = Default::default();
        let breadcrumbs = device.workarounds.leaves_breadcrumbs.then(|| Breadcrumbs::new(device));
        let mut batch = Self {
            passes: 0,
            breadcrumbs: breadcrumbs.transpose()?,
            probes: Vec::new(),
            device: device.clone(),
            flights: flights.clone(),
            uploads: Staging::new(device, STAGING_BYTES, BufferUsages::empty())?,
            downloads: Staging::new(device, STAGING_BYTES, BufferUsages::empty())?,
            extras: Staging::new(
                device,
                EXTRAS_BYTES,
                BufferUsages::UNIFORM | BufferUsages::STORAGE,
            )?,
            scratch: [scratch()?, scratch()?],
            gate: None,
            marks_start: false,
            pass,
            encoder,
            bindings,
            mover,
            reads,
            endings,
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

    /// Stages the contents of a pipeline's extra buffers, and gives their offsets. It submits first if
    /// the batch has no room for another dispatch.
    pub fn add_extras(
        &mut self,
        contents: [&[u8]; 2],
        extras: &[(BufferBindingType, u64)],
    ) -> [u32; 2] {
        let limits = &self.device.info().limits;
        let alignment = limits.storage_alignment.max(limits.uniform_alignment);
        let padded = |size: u64| size.next_multiple_of(alignment);
        let bytes = extras.iter().map(|&(_, size)| padded(size)).sum();
        if self.extras.room() < bytes || self.passes >= MOST_PASSES {
            self.submit();
        }
        let mut offsets = [0; 2];
        for ((offset, bytes), &(_, size)) in offsets.iter_mut().zip(contents).zip(extras) {
            let start = self.extras.take(padded(size));
            self.extras.write(start, &bytes[..bytes.len().min(size as usize)]);
            *offset = start as u32;
        }
        offsets
    }

    /// Notes that the last command of `run` has been encoded.
    pub fn end(&mut self, run: Run, outcome: Result<Arc<Ticks>>) {
        self.endings.push(Ending { run, outcome, probes: std::mem::take(&mut self.probes) });
    }

    /// Submits what there is. A failure loses the device, since the batch may carry the host's writes.
    pub fn submit(&mut self) {
        if self.encoder.is_none() && self.endings.is_empty() {
            return;
        }
        let (mut since, mut start) = (Instant::now(), None);
        let (device, downloaded) = (self.device.clone(), self.restart_downloads());
        let readback = (downloaded > 0)
            .then(|| self.flights.readback(downloaded))
            .transpose()
            .inspect_err(|error| device.lose(error));
        let (readback, staged) = (readback.unwrap_or_default(), self.downloads.buffer().clone());
        let mut breadcrumbs = None;
        let submit = || {
            breadcrumbs = self.send_breadcrumbs();
            let encoder = self.encoder();
            readback.iter().for_each(|to| {
                encoder.copy_buffer_to_buffer(&staged, 0, to.wgpu_buffer(), 0, downloaded)
            });
            let uploaded = self.uploads.send(&device.queue) + self.extras.send(&device.queue);
            let commands = self.encoder.take().filter(|_| !device.is_lost());
            if let Some(commands) = commands.map(wgpu::CommandEncoder::finish) {
                let _entered = self.gate.as_ref().map(GateHandle::enter);
                start = self.marks_start.then(|| self.flights.when_done());
                since = Instant::now();
                device.queue.submit([commands]);
                // A driver may hold a submit until earlier work has ended. OpenGL runs the batch in it.
                if device.api() != wgpu::Backend::Gl {
                    since = Instant::now();
                }
            }
            uploaded
        };
        let refuse = |problem| Error::Driver { call: "a submit through wgpu", problem };
        let uploaded = device
            .attempt(0, submit, refuse)
            .inspect_err(|error| device.lose(error))
            .unwrap_or_default();
        device.counters.submits.add(1);
        self.held.clear();
        self.passes = 0;
        let (reads, endings) = (std::mem::take(&mut self.reads), std::mem::take(&mut self.endings));
        self.flights.add(
            (since, start),
            readback.map(|memory| Readback { memory, len: downloaded, breadcrumbs }),
            uploaded,
            reads,
            endings,
        );
    }
}
