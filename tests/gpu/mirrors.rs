//! Components mirrored into tensors.

use std::collections::{HashMap, VecDeque};

use bevy::{ecs::system::RunSystemOnce, prelude::*};
use bevy_kompute::{Mirrored, TransformRow, prelude::*};

use crate::support::*;

#[derive(Component, Clone, Copy, Debug, PartialEq, Element)]
#[repr(C)]
struct Value(u32);

/// Not `Pod`, so it needs a conversion.
#[derive(Component)]
struct Gain(Option<u32>);

impl Mirrored for Gain {
    type Component = Self;
    type Row = u32;

    fn to_row(gain: &Self) -> u32 {
        gain.0.unwrap_or(0)
    }

    fn apply_row(gain: &mut Self, row: u32) {
        gain.0 = Some(row);
    }
}

#[derive(Component)]
struct Member;

/// Moves an entity to another archetype, and nothing more.
#[derive(Component)]
struct Hat;

type Members = With<Member>;

fn advance(
    mut sequence: FrameSequence,
    values: Res<Mirror<Value, Members>>,
    gains: Res<Mirror<Gain, Members>>,
) -> Result {
    let declarations = "@group(0) @binding(0) var<storage, read_write> values: array<u32>;
                        @group(0) @binding(1) var<storage> gains: array<u32>;";
    let source = || kernel(declarations, "values[i] = values[i] * 3u + gains[i];");
    let advance = sequence.manager().shared_algorithm("tests::advance", source)?;
    assert_eq!(values.entities(), gains.entities());
    sequence.dispatch(advance.arg(&*values).arg(&*gains))?;
    Ok(())
}

fn app(plugin: KomputePlugin, values: MirrorPlugin<Value, Members>) -> App {
    let mut app = App::new();
    app.add_plugins((
        MinimalPlugins,
        plugin.max_frames_in_flight(100),
        values,
        MirrorPlugin::<Gain, Members>::up(),
    ));
    start(app)
}

fn value(app: &App, entity: Entity) -> u32 {
    app.world().get::<Value>(entity).unwrap().0
}

/// What should be true of one entity.
#[derive(Default)]
struct Model {
    component: u32,
    gain: u32,
    is_member: bool,
    /// Its row's value, if it has a row.
    row: Option<u32>,
    is_written: bool,
    /// The frame whose sync last found it new or written.
    fresh_since: u32,
}

fn act(
    rng: &mut fastrand::Rng,
    world: &mut World,
    order: &mut Vec<Entity>,
    models: &mut HashMap<Entity, Model>,
) {
    let (number, place) = (rng.u32(..), rng.usize(..order.len().max(1)));
    let Some(&id) = order.get(place).filter(|_| rng.u8(..4) > 0) else {
        let id = world.spawn((Value(number), Gain(Some(1)), Member)).id();
        order.push(id);
        models.insert(id, Model { component: number, gain: 1, is_member: true, ..default() });
        return;
    };
    let (mut entity, model) = (world.entity_mut(id), models.get_mut(&id).unwrap());
    match rng.u8(..7) {
        0 | 1 => {
            entity.despawn();
            models.remove(&order.swap_remove(place));
        }
        2 => {
            entity.get_mut::<Value>().unwrap().0 = number;
            (model.component, model.is_written) = (number, true);
        }
        3 => model.gain = *entity.get_mut::<Gain>().unwrap().0.insert(number),
        4 if entity.contains::<Hat>() => _ = entity.remove::<Hat>(),
        4 | 5 => _ = entity.insert(Hat),
        _ => {
            model.is_member = !model.is_member;
            if model.is_member {
                entity.insert(Member)
            } else {
                entity.remove::<Member>()
            };
        }
    }
}

/// Holds the GPU up for a few frames at a time, so that the test knows when each result arrives.
fn play(seed: u64) {
    let (mut app, mut rng) =
        (app(KomputePlugin::default(), MirrorPlugin::both()), fastrand::Rng::with_seed(seed));
    app.add_systems(Update, advance);
    let (gpu, mut order, mut models) = (manager(&app), Vec::new(), HashMap::<Entity, Model>::new());
    let (mut in_flight, mut gate) = (VecDeque::<(u32, HashMap<Entity, u32>)>::new(), None::<Gate>);
    // These start as neighbors, which are handled in blocks.
    (0..700).for_each(|_| act(&mut rng, app.world_mut(), &mut Vec::new(), &mut models));
    order.extend(models.keys());
    order.sort();
    for now in 1..40 {
        // Large bursts take the kernel that moves many rows.
        for _ in 0..[0, 0, 3, 20, 600][rng.usize(..5)] {
            act(&mut rng, app.world_mut(), &mut order, &mut models);
        }
        if rng.u8(..10) == 0 {
            for (&id, model) in &mut models {
                (model.component, model.is_written) = (now, true);
                app.world_mut().get_mut::<Value>(id).unwrap().0 = now;
            }
        }
        let mut arrived = None;
        if gate.is_none() || rng.bool() {
            gate.inspect(Gate::open);
            gpu.wait_idle().unwrap();
            arrived = in_flight.drain(..).next_back();
            gate = Some(Gate::default());
            gpu.sequence().record(gate.clone().unwrap()).unwrap().eval_async().unwrap();
        }
        app.update();

        for (id, model) in &mut models {
            let is_written = std::mem::take(&mut model.is_written);
            if !model.is_member {
                model.row = None;
            } else if is_written || model.row.is_none() {
                (model.row, model.fresh_since) = (Some(model.component), now);
            } else if let Some((_, results)) =
                arrived.as_ref().filter(|(then, _)| model.fresh_since <= *then)
            {
                model.component = results[id];
            }
            model.row = model.row.map(|row| stepped(row, model.gain));
            assert_eq!(value(&app, *id), model.component, "frame {now} with seed {seed}");
        }
        in_flight.push_back((
            now,
            models.iter().filter_map(|(id, model)| Some((*id, model.row?))).collect(),
        ));
    }
    gate.inspect(Gate::open);
}

