//! The lock order. A thread that holds a lock may wait only for locks that come later in this list.

#![allow(dead_code, reason = "a build with fewer back ends has no lock of some ranks")]

use std::marker::PhantomData;

/// A place in the lock order.
pub(crate) trait Rank {
    const INDEX: usize;
    /// Whether a thread may hold several locks of this rank.
    const NESTS: bool;
}

macro_rules! ranks {
    ($($(#[$attribute:meta])* $name:ident $(: nests = $nests:literal)?,)+) => {
        enum Index { $($name,)+ }

        const NAMES: &[&str] = &[$(stringify!($name),)+];

        $(
            $(#[$attribute])*
            pub(crate) enum $name {}

            impl Rank for $name {
                const INDEX: usize = Index::$name as usize;
                const NESTS: bool = false $(|| $nests)?;
            }
        )+
    };
}

ranks! {
    /// A system's recording, during `Operation::record`, and a scheduler's completion, during
    /// after-hooks. The user's code there may call the whole API, so these come first. A thread that
    /// holds a recording may wait for a completion, but one that holds a completion only tries other
    /// threads' locks of this rank.
    UserCode: nests = true,
    /// A manager's move to a new device.
    Recovery,
    /// The start of a queue's threads.
    QueueStartup,
    /// One queue, from taking runs out of the pending queue until the back end has them.
    Submitting,
    /// A back end's encoder for one queue.
    BackendSubmit,
    /// A gate, while a batch is handed to the driver.
    Gate,
    /// A back end's queue, while it gives a finished batch's results to their sinks.
    BackendRetire,
    /// The CPU back end's kernels and memory. Its one queue runs one command at a time, so they nest
    /// safely.
    Interpreter: nests = true,
    /// One shared algorithm, while it is compiled.
    AlgorithmCompile,
    /// One pipeline, while the driver compiles it.
    PipelineCompile,
    /// A manager's present scheduler.
    Scheduler,
    /// A manager's scratch tensors.
    Scratch,
    /// A scheduler's runs that wait to be submitted.
    PendingQueue,
    /// A scheduler's order of work.
    Sequencer,
    /// One tensor's memory, host copy and pending writes.
    Tensor,
    /// One buffer's mapped bytes.
    Mapping,
    /// One submission's readbacks.
    Submission,
    /// A table whose entries, such as pipelines or buffers, are made or dropped under its lock.
    Cache,
    /// The Vulkan back end's memory allocator. It logs, and a log's subscriber may ask for a leaf.
    Allocator,
    /// No other lock is taken while one of these is held.
    Leaf,
}

super::thread_local! {
    /// How many locks of each rank this thread holds. It has no destructor, so it can be used while
    /// the thread ends.
    static HELD: std::cell::Cell<[u16; NAMES.len()]> = const { std::cell::Cell::new([0; NAMES.len()]) };
}

/// In a debug build, panics unless this thread may wait for a lock of rank `R`.
pub(super) fn check<R: Rank>() {
    if cfg!(debug_assertions) && !std::thread::panicking() {
        let held = HELD.with(std::cell::Cell::get);
        if let Some(later) = (R::INDEX + usize::from(R::NESTS)..held.len()).find(|&i| held[i] > 0) {
            panic!("lock order: {} is taken while {} is held", NAMES[R::INDEX], NAMES[later]);
        }
    }
}

/// Runs a callback of the user's that a back end calls under its locks, as if none were held.
///
/// The callback's own contract says what it may do with this manager. It may use another manager
/// freely, and that one's locks have the same ranks.
pub(crate) fn unchecked<T>(callback: impl FnOnce() -> T) -> T {
    struct Restore([u16; NAMES.len()]);
    impl Drop for Restore {
        fn drop(&mut self) {
            HELD.with(|held| held.set(self.0));
        }
    }
    let _restore = cfg!(debug_assertions).then(|| Restore(HELD.with(std::cell::Cell::take)));
    callback()
}

/// In a debug build, counts as a held lock of rank `R` until it is dropped.
pub(super) struct Held<R: Rank>(PhantomData<R>);

impl<R: Rank> Held<R> {
    pub fn new() -> Self {
        Self::count(1);
        Self(PhantomData)
    }

    fn count(change: i16) {
        if cfg!(debug_assertions) {
            HELD.with(|held| {
                let mut counts = held.get();
                counts[R::INDEX] = counts[R::INDEX].wrapping_add_signed(change);
                held.set(counts);
            });
        }
    }
}

impl<R: Rank> Drop for Held<R> {
    fn drop(&mut self) {
        Self::count(-1);
    }
}

#[cfg(all(test, debug_assertions))]
mod tests {
    use super::*;
    use crate::platform::sync::Mutex;

    fn nest<Outer: Rank, Inner: Rank>() {
        let (outer, inner) = (Mutex::<(), Outer>::default(), Mutex::<(), Inner>::default());
        let _held = (outer.lock(), inner.lock());
    }

    #[test]
    fn only_a_later_rank_or_one_that_nests_may_be_waited_for() {
        let is_allowed = |nest: fn()| std::panic::catch_unwind(nest).is_ok();
        assert!(!is_allowed(nest::<Tensor, Sequencer>));
        assert!(!is_allowed(nest::<Tensor, Tensor>));
        // The panics have left nothing counted as held.
        assert!(is_allowed(nest::<Sequencer, Tensor>));
        assert!(is_allowed(nest::<UserCode, UserCode>));
    }

    #[test]
    #[should_panic = "Tensor is taken while Leaf is held"]
    fn a_lock_that_was_only_tried_still_counts_as_held() {
        let (leaf, tensor) = (Mutex::<(), Leaf>::default(), Mutex::<(), Tensor>::default());
        let _held = (leaf.try_lock(), tensor.lock());
    }

    #[test]
    fn the_manual_lists_the_ranks_in_this_order() {
        let page = include_str!("../../../docs/architecture.md");
        let section = page.split_once("## Lock order").unwrap().1.split("\n## ").next().unwrap();
        let listed = section.lines().filter_map(|line| line.strip_prefix("| `")?.split('`').next());
        assert_eq!(listed.collect::<Vec<_>>(), NAMES);
    }
}
