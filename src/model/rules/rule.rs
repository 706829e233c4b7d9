//! A relation between the cells of a row.

use super::calendar::{Age, Calendar, End};
use super::dates;

/// The error of summing or multiplying in `f64`, relative to the size of the terms.
const ARITHMETIC: f64 = 8.0 * f64::EPSILON;

#[derive(Clone, Debug, PartialEq)]
#[cfg_attr(feature = "persist", derive(serde::Serialize, serde::Deserialize))]
pub(crate) enum Rule {
    Order {
        low: usize,
        high: usize,
        is_strict: bool,
        /// The share of the training rows that break it.
        #[cfg_attr(feature = "persist", serde(default))]
        exceptions: f64,
        /// Whether many rows lie exactly on it.
        #[cfg_attr(feature = "persist", serde(default))]
        has_ties: bool,
    },
    /// Σ weight × cell is within `slack` of `total`.
    Sum {
        terms: Vec<(usize, f64)>,
        total: f64,
        slack: f64,
    },
    /// `result` is within `slack` of `scale` times the product of the `factors`.
    Product {
        result: usize,
        #[cfg_attr(feature = "persist", serde(flatten, with = "super::stored_factors"))]
        factors: Vec<Factor>,
        scale: f64,
        slack: f64,
    },
    /// One of the `members` is 1 and the others are 0; or all may be 0.
    OneHot {
        members: Vec<usize>,
        may_be_empty: bool,
    },
    /// `pairs` holds each key with its value, in ascending order.
    Lookup {
        key: usize,
        value: usize,
        pairs: Vec<[f64; 2]>,
    },
    /// The number spells a day of the calendar as YYYYMMDD.
    Date {
        column: usize,
    },
    /// An ordering of a date and a timestamp, in which the date stands for its whole day.
    DayOrder {
        low: usize,
        high: usize,
        is_strict: bool,
        calendars: [Calendar; 2],
    },
    Age(Age),
    /// `pairs` holds the labels that go together with their numbers of rows, in ascending order.
    Pairs {
        columns: [usize; 2],
        pairs: Vec<[f64; 3]>,
    },
}

/// A column and its power.
pub(crate) type Factor = (usize, f64);

/// NaN if it divides by zero.
pub(super) fn product(factors: &[Factor], cell: impl Fn(usize) -> f64) -> f64 {
    factors.iter().fold(1.0, |product, &(column, power)| {
        let base = cell(column);
        let raised = if power.abs() == 1.0 { base } else { libm::pow(base, power.abs()) };
        match power > 0.0 {
            true => product * raised,
            false if raised == 0.0 => f64::NAN,
            false => product / raised,
        }
    })
}

impl Rule {
    pub fn order(low: usize, high: usize, is_strict: bool) -> Self {
        Self::Order { low, high, is_strict, exceptions: 0.0, has_ties: false }
    }

    /// The share of the training rows that break a rule which was found all the same. Such a rule gives
    /// way to conditions.
    pub fn exceptions(&self) -> f64 {
        if let Self::Order { exceptions, .. } = *self { exceptions } else { 0.0 }
    }

    pub fn columns(&self) -> Vec<usize> {
        match *self {
            Self::Order { low, high, .. } | Self::DayOrder { low, high, .. } => vec![low, high],
            Self::Age(Age { result, from, to: End::Column(to), .. }) => vec![result, from, to],
            Self::Age(Age { result, from, .. }) => vec![result, from],
            Self::Pairs { columns, .. } => columns.into(),
            Self::Sum { ref terms, .. } => terms.iter().map(|&(column, _)| column).collect(),
            Self::Product { result, ref factors, .. } => {
                [result].into_iter().chain(factors.iter().map(|factor| factor.0)).collect()
            }
            Self::OneHot { ref members, .. } => members.clone(),
            Self::Lookup { key, value, .. } => vec![key, value],
            Self::Date { column } => vec![column],
        }
    }

    /// The same rule in a table whose columns are numbered otherwise, if it has them all.
    pub fn renumbered(&self, number: impl Fn(usize) -> Option<usize>) -> Option<Self> {
        let mut rule = self.clone();
        let columns: Vec<&mut usize> = match &mut rule {
            Self::Order { low, high, .. } | Self::DayOrder { low, high, .. } => vec![low, high],
            Self::Age(Age { result, from, to: End::Column(to), .. }) => vec![result, from, to],
            Self::Age(Age { result, from, .. }) => vec![result, from],
            Self::Pairs { columns, .. } => columns.iter_mut().collect(),
            Self::Sum { terms, .. } => terms.iter_mut().map(|(column, _)| column).collect(),
            Self::Product { result, factors, .. } => {
                [result].into_iter().chain(factors.iter_mut().map(|(column, _)| column)).collect()
            }
            Self::OneHot { members, .. } => members.iter_mut().collect(),
            Self::Lookup { key, value, .. } => vec![key, value],
            Self::Date { column } => vec![column],
        };
        for column in columns {
            *column = number(*column)?;
        }
        Some(rule)
    }

