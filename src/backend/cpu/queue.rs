//! Runs commands on the host. A run is done by whichever thread would wait for it on a GPU.

use std::{collections::VecDeque, sync::Arc};

use bevy::platform::time::Instant;

use super::{CpuMemory, kernel::Kernel};
use crate::{
    backend::api::{
        BackendQueue, Command, DeviceBase, GateHandle, Region, Run, RunTimes, Submitted,
    },
    error::Result,
    plan::{Groups, Identified},
    platform::sync::{Mutex, rank},
};

pub(super) struct CpuQueue {
    device: Arc<DeviceBase>,
    waiting: Mutex<VecDeque<Run>>,
    /// It is held by the thread that executes a run.
    working: Mutex<(), rank::BackendRetire>,
}

fn with_bytes<T>(region: &Region, access: impl FnOnce(&mut [u8]) -> T) -> T {
    let range = region.bytes.start as usize..region.bytes.end as usize;
    access(&mut region.memory.body::<CpuMemory>().bytes.lock()[range])
}

impl CpuQueue {
    pub fn new(device: &Arc<DeviceBase>) -> Self {
        Self { device: device.clone(), waiting: Mutex::default(), working: Mutex::default() }
    }

    fn execute(&self, run: &Run) -> Result<RunTimes> {
        let (start, counters) = (Instant::now(), self.device.counters());
        let (mut stamps, mut outcome) = (Vec::new(), Ok(()));
        for command in run.list.in_sequence(run.options.iterations) {
            self.device.alive()?;
            match command {
                // After a failure, dispatches and downloads are skipped. Copies and uploads still
                // run, so that no write of the host's is lost.
                Command::Dispatch(_) | Command::Download { .. } if outcome.is_err() => {}
                Command::Dispatch(call) => {
                    let groups = match &call.groups {
                        &Groups::Direct(counts) => [[0; 3], counts],
                        &Groups::Part { first, counts } => [first, counts],
                        Groups::Indirect(counts) => {
                            [[0; 3], with_bytes(counts, |it| bytemuck::pod_read_unaligned(it))]
                        }
                    };
                    outcome = call.pipeline.body::<Kernel>().run(&self.device, call, groups);
                }
                Command::Copy { from, to } if from.memory.id() == to.memory.id() => {
                    let range = from.bytes.start as usize..from.bytes.end as usize;
                    to.memory
                        .body::<CpuMemory>()
                        .bytes
                        .lock()
                        .copy_within(range, to.bytes.start as usize);
                }
                Command::Copy { from, to } => {
                    with_bytes(to, |to| with_bytes(from, |from| to.copy_from_slice(from)))
                }
                Command::Fill { to, word } => {
                    with_bytes(to, |to| bytemuck::cast_slice_mut(to).fill(*word))
                }
                Command::Upload { from, start, to } => {
                    with_bytes(to, |to| to.copy_from_slice(&from[*start..*start + to.len()]));
                    counters.uploaded.add(to.len());
                }
                Command::Download { from, sink } => {
                    with_bytes(from, |from| run.sink.receive(*sink, 0, from));
                    counters.downloaded.add(from.len());
                }
                Command::Timestamp(_) => stamps.push(start.elapsed()),
                // New memory is zero, and raw commands are refused as they are recorded.
                Command::InitImage(_) | Command::Raw(_) => {}
            }
        }
        let whole = start.elapsed();
        outcome.map(|()| RunTimes { stamps, on_gpu: Some(whole), on_host: whole })
    }
}

impl BackendQueue for CpuQueue {
    fn submit(&self, runs: VecDeque<Run>, _: &GateHandle, _: &dyn Fn()) {
        let (mut waiting, counters) = (self.waiting.lock(), self.device.counters());
        counters.submits.add(1);
        for run in runs {
            run.count(counters);
            run.sync.set_submitted(Submitted::default());
            waiting.push_back(run);
        }
    }

    fn retire_oldest(&self) -> bool {
        // The run that another thread has taken is the oldest, and may be all that the caller needs.
        let Some(working) = self.working.try_lock() else {
            drop(self.working.lock());
            return true;
        };
        let Some(run) = self.waiting.lock().pop_front() else { return false };
        let outcome = self.device.alive().and_then(|()| self.execute(&run));
        run.finish(outcome);
        working.unlock_fair();
        true
    }
}
