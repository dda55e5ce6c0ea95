//! Models as components: training, inference and assets.

use std::{
    fs,
    sync::{
        Arc,
        atomic::{AtomicUsize, Ordering},
    },
};

use bevy::{
    ecs::schedule::SingleThreadedExecutor,
    log::{
        tracing::{self, Subscriber, span},
        tracing_subscriber::{Layer, Registry, layer::Context, prelude::*},
    },
    prelude::*,
};
use bevy_kompute::{learn::*, prelude::*};

use super::{assert_close, fixture, noise, oracle::Oracle, seeded, trainer_of};
use crate::{jobs::*, support::*};

#[derive(Component, Clone, Copy, Element)]
#[repr(C)]
struct Senses {
    place: Vec2,
    hunger: f32,
}

#[derive(Component, Clone, Copy, Debug, PartialEq, Element)]
#[repr(C)]
struct Steering(Vec2);

#[derive(Component)]
struct Wolf;

type Brain<F = ()> = Inference<Senses, Steering, F>;

fn game_with(add: impl FnOnce(&mut App)) -> App {
    let mut app = App::new();
    app.add_plugins((MinimalPlugins, KomputePlugin::default()));
    add(app.add_plugins(InferencePlugin::<Senses, Steering>::default()));
    watch::<ModelFailed>(&mut app);
    roomy(start(app))
}

fn game() -> App {
    game_with(|_| {})
}

fn model(app: &App, entity: Entity) -> &Model {
    app.world().get(entity).unwrap()
}

fn spawn_crowd(app: &mut App, seed: u64, count: usize) -> Vec<Entity> {
    app.world_mut().spawn_batch(bytemuck::cast_vec::<_, Senses>(noise(seed, 3 * count))).collect()
}

fn is_steered(world: &World, entity: Entity, weights: &Weights) -> bool {
    let senses = bytemuck::cast_ref::<_, [f32; 3]>(world.get::<Senses>(entity).unwrap());
    let expected = Oracle::new(weights).forward(senses);
    let expected = vec2(expected[0] as f32, expected[1] as f32);
    world.get::<Steering>(entity).is_some_and(|found| found.0.abs_diff_eq(expected, 1e-5))
}

#[track_caller]
fn fails_with(app: &mut App, words: &[&str]) {
    update_until(app, |world| !events::<ModelFailed>(world).is_empty());
    let failure = app.world_mut().resource_mut::<Events<ModelFailed>>().0.remove(0);
    refused::<()>(Err(failure.error), words);
}

#[test]
fn a_model_trains_as_a_job_and_a_lost_device_changes_nothing() -> Result {
    #[derive(Resource, Default)]
    struct Seen(Vec<Progress>);
    for loses_device in [false, true] {
        let mut app = game();
        app.init_resource::<Seen>().add_systems(
            Update,
            |model: Single<&Model, Changed<Model>>, mut seen: ResMut<Seen>| {
                seen.0.push(model.progress());
            },
        );
        let gpu = manager(&app);
        let trained = Model::training(&trainer_of(&gpu, 1)?)?;
        let job = trained.job()?.steps(60).max_steps_per_frame(5);
        let entity = app.world_mut().spawn((trained, job)).id();
        update_until(&mut app, |world| world.resource::<Seen>().0.len() > 5);
        if loses_device {
            gpu.lose_device();
        }
        assert!(matches!(ending(&mut app), JobState::Finished));
        assert_eq!(gpu.stats().recoveries, u64::from(loses_device));

        let alone = trainer_of(&gpu, 1)?;
        let (last, seen) = (alone.train(60)?, &app.world().resource::<Seen>().0);
        assert!(seen.is_sorted_by_key(|it| it.steps) && seen.last() == Some(&last), "{seen:?}");
        assert!(model(&app, entity).checkpoint()? == alone.checkpoint()?);
        let published = fetch(&gpu, model(&app, entity).network().parameters());
        assert_eq!(published, *alone.network().parameters().read()?);
    }
    Ok(())
}

