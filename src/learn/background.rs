//! Slow work that no frame should wait for: compiling kernels, and writing files.

use std::{
    io,
    sync::{Arc, Once},
    thread,
};

use crate::{
    Manager, Operation, Queue, Recorder, Result, Tensor,
    platform::{Unfinished, is_like_web},
};

/// Runs `work` on a thread of its own. Bevy's task pools may have none but the main thread. A browser
/// has no threads, so there it runs now.
pub(super) fn spawn(name: &str, work: impl FnOnce() + Send + 'static) -> io::Result<()> {
    if is_like_web() {
        work();
        return Ok(());
    }
    let unfinished = Unfinished::start();
    let run = move || {
        work();
        drop(unfinished);
    };
    thread::Builder::new().name(name.into()).spawn(run).map(drop)
}

/// An operation that records nothing until another thread has recorded it once, and so has compiled
/// its kernels. A [`Job`](crate::Job) counts no steps meanwhile.
pub(super) struct Rehearsed<O> {
    gpu: Manager,
    /// Where it will run. Each queue has its own scratch memory, which the rehearsal makes.
    queue: Queue,
    operation: Arc<O>,
    start: Once,
    /// It becomes empty at the end of the rehearsal, which makes sequences record again.
    pending: Tensor<u32>,
}

impl<O: Operation> Rehearsed<O> {
    pub fn new(gpu: &Manager, queue: Queue, operation: O) -> Result<Self> {
        let pending = gpu.builder().label("rehearsal").zeros(1)?;
        Ok(Self {
            gpu: gpu.clone(),
            queue,
            operation: operation.into(),
            start: Once::new(),
            pending,
        })
    }

    /// Whether the rehearsal is over. The first call starts it.
    pub fn is_ready(&self) -> bool {
        /// Ends the rehearsal however that goes. What fails there fails again where it is reported.
        struct Curtain(Tensor<u32>);
        impl Drop for Curtain {
            fn drop(&mut self) {
                _ = self.0.resize(0);
            }
        }
        self.start.call_once(|| {
            let (mut sequence, operation) = (self.gpu.sequence(), self.operation.clone());
            let (queue, curtain) = (self.queue, Curtain(self.pending.clone()));
            _ = spawn("kompute compile", move || {
                _ = sequence.on(queue).record(operation);
                drop((sequence, curtain));
            });
        });
        self.pending.is_empty()
    }
}

impl<O: Operation> Operation for Rehearsed<O> {
    fn record(&self, recorder: &mut Recorder) -> Result<()> {
        recorder.depend_on(&self.pending)?;
        if self.is_ready() {
            recorder.record(self.operation.clone())?;
        }
        Ok(())
    }

    fn label(&self) -> String {
        self.operation.label()
    }
}
