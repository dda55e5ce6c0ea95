//! Bevy's `#` directives within one file: shader defs, conditions and the list of imports.

use std::{cmp::Ordering, collections::HashMap, rc::Rc};

use crate::{
    error::Result,
    shader::{
        files::File,
        interop::parse_import,
        language::Language,
        text::{Conditionals, Lexer, Token, TokenBudget, TokenKind, to_text},
    },
};

pub(super) type Defs = HashMap<Rc<str>, Rc<[Token]>>;

/// A file after preprocessing.
#[derive(Default)]
pub(super) struct Unit {
    pub tokens: Vec<Token>,
    /// For each imported name, its directive and the full paths that it stands for.
    pub imports: HashMap<String, (Token, Vec<String>)>,
    /// The files that are imported by a path in quotes.
    pub files: Vec<Token>,
}

pub(super) fn read(file: &File, defs: &mut Defs, budget: &mut TokenBudget) -> Result<Unit> {
    let mut lexer = Lexer::new(file.name.clone(), file.text.clone(), Language::Wgsl);
    let (mut unit, mut conditionals) = (Unit::default(), Conditionals::default());
    while let Some(mut line) = lexer.next_line(budget)? {
        let (directive, rest) = match &line[..] {
            [hash, word, rest @ ..] if hash.is("#") => (&*word.text, rest),
            _ => ("", &[][..]),
        };
        let at = &line[0];
        match (directive, rest) {
            ("if" | "ifdef" | "ifndef", _) => {
                conditionals.open(at, || holds(at, &line[1..], defs))?
            }
            ("else", []) => conditionals.branch(at, || Ok(true))?,
            ("else", _) => conditionals.branch(at, || holds(at, rest, defs))?,
            ("endif", _) => conditionals.close(at)?,
            _ if !conditionals.is_active() => {}
            ("define_import_path", _) => {}
            ("define", [name]) => {
                defs.insert(name.text.clone(), [name.with(TokenKind::Word, "true")].into());
            }
            ("define", [name, value @ ..]) => _ = defs.insert(name.text.clone(), value.into()),
            ("import", _) => {
                let mut open = open_braces(&line);
                while open > 0
                    && let Some(more) = lexer.next_line(budget)?
                {
                    open += open_braces(&more);
                    line.extend(more);
                }
                unit.import(&line, budget)?;
            }
            _ => unit.substitute(&line, defs, budget)?,
        }
    }
    conditionals.finish()?;
    Ok(unit)
}

fn open_braces(line: &[Token]) -> isize {
    line.iter().map(|token| isize::from(token.is("{")) - isize::from(token.is("}"))).sum()
}

impl Unit {
    fn import(&mut self, line: &[Token], budget: &mut TokenBudget) -> Result<()> {
        let text = to_text(line);
        // Each item of a list gets its own copy of the path before the brace.
        let items = line.iter().filter(|token| token.is(",")).count();
        budget.spend(items.saturating_mul(text.len() / 256), &line[0])?;
        let names = parse_import(&text)
            .map_err(|problem| line[0].error(format!("this `#import` is malformed: {problem}")))?;
        for (name, paths) in names {
            let (_, known) =
                self.imports.entry(name).or_insert_with(|| (line[0].clone(), Vec::new()));
            known.extend(paths);
            known.dedup();
            // Two are enough to show that the name is ambiguous.
            known.truncate(2);
        }
        self.files.extend(line.iter().filter(|token| token.kind == TokenKind::Quoted).cloned());
        Ok(())
    }

    /// Adds a line of code, with each `#NAME` and `#{NAME}` replaced by its value.
    fn substitute(
        &mut self,
        mut line: &[Token],
        defs: &Defs,
        budget: &mut TokenBudget,
    ) -> Result<()> {
        while let [first, rest @ ..] = line {
            let name = match rest {
                [open, name, close, rest @ ..]
                    if first.is("#") && open.is("{") && close.is("}") =>
                {
                    line = rest;
                    name
                }
                [name, rest @ ..] if first.is("#") => {
                    line = rest;
                    name
                }
                _ => {
                    self.push(first.clone(), budget)?;
                    line = rest;
                    continue;
                }
            };
            let value = defs.get(&name.text).ok_or_else(|| {
                let name = &name.text;
                first.error(format!(
                    "`{name}` is no directive or shader def: set it with `Source::define`"
                ))
            })?;
            for (index, token) in value.iter().enumerate() {
                let spaced = if index == 0 { first.spaced } else { token.spaced };
                budget.take(token)?;
                self.push(Token { spaced, ..first.with(token.kind, token.text.clone()) }, budget)?;
            }
        }
        Ok(())
    }

    /// Adds a token. A shader def's value is pasted onto a word that it touches, as in
    /// `vec#{WIDTH}f`.
    fn push(&mut self, token: Token, budget: &mut TokenBudget) -> Result<()> {
        let joins = |token: &Token| matches!(token.kind, TokenKind::Word | TokenKind::Number);
        match self.tokens.last_mut() {
            Some(last) if !token.spaced && joins(last) && joins(&token) => {
                last.text = format!("{}{}", last.text, token.text).into();
                budget.take(last)?;
            }
            _ => self.tokens.push(token),
        }
        Ok(())
    }
}

/// Evaluates `ifdef NAME`, `ifndef NAME` or `if NAME == VALUE`.
fn holds(at: &Token, condition: &[Token], defs: &Defs) -> Result<bool> {
    let (name, operator, value) = match condition {
        [word, name, ..] if word.is("ifdef") => return Ok(defs.contains_key(&name.text)),
        [word, name, ..] if word.is("ifndef") => return Ok(!defs.contains_key(&name.text)),
        [word, name, operator, value @ ..] if word.is("if") && !value.is_empty() => {
            (name, operator, to_text(value))
        }
        _ => return Err(at.error("expected `ifdef NAME`, `ifndef NAME` or `if NAME == VALUE`")),
    };
    let own = defs.get(&name.text).map(|value| to_text(value)).ok_or_else(|| {
        name.error(format!(
            "the shader def `{}` has no value: set it with `Source::define`",
            name.text
        ))
    })?;
    let order = match (own.parse::<i64>(), value.parse::<i64>()) {
        (Ok(own), Ok(value)) => own.cmp(&value),
        (Err(_), Err(_)) => own.cmp(&value),
        _ => {
            return Err(name.error(format!(
                "`{}` is {own}, which cannot be compared with {value}",
                name.text
            )));
        }
    };
    let test = match &*operator.text {
        "==" => Ordering::is_eq,
        "!=" => Ordering::is_ne,
        "<" => Ordering::is_lt,
        "<=" => Ordering::is_le,
        ">" => Ordering::is_gt,
        ">=" => Ordering::is_ge,
        _ => return Err(operator.error("expected `==`, `!=`, `<`, `<=`, `>` or `>=`")),
    };
    Ok(test(order))
}
