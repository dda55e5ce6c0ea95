//! Jobs, their budget, and slices of a dispatch.

mod busy;

use std::time::Duration;

use bevy::{diagnostic::FrameCount, prelude::*};
use bevy_kompute::{Dispatch, GpuTimed, Recorder, prelude::*};

use crate::support::*;

const VALUES: &str = "@group(0) @binding(0) var<storage, read_write> values: array<u32>;";

/// A step that counts itself in one tensor, and steps another, so that a mix of two moments shows.
#[derive(Clone)]
pub struct Walk {
    pub count: Tensor<u32>,
    pub value: Tensor<u32>,
}

impl Walk {
    pub fn new(gpu: &Manager) -> Self {
        Self { count: gpu.zeros(1).unwrap(), value: gpu.tensor(&[1; 100]).unwrap() }
    }

    /// The steps that the host copies show, which must agree.
    #[track_caller]
    pub fn shown(&self) -> u64 {
        let count = self.count.read().unwrap()[0];
        assert_eq!(*self.value.read().unwrap(), [(0..count).fold(1, |x, _| stepped(x, 7)); 100]);
        count.into()
    }
}

impl Operation for Walk {
    fn record(&self, recorder: &mut Recorder) -> bevy_kompute::Result<()> {
        let gpu = recorder.manager();
        let count = gpu.shared_algorithm("tests::count", || kernel(VALUES, "values[i] += 1u;"))?;
        recorder
            .dispatch(count.arg(&self.count))?
            .dispatch(step(gpu).arg(&self.value).push(7_u32))
            .map(drop)
    }
}

/// An app whose budget limits nothing, so that a job's pace does not depend on time.
pub fn roomy(mut app: App) -> App {
    app.insert_resource(JobBudget::new(PATIENCE));
    watch::<JobEnded>(&mut app);
    watch::<JobSnapshot>(&mut app);
    app
}

fn app() -> App {
    roomy(minimal_app(KomputePlugin::default()))
}

fn job(app: &mut App, entity: Entity) -> Mut<'_, Job> {
    app.world_mut().get_mut(entity).unwrap()
}

pub fn ending(app: &mut App) -> JobState {
    update_until(app, |world| !events::<JobEnded>(world).is_empty());
    (0..3).for_each(|_| app.update());
    let [ended] = &std::mem::take(&mut app.world_mut().resource_mut::<Events<JobEnded>>().0)[..]
    else {
        panic!("a job ends once");
    };
    ended.state.clone()
}

#[test]
fn a_job_takes_exactly_its_steps_and_every_frame_sees_a_whole_snapshot() -> Result {
    for mut app in [app(), roomy(engine_app_with_queues())] {
        let (gpu, walk) = (manager(&app), Walk::new(&manager(&app)));
        let entity = app
            .world_mut()
            .spawn(Job::new(&gpu, walk.clone())?.steps(500).max_steps_per_frame(17))
            .id();
        update_until(&mut app, |world| {
            let (job, snapshot) =
                (world.get::<Job>(entity).unwrap(), events::<JobSnapshot>(world).last());
            assert_eq!(walk.shown(), snapshot.map_or(0, |snapshot| snapshot.steps));
            assert_eq!(job.progress(), Some(job.steps_done() as f32 / 500.0));
            assert!(job.steps_done() <= 17 * u64::from(world.resource::<FrameCount>().0));
            job.steps_done() == 500
        });
        assert!(matches!(ending(&mut app), JobState::Finished));
        assert_eq!((walk.shown(), fetch(&gpu, &walk.count)[0]), (500, 500));
        assert!(events::<JobSnapshot>(app.world()).len() >= 10);
        let nearest = gpu.queues().into_iter().find(|&queue| queue == Queue::Compute(0));
        assert_eq!(job(&mut app, entity).queue(), Some(nearest.unwrap_or_default()));

        job(&mut app, entity).set_steps(Some(520));
        assert!(matches!(ending(&mut app), JobState::Finished));
        assert_eq!(walk.shown(), 520);
    }
    Ok(())
}

