//! Matrices in tensors, and the padding that lets kernels take four numbers at a time.

use crate::{Recorder, Result, Tensor, kernels::joined::wgsl};

/// A row-major matrix that fills its tensor. Any padding after a row is zero.
#[derive(Clone)]
pub(crate) struct Matrix {
    pub tensor: Tensor<f32>,
    pub rows: usize,
    pub columns: usize,
    /// Numbers from one row to the next.
    pub stride: usize,
    /// Whether the last to read it may write over it.
    #[cfg_attr(not(feature = "learn"), expect(dead_code))]
    pub is_scratch: bool,
}

impl Matrix {
    /// One with no padding.
    pub fn packed(tensor: &Tensor<f32>, rows: usize, columns: usize) -> Self {
        Self { tensor: tensor.clone(), rows, columns, stride: columns, is_scratch: false }
    }

    /// One in scratch memory, whose rows are whole quads. Its writer writes the padding too.
    pub fn scratch(recorder: &mut Recorder, rows: usize, columns: usize) -> Result<Self> {
        let stride = columns.next_multiple_of(4);
        Ok(Self {
            tensor: recorder.scratch(rows * stride)?,
            rows,
            columns,
            stride,
            is_scratch: true,
        })
    }

    /// Itself if its rows are whole quads, or else a copy whose rows are.
    pub fn padded(&self, recorder: &mut Recorder) -> Result<Self> {
        if self.stride.is_multiple_of(4) {
            return Ok(self.clone());
        }
        let copy = Self::scratch(recorder, self.rows, self.columns)?;
        self.copy_to(recorder, &copy)?;
        Ok(copy)
    }

    /// Has `write` fill it, through a copy if its own rows are not whole quads.
    pub fn write_padded(
        &self,
        recorder: &mut Recorder,
        write: impl FnOnce(&mut Recorder, &Self) -> Result<()>,
    ) -> Result<()> {
        if self.stride.is_multiple_of(4) {
            return write(recorder, self);
        }
        let copy = Self::scratch(recorder, self.rows, self.columns)?;
        write(recorder, &copy)?;
        copy.copy_to(recorder, self)
    }

    fn copy_to(&self, recorder: &mut Recorder, copy: &Self) -> Result<()> {
        let restride = wgsl!("kernels/restride").entry(recorder.manager(), "restride")?;
        let restride = [self.rows, self.columns, self.stride, copy.stride]
            .into_iter()
            .fold(restride, |dispatch, size| dispatch.push(size as u32));
        let restride = restride.bind("source", &self.tensor).bind("copy", &copy.tensor);
        recorder.dispatch(restride.over_folded(copy.tensor.len())).map(drop)
    }
}
