//! Tests on a real device, grouped by topic. With no device they fail.

mod agents;
mod algorithms;
mod assets;
mod backends;
mod bad_input;
#[cfg(vulkan)]
mod devices;
mod diagnostics;
mod disabled;
mod drawing;
mod engine;
mod examples;
mod faults;
mod frames;
mod images;
mod injected;
mod jobs;
mod kernels;
mod logistic_regression;
mod mirrors;
mod misuse;
mod networks;
mod operations;
mod ordering;
mod queues;
mod reflection;
mod sequences;
mod shared_memory;
mod structs;
mod support;
mod tensors;
mod workarounds;
