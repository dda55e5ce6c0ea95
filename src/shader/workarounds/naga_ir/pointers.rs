//! naga panics on an argument that points at a part of a variable, and refuses one that points into
//! a buffer or shared memory, or a storage image that is written.
//!
//! So each function is specialized for the access paths of its pointer arguments. The copy takes
//! the path's dynamic indices, and a pointer to the whole variable unless that is a global. It then
//! rebuilds the pointer itself.

use bevy::platform::collections::HashMap;
use naga::{
    AddressSpace, Arena, Expression, Function, FunctionArgument, GlobalVariable, Handle, Module,
    Scalar, Span, Statement, Type, TypeInner,
    front::Typifier,
    proc::{ResolveContext, TypeResolution},
};

use crate::shader::{
    ir::{Pass, Rewriter, Value},
    limits::DECLARATIONS,
};

/// What a pointer argument points at.
#[derive(Clone, PartialEq, Eq, Hash)]
struct AccessPath {
    root: Root,
    /// The index of each member or element on the path. `None` is a dynamic index, which becomes an
    /// argument.
    path: Vec<Option<u32>>,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Root {
    Global(Handle<GlobalVariable>),
    /// The type of the pointer that is passed.
    Argument(Handle<Type>),
}

/// A specialization: a function, and an access path for each argument that is not passed as it is.
type Instance = (Handle<Function>, Vec<Option<AccessPath>>);

/// `module` need not be valid. A function that naga refuses is dropped, and only its copies remain.
pub(in crate::shader) fn specialize_pointers(module: &mut Module) -> Result<(), String> {
    let entry_points = module.entry_points.iter().map(|entry| &entry.function);
    let needs_it = |it| has_unsupported_parameter(module, it) || passes_part(module, it, &it.body);
    if !module.functions.iter().map(|it| it.1).chain(entry_points).any(needs_it) {
        return Ok(());
    }
    let old = module.clone();
    module.functions = Arena::new();
    let mut specializer = Specializer { old: &old, new: module, instances: HashMap::new() };
    for (handle, function) in old.functions.iter() {
        if !has_unsupported_parameter(&old, function) {
            specializer.instance((handle, vec![None; function.arguments.len()]))?;
        }
    }
    for (index, entry) in old.entry_points.iter().enumerate() {
        specializer.new.entry_points[index].function =
            specializer.copy(Rewriter::new(&entry.function))?;
    }
    Ok(())
}

fn has_unsupported_parameter(module: &Module, function: &Function) -> bool {
    let mut spaces =
        function.arguments.iter().filter_map(|it| module.types[it.ty].inner.pointer_space());
    spaces.any(|space| !matches!(space, AddressSpace::Function | AddressSpace::Private))
        || function.arguments.iter().any(|it| is_storage_image(&module.types[it.ty].inner))
}

fn is_storage_image(ty: &TypeInner) -> bool {
    matches!(ty, TypeInner::Image { class: naga::ImageClass::Storage { .. }, .. })
}

fn passes_part(module: &Module, function: &Function, block: &naga::Block) -> bool {
    let within = |block| passes_part(module, function, block);
    block.iter().any(|statement| match statement {
        Statement::Block(block) => within(block),
        Statement::If { accept: a, reject: b, .. }
        | Statement::Loop { body: a, continuing: b, .. } => within(a) || within(b),
        Statement::Switch { cases, .. } => cases.iter().any(|case| within(&case.body)),
        Statement::Call { function: callee, arguments, .. } => module.functions[*callee]
            .arguments
            .iter()
            .zip(arguments)
            .any(|(parameter, &argument)| {
                use Expression::{Access, AccessIndex};
                module.types[parameter.ty].inner.pointer_space().is_some()
                    && matches!(function.expressions[argument], Access { .. } | AccessIndex { .. })
            }),
        _ => false,
    })
}

struct Specializer<'a> {
    old: &'a Module,
    new: &'a mut Module,
    instances: HashMap<Instance, Handle<Function>>,
}

impl<'a> Specializer<'a> {
    fn ty(&mut self, inner: TypeInner) -> Handle<Type> {
        self.new.types.insert(Type { name: None, inner }, Span::UNDEFINED)
    }

