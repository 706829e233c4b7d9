//! Applies Gaussian evidence to a block of chains.

use std::ops::Range;

use crate::backend::packed::{Blend, Coefficients, PackedEvidence};
use crate::backend::simd::{Strips, vectorized};

#[derive(Default)]
pub(super) struct Assembler {
    /// Four rows per observed coordinate.
    coefficients: Strips,
    /// One column's origin, goal and kick.
    operands: [Strips; 3],
    /// The same three along each observed direction.
    components: Strips,
    chains: usize,
}

impl Assembler {
    pub fn load(&mut self, evidence: &PackedEvidence, chains: Range<usize>) {
        self.chains = chains.len();
        self.coefficients.fill(4 * evidence.coordinates, self.chains, |chain, row| {
            evidence.of_chain(chains.start + chain)[row / 4].to_array()[row % 4]
        });
        self.operands.iter_mut().for_each(|operand| operand.reshape(1, self.chains));
    }

    /// Writes the blend of each column to `out`. `fetch(column, [origin, goal, kick])` fills in
    /// the operands that are not zero.
    pub fn assemble(
        &mut self,
        evidence: &PackedEvidence,
        blend: Blend,
        columns: usize,
        out: &mut Strips,
        fetch: impl Fn(usize, [&mut [f32]; 3]),
    ) {
        let Self { coefficients, operands, components, chains } = self;
        let directions = evidence.directions.chunks_exact(columns);
        operands.iter_mut().for_each(|operand| operand[0].fill(0.0));
        components.fill(3 * directions.len(), *chains, |_, _| 0.0);

        vectorized!({
            for column in 0..columns {
                fetch(column, operands.each_mut().map(|operand| &mut operand[0]));
                let [origin, goal, kick] = operands.each_ref().map(|operand| &operand[0]);
                let out = &mut out[column];
                if evidence.of_cells() {
                    apply(blend, coefficients, column, [origin, goal, kick], out);
                } else {
                    out.iter_mut()
                        .zip(goal)
                        .zip(kick)
                        .for_each(|((out, goal), kick)| *out = goal + kick);
                }
                for (index, direction) in directions.clone().enumerate() {
                    for (at, operand) in [origin, goal, kick].into_iter().enumerate() {
                        add_scaled(&mut components[3 * index + at], direction[column], operand);
                    }
                }
            }

            for (index, direction) in directions.enumerate() {
                let [origin, goal, kick] = [0, 1, 2].map(|at| &components[3 * index + at]);
                let change = &mut operands[0][0];
                apply(blend, coefficients, index, [origin, goal, kick], change);
                change
                    .iter_mut()
                    .zip(goal)
                    .zip(kick)
                    .for_each(|((change, goal), kick)| *change -= goal + kick);
                for (column, &weight) in direction.iter().enumerate() {
                    add_scaled(&mut out[column], weight, change);
                }
            }
        });
    }
}

#[inline(always)]
fn apply(
    blend: Blend,
    coefficients: &Strips,
    coordinate: usize,
    operands: [&[f32]; 3],
    out: &mut [f32],
) {
    let [origin, goal, kick] = operands.map(|operand| &operand[..out.len()]);
    let [memory, offset, drift, noise] =
        [0, 1, 2, 3].map(|at| &coefficients[4 * coordinate + at][..out.len()]);
    for (at, out) in out.iter_mut().enumerate() {
        let relaxation = Coefficients {
            memory: memory[at],
            offset: offset[at],
            drift: drift[at],
            noise: noise[at],
        };
        *out = relaxation.apply(blend, origin[at], goal[at], kick[at]);
    }
}

#[inline(always)]
fn add_scaled(sums: &mut [f32], factor: f32, terms: &[f32]) {
    sums.iter_mut().zip(terms).for_each(|(sum, term)| *sum += factor * term);
}
