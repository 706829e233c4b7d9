//! Applies Gaussian evidence to a block of chains.

use std::ops::Range;

use crate::backend::packed::{Blend, Coefficients, Line, PackedEvidence, TILE};
use crate::backend::simd::{LaneMatrix, vectorized};

/// The origin, the goal and the kick of a line of chains.
pub(super) type Operands = [Line; 3];

#[derive(Default)]
pub(super) struct Assembler {
    /// Four rows per observed coordinate.
    coefficients: LaneMatrix,
    /// The operands along each observed direction, line after line.
    components: Vec<Operands>,
}

impl Assembler {
    pub fn load(&mut self, evidence: &PackedEvidence, chains: Range<usize>) {
        self.coefficients.fill(4 * evidence.coordinates, chains.len(), |chain, row| {
            evidence.of_chain(chains.start + chain)[row / 4].to_array()[row % 4]
        });
    }

    /// Writes the blend of `operands(column, line)` to `out`.
    pub fn assemble(
        &mut self,
        evidence: &PackedEvidence,
        blend: Blend,
        columns: usize,
        out: &mut LaneMatrix,
        operands: impl Fn(usize, usize) -> Operands,
    ) {
        let (Self { coefficients, components }, span) = (self, out.span);
        let directions = evidence.directions.chunks_exact(columns);
        components.clear();
        components.resize(directions.len() * span, Operands::default());

        vectorized!({
            for column in 0..columns {
                for line in 0..span {
                    let inputs = operands(column, line);
                    *out.line_mut(column, line) = match evidence.of_cells() {
                        true => apply(blend, coefficients, column, line, &inputs),
                        false => inputs[1].plus(1.0, &inputs[2]),
                    };
                    for (index, direction) in directions.clone().enumerate() {
                        for (sum, operand) in
                            components[index * span + line].iter_mut().zip(&inputs)
                        {
                            *sum = sum.plus(direction[column], operand);
                        }
                    }
                }
            }

            for (index, direction) in directions.enumerate() {
                for (line, inputs) in components[index * span..][..span].iter().enumerate() {
                    let change = apply(blend, coefficients, index, line, inputs)
                        .plus(-1.0, &inputs[1].plus(1.0, &inputs[2]));
                    for (column, &weight) in direction.iter().enumerate() {
                        *out.line_mut(column, line) = out.line(column, line).plus(weight, &change);
                    }
                }
            }
        });
    }
}

#[inline(always)]
fn apply(
    blend: Blend,
    coefficients: &LaneMatrix,
    coordinate: usize,
    line: usize,
    [origin, goal, kick]: &Operands,
) -> Line {
    let (coefficient, mut out) =
        (|at: usize| coefficients.line(4 * coordinate + at, line), Line::default());
    let (memory, offset, drift, noise) =
        (coefficient(0), coefficient(1), coefficient(2), coefficient(3));
    // A loop for each blend, or the optimiser would choose among them lane by lane.
    macro_rules! by_blend {
        ($($blend:ident)+) => {
            match blend {
                $(Blend::$blend => for at in 0..TILE {
                    let coefficient = Coefficients { memory: memory[at], offset: offset[at], drift: drift[at], noise: noise[at] };
                    out[at] = coefficient.apply(Blend::$blend, origin[at], goal[at], kick[at]);
                })+
            }
        };
    }
    by_blend!(Advance Centre Noise NoiseEverywhere ToMean MixNoise);
    out
}
