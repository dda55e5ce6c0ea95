//! What the loaders of models and policies share.

use bevy::{
    asset::{AssetLoadFailedEvent, AsyncReadExt, LoadState, io::Reader},
    ecs::{entity::EntityHashMap, system::SystemParam},
    platform::collections::HashMap,
    prelude::*,
};

use super::archive::MAX_FILE_BYTES;
use crate::{
    error::{Error, Result},
    learn::error::refuse,
};

/// Reads an asset's bytes, up to the limit on a file's size.
pub(in crate::learn) async fn read_all(reader: &mut dyn Reader) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    reader.take(MAX_FILE_BYTES + 1).read_to_end(&mut bytes).await.map_err(Error::custom)?;
    if bytes.len() as u64 > MAX_FILE_BYTES {
        return refuse(format!("it has more than the {MAX_FILE_BYTES} bytes that are allowed"));
    }
    Ok(bytes)
}

/// Tells a system which of the entities with the component `C` have an asset that is new to them.
///
/// It remembers what each entity has seen, so one that was disabled catches up when it is enabled.
#[derive(SystemParam)]
pub(in crate::learn) struct AssetLoads<'w, 's, A: Asset, C: Component> {
    events: MessageReader<'w, 's, AssetEvent<A>>,
    failures: MessageReader<'w, 's, AssetLoadFailedEvent<A>>,
    removed: RemovedComponents<'w, 's, C>,
    all: Res<'w, Assets<A>>,
    server: Res<'w, AssetServer>,
    /// For each asset, how often it has loaded or failed, and the last outcome.
    loads: Local<'s, HashMap<AssetId<A>, (u64, Result<()>)>>,
    /// Each entity's asset, and the count of its loads, when the system last visited the entity.
    seen: Local<'s, EntityHashMap<(AssetId<A>, u64)>>,
}

impl<A: Asset, C: Component> AssetLoads<'_, '_, A, C> {
    /// Takes note of what has happened since the system last ran.
    pub fn update(&mut self) {
        self.removed.read().for_each(|entity| _ = self.seen.remove(&entity));
        let mut count = |id, outcome| {
            let (count, last) = self.loads.entry(id).or_insert((0, Ok(())));
            (*count, *last) = (*count + 1, outcome);
        };
        let mut unused = Vec::new();
        for event in self.events.read() {
            match *event {
                AssetEvent::Added { id } | AssetEvent::Modified { id } => count(id, Ok(())),
                AssetEvent::Unused { id } => unused.push(id),
                _ => {}
            }
        }
        self.failures.read().for_each(|it| count(it.id, Err(Error::custom(it.error.clone()))));
        unused.iter().for_each(|id| _ = self.loads.remove(id));
    }

    /// The asset or its error, if it has loaded or failed since the entity last saw it. With
    /// `is_wanted_again`, an outcome that the entity has seen counts too. Bevy has logged any error.
    pub fn visit(
        &mut self,
        entity: Entity,
        handle: &Handle<A>,
        is_wanted_again: bool,
    ) -> Option<Result<&A>> {
        let id = handle.id();
        let (count, last) =
            self.loads.get(&id).map_or((0, &Ok(())), |(count, last)| (*count, last));
        let seen = self.seen.insert(entity, (id, count));
        match last {
            Err(error) if seen.is_some_and(|seen| seen.0 == id && seen.1 < count) => {
                Some(Err(error.clone()))
            }
            _ if seen == Some((id, count)) && !is_wanted_again => None,
            _ => self.all.get(handle).map(Ok).or_else(|| match self.server.load_state(handle) {
                LoadState::Failed(error) => Some(Err(Error::custom(error))),
                _ => None,
            }),
        }
    }
}
