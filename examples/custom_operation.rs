//! Two operations of your own: a safe one with a kernel and a hook, and one in raw Vulkan.
//!
//! Neither places a barrier. Those are derived from what each reads and writes.

use bevy_kompute::{Error, Recorder, Result, prelude::*};

const COUNT: &str = "
    @group(0) @binding(0) var<storage> values: array<u32>;
    @group(0) @binding(1) var<storage, read_write> bins: array<atomic<u32>>;

    @compute @workgroup_size(64)
    fn main(@builtin(global_invocation_id) id: vec3u) {
        if id.x < arrayLength(&values) {
            atomicAdd(&bins[min(values[id.x], arrayLength(&bins) - 1u)], 1u);
        }
    }";

/// Counts how often each value occurs, and prints the counts when they arrive.
struct Histogram {
    values: Tensor<u32>,
    bins: Tensor<u32>,
}

impl Operation for Histogram {
    fn record(&self, recorder: &mut Recorder) -> Result<()> {
        let source = || Source::wgsl(COUNT).label("count");
        let count = recorder.manager().shared_algorithm("custom_operation::count", source)?;
        let Self { values, bins } = self;
        recorder.fill(bins, 0)?.dispatch(count.arg(values).arg(bins))?.download(bins)?;
        Ok(())
    }

    fn after(&self, outcome: Result<(), &Error>) {
        if let (Ok(()), Ok(bins)) = (outcome, self.bins.read()) {
            println!("histogram={bins:?}");
        }
    }
}

/// Copies every other element, with one `vkCmdCopyBuffer` of many regions.
struct EveryOther {
    from: Tensor<u32>,
    to: Tensor<u32>,
}

impl Operation for EveryOther {
    /// The module `raw` is not built for Apple's systems, so there it records a copy for each element.
    #[cfg(target_vendor = "apple")]
    fn record(&self, recorder: &mut Recorder) -> Result<()> {
        for at in 0..self.to.len() {
            recorder.copy(&self.from.view(2 * at..=2 * at)?, &self.to.view(at..=at)?)?;
        }
        Ok(())
    }

    #[cfg(not(target_vendor = "apple"))]
    fn record(&self, recorder: &mut Recorder) -> Result<()> {
        use bevy_kompute::{
            Access,
            raw::{RawCommands, ash::vk},
        };
        recorder.raw(|context| {
            let from = context.declare(&self.from, Access::Read)?;
            let to = context.declare(&self.to, Access::Write)?;
            if from.buffer == to.buffer || to.size == 0 || from.size != 2 * to.size {
                return Err(Error::custom("EveryOther needs two tensors, the first twice as long"));
            }
            let regions: Vec<_> = (0..to.size)
                .step_by(4)
                .map(|at| vk::BufferCopy {
                    src_offset: from.offset + 2 * at,
                    dst_offset: to.offset + at,
                    size: 4,
                })
                .collect();
            // SAFETY: the copy is valid, as checked above, and stays within what was declared.
            Ok(unsafe {
                RawCommands::new(move |device, commands| {
                    device.cmd_copy_buffer(commands, from.buffer, to.buffer, &regions);
                })
            })
        })?;
        Ok(())
    }
}

fn main() -> Result<()> {
    let gpu = Manager::new()?;
    let from = gpu.tensor(&[0, 9, 2, 9, 2, 9, 1, 9, 2, 9, 0, 9])?;
    let (values, bins) = (gpu.zeros(6)?, gpu.zeros(3)?);

    let mut sequence = gpu.sequence();
    if gpu.device().queue_families[0].timestamps {
        sequence.timed()?;
    }
    let evaluation = sequence
        .record(EveryOther { from, to: values.clone() })?
        .record(Histogram { values, bins })?
        .eval_async()?;
    evaluation.wait()?;
    for timing in evaluation.timings() {
        println!("{}={:?}", timing.label, timing.duration);
    }
    Ok(())
}
