//! The operations that the machine runs.

use std::sync::Arc;

use naga::{Barrier, BuiltIn, CollectiveOperation, ResourceBinding};

use crate::{
    Place,
    scalar::{Kind, Map},
    shape::Shape,
};

/// A scalar register. It is the index of the first invocation's copy, and the others follow.
pub(crate) type Slot = u32;

/// An index into [`Code::sites`].
pub(crate) type SiteId = u32;

/// Marks a pointer that is out of bounds. Its other bits are the place of the [`Op::Index`] at fault.
pub(crate) const STRAY: u64 = 1 << 63;

/// Where a pointer points, which sets its unit.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Space {
    /// An invocation's own variables, which are registers. The pointer is a [`Slot`].
    Own,
    /// The workgroup's, counted in scalars.
    Shared,
    /// The resource with this index, counted in bytes.
    Buffer(usize),
}

/// What an index that is out of bounds does.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Excess {
    Report,
    /// Reads give zero, and writes do nothing.
    Skip,
    Clamp,
}

/// An index, and the length that it must stay below.
#[derive(Clone, Copy)]
pub(crate) struct Bounded {
    pub index: Slot,
    pub kind: Kind,
    pub len: Slot,
    pub excess: Excess,
    pub site: SiteId,
}

/// A use of memory through a pointer.
pub(crate) struct Reach {
    pub pointer: Slot,
    pub space: Space,
    /// Each scalar, with its offset in the space's unit.
    pub parts: Box<[(u32, Kind)]>,
    pub is_atomic: bool,
    pub site: SiteId,
}

/// One texel of an image. The third coordinate is the depth or the layer.
pub(crate) struct Texel {
    pub image: Slot,
    pub at: [Slot; 3],
    pub level: Slot,
    pub excess: Excess,
    pub site: SiteId,
}

pub(crate) struct Sampling {
    pub image: Slot,
    pub sampler: Slot,
    /// A coordinate from 0 to 1 and an offset in texels, for each of the image's dimensions.
    pub axes: Vec<(Slot, Slot)>,
    pub layer: Slot,
    /// The channel to take from each of four texels, in place of blending them.
    pub gather: Option<usize>,
    pub clamps_to_edge: bool,
}

/// Each runs for the active invocations. A result fills the registers from `to` on.
pub(crate) enum Op {
    /// The result's register comes first.
    Map(Map, [Slot; 5]),
    Copy {
        from: Box<[Slot]>,
        to: Slot,
    },
    /// A pointer to an element.
    Index {
        base: Slot,
        stride: u32,
        by: Bounded,
        to: Slot,
    },
    /// An element of a value, which has `width` scalars.
    Pick {
        from: Box<[Slot]>,
        width: u32,
        by: Bounded,
        to: Slot,
    },
    Load {
        reach: Reach,
        to: Slot,
    },
    Store {
        reach: Reach,
        from: Box<[Slot]>,
    },
    /// Gives the old value. With `compare` it stores only over that, and then gives whether it did.
    Atomic {
        reach: Reach,
        update: Map,
        value: Slot,
        compare: Option<Slot>,
        to: Slot,
    },
    Finite {
        values: Box<[Slot]>,
        kind: Kind,
        site: SiteId,
    },

    ImageSize {
        image: Slot,
        to: Slot,
    },
    TexelLoad {
        texel: Texel,
        to: Slot,
    },
    TexelStore {
        texel: Texel,
        from: Box<[Slot]>,
    },
    TexelAtomic {
        texel: Texel,
        update: Map,
        value: Slot,
    },
    Sample {
        sampling: Box<Sampling>,
        to: Slot,
    },

    Ballot {
        predicate: Slot,
        to: Slot,
    },
    /// `source` takes the subgroup ids of the invocation and of the first active one, and `operand`.
    Shuffle {
        source: fn(u32, u32, u32) -> u32,
        operand: Slot,
        from: Box<[Slot]>,
        to: Slot,
    },
    Collect {
        combine: Map,
        neutral: u64,
        scope: CollectiveOperation,
        from: Slot,
        to: Slot,
    },

    /// Starts a frame, in which invocations can be parked.
    Open,
    /// Starts a frame that counts a loop's rounds.
    OpenLoop(SiteId),
    /// Parks the active invocations in the frame this many below the top.
    Leave(usize),
    /// Ends a frame, whose invocations become active.
    Join,
    /// Starts a frame with those for which `condition` is false, and jumps if that is all of them.
    If {
        condition: Slot,
        otherwise: usize,
    },
    /// Trades the active invocations for the top frame's, and jumps if there are none.
    Else {
        end: usize,
    },
    /// Takes from the top frame those whose selector is among the values, or is not.
    Case {
        selector: Slot,
        values: Box<[u64]>,
        is_among: bool,
    },
    /// Jumps back while any invocation is active.
    Repeat {
        start: usize,
    },
    Call(usize),
    Return,
    Barrier(Barrier, SiteId),
    /// Adds to what the next barrier orders.
    Fence(Barrier),
    /// Calls the debugger for the note with this index.
    Note(usize),
}

/// A way into a variable, such as `flock[i].speed`.
pub(crate) type Path = Vec<Piece>;

#[derive(Clone)]
pub(crate) enum Piece {
    Text(String),
    Index(Slot, Kind),
}

/// What a report says of an operation.
pub(crate) struct Site {
    pub place: Place,
    pub path: Path,
    pub allows_races: bool,
}

/// Where a variable's scalars are.
#[derive(Clone)]
pub(crate) enum Home {
    Registers(Arc<[Slot]>),
    Shared(usize),
    Buffer(usize),
}

/// A name that the debugger can look up.
pub(crate) struct Name {
    pub name: String,
    pub shape: Arc<Shape>,
    pub home: Home,
}

/// A line that has run.
pub(crate) struct Note {
    pub place: Place,
    /// What it has set.
    pub changes: Vec<(Path, Arc<Shape>, Arc<[Slot]>)>,
    /// Indices into [`Code::names`], of which the last hides any other that is spelt alike.
    pub scope: Vec<usize>,
}

pub(crate) struct Resource {
    pub binding: Option<ResourceBinding>,
    pub is_writable: bool,
    /// The register for the length of its runtime array, with that array's offset and stride.
    pub array: Option<(Slot, usize, usize)>,
}

#[derive(Default)]
pub(crate) struct Code {
    pub ops: Vec<Op>,
    pub start: usize,
    pub workgroup_size: [u32; 3],
    /// Invocations in a workgroup.
    pub lanes: u32,
    pub registers: usize,
    pub constants: Vec<(Slot, u64)>,
    pub built_ins: Vec<(BuiltIn, Arc<[Slot]>)>,
    pub shared_scalars: usize,
    /// Whether a buffer is used in units of two bytes.
    pub has_halves: bool,
    pub resources: Vec<Resource>,
    pub sites: Vec<Site>,
    pub names: Vec<Name>,
    pub notes: Vec<Note>,
}
