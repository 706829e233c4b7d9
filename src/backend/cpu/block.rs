//! The steps of one block of chains, with chains in the vector lanes.

use super::attend::{HeadOutputs, StepContext, StepInput};
use super::evidence::Assembler;
use super::worker_team::{Attend, WorkerTeam};
use crate::Scheme;
use crate::backend::engine::Workload;
use crate::backend::packed::{Blend, Line, PackedEvidence};
use crate::backend::shortcut::Strategy;
use crate::backend::simd::{LaneMatrix, noise, vectorized};
use crate::base::noise::Seed;

/// What all blocks of an ensemble read.
pub(super) struct Inputs<'a> {
    pub strategy: &'a Strategy,
    pub workload: &'a Workload,
    /// Per column, its position among the outputs of all active heads.
    pub slots: &'a [Option<usize>],
    pub seeds: &'a [Seed],
    pub noise: &'a [f32],
    pub push: &'a [f32],
    pub evidence: &'a PackedEvidence,
    /// Threads that work on each block.
    pub team_size: usize,
}

impl Inputs<'_> {
    /// Whether nothing but the model moves the chains.
    fn are_plain(&self) -> bool {
        self.push.is_empty() && self.evidence.coordinates == 0
    }
}

#[derive(Default)]
pub(super) struct LangevinBlock {
    lanes: Lanes,
    worker_team: WorkerTeam,
}

/// Strips have one row per column, but `means` and `kicks` one per slot.
#[derive(Default)]
struct Lanes {
    seeds: LaneMatrix,
    state: LaneMatrix,
    noise: LaneMatrix,
    push: LaneMatrix,
    centre: LaneMatrix,
    means: LaneMatrix,
    kicks: LaneMatrix,
    mixed_kicks: LaneMatrix,
    assembler: Assembler,
}

impl LangevinBlock {
    /// Advances `states`, of which the first is chain `first` of the ensemble.
    pub fn advance(
        &mut self,
        inputs: &Inputs<'_>,
        first: usize,
        states: &mut [f32],
        step: u32,
        count: usize,
    ) {
        let Inputs { strategy, workload, .. } = inputs;
        let columns = workload.given.len();
        let folds = strategy.heads.iter().any(|head| head.folding.is_some());
        let (mut first, mut rest) = (first, states);
        while !rest.is_empty() {
            // Chains that share their given values run together, so that they share a fold.
            let same = |row: &&[f32]| {
                !folds || (0..columns).all(|k| !workload.given[k] || row[k] == rest[k])
            };
            let chains = rest.chunks_exact(columns).take_while(same).count();
            let (states, later) = rest.split_at_mut(chains * columns);
            let Self { lanes, worker_team } = self;
            lanes.load(inputs, first, states);
            let context = StepContext {
                units: &strategy.units,
                scheme: workload.scheme,
                kicked: workload.scheme != Scheme::SplitStep || !inputs.are_plain(),
                seeds: &inputs.seeds[first..first + chains],
                evidence: inputs.evidence,
                first_chain: first,
            };
            worker_team.work(&context, &strategy.heads, inputs.team_size, |attend| {
                (0..count).for_each(|taken| {
                    lanes.step(inputs, &context, step.wrapping_add(taken as u32), attend)
                })
            });
            for (chain, state) in states.chunks_exact_mut(columns).enumerate() {
                state
                    .iter_mut()
                    .enumerate()
                    .for_each(|(column, value)| *value = lanes.state[column][chain]);
            }
            (first, rest) = (first + chains, later);
        }
    }
}

impl Lanes {
    fn load(&mut self, inputs: &Inputs<'_>, first: usize, states: &[f32]) {
        let columns = inputs.slots.len();
        let chains = states.len() / columns;
        self.state.fill(columns, chains, |chain, column| states[chain * columns + column]);
        self.seeds
            .fill(2, chains, |chain, word| f32::from_bits(inputs.seeds[first + chain].0[word]));
        if !inputs.push.is_empty() {
            self.push.fill(columns, chains, |chain, column| {
                inputs.push[(first + chain) * columns + column]
            });
        }
        for lane_matrix in [&mut self.noise, &mut self.means, &mut self.kicks] {
            lane_matrix.reshape(columns + 1, chains);
        }
        if !inputs.are_plain() {
            self.centre.reshape(columns + 1, chains);
            self.mixed_kicks.reshape(columns + 1, chains);
        }
        self.assembler.load(inputs.evidence, first..first + chains);
    }

