//! The user's own operations, and `Multiply`.

use std::sync::{Arc, Mutex};

use bevy::math::vec3;
use bevy_kompute::{
    Error, Recorder, Result,
    ops::{self, Multiply},
    prelude::*,
};

use crate::support::*;

/// Writes the number of each evaluation before it, and notes the result after it.
pub struct Probe {
    tensor: Tensor<u32>,
    started: Mutex<u32>,
    pub seen: Mutex<Vec<u32>>,
}

impl Probe {
    pub fn new(gpu: &Manager) -> Arc<Self> {
        Arc::new(Self {
            tensor: gpu.zeros(2).unwrap(),
            started: Mutex::new(0),
            seen: Mutex::default(),
        })
    }
}

impl Operation for Probe {
    fn record(&self, recorder: &mut Recorder) -> Result<()> {
        let (input, output) = (self.tensor.view(..1)?, self.tensor.view(1..)?);
        recorder.copy(&input, &output)?.download(&output).map(drop)
    }

    fn before(&self) -> Result<()> {
        let mut started = self.started.lock().unwrap();
        *started += 1;
        self.tensor.view(..1)?.write(&[*started])
    }

    fn after(&self, outcome: Result<(), &Error>) {
        self.seen.lock().unwrap().push(outcome.map_or(0, |()| self.tensor.read().unwrap()[1]));
    }
}

/// An operation made of closures.
struct Custom<R, A>(R, A);

impl<R, A> Operation for Custom<R, A>
where
    R: Fn(&mut Recorder) -> Result<()> + Send + Sync + 'static,
    A: Fn() + Send + Sync + 'static,
{
    fn record(&self, recorder: &mut Recorder) -> Result<()> {
        self.0(recorder)
    }

    fn after(&self, _: Result<(), &Error>) {
        self.1();
    }
}

#[test]
fn hooks_run_once_for_each_evaluation_whoever_waits() -> Result<()> {
    let gpu = gpu();
    let (probe, mut sequence) = (Probe::new(&gpu), gpu.sequence());
    let nested = probe.clone();
    sequence.record(Custom(
        move |recorder: &mut Recorder| recorder.record(nested.clone()).map(drop),
        || (),
    ))?;
    sequence.eval()?;
    let waited_twice = sequence.eval_async()?;
    waited_twice.wait().and(waited_twice.wait())?;
    for _ in 0..5 {
        drop(sequence.eval_async()?);
    }
    drop((sequence, gpu));
    assert_eq!(*probe.seen.lock().unwrap(), [1, 2, 3, 4, 5, 6, 7]);
    Ok(())
}

#[test]
fn an_after_hook_runs_with_nobody_waiting_and_may_evaluate() -> Result<()> {
    let gpu = gpu();
    let ((sender, receiver), tensor) = (std::sync::mpsc::channel(), gpu.zeros::<u32>(1)?);
    let (held, inner) = (tensor.clone(), gpu.clone());
    let record = move |recorder: &mut Recorder| recorder.fill(&held, 6).map(drop);
    gpu.sequence()
        .record(Custom(record, move || sender.send(fetch(&inner, &tensor)).unwrap()))?
        .eval_async()?;
    assert_eq!(receiver.recv_timeout(PATIENCE), Ok(vec![6]));
    gpu.wait_idle()
}

#[test]
fn a_panicking_hook_is_an_error_and_the_manager_goes_on() -> Result<()> {
    let gpu = gpu();
    let panics = Custom(|_: &mut Recorder| Ok(()), || panic!("on purpose"));
    refused(
        gpu.sequence().record(panics)?.eval_async()?.wait_timeout(PATIENCE),
        &["after-hook", "panicked"],
    );
    assert_eq!(fetch(&gpu, &gpu.tensor(&[3_u32])?), [3]);
    Ok(())
}

#[test]
fn an_operation_that_fails_leaves_nothing_recorded() -> Result<()> {
    let gpu = gpu();
    let (tensor, mut sequence) = (gpu.tensor(&[1_u32])?, gpu.sequence());
    let held = tensor.clone();
    let fails =
        move |recorder: &mut Recorder| recorder.fill(&held, 9).and(Err(Error::custom("no good")));
    refused(sequence.record(Custom(fails, || unreachable!())), &["no good"]);
    sequence.record(ops::Download::new(&tensor))?.eval()?;
    assert_eq!(*tensor.read()?, [1]);
    Ok(())
}

#[test]
fn endless_nesting_is_refused() {
    struct Endless;
    impl Operation for Endless {
        fn record(&self, recorder: &mut Recorder) -> Result<()> {
            recorder.record(Self).map(drop)
        }
    }
    refused(gpu().sequence().record(Endless), &["MAX_NESTING", "64"]);
}

#[cfg(vulkan)]
#[test]
fn raw_commands_get_their_barriers_and_follow_a_resize() -> Result<()> {
    use bevy_kompute::{Access, raw::RawCommands};
    let gpu = gpu();
    let (from, to) = (gpu.tensor(&[1_u32; 100])?, gpu.zeros::<u32>(100)?);
    let held = (from.clone(), to.clone());
    let copy = move |recorder: &mut Recorder| {
        let make = |context: &mut bevy_kompute::raw::RawContext| {
            let (from, to) =
                (context.declare(&held.0, Access::Read)?, context.declare(&held.1, Access::Write)?);
            let all = [bevy_kompute::raw::ash::vk::BufferCopy::default().size(to.size)];
            // SAFETY: the copy stays within the two tensors, which have one length.
            Ok(unsafe {
                RawCommands::new(move |device, buffer| {
                    device.cmd_copy_buffer(buffer, from.buffer, to.buffer, &all)
                })
            })
        };
        recorder.raw(make).map(drop)
    };
    let mut sequence = gpu.sequence();
    sequence.dispatch(step(&gpu).arg(&from).push(1_u32))?.record(Custom(copy, || ()))?;
    sequence.dispatch(step(&gpu).arg(&to).push(2_u32))?.download(&to)?.eval()?;
    assert_eq!(*to.read()?, [14; 100]);
    from.resize(1000).and(to.resize(1000))?;
    sequence.eval().and(sequence.eval())?;
    assert_eq!(*to.read()?, [&[122; 100][..], &[14; 900]].concat());
    Ok(())
}

#[test]
fn multiply_takes_integers_vectors_and_more_than_one_row_of_workgroups() -> Result<()> {
    let gpu = gpu();
    let (a, b) = (gpu.tensor(&[vec3(1.0, 2.0, 3.0)])?, gpu.tensor(&[vec3(4.0, 5.0, -6.0)])?);
    gpu.sequence().record(Multiply::new(&a, &b, &a))?.eval()?;
    assert_eq!(fetch(&gpu, &a), [vec3(4.0, 10.0, -18.0)]);

    let values: Vec<i32> = (0..65_535 * 128 + 5).map(|i| i % 1000 - 500).collect();
    let long = gpu.tensor(&values)?;
    gpu.sequence().record(Multiply::new(&long, &long, &long))?.eval()?;
    assert!(fetch(&gpu, &long).into_iter().eq(values.iter().map(|x| x * x)));
    refused(
        gpu.sequence().record(Multiply::new(&long, &long.view(..2)?, &long)),
        &["lengths differ"],
    );
    Ok(())
}
