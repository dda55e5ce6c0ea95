//! What the loaders of models and policies share.

use bevy::{
    asset::{AssetLoadFailedEvent, AsyncReadExt, LoadState, io::Reader},
    ecs::system::SystemParam,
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

/// Tells a system which assets have finished loading.
#[derive(SystemParam)]
pub(in crate::learn) struct AssetLoads<'w, 's, A: Asset> {
    events: MessageReader<'w, 's, AssetEvent<A>>,
    failures: MessageReader<'w, 's, AssetLoadFailedEvent<A>>,
    all: Res<'w, Assets<A>>,
    server: Res<'w, AssetServer>,
}

/// The assets that have loaded or failed since a system last looked.
pub(in crate::learn) struct FinishedLoads<'a, A: Asset> {
    fresh: HashMap<AssetId<A>, Result<()>>,
    all: &'a Assets<A>,
    server: &'a AssetServer,
}

impl<A: Asset> AssetLoads<'_, '_, A> {
    pub fn read(&mut self) -> FinishedLoads<'_, A> {
        let loaded = self.events.read().filter_map(|event| match *event {
            AssetEvent::Added { id } | AssetEvent::Modified { id } => Some((id, Ok(()))),
            _ => None,
        });
        let failed = self.failures.read().map(|it| (it.id, Err(Error::custom(it.error.clone()))));
        FinishedLoads {
            fresh: loaded.chain(failed).collect(),
            all: &self.all,
            server: &self.server,
        }
    }
}

impl<A: Asset> FinishedLoads<'_, A> {
    /// The asset or its error, if it has loaded or failed since the system last looked. For an entity
    /// that `is_new_user` of the handle, an earlier outcome counts too. Bevy has logged any error.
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
