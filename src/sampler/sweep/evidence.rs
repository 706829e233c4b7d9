//! A request's given cells, bounds and observations, as a condition on each cell.

use std::ops::Range;
use std::sync::Arc;

use ndarray::{Array2, ArrayView2};

use super::linear::Linear;
use crate::backend::sweep::{Condition, Conditions, Window};
use crate::model::Columns;
use crate::model::columns::Profile;
use crate::sampler::request::{Evidence, Noise, Request, SharedRows};
use crate::{Error, Model, Result};

/// Standardised bounds and deviations are capped here, so that `f32` can add them.
const MAX_MAGNITUDE: f64 = 1e30;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) enum CellKind {
    Given,
    Window,
    Free,
}

/// What is known of a cell, in the data's units.
#[derive(Clone, Copy)]
enum Observation {
    Nothing,
    Value(f64),
    Interval([f64; 2]),
    Noisy {
        value: f64,
        noise_sd: f64,
    },
    /// Standardised already.
    Pivot(Window),
}

/// Each table has one row per case, or one for all.
pub(super) struct CellEvidence {
    columns: Arc<Columns>,
    given: Option<SharedRows>,
    bounds: Option<[SharedRows; 2]>,
    noisy_cells: Option<(SharedRows, Noise)>,
    pub linear: Option<Linear>,
    pub cases: usize,
    /// The first chain of case 0, and the chains in each case.
    origin: u64,
    run: u64,
    raw: bool,
    /// The given cells before the latest ones, with their `cases`, `origin` and `run`.
    earlier: (Option<SharedRows>, usize, u64, u64),
}

fn cell(table: &Array2<f64>, case: usize, column: usize) -> Option<f64> {
    Some(table[[case.min(table.nrows() - 1), column]]).filter(|value| !value.is_nan())
}

impl CellEvidence {
    pub fn new(model: &Model, columns: &Arc<Columns>, request: &Request) -> Result<Self> {
        let (bounds, cases, run) = (request.bounds.clone(), request.cases(), request.count);
        let mut evidence = Self {
            columns: columns.clone(),
            given: None,
            bounds,
            noisy_cells: None,
            linear: None,
            cases,
            origin: 0,
            run,
            raw: request.raw,
            earlier: Default::default(),
        };
        match &request.observed {
            Evidence::Nothing => {}
            Evidence::Given(rows) => evidence.given = Some(rows.clone()),
            Evidence::Cells { values, noise } => {
                evidence.noisy_cells = Some((values.clone(), noise.clone()))
            }
            Evidence::Linear { .. } if evidence.bounds.is_some() => {
                return Err(Error::unsupported(
                    "intervals do not go with a linear observation: put one of them in a likelihood",
                ));
            }
            Evidence::Linear { map, values, noise_sd } => {
                evidence.linear =
                    Some(Linear::new(&columns.profiles, map.view(), values.view(), *noise_sd)?);
            }
        }
        evidence.check_intervals(model)?;
        Ok(evidence)
    }

    /// Each row serves an equal run of `chains`.
    pub fn set_given(
        &mut self,
        model: &Model,
        rows: ArrayView2<'_, f64>,
        chains: Range<u64>,
    ) -> Result<()> {
        if self.bounds.as_ref().is_some_and(|[low, _]| low.nrows() > 1) {
            return Err(Error::unsupported(
                "chains with several rows of intervals take no new given cells: start new chains",
            ));
        }
        self.check_against_intervals(model, rows, rows.nrows())?;
        self.swap_given();
        match self.given.as_mut().and_then(Arc::get_mut).filter(|given| given.dim() == rows.dim()) {
            Some(given) => given.assign(&rows),
            None => self.given = Some(Arc::new(rows.to_owned())),
        }
        (self.cases, self.origin, self.run) =
            (rows.nrows(), chains.start, (chains.end - chains.start) / rows.nrows() as u64);
        Ok(())
    }

    /// Goes back to the given cells before the latest ones.
    pub fn swap_given(&mut self) {
        let latest = (self.given.take(), self.cases, self.origin, self.run);
        (self.given, self.cases, self.origin, self.run) =
            std::mem::replace(&mut self.earlier, latest);
    }

    fn interval(&self, case: usize, column: usize) -> Option<[f64; 2]> {
        let [low, high] = self.bounds.as_ref()?.each_ref().map(|bounds| cell(bounds, case, column));
        Some([low.unwrap_or(f64::NEG_INFINITY), high.unwrap_or(f64::INFINITY)])
            .filter(|ends| ends.iter().any(|end| end.is_finite()))
    }

    fn observation(&self, case: usize, column: usize) -> Observation {
        if let Some(value) = self.given.as_ref().and_then(|given| cell(given, case, column)) {
            Observation::Value(value)
        } else if let Some([low, high]) = self.interval(case, column) {
            if low == high { Observation::Value(low) } else { Observation::Interval([low, high]) }
        } else if let Some((values, noise)) = &self.noisy_cells {
            cell(values, case, column).map_or(Observation::Nothing, |value| Observation::Noisy {
                value,
                noise_sd: noise.of(column),
            })
        } else if let Some(Linear { targets, softness, .. }) = &self.linear {
            cell(targets, case, column).map_or(Observation::Nothing, |target| {
                Observation::Pivot(Window { low: target, high: target, softness: softness[column] })
            })
        } else {
            Observation::Nothing
        }
    }

