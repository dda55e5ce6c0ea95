//! The safe API, used in ways that nobody planned.

mod hooks;
mod threads;

use bevy::{ecs::system::RunSystemOnce, prelude::*};
use bevy_kompute::{GpuFailed, Mirrored, Recorder, ops::Multiply, prelude::*};

use crate::{jobs::roomy, support::*};

#[test]
fn a_missing_plugin_is_named() {
    let error = World::new().run_system_once(|_: FrameSequence| {}).unwrap_err();
    assert!(error.to_string().contains("add `KomputePlugin`"), "{error}");
}

#[test]
fn a_forgotten_frame_sequence_runs_with_its_frame() -> Result {
    let mut app = minimal_app(KomputePlugin::default());
    let values = manager(&app).tensor(&[1_u32; 4])?;
    let held = values.clone();
    app.add_systems(Update, move |mut sequence: FrameSequence| {
        let run = step(sequence.manager()).arg(&held).push(1_u32);
        sequence.dispatch(run).unwrap().download(&held).unwrap();
        std::mem::forget(sequence);
    });
    for expected in [1, 4, 13] {
        frame(&mut app);
        assert_eq!(*values.read()?, [expected; 4]);
    }
    Ok(())
}

#[test]
fn forgotten_evaluations_and_readouts_hold_nothing_up() -> Result {
    // What is forgotten would keep the device, and validation would report it.
    let leaked = |gpu: &Manager| -> Result<_> {
        let values = gpu.tensor(&[1_u32; 4])?;
        let readout = values.read()?;
        let run = gpu.sequence().fill(&values, 2)?.download(&values)?.eval_async()?;
        Ok((values, std::mem::ManuallyDrop::new((readout, run))))
    };
    let gpu = gpu();
    let (values, forgotten) = leaked(&gpu)?;
    values.view(..1)?.write(&[9])?;
    values.resize(5)?;
    assert_eq!(fetch(&gpu, &values), [9, 2, 2, 2, 0]);
    let (readout, run) = std::mem::ManuallyDrop::into_inner(forgotten);
    assert_eq!(*readout, [1; 4]);
    Ok(run.wait()?)
}

#[test]
fn one_tensor_may_be_bound_twice() -> Result {
    let gpu = gpu();
    let declarations = "@group(0) @binding(0) var<storage, read_write> first: array<u32>;
                        @group(0) @binding(1) var<storage, read_write> second: array<u32>;";
    let both =
        gpu.algorithm(kernel(declarations, "first[2 * i] += 1u; second[2 * i + 1] += 2u;"))?;
    let values = gpu.zeros::<u32>(128)?;
    let run = both.arg(&values).arg(&values).over(64);
    gpu.sequence().dispatch(run.clone())?.dispatch(run)?.eval()?;
    assert_eq!(fetch(&gpu, &values), [2, 4].repeat(64));
    Ok(())
}

#[test]
fn a_written_view_shares_no_word_with_its_neighbor() -> Result {
    let gpu = gpu();
    let bytes = gpu.zeros::<u8>(8)?;
    let run = |len| step(&gpu).arg(&bytes.view(..len).unwrap().untyped()).push(1_u32).over(1);
    refused(gpu.sequence().dispatch(run(6)), &["6 bytes", "multiple of 4"]);
    gpu.sequence().dispatch(run(4))?.eval()?;
    assert_eq!(fetch(&gpu, &bytes), [1, 0, 0, 0, 0, 0, 0, 0]);
    Ok(())
}

#[test]
fn a_product_is_a_factor_or_apart_from_it() -> Result {
    let gpu = gpu();
    let values = gpu.tensor(&[1_u32, 2, 3])?;
    let (front, back) = (values.view(..2)?, values.view(1..)?);
    for (left, right) in [(&front, &back), (&back, &front)] {
        refused(gpu.sequence().record(Multiply::new(left, right, &back)), &["overlaps", "in part"]);
    }
    gpu.sequence().record(Multiply::new(&values.view(..)?, &values, &values))?.eval()?;
    assert_eq!(fetch(&gpu, &values), [1, 4, 9]);
    Ok(())
}

#[test]
fn a_resize_in_flight_keeps_the_work_before_and_after_it() -> Result {
    let (gpu, gate) = (gpu(), Gate::default());
    let values = gpu.tensor(&[1_u32; 4])?;
    let mut sequence = gpu.sequence();
    sequence.dispatch(step(&gpu).arg(&values).push(1_u32))?.download(&values)?;
    gpu.sequence().record(gate.clone())?.eval_async()?;
    sequence.eval_async()?;
    values.resize(2)?;
    values.resize(100_000)?;
    let last = sequence.eval_async()?;
    gate.open();
    last.wait()?;
    assert_eq!(*values.read()?, [vec![13; 2], vec![1; 99_998]].concat());
    Ok(())
}

