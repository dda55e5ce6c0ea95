//! Compares a Rust type's layout with a shader type's, and describes the first difference.

use std::ops::Range;

use smallvec::SmallVec;

use super::layout::{Layout, Scalar, Shape};

/// A run of scalars of one type, with no gap between them. An opaque type is a run with no scalar
/// type.
#[derive(Clone, Debug)]
pub(super) struct ScalarRun {
    pub bytes: Range<usize>,
    scalar: Option<Scalar>,
}

/// A type's runs in order of offset, up to a limit.
#[derive(Clone, Debug)]
pub(super) struct ScalarRuns {
    list: SmallVec<[ScalarRun; 4]>,
    limit: usize,
    skip_padding: bool,
}

impl ScalarRuns {
    /// The runs of a shader's type below offset `limit`, without its padding members. A runtime
    /// array extends to the limit.
    pub fn of_shader(layout: &Layout, limit: usize) -> Self {
        let mut runs = Self { list: SmallVec::new(), limit, skip_padding: true };
        runs.add(layout, 0);
        runs
    }

    /// The runs of a Rust value that starts at `offset`.
    pub fn of_rust(layout: &Layout, offset: usize) -> Self {
        let mut runs = Self { list: SmallVec::new(), limit: usize::MAX, skip_padding: false };
        runs.add(layout, offset);
        runs
    }

    fn add(&mut self, layout: &Layout, at: usize) {
        match &layout.shape {
            Shape::Opaque => self.push(None, at, layout.size),
            &Shape::Scalar(scalar) => self.push(Some(scalar), at, scalar.size()),
            &Shape::Vector(scalar, len) => self.push(Some(scalar), at, scalar.size() * len),
            &Shape::Matrix { scalar, columns, rows, stride } => {
                for column in 0..columns {
                    self.push(Some(scalar), at + column * stride, scalar.size() * rows);
                }
            }
            Shape::Array { element, len } => {
                let room = self.limit.saturating_sub(at).div_ceil(element.size.max(1));
                let len = if element.size == 0 { 0 } else { len.unwrap_or(room).min(room) };
                match element.scalars().filter(|_| element.members().is_empty()) {
                    Some((scalar, _)) => self.push(Some(scalar), at, element.size * len),
                    None => (0..len).for_each(|index| self.add(element, at + index * element.size)),
                }
            }
            Shape::Struct(fields) => {
                for member in &fields.members {
                    if !(self.skip_padding && member.is_padding()) {
                        self.add(&member.layout, at + member.offset);
                    }
                }
            }
        }
    }

    fn push(&mut self, scalar: Option<Scalar>, start: usize, size: usize) {
        match self.list.last_mut() {
            _ if size == 0 || start >= self.limit => {}
            Some(last) if last.scalar == scalar && last.bytes.end == start => {
                last.bytes.end += size
            }
            _ => self.list.push(ScalarRun { bytes: start..start + size, scalar }),
        }
    }

    fn from(&self, offset: usize) -> &[ScalarRun] {
        &self.list[self.list.partition_point(|run| run.bytes.end <= offset)..]
    }

    /// The first byte at or after `offset` that is not padding.
    pub fn next_data(&self, offset: usize) -> Option<usize> {
        self.from(offset).first().map(|run| run.bytes.start.max(offset))
    }

    /// The first offset in `bytes` at which `rust` lacks the number that the shader expects.
    pub fn first_difference(&self, rust: &ScalarRuns, bytes: Range<usize>) -> Option<usize> {
        for wanted in self.from(bytes.start).iter().take_while(|run| run.bytes.start < bytes.end) {
            let mut at = wanted.bytes.start.max(bytes.start);
            while at < wanted.bytes.end.min(bytes.end) {
                let Some(found) = rust.from(at).first() else { return Some(at) };
                let agrees = found.scalar.is_none_or(|scalar| {
                    wanted.scalar == Some(scalar)
                        && found.bytes.start.abs_diff(wanted.bytes.start) % scalar.size() == 0
                });
                if found.bytes.start > at || !agrees {
                    return Some(at);
                }
                at = found.bytes.end;
            }
        }
        None
    }
}

