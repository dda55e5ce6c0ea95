//! A buffer as its shader declares it, and the element types that fit it.

use std::sync::OnceLock;

use super::{
    compare::{self, ScalarRuns},
    layout::{Layout, Shape},
};

/// Uniform blocks are commonly padded to this many bytes, whatever they hold.
const BLOCK_PADDING: usize = 16;

#[derive(Clone, Debug)]
pub(super) struct Block {
    content: Layout,
    /// Caches the first Rust type that matched, since a game binds the same one in every frame.
    accepted: OnceLock<Layout>,
}

/// Removes the wrapper structs that SPIR-V demands around a single array or struct.
pub(super) fn unwrap(mut layout: Layout) -> Layout {
    while let [only] = layout.members()
        && only.offset == 0
        && (only.name.is_empty()
            || matches!(only.layout.shape, Shape::Array { .. } | Shape::Struct(_)))
    {
        layout = only.layout.clone();
    }
    layout
}

impl Block {
    pub fn new(layout: Layout) -> Self {
        Self { content: unwrap(layout), accepted: OnceLock::new() }
    }

    /// The bytes before the runtime array, or all of them if there is none.
    pub fn fixed_size(&self) -> usize {
        self.content.size
    }

    /// The array that a tensor's elements fill, and its element, if the block has such an array.
    fn array(&self) -> Option<(&Layout, &Layout)> {
        let last = self.content.members().last().map(|member| &member.layout);
        match (&self.content.shape, last.map(|last| &last.shape)) {
            (Shape::Array { element, .. }, _) => Some((&self.content, element)),
            (_, Some(Shape::Array { element, len: None })) => Some((last?, element)),
            _ => None,
        }
    }

    pub fn element(&self) -> &Layout {
        self.array().map_or(&self.content, |(_, element)| element)
    }

    /// Whether a tensor of `rust` can be bound, either as the array's elements or as the whole
    /// block.
    pub fn accepts(&self, rust: &Layout) -> bool {
        if self.accepted.get() == Some(rust) {
            return true;
        }
        let fits = match self.array() {
            Some((_, element)) => fits_element(element, rust) || self.fits_whole(rust),
            None => same_scalars(&self.content, rust) || self.fits_whole(rust),
        };
        if fits {
            self.accepted.get_or_init(|| rust.clone());
        }
        fits
    }

    /// Whether one value of `rust` is the whole block.
    fn fits_whole(&self, rust: &Layout) -> bool {
        let size_fits = match self.array() {
            Some((Layout { shape: Shape::Array { len: None, .. }, .. }, _)) => {
                let is_struct = matches!(rust.shape, Shape::Struct(_) | Shape::Opaque);
                is_struct && (1..=rust.size).contains(&self.content.size)
            }
            Some(_) => rust.size == self.content.size,
            None => {
                rust.size <= self.content.size.next_multiple_of(BLOCK_PADDING)
                    && ScalarRuns::of_shader(&self.content, rust.size + BLOCK_PADDING)
                        .next_data(rust.size)
                        .is_none()
                    && self.content.size < rust.size + BLOCK_PADDING
            }
        };
        size_fits && compare::difference(&self.content, rust).is_none()
    }

    /// Says why `rust` does not match. The text continues the sentence "binding `name` is ...".
    pub fn explain(&self, rust: &Layout) -> String {
        let (content, found) = (&self.content, rust.size);
        // A Rust struct that ends in an array is taken to stand for the whole block, with its
        // header.
        let is_whole = !content.members().is_empty()
            && rust
                .members()
                .last()
                .is_some_and(|last| matches!(last.layout.shape, Shape::Array { .. }))
            && found != self.element().size;
        let (shown, compared, measure) = match self.array() {
            Some((array, element)) if !is_whole => (array, element, "a stride"),
            _ => (content, content, "a size"),
        };
        let (wanted, difference) = (compared.size, compare::difference(compared, rust));
        let is_plain = |layout: &Layout| matches!(layout.shape, Shape::Scalar(_));
        if is_plain(compared) && is_plain(rust) && difference.is_some() {
            return format!("{shown}, but it was given a Tensor<{rust}>");
        }
        let head = if wanted == found || is_whole && difference.is_some() {
            format!("{shown}, but Tensor<{rust}> is laid out differently.")
        } else {
            format!("{shown} with {measure} of {wanted} bytes, but Tensor<{rust}> has {found}.")
        };
        let detail = difference.unwrap_or_else(|| {
            let missing =
                ScalarRuns::of_shader(compared, wanted.min(found + BLOCK_PADDING)).next_data(found);
            match missing {
                None if found < wanted && wanted - found < 2 * BLOCK_PADDING => {
                    format!("Add {} bytes of padding at the end of the Rust type.", wanted - found)
                }
                _ => "Give both sides the same members.".into(),
            }
        });
        format!("{head}\n{detail}")
    }
}

fn fits_element(shader: &Layout, rust: &Layout) -> bool {
    same_scalars(shader, rust)
        || shader.size == rust.size && compare::difference(shader, rust).is_none()
        // An array of arrays with no padding also takes a tensor of its innermost elements.
        || matches!(&shader.shape, Shape::Array { element, len: Some(len) }
            if element.size * len == shader.size && fits_element(element, rust))
}

/// Whether one side is a scalar, and the other is made only of such scalars, with no padding.
fn same_scalars(shader: &Layout, rust: &Layout) -> bool {
    let is_scalar = |layout: &Layout| matches!(layout.shape, Shape::Scalar(_));
    (is_scalar(shader) || is_scalar(rust))
        && shader.scalars().zip(rust.scalars()).is_some_and(|(a, b)| a.0 == b.0)
}
