//! Finds the rules that every training row obeys beyond chance, without those that others imply.

use std::collections::{HashMap, HashSet};

use rayon::prelude::*;

use super::rule::Rule;
use super::training::TrainingRows;
use super::{arithmetic, pairs, times};
use crate::columns::median;

/// A column that fixes another has at most so many distinct values.
const MAX_KEYS: usize = 1 << 16;

pub(super) fn find(training: &TrainingRows) -> Vec<Rule> {
    let mut rules = one_hot_groups(training);
    for sum in arithmetic::sums(training) {
        let is_group =
            |group: &Rule| sum.columns().iter().all(|column| group.columns().contains(column));
        if !rules.iter().filter(|rule| matches!(rule, Rule::OneHot { .. })).any(is_group) {
            rules.push(sum);
        }
    }
    rules.extend(arithmetic::triples(training, &rules));
    rules.extend(times::rules(training, &rules));
    let (mut lookups, orders) = (lookups(training, &rules), orders(training, &rules));
    if training.calendars.is_some() {
        lookups.extend(pairs::rules(training, &lookups));
    }
    let dates = training
        .sized
        .iter()
        .filter(|&&column| !training.domains[column].is_discrete)
        .map(|&column| Rule::Date { column });
    // Among numbers of eight digits, fewer than one in 25 is a date.
    let is_long = |rule: &Rule| {
        training.cells.row(rule.columns()[0]).iter().filter(|x| !x.is_nan()).count() > 3
    };
    [rules, lookups, orders, dates.filter(|rule| training.obeys(rule) && is_long(rule)).collect()]
        .concat()
}

fn one_hot_groups(training: &TrainingRows) -> Vec<Rule> {
    let mut left: Vec<usize> = training
        .varying
        .iter()
        .copied()
        .filter(|&column| training.domains[column].is_binary())
        .collect();
    let mut groups = Vec::new();
    while !left.is_empty() {
        // Each column joins that shares no 1 with those before it, until all rows are covered.
        let (mut members, mut is_covered) = (Vec::new(), vec![false; training.len()]);
        let mut is_sure = is_covered.clone();
        for &column in training.partners(&left, left[0]) {
            let cells = training.cells.row(column);
            if cells.iter().zip(&is_sure).all(|(&cell, &is_sure)| cell != 1.0 || !is_sure) {
                members.push(column);
                is_sure.iter_mut().zip(cells).for_each(|(is_sure, &cell)| *is_sure |= cell == 1.0);
                is_covered
                    .iter_mut()
                    .zip(cells)
                    .for_each(|(is_covered, &cell)| *is_covered |= cell != 0.0);
            }
            if !is_covered.contains(&false) {
                break;
            }
        }
        let may_be_empty = is_covered.contains(&false);
        if may_be_empty {
            // Rare columns from elsewhere fit in by chance.
            members.truncate(members.iter().zip(&left).take_while(|(a, b)| a == b).count());
        }
        let (rule, significance_threshold) = (
            Rule::OneHot { members: members.clone(), may_be_empty },
            training.significance_threshold(2),
        );
        let violations: usize = training
            .shuffled_violations(&rule, 2 * significance_threshold as usize)
            .into_iter()
            .sum();
        if members.len() > 1 && violations as f64 >= 2.0 * significance_threshold {
            left.retain(|column| !members.contains(column));
            groups.push(rule);
        } else {
            left.remove(0);
        }
    }
    groups
}

fn orders(training: &TrainingRows, known: &[Rule]) -> Vec<Rule> {
    // Too few rows to break an order often enough when they are shuffled.
    if (training.len() as f64) < training.significance_threshold(2) {
        return Vec::new();
    }
    let holds = |low: usize, high: usize| {
        let (lows, highs) = (training.cells.row(low), training.cells.row(high));
        if training.domains[low].range[1] <= training.domains[high].range[0]
            || training.day_order(low, high, false).is_some()
            || lows.iter().zip(highs).any(|(low, high)| low > high)
        {
            return None;
        }
        let margins: Vec<f64> =
            (&highs - &lows).into_iter().filter(|margin| !margin.is_nan()).collect();
        let least = margins.iter().copied().reduce(f64::min)?;
        let is_equal = margins.iter().all(|&margin| margin == 0.0);
        // Columns that never come near each other need no rule.
        let nearest = margins.iter().filter(|&&margin| margin < 1.5 * least).count();
        let comes_near = 2.0 * least <= median(margins);
        // Ties are ruled out if the next smallest margin is common.
        let is_strict = nearest as f64 > training.significance_threshold(0);
        let rule = Rule::Order { low, high, is_strict };
        (!is_equal && comes_near && training.is_beyond_chance(&rule, 2)).then_some(rule)
    };
    let above = |&low: &usize| {
        training.partners(&training.sized, low).iter().filter_map(move |&high| holds(low, high))
    };
    let mut orders = transitive_reduction(training.sized.par_iter().flat_map_iter(above).collect());
    orders.retain(|order| !known.iter().any(|rule| implies(training, rule, order)));
    orders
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
        Rule::Product { result, operands: [left, right], is_quotient: false, scale, .. } => {
            let grows = |own: usize, other: usize| {
                own == low && range(own)[0] >= 0.0 && scale * range(other)[0] >= 1.0
            };
            result == high && (grows(left, right) || grows(right, left))
        }
        _ => false,
    }
}

