//! Checks the scheduler and the tensors under many thread schedules, with shuttle.
//! `scripts/check-model` runs it.
//!
//! The code under test is the real one, with its real threads, on a mock back end. A schedule fails
//! if it deadlocks, loops for ever, breaks the lock order, or gives a value that no order of the
//! threads' calls could give. shuttle then prints the schedule, which `shuttle::replay` runs again.

use std::{
    ops::RangeInclusive,
    sync::{
        Arc,
        atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed},
    },
    time::Duration,
};

use shuttle::{
    Config, Runner,
    scheduler::{PctScheduler, RandomScheduler},
    thread,
};

use super::{
    manager::{DeviceOwner, Manager},
    record::{Operation, Recorder, SystemRecording, ops},
    tensor::Tensor,
};
use crate::{
    backend::{Gate, GateHandle, OpenDevice, Queue, Submitter, cpu::Interpreter, mock},
    error::{Error, Result},
};

/// Runs `scenario` under seeded random schedules, and under PCT's, which find the bugs that need a
/// few threads to stall at exact points.
fn check(scenario: impl Fn() + Clone + Send + Sync + 'static) {
    let count = std::env::var("KOMPUTE_SCHEDULES").map_or(300, |count| count.parse().unwrap());
    let config = || {
        let mut config = Config::new();
        config.stack_size = 1 << 20;
        config.silence_warnings = true;
        config
    };
    Runner::new(RandomScheduler::new_from_seed(1, count), config()).run(scenario.clone());
    Runner::new(PctScheduler::new_from_seed(1, 4, count), config()).run(scenario);
}

fn device() -> OpenDevice {
    mock::open(Interpreter::default().info())
}

fn manager() -> Manager {
    Manager::open(device(), DeviceOwner::External).unwrap()
}

fn recover(gpu: &Manager) -> Result<()> {
    gpu.recover_with(|owner| Ok((device(), owner.clone())))
}

fn fetch(gpu: &Manager, tensor: &Tensor<u32>) -> Vec<u32> {
    gpu.sequence().download(tensor).unwrap().eval().unwrap();
    tensor.read().unwrap().to_vec()
}

/// Does what the plugin does at the end of a frame, and at the start of a later one.
fn run_frame(gpu: &Manager) {
    let scheduler = gpu.scheduler();
    scheduler.end_frame().iter().for_each(|submission| scheduler.wait_for(submission));
    while let Some(submission) = scheduler.next_to_deliver() {
        submission.complete();
    }
}

/// Copies a tensor's first element to another tensor, and downloads that. It holds the manager, as
/// users' operations may.
struct CopyFirst {
    _gpu: Manager,
    from: Tensor<u32>,
    to: Tensor<u32>,
    calls: Arc<Calls>,
}

#[derive(Default)]
struct Calls {
    has_recorded: AtomicBool,
    has_run_before_hook: AtomicBool,
    after_hooks: AtomicUsize,
}

impl Operation for CopyFirst {
    fn record(&self, recorder: &mut Recorder) -> Result<()> {
        recorder.copy(&self.from.view(..1)?, &self.to)?.download(&self.to)?;
        self.calls.has_recorded.store(true, Relaxed);
        Ok(())
    }

    fn before(&self) -> Result<()> {
        self.calls.has_run_before_hook.store(true, Relaxed);
        Ok(())
    }

    fn after(&self, _: Result<(), &Error>) {
        self.calls.after_hooks.fetch_add(1, Relaxed);
    }
}

/// What one thread does to a tensor that starts as `[1, 1]`, while another thread does the same.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Actor {
    /// Evaluates on the main queue and waits, so it submits, retires and completes by itself.
    Evaluate,
    /// Evaluates on the other queue, and leaves the rest to the scheduler's threads.
    Submit,
    /// Records as a system, and completes that as the plugin does.
    Frame,
    Write,
    Resize,
    /// Starts an evaluation, and drops every handle while it is in flight.
    Drop,
    Recover,
    /// Pauses submits and then releases the work, as the render thread does in each frame.
    Render,
}

impl Actor {
    const ALL: [Self; 8] = [
        Self::Evaluate,
        Self::Submit,
        Self::Frame,
        Self::Write,
        Self::Resize,
        Self::Drop,
        Self::Recover,
        Self::Render,
    ];

