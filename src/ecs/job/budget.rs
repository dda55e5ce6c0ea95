//! Shares a frame's budget among jobs. Times are in seconds.
//!
//! Each job earns its share as credit in every frame, and spends it on whole steps. So a step that
//! costs more than the share runs in every few frames, and the shares hold on average.

use std::cmp::Reverse;

/// After this many frames with no step, a job is next, whatever it has earned.
const LONGEST_WAIT: u32 = 16;
/// How many times more steps a frame may have than the last that was timed, whose steps may have been
/// the cheap ones.
const GROWTH: u32 = 4;

/// The last three of some times, so that one stray among them counts for nothing.
#[derive(Default)]
pub(super) struct MedianOfThree(Option<[f64; 3]>);

impl MedianOfThree {
    pub fn push(&mut self, time: f64) {
        // The zero makes the median of the first two times the lower.
        self.0 = Some(self.0.map_or([time, 0.0, time], |[_, older, old]| [older, old, time]));
    }

    /// Zero before the first time.
    pub fn median(&self) -> f64 {
        self.0.map_or(0.0, |[a, b, c]| c.clamp(a.min(b), a.max(b)))
    }
}

/// One job's credit, and its estimate of what a step costs.
#[derive(Default)]
pub(super) struct StepBudget {
    /// What a step is expected to cost, and how many were in the last frame that was timed.
    timed: Option<(f64, u32)>,
    /// Drivers finish compiling a kernel in its first run, so the time of that says nothing.
    is_warm: bool,
    /// What a step has cost.
    recent: MedianOfThree,
    credit: f64,
    frames_waited: u32,
}

impl StepBudget {
    pub fn step_cost(&self) -> Option<f64> {
        self.timed.map(|(cost, _)| cost)
    }

    pub fn measure(&mut self, steps: u32, time: f64, by_timestamps: bool) {
        if std::mem::replace(&mut self.is_warm, true) {
            let cost = (time / f64::from(steps)).max(1e-9);
            self.recent.push(cost);
            // The host's clock now and then counts a rendered frame that slipped in before the steps.
            let new = if by_timestamps { cost } else { self.recent.median() };
            // A rise costs the game its frame rate, so it is believed at once.
            let old = self.step_cost().filter(|&old| new < 2.0 * old).unwrap_or(new);
            self.timed = Some(((old + new) / 2.0, steps));
        }
    }

    /// Takes the cost of something other than steps out of the next frame's share.
    pub fn charge(&mut self, time: f64, frame_budget: f64) {
        self.credit = (self.credit - time).max(-frame_budget);
    }
}

/// What one job asks of a frame.
pub(super) struct BudgetRequest<'a> {
    pub budget: &'a mut StepBudget,
    pub priority: u32,
    /// The steps that the job could start, at least one.
    pub most: u32,
    /// It can start none in this frame. It keeps its share, or late results would undo priorities.
    pub is_busy: bool,
}

impl BudgetRequest<'_> {
    fn most(&self) -> u32 {
        self.budget.timed.map_or(1, |(_, last)| self.most.min(last.saturating_mul(GROWTH)))
    }

    /// The time that it could use.
    fn demand(&self) -> f64 {
        self.budget.step_cost().map_or(f64::INFINITY, |cost| cost * f64::from(self.most()))
    }
}

