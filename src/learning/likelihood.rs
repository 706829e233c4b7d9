//! The gradient of the leave-one-out likelihood over one batch, in vector code.
//!
//! Query i scores log Σⱼ wᵢⱼ K(i, j) over the other rows j. K is 1 between equal atoms or copies,
//! a Student density of the residuals' difference between numbers, and otherwise 0.

use std::f32::consts::LN_2;

use pulp::Simd;

use crate::backend::simd::arch;
use crate::backend::simd::lanes::{Floats, Total, parts};
use crate::backend::{ABSENT, Line, TILE};
use crate::model::{AXES, Loading, Outcome, SHIFT};

/// Added to each likelihood, so that one unmatched query cannot steer a step.
const FLOOR: f32 = 1e-4;

/// The peak of Student's density with three degrees of freedom.
const PEAK: f32 = 0.3676;

#[derive(Clone, Copy, Default)]
struct Tile {
    /// The axes, and at [`SHIFT`] the residuals.
    position: [Line; AXES + 1],
    outcome: Line,
    /// Minus the squared length on the axes. The query's own length changes no share of its weights.
    bias: Line,
}

/// Rows of which the first few are the queries.
#[derive(Clone, Default)]
pub(super) struct LooLikelihood {
    /// Per query.
    pub log_likelihoods: Vec<f32>,
    tiles: Vec<Tile>,
    gradients: Vec<[Line; AXES + 1]>,
    /// Queries × tiles: the derivative by each pair's exponent.
    exponent_gradients: Vec<Line>,
    /// Of one query: w K, and its derivative by the other row's residual.
    matches: Vec<[Line; 2]>,
    query_gradients: Vec<Loading>,
}

/// Sums over the queries.
#[derive(Clone, Copy, Default)]
pub(super) struct BatchScore {
    pub log_likelihood: f32,
    pub by_log_resolution: f32,
}

impl LooLikelihood {
    pub fn clear(&mut self, rows: usize) {
        self.tiles.clear();
        self.tiles
            .resize(rows.div_ceil(TILE), Tile { bias: Line([ABSENT; TILE]), ..Tile::default() });
    }

    #[inline(always)]
    pub fn set(&mut self, row: usize, position: &Loading, outcome: u32) {
        let (tile, lane) = (&mut self.tiles[row / TILE], row % TILE);
        tile.position.iter_mut().zip(position).for_each(|(line, &value)| line[lane] = value);
        let length: f32 = position[..AXES].iter().map(|value| value * value).sum();
        (tile.outcome[lane], tile.bias[lane]) = (outcome as f32, -length);
    }

    /// By a row's axes and residual, after [`differentiate`](Self::differentiate).
    #[inline(always)]
    pub fn gradient(&self, row: usize) -> Loading {
        let as_query = self.query_gradients.get(row).copied().unwrap_or_default();
        std::array::from_fn(|axis| as_query[axis] + self.gradients[row / TILE][axis][row % TILE])
    }

    pub fn differentiate(&mut self, queries: usize, resolution: f32) -> BatchScore {
        let tiles = self.tiles.len();
        self.gradients.clear();
        self.gradients.resize(tiles, Default::default());
        self.exponent_gradients.resize(queries * tiles, Line::default());
        self.matches.resize(tiles, Default::default());
        self.query_gradients.clear();
        self.log_likelihoods.clear();
        differentiate(self, queries, resolution)
    }
}

#[pulp::with_simd(differentiate = arch())]
#[inline(always)]
fn differentiate_with<S: Simd>(
    simd: S,
    likelihood: &mut LooLikelihood,
    queries: usize,
    resolution: f32,
) -> BatchScore {
    let (mut score, mut points) = (BatchScore::default(), Vec::with_capacity(queries));
    for query in 0..queries {
        let (tile, lane) = (&mut likelihood.tiles[query / TILE], query % TILE);
        let (point, outcome) = (tile.position.map(|line| line[lane]), tile.outcome[lane]);
        let bias = std::mem::replace(&mut tile.bias[lane], ABSENT);
        let attended = attend(simd, likelihood, query, &point, outcome, resolution);
        likelihood.tiles[query / TILE].bias[lane] = bias;
        score.log_likelihood += attended.log_likelihood;
        score.by_log_resolution += attended.by_log_resolution;
        likelihood.log_likelihoods.push(attended.log_likelihood);
        points.push(point);
    }
    gather(simd, likelihood, &points);
    score
}

