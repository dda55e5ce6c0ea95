//! Submits to the renderer's queue. The render thread submits to it too, and only wgpu holds the
//! lock for it.

use std::{
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
    time::{Duration, Instant},
};

use ash::{khr::timeline_semaphore, vk};
use wgpu::hal::api::Vulkan;

use crate::{
    backend::{
        api::{GateHandle, Memory, TimelineValue},
        vulkan::{
            context::{OrError, Owned},
            device::VulkanDevice,
            loader,
            raw_queue::{BatchFence, RawQueue},
        },
    },
    error::{Error, Result},
};

/// How long we wait for our work on a device that wgpu has given up, where it may still be running.
const LOST_DEVICE_TIMEOUT: Duration = Duration::from_secs(1);

pub(super) struct WgpuQueue {
    wgpu_device: wgpu::Device,
    queue: wgpu::Queue,
    /// It is `None` on a device without timeline semaphores.
    timeline: Option<Arc<Timeline>>,
    last_value: u64,
    /// The number of our last submit among all of wgpu's.
    last_submit: Option<u64>,
    /// The next batch's encoder. It is made while the GPU works, when that delays nothing.
    next_encoder: Option<wgpu::CommandEncoder>,
}

struct Timeline {
    semaphore: Owned<vk::Semaphore>,
    wait: vk::PFN_vkWaitSemaphores,
}

impl Timeline {
    fn wait(&self, value: u64, nanoseconds: u64) -> vk::Result {
        let (semaphores, values) = ([*self.semaphore], [value]);
        let info = vk::SemaphoreWaitInfo::default().semaphores(&semaphores).values(&values);
        // SAFETY: the function belongs to the semaphore's device.
        unsafe { (self.wait)(self.semaphore.context.raw.handle(), &info, nanoseconds) }
    }
}

impl WgpuQueue {
    pub fn new(
        device: &VulkanDevice,
        wgpu_device: &wgpu::Device,
        queue: &wgpu::Queue,
    ) -> Result<Self> {
        let context = &device.context;
        let extension = timeline_semaphore::NAME.to_string_lossy();
        // wgpu switches timelines on wherever they exist.
        let wait = if device.config.extensions.iter().any(|name| *name == extension) {
            let functions = loader::with_shared_lock(|| {
                timeline_semaphore::Device::new(&context.instance, &context.raw)
            });
            Some(functions.fp().wait_semaphores_khr)
        } else {
            (device.info().vulkan_minor() >= 2).then(|| context.raw.fp_v1_2().wait_semaphores)
        };
        let timeline = (wait.filter(|_| device.physical.has_timelines))
            .map(|wait| Ok::<_, Error>(Arc::new(Timeline { semaphore: context.timeline()?, wait })))
            .transpose()?;
        Ok(Self {
            wgpu_device: wgpu_device.clone(),
            queue: queue.clone(),
            timeline,
            last_value: 0,
            last_submit: None,
            next_encoder: None,
        })
    }

    /// Has wgpu, which tracks their layouts, move the shared images to `GENERAL`.
    fn transition_to_general(&self, shared: &[Arc<Memory>]) -> Option<wgpu::CommandBuffer> {
        let mut textures = shared.iter().filter_map(|memory| memory.shared_as()).peekable();
        textures.peek()?;
        let state = wgpu::TextureUses::STORAGE_READ_WRITE;
        let mut encoder = self.wgpu_device.create_command_encoder(&Default::default());
        let transitions =
            textures.map(|texture| wgpu::TextureTransition { texture, selector: None, state });
        encoder.transition_resources(std::iter::empty(), transitions);
        Some(encoder.finish())
    }

    /// A flag that is set once all that is on the queue now has ended.
    fn flag_when_done(&self) -> Arc<AtomicBool> {
        let flag = Arc::new(AtomicBool::new(false));
        let done = flag.clone();
        self.queue.on_submitted_work_done(move || done.store(true, Ordering::Release));
        flag
    }

