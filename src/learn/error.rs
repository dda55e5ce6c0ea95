//! The error for unusable data or settings.

use crate::error::{Error, Result};

/// Fails with an [`Error::Data`].
pub(super) fn refuse<T>(problem: String) -> Result<T> {
    Err(Error::Data { problem })
}
