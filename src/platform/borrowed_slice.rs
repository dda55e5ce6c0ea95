//! Lets another thread write to a caller's slice, for as long as one call lasts.

use std::{ptr::NonNull, sync::Arc};

use super::sync::Mutex;

/// Write access to a slice, which ends when [`BorrowedSlice::scope`] returns.
pub(crate) struct BorrowedSlice(Mutex<Option<Bytes>>);

struct Bytes(NonNull<[u8]>);

// SAFETY: it stands for a `&mut [u8]`, which can be sent.
unsafe impl Send for Bytes {}

impl BorrowedSlice {
    pub fn scope<R>(bytes: &mut [u8], borrow: impl FnOnce(Arc<Self>) -> R) -> R {
        struct EndOfScope(Arc<BorrowedSlice>);
        impl Drop for EndOfScope {
            fn drop(&mut self) {
                *self.0.0.lock() = None;
            }
        }
        let end = EndOfScope(Arc::new(Self(Mutex::new(Some(Bytes(bytes.into()))))));
        borrow(end.0.clone())
    }

    /// Does nothing once the scope has ended.
    pub fn write(&self, start: usize, values: &[u8]) {
        if let Some(Bytes(bytes)) = &mut *self.0.lock() {
            // SAFETY: `scope` still borrows the slice, since it takes this lock before it returns.
            let bytes = unsafe { bytes.as_mut() };
            bytes[start..start + values.len()].copy_from_slice(values);
        }
    }
}
