//! The commands that a back end runs.

use std::{ops::Range, sync::Arc};

use smallvec::SmallVec;

use super::{HostBuffer, MemoryAccess};

/// An object with an id that no other has had in this process.
pub(crate) trait Identified {
    fn id(&self) -> u64;
}

/// The objects of a back end that commands refer to.
pub(crate) trait Objects {
    /// A buffer, or an image seen as its tightly packed bytes.
    type Memory: Identified;
    type Pipeline;
    type Sampler: Copy;
    type Raw;
}

/// A range of bytes in a buffer or an image.
pub(crate) struct Region<O: Objects> {
    pub memory: Arc<O::Memory>,
    pub bytes: Range<u64>,
}

impl<O: Objects> Clone for Region<O> {
    fn clone(&self) -> Self {
        Self { memory: self.memory.clone(), bytes: self.bytes.clone() }
    }
}

impl<O: Objects> Region<O> {
    pub fn new(memory: &Arc<O::Memory>, bytes: Range<usize>) -> Self {
        Self { memory: memory.clone(), bytes: bytes.start as u64..bytes.end as u64 }
    }

    pub fn len(&self) -> u64 {
        self.bytes.end - self.bytes.start
    }

    pub fn access(&self, writes: bool) -> MemoryAccess {
        MemoryAccess { memory: self.memory.id(), bytes: self.bytes.clone(), writes }
    }
}

/// What one binding of a pipeline is given.
pub(crate) struct Argument<O: Objects> {
    pub region: Option<Region<O>>,
    pub sampler: Option<O::Sampler>,
    pub writes: bool,
}

impl<O: Objects> Clone for Argument<O> {
    fn clone(&self) -> Self {
        Self { region: self.region.clone(), ..*self }
    }
}

pub(crate) type Arguments<O> = SmallVec<[Argument<O>; 3]>;

/// How many workgroups a dispatch runs.
pub(crate) enum Groups<O: Objects> {
    Direct([u32; 3]),
    /// A box within a larger dispatch, whose ids start at `first`.
    Part {
        first: [u32; 3],
        counts: [u32; 3],
    },
    Indirect(Region<O>),
}

/// One dispatch.
pub(crate) struct DispatchCall<O: Objects> {
    pub pipeline: Arc<O::Pipeline>,
    /// One for each binding that the pipeline uses, in order of set and binding.
    pub arguments: Arguments<O>,
    pub push: SmallVec<[u8; 16]>,
    pub groups: Groups<O>,
}

/// The user's own commands, with the regions that they read (`false`) and write (`true`).
#[cfg_attr(not(vulkan), allow(dead_code, reason = "only Vulkan has raw commands"))]
pub(crate) struct RawCall<O: Objects> {
    pub commands: O::Raw,
    pub regions: Vec<(Region<O>, bool)>,
}

/// One step of GPU work. No region in it is empty.
pub(crate) enum Command<O: Objects> {
    Dispatch(DispatchCall<O>),
    /// The regions have one length and do not overlap. An image's region is all of it.
    Copy {
        from: Region<O>,
        to: Region<O>,
    },
    /// The region is in a buffer, and starts and ends on a multiple of 4.
    Fill {
        to: Region<O>,
        word: u32,
    },
    /// Makes a new image ready for use, and all zero.
    InitImage(Region<O>),
    /// Moves the bytes at `start` in `from` to the GPU.
    Upload {
        from: Arc<HostBuffer>,
        start: usize,
        to: Region<O>,
    },
    /// Reads bytes back, as the run's download with the index `sink`.
    Download {
        from: Region<O>,
        sink: usize,
    },
    /// Writes a timestamp to the query with this index, once all earlier commands have finished.
    Timestamp(u32),
    #[cfg_attr(not(vulkan), allow(dead_code, reason = "only Vulkan has raw commands"))]
    Raw(RawCall<O>),
}

impl<O: Objects> Command<O> {
    /// Calls `visit` with each region that the command touches, and whether it writes there.
    pub fn regions<'a>(&'a self, mut visit: impl FnMut(&'a Region<O>, bool)) {
        match self {
            Self::Dispatch(call) => {
                for argument in &call.arguments {
                    if let Some(region) = &argument.region {
                        visit(region, argument.writes);
                    }
                }
                if let Groups::Indirect(counts) = &call.groups {
                    visit(counts, false);
                }
            }
            Self::Copy { from, to } => {
                visit(from, false);
                visit(to, true);
            }
            Self::Fill { to, .. } | Self::Upload { to, .. } | Self::InitImage(to) => {
                visit(to, true)
            }
            Self::Download { from, .. } => visit(from, false),
            Self::Timestamp(_) => {}
            Self::Raw(call) => call.regions.iter().for_each(|(at, writes)| visit(at, *writes)),
        }
    }

    /// Makes the command use `new`, of `size` bytes, wherever it uses the memory with id `old`. A
    /// region that the tensor has shrunk away from stays where it is.
    pub fn retarget(&mut self, old: u64, new: &Arc<O::Memory>, size: u64) {
        let visit = |region: &mut Region<O>| {
            if region.memory.id() == old && region.bytes.end <= size {
                region.memory = new.clone();
            }
        };
        match self {
            Self::Dispatch(call) => {
                call.arguments.iter_mut().filter_map(|a| a.region.as_mut()).for_each(visit);
            }
            Self::Copy { from, to } => [from, to].into_iter().for_each(visit),
            Self::Fill { to, .. } | Self::Upload { to, .. } | Self::InitImage(to) => visit(to),
            Self::Download { from, .. } => visit(from),
            // Raw commands hold handles that only their author can change.
            Self::Timestamp(_) | Self::Raw(_) => {}
        }
    }
}