    /// Returns the calls of its operation, and how many after-hooks that is owed once all work has ended.
    fn act(self, gpu: Manager, tensor: Tensor<u32>) -> (Arc<Calls>, RangeInclusive<usize>) {
        let (seen, calls) = (gpu.zeros(1).unwrap(), Arc::<Calls>::default());
        let copy = CopyFirst {
            _gpu: gpu.clone(),
            from: tensor.clone(),
            to: seen.clone(),
            calls: calls.clone(),
        };
        let (mut sequence, mut owed) = (gpu.sequence(), 0..=0);
        // An evaluation that finds the device lost ends with neither hook.
        let one_if =
            |flag: &AtomicBool| usize::from(flag.load(Relaxed))..=usize::from(flag.load(Relaxed));
        let outcome = match self {
            Self::Evaluate => {
                let outcome = sequence.record(copy).and_then(|it| it.eval());
                owed = usize::from(outcome.is_ok())..=1;
                outcome
            }
            Self::Submit | Self::Drop => {
                let queue = if self == Self::Submit { Queue::Compute(0) } else { Queue::Main };
                sequence.on(queue).record(copy).and_then(|it| it.eval_async()).and_then(
                    |evaluation| {
                        owed = one_if(&calls.has_run_before_hook);
                        if self == Self::Submit { evaluation.wait() } else { Ok(()) }
                    },
                )
            }
            Self::Frame => {
                SystemRecording::new(&gpu).add(copy, true).unwrap();
                owed = one_if(&calls.has_recorded);
                run_frame(&gpu);
                Ok(())
            }
            Self::Render => {
                let scheduler = gpu.scheduler();
                scheduler.release_all();
                scheduler.pause(Duration::MAX);
                scheduler.resume();
                scheduler.submit_for_renderer();
                Ok(())
            }
            Self::Write => tensor.view(..1).and_then(|first| first.write(&[2])),
            Self::Resize => tensor.resize(64),
            Self::Recover => {
                gpu.lose_device();
                recover(&gpu)
            }
        };
        match (self, outcome) {
            (Self::Evaluate | Self::Submit, Ok(())) => {
                assert!(matches!(*seen.read().unwrap(), [1 | 2]))
            }
            (Self::Evaluate | Self::Submit | Self::Drop, Err(Error::DeviceLost)) => {
                assert!(gpu.is_lost() || gpu.stats().recoveries > 0);
            }
            (_, outcome) => outcome.unwrap(),
        }
        (calls, owed)
    }

    fn spawn(
        self,
        gpu: &Manager,
        tensor: &Tensor<u32>,
    ) -> thread::JoinHandle<(Arc<Calls>, RangeInclusive<usize>)> {
        let (gpu, tensor) = (gpu.clone(), tensor.clone());
        thread::spawn(move || self.act(gpu, tensor))
    }
}

#[test]
fn any_two_actions_on_one_tensor_can_run_at_once() {
    for (index, first) in Actor::ALL.into_iter().enumerate() {
        for &second in &Actor::ALL[index..] {
            println!("{first:?} beside {second:?}");
            check(move || {
                let gpu = manager();
                let tensor = gpu.tensor(&[1, 1]).unwrap();
                let threads = [first, second].map(|actor| actor.spawn(&gpu, &tensor));
                let hooks = threads.map(|thread| thread.join().unwrap());

                recover(&gpu).unwrap();
                run_frame(&gpu);
                gpu.wait_idle().unwrap();
                let has = |actor| first == actor || second == actor;
                let mut expected = vec![if has(Actor::Write) { 2 } else { 1 }, 1];
                expected.resize(if has(Actor::Resize) { 64 } else { 2 }, 0);
                assert_eq!(fetch(&gpu, &tensor), expected);
                for (calls, owed) in hooks {
                    assert!(owed.contains(&calls.after_hooks.load(Relaxed)));
                }
            });
        }
    }
}

#[test]
fn all_of_them_can_run_at_once_and_the_last_handle_can_drop_on_any_thread() {
    check(|| {
        let gpu = manager();
        let tensor = gpu.tensor(&[1, 1]).unwrap();
        let threads = Actor::ALL.map(|actor| actor.spawn(&gpu, &tensor));
        drop(gpu);
        threads.into_iter().for_each(|thread| _ = thread.join().unwrap());
        let values = tensor.read().unwrap();
        assert_eq!((values.len(), &values[..3]), (64, &[2, 1, 0][..]));
    });
}

