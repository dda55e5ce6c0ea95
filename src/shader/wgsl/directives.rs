//! Bevy's `#` directives within one file: shader defs, conditions and the list of imports.

use std::{cmp::Ordering, collections::HashMap, rc::Rc};

use naga_oil::compose::parse_imports::parse_imports;

use crate::{
    Result,
    shader::{
        files::File,
        limits::SOURCE_BYTES,
        source::Language,
        text::{self, Budget, Kind, Lexer, Scopes, Token, spell},
    },
};

pub(super) type Defs = HashMap<Rc<str>, Rc<[Token]>>;

/// A file with its directives carried out.
#[derive(Default)]
pub(super) struct Unit {
    pub tokens: Vec<Token>,
    /// For each imported name, its directive and the full paths that it stands for.
    pub imports: HashMap<String, (Token, Vec<String>)>,
    /// The files that are imported by a path in quotes.
    pub files: Vec<Token>,
}

/// The name that a WGSL file gives itself with `#define_import_path`.
pub(crate) fn declared_import_path(bytes: &[u8]) -> Option<String> {
    let text = text::decode(bytes.get(..SOURCE_BYTES.most).unwrap_or(bytes)).ok()?;
    if !text.contains("define_import_path") {
        return None;
    }
    let (mut lexer, mut budget) =
        (Lexer::new("".into(), text.into(), Language::Wgsl), Budget::default());
    loop {
        if let [hash, word, path @ ..] = &lexer.next_line(&mut budget).ok()??[..]
            && hash.is("#")
            && word.is("define_import_path")
        {
            return Some(spell(path).trim_end_matches(';').into());
        }
    }
}

pub(super) fn read(file: &File, defs: &mut Defs, budget: &mut Budget) -> Result<Unit> {
    let mut lexer = Lexer::new(file.name.clone(), file.text.clone(), Language::Wgsl);
    let (mut unit, mut scopes) = (Unit::default(), Scopes::default());
    while let Some(mut line) = lexer.next_line(budget)? {
        let (directive, rest) = match &line[..] {
            [hash, word, rest @ ..] if hash.is("#") => (&*word.text, rest),
            _ => ("", &[][..]),
        };
        let at = &line[0];
        match (directive, rest) {
            ("if" | "ifdef" | "ifndef", _) => scopes.open(at, || holds(at, &line[1..], defs))?,
            ("else", []) => scopes.branch(at, || Ok(true))?,
            ("else", _) => scopes.branch(at, || holds(at, rest, defs))?,
            ("endif", _) => scopes.close(at)?,
            _ if !scopes.is_active() => {}
            ("define_import_path", _) => {}
            ("define", [name]) => {
                defs.insert(name.text.clone(), [name.with(Kind::Word, "true")].into());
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
    scopes.finish()?;
    Ok(unit)
}

fn open_braces(line: &[Token]) -> isize {
    line.iter().map(|token| isize::from(token.is("{")) - isize::from(token.is("}"))).sum()
}

impl Unit {
    fn import(&mut self, line: &[Token], budget: &mut Budget) -> Result<()> {
        let text = spell(line);
        // Each item of a list gets its own copy of the path before the brace.
        let items = line.iter().filter(|token| token.is(",")).count();
        budget.spend(items.saturating_mul(text.len() / 256), &line[0])?;
        let mut names = Default::default();
        parse_imports(&text, &mut names).map_err(|(problem, _)| {
            line[0].error(format!("this `#import` is malformed: {problem}"))
        })?;
        for (name, paths) in names {
            let (_, known) =
                self.imports.entry(name).or_insert_with(|| (line[0].clone(), Vec::new()));
            known.extend(paths);
            known.dedup();
            // Two are enough to show that the name is ambiguous.
            known.truncate(2);
        }
        self.files.extend(line.iter().filter(|token| token.kind == Kind::Quoted).cloned());
        Ok(())
    }

    /// Adds a line of code, with each `#NAME` and `#{NAME}` replaced by its value.
    fn substitute(&mut self, mut line: &[Token], defs: &Defs, budget: &mut Budget) -> Result<()> {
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

    /// A def's value joins the word that it touches, as in `vec#{WIDTH}f`.
    fn push(&mut self, token: Token, budget: &mut Budget) -> Result<()> {
        let joins = |token: &Token| matches!(token.kind, Kind::Word | Kind::Number);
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
            (name, operator, spell(value))
        }
        _ => return Err(at.error("expected `ifdef NAME`, `ifndef NAME` or `if NAME == VALUE`")),
    };
    let own = defs.get(&name.text).map(|value| spell(value)).ok_or_else(|| {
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
