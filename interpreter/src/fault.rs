//! What the checker reports.

use std::{fmt, sync::Arc};

/// A line of a shader.
#[derive(Clone, Debug, PartialEq, Eq)]
#[doc(alias = "location")]
pub struct Place {
    file: Arc<str>,
    line: u32,
    code: Arc<str>,
}

impl Place {
    #[doc(hidden)]
    pub fn new(file: Arc<str>, line: u32, code: Arc<str>) -> Self {
        Self { file, line, code }
    }

    /// The shader's label or path, or that of a file that it imports.
    pub fn file(&self) -> &str {
        &self.file
    }

    /// The line's number, from 1. Only WGSL keeps its lines, so for any other language it is 0.
    pub fn line(&self) -> u32 {
        self.line
    }

    /// The line's code, after shader defs and without comments.
    pub fn code(&self) -> &str {
        &self.code
    }
}

/// Shows `file:line`.
impl fmt::Display for Place {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.line {
            0 => f.write_str(&self.file),
            line => write!(f, "{}:{line}", self.file),
        }
    }
}

/// One invocation of a dispatch.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Invocation {
    /// Its `global_invocation_id`.
    pub global: [u32; 3],
    /// Its `local_invocation_id`.
    pub local: [u32; 3],
    /// Its `workgroup_id`.
    pub workgroup: [u32; 3],
}

/// Shows the global id.
impl fmt::Display for Invocation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [x, y, z] = self.global;
        write!(f, "invocation ({x}, {y}, {z})")
    }
}

/// A kind of bug.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum FaultKind {
    /// An index or a texel is out of bounds.
    OutOfBounds,
    /// A data race: two invocations access one location, at least one writes, and nothing orders
    /// them.
    Race,
    /// Only some invocations of a workgroup reach a barrier.
    DivergentBarrier,
    /// An invocation's loops pass the limit of steps.
    EndlessLoop,
    /// A float is NaN or infinite.
    NotFinite,
}

/// A bug in a kernel.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Fault {
    /// The kind of bug.
    pub kind: FaultKind,
    /// The line where the bug showed. For a race, the line of the earlier access follows.
    pub places: Vec<Place>,
    /// The variable, with the indices that led into it.
    pub variable: Option<String>,
    /// The invocation that met it. For a race or a barrier, the other one follows.
    pub invocations: Vec<Invocation>,
    pub(crate) problem: String,
}

impl fmt::Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.places.first().map_or(Ok(()), |place| write!(f, "{place}: "))?;
        f.write_str(&self.problem)?;
        let mut shown = self.places.clone();
        shown.dedup();
        let mut shown = shown.iter().filter(|place| place.line > 0);
        shown.try_for_each(|place| write!(f, "\n  {place} | {}", place.code))
    }
}

impl std::error::Error for Fault {}

/// Why a kernel cannot be built, or has stopped.
#[derive(Debug)]
pub enum Failure {
    /// It has a bug.
    Fault(Box<Fault>),
    /// It uses this construct, which the interpreter does not support.
    Unsupported(Place, String),
    /// It needs more than the interpreter allows.
    Limit {
        /// What there is too much of.
        what: &'static str,
        /// The limit's name.
        limit: &'static str,
        /// How much is needed.
        requested: u64,
        /// How much is allowed.
        allowed: u64,
    },
    /// The host has no room for this many bytes.
    OutOfMemory(u64),
}

impl From<Fault> for Failure {
    fn from(fault: Fault) -> Self {
        Self::Fault(Box::new(fault))
    }
}

pub(crate) type Result<T = ()> = std::result::Result<T, Failure>;

/// Fails if `requested` is past the limit with that name.
pub(crate) fn within(
    what: &'static str,
    limit: &'static str,
    requested: u64,
    allowed: u64,
) -> Result {
    if requested > allowed {
        Err(Failure::Limit { what, limit, requested, allowed })
    } else {
        Ok(())
    }
}

/// Zeroed memory, which the system maps only where it is touched.
pub(crate) fn zeroed<T: bytemuck::Zeroable>(len: usize) -> Result<Vec<T>> {
    let bytes = len.saturating_mul(size_of::<T>()) as u64;
    bytemuck::try_zeroed_vec(len).map_err(|()| Failure::OutOfMemory(bytes))
}