#[test]
fn a_paused_job_shows_all_its_steps_and_goes_on_when_resumed() -> Result {
    let mut app = app();
    let (gpu, walk) = (manager(&app), Walk::new(&manager(&app)));
    let rare = Job::new(&gpu, walk.clone())?.max_steps_per_frame(3).snapshot_every(PATIENCE);
    let entity = app.world_mut().spawn(rare).id();
    (0..8).for_each(|_| frame(&mut app));
    assert_eq!((walk.shown(), job(&mut app, entity).steps_done()), (1, 17));
    job(&mut app, entity).pause();
    (0..8).for_each(|_| frame(&mut app));
    assert_eq!((walk.shown(), fetch(&gpu, &walk.count)[0]), (20, 20));

    job(&mut app, entity).resume();
    (0..2).for_each(|_| frame(&mut app));
    job(&mut app, entity).cancel();
    job(&mut app, entity).resume();
    assert!(matches!(ending(&mut app), JobState::Cancelled));
    assert_eq!((walk.shown(), fetch(&gpu, &walk.count)[0]), (26, 26));
    Ok(())
}

#[test]
fn despawning_a_job_cancels_it_and_frees_its_tensors() -> Result {
    let mut app = app();
    let gpu = manager(&app);
    let entity =
        app.world_mut().spawn(Job::new(&gpu, Walk::new(&gpu))?.max_steps_per_frame(9)).id();
    (0..5).for_each(|_| app.update());
    assert!(gpu.memory_report().tensors.len() >= 2);
    app.world_mut().despawn(entity);
    assert!(matches!(ending(&mut app), JobState::Cancelled));
    (0..2).for_each(|_| frame(&mut app));
    assert_eq!(gpu.memory_report().tensors, []);
    Ok(())
}

#[test]
fn jobs_share_the_budget_by_either_clock_and_none_runs_without_one() -> Result {
    for use_timestamps in [true, false] {
        let mut app = app();
        watch::<GpuTimed>(&mut app);
        let gpu = manager(&app);
        let walks = [1, 1000].map(|priority| {
            let walk = Walk::new(&gpu);
            let job = Job::new(&gpu, walk.clone())
                .unwrap()
                .priority(priority)
                .label(priority.to_string());
            app.world_mut().spawn(job);
            walk
        });
        app.insert_resource(JobBudget::new(Duration::ZERO));
        (0..20).for_each(|_| frame(&mut app));
        assert_eq!(gpu.stats().dispatches, 0);

        let mut budget = JobBudget::new(Duration::from_millis(3));
        budget.use_timestamps = use_timestamps;
        app.insert_resource(budget);
        // Batches grow fourfold at first, so for a few frames either job may be far ahead of the other.
        (0..30).for_each(|_| frame(&mut app));
        let before = walks.each_ref().map(Walk::shown);
        (0..60).for_each(|_| frame(&mut app));
        // A busy machine can upset the shares for a while, but equal shares never get this far apart.
        update_until(&mut app, |_| {
            let [low, high] = [0, 1].map(|job| walks[job].shown() - before[job]);
            low >= 3 && high > 4 * low
        });
        let timings = || events::<GpuTimed>(app.world()).iter().flat_map(|timed| &timed.timings);
        assert!(
            timings().any(|timing| timing.label == "1") && timings().all(|t| !t.duration.is_zero())
        );
    }
    Ok(())
}

#[test]
fn a_step_that_breaks_or_panics_fails_its_job_alone() -> Result {
    struct Touchy(Tensor<u32>);
    impl Operation for Touchy {
        fn record(&self, recorder: &mut Recorder) -> bevy_kompute::Result<()> {
            assert!(!self.0.is_empty(), "this panic is part of the test");
            recorder.fill(&self.0.view(..2)?, 1).map(drop)
        }
    }
    let mut app = app();
    let (gpu, walk) = (manager(&app), Walk::new(&manager(&app)));
    app.world_mut().spawn(Job::new(&gpu, walk.clone())?.max_steps_per_frame(2));
    for (len, words) in [(1, "0..2"), (0, "panicked")] {
        let values = gpu.zeros(2)?;
        app.world_mut().spawn(Job::new(&gpu, Touchy(values.clone()))?.max_steps_per_frame(2));
        (0..3).for_each(|_| frame(&mut app));
        values.resize(len)?;
        let JobState::Failed(error) = ending(&mut app) else { panic!("it has not failed") };
        refused::<()>(Err(error), &[words]);
    }
    let before = walk.shown();
    update_until(&mut app, |_| walk.shown() > before);
    refused(Job::new(&gpu, Touchy(gpu.zeros(1)?)), &["0..2"]);
    Ok(())
}

