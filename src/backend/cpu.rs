//! The CPU back end, whose memory is the host's, and whose kernels are interpreted.
//!
//! The interpreter, with its checker and debugger, is the crate `bevy_kompute_interpreter`.

mod kernel;
mod runner;
mod settings;

use std::{any::Any, sync::Arc};

use bevy_kompute_interpreter::{Format, Settings};
use parking_lot::Mutex;
pub use settings::Interpreter;

use super::{
    DeviceOptions, ImageAbilities, ImageShape, Memory, Opened, Placement,
    device::{Common, Driver},
    lanes::Lane,
    memory,
    stats::Counted,
};
use crate::{Result, plan::Block, shader::Module};

struct Device {
    common: Arc<Common>,
    settings: Settings,
}

struct Body {
    bytes: Mutex<Block>,
    _counted: Counted,
}

impl memory::Body for Body {}

pub(super) fn open(options: &DeviceOptions) -> Result<Opened> {
    let info = options.interpreter.info();
    options.choose(std::slice::from_ref(&info))?;
    let features = info.features.clone();
    let common = Common::new(Arc::new(info), features, Lane::only(true), Arc::default());
    let device = Device { common: common.clone(), settings: options.interpreter.settings.clone() };
    Ok(Opened::new(&common, Arc::new(device), vec![Box::new(runner::Runner::new(&common))]))
}

impl Device {
    fn memory(&self, size: usize, shape: Option<ImageShape>) -> Result<Arc<Memory>> {
        let counters = &self.common.counters;
        let bytes = Block::zeroed(size).ok_or_else(|| counters.out_of_memory(size as u64))?;
        Ok(Memory::new(
            Body { bytes: bytes.into(), _counted: counters.count(size as u64, 1) },
            size,
            shape,
        ))
    }
}

impl Driver for Device {
    fn buffer(&self, _: &str, size: usize, _: Placement) -> Result<Arc<Memory>> {
        self.memory(size, None)
    }

    fn image(&self, label: &str, shape: ImageShape) -> Result<(Arc<Memory>, ImageAbilities)> {
        let format =
            Format::new(shape.format).ok_or_else(|| self.common.no_such_image(label, shape))?;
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
        self.common.check_features(module)
    }

    fn pipeline(&self, module: &Module) -> Result<Box<dyn Any + Send + Sync>> {
        Ok(Box::new(kernel::Kernel::new(&self.common, module, &self.settings)?))
    }
}
