//! Which heads draw which chains' cells, and in what order.
//!
//! A *pattern* says which cells are given and which have windows. The commonest patterns get an
//! order of their own, with those cells first, which is exact. All others share one *general*
//! pattern, whose cost does not grow with their number: a pass in the model's order, and then a
//! few rounds in which each cell is drawn again given all the rest.

use std::collections::HashMap;
use std::sync::Arc;

use super::evidence::{CellEvidence, CellKind};
use super::heads::{HeadRequest, Heads};
use super::linear::Pivot;
use crate::backend::sweep::{Draw, Schedule, Stride};
use crate::model::SweepHead;
use crate::{Backend, Monitor, Result};

/// Draws in the patterns that have their own order, per column.
const OWN_DRAWS_PER_COLUMN: usize = 4;

/// Once the general pattern is needed anyway, another must have this share of the cases.
const COMMON_SHARE: f64 = 0.125;

const GENERAL_ROUNDS: usize = 8;

/// All that a schedule depends on, besides the model.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct ScheduleKey {
    patterns: Vec<Vec<CellKind>>,
    /// Per column of the general pattern, whether some case leaves it free, and gives it a window.
    general: Option<Vec<[bool; 2]>>,
    pivots: Vec<Pivot>,
    /// The stride of chains whose steps need no test.
    stride: f32,
    has_likelihood: bool,
    raw: bool,
}

/// How many of a pattern's cells are drawn.
fn drawn(cell_kinds: &[CellKind]) -> usize {
    cell_kinds.iter().filter(|&&cell_kind| cell_kind != CellKind::Given).count()
}

impl ScheduleKey {
    pub fn new(
        evidence: &CellEvidence,
        width: usize,
        stride: f32,
        has_likelihood: bool,
        raw: bool,
    ) -> Self {
        let mut counts: HashMap<Vec<CellKind>, usize> = HashMap::new();
        (0..evidence.cases)
            .for_each(|case| *counts.entry(evidence.cell_kinds(case).collect()).or_default() += 1);
        let mut patterns: Vec<(usize, Vec<CellKind>)> =
            counts.into_iter().map(|(cell_kinds, count)| (count, cell_kinds)).collect();
        patterns.sort_unstable_by(|a, b| b.cmp(a));

        let all_fit = patterns.iter().map(|(_, cell_kinds)| drawn(cell_kinds)).sum::<usize>()
            <= OWN_DRAWS_PER_COLUMN * width;
        let common = patterns.partition_point(|&(count, _)| {
            all_fit || count as f64 >= COMMON_SHARE * evidence.cases as f64
        });
        let rare = patterns.split_off(common);
        let occurs = |column: usize| {
            [CellKind::Free, CellKind::Window]
                .map(|cell_kind| rare.iter().any(|(_, cell_kinds)| cell_kinds[column] == cell_kind))
        };
        Self {
            patterns: patterns.into_iter().map(|(_, cell_kinds)| cell_kinds).collect(),
            general: (!rare.is_empty()).then(|| (0..width).map(occurs).collect()),
            pivots: evidence.linear.iter().flat_map(|linear| linear.pivots.clone()).collect(),
            stride,
            has_likelihood,
            raw,
        }
    }

    /// The number of the pattern that serves these `cell_kinds`, if any does.
    pub fn pattern(&self, cell_kinds: impl Iterator<Item = CellKind> + Clone) -> Option<u32> {
        let covers = |general: &Vec<[bool; 2]>| {
            cell_kinds.clone().zip(general).all(|(cell_kind, &[free, window])| {
                cell_kind == CellKind::Given
                    || if cell_kind == CellKind::Free { free } else { window }
            })
        };
        let listed =
            self.patterns.iter().position(|kinds| cell_kinds.clone().eq(kinds.iter().copied()));
        listed
            .or(self
                .general
                .as_ref()
                .filter(|general| covers(general))
                .map(|_| self.patterns.len()))
            .map(|pattern| pattern as u32)
    }

    /// The most cells that weigh one chain by their windows, counting those that they mix in.
    pub fn weighing_cells(&self) -> usize {
        let windows = self.patterns.iter().map(|cell_kinds| {
            cell_kinds.iter().filter(|&&cell_kind| cell_kind == CellKind::Window).count()
        });
        windows.max().unwrap_or(0) + self.pivots.iter().map(|pivot| pivot.mix.len()).sum::<usize>()
    }

    /// Roughly, for judging the work.
    pub fn draws_per_chain(&self, width: usize) -> usize {
        width * if self.general.is_some() { 1 + GENERAL_ROUNDS } else { 1 }
    }

