//! What the operations ask of their tensors.

use crate::{Access, Bindable, Element, Error, Recorder, Result};

pub(super) fn check_len(what: &str, expected: usize, found: usize) -> Result<()> {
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

/// What two tensors have in common.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Overlap {
    Nothing,
    Part,
    All,
}

pub(super) fn overlap(
    recorder: &mut Recorder,
    first: &impl Bindable,
    second: &impl Bindable,
) -> Result<Overlap> {
    // Only a raw operation is told where tensors lie, and one that fails leaves no trace.
    let mut places = None;
    let asked = recorder.raw(|context| {
        places =
            Some((context.declare(first, Access::Read)?, context.declare(second, Access::Read)?));
        Err(Error::custom("there is nothing to record"))
    });
    let Some((a, b)) = places else { return asked.map(|_| Overlap::Nothing) };
    let common = a.offset.max(b.offset)..(a.offset + a.size).min(b.offset + b.size);
    Ok(if a.buffer != b.buffer || common.is_empty() {
        Overlap::Nothing
    } else if (a.offset, a.size) == (b.offset, b.size) {
        Overlap::All
    } else {
        Overlap::Part
    })
}

/// Refuses two tensors, each with its name, that share memory.
pub(super) fn check_apart(
    recorder: &mut Recorder,
    operation: &str,
    first: (&str, &impl Bindable),
    second: (&str, &impl Bindable),
) -> Result<()> {
    if overlap(recorder, first.1, second.1)? == Overlap::Nothing {
        return Ok(());
    }
    let problem = format!("`{}` and `{}` overlap: give each its own memory", first.0, second.0);
    Err(Error::Range { tensor: operation.into(), problem })
}