    fn instance(&mut self, instance: Instance) -> Result<Handle<Function>, String> {
        if let Some(&known) = self.instances.get(&instance) {
            return Ok(known);
        }
        let what = || "functions, with a copy for each place that their pointers lead to".into();
        DECLARATIONS.check(self.instances.len(), what).map_err(|error| error.to_string())?;
        let (old, word) =
            (&self.old.functions[instance.0], self.ty(TypeInner::Scalar(Scalar::U32)));
        let (mut new, mut arguments) = (Rewriter::new(old), Vec::new());
        new.function.arguments.clear();
        for (parameter, place) in old.arguments.iter().zip(&instance.1) {
            let take = |new: &mut Rewriter, name, ty| {
                new.function.arguments.push(FunctionArgument { name, ty, binding: None });
                let index = new.function.arguments.len() as u32 - 1;
                new.add(Expression::FunctionArgument(index))
            };
            let mut base = match place.as_ref().map_or(Root::Argument(parameter.ty), |it| it.root) {
                Root::Global(global) => new.add(Expression::GlobalVariable(global)),
                Root::Argument(ty) => take(&mut new, parameter.name.clone(), ty),
            };
            for step in place.iter().flat_map(|place| &place.path) {
                let step = match *step {
                    Some(index) => Expression::AccessIndex { base, index },
                    None => Expression::Access { base, index: take(&mut new, None, word) },
                };
                base = new.add(step);
            }
            arguments.push(base);
        }
        for (handle, expression) in old.expressions.iter() {
            if let &Expression::FunctionArgument(index) = expression {
                new.values.insert(handle, arguments[index as usize]);
            }
        }
        let copy = self.copy(new)?;
        let copy = self.new.functions.append(copy, self.old.functions.get_span(instance.0));
        self.instances.insert(instance, copy);
        Ok(copy)
    }

    fn copy(&mut self, rewriter: Rewriter) -> Result<Function, String> {
        rewriter.run(&mut CallRewriter { specializer: self, types: Typifier::new() })
    }

    /// The access path of a pointer in the new function. It adds to `arguments` what the callee
    /// needs to rebuild the pointer.
    fn place(
        &mut self,
        new: &mut Rewriter,
        pointer: Value,
        arguments: &mut Vec<Value>,
    ) -> Option<AccessPath> {
        let (base, step, index) = match new.function.expressions[pointer] {
            Expression::AccessIndex { base, index } => (base, Some(index), None),
            Expression::Access { base, index } => (base, None, Some(index)),
            Expression::GlobalVariable(global) => {
                return Some(AccessPath { root: Root::Global(global), path: Vec::new() });
            }
            ref variable => {
                let ty = match *variable {
                    Expression::FunctionArgument(index) => {
                        new.function.arguments[index as usize].ty
                    }
                    Expression::LocalVariable(local) => {
                        let base = new.function.local_variables[local].ty;
                        self.ty(TypeInner::Pointer { base, space: AddressSpace::Function })
                    }
                    _ => return None,
                };
                arguments.push(pointer);
                return Some(AccessPath { root: Root::Argument(ty), path: Vec::new() });
            }
        };
        let mut place = self.place(new, base, arguments)?;
        place.path.push(step);
        arguments.extend(index.map(|index| new.unsigned(index)));
        Some(place)
    }
}

struct CallRewriter<'a, 'b> {
    specializer: &'a mut Specializer<'b>,
    /// The types of the old function's expressions.
    types: Typifier,
}

impl Pass for CallRewriter<'_, '_> {
    fn statement(&mut self, new: &mut Rewriter, statement: &Statement) -> Result<bool, String> {
        let Statement::Call { function, arguments: given, result } = statement else {
            return Ok(false);
        };
        let (module, old) = (self.specializer.old, new.old);
        let context = ResolveContext::with_locals(module, &old.local_variables, &old.arguments);
        let (parameters, mut places, mut arguments) =
            (&module.functions[*function].arguments, vec![], vec![]);
        for (index, &argument) in given.iter().enumerate() {
            // A wrong argument stays as it is, for the validator to report.
            let is_pointer = parameters.get(index).is_some_and(|parameter| {
                let (wanted, inner) =
                    (TypeResolution::Handle(parameter.ty), &module.types[parameter.ty].inner);
                let is_known = self.types.grow(argument, &old.expressions, &context).is_ok();
                // In SPIR-V an image's access is its variable's, and no part of its type.
                is_known
                    && if is_storage_image(inner) {
                        is_storage_image(self.types.get(argument, &module.types))
                    } else {
                        inner.pointer_space().is_some()
                            && module.compare_types(&wanted, &self.types[argument])
                    }
            });
            let value = new.value(argument);
            let place =
                is_pointer.then(|| self.specializer.place(new, value, &mut arguments)).flatten();
            arguments.extend(place.is_none().then_some(value));
            places
                .push(place.filter(|it| matches!(it.root, Root::Global(_)) || !it.path.is_empty()));
        }
        places.resize(parameters.len(), None);
        let function = self.specializer.instance((*function, places))?;
        let result = result.map(|result| {
            let value = new.value(result);
            new.function.expressions[value] = Expression::CallResult(function);
            value
        });
        new.push(Statement::Call { function, arguments, result });
        Ok(true)
    }
}
