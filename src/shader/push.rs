//! Checks pushed values against a shader's push constant block, and finds their offsets in it.

use super::{
    block,
    compare::{self, ScalarRuns},
    layout::{Layout, Shape},
    limits::PUSH_BYTES,
};
use crate::error::{Error, Result};

/// A shader's push constants.
#[derive(Clone, Debug)]
pub(crate) struct PushBlock {
    layout: Layout,
    runs: ScalarRuns,
    size: usize,
    /// Whether the entry point reads the block.
    pub(super) used: bool,
}

enum Mismatch {
    Size,
    /// The value at `index` starts at `start`, and differs from the block at `offset`.
    Type {
        index: usize,
        start: usize,
        offset: usize,
    },
}

impl PushBlock {
    pub(super) fn new(label: &str, layout: Layout, used: bool) -> Result<Self> {
        let size = layout.size.max(1).next_multiple_of(layout.alignment().max(4));
        PUSH_BYTES.check(size, || label.into())?;
        let layout = block::unwrap(layout);
        Ok(Self { runs: ScalarRuns::of_shader(&layout, size), layout, size, used })
    }

    /// The size in bytes with trailing padding, which is a multiple of 4.
    pub fn size(&self) -> u32 {
        self.size as u32
    }

    /// Puts the values one after another, stepping over the block's padding if `skip` says so.
    fn place(&self, values: &[Layout], skip: bool) -> Result<Vec<u32>, Mismatch> {
        let (mut offsets, mut end, mut wrong) = (Vec::with_capacity(values.len()), 0, None);
        for (index, value) in values.iter().enumerate() {
            let start = self.runs.next_data(end).filter(|_| skip).unwrap_or(end);
            end = start + value.size;
            if end > self.size {
                return Err(Mismatch::Size);
            }
            let offset = self.runs.first_difference(&ScalarRuns::of_rust(value, start), start..end);
            wrong = wrong.or(offset.map(|offset| Mismatch::Type { index, start, offset }));
            offsets.push(start as u32);
        }
        if self.runs.next_data(end).is_some() {
            return Err(Mismatch::Size);
        }
        wrong.map_or(Ok(offsets), Err)
    }

    /// Compares the members of each pushed struct with those of the struct that it fills.
    fn moved_member(&self, values: &[Layout], offsets: &[u32]) -> Option<String> {
        values.iter().zip(offsets).find_map(|(value, &offset)| {
            let members = self.layout.members();
            let member = members.iter().find(|member| member.offset == offset as usize);
            match member.map(|member| &member.layout) {
                Some(inner) if values.len() > 1 && !inner.members().is_empty() => {
                    compare::moved_member(inner, value)
                }
                _ if offset == 0 => compare::moved_member(&self.layout, value),
                _ => None,
            }
        })
    }

    fn contents(&self) -> String {
        let Shape::Struct(fields) = &self.layout.shape else { return self.layout.to_string() };
        let members = fields.members.iter().filter(|member| !member.is_padding());
        let members = members.map(|member| match member.name.as_str() {
            "" => member.layout.to_string(),
            name => format!("{name}: {}", member.layout),
        });
        members.collect::<Vec<_>>().join(", ")
    }

    /// Checks pushed values against the block, and returns the byte offset of each.
    pub(super) fn offsets(&self, label: &str, values: &[Layout]) -> Result<Vec<u32>> {
        // Values that include their own padding match only if the block's padding is not skipped.
        let placed = self.place(values, true);
        let placed = placed.or_else(|mismatch| self.place(values, false).map_err(|_| mismatch));
        let detail = match placed {
            Ok(offsets) => match self.moved_member(values, &offsets) {
                None => return Ok(offsets),
                Some(moved) => moved,
            },
            Err(Mismatch::Type { index, start, offset }) => {
                self.moved_member(values, &[0]).unwrap_or_else(|| {
                    compare::wrong_type(&self.layout, offset, &values[index], offset - start)
                })
            }
            Err(Mismatch::Size) => {
                let (size, contents) = (self.size, self.contents());
                let mut problem = format!(
                    "the push constants take {size} bytes ({contents}), but {}",
                    pushed(values)
                );
                problem.extend(self.moved_member(values, &[0]).map(|moved| format!(".\n{moved}")));
                return Err(Error::Push { shader: label.into(), problem });
            }
        };
        let (contents, pushed) = (self.contents(), pushed(values));
        let problem = format!("the push constants are ({contents}), but {pushed}.\n{detail}");
        Err(Error::Layout { shader: label.into(), problem })
    }
}

/// Describes the pushed values, for an error.
pub(super) fn pushed(values: &[Layout]) -> String {
    let size: usize = values.iter().map(Layout::size).sum();
    let types: Vec<_> = values.iter().map(Layout::to_string).collect();
    if types.is_empty() {
        "0 bytes were pushed: add `.push(value)`".into()
    } else {
        format!("{size} bytes were pushed ({})", types.join(", "))
    }
}
