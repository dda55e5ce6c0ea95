//! Lays out the buffers that naga cannot.
//!
//! Its IR has no row-major matrices, no strides but WGSL's, and no vectors at the offsets that HLSL
//! packs them to. And in a uniform buffer, a matrix of two rows makes its SPIR-V writer panic, and
//! gets the wrong stride on OpenGL. Such a buffer is declared as its parts, and each load and store
//! goes part by part.

mod storage;

use bevy::platform::collections::HashMap;
use naga::{
    AddressSpace, ArraySize, BinaryOperator, Block, Expression, GlobalVariable, Handle, Module,
    Statement, Type, TypeInner, UniqueArena,
};
use storage::{Declarer, Form, Stored, natural};

use crate::shader::{
    ir::{Pass, Placement, Rewriter, Value, rewrite_all},
    limits::{TOKENS, TYPE_MEMBERS},
};

/// `placements` has an entry for each global variable.
pub(in crate::shader) fn place_buffers(
    module: &mut Module,
    placements: Vec<Option<Placement>>,
) -> Result<(), String> {
    let handles: Vec<_> = module.global_variables.iter().map(|it| it.0).collect();
    let mut declarer = Declarer { module, layouter: Default::default(), is_uniform: false };
    let mut buffers = HashMap::new();
    for (handle, placement) in handles.into_iter().zip(placements) {
        let GlobalVariable { ty, space, .. } = declarer.module.global_variables[handle];
        declarer.is_uniform = space == AddressSpace::Uniform;
        if let Some((ty, stored)) = placement.and_then(|it| declarer.declare(ty, &it)) {
            declarer.module.global_variables[handle].ty = ty;
            buffers.insert(handle, stored);
        }
    }
    if buffers.is_empty() {
        return Ok(());
    }
    rewrite_all(module, |module, rewriter| {
        rewriter.run(&mut Accesses { module, buffers: &buffers, places: HashMap::new() })
    })
}

/// Keeps each matrix of two rows in a uniform buffer as its columns.
pub(crate) fn split_uniform_matrices(module: &mut Module) -> Result<(), String> {
    let placements = module.global_variables.iter().map(|(_, global)| {
        let is_small = count_members(&module.types, global.ty, TYPE_MEMBERS.most).is_some();
        (global.space == AddressSpace::Uniform && is_small)
            .then(|| natural(&module.types, global.ty))
    });
    let placements = placements.collect();
    place_buffers(module, placements)
}

/// What is left of `allowed`. A few lines of nested structs can hold millions of members.
fn count_members(types: &UniqueArena<Type>, ty: Handle<Type>, allowed: usize) -> Option<usize> {
    let left = allowed.checked_sub(1)?;
    match &types[ty].inner {
        TypeInner::Array { base, .. } => count_members(types, *base, left),
        TypeInner::Struct { members, .. } => {
            members.iter().try_fold(left, |left, member| count_members(types, member.ty, left))
        }
        _ => Some(left),
    }
}

/// What a pointer into such a buffer stands for.
#[derive(Clone)]
struct Place<'a> {
    /// The struct that keeps the value, and its type.
    keeper: (Value, Handle<Type>),
    stored: &'a Stored,
    /// The indices from there on, if one that is not a constant has chosen among split parts.
    indices: Vec<Value>,
}

struct Accesses<'a> {
    module: &'a Module,
    buffers: &'a HashMap<Handle<GlobalVariable>, Stored>,
    /// By the old function's pointers.
    places: HashMap<Value, Place<'a>>,
}

