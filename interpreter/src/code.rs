//! The interpreter's instruction set: what `lower` produces and `machine` runs.

use std::sync::Arc;

use naga::{Barrier, BuiltIn, CollectiveOperation, ResourceBinding};

use crate::{
    Place,
    scalar::{Map, ScalarType},
    shape::Shape,
};

/// A scalar register. Each invocation has its own copy, at this index plus its lane.
pub(crate) type Slot = u32;

/// An index into [`Code::sites`].
pub(crate) type SiteId = u32;

/// The bit that marks a pointer as out of bounds. The pointer's other bits then hold the index of
/// the [`Op::Index`] that made it, so that a later access can report that.
pub(crate) const POISON: u64 = 1 << 63;

/// The address space of a pointer, which also sets the unit that the pointer counts in.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Space {
    /// An invocation's own variables, which are registers. The pointer is a [`Slot`].
    Private,
    /// The workgroup's shared memory, counted in scalars.
    Shared,
    /// The resource with this index, counted in bytes.
    Buffer(usize),
}

/// What an index that is out of bounds does.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum BoundsPolicy {
    Report,
    /// Reads give zero, and writes do nothing.
    Skip,
    Clamp,
}

/// An index, and the length that it must stay below.
#[derive(Clone, Copy)]
pub(crate) struct CheckedIndex {
    pub index: Slot,
    pub kind: ScalarType,
    pub len: Slot,
    pub policy: BoundsPolicy,
    pub site: SiteId,
}

/// The memory that a load, a store or an atomic operation accesses.
pub(crate) struct MemoryOperand {
    pub pointer: Slot,
    pub space: Space,
    /// Each scalar, with its offset in the space's unit.
    pub parts: Box<[(u32, ScalarType)]>,
    pub is_atomic: bool,
    pub site: SiteId,
}

/// One texel of an image. The third coordinate is the depth or the layer.
pub(crate) struct Texel {
    pub image: Slot,
    pub at: [Slot; 3],
    pub level: Slot,
    pub policy: BoundsPolicy,
    pub site: SiteId,
}

/// The operands of a sample or a gather.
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

/// An operation, which runs for all active invocations. Its result goes to consecutive registers,
/// from `to` on.
///
/// Control flow uses a stack of mask frames, as SIMT hardware does. A frame holds the invocations
/// that are suspended until its branch, loop or function ends.
pub(crate) enum Op {
    /// A scalar function. The first register takes the result, and the others hold the operands.
    Map(Map, [Slot; 5]),
    Copy {
        from: Box<[Slot]>,
        to: Slot,
    },
    /// Computes a pointer to an element.
    Index {
        base: Slot,
        stride: u32,
        by: CheckedIndex,
        to: Slot,
    },
    /// Extracts an element of `width` scalars from a value, by an index that is not a constant.
    Extract {
        from: Box<[Slot]>,
        width: u32,
        by: CheckedIndex,
        to: Slot,
    },
    Load {
        operand: MemoryOperand,
        to: Slot,
    },
    Store {
        operand: MemoryOperand,
        from: Box<[Slot]>,
    },
    /// Returns the old value. With `compare` it is a compare-and-swap, which also returns whether
    /// it stored.
    Atomic {
        operand: MemoryOperand,
        update: Map,
        value: Slot,
        compare: Option<Slot>,
        to: Slot,
    },
    /// Reports a fault if one of the values is NaN or infinite.
    CheckFinite {
        values: Box<[Slot]>,
        kind: ScalarType,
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
    /// Reads another invocation's value. `source` computes that invocation's id in the subgroup
    /// from the reader's id, the first active invocation's id, and `operand`.
    Shuffle {
        source: fn(u32, u32, u32) -> u32,
        operand: Slot,
        from: Box<[Slot]>,
        to: Slot,
    },
    /// A reduction or a scan over each subgroup.
    Collective {
        combine: Map,
        identity: u64,
        scope: CollectiveOperation,
        from: Slot,
        to: Slot,
    },

    /// Pushes an empty frame.
    PushFrame,
    /// Pushes a frame that also counts a loop's iterations.
    PushLoopFrame(SiteId),
    /// Suspends the active invocations in the frame that is this many below the top. This is
    /// `break`, `continue` and `return`.
    Suspend(usize),
    /// Pops a frame, whose invocations become active again.
    Reconverge,
    /// Pushes a frame that suspends the invocations for which `condition` is false. Jumps if none
    /// stays active.
    If {
        condition: Slot,
        otherwise: usize,
    },
    /// Swaps the active invocations with the top frame's. Jumps if none is then active.
    Else {
        end: usize,
    },
    /// Resumes the top frame's invocations whose selector is among `values`. For `default`,
    /// `is_among` is false, and it resumes those whose selector is not.
    Case {
        selector: Slot,
        values: Box<[u64]>,
        is_among: bool,
    },
    /// Jumps back while any invocation is active.
    LoopBack {
        start: usize,
    },
    Call(usize),
    Return,
    Barrier(Barrier, SiteId),
    /// A memory barrier, which takes effect at the next control barrier.
    Fence(Barrier),
    /// Calls the debugger for the trace point with this index.
    Trace(usize),
}

/// An access path into a variable, such as `flock[i].speed`.
pub(crate) type Path = Vec<PathSegment>;

#[derive(Clone)]
pub(crate) enum PathSegment {
    Text(String),
    Index(Slot, ScalarType),
}

/// The source line and the variable of an operation, for reports.
pub(crate) struct Site {
    pub place: Place,
    pub path: Path,
    pub allows_races: bool,
}

/// Where a variable's scalars are.
#[derive(Clone)]
pub(crate) enum Location {
    Registers(Arc<[Slot]>),
    Shared(usize),
    Buffer(usize),
}

/// A name that the debugger can look up.
pub(crate) struct Symbol {
    pub name: String,
    pub shape: Arc<Shape>,
    pub location: Location,
}

/// A line of source after which the debugger is called.
pub(crate) struct TracePoint {
    pub place: Place,
    /// The path, type and registers of each value that the line sets.
    pub changes: Vec<(Path, Arc<Shape>, Arc<[Slot]>)>,
    /// The symbols in scope, as indices into [`Code::symbols`]. A later one shadows an earlier one
    /// of the same name.
    pub scope: Vec<usize>,
}

/// A binding, or the push constants.
pub(crate) struct Resource {
    pub binding: Option<ResourceBinding>,
    pub is_writable: bool,
    /// The register for the length of its runtime array, with that array's offset and stride.
    pub array: Option<(Slot, usize, usize)>,
}

/// A lowered kernel.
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
    /// Whether the kernel accesses an `f16` through a pointer, so that races are tracked for each
    /// two bytes.
    pub has_halves: bool,
    pub resources: Vec<Resource>,
    pub sites: Vec<Site>,
    pub symbols: Vec<Symbol>,
    pub trace_points: Vec<TracePoint>,
}
