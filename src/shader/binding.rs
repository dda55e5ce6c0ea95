//! What a shader expects to be bound.

use std::fmt;

use wgpu_types::TextureFormat;

use super::{
    block::Block,
    image_format::spirv_format,
    layout::{Layout, Scalar},
};
use crate::error::{Error, Result};

/// The kind of resource that a [`Binding`] takes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum BindingKind {
    /// A buffer that the shader may write.
    StorageBuffer,
    /// A small buffer that the shader only reads.
    UniformBuffer,
    /// An image whose texels are read or written one by one.
    StorageImage,
    /// An image that is read through a separate sampler.
    SampledImage,
    /// A sampler.
    Sampler,
    /// An image together with its sampler, such as GLSL's `sampler2D`.
    CombinedImageSampler,
}

impl fmt::Display for BindingKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::StorageBuffer => "storage buffer",
            Self::UniformBuffer => "uniform buffer",
            Self::StorageImage => "storage image",
            Self::SampledImage => "sampled image",
            Self::Sampler => "sampler",
            Self::CombinedImageSampler => "combined image and sampler",
        })
    }
}

/// What some work does with a resource. Barriers are derived from it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Access {
    /// It never writes.
    Read,
    /// It writes some or all of the resource, and never reads.
    Write,
    /// It may do both.
    ReadWrite,
}

impl Access {
    /// The access of work that does both.
    pub(super) fn and(self, other: Self) -> Self {
        if self == other { self } else { Self::ReadWrite }
    }
}

/// The image that a binding takes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct ImageBinding {
    pub dimensions: u8,
    pub layered: bool,
    /// The type of a texel's components in the shader.
    pub scalar: Scalar,
    /// The format that the module is compiled for, if any.
    pub format: Option<TextureFormat>,
    /// Whether the format is *open*: the shader names none, and is compiled again for the format of
    /// the image that is bound.
    pub is_open: bool,
}

impl ImageBinding {
    /// The format that the shader's code has when an image of `bound` is bound.
    pub fn format_with(&self, bound: TextureFormat) -> Option<TextureFormat> {
        if self.is_open { spirv_format(bound).map(|_| bound) } else { self.format }
    }
}

/// One buffer, image or sampler that a shader declares.
#[derive(Clone, Debug)]
#[doc(alias = "descriptor")]
pub struct Binding {
    /// The name that the shader's code uses, then any aliases. The list is never empty.
    pub(super) names: Vec<String>,
    pub(super) set: u32,
    pub(super) index: u32,
    pub(super) kind: BindingKind,
    pub(super) access: Access,
    pub(super) used: bool,
    pub(super) image: Option<ImageBinding>,
    /// The set and index of each sampler that the code is known to sample this image with.
    pub(super) samplers: Vec<(u32, u32)>,
    /// A shader may declare one buffer several times, to see it as several types.
    pub(super) blocks: Vec<Block>,
}

impl Binding {
    /// The name that the shader's code uses. SPIR-V without names gives `set0_binding1` and so on.
    pub fn name(&self) -> &str {
        &self.names[0]
    }

    /// The descriptor set, which is `@group` in WGSL.
    pub fn set(&self) -> u32 {
        self.set
    }

    /// The binding number within the set.
    pub fn index(&self) -> u32 {
        self.index
    }

    /// The kind of resource that it takes.
    pub fn kind(&self) -> BindingKind {
        self.kind
    }

    /// What the entry point's code does with it, which may be less than its declaration allows.
    pub fn access(&self) -> Access {
        self.access
    }

    /// A buffer's element: that of its array, or the whole block if it is no array.
    pub fn layout(&self) -> Option<&Layout> {
        self.blocks.first().map(Block::element)
    }

    /// Whether the entry point, or anything that it calls, refers to it.
    pub fn is_used(&self) -> bool {
        self.used
    }

    /// Whether `name` is the variable's, the block's, or that of an unnamed block's only member.
    pub(crate) fn has_name(&self, name: &str) -> bool {
        self.names.iter().any(|own| own == name)
    }

    pub(crate) fn image(&self) -> Option<ImageBinding> {
        self.image
    }

    pub(crate) fn is_sampled_with(&self, sampler: &Self) -> bool {
        self.samplers.contains(&(sampler.set, sampler.index))
    }

    /// The size of the block without its runtime array.
    pub(crate) fn min_bytes(&self) -> u64 {
        self.blocks.iter().map(|block| block.fixed_size() as u64).max().unwrap_or(0)
    }

    /// Checks that a tensor of `rust` holds what the shader `label` expects here.
    pub(crate) fn check_element(&self, label: &str, rust: &Layout) -> Result<()> {
        if self.blocks.iter().any(|block| block.accepts(rust)) {
            return Ok(());
        }
        let (shader, name) = (label.into(), self.name());
        Err(match self.blocks.first() {
            Some(block) => {
                let problem = format!("binding `{name}` is {}", block.explain(rust));
                Error::Layout { shader, problem }
            }
            None => {
                let kind = self.kind;
                let problem = format!("binding `{name}` is a {kind}, not a Tensor<{rust}>");
                Error::Binding { shader, problem }
            }
        })
    }
}
