//! Steps of GPU work.

use bevy::utils::prelude::ShortName;

use super::recorder::Recorder;
use crate::{
    compute::submit::Hooks,
    error::{Error, Result},
};

/// A step of GPU work that a sequence can record.
///
/// Implement it to give a name to several dispatches and copies, or to run code on the host around
/// each evaluation. The [built-in operations](crate::ops) implement it too.
///
/// ```
/// # use bevy_kompute::{prelude::*, Recorder};
/// /// Moves a tensor's values to another, and leaves zeros behind.
/// struct Drain {
///     from: Tensor<u32>,
///     to: Tensor<u32>,
/// }
///
/// impl Operation for Drain {
///     fn record(&self, recorder: &mut Recorder) -> bevy_kompute::Result<()> {
///         recorder.copy(&self.from, &self.to)?.fill(&self.from, 0)?;
///         Ok(())
///     }
/// }
///
/// let gpu = Manager::new()?;
/// let (from, to) = (gpu.tensor(&[1, 2])?, gpu.zeros(2)?);
/// gpu.sequence().record(Drain { from, to: to.clone() })?.download(&to)?.eval()?;
/// assert_eq!(*to.read()?, [1, 2]);
/// # Ok::<(), bevy_kompute::Error>(())
/// ```
pub trait Operation: Send + Sync + 'static {
    /// Records the GPU's part. A [`Sequence`](crate::Sequence) calls it again after a tensor that
    /// it used is resized, or an algorithm is reloaded.
    ///
    /// # Errors
    ///
    /// If it fails, nothing of what it recorded is kept.
    fn record(&self, recorder: &mut Recorder) -> Result<()>;

    /// Runs before each evaluation, on the thread that starts it. The evaluation sees what it
    /// writes to tensors.
    ///
    /// # Errors
    ///
    /// If it fails, the evaluation does not start.
    fn before(&self) -> Result<()> {
        Ok(())
    }

    /// Runs exactly once after each evaluation that started, whether or not anyone waits, and even
    /// if it failed. Downloads have arrived by then.
    ///
    /// In a frame it runs in [`KomputeSystems::Deliver`](crate::KomputeSystems::Deliver). Otherwise
    /// it runs on a thread that waits or on one of the manager's, and holds up later evaluations'
    /// results, so keep it short.
    fn after(&self, outcome: Result<(), &Error>) {
        let _ = outcome;
    }

    /// The name in [`Timing`](crate::Timing)s. The default is the type's.
    fn label(&self) -> String {
        ShortName::of::<Self>().to_string()
    }
}

impl<O: Operation + ?Sized> Operation for std::sync::Arc<O> {
    fn record(&self, recorder: &mut Recorder) -> Result<()> {
        (**self).record(recorder)
    }

    fn before(&self) -> Result<()> {
        (**self).before()
    }

    fn after(&self, outcome: Result<(), &Error>) {
        (**self).after(outcome);
    }

    fn label(&self) -> String {
        (**self).label()
    }
}

/// An operation that a recording keeps for its hooks, and a sequence keeps to record again.
pub(super) trait SharedOperation: Operation + Hooks {}

impl<O: Operation> SharedOperation for O {}

impl<O: Operation> Hooks for O {
    fn run_before(&self) -> Result<()> {
        self.before()
    }

    fn run_after(&self, outcome: Result<(), &Error>) {
        self.after(outcome);
    }

    fn name(&self) -> String {
        self.label()
    }
}
