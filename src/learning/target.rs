//! What a head has to predict, and how far a straight line gets.

use ndarray::Array2;

use super::dense::Dense;
use super::tuning::HeadTuning;
use crate::Result;
use crate::base::noise::hash32;
use crate::model::columns::{SHORT_TABLE, median, normal};
use crate::model::localization::{Dependence, Regression};
use crate::model::{Columns, Features, Outcome};

/// How copies and the linear part of a target are found.
struct Search {
    /// The share of the numbers, and the fewest, that must equal another column to count as copies.
    copy_share: f64,
    min_copies: usize,
    max_copied_columns: usize,
    /// Rows in which copies are counted.
    compared_rows: usize,
    min_regressed_rows: usize,
    /// The commonest atoms of a source that enter a regression. The others get their mean residual.
    regressed_flags: usize,
    /// The tuning's `linear_share` on a short table, whose quantiles are rough anyway.
    linear_on_short_tables: f64,
    /// Any advantage will do if this share of the scores' residual is the blur between ranks. That lies
    /// in the tails, where it would take single rows far off a close relation.
    min_rank_noise_share: f64,
    /// Turned into scores, their residual may also be at most this multiple of the scores'.
    linear_in_scores: f64,
}

const SEARCH: Search = Search {
    copy_share: 0.01,
    min_copies: 5,
    max_copied_columns: 4,
    compared_rows: 4096,
    min_regressed_rows: 20,
    regressed_flags: 3,
    linear_on_short_tables: 0.9,
    min_rank_noise_share: 0.05,
    linear_in_scores: 1.5,
};

pub(super) struct Target {
    /// Per row.
    pub outcomes: Vec<Outcome>,
    /// Per row with a number: its normal score, or its standardised value if `is_linear`, less the `dense` prediction.
    pub coordinates: Vec<f64>,
    pub is_linear: bool,
    /// From other columns' scores, or their values if `is_linear`. Mostly it reads none.
    pub dense: Regression,
    /// One per loading of the sources.
    pub slopes: Vec<f64>,
    /// The typical residual.
    pub unit: f64,
}

/// A feature, as its source and the position among that source's loadings.
#[derive(Clone, Copy)]
struct Term {
    source: usize,
    loading: usize,
    /// The position among all loadings.
    index: usize,
}

impl Term {
    fn at(self, columns: &Columns, row: usize) -> f64 {
        let Features { score, x, flag } = columns.features[self.source][row];
        match self.loading {
            0 => score.into(),
            1 => x.into(),
            loading => f64::from(flag as usize + 2 == loading),
        }
    }
}

/// A linear prediction of the scores or of the values.
struct LinearFit<'a> {
    dense: Option<&'a Dense>,
    /// Of what that leaves, on the terms.
    regression: Regression,
    /// About their median.
    residuals: Vec<f64>,
}

impl LinearFit<'_> {
    fn loss(&self) -> f64 {
        self.residuals.iter().map(|miss| miss * miss).sum()
    }
}

/// For each of the `rows`, from the columns' features at this `loading`.
fn predictions(columns: &Columns, dense: &Regression, loading: usize, rows: &[usize]) -> Vec<f64> {
    let mut sums = vec![0.0; rows.len()];
    for (&source, slope) in dense.columns.iter().zip(&dense.slopes) {
        let term = Term { source, loading, index: 0 };
        sums.iter_mut().zip(rows).for_each(|(sum, &row)| *sum += slope * term.at(columns, row));
    }
    sums
}

