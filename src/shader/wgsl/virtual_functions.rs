//! Resolves Bevy's `virtual fn` and `override fn`.

use std::collections::HashMap;

use crate::{
    error::Result,
    shader::{interop::MODULE_MARKER, text::Token},
};

/// Gives each `override fn` its target's name, and renames the target. A call in the override's own
/// body still goes to the target.
///
/// Modules come before those that import them, so a target always precedes its overrides.
pub(super) fn resolve(tokens: Vec<Token>) -> Result<Vec<Token>> {
    let mut output = Vec::<Token>::with_capacity(tokens.len());
    // For each virtual function, where the name of its latest definition is in the output.
    let mut definitions = HashMap::new();
    let (mut renamed, mut depth) = (None, 0_usize);
    let mut tokens = tokens.into_iter().peekable();
    while let Some(mut token) = tokens.next() {
        if (token.is("virtual") || token.is("override"))
            && let Some(keyword) = tokens.next_if(|next| next.is("fn"))
            && let Some(name) = tokens.next()
        {
            let earlier = definitions.insert(name.text.clone(), output.len() + 1);
            if token.is("override") {
                let problem = "only an imported `virtual fn` can be overridden";
                let index = earlier.ok_or_else(|| name.error(problem))?;
                output[index].text = format!("{}{MODULE_MARKER}{index}V", name.text).into();
                renamed = Some((name.text.clone(), output[index].text.clone()));
            }
            output.extend([keyword, name]);
            continue;
        }
        if let Some((old, new)) = &renamed {
            depth += usize::from(token.is("{"));
            if token.text == *old {
                token.text = new.clone();
            } else if token.is("}") {
                depth = depth.saturating_sub(1);
                renamed.take_if(|_| depth == 0);
            }
        }
        output.push(token);
    }
    Ok(output)
}
