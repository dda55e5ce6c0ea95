//! Collects the symbols and trace points that the debugger needs. With no watch, nothing is
//! collected.

use std::sync::Arc;

use naga::{Expression, Handle, Span};

use super::{CodeBuilder, FunctionBuilder};
use crate::{
    code::{Location, Op, Path, PathSegment, Symbol, TracePoint},
    fault::Result,
    shape::Shape,
};

pub(super) struct DebugInfo {
    /// The globals and `let` values that are in scope, as indices into the code's symbols.
    pub scope: Vec<usize>,
    /// The symbols from `declare_variables`, each with the span of its declaration. naga does not
    /// record their blocks, so they stay in scope to the function's end.
    declared: Vec<(Span, usize)>,
    /// The line whose statements are being lowered, if it has anything to show.
    open: Option<TracePoint>,
}

impl DebugInfo {
    pub fn new(global_symbols: usize) -> Self {
        Self { scope: (0..global_symbols).collect(), declared: Vec::new(), open: None }
    }
}

impl CodeBuilder<'_> {
    /// Adds a symbol and returns its index, unless the debugger has no use for it.
    pub(super) fn declare(
        &mut self,
        name: Option<&str>,
        shape: Arc<Shape>,
        location: Location,
    ) -> Option<usize> {
        let is_shown = !self.settings.watches.is_empty() && !matches!(*shape, Shape::Handle);
        let name = self.origin.spell(name.filter(|_| is_shown)?);
        self.code.symbols.push(Symbol { name, shape, location });
        Some(self.code.symbols.len() - 1)
    }
}

impl FunctionBuilder<'_, '_> {
    fn declare_value(&mut self, name: &str, handle: Handle<Expression>) -> Result<Option<usize>> {
        let location = Location::Registers(self.value(handle)?);
        Ok(self.out.declare(Some(name), self.shape(handle), location))
    }

    /// Declares the arguments, the variables, and each `let` that naga never emits, such as one
    /// that holds a literal.
    pub(super) fn declare_variables(&mut self) -> Result {
        let function = self.function;
        let arguments = function.arguments.iter().zip(&self.routine.arguments);
        let arguments = arguments.map(|(it, slots)| (&it.name, it.ty, slots, Span::UNDEFINED));
        let locals =
            (function.local_variables.iter().zip(&self.locals)).map(|((handle, it), slots)| {
                (&it.name, it.ty, slots, function.local_variables.get_span(handle))
            });
        for (name, ty, slots, span) in arguments.chain(locals) {
            let (shape, location) =
                (self.out.shapes[ty.index()].clone(), Location::Registers(slots.clone()));
            self.debug
                .declared
                .extend(self.out.declare(name.as_deref(), shape, location).map(|it| (span, it)));
        }
        for (&handle, name) in &function.named_expressions {
            if function.expressions[handle].needs_pre_emit() {
                let (span, index) =
                    (function.expressions.get_span(handle), self.declare_value(name, handle)?);
                self.debug.declared.extend(index.map(|index| (span, index)));
            }
        }
        Ok(())
    }

    /// Ends the open line, unless the code that is being lowered is on it.
    pub(super) fn start_line(&mut self) {
        if self
            .debug
            .open
            .as_ref()
            .is_some_and(|open| open.place != self.out.origin.place(self.span))
        {
            self.end_line();
        }
    }

    pub(super) fn end_line(&mut self) -> &mut Self {
        if let Some(trace_point) = self.debug.open.take() {
            self.out.push(Op::Trace(self.out.code.trace_points.len()));
            self.out.code.trace_points.push(trace_point);
        }
        self
    }

    /// Opens a trace point for the current line, if a watch covers it.
    pub(super) fn trace_line(&mut self) -> &mut Self {
        if self.out.settings.watches.is_empty() {
            return self;
        }
        self.start_line();
        let place = self.out.origin.place(self.span);
        if place.line() > 0 && self.out.settings.watches.iter().any(|watch| watch.covers(&place)) {
            let DebugInfo { scope, declared, open } = &mut self.debug;
            let range = |span: Span| span.to_range().unwrap_or_default();
            let earlier =
                declared.iter().filter(|(span, _)| range(*span).start < range(self.span).end);
            // Symbols are numbered from the outermost scope inwards, so the last is the innermost.
            let mut scope: Vec<_> =
                earlier.map(|&(_, index)| index).chain(scope.iter().copied()).collect();
            scope.sort_unstable();
            let changes = open.take().map(|open| open.changes).unwrap_or_default();
            *open = Some(TracePoint { place, changes, scope });
        }
        self
    }

    pub(super) fn trace_change(&mut self, path: Path, value: Handle<Expression>) -> Result {
        let (shape, slots) = (self.trace_line().shape(value), self.value(value)?);
        if let Some(open) = self.debug.open.as_mut().filter(|_| !path.is_empty()) {
            open.changes.push((path, shape, slots));
        }
        Ok(())
    }

    /// Traces a value that has just been computed, if a `let` names it.
    pub(super) fn trace_named(&mut self, handle: Handle<Expression>) -> Result {
        let Some(name) = self.function.named_expressions.get(&handle) else { return Ok(()) };
        let Some(index) = self.declare_value(name, handle)? else { return Ok(()) };
        self.start_line();
        self.debug.scope.push(index);
        self.trace_change(vec![PathSegment::Text(self.out.origin.spell(name))], handle)
    }

    /// Traces the line at once, since a branch or a jump may suspend the invocations.
    pub(super) fn trace_branch(
        &mut self,
        value: Option<(&str, Handle<Expression>)>,
    ) -> Result<&mut Self> {
        if let Some((name, value)) = value {
            self.trace_change(vec![PathSegment::Text(name.into())], value)?;
        }
        Ok(self.trace_line().end_line())
    }
}
