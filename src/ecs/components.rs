//! Tensors and algorithms as components, and finding the entities that hold a tensor.

use std::any::TypeId;

use bevy::{
    ecs::{
        component::{ComponentCloneBehavior, Mutable, StorageType},
        lifecycle::{ComponentHook, HookContext},
        world::DeferredWorld,
    },
    platform::collections::HashMap,
    prelude::*,
};
use smallvec::SmallVec;

use crate::{
    Algorithm, Element, ImageTensor, Tensor,
    compute::{Arrival, View},
};

macro_rules! component {
    ($on_add:expr) => {
        const STORAGE_TYPE: StorageType = StorageType::Table;
        type Mutability = Mutable;

        fn on_add() -> Option<ComponentHook> {
            $on_add
        }

        fn clone_behavior() -> ComponentCloneBehavior {
            ComponentCloneBehavior::clone::<Self>()
        }
    };
}

impl Component for Algorithm {
    component!(None);
}

impl<T: Element> Component for Tensor<T> {
    component!(Some(enlist::<Self>));
}

impl<T: Element> Component for ImageTensor<T> {
    component!(Some(enlist::<Self>));
}

/// A component that is a handle to a tensor.
trait Holder: Component<Mutability = Mutable> {
    fn held(&self) -> &View;
}

impl<T: Element> Holder for Tensor<T> {
    fn held(&self) -> &View {
        &self.view
    }
}

impl<T: Element> Holder for ImageTensor<T> {
    fn held(&self) -> &View {
        &self.image.view
    }
}

/// A search through one type of component. Hooks add them, so no element type needs registering.
#[derive(Resource, Default)]
pub(super) struct Holders(HashMap<TypeId, fn(&mut World, &mut Search)>);

fn enlist<H: Holder>(mut world: DeferredWorld, _: HookContext) {
    if let Some(mut holders) = world.get_resource_mut::<Holders>() {
        holders.0.insert(TypeId::of::<H>(), search::<H>);
    }
}

struct Search<'a> {
    arrivals: &'a [&'a Arrival],
    /// The indices of the arrivals in each tensor.
    by_tensor: HashMap<usize, SmallVec<[usize; 1]>>,
    /// For each arrival, a holder and whether it holds just what was downloaded.
    found: Vec<(Entity, bool)>,
}

fn search<H: Holder>(world: &mut World, search: &mut Search) {
    for (entity, mut holder) in world.query::<(Entity, &mut H)>().iter_mut(world) {
        let View { storage, window, .. } = holder.held();
        let Some(indices) = search.by_tensor.get(&storage.id()) else { continue };
        let (held, is_whole) =
            (window.clone().unwrap_or_else(|| 0..storage.len()), window.is_none());
        for &index in indices {
            let (bytes, found) = (&search.arrivals[index].bytes, &mut search.found[index]);
            let is_exact = held == *bytes;
            if is_whole || is_exact || (held.start < bytes.end && bytes.start < held.end) {
                holder.set_changed();
                if found.0 == Entity::PLACEHOLDER || (is_exact && !found.1) {
                    *found = (entity, is_exact);
                }
            }
        }
    }
}

/// Marks each component that an arrival has changed. Returns an entity that holds each arrival's
/// tensor, or the placeholder.
pub(super) fn mark_holders(world: &mut World, arrivals: &[&Arrival]) -> Vec<Entity> {
    let found = vec![(Entity::PLACEHOLDER, false); arrivals.len()];
    let mut search = Search { arrivals, by_tensor: HashMap::new(), found };
    for (index, arrival) in arrivals.iter().enumerate() {
        search.by_tensor.entry(arrival.storage.id()).or_default().push(index);
    }
    if !arrivals.is_empty() {
        let searches: Vec<_> = world.resource::<Holders>().0.values().copied().collect();
        searches.into_iter().for_each(|run| run(world, &mut search));
    }
    search.found.into_iter().map(|(entity, _)| entity).collect()
}
