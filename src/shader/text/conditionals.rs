//! Tracks which branch of each `#if` is taken.

use super::Token;
use crate::{error::Result, shader::limits::NESTING};

#[derive(Clone, Copy, PartialEq)]
enum State {
    /// No branch has been taken yet.
    Waiting,
    Active,
    /// A branch was taken, or the whole `#if` is in one that was not.
    Done,
}

/// The open `#if`s of one file. A condition is only evaluated if its branch could be taken.
#[derive(Default)]
pub(in crate::shader) struct Conditionals(Vec<(State, Token)>);

impl Conditionals {
    pub fn is_active(&self) -> bool {
        self.0.last().is_none_or(|(state, _)| *state == State::Active)
    }

    /// Handles `#if`.
    pub fn open(&mut self, at: &Token, holds: impl FnOnce() -> Result<bool>) -> Result<()> {
        NESTING.check(self.0.len() + 1, || at.place())?;
        self.0.push((if self.is_active() { State::Waiting } else { State::Done }, at.clone()));
        self.branch(at, holds)
    }

    /// Handles `#else` or `#elif`.
    pub fn branch(&mut self, at: &Token, holds: impl FnOnce() -> Result<bool>) -> Result<()> {
        let (state, _) = self.0.last_mut().ok_or_else(|| at.error("this branch has no `#if`"))?;
        *state = match state {
            State::Waiting if holds()? => State::Active,
            State::Waiting => State::Waiting,
            State::Active | State::Done => State::Done,
        };
        Ok(())
    }

    /// Handles `#endif`.
    pub fn close(&mut self, at: &Token) -> Result<()> {
        self.0.pop().map(drop).ok_or_else(|| at.error("this `#endif` has no `#if`"))
    }

    /// Checks that no `#if` is open at the end of the file.
    pub fn finish(mut self) -> Result<()> {
        self.0.pop().map_or(Ok(()), |(_, at)| Err(at.error("this `#if` has no `#endif`")))
    }
}
