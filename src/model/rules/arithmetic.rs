//! Finds sums and fixed totals, by regression.

use ndarray::{Array1, ArrayView2, Axis};

use super::rule::Rule;
use super::training::TrainingRows;
use crate::model::columns::median;

/// How far the search for arithmetic rules goes.
struct Search {
    /// Complete rows on which columns are regressed, at most; and those to spare beyond the columns.
    regressed_rows: usize,
    spare_rows: usize,
    /// A sum's terms lie within so many neighbouring columns.
    reach: usize,
    /// A column is tried as a sum if earlier ones leave this share of its variance, and is of no use
    /// to later ones if they leave only that.
    nearly_explained: f64,
    explained: f64,
    /// A sum that holds only to rounding has terms that vary by so many times its slack.
    min_term_to_slack: f64,
}

const SEARCH: Search = Search {
    regressed_rows: 1024,
    spare_rows: 10,
    reach: 256,
    nearly_explained: 1e-2,
    explained: 1e-11,
    min_term_to_slack: 4.0,
};

/// A column that earlier ones nearly explain.
pub(super) struct Regression<'a> {
    pub column: usize,
    /// The earlier columns with their slopes.
    pub slopes: Vec<(usize, f64)>,
    /// The most correlated one, with the ratio of the spreads.
    closest: Option<(usize, f64)>,
    rows: &'a [usize],
}

/// Tries the rounded slopes of regressions on all rows.
pub(super) fn sums(training: &TrainingRows) -> Vec<Rule> {
    let sum = |Regression { column, slopes, closest, rows }: Regression<'_>| {
        let whole = slopes.into_iter().map(|(other, slope)| (other, -slope.round()));
        let terms = [(column, 1.0)].into_iter().chain(whole.filter(|term| term.1 != 0.0));
        verified(training, terms.collect(), rows).or_else(|| {
            let (other, slope) = closest?;
            shortened(-slope)
                .find_map(|weight| verified(training, vec![(column, 1.0), (other, weight)], rows))
        })
    };
    let unit = |column: usize| training.domains[column].spread;
    regress(training.cells.view(), &training.sized, unit, sum)
}

