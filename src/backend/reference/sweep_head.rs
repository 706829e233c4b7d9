//! One head of the sweep, as `docs/sweep.md` states it.

use std::f64::consts::LN_2;

use ndarray::{Array1, Array2, ArrayView1, s};

use crate::backend::sinkhorn::StoppingRule;
use crate::backend::sweep::{MIN_SOFTNESS, WINDOW_REACH, Window};
use crate::model::columns::{Cell, Profile, normal};
use crate::model::{
    Columns, Donor, FLATTENING, Features, Fit, MAX_FLATTENINGS, MIN_TOTAL, Outcome, Prediction,
    SweepHead, Tree,
};
use crate::{Convergence, Monitor, Result};

fn kernel_exponent(a: ArrayView1<'_, f64>, b: ArrayView1<'_, f64>) -> f64 {
    -LN_2 * a.iter().zip(b).map(|(a, b)| (a - b).powi(2)).sum::<f64>()
}

/// The symmetric iteration v ← v / √(v ⊙ Tv), in each leaf.
pub(super) fn balance(
    columns: &Columns,
    head: &SweepHead,
    stopping: StoppingRule,
    monitor: &Monitor,
) -> Result<Fit> {
    let (points, mut fit) = (head.points(columns), Fit::default());
    for leaf in head.tree.leaves() {
        monitor.check()?;
        let z = points.slice(s![leaf.clone(), ..]);
        let t = Array2::from_shape_fn([leaf.len(); 2], |(j, k)| {
            kernel_exponent(z.row(j), z.row(k)).exp()
        });
        let mut v = Array1::ones(leaf.len());
        for iterations in 1.. {
            let row_sums = &v * t.dot(&v);
            let residual = row_sums.iter().map(|sum| (sum - 1.0).abs()).fold(0.0, f64::max);
            if let Some(end) = stopping.check_convergence(iterations, residual) {
                fit.convergence = Some(Convergence::worse(fit.convergence, end));
                break;
            }
            v /= &row_sums.sqrt();
        }
        fit.log_scaling.extend(v.ln());
    }
    Ok(fit)
}

/// The logarithms of the weights of a `leaf`'s donors at `z`, up to a constant: flattened until
/// at least `donors` of them count, and then bridged. `points` holds all donors on the head's axes.
pub(crate) fn log_weights(
    head: &SweepHead,
    points: &Array2<f64>,
    leaf: usize,
    z: &[f64],
    donors: usize,
) -> Array1<f64> {
    let exponent = |j: usize| head.fit.log_scaling[j] + kernel_exponent(z.into(), points.row(j));
    let mut exponents: Array1<f64> = head.tree.donors(leaf).map(exponent).collect();
    let enough = (donors as f64).min(exponents.len() as f64 / 2.0);
    let [hardest, gentlest] = FLATTENING.map(f64::from);
    for _ in 0..MAX_FLATTENINGS {
        let w = exponents.exp();
        let effective =
            if w.sum() >= f64::from(MIN_TOTAL) { w.sum().powi(2) / w.dot(&w) } else { 0.0 };
        if effective >= enough {
            break;
        }
        exponents *= (gentlest * (effective / enough).sqrt()).max(hardest);
    }
    exponents
        + Array1::from_iter(head.tree.donors(leaf).map(|j| f64::from(head.bridge_factor(j)).ln()))
}

/// One chain at one draw.
pub(super) struct Query<'a> {
    pub columns: &'a Columns,
    /// The least effective number.
    pub donors: usize,
    /// Whether numbers are left unrounded and unclipped.
    pub raw: bool,
    pub head: &'a SweepHead,
    pub points: &'a Array2<f64>,
    /// The row so far.
    pub cells: &'a [Cell],
}

