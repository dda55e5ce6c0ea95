//! Operators and built-in functions, and where each language defines them.

use crate::{
    Language,
    types::{Scalar, Type},
};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Op {
    Neg,
    Not,
    Complement,
    Add,
    Sub,
    Mul,
    Div,
    /// `%`, which has the sign of the dividend.
    Rem,
    /// HLSL's `fmod`, which does too.
    Fmod,
    /// GLSL's `mod`, which has the sign of the divisor.
    Mod,
    And,
    Or,
    Xor,
    Shl,
    Shr,
    Eq,
    Ne,
    Lt,
    Le,
    Gt,
    Ge,
    LogicalAnd,
    LogicalOr,
    /// Takes the value for false, that for true and the condition, and evaluates all three.
    Select,
    /// GLSL's `?:`, which evaluates one of its values.
    Ternary,
    Abs,
    Sign,
    Floor,
    Ceil,
    Trunc,
    Min,
    Max,
    Clamp,
    Convert,
    Bitcast,
    CountOneBits,
    ReverseBits,
    FirstLeadingBit,
    FirstTrailingBit,
    ExtractBits,
    InsertBits,
    Any,
    All,
    Dot,
    Transpose,
    /// The product of two matrices, or of a matrix and a vector.
    MatrixProduct,
}

/// An operand's type and words.
pub type Operand<'a> = (&'a Type, Vec<u32>);

/// What an operation may do. Its functions return `None` for all else.
#[derive(Clone, Copy)]
pub struct Semantics {
    pub language: Language,
    /// In a constant expression, WGSL refuses much that it defines at run time.
    pub is_constant: bool,
}

impl Semantics {
    pub fn apply(self, op: Op, result: &Type, args: &[Operand]) -> Option<Vec<u32>> {
        let (ty, first) = (args[0].0, &args[0].1);
        let scalar = ty.scalar();
        match op {
            Op::Any => Some(vec![first.contains(&1).into()]),
            Op::All => Some(vec![(!first.contains(&0)).into()]),
            Op::Transpose => {
                let columns = ty.parts().len();
                let rows = first.len() / columns;
                Some((0..first.len()).map(|at| first[at % columns * rows + at / columns]).collect())
            }
            Op::Dot | Op::MatrixProduct => {
                // A vector on the left is one row, and one on the right is one column.
                let (inner, second) = (ty.parts().len(), &args[1].1);
                let rows = first.len() / inner;
                let entry = |at: usize| {
                    (0..inner).try_fold(0, |sum, k| {
                        let factors = [first[k * rows + at % rows], second[at / rows * inner + k]];
                        let product = self.component(Op::Mul, scalar, scalar, &factors)?;
                        self.component(Op::Add, scalar, scalar, &[sum, product])
                    })
                };
                (0..result.words()).map(entry).collect()
            }
            _ => (0..result.words())
                .map(|at| {
                    let words: Vec<_> = args.iter().map(|(_, arg)| arg[at % arg.len()]).collect();
                    self.component(op, scalar, result.scalar(), &words)
                })
                .collect(),
        }
    }

    /// Whether division by zero, long shifts and the like have a result.
    fn is_total(self) -> bool {
        self.language == Language::Wgsl && !self.is_constant
    }

