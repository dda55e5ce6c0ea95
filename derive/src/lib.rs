//! Derive macros for `bevy_kompute`.
