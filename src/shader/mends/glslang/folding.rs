//! glslang works out HLSL's constant expressions by GLSL's rules. So it gets `fmod`, `round`, `%` of
//! floats, `asint` and its kin, and comparisons of vectors wrong, where the operands are constants.
//!
//! It takes `(0, x)` for no constant, and leaves that to the driver.

use std::{
    collections::{HashMap, HashSet},
    ops::Range,
};

use crate::shader::text::{Kind, Token, closing, outside_brackets};

const MISFOLDED: [&str; 5] = ["fmod", "round", "asint", "asuint", "asfloat"];

/// `None` if the shader has nothing of the kind.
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
    hide(tokens, &hidden)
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

    /// `statement` ends with a semicolon or a curly bracket.
    fn follow(&mut self, statement: &'a [Token]) {
        // A function's parameters belong to its block, and a variable does not to its initialiser.
        let opens = statement.last().is_some_and(|last| last.is("{"));
        let is_initialiser = matches!(statement, [.., equals, _] if equals.is("="));
        self.blocks.extend((opens && !is_initialiser).then(Vec::new));
        for (at, [ty, name]) in statement.array_windows().enumerate() {
            if is_type(ty) && name.kind == Kind::Word {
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
    token.kind == Kind::Word && !matches!(&*token.text, "return" | "else" | "case" | "do")
}

/// What GLSL needs of [`keep_from_folding`].
pub(in crate::shader) fn keep_arrays_from_folding(tokens: &[Token]) -> Option<Vec<Token>> {
    let hidden = lone_arrays_of_matrices(tokens);
    let mut tokens = (!hidden.is_empty()).then(|| tokens.to_vec())?;
    // What is not folded cannot be a global constant.
    for range in &hidden {
        let before = tokens[..range.start].iter_mut().rev().take_while(|token| !token.is(";"));
        let declaration =
            before.skip_while(|token| !token.is("=")).take_while(|it| !it.is("{") && !it.is("}"));
        declaration.filter(|token| token.is("const")).for_each(|token| token.text = "".into());
    }
    hide(&tokens, &hidden)
}

/// In both languages, glslang garbles a constant array whose only element is an array of matrices,
/// and may crash on it. This gives a part of each.
fn lone_arrays_of_matrices(tokens: &[Token]) -> Vec<Range<usize>> {
    let is_matrix = |at: usize| {
        let name = tokens[at].text.trim_start_matches('d');
        name.strip_prefix("mat").is_some_and(|size| size.starts_with(['2', '3', '4']))
            || is_vector_or_float(&tokens[at].text) && name.contains('x')
    };
    let reads = |at: usize, words: &[&str]| {
        tokens.iter().skip(at).map(|it| &*it.text).take(words.len()).eq(words.iter().copied())
    };
    let after = |at: usize| Some(at + 1 + closing(tokens.get(at..)?)?);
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

fn hide(tokens: &[Token], hidden: &[Range<usize>]) -> Option<Vec<Token>> {
    // For each token, the brackets that open before it and close after it.
    let mut brackets = vec![(0, 0); tokens.len()];
    for range in hidden.iter().filter(|range| !range.is_empty()) {
        brackets[range.start].0 += 1;
        brackets[range.end - 1].1 += 1;
    }
    let pieces = tokens.iter().zip(brackets).flat_map(|(token, (opened, closed))| {
        let added = |text, count| std::iter::repeat_n(token.with(Kind::Added, text), count);
        added("(0,", opened).chain([token.clone()]).chain(added(")", closed))
    });
    (!hidden.is_empty()).then(|| pieces.collect())
}

/// Those of the built-in functions that are folded wrongly.
fn first_arguments(tokens: &[Token]) -> Vec<Range<usize>> {
    let is_declared = |at: &usize| *at > 0 && tokens[at - 1].kind == Kind::Word;
    let own: HashSet<_> =
        outside_brackets(tokens).filter(is_declared).map(|at| &*tokens[at].text).collect();
    let calls = tokens.array_windows().enumerate().filter(|(_, [name, open])| {
        open.is("(") && MISFOLDED.contains(&&*name.text) && !own.contains(&*name.text)
    });
    let first = |(at, _): (usize, _)| {
        let arguments = &tokens[at + 2..at + 1 + closing(&tokens[at + 1..])?];
        let comma = outside_brackets(arguments).find(|&at| arguments[at].is(","));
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
        let call = rest.first().filter(|next| next.is("(")).and_then(|_| closing(rest));
        let is_declared = before.is_some_and(is_type);
        let len = match (token.kind, call) {
            // A method's argument, such as a texel's offset, may have to be a constant.
            _ if before.is_some_and(|it| it.is(".")) => {
                at += call.unwrap_or(0);
                0
            }
            (Kind::Word, Some(end)) if is_vector_or_float(&token.text) => end + 2,
            (Kind::Word, None) => usize::from(constants.contains(&token.text) && !is_declared),
            (Kind::Number, _) => {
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