    fn component(self, op: Op, from: Scalar, to: Scalar, words: &[u32]) -> Option<u32> {
        let (a, b) = (words[0], words.get(1).copied().unwrap_or(0));
        let (x, y) = (from.number(a), from.number(b));
        let is_float = from == Scalar::F32;
        let number = match op {
            Op::Neg => -x,
            Op::Add => x + y,
            Op::Sub => x - y,
            // An `f64` cannot hold every product of two integers.
            Op::Mul if !is_float && !self.is_constant => return Some(a.wrapping_mul(b)),
            Op::Mul => x * y,
            Op::Rem | Op::Fmod | Op::Mod if is_float => {
                // Only a power of two divides exactly.
                require([1.0, 2.0, 4.0].contains(&y.abs()))?;
                if op == Op::Mod { x - y * (x / y).floor() } else { x % y }
            }
            Op::Div | Op::Rem if y == 0.0 || (x == i32::MIN.into() && y == -1.0) => {
                return self.is_total().then_some(if op == Op::Div { a } else { 0 });
            }
            Op::Div => (x as i64 / y as i64) as f64,
            Op::Rem if self.language == Language::Glsl && (x < 0.0 || y < 0.0) => return None,
            Op::Rem => x % y,
            Op::Shl | Op::Shr if b >= 32 && !self.is_total() => return None,
            Op::Shl if !self.is_constant => return Some(a << (b % 32)),
            Op::Shl => x * f64::from(1_u32 << b),
            Op::Shr => (x as i64 >> (b % 32)) as f64,
            Op::Abs if x == i32::MIN.into() && !self.is_total() => return None,
            Op::Abs => x.abs(),
            Op::Sign if x == 0.0 => 0.0,
            Op::Sign => x.signum(),
            Op::Floor => x.floor(),
            Op::Ceil => x.ceil(),
            Op::Trunc => x.trunc(),
            Op::Min => x.min(y),
            Op::Max => x.max(y),
            Op::Clamp => {
                let high = from.number(words[2]);
                require(y <= high || (self.is_total() && !is_float))?;
                x.max(y).min(high)
            }
            Op::Convert if is_float && to == Scalar::U32 && x < 0.0 => {
                return self.is_total().then_some(0);
            }
            Op::Convert if to != Scalar::F32 => return Some(to.word(x)),
            Op::Convert => x,
            // A zero may have either sign.
            Op::Bitcast => return (!is_float || x != 0.0).then_some(a),
            Op::Eq => return Some((x == y).into()),
            Op::Ne => return Some((x != y).into()),
            Op::Lt => return Some((x < y).into()),
            Op::Le => return Some((x <= y).into()),
            Op::Gt => return Some((x > y).into()),
            Op::Ge => return Some((x >= y).into()),
            _ => return self.bits(op, from == Scalar::I32, words),
        };
        let word = to.word(number);
        require(match to {
            // With 11 bits in a float, a sum of four products is exact in any order, fused or not.
            Scalar::F32 => number.abs() <= 512.0 && (number * 4.0).fract() == 0.0,
            _ => !self.is_constant || to.number(word) == number,
        })?;
        Some(word)
    }

    fn bits(self, op: Op, is_signed: bool, words: &[u32]) -> Option<u32> {
        let a = words[0];
        Some(match op {
            Op::Not => a ^ 1,
            Op::Complement => !a,
            Op::And | Op::LogicalAnd => a & words[1],
            Op::Or | Op::LogicalOr => a | words[1],
            Op::Xor => a ^ words[1],
            Op::Select => words[words[2] as usize],
            Op::CountOneBits => a.count_ones(),
            Op::ReverseBits => a.reverse_bits(),
            Op::FirstLeadingBit => {
                let magnitude = if is_signed && a.cast_signed() < 0 { !a } else { a };
                magnitude.checked_ilog2().unwrap_or(u32::MAX)
            }
            Op::FirstTrailingBit if a == 0 => u32::MAX,
            Op::FirstTrailingBit => a.trailing_zeros(),
            Op::ExtractBits | Op::InsertBits => {
                let &[offset, count] = words.last_chunk()?;
                require(self.is_total() || offset.saturating_add(count) <= 32)?;
                let offset = offset.min(32);
                let count = count.min(32 - offset);
                let (a, ones) = (u64::from(a), (1_u64 << count) - 1);
                let field = (a >> offset) & ones;
                (match op {
                    Op::InsertBits => {
                        a & !(ones << offset) | (u64::from(words[1]) & ones) << offset
                    }
                    _ if is_signed && field > ones / 2 => field | !ones,
                    _ => field,
                }) as u32
            }
            _ => unreachable!("{op:?} is no operation on bits"),
        })
    }
}

/// Lets `?` stop at a rule that is broken.
pub fn require(rule: bool) -> Option<()> {
    rule.then_some(())
}