#[test]
fn an_evaluation_sees_the_write_before_it_and_its_download_keeps_the_write_after_it() {
    check(|| {
        let gpu = manager();
        let (tensor, seen) = (gpu.tensor(&[1, 1]).unwrap(), gpu.zeros(2).unwrap());
        let mut sequence = gpu.sequence();
        sequence.on(Queue::Compute(0)).copy(&tensor, &seen).unwrap().fill(&tensor, 3).unwrap();
        let evaluation = sequence.download(&tensor).unwrap().eval_async().unwrap();
        tensor.view(..1).unwrap().write(&[2]).unwrap();
        evaluation.wait().unwrap();
        assert_eq!(*tensor.read().unwrap(), [2, 3]);
        assert_eq!([fetch(&gpu, &seen), fetch(&gpu, &tensor)], [[1, 1], [2, 3]]);
    });
}

#[test]
fn work_on_two_queues_runs_in_the_order_in_which_it_was_started() {
    check(|| {
        let gpu = manager();
        let [a, b, c] = [1, 0, 0].map(|value| gpu.tensor(&[value]).unwrap());
        let start = |queue, from, to| gpu.sequence().on(queue).copy(from, to)?.eval_async();
        // The second reads what the first writes, and the third writes what the second reads.
        start(Queue::Main, &a, &b).unwrap();
        start(Queue::Compute(0), &b, &c).unwrap();
        gpu.sequence().fill(&b, 9).unwrap().eval_async().unwrap();
        assert_eq!([fetch(&gpu, &c), fetch(&gpu, &b)], [[1], [9]]);
    });
}

#[test]
fn a_systems_write_does_not_overtake_its_earlier_work_when_another_system_ends_first() {
    check(|| {
        let gpu = manager();
        let (tensor, seen, other) =
            (gpu.tensor(&[1]).unwrap(), gpu.zeros(1).unwrap(), gpu.zeros(1).unwrap());
        let beside = {
            let (gpu, copy) = (gpu.clone(), ops::CopyElements::new(&tensor, &other));
            thread::spawn(move || SystemRecording::new(&gpu).add(copy, false).unwrap())
        };
        let system = SystemRecording::new(&gpu);
        system.add(ops::CopyElements::new(&tensor, &seen), false).unwrap();
        tensor.write(&[2]).unwrap();
        drop(system);
        beside.join().unwrap();
        run_frame(&gpu);
        assert_eq!([fetch(&gpu, &seen), fetch(&gpu, &tensor)], [[1], [2]]);
    });
}

#[test]
fn after_hooks_of_two_managers_can_wait_for_each_others_work() {
    struct EvaluateAfter(Manager, Arc<AtomicUsize>);
    impl Operation for EvaluateAfter {
        fn record(&self, _: &mut Recorder) -> Result<()> {
            Ok(())
        }

        fn after(&self, _: Result<(), &Error>) {
            self.1.fetch_add(fetch(&self.0, &self.0.tensor(&[5]).unwrap())[0] as usize, Relaxed);
        }
    }
    check(|| {
        let (managers, sum) = ([manager(), manager()], Arc::new(AtomicUsize::new(0)));
        let start = |own: usize| {
            let hook = EvaluateAfter(managers[1 - own].clone(), sum.clone());
            managers[own].sequence().record(hook).unwrap().eval_async().unwrap()
        };
        [0, 1].map(start).iter().for_each(|evaluation| evaluation.wait().unwrap());
        assert_eq!(sum.load(Relaxed), 10);
    });
}

#[test]
fn no_batch_is_handed_over_while_the_gate_is_closed() {
    check(|| {
        let (gate, is_handing_over) = (Arc::<Gate>::default(), Arc::<AtomicBool>::default());
        let (handle, flag) = (GateHandle(gate.clone(), Submitter::Worker), is_handing_over.clone());
        let submitter = thread::spawn(move || {
            let _entered = handle.enter();
            flag.store(true, Relaxed);
            thread::yield_now();
            flag.store(false, Relaxed);
        });
        gate.close(Duration::MAX);
        thread::yield_now();
        assert!(!is_handing_over.load(Relaxed));
        gate.open();
        submitter.join().unwrap();
    });
}