    fn add_signal(&mut self, timeline: &Timeline) -> Result<()> {
        // SAFETY: the queue is only borrowed, and the semaphore lives until its last value is seen.
        let raw = unsafe { self.queue.as_hal::<Vulkan>() }.ok_or(Error::DeviceLost)?;
        self.last_value += 1;
        raw.add_signal_semaphore(*timeline.semaphore, Some(self.last_value));
        Ok(())
    }
}

/// Returns `None` once wgpu has given the device up.
fn encode(
    mut encoder: wgpu::CommandEncoder,
    record: &mut dyn FnMut(vk::CommandBuffer),
) -> Option<wgpu::CommandEncoder> {
    // SAFETY: `record` neither ends nor destroys the buffer, and touches nothing that wgpu tracks.
    unsafe { encoder.as_hal_mut::<Vulkan, _, _>(|raw| raw.map(|raw| record(raw.raw_handle()))) }?;
    Some(encoder)
}

/// An encoder whose command buffer has begun. A submit that fails returns as if it had worked, so
/// `None` from here is how a loss shows.
fn open_encoder(wgpu_device: &wgpu::Device) -> Option<wgpu::CommandEncoder> {
    encode(wgpu_device.create_command_encoder(&Default::default()), &mut |_| {})
}

/// Whether wgpu still has the device.
pub(super) fn is_valid(wgpu_device: &wgpu::Device) -> bool {
    open_encoder(wgpu_device).is_some()
}

/// Keeps wgpu from destroying any buffer or texture until drop, or returns `None` if it has
/// destroyed this one. wgpu's lock for that is not reentrant, so one guard must do for all.
fn keep_alive(shared: &Memory) -> Option<impl Sized> {
    // SAFETY: the guards are only held.
    let guards = unsafe {
        let buffer = shared.shared_as::<wgpu::Buffer>().and_then(|it| it.as_hal::<Vulkan>());
        (buffer, shared.shared_as::<wgpu::Texture>().and_then(|it| it.as_hal::<Vulkan>()))
    };
    (guards.0.is_some() || guards.1.is_some()).then_some(guards)
}

impl RawQueue for WgpuQueue {
    /// wgpu has no way to wait for a semaphore of ours.
    fn can_chain(&self) -> bool {
        false
    }

    fn submit(
        &mut self,
        shared: &[Arc<Memory>],
        _: &[TimelineValue],
        time_start: bool,
        gate: &GateHandle,
        record: &mut dyn FnMut(vk::CommandBuffer),
    ) -> Result<Arc<dyn BatchFence>> {
        let encoder = self.next_encoder.take().or_else(|| open_encoder(&self.wgpu_device));
        // Once wgpu has lost the device it destroys all that we have shared, whoever still holds it.
        let guard = match shared.first() {
            Some(first) => Some(
                keep_alive(first)
                    .filter(|_| is_valid(&self.wgpu_device))
                    .ok_or(Error::DeviceLost)?,
            ),
            None => None,
        };
        let encoder =
            encoder.and_then(|encoder| encode(encoder, record)).ok_or(Error::DeviceLost)?;
        drop(guard);
        let commands = self.transition_to_general(shared).into_iter().chain([encoder.finish()]);
        let _entered = gate.enter();
        let Some(timeline) = self.timeline.clone() else {
            let start = time_start.then(|| self.flag_when_done());
            self.queue.submit(commands);
            let (done, wgpu_device) = (self.flag_when_done(), self.wgpu_device.clone());
            return Ok(Arc::new(PolledFence { start, done, wgpu_device }));
        };
        if time_start {
            self.add_signal(&timeline)?;
            self.last_submit = submission_number(self.queue.submit([]));
        }
        let start = time_start.then_some(self.last_value);
        // A signal joins whichever submit comes next, which may be the renderer's. If there was none
        // since our last, this one has it. Otherwise a second signal follows our work, with an empty
        // submit to make sure that something carries it.
        self.add_signal(&timeline)?;
        let previous = std::mem::replace(
            &mut self.last_submit,
            submission_number(self.queue.submit(commands)),
        );
        // A driver may hold the empty submit until the work before it has ended.
        let queued_at = Instant::now();
        if previous.is_none_or(|previous| self.last_submit != Some(previous + 1)) {
            self.add_signal(&timeline)?;
            self.last_submit = submission_number(self.queue.submit([]));
        }
        self.next_encoder = open_encoder(&self.wgpu_device);
        let is_submitted = self.next_encoder.is_some();
        Ok(Arc::new(TimelineFence {
            timeline,
            start,
            value: self.last_value,
            is_submitted,
            queued_at,
        }))
    }
}

