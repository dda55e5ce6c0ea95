//! Writes Rust structs out as shader structs with the same layout.
//!
//! A field that Rust puts where a shader cannot is refused, so that a field's type in the shader never
//! depends on the other fields.

use super::{
    language::Language,
    layout::{Layout, Member, Scalar, Shape},
};

/// The WGSL module `rust`, with every declared struct.
pub(super) fn module(declared: &[Layout]) -> Result<String, String> {
    let structs = structs(declared)?;
    if structs.is_empty() {
        return Err("no struct was declared: add `Source::declare::<T>()`".into());
    }
    let mut text = String::new();
    for layout in structs {
        text += &StructWriter::default().structure(layout, Language::Wgsl)?.0;
    }
    Ok(if text.contains("f16") { format!("enable f16;\n{text}") } else { text })
}

/// The include file `rust/name`, or `None` if nothing is declared and a real file may be meant.
pub(super) fn include(
    declared: &[Layout],
    name: &str,
    language: Language,
) -> Result<Option<String>, String> {
    let structs = structs(declared)?;
    let Some(layout) = structs.iter().find(|layout| layout.to_string() == name) else {
        let advice = format!("`{name}` was not declared: add `Source::declare::<{name}>()`");
        return if name.contains('.') { Ok(None) } else { Err(advice) };
    };
    let mut writer = StructWriter::default();
    let (body, _) = writer.structure(layout, language)?;
    Ok(Some(format!("#pragma once\n{}{body}", writer.preamble)))
}

/// Every struct in `declared`, each once.
fn structs(declared: &[Layout]) -> Result<Vec<&Layout>, String> {
    let (mut found, mut pending) = (Vec::<&Layout>::new(), Vec::from_iter(declared));
    while let Some(layout) = pending.pop() {
        match &layout.shape {
            Shape::Array { element, .. } => pending.push(element),
            Shape::Struct(_) if found.contains(&layout) => {}
            Shape::Struct(fields) => {
                if found.iter().any(|other| other.to_string() == fields.name) {
                    return Err(format!("two different Rust structs are named `{layout}`"));
                }
                found.push(layout);
                pending.extend(fields.members.iter().map(|member| &member.layout));
            }
            Shape::Opaque if declared.contains(layout) => return Err(opaque(layout)),
            _ => {}
        }
    }
    Ok(found)
}

fn opaque(layout: &Layout) -> String {
    format!("the fields of `{layout}` are unknown: give it `#[derive(Element)]`")
}

/// A member's type in a shader.
struct Type {
    name: String,
    /// The lengths of the arrays around it, outermost first.
    lengths: Vec<usize>,
    size: usize,
}

#[derive(Default)]
struct StructWriter {
    /// The directives that GLSL and HLSL need before the struct.
    preamble: String,
}

impl StructWriter {
    /// The struct's declaration, and its alignment in the shader.
    fn structure(
        &mut self,
        layout: &Layout,
        language: Language,
    ) -> Result<(String, usize), String> {
        let (mut lines, mut alignment) = (Vec::new(), 1);
        let mut end = 0;
        for member in layout.members().iter().filter(|m| m.layout.size > 0 && !m.is_padding()) {
            let Member { name, offset, .. } = member;
            // The member's alignment must divide its offset. It must also divide the struct's size,
            // which a shader rounds up to the largest alignment.
            let room = 1 << (offset | layout.size).trailing_zeros();
            let (ty, needs) = self
                .ty(&member.layout, language)
                .map_err(|problem| format!("`{layout}::{name}` {problem}"))?;
            if needs > room {
                return Err(format!(
                    "`{layout}::{name}` aligns to {needs} bytes in a shader, but is at offset \
                     {offset} of {} bytes: move it, or add fields such as `_pad: u32`, until both \
                     are multiples of {needs}",
                    layout.size
                ));
            }
            alignment = alignment.max(needs);
            self.pad(&mut lines, end, *offset, language)?;
            lines.push(line(name, &ty, language));
            end = offset + ty.size;
        }
        if lines.is_empty() {
            return Err(format!("`{layout}` is empty, which a shader's struct cannot be"));
        }
        self.pad(&mut lines, end, layout.size, language)?;
        Ok((format!("struct {layout} {{\n{}}};\n", lines.concat()), alignment))
    }

    /// Fills a gap with single numbers, since a uniform block would spread an array out.
    fn pad(
        &mut self,
        lines: &mut Vec<String>,
        mut start: usize,
        end: usize,
        language: Language,
    ) -> Result<(), String> {
        while start < end {
            let scalar = [Scalar::U32, Scalar::F16]
                .into_iter()
                .find(|scalar| start.is_multiple_of(scalar.size()) && start + scalar.size() <= end)
                .unwrap_or(Scalar::U8);
            let name =
                self.scalar(scalar, language).map_err(|problem| format!("padding {problem}"))?;
            let ty = Type { name: name.into(), lengths: Vec::new(), size: scalar.size() };
            lines.push(line(&format!("_pad{start}"), &ty, language));
            start += ty.size;
        }
        Ok(())
    }

