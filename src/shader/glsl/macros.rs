//! Expands C macros, within a budget.

use std::{
    collections::{HashMap, HashSet},
    rc::Rc,
};

use crate::{
    error::Result,
    shader::{
        language::Language,
        limits::NESTING,
        text::{Lexer, Token, TokenBudget, TokenKind, to_text},
    },
};

struct Macro {
    /// Each parameter's position, or `None` for an object-like macro.
    parameters: Option<HashMap<Rc<str>, usize>>,
    is_variadic: bool,
    body: Vec<Token>,
}

enum Pending {
    Token(Token),
    /// The end of this macro's expansion, after which its name may be expanded again.
    End(Rc<str>),
}

#[derive(Default)]
pub(super) struct Macros {
    pub budget: TokenBudget,
    defined: HashMap<Rc<str>, Rc<Macro>>,
    expanding: HashSet<Rc<str>>,
    in_condition: bool,
    depth: usize,
}

impl Macros {
    pub fn contains(&self, name: &Token) -> bool {
        self.defined.contains_key(&name.text)
    }

    pub fn undefine(&mut self, name: &Token) {
        self.defined.remove(&name.text);
    }

    /// Defines a macro from the tokens that follow `#define`.
    pub fn define(&mut self, at: &Token, tokens: &[Token]) -> Result<()> {
        let [name @ Token { kind: TokenKind::Word, .. }, rest @ ..] = tokens else {
            return Err(at.error("expected a macro's name"));
        };
        let mut definition = Macro { parameters: None, is_variadic: false, body: rest.into() };
        if rest.first().is_some_and(|open| open.is("(") && !open.spaced) {
            let end = rest.iter().position(|token| token.is(")"));
            let end = end.ok_or_else(|| name.error("the macro's parameters have no `)`"))?;
            let mut parameters = HashMap::new();
            for token in rest[1..end].iter().filter(|token| !token.is(",")) {
                definition.is_variadic = token.is("...");
                let name = if token.is("...") { "__VA_ARGS__".into() } else { token.text.clone() };
                if parameters.insert(name, parameters.len()).is_some() {
                    return Err(token.error("the macro already has this parameter"));
                }
            }
            definition.parameters = Some(parameters);
            definition.body.drain(..=end);
        }
        self.defined.insert(name.text.clone(), Rc::new(definition));
        Ok(())
    }

    /// Expands the condition of an `#if`, where `defined` is an operator.
    pub fn expand_condition(&mut self, tokens: Vec<Token>) -> Result<Vec<Token>> {
        self.in_condition = true;
        let expanded = self.expand(tokens);
        self.in_condition = false;
        expanded
    }

    pub fn expand(&mut self, tokens: Vec<Token>) -> Result<Vec<Token>> {
        let mut output = Vec::with_capacity(tokens.len());
        let mut pending: Vec<_> = tokens.into_iter().rev().map(Pending::Token).collect();
        while let Some(token) = self.next(&mut pending) {
            if token.kind != TokenKind::Word {
                output.push(token);
            } else if token.is("__LINE__") {
                output.push(token.with(TokenKind::Number, token.line.to_string()));
            } else if self.in_condition && token.is("defined") {
                let bracketed = self.next_if_open(&mut pending);
                let name = self.next(&mut pending).filter(|_| {
                    !bracketed || self.next(&mut pending).is_some_and(|end| end.is(")"))
                });
                let name = name.ok_or_else(|| token.error("expected `defined(NAME)`"))?;
                output.push(
                    token.with(TokenKind::Number, if self.contains(&name) { "1" } else { "0" }),
                );
            } else if let Some(definition) = self.defined.get(&token.text).cloned()
                && (definition.parameters.is_none() || self.next_if_open(&mut pending))
            {
                let arguments = self.arguments(&token, &definition, &mut pending)?;
                let body = self.substitute(&token, &definition, &arguments)?;
                self.expanding.insert(token.text.clone());
                pending.push(Pending::End(token.text));
                pending.extend(body.into_iter().rev().map(Pending::Token));
            } else {
                output.push(token);
            }
        }
        Ok(output)
    }

    fn next(&mut self, pending: &mut Vec<Pending>) -> Option<Token> {
        loop {
            match pending.pop()? {
                Pending::End(name) => _ = self.expanding.remove(&name),
                Pending::Token(token)
                    if token.kind == TokenKind::Word && self.expanding.contains(&token.text) =>
                {
                    return Some(Token { kind: TokenKind::UnexpandableWord, ..token });
                }
                Pending::Token(token) => return Some(token),
            }
        }
    }

