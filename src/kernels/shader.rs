//! Compiles the kernels' WGSL once for each manager, and dispatches it at any length.

use super::tuning::Tiling;
use crate::{Dispatch, Manager, Result, Source};

/// A file of `shaders/kernels/`.
#[derive(Clone, Copy)]
pub(super) struct Shader {
    pub name: &'static str,
    pub text: &'static str,
}

macro_rules! shader {
    ($name:literal) => {
        $crate::kernels::shader::Shader {
            name: $name,
            text: include_str!(concat!("../../shaders/kernels/", $name, ".wgsl")),
        }
    };
}
pub(super) use shader;

/// The modules that only these kernels import.
const MODULES: [Shader; 3] = [shader!("common"), shader!("sort_pass"), shader!("workgroup_scan")];

impl Shader {
    /// A dispatch of `entry` that covers `len` elements, with nothing bound yet.
    pub fn over(
        self,
        gpu: &Manager,
        entry: &str,
        defines: &[(&str, &str)],
        tiling: Tiling,
        len: usize,
    ) -> Result<Dispatch> {
        // A manager has one tiling for each entry point, so the key leaves it out.
        let key = format!("bevy_kompute::kernels::{}::{entry}{defines:?}", self.name);
        let algorithm = gpu.shared_algorithm(&key, || {
            let mut source = Source::built_in(self.text)
                .label(format!("{}.wgsl", self.name))
                .entry_point(entry)
                .define("WORKGROUP", tiling.workgroup as u32)
                .define("RUN", tiling.run as u32);
            for module in MODULES {
                source = source.import(format!("{}.wgsl", module.name), module.text);
            }
            for &(name, value) in defines {
                source = source.define(name, value);
            }
            source
        })?;
        Ok(Dispatch::new(&algorithm).over_folded(len.div_ceil(tiling.run)))
    }

    /// A dispatch of `entry` with an invocation for each of `len` elements.
    pub fn each(self, gpu: &Manager, entry: &str, len: usize) -> Result<Dispatch> {
        self.over(gpu, entry, &[], Tiling::ELEMENTWISE, len)
    }
}
