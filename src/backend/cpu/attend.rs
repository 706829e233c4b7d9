//! One head's means and kicks for a block of chains.

use pulp::Simd;

use crate::Scheme;
use crate::backend::packed::{Line, PackedEvidence, PackedHead, Spread, Units};
use crate::backend::shortcut::{Folded, PlannedHead, Selection, Sieve};
use crate::backend::simd::general::General;
use crate::backend::simd::lanes::{Floats, parts};
use crate::backend::simd::narrow::{self, CHANNELS, Query};
use crate::backend::simd::root::{self, Root};
use crate::backend::simd::{Strips, arch, vectorized};
use crate::noise::{Purpose, Seed};

/// Queries that share one pass over each segment of rows.
const QUERIES_AT_ONCE: usize = 64;

/// What stays the same from step to step.
pub(super) struct Setting<'a> {
    pub units: &'a Units,
    pub scheme: Scheme,
    /// Whether the step uses the kicks; a plain split step does not.
    pub kicked: bool,
    pub seeds: &'a [Seed],
    pub evidence: &'a PackedEvidence,
    pub first_chain: usize,
}

/// What every head is asked at one step.
pub(super) struct Question<'a> {
    pub setting: &'a Setting<'a>,
    pub state: &'a Strips,
    /// The query, before a split step's noise.
    pub centre: &'a Strips,
    pub noise: &'a Strips,
    pub step: u32,
}

/// One row per output, head after head.
pub(super) struct Answers<'a> {
    pub means: &'a mut [Line],
    /// The noise: added after the mean, or for a split step before it.
    pub kicks: &'a mut [Line],
}

impl Answers<'_> {
    /// Splits off the first `lines`.
    pub fn take(&mut self, lines: usize) -> Self {
        let (means, kicks);
        (means, self.means) = std::mem::take(&mut self.means).split_at_mut(lines);
        (kicks, self.kicks) = std::mem::take(&mut self.kicks).split_at_mut(lines);
        Self { means, kicks }
    }
}

/// One thread's scratch.
#[derive(Default)]
pub(super) struct Attender {
    /// √(2ερ) per chain, or a single line of it if it is the same for all.
    amplitudes: Strips,
    /// The queries, one row per axis.
    axes: Strips,
    moments: Strips,
    /// Chains whose moments are still to be found.
    pending: Vec<u32>,
    queries: Vec<Query>,
    wide_query: Vec<f32>,
    sums: Vec<f32>,
    general: General,
    selection: Selection,
    sieve: Sieve,
    rotations: Vec<Line>,
}

impl Attender {
    /// Whether other threads sum some of a head's rows.
    pub fn share_rows(&mut self, shared: bool) {
        self.general.parallel = shared;
    }

    pub fn attend(
        &mut self,
        question: &Question<'_>,
        head: &PlannedHead,
        folded: &mut Folded,
        answers: Answers<'_>,
    ) {
        let (packed, chains) = (&head.packed, question.setting.seeds.len());
        self.axes.reshape(packed.shape.width, chains);
        self.moments.reshape(packed.shape.moments(), chains);
        self.find_amplitudes(question, packed);
        let split = question.setting.scheme == Scheme::SplitStep;
        let noise = split.then_some((question.noise, &self.amplitudes));
        project(packed, question.centre, noise, &mut self.axes);

        self.pending.clear();
        match &head.table {
            Some(table) => {
                table.lookup(packed.shape, &self.axes, chains, &mut self.moments, &mut self.pending)
            }
            None => self.pending.extend(0..chains as u32),
        }
        self.skip_given(question, packed);
        self.sum_shortened(head, folded);
        if packed.is_narrow() && head.pruning.is_none() {
            self.sum_narrow(packed);
        }
        self.sum_general(question, packed);
        self.finish(question, packed, answers);
    }

    fn find_amplitudes(&mut self, question: &Question<'_>, head: &PackedHead) {
        let vary = head.widening.is_some() && question.setting.scheme != Scheme::DataAware;
        self.amplitudes.reshape(1, if vary { question.setting.seeds.len() } else { 1 });
        self.amplitudes[0].fill(question.setting.units.noise);
        if vary {
            project(head, question.state, None, &mut self.axes);
            for chain in 0..question.setting.seeds.len() {
                self.load_wide_query(head, chain);
                self.amplitudes[0][chain] *= self.general.factor(head, &self.wide_query).sqrt();
            }
        }
    }

    /// Drops the chains that have every output given.
    fn skip_given(&mut self, question: &Question<'_>, head: &PackedHead) {
        if !question.setting.evidence.of_cells() {
            return;
        }
        self.pending.retain(|&chain| {
            let cells =
                question.setting.evidence.of_chain(question.setting.first_chain + chain as usize);
            let idle = head.columns[..head.outputs].iter().all(|&column| cells[column].is_given());
            if idle {
                store(&mut self.moments, chain, std::iter::repeat_n(0.0, head.shape.moments()));
            }
            !idle
        });
    }

