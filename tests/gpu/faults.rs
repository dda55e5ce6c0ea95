//! Lost devices and panics. `injected` has the faults that only a driver can raise.

use std::{
    panic::{AssertUnwindSafe, catch_unwind},
    thread,
};

use bevy::{ecs::system::RunSystemOnce, prelude::*, tasks::block_on};
use bevy_kompute::{Error, GpuFailed, GpuRecovered, Recorder, TextureFormat, prelude::*};

use crate::{jobs::*, support::*};

#[test]
fn a_loss_ends_every_wait_with_an_error() -> Result {
    let (gpu, gate) = (gpu(), Gate::default());
    let values = gpu.zeros::<u32>(4)?;
    gpu.sequence().record(gate.clone())?.fill(&values, 1)?.eval_async()?;
    let [a, b, c] = QUEUES.map(|queue| gpu.sequence().on(queue).download(&values)?.eval_async());
    let outcomes = thread::scope(|scope| {
        let waits = [
            scope.spawn(|| a?.wait()),
            scope.spawn(|| b?.wait_timeout(PATIENCE)),
            scope.spawn(|| block_on(c?)),
        ];
        gpu.lose_device();
        gate.open();
        waits.map(|wait| wait.join().unwrap())
    });
    let later = [gpu.wait_idle(), gpu.sequence().eval(), gpu.sequence().eval_async()?.wait()];
    assert!(outcomes.iter().chain(&later).all(|outcome| matches!(outcome, Err(Error::DeviceLost))));
    assert_eq!(*values.read()?, [0; 4]);
    Ok(())
}

#[test]
fn handles_come_back_with_their_host_copies() -> Result {
    let gpu = gpu();
    let (values, host) =
        (gpu.tensor(&[1_u32, 2])?, gpu.builder().kind(TensorKind::Host).tensor(&[9_u32])?);
    let storage = |label| gpu.builder().kind(TensorKind::Storage).label(label).zeros::<u32>(2);
    let (secret, unused) = (storage("secret")?, storage("unused")?);
    let image = gpu.image::<u32>(ImageSize::D2(2, 1), TextureFormat::R32Uint)?;
    let (mut triple, mut open) = (gpu.sequence(), gpu.sequence());
    triple.on(Queue::Compute(0)).dispatch(step(&gpu).arg(&values).push(0_u32))?;
    open.copy(&values, &image)?;
    triple.eval()?;
    gpu.sequence()
        .copy(&values, &image)?
        .copy(&values, &secret)?
        .download(&values)?
        .download(&image)?
        .eval()?;
    // This step's result never reaches the host.
    triple.eval()?;

    for round in 1..=2 {
        gpu.lose_device();
        let made_meanwhile = gpu.tensor(&[5_u32])?;
        values.view(..1)?.write(&[round])?;
        gpu.recover()?;
        assert_eq!((gpu.is_lost(), gpu.stats().recoveries), (false, round.into()));
        assert_eq!(
            [fetch(&gpu, &values), fetch(&gpu, &host), fetch(&gpu, &made_meanwhile)],
            [vec![round, 6], vec![9], vec![5]]
        );
        download(&gpu, &image);
        assert_eq!(*image.read()?, [3, 6]);
    }
    triple.eval()?;
    open.download(&image)?.eval()?;
    assert_eq!(*image.read()?, [6, 18]);

    assert!(secret.contents_lost() && !unused.contents_lost() && !values.contents_lost());
    let mut reveal = gpu.sequence();
    refused(reveal.copy(&secret, &values)?.eval(), &["`secret`", "lost", "write it again"]);
    secret.write(&[7, 8])?;
    reveal.eval()?;
    assert_eq!(fetch(&gpu, &values), [7, 8]);
    Ok(())
}

/// A game with a job, a system that records, a system that evaluates, and a mirror.
pub struct Game {
    pub app: App,
    walk: Walk,
    echo: Tensor<u32>,
    mirrored: Entity,
}

#[derive(Component, Clone, Copy, Element)]
#[repr(C)]
struct Level {
    value: u32,
}

impl Game {
    pub const STEPS: u64 = 120;

