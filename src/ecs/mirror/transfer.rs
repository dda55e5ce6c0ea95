//! Moves rows to, from and within the GPU, with no copy on the host that is not needed.

use std::sync::Arc;

use crate::{
    compute::{DownloadSink, Manager, Recorder, Tensor, View},
    error::Result,
    plan::HostBuffer,
    platform::sync::Mutex,
    shader::{Element, Source},
};

/// Up to this many separate copies cost less than a kernel.
const MOST_COPIES: usize = 32;

/// Neighboring rows that stay together.
#[derive(Clone, Copy)]
struct RowRange {
    row: u32,
    len: u32,
}

/// Collects the rows to upload.
#[derive(Default)]
pub(super) struct RowPacker {
    /// The last is being filled. The others may still be on their way, and are used again after that.
    buffers: Vec<Arc<HostBuffer>>,
    ranges: Vec<RowRange>,
}

/// Room for rows, and the list of where they go.
pub(super) struct PackedRows<'a, T> {
    room: &'a mut [T],
    len: usize,
    ranges: &'a mut Vec<RowRange>,
}

impl<T> PackedRows<'_, T> {
    /// Adds the rows from `row` on.
    #[inline]
    pub fn extend(&mut self, row: u32, values: impl ExactSizeIterator<Item = T>) {
        let len = values.len();
        self.room[self.len..self.len + len]
            .iter_mut()
            .zip(values)
            .for_each(|(slot, value)| *slot = value);
        self.len += len;
        match self.ranges.last_mut() {
            Some(range) if range.row + range.len == row => range.len += len as u32,
            _ => self.ranges.push(RowRange { row, len: len as u32 }),
        }
    }
}

impl RowPacker {
    /// Makes room for `most` rows.
    pub fn start<T: Element>(&mut self, gpu: &Manager, most: usize) -> Result<PackedRows<'_, T>> {
        let bytes = most * size_of::<T>();
        self.buffers.retain(|buffer| buffer.len() >= bytes);
        let buffer = match self.buffers.iter().position(|buffer| Arc::strong_count(buffer) == 1) {
            Some(free) => self.buffers.swap_remove(free),
            None => Arc::new(gpu.context().host_buffer(bytes + bytes / 4)?),
        };
        self.ranges.clear();
        let buffer = Arc::get_mut(self.buffers.push_mut(buffer)).expect("nothing else holds it");
        Ok(PackedRows {
            room: bytemuck::cast_slice_mut(&mut buffer[..bytes]),
            len: 0,
            ranges: &mut self.ranges,
        })
    }

    pub fn upload<T: Element>(&self, recorder: &mut Recorder, tensor: &Tensor<T>) -> Result<()> {
        let Some(buffer) = self.buffers.last() else { return Ok(()) };
        if self.ranges.len() <= MOST_COPIES || !is_words::<T>() {
            let mut start = 0;
            return self.ranges.iter().try_for_each(|&RowRange { row, len }| {
                let (to, bytes) = (
                    tensor.view(row as usize..(row + len) as usize)?,
                    len as usize * size_of::<T>(),
                );
                start += bytes;
                recorder.upload_from(buffer, start - bytes..start, &to.view)
            });
        }
        let rows = self.ranges.iter().flat_map(|range| range.row..range.row + range.len);
        let moves: Vec<_> = (0..).zip(rows).map(|(from, to)| [from, to]).collect();
        recorder.scoped(|recorder| {
            let packed = recorder.scratch::<T>(moves.len())?;
            recorder.upload_from(buffer, 0..moves.len() * size_of::<T>(), &packed.view)?;
            move_rows(recorder, &packed, tensor, &moves)
        })
    }
}

fn is_words<T>() -> bool {
    size_of::<T>().is_multiple_of(4)
}

/// Copies rows of `from` to rows of `to`. No row is both read and written.
pub(super) fn move_rows<T: Element>(
    recorder: &mut Recorder,
    from: &Tensor<T>,
    to: &Tensor<T>,
    moves: &[[u32; 2]],
) -> Result<()> {
    if moves.len() <= MOST_COPIES || !is_words::<T>() {
        let row = |tensor: &Tensor<T>, row: u32| tensor.view(row as usize..=row as usize);
        return moves
            .iter()
            .try_for_each(|&[old, new]| recorder.copy(&row(from, old)?, &row(to, new)?).map(drop));
    }
    let source = || Source::wgsl(include_str!("../../../shaders/move_rows.wgsl")).label("mirror");
    let kernel = recorder.manager().shared_algorithm("bevy_kompute::move_rows", source)?;
    recorder.scoped(|recorder| {
        let (list, words) = (recorder.scratch::<[u32; 2]>(moves.len())?, size_of::<T>() / 4);
        let mut buffer = recorder.manager().context().host_buffer(size_of_val(moves))?;
        buffer.copy_from_slice(bytemuck::cast_slice(moves));
        recorder.upload_from(&Arc::new(buffer), 0..size_of_val(moves), &list.view)?;
        let dispatch = kernel.arg(&list).arg(&from.untyped()).arg(&to.untyped()).push(words as u32);
        recorder.dispatch(dispatch.over_folded(moves.len() * words)).map(drop)
    })
}

/// A download of rows. It holds the buffer, and how much of that has come.
pub(super) struct RowReadback(Mutex<(HostBuffer, usize)>);

impl RowReadback {
    pub fn record(
        recorder: &mut Recorder,
        view: &View,
        spare: Option<HostBuffer>,
    ) -> Result<Arc<Self>> {
        let from = recorder.use_tensor(view, false)?;
        let len = from.len() as usize;
        let resized = spare.and_then(|mut buffer| buffer.resize(len).map(|()| buffer));
        let buffer = resized.map_or_else(|| view.storage.context.host_buffer(len), Ok)?;
        let readback = Arc::new(Self(Mutex::new((buffer, 0))));
        recorder.download_to(from, readback.clone());
        Ok(readback)
    }

    /// Whether its frame has been delivered, with or without success.
    pub fn is_delivered(this: &Arc<Self>) -> bool {
        Arc::strong_count(this) == 1
    }

    /// The rows, if all of them came.
    pub fn take(&self) -> Option<HostBuffer> {
        let (buffer, received) = std::mem::take(&mut *self.0.lock());
        (received == buffer.len()).then_some(buffer)
    }
}

impl DownloadSink for RowReadback {
    fn receive(&self, offset: usize, bytes: &[u8]) -> Result<()> {
        let (buffer, received) = &mut *self.0.lock();
        buffer[offset..offset + bytes.len()].copy_from_slice(bytes);
        *received += bytes.len();
        Ok(())
    }
}
