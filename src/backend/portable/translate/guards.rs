//! Replaces each access that may be out of bounds with a call to a function that checks it first.
//!
//! An expression may refer only to earlier ones, but a call's result refers to none, so it can take
//! the place of a load with no other change.

use bevy::platform::collections::HashMap;
use naga::{
    AddressSpace, Arena, ArraySize, AtomicFunction, BinaryOperator, Block, Expression, Function,
    FunctionArgument, FunctionResult, GlobalVariable, Handle, ImageQuery, Module, Range,
    RelationalFunction, ScalarKind, Span, Statement, Type, TypeInner, UniqueArena,
    valid::{FunctionInfo, ModuleInfo},
};

use super::{
    LAUNCH_HEADER,
    writer::{Value, Writer},
};

/// A step from a pointer to one within it. With no index, the next argument is the index.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct Link {
    index: Option<u32>,
    bound: Bound,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Bound {
    /// naga's validator has checked it.
    Safe,
    Fixed(u32),
    Runtime,
}

#[derive(Clone, PartialEq, Eq, Hash)]
enum Target {
    Buffer(Handle<GlobalVariable>, Vec<Link>),
    /// The arguments are the image unless it is a global, the coordinate, and then these.
    Texel {
        image: Option<Handle<GlobalVariable>>,
        has_layer: bool,
        has_level: bool,
    },
}

#[derive(Clone, Copy, PartialEq)]
enum Action {
    Length,
    Load,
    /// The last argument is the value.
    Store,
    /// As for a store. Any value to compare with comes before it.
    Atomic(AtomicFunction),
}

/// All that a checking function depends on.
struct Guard {
    target: Target,
    arguments: Vec<Handle<Type>>,
    result: Option<Handle<Type>>,
}

struct Guards<'a> {
    types: &'a mut UniqueArena<Type>,
    globals: &'a Arena<GlobalVariable>,
    launch: Handle<GlobalVariable>,
    /// Each global's slot.
    slots: &'a [usize],
    /// The module's new list of functions, in which each must come before its callers.
    functions: Arena<Function>,
    /// The new handle of each of the module's original functions.
    moved: Vec<Handle<Function>>,
    known:
        HashMap<(Target, Vec<Handle<Type>>, Option<Handle<Type>>), Vec<(Action, Handle<Function>)>>,
}

pub(super) fn add(
    module: &mut Module,
    info: &ModuleInfo,
    launch: Handle<GlobalVariable>,
    slots: &[usize],
) {
    let Module { types, global_variables: globals, functions: old, entry_points, .. } = module;
    let (functions, moved, known) = Default::default();
    let mut guards = Guards { types, globals, launch, slots, functions, moved, known };
    for (handle, mut function, span) in old.drain() {
        guards.function(&mut function, &info[handle]);
        guards.moved.push(guards.functions.append(function, span));
    }
    guards.function(&mut entry_points[0].function, info.get_entry_point(0));
    *old = guards.functions;
}

/// The function that is being changed.
struct Caller<'a> {
    expressions: &'a mut Arena<Expression>,
    info: &'a FunctionInfo,
}

