//! Chooses among a shader's entry points, by one rule for every language.

use crate::error::{Error, Result};

/// The index in `names` of the entry point that was asked for. If none was, it is the only one, or
/// else `main`.
pub(super) fn choose_entry_point(
    label: &str,
    names: &[&str],
    asked: Option<&str>,
) -> Result<usize> {
    if asked.is_none() && names.len() == 1 {
        return Ok(0);
    }
    names.iter().position(|name| *name == asked.unwrap_or("main")).ok_or_else(|| {
        let list = format!("`{}`", names.join("`, `"));
        let problem = match (asked, names) {
            (None, []) => "there is no compute entry point".into(),
            (Some(asked), []) => {
                format!("there is no compute entry point `{asked}`, nor any other")
            }
            (Some(asked), _) => format!("there is no compute entry point `{asked}`, only {list}"),
            (None, _) => format!(
                "there are several compute entry points ({list}): choose one with \
                 `Source::entry_point`"
            ),
        };
        Error::EntryPoint { shader: label.into(), problem }
    })
}
