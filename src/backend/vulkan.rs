//! The Vulkan back end, on ash and gpu-allocator.
//!
//! # One submit
//!
//! 1. `queue.rs`: the scheduler calls `VulkanQueue::submit`, on its submit thread or in a blocking
//!    call. That picks the runs that share the next batch.
//! 2. `raw_queue/direct.rs`, or `interop/wgpu_queue.rs` on the renderer's queue: the `RawQueue` begins
//!    a primary command buffer.
//! 3. `batch.rs`: the `BatchBuilder` walks each run's steps. It stages uploads and downloads
//!    (`staging.rs`), and calls a secondary command buffer for the steps of a list that has run
//!    before (`replay.rs`). If staging memory runs out, the run continues in the next batch.
//! 4. `encode.rs`: the `Encoder` writes each `vkCmd*` call, with sets from `descriptors.rs`.
//! 5. The `RawQueue` waits for the gate, submits, and returns a `BatchFence`.
//! 6. `queue.rs`: the batch is listed as an `InFlightBatch`, and its runs are marked as submitted.
//!
//! # One retire
//!
//! 1. `queue.rs`: `VulkanQueue::retire_oldest` waits for the oldest batch's fence. The scheduler's
//!    retire thread calls it, and so do a blocking call and a submit that lacks staging memory.
//! 2. `retire.rs`: `BatchResources::retire` copies the downloads to each run's `ResultSink`, reads
//!    the timestamps (`timestamps.rs`), and finishes the runs that end in this batch.
//! 3. Dropping the resources returns the staging chunks and the descriptor sets to their pools.
//!
//! # Barriers
//!
//! `plan/barriers.rs` decides where a list needs barriers. `encode.rs` writes every
//! `vkCmdPipelineBarrier`, and all but the last of these are global memory barriers.
//!
//! | where | placed by | `Encoder` method |
//! | --- | --- | --- |
//! | Between two dependency levels, at each `Step::Barrier` | `batch.rs`, `replay.rs` | `barrier` |
//! | Between two iterations, and before the last downloads if they are staged | `batch.rs` | `barrier` |
//! | After each run or part of one, for later runs and for the host | `queue.rs` | `final_barrier` |
//! | At both ends of a batch that uses the renderer's memory | `queue.rs` | `full_barrier` |
//! | Before a new image is cleared, to change its layout | `encode.rs` | `init_image` |
//!
//! Between queues there is no barrier: a batch waits for the other queue's timeline semaphore. The
//! renderer's queue cannot, so the scheduler holds its runs back until the other queue is done.
//!
//! # Soundness
//!
//! - Each object that is made from the device is an [`Owned`](context::Owned), or belongs to a pool or
//!   an allocator that holds the [`Context`](context::Context), so none outlives the device. Memory
//!   that the renderer shares is handed to wgpu, which destroys it.
//! - A run holds its command list, and a batch its staging memory and descriptor sets, until they are
//!   retired. Layouts, samplers and semaphores live as long as the device or the queue. So dropping
//!   the last reference to an object is always safe.
//! - We record and submit for a queue only under its `VulkanQueue`'s lock. Others who submit
//!   to it are kept out by wgpu's lock on the renderer's queue, and by the user's on an external one.

mod allocator;
mod batch;
mod budget;
mod capabilities;
mod context;
mod descriptors;
mod device;
mod encode;
mod external;
mod features;
mod formats;
mod image;
#[cfg(feature = "render")]
mod interop;
mod loader;
mod memory;
mod physical;
mod pipeline;
mod queue;
mod queue_plan;
mod raw_queue;
mod replay;
mod retire;
mod staging;
mod standalone;
mod timeline;
mod timestamps;

pub use external::{ExternalDevice, Handles, RawCommands};
#[cfg(feature = "raw_vulkan_init")]
pub(crate) use interop::RendererRequest;
#[cfg(feature = "render")]
pub(super) use interop::open_renderer_device;
pub(super) use standalone::{list_devices, open_standalone};
