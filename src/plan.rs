//! Commands as plain data, and the barriers that their reads and writes need.
//!
//! Nothing here touches a GPU or imports another layer.

mod barriers;
mod command;
mod host_buffer;

pub(crate) use barriers::{BarrierPlan, MemoryAccess};
#[cfg(vulkan)]
pub(crate) use command::RawCall;
pub(crate) use command::{
    Argument, Arguments, Command, DispatchCall, Groups, Identified, Objects, Region,
};
pub(crate) use host_buffer::HostBuffer;
