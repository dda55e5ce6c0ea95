//! Tests the facts about wgpu that `interop` lists, and its workarounds.
//!
//! Metal's workarounds run on whichever device there is, and a test does to a batch what Metal would.

use std::sync::Arc;

use naga::back::{hlsl, msl};

use super::{
    batch::OpenBatch,
    interop::{Probe, Workarounds, errors},
    open::standalone_device,
    pipeline::PortablePipeline,
    retire::SubmittedBatches,
    translate::translate,
};
use crate::{
    backend::{
        api::{
            CommandList, DeviceRequest, Region, ResultSink, Run, RunOptions, RunTimes, SyncPoint,
        },
        interop::{destroy, poll, test_device},
    },
    error::{Error, Result},
    plan::{Argument, Groups},
    platform::sync::Mutex,
    shader::{Source, compile, validate},
};

/// A run's download, and its outcome.
#[derive(Default)]
struct Results(Mutex<(Vec<u8>, Option<Result<RunTimes>>)>);

impl ResultSink for Results {
    fn receive(&self, _: usize, _: usize, bytes: &[u8]) {
        self.0.lock().0.extend(bytes);
    }

    fn finish(&self, outcome: Result<RunTimes>) {
        self.0.lock().1 = Some(outcome);
    }
}

/// A kernel that adds one to a count, on a device with Metal's workarounds.
struct Counter {
    batch: OpenBatch,
    submitted: Arc<SubmittedBatches>,
    pipeline: PortablePipeline,
    count: Region,
}

fn counting(invocations: u32) -> Source {
    let code = format!(
        "@group(0) @binding(0) var<storage, read_write> count: u32;
         var<workgroup> one: u32;
         @compute @workgroup_size({invocations}) fn main(@builtin(local_invocation_index) i: u32) {{
             if i == 1u {{ one = 1u; }}
             workgroupBarrier();
             if i == 0u {{ count += one; }}
         }}"
    );
    Source::wgsl(code).label("count.wgsl")
}

impl Counter {
    fn new(invocations: u32) -> Result<Self> {
        let mut device = standalone_device(&DeviceRequest::default())?;
        device.workarounds = Workarounds::of(wgpu::Backend::Metal);
        let device = Arc::new(device);
        let submitted = SubmittedBatches::new(&device);
        let count = device.make_buffer("count", 16, wgpu::BufferUsages::STORAGE, false)?;
        Ok(Self {
            batch: OpenBatch::new(&device, &submitted)?,
            pipeline: PortablePipeline::new(&device, &compile(&counting(invocations))?)?,
            count: Region::new(&count, 0..4),
            submitted,
        })
    }

    fn add(&mut self) -> Result<()> {
        let count = Argument { region: Some(self.count.clone()), sampler: None, writes: true };
        self.batch.dispatch(&self.pipeline, &[count], &[], &Groups::Direct([1; 3]))
    }

    /// Ends a run with a download of the count.
    fn read(&mut self) -> Result<u32> {
        let results = Arc::<Results>::default();
        let (sink, list) = (results.clone() as Arc<dyn ResultSink>, CommandList::new(Vec::new()));
        self.batch.download(&self.count, &sink, 0)?;
        let (sync, after, options) = (SyncPoint::on(0), Default::default(), RunOptions::default());
        self.batch.end(Run { list, sink, sync, after, options }, Ok(Arc::default()));
        self.batch.submit();
        while self.submitted.retire_oldest() {}
        let (bytes, outcome) = std::mem::take(&mut *results.0.lock());
        outcome.expect("the run has ended").map(|_| bytemuck::pod_read_unaligned(&bytes))
    }
}

#[test]
fn a_batch_that_has_not_run_to_its_end_loses_the_device() -> Result<()> {
    let failures: [fn(&mut OpenBatch); 2] = [
        // The pass is cut short.
        |batch| batch.pass = None,
        // All that came before the next copy is dropped.
        |batch| (batch.pass, batch.encoder) = (None, None),
    ];
    for fail in failures {
        let mut counter = Counter::new(64)?;
        for round in 1..=2 {
            for _ in 0..300 {
                counter.add()?;
                counter.batch.encoder();
            }
            assert_eq!([counter.read()?, counter.read()?], [300 * round; 2]);
        }
        counter.add()?;
        fail(&mut counter.batch);
        // What follows a failed command buffer may still run.
        counter.add()?;
        assert!(matches!(counter.read(), Err(Error::DeviceLost)));
    }
    Ok(())
}