/// The steps that each request may start in this frame. They fit the budget, unless they are a single
/// step.
pub(super) fn share(frame_budget: f64, requests: &mut [BudgetRequest]) -> Vec<u32> {
    let mut steps = vec![0; requests.len()];
    if frame_budget <= 0.0 {
        return steps;
    }
    // What the jobs with a small demand cannot use goes to the others.
    let mut order: Vec<_> = (0..requests.len()).collect();
    let demand_per_priority =
        |request: &BudgetRequest| request.demand() / f64::from(request.priority);
    order.sort_by(|&a, &b| {
        demand_per_priority(&requests[a]).total_cmp(&demand_per_priority(&requests[b]))
    });
    let mut left = frame_budget;
    let mut priorities: f64 = requests.iter().map(|request| f64::from(request.priority)).sum();
    let mut costs = vec![0.0; requests.len()];
    for &index in &order {
        let request = &mut requests[index];
        let fair = left * f64::from(request.priority) / priorities;
        // A step that has not been timed is taken to use all of its share.
        let cost = request.budget.step_cost().unwrap_or(fair.max(1e-9));
        request.budget.credit = (request.budget.credit + fair).min(fair + cost);
        left -= fair.min(request.demand());
        priorities -= f64::from(request.priority);
        costs[index] = cost;
    }

    order.retain(|&index| !requests[index].is_busy);
    order.sort_by_key(|&index| Reverse(requests[index].budget.frames_waited));
    // Shares that add up to the budget must not fail to fit it through rounding.
    let mut left = frame_budget * (1.0 + 1e-9);
    let mut is_first = true;
    for index in order {
        let (most, cost, budget) =
            (requests[index].most(), costs[index], &mut requests[index].budget);
        let earned = ((budget.credit / cost + 1e-9) as u32).min(most);
        let due = earned.max(u32::from(budget.frames_waited >= LONGEST_WAIT));
        steps[index] = due.min(((left / cost) as u32).max(u32::from(is_first)));
        if steps[index] == 0 {
            budget.frames_waited += 1;
        } else {
            let time = cost * f64::from(steps[index]);
            (budget.credit, budget.frames_waited) = ((budget.credit - time).max(0.0), 0);
            (left, is_first) = (left - time, false);
        }
    }
    steps
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The steps of each job, given as its cost, priority and most, in each of many frames.
    fn simulate(frame_budget: f64, jobs: &[(f64, u32, u32)], frames: usize) -> Vec<Vec<u32>> {
        simulate_busy(frame_budget, jobs, frames, |_, _| false)
    }

    /// `is_busy` takes a frame and a job.
    fn simulate_busy(
        frame_budget: f64,
        jobs: &[(f64, u32, u32)],
        frames: usize,
        is_busy: fn(usize, usize) -> bool,
    ) -> Vec<Vec<u32>> {
        let mut budgets: Vec<_> = jobs.iter().map(|_| StepBudget::default()).collect();
        let frame = |frame| {
            let request = |(job, (budget, &(_, priority, most)))| BudgetRequest {
                budget,
                priority,
                most,
                is_busy: is_busy(frame, job),
            };
            let mut requests: Vec<_> =
                budgets.iter_mut().zip(jobs).enumerate().map(request).collect();
            let steps = share(frame_budget, &mut requests);
            for ((budget, job), &steps) in budgets.iter_mut().zip(jobs).zip(&steps) {
                if steps > 0 {
                    budget.measure(steps, job.0 * f64::from(steps), true);
                }
            }
            steps
        };
        (0..frames).map(frame).collect()
    }

    fn times(frames: &[Vec<u32>], jobs: &[(f64, u32, u32)]) -> Vec<f64> {
        let steps = |job: usize| frames.iter().map(|frame| f64::from(frame[job])).sum::<f64>();
        (0..jobs.len()).map(|job| steps(job) * jobs[job].0 / frames.len() as f64).collect()
    }

    #[test]
    fn time_is_shared_by_priority_and_what_one_cannot_use_goes_to_the_others() {
        let jobs = [(0.01, 1, 9999), (0.07, 3, 9999), (0.1, 50, 20)];
        let used = times(&simulate(10.0, &jobs, 300)[20..], &jobs);
        for (found, expected) in used.iter().zip([2.0, 6.0, 2.0]) {
            assert!((found / expected - 1.0).abs() < 0.03, "{used:?}");
        }
    }

    #[test]
    fn priorities_hold_while_jobs_take_turns_to_wait_for_their_results() {
        let jobs = [(0.01, 1, 9999), (0.01, 9, 9999)];
        let frames = simulate_busy(10.0, &jobs, 200, |frame, job| frame % 2 == job);
        assert!(frames.iter().enumerate().all(|(frame, steps)| steps[frame % 2] == 0));
        let used = times(&frames[40..], &jobs);
        assert!((used[1] / used[0] / 9.0 - 1.0).abs() < 0.03, "{used:?}");
    }

    #[test]
    fn any_mix_of_jobs_keeps_the_budget_and_starves_none() {
        let mut rng = fastrand::Rng::with_seed(11);
        for count in (1..8).cycle().take(300) {
            let job =
                |_| (10_f64.powf(rng.f64() * 4.5 - 3.0), 1 << rng.u32(..12), rng.u32(1..2000));
            let jobs: Vec<_> = (0..count).map(job).collect();
            let frames = &simulate(4.0, &jobs, 200)[60..];
            for frame in frames {
                let time: f64 = frame.iter().zip(&jobs).map(|(&n, job)| f64::from(n) * job.0).sum();
                assert!(time <= 4.000_001 || frame.iter().sum::<u32>() == 1, "{jobs:?}");
            }
            for stretch in frames.windows(LONGEST_WAIT as usize + jobs.len() + 1) {
                assert!(times(stretch, &jobs).iter().all(|&time| time > 0.0), "{jobs:?}");
            }
        }
    }

    #[test]
    fn a_step_that_costs_three_budgets_runs_in_every_third_frame() {
        let jobs = [(12.0, 1, 100)];
        assert!((times(&simulate(4.0, &jobs, 320)[20..], &jobs)[0] - 4.0).abs() < 0.05);
    }

    #[test]
    fn a_rise_in_cost_is_met_in_the_next_frame() {
        let mut budget = StepBudget::default();
        [0.1, 0.1, 0.4].into_iter().for_each(|cost| budget.measure(40, 40.0 * cost, true));
        let request = BudgetRequest { budget: &mut budget, priority: 1, most: 999, is_busy: false };
        assert_eq!(share(4.0, &mut [request]), [10]);
    }

    #[test]
    fn by_the_hosts_clock_one_slow_frame_is_ignored_and_two_are_a_rise() {
        let mut budget = StepBudget::default();
        let believed = [9.0, 1.0, 50.0, 1.0, 1.0, 4.0, 4.0].map(|cost| {
            budget.measure(1, cost, false);
            budget.step_cost().unwrap_or(0.0)
        });
        assert_eq!(believed, [0.0, 1.0, 1.0, 1.0, 1.0, 1.0, 4.0]);
    }
}