/// Adds each invocation's place, plus one, to its own element.
fn visit(gpu: &Manager, values: &Tensor<u32>, is_folded: bool) -> Result<Dispatch> {
    let (parameter, place) = match is_folded {
        true => (", @builtin(num_workgroups) all: vec3u", "id.y * all.x * 4u + id.x"),
        false => ("", "(id.z * 5u + id.y) * 28u + id.x"),
    };
    let visit = gpu.algorithm(Source::wgsl(format!(
        "{VALUES} @compute @workgroup_size(4) fn main(@builtin(global_invocation_id) id: vec3u{parameter}) {{
             let i = {place}; if i < arrayLength(&values) {{ values[i] += i + 1u; }}
         }}"
    )))?;
    let visit = visit.arg(values);
    Ok(if is_folded { visit.over_folded(values.len()) } else { visit.over([28, 5, 3]) })
}

#[test]
fn the_slices_of_a_dispatch_run_each_invocation_once() -> Result {
    let gpu = gpu();
    for (len, is_folded, of) in
        [(420, false, 1), (420, false, 4), (420, false, 200), (300_001, true, 7)]
    {
        let (values, mut sequence) = (gpu.zeros(len)?, gpu.sequence());
        let visit = visit(&gpu, &values, is_folded)?;
        for slice in (0..of).rev() {
            sequence.dispatch(visit.clone().slices(slice..slice + 1, of))?;
        }
        sequence.eval()?;
        assert!(fetch(&gpu, &values).into_iter().eq(1..=len as u32), "{of} slices of {len}");
    }
    let values = gpu.zeros(420)?;
    let (plain, counting) = (visit(&gpu, &values, false)?, visit(&gpu, &values, true)?);
    refused(gpu.sequence().dispatch(plain.clone().slices(3..9, 8)), &["3..9", "0..8"]);
    refused(Job::sliced(&gpu, plain.indirect(&values)), &["slicing", "indirect"]);
    refused(Job::sliced(&gpu, counting.over(420)), &["number of workgroups", "over_folded"]);
    Ok(())
}

#[test]
fn a_sliced_job_spreads_a_dispatch_over_frames() -> Result {
    let mut app = app();
    let gpu = manager(&app);
    let (values, nothing) = (gpu.zeros(420)?, gpu.zeros::<u32>(0)?);
    app.world_mut().spawn(Job::sliced(&gpu, visit(&gpu, &values, false)?)?.max_steps_per_frame(9));
    // There are 105 workgroups, so five frames of nine slices cannot have reached them all.
    (0..5).for_each(|_| frame(&mut app));
    let visited = fetch(&gpu, &values).iter().filter(|&&value| value != 0).count();
    assert!((1..=5 * 9 * 4).contains(&visited), "{visited} elements in five frames");
    assert!(matches!(ending(&mut app), JobState::Finished));
    assert!(values.read()?.iter().copied().eq(1..=420));

    app.world_mut().spawn(Job::sliced(&gpu, step(&gpu).arg(&nothing).push(1_u32))?);
    assert!(matches!(ending(&mut app), JobState::Finished));

    app.world_mut()
        .spawn(Job::sliced(&gpu, step(&gpu).arg(&values).push(1_u32))?.max_steps_per_frame(1));
    frame(&mut app);
    values.resize(1000)?;
    let JobState::Failed(error) = ending(&mut app) else { panic!("it has not failed") };
    refused::<()>(Err(error), &["slices", "expected 7, found 16"]);
    Ok(())
}

#[test]
fn each_round_of_a_step_repeats_its_uploads_and_runs_in_order() -> Result {
    struct Odd(Tensor<u8>, Tensor<u32>);
    impl Operation for Odd {
        fn record(&self, recorder: &mut Recorder) -> bevy_kompute::Result<()> {
            // A fill of three bytes is an upload.
            let (word, gpu) = (self.0.cast::<u32>()?, recorder.manager());
            let declarations =
                format!("{VALUES} @group(0) @binding(1) var<storage, read_write> word: u32;");
            let drain = gpu.shared_algorithm("tests::drain", || {
                kernel(&declarations, "if i == 0u { values[0] += word; word = 0u; }")
            })?;
            recorder.fill(&self.0.view(..3)?, 1)?.dispatch(drain.arg(&self.1).arg(&word)).map(drop)
        }
    }
    let mut app = app();
    let gpu = manager(&app);
    let sum = gpu.zeros(1)?;
    app.world_mut().spawn(Job::new(&gpu, Odd(gpu.zeros(4)?, sum.clone()))?.steps(200));
    assert!(matches!(ending(&mut app), JobState::Finished));
    assert_eq!(*sum.read()?, [200 * 0x01_01_01]);
    Ok(())
}
