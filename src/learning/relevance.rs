//! Which columns bear on which: the order of a sweep, and the columns that a head may read.

use ndarray::Array2;
use rayon::prelude::*;

use crate::Result;
use crate::base::noise::{Purpose, Seed};
use crate::model::columns::{SHORT_TABLE, normal};
use crate::model::localization::Dependence;
use crate::model::{Columns, Features};

/// How candidate sources are screened.
struct Screening {
    /// A column's values fall into at most so many bins, of which numbers take some.
    bins: usize,
    number_bins: usize,
    /// Rows that are counted, within these bounds, aiming at this many pairs of cells in all.
    counted_rows: [usize; 2],
    work_budget: usize,
    /// The χ² that admits a column to a linear prediction.
    significance: f64,
    /// The share of its variance that a nearly predictable column has left.
    predictable: f64,
}

const SCREENING: Screening = Screening {
    bins: 12,
    number_bins: 6,
    counted_rows: [256, 8192],
    work_budget: 1 << 30,
    significance: 7.0,
    predictable: 0.02,
};

pub(super) struct Relevance {
    /// Of the normal scores, and of the standardised values.
    pub dependence: [Dependence; 2],
    /// Mutual information, d × d, which sees what correlation does not.
    information: Array2<f32>,
    /// The categories with many levels of few rows each.
    has_rare_levels: Vec<bool>,
}

impl Relevance {
    pub fn new(columns: &Columns) -> Result<Self> {
        let (rows, width) = columns.data.rows.dim();
        let mut random = Seed::FIXED.derive(Purpose::Learning, 0, 0).stream();
        let used = random.choose(Dependence::MAX_ROWS, rows);
        crate::base::check::CORRELATED_COLUMNS.check_limit(width)?;
        let of = |feature: fn(Features) -> f32| {
            let cell = |(column, at): (usize, usize)| {
                f64::from(feature(columns.features[column][used[at]]))
            };
            Dependence::new(Array2::from_shape_fn((width, used.len()), cell).view())
        };
        let dependence = [of(|features| features.score)?, of(|features| features.x)?];

        let counted = &used[..(SCREENING.work_budget / width.pow(2))
            .clamp(SCREENING.counted_rows[0], SCREENING.counted_rows[1])
            .min(rows)];
        let bins: Vec<Vec<u8>> =
            (0..width).into_par_iter().map(|column| bins(columns, column, counted)).collect();
        let n_log_n: Vec<f32> =
            (0..=counted.len()).map(|n| n as f32 * libm::logf(n.max(1) as f32)).collect();
        let earlier =
            |a: usize| (0..a).map(|b| information(&bins[a], &bins[b], &n_log_n)).collect();
        let lower: Vec<Vec<f32>> = (0..width).into_par_iter().map(earlier).collect();
        let entry = |(a, b): (usize, usize)| lower[a.max(b)].get(a.min(b)).copied().unwrap_or(0.0);
        let has_rare_levels = columns.profiles.iter().map(|profile| {
            profile.spec.is_categorical && profile.atoms() > SCREENING.bins.max(rows.isqrt())
        });
        let information = Array2::from_shape_fn((width, width), entry);
        Ok(Self { dependence, information, has_rare_levels: has_rare_levels.collect() })
    }

    /// All columns, in an order that does not depend on the file's. Each time the next is the one
    /// that shares most with those before it, so that a head's sources say nearly all there is to
    /// say about its column.
    ///
    /// Where straight lines do the work, their errors would add up along such a path. Columns that
    /// one nearly predicts therefore wait until the end, as do all columns of a short table. They
    /// then go by how much they explain, which settles a row's shape before its details.
    ///
    /// Categories with rare levels come first. Drawn after a number, they would take the level of the
    /// training row that is nearest in it, and so copy that row. The `leading` columns follow them, and
    /// the `totals` come last.
    pub fn order(&self, leading: &[usize], totals: &[usize]) -> Vec<usize> {
        let mut lateness = vec![0; self.has_rare_levels.len()];
        (1..).zip(totals).for_each(|(place, &total)| lateness[total] = place);
        let mut residuals = self.dependence[1].residuals();
        let is_short = self.dependence[1].rows.len() < SHORT_TABLE;
        // A trace of the total decides the first column, and any that shares nothing.
        let mut shared: Vec<f32> =
            self.information.rows().into_iter().map(|row| 1e-3 * row.sum()).collect();
        let (mut left, mut order): (Vec<usize>, Vec<usize>) =
            ((0..shared.len()).collect(), Vec::new());
        loop {
            let priority = |column: usize| match is_short
                || residuals.variance(column) < SCREENING.predictable
            {
                true => (false, residuals.explained[column]),
                false => (true, shared[column].into()),
            };
            let compare = |a: (bool, f64), b: (bool, f64)| a.0.cmp(&b.0).then(a.1.total_cmp(&b.1));
            let Some(at) = (0..left.len()).max_by(|&a, &b| {
                let [a, b] = [left[a], left[b]];
                self.has_rare_levels[a]
                    .cmp(&self.has_rare_levels[b])
                    .then(leading.contains(&a).cmp(&leading.contains(&b)))
                    .then(lateness[b].cmp(&lateness[a]))
                    .then(compare(priority(a), priority(b)))
            }) else {
                return order;
            };
            let next = left.remove(at);
            order.push(next);
            residuals.take_out(next);
            shared
                .iter_mut()
                .zip(self.information.row(next))
                .for_each(|(shared, more)| *shared += more);
        }
    }

