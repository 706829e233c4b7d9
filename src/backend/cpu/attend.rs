//! One head's means and kicks for a block of chains.

use pulp::Simd;

use crate::Scheme;
use crate::backend::packed::{Line, PackedEvidence, PackedHead, Spread, Units};
use crate::backend::shortcut::{FoldScratch, Folded, PlannedHead, PruneScratch};
use crate::backend::simd::general::GeneralKernel;
use crate::backend::simd::lanes::{Floats, parts};
use crate::backend::simd::narrow::{self, CHANNELS, Query};
use crate::backend::simd::root::{self, Root};
use crate::backend::simd::{LaneMatrix, arch, vectorized};
use crate::base::noise::{Purpose, Seed};

/// Queries that share one pass over each segment of rows.
const QUERIES_AT_ONCE: usize = 64;

/// What stays the same from step to step.
pub(super) struct StepContext<'a> {
    pub units: &'a Units,
    pub scheme: Scheme,
    /// Whether the step uses the kicks; a plain split step does not.
    pub kicked: bool,
    pub seeds: &'a [Seed],
    pub evidence: &'a PackedEvidence,
    pub first_chain: usize,
}

/// The input of every head at one step.
pub(super) struct StepInput<'a> {
    pub context: &'a StepContext<'a>,
    pub state: &'a LaneMatrix,
    /// The query, before a split step's noise.
    pub centre: &'a LaneMatrix,
    pub noise: &'a LaneMatrix,
    pub step: u32,
}

/// One row per output, head after head.
pub(super) struct HeadOutputs<'a> {
    pub means: &'a mut [Line],
    /// The noise: added after the mean, or for a split step before it.
    pub kicks: &'a mut [Line],
}

impl HeadOutputs<'_> {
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
pub(super) struct AttentionScratch {
    /// √(2ερ) per chain, or a single line of it if it is the same for all.
    amplitudes: LaneMatrix,
    /// The queries, one row per axis.
    axes: LaneMatrix,
    moments: LaneMatrix,
    /// Chains whose moments are still to be found.
    pending: Vec<u32>,
    queries: Vec<Query>,
    wide_query: Vec<f32>,
    sums: Vec<f32>,
    general: GeneralKernel,
    prune_scratch: PruneScratch,
    fold_scratch: FoldScratch,
    rotations: Vec<Line>,
}

impl AttentionScratch {
    /// Whether other threads sum some of a head's rows.
    pub fn share_rows(&mut self, shared: bool) {
        self.general.parallel = shared;
    }

    pub fn attend(
        &mut self,
        step_input: &StepInput<'_>,
        head: &PlannedHead,
        folded: &mut Folded,
        head_outputs: HeadOutputs<'_>,
    ) {
        let (packed, chains) = (&head.packed, step_input.context.seeds.len());
        self.axes.reshape(packed.shape.width, chains);
        self.moments.reshape(packed.shape.moments(), chains);
        self.find_amplitudes(step_input, packed);
        let split = step_input.context.scheme == Scheme::SplitStep;
        let noise = split.then_some((step_input.noise, &self.amplitudes));
        project(packed, step_input.centre, noise, &mut self.axes);

        self.pending.clear();
        match &head.table {
            Some(table) => {
                table.lookup(packed.shape, &self.axes, chains, &mut self.moments, &mut self.pending)
            }
            None => self.pending.extend(0..chains as u32),
        }
        self.skip_given(step_input, packed);
        self.sum_by_shortcuts(head, folded);
        if packed.is_narrow() && head.pruning.is_none() {
            self.sum_narrow(packed);
        }
        self.sum_general(step_input, packed);
        self.finish(step_input, packed, head_outputs);
    }