/// One query's pulls and its own gradient.
#[inline(always)]
fn attend<S: Simd>(
    simd: S,
    likelihood: &mut LooLikelihood,
    query: usize,
    point: &Loading,
    outcome: f32,
    resolution: f32,
) -> BatchScore {
    let LooLikelihood { tiles, gradients, exponent_gradients, matches, query_gradients, .. } =
        likelihood;
    let exponent_gradients = &mut exponent_gradients[query * tiles.len()..][..tiles.len()];
    let mut largest = Floats::splat(simd, ABSENT);
    for (tile, exponents) in tiles.iter().zip(&mut *exponent_gradients) {
        for part in parts::<S>() {
            let mut exponent = Floats::load(simd, &tile.bias, part);
            for (line, &coordinate) in tile.position[..AXES].iter().zip(point) {
                let twice = Floats::splat(simd, 2.0 * coordinate);
                exponent = Floats::load(simd, line, part).mul_add(twice, exponent);
            }
            largest = largest.max(exponent);
            exponent.store(exponents, part);
        }
    }

    let (largest, one) = (largest.largest(), Floats::splat(simd, 1.0));
    for weights in &mut *exponent_gradients {
        for part in parts::<S>() {
            (Floats::load(simd, weights, part) - largest).exp2_or_tiny().store(weights, part);
        }
    }
    let is_number = outcome == Outcome::NUMBER as f32;
    let (sharpness, peak) = if is_number {
        ((3f32.sqrt() * resolution).recip(), PEAK / resolution)
    } else {
        (0.0, 1.0)
    };
    let [mut total, mut matched, mut stretch, mut slope] = [Total::zero(simd); 4];
    for ((tile, weights), [terms, slopes]) in
        tiles.iter().zip(&*exponent_gradients).zip(&mut *matches)
    {
        for part in parts::<S>() {
            let weight = Floats::load(simd, weights, part);
            let mismatch = (Floats::load(simd, &tile.outcome, part) - outcome).abs();
            // Lighter terms cannot matter, and would end as denormals.
            let mut term = weight
                .where_greater(weight, Floats::splat(simd, 1e-12))
                .where_greater(one, mismatch);
            if is_number {
                let gap = Floats::load(simd, &tile.position[SHIFT], part) - point[SHIFT];
                let gap = (gap * sharpness).clamp(1e3);
                let damping = one / gap.mul_add(gap, one);
                term = term * damping * damping;
                let by_gap = term * damping * gap;
                slope.add(by_gap);
                stretch.add_product(by_gap, gap);
                by_gap.store(slopes, part);
            }
            total.add(weight);
            matched.add(term);
            term.store(terms, part);
        }
    }

    let (total, matched) = (total.value(), matched.value());
    let per_term = peak / (peak * matched + FLOOR * total);
    let per_weight = per_term * matched / total;
    let per_slope = 4.0 * sharpness * per_term;
    let mut moments = [Total::zero(simd); AXES];
    for (((tile, exponent_gradients), [terms, slopes]), gradient) in
        tiles.iter().zip(exponent_gradients).zip(&*matches).zip(gradients)
    {
        for part in parts::<S>() {
            let exponent_gradient = (Floats::load(simd, terms, part) * per_term).less_product(
                Floats::load(simd, exponent_gradients, part),
                Floats::splat(simd, per_weight),
            );
            let exponent_gradient = exponent_gradient
                .where_greater(exponent_gradient.abs(), Floats::splat(simd, 1e-12));
            exponent_gradient.store(exponent_gradients, part);
            for (moment, line) in moments.iter_mut().zip(&tile.position) {
                moment.add_product(exponent_gradient, Floats::load(simd, line, part));
            }
            if is_number {
                Floats::load(simd, &gradient[SHIFT], part)
                    .less_product(Floats::load(simd, slopes, part), Floats::splat(simd, per_slope))
                    .store(&mut gradient[SHIFT], part);
            }
        }
    }
    // The pulls sum to zero, so the query's own position drops out.
    let mut gradient = [per_slope * slope.value(); AXES + 1];
    for (entry, moment) in gradient.iter_mut().zip(moments) {
        *entry = 2.0 * LN_2 * moment.value();
    }
    query_gradients.push(gradient);
    BatchScore {
        log_likelihood: (peak * matched / total + FLOOR).ln(),
        by_log_resolution: if is_number {
            per_term * (4.0 * stretch.value() - matched)
        } else {
            0.0
        },
    }
}

