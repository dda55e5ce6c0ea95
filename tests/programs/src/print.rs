//! Writes declarations and statements as source code.

mod expr;

use crate::{
    Language::{Glsl, Hlsl, Wgsl},
    Program,
    ast::{Case, Class, Expr, Function, Global, Kind, Loop, LoopForm, Stmt},
    ops::Op,
    types::{Struct, Type},
};

struct Printer<'a>(&'a Program);

pub fn program(program: &Program) -> String {
    let printer = Printer(program);
    let mut items = Vec::from_iter((program.language == Glsl).then(|| "#version 450".to_owned()));
    items.extend(program.structs().iter().map(|declared| printer.structure(declared)));
    items.extend(program.globals.iter().map(|global| printer.global(global)));
    items.extend(program.functions.iter().map(|function| printer.function(function)));
    let entry_point = match program.language {
        Wgsl => "@compute @workgroup_size(1) fn main()",
        Glsl => "layout(local_size_x = 1) in; void main()",
        Hlsl => "[numthreads(1, 1, 1)] void main()",
    };
    items.push(format!("{entry_point} {}\n", braces(printer.stmts(&program.main))));
    items.join("\n")
}

/// Puts statements in braces, on one line if they are short.
fn braces(stmts: Vec<String>) -> String {
    let line = stmts.join(" ");
    if line.len() <= 80 && !line.contains('\n') {
        return format!("{{ {line} }}");
    }
    format!("{{\n    {}\n}}", stmts.join("\n").replace('\n', "\n    "))
}