/// Says where `rust` differs from `shader`, in the bytes that `rust` covers.
pub(super) fn difference(shader: &Layout, rust: &Layout) -> Option<String> {
    moved_member(shader, rust).or_else(|| {
        let wanted = ScalarRuns::of_shader(shader, rust.size);
        let offset = wanted.first_difference(&ScalarRuns::of_rust(rust, 0), 0..rust.size)?;
        Some(wrong_type(shader, offset, rust, offset))
    })
}

/// Names what each side has where they differ: at `offset` in `shader`, and at `within` in `rust`.
pub(super) fn wrong_type(shader: &Layout, offset: usize, rust: &Layout, within: usize) -> String {
    let (wanted, found) = (describe(shader, offset), describe(rust, within));
    format!("At offset {offset} the shader has {wanted} and Rust has {found}.")
}

/// The innermost member at `offset`, as ``f32 (`body.mass`)``.
fn describe(mut layout: &Layout, mut offset: usize) -> String {
    let mut path = String::new();
    loop {
        match &layout.shape {
            Shape::Array { element, .. } if element.size > 0 => {
                if !path.is_empty() {
                    path += &format!("[{}]", offset / element.size);
                }
                (layout, offset) = (element, offset % element.size);
            }
            Shape::Struct(fields) => {
                let Some(member) = fields.members.iter().rfind(|m| m.offset <= offset) else {
                    return "padding".into();
                };
                if !path.is_empty() && !member.name.is_empty() {
                    path.push('.');
                }
                path += &member.name;
                (layout, offset) = (&member.layout, offset - member.offset);
            }
            _ if ScalarRuns::of_rust(layout, 0).next_data(offset) != Some(offset) => {
                return "padding".into();
            }
            _ if path.is_empty() => return layout.to_string(),
            _ => return format!("{layout} (`{path}`)"),
        }
    }
}

/// Finds a member that has the same name on both sides but different offsets. Comparing types alone
/// misses that when two members of one type are swapped.
pub(super) fn moved_member(shader: &Layout, rust: &Layout) -> Option<String> {
    if let (Shape::Array { element: wanted, .. }, Shape::Array { element: found, .. }) =
        (&shader.shape, &rust.shape)
    {
        return moved_member(wanted, found);
    }
    let fields = rust.members();
    shader.members().iter().filter(|member| !member.is_padding()).find_map(|member| {
        let Some(index) = fields.iter().position(|field| field.name == member.name) else {
            let field = fields.iter().find(|field| field.offset == member.offset)?;
            return moved_member(&member.layout, &field.layout);
        };
        let (name, wanted, found) = (&member.name, member.offset, fields[index].offset);
        if wanted == found {
            return moved_member(&member.layout, &fields[index].layout);
        }
        let alignment = [member.layout.alignment(), 16]
            .into_iter()
            .find(|&alignment| found.next_multiple_of(alignment) == wanted);
        let kind = match member.layout.shape {
            Shape::Vector(_, len) => Some(format!("a vec{len}")),
            Shape::Matrix { .. } => Some("a matrix".into()),
            Shape::Array { .. } => Some("this array".into()),
            Shape::Struct(_) => Some("this struct".into()),
            Shape::Scalar(_) | Shape::Opaque => None,
        };
        let fix = match (kind, alignment, fields[..index].last()) {
            (Some(kind), Some(alignment), Some(before)) => format!(
                "{kind} aligns to {alignment} bytes, so add {} bytes after `{}`",
                wanted - found,
                before.name
            ),
            _ => "give both sides the same members in the same order".into(),
        };
        Some(format!("`{name}` is at offset {wanted} in the shader and {found} in Rust: {fix}."))
    })
}
