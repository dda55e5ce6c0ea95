//! Writes new functions in naga's IR.

use naga::{
    BinaryOperator, Block, Expression, Function, GlobalVariable, Handle, Literal, Span, Statement,
};

use crate::shader::emit;

pub(super) type Value = Handle<Expression>;

#[derive(Default)]
pub(super) struct Writer {
    pub function: Function,
    /// What is being added to.
    pub block: Block,
}

impl Writer {
    pub fn add(&mut self, expression: Expression) -> Value {
        emit(&mut self.function, &mut self.block, expression)
    }

    pub fn push(&mut self, statement: Statement) {
        self.block.push(statement, Span::UNDEFINED);
    }

    pub fn number(&mut self, value: u32) -> Value {
        self.add(Expression::Literal(Literal::U32(value)))
    }

    pub fn binary(&mut self, left: Value, op: BinaryOperator, right: Value) -> Value {
        self.add(Expression::Binary { op, left, right })
    }

    /// Four words of the launch buffer.
    pub fn launch_quad(&mut self, launch: Handle<GlobalVariable>, index: usize) -> Value {
        let base = self.add(Expression::GlobalVariable(launch));
        let pointer = self.add(Expression::AccessIndex { base, index: index as u32 });
        self.add(Expression::Load { pointer })
    }

    pub fn finish(self) -> Function {
        Function { body: self.block, ..self.function }
    }
}
