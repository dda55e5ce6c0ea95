//! Writes types and expressions as source code.

use super::Printer;
use crate::{
    Language::{Glsl, Hlsl, Wgsl},
    ast::{Class, Expr, Kind},
    ops::Op,
    types::{Scalar, Type},
};

pub fn infix(op: Op) -> Option<&'static str> {
    Some(match op {
        Op::Add => "+",
        Op::Sub => "-",
        Op::Mul | Op::MatrixProduct => "*",
        Op::Div => "/",
        Op::Rem => "%",
        Op::And => "&",
        Op::Or => "|",
        Op::Xor => "^",
        Op::Shl => "<<",
        Op::Shr => ">>",
        Op::Eq => "==",
        Op::Ne => "!=",
        Op::Lt => "<",
        Op::Le => "<=",
        Op::Gt => ">",
        Op::Ge => ">=",
        Op::LogicalAnd => "&&",
        Op::LogicalOr => "||",
        _ => return None,
    })
}

impl Printer<'_> {
    fn choose<T>(&self, wgsl: T, glsl: T, hlsl: T) -> T {
        match self.0.language {
            Wgsl => wgsl,
            Glsl => glsl,
            Hlsl => hlsl,
        }
    }

    pub(super) fn ty(&self, ty: &Type) -> String {
        let (scalar, prefix) = match ty.scalar() {
            Scalar::I32 => (self.choose("i32", "int", "int"), "i"),
            Scalar::U32 => (self.choose("u32", "uint", "uint"), "u"),
            Scalar::F32 => (self.choose("f32", "float", "float"), ""),
            Scalar::Bool => ("bool", "b"),
        };
        match (ty, self.0.language) {
            (Type::Scalar(_), _) => scalar.into(),
            (Type::Vector(_, len), Wgsl) => format!("vec{len}<{scalar}>"),
            (Type::Vector(_, len), Glsl) => format!("{prefix}vec{len}"),
            (Type::Vector(_, len), Hlsl) => format!("{scalar}{len}"),
            (Type::Matrix(columns, rows), Wgsl) => format!("mat{columns}x{rows}f"),
            (Type::Matrix(columns, rows), Glsl) => format!("mat{columns}x{rows}"),
            (Type::Matrix(columns, rows), Hlsl) => format!("float{columns}x{rows}"),
            (Type::Array(element, len), Wgsl) => format!("array<{}, {len}>", self.ty(element)),
            (Type::Array(..), _) => self.typed("", ty).replace(' ', ""),
            (Type::Struct(declared), _) => format!("S{}", declared.id),
        }
    }

    pub(super) fn list(&self, args: &[Expr]) -> String {
        // WGSL would take `a < b, c > d` for a template list.
        let args = args.iter().map(|arg| match arg.kind {
            Kind::Op(Op::Lt) => self.operand(arg),
            _ => self.expr(arg),
        });
        Vec::from_iter(args).join(", ")
    }

    /// The expression, in parentheses if an operator beside it could take it apart.
    pub(super) fn operand(&self, expr: &Expr) -> String {
        let text = self.expr(expr);
        let is_compound = matches!(expr.kind, Kind::Op(op) if self.builtin(op, expr).is_none());
        if is_compound || text.starts_with('-') { format!("({text})") } else { text }
    }

    pub(super) fn expr(&self, expr: &Expr) -> String {
        let (args, language) = (&expr.args, self.0.language);
        match &expr.kind {
            &Kind::Literal(word) => self.literal(expr.ty.scalar(), word),
            &Kind::Variable(id) => {
                let variable = &self.0.variables[id];
                match (language, variable.class) {
                    (Wgsl, class) if class.is_reference() => format!("(*{})", variable.name),
                    (Hlsl, Class::Storage) => format!("{}[0]", variable.name),
                    _ => variable.name.clone(),
                }
            }
            Kind::Construct if language == Hlsl && expr.ty.is_aggregate() => {
                format!("{{ {} }}", self.list(args))
            }
            Kind::Construct if language == Hlsl && args.len() == 1 => {
                format!("(({}){})", self.ty(&expr.ty), self.operand(&args[0]))
            }
            Kind::Construct => format!("{}({})", self.ty(&expr.ty), self.list(args)),
            Kind::Index => format!("{}[{}]", self.operand(&args[0]), self.expr(&args[1])),
            Kind::Member(index) => format!("{}.m{index}", self.operand(&args[0])),
            Kind::Swizzle(components) => {
                let letters = components.iter().map(|&index| &"xyzw"[index..=index]);
                format!("{}.{}", self.operand(&args[0]), String::from_iter(letters))
            }
            Kind::Reference => match args[0].kind {
                _ if language != Wgsl => self.expr(&args[0]),
                Kind::Variable(id) if self.0.variables[id].class.is_reference() => {
                    self.0.variables[id].name.clone()
                }
                _ => format!("&{}", self.expr(&args[0])),
            },
            &Kind::Op(op) => self.operation(op, expr),
            Kind::Call(id) => format!("f{id}({})", self.list(args)),
        }
    }

    fn literal(&self, scalar: Scalar, word: u32) -> String {
        match scalar {
            // Its magnitude is no `i32`, so it cannot be written as a negation.
            Scalar::I32 if word == 1 << 31 => {
                self.choose("i32(-2147483648)", "int(0x80000000u)", "int(0x80000000u)").into()
            }
            Scalar::I32 => format!("{}{}", word.cast_signed(), self.choose("i", "", "")),
            Scalar::U32 => format!("{word}u"),
            Scalar::F32 => format!("{:?}f", f32::from_bits(word)),
            Scalar::Bool => (word == 1).to_string(),
        }
    }

    fn operation(&self, op: Op, expr: &Expr) -> String {
        let (args, language) = (&expr.args, self.0.language);
        let operand = |index: usize| self.operand(&args[index]);
        let Some(name) = self.builtin(op, expr) else {
            return match op {
                Op::Neg => format!("-{}", operand(0)),
                Op::Not => format!("!{}", operand(0)),
                Op::Complement => format!("~{}", operand(0)),
                Op::Select => format!("{} ? {} : {}", operand(2), operand(1), operand(0)),
                Op::Ternary => format!("{} ? {} : {}", operand(0), operand(1), operand(2)),
                _ => format!("{} {} {}", operand(0), infix(op).expect("an operator"), operand(1)),
            };
        };
        match op {
            Op::MatrixProduct => format!("{name}({}, {})", operand(1), operand(0)),
            // Only in WGSL do these give the type of their argument.
            Op::CountOneBits | Op::FirstLeadingBit | Op::FirstTrailingBit | Op::Sign
                if language != Wgsl =>
            {
                format!("{}({name}({}))", self.ty(&expr.ty), self.list(args))
            }
            Op::ExtractBits | Op::InsertBits if language == Glsl => {
                let (values, range) = args.split_at(args.len() - 2);
                let (offset, count) = (self.expr(&range[0]), self.expr(&range[1]));
                format!("{name}({}, int({offset}), int({count}))", self.list(values))
            }
            _ => format!("{name}({})", self.list(args)),
        }
    }

    /// The function that does `op`, unless an operator does.
    fn builtin(&self, op: Op, expr: &Expr) -> Option<String> {
        let (language, to) = (self.0.language, expr.ty.scalar());
        let is_glsl_vector = language == Glsl && matches!(expr.ty, Type::Vector(..));
        let name = match op {
            Op::Not if is_glsl_vector => "not",
            Op::Eq if is_glsl_vector => "equal",
            Op::Ne if is_glsl_vector => "notEqual",
            Op::Lt if is_glsl_vector => "lessThan",
            Op::Le if is_glsl_vector => "lessThanEqual",
            Op::Gt if is_glsl_vector => "greaterThan",
            Op::Ge if is_glsl_vector => "greaterThanEqual",
            Op::MatrixProduct if language == Hlsl => "mul",
            Op::Select => self.choose(Some("select"), Some("mix"), None)?,
            Op::Bitcast if language == Wgsl => {
                return Some(format!("bitcast<{}>", self.ty(&expr.ty)));
            }
            Op::Bitcast if language == Hlsl && to == Scalar::I32 => "asint",
            Op::Bitcast if language == Hlsl => "asuint",
            Op::Bitcast if expr.args[0].ty.scalar() == Scalar::F32 => {
                if to == Scalar::I32 {
                    "floatBitsToInt"
                } else {
                    "floatBitsToUint"
                }
            }
            Op::Bitcast | Op::Convert => return Some(self.ty(&expr.ty)),
            Op::Fmod => "fmod",
            Op::Mod => "mod",
            Op::Abs => "abs",
            Op::Sign => "sign",
            Op::Floor => "floor",
            Op::Ceil => "ceil",
            Op::Trunc => "trunc",
            Op::Min => "min",
            Op::Max => "max",
            Op::Clamp => "clamp",
            Op::Any => "any",
            Op::All => "all",
            Op::Dot => "dot",
            Op::Transpose => "transpose",
            Op::CountOneBits => self.choose("countOneBits", "bitCount", "countbits"),
            Op::ReverseBits => self.choose("reverseBits", "bitfieldReverse", "reversebits"),
            Op::FirstLeadingBit => self.choose("firstLeadingBit", "findMSB", "firstbithigh"),
            Op::FirstTrailingBit => self.choose("firstTrailingBit", "findLSB", "firstbitlow"),
            Op::ExtractBits if language == Wgsl => "extractBits",
            Op::ExtractBits => "bitfieldExtract",
            Op::InsertBits if language == Wgsl => "insertBits",
            Op::InsertBits => "bitfieldInsert",
            _ => return None,
        };
        Some(name.into())
    }
}
