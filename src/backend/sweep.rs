//! What the sampler asks of a backend for the default model. Values are standardised.
//!
//! A chain's state is its noise ξ and a random word that leads it through the heads' trees. Its
//! row is a function of that state and of its conditions.

use std::sync::Arc;

use super::simd::vectorized;
use crate::Result;
use crate::base::noise::{Purpose, Seed, uniform};
use crate::model::columns::{Cell, FEATURE_CLIP};
use crate::model::{Columns, SweepHead};

/// The strides among which a chain picks at random when its steps may be refused. The short ones
/// serve sharp evidence.
pub(crate) const STRIDES: [f32; 8] = [1.0, 1.0, 0.5, 0.5, 0.25, 0.125, 0.0625, 0.015625];

/// A window is widened until its softness, plus this many times its length, reaches its head's
/// resolution. Some donors then lie in it, and its probability changes smoothly with the query.
pub(crate) const WINDOW_REACH: f64 = 2.0;

/// How far a bound gives way when no donor satisfies it.
pub(crate) const MIN_SOFTNESS: f64 = 1e-9;

/// A step counts towards [`AcceptanceStats::gain`] with at most this size.
pub(crate) const MAX_GAIN: f64 = 100.0;

/// Gauss–Legendre nodes and weights on [0, 1], with which a gradient is integrated along a step.
/// That is exact for log-likelihoods that are polynomials up to degree 10.
pub(crate) const QUADRATURE: [[f64; 2]; 5] = [
    [0.046_910_077_030_668, 0.118_463_442_528_094_5],
    [0.230_765_344_947_158_5, 0.239_314_335_249_683_3],
    [0.5, 0.284_444_444_444_444_4],
    [0.769_234_655_052_841_5, 0.239_314_335_249_683_3],
    [0.953_089_922_969_332, 0.118_463_442_528_094_5],
];

/// The heads that make a row, in turn.
#[derive(Debug)]
pub(crate) struct Schedule {
    pub columns: Arc<Columns>,
    pub heads: Vec<Arc<SweepHead>>,
    pub draws: Vec<Draw>,
    /// The leading draws, on which the acceptance of a step depends. The rest wait until the
    /// row is read.
    pub tested_draws: usize,
    /// The leading columns, which make up a row. The rest are a series' memory and its clock.
    pub output_columns: usize,
    /// If there is memory: how each step ends. The step then makes all draws at once, with a
    /// [`Stride::Fixed`], and memory that is not given stays as the last step left it.
    pub memory_updates: Option<Vec<MemoryUpdate>>,
    /// The length of ξ.
    pub slots: usize,
    pub stride: Stride,
    /// The least effective number of donors at any query, unless that is over half its leaf.
    pub donors: usize,
    /// Whether numbers are left unrounded and unclipped.
    pub raw: bool,
    /// Whether any pattern has a cell that is not free.
    #[cfg_attr(not(feature = "gpu"), expect(dead_code, reason = "the gpu alone sets room aside"))]
    pub is_conditional: bool,
}

impl Schedule {
    /// Writes `rows` in the data's units. Each has `stride` of the `cells`, which begin with the
    /// bits of an entry and of an offset.
    pub fn write_rows<const N: usize>(&self, cells: &[[u32; N]], stride: usize, rows: &mut [f64]) {
        /// Rows that stay cached while one column after another is looked up.
        const BLOCK: usize = 128;
        let (output_columns, raw) = (self.output_columns, self.raw);
        vectorized!({
            let (mut values, mut offsets) = ([0.0; BLOCK], [0.0; BLOCK]);
            for (rows, cells) in
                rows.chunks_mut(BLOCK * output_columns).zip(cells.chunks(BLOCK * stride))
            {
                let values = &mut values[..rows.len() / output_columns];
                for (column, profile) in self.columns.profiles[..output_columns].iter().enumerate()
                {
                    // A short loop overlaps its cache misses, and the next one is vectorised.
                    for ((value, offset), cells) in
                        values.iter_mut().zip(&mut offsets).zip(cells.chunks_exact(stride))
                    {
                        // A faulty device must not cause a panic.
                        let entry = (cells[column][0] as usize).min(profile.values.len() - 1);
                        *value = profile.values[entry];
                        *offset = f32::from_bits(cells[column][1]).into();
                    }
                    profile.add_offsets(values, &offsets, raw);
                    for (row, &value) in rows.chunks_exact_mut(output_columns).zip(&*values) {
                        row[column] = value;
                    }
                }
            }
        });
    }

