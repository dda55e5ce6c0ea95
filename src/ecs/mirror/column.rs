//! Keeps one component and its tensor in step.

use std::{collections::VecDeque, marker::PhantomData, sync::Arc};

use bevy::{
    ecs::{
        change_detection::{ContiguousMut, Tick},
        query::ArchetypeFilter,
        system::{SystemChangeTick, SystemState},
    },
    prelude::*,
};

use super::{
    Direction, Mirror, Mirrored,
    pass::{DownloadedRows, QueryRows, SyncPass},
    rows::{NO_ROW, RowChanges, Rows},
    transfer::{self, RowPacker, RowReadback},
};
use crate::{
    compute::{Recorder, Tensor, TensorKind},
    error::Result,
    plan::HostBuffer,
};

pub(super) trait AnyColumn: Send + Sync {
    /// Follows `change`, uploads what gameplay has written, and writes the newest result to the rest.
    /// `gameplay` is the time between the last sync of all columns and this one.
    fn sync(
        &mut self,
        world: &mut World,
        rows: &Rows,
        change: &RowChanges,
        gameplay: [Tick; 2],
        recorder: &mut Recorder,
    ) -> Result<()>;

    /// Asks for the rows, if a kernel has written them.
    fn download(&mut self, rows: &Rows, recorder: &mut Recorder) -> Result<()>;
}

/// A download on its way.
struct PendingDownload {
    rows: Arc<RowReadback>,
    /// The entity in each of its rows.
    entities: Arc<Vec<Entity>>,
    /// The last sync before it.
    as_of: u64,
}

pub(super) struct Column<M: Mirrored, F: ArchetypeFilter + 'static> {
    direction: Direction,
    /// Changes that this state makes are not newer than its last run, so they are never uploaded.
    components: SystemState<(
        Query<'static, 'static, (Entity, &'static mut M::Component), F>,
        SystemChangeTick,
    )>,
    tensor: Option<Tensor<M::Row>>,
    query_rows: QueryRows,
    /// For each row, the last sync that found it new, or written by gameplay.
    written: Vec<u64>,
    packer: RowPacker,
    pending: VecDeque<PendingDownload>,
    spare: Option<HostBuffer>,
    /// The tensor's count of GPU writes, when the components last had or awaited them all.
    known_writes: u64,
}

impl<M: Mirrored, F: ArchetypeFilter + 'static> Column<M, F> {
    pub fn new(world: &mut World, direction: Direction) -> Self {
        let (tensor, query_rows, written, packer, pending, spare, known_writes) = default();
        Self {
            direction,
            components: SystemState::new(world),
            tensor,
            query_rows,
            written,
            packer,
            pending,
            spare,
            known_writes,
        }
    }

    fn follow_rows(
        &mut self,
        tensor: &Tensor<M::Row>,
        rows: &Rows,
        change: &RowChanges,
        recorder: &mut Recorder,
    ) -> Result<()> {
        change
            .moves
            .iter()
            .for_each(|&[from, to]| self.written[to as usize] = self.written[from as usize]);
        self.written.truncate(change.kept);
        self.written.resize(rows.entities.len(), rows.now);
        self.query_rows.follow(rows, change.kept);
        transfer::move_rows(recorder, tensor, tensor, &change.moves)?;
        tensor.resize(rows.entities.len())
    }

    /// The newest download that has arrived. Older ones have nothing to add to it.
    fn take_result(&mut self) -> Option<(HostBuffer, PendingDownload)> {
        let mut newest = None;
        while let Some(pending) =
            self.pending.pop_front_if(|pending| RowReadback::is_delivered(&pending.rows))
        {
            newest = pending.rows.take().map(|buffer| (buffer, pending)).or(newest);
        }
        newest
    }
}

