//! Puts recordings in one order, each behind the host writes that it must see.

use std::{collections::VecDeque, sync::Arc};

use super::{
    readback::{Destination, Readback},
    submission::{InFlight, InFlightRecording, Submission},
    work::{CompletionActions, EvalOptions, FrameWork, ReplayWork, TensorUse, UserData},
};
use crate::{
    backend::{
        Command, CommandList, Device, MAIN_QUEUE, Queue, QueueIndex, Run, RunOptions, SyncPoint,
    },
    compute::tensor::{Freshness, UsageGuard},
    plan::Identified,
};

pub(super) struct Sequencer {
    device: Arc<Device>,
    frame: OpenFrame,
    /// New runs for the pending queue, with their serial numbers.
    pub new_runs: Vec<(u64, Run)>,
    /// The serial number of the last run.
    pub last_run: u64,
    /// The serial number of the last download.
    last_download: u64,
    incomplete: Incomplete,
}

/// The frame's work so far. It becomes one command list, so barriers are derived across systems.
#[derive(Default)]
struct OpenFrame {
    commands: Vec<Command>,
    in_flight: InFlight,
    timestamps: u32,
}

/// The submissions that nobody has taken to complete.
#[derive(Default)]
struct Incomplete {
    /// Evaluations that the scheduler completes.
    evaluations: VecDeque<Arc<Submission>>,
    /// Evaluations that the plugin completes.
    delivered_evaluations: VecDeque<Arc<Submission>>,
    /// Frames' work, which the plugin completes in order.
    frames: VecDeque<Arc<Submission>>,
    /// The last of `frames`, if it was started in this frame.
    this_frames_work: Option<Arc<Submission>>,
    /// Those of `evaluations` that this frame has started for the main queue.
    this_frames_evaluations: VecDeque<Arc<Submission>>,
}

impl Sequencer {
    pub fn new(device: Arc<Device>) -> Self {
        Self {
            device,
            frame: OpenFrame::default(),
            new_runs: Vec::new(),
            last_run: 0,
            last_download: 0,
            incomplete: Incomplete::default(),
        }
    }

    /// Appends a system's work to the frame's.
    pub fn commit(&mut self, FrameWork { commands, completion, uses, user_data }: FrameWork) {
        let OpenFrame { commands: all, in_flight, timestamps } = &mut self.frame;
        let first_readback = in_flight.readbacks.len();
        // For each download, the last host write that it reflects.
        let mut versions = vec![0; completion.downloads.len()];
        // The tensors that have moved since they were recorded: the old memory's id, and the new memory.
        let mut moves = Vec::new();
        let mut uses = uses.into_iter().peekable();
        all.reserve(commands.len());
        // The last pass serves uses that no command follows, such as an upload's.
        for (index, command) in commands.into_iter().map(Some).chain([None]).enumerate() {
            while let Some(used) = uses.next_if(|used| used.first_command <= index) {
                let TensorUse { mut guard, generation, memory: old, download, .. } = used;
                let was_resized = guard.storage.generation() != generation;
                if (guard.has_pending_writes || was_resized || download.is_some())
                    && let Some((version, memory)) = guard.take_pending_writes(&self.device, all)
                {
                    download.into_iter().for_each(|download| versions[download] = version);
                    // A system that ran beside this one has resized the tensor and ended first.
                    if memory.id() != old && moves.iter().all(|(known, _)| *known != old) {
                        moves.push((old, memory));
                    }
                }
                guard.set_committed();
                in_flight.guards.push(guard);
            }
            let Some(mut command) = command else { break };
            moves.iter().for_each(|(old, new)| command.retarget(*old, new, new.size() as u64));
            match &mut command {
                Command::Download { sink, .. } => *sink += first_readback,
                Command::Timestamp(query) => *query += *timestamps,
                _ => {}
            }
            all.push(command);
        }
        *timestamps += 2 * completion.timed.len() as u32;
        let version_of = |index: usize, _: &Destination| versions[index];
        add_recording(in_flight, &mut self.last_download, completion, user_data, version_of);
    }

    /// Starts one evaluation. `guards` are those of the work's used tensors, in their order. Returns
    /// `None` if the work must be recorded again.
    pub fn evaluate(
        &mut self,
        work: &ReplayWork,
        guards: Vec<UsageGuard>,
        EvalOptions { run: options, is_delivered }: EvalOptions,
    ) -> Option<Arc<Submission>> {
        // A resize after this check takes effect after the evaluation, since the sequencer is locked.
        if work.has_outdated_tensor() {
            return None;
        }
        // Work that shares no tensor with any other leaves the frame's work in one piece.
        if !guards.iter().all(UsageGuard::is_only_user) || work.uses_shared_memory {
            self.start_frame_work();
        }

        let mut writes = Vec::new();
        let version = |guard: &UsageGuard| {
            guard.take_pending_writes(&self.device, &mut writes).map_or(0, |(version, _)| version)
        };
        let versions: Vec<_> = guards.iter().map(version).collect();
        // The evaluation follows the host's writes, so its guards cover them too.
        let writes = (!writes.is_empty()).then(|| self.start_host_writes(writes, work, options));

        let version_of = |_, destination: &Destination| match destination {
            Destination::HostCopy { storage, .. } => {
                let found = guards.binary_search_by_key(&storage.id(), |guard| guard.storage.id());
                found.map_or(0, |index| versions[index])
            }
            Destination::Sink(_) => 0,
        };
        let (mut in_flight, completion) = (InFlight::default(), work.completion.clone());
        add_recording(&mut in_flight, &mut self.last_download, completion, Vec::new(), version_of);
        let in_flight = InFlight { guards, keeps_downloads: is_delivered, ..in_flight };
        let submission =
            self.start(work.list.clone(), in_flight, work.queue_index, options, writes);

        let Incomplete { evaluations, delivered_evaluations, this_frames_evaluations, .. } =
            &mut self.incomplete;
        if is_delivered { delivered_evaluations } else { evaluations }
            .push_back(submission.clone());
        if !is_delivered && !options.is_blocking && work.requested_queue == Queue::Main {
            // With no app, no frame ever ends.
            while this_frames_evaluations.pop_front_if(|it| it.is_gpu_finished()).is_some() {}
            this_frames_evaluations.push_back(submission.clone());
        }
        Some(submission)
    }