    fn next_if_open(&mut self, pending: &mut Vec<Pending>) -> bool {
        let next = self.next(pending);
        let is_open = next.as_ref().is_some_and(|token| token.is("("));
        pending.extend(next.filter(|_| !is_open).map(Pending::Token));
        is_open
    }

    /// Reads a call's arguments, from after its `(`.
    fn arguments(
        &mut self,
        call: &Token,
        definition: &Macro,
        pending: &mut Vec<Pending>,
    ) -> Result<Vec<Vec<Token>>> {
        let Some(parameters) = &definition.parameters else { return Ok(Vec::new()) };
        let (mut arguments, mut current, mut depth) = (Vec::new(), Vec::new(), 0);
        loop {
            let token = self
                .next(pending)
                .ok_or_else(|| call.error("this macro's arguments have no `)`"))?;
            self.budget.take(&token)?;
            let takes_rest = definition.is_variadic && arguments.len() + 1 == parameters.len();
            match &*token.text {
                ")" if depth == 0 => break,
                "," if depth == 0 && !takes_rest => arguments.push(std::mem::take(&mut current)),
                text => {
                    depth += i32::from(text == "(") - i32::from(text == ")");
                    current.push(token);
                }
            }
        }
        if !(parameters.is_empty() && arguments.is_empty() && current.is_empty()) {
            arguments.push(current);
        }
        if definition.is_variadic && arguments.len() + 1 == parameters.len() {
            arguments.push(Vec::new());
        }
        if arguments.len() != parameters.len() {
            let (name, wanted, found) = (&call.text, parameters.len(), arguments.len());
            return Err(
                call.error(format!("the macro `{name}` takes {wanted} arguments, not {found}"))
            );
        }
        Ok(arguments)
    }

    /// The macro's body with its arguments in place. Errors in the body point at the call.
    fn substitute(
        &mut self,
        call: &Token,
        definition: &Macro,
        arguments: &[Vec<Token>],
    ) -> Result<Vec<Token>> {
        let position = |token: &Token| definition.parameters.as_ref()?.get(&token.text).copied();
        let mut expanded: Vec<Option<Vec<Token>>> = vec![None; arguments.len()];
        let (mut output, mut body) = (Vec::<Token>::new(), definition.body.iter().peekable());
        // Whether `##` came last, and whether its left side has a token to paste onto.
        let (mut pasting, mut has_left) = (false, false);
        self.budget.spend(definition.body.len(), call)?;
        while let Some(token) = body.next() {
            if token.is("##") {
                pasting = true;
                continue;
            }
            let is_raw = pasting || body.peek().is_some_and(|next| next.is("##"));
            let mut piece = match (position(token), body.peek().and_then(|next| position(next))) {
                (Some(index), _) if is_raw => arguments[index].clone(),
                (Some(index), _) => match &mut expanded[index] {
                    Some(done) => done.clone(),
                    empty => empty.insert(self.expand_argument(call, &arguments[index])?).clone(),
                },
                (None, Some(index)) if token.is("#") => {
                    body.next();
                    vec![call.with(TokenKind::Quoted, format!("{:?}", to_text(&arguments[index])))]
                }
                _ => vec![Token {
                    spaced: token.spaced,
                    ..call.with(token.kind, token.text.clone())
                }],
            };
            let own = usize::from(position(token).is_none());
            let cost = piece.iter().map(|token| 1 + token.text.len() / 32).sum::<usize>();
            self.budget.spend(cost - own, call)?;
            if pasting
                && has_left
                && !piece.is_empty()
                && let Some(left) = output.pop()
            {
                let text = format!("{}{}", left.text, piece[0].text);
                let pasted = Lexer::all(&call.file, &text, Language::Glsl, &mut self.budget)?;
                piece
                    .splice(..1, pasted.into_iter().map(|token| left.with(token.kind, token.text)));
            }
            has_left = !piece.is_empty() || pasting && has_left;
            pasting = false;
            output.extend(piece);
        }
        Ok(output)
    }

    fn expand_argument(&mut self, call: &Token, argument: &[Token]) -> Result<Vec<Token>> {
        self.depth += 1;
        NESTING.check(self.depth, || call.place())?;
        let expanded = self.expand(argument.into());
        self.depth -= 1;
        expanded
    }
}