impl Printer<'_> {
    /// A name with its type.
    fn typed(&self, name: &str, ty: &Type) -> String {
        match ty {
            _ if self.0.language == Wgsl => format!("{name}: {}", self.ty(ty)),
            Type::Array(element, len) => self.typed(&format!("{name}[{len}]"), element),
            _ => format!("{} {name}", self.ty(ty)),
        }
    }

    fn structure(&self, declared: &Struct) -> String {
        let members = declared.members.iter().enumerate().map(|(index, member)| {
            let align = member.align.map_or(String::new(), |align| format!("@align({align}) "));
            let size = member.size.map_or(String::new(), |size| format!("@size({size}) "));
            let end = if self.0.language == Wgsl { ',' } else { ';' };
            format!("{align}{size}{}{end}", self.typed(&format!("m{index}"), &member.ty))
        });
        let end = if self.0.language == Wgsl { "" } else { ";" };
        format!("struct S{} {{ {} }}{end}", declared.id, Vec::from_iter(members).join(" "))
    }

    fn global(&self, global: &Global) -> String {
        let variable = &self.0.variables[global.id];
        let typed = self.typed(&variable.name, &variable.ty);
        let order = if self.0.row_major { ", row_major" } else { "" };
        match (self.0.language, variable.class) {
            (Wgsl, Class::Io) => {
                "@group(0) @binding(0) var<storage, read_write> io: array<i32>;".into()
            }
            (Wgsl, Class::Uniform) => format!("@group(0) @binding(1) var<uniform> {typed};"),
            (Wgsl, Class::Storage) => {
                format!("@group(0) @binding(2) var<storage, read_write> {typed};")
            }
            (Wgsl, Class::Push) => format!("var<immediate> {typed};"),
            (Glsl, Class::Io) => "layout(binding = 0, std430) buffer Io { int io[]; };".into(),
            (Glsl, Class::Uniform) => {
                format!("layout(binding = 1, std140{order}) uniform Uniform {{ {typed}; }};")
            }
            (Glsl, Class::Storage) => {
                format!("layout(binding = 2, std430{order}) buffer Storage {{ {typed}; }};")
            }
            (Glsl, Class::Push) => {
                format!("layout(push_constant{order}) uniform Push {{ {typed}; }};")
            }
            (Hlsl, Class::Io) => "RWStructuredBuffer<int> io : register(u0);".into(),
            (Hlsl, Class::Uniform) => format!("cbuffer Uniform : register(b1) {{ {typed}; }};"),
            (Hlsl, Class::Storage) => {
                let (ty, name) = (self.ty(&variable.ty), &variable.name);
                format!("RWStructuredBuffer<{ty}> {name} : register(u2);")
            }
            (Hlsl, Class::Push) => format!("[[vk::push_constant]] cbuffer Push {{ {typed}; }};"),
            _ => self.declaration(global.id, global.value.as_ref()),
        }
    }

    fn declaration(&self, id: usize, value: Option<&Expr>) -> String {
        let variable = &self.0.variables[id];
        let keyword = match (self.0.language, variable.class) {
            (Wgsl | Glsl, Class::Const) | (Glsl | Hlsl, Class::Let) => "const ",
            (Wgsl, Class::Private) => "var<private> ",
            (Wgsl, Class::Workgroup) => "var<workgroup> ",
            (Wgsl, Class::Var | Class::Counter) => "var ",
            (Wgsl, _) => "let ",
            (Glsl, Class::Workgroup) => "shared ",
            (Hlsl, Class::Const) => "static const ",
            (Hlsl, Class::Private) => "static ",
            (Hlsl, Class::Workgroup) => "groupshared ",
            _ => "",
        };
        let typed = self.typed(&variable.name, &variable.ty);
        match value {
            None => format!("{keyword}{typed};"),
            Some(value) => {
                let is_inferred = self.0.language == Wgsl && variable.class != Class::Private;
                let name = if is_inferred { &variable.name } else { &typed };
                format!("{keyword}{name} = {};", self.expr(value))
            }
        }
    }

    fn function(&self, function: &Function) -> String {
        let parameters = function.parameters.iter().map(|&id| {
            let variable = &self.0.variables[id];
            let (name, ty) = (&variable.name, &variable.ty);
            match (self.0.language, variable.class) {
                (Wgsl, Class::InOut) => format!("{name}: ptr<function, {}>", self.ty(ty)),
                (Wgsl, Class::InOutPrivate) => format!("{name}: ptr<private, {}>", self.ty(ty)),
                (_, Class::InOut) => format!("inout {}", self.typed(name, ty)),
                (_, Class::Out) => format!("out {}", self.typed(name, ty)),
                _ => self.typed(name, ty),
            }
        });
        let head = format!("f{}({})", function.id, Vec::from_iter(parameters).join(", "));
        let body = braces(self.stmts(&function.body));
        match (self.0.language, function.result.as_ref().map(|ty| self.ty(ty))) {
            (Wgsl, Some(result)) => format!("fn {head} -> {result} {body}"),
            (Wgsl, None) => format!("fn {head} {body}"),
            (_, result) => format!("{} {head} {body}", result.as_deref().unwrap_or("void")),
        }
    }

    fn stmts(&self, block: &[Stmt]) -> Vec<String> {
        block.iter().map(|stmt| self.stmt(stmt)).collect()
    }

    fn stmt(&self, stmt: &Stmt) -> String {
        let block = |block| braces(self.stmts(block));
        match stmt {
            Stmt::Declare(id, value) => self.declaration(*id, value.as_ref()),
            Stmt::Assign(target, op, value) => {
                let op = op.and_then(expr::infix).unwrap_or("");
                format!("{} {op}= {};", self.expr(&target.args[0]), self.expr(value))
            }
            Stmt::Increment(target, op) => {
                let op = if *op == Op::Add { "++" } else { "--" };
                format!("{}{op};", self.expr(&target.args[0]))
            }
            Stmt::Call(id, args) => format!("f{id}({});", self.list(args)),
            Stmt::Scope(body) => block(body),
            Stmt::If(condition, accept, reject) => {
                let head = format!("if ({}) {}", self.expr(condition), block(accept));
                match &reject[..] {
                    [] => head,
                    [chained @ Stmt::If(..)] => format!("{head} else {}", self.stmt(chained)),
                    _ => format!("{head} else {}", block(reject)),
                }
            }
            Stmt::Switch(selector, cases) => {
                let cases = cases.iter().map(|case| self.case(case, &selector.ty)).collect();
                format!("switch ({}) {}", self.expr(selector), braces(cases))
            }
            Stmt::Loop(it) => self.repeat(it),
            Stmt::Break => "break;".into(),
            Stmt::Continue => "continue;".into(),
            Stmt::Return(None) => "return;".into(),
            Stmt::Return(Some(value)) => format!("return {};", self.expr(value)),
        }
    }

    fn case(&self, case: &Case, ty: &Type) -> String {
        let literal = |word| self.expr(&Expr::new(ty.clone(), Kind::Literal(word), []));
        let mut body = self.stmts(&case.body);
        if self.0.language == Wgsl {
            let selectors = case.selectors.iter().map(|it| it.map_or("default".into(), literal));
            let keyword = if case.selectors == [None] { "" } else { "case " };
            return format!("{keyword}{}: {}", Vec::from_iter(selectors).join(", "), braces(body));
        }
        if !case.falls_through && !case.body.last().is_some_and(Stmt::is_jump) {
            body.push("break;".into());
        }
        let label = |word| format!("case {}: ", literal(word));
        let labels = case.selectors.iter().map(|it| it.map_or("default: ".into(), label));
        String::from_iter(labels) + &braces(body)
    }

    fn repeat(&self, it: &Loop) -> String {
        let start = self.declaration(it.counter, Some(&Expr::splat(&Type::I32, 0)));
        let (name, limit) = (&self.0.variables[it.counter].name, self.operand(&it.limit));
        let (mut body, count) = (self.stmts(&it.body), format!("{name}++;"));
        match it.form {
            LoopForm::For => format!("for ({start} {name} < {limit}; {name}++) {}", braces(body)),
            LoopForm::While => {
                body.insert(0, count);
                format!("{start} while ({name} < {limit}) {}", braces(body))
            }
            LoopForm::DoWhile => {
                body.insert(0, count);
                format!("{start} do {} while ({name} < {limit});", braces(body))
            }
            LoopForm::Continuing => {
                let mut continuing = self.stmts(&it.continuing);
                continuing.push(format!("{count} break if {name} >= {limit};"));
                body.push(format!("continuing {}", braces(continuing)));
                format!("{start} loop {}", braces(body))
            }
        }
    }
}
