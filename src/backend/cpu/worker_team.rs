//! Threads that share the heads of a few chains, and so meet at every step.
//!
//! A step may take ten microseconds, which is less than a scheduler needs to wake a thread. Helpers
//! therefore watch for the next step's input. Nobody waits for a helper that is not at work: the leader
//! evaluates whatever is left. Who evaluates a head changes no result.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Mutex, PoisonError, RwLock};
use std::time::{Duration, Instant};

use crossbeam_utils::CachePadded;

use super::attend::{AttentionScratch, HeadOutputs, StepContext, StepInput};
use crate::backend::packed::Line;
use crate::backend::shortcut::{Folded, PlannedHead};
use crate::backend::simd::LaneMatrix;
use crate::base::monitor::lock;

/// How long a thread spins before it gives its core back.
const SPIN_TIMEOUT: Duration = Duration::from_micros(300);

/// The epoch that stops the helpers.
const SHUTDOWN: u64 = u64::MAX;

/// Evaluates every head for one step.
pub(super) type Attend<'a> = &'a mut dyn FnMut(&StepInput<'_>, HeadOutputs<'_>);

/// The scratch of a block's heads and threads.
#[derive(Default)]
pub(super) struct WorkerTeam {
    head_states: Vec<CachePadded<Mutex<HeadState>>>,
    /// The leader's is the first.
    workers: Vec<CachePadded<Worker>>,
    broadcast: CachePadded<RwLock<Broadcast>>,
    /// That of the broadcast, for helpers to watch without a lock.
    epoch: CachePadded<AtomicU64>,
}

/// One head's fold, and its outputs in the last `epoch` that it had.
#[derive(Default)]
struct HeadState {
    folded: Folded,
    epoch: u64,
    means: Vec<Line>,
    kicks: Vec<Line>,
}

#[derive(Default)]
struct Worker {
    scratch: Mutex<AttentionScratch>,
    is_taken: AtomicBool,
}

/// A copy of the latest step's input.
#[derive(Default)]
struct Broadcast {
    epoch: u64,
    step: u32,
    /// The state, the centre and the noise.
    lane_matrix: [LaneMatrix; 3],
}

impl WorkerTeam {
    /// Lets a `team_size` of threads evaluate the heads for the inputs that `steps` passes.
    pub fn work(
        &mut self,
        context: &StepContext<'_>,
        heads: &[PlannedHead],
        team_size: usize,
        steps: impl FnOnce(Attend<'_>),
    ) {
        let members = team_size.min(heads.len()).max(1);
        self.head_states.resize_with(heads.len(), CachePadded::default);
        self.workers.resize_with(self.workers.len().max(members), CachePadded::default);
        // Threads that get no head of their own share the rows of another's.
        self.workers
            .iter()
            .for_each(|worker| lock(&worker.scratch).share_rows(team_size > members));
        let team = TeamScope { worker_team: self, context, heads, members };
        if members == 1 {
            return steps(&mut |step_input, head_outputs| {
                team.evaluate_serially(step_input, head_outputs)
            });
        }
        let team = &team;
        team.worker_team.epoch.store(0, Ordering::Relaxed);
        rayon::in_place_scope(|scope| {
            steps(&mut |step_input, head_outputs| {
                team.send_input(step_input);
                for worker in 1..members {
                    let is_taken = &team.worker_team.workers[worker].is_taken;
                    if !is_taken.load(Ordering::Relaxed) {
                        is_taken.store(true, Ordering::Relaxed);
                        scope.spawn(move |_| team.run_helper(worker));
                    }
                }
                team.run_leader(head_outputs);
            });
            team.worker_team.epoch.store(SHUTDOWN, Ordering::Relaxed);
        });
    }
}

/// A team during some steps. Locks order the data, so its atomics are mere hints.
struct TeamScope<'a> {
    worker_team: &'a WorkerTeam,
    context: &'a StepContext<'a>,
    heads: &'a [PlannedHead],
    members: usize,
}

