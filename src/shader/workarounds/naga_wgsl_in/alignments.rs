//! naga forgets that a member's `@align` raises the alignment of its struct, and so puts that struct
//! at the wrong offset in another.

use std::collections::HashMap;

use naga::{Module, proc::Layouter};

use crate::shader::text::{Insertions, Token, TokenKind, closing_bracket, to_text, top_level};

/// A struct's member, or what an alias stands for.
struct Member<'a> {
    start: usize,
    /// The argument of its own `@align`.
    align: Option<String>,
    ty: &'a [Token],
}

/// Adds an `@align` to each member that holds such a struct. Returns `None` if there is no such
/// member. `module` is what naga has parsed from the tokens.
pub(in crate::shader) fn align_nested_structs(
    tokens: &[Token],
    module: &Module,
) -> Option<Vec<Token>> {
    tokens.array_windows().find(|[at, name]| at.is("@") && name.is("align"))?;
    let mut layouter = Layouter::default();
    layouter.update(module.to_ctx()).ok()?;
    let declared = declarations(tokens);
    // Each struct whose alignment is raised gets a constant that holds it.
    let (mut raised, mut added, mut constants) =
        (HashMap::new(), Insertions::default(), String::new());
    // naga lists a struct after those in it.
    for (handle, ty) in module.types.iter() {
        let Some((name, members)) = ty.name.as_deref().and_then(|it| declared.get_key_value(it))
        else {
            continue;
        };
        let mut alignments = Vec::new();
        for member in members.iter().filter(|member| member.start > 0) {
            let inherited =
                inherited(member.ty, &declared, &raised).filter(|_| member.align.is_none());
            if let Some(alignment) = &inherited {
                added.before(member.start, format!(" @align({alignment}) "));
            }
            alignments.extend(member.align.clone().or(inherited));
        }
        if !alignments.is_empty() {
            let natural = format!("{}u", layouter[handle].alignment * 1);
            let value = alignments.iter().fold(natural, |all, it| format!("max({all}, u32({it}))"));
            let constant = format!("kompute_alignment_{}", handle.index());
            constants += &format!(" const {constant} = {value};");
            raised.insert(*name, constant);
        }
    }
    if added.is_empty() {
        return None;
    }
    added.after(tokens.len() - 1, constants);
    Some(added.apply(tokens.to_vec()))
}

/// The constant for the struct that a type is, or is an array of, through any aliases.
fn inherited<'a>(
    mut ty: &'a [Token],
    declared: &HashMap<&str, Vec<Member<'a>>>,
    raised: &HashMap<&str, String>,
) -> Option<String> {
    loop {
        let name = ty.iter().find(|token| token.kind == TokenKind::Word && !token.is("array"))?;
        match &declared.get(&*name.text)?[..] {
            [alias] if alias.start == 0 => ty = alias.ty,
            _ => return raised.get(&*name.text).cloned(),
        }
    }
}

/// The structs and aliases, by name. An alias has one member, which starts at 0.
fn declarations(tokens: &[Token]) -> HashMap<&str, Vec<Member<'_>>> {
    let mut declared = HashMap::new();
    for at in top_level(tokens) {
        let [keyword, name, _, rest @ ..] = &tokens[at..] else { break };
        let members = match &*keyword.text {
            "alias" => vec![Member { start: 0, align: None, ty: rest }],
            "struct" => members(
                &rest[..closing_bracket(&tokens[at + 2..]).map_or(0, |end| end - 1)],
                at + 3,
            ),
            _ => continue,
        };
        declared.insert(&*name.text, members);
    }
    declared
}

/// `body` starts at `offset` among all the tokens.
fn members(body: &[Token], offset: usize) -> Vec<Member<'_>> {
    let (mut members, mut align) = (Vec::new(), None);
    for at in top_level(body) {
        match &body[at..] {
            [mark, name, rest @ ..] if mark.is("@") && name.is("align") => {
                align = closing_bracket(rest).map(|end| to_text(&rest[1..end]));
            }
            [_, colon, ty @ ..] if colon.is(":") => {
                members.push(Member { start: offset + at, align: align.take(), ty });
            }
            _ => {}
        }
    }
    members
}