impl Target {
    /// `sample` holds rows in random order. Scores and values may each have a `dense` prediction.
    pub fn new(
        columns: &Columns,
        column: usize,
        (sources, dense): (&[usize], [Option<Dense>; 2]),
        sample: &[usize],
        unmixed: &[usize],
        tuning: &HeadTuning,
    ) -> Result<Self> {
        let (profile, values) = (&columns.profiles[column], columns.data.rows.column(column));
        let outcomes = outcomes(columns, column, sources, sample);
        let loadings = sources.iter().map(|&source| columns.loadings(source)).sum();
        let coordinates = spread_scores(columns, column);
        let mut target = Self {
            outcomes,
            coordinates,
            is_linear: false,
            dense: Default::default(),
            slopes: vec![0.0; loadings],
            unit: 1.0,
        };

        let numbers = sample.iter().copied().filter(|&row| target.outcomes[row] == Outcome::Number);
        let rows: Vec<usize> = numbers.take(tuning.regressed_rows).collect();
        if rows.len() < SEARCH.min_regressed_rows {
            return Ok(target);
        }
        let terms = terms(columns, sources, &rows);
        let score = |row: usize| f64::from(columns.features[column][row].score);
        // After the terms come the scores and the values, and then what the dense predictions leave of them.
        let goal = |loading: usize, row: usize| match loading {
            0 => score(row),
            _ => profile.standardise(values[row]),
        };
        let mut lines = Vec::from_iter(
            terms.iter().flat_map(|term| rows.iter().map(|&row| term.at(columns, row))),
        );
        lines.extend((0..2).flat_map(|loading| rows.iter().map(move |&row| goal(loading, row))));
        let mut dense_lines = [None; 2];
        for (loading, dense) in dense.iter().enumerate() {
            let Some(dense) = dense else { continue };
            dense_lines[loading] = Some((lines.len() / rows.len(), dense));
            let predicted = predictions(columns, &dense.regression, loading, &rows);
            lines.extend(
                rows.iter().zip(predicted).map(|(&row, predicted)| goal(loading, row) - predicted),
            );
        }
        let table = Array2::from_shape_vec((lines.len() / rows.len(), rows.len()), lines)
            .expect("lines are whole");
        let dependence = Dependence::new(table.view())?;
        let [on_scores, on_values] = [0, 1].map(|loading| {
            let is_allowed = |&term: &usize| {
                terms[term].loading != 1 - loading || !unmixed.contains(&terms[term].source)
            };
            let allowed = Vec::from_iter((0..terms.len()).filter(is_allowed));
            let fit = |line: usize, dense: Option<_>| {
                let regression =
                    dependence.regress(line, &allowed, tuning.max_terms, tuning.significance);
                let residual =
                    |at: usize| table[[line, at]] - regression.predict(|term| table[[term, at]]);
                let residuals: Vec<f64> = (0..rows.len()).map(residual).collect();
                let (middle, inflation) =
                    (median(residuals.clone()), dense.map_or(1.0, |dense: &Dense| dense.inflation));
                let residuals =
                    residuals.into_iter().map(|residual| inflation * (residual - middle)).collect();
                LinearFit { dense, regression, residuals }
            };
            let sparse = fit(terms.len() + loading, None);
            let dense = dense_lines[loading].map(|(line, dense)| fit(line, Some(dense)));
            // The sparse one's errors are those of its own rows, which its terms were chosen on.
            let optimism = 1.0
                + 2.0 * tuning.significance * sparse.regression.columns.len() as f64
                    / rows.len() as f64;
            dense.filter(|dense| dense.loss() < optimism * sparse.loss()).unwrap_or(sparse)
        });

        // In scores a heavy tail counts no more than the bulk, which a good fit to the tail may miss.
        let in_scores = |(&row, residual): (&usize, &f64)| {
            score(row) - profile.cell(values[row] - profile.spec.scale * residual).score
        };
        let linear_loss: f64 =
            rows.iter().zip(&on_values.residuals).map(in_scores).map(|miss| miss * miss).sum();
        // A drawn score also lands a rank or two away, which no residual shows.
        let blur = |&row: &usize| {
            (normal::density(score(row)) * profile.numbers().len() as f64).powi(-2) / 3.0
        };
        let blur: f64 = rows.iter().map(blur).sum();
        let usual_loss = on_scores.loss() + blur;
        let own_loss = on_values.loss() / table.row(terms.len() + 1).var(0.0);
        let most = match values.len() {
            _ if blur > SEARCH.min_rank_noise_share * usual_loss => 1.0,
            _ if usual_loss < tuning.smooth_residual * rows.len() as f64 => 1.0,
            ..SHORT_TABLE => SEARCH.linear_on_short_tables,
            _ => tuning.linear_share,
        };
        target.is_linear = own_loss < most.powi(2) * usual_loss
            && linear_loss < SEARCH.linear_in_scores.powi(2) * usual_loss;
        if target.is_linear {
            target.coordinates = values.iter().map(|&value| profile.standardise(value)).collect();
        }
        let LinearFit { dense, regression, .. } =
            if target.is_linear { on_values } else { on_scores };
        for (&term, slope) in regression.columns.iter().zip(regression.slopes) {
            target.slopes[terms[term].index] = slope;
        }
        if let Some(dense) = dense {
            target.take_out(columns, sources, dense);
        }
        let residuals = target.add_level_means(columns, sources, sample);
        let middle = median(residuals.clone());
        let spread = (residuals.iter().map(|r| (r - middle).powi(2)).sum::<f64>()
            / residuals.len() as f64)
            .sqrt();
        let typical = 1.4826 * median(residuals.iter().map(|r| (r - middle).abs()).collect());
        target.unit = typical.max(0.01 * spread) + 1e-5;
        Ok(target)
    }

