//! Hooks that evaluate, wait and resize.

use std::{
    sync::{Arc, Barrier, mpsc},
    time::Instant,
};

use bevy::{ecs::system::RunSystemOnce, prelude::*};
use bevy_kompute::{Error, Evaluation, Recorder, Result, prelude::*};

use crate::support::*;

struct Records<F>(F);
struct Before<F>(F);
struct After<F>(F);

impl<F: Fn(&mut Recorder) -> Result<()> + Send + Sync + 'static> Operation for Records<F> {
    fn record(&self, recorder: &mut Recorder) -> Result<()> {
        self.0(recorder)
    }
}

impl<F: Fn() -> Result<()> + Send + Sync + 'static> Operation for Before<F> {
    fn record(&self, _: &mut Recorder) -> Result<()> {
        Ok(())
    }

    fn before(&self) -> Result<()> {
        self.0()
    }
}

impl<F: Fn() + Send + Sync + 'static> Operation for After<F> {
    fn record(&self, _: &mut Recorder) -> Result<()> {
        Ok(())
    }

    fn after(&self, _: Result<(), &Error>) {
        self.0();
    }
}

fn step_now(gpu: &Manager, values: &Tensor<u32>, add: u32) -> Result<()> {
    gpu.sequence().dispatch(step(gpu).arg(values).push(add))?.eval()
}

#[test]
fn an_evaluation_never_overtakes_its_systems_work() -> Result<()> {
    let mut app = minimal_app(KomputePlugin::default());
    let gpu = manager(&app);
    let values = gpu.tensor(&[1_u32])?;
    let held = (gpu.clone(), values.clone());
    let record = move |mut sequence: FrameSequence| {
        let ((gpu, values), inner) = (held.clone(), held.1.clone());
        sequence.dispatch(step(&gpu).arg(&values).push(1_u32)).unwrap();
        let within = Records(move |it: &mut Recorder| step_now(it.manager(), &inner, 9));
        refused(sequence.record(within), &["overtake"]);
        sequence.record(Before(move || step_now(&gpu, &values, 2))).unwrap();
    };
    app.world_mut().run_system_once(record).unwrap();
    assert_eq!(fetch(&gpu, &values), [stepped(stepped(1, 1), 2)]);
    Ok(())
}

#[test]
fn an_after_hook_may_wait_in_any_way() -> Result<()> {
    let spin = |run: Evaluation| {
        let start = Instant::now();
        std::iter::repeat_with(|| run.poll())
            .take_while(|_| start.elapsed() < PATIENCE)
            .flatten()
            .next()
    };
    let waits: [fn(Evaluation) -> Option<Result<()>>; 4] = [
        spin,
        |run| Some(run.wait()),
        |run| Some(run.wait_timeout(PATIENCE)),
        |run| Some(bevy::tasks::block_on(run)),
    ];
    let gpu = gpu();
    for wait in waits {
        let (inner, values, (tell, hear)) = (gpu.clone(), gpu.zeros::<u32>(1)?, mpsc::channel());
        let hook = After(move || {
            let run =
                inner.sequence().fill(&values, 4).and_then(|s| s.download(&values)?.eval_async());
            let is_done = matches!(wait(run.unwrap()), Some(Ok(())));
            tell.send((is_done, values.read().unwrap()[0])).unwrap();
        });
        gpu.sequence().record(hook)?.eval_async()?;
        assert_eq!(hear.recv_timeout(2 * PATIENCE), Ok((true, 4)));
    }
    gpu.wait_idle()
}

#[test]
fn hooks_of_two_managers_may_wait_for_each_other() -> Result<()> {
    let (gpus, both, (tell, hear)) = ([gpu(), gpu()], Arc::new(Barrier::new(2)), mpsc::channel());
    for (own, other) in [(0, 1), (1, 0)] {
        let (other, both, tell) = (gpus[other].clone(), both.clone(), tell.clone());
        let hook = After(move || {
            both.wait();
            tell.send(fetch(&other, &other.tensor(&[3_u32]).unwrap())).unwrap();
        });
        gpus[own].sequence().record(hook)?.eval_async()?;
    }
    (0..2).for_each(|_| assert_eq!(hear.recv_timeout(PATIENCE), Ok(vec![3])));
    gpus.iter().try_for_each(Manager::wait_idle)
}

#[test]
fn an_inner_hook_runs_on_the_recording_that_is_evaluated() -> Result<()> {
    let gpu = gpu();
    let values = gpu.zeros::<u32>(1)?;
    let outer = |len: fn(usize) -> usize| {
        let values = values.clone();
        Records(move |recorder: &mut Recorder| {
            let source = recorder.manager().zeros::<u32>(1)?;
            let (written, resized) = (source.clone(), values.clone());
            let hook = Before(move || resized.resize(len(resized.len())).and(written.write(&[8])));
            recorder.record(hook)?.copy(&source, &values.view(..1)?).map(drop)
        })
    };
    gpu.sequence().record(outer(|_| 2))?.eval()?;
    assert_eq!(fetch(&gpu, &values), [8, 0]);
    refused(gpu.sequence().record(outer(|len| len + 1))?.eval(), &["resized each time"]);
    Ok(())
}
