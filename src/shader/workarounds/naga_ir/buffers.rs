//! Flattens the buffers whose layout naga cannot express.
//!
//! Its IR has no row-major matrices, no strides but WGSL's, and no vectors at the offsets that HLSL
//! packs them to. Also, a matrix of two rows in a uniform buffer makes its SPIR-V back end panic,
//! and gets the wrong stride on OpenGL. Such a buffer is declared as a flat struct of its parts,
//! and each load and store is rewritten to go part by part.

mod flatten;

use bevy::platform::collections::HashMap;
use flatten::{Flattened, Flattener, Form, default_layout};
use naga::{
    AddressSpace, ArraySize, BinaryOperator, Block, Expression, GlobalVariable, Handle, Module,
    Statement, Type, TypeInner, UniqueArena,
};

use crate::shader::{
    ir::{ExplicitLayout, Pass, Rewriter, Value, rewrite_all},
    limits::{TOKENS, TYPE_MEMBERS},
};

/// Gives each buffer its layout. `layouts` has an entry for each global variable.
pub(in crate::shader) fn apply_buffer_layouts(
    module: &mut Module,
    layouts: Vec<Option<ExplicitLayout>>,
) -> Result<(), String> {
    let handles: Vec<_> = module.global_variables.iter().map(|it| it.0).collect();
    let mut flattener = Flattener { module, layouter: Default::default(), is_uniform: false };
    let mut buffers = HashMap::new();
    for (handle, layout) in handles.into_iter().zip(layouts) {
        let GlobalVariable { ty, space, .. } = flattener.module.global_variables[handle];
        flattener.is_uniform = space == AddressSpace::Uniform;
        if let Some((ty, flattened)) = layout.and_then(|it| flattener.declare(ty, &it)) {
            flattener.module.global_variables[handle].ty = ty;
            buffers.insert(handle, flattened);
        }
    }
    if buffers.is_empty() {
        return Ok(());
    }
    rewrite_all(module, |module, rewriter| {
        rewriter.run(&mut AccessRewriter { module, buffers: &buffers, locations: HashMap::new() })
    })
}

/// Splits each matrix of two rows in a uniform buffer into its columns.
pub(crate) fn split_uniform_matrices(module: &mut Module) -> Result<(), String> {
    let layouts = module.global_variables.iter().map(|(_, global)| {
        let is_small = count_members(&module.types, global.ty, TYPE_MEMBERS.max).is_some();
        (global.space == AddressSpace::Uniform && is_small)
            .then(|| default_layout(&module.types, global.ty))
    });
    let layouts = layouts.collect();
    apply_buffer_layouts(module, layouts)
}

/// Subtracts the type's members from `allowed`, or returns `None` if it has more. A few lines of
/// nested structs can hold millions of members.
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

/// What a pointer into a flattened buffer points at.
#[derive(Clone)]
struct Location<'a> {
    /// A pointer to the flat struct that contains the value, and that struct's type.
    container: (Value, Handle<Type>),
    flattened: &'a Flattened,
    /// The indices that are still to be applied. They are deferred from the first dynamic index
    /// into a split value, since no pointer can express that.
    indices: Vec<Value>,
}

struct AccessRewriter<'a> {
    module: &'a Module,
    buffers: &'a HashMap<Handle<GlobalVariable>, Flattened>,
    /// The location of each pointer of the old function.
    locations: HashMap<Value, Location<'a>>,
}

