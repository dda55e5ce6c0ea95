//! What the handles of one tensor share: its memory, its host copy, and the writes between them.
//!
//! A host write changes the host copy and marks its bytes *dirty*. When work that uses the tensor
//! is recorded, it takes a [`Lease`], and the dirty bytes are sealed into *patches*. The scheduler
//! puts those in front of the work. Each write has a *stamp*, by which a download that arrives later
//! knows which bytes it must leave alone.

mod host;
mod lease;
#[cfg(feature = "render")]
mod relocate;
mod revive;
mod write;

use std::{
    collections::VecDeque,
    ops::Range,
    sync::{
        Arc,
        atomic::{AtomicBool, AtomicU64, AtomicUsize, Ordering},
    },
    thread::ThreadId,
};

use host::HostCopy;
pub(super) use lease::Lease;
use parking_lot::Mutex;
use rangemap::{RangeMap, RangeSet};
pub(super) use write::Moment;

use super::{Home, TensorKind, pattern};
use crate::{
    Error, Result,
    backend::{Command, Device, Memory, Region},
    plan::Block,
};

/// How new some bytes of the host copy are: the stamp of the last host write that they reflect,
/// and then the serial number of the download that brought them, or 0 for the write itself.
pub(super) type Freshness = (u64, u64);

pub(crate) struct Storage {
    pub home: Arc<Home>,
    /// How errors name it.
    pub label: String,
    pub kind: TensorKind,
    /// Grows only under the lock, so zero under the lock means that no work uses the tensor.
    leases: AtomicUsize,
    /// How many of the leases are held by systems whose work has not joined the frame's yet.
    open_leases: AtomicUsize,
    /// Counts resizes, and moves to other memory.
    generation: AtomicU64,
    /// Counts downloads that have landed.
    downloads: AtomicU64,
    /// Counts the work that may have written it.
    gpu_writes: AtomicU64,
    is_lost: AtomicBool,
    is_scratch: AtomicBool,
    state: Mutex<State>,
}

#[expect(clippy::large_enum_variant, reason = "nearly every patch is a command")]
enum Patch {
    Run(Command),
    /// From here on the tensor lives in this memory.
    MovedTo(Arc<Memory>),
}

struct State {
    /// That of the memory, which is the manager's unless it is lost.
    device: Arc<Device>,
    memory: Arc<Memory>,
    len: usize,
    host: HostCopy,
    /// What the GPU held when the app was suspended, with the host's writes since.
    backup: Option<Block>,
    dirty: RangeSet<usize>,
    /// Each with the stamp of the last write in it.
    patches: VecDeque<(u64, Patch)>,
    stamp: u64,
    /// The stamp and the memory that scheduled work has got as far as.
    scheduled: (u64, Arc<Memory>),
    /// Kept only while there are leases, since no download can arrive without one.
    fresh: RangeMap<usize, Freshness>,
    last_resize: Option<(Moment, ThreadId)>,
}

impl Storage {
    /// A tensor of `len` zero bytes in `memory`.
    pub fn new(
        home: &Arc<Home>,
        device: Arc<Device>,
        label: String,
        kind: TensorKind,
        memory: Arc<Memory>,
        len: usize,
    ) -> Result<Arc<Self>> {
        let mut patches = VecDeque::new();
        let all = Region::new(&memory, 0..len);
        pattern::clear_new(all, |command| patches.push_back((0, Patch::Run(command))));
        let host = match kind {
            TensorKind::Storage => HostCopy::absent(),
            _ => HostCopy::of(home.block(len)?),
        };
        let scheduled = (0, memory.clone());
        let (dirty, fresh, leases, generation, downloads, gpu_writes) = Default::default();
        let state = State {
            device,
            memory,
            len,
            host,
            backup: None,
            dirty,
            patches,
            stamp: 0,
            scheduled,
            fresh,
            last_resize: None,
        };
        let (home, state, (is_lost, is_scratch)) =
            (home.clone(), Mutex::new(state), Default::default());
        let storage = Arc::new(Self {
            home,
            label,
            kind,
            leases,
            open_leases: AtomicUsize::new(0),
            generation,
            downloads,
            gpu_writes,
            is_lost,
            is_scratch,
            state,
        });
        storage.home.add_tensor(&storage);
        Ok(storage)
    }

    /// No two live tensors have the same.
    pub fn id(&self) -> usize {
        std::ptr::from_ref(self).addr()
    }

    pub fn len(&self) -> usize {
        self.state.lock().len
    }

    pub fn capacity(&self) -> usize {
        self.state.lock().memory.size()
    }

    /// Counts the host's writes and resizes.
    pub fn stamp(&self) -> u64 {
        self.state.lock().stamp
    }

    pub fn generation(&self) -> u64 {
        self.generation.load(Ordering::Acquire)
    }

    pub fn downloads(&self) -> u64 {
        self.downloads.load(Ordering::Acquire)
    }

    pub fn gpu_writes(&self) -> u64 {
        self.gpu_writes.load(Ordering::Relaxed)
    }

    /// Whether its memory, or the memory that it is about to move from, is the renderer's too.
    pub fn has_been_shared(&self) -> bool {
        let state = self.state.lock();
        state.memory.is_shared() || state.scheduled.1.is_shared()
    }

    pub fn check_readable(&self) -> Result<()> {
        match self.kind {
            TensorKind::Storage => Err(Error::StorageOnly { tensor: self.label.clone() }),
            _ => Ok(()),
        }
    }

    fn is_idle(&self) -> bool {
        self.leases.load(Ordering::Acquire) == 0
    }
}

impl Drop for Storage {
    fn drop(&mut self) {
        self.home.remove_tensor(self);
    }
}

/// A tensor or a part of one, without its type.
#[derive(Clone)]
pub(crate) struct View {
    pub storage: Arc<Storage>,
    /// In bytes. `None` is the whole tensor, however it is resized.
    pub window: Option<Range<usize>>,
    /// Bytes in one element.
    pub stride: usize,
}

impl View {
    /// The view's bytes in a tensor that has `len` of them.
    pub fn bytes_within(&self, len: usize) -> Result<Range<usize>> {
        match self.window.clone() {
            None => Ok(0..len - len % self.stride),
            Some(window) if window.end <= len => Ok(window),
            Some(Range { start, end }) => Err(Error::Range {
                tensor: self.storage.label.clone(),
                problem: format!(
                    "the view {}..{} is past the end, since the tensor was resized to {} elements: \
                     take the view again",
                    start / self.stride,
                    end / self.stride,
                    len / self.stride
                ),
            }),
        }
    }

    /// The number of elements.
    pub fn len(&self) -> usize {
        self.window.as_ref().map_or_else(|| self.storage.len(), Range::len) / self.stride
    }
}
