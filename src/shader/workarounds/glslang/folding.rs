//! glslang folds HLSL's constant expressions by GLSL's rules. So with constant operands it gets
//! `fmod`, `round`, `%` of floats, bit casts such as `asint`, and comparisons of vectors wrong.
//!
//! It does not treat the comma expression `(0, x)` as a constant, so wrapping an operand in one
//! leaves the arithmetic to the driver.

use std::{
    collections::{HashMap, HashSet},
    ops::Range,
};

use crate::shader::text::{Insertions, Token, TokenKind, closing_bracket, top_level};

const MISFOLDED: [&str; 5] = ["fmod", "round", "asint", "asuint", "asfloat"];

/// Hides from constant folding the HLSL that glslang folds wrongly. Returns `None` if there is
/// none.
pub(in crate::shader) fn keep_from_folding(tokens: &[Token]) -> Option<Vec<Token>> {
    let mut hidden = first_arguments(tokens);
    let (mut constants, mut start) = (Constants::default(), 0);
    for statement in tokens.split_inclusive(|token| matches!(&*token.text, ";" | "{" | "}")) {
        let operands = constant_operands(statement, &constants).into_iter();
        hidden.extend(operands.map(|range| start + range.start..start + range.end));
        constants.follow(statement);
        start += statement.len();
    }
    hidden.extend(lone_arrays_of_matrices(tokens));
    (!hidden.is_empty()).then(|| hide(tokens.to_vec(), &hidden))
}

/// The names in scope that stand for constants other than single integers.
#[derive(Default)]
struct Constants<'a> {
    /// Whether each declaration of a name, from the outermost in, is of such a constant.
    declarations: HashMap<&'a str, Vec<bool>>,
    /// The names that each open block has declared.
    blocks: Vec<Vec<&'a str>>,
}

impl<'a> Constants<'a> {
    fn contains(&self, name: &str) -> bool {
        self.declarations.get(name).and_then(|all| all.last()) == Some(&true)
    }

    /// Tracks the declarations and blocks of a statement, which ends with a semicolon or a curly
    /// bracket.
    fn follow(&mut self, statement: &'a [Token]) {
        // A function's parameters are scoped to the block that follows them. A variable is not
        // scoped to the braces of its own initialiser.
        let opens = statement.last().is_some_and(|last| last.is("{"));
        let is_initialiser = matches!(statement, [.., equals, _] if equals.is("="));
        self.blocks.extend((opens && !is_initialiser).then(Vec::new));
        for (at, [ty, name]) in statement.array_windows().enumerate() {
            if is_type(ty) && name.kind == TokenKind::Word {
                let is_constant = at > 0 && statement[at - 1].is("const");
                let is_integer = matches!(&*ty.text, "int" | "uint" | "bool");
                self.declarations.entry(&name.text).or_default().push(is_constant && !is_integer);
                self.blocks.last_mut().into_iter().for_each(|block| block.push(&name.text));
            }
        }
        self.blocks.extend((opens && is_initialiser).then(Vec::new));
        if statement.last().is_some_and(|last| last.is("}")) {
            for name in self.blocks.pop().unwrap_or_default() {
                self.declarations.get_mut(name).and_then(Vec::pop);
            }
        }
    }
}

/// Whether a name that follows this token is being declared.
fn is_type(token: &Token) -> bool {
    token.kind == TokenKind::Word && !matches!(&*token.text, "return" | "else" | "case" | "do")
}

/// The part of [`keep_from_folding`] that GLSL needs too.
pub(in crate::shader) fn keep_arrays_from_folding(tokens: &[Token]) -> Option<Vec<Token>> {
    let hidden = lone_arrays_of_matrices(tokens);
    let mut tokens = (!hidden.is_empty()).then(|| tokens.to_vec())?;
    // An initialiser that is not folded is not a constant, so its variable loses `const`.
    for range in &hidden {
        let before = tokens[..range.start].iter_mut().rev().take_while(|token| !token.is(";"));
        let declaration =
            before.skip_while(|token| !token.is("=")).take_while(|it| !it.is("{") && !it.is("}"));
        declaration.filter(|token| token.is("const")).for_each(|token| token.text = "".into());
    }
    Some(hide(tokens, &hidden))
}

