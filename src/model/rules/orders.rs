//! Finds columns that stay below others, in every row or in nearly every one.

use std::collections::{HashMap, HashSet};

use rayon::prelude::*;

use super::rule::Rule;
use super::training::TrainingRows;

/// When an ordering holds although some rows break it.
struct Exceptions {
    /// Their share may be the first. It may be the second if the rows end at a cliff, and do not just thin out.
    shares: [f64; 2],
    /// At a cliff, four times as many rows need at least so many times the margin. An even density
    /// gives 4, and a normal tail about 2.
    cliff: f64,
    /// Those that miss it by more than this share of the usual margin may be a class of their own.
    near: f64,
    /// The rows in which the columns differ the right way, for each exception.
    strict_rows: usize,
    /// Most pairs are ruled out by so many exceptions among that many rows.
    screen: [usize; 2],
}

const EXCEPTIONS: Exceptions =
    Exceptions { shares: [0.003, 0.02], cliff: 2.75, near: 0.25, strict_rows: 10, screen: [8, 64] };

/// Ties are a point mass if they are so many times as common as the next smallest margin.
const TIE_RATIO: usize = 3;

pub(super) fn orders(training: &TrainingRows, known: &[Rule]) -> Vec<Rule> {
    // Too few rows to break an order often enough when they are shuffled.
    if (training.len() as f64) < training.significance_threshold(2) {
        return Vec::new();
    }
    let above = |&low: &usize| {
        let partners = training.partners(&training.sized, low).iter();
        partners.filter_map(move |&high| order(training, low, high))
    };
    let all: Vec<Rule> = training.sized.par_iter().flat_map_iter(above).collect();
    // One with exceptions may give way, and so cannot stand in for one without.
    let is_firm = |rule: &Rule| rule.exceptions() == 0.0;
    let mut orders =
        transitive_reduction(all.iter().filter(|order| is_firm(order)).cloned().collect());
    orders.extend(transitive_reduction(all).into_iter().filter(|order| !is_firm(order)));
    orders.retain(|order| !known.iter().any(|rule| implies(training, rule, order)));
    orders
}

fn order(training: &TrainingRows, low: usize, high: usize) -> Option<Rule> {
    let ([lows, highs], [below, above]) =
        ([low, high].map(|at| training.cells.row(at)), [low, high].map(|at| &training.domains[at]));
    // Between two small sets of codes, a rare pair is no slip.
    let share = if below.is_discrete && above.is_discrete { 0.0 } else { EXCEPTIONS.shares[1] };
    let breaks = |stride: usize, most: usize| {
        (0..training.len())
            .step_by(stride)
            .filter(|&row| lows[row] > highs[row])
            .nth(most)
            .is_some()
    };
    if below.range[1] <= above.range[0]
        || breaks(training.len().div_ceil(EXCEPTIONS.screen[1]), EXCEPTIONS.screen[0])
        || breaks(1, (share * training.len() as f64) as usize)
        || training.day_order(low, high, false).is_some()
    {
        return None;
    }
    let all = crate::model::columns::sorted(&highs - &lows);
    let (broken, margins) = all.split_at(all.partition_point(|&margin| margin < 0.0));
    let (least, exceptions) = (*margins.first()?, broken.len() as f64 / all.len() as f64);
    let strict = margins.iter().filter(|&&margin| margin > 0.0).count();
    let margin = |rows: usize| margins[rows.min(margins.len() - 1)];
    let has_cliff = margin(20 * broken.len()) >= EXCEPTIONS.cliff * margin(5 * broken.len());
    // Columns that never come near each other need no rule.
    let comes_near = 2.0 * least <= margin(margins.len() / 2);
    // Ties are ruled out if the next smallest margin is common.
    let nearest = margins.partition_point(|&margin| margin < 1.5 * least);
    let is_strict = broken.is_empty() && nearest as f64 > training.significance_threshold(0);
    // Rounding alone would give the next margin as many rows.
    let ties = margins.len() - strict;
    let next = margins.partition_point(|&other| other < 1.5 * margin(ties)).saturating_sub(ties);
    let has_ties = ties > TIE_RATIO * next && ties as f64 > training.significance_threshold(0);
    let rule = Rule::Order { low, high, is_strict, exceptions, has_ties };
    let holds = strict > EXCEPTIONS.strict_rows * broken.len()
        && exceptions <= EXCEPTIONS.shares[usize::from(has_cliff)];
    let is_far = |margin_broken: &f64| -margin_broken > EXCEPTIONS.near * margin(margins.len() / 2);
    let are_slips =
        || !(broken.get(broken.len() / 2).is_some_and(is_far) && is_class(training, &rule));
    (holds && comes_near && training.is_beyond_chance(&rule, 2) && are_slips()).then_some(rule)
}

/// Whether another column sets apart the rows that break a `rule`, as a label does refunds.
fn is_class(training: &TrainingRows, rule: &Rule) -> bool {
    let broken = HashSet::<usize>::from_iter(training.violations(rule));
    let gathers = |&column: &usize| {
        let rows = training.sorted_by(column);
        let pairs = rows.windows(2).filter(|pair| pair.iter().all(|row| broken.contains(row)));
        !rule.columns().contains(&column) && 2 * pairs.count() >= broken.len()
    };
    training.partners(&training.varying, rule.columns()[0]).iter().any(gathers)
}

/// Whether a sum or a product keeps an `order`, as long as its other columns keep their ranges.
fn implies(training: &TrainingRows, rule: &Rule, order: &Rule) -> bool {
    let Rule::Order { low, high, .. } = *order else { return false };
    let range = |column: usize| training.domains[column].range;
    match *rule {
        Rule::Sum { ref terms, .. } if terms.iter().all(|term| [low, high].contains(&term.0)) => {
            true
        }
        Rule::Sum { ref terms, total, slack } => {
            let weight =
                |column: usize| terms.iter().find(|term| term.0 == column).map(|term| term.1);
            let Some(unit) = weight(high).filter(|&unit| weight(low) == Some(-unit)) else {
                return false;
            };
            let others = terms.iter().filter(|term| term.0 != low && term.0 != high);
            let most = others
                .map(|&(at, weight)| range(at).map(|end| weight * end / unit))
                .map(|[a, b]| a.max(b));
            total / unit - most.sum::<f64>() >= slack
        }
        Rule::Product { result, ref factors, scale, .. } => {
            let [(left, 1.0), (right, 1.0)] = factors[..] else { return false };
            let grows = |column: usize, other: usize| {
                column == low && range(column)[0] >= 0.0 && scale * range(other)[0] >= 1.0
            };
            result == high && (grows(left, right) || grows(right, left))
        }
        _ => false,
    }
}

/// Drops each link from a to c that links from a to b and from b to c imply.
pub(super) fn transitive_reduction(rules: Vec<Rule>) -> Vec<Rule> {
    let mut next: HashMap<usize, HashSet<usize>> = HashMap::new();
    let link = |rule: &Rule| [0, 1].map(|end| rule.columns()[end]);
    for [from, to] in rules.iter().map(link) {
        next.entry(from).or_default().insert(to);
    }
    let is_direct = |rule: &Rule| {
        let [from, to] = link(rule);
        !next[&from].iter().any(|middle| next.get(middle).is_some_and(|ends| ends.contains(&to)))
    };
    rules.into_iter().filter(is_direct).collect()
}
