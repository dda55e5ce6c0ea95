//! The logistic regression demo as an Android app. On any other target it is empty.

#![cfg(target_os = "android")]

#[path = "../../examples/logistic_regression/main.rs"]
mod demo;

#[bevy::prelude::bevy_main]
fn main() {
    demo::main();
}