/// Where each of today's rows lies in an older download, or `None` if they all lie where they did.
fn old_rows(rows: &Rows, old: &Arc<Vec<Entity>>) -> Option<Vec<u32>> {
    if Arc::ptr_eq(&rows.entities, old) {
        return None;
    }
    let mut old_rows = vec![NO_ROW; rows.entities.len()];
    for (place, &entity) in old.iter().enumerate() {
        let row = if rows.entities.get(place) == Some(&entity) {
            place
        } else {
            rows.row_of(entity) as usize
        };
        old_rows.get_mut(row).into_iter().for_each(|slot| *slot = place as u32);
    }
    Some(old_rows)
}

impl<M: Mirrored, F: ArchetypeFilter + 'static> AnyColumn for Column<M, F> {
    fn sync(
        &mut self,
        world: &mut World,
        rows: &Rows,
        change: &RowChanges,
        gameplay: [Tick; 2],
        recorder: &mut Recorder,
    ) -> Result<()> {
        let is_new = self.tensor.is_none();
        let builder = recorder.manager().builder().kind(TensorKind::Storage).label("mirror");
        let tensor = self.tensor.clone().map_or_else(|| builder.zeros(0), Ok)?;
        // The components stand in for a host copy.
        tensor.view.storage.set_scratch();
        self.tensor = Some(tensor.clone());
        let writes_before = tensor.view.storage.gpu_writes();
        if is_new || change.is_any {
            let mirror = Mirror::<M, F> {
                tensor: tensor.clone(),
                entities: rows.entities.clone(),
                filter: PhantomData,
            };
            world.insert_resource(mirror);
            self.follow_rows(&tensor, rows, change, recorder)?;
        }

        let result = self.take_result();
        let downloaded = match &result {
            Some((buffer, PendingDownload { entities, as_of, .. })) => DownloadedRows {
                values: bytemuck::cast_slice(buffer),
                old_rows: old_rows(rows, entities),
                as_of: *as_of,
            },
            None => DownloadedRows { values: &[], old_rows: None, as_of: 0 },
        };
        let Self { query_rows, written, packer, direction, components, .. } = self;
        let packed = packer.start(recorder.manager(), rows.entities.len())?;
        let mut pass = SyncPass::<M> {
            rows,
            kept: change.kept,
            is_up: direction.up,
            downloaded,
            query_rows,
            written,
            packed,
            visited: 0,
        };
        let (mut query, clock) = components
            .get_mut(world)
            .map_err(|error| crate::error::Error::custom(error.to_string()))?;
        // Another column's result is no newer write, which would keep ours from ever being applied.
        let [since, until] =
            if direction.down { gameplay } else { [clock.last_run(), clock.this_run()] };
        let ticks_to_compare = [since, until, clock.this_run()];
        if let Ok(tables) = query.contiguous_iter_mut() {
            for (entities, components) in tables {
                let (components, mut ticks) =
                    ContiguousMut::bypass_change_detection_split(components);
                pass.visit(entities, components, ticks.changed_mut(), ticks_to_compare);
            }
        } else {
            // The component or the filter is a sparse set.
            for (entity, mut component) in &mut query {
                let mut changed = [component.last_changed()];
                pass.visit(
                    &[entity],
                    std::slice::from_mut(component.bypass_change_detection()),
                    &mut changed,
                    ticks_to_compare,
                );
                if changed[0] == clock.this_run() {
                    component.set_changed();
                }
            }
        }
        packer.upload(recorder, &tensor)?;
        self.spare = result.map(|(buffer, _)| buffer).or(self.spare.take());
        self.known_writes += tensor.view.storage.gpu_writes() - writes_before;
        Ok(())
    }

    fn download(&mut self, rows: &Rows, recorder: &mut Recorder) -> Result<()> {
        let Some(tensor) = self.tensor.as_ref().filter(|_| self.direction.down) else {
            return Ok(());
        };
        let writes = tensor.view.storage.gpu_writes();
        if std::mem::replace(&mut self.known_writes, writes) != writes && !rows.entities.is_empty()
        {
            let readback = RowReadback::record(recorder, &tensor.view, self.spare.take())?;
            self.pending.push_back(PendingDownload {
                rows: readback,
                entities: rows.entities.clone(),
                as_of: rows.now,
            });
        }
        Ok(())
    }
}
