//! Threads that share the heads of a few chains, and so meet at every step.
//!
//! A step may take ten microseconds, which is less than a scheduler needs to wake a thread. Helpers
//! therefore watch for the next question. Nobody waits for a helper that is not at work: the leader
//! answers whatever is left. Who answers a head changes no result.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Mutex, PoisonError, RwLock};
use std::time::{Duration, Instant};

use super::attend::{Answers, Attender, Question, Setting};
use crate::backend::packed::Line;
use crate::backend::shortcut::{Folded, PlannedHead};
use crate::backend::simd::Strips;
use crate::monitor::lock;

/// How long a thread spins before it gives its core back.
const PATIENCE: Duration = Duration::from_micros(300);

/// The round that sends the helpers home.
const DISMISSED: u64 = u64::MAX;

/// Gets every head to answer a question.
pub(super) type Attend<'a> = &'a mut dyn FnMut(&Question<'_>, Answers<'_>);

/// The scratch of a block's heads and threads.
#[derive(Default)]
pub(super) struct Crew {
    desks: Vec<Apart<Mutex<Desk>>>,
    /// The leader's is the first.
    seats: Vec<Apart<Seat>>,
    posting: Apart<RwLock<Posting>>,
    /// That of the posting, for helpers to watch without a lock.
    round: Apart<AtomicU64>,
}

/// On cache lines of its own.
#[derive(Default)]
#[repr(align(128))]
struct Apart<T>(T);

/// One head's fold, and its answers in the last `round` that it had.
#[derive(Default)]
struct Desk {
    folded: Folded,
    round: u64,
    means: Vec<Line>,
    kicks: Vec<Line>,
}

#[derive(Default)]
struct Seat {
    attender: Mutex<Attender>,
    is_taken: AtomicBool,
}

/// A copy of the latest question.
#[derive(Default)]
struct Posting {
    round: u64,
    step: u32,
    /// The state, the centre and the noise.
    strips: [Strips; 3],
}

impl Crew {
    /// Lets a `team` of threads answer the questions that `steps` asks.
    pub fn work(
        &mut self,
        setting: &Setting<'_>,
        heads: &[PlannedHead],
        team: usize,
        steps: impl FnOnce(Attend<'_>),
    ) {
        let members = team.min(heads.len()).max(1);
        self.desks.resize_with(heads.len(), Apart::default);
        self.seats.resize_with(self.seats.len().max(members), Apart::default);
        // Threads that get no head of their own share the rows of another's.
        self.seats.iter().for_each(|seat| lock(&seat.0.attender).share_rows(team > members));
        let shift = Shift { crew: self, setting, heads, members };
        if members == 1 {
            return steps(&mut |question, answers| shift.answer_alone(question, answers));
        }
        let shift = &shift;
        shift.crew.round.0.store(0, Ordering::Relaxed);
        rayon::in_place_scope(|scope| {
            steps(&mut |question, answers| {
                shift.post(question);
                for seat in 1..members {
                    let is_taken = &shift.crew.seats[seat].0.is_taken;
                    if !is_taken.load(Ordering::Relaxed) {
                        is_taken.store(true, Ordering::Relaxed);
                        scope.spawn(move |_| shift.help(seat));
                    }
                }
                shift.lead(answers);
            });
            shift.crew.round.0.store(DISMISSED, Ordering::Relaxed);
        });
    }
}

/// A crew during some steps. Locks order the data, so its atomics are mere hints.
struct Shift<'a> {
    crew: &'a Crew,
    setting: &'a Setting<'a>,
    heads: &'a [PlannedHead],
    members: usize,
}

