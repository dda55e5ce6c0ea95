//! What the loaders of models and policies share.

use bevy::{
    asset::{AssetLoadFailedEvent, AsyncReadExt, LoadState, io::Reader},
    ecs::system::SystemParam,
    platform::collections::HashMap,
    prelude::*,
};

use super::{archive::MAX_FILE_BYTES, refuse};
use crate::{Error, Result};

pub(super) async fn read_all(reader: &mut dyn Reader) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    reader.take(MAX_FILE_BYTES + 1).read_to_end(&mut bytes).await.map_err(Error::custom)?;
    if bytes.len() as u64 > MAX_FILE_BYTES {
        return refuse(format!("it has more than the {MAX_FILE_BYTES} bytes that are allowed"));
    }
    Ok(bytes)
}

#[derive(SystemParam)]
pub(super) struct Arrivals<'w, 's, A: Asset> {
    events: MessageReader<'w, 's, AssetEvent<A>>,
    failures: MessageReader<'w, 's, AssetLoadFailedEvent<A>>,
    all: Res<'w, Assets<A>>,
    server: Res<'w, AssetServer>,
}

/// The assets that have loaded or failed since a system last looked.
pub(super) struct News<'a, A: Asset> {
    fresh: HashMap<AssetId<A>, Result<()>>,
    all: &'a Assets<A>,
    server: &'a AssetServer,
}

impl<A: Asset> Arrivals<'_, '_, A> {
    pub fn read(&mut self) -> News<'_, A> {
        let loaded = self.events.read().filter_map(|event| match *event {
            AssetEvent::Added { id } | AssetEvent::Modified { id } => Some((id, Ok(()))),
            _ => None,
        });
        let failed = self.failures.read().map(|it| (it.id, Err(Error::custom(it.error.clone()))));
        News { fresh: loaded.chain(failed).collect(), all: &self.all, server: &self.server }
    }
}

impl<A: Asset> News<'_, A> {
    /// What has become of an asset, if that is news. To a new user of it, all is. Bevy has logged any
    /// error.
    pub fn of(&self, handle: &Handle<A>, is_new_user: bool) -> Option<Result<&A>> {
        match self.fresh.get(&handle.id()) {
            Some(Err(error)) => Some(Err(error.clone())),
            None if !is_new_user => None,
            _ => self.all.get(handle).map(Ok).or_else(|| match self.server.load_state(handle) {
                LoadState::Failed(error) => Some(Err(Error::custom(error))),
                _ => None,
            }),
        }
    }
}
