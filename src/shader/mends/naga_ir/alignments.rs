//! naga forgets that a member's `@align` raises the alignment of its struct, and so puts that struct
//! at the wrong offset in another.

use std::collections::HashMap;

use naga::{Module, proc::Layouter};

use crate::shader::text::{Kind, Token, closing, outside_brackets, spell};

/// A struct's member, or what an alias stands for.
struct Member<'a> {
    start: usize,
    /// The argument of its own `@align`.
    align: Option<String>,
    ty: &'a [Token],
}

/// Gives an `@align` to each member that holds such a struct, unless there is none. `module` is what
/// naga has made of the tokens.
pub(in crate::shader) fn align_nested_structs(
    tokens: &[Token],
    module: &Module,
) -> Option<Vec<Token>> {
    tokens.array_windows().find(|[at, name]| at.is("@") && name.is("align"))?;
    let mut layouter = Layouter::default();
    layouter.update(module.to_ctx()).ok()?;
    let declared = declarations(tokens);
    // Each struct whose alignment is raised gets a constant that holds it.
    let (mut raised, mut added, mut constants) = (HashMap::new(), HashMap::new(), String::new());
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
            added.extend(inherited.clone().map(|it| (member.start, format!(" @align({it}) "))));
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
    let pieces = tokens.iter().enumerate().flat_map(|(at, token)| {
        added
            .get(&at)
            .map(|text| token.with(Kind::Added, &text[..]))
            .into_iter()
            .chain([token.clone()])
    });
    let constants = tokens.last().filter(|_| !added.is_empty())?.with(Kind::Added, constants);
    Some(pieces.chain([constants]).collect())
}

/// The constant for the struct that a type is, or is an array of, through any aliases.
fn inherited<'a>(
    mut ty: &'a [Token],
    declared: &HashMap<&str, Vec<Member<'a>>>,
    raised: &HashMap<&str, String>,
) -> Option<String> {
    loop {
        let name = ty.iter().find(|token| token.kind == Kind::Word && !token.is("array"))?;
        match &declared.get(&*name.text)?[..] {
            [alias] if alias.start == 0 => ty = alias.ty,
            _ => return raised.get(&*name.text).cloned(),
        }
    }
}

/// The structs and aliases, by name. An alias has one member, which starts at 0.
fn declarations(tokens: &[Token]) -> HashMap<&str, Vec<Member<'_>>> {
    let mut declared = HashMap::new();
    for at in outside_brackets(tokens) {
        let [keyword, name, _, rest @ ..] = &tokens[at..] else { break };
        let members = match &*keyword.text {
            "alias" => vec![Member { start: 0, align: None, ty: rest }],
            "struct" => {
                members(&rest[..closing(&tokens[at + 2..]).map_or(0, |end| end - 1)], at + 3)
            }
            _ => continue,
        };
        declared.insert(&*name.text, members);
    }
    declared
}

/// `body` starts at `offset` among all the tokens.
fn members(body: &[Token], offset: usize) -> Vec<Member<'_>> {
    let (mut members, mut align) = (Vec::new(), None);
    for at in outside_brackets(body) {
        match &body[at..] {
            [mark, name, rest @ ..] if mark.is("@") && name.is("align") => {
                align = closing(rest).map(|end| spell(&rest[1..end]));
            }
            [_, colon, ty @ ..] if colon.is(":") => {
                members.push(Member { start: offset + at, align: align.take(), ty });
            }
            _ => {}
        }
    }
    members
}
