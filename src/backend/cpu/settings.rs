//! What the checker looks for, and what the debugger shows.

use std::{fmt, sync::Arc};

use bevy_kompute_interpreter::{MAX_INVOCATIONS, Settings, Step, Watch};

use crate::backend::api::{Backend, DeviceInfo, DeviceKind, Feature, Limits, QueueFamily};

/// The default limits, which are those of a generous graphics card.
const LIMITS: Limits = Limits {
    workgroup_count: [65_535; 3],
    workgroup_size: [MAX_INVOCATIONS; 3],
    workgroup_invocations: MAX_INVOCATIONS,
    shared_bytes: 64 << 10,
    subgroup_size: 32,
    push_bytes: 256,
    sets: 32,
    resources: 256,
    storage_buffers: 64,
    uniform_buffers: 64,
    storage_images: 64,
    sampled_images: 64,
    samplers: 64,
    storage_buffer_bytes: 1 << 31,
    uniform_buffer_bytes: 64 << 10,
    storage_alignment: 16,
    uniform_alignment: 16,
    tensor_bytes: 1 << 31,
    image_side: [16_384, 16_384, 2048],
    image_layers: 2048,
};

/// The settings of the CPU back end, for [`DeviceOptions::interpreter`](crate::DeviceOptions::interpreter).
///
/// Bounds, races, barriers and loops are always checked. A callback runs in the midst of the work, on
/// whichever thread does that, so it must not wait for the manager. If it panics, the evaluation fails.
#[derive(Clone)]
#[must_use]
pub struct Interpreter {
    pub(super) settings: Settings,
    kind: DeviceKind,
    limits: Limits,
}

impl Default for Interpreter {
    fn default() -> Self {
        let (subgroup_size, watches) = (LIMITS.subgroup_size, Vec::new());
        let settings =
            Settings { max_steps: 2_000_000, checks_finite: false, subgroup_size, watches };
        Self { settings, kind: DeviceKind::Other, limits: LIMITS }
    }
}

impl Interpreter {
    /// Sets how many iterations one invocation's loops may take in all. The default is two million.
    pub fn max_steps(mut self, steps: u64) -> Self {
        self.settings.max_steps = steps;
        self
    }

    /// Reports the first NaN or infinity that a kernel computes or loads.
    pub fn check_finite(mut self) -> Self {
        self.settings.checks_finite = true;
        self
    }

    /// Calls `show` for each line that the invocation with this global id runs, in every dispatch.
    pub fn trace(
        mut self,
        invocation: [u32; 3],
        show: impl Fn(&Step) + Send + Sync + 'static,
    ) -> Self {
        self.settings.watches.push(Watch {
            invocation: Some(invocation),
            line: None,
            call: Arc::new(show),
        });
        self
    }

    /// Calls `inspect` each time that an invocation has run a line of the file whose path ends with
    /// `file`. A Rust debugger's breakpoint in it stops the kernel there.
    pub fn on_line(
        mut self,
        file: impl Into<String>,
        line: u32,
        inspect: impl Fn(&Step) + Send + Sync + 'static,
    ) -> Self {
        let line = Some((file.into(), line));
        self.settings.watches.push(Watch { invocation: None, line, call: Arc::new(inspect) });
        self
    }

    /// Takes on a device's kind, limits and subgroup size, so that code chooses the kernels that it
    /// would there. The default is [`DeviceKind::Other`], with subgroups of 32.
    pub fn imitate(mut self, device: &DeviceInfo) -> Self {
        (self.kind, self.limits) = (device.kind, device.limits);
        self.settings.subgroup_size = device.limits.subgroup_size.clamp(1, 128).next_power_of_two();
        self
    }

    pub(crate) fn info(&self) -> DeviceInfo {
        use Feature::*;
        DeviceInfo {
            name: "the interpreter".into(),
            kind: self.kind,
            backend: Backend::Cpu,
            vulkan_version: None,
            is_conformant: true,
            unified_memory: false,
            queue_families: QueueFamily::only(false, true),
            limits: self.limits,
            features: vec![
                Float64,
                Int64,
                ImageGatherExtended,
                ImageReadWithoutFormat,
                ImageWriteWithoutFormat,
                Float16,
                Storage16,
                Uniform16,
                Push16,
                Int64Atomics,
                SharedInt64Atomics,
                Float32Atomics,
                Float32AtomicAdd,
                SharedFloat32Atomics,
                SharedFloat32AtomicAdd,
                SubgroupExtendedTypes,
            ],
            extensions: Vec::new(),
        }
    }
}

impl fmt::Debug for Interpreter {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Interpreter")
            .field("max_steps", &self.settings.max_steps)
            .field("checks_finite", &self.settings.checks_finite)
            .finish_non_exhaustive()
    }
}
