//! Counts the bytes that a thread allocates. Unlike time, that measure of work is the same on every
//! run and on a busy machine.

use std::{
    alloc::{GlobalAlloc, Layout, System},
    cell::Cell,
};

thread_local!(static BYTES: Cell<u64> = const { Cell::new(0) });

struct Counting;

#[global_allocator]
static ALLOCATOR: Counting = Counting;

// SAFETY: each call goes to the system's allocator unchanged. The counter has no destructor and is
// initialised as a constant, so using it neither allocates nor panics.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        BYTES.set(BYTES.get() + layout.size() as u64);
        // SAFETY: the caller upholds the same contract for this call.
        unsafe { System.alloc(layout) }
    }

    // The default would write the zeros, and so commit memory that the interpreter never touches.
    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        BYTES.set(BYTES.get() + layout.size() as u64);
        // SAFETY: the caller upholds the same contract for this call.
        unsafe { System.alloc_zeroed(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        // SAFETY: the caller got `pointer` from this allocator, and so from `System`, with this layout.
        unsafe { System.dealloc(pointer, layout) }
    }
}

/// Returns the result of `work`, and the bytes that it allocated, whether or not it freed them.
pub(super) fn count<T>(work: impl FnOnce() -> T) -> (T, u64) {
    let before = BYTES.get();
    (work(), BYTES.get() - before)
}
