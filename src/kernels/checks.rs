//! Checks that operations make on their tensors.

use crate::{
    compute::Tensor,
    error::{Error, Result},
    shader::Element,
};

/// Fails unless `what` has the `expected` length.
pub(crate) fn check_len(what: &str, expected: usize, found: usize) -> Result<()> {
    if found == expected {
        Ok(())
    } else {
        Err(Error::Length { what: what.into(), expected, found })
    }
}

/// The size of `T` in the 4-byte words that kernels move.
pub(super) fn words_in<T: Element>(operation: &str) -> Result<usize> {
    let size = size_of::<T>();
    if size.is_multiple_of(4) {
        return Ok(size / 4);
    }
    let problem = format!("{} has {size} bytes, but needs a multiple of 4: pad it", T::layout());
    Err(Error::Layout { shader: operation.into(), problem })
}

/// Fails if two tensors overlap. Each comes with its name, for the error.
pub(crate) fn check_apart(
    operation: &str,
    first: (&str, &Tensor<impl Element>),
    second: (&str, &Tensor<impl Element>),
) -> Result<()> {
    if !first.1.overlaps(second.1) {
        return Ok(());
    }
    let problem = format!("`{}` and `{}` overlap: give each its own memory", first.0, second.0);
    Err(Error::Range { tensor: operation.into(), problem })
}
