//! Finds labels that go together in some ways only, as countries and currencies do.

use std::collections::HashSet;

use rayon::prelude::*;

use super::rule::Rule;
use super::training::TrainingRows;

/// When the pairs that occur are all there are.
struct Closure {
    /// The share of the rows whose pair occurs once. By Good and Turing, so many new rows have a new pair.
    max_singles: f64,
    /// The share of shuffled rows that has a new pair, and its ratio to the above.
    min_excluded: f64,
    min_gain: f64,
    /// Columns of labels that are tried, at most.
    columns: usize,
}

const CLOSURE: Closure =
    Closure { max_singles: 0.01, min_excluded: 0.05, min_gain: 50.0, columns: 64 };

/// Those that the `lookups` do not imply.
pub(super) fn rules(training: &TrainingRows, lookups: &[Rule]) -> Vec<Rule> {
    let labels = training.varying.iter().copied().filter(|at| !training.sized.contains(at));
    let labels = Vec::from_iter(labels.take(CLOSURE.columns));
    let closed = |[a, b]: [usize; 2]| {
        let pairs = training.counted_pairs([a, b]);
        let levels = |side: usize| {
            HashSet::<u64>::from_iter(pairs.iter().map(|pair| pair[side].to_bits())).len()
        };
        (pairs.len() < levels(0) * levels(1)).then_some(())?;
        let rows: f64 = pairs.iter().map(|pair| pair[2]).sum();
        let singles = pairs.iter().filter(|pair| pair[2] == 1.0).count() as f64;
        let needed = (CLOSURE.min_gain * singles)
            .max(CLOSURE.min_excluded * rows)
            .max(2.0 * training.significance_threshold(2)) as usize;
        let rule = Rule::Pairs { columns: [a, b], pairs };
        (singles <= CLOSURE.max_singles * rows
            && training.shuffled_violations(&rule, needed) == [needed; 2])
            .then_some(rule)
    };
    let links: HashSet<Vec<usize>> = lookups.iter().map(Rule::columns).collect();
    let fixes = |key: usize, value: usize| links.contains(&vec![key, value]);
    let tried = labels
        .iter()
        .flat_map(|&b| labels.iter().take_while(move |&&a| a < b).map(move |&a| [a, b]));
    let tried = Vec::from_iter(tried.filter(|&[a, b]| !fixes(a, b) && !fixes(b, a)));
    let found: Vec<Rule> = tried.into_par_iter().filter_map(closed).collect();
    // What holds for a key holds for the column that it fixes.
    let related: HashSet<Vec<usize>> =
        found.iter().map(Rule::columns).chain(links.clone()).collect();
    let follows = |value: usize, other: usize| {
        let mut keys = links.iter().filter(|link| link[1] == value).map(|link| link[0]);
        keys.any(|key| related.contains(&vec![key, other]) || related.contains(&vec![other, key]))
    };
    found
        .into_iter()
        .filter(|rule| matches!(rule.columns()[..], [a, b] if !follows(a, b) && !follows(b, a)))
        .collect()
}

impl TrainingRows {
    /// Each pair of values with its number of rows, in ascending order.
    pub fn counted_pairs(&self, [a, b]: [usize; 2]) -> Vec<[f64; 3]> {
        let cells = self.cells.row(a).into_iter().zip(self.cells.row(b));
        let mut counts = std::collections::HashMap::<[u64; 2], f64>::new();
        for (a, b) in cells.filter(|(a, b)| !(*a + *b).is_nan()) {
            *counts.entry([a, b].map(|value| (value + 0.0).to_bits())).or_default() += 1.0;
        }
        let pair = |([a, b], rows): ([u64; 2], f64)| [f64::from_bits(a), f64::from_bits(b), rows];
        let mut pairs = Vec::from_iter(counts.into_iter().map(pair));
        pairs.sort_unstable_by(|x, y| x[0].total_cmp(&y[0]).then(x[1].total_cmp(&y[1])));
        pairs
    }
}
