//! Evaluates the integer expression of an `#if`.

use crate::{
    error::Result,
    shader::{
        language::Language,
        text::{Token, TokenKind, check_nesting},
    },
};

/// Binary operators, from the loosest to the tightest.
const LEVELS: [&[&str]; 10] = [
    &["||"],
    &["&&"],
    &["|"],
    &["^"],
    &["&"],
    &["==", "!="],
    &["<", "<=", ">", ">="],
    &["<<", ">>"],
    &["+", "-"],
    &["*", "/", "%"],
];

/// Evaluates a condition whose macros are already expanded. `at` is the directive, for errors.
pub(super) fn evaluate(at: &Token, tokens: &[Token]) -> Result<bool> {
    check_nesting(tokens, Language::Glsl)?;
    let mut parser = Parser { at, tokens };
    let value = parser.choice()?;
    match (parser.tokens, value) {
        ([], Some(value)) => Ok(value != 0),
        ([], None) => Err(at.error("the condition divides by zero")),
        ([extra, ..], _) => {
            Err(extra.error(format!("unexpected `{}` in the condition", extra.text)))
        }
    }
}

/// `None` is the result of dividing by zero, which is harmless in an operand that is
/// short-circuited.
type Value = Option<i64>;

struct Parser<'a> {
    at: &'a Token,
    tokens: &'a [Token],
}

impl<'a> Parser<'a> {
    fn next(&mut self) -> Result<&'a Token> {
        self.tokens.split_off_first().ok_or_else(|| self.at.error("the condition ends too soon"))
    }

    fn expect(&mut self, text: &str) -> Result<()> {
        let token = self.next()?;
        if token.is(text) { Ok(()) } else { Err(token.error(format!("expected `{text}`"))) }
    }

    fn choice(&mut self) -> Result<Value> {
        let condition = self.binary(0)?;
        if !self.tokens.first().is_some_and(|token| token.is("?")) {
            return Ok(condition);
        }
        self.next()?;
        let yes = self.choice()?;
        self.expect(":")?;
        let no = self.choice()?;
        Ok(condition.and_then(|condition| if condition != 0 { yes } else { no }))
    }

    fn binary(&mut self, loosest: usize) -> Result<Value> {
        let mut left = self.unary()?;
        while let Some(operator) = self.tokens.first()
            && let Some(level) = LEVELS.iter().position(|level| level.contains(&&*operator.text))
            && level >= loosest
        {
            self.next()?;
            let right = self.binary(level + 1)?;
            left = left.and_then(|left| apply(&operator.text, left, right));
        }
        Ok(left)
    }

    fn unary(&mut self) -> Result<Value> {
        let token = self.next()?;
        Ok(match (token.kind, &*token.text) {
            (_, "!") => self.unary()?.map(|value| (value == 0).into()),
            (_, "~") => self.unary()?.map(|value| !value),
            (_, "-") => self.unary()?.map(i64::wrapping_neg),
            (_, "+") => self.unary()?,
            (_, "(") => {
                let value = self.choice()?;
                self.expect(")")?;
                value
            }
            (TokenKind::Word | TokenKind::UnexpandableWord, text) => Some((text == "true").into()),
            (_, text) => {
                let digits = text.trim_end_matches(['u', 'U', 'l', 'L']);
                let (digits, radix) = match digits.as_bytes() {
                    [b'0', b'x' | b'X', ..] => (&digits[2..], 16),
                    [b'0', ..] => (digits, 8),
                    _ => (digits, 10),
                };
                let problem = |_| token.error(format!("expected an integer, not `{text}`"));
                Some(i64::from_str_radix(digits, radix).map_err(problem)?)
            }
        })
    }
}

fn apply(operator: &str, left: i64, right: Value) -> Value {
    Some(match operator {
        "||" => (left != 0 || right? != 0).into(),
        "&&" => (left != 0 && right? != 0).into(),
        "|" => left | right?,
        "^" => left ^ right?,
        "&" => left & right?,
        "==" => (left == right?).into(),
        "!=" => (left != right?).into(),
        "<" => (left < right?).into(),
        "<=" => (left <= right?).into(),
        ">" => (left > right?).into(),
        ">=" => (left >= right?).into(),
        "<<" => left.wrapping_shl(right? as u32),
        ">>" => left.wrapping_shr(right? as u32),
        "+" => left.wrapping_add(right?),
        "-" => left.wrapping_sub(right?),
        "*" => left.wrapping_mul(right?),
        "/" => left.checked_div(right?)?,
        _ => left.checked_rem(right?)?,
    })
}
