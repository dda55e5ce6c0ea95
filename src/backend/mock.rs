//! A back end for the model check. It has two queues and mapped memory, like a phone's GPU, and runs
//! only copies and fills.
//!
//! A run executes when it is retired. Its memory is then locked for one command at a time, so that a
//! host write which the scheduler has failed to keep out can fall between two of them.

use std::{any::Any, collections::VecDeque, ops::Range, sync::Arc};

use super::api::{
    BackendDevice, BackendMemory, BackendQueue, Command, DeviceBase, DeviceInfo, GateHandle,
    ImageAbilities, ImageShape, Mapping, Memory, OpenDevice, Placement, Queue, QueueInfo, Region,
    Run, RunTimes, Submitted,
};
use crate::{
    error::Result,
    platform::sync::{Mutex, rank},
    shader::Module,
};

pub(crate) fn open(info: DeviceInfo) -> OpenDevice {
    let queue =
        |name| QueueInfo { name, dispatches: true, has_timestamps: false, copies_images: false };
    let queues = [Queue::Main, Queue::Compute(0)].map(queue);
    let base = DeviceBase::new(Arc::new(info), Vec::new(), queues.into(), Arc::default());
    let queue = |_| {
        Box::new(MockQueue {
            device: base.clone(),
            running: Mutex::default(),
            runs: Mutex::default(),
        }) as _
    };
    OpenDevice::new(&base, Arc::new(MockDevice), queues.map(queue).into())
}

struct MockDevice;

impl BackendDevice for MockDevice {
    fn buffer(&self, _: &str, size: usize, placement: Placement) -> Result<Arc<Memory>> {
        // New memory is undefined, so it is not zero here.
        let (bytes, is_mapped) = (Mutex::new(vec![0xAB; size]), placement != Placement::DeviceOnly);
        Ok(Memory::new(MockMemory { bytes, is_mapped }, size, None))
    }

    fn image(&self, _: &str, _: ImageShape) -> Result<(Arc<Memory>, ImageAbilities)> {
        unreachable!("the model has no images")
    }

    fn check_needs(&self, _: &Module) -> Result<()> {
        unreachable!("the model has no kernels")
    }

    fn pipeline(&self, _: &Module) -> Result<Box<dyn Any + Send + Sync>> {
        unreachable!("the model has no kernels")
    }
}

struct MockMemory {
    bytes: Mutex<Vec<u8>, rank::Mapping>,
    is_mapped: bool,
}

impl BackendMemory for MockMemory {
    fn mapping(&self) -> Option<&dyn Mapping> {
        self.is_mapped.then_some(self)
    }
}

impl Mapping for MockMemory {
    fn is_cached(&self) -> bool {
        true
    }

    fn read(&self, bytes: Range<usize>, read: &mut dyn FnMut(&[u8])) {
        read(&self.bytes.lock()[bytes]);
    }

    fn write(&self, start: usize, bytes: &[u8]) {
        self.bytes.lock()[start..start + bytes.len()].copy_from_slice(bytes);
    }
}

fn read(region: &Region) -> Vec<u8> {
    let range = region.bytes.start as usize..region.bytes.end as usize;
    region.memory.body::<MockMemory>().bytes.lock()[range].to_vec()
}

fn write(region: &Region, bytes: &[u8]) {
    region.memory.body::<MockMemory>().write(region.bytes.start as usize, bytes);
}

struct MockQueue {
    device: Arc<DeviceBase>,
    running: Mutex<(), rank::BackendRetire>,
    runs: Mutex<VecDeque<Run>>,
}

impl MockQueue {
    fn execute(&self, run: &Run) -> Result<RunTimes> {
        for command in run.list.in_sequence(run.options.iterations) {
            self.device.alive()?;
            match command {
                Command::Copy { from, to } => write(to, &read(from)),
                Command::Fill { to, word } => {
                    write(to, &word.to_ne_bytes().repeat(to.len() as usize / 4))
                }
                Command::Upload { from, start, to } => {
                    write(to, &from[*start..][..to.len() as usize])
                }
                Command::Download { from, sink } => run.sink.receive(*sink, 0, &read(from)),
                _ => unreachable!("the model has only transfers"),
            }
        }
        self.device.alive().map(|()| RunTimes::default())
    }
}

impl BackendQueue for MockQueue {
    fn submit(&self, runs: VecDeque<Run>, gate: &GateHandle, _: &dyn Fn()) {
        let _entered = gate.enter();
        let mut queued = self.runs.lock();
        for run in runs {
            run.sync.set_submitted(Submitted::default());
            queued.push_back(run);
        }
    }

    fn retire_oldest(&self) -> bool {
        let _running = self.running.lock();
        let Some(run) = self.runs.lock().pop_front() else { return false };
        let outcome = self.execute(&run);
        run.finish(outcome);
        true
    }
}
