//! Sequences as systems, and how their results reach the world.

use std::time::Duration;

use bevy::{prelude::*, time::TimeUpdateStrategy};
use bevy_kompute::{GpuFailed, GpuTimed, prelude::*};

use crate::{operations::Probe, support::*};

#[derive(Resource, Default)]
pub struct Seen(pub Vec<u32>);

fn app() -> App {
    let mut app = minimal_app(KomputePlugin::default());
    app.init_resource::<Seen>();
    app
}

pub fn seen(app: &App) -> &[u32] {
    &app.world().resource::<Seen>().0
}

/// Spawns a tensor of one element, with the algorithm [`step`].
pub fn spawn_counter(app: &mut App, value: u32) -> (Entity, Tensor<u32>) {
    let gpu = manager(app);
    let tensor = gpu.tensor(&[value]).unwrap();
    (app.world_mut().spawn((tensor.clone(), step(&gpu))).id(), tensor)
}

pub fn add<const N: u32>(
    mut sequence: FrameSequence,
    counters: Query<(&Algorithm, &Tensor<u32>)>,
) -> Result {
    for (step, tensor) in &counters {
        sequence.dispatch(step.bind("values", tensor).push(N))?.download(tensor)?;
    }
    Ok(())
}

pub fn note_changes(tensors: Query<&Tensor<u32>, Changed<Tensor<u32>>>, mut seen: ResMut<Seen>) {
    seen.0.extend(tensors.iter().map(|tensor| tensor.read().unwrap()[0]));
}

fn note_events(download: On<Downloaded<u32>>, mut seen: ResMut<Seen>) {
    seen.0.push(download.values[0]);
}

#[test]
fn a_result_marks_its_component_on_the_next_frame_and_no_other() {
    let mut app = app();
    spawn_counter(&mut app, 1);
    let bystander = manager(&app).tensor(&[77_u32]).unwrap();
    app.world_mut().spawn(bystander);
    app.add_systems(Update, (add::<1>.run_if(run_once), note_changes).chain());
    frame(&mut app);
    app.insert_resource(Seen::default());
    for _ in 0..3 {
        frame(&mut app);
        assert_eq!(seen(&app), [4]);
    }
}

#[test]
fn work_runs_in_system_order_with_one_event_for_each_request() {
    let mut app = app();
    let (entity, tensor) = spawn_counter(&mut app, 0);
    app.add_systems(Update, (add::<1>, add::<2>, add::<3>).chain().run_if(run_once));
    app.world_mut().entity_mut(entity).observe(note_events).observe(
        move |download: On<Downloaded<u32>>| {
            assert!(download.is_of(&tensor) && download.range() == (0..1));
        },
    );
    (0..3).for_each(|_| frame(&mut app));
    assert_eq!(seen(&app), [1, 5, 18]);
}

#[test]
fn fixed_updates_and_observers_record_each_time_that_they_run() {
    #[derive(Event)]
    struct Poke;
    let mut app = app();
    spawn_counter(&mut app, 0);
    app.insert_resource(Time::<Fixed>::from_duration(Duration::from_millis(10)))
        .add_systems(FixedUpdate, add::<1>)
        .add_observer(
            |_: On<Poke>, sequence: FrameSequence, counters: Query<(&Algorithm, &Tensor<u32>)>| {
                add::<100>(sequence, counters)
            },
        )
        .add_observer(note_events);
    for milliseconds in [0, 4, 31] {
        app.insert_resource(TimeUpdateStrategy::ManualDuration(Duration::from_millis(
            milliseconds,
        )));
        frame(&mut app);
    }
    app.insert_resource(TimeUpdateStrategy::ManualDuration(Duration::ZERO))
        .world_mut()
        .trigger(Poke);
    (0..2).for_each(|_| frame(&mut app));
    assert_eq!(seen(&app), [1, 4, 13, 139]);
}

#[test]
fn recording_systems_do_not_conflict() {
    let mut world = World::new();
    let mut access = |mut system: Box<dyn System<In = (), Out = ()>>| system.initialize(&mut world);
    let first = access(Box::new(IntoSystem::into_system(add::<1>)));
    assert!(first.is_compatible(&access(Box::new(IntoSystem::into_system(add::<2>)))));
}

#[test]
fn tensors_in_components_and_resources_get_change_detection() {
    #[derive(Component)]
    struct Cloth(Tensor<u32>);
    #[derive(Resource)]
    struct Sea(Tensor<u32>);
    let mut app = app();
    let gpu = manager(&app);
    app.insert_resource(Sea(gpu.zeros(1).unwrap())).world_mut().spawn(Cloth(gpu.zeros(1).unwrap()));
    let record =
        |mut sequence: FrameSequence, cloth: Single<(Entity, &Cloth)>, sea: Res<Sea>| -> Result {
            sequence.fill(&cloth.1.0, 5)?.download(&cloth.1.0)?.then_mark::<Cloth>(cloth.0);
            sequence.fill(&sea.0, 6)?.download(&sea.0)?.then_mark_resource::<Sea>();
            Ok(())
        };
    let note = |cloth: Single<Ref<Cloth>>, sea: Res<Sea>, mut seen: ResMut<Seen>| {
        seen.0.extend(cloth.is_changed().then(|| cloth.0.read().unwrap()[0]));
        seen.0.extend(sea.is_changed().then(|| sea.0.read().unwrap()[0]));
    };
    app.add_systems(Update, (record.run_if(run_once), note));
    (0..4).for_each(|_| frame(&mut app));
    assert_eq!(seen(&app), [0, 0, 5, 6]);
}

