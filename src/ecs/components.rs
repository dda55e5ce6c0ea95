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
    compute::{Algorithm, FinishedDownload, ImageTensor, Tensor, View},
    shader::Element,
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
    component!(Some(register_search::<Self>));
}

impl<T: Element> Component for ImageTensor<T> {
    component!(Some(register_search::<Self>));
}

/// A component that is a handle to a tensor.
trait TensorComponent: Component<Mutability = Mutable> {
    fn held(&self) -> &View;
}

impl<T: Element> TensorComponent for Tensor<T> {
    fn held(&self) -> &View {
        &self.view
    }
}

impl<T: Element> TensorComponent for ImageTensor<T> {
    fn held(&self) -> &View {
        &self.image.view
    }
}

/// A search through one type of component. Hooks add them, so no element type needs registering.
#[derive(Resource, Default)]
pub(super) struct TensorComponents(HashMap<TypeId, fn(&mut World, &mut Search)>);

fn register_search<H: TensorComponent>(mut world: DeferredWorld, _: HookContext) {
    if let Some(mut holders) = world.get_resource_mut::<TensorComponents>() {
        holders.0.insert(TypeId::of::<H>(), search::<H>);
    }
}

struct Search<'a> {
    downloads: &'a [&'a FinishedDownload],
    /// The indices of the downloads in each tensor.
    by_tensor: HashMap<usize, SmallVec<[usize; 1]>>,
    /// For each download, a holder and whether it holds just what was downloaded.
    found: Vec<(Entity, bool)>,
}

fn search<H: TensorComponent>(world: &mut World, search: &mut Search) {
    for (entity, mut holder) in world.query::<(Entity, &mut H)>().iter_mut(world) {
        let View { storage, window, .. } = holder.held();
        let Some(indices) = search.by_tensor.get(&storage.id()) else { continue };
        let (held, is_whole) =
            (window.clone().unwrap_or_else(|| 0..storage.len()), window.is_none());
        for &index in indices {
            let (bytes, found) = (&search.downloads[index].bytes, &mut search.found[index]);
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

/// Marks each component that a download has changed. Returns an entity that holds each download's
/// tensor, or the placeholder.
pub(super) fn mark_changed(world: &mut World, downloads: &[&FinishedDownload]) -> Vec<Entity> {
    let found = vec![(Entity::PLACEHOLDER, false); downloads.len()];
    let mut search = Search { downloads, by_tensor: HashMap::new(), found };
    for (index, download) in downloads.iter().enumerate() {
        search.by_tensor.entry(download.storage.id()).or_default().push(index);
    }
    if !downloads.is_empty() {
        let searches: Vec<_> = world.resource::<TensorComponents>().0.values().copied().collect();
        searches.into_iter().for_each(|run| run(world, &mut search));
    }
    search.found.into_iter().map(|(entity, _)| entity).collect()
}