impl Query<'_> {
    /// The cell at a `share` of the weights, and the logarithm of the window's probability. `tilt`
    /// gives the logarithm of any further factor in a donor's weight.
    pub fn cell(
        &self,
        (share, path): (f64, u32),
        window: Option<Window>,
        tilt: impl Fn(&Donor) -> f64,
    ) -> (Cell, f64) {
        let (head, columns) = (self.head, self.columns);
        let projected = head
            .project(columns, |source| Features::of(&columns.profiles[source], self.cells[source]));
        let (z, prediction) = (&projected[..head.width], Prediction::of(&projected));
        let leaf = self.leaf(z, path);
        let donors = &head.donors[head.tree.donors(leaf)];
        let prior = log_weights(head, self.points, leaf, z, self.donors);

        // A narrow window is widened about its middle, and the number drawn is pulled back in.
        let middle = window.map_or(0.0, |window| window.low.midpoint(window.high));
        let widening = window.map_or(1.0, |window| self.widening(window, middle, prediction.scale));
        let pulled_in = |x: f64| if widening > 1.0 { middle + (x - middle) / widening } else { x };
        let log_likelihood = |donor: &Donor| match window {
            None => tilt(donor),
            Some(window) if donor.outcome == Outcome::NUMBER => {
                log_window(window, pulled_in(self.rough_value(donor, prediction))) - widening.ln()
            }
            Some(window) => log_window(window, self.rough_value(donor, prediction)),
        };
        let posterior = &prior + donors.iter().map(log_likelihood).collect::<Array1<f64>>();
        let (chosen, fraction) = pick(&posterior, share);

        let mut cell = self.donor_value(&donors[chosen], prediction, fraction);
        if let Some(Window { low, high, softness }) =
            window.filter(|_| donors[chosen].outcome == Outcome::NUMBER)
        {
            let x =
                if softness > 0.0 { pulled_in(cell.x) } else { pulled_in(cell.x).clamp(low, high) };
            cell = if x == cell.x { cell } else { self.nearest(x) };
        }
        (cell, log_sum(&posterior) - log_sum(&prior))
    }

    fn profile(&self) -> &Profile {
        &self.columns.profiles[self.head.column]
    }

    fn leaf(&self, z: &[f64], path: u32) -> usize {
        let (mut node, mut depth) = (self.head.tree.root(), 0);
        while node < Tree::LEAF {
            let split = self.head.tree.splits[node as usize];
            let position = z[split.axis as usize] + f64::from(Tree::jitter(path, depth));
            (node, depth) =
                (split.children[usize::from(position >= f64::from(split.threshold))], depth + 1);
        }
        (node - Tree::LEAF) as usize
    }

    /// What a donor gives. `fraction` is how far into its weight the noise fell.
    fn donor_value(&self, donor: &Donor, prediction: Prediction, fraction: f64) -> Cell {
        let (profile, coordinate) = (self.profile(), prediction.coordinate(donor.residual));
        match Outcome::of(donor.outcome) {
            Outcome::Atom(entry) => self.offset_from(entry, 0.0),
            Outcome::Copy(source) => self.nearest(self.copy_of(source)),
            Outcome::Number if self.head.is_linear => self.nearest(coordinate),
            Outcome::Number => {
                let (entry, within) = self.rank(coordinate, fraction - 0.5);
                self.offset_from(entry, within * profile.width(entry))
            }
        }
    }

    /// The same, without rounding or any offset from a ranked number.
    fn rough_value(&self, donor: &Donor, prediction: Prediction) -> f64 {
        let coordinate = prediction.coordinate(donor.residual);
        match Outcome::of(donor.outcome) {
            Outcome::Atom(entry) => self.entry_value(entry),
            Outcome::Copy(source) => self.clipped(self.copy_of(source)),
            Outcome::Number if self.head.is_linear => self.clipped(coordinate),
            Outcome::Number => self.entry_value(self.rank(coordinate, 0.0).0),
        }
    }

    fn widening(&self, window: Window, middle: f64, scale: f64) -> f64 {
        let (profile, resolution) = (self.profile(), scale * f64::from(self.head.resolution));
        let resolution = match self.head.is_linear {
            _ if profile.numbers().is_empty() => 0.0,
            true => resolution,
            false => {
                let score = profile.number(profile.unstandardise(middle)).score;
                let [below, above] = [score - resolution, score + resolution]
                    .map(|score| self.entry_value(self.rank(score, 0.0).0));
                (above - below) / 2.0
            }
        };
        let size = WINDOW_REACH * (window.high - window.low) + window.softness.max(MIN_SOFTNESS);
        (resolution / size).max(1.0)
    }

    /// The number whose stretch holds a score, moved by so many `ranks`; and where within it.
    fn rank(&self, score: f64, ranks: f64) -> (usize, f64) {
        let count = self.profile().numbers().len() as f64;
        let position = normal::probability(score) * count + ranks;
        let rank = position.floor().clamp(0.0, count - 1.0);
        (self.profile().atoms() + rank as usize, position - rank - 0.5)
    }

    fn entry_value(&self, entry: usize) -> f64 {
        self.profile().standardise(self.profile().values[entry])
    }

    fn copy_of(&self, source: usize) -> f64 {
        self.profile()
            .standardise(self.columns.profiles[source].unstandardise(self.cells[source].x))
    }

    fn clipped(&self, x: f64) -> f64 {
        let [first, last] = [self.profile().atoms(), self.profile().values.len() - 1];
        if self.raw { x } else { x.clamp(self.entry_value(first), self.entry_value(last)) }
    }

    /// The number `x`, clipped and rounded.
    fn nearest(&self, x: f64) -> Cell {
        let cell = self.profile().number(self.profile().unstandardise(self.clipped(x)));
        Cell { score: cell.score, ..self.offset_from(cell.entry, cell.offset) }
    }

    fn offset_from(&self, entry: usize, offset: f64) -> Cell {
        let step = if self.raw { 0.0 } else { self.profile().step() };
        let offset = if step > 0.0 { (offset / step).round_ties_even() * step } else { offset };
        Cell {
            entry,
            offset,
            x: self.entry_value(entry) + offset,
            score: self.profile().scores[entry],
        }
    }
}

fn log_window(Window { low, high, softness }: Window, x: f64) -> f64 {
    let miss = (low - x).max(x - high).max(0.0);
    -0.5 * (miss / softness.max(MIN_SOFTNESS)).min(1e15).powi(2)
}

fn log_sum(exponents: &Array1<f64>) -> f64 {
    let largest = exponents.fold(f64::MIN, |a, &b| a.max(b));
    largest + (exponents - largest).exp().sum().ln()
}

/// The donor at which the running sum of the weights passes `share`, and how far into its weight.
fn pick(exponents: &Array1<f64>, share: f64) -> (usize, f64) {
    let weights = (exponents - exponents.fold(f64::MIN, |a, &b| a.max(b))).exp();
    let mut left = share.min(1.0 - 1e-12) * weights.sum();
    for (donor, &weight) in weights.iter().enumerate() {
        if left < weight {
            return (donor, left / weight);
        }
        left -= weight;
    }
    (weights.len() - 1, 1.0)
}