    pub fn new(add_engine: impl FnOnce(&mut App)) -> Result<Self> {
        let mut app = App::new();
        add_engine(&mut app);
        app.add_plugins((KomputePlugin::default(), MirrorPlugin::<Level>::both()));
        let mut app = roomy(start(app));
        watch::<GpuFailed>(&mut app);
        watch::<GpuRecovered>(&mut app);
        let gpu = manager(&app);
        let (walk, source, echo) = (Walk::new(&gpu), gpu.tensor(&[42_u32])?, gpu.zeros(1)?);
        app.world_mut()
            .spawn(Job::new(&gpu, walk.clone())?.steps(Self::STEPS).max_steps_per_frame(4));
        let mirrored = app.world_mut().spawn(Level { value: 1 }).id();

        let declarations = "struct Level { value: u32 } @group(0) @binding(0) var<storage, read_write> levels: array<Level>;";
        let rise = gpu.algorithm(kernel(declarations, "levels[i].value += 2u;"))?;
        let mut repeat = gpu.sequence();
        repeat.on(Queue::Transfer(0)).copy(&source, &echo)?.download(&echo)?;
        app.add_systems(
            Update,
            move |mut sequence: FrameSequence, levels: Option<Res<Mirror<Level>>>| -> Result {
                levels
                    .iter()
                    .try_for_each(|levels| sequence.dispatch(rise.arg(&**levels)).map(drop))?;
                Ok(repeat.eval_async().map(drop)?)
            },
        );
        Ok(Self { app, walk, echo, mirrored })
    }

    pub fn on_the_engine(app: &mut App) {
        app.add_plugins((bevy_kompute::KomputeInitPlugin::default(), engine_plugins(true)))
            .insert_resource(recovering());
    }

    /// Plays to the end, and checks that all is as if nothing had happened but one loss.
    pub fn finish(mut self) -> Result {
        let Self { app, walk, echo, mirrored } = &mut self;
        update_until(app, |world| {
            walk.shown() == Self::STEPS && !events::<GpuRecovered>(world).is_empty()
        });
        assert!(matches!(ending(app), JobState::Finished));
        assert_eq!(u64::from(fetch(&manager(app), &walk.count)[0]), Self::STEPS);
        manager(app).wait_idle()?;
        echo.write(&[0])?;
        let level = |world: &World| world.get::<Level>(*mirrored).unwrap().value;
        let before = level(app.world());
        update_until(app, |world| *echo.read().unwrap() == [42] && level(world) > before);
        assert_eq!(level(app.world()) % 2, 1, "the mirror has gone on from zeros");

        let (failures, recoveries) =
            (events::<GpuFailed>(app.world()), events::<GpuRecovered>(app.world()));
        assert!(matches!(failures, [GpuFailed { error: Error::DeviceLost, .. }]), "{failures:?}");
        assert!(matches!(recoveries, [back] if back.lost_tensors.is_empty()), "{recoveries:?}");
        Ok(())
    }
}

#[test]
fn a_game_on_its_own_device_comes_back_from_a_loss_in_any_frame() -> Result {
    for frames in [0, 1, 2, 3, 9] {
        let mut game = Game::new(|app| _ = app.add_plugins(MinimalPlugins))?;
        (0..frames).for_each(|_| game.app.update());
        manager(&game.app).lose_device();
        game.finish()?;
    }
    Ok(())
}

#[test]
fn a_game_on_the_engines_device_comes_back_with_the_renderer() -> Result {
    for frames in [0, 6] {
        let mut game = Game::new(Game::on_the_engine)?;
        (0..frames).for_each(|_| game.app.update());
        let gpu = manager(&game.app);
        let queues = gpu.queues();
        gpu.lose_device();
        game.finish()?;
        assert_eq!(gpu.queues(), queues);
    }
    Ok(())
}

#[test]
fn a_job_resumes_from_its_snapshot_whatever_was_downloaded_since() -> Result {
    let mut app = roomy(minimal_app(KomputePlugin::default()));
    let (gpu, walk) = (manager(&app), Walk::new(&manager(&app)));
    let job =
        Job::new(&gpu, walk.clone())?.steps(40).max_steps_per_frame(3).snapshot_every(PATIENCE);
    let entity = app.world_mut().spawn(job).id();
    (0..6).for_each(|_| frame(&mut app));
    assert_eq!(fetch(&gpu, &walk.count), [14]);
    gpu.lose_device();
    app.update();
    assert_eq!((walk.shown(), app.world().get::<Job>(entity).unwrap().steps_done()), (1, 1));
    assert!(matches!(ending(&mut app), JobState::Finished));
    assert_eq!(walk.shown(), 40);
    Ok(())
}

