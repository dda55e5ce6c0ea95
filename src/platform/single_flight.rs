//! A cache in which equal requests share one computation, even when they come at the same time.

use std::{borrow::Borrow, hash::Hash, sync::Arc};

use bevy::platform::collections::HashMap;

use super::sync::{
    Mutex,
    rank::{self, Rank},
};

/// Each key has a slot with a lock of rank `R`, which is held while its value is computed. So a slow
/// computation holds up only those who ask for the same key.
pub(crate) struct SingleFlight<K, V, R>(Mutex<HashMap<K, Arc<Slot<V, R>>>, rank::Cache>);

pub(crate) type Slot<V, R> = Mutex<Option<V>, R>;

impl<K, V, R> Default for SingleFlight<K, V, R> {
    fn default() -> Self {
        Self(Mutex::default())
    }
}

impl<K: Hash + Eq, V, R: Rank> SingleFlight<K, V, R> {
    /// The slot for `key`. Lock it, and fill it if it is empty. `is_stale` finds values that can be
    /// forgotten, which is done each time that the table is full.
    pub fn slot<Q>(&self, key: &Q, is_stale: impl Fn(&V) -> bool) -> Arc<Slot<V, R>>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ToOwned<Owned = K> + ?Sized,
    {
        let mut slots = self.0.lock();
        if let Some(slot) = slots.get(key) {
            return slot.clone();
        }
        if slots.len() == slots.capacity() {
            let is_wanted =
                |slot: &mut Slot<V, R>| slot.get_mut().as_ref().is_some_and(|v| !is_stale(v));
            slots.retain(|_, slot| Arc::get_mut(slot).is_none_or(is_wanted));
            // With room for as many again, the next sweep is paid for by the insertions before it.
            let kept = slots.len();
            slots.reserve(kept);
        }
        slots.entry(key.to_owned()).or_default().clone()
    }
}
