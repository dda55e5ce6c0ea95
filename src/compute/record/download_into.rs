//! A download straight into the caller's memory.

use std::sync::Arc;

use super::{operation::Operation, recorder::Recorder};
use crate::{
    compute::{
        manager::Manager,
        submit::DownloadSink,
        tensor::{Elements, View},
    },
    error::Result,
    platform::BorrowedSlice,
};

struct DownloadInto {
    from: View,
    to: Arc<BorrowedSlice>,
    len: usize,
}

impl DownloadSink for BorrowedSlice {
    fn receive(&self, offset: usize, bytes: &[u8]) -> Result<()> {
        self.write(offset, bytes);
        Ok(())
    }
}

impl Operation for DownloadInto {
    fn record(&self, recorder: &mut Recorder) -> Result<()> {
        self.from.storage.check_readable()?;
        let from = recorder.use_tensor(&self.from, false)?;
        self.from.check_len("downloading", from.len() as usize, self.len)?;
        recorder.download_to(from, self.to.clone());
        Ok(())
    }
}

impl Manager {
    /// Waits for the work so far, and copies what the GPU then holds into `values`. The tensor's
    /// host copy is left as it is, which saves a pass over a large result.
    ///
    /// # Errors
    ///
    /// If the lengths differ, it is a storage tensor, or the device is lost.
    pub fn download_into<E: Elements>(&self, tensor: &E, values: &mut [E::Element]) -> Result<()> {
        let (from, len) = (tensor.data().view, size_of_val(values));
        BorrowedSlice::scope(bytemuck::cast_slice_mut(values), |to| {
            self.sequence().record(DownloadInto { from, to, len })?.eval()
        })
    }
}