/// The gradient by each row's axes, from the pulls of all queries.
#[inline(always)]
fn gather<S: Simd>(simd: S, likelihood: &mut LooLikelihood, points: &[Loading]) {
    let LooLikelihood { tiles, gradients, exponent_gradients, .. } = likelihood;
    /// Axes whose sums fit AVX2's registers together.
    const TOGETHER: usize = 4;
    for (index, (tile, gradient)) in tiles.iter().zip(gradients).enumerate() {
        for part in parts::<S>() {
            for first in [0, TOGETHER] {
                let mut total = Floats::splat(simd, 0.0);
                let mut moments = [total; TOGETHER];
                for (exponent_gradients, point) in
                    exponent_gradients.chunks_exact(tiles.len()).zip(points)
                {
                    let exponent_gradient = Floats::load(simd, &exponent_gradients[index], part);
                    total = total + exponent_gradient;
                    for (moment, &coordinate) in moments.iter_mut().zip(&point[first..]) {
                        *moment =
                            exponent_gradient.mul_add(Floats::splat(simd, coordinate), *moment);
                    }
                }
                for (axis, moment) in (first..).zip(moments) {
                    let position = Floats::load(simd, &tile.position[axis], part);
                    (moment.less_product(total, position) * (2.0 * LN_2))
                        .store(&mut gradient[axis], part);
                }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::noise::Seed;

    #[test]
    fn gradients_match_finite_differences() {
        const STEP: f32 = 0.02;
        let evaluate = |moved: (usize, usize, f32), resolution: f32| {
            let mut likelihood = LooLikelihood::default();
            likelihood.clear(40);
            for row in 0..40 {
                let mut position: Loading =
                    std::array::from_fn(|axis| 0.4 * Seed::FIXED.normal(row as u32, axis) as f32);
                position[moved.1] += if row == moved.0 { moved.2 } else { 0.0 };
                likelihood.set(
                    row,
                    &position,
                    if row % 3 == 0 { row as u32 % 2 } else { Outcome::NUMBER },
                );
            }
            (likelihood.differentiate(8, resolution), likelihood)
        };
        let (score, likelihood) = evaluate((0, 0, 0.0), 0.5);
        // Rounding of 1e-5 in the sum over twice the step, and third derivatives of about 10.
        let allowed = 1e-5 / (2.0 * STEP) + 10.0 * STEP * STEP / 6.0;
        for (row, axis) in [(0, 0), (1, 3), (1, SHIFT), (20, 7), (35, SHIFT)] {
            let [ahead, behind] =
                [STEP, -STEP].map(|step| evaluate((row, axis, step), 0.5).0.log_likelihood);
            let (found, expected) =
                (likelihood.gradient(row)[axis], (ahead - behind) / (2.0 * STEP));
            assert!(
                (found - expected).abs() < allowed && found.abs() > 2.0 * allowed,
                "{found} {expected}"
            );
        }
        let [ahead, behind] =
            [STEP, -STEP].map(|step| evaluate((0, 0, 0.0), 0.5 * step.exp()).0.log_likelihood);
        assert!((score.by_log_resolution - (ahead - behind) / (2.0 * STEP)).abs() < allowed);
    }
}