    fn check_intervals(&self, model: &Model) -> Result<()> {
        let cases = if self.bounds.is_some() { self.cases } else { 0 };
        for (case, (column, profile)) in (0..cases)
            .flat_map(|case| std::iter::repeat(case).zip(self.columns.profiles.iter().enumerate()))
        {
            let Some([low, high]) = self.interval(case, column) else { continue };
            let refuse = |expected: String| {
                Err(Error::setting(
                    "an interval",
                    format!("{low}..{high} for column {}", model.label(column)),
                    expected,
                ))
            };
            let [least, most] = profile.range();
            let is_off_grid = !self.raw
                && low < high
                && profile
                    .spec
                    .grid
                    .is_some_and(|grid| grid.rounding_interval([low, high]).is_none());
            if self
                .noisy_cells
                .as_ref()
                .is_some_and(|(values, _)| cell(values, case, column).is_some())
            {
                return refuse("on a cell that is not observed too".into());
            } else if high < least || low > most {
                return refuse(format!("partly within the training range, {least} to {most}"));
            } else if (is_off_grid || profile.numbers().is_empty())
                && nearest_within(profile, low, [low, high]).is_none()
            {
                return refuse("around a value that the column takes".into());
            }
        }
        self.given
            .iter()
            .try_for_each(|given| self.check_against_intervals(model, given.view(), cases))
    }

    fn check_against_intervals(
        &self,
        model: &Model,
        given: ArrayView2<'_, f64>,
        cases: usize,
    ) -> Result<()> {
        for (case, column) in
            (0..cases).flat_map(|case| (0..given.ncols()).map(move |column| (case, column)))
        {
            let value = given[[case.min(given.nrows() - 1), column]];
            if let Some([low, high]) =
                self.interval(case, column).filter(|&[low, high]| value < low || value > high)
            {
                return Err(Error::setting(
                    "a given cell",
                    value,
                    format!(
                        "within {low}..{high}, the interval for column {}",
                        model.label(column)
                    ),
                ));
            }
        }
        Ok(())
    }

    pub fn cell_kinds(&self, case: usize) -> impl Iterator<Item = CellKind> + Clone {
        (0..self.columns.profiles.len()).map(move |column| match self.observation(case, column) {
            Observation::Nothing => CellKind::Free,
            Observation::Value(_) => CellKind::Given,
            _ => CellKind::Window,
        })
    }

    pub fn case_of(&self, chain: u64) -> usize {
        ((chain - self.origin) / self.run) as usize
    }

    /// Fills in the conditions of some `chains`; `pattern` numbers each case's.
    pub fn conditions(
        &self,
        chains: Range<u64>,
        pattern: impl Fn(usize) -> u32,
        out: &mut Conditions,
    ) {
        let cases = if chains.is_empty() {
            0..0
        } else {
            self.case_of(chains.start)..self.case_of(chains.end - 1) + 1
        };
        out.cases.clear();
        out.cases.extend(chains.map(|chain| (self.case_of(chain) - cases.start) as u32));
        out.patterns.clear();
        out.patterns.extend(cases.clone().map(pattern));
        out.cells.clear();
        for case in cases {
            let profiles = self.columns.profiles.iter().enumerate();
            out.cells.extend(profiles.map(|(column, profile)| {
                condition(profile, self.observation(case, column), self.raw)
            }));
        }
    }

    /// Gives a chain's row its given cells bit for bit, and keeps the others within their
    /// intervals. Returns whether that took more than rounding.
    pub fn enforce(&self, chain: u64, row: &mut [f64]) -> bool {
        if self.given.is_none() && self.bounds.is_none() {
            return false;
        }
        let (case, mut missed) = (self.case_of(chain), false);
        for (column, (value, profile)) in row.iter_mut().zip(&self.columns.profiles).enumerate() {
            match self.observation(case, column) {
                Observation::Value(given) => *value = given,
                Observation::Interval([low, high]) if !(low..=high).contains(value) => {
                    let edge = value.clamp(low, high);
                    missed |= (*value - edge).abs() > (profile.step() + 1e-5) * profile.spec.scale;
                    *value = nearest_within(profile, edge, [low, high]).unwrap_or(edge);
                }
                _ => {}
            }
        }
        missed
    }
}

fn condition(profile: &Profile, observation: Observation, raw: bool) -> Condition {
    let window = match observation {
        Observation::Nothing => return Condition::Free,
        Observation::Value(value) => return Condition::Given(profile.cell(value)),
        Observation::Interval(ends) => {
            let grid = profile.spec.grid.filter(|_| !raw && !profile.numbers().is_empty());
            let [low, high] = grid
                .and_then(|grid| grid.rounding_interval(ends))
                .unwrap_or(ends)
                .map(|end| profile.standardise(end));
            Window { low, high, softness: 0.0 }
        }
        Observation::Noisy { value, noise_sd } => Window {
            low: profile.standardise(value),
            high: profile.standardise(value),
            softness: (noise_sd / profile.spec.scale).max(1e-30),
        },
        Observation::Pivot(window) => Window { softness: window.softness.max(1e-30), ..window },
    };
    let [low, high, softness] = [window.low, window.high, window.softness]
        .map(|value| value.clamp(-MAX_MAGNITUDE, MAX_MAGNITUDE));
    Condition::Within(Window { low, high, softness })
}

/// The training value in an interval that is nearest to one of its ends, the `edge`.
fn nearest_within(profile: &Profile, edge: f64, [low, high]: [f64; 2]) -> Option<f64> {
    let nearest = |values: &[f64]| {
        let within = &values[values.partition_point(|&value| value < low)
            ..values.partition_point(|&value| value <= high)];
        if edge == low { within.first() } else { within.last() }.copied()
    };
    let found = [&profile.spec.atoms[..], profile.numbers()].into_iter().filter_map(nearest);
    found.min_by(|a, b| (a - edge).abs().total_cmp(&(b - edge).abs()))
}
