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
    Result,
    shader::{ir::emit, limits::TYPE_MEMBERS},
};

/// The new code has no place in the shader's text.
const NOWHERE: Span = Span::UNDEFINED;

/// Starts the only entry point with stores of zero to every `var<workgroup>`, and a barrier.
///
/// `module` has its overrides applied, so that sizes are known, and is compacted, so that it has
/// only the variables in use.
pub(super) fn shared_memory(module: &mut Module, label: &str) -> Result<()> {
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
    let word = module.types.insert(word, NOWHERE);
    let entry = &mut module.entry_points[0];
    let invocations = entry.workgroup_size.into_iter().fold(1, u32::saturating_mul);
    let mut function = std::mem::take(&mut entry.function);

    let mut start = Block::new();
    let lane = invocation_index(module, &mut function, &mut start, word);
    let mut zeroing = Zeroing {
        module: module.to_ctx(),
        function: &mut function,
        label,
        word,
        lane,
        invocations,
        lone_stores: Block::new(),
        members: 0,
    };
    for (handle, ty) in variables {
        let pointer = zeroing.add(&mut start, Expression::GlobalVariable(handle));
        zeroing.clear(&mut start, pointer, ty, Reach::Workgroup)?;
    }
    zeroing.finish(&mut start);

    start.append(&mut function.body);
    function.body = start;
    module.entry_points[0].function = function;
    Ok(())
}

/// The entry point's `local_invocation_index`. It may be declared only once, so an argument is
/// added only if there is none.
fn invocation_index(
    module: &Module,
    function: &mut Function,
    block: &mut Block,
    word: Handle<Type>,
) -> Handle<Expression> {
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
    let base = emit(function, block, Expression::FunctionArgument(position as u32));
    member.map_or(base, |index| emit(function, block, Expression::AccessIndex { base, index }))
}

/// Which invocations reach a part of a variable.
#[derive(Clone, Copy)]
enum Reach {
    /// All do, because it lies in no array.
    Workgroup,
    /// Only the one that has its element of the outermost array.
    Invocation,
}

struct Zeroing<'a> {
    module: GlobalCtx<'a>,
    function: &'a mut Function,
    label: &'a str,
    /// The type `u32`.
    word: Handle<Type>,
    lane: Handle<Expression>,
    invocations: u32,
    /// The stores to what lies in no array. One invocation makes them, since several would race.
    lone_stores: Block,
    /// The struct members met so far.
    members: usize,
}

impl Zeroing<'_> {
    /// Adds to `block` what zeroes the `ty` at `pointer`.
    fn clear(
        &mut self,
        block: &mut Block,
        pointer: Handle<Expression>,
        ty: Handle<Type>,
        reach: Reach,
    ) -> Result<()> {
        let types = self.module.types;
        let zero = match &types[ty].inner {
            TypeInner::Array { base, size, .. } => {
                // naga's writer refuses any other length here, and says why.
                let Ok(IndexableLength::Known(len)) = size.resolve(self.module) else {
                    return Ok(());
                };
                return self.clear_array(block, pointer, *base, len, reach);
            }
            TypeInner::Struct { members, .. } => {
                // A few lines of nested structs can hold millions of members.
                self.members += members.len();
                TYPE_MEMBERS.check(self.members, || format!("{}: shared memory", self.label))?;
                for (index, member) in (0..).zip(members) {
                    let field = self.add(block, Expression::AccessIndex { base: pointer, index });
                    self.clear(block, field, member.ty, reach)?;
                }
                return Ok(());
            }
            TypeInner::Atomic(scalar) => {
                Literal::zero(*scalar).map_or(Expression::ZeroValue(ty), Expression::Literal)
            }
            _ => Expression::ZeroValue(ty),
        };
        let store = Statement::Store { pointer, value: self.add(block, zero) };
        match reach {
            Reach::Workgroup => self.lone_stores.push(store, NOWHERE),
            Reach::Invocation => block.push(store, NOWHERE),
        }
        Ok(())
    }

    fn clear_array(
        &mut self,
        block: &mut Block,
        array: Handle<Expression>,
        element: Handle<Type>,
        len: u32,
        reach: Reach,
    ) -> Result<()> {
        let (first, stride) = match reach {
            Reach::Workgroup => (self.lane, self.invocations),
            Reach::Invocation => (self.number(block, 0), 1),
        };
        let counter = LocalVariable { name: None, ty: self.word, init: None };
        let counter = self.function.local_variables.append(counter, NOWHERE);
        let counter = self.add(block, Expression::LocalVariable(counter));
        block.push(Statement::Store { pointer: counter, value: first }, NOWHERE);

        let mut body = Block::new();
        let index = self.add(&mut body, Expression::Load { pointer: counter });
        let condition = self.binary(&mut body, index, BinaryOperator::GreaterEqual, len);
        let accept = Block::from_vec(vec![Statement::Break]);
        body.push(Statement::If { condition, accept, reject: Block::new() }, NOWHERE);
        let pointer = self.add(&mut body, Expression::Access { base: array, index });
        self.clear(&mut body, pointer, element, Reach::Invocation)?;

        let mut continuing = Block::new();
        let next = self.binary(&mut continuing, index, BinaryOperator::Add, stride);
        continuing.push(Statement::Store { pointer: counter, value: next }, NOWHERE);
        block.push(Statement::Loop { body, continuing, break_if: None }, NOWHERE);
        Ok(())
    }

    /// Ends `block` with the first invocation's stores, and the barrier.
    fn finish(mut self, block: &mut Block) {
        if !self.lone_stores.is_empty() {
            let condition = self.binary(block, self.lane, BinaryOperator::Equal, 0);
            let (accept, reject) = (self.lone_stores, Block::new());
            block.push(Statement::If { condition, accept, reject }, NOWHERE);
        }
        block.push(Statement::ControlBarrier(Barrier::WORK_GROUP), NOWHERE);
    }

    fn add(&mut self, block: &mut Block, expression: Expression) -> Handle<Expression> {
        emit(self.function, block, expression)
    }

    fn number(&mut self, block: &mut Block, value: u32) -> Handle<Expression> {
        self.add(block, Expression::Literal(Literal::U32(value)))
    }

    fn binary(
        &mut self,
        block: &mut Block,
        left: Handle<Expression>,
        op: BinaryOperator,
        right: u32,
    ) -> Handle<Expression> {
        let right = self.number(block, right);
        self.add(block, Expression::Binary { op, left, right })
    }
}
