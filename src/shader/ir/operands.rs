//! Lists the operands of each expression and statement of naga's IR.

use naga::{
    AtomicFunction, Expression as E, GatherMode, ImageQuery, RayPipelineFunction, RayQueryFunction,
    SampleLevel, Statement as S,
};

use super::Value;

/// The required operands, and then the optional ones that are present.
fn list<'a, const N: usize, const M: usize>(
    given: [&'a mut Value; N],
    optional: [&'a mut Option<Value>; M],
) -> Vec<&'a mut Value> {
    given.into_iter().chain(optional.into_iter().flatten()).collect()
}

pub(super) fn of_expression(expression: &mut E) -> Vec<&mut Value> {
    match expression {
        E::Compose { components, .. } => components.iter_mut().collect(),
        E::AccessIndex { base: a, .. }
        | E::Splat { value: a, .. }
        | E::Swizzle { vector: a, .. }
        | E::Load { pointer: a }
        | E::Unary { expr: a, .. }
        | E::Derivative { expr: a, .. }
        | E::Relational { argument: a, .. }
        | E::As { expr: a, .. }
        | E::ArrayLength(a)
        | E::RayQueryVertexPositions { query: a, .. }
        | E::RayQueryGetIntersection { query: a, .. } => vec![a],
        E::Access { base: a, index: b } | E::Binary { left: a, right: b, .. } => vec![a, b],
        E::Select { condition: a, accept: b, reject: c }
        | E::CooperativeMultiplyAdd { a, b, c } => {
            vec![a, b, c]
        }
        E::Math { arg, arg1, arg2, arg3, .. } => list([arg], [arg1, arg2, arg3]),
        E::ImageSample {
            image,
            sampler,
            coordinate,
            array_index,
            offset,
            level,
            depth_ref,
            ..
        } => {
            let mut all = list([image, sampler, coordinate], [array_index, offset, depth_ref]);
            match level {
                SampleLevel::Exact(level) | SampleLevel::Bias(level) => all.push(level),
                SampleLevel::Gradient { x, y } => all.extend([x, y]),
                SampleLevel::Auto | SampleLevel::Zero => {}
            }
            all
        }
        E::ImageLoad { image, coordinate, array_index, sample, level } => {
            list([image, coordinate], [array_index, sample, level])
        }
        E::ImageQuery { image, query: ImageQuery::Size { level } } => list([image], [level]),
        E::ImageQuery { image, .. } => vec![image],
        E::CooperativeLoad { data, .. } => vec![&mut data.pointer, &mut data.stride],
        E::Literal(_)
        | E::Constant(_)
        | E::Override(_)
        | E::ZeroValue(_)
        | E::FunctionArgument(_)
        | E::GlobalVariable(_)
        | E::LocalVariable(_)
        | E::CallResult(_)
        | E::AtomicResult { .. }
        | E::WorkGroupUniformLoadResult { .. }
        | E::RayQueryProceedResult
        | E::SubgroupBallotResult
        | E::SubgroupOperationResult { .. } => Vec::new(),
    }
}

/// A statement's operands and its result. The expressions that an `Emit` evaluates and the contents
/// of nested blocks are left out.
pub(super) fn of_statement(statement: &mut S) -> Vec<&mut Value> {
    match statement {
        S::If { condition: a, .. } | S::Switch { selector: a, .. } => vec![a],
        S::Loop { break_if: a, .. } | S::Return { value: a } => list([], [a]),
        S::Store { pointer: a, value: b }
        | S::WorkGroupUniformLoad { pointer: a, result: b }
        | S::SubgroupCollectiveOperation { argument: a, result: b, .. } => vec![a, b],
        S::ImageStore { image, coordinate, array_index, value }
        | S::ImageAtomic { image, coordinate, array_index, value, .. } => {
            list([image, coordinate, value], [array_index])
        }
        S::Atomic { pointer, value, fun: AtomicFunction::Exchange { compare }, result } => {
            list([pointer, value], [compare, result])
        }
        S::Atomic { pointer, value, result, .. } => list([pointer, value], [result]),
        S::Call { arguments, result, .. } => arguments.iter_mut().chain(result).collect(),
        S::SubgroupBallot { result, predicate } => list([result], [predicate]),
        S::SubgroupGather { mode, argument, result } => match mode {
            GatherMode::Broadcast(lane)
            | GatherMode::Shuffle(lane)
            | GatherMode::ShuffleDown(lane)
            | GatherMode::ShuffleUp(lane)
            | GatherMode::ShuffleXor(lane)
            | GatherMode::QuadBroadcast(lane) => vec![lane, argument, result],
            GatherMode::BroadcastFirst | GatherMode::QuadSwap(_) => vec![argument, result],
        },
        S::CooperativeStore { target, data } => vec![target, &mut data.pointer, &mut data.stride],
        S::RayQuery { query, fun } => match fun {
            RayQueryFunction::Initialize { acceleration_structure: a, descriptor: b } => {
                vec![query, a, b]
            }
            RayQueryFunction::Proceed { result: a }
            | RayQueryFunction::GenerateIntersection { hit_t: a } => vec![query, a],
            RayQueryFunction::ConfirmIntersection | RayQueryFunction::Terminate => vec![query],
        },
        S::RayPipelineFunction(RayPipelineFunction::TraceRay {
            acceleration_structure,
            descriptor,
            payload,
        }) => vec![acceleration_structure, descriptor, payload],
        S::Emit(_)
        | S::Block(_)
        | S::Break
        | S::Continue
        | S::Kill
        | S::ControlBarrier(_)
        | S::MemoryBarrier(_) => Vec::new(),
    }
}
