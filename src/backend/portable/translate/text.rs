//! Writes a module as WGSL for a browser, and restores what naga's writer loses.

use naga::{
    AddressSpace, ArraySize, GlobalVariable, Module, Span, TypeInner, back::wgsl, proc::Layouter,
};

use crate::shader::validate;

/// Each struct that naga writes, in order, with the size that each member must be given, if its own
/// would not put the next in its place. The error names an array whose stride WGSL cannot say.
fn member_sizes(module: &Module) -> Result<Vec<Vec<Option<u32>>>, String> {
    let mut layouter = Layouter::default();
    layouter.update(module.to_ctx()).map_err(|error| error.to_string())?;
    let mut structs = Vec::new();
    for (handle, ty) in module.types.iter() {
        match &ty.inner {
            &TypeInner::Array { base, stride, .. } if stride != layouter[base].to_stride() => {
                return Err(format!(
                    "an array has a stride of {stride} bytes, which is not that of its elements"
                ));
            }
            TypeInner::Struct { members, span }
                if !module.special_types.predeclared_types.values().any(|it| *it == handle) =>
            {
                let next = members.iter().skip(1).map(|it| (it.offset, layouter[it.ty].alignment));
                let sizes = members.iter().zip(next.chain([(*span, layouter[handle].alignment)]));
                let size = |(member, (end, alignment)): (
                    &naga::StructMember,
                    (u32, naga::proc::Alignment),
                )| {
                    let is_sized =
                        !module.types[member.ty].inner.is_dynamically_sized(&module.types);
                    let natural = alignment.round_up(member.offset + layouter[member.ty].size);
                    (is_sized && natural < end).then(|| end - member.offset)
                };
                structs.push(sizes.map(size).collect());
            }
            _ => {}
        }
    }
    Ok(structs)
}

/// Fails if a layout is not the one that the types alone give, which is all that naga writes as GLSL.
pub(in crate::backend::portable) fn check_plain_layouts(module: &Module) -> Result<(), String> {
    let is_plain = member_sizes(module)?.iter().flatten().all(Option::is_none);
    if is_plain {
        Ok(())
    } else {
        Err("on OpenGL a struct's padding must be members of its own".into())
    }
}

/// Writes the module as WGSL. naga leaves out the element type of an array whose length is an
/// override. So each such array gets one more shared variable of that type, and the type's name is
/// copied from its declaration.
fn write_with_elements(module: &Module) -> Result<String, String> {
    const SHARED: &str = "var<workgroup> ";
    let (mut extended, mut lacks_element) = (module.clone(), Vec::new());
    for (_, global) in module.global_variables.iter() {
        if let TypeInner::Array { base, size: ArraySize::Pending(_), .. } =
            module.types[global.ty].inner
        {
            extended
                .global_variables
                .append(GlobalVariable { ty: base, ..global.clone() }, Span::UNDEFINED);
            lacks_element.push(true);
        } else if global.space == AddressSpace::WorkGroup {
            lacks_element.push(false);
        }
    }
    let written = wgsl::write_string(&extended, &validate(&extended)?, wgsl::WriterFlags::empty())
        .map_err(|error| error.to_string())?;
    let added = written.lines().filter(|line| line.starts_with(SHARED)).skip(lacks_element.len());
    let mut elements = added.filter_map(|line| line.split_once(": ")?.1.strip_suffix(';'));
    let (mut text, mut lacks_element) = (String::new(), lacks_element.into_iter());
    for line in written.lines() {
        match if line.starts_with(SHARED) { lacks_element.next() } else { Some(false) } {
            Some(true) => {
                let element = elements.next().ok_or("naga has left out a shared variable")?;
                text += &line.replacen("array<", &format!("array<{element}, "), 1);
            }
            Some(false) => text += line,
            None => continue,
        }
        text.push('\n');
    }
    Ok(text)
}

/// WGSL has no name for the result of a compare and exchange, which a guard returns. So naga's name is
/// given to a struct with the same members.
fn name_exchange_results(written: &str) -> String {
    let mut text = written.to_owned();
    for (kind, scalar) in [("Uint", "u32"), ("Sint", "i32")] {
        let name = format!("_atomic_compare_exchange_result_{kind}_4_");
        if !text.contains(&name) {
            continue;
        }
        let (mut body, mut returns_it) = (String::new(), false);
        for line in text.lines() {
            if line.starts_with("fn ") {
                returns_it = line.contains(&format!("-> {name}"));
            }
            match line.trim().strip_prefix("return ").and_then(|rest| rest.strip_suffix(';')) {
                Some(value) if returns_it => {
                    body += &format!("return {name}({value}.old_value, {value}.exchanged);\n")
                }
                _ => body.extend([line, "\n"]),
            }
        }
        text = format!("{body}struct {name} {{ old_value: {scalar}, exchanged: bool }}\n");
    }
    text
}

pub(in crate::backend::portable) fn to_wgsl(module: &Module) -> Result<String, String> {
    let (written, mut structs) = (write_with_elements(module)?, member_sizes(module)?.into_iter());
    let (mut text, mut members) = (String::new(), Vec::new().into_iter());
    for line in written.lines() {
        // naga writes no `@size` or `@align`, and each member on a line of its own.
        text.extend(members.next().flatten().map(|size| format!("@size({size})")));
        if line.starts_with("struct ") {
            members = structs.next().ok_or("naga has written a struct of its own")?.into_iter();
        }
        // It also writes every digit of a float, which browsers refuse for the largest and smallest.
        for piece in line.split_inclusive(|c: char| !c.is_alphanumeric() && c != '.' && c != '_') {
            let long = piece.split_once('f').filter(|(digits, _)| digits.len() > 20);
            match long.and_then(|(digits, rest)| Some((digits.parse::<f32>().ok()?, rest))) {
                Some((value, rest)) => text += &format!("{:e}f{rest}", f64::from(value)),
                None => text += piece,
            }
        }
        text.push('\n');
    }
    Ok(name_exchange_results(&text))
}