    /// Up to `most` of the `allowed` columns, in ascending order: those of a linear prediction of
    /// `column`, and then those that share most information with it.
    pub fn candidates(&self, column: usize, allowed: &[usize], most: usize) -> Vec<usize> {
        let mut chosen = allowed.to_vec();
        if chosen.len() > most {
            let [by_scores, by_values] = self.dependence.each_ref().map(|dependence| {
                dependence.regress(column, allowed, most - most / 4, SCREENING.significance).columns
            });
            // Scores fill up with chance terms where values are linear, so values count for more.
            let rank = |other: usize| {
                let within = |list: &[usize]| {
                    list.iter().position(|&listed| listed == other).map_or(usize::MAX, |at| at + 1)
                };
                within(&by_values).min(within(&by_scores).saturating_mul(3))
            };
            let information = self.information.row(column);
            chosen.sort_by(|&a, &b| {
                rank(a).cmp(&rank(b)).then(information[b].total_cmp(&information[a]))
            });
            chosen.truncate(most);
        }
        chosen.sort_unstable();
        chosen
    }
}

/// Numbers go by their quantile. Atoms share the other bins, by falling frequency.
fn bins(columns: &Columns, column: usize, rows: &[usize]) -> Vec<u8> {
    let (profile, features) = (&columns.profiles[column], &columns.features[column]);
    let for_numbers = if profile.numbers().is_empty() { 0 } else { SCREENING.number_bins };
    let mut counts = vec![0; profile.atoms() + 1];
    rows.iter().for_each(|&row| counts[features[row].flag as usize] += 1);
    let mut by_frequency: Vec<usize> = (0..profile.atoms()).collect();
    by_frequency.sort_by_key(|&atom| std::cmp::Reverse(counts[atom]));
    let mut of_atom = vec![0; profile.atoms()];
    for (rank, atom) in by_frequency.into_iter().enumerate() {
        of_atom[atom] = for_numbers + rank % (SCREENING.bins - for_numbers);
    }
    let bin = |&row: &usize| {
        let of_number = || {
            (normal::probability(features[row].score.into()) * SCREENING.number_bins as f64)
                as usize
        };
        of_atom.get(features[row].flag as usize).copied().unwrap_or_else(of_number) as u8
    };
    rows.iter().map(bin).collect()
}

/// Less what independent columns would show by chance.
fn information(a: &[u8], b: &[u8], n_log_n: &[f32]) -> f32 {
    let mut joint = [[0; SCREENING.bins]; SCREENING.bins];
    a.iter().zip(b).for_each(|(&a, &b)| joint[usize::from(a)][usize::from(b)] += 1);
    let of_a: [usize; SCREENING.bins] = joint.map(|row| row.iter().sum());
    let of_b: [usize; SCREENING.bins] =
        std::array::from_fn(|bin| joint.iter().map(|row| row[bin]).sum());
    let sum = |counts: &[usize]| counts.iter().map(|&count| n_log_n[count]).sum::<f32>();
    let filled = |counts: &[usize]| counts.iter().filter(|&&count| count > 0).count() as f32 - 1.0;
    let total = sum(joint.as_flattened()) + n_log_n[a.len()] - sum(&of_a) - sum(&of_b);
    (total - 0.5 * filled(&of_a) * filled(&of_b)) / a.len() as f32
}
