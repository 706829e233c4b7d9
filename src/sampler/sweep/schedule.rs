//! Which heads draw which chains' cells, and in what order.
//!
//! A *pattern* says which cells are given and which have windows. The commonest patterns get an
//! order of their own, with those cells first, which is exact. All others share one *general*
//! pattern, whose cost does not grow with their number: a pass in the model's order, and then a
//! few rounds in which each cell is drawn again given all the rest.

use std::collections::HashMap;
use std::sync::Arc;

use super::evidence::{CellEvidence, Role};
use super::heads::{Heads, Place};
use super::linear::Pivot;
use crate::backend::sweep::{Schedule, Stride, Turn};
use crate::model::SweepHead;
use crate::{Backend, Monitor, Result};

/// Turns in the patterns that have their own order, per column.
const OWN_TURNS_PER_COLUMN: usize = 4;

/// Once the general pattern is needed anyway, another must have this share of the cases.
const COMMON_SHARE: f64 = 0.125;

const GENERAL_ROUNDS: usize = 8;

/// All that a schedule depends on, besides the model.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Outline {
    own: Vec<Vec<Role>>,
    /// Per column of the general pattern, whether some case leaves it free, and gives it a window.
    general: Option<Vec<[bool; 2]>>,
    pivots: Vec<Pivot>,
    /// The stride of chains whose steps need no test.
    stride: f32,
    has_likelihood: bool,
    raw: bool,
}

impl Outline {
    pub fn new(
        evidence: &CellEvidence,
        width: usize,
        stride: f32,
        has_likelihood: bool,
        raw: bool,
    ) -> Self {
        let mut counts: HashMap<Vec<Role>, usize> = HashMap::new();
        (0..evidence.cases)
            .for_each(|case| *counts.entry(evidence.roles(case).collect()).or_default() += 1);
        let mut patterns: Vec<(usize, Vec<Role>)> =
            counts.into_iter().map(|(roles, count)| (count, roles)).collect();
        patterns.sort_unstable_by(|a, b| b.cmp(a));

        let drawn = |roles: &[Role]| roles.iter().filter(|&&role| role != Role::Given).count();
        let all_fit = patterns.iter().map(|(_, roles)| drawn(roles)).sum::<usize>()
            <= OWN_TURNS_PER_COLUMN * width;
        let common = patterns.partition_point(|&(count, _)| {
            all_fit || count as f64 >= COMMON_SHARE * evidence.cases as f64
        });
        let rare = patterns.split_off(common);
        let occurs = |column: usize| {
            [Role::Free, Role::Window]
                .map(|role| rare.iter().any(|(_, roles)| roles[column] == role))
        };
        Self {
            own: patterns.into_iter().map(|(_, roles)| roles).collect(),
            general: (!rare.is_empty()).then(|| (0..width).map(occurs).collect()),
            pivots: evidence.linear.iter().flat_map(|linear| linear.pivots.clone()).collect(),
            stride,
            has_likelihood,
            raw,
        }
    }

    /// The number of the pattern that serves these `roles`, if any does.
    pub fn pattern(&self, roles: impl Iterator<Item = Role> + Clone) -> Option<u32> {
        let covers = |general: &Vec<[bool; 2]>| {
            roles.clone().zip(general).all(|(role, &[free, window])| {
                role == Role::Given || if role == Role::Free { free } else { window }
            })
        };
        let own = self.own.iter().position(|own| roles.clone().eq(own.iter().copied()));
        own.or(self.general.as_ref().filter(|general| covers(general)).map(|_| self.own.len()))
            .map(|pattern| pattern as u32)
    }

    /// The most cells that weigh one chain by their windows, counting those that they mix in.
    pub fn weighing_cells(&self) -> usize {
        let windows =
            self.own.iter().map(|roles| roles.iter().filter(|&&role| role == Role::Window).count());
        windows.max().unwrap_or(0) + self.pivots.iter().map(|pivot| pivot.mix.len()).sum::<usize>()
    }

    /// Roughly, for judging the work.
    pub fn turns_per_chain(&self, width: usize) -> usize {
        width * if self.general.is_some() { 1 + GENERAL_ROUNDS } else { 1 }
    }

