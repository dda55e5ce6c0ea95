//! Lowers the built-in functions that work on each component alone, or on packed numbers.

use half::f16;
use naga::{Expression, Handle, MathFunction as F};

use super::{FunctionBuilder, Slots};
use crate::{
    fault::Result,
    scalar::{Map, ROUND_TO_HALF, ScalarType, floats, for_types, integers, map, numbers},
};

/// `frexp`: returns a fraction from a half up to one, and the power of two that scales it back.
fn split_exponent(value: f64) -> (f64, i32) {
    match (value.to_bits() >> 52 & 0x7ff) as i32 {
        _ if value == 0.0 || !value.is_finite() => (value, 0),
        0 => {
            let (fraction, exponent) = split_exponent(scale(value, 64));
            (fraction, exponent - 64)
        }
        biased => (scale(value, 1022 - biased), biased - 1022),
    }
}

/// `ldexp`. The power of two is applied in two halves, since it may overflow where the result does
/// not.
fn scale(value: f64, exponent: i32) -> f64 {
    value * 2_f64.powi(exponent / 2) * 2_f64.powi(exponent - exponent / 2)
}

/// The first bit and the number of bits of a field, cut to fit a number of `width` bits.
fn field(offset: u32, count: u32, width: u32) -> (u32, u32) {
    (offset.min(width), count.min(width - offset.min(width)))
}

#[allow(clippy::unnecessary_cast, clippy::useless_conversion, reason = "each serves every type")]
pub(super) fn componentwise(fun: F, kind: ScalarType) -> Option<Map> {
    macro_rules! signed {
        ($($map:tt)+) => { for_types!(kind, [I32 => i32, I64 => i64], map!($($map)+)) };
    }
    match fun {
        F::Abs => floats!(kind, |a: T| a.abs())
            .or(signed!(|a: T| a.wrapping_abs()))
            .or(Some(map!(|a: u64| a))),
        F::Sign => floats!(kind, |a: T| if a == 0.0 { a } else { a.signum() })
            .or(signed!(|a: T| a.signum())),
        F::Min => numbers!(kind, |a: T, b: T| a.min(b)),
        F::Max => numbers!(kind, |a: T, b: T| a.max(b)),
        F::Clamp => numbers!(kind, |a: T, low: T, high: T| a.max(low).min(high)),
        F::Saturate => floats!(kind, |a: T| a.clamp(0.0, 1.0)),
        F::Cos => floats!(kind, |a: T| a.cos()),
        F::Cosh => floats!(kind, |a: T| a.cosh()),
        F::Sin => floats!(kind, |a: T| a.sin()),
        F::Sinh => floats!(kind, |a: T| a.sinh()),
        F::Tan => floats!(kind, |a: T| a.tan()),
        F::Tanh => floats!(kind, |a: T| a.tanh()),
        F::Acos => floats!(kind, |a: T| a.acos()),
        F::Asin => floats!(kind, |a: T| a.asin()),
        F::Atan => floats!(kind, |a: T| a.atan()),
        F::Atan2 => floats!(kind, |y: T, x: T| y.atan2(x)),
        F::Asinh => floats!(kind, |a: T| a.asinh()),
        F::Acosh => floats!(kind, |a: T| a.acosh()),
        F::Atanh => floats!(kind, |a: T| a.atanh()),
        F::Radians => floats!(kind, |a: T| a.to_radians()),
        F::Degrees => floats!(kind, |a: T| a.to_degrees()),
        F::Ceil => floats!(kind, |a: T| a.ceil()),
        F::Floor => floats!(kind, |a: T| a.floor()),
        F::Round => floats!(kind, |a: T| a.round_ties_even()),
        F::Fract => floats!(kind, |a: T| a - a.floor()),
        F::Trunc => floats!(kind, |a: T| a.trunc()),
        F::Ldexp => floats!(kind, |a: T, exponent: i32| scale(a.into(), exponent) as T),
        F::Exp => floats!(kind, |a: T| a.exp()),
        F::Exp2 => floats!(kind, |a: T| a.exp2()),
        F::Log => floats!(kind, |a: T| a.ln()),
        F::Log2 => floats!(kind, |a: T| a.log2()),
        // A GPU computes `exp2(b * log2(a))`, so a negative base gives NaN even for a whole
        // exponent.
        F::Pow => floats!(kind, |a: T, b: T| if a < 0.0 { T::NAN } else { a.powf(b) }),
        F::Fma => floats!(kind, |a: T, b: T, c: T| a.mul_add(b, c)),
        F::Mix => floats!(kind, |a: T, b: T, share: T| a * (1.0 - share) + b * share),
        F::Step => floats!(kind, |edge: T, a: T| T::from(edge <= a)),
        F::SmoothStep => floats!(kind, |low: T, high: T, a: T| {
            let share = ((a - low) / (high - low)).clamp(0.0, 1.0);
            share * share * (3.0 - 2.0 * share)
        }),
        F::Sqrt => floats!(kind, |a: T| a.sqrt()),
        F::InverseSqrt => floats!(kind, |a: T| a.sqrt().recip()),
        F::QuantizeToF16 => Some(ROUND_TO_HALF),
        F::CountTrailingZeros => integers!(kind, |a: T| a.trailing_zeros()),
        F::CountLeadingZeros => integers!(kind, |a: T| a.leading_zeros()),
        F::CountOneBits => integers!(kind, |a: T| a.count_ones()),
        F::ReverseBits => integers!(kind, |a: T| a.reverse_bits()),
        F::FirstTrailingBit => {
            integers!(kind, |a: T| if a == 0 { !a } else { a.trailing_zeros() as T })
        }
        F::FirstLeadingBit => {
            signed!(|a: T| (if a < 0 { !a } else { a }).checked_ilog2().map_or(-1, |bit| bit as T))
                .or(integers!(kind, |a: T| a.checked_ilog2().map_or(!a, |bit| bit as T)))
        }
        F::ExtractBits => integers!(kind, |a: T, offset: u32, count: u32| {
            match field(offset, count, T::BITS) {
                (_, 0) => 0,
                (offset, count) => (a << (T::BITS - offset - count)) >> (T::BITS - count),
            }
        }),
        F::InsertBits => integers!(kind, |a: T, new: T, offset: u32, count: u32| {
            let (offset, count) = field(offset, count, T::BITS);
            let mask = (((1_u128 << count) - 1) << offset) as T;
            a & !mask | new.wrapping_shl(offset) & mask
        }),
        _ => None,
    }
}

