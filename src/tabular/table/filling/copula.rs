//! A first guess at gaps: a draw from a Gaussian law of the columns' normal scores, or of
//! their standardised values where straight lines between those leave less unexplained.

use nalgebra::{Cholesky, DMatrix, DVector, Dyn};
use ndarray::{Array2, ArrayView1, ArrayView2, Axis};
use rayon::prelude::*;

use crate::base::noise::{Purpose, Seed, Stream};
use crate::model::columns::{ProfileSpec, normal};
use crate::{Monitor, Result};

/// How the copula is estimated.
struct Estimation {
    /// Rounds of expectation and maximisation, on at most so many rows.
    rounds: usize,
    rows: usize,
    /// Added to the variances: a little; and with as many columns as rows, this share of what the
    /// other columns leave unexplained.
    ridge: [f64; 2],
    /// A column that reaches this many deviations from its centre keeps its normal scores.
    max_magnitude: f64,
}

const ESTIMATION: Estimation =
    Estimation { rounds: 24, rows: 4096, ridge: [1e-10, 1.0], max_magnitude: 12.0 };

/// When two gaps are collinear given the other cells, so that drawing them in turn hardly moves either.
struct Collinearity {
    /// The square of their partial correlation.
    shared: f64,
    /// The variance that the other cells leave. Below this, the first guess is close anyway.
    left: f64,
    /// Each pair may cost a head.
    pairs_per_column: usize,
}

const COLLINEARITY: Collinearity = Collinearity { shared: 0.8, left: 0.02, pairs_per_column: 2 };

struct Marginal {
    sorted: Vec<f64>,
    spec: ProfileSpec,
    /// Whether a score is the standardised value.
    is_linear: bool,
}

impl Marginal {
    fn score(&self, value: f64) -> f64 {
        if self.is_linear {
            return (value - self.spec.centre) / self.spec.scale;
        }
        if value.is_nan() { value } else { normal::score_among(&self.sorted, value) }
    }

    /// Between two numbers it is a new one, so that filled cells do not make point masses.
    fn value(&self, score: f64) -> f64 {
        let last = self.sorted.len() - 1;
        let position = match self.spec.centre + self.spec.scale * score {
            value if self.is_linear => {
                let above = self.sorted.partition_point(|&other| other < value).clamp(1, last);
                let (low, high) = (self.sorted[above - 1], self.sorted[above]);
                (above - 1) as f64
                    + if high > low { ((value - low) / (high - low)).clamp(0.0, 1.0) } else { 0.0 }
            }
            _ => (normal::probability(score) * self.sorted.len() as f64 - 0.5)
                .clamp(0.0, last as f64),
        };
        let [below, above] = [position.floor(), position.ceil()].map(|at| self.sorted[at as usize]);
        if [below, above].iter().any(|&value| self.spec.is_atom(value)) {
            return self.sorted[position.round() as usize];
        }
        let value = below + position.fract() * (above - below);
        self.spec.grid.map_or(value, |grid| grid.round(value)).clamp(below, above)
    }
}

pub(super) struct Copula {
    marginals: Vec<Marginal>,
    means: DVector<f64>,
    precision: DMatrix<f64>,
}

/// The law of a row's missing scores, given the others.
struct Conditional {
    missing: Vec<usize>,
    /// All scores, with the missing ones at their means.
    scores: Vec<f64>,
    precision: Option<Cholesky<f64, Dyn>>,
}

impl Copula {
    /// Every column of `rows` has some value.
    pub fn best(rows: ArrayView2<'_, f64>, labels: &[usize], monitor: &Monitor) -> Result<Self> {
        let (ranked, linear) = rayon::join(
            || Self::new(rows, labels, false, monitor),
            || Self::new(rows, labels, true, monitor),
        );
        let log_precision = |copula: &Self| {
            copula.precision.diagonal().iter().map(|precision| precision.ln()).sum::<f64>()
        };
        let (ranked, linear) = (ranked?, linear?);
        Ok(if log_precision(&linear) > log_precision(&ranked) { linear } else { ranked })
    }

