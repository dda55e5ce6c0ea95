//! Downloads, on their way from the back end to where they were asked for.

use std::{any::Any, ops::Range, sync::Arc};

use crate::{
    compute::tensor::{Freshness, Storage},
    error::Result,
    plan::HostBuffer,
};

/// Where a download goes.
#[derive(Clone)]
pub(in crate::compute) enum Destination {
    HostCopy { storage: Arc<Storage>, bytes: Range<usize>, event: Option<EventTrigger> },
    Sink(Arc<dyn DownloadSink>),
}

/// Takes a download part by part, in order, on any thread and under the back end's locks.
pub(crate) trait DownloadSink: Send + Sync {
    fn receive(&self, offset: usize, bytes: &[u8]) -> Result<()>;
}

/// What triggers the event for a download of one element type. This layer only carries it.
pub(crate) type EventTrigger = &'static (dyn Any + Send + Sync);

/// Gives an element type its [`EventTrigger`]. A download's element type is known only where the
/// download is made, in this layer, so `ecs` implements this for every element.
pub(crate) trait DownloadEvent {
    const TRIGGER: EventTrigger;
}

/// A download that is now in its tensor's host copy.
#[derive(Clone)]
pub(crate) struct FinishedDownload {
    pub storage: Arc<Storage>,
    pub bytes: Range<usize>,
    pub values: Arc<HostBuffer>,
    /// The last host write that it reflects.
    pub version: u64,
    /// Absent where nobody asked for the download, as for a host tensor.
    pub event: Option<EventTrigger>,
}

/// A download that has been scheduled.
pub(super) struct Readback {
    destination: Destination,
    freshness: Freshness,
    /// What has come so far for a host copy, or why the download has failed.
    contents: Result<Option<HostBuffer>>,
}

impl Readback {
    pub fn new(destination: Destination, freshness: Freshness) -> Self {
        Self { destination, freshness, contents: Ok(None) }
    }

    /// Takes the part that starts at `offset`.
    pub fn receive(&mut self, offset: usize, part: &[u8]) {
        if let Err(error) = self.try_receive(offset, part) {
            self.contents = Err(error);
        }
    }

    fn try_receive(&mut self, offset: usize, part: &[u8]) -> Result<()> {
        match (&self.destination, &mut self.contents) {
            (Destination::Sink(sink), _) => sink.receive(offset, part)?,
            (Destination::HostCopy { storage, bytes, .. }, Ok(contents)) => {
                let buffer =
                    contents.take().map_or_else(|| storage.spare_buffer(bytes.len()), Ok)?;
                contents.insert(buffer)[offset..offset + part.len()].copy_from_slice(part);
            }
            (_, Err(_)) => {}
        }
        Ok(())
    }

    /// Puts what has come in the host copy, if that is its destination.
    pub fn finish(self) -> Result<Option<FinishedDownload>> {
        let (contents, version) = (self.contents?, self.freshness.version);
        let Destination::HostCopy { storage, bytes, event } = self.destination else {
            return Ok(None);
        };
        // An empty download has no command, so nothing has come.
        let values = Arc::new(contents.unwrap_or_default());
        storage.apply_download(bytes.clone(), &values, self.freshness)?;
        Ok(Some(FinishedDownload { storage, bytes, values, version, event }))
    }
}
