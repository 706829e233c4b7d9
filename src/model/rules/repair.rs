//! Moves a row's cells as little as it can, until the row keeps all rules.
//!
//! The heads learn a rule nearly, so drawn rows miss it by little. A cell that crosses an ordering
//! is reflected back, which piles nothing up on the border, unless the training rows pile up there.

use super::calendar::{Age, Calendar, End};
use super::dates;
use super::domain::Domain;
use super::rule::{Rule, look_up};
use crate::base::noise::{below, hash32, uniform};

/// Rounds over the rules. One repair can break another rule.
const ROUNDS: usize = 10;

/// The first rounds, in which a key that no training row has moves to one that some row has. After
/// them it may stay, since another rule then demands it.
const KEY_ROUNDS: usize = 8;

pub(super) struct Repairer<'a, 'b> {
    pub rules: &'a [Rule],
    pub domains: &'a [Domain],
    /// What the conditions allow each cell. Equal ends fix it.
    pub limits: &'b [[f64; 2]],
    /// What they allow by way of orderings.
    pub narrowed: &'b [[f64; 2]],
    /// Whether cells also keep their columns' ranges.
    pub keeps_ranges: bool,
    /// Decides among equally good choices.
    pub random_bits: u32,
}

impl<'a> Repairer<'a, '_> {
    pub fn is_fixed(&self, column: usize) -> bool {
        self.limits[column][0] == self.limits[column][1]
    }

    /// Returns the first rule that stays broken.
    pub fn repair(&self, row: &mut [f64]) -> Option<&'a Rule> {
        let mut moves = vec![0; row.len()];
        for round in 0..ROUNDS {
            let mut was_satisfied = true;
            for rule in self.rules {
                if rule.is_broken(|column| row[column])
                    || round < KEY_ROUNDS
                        && rule.lacks_key(row)
                        && !self.is_fixed(rule.columns()[0])
                {
                    was_satisfied = false;
                    let moved = self.repair_one(rule, &self.pivots(rule, row, &moves), row);
                    moved.into_iter().for_each(|column| moves[column] += 1);
                }
            }
            if was_satisfied {
                return None;
            }
        }
        self.rules.iter().find(|rule| rule.is_broken(|column| row[column]))
    }

    /// The cells that may move, best first: those that no other rule has just set, that sit on no
    /// exact value such as zero, and whose column hardly notices.
    fn pivots(&self, rule: &Rule, row: &[f64], moves: &[u32]) -> Vec<usize> {
        let mut pivots = rule.columns();
        pivots.retain(|&column| !self.is_fixed(column) && !row[column].is_nan());
        let size = |column: usize| match *rule {
            Rule::Product { result, .. } => f64::from(column == result),
            Rule::Lookup { value, .. } => f64::from(column == value),
            Rule::Sum { ref terms, .. } => terms
                .iter()
                .filter(|term| term.0 == column)
                .map(|term| term.1.abs() * self.domains[column].spread)
                .sum(),
            _ => self.domains[column].spread,
        };
        let is_exact = |column: usize| {
            !matches!(rule, Rule::Lookup { .. }) && self.domains[column].is_atom(row[column])
        };
        let rank = |column: usize| (moves[column], is_exact(column));
        pivots.sort_by(|&a, &b| rank(a).cmp(&rank(b)).then(size(b).total_cmp(&size(a))));
        pivots
    }

    fn allowed(&self, column: usize) -> [f64; 2] {
        let ([low, high], [least, most]) = (self.narrowed[column], self.domains[column].range);
        if self.keeps_ranges && !self.is_fixed(column) {
            [low.max(least), high.min(most)]
        } else {
            [low, high]
        }
    }

    fn allows(&self, column: usize, value: f64) -> bool {
        (self.limits[column][0]..=self.limits[column][1]).contains(&value)
    }

    /// Returns the cell that has settled the matter, if one has.
    fn repair_one(&self, rule: &Rule, pivots: &[usize], row: &mut [f64]) -> Option<usize> {
        match *rule {
            Rule::Order { has_ties, .. } => {
                // Without room, a mirrored cell would push the next of a chain twice as far, and so on.
                let tries = [(self.rules, has_ties), (std::slice::from_ref(rule), true)];
                tries.into_iter().find_map(|(rules, sticks)| {
                    pivots.iter().copied().find(|&pivot| self.reflect(pivot, rules, sticks, row))
                })
            }
            Rule::Sum { .. } | Rule::Product { .. } => self.solve_for_pivot(rule, pivots, row),
            Rule::DayOrder { low, high, is_strict, calendars: [ref early, ref late] } => {
                let excess = early.day(row[low]) + f64::from(is_strict) - late.day(row[high]);
                [2.0 * excess, excess].into_iter().find_map(|days| {
                    self.shift(low, early, -days, row).or_else(|| self.shift(high, late, days, row))
                })
            }
            Rule::Age(ref age) => self.settle_age(age, row),
            Rule::Pairs { columns, ref pairs } => self.choose_pair(columns, pairs, row),
            Rule::Date { column } => {
                let [first, last] = self.allowed(*pivots.first()?);
                row[column] = dates::near(row[column], self.random_bits).max(first).min(last);
                Some(column)
            }
            Rule::OneHot { ref members, .. } => {
                let is_set = |member: &usize| row[*member] == 1.0;
                let set =
                    members.iter().copied().filter(is_set).find(|&member| self.is_fixed(member));
                let open: Vec<usize> = match pivots.iter().any(is_set) {
                    true => pivots.iter().copied().filter(is_set).collect(),
                    false => {
                        pivots.iter().copied().filter(|&member| self.allows(member, 1.0)).collect()
                    }
                };
                let chosen = set.or_else(|| self.any(&open))?;
                pivots.iter().for_each(|&member| row[member] = f64::from(member == chosen));
                Some(chosen)
            }
            Rule::Lookup { key, value, ref pairs } => {
                let right = look_up(pairs, row[key]).filter(|&right| self.allows(value, right));
                if let Some(right) =
                    right.filter(|_| pivots.first() == Some(&value) || self.is_fixed(key))
                {
                    row[value] = right;
                    return Some(value);
                }
                let fitting = |wanted: &dyn Fn(f64) -> bool| -> Vec<[f64; 2]> {
                    pairs
                        .iter()
                        .copied()
                        .filter(|pair| wanted(pair[1]) && self.allows(key, pair[0]))
                        .collect()
                };
                let same = fitting(&|other| other == row[value]);
                let pair = match self.domains[key].is_discrete {
                    true => self.any(&same),
                    false => same
                        .into_iter()
                        .min_by(|a, b| (a[0] - row[key]).abs().total_cmp(&(b[0] - row[key]).abs())),
                };
                let pair =
                    pair.or_else(|| self.any(&fitting(&|other| self.allows(value, other))))?;
                row[key] = pair[0];
                row[value] = if row[value].is_nan() { f64::NAN } else { pair[1] };
                Some(key)
            }
        }
    }

    /// Moves a time by whole `days`, if it may go there.
    fn shift(
        &self,
        column: usize,
        calendar: &Calendar,
        days: f64,
        row: &mut [f64],
    ) -> Option<usize> {
        let ([first, last], moved) =
            (self.allowed(column), row[column] + days.round() * calendar.per_day);
        (first..=last).contains(&moved).then(|| row[column] = moved).map(|()| column)
    }

    /// The age follows from the times. If it cannot, one of them moves.
    fn settle_age(&self, age: &Age, row: &mut [f64]) -> Option<usize> {
        let (count, result) = (age.count(|column| row[column]), age.result);
        if !self.is_fixed(result) {
            row[result] =
                self.domains[result].nearest(count, self.allowed(result)).unwrap_or(row[result]);
        }
        let days = (count - row[result]) * age.period.days();
        match age.to {
            _ if days == 0.0 => Some(result),
            End::Column(to) => (self.shift(age.from, &age.calendars[0], days, row))
                .or_else(|| self.shift(to, &age.calendars[1], -days, row)),
            End::Day(_) => self.shift(age.from, &age.calendars[0], days, row),
        }
    }

    /// Takes the pair of a training row, with one of the labels as it is if that can be.
    fn choose_pair(
        &self,
        columns: [usize; 2],
        pairs: &[[f64; 3]],
        row: &mut [f64],
    ) -> Option<usize> {
        let kept = (self.random_bits & 1) as usize;
        let chosen = [Some(kept), Some(1 - kept), None].into_iter().find_map(|kept| {
            let fitting = pairs.iter().filter(|pair| {
                (0..2).all(|side| self.allows(columns[side], pair[side]))
                    && kept.is_none_or(|side| pair[side] == row[columns[side]])
            });
            let rows: f64 = fitting.clone().map(|pair| pair[2]).sum();
            let mut left = rows * uniform(hash32(self.random_bits, columns[0] as u32));
            { fitting }.find(|pair| {
                left -= pair[2];
                left <= 0.0
            })
        })?;
        let moved = (0..2).find(|&side| row[columns[side]] != chosen[side]);
        (0..2).for_each(|side| row[columns[side]] = chosen[side]);
        moved.map(|side| columns[side])
    }

    fn any<T: Copy>(&self, choices: &[T]) -> Option<T> {
        choices.get(below(hash32(self.random_bits, choices.len() as u32), choices.len())).copied()
    }

    /// Puts a cell between the bounds that the orderings among `rules` give it, if there is room. If it
    /// `sticks`, it goes no further than that.
    fn reflect(&self, pivot: usize, rules: &[Rule], sticks: bool, row: &mut [f64]) -> bool {
        let [mut floor, mut ceiling] = self.allowed(pivot);
        for rule in rules {
            match *rule {
                Rule::Order { low, high, is_strict, .. } if high == pivot => {
                    floor = floor.max(if is_strict { row[low].next_up() } else { row[low] })
                }
                Rule::Order { low, high, is_strict, .. } if low == pivot => {
                    ceiling = ceiling.min(if is_strict { row[high].next_down() } else { row[high] })
                }
                _ => {}
            }
        }
        let border = row[pivot].max(floor).min(ceiling);
        let mirrored = if sticks { border } else { 2.0 * border - row[pivot] };
        self.domains[pivot]
            .nearest(mirrored, [floor, ceiling])
            .map(|value| row[pivot] = value)
            .is_some()
    }

    /// Solves for one cell. If none can take up the whole difference, each takes what it can.
    fn solve_for_pivot(&self, rule: &Rule, pivots: &[usize], row: &mut [f64]) -> Option<usize> {
        for is_shared in [false, true] {
            for &pivot in pivots {
                let before = row[pivot];
                row[pivot] = self.domains[pivot]
                    .nearest(rule.solve(pivot, row), self.allowed(pivot))
                    .unwrap_or(before);
                if !rule.is_broken(|column| row[column]) {
                    return Some(pivot);
                }
                if !is_shared {
                    row[pivot] = before;
                }
            }
        }
        None
    }
}
