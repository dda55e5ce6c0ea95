//! Commands as plain data, and the barriers that their reads and writes call for.
//!
//! Nothing here touches a GPU or imports another layer.

mod block;
mod command;
mod schedule;

pub(crate) use block::Block;
#[cfg(vulkan)]
pub(crate) use command::RawCall;
pub(crate) use command::{
    Argument, Arguments, Command, Groups, Identified, KernelCall, Objects, Region,
};
pub(crate) use schedule::{Schedule, Use};