impl Guards<'_> {
    fn function(&mut self, function: &mut Function, info: &FunctionInfo) {
        for (_, expression) in function.expressions.iter_mut() {
            if let Expression::CallResult(callee) = expression {
                *callee = self.moved[callee.index()];
            }
        }
        self.block(
            &mut Caller { expressions: &mut function.expressions, info },
            &mut function.body,
        );
    }

    fn block(&mut self, caller: &mut Caller, block: &mut Block) {
        for (mut statement, span) in std::mem::take(block).span_into_iter() {
            let call = match &mut statement {
                Statement::Emit(range) => {
                    for handle in range.clone() {
                        let plain = Statement::Emit(Range::new_from_bounds(handle, handle));
                        block.push(self.expression(caller, handle).unwrap_or(plain), span);
                    }
                    continue;
                }
                Statement::Block(inner) => self.blocks(caller, [inner]),
                Statement::If { accept, reject, .. } => self.blocks(caller, [accept, reject]),
                Statement::Loop { body, continuing, .. } => self.blocks(caller, [body, continuing]),
                Statement::Switch { cases, .. } => {
                    self.blocks(caller, cases.iter_mut().map(|case| &mut case.body))
                }
                Statement::Call { function, .. } => {
                    *function = self.moved[function.index()];
                    None
                }
                &mut Statement::Store { pointer, value } => self
                    .buffer(caller, pointer)
                    .map(|at| self.call(caller, at, Action::Store, &[value], None)),
                &mut Statement::Atomic { pointer, fun, value, result } => {
                    let compare =
                        if let AtomicFunction::Exchange { compare } = fun { compare } else { None };
                    let values: Vec<_> = compare.into_iter().chain([value]).collect();
                    self.buffer(caller, pointer)
                        .map(|at| self.call(caller, at, Action::Atomic(fun), &values, result))
                }
                &mut Statement::ImageStore { image, coordinate, array_index, value } => {
                    let at = texel(caller, image, coordinate, array_index, None);
                    Some(self.call(caller, at, Action::Store, &[value], None))
                }
                &mut Statement::ImageAtomic { image, coordinate, array_index, fun, value } => {
                    let at = texel(caller, image, coordinate, array_index, None);
                    Some(self.call(caller, at, Action::Atomic(fun), &[value], None))
                }
                _ => None,
            };
            block.push(call.unwrap_or(statement), span);
        }
    }

    fn blocks<'b>(
        &mut self,
        caller: &mut Caller,
        blocks: impl IntoIterator<Item = &'b mut Block>,
    ) -> Option<Statement> {
        blocks.into_iter().for_each(|block| self.block(caller, block));
        None
    }

    /// The call that takes an expression's place, if it needs one.
    fn expression(&mut self, caller: &mut Caller, handle: Value) -> Option<Statement> {
        let (at, action) = match caller.expressions[handle] {
            Expression::Load { pointer } => (self.buffer(caller, pointer)?, Action::Load),
            Expression::ImageLoad { image, coordinate, array_index, level, sample: None } => {
                (texel(caller, image, coordinate, array_index, level), Action::Load)
            }
            Expression::ArrayLength(array) => (
                (Target::Buffer(self.chain(caller, array)?.0, Vec::new()), Vec::new()),
                Action::Length,
            ),
            _ => return None,
        };
        Some(self.call(caller, at, action, &[], Some(handle)))
    }

    /// The global that a pointer starts from, the way from there, and the indices on that way.
    fn chain(
        &self,
        caller: &Caller,
        pointer: Value,
    ) -> Option<(Handle<GlobalVariable>, Vec<Link>, Vec<Value>)> {
        let (base, index, operand) = match caller.expressions[pointer] {
            Expression::GlobalVariable(global) => return Some((global, Vec::new(), Vec::new())),
            Expression::Access { base, index } => (base, None, Some(index)),
            Expression::AccessIndex { base, index } => (base, Some(index), None),
            _ => return None,
        };
        let outer = match caller.info[base].ty.inner_with(self.types) {
            TypeInner::Pointer { base, .. } => &self.types[*base].inner,
            other => other,
        };
        let bound = match *outer {
            TypeInner::Array { size: ArraySize::Dynamic, .. } => Bound::Runtime,
            _ if index.is_some() => Bound::Safe,
            TypeInner::Array { size: ArraySize::Constant(len), .. } => Bound::Fixed(len.get()),
            TypeInner::Vector { size, .. }
            | TypeInner::Matrix { columns: size, .. }
            | TypeInner::ValuePointer { size: Some(size), .. } => Bound::Fixed(size.into()),
            _ => Bound::Safe,
        };
        let (global, mut links, mut operands) = self.chain(caller, base)?;
        links.push(Link { index, bound });
        operands.extend(operand);
        Some((global, links, operands))
    }

    /// Returns `None` if the pointer is not into a buffer, or cannot be out of bounds.
    fn buffer(&self, caller: &Caller, pointer: Value) -> Option<(Target, Vec<Value>)> {
        let (global, links, operands) = self.chain(caller, pointer)?;
        let is_buffer = matches!(
            self.globals[global].space,
            AddressSpace::Storage { .. } | AddressSpace::Uniform
        );
        (is_buffer && links.iter().any(|link| link.bound != Bound::Safe))
            .then_some((Target::Buffer(global, links), operands))
    }

    fn call(
        &mut self,
        caller: &mut Caller,
        (target, mut arguments): (Target, Vec<Value>),
        action: Action,
        values: &[Value],
        result: Option<Value>,
    ) -> Statement {
        arguments.extend(values);
        let mut type_of = |value: Value| {
            let known = &caller.info[value].ty;
            known.handle().unwrap_or_else(|| {
                let inner = known.inner_with(self.types).clone();
                self.types.insert(Type { name: None, inner }, Span::UNDEFINED)
            })
        };
        let types = arguments.iter().map(|&argument| type_of(argument)).collect();
        let guard = Guard { target, arguments: types, result: result.map(type_of) };
        let key = (guard.target.clone(), guard.arguments.clone(), guard.result);
        let alike =
            self.known.get(&key).and_then(|alike| alike.iter().find(|known| known.0 == action));
        let function = alike.map(|known| known.1).unwrap_or_else(|| {
            let function = self.functions.append(self.write(&guard, action), Span::UNDEFINED);
            self.known.entry(key).or_default().push((action, function));
            function
        });
        result.inspect(|&result| caller.expressions[result] = Expression::CallResult(function));
        Statement::Call { function, arguments, result }
    }

    fn length(&self, writer: &mut Writer, global: Handle<GlobalVariable>) -> Value {
        let word = LAUNCH_HEADER + self.slots[global.index()];
        let base = writer.launch_vec4(self.launch, word / 4);
        writer.add(Expression::AccessIndex { base, index: word as u32 % 4 })
    }

    fn write(&self, guard: &Guard, action: Action) -> Function {
        let mut writer = Writer::default();
        writer.function.name = Some("guarded".into());
        writer.function.result = guard.result.map(|ty| FunctionResult { ty, binding: None });
        writer.function.arguments = guard
            .arguments
            .iter()
            .map(|&ty| FunctionArgument { name: None, ty, binding: None })
            .collect();
        let count = guard.arguments.len() as u32;
        let arguments: Vec<_> =
            (0..count).map(|index| writer.add(Expression::FunctionArgument(index))).collect();
        let mut arguments = arguments.into_iter().zip(guard.arguments.iter().copied());
        // Each check returns early.
        let value = match guard.target {
            Target::Buffer(global, _) if action == Action::Length => {
                Some(self.length(&mut writer, global))
            }
            Target::Buffer(global, ref links) => {
                let mut base = writer.add(Expression::GlobalVariable(global));
                for link in links {
                    let given =
                        link.index.is_none().then(|| arguments.next()).flatten().map(|it| it.0);
                    let index = given.unwrap_or_else(|| writer.number(link.index.unwrap_or(0)));
                    let len = match link.bound {
                        Bound::Safe => None,
                        Bound::Fixed(len) => Some(writer.number(len)),
                        Bound::Runtime => Some(self.length(&mut writer, global)),
                    };
                    len.inspect(|&len| check(&mut writer, index, len, false));
                    let fixed = link.index.map(|index| Expression::AccessIndex { base, index });
                    base = writer.add(fixed.unwrap_or(Expression::Access { base, index }));
                }
                use_pointer(
                    &mut writer,
                    base,
                    action,
                    arguments.map(|it| it.0).collect(),
                    self.types,
                )
            }
            Target::Texel { image: global, has_layer, has_level } => {
                let image = global.map(|global| writer.add(Expression::GlobalVariable(global)));
                let mut next = |is_there: bool| is_there.then(|| arguments.next()).flatten();
                let (Some(image), Some((coordinate, ty))) =
                    (image.or_else(|| Some(next(true)?.0)), next(true))
                else {
                    unreachable!("`texel` gives both")
                };
                let [array_index, level, value] =
                    [has_layer, has_level, true].map(|it| next(it).map(|it| it.0));
                let size = writer
                    .add(Expression::ImageQuery { image, query: ImageQuery::Size { level: None } });
                let is_vector = matches!(self.types[ty].inner, TypeInner::Vector { .. });
                check(&mut writer, coordinate, size, is_vector);
                if let Some(layer) = array_index {
                    // naga writes invalid SPIR-V when it asks for a storage image's layers.
                    let layers = match global {
                        Some(global) => self.length(&mut writer, global),
                        None => writer
                            .add(Expression::ImageQuery { image, query: ImageQuery::NumLayers }),
                    };
                    check(&mut writer, layer, layers, false);
                }
                level.inspect(|&level| {
                    let one = writer.number(1);
                    check(&mut writer, level, one, false);
                });
                match (action, value) {
                    (Action::Atomic(fun), Some(value)) => {
                        writer.push(Statement::ImageAtomic {
                            image,
                            coordinate,
                            array_index,
                            fun,
                            value,
                        });
                    }
                    (_, Some(value)) => {
                        writer.push(Statement::ImageStore { image, coordinate, array_index, value })
                    }
                    (_, None) => {}
                }
                let load =
                    Expression::ImageLoad { image, coordinate, array_index, sample: None, level };
                value.is_none().then(|| writer.add(load))
            }
        };
        writer.push(Statement::Return { value });
        writer.finish()
    }
}

