//! The portable back end's one queue, which encodes runs command by command.

use std::{collections::VecDeque, sync::Arc};

use super::{
    batch::OpenBatch,
    device::PortableDevice,
    interop::errors,
    retire::{SubmittedBatches, TimestampSink},
};
use crate::{
    backend::api::{BackendQueue, Clock, Command, GateHandle, MAIN_QUEUE, Region, ResultSink, Run},
    error::{Error, Result},
    platform::sync::{Mutex, rank},
};

pub(super) struct PortableQueue {
    batch: Mutex<OpenBatch, rank::BackendSubmit>,
    submitted: Arc<SubmittedBatches>,
    /// One query, which is resolved as soon as it is written.
    query: Option<wgpu::QuerySet>,
}

impl PortableQueue {
    pub fn new(device: &Arc<PortableDevice>) -> Result<Self> {
        let descriptor = wgpu::QuerySetDescriptor {
            label: Some("time"),
            ty: wgpu::QueryType::Timestamp,
            count: 1,
        };
        let make =
            || device.has_timestamps(MAIN_QUEUE).then(|| device.raw.create_query_set(&descriptor));
        let query = device.catch_errors(0, make, |problem| Error::Driver {
            call: "making a query through wgpu",
            problem,
        })?;
        let submitted = SubmittedBatches::new(device);
        Ok(Self { batch: OpenBatch::new(device, &submitted)?.into(), submitted, query })
    }

    fn write_timestamp(&self, batch: &mut OpenBatch, ticks: &Arc<dyn ResultSink>) -> Result<()> {
        let Some(query_set) = &self.query else { return Ok(()) };
        let resolved = Region::new(&batch.scratch[0], 0..size_of::<u64>());
        // A browser has timestamps only around passes.
        let writes = wgpu::ComputePassTimestampWrites {
            query_set,
            beginning_of_pass_write_index: None,
            end_of_pass_write_index: Some(0),
        };
        batch.encoder().begin_compute_pass(&wgpu::ComputePassDescriptor {
            label: None,
            timestamp_writes: Some(writes),
        });
        batch.encoder().resolve_query_set(query_set, 0..1, resolved.memory.wgpu_buffer(), 0);
        batch.download(&resolved, ticks, 0)
    }

    /// Encodes all of a run. The outer error may have cost a write of the host's, so it loses the
    /// device. The inner error fails only this run.
    fn encode(&self, batch: &mut OpenBatch, run: &Run) -> Result<Result<Arc<TimestampSink>>> {
        let (ticks, mut outcome) = (Arc::<TimestampSink>::default(), Ok(()));
        let timestamps: Arc<dyn ResultSink> = ticks.clone();
        let around =
            (run.clock(&batch.device) == Some(Clock::Timestamps)).then_some(&Command::Timestamp(0));
        for command in
            around.into_iter().chain(run.list.in_sequence(run.options.iterations)).chain(around)
        {
            batch.device.alive()?;
            match command {
                // After a failure, dispatches and downloads are skipped. Copies and uploads still
                // run, so that no write of the host's is lost.
                Command::Dispatch(_) | Command::Download { .. } if outcome.is_err() => {}
                Command::Dispatch(call) => {
                    outcome = batch.dispatch(
                        call.pipeline.body(),
                        &call.arguments,
                        &call.push,
                        &call.groups,
                    );
                }
                Command::Copy { from, to } => batch.copy(from, to)?,
                Command::Fill { to, word } => batch.fill(to, *word),
                Command::Upload { from, start, to } => batch.upload(&from[*start..], to)?,
                Command::Download { from, sink } => {
                    batch.download(from, &run.sink, *sink)?;
                    batch.device.counters.downloaded.add(from.len());
                }
                Command::Timestamp(_) => self.write_timestamp(batch, &timestamps)?,
                // wgpu clears new textures, and raw commands are refused as they are recorded.
                Command::InitImage(_) | Command::Raw(_) => {}
            }
        }
        run.count(&batch.device.counters);
        Ok(outcome.map(|()| ticks))
    }
}

impl BackendQueue for PortableQueue {
    fn submit(&self, runs: VecDeque<Run>, gate: &GateHandle, wake_retirer: &dyn Fn()) {
        let batch = &mut *self.batch.lock();
        batch.gate = Some(gate.clone());
        let device = batch.device.clone();
        batch.bindings.next_epoch();
        // An encoding error is ignored here, since wgpu reports it again when the batch is
        // submitted.
        let _ = errors::catch(&device.raw, || {
            for run in runs {
                // A clocked run has its batches to itself, so that the host's clock can time it.
                let is_clocked = run.options.clock.is_some();
                if is_clocked {
                    batch.submit();
                }
                batch.time_start = is_clocked;
                let outcome =
                    self.encode(batch, &run).inspect_err(|error| device.lose(error)).flatten();
                batch.end(run, outcome);
                if is_clocked {
                    batch.submit();
                    wake_retirer();
                }
            }
            batch.submit();
        });
    }

    fn retire_oldest(&self) -> bool {
        self.submitted.retire_oldest()
    }
}
