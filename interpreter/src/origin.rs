//! The way back from naga's IR to the source, for reports.

use naga::Span;

use crate::Place;

/// A source map, which leads from a module's spans and names back to its source.
pub trait Origin {
    /// Where a span starts. Code that has no source is on line 0.
    fn place(&self, span: Span) -> Place;

    /// Demangles a name, so that it reads as its author wrote it.
    fn spell(&self, name: &str) -> String;
}