    /// The order of a pattern of its own: given cells, cells that windows mix in, windows, the rest.
    fn order(&self, cell_kinds: &[CellKind], usual: &[usize]) -> Vec<usize> {
        let mut ranks: Vec<(u8, usize)> =
            cell_kinds.iter().map(|&cell_kind| ([0, 2, 3][cell_kind as usize], 0)).collect();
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
            self.patterns.iter().map(|cell_kinds| self.order(cell_kinds, &usual)).collect();
        let is_open = |&column: &usize| {
            self.general.as_ref().is_some_and(|general| general[column] != [false; 2])
        };
        let all_but =
            |column: usize| (column, (0..width).filter(|&other| other != column).collect());
        let others: Vec<(usize, Vec<usize>)> =
            usual.iter().copied().filter(is_open).map(all_but).collect();

        // Each draw, with whether the acceptance of a step depends on it.
        let (mut head_requests, mut draws) = (Vec::new(), Vec::new());
        let plain = |head: usize, slot: usize, pattern: usize, has_window: bool| Draw {
            has_window,
            ..Draw::plain(head, slot, pattern)
        };
        for (pattern, (cell_kinds, order)) in self.patterns.iter().zip(&orders).enumerate() {
            let last_window =
                order.iter().rposition(|&column| cell_kinds[column] == CellKind::Window);
            for (position, &column) in order
                .iter()
                .enumerate()
                .filter(|&(_, &column)| cell_kinds[column] != CellKind::Given)
            {
                let is_weighted = cell_kinds[column] == CellKind::Window;
                let mix = self
                    .pivots
                    .iter()
                    .find(|pivot| pivot.column == column)
                    .map(|pivot| pivot.mix.clone())
                    .unwrap_or_default();
                draws.push((
                    Some(position) <= last_window,
                    Draw {
                        is_weighted,
                        mix,
                        ..plain(head_requests.len(), column, pattern, is_weighted)
                    },
                ));
                head_requests.push(HeadRequest {
                    column,
                    earlier: &order[..position],
                    among: drawn(cell_kinds),
                });
            }
        }
        if let Some(general) = &self.general {
            for (position, &column) in
                usual.iter().enumerate().filter(|(_, column)| is_open(column))
            {
                draws.push((
                    false,
                    plain(head_requests.len(), column, self.patterns.len(), general[column][1]),
                ));
                head_requests.push(HeadRequest {
                    column,
                    earlier: &usual[..position],
                    among: width,
                });
            }
            for (round, (at, (column, _))) in (1..=GENERAL_ROUNDS)
                .flat_map(|round| std::iter::repeat(round).zip(others.iter().enumerate()))
            {
                draws.push((
                    false,
                    plain(
                        head_requests.len() + at,
                        round * width + column,
                        self.patterns.len(),
                        general[*column][1],
                    ),
                ));
            }
            head_requests.extend(others.iter().map(|(column, earlier)| HeadRequest {
                column: *column,
                earlier,
                among: width,
            }));
        }

        let (mut tested_draws, rest): (Vec<_>, Vec<_>) =
            draws.into_iter().partition(|&(decides, _)| decides || self.has_likelihood);
        let is_tested = self.has_likelihood || !tested_draws.is_empty();
        let mut schedule = Schedule {
            columns: heads.sweep()?.columns.clone(),
            heads: Vec::new(),
            output_columns: width,
            memory_updates: None,
            tested_draws: tested_draws.len(),
            draws: Vec::new(),
            slots: self.draws_per_chain(width),
            stride: if is_tested { Stride::Tested } else { Stride::Fixed(self.stride) },
            donors,
            raw: self.raw,
            is_conditional: self.general.is_some()
                || self.patterns.iter().flatten().any(|&cell_kind| cell_kind != CellKind::Free),
        };
        tested_draws.extend(rest);
        let mut found = heads.at(&head_requests, backend, monitor)?;
        let mut first = 0;
        for cell_kinds in &self.patterns {
            heads.bridge(&mut found[first..][..drawn(cell_kinds)], monitor)?;
            first += drawn(cell_kinds);
        }
        let mut numbers = HashMap::<*const SweepHead, usize>::new();
        for (_, draw) in tested_draws {
            // Patterns often share a head, which a backend should hold once.
            let head = *numbers.entry(Arc::as_ptr(&found[draw.head])).or_insert_with(|| {
                schedule.heads.push(found[draw.head].clone());
                schedule.heads.len() - 1
            });
            schedule.draws.push(Draw { head, ..draw });
        }
        Ok(schedule)
    }
}
