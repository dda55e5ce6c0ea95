//! Polyfills the operations that naga cannot read, or cannot write for Metal, DirectX or the web.

use rspirv::spirv::{GlslStd450Op as GlslOp, GroupOperation, Op};

use crate::shader::spirv::{Editor, Instruction, NumericType};

const FLOAT_EXPONENT: u64 = 0x7f80_0000;

pub(super) fn lower(editor: &mut Editor, item: &Instruction) -> Option<u32> {
    let ty = item.ty;
    let is_vector = editor.numeric_type(ty).is_some_and(|numeric| numeric.components > 1);
    Some(match (item.op, editor.glsl_std_call(item), &item.args[..]) {
        (Op::CopyLogical, _, &[value]) => editor.copy_as(value, ty)?,
        (Op::Select, _, &[condition, a, b]) => editor.select(condition, [a, b])?,
        (Op::LogicalAnd, _, &[a, b]) if is_vector => editor.emit(Op::Select, ty, &[a, b, a]),
        (Op::LogicalOr, _, &[a, b]) if is_vector => editor.emit(Op::Select, ty, &[a, a, b]),
        (Op::IsNan | Op::IsInf, _, &[value]) => {
            let (bits, words) = bits_of(editor, value)?;
            let [mask, infinity] =
                [0x7fff_ffff, FLOAT_EXPONENT].map(|it| editor.constant(words, it));
            let size = binary(editor, Op::BitwiseAnd, bits, mask)?;
            let compare = if item.op == Op::IsNan { Op::UGreaterThan } else { Op::IEqual };
            editor.emit(compare, ty, &[size, infinity])
        }
        (Op::GroupNonUniformElect, _, &[scope]) => {
            let (word, scan) =
                (editor.type_for(NumericType::U32), GroupOperation::ExclusiveScan as u32);
            let [zero, one] = [0, 1].map(|it| editor.constant(NumericType::U32, it));
            let earlier = editor.emit(Op::GroupNonUniformIAdd, word, &[scope, scan, one]);
            editor.emit(Op::IEqual, ty, &[earlier, zero])
        }
        (Op::GroupNonUniformBallotBitCount, _, &[_, operation, ballot])
            if operation == GroupOperation::Reduce as u32 =>
        {
            let counts = editor.emit(Op::BitCount, editor.type_of(ballot)?, &[ballot]);
            editor.sum(counts)?
        }
        (Op::OuterProduct, _, &[column, row]) => {
            let factors = editor.split(row)?;
            let columns = factors
                .into_iter()
                .map(|factor| binary(editor, Op::VectorTimesScalar, column, factor))
                .collect::<Option<Vec<_>>>()?;
            editor.emit(Op::CompositeConstruct, ty, &columns)
        }
        (Op::IAddCarry | Op::ISubBorrow | Op::UMulExtended | Op::SMulExtended, _, &[a, b]) => {
            let halves = extended(editor, item.op, a, b)?;
            editor.emit(Op::CompositeConstruct, ty, &halves)
        }
        (_, Some(GlslOp::MatrixInverse), &[_, _, matrix]) => inverse(editor, matrix)?,
        (
            _,
            Some(
                function
                @ (GlslOp::Modf | GlslOp::ModfStruct | GlslOp::Frexp | GlslOp::FrexpStruct),
            ),
            &[set, _, value, ref pointer @ ..],
        ) => {
            let second = match pointer {
                &[pointer] => editor.pointee(pointer)?.1,
                _ => *editor.parts(ty)?.get(1)?,
            };
            let parts = if matches!(function, GlslOp::Modf | GlslOp::ModfStruct) {
                let whole = editor.emit(Op::ExtInst, second, &[set, GlslOp::Trunc as u32, value]);
                [binary(editor, Op::FSub, value, whole)?, whole]
            } else {
                frexp(editor, value, second)?
            };
            let &[pointer] = pointer else {
                return Some(editor.emit(Op::CompositeConstruct, ty, &parts));
            };
            editor.statement(Op::Store, &[pointer, parts[1]]);
            parts[0]
        }
        // naga reads an unordered comparison, which holds for a NaN, as an ordered one.
        (op, _, args) => {
            let opposite = match op {
                Op::FUnordNotEqual => Op::FOrdEqual,
                Op::FUnordLessThan => Op::FOrdGreaterThanEqual,
                Op::FUnordLessThanEqual => Op::FOrdGreaterThan,
                Op::FUnordGreaterThan => Op::FOrdLessThanEqual,
                Op::FUnordGreaterThanEqual => Op::FOrdLessThan,
                _ => return None,
            };
            let opposite = editor.emit(opposite, ty, args);
            editor.emit(Op::LogicalNot, ty, &[opposite])
        }
    })
}

/// An operation whose result has the type of `a`.
fn binary(editor: &mut Editor, op: Op, a: u32, b: u32) -> Option<u32> {
    Some(editor.emit(op, editor.type_of(a)?, &[a, b]))
}

/// Bitcasts 32-bit numbers to unsigned integers, and also returns their new type.
fn bits_of(editor: &mut Editor, value: u32) -> Option<(u32, NumericType)> {
    let numeric =
        editor.numeric_type(editor.type_of(value)?).filter(|numeric| numeric.bits == 32)?;
    let words = NumericType { op: Op::TypeInt, is_signed: false, ..numeric };
    let ty = editor.type_for(words);
    Some((editor.emit(Op::Bitcast, ty, &[value]), words))
}

