//! A kernel that is lowered once and run many times.

use naga::{Module, ResourceBinding, valid::ModuleInfo};

use crate::{
    Dispatch, Failure, Origin, Settings, code::Code, fault::zeroed, lower::lower, machine::Machine,
};

/// A compute entry point.
pub struct Kernel {
    code: Code,
    settings: Settings,
    /// The register file. It is kept between runs, so that the constants are filled in only once.
    registers: Vec<u64>,
}

impl Kernel {
    /// Takes the first entry point of a valid module, whose overrides are applied.
    ///
    /// # Errors
    ///
    /// If it uses a construct that is not supported, or is too large.
    pub fn new(
        module: &Module,
        info: &ModuleInfo,
        origin: &dyn Origin,
        settings: &Settings,
    ) -> Result<Self, Failure> {
        let code = lower(module, info, origin, settings)?;
        Ok(Self { code, settings: settings.clone(), registers: Vec::new() })
    }

    /// The bindings that need an argument. `None` stands for the push constants, which are given as
    /// a buffer.
    pub fn bindings(&self) -> impl Iterator<Item = Option<ResourceBinding>> {
        self.code.resources.iter().map(|resource| resource.binding)
    }

    /// Runs the workgroups one after another.
    ///
    /// # Errors
    ///
    /// At the first fault. What was written until then stays.
    pub fn run(&mut self, dispatch: Dispatch) -> Result<(), Failure> {
        let Self { code, settings, registers } = self;
        if registers.is_empty() {
            *registers = zeroed(code.registers)?;
            for &(slot, bits) in &code.constants {
                registers[slot as usize..][..code.lanes as usize].fill(bits);
            }
        }
        Machine::new(code, settings, registers, dispatch)?.run()
    }
}
