//! Copies of types without their offsets and strides, which only a buffer may have.

use bevy::platform::collections::{HashMap, HashSet};
use rspirv::spirv::{Decoration, Op};

use crate::shader::{limits::NESTING, spirv::Editor};

pub(super) struct PlainTypes {
    laid_out: HashSet<u32>,
    copies: HashMap<u32, u32>,
}

impl PlainTypes {
    pub fn new(editor: &Editor) -> Self {
        let laid_out = editor.globals.iter().filter(|item| match item.op {
            Op::Decorate => item.arg(1) == Decoration::ArrayStride as u32,
            Op::MemberDecorate => item.arg(2) == Decoration::Offset as u32,
            _ => false,
        });
        Self { laid_out: laid_out.map(|item| item.arg(0)).collect(), copies: HashMap::new() }
    }

    /// The copy of `ty` with no layout decorations. A type that has none is returned as it is.
    pub fn of(&mut self, editor: &mut Editor, ty: u32) -> Option<u32> {
        self.within(editor, ty, 0)
    }

    fn within(&mut self, editor: &mut Editor, id: u32, depth: usize) -> Option<u32> {
        if let Some(&copy) = self.copies.get(&id) {
            return Some(copy);
        }
        let ty = editor.get(id).filter(|_| depth <= NESTING.max)?.clone();
        if !matches!(ty.op, Op::TypeArray | Op::TypeStruct) {
            return Some(id);
        }
        let parts = ty.args.iter().map(|&part| self.within(editor, part, depth + 1));
        let parts = parts.collect::<Option<Vec<_>>>()?;
        let is_plain = parts == ty.args[..] && !self.laid_out.contains(&id);
        let copy = if is_plain { id } else { editor.declare_distinct(ty.op, 0, &parts) };
        self.copies.insert(id, copy);
        Some(copy)
    }
}
