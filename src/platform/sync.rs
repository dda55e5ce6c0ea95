//! Locks that know their place in the [lock order](rank), and the threads and atomics that go with
//! them.
//!
//! A debug build panics when a thread takes two locks in the wrong order, whether or not that would
//! have deadlocked. A release build has parking_lot's locks and nothing more. With `--cfg model_check`,
//! all that is here comes from shuttle instead, which then decides when each thread runs.

#[cfg(model_check)]
mod model;
pub(crate) mod rank;

use std::{
    fmt,
    marker::PhantomData,
    ops::{Deref, DerefMut},
    time::{Duration, Instant},
};
#[cfg(not(model_check))]
pub(crate) use std::{sync::atomic, thread, thread_local};

#[cfg(model_check)]
use model as raw;
#[cfg(not(model_check))]
use parking_lot as raw;
use rank::{Held, Leaf, Rank};
#[cfg(model_check)]
pub(crate) use shuttle::{sync::atomic, thread, thread_local};

/// Keeps a lock of rank `R` until it is dropped.
pub(crate) struct Guard<G, R: Rank> {
    raw: G,
    _held: Held<R>,
}

pub(crate) type MutexGuard<'a, T, R = Leaf> = Guard<raw::MutexGuard<'a, T>, R>;

impl<G, R: Rank> Guard<G, R> {
    /// For a lock that may block, and so must come in order.
    fn in_order(lock: impl FnOnce() -> G) -> Self {
        rank::check::<R>();
        Self::new(lock())
    }

    fn new(raw: G) -> Self {
        Self { raw, _held: Held::new() }
    }
}

impl<G: Deref, R: Rank> Deref for Guard<G, R> {
    type Target = G::Target;

    fn deref(&self) -> &G::Target {
        &self.raw
    }
}

impl<G: DerefMut, R: Rank> DerefMut for Guard<G, R> {
    fn deref_mut(&mut self) -> &mut G::Target {
        &mut self.raw
    }
}

#[cfg(feature = "cpu")]
impl<T, R: Rank> MutexGuard<'_, T, R> {
    /// Hands the lock to a thread that waits for it, so that this one cannot take it back first.
    pub fn unlock_fair(self) {
        raw::MutexGuard::unlock_fair(self.raw);
    }
}

pub(crate) struct Mutex<T, R = Leaf>(raw::Mutex<T>, PhantomData<R>);

impl<T, R: Rank> Mutex<T, R> {
    pub const fn new(value: T) -> Self {
        Self(raw::Mutex::new(value), PhantomData)
    }

    pub fn lock(&self) -> MutexGuard<'_, T, R> {
        Guard::in_order(|| self.0.lock())
    }

    /// It cannot block, so it may come out of order.
    pub fn try_lock(&self) -> Option<MutexGuard<'_, T, R>> {
        self.0.try_lock().map(Guard::new)
    }

    pub fn try_lock_for(&self, timeout: Duration) -> Option<MutexGuard<'_, T, R>> {
        rank::check::<R>();
        self.0.try_lock_for(timeout).map(Guard::new)
    }

    pub fn get_mut(&mut self) -> &mut T {
        self.0.get_mut()
    }
}

impl<T: Default, R: Rank> Default for Mutex<T, R> {
    fn default() -> Self {
        Self::new(T::default())
    }
}

impl<T, R: Rank> From<T> for Mutex<T, R> {
    fn from(value: T) -> Self {
        Self::new(value)
    }
}

impl<T, R> fmt::Debug for Mutex<T, R> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Mutex").finish_non_exhaustive()
    }
}

pub(crate) struct RwLock<T, R = Leaf>(raw::RwLock<T>, PhantomData<R>);

impl<T, R: Rank> RwLock<T, R> {
    pub const fn new(value: T) -> Self {
        Self(raw::RwLock::new(value), PhantomData)
    }

    pub fn read(&self) -> Guard<raw::RwLockReadGuard<'_, T>, R> {
        Guard::in_order(|| self.0.read())
    }

    pub fn write(&self) -> Guard<raw::RwLockWriteGuard<'_, T>, R> {
        Guard::in_order(|| self.0.write())
    }
}

#[derive(Default)]
pub(crate) struct Condvar(raw::Condvar);

impl Condvar {
    pub fn notify_all(&self) {
        self.0.notify_all();
    }

    /// Blocks until it is notified, or until `deadline` if there is one. It may also wake for no reason.
    pub fn wait<T, R: Rank>(&self, guard: &mut MutexGuard<'_, T, R>, deadline: Option<Instant>) {
        match deadline {
            Some(deadline) => _ = self.0.wait_until(&mut guard.raw, deadline),
            None => self.0.wait(&mut guard.raw),
        }
    }

    /// Blocks while `condition` holds, for at most `timeout`.
    pub fn wait_while_for<T, R: Rank>(
        &self,
        guard: &mut MutexGuard<'_, T, R>,
        condition: impl FnMut(&mut T) -> bool,
        timeout: Duration,
    ) {
        self.0.wait_while_for(&mut guard.raw, condition, timeout);
    }
}