/// A submit's number among all of the device's. wgpu shows it only in its `Debug` text. If that
/// cannot be parsed, each batch just gets the second signal.
pub(super) fn submission_number(submit: wgpu::SubmissionIndex) -> Option<u64> {
    format!("{submit:?}")
        .strip_prefix("SubmissionIndex { index: ")?
        .strip_suffix(" }")?
        .parse()
        .ok()
}

/// A batch's end, as a value on the timeline semaphore.
struct TimelineFence {
    timeline: Arc<Timeline>,
    /// The value of the start marker before the batch.
    start: Option<u64>,
    value: u64,
    /// Whether wgpu still had the device after the submit. If so, the driver ends the wait.
    is_submitted: bool,
    queued_at: Instant,
}

impl BatchFence for TimelineFence {
    fn queued_at(&self) -> Option<Instant> {
        Some(self.queued_at)
    }

    fn timeline_value(&self) -> Option<TimelineValue> {
        self.is_submitted.then(|| TimelineValue::on(*self.timeline.semaphore, self.value))
    }

    fn wait_for_start(&self) -> bool {
        self.start.filter(|_| self.is_submitted).is_some_and(|start| {
            self.timeline.wait(start, 0) == vk::Result::TIMEOUT
                && self.timeline.wait(start, u64::MAX) == vk::Result::SUCCESS
        })
    }

    fn wait(&self) -> Result<()> {
        let timeout =
            if self.is_submitted { u64::MAX } else { LOST_DEVICE_TIMEOUT.as_nanos() as u64 };
        match self.timeline.wait(self.value, timeout) {
            vk::Result::SUCCESS | vk::Result::TIMEOUT if !self.is_submitted => {
                Err(Error::DeviceLost)
            }
            code => code.result().or_error("vkWaitSemaphores"),
        }
    }
}

/// A batch's end, as wgpu's callback reports it on a device without timeline semaphores. Waiting in
/// `wgpu::Device::poll` would hold its lock against the render thread, so this polls.
struct PolledFence {
    start: Option<Arc<AtomicBool>>,
    done: Arc<AtomicBool>,
    wgpu_device: wgpu::Device,
}

impl BatchFence for PolledFence {
    fn timeline_value(&self) -> Option<TimelineValue> {
        None
    }

    fn wait_for_start(&self) -> bool {
        let is_pending = |start: &&AtomicBool| !start.load(Ordering::Acquire);
        self.start.as_deref().filter(is_pending).is_some_and(|start| self.wait_for(start).is_ok())
    }

    fn wait(&self) -> Result<()> {
        self.wait_for(&self.done)
    }
}

impl PolledFence {
    fn wait_for(&self, flag: &AtomicBool) -> Result<()> {
        let mut lost_at = None;
        loop {
            if !is_valid(&self.wgpu_device) {
                lost_at.get_or_insert_with(Instant::now);
            }
            crate::backend::interop::poll(&self.wgpu_device, wgpu::PollType::Poll);
            match (flag.load(Ordering::Acquire), lost_at) {
                (true, None) => return Ok(()),
                (is_done, Some(at)) if is_done || at.elapsed() > LOST_DEVICE_TIMEOUT => {
                    return Err(Error::DeviceLost);
                }
                _ => {}
            }
            std::thread::sleep(Duration::from_micros(200));
        }
    }
}
