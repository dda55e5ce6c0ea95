//! Random paths into variables, and the calls that pass them on.

use super::Generator;
use crate::{
    IO_LEN, Language,
    ast::{Block, Class, Expr, Kind, Stmt, Uses},
    ops::Op,
    types::Type,
};

/// What a path is for, which decides the parts of a vector that it may end in.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Access {
    Read,
    Write,
    Pointer,
}

impl Generator {
    /// The variables that nothing shadows.
    pub(super) fn visible(&self) -> Vec<usize> {
        let name = |id: usize| &self.program.variables[id].name;
        let is_last = |id| self.scope.iter().rfind(|&&other| name(other) == name(id)) == Some(&id);
        self.scope.iter().copied().filter(|&id| is_last(id)).collect()
    }

    /// The variable that `id` is, or points into.
    pub(super) fn origin(&self, id: usize) -> usize {
        if let Class::Pointer(origin) = self.program.variables[id].class { origin } else { id }
    }

    pub(super) fn writable(&self) -> Vec<usize> {
        let mut ids = self.visible();
        ids.retain(|&id| match self.program.variables[self.origin(id)].class {
            Class::In => !self.is(Language::Wgsl),
            class if class.is_writable_global() => !self.is_pure,
            class => class == Class::Var || class.is_reference(),
        });
        ids
    }

    pub(super) fn reaches(&self, from: &Type, to: &Type, access: Access) -> bool {
        let is_wgsl = self.is(Language::Wgsl);
        match (from, to) {
            _ if from == to => true,
            (Type::Vector(..), _) if is_wgsl && access == Access::Pointer => false,
            (Type::Vector(a, len), Type::Vector(b, wanted)) => {
                a == b && (access == Access::Read || (!is_wgsl && wanted <= len))
            }
            (Type::Array(element, _), _) => self.reaches(element, to, access),
            _ => from.parts().iter().any(|part| self.reaches(part, to, access)),
        }
    }

    /// A part of one of the variables `ids` that has type `ty`.
    pub(super) fn path(&mut self, mut ids: Vec<usize>, ty: &Type, access: Access) -> Option<Expr> {
        ids.retain(|&id| self.reaches(&self.program.variables[id].ty, ty, access));
        let id = self.try_pick(&ids)?;
        Some(self.descend(self.program.variable(id), ty, access))
    }

    pub(super) fn descend(&mut self, base: Expr, ty: &Type, access: Access) -> Expr {
        let parts = base.ty.parts();
        if let (Type::Vector(..), &Type::Vector(_, len)) = (&base.ty, ty) {
            let may_swizzle = access == Access::Read || !self.is(Language::Wgsl);
            if base.ty == *ty && !(may_swizzle && self.one_in(4)) {
                return base;
            }
            let mut unused = Vec::from_iter(0..parts.len());
            let components = (0..len).map(|_| {
                let index = self.below(unused.len());
                if access == Access::Read { index } else { unused.remove(index) }
            });
            return Expr::new(ty.clone(), Kind::Swizzle(components.collect()), [base]);
        }
        if base.ty == *ty {
            return base;
        }
        let mut choices = Vec::from_iter(0..parts.len());
        choices.retain(|&index| self.reaches(&parts[index], ty, access));
        let index = self.pick(&choices);
        let odds = if parts.len() == IO_LEN { 8 } else { 3 };
        let part = if !matches!(base.ty, Type::Struct(_)) && self.one_in(odds) {
            Expr::new(parts[index].clone(), Kind::Index, [base, self.index(parts.len())])
        } else {
            base.part(index)
        };
        self.descend(part, ty, access)
    }

    /// An integer below `len` that is seldom constant.
    pub(super) fn index(&mut self, len: usize) -> Expr {
        let depth = usize::from(self.one_in(8));
        if len.is_power_of_two() {
            return self.expr(&Type::I32, depth).with(Op::And, len as i32 - 1);
        }
        self.expr(&Type::U32, depth).with(Op::Rem, len as i32)
    }

    /// Arguments for a function. With `prelude`, the variables that they need are declared there.
    pub(super) fn arguments(
        &mut self,
        callee: usize,
        mut prelude: Option<&mut Block>,
    ) -> Option<Vec<Expr>> {
        // No reference may alias another, or a global that the callee names.
        let mut uses = Uses { functions: vec![callee], ..Uses::default() };
        uses.add_callees(&mut self.program.functions);
        let mut args = Vec::new();
        for parameter in self.program.function(callee).parameters.clone() {
            let class = self.program.variables[parameter].class;
            let ty = self.program.variables[parameter].ty.clone();
            if class == Class::In && !(self.is(Language::Hlsl) && ty.is_aggregate()) {
                args.push(self.expr(&ty, 0));
                continue;
            }
            let (mut ids, access) = match class {
                Class::In => (self.visible(), Access::Read),
                _ => (self.writable(), Access::Pointer),
            };
            ids.retain(|&id| {
                let origin = self.origin(id);
                let is_in_space = match self.program.variables[origin].class {
                    _ if !self.is(Language::Wgsl) => true,
                    Class::Var | Class::InOut => class == Class::InOut,
                    Class::Private | Class::InOutPrivate => class == Class::InOutPrivate,
                    _ => false,
                };
                is_in_space && !uses.variables.contains(&origin)
            });
            let arg = match self.path(ids, &ty, access) {
                Some(arg) => arg,
                None if class == Class::InOutPrivate => return None,
                None => {
                    let prelude = prelude.as_deref_mut()?;
                    let mut wholes = self.types.clone();
                    wholes.retain(|whole| self.reaches(whole, &ty, access));
                    wholes.push(ty.clone());
                    let whole = self.pick(&wholes);
                    let value = self.constant(&whole);
                    let id = self.variable(Class::Var, whole);
                    prelude.push(Stmt::Declare(id, Some(value)));
                    self.descend(self.program.variable(id), &ty, access)
                }
            };
            uses.variables.push(self.origin(arg.root()?));
            args.push(if class == Class::In { arg } else { arg.reference() });
        }
        Some(args)
    }

    /// A call within an expression. Only WGSL defines the order of side effects there.
    pub(super) fn call(&mut self, ty: &Type) -> Option<Expr> {
        let may_have_effects = self.is(Language::Wgsl) && !self.is_pure;
        let callees = self.program.functions.iter().filter_map(|function| {
            let result = function.result.clone()?;
            let is_allowed = may_have_effects || self.pure_functions.contains(&function.id);
            (is_allowed && self.reaches(&result, ty, Access::Read)).then_some((function.id, result))
        });
        let (callee, result) = self.try_pick(&Vec::from_iter(callees))?;
        let call = Expr::new(result, Kind::Call(callee), self.arguments(callee, None)?);
        Some(self.descend(call, ty, Access::Read))
    }
}
