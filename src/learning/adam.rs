//! Adam's steps, on groups of parameters whose lengths are penalised.

use crate::backend::simd::{Padded, vectorized};

/// How much of each running mean is kept at a step.
const MEMORIES: [f32; 2] = [0.8, 0.98];

#[derive(Clone)]
pub(super) struct Adam<const N: usize> {
    pub values: Vec<Padded<N>>,
    pub gradients: Vec<Padded<N>>,
    /// Of the gradients, and of their squares.
    means: Vec<[Padded<N>; 2]>,
    /// The weight of each group's length, which drives idle ones to zero. `None` freezes the group.
    penalties: Vec<Option<f32>>,
    steps: i32,
}

impl<const N: usize> Adam<N> {
    pub fn new(values: Vec<Padded<N>>, penalties: Vec<Option<f32>>) -> Self {
        let (gradients, means) =
            (vec![Padded::default(); values.len()], vec![Default::default(); values.len()]);
        Self { values, gradients, means, penalties, steps: 0 }
    }

    /// Moves each parameter up its gradient by about `rate`, and clears the gradients. The first
    /// `PENALISED` of a group make its length.
    pub fn step<const PENALISED: usize>(&mut self, rate: f32) {
        self.steps += 1;
        let [first_weight, second_weight] = MEMORIES.map(|memory| 1.0 - memory.powi(self.steps));
        let groups = self.values.iter_mut().zip(&mut self.gradients).zip(&mut self.means);
        vectorized!({
            for (((Padded(values), gradients), [Padded(firsts), Padded(seconds)]), penalty) in
                groups.zip(&self.penalties)
            {
                let Padded(gradients) = std::mem::take(gradients);
                let Some(penalty) = penalty else { continue };
                let squares: f32 = values[..PENALISED].iter().map(|value| value * value).sum();
                let shrinkage = penalty / (squares + 1e-6).sqrt();
                for at in 0..N {
                    let gradient =
                        gradients[at] - if at < PENALISED { shrinkage * values[at] } else { 0.0 };
                    // Flushed, since a group that no batch touches would decay into denormals.
                    let flush = |mean: f32| if mean.abs() < 1e-20 { 0.0 } else { mean };
                    firsts[at] = flush(MEMORIES[0] * firsts[at] + (1.0 - MEMORIES[0]) * gradient);
                    seconds[at] = flush(
                        MEMORIES[1] * seconds[at] + (1.0 - MEMORIES[1]) * gradient * gradient,
                    );
                    values[at] += rate * firsts[at]
                        / first_weight
                        / ((seconds[at] / second_weight).sqrt() + 1e-4);
                }
            }
        });
    }
}