#[test]
fn a_host_tensor_is_marked_with_no_download_and_no_event() {
    let mut app = app();
    let tensor = manager(&app).builder().kind(TensorKind::Host).zeros::<u32>(1).unwrap();
    app.world_mut().spawn(tensor.clone());
    app.add_systems(Startup, move |mut sequence: FrameSequence| -> Result {
        Ok(sequence.fill(&tensor, 8).map(drop)?)
    })
    .add_systems(Update, note_changes)
    .add_observer(note_events);
    (0..3).for_each(|_| frame(&mut app));
    assert_eq!(seen(&app), [0, 8]);
}

#[test]
fn same_frame_results_are_there_after_their_set() {
    let ask = |mut sequence: FrameSequence| _ = sequence.same_frame();
    for by_plugin in [true, false] {
        let plugin = KomputePlugin::default();
        let mut app = minimal_app(if by_plugin { plugin.same_frame() } else { plugin });
        spawn_counter(&mut app, 0);
        app.init_resource::<Seen>()
            .add_systems(Update, (add::<1>, ask.run_if(move || !by_plugin)))
            .add_systems(PostUpdate, note_changes.after(KomputeSystems::DeliverSameFrame));
        (0..3).for_each(|_| app.update());
        assert_eq!(seen(&app), [1, 4, 13]);
    }
}

/// Makes the GPU stand still until the gate is opened.
fn stall(app: &App) -> Gate {
    let gate = Gate::default();
    manager(app).sequence().record(gate.clone()).unwrap().eval_async().unwrap();
    gate
}

#[test]
fn a_stalled_gpu_blocks_no_frame_and_gets_no_more_optional_work() {
    let mut app = app();
    spawn_counter(&mut app, 0);
    app.add_systems(Update, add::<1>.run_if(gpu_keeping_up)).add_observer(note_events);
    let gate = stall(&app);
    (0..50).for_each(|_| app.update());
    assert!(seen(&app).is_empty());
    gate.open();
    manager(&app).wait_idle().unwrap();
    app.update();
    assert_eq!(seen(&app), [1, 4]);
}

#[test]
fn work_that_cannot_skip_stays_within_the_limit_of_frames() -> Result {
    let mut app = minimal_app(KomputePlugin::default().max_frames_in_flight(3));
    spawn_counter(&mut app, 0);
    app.init_resource::<Seen>().add_systems(Update, add::<0>).add_observer(note_events);
    let gate = Gate::default();
    let first = manager(&app).sequence().record(gate.clone())?.record(LongWork)?.eval_async()?;
    (0..3).for_each(|_| app.update());
    assert!(seen(&app).is_empty() && first.poll().is_none());
    gate.open();
    app.update();
    assert!(first.poll().is_some(), "the fourth frame has ended before the first's work");
    for recorded in 4..30 {
        app.update();
        assert!(recorded - seen(&app).len() <= 3);
    }
    Ok(())
}

#[test]
fn despawning_frees_a_tensor_whose_work_is_in_flight() {
    let mut app = app();
    let (gpu, gate) = (manager(&app), stall(&app));
    let before = gpu.stats().bytes_in_use;
    let entity = app.world_mut().spawn((gpu.tensor(&[1_u32; 1000]).unwrap(), step(&gpu))).id();
    app.add_systems(Update, add::<1>).add_observer(
        |download: On<Downloaded<u32>>, mut seen: ResMut<Seen>| {
            assert_eq!(download.entity, Entity::PLACEHOLDER);
            seen.0.push(download.values[999]);
        },
    );
    app.update();
    app.world_mut().despawn(entity);
    app.update();
    assert!(gpu.stats().bytes_in_use > before);
    gate.open();
    (0..2).for_each(|_| frame(&mut app));
    assert_eq!((seen(&app), gpu.stats().bytes_in_use), (&[4][..], before));
}

#[test]
fn hooks_of_frames_run_once_even_if_the_app_ends_first() {
    let mut app = app();
    let (gpu, probe) = (manager(&app), Probe::new(&manager(&app)));
    let held = probe.clone();
    app.add_systems(Update, move |mut sequence: FrameSequence| -> Result {
        Ok(sequence.record(held.clone()).map(drop)?)
    });
    (0..5).for_each(|_| app.update());
    drop(app);
    assert_eq!(*probe.seen.lock().unwrap(), [1, 2, 3, 4, 5]);
    drop(gpu);
}

#[test]
fn timings_and_late_errors_arrive_as_events() {
    #[derive(Resource, Default)]
    struct Messages(Vec<String>);
    let mut app = app();
    let (_, tensor) = spawn_counter(&mut app, 0);
    let timed = |label: &'static str| {
        let tensor = tensor.clone();
        move |mut sequence: FrameSequence| -> Result {
            let run = step(sequence.manager()).arg(&tensor).push(1_u32).label(label);
            Ok(sequence.fill(&tensor, 0)?.timed()?.dispatch(run).map(drop)?)
        }
    };
    let too_many = |mut sequence: FrameSequence, gpu: Res<Manager>| -> Result {
        let counts = gpu.tensor(&[1, u32::MAX, 1])?;
        Ok(sequence.dispatch(step(&gpu).arg(&counts).push(1_u32).indirect(&counts)).map(drop)?)
    };
    app.init_resource::<Messages>()
        .add_systems(Startup, (timed("first"), too_many, timed("second")).chain())
        .add_observer(|timed: On<GpuTimed>, mut all: ResMut<Messages>| {
            all.0.extend(timed.timings.iter().map(|t| t.label.clone()))
        })
        .add_observer(|failed: On<GpuFailed>, mut all: ResMut<Messages>| {
            all.0.push(failed.error.to_string())
        });
    (0..2).for_each(|_| frame(&mut app));
    let messages = &app.world().resource::<Messages>().0;
    assert!(
        matches!(&messages[..], [a, b, c] if a == "first" && b.contains("along y") && c == "second"),
        "{messages:?}"
    );
}
