//! Gives a format to the storage images whose shader names none.
//!
//! Only some devices can use an image of no format, and WebGPU cannot at all. So such a shader is
//! compiled once for each set of formats that is bound to it.

use std::collections::HashMap;

use rspirv::spirv::{Capability, Decoration, ImageFormat, Op, SourceLanguage, StorageClass};
use wgpu_types::TextureFormat;

use super::{
    editor::{Editor, NumericType},
    instruction::Instruction,
    program::Program,
};
use crate::shader::{image_format::spirv_format, limits::NESTING};

impl Program {
    /// Whether the source was HLSL or Slang, whose compilers guess a format for an image that names
    /// none.
    pub fn guesses_formats(&self) -> bool {
        let languages = [SourceLanguage::HLSL as u32, SourceLanguage::Slang as u32];
        self.all(Op::Source).any(|source| languages.contains(&source.arg(0)))
    }

    /// Gives the image at each set and binding its format, or none. It returns whether the result is
    /// valid, which it is not if one function is passed images of different formats.
    pub fn set_formats(&mut self, formats: &[((u32, u32), Option<TextureFormat>)]) -> bool {
        let mut is_valid = false;
        let retype = |editor: &mut Editor| {
            retype_variables(editor, formats)?;
            is_valid = retype_uses(editor).is_some();
            use Capability::*;
            for capability in [
                StorageImageExtendedFormats,
                StorageImageReadWithoutFormat,
                StorageImageWriteWithoutFormat,
            ] {
                let item = Instruction::new(Op::Capability, 0, 0, &[capability as u32]);
                editor.globals.retain(|other| (other.op, &other.args) != (item.op, &item.args));
                editor.globals.insert(0, item);
            }
            Some(())
        };
        self.edit(|editor| editor.transaction(retype));
        self.drop_unused_capabilities();
        is_valid
    }
}

/// Makes an image read or write use four components. naga assumes that a read has four, and a write
/// with four suits any format.
pub(in crate::shader) fn widen_texel(editor: &mut Editor, item: &Instruction) -> Option<u32> {
    let narrow = match item.op {
        Op::ImageWrite => editor.type_of(item.arg(2))?,
        Op::ImageRead => item.ty,
        _ => return None,
    };
    let numeric = editor.numeric_type(narrow).filter(|numeric| numeric.components < 4)?;
    let (wide, components) =
        (editor.type_for(NumericType { components: 4, ..numeric }), numeric.components as usize);
    if item.op == Op::ImageRead {
        let texel = editor.emit(item.op, wide, &item.args);
        return Some(match components {
            1 => editor.emit(Op::CompositeExtract, narrow, &[texel, 0]),
            _ => editor.emit(Op::VectorShuffle, narrow, &[texel, texel, 0, 1, 2][..2 + components]),
        });
    }
    let (zero, mut args) =
        (editor.constant(NumericType { components: 1, ..numeric }, 0), item.args.clone());
    args[2] =
        editor.emit(Op::CompositeConstruct, wide, &[args[2], zero, zero, zero][..5 - components]);
    Some(editor.statement(item.op, &args))
}

fn retype_variables(
    editor: &mut Editor,
    formats: &[((u32, u32), Option<TextureFormat>)],
) -> Option<()> {
    let decorations = editor.globals.iter().filter(|item| item.op == Op::Decorate);
    let decorations: HashMap<_, _> =
        decorations.map(|item| ((item.arg(0), item.arg(1)), item.arg(2))).collect();
    let mut moved = Vec::new();
    for index in 0..editor.globals.len() {
        let variable = editor.globals[index].clone();
        let number = |which| decorations.get(&(variable.id, which as u32)).copied();
        let set = number(Decoration::DescriptorSet).unwrap_or(0);
        let slot = number(Decoration::Binding).map(|binding| (set, binding));
        let Some(&(_, format)) = formats.iter().find(|(at, _)| Some(*at) == slot) else { continue };
        let mut image = editor.get(editor.pointee(variable.id)?.1)?.clone();
        if image.op == Op::TypeImage && image.arg(5) == 2 {
            let format = format.and_then(spirv_format).unwrap_or(ImageFormat::Unknown);
            *image.args.get_mut(6)? = format as u32;
            let image = editor.declare(Op::TypeImage, 0, &image.args);
            let ty = editor.pointer(StorageClass::UniformConstant, image);
            moved.push(variable.id);
            editor.redeclare(index, Instruction { ty, ..variable });
        }
    }
    // A variable must come after its type.
    editor.globals.sort_by_key(|item| moved.contains(&item.id));
    Some(())
}

/// Carries the variables' types through loads and calls. It fails if two calls disagree.
fn retype_uses(editor: &mut Editor) -> Option<()> {
    let is_image = |editor: &Editor, ty| {
        let ty = editor.get(ty).map(|ty| if ty.op == Op::TypePointer { ty.arg(1) } else { ty.id });
        ty.and_then(|ty| editor.get(ty)).is_some_and(|ty| ty.op == Op::TypeImage && ty.arg(5) == 2)
    };
    // Each iteration carries the types one call deeper.
    for _ in 0..NESTING.max {
        let mut given = HashMap::<_, Vec<_>>::new();
        for call in editor.code.iter().filter(|item| item.op == Op::FunctionCall) {
            for (position, &argument) in call.args.iter().enumerate().skip(1) {
                let ty = editor.type_of(argument).filter(|&ty| is_image(editor, ty));
                given.entry((call.arg(0), position)).or_default().extend(ty);
            }
        }
        let (mut parameter, mut is_settled) = ((0, 0), true);
        editor.rewrite(|editor, item| {
            parameter =
                if item.op == Op::Function { (item.id, 0) } else { (parameter.0, parameter.1 + 1) };
            let ty = match item.op {
                _ if !is_image(editor, item.ty) => return None,
                Op::Load => editor.pointee(item.arg(0))?.1,
                Op::CopyObject => editor.type_of(item.arg(0))?,
                Op::FunctionParameter => *given.get(&parameter)?.first()?,
                _ => return None,
            };
            is_settled &= ty == item.ty;
            Some(editor.push(Instruction { ty, ..item.clone() }))
        });
        if is_settled {
            editor.retype_functions();
            return given.values().all(|all| all.iter().all(|ty| *ty == all[0])).then_some(());
        }
    }
    None
}
