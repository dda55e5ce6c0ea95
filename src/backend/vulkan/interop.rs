//! Runs the Vulkan back end on the device that wgpu 29 made for the renderer, with the workarounds
//! that this takes.
//!
//! A fact that no test can show is checked by hand. After an upgrade,
//! `tests/gpu/workarounds/versions.rs` fails and lists those rows.
//!
//! | fact | what we do | test |
//! | --- | --- | --- |
//! | Only wgpu holds the lock for the renderer's queue. | `WgpuQueue` records with ash inside one of wgpu's encoders, and submits through wgpu. | by hand, and `it_works_with_eight_threads` |
//! | The render thread holds that lock for a whole vsync, and a `Device::poll` that waits holds it too. | The scheduler's thread submits. `TimelineFence` waits on a semaphore, and `PolledFence` polls where there are none. | by hand |
//! | A semaphore can be signalled by a submit, but not waited for. | `WgpuQueue::can_chain` is false. | by hand |
//! | An added semaphore joins whichever submit comes next. | Unless the submit's number shows that it was ours, a second signal follows in an empty submit. | `an_added_signal_joins_the_next_submit` |
//! | A submit's number shows only in its `Debug` text. | `submission_number` parses that. | `each_submit_has_the_next_number` |
//! | A lost device gives no raw command buffer, and reports the loss in no other way. | `is_valid` asks for one after each submit. | `a_lost_device_gives_no_command_buffer` |
//! | A lost device destroys its buffers, whoever holds them. | `keep_alive` holds wgpu's guard while we record. | `a_lost_device_destroys_the_buffers_that_we_hold` |
//! | wgpu destroys a buffer or texture that it is given, and never says when. | `shared_memory.rs` gives each its own memory, which wgpu owns. | by hand, and `the_tensor_outlives_its_handle_and_its_memory_is_freed_after_both` |
//! | wgpu tracks texture layouts, and not our accesses. | It moves shared images to `GENERAL` before our batch, and we place full barriers on both sides. | by hand, and `a_kernel_reads_what_a_camera_drew_and_what_an_asset_holds` |
//! | wgpu does not keep the Vulkan features that it asked for, and switches timeline semaphores on wherever they exist. | `open.rs` has it work the features out again. | by hand, and `the_init_plugin_switches_on_what_the_error_asks_for` |
//! | wgpu links its own feature structs after all callbacks. | `feature_chain.rs` takes them, and merges them and ours into other plugins'. | `wgpu_links_its_features_after_the_callbacks` |
//! | The renderer's frames lie between our batches. | The host's clock times a batch from the end of an empty submit just before it. | by hand |

#[cfg(feature = "raw_vulkan_init")]
mod device_request;
#[cfg(feature = "raw_vulkan_init")]
mod feature_chain;
mod open;
mod shared_memory;
#[cfg(test)]
mod tests;
mod wgpu_queue;

#[cfg(feature = "raw_vulkan_init")]
pub(crate) use device_request::RendererRequest;
pub(in crate::backend) use open::open_renderer_device;
