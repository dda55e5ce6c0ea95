//! Copies a function of naga's IR, with changes.
//!
//! An expression may refer only to earlier ones in its arena, so a function cannot be edited in
//! place.

use std::ops::{Deref, DerefMut};

use bevy::platform::collections::HashMap;
use naga::{Block, Function, Module, Statement, SwitchCase};

use super::{Value, Writer, operands};

/// A transformation of a function. Each method returns whether it has handled its expression or
/// statement, which is otherwise copied. An error says why the function cannot be transformed.
pub(in crate::shader) trait Pass {
    fn expression(&mut self, _: &mut Rewriter, _: Value) -> Result<bool, String> {
        Ok(false)
    }

    fn statement(&mut self, _: &mut Rewriter, _: &Statement) -> Result<bool, String> {
        Ok(false)
    }
}

/// Copies a function while a [`Pass`] runs on it. It dereferences to the writer of the new
/// function.
pub(in crate::shader) struct Rewriter<'a> {
    pub old: &'a Function,
    /// The new expression for each old one.
    pub values: HashMap<Value, Value>,
    writer: Writer,
}

impl Deref for Rewriter<'_> {
    type Target = Writer;

    fn deref(&self) -> &Writer {
        &self.writer
    }
}

impl DerefMut for Rewriter<'_> {
    fn deref_mut(&mut self) -> &mut Writer {
        &mut self.writer
    }
}

/// Replaces each function and entry point with what `rewrite` makes of it.
pub(in crate::shader) fn rewrite_all(
    module: &mut Module,
    mut rewrite: impl FnMut(&Module, Rewriter) -> Result<Function, String>,
) -> Result<(), String> {
    let old = module.functions.iter().map(|it| it.1);
    let old = old.chain(module.entry_points.iter().map(|entry| &entry.function));
    let new: Vec<_> =
        old.map(|old| rewrite(module, Rewriter::new(old))).collect::<Result<_, _>>()?;
    let places = module.functions.iter_mut().map(|it| it.1);
    let places = places.chain(module.entry_points.iter_mut().map(|entry| &mut entry.function));
    places.zip(new).for_each(|(place, new)| *place = new);
    Ok(())
}

impl<'a> Rewriter<'a> {
    pub fn new(old: &'a Function) -> Self {
        let function = Function {
            name: old.name.clone(),
            arguments: old.arguments.clone(),
            result: old.result.clone(),
            local_variables: old.local_variables.clone(),
            diagnostic_filter_leaf: old.diagnostic_filter_leaf,
            ..Function::default()
        };
        Self { old, values: HashMap::new(), writer: Writer { function, ..Writer::default() } }
    }

    pub fn run(mut self, pass: &mut impl Pass) -> Result<Function, String> {
        for (handle, local) in self.old.local_variables.iter() {
            self.function.local_variables[handle].init = local.init.map(|init| self.value(init));
        }
        self.statements(pass, &self.old.body)?;
        let names = self.old.named_expressions.iter();
        let names = names.filter_map(|(old, name)| Some((*self.values.get(old)?, name.clone())));
        self.writer.function.named_expressions = names.collect();
        Ok(self.writer.finish())
    }

    /// The new expression for an old one. One that no `Emit` has evaluated is copied now.
    pub fn value(&mut self, old: Value) -> Value {
        if let Some(&new) = self.values.get(&old) {
            return new;
        }
        let (mut expression, span) =
            (self.old.expressions[old].clone(), self.old.expressions.get_span(old));
        if !operands::of_expression(&mut expression).is_empty() {
            // The copy is in scope only in the current block, so it is not cached.
            return self.copy(old);
        }
        let new = self.function.expressions.append(expression, span);
        self.values.insert(old, new);
        new
    }

    fn copy(&mut self, old: Value) -> Value {
        let mut expression = self.old.expressions[old].clone();
        operands::of_expression(&mut expression).into_iter().for_each(|it| *it = self.value(*it));
        let statement =
            std::mem::replace(&mut self.writer.span, self.old.expressions.get_span(old));
        let new = self.add(expression);
        self.span = statement;
        new
    }

    /// Returns what `write` adds as a block of its own.
    pub fn nested(
        &mut self,
        write: impl FnOnce(&mut Self) -> Result<(), String>,
    ) -> Result<Block, String> {
        let (outer, span) = (std::mem::take(&mut self.block), self.span);
        write(self)?;
        self.span = span;
        Ok(std::mem::replace(&mut self.block, outer))
    }

    fn statements(&mut self, pass: &mut impl Pass, old: &Block) -> Result<(), String> {
        for (statement, &span) in old.span_iter() {
            self.span = span;
            if pass.statement(self, statement)? {
                continue;
            }
            let mut inner = |block| self.nested(|this| this.statements(pass, block));
            let mut new = match statement {
                Statement::Emit(range) => {
                    for old in range.clone() {
                        if !pass.expression(self, old)? {
                            let new = self.copy(old);
                            self.values.insert(old, new);
                        }
                    }
                    continue;
                }
                Statement::Block(block) => Statement::Block(inner(block)?),
                &Statement::If { condition, ref accept, ref reject } => {
                    Statement::If { condition, accept: inner(accept)?, reject: inner(reject)? }
                }
                &Statement::Loop { ref body, ref continuing, break_if } => {
                    Statement::Loop { body: inner(body)?, continuing: inner(continuing)?, break_if }
                }
                &Statement::Switch { selector, ref cases } => {
                    let cases = cases
                        .iter()
                        .map(|case| Ok(SwitchCase { body: inner(&case.body)?, ..*case }));
                    Statement::Switch { selector, cases: cases.collect::<Result<_, String>>()? }
                }
                other => other.clone(),
            };
            operands::of_statement(&mut new).into_iter().for_each(|it| *it = self.value(*it));
            self.push(new);
        }
        Ok(())
    }
}
