//! The template's former names, which only `learn::agents` still uses.

use super::profile::LearnProfile;
pub(crate) use super::template::Template as Joined;
use crate::{Dispatch, Manager, Result};

macro_rules! wgsl {
    ("network/order") => {
        $crate::kernels::template::wgsl!("supervised/permutation")
    };
    ("network/progress") => {
        $crate::kernels::template::Template::new(
            "progress",
            "#import rust::GpuProgress as Progress",
        )
        .declare::<super::super::GpuProgress>()
    };
    ($path:literal) => {
        $crate::kernels::template::wgsl!($path)
    };
}
pub(crate) use wgsl;

/// The agents have yet to call it.
const _: fn(&LearnProfile, usize) -> usize = LearnProfile::sum_workgroup;

impl Joined {
    pub fn and(self, other: Self) -> Self {
        self.include(other)
    }

    pub fn entry(&self, gpu: &Manager, entry: &str) -> Result<Dispatch> {
        self.dispatch(gpu, entry)
    }
}