#[test]
fn a_probe_of_a_pipeline_that_runs_changes_no_result() -> Result<()> {
    let mut counter = Counter::new(128)?;
    for count in [2, 4] {
        counter.add().and(counter.add())?;
        assert_eq!(counter.read()?, count);
    }
    assert!(counter.pipeline.probe.is_some() && Counter::new(64)?.pipeline.probe.is_none());

    let mut module = translate(&compile(&counting(128))?).unwrap().module;
    Probe::add("", &mut module, 2, |_| Ok(counter.count.memory.clone()))?;
    let options =
        msl::Options { lang_version: (2, 4), fake_missing_bindings: true, ..Default::default() };
    let info = validate(&module).unwrap();
    let (text, _) = msl::write_string(&module, &info, &options, &Default::default()).unwrap();
    assert!(text.contains("probe.inner[1] = 0u;"), "{text}");
    Ok(())
}

#[test]
fn a_pipeline_whose_dispatches_do_nothing_fails_each_run_with_the_reason() -> Result<()> {
    let mut counter = Counter::new(128)?;
    let probe = counter.pipeline.probe.clone().unwrap();
    counter.batch.probe(&probe, |_| Ok(()))?;
    for error in [counter.read().unwrap_err(), counter.add().unwrap_err()] {
        let message = error.to_string();
        assert!(
            message.starts_with("count.wgsl needs 128 invocations in a workgroup"),
            "{message}"
        );
    }
    assert_eq!(counter.read()?, 0);
    Ok(())
}

#[test]
fn directx_is_not_asked_for_the_number_of_workgroups() -> Result<()> {
    for (argument, value) in
        [("@builtin(num_workgroups) all: vec3u", "all"), ("ids: Ids", "ids.all")]
    {
        let source = Source::wgsl(format!(
            "struct Ids {{ @builtin(workgroup_id) own: vec3u, @builtin(num_workgroups) all: vec3u }}
             @group(0) @binding(0) var<storage, read_write> found: vec3u;
             @compute @workgroup_size(1) fn main({argument}) {{ found = {value}; }}"
        ));
        let module = translate(&compile(&source)?).unwrap().module;
        let options = hlsl::Options {
            special_constants_binding: Some(Default::default()),
            ..Default::default()
        };
        let (mut text, info) = (String::new(), validate(&module).unwrap());
        hlsl::Writer::new(&mut text, &options, &Default::default())
            .write(&module, &info, None)
            .unwrap();
        assert!(text.contains("NagaConstants") && !text.contains("_NagaConstants."), "{text}");
    }
    Ok(())
}

#[test]
fn only_a_live_device_reports_a_mistake() {
    let (device, _queue) = test_device(wgpu::Backends::PRIMARY);
    assert!(errors::is_valid(&device), "`errors::is_valid` needs another mistake");
    destroy(&device);
    assert!(!errors::is_valid(&device), "`errors::is_valid` no longer finds a loss");
}

/// A readback buffer that a submitted batch writes.
fn readback_in_use(device: &wgpu::Device, queue: &wgpu::Queue) -> wgpu::Buffer {
    let usage = wgpu::BufferUsages::MAP_READ | wgpu::BufferUsages::COPY_DST;
    let buffer = device.create_buffer(&wgpu::BufferDescriptor {
        label: None,
        size: 4,
        usage,
        mapped_at_creation: false,
    });
    queue.write_buffer(&buffer, 0, &[7; 4]);
    queue.submit([]);
    buffer
}

#[test]
fn reading_a_mapped_buffer_panics_after_a_loss() {
    let (device, queue) = test_device(wgpu::Backends::PRIMARY);
    let buffer = readback_in_use(&device, &queue);
    buffer.map_async(wgpu::MapMode::Read, .., |mapped| mapped.unwrap());
    poll(&device, wgpu::PollType::wait_indefinitely());
    let read = || buffer.get_mapped_range(..).to_vec();
    assert_eq!(read(), [7; 4]);
    destroy(&device);
    let outcome = std::panic::catch_unwind(std::panic::AssertUnwindSafe(read));
    assert!(outcome.is_err(), "`SubmittedBatches::retire` may no longer need to catch a panic");
}

#[test]
fn a_poll_reports_mapped_buffers_before_finished_work() {
    let (device, queue) = test_device(wgpu::Backends::PRIMARY);
    let buffer = readback_in_use(&device, &queue);
    let (done, reports) = std::sync::mpsc::channel();
    let mapped = done.clone();
    queue.on_submitted_work_done(move || done.send("done").unwrap());
    buffer.map_async(wgpu::MapMode::Read, .., move |_| mapped.send("mapped").unwrap());
    poll(&device, wgpu::PollType::wait_indefinitely());
    let order = Vec::from_iter(reports.try_iter());
    assert_eq!(
        order,
        ["mapped", "done"],
        "revisit `SubmittedBatches::retire_oldest` and `Stopwatch::lap`"
    );
}
