//! A bounded pool of threads for slow work, such as compiling, that no frame should wait for.
//!
//! Bevy's task pools do not serve: a game without the feature `multi_threaded` has no thread in them
//! but the main one, and a manager can be used with no `App` at all.

use std::{
    collections::VecDeque,
    num::NonZero,
    ops::RangeInclusive,
    panic::{AssertUnwindSafe, catch_unwind, resume_unwind},
    sync::{Arc, Weak},
};

use super::{
    BackgroundWork, is_like_web,
    sync::{
        Mutex,
        atomic::{AtomicBool, Ordering},
        thread,
    },
};

/// With two, one slow task does not hold up all the others. More than four take more from the game
/// than they give.
const THREADS: RangeInclusive<usize> = 2..=4;

/// Runs tasks in the order in which they came. It starts threads as they are needed, and each ends
/// when it finds nothing left to do.
pub(crate) struct TaskPool {
    name: &'static str,
    max_threads: usize,
    state: Arc<Mutex<State>>,
}

#[derive(Default)]
struct State {
    /// A task whose handle is gone is skipped.
    waiting: VecDeque<Weak<dyn Runnable>>,
    threads: usize,
}

/// A handle to a task. Dropping the last one cancels the task, unless it has started.
pub(crate) struct Task<T>(Arc<Shared<T>>);

struct Shared<T> {
    work: Mutex<Option<Box<dyn FnOnce() -> T + Send>>>,
    output: Mutex<Option<std::thread::Result<T>>>,
    is_finished: AtomicBool,
}

trait Runnable: Send + Sync {
    fn run(&self);
}

impl<T: Send> Runnable for Shared<T> {
    fn run(&self) {
        let Some(work) = self.work.lock().take() else { return };
        let output = catch_unwind(AssertUnwindSafe(work));
        *self.output.lock() = Some(output);
        self.is_finished.store(true, Ordering::Release);
    }
}

impl TaskPool {
    /// A pool that leaves one core to the game, where there are more than two.
    pub fn new(name: &'static str) -> Self {
        let cores = std::thread::available_parallelism().map_or(1, NonZero::get);
        Self::with_threads(name, (cores - 1).clamp(*THREADS.start(), *THREADS.end()))
    }

    fn with_threads(name: &'static str, max_threads: usize) -> Self {
        Self { name, max_threads, state: Arc::default() }
    }

    /// Where no thread can be started, as in a browser, `work` runs before this returns.
    pub fn spawn<T: Send + 'static>(&self, work: impl FnOnce() -> T + Send + 'static) -> Task<T> {
        let task = Arc::new(Shared {
            work: Mutex::new(Some(Box::new(work))),
            output: Mutex::default(),
            is_finished: AtomicBool::new(false),
        });
        let needs_thread = {
            let mut state = self.state.lock();
            state.waiting.push_back(Arc::<Shared<T>>::downgrade(&task));
            let needs_thread = state.threads < self.max_threads;
            state.threads += usize::from(needs_thread);
            needs_thread
        };
        if needs_thread {
            let (state, builder) =
                (self.state.clone(), thread::Builder::new().name(self.name.into()));
            if is_like_web() || builder.spawn(move || run_waiting(&state)).is_err() {
                run_waiting(&self.state);
            }
        }
        Task(task)
    }
}

fn run_waiting(state: &Mutex<State>) {
    let next = || {
        let mut state = state.lock();
        let next = state.waiting.pop_front();
        state.threads -= usize::from(next.is_none());
        next
    };
    for task in std::iter::from_fn(next) {
        // An exit waits for the tasks that have started, and no more start.
        let Some(_in_progress) = BackgroundWork::start_unless_exiting() else { return };
        // If the handle has gone meanwhile, this also drops the output, which may call the driver.
        task.upgrade().inspect(|task| task.run());
    }
}

impl<T> Task<T> {
    /// No two live tasks have the same.
    #[cfg(feature = "learn")]
    pub fn id(&self) -> usize {
        Arc::as_ptr(&self.0).addr()
    }

    #[cfg(any(feature = "learn", test))]
    pub fn is_finished(&self) -> bool {
        self.0.is_finished.load(Ordering::Acquire)
    }

    /// The output, once. If the task panicked, the panic goes on here.
    pub fn take(&self) -> Option<T> {
        let output = self.0.output.lock().take()?;
        Some(output.unwrap_or_else(|panic| resume_unwind(panic)))
    }
}

impl<T> Clone for Task<T> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

#[cfg(test)]
mod tests {
    use std::{
        collections::HashSet,
        sync::{Barrier, mpsc::channel},
    };

    use super::*;

    fn wait<T>(task: &Task<T>) -> T {
        while !task.is_finished() {
            thread::yield_now();
        }
        task.take().unwrap()
    }

    #[test]
    fn many_tasks_share_the_pools_threads() {
        let (pool, start) = (TaskPool::with_threads("test", 3), Arc::new(Barrier::new(4)));
        let spawn = |number| {
            let start = start.clone();
            pool.spawn(move || {
                // The first three hold their threads until all are queued.
                (number < 3).then(|| start.wait());
                thread::current().id()
            })
        };
        let tasks: Vec<_> = (0..30).map(spawn).collect();
        start.wait();
        assert_eq!(tasks.iter().map(wait).collect::<HashSet<_>>().len(), 3);
    }

    #[test]
    fn a_dropped_task_never_runs_and_a_panic_stops_no_other() {
        let (pool, (release, released), (tell, told)) =
            (TaskPool::with_threads("test", 1), channel::<()>(), channel());
        let panics = pool.spawn(move || released.recv().unwrap());
        drop(pool.spawn(move || tell.send(())));
        let last = pool.spawn(|| 7);
        drop(release);
        assert_eq!(wait(&last), 7);
        assert!(told.recv().is_err());
        assert!(catch_unwind(AssertUnwindSafe(|| panics.take())).is_err());
    }
}
