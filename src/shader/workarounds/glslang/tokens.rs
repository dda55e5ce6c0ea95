//! Rewrites the HLSL that glslang's parser misreads.

use crate::shader::text::{Insertions, Token, TokenKind, closing_bracket, top_level};

/// The temporary name of an entry point that has an overload.
const KERNEL: &str = "kompute_kernel";

/// glslang treats every overload of the entry point as the entry point, and writes invalid SPIR-V.
/// This renames the entry point at `at` if it has an overload, and returns the name that it then
/// has.
pub(in crate::shader) fn rename_overloaded_entry_point(tokens: &mut [Token], at: usize) -> String {
    let declares_it = |&index: &usize| {
        tokens[index].text == tokens[at].text && tokens.get(index + 1).is_some_and(|it| it.is("("))
    };
    if top_level(tokens).filter(declares_it).count() > 1 {
        tokens[at].text = KERNEL.into();
    }
    tokens[at].text.to_string()
}

pub(in crate::shader) fn rewrite_hlsl(mut tokens: Vec<Token>) -> Vec<Token> {
    spell_infinity(&mut tokens);
    exchange_for_compare_stores(put_push_constants_in_a_block(tokens))
}

/// Splits `text` at its spaces into tokens with the position of `at`.
fn words<'a>(at: &'a Token, text: &'a str) -> impl Iterator<Item = Token> {
    text.split(' ').map(|word| at.with(TokenKind::Synthetic, word))
}

/// glslang heeds `[[vk::push_constant]]` only on a block, and binds a plain variable as a uniform.
fn put_push_constants_in_a_block(mut tokens: Vec<Token>) -> Vec<Token> {
    let is_mark = |it: &[Token]| it.iter().map(|it| &*it.text).eq(["vk", "::", "push_constant"]);
    let mut from = 0;
    while let Some(mark) = tokens[from..].windows(3).position(is_mark).map(|at| from + at) {
        from = mark + 3;
        let Some(start) = tokens[..mark].windows(2).rposition(|it| it[0].is("[") && it[1].is("["))
        else {
            continue;
        };
        let mut body = start;
        while let Some(len) =
            tokens.get(body).filter(|it| it.is("[")).and(closing_bracket(&tokens[body..]))
        {
            body += len + 1;
        }
        let rest = &tokens[body..];
        let Some(len) = top_level(rest).find(|&at| rest[at].is(";")) else { break };
        let (is_block, at) =
            (|it: &Token| it.is("cbuffer") || it.is("ConstantBuffer"), &tokens[mark]);
        if rest[..len].iter().any(is_block) {
            continue;
        }
        // A `: register(...)` is for other APIs, and is dropped.
        let named = top_level(&rest[..len]).find(|&at| rest[at].is(":")).unwrap_or(len);
        let is_qualifier = |token: &&Token| token.is("const") || token.is("uniform");
        let mut member = rest[..named].iter().skip_while(is_qualifier).cloned().collect::<Vec<_>>();
        let mut new = Vec::new();
        if let Some(end) = member.iter().rposition(|token| token.is("}")) {
            if member.get(1).is_some_and(|next| next.is("{")) {
                member.insert(1, at.with(TokenKind::Word, format!("PushConstants{mark}")));
                new.extend(member.drain(..=end + 1));
            } else {
                new.extend(member.drain(..=end));
            }
            member.splice(0..0, new.get(1).cloned());
            new.extend(words(at, ";"));
        }
        new.extend(words(
            at,
            &format!("[ [ vk :: push_constant ] ] cbuffer kompute_push{mark} {{"),
        ));
        new.extend(member.into_iter().chain(words(at, "; } ;")));
        from = start + new.len();
        tokens.splice(start..=body + len, new);
    }
    tokens
}

/// glslang compiles `InterlockedCompareStore` to nothing. It is an exchange whose result is dropped.
fn exchange_for_compare_stores(mut tokens: Vec<Token>) -> Vec<Token> {
    let mut added = Insertions::default();
    for at in 0..tokens.len() {
        if tokens[at].is("InterlockedCompareStore")
            && let Some(end) = closing_bracket(&tokens[at + 1..])
        {
            tokens[at].text = "InterlockedCompareExchange".into();
            [",", "kompute_dropped"].into_iter().for_each(|word| added.before(at + 1 + end, word));
        }
    }
    if !added.is_empty() {
        "static uint kompute_dropped ;".split(' ').for_each(|word| added.before(0, word));
    }
    added.apply(tokens)
}

/// glslang's preprocessor drops the `#` of `1.#INF`, which its parser then takes for 1 and a name.
fn spell_infinity(tokens: &mut [Token]) {
    tokens.iter_mut().filter(|token| token.is("1.#INF")).for_each(|it| it.text = "1.0e999".into());
}
