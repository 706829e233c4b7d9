//! How well drawn rows foretell held-out ones, less a penalty for copying.
//!
//! Each column is seen three ways: by its value, by what its neighbours predict for it, and by the
//! residual between the two. Drawn rows fill histograms of the value and of residual against
//! prediction, and the score is the held-out rows' log-likelihood under them. That rule is proper:
//! no distribution beats the true one.

use ndarray::{Array1, Array2, ArrayView1, ArrayView2, s};
use rayon::prelude::*;

use crate::Result;
use crate::diagnostics::Neighbours;
use crate::localization::Regression;
use crate::model::{Data, median};

/// Quantiles at which the value, the prediction and the residual are cut.
const CUTS: [&[f64]; 3] = [
    &[0.02, 0.1, 0.25, 0.4, 0.6, 0.75, 0.9, 0.98],
    &[0.15, 0.5, 0.85],
    &[0.02, 0.15, 0.35, 0.65, 0.85, 0.98],
];

const VALUE_BINS: usize = CUTS[0].len() + 1;
const BINS: usize = VALUE_BINS + (CUTS[1].len() + 1) * (CUTS[2].len() + 1);

/// Novelty below this is copying, and costs so many nats per column for each unit that it lacks.
const ENOUGH_NOVELTY: f64 = 0.95;
const COPY_PENALTY: f64 = 1.0;

/// Novelty above 1 means rows that lie off the data, and costs so much per unit of its logarithm.
const STRAY_PENALTY: f64 = 0.1;

/// Rows of each kind whose novelty is measured.
const NOVELTY_ROWS: usize = 400;

/// Gains below this many nats are never told from chance.
const SMALLEST_GAIN: f64 = 0.005;

/// The log-likelihood of each column, less the penalties.
pub(super) struct Score(Array1<f64>);

impl Score {
    /// Whether the mean gain over the columns is more than twice its standard error. Picking the
    /// plain best of many candidates would mostly pick noise.
    pub fn clearly_beats(&self, other: &Self) -> bool {
        let (gains, columns) = (&self.0 - &other.0, self.0.len() as f64);
        // A few columns cannot show their own scatter.
        let error = ((gains.var(0.0) + (4.0 * SMALLEST_GAIN).powi(2) / columns) / columns).sqrt();
        gains.sum() / columns > (2.0 * error).max(SMALLEST_GAIN)
    }
}

pub(super) struct Judge<'a> {
    data: &'a Data,
    views: Vec<View>,
    neighbours: Neighbours,
    /// A real row's typical distance to the nearest other training row.
    distance: f64,
}

struct View {
    column: usize,
    regression: Regression,
    edges: [Vec<f64>; 3],
    held: [f64; BINS],
}

impl<'a> Judge<'a> {
    pub fn new(data: &'a Data, held: &Array2<f64>) -> Result<Self> {
        let (dependence, scaled) = (data.dependence()?, data.scale_rows(held.view()));
        let view = |(column, set): (usize, Vec<usize>)| {
            let regression = dependence.regress(column, &set, set.len(), 0.0);
            let mut view =
                View { column, regression, edges: Default::default(), held: [0.0; BINS] };
            // From the held-out rows, because the training rows' residuals are too small.
            let seen: Vec<[f64; 3]> = scaled.rows().into_iter().map(|row| view.see(row)).collect();
            for (way, cuts) in CUTS.iter().enumerate() {
                let mut values: Vec<f64> = seen.iter().map(|seen| seen[way]).collect();
                values.sort_unstable_by(f64::total_cmp);
                view.edges[way] =
                    cuts.iter().map(|cut| values[(cut * values.len() as f64) as usize]).collect();
            }
            view.held = view.shares(scaled.view(), 0.0);
            view
        };
        let views = dependence.neighbourhoods(16).into_par_iter().enumerate().map(view).collect();
        let neighbours = Neighbours::new(data.rows.view());
        // Training rows stand in for held-out ones, of which a short table has too few.
        let own: Vec<usize> = (0..data.len().min(NOVELTY_ROWS)).collect();
        let mut distances = neighbours.distances(data.rows.slice(s![..own.len(), ..]), &own);
        distances.extend(neighbours.distances(held.view(), &[]));
        Ok(Self { data, views, distance: median(distances), neighbours })
    }

    pub fn score(&self, raw: &Array2<f64>) -> Score {
        let rows =
            Array2::from_shape_fn(raw.dim(), |(j, k)| self.data.columns[k].conform(raw[[j, k]]));
        let scaled = self.data.scale_rows(rows.view());
        let likelihood = |view: &View| {
            let drawn = view.shares(scaled.view(), 0.5);
            view.held.iter().zip(drawn).map(|(held, drawn)| held * drawn.ln()).sum::<f64>()
        };
        let likelihoods: Vec<f64> = self.views.par_iter().map(likelihood).collect();
        let distance = median(self.neighbours.distances(rows.slice(s![..NOVELTY_ROWS, ..]), &[]));
        let novelty = if self.distance > 0.0 { distance / self.distance } else { 1.0 };
        let copying = COPY_PENALTY * (ENOUGH_NOVELTY - novelty).max(0.0);
        Score(Array1::from(likelihoods) - copying - STRAY_PENALTY * novelty.max(1.0).ln())
    }
}

impl View {
    fn see(&self, row: ArrayView1<'_, f64>) -> [f64; 3] {
        let prediction = self.regression.predict(|other| row[other]);
        [row[self.column], prediction, row[self.column] - prediction]
    }

    /// The share of `rows` in each bin, each of which starts with a `prior` count.
    fn shares(&self, rows: ArrayView2<'_, f64>, prior: f64) -> [f64; BINS] {
        let mut counts = [prior; BINS];
        for row in rows.rows() {
            let seen = self.see(row);
            let bin = |way: usize| self.edges[way].iter().filter(|&&edge| edge < seen[way]).count();
            counts[bin(0)] += 1.0;
            counts[VALUE_BINS + bin(1) * (CUTS[2].len() + 1) + bin(2)] += 1.0;
        }
        counts.map(|count| count / rows.nrows() as f64)
    }
}
