//! Shaders as users bring them, with answers worked out by hand, on each back end.

mod files;
mod glsl;
mod hlsl;
mod wgsl;

use bevy_kompute::{Dispatch, Result, prelude::*};

use super::{BACKENDS, on};

/// The three back ends.
struct All([Manager; 3]);

impl All {
    fn new() -> Self {
        Self(BACKENDS.map(on))
    }

    /// Runs one invocation, which knows `input` as `io`.
    #[track_caller]
    fn gives<T: Element + PartialEq + std::fmt::Debug>(
        &self,
        source: Source,
        input: &[T],
        expected: &[T],
    ) {
        self.gives_with(source, input, expected, |_, dispatch| Ok(dispatch));
    }

    /// `more` binds or pushes the rest.
    #[track_caller]
    fn gives_with<T: Element + PartialEq + std::fmt::Debug>(
        &self,
        source: Source,
        input: &[T],
        expected: &[T],
        more: impl Fn(&Manager, Dispatch) -> Result<Dispatch>,
    ) {
        let run = |gpu: &Manager| -> Result<_> {
            let (kernel, io) = (gpu.algorithm(source.clone())?, gpu.tensor(input)?);
            let dispatch = more(gpu, kernel.bind("io", &io).groups([1, 1, 1]))?;
            gpu.sequence().dispatch(dispatch)?.download(&io)?.eval()?;
            Ok(io.read()?.to_vec())
        };
        let found = self.0.each_ref().map(|gpu| run(gpu).map_err(|error| error.to_string()));
        let is_right = |found: &Result<Vec<T>, _>| found.as_deref() == Ok(expected);
        assert!(
            found.iter().all(is_right),
            "expected {expected:?} of {BACKENDS:?}, and got {found:?}"
        );
    }
}

/// Binds `numbers` as they are.
fn block(name: &'static str, numbers: &[f32]) -> impl Fn(&Manager, Dispatch) -> Result<Dispatch> {
    move |gpu, dispatch| Ok(dispatch.bind(name, &gpu.tensor(numbers)?.untyped()))
}

/// 0, 1, 2 and so on, in which each number shows where it was read.
fn counting(len: u8) -> Vec<f32> {
    (0..len).map(f32::from).collect()
}
