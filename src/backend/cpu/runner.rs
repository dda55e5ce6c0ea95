//! Runs commands on the host. A run is done by whichever thread would wait for it on a GPU.

use std::{collections::VecDeque, sync::Arc};

use bevy::platform::time::Instant;
use parking_lot::{MappedMutexGuard, Mutex, MutexGuard};

use super::{Body, kernel::Kernel};
use crate::{
    Result,
    backend::{self, Admit, Command, Region, Run, Times, device::Common, run::Sent},
    plan::{Groups, Identified},
};

pub(super) struct Runner {
    device: Arc<Common>,
    waiting: Mutex<VecDeque<Run>>,
    /// Held by the thread that does a run.
    working: Mutex<()>,
}

fn bytes(region: &Region) -> MappedMutexGuard<'_, [u8]> {
    let range = region.bytes.start as usize..region.bytes.end as usize;
    MutexGuard::map(region.memory.body::<Body>().bytes.lock(), |all| &mut all[range])
}

impl Runner {
    pub fn new(device: &Arc<Common>) -> Self {
        Self { device: device.clone(), waiting: Mutex::default(), working: Mutex::default() }
    }

    fn execute(&self, run: &Run) -> Result<Times> {
        let (start, counters) = (Instant::now(), self.device.counters());
        let (mut stamps, mut outcome) = (Vec::new(), Ok(()));
        for command in run.program.in_turn(run.manner.rounds) {
            self.device.alive()?;
            match command {
                // After a failure only what carries the host's writes still runs, so none is lost.
                Command::Dispatch(_) | Command::Download { .. } if outcome.is_err() => {}
                Command::Dispatch(call) => {
                    let groups = match &call.groups {
                        &Groups::Direct(counts) => [[0; 3], counts],
                        &Groups::Part { first, counts } => [first, counts],
                        Groups::Indirect(counts) => {
                            [[0; 3], bytemuck::pod_read_unaligned(&bytes(counts))]
                        }
                    };
                    outcome = call.pipeline.body::<Kernel>().run(&self.device, call, groups);
                }
                Command::Copy { from, to } if from.memory.id() == to.memory.id() => {
                    let range = from.bytes.start as usize..from.bytes.end as usize;
                    to.memory
                        .body::<Body>()
                        .bytes
                        .lock()
                        .copy_within(range, to.bytes.start as usize);
                }
                Command::Copy { from, to } => bytes(to).copy_from_slice(&bytes(from)),
                Command::Fill { to, word } => bytemuck::cast_slice_mut(&mut bytes(to)).fill(*word),
                Command::Upload { from, start, to } => {
                    bytes(to).copy_from_slice(&from[*start..][..to.len() as usize]);
                    counters.uploaded.add(to.len());
                }
                Command::Download { from, sink } => {
                    run.sink.receive(*sink, 0, &bytes(from));
                    counters.downloaded.add(from.len());
                }
                Command::Timestamp(_) => stamps.push(start.elapsed()),
                // New memory is zero, and raw commands are refused as they are recorded.
                Command::InitImage(_) | Command::Raw(_) => {}
            }
        }
        let whole = start.elapsed();
        outcome.map(|()| Times { stamps, on_gpu: Some(whole), on_host: whole })
    }
}

impl backend::Runner for Runner {
    fn submit(&self, runs: VecDeque<Run>, _: &Admit, _: &dyn Fn()) {
        let (mut waiting, counters) = (self.waiting.lock(), self.device.counters());
        counters.submits.add(1);
        for run in runs {
            run.count(counters);
            run.mark.send(Sent::default());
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
        MutexGuard::unlock_fair(working);
        true
    }
}