    /// The type for `layout`, and the alignment that it needs.
    fn ty(&mut self, layout: &Layout, language: Language) -> Result<(Type, usize), String> {
        let plain = |name: String, size| Type { name, lengths: Vec::new(), size };
        let (scalar, columns, rows, size) = match &layout.shape {
            Shape::Opaque => return Err(format!("cannot be declared, as {}", opaque(layout))),
            Shape::Struct(_) => {
                let (_, alignment) = StructWriter::default().structure(layout, language)?;
                self.preamble += &format!("#include <rust/{layout}>\n");
                return Ok((plain(layout.to_string(), layout.size), alignment));
            }
            Shape::Array { element, len } => {
                let (mut ty, alignment) = self.ty(element, language)?;
                if !element.size.is_multiple_of(alignment) {
                    return Err(format!(
                        "has elements of {} bytes, which a shader spreads to {alignment}: use \
                         `Vec3A`, or arrays of numbers",
                        element.size
                    ));
                }
                ty.lengths.insert(0, len.unwrap_or(1));
                return Ok((Type { size: layout.size, ..ty }, alignment));
            }
            &Shape::Scalar(scalar) => {
                return Ok((
                    plain(self.scalar(scalar, language)?.into(), layout.size),
                    layout.size,
                ));
            }
            &Shape::Vector(scalar, len) => (scalar, None, len, scalar.size() * len),
            &Shape::Matrix { scalar, columns, rows, .. } => {
                (scalar, Some(columns), rows, layout.size)
            }
        };
        let (base, alignment) = (self.scalar(scalar, language)?, scalar.vector_alignment(rows));
        let is_lacking = (language, scalar) == (Language::Hlsl, Scalar::U64);
        if is_lacking || columns.is_some_and(|columns| columns * alignment != size) {
            let lengths = vec![layout.size / scalar.size()];
            return Ok((Type { name: base.into(), lengths, size: layout.size }, scalar.size()));
        }
        let prefix = match scalar {
            Scalar::F32 => String::new(),
            Scalar::F64 => "d".into(),
            Scalar::U32 | Scalar::I32 => base[..1].into(),
            _ => scalar.to_string(),
        };
        let name = match (language, columns) {
            (Language::Wgsl, None) => format!("vec{rows}<{base}>"),
            (Language::Wgsl, Some(columns)) => format!("mat{columns}x{rows}<{base}>"),
            (Language::Glsl, None) => format!("{prefix}vec{rows}"),
            (Language::Glsl, Some(columns)) => format!("{prefix}mat{columns}x{rows}"),
            (Language::Hlsl, None) => format!("{base}{rows}"),
            (Language::Hlsl, Some(columns)) => format!("{base}{rows}x{columns}"),
        };
        Ok((plain(name, size), alignment))
    }

    fn scalar(&mut self, scalar: Scalar, language: Language) -> Result<&'static str, String> {
        let (wgsl, c) = match scalar {
            Scalar::U8 => (None, "uint8_t"),
            Scalar::U16 => (None, "uint16_t"),
            Scalar::U32 => (Some("u32"), "uint"),
            Scalar::U64 => (Some("u64"), "uint64_t"),
            Scalar::I8 => (None, "int8_t"),
            Scalar::I16 => (None, "int16_t"),
            Scalar::I32 => (Some("i32"), "int"),
            Scalar::I64 => (Some("i64"), "int64_t"),
            Scalar::F16 => (Some("f16"), "float16_t"),
            Scalar::F32 => (Some("f32"), "float"),
            Scalar::F64 => (Some("f64"), "double"),
        };
        let lacking =
            |language| format!("holds {scalar}, which {language} lacks: pack it into u32");
        match language {
            Language::Wgsl => wgsl.ok_or_else(|| lacking("WGSL")),
            Language::Hlsl if scalar.size() < 4 || scalar == Scalar::I64 => {
                Err(lacking("glslang's HLSL"))
            }
            Language::Glsl if c.ends_with("_t") => {
                self.preamble += "#extension GL_EXT_shader_explicit_arithmetic_types : require\n";
                Ok(c)
            }
            _ => Ok(c),
        }
    }
}

fn line(name: &str, ty: &Type, language: Language) -> String {
    if language == Language::Wgsl {
        let wrap = |inner, len| format!("array<{inner}, {len}>");
        format!("    {name}: {},\n", ty.lengths.iter().rev().fold(ty.name.clone(), wrap))
    } else {
        let lengths: String = ty.lengths.iter().map(|len| format!("[{len}]")).collect();
        format!("    {} {name}{lengths};\n", ty.name)
    }
}
