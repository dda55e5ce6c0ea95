//! Puts recordings in one order, each behind the host writes that it must see.

use std::{collections::VecDeque, sync::Arc};

use crate::{
    Queue,
    backend::{Command, Device, MAIN, Manner, Mark, Program, Run},
    compute::{
        Followup, Recording, Ticket,
        recording::{Aftermath, Request},
        sequence::Compiled,
        storage::Lease,
        ticket::{Cargo, Landing, Part},
    },
    plan::Identified,
};

/// How an evaluation runs, and where its results go.
#[derive(Clone, Copy, Default)]
pub(crate) struct Course {
    pub manner: Manner,
    /// Whether a world lands it, as it does a frame's work.
    pub is_delivered: bool,
}

pub(super) struct Order {
    device: Arc<Device>,
    /// The frame's work so far. It becomes one program, so barriers are derived across systems.
    commands: Vec<Command>,
    cargo: Cargo,
    timestamps: u32,
    /// Runs for the board, with their serial numbers.
    pub sealed: Vec<(u64, Run)>,
    /// The serial number of the last run.
    pub serial: u64,
    downloads: u64,
    tickets: Tickets,
}

#[derive(Default)]
struct Tickets {
    /// Evaluations that are not settled.
    evaluations: VecDeque<Arc<Ticket>>,
    /// Frame work that has not been taken to land.
    frames: VecDeque<Arc<Ticket>>,
    /// The same for evaluations that are delivered.
    deliveries: VecDeque<Arc<Ticket>>,
    /// The last frame work that was sealed since the last frame ended.
    frame_work: Option<Arc<Ticket>>,
    /// Unfinished evaluations for the main queue, started since the last frame ended.
    frame_evaluations: VecDeque<Arc<Ticket>>,
}

impl Order {
    pub fn new(device: Arc<Device>) -> Self {
        let (commands, cargo, timestamps, sealed, serial, downloads, tickets) = Default::default();
        Self { device, commands, cargo, timestamps, sealed, serial, downloads, tickets }
    }

