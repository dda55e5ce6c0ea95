//! Lets a dispatch start at any workgroup, and takes the number of workgroups from the launch buffer.

use naga::{
    BinaryOperator, Binding, BuiltIn, Expression, GlobalVariable, Handle, Module, Span, Statement,
    SwizzleComponent, Type, TypeInner, VectorSize,
};

use super::{
    LAUNCH_COUNTS,
    writer::{Value, Writer},
};

/// Makes the entry point a plain function, and a new one that calls it with the ids moved.
pub(super) fn offset_ids(module: &mut Module, launch: Handle<GlobalVariable>) {
    let entry = &mut module.entry_points[0];
    let (mut kernel, mut writer) = (std::mem::take(&mut entry.function), Writer::default());
    writer.function.arguments = kernel.arguments.clone();
    let [first, counts] = [0, LAUNCH_COUNTS / 4].map(|index| {
        let (vector, pattern) = (writer.launch_vec4(launch, index), SwizzleComponent::XYZW);
        writer.add(Expression::Swizzle { size: VectorSize::Tri, vector, pattern })
    });
    let sides = entry.workgroup_size.map(|side| writer.number(side));
    let moved = |writer: &mut Writer, value: Value, ty: Handle<Type>, binding: &Option<Binding>| {
        let by = match binding {
            Some(Binding::BuiltIn(BuiltIn::WorkGroupId)) => first,
            Some(Binding::BuiltIn(BuiltIn::GlobalInvocationId)) => {
                let size = writer.add(Expression::Compose { ty, components: sides.into() });
                writer.binary(first, BinaryOperator::Multiply, size)
            }
            Some(Binding::BuiltIn(BuiltIn::NumWorkGroups)) => return counts,
            _ => return value,
        };
        writer.binary(value, BinaryOperator::Add, by)
    };

    let mut arguments = Vec::new();
    for (index, argument) in (0..).zip(&mut kernel.arguments) {
        let (base, ty) = (writer.add(Expression::FunctionArgument(index)), argument.ty);
        arguments.push(match &module.types[ty].inner {
            TypeInner::Struct { members, .. } => {
                let member = |(index, member): (u32, &naga::StructMember)| {
                    let value = writer.add(Expression::AccessIndex { base, index });
                    moved(&mut writer, value, member.ty, &member.binding)
                };
                let components = (0..).zip(members).map(member).collect();
                writer.add(Expression::Compose { ty, components })
            }
            _ => moved(&mut writer, base, ty, &argument.binding.take()),
        });
    }
    kernel.name = Some("kernel".into());
    let function = module.functions.append(kernel, Span::UNDEFINED);
    writer.push(Statement::Call { function, arguments, result: None });
    writer.push(Statement::Return { value: None });
    // A browser knows the entry point by the name that naga writes, which leaves this one as it is.
    (entry.name, entry.function) = ("main".into(), writer.finish());
}
