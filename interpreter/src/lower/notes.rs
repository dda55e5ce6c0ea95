//! Gathers what the debugger shows after each line. With no watch, nothing is gathered.

use std::sync::Arc;

use naga::{Expression, Handle, Span};

use super::{Body, Builder};
use crate::{
    code::{Home, Name, Note, Op, Path, Piece},
    fault::Result,
    shape::Shape,
};

pub(super) struct Notes {
    /// The names that are in scope, as indices into the code's.
    pub scope: Vec<usize>,
    /// The function's variables and the like, each with where it is declared. naga does not keep
    /// their blocks, so they stay in scope to the function's end.
    declared: Vec<(Span, usize)>,
    /// The line whose statements are being lowered, if it has anything to show.
    open: Option<Note>,
}

impl Notes {
    pub fn new(global_names: usize) -> Self {
        Self { scope: (0..global_names).collect(), declared: Vec::new(), open: None }
    }
}

impl Builder<'_> {
    /// Returns the name's index, unless there is nothing to show.
    pub(super) fn name(
        &mut self,
        name: Option<&str>,
        shape: Arc<Shape>,
        home: Home,
    ) -> Option<usize> {
        let is_shown = !self.settings.watches.is_empty() && !matches!(*shape, Shape::Handle);
        let name = self.origin.spell(name.filter(|_| is_shown)?);
        self.code.names.push(Name { name, shape, home });
        Some(self.code.names.len() - 1)
    }
}

impl Body<'_, '_> {
    fn name_value(&mut self, name: &str, handle: Handle<Expression>) -> Result<Option<usize>> {
        let home = Home::Registers(self.value(handle)?);
        Ok(self.out.name(Some(name), self.shape(handle), home))
    }

    /// Names the arguments, the variables, and each `let` that computes nothing.
    pub(super) fn name_variables(&mut self) -> Result {
        let function = self.function;
        let arguments = function.arguments.iter().zip(&self.routine.arguments);
        let arguments = arguments.map(|(it, slots)| (&it.name, it.ty, slots, Span::UNDEFINED));
        let locals =
            (function.local_variables.iter().zip(&self.locals)).map(|((handle, it), slots)| {
                (&it.name, it.ty, slots, function.local_variables.get_span(handle))
            });
        for (name, ty, slots, span) in arguments.chain(locals) {
            let (shape, home) =
                (self.out.shapes[ty.index()].clone(), Home::Registers(slots.clone()));
            self.notes
                .declared
                .extend(self.out.name(name.as_deref(), shape, home).map(|it| (span, it)));
        }
        for (&handle, name) in &function.named_expressions {
            if function.expressions[handle].needs_pre_emit() {
                let (span, index) =
                    (function.expressions.get_span(handle), self.name_value(name, handle)?);
                self.notes.declared.extend(index.map(|index| (span, index)));
            }
        }
        Ok(())
    }

    /// Ends the open line, unless what is being lowered is on it.
    pub(super) fn start_line(&mut self) {
        if self
            .notes
            .open
            .as_ref()
            .is_some_and(|open| open.place != self.out.origin.place(self.span))
        {
            self.end_line();
        }
    }

    pub(super) fn end_line(&mut self) -> &mut Self {
        if let Some(note) = self.notes.open.take() {
            self.out.push(Op::Note(self.out.code.notes.len()));
            self.out.code.notes.push(note);
        }
        self
    }

    /// Has the present line shown, if it is watched.
    pub(super) fn note_line(&mut self) -> &mut Self {
        if self.out.settings.watches.is_empty() {
            return self;
        }
        self.start_line();
        let place = self.out.origin.place(self.span);
        if place.line() > 0 && self.out.settings.watches.iter().any(|watch| watch.covers(&place)) {
            let Notes { scope, declared, open } = &mut self.notes;
            let range = |span: Span| span.to_range().unwrap_or_default();
            let earlier =
                declared.iter().filter(|(span, _)| range(*span).start < range(self.span).end);
            // Names are numbered from the globals in, so the last is the innermost.
            let mut scope: Vec<_> =
                earlier.map(|&(_, index)| index).chain(scope.iter().copied()).collect();
            scope.sort_unstable();
            let changes = open.take().map(|open| open.changes).unwrap_or_default();
            *open = Some(Note { place, changes, scope });
        }
        self
    }

    pub(super) fn note_change(&mut self, path: Path, value: Handle<Expression>) -> Result {
        let (shape, slots) = (self.note_line().shape(value), self.value(value)?);
        if let Some(open) = self.notes.open.as_mut().filter(|_| !path.is_empty()) {
            open.changes.push((path, shape, slots));
        }
        Ok(())
    }

    /// Shows a value that has just been computed, if it is a `let`'s.
    pub(super) fn note_named(&mut self, handle: Handle<Expression>) -> Result {
        let Some(name) = self.function.named_expressions.get(&handle) else { return Ok(()) };
        let Some(index) = self.name_value(name, handle)? else { return Ok(()) };
        self.start_line();
        self.notes.scope.push(index);
        self.note_change(vec![Piece::Text(self.out.origin.spell(name))], handle)
    }

    /// Shows the line before invocations leave it.
    pub(super) fn note_branch(
        &mut self,
        value: Option<(&str, Handle<Expression>)>,
    ) -> Result<&mut Self> {
        if let Some((name, value)) = value {
            self.note_change(vec![Piece::Text(name.into())], value)?;
        }
        Ok(self.note_line().end_line())
    }
}