    fn sum_shortened(&mut self, head: &PlannedHead, folded: &mut Folded) {
        let Self { axes, moments, pending, sums, selection, sieve, .. } = self;
        let PlannedHead { packed, folding, pruning, .. } = head;
        if folding.is_none() && pruning.is_none() {
            return;
        }
        let channels = &mut [0.0; CHANNELS][..packed.shape.channels()];
        pending.retain(|&chain| {
            let query = narrow_query(axes, packed, chain);
            let done = folding.as_ref().is_some_and(|folding| {
                folding.refresh(packed, &query, sieve, folded);
                folding.sum(folded, &query, sums, channels)
            }) || pruning
                .as_ref()
                .is_some_and(|pruning| pruning.sum(packed, &query, selection, channels));
            store(moments, chain, channels[1..].iter().copied());
            !done
        });
    }

    fn sum_narrow(&mut self, head: &PackedHead) {
        let Self { axes, moments, pending, queries, sums, general, .. } = self;
        let mut left = 0;
        for start in (0..pending.len()).step_by(QUERIES_AT_ONCE) {
            let group = start..pending.len().min(start + QUERIES_AT_ONCE);
            queries.clear();
            queries.extend(
                pending[group.clone()].iter().map(|&chain| narrow_query(axes, head, chain)),
            );
            narrow::sum_all(general.parallel, head.shape, &head.tiles, queries, sums);
            for ((at, query), channels) in
                group.zip(&*queries).zip(sums.chunks_exact_mut(head.shape.channels()))
            {
                let done = narrow::normalise(head.shape, query, channels);
                store(moments, pending[at], channels[1..].iter().copied());
                pending[left] = pending[at];
                left += usize::from(!done);
            }
        }
        pending.truncate(left);
    }

    fn sum_general(&mut self, question: &Question<'_>, head: &PackedHead) {
        while let Some(chain) = self.pending.pop() {
            self.load_wide_query(head, chain as usize);
            self.sums.resize(head.shape.channels(), 0.0);
            let seed = question.setting.seeds[chain as usize].derive(
                Purpose::RowNoise,
                question.step,
                head.index,
            );
            self.general.channels(head, &self.wide_query, seed, &mut self.sums);
            store(&mut self.moments, chain, self.sums[1..].iter().copied());
        }
    }

    fn load_wide_query(&mut self, head: &PackedHead, chain: usize) {
        self.wide_query.clear();
        self.wide_query.extend((0..head.shape.width).map(|axis| self.axes[axis][chain]));
    }

    fn finish(&mut self, question: &Question<'_>, head: &PackedHead, answers: Answers<'_>) {
        let Self { amplitudes, moments, rotations, .. } = self;
        let (Answers { means, kicks }, span, tracked) = (answers, moments.span, head.shape.tracked);
        match head.shape.spread {
            Spread::Covariance => {
                let root =
                    Root { width: tracked, moments, noise: question.noise, columns: &head.columns };
                root::apply(root, rotations, kicks);
            }
            Spread::RowNoise => {
                kicks.copy_from_slice(&moments.lines[tracked * span..][..kicks.len()])
            }
            Spread::None if !question.setting.kicked => {}
            Spread::None => vectorized!({
                for (kicks, &column) in kicks.chunks_exact_mut(span).zip(&head.columns) {
                    for (line, kicks) in kicks.iter_mut().enumerate() {
                        let amplitudes = *amplitudes.line_or_last(line);
                        let noise = *question.noise.line(column, line);
                        *kicks = Line(std::array::from_fn(|lane| amplitudes[lane] * noise[lane]));
                    }
                }
            }),
        }
        means.copy_from_slice(&moments.lines[..means.len()]);
    }
}

/// Puts `centre`, plus any noise at its amplitudes, on the head's axes.
#[pulp::with_simd(project = arch())]
#[inline(always)]
fn project_with<S: Simd>(
    simd: S,
    head: &PackedHead,
    centre: &Strips,
    noise: Option<(&Strips, &Strips)>,
    axes: &mut Strips,
) {
    for (axis, &column) in head.columns.iter().enumerate() {
        for (line, out) in axes.row_mut(axis).iter_mut().enumerate() {
            for part in parts::<S>() {
                let mut value = Floats::load(simd, centre.line(column, line), part);
                if let Some((noise, amplitudes)) = noise {
                    let amplitude = Floats::load(simd, amplitudes.line_or_last(line), part);
                    value = Floats::load(simd, noise.line(column, line), part)
                        .mul_add(amplitude, value);
                }
                value.store(out, part);
            }
        }
    }
}

fn narrow_query(axes: &Strips, head: &PackedHead, chain: u32) -> Query {
    std::array::from_fn(
        |axis| if axis < head.shape.width { axes[axis][chain as usize] } else { 0.0 },
    )
}

fn store(moments: &mut Strips, chain: u32, values: impl Iterator<Item = f32>) {
    values.enumerate().for_each(|(moment, value)| moments[moment][chain as usize] = value);
}