    pub fn has_columns_of(&self, other: &Self) -> bool {
        let sorted = |rule: &Self| {
            let mut columns = rule.columns();
            columns.sort_unstable();
            columns
        };
        sorted(self) == sorted(other)
    }

    /// Whether both are of one kind and about the same columns.
    pub fn is_like(&self, other: &Self) -> bool {
        let is_order = |rule: &Self| matches!(rule, Self::Order { .. } | Self::DayOrder { .. });
        (std::mem::discriminant(self) == std::mem::discriminant(other)
            || is_order(self) && is_order(other))
            && self.has_columns_of(other)
    }

    /// A gap, which is NaN, breaks no rule. Nor does a key that was never seen.
    pub fn is_broken(&self, cell: impl Fn(usize) -> f64) -> bool {
        match *self {
            Self::Order { low, high, is_strict, .. } => {
                cell(low) > cell(high) || is_strict && cell(low) == cell(high)
            }
            Self::Sum { slack, .. } | Self::Product { slack, .. } => self.miss(cell) > slack,
            Self::OneHot { ref members, may_be_empty } => {
                let cells = || members.iter().map(|&member| cell(member));
                let ones = cells().filter(|&cell| cell == 1.0).count();
                ones > 1 || !may_be_empty && cells().all(|cell| cell == 0.0)
            }
            Self::Lookup { key, value, ref pairs } => look_up(pairs, cell(key))
                .is_some_and(|right| right != cell(value) && !cell(value).is_nan()),
            Self::Date { column } => !cell(column).is_nan() && !dates::is_date(cell(column)),
            Self::DayOrder { low, high, is_strict, ref calendars } => {
                calendars[0].day(cell(low)) + f64::from(is_strict) > calendars[1].day(cell(high))
            }
            Self::Age(ref age) => (age.count(&cell) - cell(age.result)).abs() > 0.0,
            Self::Pairs { columns, ref pairs } => {
                let cells = columns.map(cell);
                let is_seen = |side: usize| pairs.iter().any(|pair| pair[side] == cells[side]);
                let at = pairs.partition_point(|pair| pair[..2] < cells[..]);
                pairs.get(at).is_none_or(|pair| pair[..2] != cells) && is_seen(0) && is_seen(1)
            }
        }
    }

    /// Whether a row has a value, and a key that was never seen with one and therefore fixes nothing.
    pub fn lacks_key(&self, row: &[f64]) -> bool {
        let Self::Lookup { key, value, ref pairs } = *self else { return false };
        !row[key].is_nan() && !row[value].is_nan() && look_up(pairs, row[key]).is_none()
    }

    /// How far a sum or a product is off, beyond the error of computing it. NaN with a gap.
    pub fn miss(&self, cell: impl Fn(usize) -> f64) -> f64 {
        let (difference, size) = match *self {
            Self::Sum { ref terms, total, .. } => {
                terms.iter().fold((-total, total.abs()), |(sum, size), &(column, weight)| {
                    (sum + weight * cell(column), size + (weight * cell(column)).abs())
                })
            }
            Self::Product { result, ref factors, scale, .. } => {
                (cell(result) - scale * product(factors, &cell), cell(result).abs())
            }
            _ => (0.0, 0.0),
        };
        difference.abs() - ARITHMETIC * size
    }

    /// What `column` has to be for a sum or a product to be exact.
    pub fn solve(&self, column: usize, row: &[f64]) -> f64 {
        match *self {
            Self::Sum { ref terms, total, .. } => {
                let others = terms.iter().filter(|term| term.0 != column);
                let weight: f64 =
                    terms.iter().filter(|term| term.0 == column).map(|term| term.1).sum();
                (total - others.map(|&(other, weight)| weight * row[other]).sum::<f64>()) / weight
            }
            Self::Product { result, ref factors, scale, .. } => {
                let others =
                    scale * product(factors, |at| if at == column { 1.0 } else { row[at] });
                let Some(&(_, power)) = factors.iter().find(|factor| factor.0 == column) else {
                    return others;
                };
                let raised = if power > 0.0 { row[result] / others } else { others / row[result] };
                // An even power leaves the cell its sign.
                let sign = if power % 2.0 == 0.0 { row[column] * raised.sqrt() } else { raised };
                libm::pow(raised.abs(), power.abs().recip()) * sign.signum()
            }
            _ => row[column],
        }
    }
}

pub(super) fn look_up(pairs: &[[f64; 2]], key: f64) -> Option<f64> {
    pairs
        .get(pairs.partition_point(|pair| pair[0] < key))
        .filter(|pair| pair[0] == key)
        .map(|pair| pair[1])
}
