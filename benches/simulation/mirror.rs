//! The processor time to mirror many changed transforms up and down.

use std::{hint::black_box, time::Duration};

use bevy::prelude::*;
use bevy_kompute::{TransformRow, prelude::*};
use cpu_time::ThreadTime;

use crate::common::{Figures, race};

const ENTITIES: usize = 100_000;
/// Long enough for a software driver to finish.
const FRAME: Duration = Duration::from_millis(40);

const RISE: &str = "
    #import rust::TransformRow
    @group(0) @binding(0) var<storage, read_write> all: array<TransformRow>;
    @compute @workgroup_size(64) fn main(@builtin(global_invocation_id) id: vec3u) {
        all[id.x].translation.y = all[id.x].translation.x + 1.0;
    }";

fn cpu(run: impl FnOnce()) -> Duration {
    let start = ThreadTime::now();
    run();
    start.elapsed()
}

fn populate(world: &mut World) {
    world.spawn_batch(std::iter::repeat_n(Transform::IDENTITY, ENTITIES));
}

/// Gameplay's part, which changes every entity.
fn shove(world: &mut World) {
    world
        .query::<&mut Transform>()
        .iter_mut(world)
        .for_each(|mut transform| transform.translation.x += 1.0);
}

fn check(world: &mut World) -> Result {
    let has_risen =
        |transform: &Transform| transform.translation.y == transform.translation.x + 1.0;
    if world.query::<&Transform>().iter(world).all(has_risen) {
        Ok(())
    } else {
        Err("a result is missing".into())
    }
}

/// One frame takes the changes up and runs the kernel, and the next brings the results down.
/// `in_place` has this thread do the part of the submitting and the retiring thread too.
fn mirrored(gpu: &Manager, in_place: bool) -> Result<impl FnMut() -> Result<Duration>> {
    let (rise, mut app) =
        (gpu.algorithm(Source::wgsl(RISE).declare::<TransformRow>())?, App::new());
    app.insert_resource(gpu.clone())
        .add_plugins((KomputePlugin::default(), MirrorPlugin::<Transform>::both()));
    let kernel = app.register_system(
        move |mut sequence: FrameSequence, all: Res<Mirror<Transform>>| -> Result {
            Ok(sequence.dispatch(rise.arg(&*all)).map(drop)?)
        },
    );
    populate(app.world_mut());
    Ok(move || {
        let world = app.world_mut();
        shove(world);
        let mut time = cpu(|| world.run_schedule(PreUpdate));
        world.run_system::<Result>(kernel)??;
        time += cpu(|| world.run_schedule(PostUpdate));
        time += cpu(|| if in_place { _ = gpu.wait_idle() } else { world.run_schedule(Last) });
        std::thread::sleep(if in_place { Duration::ZERO } else { FRAME });
        gpu.wait_idle()?;
        time += cpu(|| world.run_schedule(PreUpdate));
        check(world).map(|()| time)
    })
}

/// Two queries copy the components to a `Vec` and back, and `pause` comes between them.
fn queried(pause: Duration) -> impl FnMut() -> Result<Duration> {
    let (mut world, mut copies) = (World::new(), Vec::<Transform>::with_capacity(ENTITIES));
    populate(&mut world);
    let (mut read, mut write) = (world.query::<&Transform>(), world.query::<&mut Transform>());
    move || {
        shove(&mut world);
        copies.clear();
        let up = cpu(|| read.iter(&world).for_each(|transform| copies.push(*transform)));
        black_box(&mut copies)
            .iter_mut()
            .for_each(|copy| copy.translation.y = copy.translation.x + 1.0);
        std::thread::sleep(pause);
        let mut results = copies.iter();
        let down = cpu(|| {
            write
                .iter_mut(&mut world)
                .for_each(|mut transform| *transform = *results.next().unwrap())
        });
        check(&mut world).map(|()| up + down)
    }
}

pub fn run(gpu: &Manager, figures: &mut Figures) -> Result {
    let [plain, apart, ours, all] = race(
        60,
        [
            ("100,000 transforms, CPU: two queries", &mut queried(Duration::ZERO)),
            ("100,000 transforms, CPU: the same, a frame apart", &mut queried(FRAME)),
            ("100,000 transforms, CPU: mirror, main thread", &mut mirrored(gpu, false)?),
            ("100,000 transforms, CPU: mirror, all threads", &mut mirrored(gpu, true)?),
        ],
    )?;
    figures.add("mirror_vs_query", ours / plain);
    figures.add("mirror_vs_query_a_frame_apart", ours / apart);
    figures.add("mirror_all_threads_vs_query", all / plain);
    Ok(())
}