    pub fn commit(&mut self, recording: Recording) {
        let Recording { commands, aftermath, touches, followups, .. } = recording;
        let (first_sink, first_query) = (self.cargo.landings.len(), self.timestamps);
        let mut stamps = vec![0; aftermath.requests.len()];
        let mut touches = touches.into_iter().peekable();
        let mut moves = Vec::new();
        self.commands.reserve(commands.len());
        // The last round serves touches that no command follows, such as an upload's.
        for (index, command) in commands.into_iter().map(Some).chain([None]).enumerate() {
            while let Some(mut touch) = touches.next_if(|touch| touch.before <= index) {
                let was_resized = touch.lease.storage.generation() != touch.generation;
                if (touch.lease.has_patches || was_resized || touch.request.is_some())
                    && let Some((stamp, memory)) =
                        touch.lease.catch_up(&self.device, &mut self.commands)
                {
                    touch.request.into_iter().for_each(|request| stamps[request] = stamp);
                    // A system that ran beside this one has resized the tensor and ended first.
                    if memory.id() != touch.memory
                        && moves.iter().all(|(old, _)| *old != touch.memory)
                    {
                        moves.push((touch.memory, memory));
                    }
                }
                touch.lease.close();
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
        Course { manner, is_delivered }: Course,
    ) -> Option<Arc<Ticket>> {
        // A resize after this check takes effect after the evaluation, as we hold the order.
        if compiled.has_resized_tensor() {
            return None;
        }
        // Work that shares no tensor with any other leaves the frame's work in one piece.
        if !leases.iter().all(Lease::is_alone) || compiled.uses_shared_memory {
            self.seal();
        }
        let mut patches = Vec::new();
        let mut catch_up = |lease: &Lease| lease.catch_up(&self.device, &mut patches);
        let stamps: Vec<_> = leases.iter().map(|l| catch_up(l).map_or(0, |at| at.0)).collect();
        // The evaluation follows its patches, so its leases cover them.
        let patches = (!patches.is_empty()).then(|| {
            let lane =
                if self.device.can_run(compiled.lane, &patches) { compiled.lane } else { MAIN };
            let is_blocking = manner.is_blocking && lane == compiled.lane;
            let manner = Manner { is_blocking, ..Manner::default() };
            self.queue(Program::new(patches), Cargo::default(), lane, manner, None).mark.clone()
        });
        let stamp_of = |_, request: &Request| match request {
            Request::Tensor { storage, .. } => {
                let found = leases.binary_search_by_key(&storage.id(), |lease| lease.storage.id());
                found.map_or(0, |index| stamps[index])
            }
            Request::Other(_) => 0,
        };
        let mut cargo = Cargo::default();
        load(&mut cargo, &mut self.downloads, compiled.aftermath.clone(), Vec::new(), stamp_of);
        let (program, cargo) =
            (compiled.program.clone(), Cargo { leases, is_kept: is_delivered, ..cargo });
        let ticket = self.queue(program, cargo, compiled.lane, manner, patches);
        let Tickets { evaluations, deliveries, frame_evaluations, .. } = &mut self.tickets;
        if is_delivered {
            deliveries.push_back(ticket.clone());
            return Some(ticket);
        }
        if !manner.is_blocking && compiled.wish == Queue::Main {
            // With no app, no frame ever ends.
            while frame_evaluations.pop_front_if(|ticket| ticket.has_left_gpu()).is_some() {}
            frame_evaluations.push_back(ticket.clone());
        }
        evaluations.push_back(ticket.clone());
        Some(ticket)
    }

    fn queue(
        &mut self,
        program: Arc<Program>,
        cargo: Cargo,
        lane: usize,
        manner: Manner,
        after: Option<Arc<Mark>>,
    ) -> Arc<Ticket> {
        self.serial += 1;
        let ticket = Ticket::new(lane, cargo);
        let (sink, mark, after) =
            (ticket.clone(), ticket.mark.clone(), after.into_iter().collect());
        self.sealed.push((self.serial, Run { program, sink, mark, after, manner }));
        ticket
    }

    /// Makes a run of the open work.
    fn seal(&mut self) {
        if self.cargo.parts.is_empty() {
            return;
        }
        let (commands, cargo) =
            (std::mem::take(&mut self.commands), std::mem::take(&mut self.cargo));
        // Frames end in order, so that the last of their work stands for all.
        let before = self.tickets.frames.back().map(|ticket| ticket.mark.clone());
        let ticket = self.queue(Program::new(commands), cargo, MAIN, Manner::default(), before);
        self.tickets.frames.push_back(ticket.clone());
        (self.timestamps, self.tickets.frame_work) = (0, Some(ticket));
    }

    /// Returns the last of the frame's work, and its evaluations.
    pub fn end_frame(&mut self) -> (Option<Arc<Ticket>>, Vec<Arc<Ticket>>) {
        self.seal();
        (self.tickets.frame_work.take(), self.tickets.frame_evaluations.drain(..).collect())
    }

    /// Seals the open work, and returns all that the GPU has not finished.
    pub fn seal_all(&mut self) -> Vec<Arc<Ticket>> {
        self.seal();
        let Tickets { frames, evaluations, deliveries, .. } = &self.tickets;
        let all = frames.iter().chain(evaluations).chain(deliveries);
        all.filter(|ticket| !ticket.has_left_gpu()).cloned().collect()
    }

    pub fn next_arrived(&mut self) -> Option<Arc<Ticket>> {
        let Tickets { frames, deliveries, .. } = &mut self.tickets;
        frames.pop_front_if(|ticket| ticket.has_left_gpu()).or_else(|| first_finished(deliveries))
    }

    pub fn next_to_settle(&mut self) -> Option<Arc<Ticket>> {
        first_finished(&mut self.tickets.evaluations)
    }
}

fn first_finished(tickets: &mut VecDeque<Arc<Ticket>>) -> Option<Arc<Ticket>> {
    tickets.remove(tickets.iter().position(|ticket| ticket.has_left_gpu())?)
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