#[test]
fn a_model_spawned_alone_learns_from_a_ring_under_the_budget() -> Result {
    let mut app = game();
    watch::<StepsSkipped>(&mut app);
    let gpu = manager(&app);
    let (ring, weights) = (Dataset::ring(&gpu, [3, 2], 4)?, seeded(&[3, 9, 2], Activation::Relu));
    let settings = TrainerSettings::new(Loss::Mse, OptimizerSettings::adam(0.02));
    let trainer = Trainer::new(&Network::new(&gpu, &weights)?, &ring, settings)?;
    let entity = app.world_mut().spawn((Model::training(&trainer)?, Brain::<()>::default())).id();
    let pupil = app.world_mut().spawn(Senses { place: Vec2::ONE, hunger: 1.0 }).id();
    update_until(&mut app, |world| is_steered(world, pupil, &weights));
    app.insert_resource(JobBudget::new(default()));
    ring.add_samples(&[1.0; 3], &[0.0; 2])?;
    (0..20).for_each(|_| frame(&mut app));
    assert_eq!(model(&app, entity).progress().steps, 0);

    app.insert_resource(JobBudget::default());
    for goal in [vec2(1.0, -1.0), vec2(-0.5, 0.5)] {
        update_until(&mut app, |world| {
            ring.add_samples(&[1.0; 3], &goal.to_array()).unwrap();
            world.get::<Steering>(pupil).unwrap().0.abs_diff_eq(goal, 0.02)
        });
    }
    ring.add_samples(&[1.0; 3], &[f32::MAX; 2])?;
    update_until(&mut app, |world| !events::<StepsSkipped>(world).is_empty());
    let skipped: u32 = events::<StepsSkipped>(app.world()).iter().map(|it| it.steps).sum();
    assert_eq!(skipped, model(&app, entity).progress().skipped);
    assert!(model(&app, entity).weights().is_ok());

    // Another model in its place gets a job of its own, and one that is removed stops.
    app.world_mut().entity_mut(entity).insert(Model::training(&trainer_of(&gpu, 1)?)?);
    update_until(&mut app, |world| world.get::<Model>(entity).unwrap().progress().steps > 0);
    app.world_mut().entity_mut(entity).remove::<Model>();
    assert!(matches!(app.world().get::<Job>(entity).unwrap().state(), JobState::Cancelled));
    Ok(())
}

#[test]
fn inference_follows_a_crowd_that_changes_in_one_batch_a_frame() -> Result {
    let (mut app, weights) = (game(), seeded(&[3, 9, 2], Activation::Relu));
    let gpu = manager(&app);
    app.world_mut().spawn((Model::new(&gpu, &weights)?, Brain::<()>::default()));
    let mut crowd = spawn_crowd(&mut app, 1, 5);
    update_until(&mut app, |world| is_steered(world, crowd[4], &weights));
    for (seed, count) in [(2, 10_000), (3, 1), (4, 70)] {
        // These go while their rows are on the GPU.
        crowd.drain(..crowd.len() / 2).for_each(|entity| _ = app.world_mut().despawn(entity));
        let numb = app.world_mut().entity_mut(crowd.remove(0)).remove::<(Senses, Steering)>().id();
        app.world_mut().get_mut::<Senses>(crowd[0]).unwrap().hunger += 1.0;
        crowd.extend(spawn_crowd(&mut app, seed, count));
        let before = gpu.stats().dispatches;
        (0..3).for_each(|_| frame(&mut app));
        assert!(gpu.stats().dispatches - before < 30);
        assert!(crowd.iter().all(|&entity| is_steered(app.world(), entity, &weights)));
        assert!(app.world().get::<Steering>(numb).is_none());
    }
    Ok(())
}

