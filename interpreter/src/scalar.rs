//! Scalars as the bits in a register, and operators on them.
//!
//! Narrow numbers are extended with zeros. An `f16` is held as the `f32` of the same value.

use half::f16;
use naga::{BinaryOperator, Literal, Scalar, ScalarKind, UnaryOperator};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum ScalarType {
    Bool,
    U32,
    I32,
    U64,
    I64,
    F16,
    F32,
    F64,
}

impl ScalarType {
    pub fn of(Scalar { kind, width }: Scalar) -> Option<Self> {
        Some(match (kind, width) {
            (ScalarKind::Bool, _) => Self::Bool,
            (ScalarKind::Uint, 4) => Self::U32,
            (ScalarKind::Sint, 4) => Self::I32,
            (ScalarKind::Uint, 8) => Self::U64,
            (ScalarKind::Sint | ScalarKind::AbstractInt, 8) => Self::I64,
            (ScalarKind::Float, 2) => Self::F16,
            (ScalarKind::Float, 4) => Self::F32,
            (ScalarKind::Float | ScalarKind::AbstractFloat, 8) => Self::F64,
            _ => return None,
        })
    }

    /// Its size in a buffer.
    pub fn bytes(self) -> usize {
        match self {
            Self::F16 => 2,
            Self::U64 | Self::I64 | Self::F64 => 8,
            _ => 4,
        }
    }

    /// The bits of a small whole number in this type.
    pub fn number(self, value: u8) -> u64 {
        match self {
            Self::F16 | Self::F32 => f32::from(value).bits(),
            Self::F64 => f64::from(value).bits(),
            _ => value.into(),
        }
    }

    /// Reads one from a buffer. Past the end it is zero.
    pub fn read(self, buffer: &[u8], at: usize) -> u64 {
        let bytes = buffer.get(at..).unwrap_or_default();
        match self.bytes() {
            4 => bytes.first_chunk().map(|&bytes| u32::from_le_bytes(bytes).into()),
            8 => bytes.first_chunk().map(|&bytes| u64::from_le_bytes(bytes)),
            _ => bytes.first_chunk().map(|&bytes| f16::from_le_bytes(bytes).to_f32().bits()),
        }
        .unwrap_or(0)
    }

    /// Writes one to a buffer, unless that is past the end.
    pub fn write(self, buffer: &mut [u8], at: usize, bits: u64) {
        let bits =
            if self == Self::F16 { f16::from_f32(f32::of(bits)).to_bits().into() } else { bits };
        match buffer.get_mut(at..at + self.bytes()) {
            Some(word @ [_, _, _, _]) => word.copy_from_slice(&(bits as u32).to_le_bytes()),
            Some(bytes) => bytes.copy_from_slice(&bits.to_le_bytes()[..self.bytes()]),
            None => {}
        }
    }
}

pub(crate) trait Bits: Copy {
    fn of(bits: u64) -> Self;
    fn bits(self) -> u64;
}

macro_rules! bits {
    ($($ty:ty: |$bits:ident| $of:expr, |$value:ident| $back:expr;)*) => {$(
        impl Bits for $ty {
            fn of($bits: u64) -> Self {
                $of
            }

            fn bits(self) -> u64 {
                let $value = self;
                $back
            }
        }
    )*};
}

bits! {
    bool: |bits| bits != 0, |value| value.into();
    u32: |bits| bits as u32, |value| value.into();
    i32: |bits| bits as i32, |value| value.cast_unsigned().into();
    u64: |bits| bits, |value| value;
    i64: |bits| bits.cast_signed(), |value| value.cast_unsigned();
    f32: |bits| f32::from_bits(bits as u32), |value| value.to_bits().into();
    f64: |bits| f64::from_bits(bits), |value| value.to_bits();
}

pub(crate) fn literal(literal: Literal) -> u64 {
    match literal {
        Literal::Bool(value) => value.bits(),
        Literal::U32(value) => value.bits(),
        Literal::I32(value) => value.bits(),
        Literal::U64(value) => value,
        Literal::I64(value) | Literal::AbstractInt(value) => value.bits(),
        Literal::F16(value) => value.to_f32().bits(),
        Literal::F32(value) => value.bits(),
        Literal::F64(value) | Literal::AbstractFloat(value) => value.bits(),
    }
}

/// A scalar function over registers. For each lane, it sets the first slot from up to four others.
pub(crate) type Map = fn(registers: &mut [u64], lanes: &[u32], slots: &[u32; 5]);

/// Applies a [`Map`] to two scalars that are not in registers.
pub(crate) fn apply(map: Map, a: u64, b: u64) -> u64 {
    let mut registers = [0, a, b];
    map(&mut registers, &[0], &[0, 1, 2, 0, 0]);
    registers[0]
}

/// Makes a [`Map`] of what looks like a closure over scalars.
macro_rules! map {
    (|$($input:tt: $ty:ty),+| $result:expr) => {{
        fn run(registers: &mut [u64], lanes: &[u32], slots: &[u32; 5]) {
            use $crate::scalar::Bits;
            let slots = slots.map(|slot| slot as usize);
            for &lane in lanes {
                let mut next = 0;
                $(
                    next += 1;
                    let $input = <$ty>::of(registers[slots[next] + lane as usize]);
                )+
                registers[slots[0] + lane as usize] = Bits::bits($result);
            }
        }
        run as $crate::scalar::Map
    }};
}