fn lookups(training: &TrainingRows, known: &[Rule]) -> Vec<Rule> {
    let is_related = |pair: [usize; 2]| {
        let sizes = known.iter().map(Rule::columns).filter(|columns| columns.len() == 2);
        { sizes }.any(|columns| pair.iter().all(|column| columns.contains(column)))
    };
    let fixed_by = |&key: &usize| {
        let (sorted, keys) = (training.sorted_by(key), training.cells.row(key));
        let groups = || sorted.chunk_by(|&a, &b| keys[a] == keys[b]);
        let distinct = groups().count();
        let is_fixed = |&value: &usize| {
            let values = training.cells.row(value);
            let agrees = |rows: &[usize]| {
                let mut seen = rows.iter().map(|&row| values[row]).filter(|x| !x.is_nan());
                seen.next().is_none_or(|first| seen.all(|other| other == first))
            };
            value != key
                && groups().all(agrees)
                && log_odds(training, &Vec::from_iter(groups()), value)
                    > training.significance_threshold(2)
                && !is_related([key, value])
        };
        let values = training
            .partners(&training.varying, key)
            .iter()
            .filter(|_| distinct <= MAX_KEYS.min(sorted.len() / 2));
        let lookup =
            |value| Rule::Lookup { key, value, pairs: training.pairs(&sorted, key, value) };
        values.copied().filter(is_fixed).map(lookup).collect::<Vec<_>>()
    };
    // Where whole rows repeat, every column that tells them apart fixes all others.
    if is_mostly_repeats(training) {
        return Vec::new();
    }
    let mut lookups: Vec<Rule> = training.varying.par_iter().flat_map_iter(fixed_by).collect();
    let links: HashSet<Vec<usize>> = lookups.iter().map(Rule::columns).collect();
    lookups.retain(|rule| matches!(rule.columns()[..], [key, value] if key < value || !links.contains(&vec![value, key])));
    transitive_reduction(lookups)
}

/// Whether most rows are twins of others, though some column has a value of its own for most of
/// the distinct ones.
fn is_mostly_repeats(training: &TrainingRows) -> bool {
    if training.varying.iter().all(|&column| training.domains[column].is_discrete) {
        return false;
    }
    let bits = |row: usize| {
        training.cells.column(row).iter().fold(0u64, |hash, x| {
            (hash.rotate_left(23) ^ x.to_bits()).wrapping_mul(0x9E37_79B9_7F4A_7C15)
        })
    };
    training.varying.len() > 2
        && 2 * (0..training.len()).map(bits).collect::<HashSet<_>>().len() <= training.len()
}

/// The logarithm of the odds against rows with equal keys agreeing on a `value` by chance.
fn log_odds(training: &TrainingRows, groups: &[&[usize]], value: usize) -> f64 {
    let (values, mut counts) = (training.cells.row(value), HashMap::new());
    // Only the rows that have a key count, or its gaps alone would seem to fix a value.
    (groups.iter().copied().flatten().map(|&row| values[row]))
        .filter(|x| !x.is_nan())
        .for_each(|x| *counts.entry(x.to_bits()).or_insert(0.0) += 1.0);
    let total: f64 = counts.values().sum();
    let repeats = groups
        .iter()
        .flat_map(|rows| rows.iter().map(|&row| values[row]).filter(|x| !x.is_nan()).skip(1));
    repeats.map(|x| (total / counts[&x.to_bits()]).ln()).sum()
}

/// Drops each link from a to c that links from a to b and from b to c imply.
fn transitive_reduction(rules: Vec<Rule>) -> Vec<Rule> {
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
