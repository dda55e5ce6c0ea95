//! The number types that the kernels add and compare.

use crate::shader::Element;

/// `u32`, `i32` or `f32`.
pub trait Number: Element + sealed::Sealed {}

impl Number for u32 {}
impl Number for i32 {}
impl Number for f32 {}

mod sealed {
    const SIGN: u32 = 1 << 31;

    pub trait Sealed {
        const WGSL: &str;
        /// What `sort_key.wgsl` takes: the bits to flip in every number, and those to flip as well
        /// where the sign is set. The results are in the numbers' order when compared as `u32`.
        const FLIPS: [u32; 2];
        /// The bits of the lowest and of the highest number.
        const EXTREMES: [u32; 2];
    }

    impl Sealed for u32 {
        const WGSL: &str = "u32";
        const FLIPS: [u32; 2] = [0, 0];
        const EXTREMES: [u32; 2] = [0, u32::MAX];
    }

    impl Sealed for i32 {
        const WGSL: &str = "i32";
        const FLIPS: [u32; 2] = [SIGN, 0];
        const EXTREMES: [u32; 2] = [SIGN, !SIGN];
    }

    impl Sealed for f32 {
        const WGSL: &str = "f32";
        const FLIPS: [u32; 2] = [SIGN, !SIGN];
        const EXTREMES: [u32; 2] = [f32::NEG_INFINITY.to_bits(), f32::INFINITY.to_bits()];
    }
}
