//! Tries models of a record until the runs of one behave like it.
//!
//! A prediction one step ahead hardly tells good memories from bad ones, and cannot show that runs
//! will stick or swing. So where the first model's runs fall short, other candidates are tried, and
//! then ever more blurred copies of a smooth record.

use std::sync::Arc;

use ndarray::ArrayView2;

use super::bias_correction::correct_bias;
use super::design::Design;
use super::lag_selection::select_memory;
use super::model::{Candidate, Dynamics};
use super::record::Record;
use super::scorer::{MIN_WEIGHT, Scorer};
use super::smooth::{SmoothColumn, blurred};
use crate::{Monitor, Result};

/// What the search tries, and when it ends.
struct Search {
    /// The noise to try on a smooth record, in units of a column's mean change.
    blur_levels: [f64; 3],
    /// A model with no more misfit than this ends the search.
    good_misfit: f64,
    /// What a blur costs, besides the roughness that it brings.
    blur_penalty: f64,
    /// With this misfit, runs are of no use.
    diverged_misfit: f64,
}

const SEARCH: Search = Search {
    blur_levels: [0.5, 1.0, 2.0],
    good_misfit: 0.03,
    blur_penalty: 0.04,
    diverged_misfit: 0.5,
};

pub(super) struct ModelSearch<'a> {
    pub design: &'a Design,
    pub learn: &'a (dyn Fn(&Arc<Record>, Candidate) -> Result<Dynamics> + Sync),
    pub monitor: &'a Monitor,
}

fn knob(name: &str) -> bool {
    std::env::var(name).is_ok()
}

struct Scored {
    dynamics: Dynamics,
    misfit: f64,
}

impl Scored {
    fn or_better(self, other: Self) -> Self {
        if other.misfit < self.misfit { other } else { self }
    }
}

impl ModelSearch<'_> {
    pub fn choose(&self, record: &Arc<Record>) -> Result<Dynamics> {
        if !(0..record.rows.ncols()).any(|column| self.design.remembers(column)) || knob("NOPILOT")
        {
            return (self.learn)(
                record,
                Candidate { memory: select_memory(record, self.design)?.0, mixes: knob("MIX") },
            );
        }
        let mut smooth = SmoothColumn::columns_of(record);
        smooth.retain(|own| self.design.remembers(own.column));
        // An application's drivers are never as smooth as the record's.
        let driver_rows = blurred(record, &smooth, SEARCH.blur_levels[0]);
        let mut best = self.best_candidate(record, driver_rows.view(), !smooth.is_empty())?;
        for blur in SEARCH.blur_levels.into_iter().filter(|_| !smooth.is_empty() && !knob("NOBLUR"))
        {
            let penalty = SEARCH.blur_penalty + MIN_WEIGHT * blur.hypot(1.0).ln();
            if best.misfit > penalty + SEARCH.good_misfit {
                let copy = Record {
                    blurred: Some(blurred(record, &smooth, blur)),
                    ..Record::clone(record)
                };
                let Scored { dynamics, misfit } =
                    self.best_candidate(&copy.into(), driver_rows.view(), false)?;
                best = best.or_better(Scored { dynamics, misfit: misfit + penalty });
            }
        }
        if best.misfit > SEARCH.diverged_misfit {
            log::warn!(
                "runs of this record change at another pace than it does, or spread otherwise: compare some with it, and name any season that it has"
            );
        }
        Ok(best.dynamics)
    }

    /// If the record `can_be_blurred`, diverged runs end the search at once, since nothing else helps them.
    fn best_candidate(
        &self,
        record: &Arc<Record>,
        driver_rows: ArrayView2<'_, f64>,
        can_be_blurred: bool,
    ) -> Result<Scored> {
        let scorer = Scorer::new(record, &self.design.drivers, driver_rows);
        let score = |dynamics: Dynamics| {
            let misfit = scorer.misfit(&dynamics, self.monitor)?;
            if knob("TRACE") {
                eprintln!(
                    "misfit {misfit:.3} blurred {} {:?}",
                    record.blurred.is_some(),
                    dynamics.memory
                );
            }
            Result::Ok(Scored { misfit, dynamics })
        };
        let has_diverged =
            |scored: &Scored| can_be_blurred && scored.misfit > SEARCH.diverged_misfit;
        let attempt = |candidate: Candidate| {
            let plain = score((self.learn)(record, candidate)?)?;
            let corrected = if has_diverged(&plain) || knob("NOBIAS") {
                None
            } else {
                correct_bias(&plain.dynamics, self.monitor)?
            };
            // Bias correction sees small drifts of the mean better than the scorer does.
            let corrected = corrected.map(score).transpose()?;
            Result::Ok(
                corrected
                    .filter(|corrected| corrected.misfit < plain.misfit + SEARCH.good_misfit)
                    .unwrap_or(plain),
            )
        };
        let (first, others) = select_memory(record, self.design)?;
        // Mixed lines predict best, and most often misbehave.
        let mixes = record.blurred.is_none() && knob("MIX");
        let mut best = attempt(Candidate { memory: first.clone(), mixes })?;
        for memory in mixes.then_some(first).into_iter().chain(others) {
            if best.misfit > SEARCH.good_misfit && !has_diverged(&best) && knob("SEARCH") {
                best = best.or_better(attempt(Candidate { memory, mixes: false })?);
            }
        }
        Ok(best)
    }
}