#[test]
fn a_frame_does_not_read_lost_contents() -> Result {
    let mut app = minimal_app(KomputePlugin::default());
    watch::<GpuFailed>(&mut app);
    let gpu = manager(&app);
    let secret = gpu.builder().kind(TensorKind::Storage).label("secret").tensor(&[5_u32])?;
    let (copy, other) = (gpu.tensor(&[7_u32])?, gpu.zeros::<u32>(1)?);
    gpu.lose_device();
    update_until(&mut app, |_| !gpu.is_lost());
    let tensors = (secret, copy.clone(), other.clone());
    let record = move |mut sequence: FrameSequence| {
        let (secret, copy, other) = &tensors;
        sequence.copy(secret, copy).unwrap().fill(other, 3).unwrap().download(other).unwrap();
    };
    app.world_mut().run_system_once(record).unwrap();
    (0..2).for_each(|_| frame(&mut app));
    let failure = events::<GpuFailed>(app.world()).last().unwrap();
    refused(Err::<(), _>(failure.error.clone()), &["secret", "lost"]);
    assert_eq!((fetch(&gpu, &copy), other.read()?[0]), (vec![7], 3));
    Ok(())
}

/// Why `job` fails.
fn failure_of(app: &mut App, job: Job) -> bevy_kompute::Result<()> {
    watch::<JobEnded>(app);
    app.world_mut().spawn(job);
    update_until(app, |world| !events::<JobEnded>(world).is_empty());
    match &events::<JobEnded>(app.world())[0].state {
        JobState::Failed(error) => Err(error.clone()),
        _ => Ok(()),
    }
}

#[test]
fn a_job_of_another_manager_fails() -> Result {
    let (mut app, other) = (minimal_app(KomputePlugin::default()), gpu());
    let job = Job::new(&other, step(&other).arg(&other.zeros::<u32>(1)?).push(1_u32))?;
    refused(failure_of(&mut app, job.label("stray").steps(3)), &["stray", "manager"]);
    Ok(())
}

/// An indirect dispatch whose counts are too large in one step only.
struct Spike {
    at: u32,
    /// Three counts, and the number of steps so far.
    state: Tensor<u32>,
    values: Tensor<u32>,
}

impl Operation for Spike {
    fn record(&self, recorder: &mut Recorder) -> bevy_kompute::Result<()> {
        let gpu = recorder.manager();
        let declarations = "@group(0) @binding(0) var<storage, read_write> state: array<u32>;
                            var<immediate> at: u32;";
        let body = "if i == 0 { state[3]++; state[0] = select(1u, 0xffffffffu, state[3] == at); }";
        let count = gpu.shared_algorithm("tests::spike", || kernel(declarations, body))?;
        let run = step(gpu).arg(&self.values).push(1_u32).indirect(&self.state);
        recorder.dispatch(count.arg(&self.state).push(self.at))?.dispatch(run).map(drop)
    }
}

#[test]
fn a_refused_indirect_dispatch_fails_a_job_in_whichever_step() -> Result {
    for at in [0, 1, 37, 38, 39] {
        let mut app = roomy(minimal_app(KomputePlugin::default()));
        let gpu = manager(&app);
        let spike = Spike { at, state: gpu.tensor(&[1, 1, 1, 0])?, values: gpu.zeros(64)? };
        let outcome = failure_of(&mut app, Job::new(&gpu, spike)?.steps(60));
        if at == 0 { outcome? } else { refused(outcome, &["maxComputeWorkGroupCount"]) }
    }
    Ok(())
}

#[derive(Component, Debug, PartialEq)]
struct Pair([u32; 2]);

struct Half<const I: usize>;

impl<const I: usize> Mirrored for Half<I> {
    type Component = Pair;
    type Row = u32;

    fn to_row(pair: &Pair) -> u32 {
        pair.0[I]
    }

    fn apply_row(pair: &mut Pair, row: u32) {
        pair.0[I] = row;
    }
}

fn step_half<const I: usize>(mut sequence: FrameSequence, half: Res<Mirror<Half<I>>>) -> Result {
    let run = step(sequence.manager()).arg(&*half).push(I as u32);
    sequence.dispatch(run)?;
    Ok(())
}

#[test]
fn two_mirrors_of_one_component_both_deliver_their_results() {
    let mut app = App::new();
    app.add_plugins((MinimalPlugins, KomputePlugin::default()))
        .add_plugins((MirrorPlugin::<Half<0>>::both(), MirrorPlugin::<Half<1>>::both()))
        .add_systems(Update, (step_half::<0>, step_half::<1>));
    let mut app = start(app);
    let entity = app.world_mut().spawn(Pair([0, 0])).id();
    // The second start is a write by gameplay, which both must still notice.
    for mut expected in [[1, 1], [2, 5]] {
        app.world_mut().get_mut::<Pair>(entity).unwrap().0 = expected;
        for _ in 0..4 {
            frame(&mut app);
            assert_eq!(app.world().get(entity), Some(&Pair(expected)));
            expected = [stepped(expected[0], 0), stepped(expected[1], 1)];
        }
    }
}
