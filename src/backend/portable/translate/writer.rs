//! What the new functions of a translated shader share.

use naga::{Expression, GlobalVariable, Handle};

pub(super) use crate::shader::{Value, Writer};

impl Writer {
    /// Four words of the launch buffer.
    pub fn launch_vec4(&mut self, launch: Handle<GlobalVariable>, index: usize) -> Value {
        let base = self.add(Expression::GlobalVariable(launch));
        let pointer = self.add(Expression::AccessIndex { base, index: index as u32 });
        self.add(Expression::Load { pointer })
    }
}
