//! What a frame's results bring to an ECS world. The `ecs` layer acts on it.

use std::{ops::Range, sync::Arc};

use bevy::ecs::{entity::Entity, world::World};

use super::storage::Storage;
use crate::plan::Block;

/// A download that has landed in its tensor.
#[derive(Clone)]
pub(crate) struct Arrival {
    pub storage: Arc<Storage>,
    pub bytes: Range<usize>,
    pub values: Arc<Block>,
    /// The last host write that it reflects.
    pub stamp: u64,
    /// Absent where nobody asked for the download, as for a host tensor.
    pub announce: Option<Announcer>,
}

/// Raises the event for an arrival, at the entity that holds its tensor.
pub(crate) type Announcer = fn(&mut World, Arrival, Entity);

/// Lets a download keep its element type's [`Announcer`]. `ecs` implements it for every element.
pub(crate) trait Announce {
    fn announce(world: &mut World, arrival: Arrival, holder: Entity);
}

/// Something to do to the world once a recording's results are there.
pub(crate) type Followup = Box<dyn FnOnce(&mut World) + Send + Sync>;