impl Shift<'_> {
    fn answer_alone(&self, question: &Question<'_>, mut answers: Answers<'_>) {
        let mut attender = lock(&self.crew.seats[0].0.attender);
        for (head, desk) in self.heads.iter().zip(&self.crew.desks) {
            let own = answers.take(head.packed.outputs * question.state.span);
            attender.attend(question, head, &mut lock(&desk.0).folded, own);
        }
    }

    fn post(&self, question: &Question<'_>) {
        let board = &self.crew.posting.0;
        let mut posting = spin(|| board.try_write().ok())
            .unwrap_or_else(|| board.write().unwrap_or_else(PoisonError::into_inner));
        for (copy, strips) in
            posting.strips.iter_mut().zip([question.state, question.centre, question.noise])
        {
            copy.span = strips.span;
            copy.lines.clone_from(&strips.lines);
        }
        let round = posting.round + 1;
        (posting.round, posting.step) = (round, question.step);
        drop(posting);
        self.crew.round.0.store(round, Ordering::Relaxed);
    }

    fn lead(&self, mut answers: Answers<'_>) {
        let posting = self.crew.posting.0.read().unwrap_or_else(PoisonError::into_inner);
        let mut attender = lock(&self.crew.seats[0].0.attender);
        self.take_share(0, &posting, &mut attender);
        for (head, Apart(desk)) in self.heads.iter().zip(&self.crew.desks) {
            let mut desk = spin(|| desk.try_lock().ok()).unwrap_or_else(|| lock(desk));
            self.answer(head, &mut desk, &posting, &mut attender);
            let own = answers.take(desk.means.len());
            own.means.copy_from_slice(&desk.means);
            if self.setting.kicked {
                own.kicks.copy_from_slice(&desk.kicks);
            }
        }
    }

    fn help(&self, seat: usize) {
        let (Seat { attender, is_taken }, mut seen) = (&self.crew.seats[seat].0, 0);
        let mut attender = lock(attender);
        let news = |seen: u64| {
            Some(self.crew.round.0.load(Ordering::Relaxed)).filter(|&round| round != seen)
        };
        while let Some(round) = spin(|| news(seen)).filter(|&round| round != DISMISSED) {
            seen = round;
            if let Ok(posting) = self.crew.posting.0.try_read() {
                self.take_share(seat, &posting, &mut attender);
            }
        }
        drop(attender);
        is_taken.store(false, Ordering::Relaxed);
    }

    /// A seat has the same heads at every step, so that their rows stay in its core's cache. It then
    /// works backwards through its neighbour's, until they meet.
    fn take_share(&self, seat: usize, posting: &Posting, attender: &mut Attender) {
        let count = self.heads.len();
        let [first, end] = [seat, seat + 1].map(|seat| seat * count / self.members);
        let mut take = |at: usize| {
            self.crew.desks[at]
                .0
                .try_lock()
                .is_ok_and(|mut desk| self.answer(&self.heads[at], &mut desk, posting, attender))
        };
        if (first..end).all(&mut take) {
            (end..count + first).rev().all(|at| take(at % count));
        }
    }

    /// Returns whether the `head` had not answered yet.
    fn answer(
        &self,
        head: &PlannedHead,
        desk: &mut Desk,
        posting: &Posting,
        attender: &mut Attender,
    ) -> bool {
        let Desk { folded, round, means, kicks } = desk;
        let is_open = *round != posting.round;
        if is_open {
            let [state, centre, noise] = &posting.strips;
            means.resize(head.packed.outputs * state.span, Line::default());
            kicks.resize(means.len(), Line::default());
            let question =
                Question { setting: self.setting, state, centre, noise, step: posting.step };
            attender.attend(&question, head, folded, Answers { means, kicks });
            *round = posting.round;
        }
        is_open
    }
}

/// Repeats an `attempt` until it succeeds, or until its patience is at an end.
fn spin<T>(mut attempt: impl FnMut() -> Option<T>) -> Option<T> {
    let mut began = None;
    loop {
        if let Some(found) = attempt() {
            return Some(found);
        }
        if began.get_or_insert_with(Instant::now).elapsed() > PATIENCE {
            return None;
        }
        std::hint::spin_loop();
    }
}
