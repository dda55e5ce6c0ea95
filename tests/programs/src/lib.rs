//! Random, well-defined compute programs in WGSL, GLSL and HLSL, with their answers.
//!
//! The back ends share their compilers, so they can agree on a wrong answer. This crate shares
//! nothing with those compilers.
//!
//! 1. `generate` proposes statements, and keeps those that leave the program well defined.
//! 2. `check` applies the rules that a compiler does, and `eval` runs the program. It refuses all
//!    that the language leaves undefined, and any float that a driver might round.
//! 3. `print` writes the program in its language, and `layout` places its inputs in memory.
//! 4. [`shrink`] proposes smaller programs, which must pass step 2 as well.
//!
//! A program runs as one invocation. In set 0, binding 0 is a storage array of `i32`, binding 1 a
//! uniform block and binding 2 a storage block. It may lack any of them, and push constants.

mod ast;
mod check;
mod eval;
mod generate;
mod layout;
mod ops;
mod print;
mod shrink;
#[cfg(test)]
mod tests;
mod types;

use ast::{Block, Class, Function, Global, Variable};
use eval::Machine;
pub use shrink::shrink;
use types::{Scalar, Type};

/// The language that a program is written in, which decides what it may contain.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[expect(clippy::exhaustive_enums, reason = "a runner must handle each language")]
pub enum Language {
    /// WGSL, with unrestricted pointer parameters and immediates.
    Wgsl,
    /// GLSL 4.50 for Vulkan.
    Glsl,
    /// HLSL of shader model 5.
    Hlsl,
}

impl Language {
    /// Every language.
    pub const ALL: [Self; 3] = [Self::Wgsl, Self::Glsl, Self::Hlsl];
}

/// A compute shader together with its inputs.
#[derive(Clone, Debug)]
pub struct Program {
    language: Language,
    /// Whether blocks interleave the vectors `m[0]`, `m[1]`... of a matrix, as HLSL's do by default.
    row_major: bool,
    /// Every variable, indexed by its id. Some are no longer declared anywhere.
    variables: Vec<Variable>,
    globals: Vec<Global>,
    /// The helper functions, each after those that it calls.
    functions: Vec<Function>,
    main: Block,
}

/// What a program is given. A resource that the program lacks is empty.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Inputs {
    /// The memory of bindings 0, 1 and 2, with junk in the padding.
    pub buffers: [Vec<u32>; 3],
    /// The numbers of the push constants in order of offset, without the padding.
    pub push: Vec<u32>,
}

/// What a program leaves in its storage buffers.
#[derive(Clone, Debug, PartialEq)]
pub struct Outputs {
    io: Vec<f64>,
    /// In order of declaration. An `f64` holds each kind of number exactly, and equates 0 and -0.
    storage: Vec<f64>,
}

impl Program {
    /// The program of this seed, which is the same on every machine.
    pub fn generate(seed: u64, language: Language) -> Self {
        generate::program(seed, language)
    }

    /// The language of [`text`](Self::text).
    pub fn language(&self) -> Language {
        self.language
    }

    /// The source code.
    pub fn text(&self) -> String {
        print::program(self)
    }

    /// What to bind and push.
    pub fn inputs(&self) -> Inputs {
        let machine = Machine::new(self).expect("a program is well defined");
        let placed = |class| {
            let Some(id) = self.resource(class) else { return Vec::new() };
            let words = machine.read(id).expect("a resource has a value");
            self.layout(id).offsets.into_iter().zip(words).collect::<Vec<_>>()
        };
        let buffers = [Class::Io, Class::Uniform, Class::Storage].map(|class| {
            let size = self.resource(class).map_or(0, |id| self.layout(id).size);
            let mut buffer = vec![0x4bad_f00d; size.next_multiple_of(16) / 4];
            placed(class).into_iter().for_each(|(offset, word)| buffer[offset / 4] = word);
            buffer
        });
        let mut push = placed(Class::Push);
        push.sort_unstable();
        Inputs { buffers, push: push.into_iter().map(|(_, word)| word).collect() }
    }

    /// The right answer.
    pub fn expected(&self) -> Outputs {
        let machine = Machine::run(self).expect("a program is well defined");
        self.outputs_from(|id| machine.read(id).expect("a resource has a value"))
    }

    /// The answer in `buffers`, which are [`Inputs::buffers`] after a run.
    pub fn outputs(&self, buffers: &[Vec<u32>; 3]) -> Outputs {
        self.outputs_from(|id| {
            let buffer = &buffers[if self.variables[id].class == Class::Io { 0 } else { 2 }];
            self.layout(id).offsets.iter().map(|offset| buffer[offset / 4]).collect()
        })
    }

    fn outputs_from(&self, words: impl Fn(usize) -> Vec<u32>) -> Outputs {
        let [io, storage] = [Class::Io, Class::Storage].map(|class| {
            let Some(id) = self.resource(class) else { return Vec::new() };
            let scalars = self.variables[id].ty.scalars();
            scalars.into_iter().zip(words(id)).map(|(scalar, word)| scalar.number(word)).collect()
        });
        Outputs { io, storage }
    }

    fn resource(&self, class: Class) -> Option<usize> {
        self.globals.iter().map(|global| global.id).find(|&id| self.variables[id].class == class)
    }

    fn layout(&self, id: usize) -> layout::Layout {
        let Variable { ty, class, .. } = &self.variables[id];
        layout::Rules::of(self, *class).layout(ty)
    }

    fn is_well_defined(&self) -> bool {
        check::program(self).is_some() && Machine::run(self).is_some()
    }
}

/// The length of `io`. Its first half holds edge values, and its second half collects results.
const IO_LEN: usize = 16;

fn io_type() -> Type {
    Type::Array(Type::Scalar(Scalar::I32).into(), IO_LEN)
}
