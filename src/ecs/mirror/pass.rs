//! The loop over a column's components, which is where a mirror spends its time.

use bevy::{ecs::change_detection::Tick, prelude::*};

use super::{
    Mirrored,
    rows::{NO_ROW, Rows, are_same},
    transfer::PackedRows,
};

/// How many entities are looked at together, to see whether they can be handled alike.
const CHUNK: usize = 128;

/// The entities in the order that a query last gave them, with their rows.
#[derive(Default)]
pub(super) struct QueryRows {
    entities: Vec<Entity>,
    rows: Vec<u32>,
}

impl QueryRows {
    /// Looks up again each entity whose row may have changed. The rows before `kept` are old ones.
    pub fn follow(&mut self, rows: &Rows, kept: usize) {
        for (entity, row) in self.entities.iter().zip(&mut self.rows) {
            if rows.entities[..kept].get(*row as usize) != Some(entity) {
                *row = rows.row_of(*entity);
            }
        }
    }

    /// The rows of `entities`, which the query gives from `start` on.
    fn rows_at(&mut self, start: usize, entities: &[Entity], rows: &Rows) -> &[u32] {
        let (range, len) =
            (start..start + entities.len(), self.rows.len().max(start + entities.len()));
        self.entities.resize(len, Entity::PLACEHOLDER);
        self.rows.resize(len, NO_ROW);
        let known = &mut self.entities[range.clone()];
        if !are_same(known, entities) {
            for ((known, row), &entity) in
                known.iter_mut().zip(&mut self.rows[range.clone()]).zip(entities)
            {
                if std::mem::replace(known, entity) != entity {
                    *row = rows.row_of(entity);
                }
            }
        }
        &self.rows[range]
    }
}

/// A download to write to the components.
pub(super) struct DownloadedRows<'a, T> {
    pub values: &'a [T],
    /// Where each of today's rows lies in `values`, or `None` if all lie where they did.
    pub old_rows: Option<Vec<u32>>,
    /// The last sync before it.
    pub as_of: u64,
}

pub(super) struct SyncPass<'a, M: Mirrored> {
    pub rows: &'a Rows,
    /// The rows from here on are new.
    pub kept: usize,
    pub is_up: bool,
    pub downloaded: DownloadedRows<'a, M::Row>,
    pub query_rows: &'a mut QueryRows,
    pub written: &'a mut [u64],
    pub packed: PackedRows<'a, M::Row>,
    /// How many entities have been visited.
    pub visited: usize,
}

impl<M: Mirrored> SyncPass<'_, M> {
    /// Packs the components that were changed after `since` and by `until`, and writes the download to
    /// the others, whose tick becomes `this_run`.
    pub fn visit(
        &mut self,
        entities: &[Entity],
        components: &mut [M::Component],
        changed: &mut [Tick],
        [since, until, this_run]: [Tick; 3],
    ) {
        let Self { rows, kept, is_up, downloaded, query_rows, written, packed, visited } = self;
        let own_rows = query_rows.rows_at(*visited, entities, rows);
        *visited += entities.len();
        // Does the same to neighboring rows, in loops that have nothing else to decide.
        let mut handle = |start: usize,
                          is_changed: bool,
                          components: &mut [M::Component],
                          changed: &mut [Tick]| {
            let range = start..start + components.len();
            let is_new = start >= *kept;
            if is_new || is_changed {
                written[range].fill(rows.now);
                if is_new || *is_up {
                    packed.extend(start as u32, components.iter().map(M::to_row));
                }
                return;
            }
            let old_start = downloaded.old_rows.as_ref().map_or(start, |old| old[start] as usize);
            let values = downloaded.values.get(old_start..).unwrap_or_default();
            for (((component, changed), value), &written) in
                components.iter_mut().zip(changed).zip(values).zip(&written[range])
            {
                // What is at rest stays unchanged, for the sake of the game's own change detection.
                if written <= downloaded.as_of && differ(value, &M::to_row(component)) {
                    M::apply_row(component, *value);
                    *changed = this_run;
                }
            }
        };

        let chunks =
            own_rows.chunks(CHUNK).zip(components.chunks_mut(CHUNK)).zip(changed.chunks_mut(CHUNK));
        for ((own_rows, components), changed) in chunks {
            let (start, len) = (own_rows[0] as usize, own_rows.len());
            let is_changed = |tick: &Tick| tick.is_newer_than(since, until);
            let changes: u32 = changed.iter().map(|tick| u32::from(is_changed(tick))).sum();
            let is_alike = (changes == 0 || changes as usize == len)
                && start.saturating_add(len) <= *kept
                && are_neighbors(own_rows)
                && downloaded
                    .old_rows
                    .as_ref()
                    .is_none_or(|old| are_neighbors(&old[start..start + len]));
            if is_alike {
                handle(start, changes > 0, components, changed);
                continue;
            }
            for (i, &row) in own_rows.iter().enumerate().filter(|&(_, &row)| row != NO_ROW) {
                handle(
                    row as usize,
                    is_changed(&changed[i]),
                    &mut components[i..=i],
                    &mut changed[i..=i],
                );
            }
        }
    }
}

/// Whether each is one more than the last.
fn are_neighbors(rows: &[u32]) -> bool {
    let gaps =
        rows.iter().zip(0..).fold(0, |bits, (row, i)| bits | (row ^ rows[0].wrapping_add(i)));
    gaps == 0 && rows[0] != NO_ROW
}

/// Compares word by word, which the compiler can do with no copy of either.
#[inline]
fn differ<T: bytemuck::Pod>(a: &T, b: &T) -> bool {
    let [(a, a_rest), (b, b_rest)] = [a, b].map(|value| bytemuck::bytes_of(value).as_chunks::<4>());
    a.iter().zip(b).any(|(a, b)| u32::from_ne_bytes(*a) != u32::from_ne_bytes(*b))
        || a_rest != b_rest
}
