//! Makes shared memory start as zero, with the whole workgroup sharing the work.
//!
//! naga's own way has one invocation store a null constant over each variable. A GPU runs that
//! serially, and lavapipe takes over a minute to compile it for an array of a few kilobytes.

use naga::{
    AddressSpace, Barrier, BinaryOperator, Binding, Block, BuiltIn, Expression, Function,
    FunctionArgument, Handle, Literal, LocalVariable, Module, Scalar, Span, Statement, Type,
    TypeInner,
    proc::{GlobalCtx, IndexableLength},
};

use crate::{
    error::Result,
    shader::{
        ir::{Value, Writer},
        limits::TYPE_MEMBERS,
    },
};

/// Starts the only entry point with stores of zero to every `var<workgroup>`, and a barrier.
///
/// `module` has its overrides applied, so that sizes are known, and is compacted, so that it has
/// only the variables in use.
pub(in crate::shader) fn zero_shared_memory(module: &mut Module, label: &str) -> Result<()> {
    let variables: Vec<_> = module
        .global_variables
        .iter()
        .filter(|(_, global)| global.space == AddressSpace::WorkGroup)
        .map(|(handle, global)| (handle, global.ty))
        .collect();
    if variables.is_empty() {
        return Ok(());
    }
    let word = Type { name: None, inner: TypeInner::Scalar(Scalar::U32) };
    let word = module.types.insert(word, Span::UNDEFINED);
    let entry = &mut module.entry_points[0];
    let invocations = entry.workgroup_size.into_iter().fold(1, u32::saturating_mul);
    let mut function = std::mem::take(&mut entry.function);
    let mut body = std::mem::take(&mut function.body);

    let mut writer = Writer { function, ..Writer::default() };
    let lane = invocation_index(module, &mut writer, word);
    let mut zeroing = Zeroing {
        module: module.to_ctx(),
        writer,
        label,
        word,
        lane,
        invocations,
        lone_stores: Block::new(),
        members: 0,
    };
    for (handle, ty) in variables {
        let pointer = zeroing.writer.add(Expression::GlobalVariable(handle));
        zeroing.clear(pointer, ty, Scope::Workgroup)?;
    }
    let mut function = zeroing.finish();
    function.body.append(&mut body);
    module.entry_points[0].function = function;
    Ok(())
}

/// The entry point's `local_invocation_index`. It may be declared only once, so an argument is
/// added only if there is none.
fn invocation_index(module: &Module, writer: &mut Writer, word: Handle<Type>) -> Value {
    let function = &mut writer.function;
    let binding = Some(Binding::BuiltIn(BuiltIn::LocalInvocationIndex));
    let declared = function.arguments.iter().enumerate().find_map(|(position, argument)| {
        match &module.types[argument.ty].inner {
            TypeInner::Struct { members, .. } => {
                let member = members.iter().position(|member| member.binding == binding)?;
                Some((position, Some(member as u32)))
            }
            _ => (argument.binding == binding).then_some((position, None)),
        }
    });
    let (position, member) = declared.unwrap_or_else(|| {
        function.arguments.push(FunctionArgument { name: None, ty: word, binding });
        (function.arguments.len() - 1, None)
    });
    let base = writer.add(Expression::FunctionArgument(position as u32));
    member.map_or(base, |index| writer.add(Expression::AccessIndex { base, index }))
}

/// Which invocations run the code for a part of a variable.
#[derive(Clone, Copy)]
enum Scope {
    /// All do, because it lies in no array.
    Workgroup,
    /// Only the one that has its element of the outermost array.
    Invocation,
}

struct Zeroing<'a> {
    module: GlobalCtx<'a>,
    writer: Writer,
    label: &'a str,
    /// The type `u32`.
    word: Handle<Type>,
    lane: Value,
    invocations: u32,
    /// The stores to what lies in no array. One invocation makes them, since several would race.
    lone_stores: Block,
    /// The struct members met so far.
    members: usize,
}

impl Zeroing<'_> {
    /// Adds the code that zeroes the `ty` at `pointer`.
    fn clear(&mut self, pointer: Value, ty: Handle<Type>, scope: Scope) -> Result<()> {
        let types = self.module.types;
        let zero = match &types[ty].inner {
            TypeInner::Array { base, size, .. } => {
                // naga's writer refuses any other length here, and says why.
                let Ok(IndexableLength::Known(len)) = size.resolve(self.module) else {
                    return Ok(());
                };
                return self.clear_array(pointer, *base, len, scope);
            }
            TypeInner::Struct { members, .. } => {
                // A few lines of nested structs can hold millions of members.
                self.members += members.len();
                TYPE_MEMBERS.check(self.members, || format!("{}: shared memory", self.label))?;
                for (index, member) in (0..).zip(members) {
                    let field = self.writer.add(Expression::AccessIndex { base: pointer, index });
                    self.clear(field, member.ty, scope)?;
                }
                return Ok(());
            }
            TypeInner::Atomic(scalar) => {
                Literal::zero(*scalar).map_or(Expression::ZeroValue(ty), Expression::Literal)
            }
            _ => Expression::ZeroValue(ty),
        };
        let store = Statement::Store { pointer, value: self.writer.add(zero) };
        match scope {
            Scope::Workgroup => self.lone_stores.push(store, Span::UNDEFINED),
            Scope::Invocation => self.writer.push(store),
        }
        Ok(())
    }

    /// Adds a loop over the array. The invocations share the elements of an outermost array.
    fn clear_array(
        &mut self,
        array: Value,
        element: Handle<Type>,
        len: u32,
        scope: Scope,
    ) -> Result<()> {
        let (first, stride) = match scope {
            Scope::Workgroup => (self.lane, self.invocations),
            Scope::Invocation => (self.writer.number(0), 1),
        };
        let counter = LocalVariable { name: None, ty: self.word, init: None };
        let counter = self.writer.function.local_variables.append(counter, Span::UNDEFINED);
        let counter = self.writer.add(Expression::LocalVariable(counter));
        self.writer.push(Statement::Store { pointer: counter, value: first });

        let outer = std::mem::take(&mut self.writer.block);
        let index = self.writer.add(Expression::Load { pointer: counter });
        let condition = self.binary(index, BinaryOperator::GreaterEqual, len);
        let accept = Block::from_vec(vec![Statement::Break]);
        self.writer.push(Statement::If { condition, accept, reject: Block::new() });
        let pointer = self.writer.add(Expression::Access { base: array, index });
        self.clear(pointer, element, Scope::Invocation)?;
        let body = std::mem::take(&mut self.writer.block);

        let next = self.binary(index, BinaryOperator::Add, stride);
        self.writer.push(Statement::Store { pointer: counter, value: next });
        let continuing = std::mem::replace(&mut self.writer.block, outer);
        self.writer.push(Statement::Loop { body, continuing, break_if: None });
        Ok(())
    }

    /// Ends the new code with the first invocation's stores, and the barrier.
    fn finish(mut self) -> Function {
        if !self.lone_stores.is_empty() {
            let condition = self.binary(self.lane, BinaryOperator::Equal, 0);
            let (accept, reject) = (self.lone_stores, Block::new());
            self.writer.push(Statement::If { condition, accept, reject });
        }
        self.writer.push(Statement::ControlBarrier(Barrier::WORK_GROUP));
        self.writer.finish()
    }

    fn binary(&mut self, left: Value, op: BinaryOperator, right: u32) -> Value {
        let right = self.writer.number(right);
        self.writer.binary(left, op, right)
    }
}