/// In both languages, glslang garbles a constant array whose only element is an array of matrices,
/// and may crash on it. This returns a range of tokens to hide in each such array.
fn lone_arrays_of_matrices(tokens: &[Token]) -> Vec<Range<usize>> {
    let is_matrix = |at: usize| {
        let name = tokens[at].text.trim_start_matches('d');
        name.strip_prefix("mat").is_some_and(|size| size.starts_with(['2', '3', '4']))
            || is_vector_or_float(&tokens[at].text) && name.contains('x')
    };
    let reads = |at: usize, words: &[&str]| {
        tokens.iter().skip(at).map(|it| &*it.text).take(words.len()).eq(words.iter().copied())
    };
    let after = |at: usize| Some(at + 1 + closing_bracket(tokens.get(at..)?)?);
    let (mut found, mut has_any) = (Vec::new(), false);
    for at in (0..tokens.len()).filter(|&at| is_matrix(at)) {
        has_any |= [1, 2].iter().any(|offset| reads(at + offset, &["[", "1", "]", "["]));
        if reads(at + 1, &["[", "1", "]", "["])
            && let Some(open) = after(at + 4).filter(|&it| reads(it, &["("]))
        {
            found.extend(after(open).map(|end| open + 1..end - 1));
        }
    }
    let listed = (2..tokens.len()).filter(|&at| {
        has_any && reads(at - 2, &["{", "{"]) && is_matrix(at) && reads(at + 1, &["("])
    });
    found.extend(listed.filter_map(|at| Some(at..after(at + 1)?)));
    found
}

/// Wraps each range in `(0, ...)`, which hides it from constant folding.
fn hide(tokens: Vec<Token>, hidden: &[Range<usize>]) -> Vec<Token> {
    let mut added = Insertions::default();
    for range in hidden.iter().filter(|range| !range.is_empty()) {
        added.before(range.start, "(0,");
        added.after(range.end - 1, ")");
    }
    added.apply(tokens)
}

/// The first argument of each call to a built-in function that is folded wrongly.
fn first_arguments(tokens: &[Token]) -> Vec<Range<usize>> {
    let is_declared = |at: &usize| *at > 0 && tokens[at - 1].kind == TokenKind::Word;
    let own: HashSet<_> =
        top_level(tokens).filter(is_declared).map(|at| &*tokens[at].text).collect();
    let calls = tokens.array_windows().enumerate().filter(|(_, [name, open])| {
        open.is("(") && MISFOLDED.contains(&&*name.text) && !own.contains(&*name.text)
    });
    let first = |(at, _): (usize, _)| {
        let arguments = &tokens[at + 2..at + 1 + closing_bracket(&tokens[at + 1..])?];
        let comma = top_level(arguments).find(|&at| arguments[at].is(","));
        Some(at + 2..at + 2 + comma.unwrap_or(arguments.len()))
    };
    calls.filter_map(first).collect()
}

/// The constant vectors and floats in a statement that compares, or takes a remainder.
fn constant_operands(statement: &[Token], constants: &Constants) -> Vec<Range<usize>> {
    let has = |operators: &[&str]| statement.iter().any(|token| operators.contains(&&*token.text));
    let has_remainder = has(&["%"]);
    let (mut found, mut at) = (Vec::new(), 0);
    if !has_remainder && !has(&["<", ">", "<=", ">=", "==", "!="]) {
        return found;
    }
    while let [token, rest @ ..] = &statement[at..] {
        let before = statement[..at].last();
        let call = rest.first().filter(|next| next.is("(")).and_then(|_| closing_bracket(rest));
        let is_declared = before.is_some_and(is_type);
        let len = match (token.kind, call) {
            // A method's argument, such as a texel's offset, may have to be a constant.
            _ if before.is_some_and(|it| it.is(".")) => {
                at += call.unwrap_or(0);
                0
            }
            (TokenKind::Word, Some(end)) if is_vector_or_float(&token.text) => end + 2,
            (TokenKind::Word, None) => usize::from(constants.contains(&token.text) && !is_declared),
            (TokenKind::Number, _) => {
                let is_cast = matches!(&statement[..at], [.., ty, end] if end.is(")") && is_vector_or_float(&ty.text));
                let is_swizzled = rest.first().is_some_and(|next| next.is("."));
                usize::from(is_cast || is_swizzled || has_remainder && token.text.contains('.'))
            }
            _ => 0,
        };
        found.extend((len > 0).then_some(at..at + len));
        at += 1;
    }
    found
}

fn is_vector_or_float(name: &str) -> bool {
    let scalar = name.trim_end_matches(['1', '2', '3', '4', 'x']);
    matches!(scalar, "float" | "half" | "double")
        || scalar != name && matches!(scalar, "int" | "uint" | "bool")
}
