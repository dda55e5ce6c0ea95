//! The host's account of a policy's agents: which decision each reward belongs to, and where in the
//! rollout each finished step goes. It touches no GPU.

use bytemuck::{Pod, Zeroable};

use super::{ActionSpace, moments::Moments, record::NONE};

/// One invocation walks a run of steps, and lavapipe ends a loop after 65,535 iterations.
const LONGEST_RUN: u32 = 1 << 14;

#[derive(Debug)]
pub(super) enum Ending {
    Final,
    /// With the last observation.
    CutOff(Vec<f32>),
}

/// The fixed words of a request in `decide.wgsl`.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub(super) struct Request {
    seat: u32,
    input: u32,
    draw: u32,
    row: u32,
    previous_row: u32,
    next_input: u32,
    earned: f32,
}

/// The requests of one batch, each followed by its mask, and the observations that they point at.
#[derive(Default)]
pub(super) struct Order {
    pub requests: Vec<u32>,
    pub inputs: Vec<f32>,
    /// Whether its steps are stored.
    pub is_collected: bool,
}

#[derive(Default)]
struct Seat {
    decision: Option<Decision>,
    /// The row of the episode's last step, and the length of the run that ends there.
    previous: Option<(u32, u32)>,
    total_reward: f64,
    length: u64,
    discounted: f32,
    is_leaving: bool,
}

/// One that waits for what follows it.
struct Decision {
    /// Whether the GPU has it in the seat, and it is fit to learn from.
    is_kept: bool,
    earned: f32,
    ending: Option<Ending>,
}

pub(super) struct Ledger {
    actions: ActionSpace,
    discount: f32,
    seats: Vec<Seat>,
    free: Vec<u32>,
    /// The seats whose episodes have ended, or whose agents have left, since the last order.
    closing: Vec<u32>,
    rows: u32,
    capacity: u32,
    pub draws: u64,
    /// Of the discounted sums of rewards.
    pub returns: Moments,
    pub order: Order,
}

impl Ledger {
    pub fn new(actions: &ActionSpace, capacity: usize, discount: f32) -> Self {
        let (seats, free, closing, rows, draws, order) = Default::default();
        let (actions, capacity, returns) = (actions.clone(), capacity as u32, Moments::new(1));
        Self { actions, discount, seats, free, closing, rows, capacity, draws, returns, order }
    }

    /// One more than the highest seat.
    pub fn seats(&self) -> usize {
        self.seats.len()
    }

    pub fn agents(&self) -> usize {
        self.seats.len() - self.free.len()
    }

    pub fn is_full(&self) -> bool {
        self.rows == self.capacity
    }

    pub fn join(&mut self) -> u32 {
        self.free.pop().unwrap_or_else(|| {
            self.seats.push(Seat::default());
            self.seats.len() as u32 - 1
        })
    }

    /// Frees the seat with the next order, which stores its last step if the episode has ended.
    pub fn leave(&mut self, seat: u32) {
        self.seats[seat as usize].is_leaving = true;
        self.closing.push(seat);
    }

    pub fn reward(&mut self, seat: u32, reward: f32) {
        let seat = &mut self.seats[seat as usize];
        if let Some(decision @ Decision { ending: None, .. }) = &mut seat.decision {
            decision.earned += reward;
            seat.total_reward += f64::from(reward);
        }
    }

    /// Leaves the seat's last decision out of the rollout.
    pub fn spoil(&mut self, seat: u32) {
        if let Some(decision @ Decision { ending: None, .. }) =
            &mut self.seats[seat as usize].decision
        {
            decision.is_kept = false;
        }
    }

    /// Gives the episode's total reward and length, if it had a decision.
    pub fn end(&mut self, number: u32, ending: Ending) -> Option<(f32, u64)> {
        let seat = &mut self.seats[number as usize];
        seat.decision.as_mut().filter(|decision| decision.ending.is_none())?.ending = Some(ending);
        self.closing.push(number);
        Some((std::mem::take(&mut seat.total_reward) as f32, std::mem::take(&mut seat.length)))
    }

    /// Empties the rollout.
    pub fn restart(&mut self) {
        self.rows = 0;
        self.seats.iter_mut().for_each(|seat| seat.previous = None);
    }

    /// Empties the rollout, and leaves out the decisions that wait too.
    pub fn forget(&mut self) {
        self.restart();
        self.seats
            .iter_mut()
            .flat_map(|seat| &mut seat.decision)
            .for_each(|decision| decision.is_kept = false);
    }

    /// Starts an order.
    pub fn open(&mut self, is_learning: bool) {
        self.order.requests.clear();
        self.order.inputs.clear();
        self.order.is_collected = is_learning && !self.is_full();
    }

    /// Adds a request for an action, which finishes the seat's last step too.
    pub fn ask(
        &mut self,
        number: u32,
        observation: &[f32],
        allowed: Option<&[bool]>,
        is_sampled: bool,
    ) {
        let input = self.add_input(observation);
        let draw = if is_sampled { (self.draws % u64::from(NONE)) as u32 } else { NONE };
        self.draws = self.draws.wrapping_add(is_sampled.into());
        let request = Request { input, draw, ..self.finish_step(number, input) };
        self.add_request(request, allowed);
        let seat = &mut self.seats[number as usize];
        seat.decision =
            Some(Decision { is_kept: self.order.is_collected, earned: 0.0, ending: None });
        seat.length += 1;
    }

    /// Completes the order with the last steps of agents that have asked for nothing since.
    pub fn close(&mut self) {
        for number in std::mem::take(&mut self.closing) {
            let seat = &self.seats[number as usize];
            if seat.decision.as_ref().is_some_and(|decision| decision.ending.is_some()) {
                let request = self.finish_step(number, NONE);
                if request.row != NONE {
                    self.add_request(request, None);
                }
            }
            if self.seats[number as usize].is_leaving {
                self.seats[number as usize] = Seat::default();
                self.free.push(number);
            }
        }
    }

    /// A request that stores the seat's last step if it can. `next_input` follows it, unless its
    /// episode has ended.
    fn finish_step(&mut self, number: u32, next_input: u32) -> Request {
        let mut request = Request { seat: number, ..bytemuck::cast([NONE; 7]) };
        let has_room = self.order.is_collected && !self.is_full();
        let seat = &mut self.seats[number as usize];
        let previous = seat.previous.take().filter(|&(_, run)| run < LONGEST_RUN);
        let Some(Decision { is_kept, earned, ending }) = seat.decision.take() else {
            return request;
        };
        let discounted = self.discount * seat.discounted + earned;
        seat.discounted = if ending.is_some() { 0.0 } else { discounted };
        if is_kept && has_room {
            let (previous_row, run) = previous.unwrap_or((NONE, 0));
            seat.previous = ending.is_none().then_some((self.rows, run + 1));
            let next_input = match ending {
                None => next_input,
                Some(Ending::Final) => NONE,
                Some(Ending::CutOff(last)) => self.add_input(&last),
            };
            request = Request { row: self.rows, previous_row, next_input, earned, ..request };
            self.returns.add(&[discounted]);
            self.rows += 1;
        }
        request
    }

    fn add_input(&mut self, observation: &[f32]) -> u32 {
        let row = self.order.inputs.len() / observation.len();
        self.order.inputs.extend_from_slice(observation);
        row as u32
    }

    fn add_request(&mut self, request: Request, allowed: Option<&[bool]>) {
        self.order.requests.extend_from_slice(bytemuck::cast_slice(&[request]));
        self.order.requests.extend(self.actions.mask(allowed));
    }
}
