//! Moves rows to, from and within the GPU, with no copy on the host that is not needed.

use std::sync::Arc;

use parking_lot::Mutex;

use crate::{
    Element, Manager, Recorder, Result, Source, Tensor,
    compute::{Receiver, View},
    plan::Block,
};

/// Up to this many separate copies cost less than a kernel.
const MOST_COPIES: usize = 32;

/// Neighboring rows that stay together.
#[derive(Clone, Copy)]
struct Run {
    row: u32,
    len: u32,
}

/// Collects the rows to upload.
#[derive(Default)]
pub(super) struct Packer {
    /// The last is being filled. The others may still be on their way, and are used again after that.
    blocks: Vec<Arc<Block>>,
    runs: Vec<Run>,
}

/// Room for rows, and the list of where they go.
pub(super) struct Packed<'a, T> {
    room: &'a mut [T],
    len: usize,
    runs: &'a mut Vec<Run>,
}

impl<T> Packed<'_, T> {
    /// Adds the rows from `row` on.
    #[inline]
    pub fn extend(&mut self, row: u32, values: impl ExactSizeIterator<Item = T>) {
        let len = values.len();
        self.room[self.len..self.len + len]
            .iter_mut()
            .zip(values)
            .for_each(|(slot, value)| *slot = value);
        self.len += len;
        match self.runs.last_mut() {
            Some(run) if run.row + run.len == row => run.len += len as u32,
            _ => self.runs.push(Run { row, len: len as u32 }),
        }
    }
}

impl Packer {
    /// Makes room for `most` rows.
    pub fn start<T: Element>(&mut self, gpu: &Manager, most: usize) -> Result<Packed<'_, T>> {
        let bytes = most * size_of::<T>();
        self.blocks.retain(|block| block.len() >= bytes);
        let block = match self.blocks.iter().position(|block| Arc::strong_count(block) == 1) {
            Some(free) => self.blocks.swap_remove(free),
            None => Arc::new(gpu.home().block(bytes + bytes / 4)?),
        };
        self.runs.clear();
        let block = Arc::get_mut(self.blocks.push_mut(block)).expect("nothing else holds it");
        Ok(Packed {
            room: bytemuck::cast_slice_mut(&mut block[..bytes]),
            len: 0,
            runs: &mut self.runs,
        })
    }

    pub fn upload<T: Element>(&self, recorder: &mut Recorder, tensor: &Tensor<T>) -> Result<()> {
        let Some(block) = self.blocks.last() else { return Ok(()) };
        if self.runs.len() <= MOST_COPIES || !is_words::<T>() {
            let mut start = 0;
            return self.runs.iter().try_for_each(|&Run { row, len }| {
                let (to, bytes) = (
                    tensor.view(row as usize..(row + len) as usize)?,
                    len as usize * size_of::<T>(),
                );
                start += bytes;
                recorder.upload_from(block, start - bytes..start, &to.view)
            });
        }
        let rows = self.runs.iter().flat_map(|run| run.row..run.row + run.len);
        let moves: Vec<_> = (0..).zip(rows).map(|(from, to)| [from, to]).collect();
        recorder.scoped(|recorder| {
            let packed = recorder.scratch::<T>(moves.len())?;
            recorder.upload_from(block, 0..moves.len() * size_of::<T>(), &packed.view)?;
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
        let mut block = recorder.manager().home().block(size_of_val(moves))?;
        block.copy_from_slice(bytemuck::cast_slice(moves));
        recorder.upload_from(&Arc::new(block), 0..size_of_val(moves), &list.view)?;
        let dispatch = kernel.arg(&list).arg(&from.untyped()).arg(&to.untyped()).push(words as u32);
        recorder.dispatch(dispatch.over_folded(moves.len() * words)).map(drop)
    })
}

/// A download of rows. It holds the block, and how much of that has come.
pub(super) struct Fetched(Mutex<(Block, usize)>);

impl Fetched {
    pub fn record(recorder: &mut Recorder, view: &View, spare: Option<Block>) -> Result<Arc<Self>> {
        let from = recorder.touch(view, false)?;
        let len = from.len() as usize;
        let resized = spare.and_then(|mut block| block.resize(len).map(|()| block));
        let block = resized.map_or_else(|| view.storage.home.block(len), Ok)?;
        let fetched = Arc::new(Self(Mutex::new((block, 0))));
        recorder.send(from, fetched.clone());
        Ok(fetched)
    }

    /// Whether its frame has been delivered, with or without success.
    pub fn is_over(this: &Arc<Self>) -> bool {
        Arc::strong_count(this) == 1
    }

    /// The rows, if all of them came.
    pub fn take(&self) -> Option<Block> {
        let (block, received) = std::mem::take(&mut *self.0.lock());
        (received == block.len()).then_some(block)
    }
}

impl Receiver for Fetched {
    fn receive(&self, offset: usize, bytes: &[u8]) -> Result<()> {
        let (block, received) = &mut *self.0.lock();
        block[offset..offset + bytes.len()].copy_from_slice(bytes);
        *received += bytes.len();
        Ok(())
    }
}