fn texel(
    caller: &Caller,
    image: Value,
    coordinate: Value,
    layer: Option<Value>,
    level: Option<Value>,
) -> (Target, Vec<Value>) {
    let global = if let Expression::GlobalVariable(global) = caller.expressions[image] {
        Some(global)
    } else {
        None
    };
    let operands = [global.is_none().then_some(image), Some(coordinate), layer, level];
    let target =
        Target::Texel { image: global, has_layer: layer.is_some(), has_level: level.is_some() };
    (target, operands.into_iter().flatten().collect())
}

/// Returns from the function, with zero if it has a result, unless `index` is below `len`.
fn check(writer: &mut Writer, index: Value, len: Value, is_vector: bool) {
    let index =
        writer.add(Expression::As { expr: index, kind: ScalarKind::Uint, convert: Some(4) });
    let mut condition = writer.binary(index, BinaryOperator::GreaterEqual, len);
    if is_vector {
        condition = writer
            .add(Expression::Relational { fun: RelationalFunction::Any, argument: condition });
    }
    let value =
        writer.function.result.clone().map(|result| writer.add(Expression::ZeroValue(result.ty)));
    let accept = Block::from_vec(vec![Statement::Return { value }]);
    writer.push(Statement::If { condition, accept, reject: Block::new() });
}

fn use_pointer(
    writer: &mut Writer,
    pointer: Value,
    action: Action,
    values: Vec<Value>,
    types: &UniqueArena<Type>,
) -> Option<Value> {
    let Some(&value) = values.last() else { return Some(writer.add(Expression::Load { pointer })) };
    let Action::Atomic(mut fun) = action else {
        writer.push(Statement::Store { pointer, value });
        return None;
    };
    if let AtomicFunction::Exchange { compare: Some(compare) } = &mut fun {
        *compare = values[0];
    }
    let result = writer.function.result.clone().map(|FunctionResult { ty, .. }| {
        let comparison = matches!(types[ty].inner, TypeInner::Struct { .. });
        writer
            .function
            .expressions
            .append(Expression::AtomicResult { ty, comparison }, Span::UNDEFINED)
    });
    writer.push(Statement::Atomic { pointer, fun, value, result });
    result
}