impl<'a> Accesses<'a> {
    fn place(&self, new: &mut Rewriter, old: Value) -> Option<Place<'a>> {
        let Expression::GlobalVariable(global) = new.old.expressions[old] else {
            return self.places.get(&old).cloned();
        };
        let (stored, ty) = (self.buffers.get(&global)?, self.module.global_variables[global].ty);
        Some(Place { keeper: (new.value(old), ty), stored, indices: Vec::new() })
    }

    /// A pointer to the keeper's member at `offset`, and that member's type.
    fn member(
        &self,
        new: &mut Rewriter,
        (base, ty): (Value, Handle<Type>),
        offset: u32,
    ) -> (Value, &'a TypeInner) {
        let TypeInner::Struct { members, .. } = &self.module.types[ty].inner else {
            unreachable!("a keeper is declared as a struct")
        };
        let index = members.partition_point(|member| member.offset < offset);
        let pointer = new.add(Expression::AccessIndex { base, index: index as u32 });
        (pointer, &self.module.types[members[index].ty].inner)
    }

    fn element(
        &self,
        new: &mut Rewriter,
        place: &Place,
        offset: u32,
        index: Value,
    ) -> (Value, Handle<Type>) {
        let (base, &TypeInner::Array { base: ty, .. }) = self.member(new, place.keeper, offset)
        else {
            unreachable!("elements are declared as an array")
        };
        (new.add(Expression::Access { base, index }), ty)
    }

    /// The place of a part, by its number or else by the value of `index`.
    fn step(
        &self,
        new: &mut Rewriter,
        mut place: Place<'a>,
        number: Option<u32>,
        index: Value,
    ) -> Place<'a> {
        match (&place.stored.form, number.filter(|_| place.indices.is_empty())) {
            (Form::Split(parts), Some(number)) if (number as usize) < parts.len() => {
                place.stored = &parts[number as usize];
            }
            (Form::Elements(offset, element), _) if place.indices.is_empty() => {
                (place.keeper, place.stored) = (self.element(new, &place, *offset, index), element);
            }
            _ => place.indices.push(index),
        }
        place
    }

    /// The places of all the parts of a value that is not kept whole.
    fn parts(&self, new: &mut Rewriter, place: &Place<'a>) -> Result<Vec<Place<'a>>, String> {
        let len = match (&place.stored.form, &self.module.types[place.stored.ty].inner) {
            (Form::Split(parts), _) => parts.len() as u32,
            (_, TypeInner::Array { size: ArraySize::Constant(len), .. }) => len.get(),
            _ => return Err("an array of no fixed length is copied whole".into()),
        };
        let what = || "a whole copy of a buffer's array, which goes part by part".into();
        (TOKENS.check(new.function.expressions.len() + len as usize, what))
            .map_err(|it| it.to_string())?;
        let whole = Place { indices: Vec::new(), ..place.clone() };
        let part = |number| {
            let index = new.number(number);
            self.step(new, whole.clone(), Some(number), index)
        };
        Ok((0..len).map(part).collect())
    }

    fn load(&self, new: &mut Rewriter, place: &Place<'a>) -> Result<Value, String> {
        let whole = if let Form::Whole(offset) = place.stored.form {
            Expression::Load { pointer: self.member(new, place.keeper, offset).0 }
        } else {
            let parts = self.parts(new, place)?;
            let components =
                parts.iter().map(|part| self.load(new, part)).collect::<Result<_, _>>()?;
            Expression::Compose { ty: place.stored.ty, components }
        };
        let whole = new.add(whole);
        Ok(place
            .indices
            .iter()
            .fold(whole, |base, &index| new.add(Expression::Access { base, index })))
    }

    fn store(&self, new: &mut Rewriter, place: &Place<'a>, value: Value) -> Result<(), String> {
        if let Form::Whole(offset) = place.stored.form {
            let whole = self.member(new, place.keeper, offset).0;
            let pointer = place
                .indices
                .iter()
                .fold(whole, |base, &index| new.add(Expression::Access { base, index }));
            new.push(Statement::Store { pointer, value });
            return Ok(());
        }
        for (number, mut part) in (0..).zip(self.parts(new, place)?) {
            let [index, rest @ ..] = &place.indices[..] else {
                let value = new.add(Expression::AccessIndex { base: value, index: number });
                self.store(new, &part, value)?;
                continue;
            };
            // Other invocations may be storing the other parts.
            let (index, number) = (new.unsigned(*index), new.number(number));
            let condition = new.binary(index, BinaryOperator::Equal, number);
            part.indices = rest.into();
            let accept = new.nested(|new| self.store(new, &part, value))?;
            new.push(Statement::If { condition, accept, reject: Block::new() });
        }
        Ok(())
    }
}

impl Pass for Accesses<'_> {
    fn expression(&mut self, new: &mut Rewriter, old: Value) -> Result<bool, String> {
        use Expression::{Access, AccessIndex, ArrayLength, Load};
        let expression = &new.old.expressions[old];
        let (Access { base, .. }
        | AccessIndex { base, .. }
        | Load { pointer: base }
        | ArrayLength(base)) = *expression
        else {
            return Ok(false);
        };
        let Some(place) = self.place(new, base) else { return Ok(false) };
        let value = match (expression, &place.stored.form) {
            (Load { .. }, _) => self.load(new, &place)?,
            (ArrayLength(_), &Form::Elements(offset, _)) => {
                let array = self.member(new, place.keeper, offset).0;
                new.add(ArrayLength(array))
            }
            _ => {
                let (number, index) = match *expression {
                    Access { index, .. } => (None, new.value(index)),
                    AccessIndex { index, .. } => (Some(index), new.number(index)),
                    _ => {
                        return Err(
                            "the length of something other than an array is asked for".into()
                        );
                    }
                };
                let place = self.step(new, place, number, index);
                let Form::Whole(offset) = place.stored.form else {
                    self.places.insert(old, place);
                    return Ok(true);
                };
                self.member(new, place.keeper, offset).0
            }
        };
        new.values.insert(old, value);
        Ok(true)
    }

    fn statement(&mut self, new: &mut Rewriter, statement: &Statement) -> Result<bool, String> {
        let &Statement::Store { pointer, value } = statement else { return Ok(false) };
        let Some(place) = self.place(new, pointer) else { return Ok(false) };
        let value = new.value(value);
        self.store(new, &place, value).map(|()| true)
    }
}
