//! Writes new code in naga's IR.

use naga::{BinaryOperator, Block, Expression, Function, Handle, Literal, Range, Span, Statement};

pub(crate) type Value = Handle<Expression>;

/// Builds a function, and emits each expression where it is added.
#[derive(Default)]
pub(crate) struct Writer {
    pub function: Function,
    /// The block that new statements are added to.
    pub block: Block,
    /// The source span that new code gets.
    pub span: Span,
}

impl Writer {
    pub fn add(&mut self, expression: Expression) -> Value {
        let is_always_in_scope = expression.needs_pre_emit();
        let handle = self.function.expressions.append(expression, self.span);
        if !is_always_in_scope {
            self.push(Statement::Emit(Range::new_from_bounds(handle, handle)));
        }
        handle
    }

    pub fn push(&mut self, statement: Statement) {
        self.block.push(statement, self.span);
    }

    pub fn number(&mut self, value: u32) -> Value {
        self.add(Expression::Literal(Literal::U32(value)))
    }

    pub fn binary(&mut self, left: Value, op: BinaryOperator, right: Value) -> Value {
        self.add(Expression::Binary { op, left, right })
    }

    /// Converts a signed or unsigned index to a `u32`.
    pub fn unsigned(&mut self, index: Value) -> Value {
        self.add(Expression::As { expr: index, kind: naga::ScalarKind::Uint, convert: Some(4) })
    }

    pub fn finish(self) -> Function {
        Function { body: self.block, ..self.function }
    }
}
