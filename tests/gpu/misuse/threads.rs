//! Threads that use one tensor or one manager at once.

use std::{
    sync::{Once, mpsc},
    thread,
};

use bevy::{ecs::system::SystemState, prelude::*};
use bevy_kompute::{Recorder, prelude::*};

use crate::support::*;

#[test]
fn a_parallel_reader_takes_no_write_ahead_of_the_writers_work() -> Result {
    let changes: [fn(&Tensor<u32>) -> bevy_kompute::Result<()>; 2] =
        [|shared| shared.write(&[2]), |shared| shared.resize(0).and(shared.resize(1))];
    for change in changes {
        let mut app = minimal_app(KomputePlugin::default());
        let gpu = manager(&app);
        let (shared, early, late) = (gpu.tensor(&[1_u32])?, gpu.zeros(1)?, gpu.zeros(1)?);
        let [mut writer, mut reader] =
            [(); 2].map(|()| SystemState::<FrameSequence>::new(app.world_mut()));
        let world = app.world();

        let mut writer = writer.get(world)?;
        writer.copy(&shared, &early)?;
        change(&shared)?;
        let read = || _ = reader.get(world).unwrap().copy(&shared, &late).unwrap();
        thread::scope(|scope| _ = scope.spawn(read));
        drop(writer);

        assert_eq!(fetch(&gpu, &early), [1]);
        assert_eq!(fetch(&gpu, &late), *shared.read()?);
    }
    Ok(())
}

/// Reads a tensor's length, and before it uses the tensor, has another thread resize it once.
struct Overtaken(Tensor<u32>, Once);

impl Operation for Overtaken {
    fn record(&self, recorder: &mut Recorder) -> bevy_kompute::Result<()> {
        let (values, len) = (&self.0, self.0.len());
        let grow = || values.resize(640).unwrap();
        self.1.call_once(|| thread::scope(|scope| _ = scope.spawn(grow)));
        let run = step(recorder.manager()).arg(values).push(1_u32).over(len);
        recorder.dispatch(run).map(drop)
    }
}

#[test]
fn a_resize_during_recording_is_followed() -> Result {
    let gpu = gpu();
    let values = gpu.zeros(64)?;
    gpu.sequence().record(Overtaken(values.clone(), Once::new()))?.eval()?;
    assert_eq!(fetch(&gpu, &values), [1; 640]);
    Ok(())
}

/// Depends on the lengths of many tensors, so that each check of its recording takes long.
struct Watchful(Vec<Tensor<u32>>);

impl Operation for Watchful {
    fn record(&self, recorder: &mut Recorder) -> bevy_kompute::Result<()> {
        self.0.iter().try_for_each(|tensor| recorder.depend_on(tensor).map(drop))
    }
}

#[test]
fn a_resize_while_an_evaluation_starts_fails_nothing() -> Result {
    let gpu = gpu();
    let count = increment(&gpu);
    let counts = gpu.zeros::<u32>(1)?;
    let watched = (0..1000).map(|_| gpu.zeros(1)).collect::<Result<_, _>>()?;
    let mut sequence = gpu.sequence();
    sequence.record(Watchful(watched))?.dispatch(count.arg(&counts).over(1))?;

    let (tell, hear) = mpsc::sync_channel(0);
    let resized = counts.clone();
    // Every other evaluation has a current recording, which the resize then spoils.
    let resizer = thread::spawn(move || {
        (hear.iter().step_by(2).zip(2..80)).try_for_each(|((), len)| resized.resize(len))
    });
    let mut evaluations = 0;
    while tell.send(()).is_ok() {
        sequence.eval()?;
        evaluations += 1;
    }
    resizer.join().unwrap()?;
    assert_eq!(fetch(&gpu, &counts)[0], evaluations);
    Ok(())
}

#[test]
fn many_threads_lose_no_step_of_one_tensor() -> Result {
    const THREADS: u32 = 6;
    const RUNS: u32 = 40;
    let gpu = gpu();
    let count = increment(&gpu);
    let counts = gpu.zeros::<u32>(64)?;
    let work = |thread: u32| -> bevy_kompute::Result<()> {
        let mut sequence = gpu.sequence();
        sequence.on(QUEUES[thread as usize % 2]);
        sequence.dispatch(count.arg(&counts).over(64))?.download(&counts)?;
        for run in 0..RUNS {
            match (thread + run) % 4 {
                0 => sequence.eval()?,
                1 => drop(sequence.eval_async()?),
                2 => sequence.eval_async()?.wait_timeout(PATIENCE)?,
                _ => counts.resize(64 << (run % 7)).and_then(|()| sequence.eval())?,
            }
        }
        Ok(())
    };
    thread::scope(|scope| (0..THREADS).for_each(|i| _ = scope.spawn(move || work(i).unwrap())));
    gpu.wait_idle()?;
    assert_eq!(counts.read()?[..64], [THREADS * RUNS; 64]);
    Ok(())
}
