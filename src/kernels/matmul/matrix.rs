//! Matrices in tensors, and the padding that lets kernels take four numbers at a time.

use crate::{
    compute::{Recorder, Tensor},
    error::Result,
    kernels::template::wgsl,
    shader::Element,
};

/// The push constants of `restride.wgsl`, in floats.
#[derive(Clone, Copy, Element)]
#[repr(C)]
struct RestrideParams {
    rows: u32,
    columns: u32,
    source_stride: u32,
    copy_stride: u32,
}

/// A row-major matrix that fills its tensor. Any padding after a row is zero.
#[derive(Clone)]
pub(crate) struct Matrix {
    pub tensor: Tensor<f32>,
    pub rows: usize,
    pub columns: usize,
    /// Numbers from one row to the next.
    pub stride: usize,
    /// Whether its last reader may overwrite it.
    #[cfg_attr(not(feature = "learn"), expect(dead_code))]
    pub is_scratch: bool,
}

impl Matrix {
    /// A matrix with no padding.
    pub fn packed(tensor: &Tensor<f32>, rows: usize, columns: usize) -> Self {
        Self { tensor: tensor.clone(), rows, columns, stride: columns, is_scratch: false }
    }

    /// A matrix in scratch memory, whose stride is a multiple of 4. The kernel that fills it must
    /// write the padding too.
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

    /// This matrix if its stride is a multiple of 4, or else a padded copy.
    pub fn padded(&self, recorder: &mut Recorder) -> Result<Self> {
        if self.stride.is_multiple_of(4) {
            return Ok(self.clone());
        }
        let copy = Self::scratch(recorder, self.rows, self.columns)?;
        self.copy_to(recorder, &copy)?;
        Ok(copy)
    }

    /// Lets `write` fill the matrix, through a padded copy if its stride is not a multiple of 4.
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
        let template = wgsl!("kernels/restride").declare::<RestrideParams>();
        let [rows, columns, source_stride, copy_stride] =
            [self.rows, self.columns, self.stride, copy.stride].map(|size| size as u32);
        let params = RestrideParams { rows, columns, source_stride, copy_stride };
        let restride = template.dispatch(recorder.manager(), "restride")?.push(params);
        let restride = restride.bind("source", &self.tensor).bind("copy", &copy.tensor);
        recorder.dispatch(restride.over_folded(copy.tensor.len())).map(drop)
    }
}