/// Regresses each of some `columns` on the earlier ones, and asks for a `rule` where little is left.
/// `cells` are d × M, and vary by about their `unit`.
pub(super) fn regress(
    cells: ArrayView2<'_, f64>,
    columns: &[usize],
    unit: impl Fn(usize) -> f64,
    rule: impl Fn(Regression<'_>) -> Option<Rule>,
) -> Vec<Rule> {
    let (columns, rows) = complete_part(cells, columns);
    let mut found = Vec::new();
    let mut basis = Basis::default();
    for column in columns {
        let values = cells.row(column).select(Axis(0), &rows);
        let centred = (&values - values[0]) / unit(column);
        let centred = &centred - centred.mean().unwrap_or(0.0);
        let length = centred.dot(&centred).sqrt();
        if !length.is_normal() {
            continue;
        }
        if basis.members.len() >= SEARCH.reach.min(rows.len().saturating_sub(SEARCH.spare_rows)) {
            basis = Basis::default();
        }
        let added = BasisColumn { column, size: length * unit(column), unit: centred / length };
        let (correlations, coordinates) = basis.project(&added);
        let left = 1.0 - coordinates.iter().map(|x| x * x).sum::<f64>();
        let rule = (left < SEARCH.nearly_explained).then(|| {
            let scaled = |(other, slope): (&BasisColumn, f64)| {
                (other.column, slope * added.size / other.size)
            };
            let slopes = basis.members.iter().zip(basis.slopes(&coordinates)).map(scaled).collect();
            let others = basis.members.iter().zip(correlations);
            let closest = others.max_by(|a, b| a.1.abs().total_cmp(&b.1.abs())).map(scaled);
            rule(Regression { column, slopes, closest, rows: &rows })
        });
        match rule.flatten() {
            Some(rule) => found.push(rule),
            None if left > SEARCH.explained => basis.add(added, coordinates, left),
            None => {}
        }
    }
    found
}

/// Columns, and rows without a gap in them. The columns with most gaps give way until there are enough.
fn complete_part(cells: ArrayView2<'_, f64>, columns: &[usize]) -> (Vec<usize>, Vec<usize>) {
    let mut by_gaps = columns.to_vec();
    by_gaps.sort_by_cached_key(|&column| cells.row(column).iter().filter(|x| x.is_nan()).count());
    let (mut columns, mut rows) = (Vec::new(), Vec::from_iter(0..cells.ncols()));
    for column in by_gaps {
        let left: Vec<usize> =
            rows.iter().copied().filter(|&row| !cells[[column, row]].is_nan()).collect();
        if left.len() == rows.len() || left.len() > columns.len() + 2 * SEARCH.spare_rows {
            columns.push(column);
            rows = left;
        }
    }
    columns.sort_unstable();
    let stride = rows.len().div_ceil(SEARCH.regressed_rows).max(1);
    (columns, rows.into_iter().step_by(stride).collect())
}

struct BasisColumn {
    column: usize,
    /// The centred column is `size` times `unit`.
    size: f64,
    unit: Array1<f64>,
}

/// Independent columns, with the Cholesky factor of their correlations.
#[derive(Default)]
struct Basis {
    members: Vec<BasisColumn>,
    factor: Vec<Vec<f64>>,
}

impl Basis {
    /// A column's correlations with the members, and its orthonormal coordinates.
    fn project(&self, added: &BasisColumn) -> (Vec<f64>, Vec<f64>) {
        let correlations: Vec<f64> =
            self.members.iter().map(|other| other.unit.dot(&added.unit)).collect();
        let mut coordinates: Vec<f64> = Vec::new();
        for (line, correlation) in self.factor.iter().zip(&correlations) {
            let known: f64 = line.iter().zip(&coordinates).map(|(a, b)| a * b).sum();
            coordinates.push((correlation - known) / line[coordinates.len()]);
        }
        (correlations, coordinates)
    }

    fn slopes(&self, coordinates: &[f64]) -> Vec<f64> {
        let mut slopes = coordinates.to_vec();
        for (at, line) in self.factor.iter().enumerate().rev() {
            slopes[at] /= line[at];
            (0..at).for_each(|earlier| slopes[earlier] -= line[earlier] * slopes[at]);
        }
        slopes
    }

    fn add(&mut self, member: BasisColumn, mut coordinates: Vec<f64>, left: f64) {
        coordinates.push(left.sqrt());
        self.members.push(member);
        self.factor.push(coordinates);
    }
}

/// `value` with one significant digit, then with two, and so on.
pub(super) fn shortened(value: f64) -> impl Iterator<Item = f64> {
    [0, 1, 2, 3, 4, 5, 6, 11]
        .into_iter()
        .filter_map(move |digits| format!("{value:.digits$e}").parse().ok())
}

/// The sum of these `terms` with the roundest total that all rows keep.
fn verified(training: &TrainingRows, terms: Vec<(usize, f64)>, rows: &[usize]) -> Option<Rule> {
    let sum =
        |&row: &usize| terms.iter().map(|&(at, weight)| weight * training.cells[[at, row]]).sum();
    let usual = median(rows.iter().map(sum).collect());
    let with_total =
        |total| training.with_slack(Rule::Sum { terms: terms.clone(), total, slack: 0.0 });
    let is_informative = |rule: &Rule| {
        let Rule::Sum { slack, .. } = *rule else { return false };
        terms.iter().all(|&(at, weight)| {
            weight.abs() * training.domains[at].spread > SEARCH.min_term_to_slack * slack
        })
    };
    let mut rules = [0.0].into_iter().chain(shortened(usual)).map(with_total);
    rules
        .find(|rule| is_informative(rule) && training.obeys(rule))
        .filter(|rule| training.is_beyond_chance(rule, 2))
}
