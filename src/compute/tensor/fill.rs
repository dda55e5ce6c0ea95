//! Commands that repeat a value over a region of any length and alignment.

use std::sync::Arc;

use crate::{
    backend::{Command, Region},
    plan::HostBuffer,
};

/// About how many bytes the host repeats, before the GPU goes on by doubling.
const SEED_BYTES: usize = 4096;

/// Makes new memory ready for use, and zero. `region` is all of an image, or any part of a buffer.
pub(in crate::compute) fn clear_new(region: Region, mut emit: impl FnMut(Command)) {
    if region.memory.is_image() { emit(Command::InitImage(region)) } else { zero(&region, emit) }
}

pub(in crate::compute) fn zero(region: &Region, emit: impl FnMut(Command)) {
    fill_buffer(region, &[0], emit);
}

/// `region` holds a whole number of `value`s.
pub(in crate::compute) fn fill_buffer(
    region: &Region,
    value: &[u8],
    mut emit: impl FnMut(Command),
) {
    let (start, end) = (region.bytes.start as usize, region.bytes.end as usize);
    let part = |bytes| Region::new(&region.memory, bytes);
    let byte_at = |place: usize| value[(place - start) % value.len()];
    let upload = |bytes: std::ops::Range<usize>| Command::Upload {
        from: Arc::new(bytes.clone().map(byte_at).collect()),
        start: 0,
        to: part(bytes),
    };

    // `vkCmdFillBuffer` repeats four bytes, between multiples of four.
    let (first, last) = (start.next_multiple_of(4), end - end % 4);
    let repeats_in_words = (0..value.len()).all(|i| value[i] == value[(i + 4) % value.len()]);
    if repeats_in_words && first < last {
        let word = u32::from_ne_bytes(std::array::from_fn(|i| byte_at(first + i)));
        emit(Command::Fill { to: part(first..last), word });
        let edges = [start..first, last..end].into_iter().filter(|edge| !edge.is_empty());
        edges.for_each(|edge| emit(upload(edge)));
    } else if start < end {
        let mut done = SEED_BYTES.next_multiple_of(value.len()).min(end - start);
        emit(upload(start..start + done));
        while start + done < end {
            let (next, len) = (start + done, done.min(end - start - done));
            emit(Command::Copy { from: part(start..start + len), to: part(next..next + len) });
            done += len;
        }
    }
}

/// `region` is a whole image, whose rows have `row_bytes` each.
pub(in crate::compute) fn fill_image(
    region: &Region,
    row_bytes: usize,
    value: &[u8],
    mut emit: impl FnMut(Command),
) {
    let len = region.len() as usize;
    let band = (1_usize << 20).next_multiple_of(row_bytes).min(len);
    let rows: Arc<HostBuffer> = Arc::new(value.iter().copied().cycle().take(band).collect());
    for start in (0..len).step_by(band) {
        let to = Region::new(&region.memory, start..len.min(start + band));
        emit(Command::Upload { from: rows.clone(), start: 0, to });
    }
}
