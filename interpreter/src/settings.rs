//! What the checker checks, and what the debugger watches.

use std::sync::Arc;

use crate::{Place, Step};

/// A callback, and the steps that it is called for.
#[derive(Clone)]
pub struct Watch {
    /// If set, the callback sees only the invocation with this global id.
    pub invocation: Option<[u32; 3]>,
    /// If set, the callback sees only this line, of a file whose path ends with this text.
    pub line: Option<(String, u32)>,
    /// The callback.
    pub call: Arc<dyn Fn(&Step) + Send + Sync>,
}

impl Watch {
    pub(crate) fn covers(&self, place: &Place) -> bool {
        self.line.as_ref().is_none_or(|(file, line)| {
            *line == place.line() && std::path::Path::new(place.file()).ends_with(file)
        })
    }
}

/// What is checked and watched.
#[derive(Clone)]
pub struct Settings {
    /// The most loop iterations that one invocation may run, over all its loops.
    pub max_steps: u64,
    /// Whether a NaN or an infinity is a fault.
    pub checks_finite: bool,
    /// Invocations in a subgroup: a power of two up to 128.
    pub subgroup_size: u32,
    /// The debugger's callbacks.
    pub watches: Vec<Watch>,
}