    /// Which of the next `count` steps, from 1, have to be taken: a full stride forgets the others.
    pub fn steps_that_matter(&self, count: usize) -> std::ops::RangeInclusive<usize> {
        if self.stride == Stride::Fixed(1.0) && self.memory_updates.is_none() {
            count.max(1)..=count
        } else {
            1..=count
        }
    }
}

/// Moves a cell of memory towards another cell: its clipped value and its score go this `rate` of
/// the way. At a rate of 1 it becomes a copy.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct MemoryUpdate {
    pub to: usize,
    pub from: usize,
    pub rate: f32,
}

impl MemoryUpdate {
    pub fn apply(self, cells: &mut [Cell]) {
        let (from, to, rate) = (cells[self.from], &mut cells[self.to], f64::from(self.rate));
        if rate == 1.0 {
            *to = from;
        } else {
            to.x += rate * (from.x.clamp(-FEATURE_CLIP, FEATURE_CLIP) - to.x);
            to.score += rate * (from.score - to.score);
        }
    }
}

/// One head's draw.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Draw {
    pub head: usize,
    /// The element of ξ that it uses.
    pub slot: usize,
    /// It applies to the chains of this pattern, unless their cell is given.
    pub pattern: u32,
    /// Whether some chain may have a window on the cell.
    pub has_window: bool,
    /// Whether the window's probability counts towards the chain's weight.
    pub is_weighted: bool,
    /// The window moves down by these multiples of earlier cells.
    pub mix: Vec<(usize, f64)>,
}

impl Draw {
    /// Without a window.
    pub fn plain(head: usize, slot: usize, pattern: usize) -> Self {
        Self {
            head,
            slot,
            pattern: pattern as u32,
            has_window: false,
            is_weighted: false,
            mix: Vec::new(),
        }
    }
}

/// b in the step ξ ← √(1 − b²) ξ + b × noise.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Stride {
    /// Every step is accepted.
    Fixed(f32),
    /// One of [`STRIDES`], followed by Metropolis's test.
    Tested,
}

/// One chain's random choices in one step.
#[derive(Clone, Copy)]
pub(crate) struct Proposal {
    pub stride: f32,
    /// The step is accepted if it multiplies the weight by more than this.
    pub accept_threshold: f64,
    /// The new path through the trees, which a step takes with probability b².
    pub path: Option<u32>,
}

impl Stride {
    pub fn propose(self, seed: Seed, step: u32) -> Proposal {
        let [[choice, accept_threshold], [renewal, path]] =
            [0, 1].map(|index| seed.derive(Purpose::Proposal, step, index).0);
        let stride = match self {
            Self::Fixed(stride) => stride,
            Self::Tested => STRIDES[(choice >> 29) as usize],
        };
        let path = (uniform(renewal) < f64::from(stride * stride)).then_some(path);
        Proposal { stride, accept_threshold: uniform(accept_threshold), path }
    }
}

/// Evidence on a cell: its likelihood is 1 from `low` to `high`, and falls off beyond them as a
/// Gaussian of deviation `softness`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Window {
    pub low: f64,
    pub high: f64,
    pub softness: f64,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Condition {
    Free,
    Given(Cell),
    Within(Window),
}

/// Chains with the same conditions form a *case*.
#[derive(Clone, Debug, Default)]
pub(crate) struct Conditions {
    /// Per chain.
    pub cases: Vec<u32>,
    /// Per case.
    pub patterns: Vec<u32>,
    /// Cases × d.
    pub cells: Vec<Condition>,
}