    fn new(
        rows: ArrayView2<'_, f64>,
        labels: &[usize],
        prefers_values: bool,
        monitor: &Monitor,
    ) -> Result<Self> {
        let marginal = |column: usize| {
            let sorted = crate::model::columns::sorted(rows.column(column).iter());
            let spec = ProfileSpec::of(&sorted, labels.contains(&column));
            let is_tame =
                |end: &f64| (end - spec.centre).abs() < ESTIMATION.max_magnitude * spec.scale;
            let is_linear = prefers_values
                && sorted.len() > 1
                && sorted.first().into_iter().chain(sorted.last()).all(is_tame);
            Marginal { spec, sorted, is_linear }
        };
        let (width, marginals) =
            (rows.ncols(), (0..rows.ncols()).into_par_iter().map(marginal).collect());
        let mut copula = Self {
            marginals,
            means: DVector::zeros(width),
            precision: DMatrix::identity(width, width),
        };
        let used = Seed::FIXED
            .derive(Purpose::Subsample, 3, 0)
            .stream()
            .choose(ESTIMATION.rows, rows.nrows());
        let scores: Vec<Vec<f64>> =
            used.par_iter().map(|&row| copula.scores(rows.row(row))).collect();
        let (count, crowding) =
            (used.len() as f64, ESTIMATION.ridge[1] * width as f64 / used.len() as f64);
        for _ in 0..ESTIMATION.rounds {
            monitor.check()?;
            let ridge = copula
                .precision
                .diagonal()
                .map(|precision| count * (ESTIMATION.ridge[0] + crowding.min(0.9) / precision));
            let (mut expected, mut missing_covariance) =
                (Array2::zeros((used.len(), width)), DMatrix::from_diagonal(&ridge));
            for (mut row, scores) in expected.rows_mut().into_iter().zip(&scores) {
                let Conditional { missing, scores, precision } = copula.given(scores.clone());
                row.assign(&ArrayView1::from(&scores));
                for (at, covariance) in precision
                    .iter()
                    .flat_map(|precision| precision.inverse().data.as_vec().clone())
                    .enumerate()
                {
                    missing_covariance
                        [(missing[at / missing.len()], missing[at % missing.len()])] += covariance;
                }
            }
            let means = expected.sum_axis(Axis(0)) / count;
            expected -= &means;
            let covariance = (DMatrix::from_iterator(width, width, expected.t().dot(&expected))
                + missing_covariance)
                / count;
            let Some(factor) = covariance.cholesky() else { break };
            (copula.means, copula.precision) =
                (DVector::from_iterator(width, means), factor.inverse());
        }
        Ok(copula)
    }

    /// Such as a total and one of its parts. Each pair is in ascending order, and the closest come first.
    pub fn collinear_pairs(&self) -> Vec<[usize; 2]> {
        let (precision, width) = (&self.precision, self.marginals.len());
        let shared = |&[a, b]: &[usize; 2]| {
            precision[(a, b)].powi(2) / (precision[(a, a)] * precision[(b, b)])
        };
        let is_collinear = |pair: &[usize; 2]| {
            let left = ((1.0 - shared(pair)) * precision[(pair[0], pair[0])]).recip();
            shared(pair) > COLLINEARITY.shared && left > COLLINEARITY.left
        };
        let pairs = (0..width).flat_map(|b| (0..b).map(move |a| [a, b]));
        let mut pairs = Vec::from_iter(pairs.filter(is_collinear));
        pairs.sort_by(|a, b| shared(b).total_cmp(&shared(a)));
        pairs.truncate(COLLINEARITY.pairs_per_column * width);
        pairs
    }

    fn scores(&self, row: ArrayView1<'_, f64>) -> Vec<f64> {
        row.iter().zip(&self.marginals).map(|(&value, marginal)| marginal.score(value)).collect()
    }

    fn given(&self, mut scores: Vec<f64>) -> Conditional {
        let missing: Vec<usize> =
            (0..scores.len()).filter(|&column| scores[column].is_nan()).collect();
        missing.iter().for_each(|&column| scores[column] = self.means[column]);
        let block = DMatrix::from_fn(missing.len(), missing.len(), |a, b| {
            self.precision[(missing[a], missing[b])]
        });
        let precision = block.cholesky().filter(|_| !missing.is_empty());
        if let Some(precision) = &precision {
            let deviations = DVector::from_column_slice(&scores) - &self.means;
            let pull = DVector::from_fn(missing.len(), |at, _| {
                self.precision.column(missing[at]).dot(&deviations)
            });
            missing
                .iter()
                .zip(&precision.solve(&pull))
                .for_each(|(&column, shift)| scores[column] -= shift);
        }
        Conditional { missing, scores, precision }
    }

    /// Replaces the NaN of a row.
    pub fn fill(&self, row: &mut [f64], random: &mut Stream) {
        if !row.iter().any(|value| value.is_nan()) {
            return;
        }
        let Conditional { missing, scores, precision } = self.given(self.scores((&*row).into()));
        let mut noise = DVector::from_fn(missing.len(), |_, _| random.normal());
        if let Some(precision) = precision {
            precision.l_dirty().tr_solve_lower_triangular_mut(&mut noise);
        }
        for (&column, noise) in missing.iter().zip(&noise) {
            row[column] = self.marginals[column].value(scores[column] + noise);
        }
    }
}
