//! Encodes runs, command by command.

use std::{collections::VecDeque, sync::Arc};

use super::{
    Device,
    batch::Batch,
    errors,
    flights::{Flights, Ticks},
};
use crate::{
    backend::{self, Clock, Command, GateHandle, MAIN_QUEUE, Region, ResultSink, Run},
    error::{Error, Result},
    platform::sync::{Mutex, rank},
};

pub(super) struct Runner {
    batch: Mutex<Batch, rank::BackendSubmit>,
    flights: Arc<Flights>,
    /// One query, which is resolved as soon as it is written.
    query: Option<wgpu::QuerySet>,
}

impl Runner {
    pub fn new(device: &Arc<Device>) -> Result<Self> {
        let wish = wgpu::QuerySetDescriptor {
            label: Some("time"),
            ty: wgpu::QueryType::Timestamp,
            count: 1,
        };
        let make = || device.has_timestamps(MAIN_QUEUE).then(|| device.raw.create_query_set(&wish));
        let query = device.attempt(0, make, |problem| Error::Driver {
            call: "making a query through wgpu",
            problem,
        })?;
        let flights = Flights::new(device);
        Ok(Self { batch: Batch::new(device, &flights)?.into(), flights, query })
    }

    fn note_time(&self, batch: &mut Batch, ticks: &Arc<dyn ResultSink>) -> Result<()> {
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

    /// The outer error is one that may have cost a host write, and the inner is the run's own.
    fn encode(&self, batch: &mut Batch, run: &Run) -> Result<Result<Arc<Ticks>>> {
        let (ticks, mut outcome) = (Arc::<Ticks>::default(), Ok(()));
        let clock: Arc<dyn ResultSink> = ticks.clone();
        let around =
            (run.clock(&batch.device) == Some(Clock::Timestamps)).then_some(&Command::Timestamp(0));
        for command in
            around.into_iter().chain(run.list.in_sequence(run.options.iterations)).chain(around)
        {
            batch.device.alive()?;
            match command {
                // After a failure only what carries the host's writes still runs, so none is lost.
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
                Command::Timestamp(_) => self.note_time(batch, &clock)?,
                // wgpu clears new textures, and raw commands are refused as they are recorded.
                Command::InitImage(_) | Command::Raw(_) => {}
            }
        }
        run.count(&batch.device.counters);
        Ok(outcome.map(|()| ticks))
    }
}

impl backend::BackendQueue for Runner {
    fn submit(&self, runs: VecDeque<Run>, gate: &GateHandle, wake_retirer: &dyn Fn()) {
        let batch = &mut *self.batch.lock();
        batch.gate = Some(gate.clone());
        let device = batch.device.clone();
        batch.bindings.next_round();
        // What matters shows again when the batch is submitted.
        let _ = errors::catch(&device.raw, || {
            for run in runs {
                // A clocked run has its batches to itself, so that the host's clock can time it.
                let is_clocked = run.options.clock.is_some();
                if is_clocked {
                    batch.submit();
                }
                batch.marks_start = is_clocked;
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
        self.flights.retire_oldest()
    }
}