impl Conditions {
    /// Reuses the allocations.
    pub fn assign(&mut self, other: &Self) {
        self.cases.clone_from(&other.cases);
        self.patterns.clone_from(&other.patterns);
        self.cells.clone_from(&other.cells);
    }

    /// A chain's pattern and its conditions.
    pub fn of(&self, chain: usize) -> (u32, &[Condition]) {
        let (case, columns) = (self.cases[chain] as usize, self.cells.len() / self.patterns.len());
        (self.patterns[case], &self.cells[case * columns..][..columns])
    }
}

/// A chain's accepted steps, since [`Launch::stats_from`].
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct AcceptanceStats {
    /// The sum of b²: about how many times it has forgotten its state.
    pub renewal: f64,
    /// The sum of the changes in its log weight, which is zero on average once it has settled.
    pub gain: f64,
}

/// Where chains are, apart from the random start that their seeds give.
pub(crate) struct LatentStates {
    /// Chains × slots.
    pub noise: Vec<f32>,
    pub paths: Vec<u32>,
}

/// The caller's WGSL.
#[derive(Clone, Copy, Debug, PartialEq)]
#[cfg_attr(not(feature = "gpu"), expect(dead_code, reason = "only the gpu runs WGSL"))]
pub(crate) enum Wgsl<'a> {
    Gradient(&'a str),
    Value(&'a str),
}

#[cfg_attr(not(feature = "gpu"), expect(dead_code, reason = "some fields serve the gpu alone"))]
pub(crate) struct Launch<'a> {
    pub seeds: &'a [Seed],
    /// The job-wide number of the first chain.
    pub first_chain: u64,
    /// Steps already taken; it wraps.
    pub step: u32,
    /// The first step that the acceptance statistics count.
    pub stats_from: u32,
    pub states: Option<&'a LatentStates>,
    pub conditions: &'a Conditions,
    pub wgsl: Option<Wgsl<'a>>,
}

impl<'a> Launch<'a> {
    /// At step 0 and the seeds' own start, with no likelihood.
    pub fn plain(seeds: &'a [Seed], conditions: &'a Conditions) -> Self {
        Self { seeds, first_chain: 0, step: 0, stats_from: 0, states: None, conditions, wgsl: None }
    }
}

/// A schedule made ready on a backend.
pub(crate) trait SweepEngine: Send + Sync {
    /// Draws, counted over all chains, that take a fraction of a second.
    fn granularity(&self) -> f64;

    /// Whether its work goes on while the host does something else.
    fn is_remote(&self) -> bool {
        false
    }

    fn start(self: Arc<Self>, launch: Launch<'_>) -> Result<Box<dyn SweepEnsemble>>;
}

/// Chains that live on a backend. Tables are chains × [`Schedule::output_columns`], in row order.
pub(crate) trait SweepEnsemble: Send + Sync {
    /// Their patterns must be among the schedule's.
    fn set_conditions(&mut self, conditions: &Conditions) -> Result<()>;

    /// Takes `count` steps. Failures may surface in the next call instead.
    fn advance(&mut self, count: usize) -> Result<()>;

    /// Takes one step of a series with this ξ, which is chains × slots, in place of the seeds' own.
    fn step_with(&mut self, noise: &[f32]) -> Result<()>;

    /// Begins a step whose likelihood the host knows, and writes the rows that it proposes.
    fn propose(&mut self, rows: &mut [f64]) -> Result<()>;

    /// Ends that step, given each chain's change in log-likelihood.
    fn decide(&mut self, changes: &[f64], accepted: &mut [bool]) -> Result<()>;

    /// Sets a remote device to work on the rows that are about to be read.
    fn begin_read(&mut self) -> Result<()> {
        Ok(())
    }

    /// Waits for all steps, and writes the rows.
    fn read(&mut self, rows: &mut [f64]) -> Result<()>;

    fn chain_stats(&mut self) -> Result<Vec<AcceptanceStats>>;

    /// Waits for all steps.
    fn wait(&mut self) -> Result<()> {
        Ok(())
    }

    #[cfg(feature = "gpu")]
    fn as_recorder(&mut self) -> Option<&mut dyn super::recorder::Recorder> {
        None
    }
}