    fn find_amplitudes(&mut self, step_input: &StepInput<'_>, head: &PackedHead) {
        let vary =
            head.variable_bandwidth.is_some() && step_input.context.scheme != Scheme::DataAware;
        self.amplitudes.reshape(1, if vary { step_input.context.seeds.len() } else { 1 });
        self.amplitudes[0].fill(step_input.context.units.noise);
        if vary {
            project(head, step_input.state, None, &mut self.axes);
            for chain in 0..step_input.context.seeds.len() {
                self.load_wide_query(head, chain);
                self.amplitudes[0][chain] *= self.general.factor(head, &self.wide_query).sqrt();
            }
        }
    }

    /// Drops the chains that have every output given.
    fn skip_given(&mut self, step_input: &StepInput<'_>, head: &PackedHead) {
        if !step_input.context.evidence.of_cells() {
            return;
        }
        self.pending.retain(|&chain| {
            let cells = step_input
                .context
                .evidence
                .of_chain(step_input.context.first_chain + chain as usize);
            let idle = head.columns[..head.outputs].iter().all(|&column| cells[column].is_given());
            if idle {
                store(&mut self.moments, chain, std::iter::repeat_n(0.0, head.shape.moments()));
            }
            !idle
        });
    }

    fn sum_by_shortcuts(&mut self, head: &PlannedHead, folded: &mut Folded) {
        let Self { axes, moments, pending, sums, prune_scratch, fold_scratch, .. } = self;
        let PlannedHead { packed, folding, pruning, .. } = head;
        if folding.is_none() && pruning.is_none() {
            return;
        }
        let channels = &mut [0.0; CHANNELS][..packed.shape.channels()];
        pending.retain(|&chain| {
            let query = narrow_query(axes, packed, chain);
            let done = folding.as_ref().is_some_and(|folding| {
                folding.refresh(packed, &query, fold_scratch, folded);
                folding.sum(folded, &query, sums, channels)
            }) || pruning
                .as_ref()
                .is_some_and(|pruning| pruning.sum(packed, &query, prune_scratch, channels));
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

    fn sum_general(&mut self, step_input: &StepInput<'_>, head: &PackedHead) {
        while let Some(chain) = self.pending.pop() {
            self.load_wide_query(head, chain as usize);
            self.sums.resize(head.shape.channels(), 0.0);
            let seed = step_input.context.seeds[chain as usize].derive(
                Purpose::RowNoise,
                step_input.step,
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

    fn finish(
        &mut self,
        step_input: &StepInput<'_>,
        head: &PackedHead,
        head_outputs: HeadOutputs<'_>,
    ) {
        let Self { amplitudes, moments, rotations, .. } = self;
        let (HeadOutputs { means, kicks }, span, tracked) =
            (head_outputs, moments.span, head.shape.tracked);
        match head.shape.spread {
            Spread::Covariance => {
                let root = Root {
                    width: tracked,
                    moments,
                    noise: step_input.noise,
                    columns: &head.columns,
                };
                root::apply(root, rotations, kicks);
            }
            Spread::RowNoise => {
                kicks.copy_from_slice(&moments.lines[tracked * span..][..kicks.len()])
            }
            Spread::None if !step_input.context.kicked => {}
            Spread::None => vectorized!({
                for (kicks, &column) in kicks.chunks_exact_mut(span).zip(&head.columns) {
                    for (line, kicks) in kicks.iter_mut().enumerate() {
                        let amplitudes = *amplitudes.line_or_last(line);
                        let noise = *step_input.noise.line(column, line);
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
    centre: &LaneMatrix,
    noise: Option<(&LaneMatrix, &LaneMatrix)>,
    axes: &mut LaneMatrix,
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

fn narrow_query(axes: &LaneMatrix, head: &PackedHead, chain: u32) -> Query {
    std::array::from_fn(
        |axis| if axis < head.shape.width { axes[axis][chain as usize] } else { 0.0 },
    )
}

fn store(moments: &mut LaneMatrix, chain: u32, values: impl Iterator<Item = f32>) {
    values.enumerate().for_each(|(moment, value)| moments[moment][chain as usize] = value);
}
