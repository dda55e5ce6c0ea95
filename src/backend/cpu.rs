//! The CPU back end, whose memory is the host's, and whose kernels are interpreted.
//!
//! The interpreter, with its checker and debugger, is the crate `bevy_kompute_interpreter`.
//!
//! # One submit
//!
//! 1. `queue.rs`: `CpuQueue::submit` lists the runs and marks them as submitted. Nothing executes yet.
//!
//! # One retire
//!
//! 1. `queue.rs`: `CpuQueue::retire_oldest` executes the oldest run, on the thread that would wait for
//!    a GPU. It does the copies itself, and gives downloads straight to the run's `ResultSink`.
//! 2. `kernel.rs`: `Kernel::run` locks a dispatch's memory, and hands it to the interpreter.
//! 3. `queue.rs` finishes the run, with its first error if it had one.
//!
//! # Barriers
//!
//! There are none, since each command ends before the next begins.

mod kernel;
mod queue;
mod settings;

use std::{any::Any, sync::Arc};

use bevy_kompute_interpreter::{Format, Settings};
pub use settings::Interpreter;

use crate::{
    backend::api::{
        BackendDevice, BackendMemory, DeviceBase, DeviceRequest, ImageAbilities, ImageShape,
        Memory, OpenDevice, Placement, QueueInfo, StatsGuard,
    },
    error::Result,
    plan::HostBuffer,
    platform::sync::{Mutex, rank},
    shader::Module,
};

struct CpuDevice {
    base: Arc<DeviceBase>,
    settings: Settings,
}

struct CpuMemory {
    bytes: Mutex<HostBuffer, rank::Interpreter>,
    _stats: StatsGuard,
}

impl BackendMemory for CpuMemory {}

pub(super) fn open(request: &DeviceRequest, interpreter: &Interpreter) -> Result<OpenDevice> {
    let info = interpreter.info();
    request.choose(std::slice::from_ref(&info))?;
    let features = info.features.clone();
    let base = DeviceBase::new(Arc::new(info), features, QueueInfo::only(true), Arc::default());
    let device = CpuDevice { base: base.clone(), settings: interpreter.settings.clone() };
    Ok(OpenDevice::new(&base, Arc::new(device), vec![Box::new(queue::CpuQueue::new(&base))]))
}

impl CpuDevice {
    fn memory(&self, size: usize, shape: Option<ImageShape>) -> Result<Arc<Memory>> {
        let counters = &self.base.counters;
        let bytes = HostBuffer::zeroed(size).ok_or_else(|| counters.out_of_memory(size as u64))?;
        Ok(Memory::new(
            CpuMemory { bytes: Mutex::new(bytes), _stats: counters.count(size as u64, 1) },
            size,
            shape,
        ))
    }
}

impl BackendDevice for CpuDevice {
    fn buffer(&self, _: &str, size: usize, _: Placement) -> Result<Arc<Memory>> {
        self.memory(size, None)
    }

    fn image(&self, label: &str, shape: ImageShape) -> Result<(Arc<Memory>, ImageAbilities)> {
        let format =
            Format::new(shape.format).ok_or_else(|| self.base.no_such_image(label, shape))?;
        let abilities = ImageAbilities {
            read_without_format: true,
            write_without_format: true,
            storage: format.is_writable(),
            sampled: true,
            filtered: format.is_float(),
        };
        Ok((self.memory(shape.bytes() as usize, Some(shape))?, abilities))
    }

    fn check_needs(&self, module: &Module) -> Result<()> {
        self.base.check_features(module)
    }

    fn pipeline(&self, module: &Module) -> Result<Box<dyn Any + Send + Sync>> {
        Ok(Box::new(kernel::Kernel::new(&self.base, module, &self.settings)?))
    }
}
