//! A game that keeps spawning, resizing, reloading and despawning, and checks its results.

use std::collections::VecDeque;

use bevy::{diagnostic::FrameCount, prelude::*};
use bevy_kompute::{GpuFailed, TextureFormat, prelude::*};

const POPULATION: usize = 24;
const QUEUES: [Queue; 3] = [Queue::Main, Queue::Compute(0), Queue::Transfer(0)];

#[derive(Resource)]
struct Churn {
    rng: fastrand::Rng,
    add: Algorithm,
    alive: VecDeque<Entity>,
    /// What the job that runs all along counts its steps in.
    steps: Tensor<u32>,
    snapshots: u32,
}

/// What a tensor's first element holds, once all that was recorded has run.
#[derive(Component, Default)]
struct Expected(u32);

#[derive(Component)]
struct Endless;

pub fn plugin(app: &mut App) {
    app.add_systems(Startup, setup)
        .add_systems(Update, (turn_over, work, reload).chain())
        .add_observer(|failed: On<GpuFailed>| -> Result { Err(failed.error.clone().into()) });
}

/// Adds 1 to each value. Every version is a shader of its own, so that no cache can hold them all.
fn add_one(version: u32) -> Source {
    Source::wgsl(format!(
        "@group(0) @binding(0) var<storage, read_write> values: array<u32>;
         @compute @workgroup_size(64) fn main(@builtin(global_invocation_id) id: vec3u) {{
             values[id.x] += u32(id.y <= {version}u);
         }}"
    ))
}

fn setup(mut commands: Commands, gpu: Res<Manager>) -> Result {
    let (add, steps) = (gpu.algorithm(add_one(0))?, gpu.zeros::<u32>(1)?);
    commands.spawn((Camera2d, Msaa::Off));
    commands.spawn((Endless, Job::new(&gpu, add.arg(&steps))?.max_steps_per_frame(4))).observe(
        |snapshot: On<JobSnapshot>, mut churn: ResMut<Churn>| -> Result {
            assert_eq!(u64::from(churn.steps.read()?[0]), snapshot.steps);
            churn.snapshots += 1;
            Ok(())
        },
    );
    let (rng, alive) = (fastrand::Rng::with_seed(1), VecDeque::new());
    commands.insert_resource(Churn { rng, add, alive, steps, snapshots: 0 });
    Ok(())
}

fn turn_over(
    mut commands: Commands,
    gpu: Res<Manager>,
    mut churn: ResMut<Churn>,
    mut drawing: Drawing,
) -> Result {
    let Churn { rng, add, alive, .. } = &mut *churn;
    let mut entity = commands.spawn((gpu.zeros::<u32>(rng.usize(1..4000))?, Expected(0)));
    match rng.u32(..16) {
        0 => {
            let size = ImageSize::D2(rng.u32(1..64), rng.u32(1..64));
            let image = gpu.image::<u8>(size, TextureFormat::Rgba8Unorm)?;
            entity.insert((Sprite::from_image(drawing.image(&image)?), image));
        }
        1 => {
            _ = entity.insert(
                Job::new(&gpu, add.arg(&gpu.zeros::<u32>(100)?))?
                    .steps(rng.u64(1..40))
                    .max_steps_per_frame(2),
            )
        }
        _ => {}
    }
    alive.push_back(entity.id());
    alive
        .drain(..alive.len().saturating_sub(POPULATION))
        .for_each(|old| commands.entity(old).despawn());
    Ok(())
}

fn work(
    mut sequence: FrameSequence,
    mut churn: ResMut<Churn>,
    mut tensors: Query<(&Tensor<u32>, &mut Expected, Option<&ImageTensor<u8>>)>,
) -> Result {
    let Churn { rng, add, .. } = &mut *churn;
    let gpu = sequence.manager().clone();
    for (tensor, mut expected, image) in &mut tensors {
        match (rng.u32(..24), image) {
            (0, _) => tensor.resize(rng.usize(1..4000))?,
            (1 | 2, _) => {
                expected.0 += 1;
                sequence.dispatch(add.arg(tensor))?;
            }
            (3, _) => {
                expected.0 += 1;
                gpu.sequence()
                    .on(QUEUES[rng.usize(..3)])
                    .dispatch(add.arg(tensor))?
                    .eval_async()?;
            }
            (4, _) => {
                // A tensor of its own, which no later download can reach.
                let (found, expected) = (gpu.zeros::<u32>(1)?, expected.0);
                sequence.copy(&tensor.view(..1)?, &found)?.download(&found)?;
                sequence.then(move |_: &mut World| assert_eq!(*found.read().unwrap(), [expected]));
            }
            (5, _) => _ = gpu.sequence().on(Queue::Transfer(0)).download(tensor)?.eval_async()?,
            (6..10, Some(image)) => _ = sequence.fill(image, rng.u8(..))?,
            _ => {}
        }
    }
    Ok(())
}

fn reload(
    mut churn: ResMut<Churn>,
    frame: Res<FrameCount>,
    job: Single<&Job, With<Endless>>,
) -> Result {
    if frame.0 % 100 == 99 {
        churn.add.reload(add_one(frame.0))?;
        assert!(std::mem::take(&mut churn.snapshots) > 0, "the job stands still: {:?}", *job);
    }
    Ok(())
}
