//! Which entity has which row.

use std::sync::Arc;

use bevy::{
    ecs::{
        component::ComponentId,
        entity::EntityHashMap,
        query::{QueryBuilder, QueryFilter},
        storage::TableId,
    },
    prelude::*,
};

pub(super) const NO_ROW: u32 = u32::MAX;

/// Calls its second argument with the members, some at a time.
type Members = Box<dyn FnMut(&World, &mut dyn FnMut(&[Entity])) + Send + Sync>;

pub(super) struct Rows {
    components: Vec<ComponentId>,
    make_members: fn(&mut World, &[ComponentId]) -> Members,
    members: Option<Members>,
    /// The members in the order that the world last gave them. While that stays the same, nothing
    /// needs looking up.
    last_order: Vec<Entity>,
    /// By row.
    pub entities: Arc<Vec<Entity>>,
    rows: EntityHashMap<u32>,
    /// Counts syncs.
    pub now: u64,
}

/// What a sync did to the rows.
#[derive(Default)]
pub(super) struct RowChanges {
    /// Rows that moved into a gap, each as its old and its new place.
    pub moves: Vec<[u32; 2]>,
    /// The rows from here on are new.
    pub kept: usize,
    pub is_any: bool,
}

fn members<F: QueryFilter + 'static>(world: &mut World, components: &[ComponentId]) -> Members {
    let mut builder = QueryBuilder::<(), F>::new(world);
    components.iter().for_each(|&id| _ = builder.with_id(id));
    let mut state = builder.build();
    Box::new(move |world, visit| {
        state.update_archetypes(world);
        // A table lists its entities side by side, but with sparse sets it may hold others too.
        let in_table = |id: TableId| world.storages().tables[id].entities();
        let archetypes = || state.matched_archetypes().map(|id| &world.archetypes()[id]);
        let count: usize = archetypes().map(|archetype| archetype.len() as usize).sum();
        if state.matched_tables().map(|id| in_table(id).len()).sum::<usize>() == count {
            state.matched_tables().map(in_table).for_each(visit);
        } else {
            archetypes()
                .flat_map(|archetype| archetype.entities())
                .for_each(|member| visit(&[member.id()]));
        }
    })
}

/// With no early exit, the comparison is vectorised.
pub(super) fn are_same(a: &[Entity], b: &[Entity]) -> bool {
    a.iter().zip(b).fold(0, |bits, (a, b)| bits | (a.to_bits() ^ b.to_bits())) == 0
}

impl Rows {
    pub fn new<F: QueryFilter + 'static>() -> Self {
        let (components, members, last_order, entities, rows) = default();
        Self {
            components,
            make_members: self::members::<F>,
            members,
            last_order,
            entities,
            rows,
            now: 0,
        }
    }

    /// Makes a component a condition of membership.
    pub fn require(&mut self, component: ComponentId) {
        self.components.push(component);
        self.members = None;
    }

    pub fn row_of(&self, entity: Entity) -> u32 {
        self.rows.get(&entity).copied().unwrap_or(NO_ROW)
    }

    /// Follows the world. With `rebuild`, every row is new.
    pub fn update(&mut self, world: &mut World, rebuild: bool) -> RowChanges {
        self.now += 1;
        if rebuild {
            (self.last_order, self.entities, self.rows) = default();
        }
        let members =
            self.members.get_or_insert_with(|| (self.make_members)(world, &self.components));
        // An entity that has come or gone differs from the one that was in its place.
        let (mut place, mut added, mut removed) = (0, Vec::new(), Vec::new());
        members(world, &mut |some| {
            if self
                .last_order
                .get(place..place + some.len())
                .is_some_and(|known| are_same(known, some))
            {
                place += some.len();
                return;
            }
            for &entity in some {
                match self.last_order.get_mut(place) {
                    Some(last) if *last == entity => {}
                    Some(last) => {
                        removed.push(std::mem::replace(last, entity));
                        added.push(entity);
                    }
                    None => {
                        self.last_order.push(entity);
                        added.push(entity);
                    }
                }
                place += 1;
            }
        });
        removed.extend(self.last_order.drain(place..));
        if added.is_empty() && removed.is_empty() {
            return RowChanges { kept: self.entities.len(), is_any: rebuild, ..default() };
        }

        let mut is_gone = vec![false; self.entities.len()];
        removed.iter().for_each(|&entity| is_gone[self.row_of(entity) as usize] = true);
        added.retain(|&entity| {
            is_gone.get_mut(self.row_of(entity) as usize).map(|gone| *gone = false).is_none()
        });
        let gaps: Vec<_> = (0..is_gone.len()).filter(|&row| is_gone[row]).collect();
        let kept = self.entities.len() - gaps.len();
        if gaps.is_empty() && added.is_empty() {
            return RowChanges { kept, ..default() };
        }

        let entities = Arc::make_mut(&mut self.entities);
        gaps.iter().for_each(|&row| _ = self.rows.remove(&entities[row]));
        let survivors = (kept..entities.len()).filter(|&row| !is_gone[row]);
        let moves: Vec<_> =
            survivors.zip(gaps).map(|(from, to)| [from as u32, to as u32]).collect();
        for &[from, to] in &moves {
            entities[to as usize] = entities[from as usize];
            self.rows.insert(entities[to as usize], to);
        }
        entities.truncate(kept);
        self.rows.extend(added.iter().copied().zip(kept as u32..));
        entities.extend(added);
        RowChanges { moves, kept, is_any: true }
    }
}