#[test]
fn inference_sees_exactly_the_published_weights_while_training_goes_on() -> Result {
    let mut app = game();
    let trained = Model::training(&trainer_of(&manager(&app), 1)?)?;
    let (job, brain) = (trained.job()?.max_steps_per_frame(3), Brain::<()>::default().same_frame());
    let (entity, crowd) =
        (app.world_mut().spawn((trained, job, brain)).id(), spawn_crowd(&mut app, 1, 9));
    update_until(&mut app, |world| world.get::<Steering>(crowd[0]).is_some());
    #[derive(Resource, Default)]
    struct Published(Option<Weights>);
    let note = |model: Single<&Model>, mut seen: ResMut<Published>| seen.0 = model.weights().ok();
    app.init_resource::<Published>().add_systems(Update, note).update();
    let first = model(&app, entity).progress().steps;
    update_until(&mut app, |world| {
        let weights = world.resource::<Published>().0.as_ref().unwrap();
        assert!(crowd.iter().all(|&member| is_steered(world, member, weights)));
        world.get::<Model>(entity).unwrap().progress().steps > first + 40
    });
    Ok(())
}

#[test]
fn filters_give_groups_their_own_models_and_misfits_are_reported_once() -> Result {
    let mut app = game_with(|app| {
        app.add_plugins(InferencePlugin::<Senses, Steering, With<Wolf>>::default())
            .add_plugins(InferencePlugin::<Senses, Steering, Without<Wolf>>::default());
    });
    let (gpu, crowd) = (manager(&app), spawn_crowd(&mut app, 1, 2));
    let [of_wolves, of_sheep, misfit] =
        [[3, 9, 2], [3, 5, 2], [4, 9, 2]].map(|sizes| seeded(&sizes, Activation::Relu));
    let world = app.world_mut();
    world.entity_mut(crowd[0]).insert(Wolf);
    world.spawn((Model::new(&gpu, &of_wolves)?, Brain::<With<Wolf>>::default()));
    world.spawn((Model::new(&gpu, &of_sheep)?, Brain::<Without<Wolf>>::default()));
    world.spawn((Model::new(&gpu, &misfit)?, Brain::<()>::default()));
    fails_with(&mut app, &["4-9-2", "4 inputs", "Senses has 3"]);
    update_until(&mut app, |world| {
        is_steered(world, crowd[0], &of_wolves) && is_steered(world, crowd[1], &of_sheep)
    });
    assert!(events::<ModelFailed>(app.world()).is_empty());
    app.world_mut().spawn((Model::new(&gpu, &of_sheep)?, Brain::<With<Wolf>>::default()));
    fails_with(&mut app, &["2 models", "filter"]);
    Ok(())
}

#[test]
fn an_inference_that_cannot_run_says_why() -> Result {
    let mut app = game();
    let model = Model::new(&manager(&app), &seeded(&[3, 5, 2], Activation::Relu))?;
    app.world_mut().spawn((model, Brain::<With<Wolf>>::default()));
    fails_with(&mut app, &["With<Wolf>", "`InferencePlugin`"]);
    app.world_mut().spawn(Brain::<()>::default());
    fails_with(&mut app, &["no `Model`"]);
    Ok(())
}

/// Counts the shaders that its thread compiles.
struct Compiles(Arc<AtomicUsize>);

impl<S: Subscriber> Layer<S> for Compiles {
    fn on_new_span(&self, span: &span::Attributes, _: &span::Id, _: Context<S>) {
        self.0.fetch_add((span.metadata().name() == "kompute_compile").into(), Ordering::Relaxed);
    }
}