/// Turns one component into the bits that are packed.
fn packer(fun: F) -> Option<Map> {
    fn normalized(value: f32, low: f32, top: f32) -> i32 {
        (0.5 + value.clamp(low, 1.0) * top).floor() as i32
    }
    Some(match fun {
        F::Pack4x8snorm => map!(|a: f32| normalized(a, -1.0, 127.0)),
        F::Pack4x8unorm => map!(|a: f32| normalized(a, 0.0, 255.0)),
        F::Pack2x16snorm => map!(|a: f32| normalized(a, -1.0, 32767.0)),
        F::Pack2x16unorm => map!(|a: f32| normalized(a, 0.0, 65535.0)),
        F::Pack2x16float => map!(|a: f32| u32::from(f16::from_f32(a).to_bits())),
        F::Pack4xI8 | F::Pack4xU8 => map!(|a: u32| a),
        F::Pack4xI8Clamp => map!(|a: i32| a.clamp(-128, 127)),
        F::Pack4xU8Clamp => map!(|a: u32| a.min(255)),
        _ => return None,
    })
}

/// How many components a word has, and how to take the one at some shift.
fn unpacker(fun: F) -> Option<(u64, Map)> {
    Some(match fun {
        F::Unpack4x8snorm => {
            (4, map!(|a: u32, by: u32| (f32::from((a >> by) as i8) / 127.0).max(-1.0)))
        }
        F::Unpack4x8unorm => (4, map!(|a: u32, by: u32| f32::from((a >> by) as u8) / 255.0)),
        F::Unpack2x16snorm => {
            (2, map!(|a: u32, by: u32| (f32::from((a >> by) as i16) / 32767.0).max(-1.0)))
        }
        F::Unpack2x16unorm => (2, map!(|a: u32, by: u32| f32::from((a >> by) as u16) / 65535.0)),
        F::Unpack2x16float => {
            (2, map!(|a: u32, by: u32| f16::from_bits((a >> by) as u16).to_f32()))
        }
        F::Unpack4xI8 => (4, map!(|a: u32, by: u32| i32::from((a >> by) as i8))),
        F::Unpack4xU8 => (4, map!(|a: u32, by: u32| a >> by & 255)),
        _ => return None,
    })
}

impl FunctionBuilder<'_, '_> {
    /// `first` is the expression of the first input.
    #[allow(
        clippy::unnecessary_cast,
        clippy::useless_conversion,
        reason = "each serves every type"
    )]
    pub(super) fn function_call(
        &mut self,
        fun: F,
        first: Handle<Expression>,
        inputs: &[Slots],
    ) -> Result<Slots> {
        let kind = self.kind(first)?;
        if let Some(map) = componentwise(fun, kind) {
            return Ok(self.out.map_each(map, kind, inputs));
        }
        if let Some(map) = packer(fun) {
            let parts = self.out.map_each(map, ScalarType::U32, inputs);
            let join = match parts.len() {
                2 => map!(|a: u32, b: u32| a & 0xffff | b << 16),
                _ => map!(|a: u32, b: u32, c: u32, d: u32| u32::from_le_bytes(
                    [a, b, c, d].map(|it| it as u8)
                )),
            };
            return Ok([self.out.map(join, ScalarType::U32, &parts)].into());
        }
        let (fraction, rest, rest_kind) = match fun {
            F::Modf => (floats!(kind, |a: T| a.fract()), floats!(kind, |a: T| a.trunc()), kind),
            F::Frexp => (
                floats!(kind, |a: T| split_exponent(a.into()).0 as T),
                floats!(kind, |a: T| split_exponent(a.into()).1),
                ScalarType::I32,
            ),
            F::Dot4I8Packed | F::Dot4U8Packed => {
                let unpack = if fun == F::Dot4I8Packed { F::Unpack4xI8 } else { F::Unpack4xU8 };
                let a = self.function_call(unpack, first, &inputs[..1])?;
                let b = self.function_call(unpack, first, &inputs[1..])?;
                return self.product(ScalarType::U32, &a, &b, 4);
            }
            _ => {
                let Some((count, map)) = unpacker(fun) else {
                    return self.geometry(fun, first, inputs);
                };
                let shifts =
                    (0..count).map(|index| self.out.constant(index * 32 / count)).collect();
                return Ok(self.out.map_each(map, ScalarType::U32, &[inputs[0].clone(), shifts]));
            }
        };
        let fraction = self.out.map_each(self.require(fraction, fun)?, kind, inputs);
        let rest = self.out.map_each(self.require(rest, fun)?, rest_kind, inputs);
        Ok([fraction, rest].concat().into())
    }
}
