//! Finds products of powers: those of two columns by trying them all, and the others by regressing
//! logarithms.

use rayon::prelude::*;

use super::arithmetic::{Regression, regress, shortened};
use super::rule::{Factor, Rule, product};
use super::training::TrainingRows;

/// All triples are tried among so many columns.
const TRIPLE_REACH: usize = 64;

/// Powers are whole or half, and at most this.
const MAX_POWER: f64 = 6.0;

/// A result varies by so many times its rounding, unless it is the plain product of two columns. With
/// free powers and a free scale, one of few values would fit by chance.
const MIN_SPREAD_TO_SLACK: f64 = 4.0;

/// Also sums of two, which gaps may have hidden from their regression.
pub(super) fn rules(training: &TrainingRows, known: &[Rule]) -> Vec<Rule> {
    let mut candidates = triples(training);
    candidates.sort_by(|a, b| blur(training, a).total_cmp(&blur(training, b)));
    let mut found: Vec<Rule> = Vec::new();
    for rule in candidates.into_iter().chain(powers(training)) {
        if !known.iter().chain(&found).any(|other| other.is_like(&rule)) {
            found.push(rule);
        }
    }
    found
}

/// A product can be solved for any of its columns. The most precise form says most, and one without
/// divisors or roots wins a tie.
fn blur(training: &TrainingRows, rule: &Rule) -> f64 {
    let Rule::Product { result, ref factors, slack, .. } = *rule else { return 0.0 };
    let awkward = factors.iter().filter(|(_, power)| *power < 0.0 || power.fract() != 0.0);
    slack / training.domains[result].spread * 8f64.powi(awkward.count() as i32)
}

fn triples(training: &TrainingRows) -> Vec<Rule> {
    let has_gaps = training.cells.iter().any(|cell| cell.is_nan());
    let with_result = |(result, near): (usize, &[usize])| {
        let mut found = Vec::new();
        let others = || near.iter().copied().filter(|&other| other != result);
        for (left, right) in others().flat_map(|left| others().map(move |right| (left, right))) {
            // To divide by a flag only picks some rows.
            let divides = left != right && !training.domains[right].is_binary();
            let powers = [(left < right).then_some(1.0), divides.then_some(-1.0)];
            let products = (powers.into_iter().flatten())
                .filter_map(|power| scaled(training, result, &[(left, 1.0), (right, power)]));
            let sum = (has_gaps && left < right).then(|| Rule::Sum {
                terms: vec![(result, 1.0), (left, -1.0), (right, -1.0)],
                total: 0.0,
                slack: 0.0,
            });
            found.extend(products.chain(sum).filter(|rule| holds(training, rule)));
        }
        found
    };
    let tasks: Vec<(usize, &[usize])> = training
        .sized
        .chunks(TRIPLE_REACH)
        .flat_map(|near| near.iter().map(move |&result| (result, near)))
        .collect();
    tasks.into_par_iter().flat_map_iter(with_result).collect()
}

fn powers(training: &TrainingRows) -> Vec<Rule> {
    let logarithms =
        training.cells.mapv(|cell| if cell == 0.0 { f64::NAN } else { cell.abs().ln() });
    // A column of many zeros would leave the others few rows.
    let is_dense = |&column: &usize| {
        2 * training.cells.row(column).iter().filter(|&&cell| cell == 0.0).count() < training.len()
            && !training.domains[column].is_binary()
    };
    let columns = Vec::from_iter(training.sized.iter().copied().filter(is_dense));
    let best = |Regression { column, mut slopes, .. }: Regression<'_>| {
        slopes.retain(|(_, slope)| slope.abs() > 0.5 / MAX_POWER);
        slopes.push((column, -1.0));
        let solved = |&(result, unit): &Factor| {
            let halved = |&(other, slope): &Factor| (other, (-2.0 * slope / unit).round() / 2.0);
            let mut factors = Vec::from_iter(slopes.iter().map(halved));
            factors.retain(|&(other, power)| other != result && power != 0.0);
            let domain = &training.domains[result];
            let is_plausible = !matches!(factors[..], [] | [(_, 1.0)])
                && factors.iter().all(|(_, power)| power.abs() <= MAX_POWER)
                && domain.spread > MIN_SPREAD_TO_SLACK * domain.rounding();
            is_plausible.then(|| scaled(training, result, &factors))?
        };
        let forms = slopes.iter().rev().filter_map(solved).filter(|rule| holds(training, rule));
        forms.min_by(|a, b| blur(training, a).total_cmp(&blur(training, b)))
    };
    regress(logarithms.view(), &columns, |_| 1.0, best)
}

fn holds(training: &TrainingRows, rule: &Rule) -> bool {
    training.obeys(rule) && training.is_beyond_chance(rule, rule.columns().len())
}

/// The rule with the roundest scale that every row allows. Most are ruled out by two rows.
fn scaled(training: &TrainingRows, result: usize, factors: &[Factor]) -> Option<Rule> {
    let slack = training.domains[result].rounding();
    let [mut low, mut high] = [f64::NEG_INFINITY, f64::INFINITY];
    for cell in (0..training.len()).map(|row| training.row(row)) {
        let unscaled = product(factors, &cell);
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
        .flat_map(|(factor, inverse)| [factor, inverse.recip()]);
    let is_allowed = |scale: &f64| (low..=high).contains(scale) && *scale != 0.0;
    let scale = [1.0].into_iter().chain(round).find(is_allowed)?;
    Some(Rule::Product { result, factors: factors.into(), scale, slack })
}