    fn step(
        &mut self,
        inputs: &Inputs<'_>,
        context: &StepContext<'_>,
        step: u32,
        attend: Attend<'_>,
    ) {
        let Self { seeds, state, noise, push, centre, means, kicks, mixed_kicks, assembler } = self;
        let Inputs { strategy, workload, slots, .. } = inputs;
        let (columns, evidence) = (slots.len(), inputs.evidence);
        let push = (!inputs.push.is_empty()).then_some(&*push);
        let (split, plain) = (workload.scheme == Scheme::SplitStep, inputs.are_plain());

        // Perturb.
        if inputs.noise.is_empty() {
            noise::fill(seeds, step, columns, noise);
        } else {
            noise.fill(columns, context.seeds.len(), |chain, k| {
                inputs.noise[(context.first_chain + chain) * columns + k]
            });
        }
        let (steered, zero) = (split && !plain, Line::default());
        let pushed = |goal: &Line, column: usize, line: usize| {
            push.map_or(*goal, |push| goal.plus(1.0, push.line(column, line)))
        };
        if steered {
            assembler.assemble(
                evidence,
                Blend::Centre,
                columns,
                centre,
                #[inline(always)]
                |column, line| {
                    [
                        *state.line(column, line),
                        pushed(state.line(column, line), column, line),
                        zero,
                    ]
                },
            );
            let blend = if workload.noisy_given { Blend::NoiseEverywhere } else { Blend::Noise };
            assembler.assemble(
                evidence,
                blend,
                columns,
                means,
                #[inline(always)]
                |column, line| [zero, zero, *noise.line(column, line)],
            );
            std::mem::swap(noise, means);
        }

        // Attend.
        let step_input =
            StepInput { context, state, centre: if steered { centre } else { state }, noise, step };
        attend(&step_input, HeadOutputs { means: &mut means.lines, kicks: &mut kicks.lines });

        // Assemble. A column without a slot is given, so its operands do not matter.
        if plain && split && slots.iter().copied().eq((0..columns).map(Some)) {
            std::mem::swap(state, means);
        } else if plain {
            for (column, slot) in slots.iter().enumerate() {
                let Some(slot) = *slot else { continue };
                sum(&mut state[column], &means[slot], (!split).then(|| &kicks[slot]));
            }
        } else if split {
            assembler.assemble(
                evidence,
                Blend::ToMean,
                columns,
                state,
                #[inline(always)]
                |column, line| {
                    let Some(slot) = slots[column] else { return [zero; 3] };
                    [
                        centre.line(column, line).plus(1.0, kicks.line(slot, line)),
                        *means.line(slot, line),
                        zero,
                    ]
                },
            );
        } else {
            let mixes_noise = workload.mixes_noise();
            if mixes_noise {
                assembler.assemble(
                    evidence,
                    Blend::MixNoise,
                    columns,
                    mixed_kicks,
                    #[inline(always)]
                    |column, line| {
                        let Some(slot) = slots[column] else { return [zero; 3] };
                        [
                            zero.plus(strategy.units.noise, noise.line(column, line)),
                            *kicks.line(slot, line),
                            zero,
                        ]
                    },
                );
            }
            assembler.assemble(
                evidence,
                Blend::Advance,
                columns,
                centre,
                #[inline(always)]
                |column, line| {
                    let Some(slot) = slots[column] else { return [zero; 3] };
                    let kick = if mixes_noise {
                        mixed_kicks.line(column, line)
                    } else {
                        kicks.line(slot, line)
                    };
                    [*state.line(column, line), pushed(means.line(slot, line), column, line), *kick]
                },
            );
            std::mem::swap(state, centre);
        }
    }
}

fn sum(out: &mut [f32], first: &[f32], second: Option<&[f32]>) {
    match second {
        None => out.copy_from_slice(first),
        Some(second) => vectorized!({
            out.iter_mut().zip(first).zip(second).for_each(|((out, a), b)| *out = a + b);
        }),
    }
}