    /// Subtracts a `dense` prediction, and makes the residuals as large as those of new rows would be.
    fn take_out(&mut self, columns: &Columns, sources: &[usize], dense: &Dense) {
        let rows = Vec::from_iter(
            (0..self.outcomes.len()).filter(|&row| self.outcomes[row] == Outcome::Number),
        );
        let predicted = predictions(columns, &dense.regression, self.is_linear.into(), &rows);
        rows.iter().zip(predicted).for_each(|(&row, predicted)| self.coordinates[row] -= predicted);
        let residuals = self.residuals(columns, sources, &rows);
        let middle = residuals.iter().sum::<f64>() / rows.len() as f64;
        for (row, residual) in rows.into_iter().zip(residuals) {
            self.coordinates[row] += (dense.inflation - 1.0) * (residual - middle);
        }
        self.dense = dense.regression.clone();
    }

    /// Gives the levels of many-valued sources their mean residual, and returns what is left.
    fn add_level_means(
        &mut self,
        columns: &Columns,
        sources: &[usize],
        sample: &[usize],
    ) -> Vec<f64> {
        let rows: Vec<usize> =
            sample.iter().copied().filter(|&row| self.outcomes[row] == Outcome::Number).collect();
        let mut residuals = self.residuals(columns, sources, &rows);
        let mut first = 0;
        for &source in sources {
            let slopes = &mut self.slopes[first + 2..first + columns.loadings(source)];
            first += columns.loadings(source);
            if columns.profiles[source].atoms() > SEARCH.regressed_flags + 1 {
                let flags: Vec<usize> =
                    rows.iter().map(|&row| columns.features[source][row].flag as usize).collect();
                let [(means, leverages)] =
                    level_means(&flags, residuals.as_chunks().0, slopes.len());
                slopes.iter_mut().zip(&means).for_each(|(slope, mean)| *slope += mean);
                // A row has pulled its level's mean toward itself. Unless its residual is studentised, a rare
                // level hands back the values of its own rows.
                let middle = residuals.iter().sum::<f64>() / residuals.len() as f64;
                for ((residual, flag), &row) in residuals.iter_mut().zip(flags).zip(&rows) {
                    let left = *residual - means[flag];
                    *residual = middle + (left - middle) / (1.0 - leverages[flag]).max(1e-6).sqrt();
                    self.coordinates[row] += *residual - left;
                }
            }
        }
        residuals
    }

    /// What the slopes leave of these `rows`' coordinates.
    pub fn residuals(&self, columns: &Columns, sources: &[usize], rows: &[usize]) -> Vec<f64> {
        let mut residuals = Vec::from_iter(rows.iter().map(|&row| self.coordinates[row]));
        let mut slopes = &self.slopes[..];
        for &source in sources {
            for (residual, &row) in residuals.iter_mut().zip(rows) {
                let Features { score, x, flag } = columns.features[source][row];
                *residual -= slopes[0] * f64::from(score)
                    + slopes[1] * f64::from(x)
                    + slopes[2 + flag as usize];
            }
            slopes = &slopes[columns.loadings(source)..];
        }
        residuals
    }
}

/// For each of N variables: each level's mean of its `values` less the overall mean, shrunk by how
/// much of the spread between levels is chance; and the weight of one row in that mean.
pub(super) fn level_means<const N: usize>(
    flags: &[usize],
    values: &[[f64; N]],
    levels: usize,
) -> [(Vec<f64>, Vec<f64>); N] {
    let (rows, mut overall, mut totals) = (values.len() as f64, [0.0; N], [0.0; N]);
    values.iter().for_each(|value| (0..N).for_each(|at| overall[at] += value[at]));
    let (overall, mut sums) = (overall.map(|sum| sum / rows), vec![(0.0, [0.0; N]); levels]);
    for (&flag, value) in flags.iter().zip(values) {
        let (count, sum) = &mut sums[flag];
        *count += 1.0;
        for at in 0..N {
            sum[at] += value[at] - overall[at];
            totals[at] += (value[at] - overall[at]).powi(2);
        }
    }
    let seen = || sums.iter().filter(|(count, _)| *count > 0.0);
    let freedom = seen().count() as f64 - 1.0;
    std::array::from_fn(|at| {
        let between: f64 = seen().map(|(count, sum)| sum[at].powi(2) / count).sum();
        let within = (totals[at] - between).max(0.0) / (rows - freedom - 1.0).max(1.0);
        // Beyond three deviations of the χ² that chance gives.
        let real = (between - within * (freedom + 3.0 * (2.0 * freedom).sqrt())) / rows;
        let is_informative = real > 0.0 && rows > 2.0 * freedom;
        let mean = |&(count, sum): &(f64, [f64; N])| {
            let leverage =
                if is_informative && count > 0.0 { (count + within / real).recip() } else { 0.0 };
            (leverage * sum[at], leverage)
        };
        sums.iter().map(mean).collect()
    })
}