    /// Starts the host writes that `work` must see, on its own queue if that can carry them.
    fn start_host_writes(
        &mut self,
        writes: Vec<Command>,
        work: &ReplayWork,
        options: RunOptions,
    ) -> Arc<SyncPoint> {
        let own = work.queue_index;
        let queue = if self.device.can_run(own, &writes) { own } else { MAIN_QUEUE };
        let is_blocking = options.is_blocking && queue == own;
        let options = RunOptions { is_blocking, ..RunOptions::default() };
        self.start(CommandList::new(writes), InFlight::default(), queue, options, None).sync.clone()
    }

    /// Starts the frame's work so far.
    fn start_frame_work(&mut self) {
        if self.frame.in_flight.recordings.is_empty() {
            return;
        }
        let OpenFrame { commands, in_flight, .. } = std::mem::take(&mut self.frame);
        // Frames end in order, so that the last of their work stands for all.
        let before = self.incomplete.frames.back().map(|last| last.sync.clone());
        let list = CommandList::new(commands);
        let submission = self.start(list, in_flight, MAIN_QUEUE, RunOptions::default(), before);
        self.incomplete.frames.push_back(submission.clone());
        self.incomplete.this_frames_work = Some(submission);
    }

    fn start(
        &mut self,
        list: Arc<CommandList>,
        in_flight: InFlight,
        queue: QueueIndex,
        options: RunOptions,
        after: Option<Arc<SyncPoint>>,
    ) -> Arc<Submission> {
        let submission = Submission::new(queue, in_flight);
        let (sink, sync) = (submission.clone(), submission.sync.clone());
        let run = Run { list, sink, sync, after: after.into_iter().collect(), options };
        self.last_run += 1;
        self.new_runs.push((self.last_run, run));
        submission
    }

    /// Starts the frame's work. Returns the last of that, and the frame's evaluations.
    pub fn end_frame(&mut self) -> (Option<Arc<Submission>>, Vec<Arc<Submission>>) {
        self.start_frame_work();
        let Incomplete { this_frames_work, this_frames_evaluations, .. } = &mut self.incomplete;
        (this_frames_work.take(), this_frames_evaluations.drain(..).collect())
    }

    /// Starts the frame's work so far, and returns all that the GPU has not finished.
    pub fn flush(&mut self) -> Vec<Arc<Submission>> {
        self.start_frame_work();
        let Incomplete { frames, evaluations, delivered_evaluations, .. } = &self.incomplete;
        let all = frames.iter().chain(evaluations).chain(delivered_evaluations);
        all.filter(|submission| !submission.is_gpu_finished()).cloned().collect()
    }

    /// Takes the oldest submission for the plugin to complete that the GPU has finished.
    pub fn next_to_deliver(&mut self) -> Option<Arc<Submission>> {
        let Incomplete { frames, delivered_evaluations, .. } = &mut self.incomplete;
        let frame = frames.pop_front_if(|submission| submission.is_gpu_finished());
        frame.or_else(|| take_first_finished(delivered_evaluations))
    }

    /// Takes the oldest submission for the scheduler to complete that the GPU has finished.
    pub fn next_to_complete(&mut self) -> Option<Arc<Submission>> {
        take_first_finished(&mut self.incomplete.evaluations)
    }
}

fn take_first_finished(all: &mut VecDeque<Arc<Submission>>) -> Option<Arc<Submission>> {
    all.remove(all.iter().position(|submission| submission.is_gpu_finished())?)
}

/// Adds a recording to a submission, with a readback for each of its downloads. `version_of` takes a
/// download with its index, and gives the last host write that it reflects.
fn add_recording(
    in_flight: &mut InFlight,
    last_download: &mut u64,
    mut completion: CompletionActions,
    user_data: Vec<UserData>,
    version_of: impl Fn(usize, &Destination) -> u64,
) {
    let readbacks = completion.downloads.len();
    for (index, destination) in completion.downloads.drain(..).enumerate() {
        *last_download += 1;
        let freshness =
            Freshness { version: version_of(index, &destination), download: *last_download };
        in_flight.readbacks.push(Readback::new(destination, freshness));
    }
    in_flight.recordings.push(InFlightRecording { completion, readbacks, user_data });
}