#[test]
fn results_reach_the_right_entities_and_undo_no_newer_write() {
    (0..12).for_each(play);
}

#[test]
fn only_changed_rows_go_up_and_a_result_causes_no_upload() {
    let mut app = app(KomputePlugin::default(), MirrorPlugin::both());
    let entities: Vec<_> =
        (0..1000).map(|_| app.world_mut().spawn((Value(1), Gain(None), Member)).id()).collect();
    app.world_mut().spawn((Value(1), Member));
    app.add_systems(Update, advance);
    let gpu = manager(&app);
    frame(&mut app);
    let before = gpu.stats().bytes_uploaded;
    (0..2).for_each(|_| frame(&mut app));
    assert_eq!((value(&app, entities[500]), gpu.stats().bytes_uploaded), (9, before));
    app.world_mut().get_mut::<Value>(entities[500]).unwrap().0 = 100;
    (0..2).for_each(|_| frame(&mut app));
    assert_eq!([500, 501].map(|i| value(&app, entities[i])), [300, 81]);
    assert_eq!(gpu.stats().bytes_uploaded - before, 4);
}

#[test]
fn each_way_moves_only_that_way_and_nothing_comes_down_unwritten() {
    for (plugin, expected) in [(MirrorPlugin::up(), [1, 100]), (MirrorPlugin::down(), [3, 9])] {
        let mut app = app(KomputePlugin::default(), plugin);
        let entity = app.world_mut().spawn((Value(1), Gain(None), Member)).id();
        (0..2).for_each(|_| frame(&mut app));
        assert_eq!(manager(&app).stats().bytes_downloaded, 0);
        let found = [None, Some(100)].map(|write| {
            write.inspect(|&new| app.world_mut().get_mut::<Value>(entity).unwrap().0 = new);
            frame(&mut app);
            app.world_mut().run_system_once::<_, Result, _>(advance).unwrap().unwrap();
            (0..2).for_each(|_| frame(&mut app));
            value(&app, entity)
        });
        assert_eq!(found, expected);
    }
}

#[test]
fn a_sparse_component_is_mirrored_too() {
    #[derive(Component, Clone, Copy, Element)]
    #[component(storage = "SparseSet")]
    #[repr(C)]
    struct Rare(u32);
    let mut app = App::new();
    app.add_plugins((MinimalPlugins, KomputePlugin::default(), MirrorPlugin::<Rare>::both()));
    app.add_systems(Update, |mut sequence: FrameSequence, all: Res<Mirror<Rare>>| -> Result {
        Ok(sequence.dispatch(step(sequence.manager()).arg(&*all).push(0_u32)).map(drop)?)
    });
    let entities = [1, 2].map(|value| app.world_mut().spawn(Rare(value)).id());
    (0..3).for_each(|_| frame(&mut app));
    assert_eq!(entities.map(|entity| app.world().get::<Rare>(entity).unwrap().0), [9, 18]);
}

#[test]
fn transforms_move_within_the_frame_in_same_frame_mode_and_those_at_rest_stay_unchanged() {
    let mut app = App::new();
    app.add_plugins((
        MinimalPlugins,
        TransformPlugin,
        KomputePlugin::default().same_frame(),
        MirrorPlugin::<Transform>::both(),
    ));
    let mut app = start(app);
    let declarations = "#import rust::TransformRow
                        @group(0) @binding(0) var<storage, read_write> all: array<TransformRow>;";
    let source =
        kernel(declarations, "all[i].translation.y += all[i].scale.z * all[i].rotation.w;");
    let rise = manager(&app).algorithm(source.declare::<TransformRow>()).unwrap();
    app.add_systems(
        Update,
        move |mut sequence: FrameSequence, all: Res<Mirror<Transform>>| -> Result {
            Ok(sequence.dispatch(rise.arg(&*all)).map(drop)?)
        },
    );
    let [moving, resting] =
        [2.0, 0.0].map(|z| app.world_mut().spawn(Transform::from_scale(vec3(1.0, 1.0, z))).id());
    (0..3).for_each(|_| app.update());
    assert_eq!(
        app.world().get::<GlobalTransform>(moving).unwrap().translation(),
        vec3(0.0, 6.0, 0.0)
    );
    let resting = app.world().entity(resting).get_ref::<Transform>().unwrap();
    assert_eq!(resting.last_changed(), resting.added());
}
