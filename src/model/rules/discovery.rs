//! Finds the rules that every training row obeys beyond chance, without those that others imply.

use std::collections::{HashMap, HashSet};

use rayon::prelude::*;

use super::orders::{orders, transitive_reduction};
use super::rule::Rule;
use super::training::TrainingRows;
use super::{arithmetic, pairs, products, times};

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
    rules.extend(products::rules(training, &rules));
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