/// The low word of a sum, difference or product, and what overflows.
fn extended(editor: &mut Editor, op: Op, a: u32, b: u32) -> Option<[u32; 2]> {
    let result = editor.type_of(a)?;
    let ((a, words), (b, _)) = (bits_of(editor, a)?, bits_of(editor, b)?);
    let (ty, bools) = (editor.type_for(words), editor.bool_type(words));
    let [zero, one, half, sign, mask] = [0, 1, 16, 31, 0xffff].map(|it| editor.constant(words, it));
    let mut apply = |op, a, b| editor.emit(op, ty, &[a, b]);
    let halves = if let Op::IAddCarry | Op::ISubBorrow = op {
        let low = apply(if op == Op::IAddCarry { Op::IAdd } else { Op::ISub }, a, b);
        let less = if op == Op::IAddCarry { [low, a] } else { [a, b] };
        let overflows = editor.emit(Op::ULessThan, bools, &less);
        [low, editor.emit(Op::Select, ty, &[overflows, one, zero])]
    } else {
        // Long multiplication, with digits of 16 bits.
        let [[a_low, a_high], [b_low, b_high]] = [a, b]
            .map(|it| [apply(Op::BitwiseAnd, it, mask), apply(Op::ShiftRightLogical, it, half)]);
        let [lows, first, second, mut high] =
            [(a_low, b_low), (a_high, b_low), (a_low, b_high), (a_high, b_high)]
                .map(|(a, b)| apply(Op::IMul, a, b));
        let mut middle = apply(Op::ShiftRightLogical, lows, half);
        for product in [first, second] {
            let sum = apply(Op::IAdd, middle, product);
            let carry = apply(Op::ShiftRightLogical, sum, half);
            (middle, high) = (apply(Op::BitwiseAnd, sum, mask), apply(Op::IAdd, high, carry));
        }
        // A negative factor has been taken as 2³² more than it is.
        for (factor, other) in [(a, b), (b, a)].into_iter().filter(|_| op == Op::SMulExtended) {
            let is_negative = apply(Op::ShiftRightLogical, factor, sign);
            let excess = apply(Op::IMul, is_negative, other);
            high = apply(Op::ISub, high, excess);
        }
        [apply(Op::IMul, a, b), high]
    };
    Some(halves.map(|half| editor.emit(Op::Bitcast, result, &[half])))
}

/// The fraction and the exponent. A subnormal number counts as zero, as it does on most GPUs.
fn frexp(editor: &mut Editor, value: u32, exponents: u32) -> Option<[u32; 2]> {
    let (bits, words) = bits_of(editor, value)?;
    let (ty, bools) = (editor.type_for(words), editor.bool_type(words));
    let [zero, field, rest, half, shift, bias] =
        [0, FLOAT_EXPONENT, !FLOAT_EXPONENT, 0x3f00_0000, 23, 126]
            .map(|it| editor.constant(words, it));
    let mut apply = |op, a, b| editor.emit(op, ty, &[a, b]);
    let (biased, digits) = (apply(Op::BitwiseAnd, bits, field), apply(Op::BitwiseAnd, bits, rest));
    let (biased, fraction) =
        (apply(Op::ShiftRightLogical, biased, shift), apply(Op::BitwiseOr, digits, half));
    let exponent = apply(Op::ISub, biased, bias);
    let is_zero = editor.emit(Op::IEqual, bools, &[biased, zero]);
    Some([(fraction, editor.type_of(value)?), (exponent, exponents)].map(|(part, to)| {
        let part = editor.emit(Op::Select, ty, &[is_zero, zero, part]);
        editor.emit(Op::Bitcast, to, &[part])
    }))
}

/// Inverts a matrix by Cramer's rule.
fn inverse(editor: &mut Editor, matrix: u32) -> Option<u32> {
    let columns = editor.split(matrix).filter(|columns| (2..=4).contains(&columns.len()))?;
    let (side, column) = (columns.len(), editor.type_of(columns[0])?);
    let cells = columns.into_iter().map(|it| editor.split(it).filter(|it| it.len() == side));
    let cells = cells.collect::<Option<Vec<_>>>()?;
    let (whole, mut inverted) = (determinant(editor, &cells)?, Vec::new());
    for row in 0..side {
        let mut parts = Vec::new();
        for column in 0..side {
            let cofactor = cofactor(editor, &cells, column, row)?;
            parts.push(binary(editor, Op::FDiv, cofactor, whole)?);
        }
        inverted.push(editor.emit(Op::CompositeConstruct, column, &parts));
    }
    Some(editor.emit(Op::CompositeConstruct, editor.type_of(matrix)?, &inverted))
}

fn determinant(editor: &mut Editor, cells: &[Vec<u32>]) -> Option<u32> {
    if let [only] = cells {
        return Some(only[0]);
    }
    let mut sum = None;
    for (row, &cell) in cells[0].iter().enumerate() {
        let cofactor = cofactor(editor, cells, 0, row)?;
        let term = binary(editor, Op::FMul, cell, cofactor)?;
        sum = sum.map_or(Some(term), |sum| binary(editor, Op::FAdd, sum, term));
    }
    sum
}

fn cofactor(editor: &mut Editor, cells: &[Vec<u32>], column: usize, row: usize) -> Option<u32> {
    let mut minor = cells.to_vec();
    minor.remove(column);
    minor.iter_mut().for_each(|column| _ = column.remove(row));
    let minor = determinant(editor, &minor)?;
    let is_even = (column + row).is_multiple_of(2);
    Some(if is_even { minor } else { editor.emit(Op::FNegate, editor.type_of(minor)?, &[minor]) })
}