/// Evaluates `$map` with `T` as the Rust type of `$kind`. Gives `None` if that type is not listed.
macro_rules! for_types {
    ($kind:expr, [$($pattern:pat => $ty:ty),+], $map:expr) => {{
        use $crate::scalar::ScalarType::*;
        match $kind {
            $($pattern => {
                type T = $ty;
                Some($map)
            })+
            _ => None,
        }
    }};
}

macro_rules! floats {
    ($kind:expr, $($map:tt)+) => {
        $crate::scalar::for_types!($kind, [F16 | F32 => f32, F64 => f64], $crate::scalar::map!($($map)+))
    };
}

macro_rules! integers {
    ($kind:expr, $($map:tt)+) => {
        $crate::scalar::for_types!(
            $kind,
            [U32 => u32, I32 => i32, U64 => u64, I64 => i64],
            $crate::scalar::map!($($map)+)
        )
    };
}

macro_rules! numbers {
    ($kind:expr, $($map:tt)+) => {
        $crate::scalar::floats!($kind, $($map)+).or($crate::scalar::integers!($kind, $($map)+))
    };
}

pub(crate) use {floats, for_types, integers, map, numbers};

pub(crate) const ROUND_TO_HALF: Map = map!(|a: f32| f16::from_f32(a).to_f32());
pub(crate) const SELECT: Map =
    map!(|no: u64, yes: u64, choice: bool| if choice { yes } else { no });

pub(crate) fn unary(op: UnaryOperator, kind: ScalarType) -> Option<Map> {
    match op {
        UnaryOperator::Negate => {
            floats!(kind, |a: T| -a).or(integers!(kind, |a: T| a.wrapping_neg()))
        }
        UnaryOperator::LogicalNot => Some(map!(|a: bool| !a)),
        UnaryOperator::BitwiseNot => integers!(kind, |a: T| !a),
    }
}

/// WGSL defines every integer operator for all values.
pub(crate) fn binary(op: BinaryOperator, kind: ScalarType) -> Option<Map> {
    use BinaryOperator as Op;
    match op {
        Op::Add => {
            floats!(kind, |a: T, b: T| a + b).or(integers!(kind, |a: T, b: T| a.wrapping_add(b)))
        }
        Op::Subtract => {
            floats!(kind, |a: T, b: T| a - b).or(integers!(kind, |a: T, b: T| a.wrapping_sub(b)))
        }
        Op::Multiply => {
            floats!(kind, |a: T, b: T| a * b).or(integers!(kind, |a: T, b: T| a.wrapping_mul(b)))
        }
        Op::Divide => floats!(kind, |a: T, b: T| a / b)
            .or(integers!(kind, |a: T, b: T| a.checked_div(b).unwrap_or(a))),
        Op::Modulo => floats!(kind, |a: T, b: T| a - b * (a / b).trunc())
            .or(integers!(kind, |a: T, b: T| a.checked_rem(b).unwrap_or(0))),
        Op::Equal => floats!(kind, |a: T, b: T| a == b).or(Some(map!(|a: u64, b: u64| a == b))),
        Op::NotEqual => floats!(kind, |a: T, b: T| a != b).or(Some(map!(|a: u64, b: u64| a != b))),
        Op::Less => numbers!(kind, |a: T, b: T| a < b),
        Op::LessEqual => numbers!(kind, |a: T, b: T| a <= b),
        Op::Greater => numbers!(kind, |a: T, b: T| a > b),
        Op::GreaterEqual => numbers!(kind, |a: T, b: T| a >= b),
        Op::And | Op::LogicalAnd => Some(map!(|a: u64, b: u64| a & b)),
        Op::InclusiveOr | Op::LogicalOr => Some(map!(|a: u64, b: u64| a | b)),
        Op::ExclusiveOr => Some(map!(|a: u64, b: u64| a ^ b)),
        Op::ShiftLeft => integers!(kind, |a: T, b: u32| a.wrapping_shl(b)),
        Op::ShiftRight => integers!(kind, |a: T, b: u32| a.wrapping_shr(b)),
    }
}

/// A conversion by value.
#[allow(clippy::unnecessary_cast, reason = "each cast serves every type")]
pub(crate) fn conversion(from: ScalarType, to: ScalarType) -> Option<Map> {
    let from = if from == ScalarType::Bool { ScalarType::U32 } else { from };
    // A float that is too large gives the largest number that both types have.
    macro_rules! to_integer {
        ($ty:ty) => {
            integers!(from, |a: T| a as $ty).or(floats!(from, |a: T| {
                let top = <$ty>::MAX as T;
                let top = if top as i128 > <$ty>::MAX.into() { top.next_down() } else { top };
                (if a > top { top } else { a }) as $ty
            }))
        };
    }
    match to {
        ScalarType::Bool => numbers!(from, |a: T| a != 0 as T),
        ScalarType::U32 => to_integer!(u32),
        ScalarType::I32 => to_integer!(i32),
        ScalarType::U64 => to_integer!(u64),
        ScalarType::I64 => to_integer!(i64),
        ScalarType::F16 | ScalarType::F32 => numbers!(from, |a: T| a as f32),
        ScalarType::F64 => numbers!(from, |a: T| a as f64),
    }
}