impl TeamScope<'_> {
    fn evaluate_serially(&self, step_input: &StepInput<'_>, mut head_outputs: HeadOutputs<'_>) {
        let mut scratch = lock(&self.worker_team.workers[0].scratch);
        for (head, head_state) in self.heads.iter().zip(&self.worker_team.head_states) {
            let head_rows = head_outputs.take(head.packed.outputs * step_input.state.span);
            scratch.attend(step_input, head, &mut lock(head_state).folded, head_rows);
        }
    }

    fn send_input(&self, step_input: &StepInput<'_>) {
        let shared = &self.worker_team.broadcast;
        let mut broadcast = spin(|| shared.try_write().ok())
            .unwrap_or_else(|| shared.write().unwrap_or_else(PoisonError::into_inner));
        for (copy, lane_matrix) in broadcast.lane_matrix.iter_mut().zip([
            step_input.state,
            step_input.centre,
            step_input.noise,
        ]) {
            copy.span = lane_matrix.span;
            copy.lines.clone_from(&lane_matrix.lines);
        }
        let epoch = broadcast.epoch + 1;
        (broadcast.epoch, broadcast.step) = (epoch, step_input.step);
        drop(broadcast);
        self.worker_team.epoch.store(epoch, Ordering::Relaxed);
    }

    fn run_leader(&self, mut head_outputs: HeadOutputs<'_>) {
        let broadcast = self.worker_team.broadcast.read().unwrap_or_else(PoisonError::into_inner);
        let mut scratch = lock(&self.worker_team.workers[0].scratch);
        self.work_and_steal(0, &broadcast, &mut scratch);
        for (head, head_state) in self.heads.iter().zip(&self.worker_team.head_states) {
            let mut head_state =
                spin(|| head_state.try_lock().ok()).unwrap_or_else(|| lock(head_state));
            self.evaluate(head, &mut head_state, &broadcast, &mut scratch);
            let head_rows = head_outputs.take(head_state.means.len());
            head_rows.means.copy_from_slice(&head_state.means);
            if self.context.kicked {
                head_rows.kicks.copy_from_slice(&head_state.kicks);
            }
        }
    }

    fn run_helper(&self, worker: usize) {
        let (Worker { scratch, is_taken }, mut seen) = (&*self.worker_team.workers[worker], 0);
        let mut scratch = lock(scratch);
        let poll = |seen: u64| {
            Some(self.worker_team.epoch.load(Ordering::Relaxed)).filter(|&epoch| epoch != seen)
        };
        while let Some(epoch) = spin(|| poll(seen)).filter(|&epoch| epoch != SHUTDOWN) {
            seen = epoch;
            if let Ok(broadcast) = self.worker_team.broadcast.try_read() {
                self.work_and_steal(worker, &broadcast, &mut scratch);
            }
        }
        drop(scratch);
        is_taken.store(false, Ordering::Relaxed);
    }

    /// A worker has the same heads at every step, so that their rows stay in its core's cache. It then
    /// works backwards through its neighbour's, until they meet.
    fn work_and_steal(&self, worker: usize, broadcast: &Broadcast, scratch: &mut AttentionScratch) {
        let count = self.heads.len();
        let [first, end] = [worker, worker + 1].map(|worker| worker * count / self.members);
        let mut take = |at: usize| {
            self.worker_team.head_states[at].try_lock().is_ok_and(|mut head_state| {
                self.evaluate(&self.heads[at], &mut head_state, broadcast, scratch)
            })
        };
        if (first..end).all(&mut take) {
            (end..count + first).rev().all(|at| take(at % count));
        }
    }

    /// Returns whether the `head` had not been evaluated yet.
    fn evaluate(
        &self,
        head: &PlannedHead,
        head_state: &mut HeadState,
        broadcast: &Broadcast,
        scratch: &mut AttentionScratch,
    ) -> bool {
        let HeadState { folded, epoch, means, kicks } = head_state;
        let is_open = *epoch != broadcast.epoch;
        if is_open {
            let [state, centre, noise] = &broadcast.lane_matrix;
            means.resize(head.packed.outputs * state.span, Line::default());
            kicks.resize(means.len(), Line::default());
            let step_input =
                StepInput { context: self.context, state, centre, noise, step: broadcast.step };
            scratch.attend(&step_input, head, folded, HeadOutputs { means, kicks });
            *epoch = broadcast.epoch;
        }
        is_open
    }
}

/// Repeats an `attempt` until it succeeds, or until the timeout.
fn spin<T>(mut attempt: impl FnMut() -> Option<T>) -> Option<T> {
    let mut began = None;
    loop {
        if let Some(found) = attempt() {
            return Some(found);
        }
        if began.get_or_insert_with(Instant::now).elapsed() > SPIN_TIMEOUT {
            return None;
        }
        std::hint::spin_loop();
    }
}
