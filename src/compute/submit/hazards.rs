//! Finds the earlier runs that a run must follow.
//!
//! Each buffer and image knows the last run that wrote it, and those that have read it since. That is
//! enough to order runs on any queues, and to let all others pass each other.

use std::sync::Arc;

use crate::{
    backend::{LastUse, QueueIndex, Run, Submitted, SyncPoint},
    plan::Identified,
};

/// Why a run cannot be submitted yet.
pub(super) enum Blocker<'a> {
    /// This run must be submitted first.
    Unsubmitted(&'a Arc<SyncPoint>),
    /// The host must first see a run on this queue end.
    Running(QueueIndex),
}

/// Adds the runs that `run` conflicts with to `run.after`. It is called for each run in the order in
/// which they were started. Returns whether it is the first to write some memory of the renderer's.
pub(super) fn add_dependencies(run: &mut Run) -> bool {
    let mut initializes_shared = false;
    let mut follow = |earlier: &Arc<SyncPoint>| {
        let is_known = run.after.iter().rev().take(4).any(|known| Arc::ptr_eq(known, earlier));
        if !is_known && !earlier.is_done() {
            run.after.push(earlier.clone());
        }
    };
    for (memory, writes) in &run.list.order().memories {
        let LastUse { writer, readers } = &mut *memory.last_use.lock();
        writer.iter().for_each(&mut follow);
        if *writes {
            readers.drain(..).for_each(|reader| follow(&reader));
            initializes_shared |= writer.replace(run.sync.clone()).is_none() && memory.is_shared();
        } else {
            while readers.pop_front_if(|reader| reader.is_done()).is_some() {}
            readers.push_back(run.sync.clone());
        }
    }
    initializes_shared
}

/// `can_chain` says whether the run's queue can wait for another queue on the GPU.
pub(super) fn blocker(run: &Run, can_chain: bool) -> Option<Blocker<'_>> {
    let writes = |id: &u64| {
        run.list.order().memories.iter().any(|(memory, writes)| *writes && memory.id() == *id)
    };
    run.after.iter().filter(|earlier| !earlier.is_done()).find_map(|earlier| {
        let is_same_queue = earlier.queue_index == run.sync.queue_index;
        match earlier.submitted() {
            None if is_same_queue && earlier.is_dequeued() => None,
            None => Some(Blocker::Unsubmitted(earlier)),
            Some(Submitted { signal, read_in_place }) => {
                let is_ordered_on_gpu = is_same_queue || (can_chain && signal.is_some());
                (!is_ordered_on_gpu || read_in_place.iter().any(writes))
                    .then_some(Blocker::Running(earlier.queue_index))
            }
        }
    })
}