    /// The order of a pattern of its own: given cells, cells that windows mix in, windows, the rest.
    fn order(&self, roles: &[Role], usual: &[usize]) -> Vec<usize> {
        let mut ranks: Vec<(u8, usize)> =
            roles.iter().map(|&role| ([0, 2, 3][role as usize], 0)).collect();
        self.pivots
            .iter()
            .flat_map(|pivot| &pivot.mix)
            .for_each(|&(column, _)| ranks[column] = (1, 0));
        self.pivots
            .iter()
            .enumerate()
            .for_each(|(position, pivot)| ranks[pivot.column] = (2, position));
        let mut order = usual.to_vec();
        order.sort_by_key(|&column| ranks[column]);
        order
    }

    pub fn schedule(
        &self,
        heads: &Heads,
        donors: usize,
        backend: &Backend,
        monitor: &Monitor,
    ) -> Result<Schedule> {
        let usual = heads.order()?;
        let width = usual.len();
        let orders: Vec<Vec<usize>> =
            self.own.iter().map(|roles| self.order(roles, &usual)).collect();
        let is_open = |&column: &usize| {
            self.general.as_ref().is_some_and(|general| general[column] != [false; 2])
        };
        let all_but =
            |column: usize| (column, (0..width).filter(|&other| other != column).collect());
        let others: Vec<(usize, Vec<usize>)> =
            usual.iter().copied().filter(is_open).map(all_but).collect();

        // Each turn, with whether the acceptance of a step depends on it.
        let (mut places, mut turns) = (Vec::new(), Vec::new());
        let plain = |head: usize, slot: usize, pattern: usize, has_window: bool| Turn {
            has_window,
            ..Turn::plain(head, slot, pattern)
        };
        for (pattern, (roles, order)) in self.own.iter().zip(&orders).enumerate() {
            let last_window = order.iter().rposition(|&column| roles[column] == Role::Window);
            for (position, &column) in
                order.iter().enumerate().filter(|&(_, &column)| roles[column] != Role::Given)
            {
                let weighs = roles[column] == Role::Window;
                let mix = self
                    .pivots
                    .iter()
                    .find(|pivot| pivot.column == column)
                    .map(|pivot| pivot.mix.clone())
                    .unwrap_or_default();
                turns.push((
                    Some(position) <= last_window,
                    Turn { weighs, mix, ..plain(places.len(), column, pattern, weighs) },
                ));
                places.push(Place { column, earlier: &order[..position] });
            }
        }
        if let Some(general) = &self.general {
            for (position, &column) in
                usual.iter().enumerate().filter(|(_, column)| is_open(column))
            {
                turns
                    .push((false, plain(places.len(), column, self.own.len(), general[column][1])));
                places.push(Place { column, earlier: &usual[..position] });
            }
            for (round, (at, (column, _))) in (1..=GENERAL_ROUNDS)
                .flat_map(|round| std::iter::repeat(round).zip(others.iter().enumerate()))
            {
                turns.push((
                    false,
                    plain(
                        places.len() + at,
                        round * width + column,
                        self.own.len(),
                        general[*column][1],
                    ),
                ));
            }
            places
                .extend(others.iter().map(|(column, earlier)| Place { column: *column, earlier }));
        }

        let (mut weighed, rest): (Vec<_>, Vec<_>) =
            turns.into_iter().partition(|&(decides, _)| decides || self.has_likelihood);
        let is_tested = self.has_likelihood || !weighed.is_empty();
        let mut schedule = Schedule {
            columns: heads.sweep()?.columns.clone(),
            heads: Vec::new(),
            shown: width,
            carries: None,
            weighed: weighed.len(),
            turns: Vec::new(),
            slots: self.turns_per_chain(width),
            stride: if is_tested { Stride::Tested } else { Stride::Fixed(self.stride) },
            donors,
            raw: self.raw,
            is_conditional: self.general.is_some()
                || self.own.iter().flatten().any(|&role| role != Role::Free),
        };
        weighed.extend(rest);
        let (found, mut numbers) =
            (heads.at(&places, backend, monitor)?, HashMap::<*const SweepHead, usize>::new());
        for (_, turn) in weighed {
            // Patterns often share a head, which a backend should hold once.
            let head = *numbers.entry(Arc::as_ptr(&found[turn.head])).or_insert_with(|| {
                schedule.heads.push(found[turn.head].clone());
                schedule.heads.len() - 1
            });
            schedule.turns.push(Turn { head, ..turn });
        }
        Ok(schedule)
    }
}
