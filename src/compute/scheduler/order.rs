//! Puts recordings in one order, each behind the host writes that it must see.

use std::{collections::VecDeque, sync::Arc};

use crate::{
    backend::vulkan::{Command, Job, Program},
    compute::{
        Followup, Recording, Ticket,
        recording::{Aftermath, Request},
        sequence::Compiled,
        storage::Lease,
        ticket::{Cargo, Landing, Part},
    },
    plan::Identified,
};

#[derive(Default)]
pub(super) struct Order {
    /// The frame's work so far. It becomes one program, so barriers are derived across systems.
    commands: Vec<Command>,
    cargo: Cargo,
    timestamps: u32,
    /// Jobs that wait to be submitted, with their tickets' serial numbers.
    pub sealed: VecDeque<(u64, Job)>,
    /// The serial number of the last job.
    pub jobs: u64,
    /// The last evaluation since the last frame ended.
    frame_evaluation: Option<Arc<Ticket>>,
    /// Evaluations that are not settled.
    pub evaluations: VecDeque<Arc<Ticket>>,
    /// Frame work that has not been taken to land.
    pub frames: VecDeque<Arc<Ticket>>,
    /// The last frame work that was sealed since the last frame ended.
    frame_work: Option<Arc<Ticket>>,
    downloads: u64,
}

impl Order {
    pub fn commit(&mut self, recording: Recording) {
        let Recording { commands, aftermath, touches, followups, .. } = recording;
        let (first_sink, first_query) = (self.cargo.landings.len(), self.timestamps);
        let mut stamps = vec![0; aftermath.requests.len()];
        let mut touches = touches.into_iter().peekable();
        let mut moves = Vec::new();
        self.commands.reserve(commands.len());
        // The last round serves touches that no command follows, such as an upload's.
        for (index, command) in commands.into_iter().map(Some).chain([None]).enumerate() {
            while let Some(touch) = touches.next_if(|touch| touch.before <= index) {
                let was_resized = touch.lease.storage.generation() != touch.generation;
                if touch.lease.has_patches || was_resized || touch.request.is_some() {
                    let (stamp, memory) = touch.lease.catch_up(&mut self.commands);
                    touch.request.into_iter().for_each(|request| stamps[request] = stamp);
                    // A system that ran beside this one has resized the tensor and ended first.
                    if memory.id() != touch.memory
                        && moves.iter().all(|(old, _)| *old != touch.memory)
                    {
                        moves.push((touch.memory, memory));
                    }
                }
                self.cargo.leases.push(touch.lease);
            }
            let Some(mut command) = command else { break };
            moves.iter().for_each(|(old, new)| command.retarget(*old, new, new.size() as u64));
            match &mut command {
                Command::Download { sink, .. } => *sink += first_sink,
                Command::Timestamp(query) => *query += first_query,
                _ => {}
            }
            self.commands.push(command);
        }
        self.timestamps += 2 * aftermath.timed.len() as u32;
        load(&mut self.cargo, &mut self.downloads, aftermath, followups, |request, _| {
            stamps[request]
        });
    }

    /// `leases` are those of `compiled`'s used dependencies, in their order.
    pub fn evaluate(
        &mut self,
        compiled: &Compiled,
        leases: Vec<Lease>,
        blocking: bool,
    ) -> Option<Arc<Ticket>> {
        // A resize after this check takes effect after the evaluation, as we hold the order.
        if compiled.has_resized_tensor() {
            return None;
        }
        // Work that shares no tensor with any other can pass the frame's work and what is held back.
        let is_free = leases.iter().all(Lease::is_alone) && !compiled.uses_shared_memory;
        let mut patches = Vec::new();
        let stamps: Vec<_> = leases.iter().map(|lease| lease.catch_up(&mut patches).0).collect();
        if !is_free {
            self.seal();
        }
        if !patches.is_empty() {
            // The evaluation's leases cover it.
            self.queue(Program::new(patches), Cargo::default(), false, is_free);
        }
        let stamp_of = |_, request: &Request| match request {
            Request::Tensor { storage, .. } => {
                let found = leases.binary_search_by_key(&storage.id(), |lease| lease.storage.id());
                found.map_or(0, |index| stamps[index])
            }
            Request::Other(_) => 0,
        };
        let mut cargo = Cargo::default();
        load(&mut cargo, &mut self.downloads, compiled.aftermath.clone(), Vec::new(), stamp_of);
        let ticket =
            self.queue(compiled.program.clone(), Cargo { leases, ..cargo }, blocking, is_free);
        if !blocking {
            self.frame_evaluation = Some(ticket.clone());
        }
        self.evaluations.push_back(ticket.clone());
        Some(ticket)
    }

    fn queue(
        &mut self,
        program: Arc<Program>,
        cargo: Cargo,
        blocking: bool,
        is_free: bool,
    ) -> Arc<Ticket> {
        self.jobs += 1;
        let ticket = Ticket::new(if is_free { 0 } else { self.jobs }, cargo);
        self.sealed.push_back((ticket.serial, Job { program, sink: ticket.clone(), blocking }));
        ticket
    }

    /// Makes a job of the open work.
    fn seal(&mut self) {
        if self.cargo.parts.is_empty() {
            return;
        }
        let (commands, cargo) =
            (std::mem::take(&mut self.commands), std::mem::take(&mut self.cargo));
        let ticket = self.queue(Program::new(commands), cargo, false, false);
        self.frames.push_back(ticket.clone());
        (self.timestamps, self.frame_work) = (0, Some(ticket));
    }

    /// Whether the GPU has any other work to finish.
    pub fn has_others_than(&self, ticket: &Ticket) -> bool {
        let mut all = self.frames.iter().chain(&self.evaluations);
        all.any(|other| !std::ptr::eq(&**other, ticket) && !other.has_left_gpu())
    }

    pub fn end_frame(&mut self) -> [Option<Arc<Ticket>>; 2] {
        self.seal();
        [self.frame_work.take(), self.frame_evaluation.take()]
    }

    /// Seals the open work, and returns a ticket that ends after all others, if any has not ended.
    pub fn seal_all(&mut self) -> Option<Arc<Ticket>> {
        self.seal();
        let is_busy =
            self.frames.iter().chain(&self.evaluations).any(|ticket| !ticket.has_left_gpu());
        is_busy.then(|| self.queue(Program::new(Vec::new()), Cargo::default(), false, false))
    }
}

/// Adds a recording's aftermath to `cargo`. `stamp_of` gives the last host write that a request,
/// with its index, reflects.
fn load(
    cargo: &mut Cargo,
    downloads: &mut u64,
    mut aftermath: Aftermath,
    followups: Vec<Followup>,
    stamp_of: impl Fn(usize, &Request) -> u64,
) {
    let landings = aftermath.requests.len();
    for (index, request) in aftermath.requests.drain(..).enumerate() {
        *downloads += 1;
        let as_of = (stamp_of(index, &request), *downloads);
        cargo.landings.push(Landing::new(request, as_of));
    }
    cargo.parts.push(Part { aftermath, landings, followups });
}
