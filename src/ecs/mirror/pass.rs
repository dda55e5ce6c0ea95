//! The loop over a column's components, which is where a mirror spends its time.

use bevy::{ecs::change_detection::Tick, prelude::*};

use super::{
    Mirrored,
    rows::{NO_ROW, Rows},
    transfer::Packed,
};

/// The entities in the order that a query last gave them, with their rows.
#[derive(Default)]
pub(super) struct Places {
    entities: Vec<Entity>,
    rows: Vec<u32>,
}

impl Places {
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
        // With no early exit, the comparison is vectorised.
        if known.iter().zip(entities).fold(0, |bits, (a, b)| bits | (a.to_bits() ^ b.to_bits()))
            != 0
        {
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
pub(super) struct Outcome<'a, T> {
    pub values: &'a [T],
    /// Where each of today's rows lies in `values`, or `None` if all lie where they did.
    pub old_places: Option<Vec<u32>>,
    /// The last sync before it.
    pub as_of: u64,
}

pub(super) struct Pass<'a, M: Mirrored> {
    pub rows: &'a Rows,
    /// The rows from here on are new.
    pub kept: usize,
    pub is_up: bool,
    pub outcome: Outcome<'a, M::Row>,
    pub places: &'a mut Places,
    pub written: &'a mut [u64],
    pub packed: Packed<'a, M::Row>,
    /// How many entities have been visited.
    pub visited: usize,
}

impl<M: Mirrored> Pass<'_, M> {
    /// Packs the components that gameplay has changed since `last_run`, and writes the outcome to the
    /// others, whose tick becomes `this_run`.
    #[inline(never)]
    pub fn visit(
        &mut self,
        entities: &[Entity],
        components: &mut [M::Component],
        changed: &mut [Tick],
        [last_run, this_run]: [Tick; 2],
    ) {
        let rows = self.places.rows_at(self.visited, entities, self.rows);
        self.visited += entities.len();
        let (now, kept, is_up, all_written) =
            (self.rows.now, self.kept, self.is_up, &mut *self.written);
        let (values, old_places, as_of) =
            (self.outcome.values, self.outcome.old_places.as_deref(), self.outcome.as_of);
        // A local, so that it can stay in registers.
        let mut packed = self.packed.lend();
        for ((&row, component), changed) in rows.iter().zip(components).zip(changed) {
            let Some(written) = all_written.get_mut(row as usize) else { continue };
            let is_new = row as usize >= kept;
            if is_new || changed.is_newer_than(last_run, this_run) {
                *written = now;
                if is_new || is_up {
                    packed.push(row, M::to_row(component));
                }
            } else if *written <= as_of {
                let old_place = old_places.map_or(row, |places| places[row as usize]);
                // What is at rest stays unchanged, for the sake of the game's own change detection.
                if let Some(value) = values
                    .get(old_place as usize)
                    .filter(|value| differ(*value, &M::to_row(component)))
                {
                    M::apply_row(component, *value);
                    *changed = this_run;
                }
            }
        }
        packed.finish();
    }
}

/// Compares word by word, which the compiler can do with no copy of either.
#[inline]
fn differ<T: bytemuck::Pod>(a: &T, b: &T) -> bool {
    let [(a, a_rest), (b, b_rest)] = [a, b].map(|value| bytemuck::bytes_of(value).as_chunks::<4>());
    a.iter().zip(b).any(|(a, b)| u32::from_ne_bytes(*a) != u32::from_ne_bytes(*b))
        || a_rest != b_rest
}
