//! What WGSL, GLSL and HLSL share: decoding, tokens, conditional compilation and limits on nesting.
//!
//! Directives are handled here and not in the compilers, so that each token keeps the place where
//! it was written, and so that the limits hold for the text that a compiler really gets.

mod brackets;
mod conditionals;
mod expansion;
mod insertions;
mod lexer;
mod nesting;
mod token;

use std::borrow::Cow;

pub(super) use brackets::{closing_bracket, top_level};
pub(super) use conditionals::Conditionals;
use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};
pub(super) use insertions::Insertions;
pub(super) use lexer::Lexer;
pub(super) use nesting::check_nesting;
pub(super) use token::{Token, TokenBudget, TokenKind, to_text};

/// Decodes a file in any encoding that editors save, and ends its lines with `\n`.
pub(super) fn decode(bytes: &[u8]) -> Result<String, String> {
    let (encoding, mark) = Encoding::for_bom(bytes).unwrap_or_else(|| (guess(bytes), 0));
    let bytes = &bytes[mark..];
    let text = match str::from_utf8(bytes) {
        Ok(text) if encoding == UTF_8 => Cow::Borrowed(text),
        Err(_) if encoding == UTF_8 => WINDOWS_1252.decode_without_bom_handling(bytes).0,
        _ => encoding.decode_without_bom_handling(bytes).0,
    };
    // C strings end with NUL, and DOS files with Ctrl-Z.
    let text = text.trim_end_matches(['\0', '\x1a']);
    if text.contains('\0') {
        return Err("it holds NUL bytes, so it is not text; SPIR-V needs the extension .spv".into());
    }
    Ok(if text.contains('\r') {
        text.replace("\r\n", "\n").replace('\r', "\n")
    } else {
        text.into()
    })
}

/// Code is mostly ASCII, so in UTF-16 many of its high bytes are zero, and few of its low ones.
fn guess(bytes: &[u8]) -> &'static Encoding {
    let start = &bytes[..bytes.len().min(4096)];
    let zeros = |side: usize| start.chunks_exact(2).filter(|pair| pair[side] == 0).count();
    match (zeros(0), zeros(1)) {
        (even, odd) if odd > 4 * even + 1 => UTF_16LE,
        (even, odd) if even > 4 * odd + 1 => UTF_16BE,
        _ => UTF_8,
    }
}