impl<'a> AccessRewriter<'a> {
    fn location(&self, new: &mut Rewriter, old: Value) -> Option<Location<'a>> {
        let Expression::GlobalVariable(global) = new.old.expressions[old] else {
            return self.locations.get(&old).cloned();
        };
        let (flattened, ty) = (self.buffers.get(&global)?, self.module.global_variables[global].ty);
        Some(Location { container: (new.value(old), ty), flattened, indices: Vec::new() })
    }

    /// A pointer to the container's member at `offset`, and that member's type.
    fn member(
        &self,
        new: &mut Rewriter,
        (base, ty): (Value, Handle<Type>),
        offset: u32,
    ) -> (Value, &'a TypeInner) {
        let TypeInner::Struct { members, .. } = &self.module.types[ty].inner else {
            unreachable!("a container is declared as a struct")
        };
        let index = members.partition_point(|member| member.offset < offset);
        let pointer = new.add(Expression::AccessIndex { base, index: index as u32 });
        (pointer, &self.module.types[members[index].ty].inner)
    }

    fn element(
        &self,
        new: &mut Rewriter,
        location: &Location,
        offset: u32,
        index: Value,
    ) -> (Value, Handle<Type>) {
        let (base, &TypeInner::Array { base: ty, .. }) =
            self.member(new, location.container, offset)
        else {
            unreachable!("elements are declared as an array")
        };
        (new.add(Expression::Access { base, index }), ty)
    }

    /// The location of one part of a value. `number` is the index, if that is a constant.
    fn step(
        &self,
        new: &mut Rewriter,
        mut location: Location<'a>,
        number: Option<u32>,
        index: Value,
    ) -> Location<'a> {
        match (&location.flattened.form, number.filter(|_| location.indices.is_empty())) {
            (Form::Split(parts), Some(number)) if (number as usize) < parts.len() => {
                location.flattened = &parts[number as usize];
            }
            (Form::Elements(offset, element), _) if location.indices.is_empty() => {
                (location.container, location.flattened) =
                    (self.element(new, &location, *offset, index), element);
            }
            _ => location.indices.push(index),
        }
        location
    }

    /// The locations of all the parts of a value that is not stored whole.
    fn parts(
        &self,
        new: &mut Rewriter,
        location: &Location<'a>,
    ) -> Result<Vec<Location<'a>>, String> {
        let len = match (&location.flattened.form, &self.module.types[location.flattened.ty].inner)
        {
            (Form::Split(parts), _) => parts.len() as u32,
            (_, TypeInner::Array { size: ArraySize::Constant(len), .. }) => len.get(),
            _ => return Err("an array of no fixed length is copied whole".into()),
        };
        let what = || "a whole copy of a buffer's array, which goes part by part".into();
        (TOKENS.check(new.function.expressions.len() + len as usize, what))
            .map_err(|it| it.to_string())?;
        let whole = Location { indices: Vec::new(), ..location.clone() };
        let part = |number| {
            let index = new.number(number);
            self.step(new, whole.clone(), Some(number), index)
        };
        Ok((0..len).map(part).collect())
    }

    fn load(&self, new: &mut Rewriter, location: &Location<'a>) -> Result<Value, String> {
        let whole = if let Form::Whole(offset) = location.flattened.form {
            Expression::Load { pointer: self.member(new, location.container, offset).0 }
        } else {
            let parts = self.parts(new, location)?;
            let components =
                parts.iter().map(|part| self.load(new, part)).collect::<Result<_, _>>()?;
            Expression::Compose { ty: location.flattened.ty, components }
        };
        let whole = new.add(whole);
        Ok(location
            .indices
            .iter()
            .fold(whole, |base, &index| new.add(Expression::Access { base, index })))
    }

    fn store(
        &self,
        new: &mut Rewriter,
        location: &Location<'a>,
        value: Value,
    ) -> Result<(), String> {
        if let Form::Whole(offset) = location.flattened.form {
            let whole = self.member(new, location.container, offset).0;
            let pointer = location
                .indices
                .iter()
                .fold(whole, |base, &index| new.add(Expression::Access { base, index }));
            new.push(Statement::Store { pointer, value });
            return Ok(());
        }
        for (number, mut part) in (0..).zip(self.parts(new, location)?) {
            let [index, rest @ ..] = &location.indices[..] else {
                let value = new.add(Expression::AccessIndex { base: value, index: number });
                self.store(new, &part, value)?;
                continue;
            };
            // Only the chosen part is written, since other invocations may be storing the others.
            let (index, number) = (new.unsigned(*index), new.number(number));
            let condition = new.binary(index, BinaryOperator::Equal, number);
            part.indices = rest.into();
            let accept = new.nested(|new| self.store(new, &part, value))?;
            new.push(Statement::If { condition, accept, reject: Block::new() });
        }
        Ok(())
    }
}

impl Pass for AccessRewriter<'_> {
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
        let Some(location) = self.location(new, base) else { return Ok(false) };
        let value = match (expression, &location.flattened.form) {
            (Load { .. }, _) => self.load(new, &location)?,
            (ArrayLength(_), &Form::Elements(offset, _)) => {
                let array = self.member(new, location.container, offset).0;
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
                let location = self.step(new, location, number, index);
                let Form::Whole(offset) = location.flattened.form else {
                    self.locations.insert(old, location);
                    return Ok(true);
                };
                self.member(new, location.container, offset).0
            }
        };
        new.values.insert(old, value);
        Ok(true)
    }

    fn statement(&mut self, new: &mut Rewriter, statement: &Statement) -> Result<bool, String> {
        let &Statement::Store { pointer, value } = statement else { return Ok(false) };
        let Some(location) = self.location(new, pointer) else { return Ok(false) };
        let value = new.value(value);
        self.store(new, &location, value).map(|()| true)
    }
}