fn outcomes(columns: &Columns, column: usize, sources: &[usize], sample: &[usize]) -> Vec<Outcome> {
    let (rows, profile) = (&columns.data.rows, &columns.profiles[column]);
    let outcome = |features: &Features| match features.flag as usize {
        entry if entry < profile.atoms() => Outcome::Atom(entry),
        _ => Outcome::Number,
    };
    let mut outcomes: Vec<Outcome> = columns.features[column].iter().map(outcome).collect();
    let spacing = profile.spec.grid.map_or(0.0, |grid| grid.spacing());
    for _ in 0..SEARCH.max_copied_columns {
        let open: Vec<usize> = sample
            .iter()
            .copied()
            .filter(|&row| outcomes[row] == Outcome::Number)
            .take(SEARCH.compared_rows)
            .collect();
        // Whole numbers that correlate are often equal by chance, and then as often one apart.
        let excess = |&source: &usize| {
            let gaps = || open.iter().map(|&row| (rows[[row, column]] - rows[[row, source]]).abs());
            let equal = gaps().filter(|&gap| gap == 0.0).count();
            let near = gaps().filter(|&gap| gap > 0.0 && gap < 2.5 * spacing).count();
            (equal.saturating_sub(near), source)
        };
        let ordered =
            sources.iter().filter(|&&source| !columns.profiles[source].spec.is_categorical);
        let enough = SEARCH.min_copies.max((SEARCH.copy_share * open.len() as f64) as usize);
        let Some((_, source)) = ordered.map(excess).max().filter(|&(excess, _)| excess >= enough)
        else {
            break;
        };
        for (row, outcome) in outcomes.iter_mut().enumerate() {
            if *outcome == Outcome::Number && rows[[row, column]] == rows[[row, source]] {
                *outcome = Outcome::Copy(source);
            }
        }
    }
    outcomes
}

/// Each number's score, with equal ones spread over their ranks at random.
fn spread_scores(columns: &Columns, column: usize) -> Vec<f64> {
    let (features, atoms) = (&columns.features[column], columns.profiles[column].atoms());
    let values = columns.data.rows.column(column);
    let numbers = (0..features.len()).filter(|&row| features[row].flag as usize == atoms);
    let mut ranked: Vec<(f64, u32, usize)> =
        numbers.map(|row| (values[row] + 0.0, hash32(row as u32, column as u32), row)).collect();
    ranked.sort_unstable_by(|a, b| a.0.total_cmp(&b.0).then(a.1.cmp(&b.1)));
    let mut scores = vec![0.0; features.len()];
    for (rank, &(_, _, row)) in ranked.iter().enumerate() {
        scores[row] = normal::score((rank as f64 + 0.5) / ranked.len() as f64);
    }
    scores
}

fn terms(columns: &Columns, sources: &[usize], rows: &[usize]) -> Vec<Term> {
    let (mut terms, mut first) = (Vec::new(), 0);
    for &source in sources {
        let profile = &columns.profiles[source];
        let mut counts = vec![0; profile.atoms() + 1];
        rows.iter().for_each(|&row| counts[columns.features[source][row].flag as usize] += 1);
        let mut flags: Vec<usize> = (0..profile.atoms()).filter(|&flag| counts[flag] > 0).collect();
        flags.sort_by_key(|&flag| std::cmp::Reverse(counts[flag]));
        let sizes = if profile.has_order() { 0..2 } else { 0..0 };
        let loadings =
            sizes.chain(flags.into_iter().take(SEARCH.regressed_flags).map(|flag| 2 + flag));
        terms.extend(loadings.map(|loading| Term { source, loading, index: first + loading }));
        first += columns.loadings(source);
    }
    terms
}