#[test]
fn a_job_fails_if_what_it_needs_is_lost_or_it_keeps_losing_the_device() -> Result {
    let mut app = roomy(minimal_app(KomputePlugin::default()));
    watch::<GpuRecovered>(&mut app);
    let gpu = manager(&app);
    let storage = || gpu.builder().kind(TensorKind::Storage);
    let (state, working) = (storage().label("state").zeros(1)?, storage().scratch().zeros(1)?);
    let job = |on: &Tensor<u32>| {
        Job::new(&gpu, step(&gpu).arg(on).push(1_u32)).unwrap().max_steps_per_frame(1)
    };
    app.world_mut().spawn_batch([job(&state), job(&working)]);
    (0..3).for_each(|_| frame(&mut app));
    gpu.lose_device();
    let JobState::Failed(error) = ending(&mut app) else { panic!("it has not failed") };
    refused::<()>(Err(error), &["`state`", "lost"]);
    assert_eq!(events::<GpuRecovered>(app.world())[0].lost_tensors, ["Tensor<u32> `state`"]);

    struct Endless(Manager, Tensor<u32>);
    impl Operation for Endless {
        fn record(&self, recorder: &mut Recorder) -> bevy_kompute::Result<()> {
            recorder.fill(&self.1, 1).map(drop)
        }

        fn before(&self) -> bevy_kompute::Result<()> {
            self.0.lose_device();
            Ok(())
        }
    }
    let jobs: Vec<_> =
        app.world_mut().query_filtered::<Entity, With<Job>>().iter(app.world()).collect();
    jobs.into_iter().for_each(|entity| _ = app.world_mut().despawn(entity));
    assert!(matches!(ending(&mut app), JobState::Cancelled), "the job with scratch has gone on");
    app.world_mut().spawn(Job::new(&gpu, Endless(gpu.clone(), gpu.zeros(1)?))?);
    let JobState::Failed(error) = ending(&mut app) else { panic!("it has not failed") };
    refused::<()>(Err(error), &["lost 4 times", "slices"]);
    Ok(())
}

/// Fills a tensor, and panics at the stage that it names.
struct Clumsy(Tensor<u32>, &'static str);

impl Clumsy {
    fn stumble(&self, stage: &str) {
        assert!(self.1 != stage, "this panic is part of the test");
    }
}

impl Operation for Clumsy {
    fn record(&self, recorder: &mut Recorder) -> bevy_kompute::Result<()> {
        recorder.fill(&self.0, 99)?;
        self.stumble("record");
        Ok(())
    }

    fn before(&self) -> bevy_kompute::Result<()> {
        self.stumble("before");
        Ok(())
    }

    fn after(&self, _: Result<(), &Error>) {
        self.stumble("after");
    }
}

impl Drop for Clumsy {
    fn drop(&mut self) {
        self.stumble("drop");
    }
}

#[test]
fn a_panic_at_any_stage_of_an_operation_leaves_the_manager_usable() -> Result {
    let gpu = gpu();
    for (stage, value) in [("record", 1), ("before", 1), ("after", 99), ("drop", 99)] {
        let (values, gate) = (gpu.tensor(&[1_u32])?, Gate::default());
        let outcome = catch_unwind(AssertUnwindSafe(|| {
            // The gate leaves the last hold on the operation to a thread of the manager's.
            let run = gpu
                .sequence()
                .record(gate.clone())?
                .record(Clumsy(values.clone(), stage))?
                .eval_async()?;
            gate.open();
            run.wait_timeout(PATIENCE)
        }));
        match stage {
            "after" => refused(outcome.unwrap(), &["after-hook of Clumsy"]),
            "drop" => outcome.unwrap()?,
            _ => assert!(outcome.is_err()),
        }
        gpu.sequence().download(&values)?.eval_async()?.wait_timeout(PATIENCE)?;
        assert_eq!(*values.read()?, [value]);
    }
    Ok(())
}

#[test]
fn a_panic_in_a_system_keeps_the_hosts_writes_and_the_app_can_exit() -> Result {
    let mut app = roomy(engine_app_with_queues());
    let gpu = manager(&app);
    app.world_mut().spawn(Job::new(&gpu, Walk::new(&gpu))?.max_steps_per_frame(5));
    let values = gpu.tensor(&[1_u32])?;
    let (inner, add) = (values.clone(), step(&gpu).arg(&values).push(1_u32));
    let careful = move |mut sequence: FrameSequence| {
        assert!(
            catch_unwind(AssertUnwindSafe(|| drop(
                sequence.record(Clumsy(inner.clone(), "record"))
            )))
            .is_err()
        );
        sequence.dispatch(add.clone()).unwrap();
    };
    app.world_mut().run_system_once(careful).unwrap();
    (0..3).for_each(|_| app.update());
    assert_eq!(fetch(&gpu, &values), [4]);

    let inner = values.clone();
    app.add_systems(Update, move |mut sequence: FrameSequence| {
        inner.write(&[8]).unwrap();
        sequence.record(Clumsy(inner.clone(), "record")).unwrap();
    });
    assert!(catch_unwind(AssertUnwindSafe(move || app.update())).is_err());
    assert_eq!(fetch(&gpu, &values), [8]);
    Ok(())
}
