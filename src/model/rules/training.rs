//! The training rows, against which candidate rules are tested.

use ndarray::{Array2, ArrayView2};
use rayon::prelude::*;

use super::calendar::Calendar;
use super::domain::Domain;
use super::rule::Rule;
use crate::base::noise::{below, hash32};
use crate::model::columns::blank_wild_cells;

/// A rule is beyond chance if shuffling its columns breaks it in this many rows, plus the logarithm
/// of the number of candidates. Unrelated columns then pass once in about 3,000 tables.
const MIN_LOG_ODDS: f64 = 8.0;

/// And in so many more for each row that breaks it as it stands.
const CHANCE_PER_EXCEPTION: f64 = 10.0;

pub(super) struct TrainingRows {
    /// d × M, with NaN for gaps.
    pub cells: Array2<f64>,
    pub domains: Vec<Domain>,
    pub labels: Vec<usize>,
    /// The columns that vary, and those of them whose size means something.
    pub varying: Vec<usize>,
    pub sized: Vec<usize>,
    /// Per column, if they are those of a whole table.
    pub calendars: Option<Vec<Option<Calendar>>>,
}

impl TrainingRows {
    pub fn new(rows: ArrayView2<'_, f64>, labels: &[usize]) -> Self {
        let mut cells = rows.t().as_standard_layout().into_owned();
        let domain = |column: usize| Domain::new(cells.row(column), labels.contains(&column));
        let domains: Vec<Domain> = (0..cells.nrows()).into_par_iter().map(domain).collect();
        // One slip must not cost all other rows their rule.
        crate::base::check::cells(&mut cells)
            .par_chunks_mut(rows.nrows().max(1))
            .for_each(|column| blank_wild_cells(column.into()));
        let varying: Vec<usize> =
            (0..domains.len()).filter(|&at| domains[at].spread > 0.0).collect();
        let sized = varying.iter().copied().filter(|column| !labels.contains(column)).collect();
        Self { cells, domains, labels: labels.into(), varying, sized, calendars: None }
    }

    pub fn len(&self) -> usize {
        self.cells.ncols()
    }

    pub fn row(&self, row: usize) -> impl Fn(usize) -> f64 {
        move |column| self.cells[[column, row]]
    }

    pub fn violations(&self, rule: &Rule) -> impl Iterator<Item = usize> {
        (0..self.len()).filter(move |&row| rule.is_broken(self.row(row)))
    }

    pub fn obeys(&self, rule: &Rule) -> bool {
        self.violations(rule).next().is_none()
    }

    /// Those of the ascending `columns` that are tried beside `column`. That is all of them, unless
    /// the table is so wide that pairs would take hours.
    pub fn partners<'a>(&self, columns: &'a [usize], column: usize) -> &'a [usize] {
        const REACH_IF_WIDE: usize = 64;
        let is_wide = columns.len() as u64 > crate::base::check::CORRELATED_COLUMNS.most;
        let (at, reach) = (
            columns.partition_point(|&other| other < column),
            if is_wide { REACH_IF_WIDE } else { columns.len() },
        );
        &columns[at.saturating_sub(reach)..columns.len().min(at + reach + 1)]
    }

    /// The log odds that a rule about so many columns needs.
    pub fn significance_threshold(&self, columns: usize) -> f64 {
        MIN_LOG_ODDS + columns as f64 * (self.varying.len() as f64).ln()
    }

    /// Per column of a rule, the rows that break it when that cell comes from another row. Counting
    /// stops at `enough`.
    pub fn shuffled_violations(&self, rule: &Rule, enough: usize) -> Vec<usize> {
        // Rows with a gap keep any rule, and their other cells must not lend it evidence.
        let (columns, is_group) = (rule.columns(), matches!(rule, Rule::OneHot { .. }));
        let is_whole =
            |&row: &usize| is_group || columns.iter().all(|&at| !self.cells[[at, row]].is_nan());
        let rows = Vec::from_iter((0..self.len()).filter(is_whole));
        let count = |shuffled: usize| {
            let is_violation = |&&row: &&usize| {
                let other = rows[below(hash32(row as u32, shuffled as u32), rows.len())];
                rule.is_broken(|column| {
                    self.cells[[column, if column == shuffled { other } else { row }]]
                })
            };
            rows.iter().filter(is_violation).take(enough).count()
        };
        rule.columns().into_iter().map(count).collect()
    }

    /// Whether at least `informative` of its columns could not keep the rule by chance.
    pub fn is_beyond_chance(&self, rule: &Rule, informative: usize) -> bool {
        let exceptions = CHANCE_PER_EXCEPTION * rule.exceptions() * self.len() as f64;
        let significance_threshold =
            (self.significance_threshold(informative) + exceptions).ceil() as usize;
        self.shuffled_violations(rule, significance_threshold)
            .into_iter()
            .filter(|&count| count == significance_threshold)
            .count()
            >= informative
    }

    /// Gives a sum or a product the slack that rounding explains and the rows need.
    pub fn with_slack(&self, mut rule: Rule) -> Rule {
        let rounding = |column: usize| self.domains[column].rounding();
        let explained = match &rule {
            Rule::Sum { terms, .. } => {
                terms.iter().map(|&(at, weight)| weight.abs() * rounding(at)).sum()
            }
            Rule::Product { result, .. } => rounding(*result),
            _ => return rule,
        };
        let misses =
            (0..self.len()).map(|row| rule.miss(self.row(row))).filter(|miss| !miss.is_nan());
        let needed =
            { misses }.try_fold(0.0, |most, miss| (miss <= explained).then(|| miss.max(most)));
        match &mut rule {
            // Whole multiples of rounded cells add up exactly, unless the rows show otherwise.
            Rule::Sum { terms, slack, .. } if terms.iter().all(|term| term.1.fract() == 0.0) => {
                *slack = needed.unwrap_or(0.0)
            }
            Rule::Sum { terms, slack, .. } => {
                *slack = needed.unwrap_or(0.0).max(rounding(terms[0].0))
            }
            Rule::Product { slack, .. } => *slack = explained,
            _ => {}
        }
        rule
    }

    /// The rows that have a `key`, by its value.
    pub fn sorted_by(&self, key: usize) -> Vec<usize> {
        let keys = self.cells.row(key);
        let mut rows: Vec<usize> = (0..self.len()).filter(|&row| !keys[row].is_nan()).collect();
        rows.sort_by(|&a, &b| (keys[a] + 0.0).total_cmp(&(keys[b] + 0.0)));
        rows
    }

    /// Each key with its commonest value, from the rows in the order of their keys.
    pub fn pairs(&self, sorted: &[usize], key: usize, value: usize) -> Vec<[f64; 2]> {
        let (keys, values) = (self.cells.row(key), self.cells.row(value));
        let pair = |rows: &[usize]| {
            let seen = crate::model::columns::sorted(rows.iter().map(|&row| values[row]));
            Some([keys[rows[0]], seen.chunk_by(|a, b| a == b).max_by_key(|run| run.len())?[0]])
        };
        sorted.chunk_by(|&a, &b| keys[a] == keys[b]).filter_map(pair).collect()
    }
}
