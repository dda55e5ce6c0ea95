//! Keeps the counts of an indirect dispatch within the device's limit.

use std::{ops::Range, sync::Arc};

use super::check_counts;
use crate::{
    backend::{Command, Region},
    compute::{
        record::Recorder,
        submit::DownloadSink,
        tensor::{TensorKind, View},
    },
    error::{Error, Result},
    plan::{Argument, DispatchCall, Groups},
    shader::Source,
};

const LABEL: &str = "indirect counts";
/// Three counts.
const COUNTS: usize = 12;
/// Where the guard kernel's `Counts` has its fields.
const ASKED: Range<usize> = 0..COUNTS;
const ALLOWED: Range<usize> = COUNTS..2 * COUNTS;
const REFUSED: Range<usize> = 2 * COUNTS..3 * COUNTS;

/// Reports counts that the guard kernel refused.
struct CountsCheck {
    shader: String,
    most: [u32; 3],
}

impl DownloadSink for CountsCheck {
    // Staging memory is handed out 16 bytes at a time, so the counts come in one part.
    fn receive(&self, _: usize, asked: &[u8]) -> Result<()> {
        let asked: [u32; 3] = bytemuck::pod_read_unaligned(asked);
        let shader = format!("indirect dispatch of {}", self.shader);
        if asked.contains(&0) {
            Ok(())
        } else {
            check_counts(&shader, asked.map(u64::from), self.most)
        }
    }
}

/// Records the check of `counts`, and returns where the safe counts will be.
pub(super) fn guard(recorder: &mut Recorder, shader: &str, counts: &View) -> Result<Region> {
    let mut from = recorder.use_tensor(counts, false)?;
    if from.len() < COUNTS as u64 {
        let what = format!("{shader}: the counts of an indirect dispatch");
        return Err(Error::Length { what, expected: 3, found: from.len() as usize / 4 });
    }
    from.bytes.end = from.bytes.start + COUNTS as u64;
    let gpu = recorder.manager();
    let source = || Source::wgsl(include_str!("../../../../shaders/guard_indirect.wgsl"));
    let guard = gpu.shared_algorithm("bevy_kompute::guard_indirect", source)?;
    let device = recorder.device().clone();
    let (pipeline, most) =
        (guard.kernel().pipeline(&device)?, device.info().limits.workgroup_count);
    // Only the last of many iterations downloads, so they need a field that starts as zero.
    let (scratch, reported) = if recorder.recording.is_repeated {
        let own = gpu
            .builder()
            .kind(TensorKind::Storage)
            .label(LABEL)
            .scratch()
            .zeros::<u8>(REFUSED.end)?;
        (recorder.use_tensor(&own.view, true)?.memory, REFUSED)
    } else {
        (recorder.recording.scheduler.indirect_buffers.take(&device, LABEL, REFUSED.end)?, ASKED)
    };
    let part = |bytes| Region::new(&scratch, bytes);

    recorder.push(Command::Copy { from, to: part(ASKED) });
    recorder.push(Command::Dispatch(DispatchCall {
        pipeline,
        arguments: smallvec::smallvec![Argument {
            region: Some(part(0..REFUSED.end)),
            sampler: None,
            writes: true,
        }],
        push: bytemuck::bytes_of(&most).into(),
        groups: Groups::Direct([1; 3]),
    }));
    recorder.download_to(part(reported), Arc::new(CountsCheck { shader: shader.into(), most }));
    Ok(part(ALLOWED))
}
