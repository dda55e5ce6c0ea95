//! What the handles of one tensor share: its memory, its host copy, and the writes between them.
//!
//! 1. A host write changes the host copy, and marks its bytes as dirty.
//! 2. Work that uses the tensor takes a [`UsageGuard`]. That turns the dirty bytes into upload
//!    commands, the *pending writes*, which later host writes leave alone.
//! 3. The scheduler puts the pending writes in front of that work.
//! 4. A download comes back, and replaces the host copy. Each host write has a version number, so the
//!    download can leave alone the bytes that were written after it was scheduled.
//!
//! Where the memory is mapped and no work uses it, a host write goes straight there instead.

mod host;
#[cfg(feature = "render")]
mod relocate;
mod restore;
mod usage;
mod write;

use std::{collections::VecDeque, ops::Range, sync::Arc};

use host::HostCopy;
use rangemap::{RangeMap, RangeSet};

use super::{fill, kind::TensorKind};
use crate::{
    backend::{Command, Device, Memory, Region},
    compute::context::DeviceContext,
    error::{Error, Result},
    plan::HostBuffer,
    platform::sync::{
        Mutex,
        atomic::{AtomicBool, AtomicU64, AtomicUsize, Ordering},
        rank,
        thread::ThreadId,
    },
};

pub(in crate::compute) use usage::{CurrentMemory, UsageGuard};
pub(in crate::compute) use write::ResizeEpoch;

/// How new some bytes of the host copy are. The newer is the greater.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(in crate::compute) struct Freshness {
    /// That of the last host write that the bytes reflect.
    pub version: u64,
    /// The serial number of the download that brought them, or 0 if the write itself did.
    pub download: u64,
}

pub(crate) struct Storage {
    pub context: Arc<DeviceContext>,
    /// How errors name it.
    pub label: String,
    pub kind: TensorKind,
    /// Counts the usage guards. It grows only under the lock, so zero under the lock
    /// means that no work uses the tensor.
    users: AtomicUsize,
    /// How many of the usage guards belong to work that a running system has not committed yet.
    uncommitted_uses: AtomicUsize,
    /// Counts resizes, and moves to other memory.
    generation: AtomicU64,
    /// Counts downloads that have arrived.
    downloads: AtomicU64,
    /// Counts the work that may have written it.
    gpu_writes: AtomicU64,
    is_lost: AtomicBool,
    is_scratch: AtomicBool,
    state: Mutex<State, rank::Tensor>,
    /// A host buffer whose pages are mapped already, which fills several times faster than a new one.
    /// It has its own lock, since downloads take it under the back end's locks.
    spare: Mutex<Option<HostBuffer>>,
}

#[expect(clippy::large_enum_variant, reason = "nearly every pending write is a command")]
enum PendingWrite {
    Command(Command),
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
    backup: Option<HostBuffer>,
    dirty: RangeSet<usize>,
    /// Each with the version of the last write in it.
    pending_writes: VecDeque<(u64, PendingWrite)>,
    /// Counts the host's writes and resizes.
    version: u64,
    /// The version and the memory that scheduled work has got as far as.
    scheduled: (u64, Arc<Memory>),
    /// How new each part of the host copy is. It is kept only while there are usage guards,
    /// since no download can arrive without one.
    freshness: RangeMap<usize, Freshness>,
    last_resize: Option<(ResizeEpoch, ThreadId)>,
}

impl Storage {
    /// A tensor of `len` zero bytes in `memory`.
    pub fn new(
        context: &Arc<DeviceContext>,
        device: Arc<Device>,
        label: String,
        kind: TensorKind,
        memory: Arc<Memory>,
        len: usize,
    ) -> Result<Arc<Self>> {
        let mut pending_writes = VecDeque::new();
        let all = Region::new(&memory, 0..len);
        fill::clear_new(all, |command| {
            pending_writes.push_back((0, PendingWrite::Command(command)))
        });
        let host = match kind {
            TensorKind::Storage => HostCopy::Absent,
            _ => HostCopy::Host(Arc::new(context.host_buffer(len)?)),
        };
        let state = State {
            device,
            scheduled: (0, memory.clone()),
            memory,
            len,
            host,
            backup: None,
            dirty: RangeSet::new(),
            pending_writes,
            version: 0,
            freshness: RangeMap::new(),
            last_resize: None,
        };
        let storage = Arc::new(Self {
            context: context.clone(),
            label,
            kind,
            users: AtomicUsize::new(0),
            uncommitted_uses: AtomicUsize::new(0),
            generation: AtomicU64::new(0),
            downloads: AtomicU64::new(0),
            gpu_writes: AtomicU64::new(0),
            is_lost: AtomicBool::new(false),
            is_scratch: AtomicBool::new(false),
            state: Mutex::new(state),
            spare: Mutex::default(),
        });
        context.register(&storage);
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
    pub fn version(&self) -> u64 {
        self.state.lock().version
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
        self.users.load(Ordering::Acquire) == 0
    }
}

impl Drop for Storage {
    fn drop(&mut self) {
        self.context.unregister(self);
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
    /// All of a tensor, as bytes.
    pub fn of_bytes(storage: Arc<Storage>) -> Self {
        Self { storage, window: None, stride: 1 }
    }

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
