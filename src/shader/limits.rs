//! What a shader may ask of the compilers. `docs/shaders.md` lists the same figures.
//!
//! naga, glslang and drivers all recurse, and a stack overflow ends the process. So input is
//! measured before they see it, and the figures leave a wide margin on [`STACK_BYTES`].

use crate::error::{Result, within};

/// The stack that compilers run on. Only the pages that they touch take memory.
pub(super) const STACK_BYTES: usize = 256 << 20;

pub(super) struct Limit {
    name: &'static str,
    what: &'static str,
    pub max: usize,
}

impl Limit {
    /// Refuses an amount past the limit. `place` names the shader, or a position in it.
    pub fn check(&self, amount: usize, place: impl FnOnce() -> String) -> Result<()> {
        within(self.name, amount as u64, self.max as u64, || format!("{}: {}", place(), self.what))
    }
}

/// The most bytes that are worth reading from a file.
pub(crate) const MAX_FILE_BYTES: usize = SOURCE_BYTES.max;

macro_rules! limits {
    ($($name:ident = $max:expr, $what:literal;)*) => {$(
        pub(super) const $name: Limit =
            Limit { name: concat!("MAX_", stringify!($name)), what: $what, max: $max };
    )*};
}

limits! {
    SOURCE_BYTES = 8 << 20, "the source's size in bytes is past the limit";
    TOKENS = 500_000, "the tokens, after macro expansion and the like, are past the limit";
    NESTING = 100, "nesting is past the limit";
    EXPRESSION_DEPTH = 4096, "the nesting of chained operators or branches is past the limit";
    DECLARATIONS = 4096, "the declarations are past the limit";
    TYPE_MEMBERS = 16_384, "a type's members, with those of its nested structs, are past the limit";
    INCLUDE_DEPTH = 32, "the depth of nested includes or imports is past the limit";
    INCLUDES = 1024, "the includes or imports are past the limit";
    PUSH_BYTES = 65_536, "the push constants' size in bytes is past the limit";
}
