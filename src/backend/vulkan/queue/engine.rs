//! The engine's queue. The render thread submits to it too, and only wgpu holds the lock for it.

use std::{
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
    time::Duration,
};

use ash::{khr::timeline_semaphore, vk};
use wgpu::hal::api::Vulkan;

use super::{Queue, SLICE, Signal};
use crate::{
    Error, Result,
    backend::vulkan::{
        Device,
        context::{OrError, Owned},
    },
};

pub(in crate::backend::vulkan) struct EngineQueue {
    engine: wgpu::Device,
    queue: wgpu::Queue,
    /// Absent on a device without timeline semaphores.
    timeline: Option<Arc<Timeline>>,
    last_value: u64,
}

struct Timeline {
    semaphore: Owned<vk::Semaphore>,
    wait: vk::PFN_vkWaitSemaphores,
    engine: wgpu::Device,
}

impl EngineQueue {
    pub fn new(device: &Device, engine: &wgpu::Device, queue: &wgpu::Queue) -> Result<Self> {
        let context = &device.context;
        let extension = timeline_semaphore::NAME.to_string_lossy();
        // wgpu switches timelines on wherever they exist.
        let wait = if device.enabled.extensions.iter().any(|name| *name == extension) {
            let functions = timeline_semaphore::Device::new(&context.instance, &context.raw);
            Some(functions.fp().wait_semaphores_khr)
        } else {
            (device.info().vulkan_version >= (1, 2)).then(|| context.raw.fp_v1_2().wait_semaphores)
        };
        let timeline = wait.map(|wait| {
            let mut kind =
                vk::SemaphoreTypeCreateInfo::default().semaphore_type(vk::SemaphoreType::TIMELINE);
            let info = vk::SemaphoreCreateInfo::default().push_next(&mut kind);
            // SAFETY: the device has timeline semaphores.
            let semaphore = unsafe { context.raw.create_semaphore(&info, None) };
            let semaphore = context.own("vkCreateSemaphore", semaphore)?;
            Ok(Arc::new(Timeline { semaphore, wait, engine: engine.clone() }))
        });
        let timeline = timeline.transpose()?;
        Ok(Self { engine: engine.clone(), queue: queue.clone(), timeline, last_value: 0 })
    }
}

/// Returns `None` once wgpu has given the device up.
fn encode(
    engine: &wgpu::Device,
    record: &mut dyn FnMut(vk::CommandBuffer),
) -> Option<wgpu::CommandEncoder> {
    let mut encoder =
        engine.create_command_encoder(&wgpu::CommandEncoderDescriptor { label: Some("kompute") });
    // SAFETY: `record` neither ends nor destroys the buffer, and touches nothing that wgpu tracks.
    unsafe { encoder.as_hal_mut::<Vulkan, _, _>(|raw| raw.map(|raw| record(raw.raw_handle()))) }?;
    Some(encoder)
}

/// A submit that fails returns as if it had worked, so this is how a loss shows.
fn is_lost(engine: &wgpu::Device) -> bool {
    encode(engine, &mut |_| {}).is_none()
}

impl Queue for EngineQueue {
    fn submit(&mut self, record: &mut dyn FnMut(vk::CommandBuffer)) -> Result<Arc<dyn Signal>> {
        let encoder = encode(&self.engine, record).ok_or(Error::DeviceLost)?;
        self.queue.submit([encoder.finish()]);
        let Some(timeline) = &self.timeline else {
            let done = Arc::new(AtomicBool::new(false));
            let flag = done.clone();
            self.queue.on_submitted_work_done(move || flag.store(true, Ordering::Release));
            return Ok(Arc::new(Polled { done, engine: self.engine.clone() }));
        };
        // The signal joins whichever submit comes next, which may be the renderer's. So it is
        // added after our work, and an empty submit makes sure that there is a next one.
        self.last_value += 1;
        // SAFETY: the queue is only borrowed, and the semaphore lives until this value is seen.
        let raw = unsafe { self.queue.as_hal::<Vulkan>() }.ok_or(Error::DeviceLost)?;
        raw.add_signal_semaphore(*timeline.semaphore, Some(self.last_value));
        drop(raw);
        self.queue.submit([]);
        Ok(Arc::new(Point { timeline: timeline.clone(), value: self.last_value }))
    }
}

/// A value on the timeline.
struct Point {
    timeline: Arc<Timeline>,
    value: u64,
}

impl Signal for Point {
    fn wait(&self) -> Result<()> {
        /// wgpu can give up a device that still runs our work, which gets this long to end.
        const SLICES_OF_GRACE: u32 = 10;
        let Timeline { semaphore, wait, engine } = &*self.timeline;
        let (semaphores, values) = ([**semaphore], [self.value]);
        let info = vk::SemaphoreWaitInfo::default().semaphores(&semaphores).values(&values);
        let mut slices_lost = 0;
        while slices_lost < SLICES_OF_GRACE {
            // SAFETY: the function belongs to the semaphore's device.
            match unsafe { wait(semaphore.context.raw.handle(), &info, SLICE.as_nanos() as u64) } {
                vk::Result::TIMEOUT => slices_lost += u32::from(is_lost(engine)),
                code => return code.result().or_error("vkWaitSemaphores"),
            }
        }
        Err(Error::DeviceLost)
    }
}

/// wgpu's own notice of a finished submit. Waiting in `Device::poll` would hold its lock against
/// the render thread, so this polls.
struct Polled {
    done: Arc<AtomicBool>,
    engine: wgpu::Device,
}

impl Signal for Polled {
    fn wait(&self) -> Result<()> {
        loop {
            if is_lost(&self.engine) {
                return Err(Error::DeviceLost);
            }
            // Only a poll that waits can fail.
            let _ = self.engine.poll(wgpu::PollType::Poll);
            if self.done.load(Ordering::Acquire) {
                return Ok(());
            }
            std::thread::sleep(Duration::from_micros(200));
        }
    }
}
