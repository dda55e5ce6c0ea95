//! Lends a caller's slice to whichever thread lands a download.

use std::{ptr::NonNull, sync::Arc};

use parking_lot::Mutex;

/// Write access to a slice, which ends when [`Loan::of`] returns.
pub(crate) struct Loan(Mutex<Option<Bytes>>);

struct Bytes(NonNull<[u8]>);

// SAFETY: it stands for a `&mut [u8]`, which can be sent.
unsafe impl Send for Bytes {}

impl Loan {
    pub fn of<R>(bytes: &mut [u8], borrow: impl FnOnce(Arc<Self>) -> R) -> R {
        struct Recall(Arc<Loan>);
        impl Drop for Recall {
            fn drop(&mut self) {
                *self.0.0.lock() = None;
            }
        }
        let recall = Recall(Arc::new(Self(Mutex::new(Some(Bytes(bytes.into()))))));
        borrow(recall.0.clone())
    }

    /// Does nothing once the loan has ended.
    pub fn write(&self, start: usize, values: &[u8]) {
        if let Some(Bytes(bytes)) = &mut *self.0.lock() {
            // SAFETY: `of` still borrows the slice, since it takes this lock before it returns.
            let bytes = unsafe { bytes.as_mut() };
            bytes[start..start + values.len()].copy_from_slice(values);
        }
    }
}
