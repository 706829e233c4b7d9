//! Finds sums, fixed totals and products.

use ndarray::{Array1, Axis};
use rayon::prelude::*;

use super::rule::Rule;
use super::training::TrainingRows;
use crate::columns::median;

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
    /// All triples are tried among so many columns.
    triple_reach: usize,
    /// A sum that holds only to rounding has terms that vary by so many times its slack.
    min_term_to_slack: f64,
}

const SEARCH: Search = Search {
    regressed_rows: 1024,
    spare_rows: 10,
    reach: 256,
    nearly_explained: 1e-2,
    explained: 1e-11,
    triple_reach: 64,
    min_term_to_slack: 4.0,
};

/// Regresses each column on the earlier ones, and tries the rounded slopes on all rows.
pub(super) fn sums(training: &TrainingRows) -> Vec<Rule> {
    let (columns, rows) = complete_part(training);
    let mut found = Vec::new();
    let mut basis = Basis::default();
    for column in columns {
        let values = training.cells.row(column).select(Axis(0), &rows);
        let centred = (&values - values[0]) / training.domains[column].spread;
        let centred = &centred - centred.mean().unwrap_or(0.0);
        let length = centred.dot(&centred).sqrt();
        if !length.is_normal() {
            continue;
        }
        if basis.members.len() >= SEARCH.reach.min(rows.len().saturating_sub(SEARCH.spare_rows)) {
            basis = Basis::default();
        }
        let own = BasisColumn {
            column,
            size: length * training.domains[column].spread,
            unit: centred / length,
        };
        let (correlations, coordinates) = basis.project(&own);
        let left = 1.0 - coordinates.iter().map(|x| x * x).sum::<f64>();
        let rule = (left < SEARCH.nearly_explained).then(|| {
            let slopes = basis.members.iter().zip(basis.slopes(&coordinates));
            let whole = slopes
                .map(|(other, slope)| (other.column, -(slope * own.size / other.size).round()));
            let terms = [(column, 1.0)].into_iter().chain(whole.filter(|term| term.1 != 0.0));
            verified(training, terms.collect(), &rows).or_else(|| {
                let closest = basis
                    .members
                    .iter()
                    .zip(&correlations)
                    .max_by(|a, b| a.1.abs().total_cmp(&b.1.abs()));
                let (other, correlation) = closest?;
                shortened(-correlation * own.size / other.size).find_map(|weight| {
                    verified(training, vec![(column, 1.0), (other.column, weight)], &rows)
                })
            })
        });
        match rule.flatten() {
            Some(rule) => found.push(rule),
            None if left > SEARCH.explained => basis.add(own, coordinates, left),
            None => {}
        }
    }
    found
}

/// Columns, and rows without a gap in them. The columns with most gaps give way until there are enough.
fn complete_part(training: &TrainingRows) -> (Vec<usize>, Vec<usize>) {
    let mut by_gaps = training.sized.clone();
    by_gaps.sort_by_cached_key(|&column| {
        training.cells.row(column).iter().filter(|x| x.is_nan()).count()
    });
    let (mut columns, mut rows) = (Vec::new(), Vec::from_iter(0..training.len()));
    for column in by_gaps {
        let left: Vec<usize> =
            rows.iter().copied().filter(|&row| !training.cells[[column, row]].is_nan()).collect();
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
    fn project(&self, own: &BasisColumn) -> (Vec<f64>, Vec<f64>) {
        let correlations: Vec<f64> =
            self.members.iter().map(|other| other.unit.dot(&own.unit)).collect();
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
fn shortened(value: f64) -> impl Iterator<Item = f64> {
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

/// The roundest factor that every row allows a product or a quotient. Most are ruled out by two rows.
fn scale(
    training: &TrainingRows,
    [result, left, right]: [usize; 3],
    is_quotient: bool,
    slack: f64,
) -> Option<f64> {
    let [mut low, mut high] = [f64::NEG_INFINITY, f64::INFINITY];
    for cell in (0..training.len()).map(|row| training.row(row)) {
        let unscaled =
            if is_quotient { cell(left) / cell(right) } else { cell(left) * cell(right) };
        if unscaled == 0.0 && cell(result).abs() > slack * (1.0 + 1e-9) {
            return None;
        }
        if unscaled.is_normal() && !cell(result).is_nan() {
            let middle = cell(result) / unscaled;
            let reach = slack / unscaled.abs() + 1e-14 * middle.abs();
            [low, high] = [low.max(middle - reach), high.min(middle + reach)];
            (low <= high).then_some(())?;
        }
    }
    let middle = (low + high) / 2.0;
    let round = shortened(middle)
        .zip(shortened(middle.recip()))
        .flat_map(|(own, inverse)| [own, inverse.recip()]);
    [1.0].into_iter().chain(round).find(|scale| (low..=high).contains(scale) && *scale != 0.0)
}

/// Products and quotients, with any factor; and sums of two, which gaps may have hidden from
/// the regression.
pub(super) fn triples(training: &TrainingRows, known: &[Rule]) -> Vec<Rule> {
    let has_gaps = training.cells.iter().any(|cell| cell.is_nan());
    let with_result = |(result, near): (usize, &[usize])| {
        let slack = training.domains[result].rounding();
        let mut found = Vec::new();
        let others = || near.iter().copied().filter(|&other| other != result);
        for (left, right) in others().flat_map(|left| others().map(move |right| (left, right))) {
            let forms = [false, true]
                .into_iter()
                .filter(|&is_quotient| if is_quotient { left != right } else { left < right });
            let products = forms.filter_map(|is_quotient| {
                let scale = scale(training, [result, left, right], is_quotient, slack)?;
                Some(Rule::Product { result, operands: [left, right], is_quotient, scale, slack })
            });
            let sum = (has_gaps && left < right).then(|| Rule::Sum {
                terms: vec![(result, 1.0), (left, -1.0), (right, -1.0)],
                total: 0.0,
                slack: 0.0,
            });
            found.extend(
                products
                    .chain(sum)
                    .filter(|rule| training.obeys(rule) && training.is_beyond_chance(rule, 3)),
            );
        }
        found
    };
    let tasks: Vec<(usize, &[usize])> = training
        .sized
        .chunks(SEARCH.triple_reach)
        .flat_map(|near| near.iter().map(move |&result| (result, near)))
        .collect();
    let mut candidates: Vec<Rule> = tasks.into_par_iter().flat_map_iter(with_result).collect();
    // A product is two quotients as well. The most precise of the three says most, and a product wins a tie.
    let blur = |rule: &Rule| match *rule {
        Rule::Product { result, slack, is_quotient, .. } => {
            slack / training.domains[result].spread * if is_quotient { 8.0 } else { 1.0 }
        }
        _ => 0.0,
    };
    candidates.sort_by(|a, b| blur(a).total_cmp(&blur(b)));
    let mut found: Vec<Rule> = Vec::new();
    for rule in candidates {
        if !known.iter().chain(&found).any(|other| other.is_like(&rule)) {
            found.push(rule);
        }
    }
    found
}