#[test]
fn no_frame_compiles_a_kernel() -> Result {
    // Whether a span is wanted is kept for the whole process.
    if rerun_with(&[]).is_some() {
        return Ok(());
    }
    let (mut app, compiles) = (game(), Arc::new(AtomicUsize::new(0)));
    for (_, schedule) in app.world_mut().resource_mut::<Schedules>().iter_mut() {
        schedule.set_executor(SingleThreadedExecutor::new());
    }
    let _everywhere = tracing::Dispatch::new(Registry::default());
    let _here =
        tracing::subscriber::set_default(Registry::default().with(Compiles(compiles.clone())));
    let gpu = manager(&app);
    let (ring, weights) = (Dataset::ring(&gpu, [3, 2], 4)?, seeded(&[3, 9, 2], Activation::Relu));
    let settings = TrainerSettings::new(Loss::Mse, OptimizerSettings::adam(0.02));
    let trained = Model::training(&Trainer::new(&Network::new(&gpu, &weights)?, &ring, settings)?)?;
    let job = trained.job()?.steps(3);
    app.world_mut().spawn((trained, job, Brain::<()>::default()));
    for count in [1, 20_000] {
        let last = spawn_crowd(&mut app, 1, count)[count - 1];
        update_until(&mut app, |world| is_steered(world, last, &weights));
    }
    ring.add_samples(&[1.0; 3], &[0.0; 2])?;
    assert!(matches!(ending(&mut app), JobState::Finished));
    assert_eq!(compiles.load(Ordering::Relaxed), 0);
    step(&gpu);
    assert_eq!(compiles.load(Ordering::Relaxed), 1);
    Ok(())
}

#[test]
fn an_asset_becomes_a_model_and_follows_its_file() -> Result {
    let folder = tempfile::tempdir()?;
    let root = folder.path().canonicalize()?;
    let (path, first) = (root.join("brain.safetensors"), seeded(&[3, 9, 2], Activation::Relu));
    first.save(&path).wait()?;
    fs::copy(fixture("pytorch/f16.safetensors"), root.join("torch.safetensors"))?;
    let file_path = root.to_str().unwrap().into();
    let assets = AssetPlugin { file_path, watch_for_changes_override: Some(true), ..default() };
    let mut app = game_with(|app| _ = app.add_plugins(assets));
    let (server, pupil) =
        (app.world().resource::<AssetServer>().clone(), spawn_crowd(&mut app, 1, 1)[0]);
    let asset = ModelAsset::new(server.load("brain.safetensors"));
    let entity = app.world_mut().spawn((asset.clone(), Brain::<()>::default())).id();
    update_until(&mut app, |world| is_steered(world, pupil, &first));

    let wider = seeded(&[3, 20, 2], Activation::Relu);
    for weights in [&Weights::seeded(first.architecture(), 2), &wider] {
        weights.save(&path).wait()?;
        update_until(&mut app, |world| is_steered(world, pupil, weights));
    }
    let trained = Model::training(&trainer_of(&manager(&app), 1)?)?;
    let (before, job) = (trained.weights()?, trained.job()?.steps(0));
    let trainee = app.world_mut().spawn((trained, job, asset)).id();
    fails_with(&mut app, &["3-9-2", "3-20-2"]);
    assert!(model(&app, trainee).weights()? == before);
    app.world_mut().despawn(trainee);

    let import = Import::new(Activation::Tanh);
    let imported = app
        .world_mut()
        .spawn(ModelAsset::new(import.clone().asset(&server, "torch.safetensors")))
        .id();
    update_until(&mut app, |world| world.get::<Model>(imported).is_some());
    let expected = import.load(fixture("pytorch/f16.safetensors"))?;
    assert_close(
        "import",
        model(&app, imported).weights()?.parameters(),
        expected.parameters(),
        0.0,
    );

    app.world_mut().resource_mut::<Events<ModelFailed>>().0.clear();
    fs::write(&path, &first.to_bytes()[..100])?;
    fails_with(&mut app, &["brain.safetensors", "cut short"]);
    assert!(model(&app, entity).weights()? == wider);
    Ok(())
}

#[test]
fn an_app_that_ends_finishes_its_saves() -> Result {
    let (app, folder) = (game(), tempfile::tempdir()?);
    let saving = seeded(&[1000, 1000], Activation::Relu).save(folder.path().join("model"));
    drop(app);
    assert!(matches!(saving.poll(), Some(Ok(()))));
    Ok(())
}
