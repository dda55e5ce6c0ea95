//! Keeps the counts of an indirect dispatch within the device's limit.

use std::{collections::VecDeque, ops::Range, sync::Arc};

use parking_lot::Mutex;

use super::check_counts;
use crate::{
    Error, Recorder, Result, Source, TensorKind,
    backend::{Command, Device, Memory, Placement, Region},
    compute::{Receiver, storage::View},
    plan::{Argument, Groups, KernelCall},
};

const LABEL: &str = "indirect counts";
/// Three counts.
const COUNTS: usize = 12;
/// Where the guard kernel's `Counts` has its fields.
const ASKED: Range<usize> = 0..COUNTS;
const ALLOWED: Range<usize> = COUNTS..2 * COUNTS;
const REFUSED: Range<usize> = 2 * COUNTS..3 * COUNTS;

/// Small buffers for the guard kernel, least recently taken first. One that no command holds is free.
#[derive(Default)]
pub(crate) struct GuardBuffers(Mutex<VecDeque<Arc<Memory>>>);

impl GuardBuffers {
    fn take(&self, device: &Device) -> Result<Arc<Memory>> {
        let mut buffers = self.0.lock();
        // Recorded sequences keep theirs, so a few are passed over before a new one is made.
        for _ in 0..buffers.len().min(64) {
            buffers.rotate_left(1);
            if let Some(free) = buffers.back().filter(|buffer| Arc::strong_count(buffer) == 1) {
                return Ok(free.clone());
            }
        }
        let buffer = device.buffer(LABEL, REFUSED.end, Placement::DeviceOnly)?;
        buffers.push_back(buffer.clone());
        Ok(buffer)
    }
}

/// Reports counts that the guard kernel refused.
struct Guard {
    shader: String,
    most: [u32; 3],
}

impl Receiver for Guard {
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
    let mut from = recorder.touch(counts, false)?;
    if from.len() < COUNTS as u64 {
        let what = format!("{shader}: the counts of an indirect dispatch");
        return Err(Error::Length { what, expected: 3, found: from.len() as usize / 4 });
    }
    from.bytes.end = from.bytes.start + COUNTS as u64;
    let gpu = recorder.manager();
    let source = || Source::wgsl(include_str!("../../../shaders/guard_indirect.wgsl"));
    let guard = gpu.shared_algorithm("bevy_kompute::guard_indirect", source)?;
    let device = recorder.scheduler().device.clone();
    let (pipeline, most) =
        (guard.kernel().pipeline(&device)?, device.info().limits.workgroup_count);
    // Only the last of many rounds downloads, so they need a field that starts as zero.
    let (scratch, reported) = if recorder.recording.is_repeated {
        let own = gpu.builder().kind(TensorKind::Storage).label(LABEL).zeros::<u8>(REFUSED.end)?;
        own.view.storage.mark_as_scratch();
        (recorder.touch(&own.view, true)?.memory, REFUSED)
    } else {
        (recorder.scheduler().guard_buffers.take(&device)?, ASKED)
    };
    let part = |bytes| Region::new(&scratch, bytes);

    recorder.push(Command::Copy { from, to: part(ASKED) });
    recorder.push(Command::Dispatch(KernelCall {
        pipeline,
        arguments: smallvec::smallvec![Argument {
            region: Some(part(0..REFUSED.end)),
            sampler: None,
            writes: true,
        }],
        push: bytemuck::bytes_of(&most).into(),
        groups: Groups::Direct([1; 3]),
    }));
    recorder.send(part(reported), Arc::new(Guard { shader: shader.into(), most }));
    Ok(part(ALLOWED))
}
