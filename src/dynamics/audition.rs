//! Tries models of a record until the runs of one behave like it.
//!
//! A prediction one step ahead hardly tells good memories from bad ones, and cannot show that runs
//! will stick or swing. So where the first model's runs fall short, other recipes get a turn, and
//! then ever more blurred copies of a smooth record.

use std::sync::Arc;

use ndarray::ArrayView2;

use super::choice::memories;
use super::model::{Dynamics, Recipe};
use super::record::Record;
use super::settling::settle;
use super::smooth::{Smooth, blurred};
use super::yardstick::{LEAST_WEIGHT, Yardstick};
use crate::{Monitor, Result};

/// The noise to try on a smooth record, in units of a column's mean change.
const BLURS: [f64; 3] = [0.5, 1.0, 2.0];

/// A model with no more misfit than this ends the search.
const GOOD: f64 = 0.03;

/// What a blur costs, besides the roughness that it brings.
const PRICE_OF_BLUR: f64 = 0.04;

/// With this misfit, runs are of no use.
const LOST: f64 = 0.5;

pub(super) struct Audition<'a> {
    pub periods: &'a [f64],
    pub drivers: &'a [usize],
    pub learn: &'a (dyn Fn(&Arc<Record>, Recipe) -> Result<Dynamics> + Sync),
    pub monitor: &'a Monitor,
}

struct Candidate {
    dynamics: Dynamics,
    misfit: f64,
}

impl Candidate {
    fn or_better(self, other: Self) -> Self {
        if other.misfit < self.misfit { other } else { self }
    }
}

impl Audition<'_> {
    pub fn choose(&self, record: &Arc<Record>) -> Result<Dynamics> {
        let smooth = Smooth::columns_of(record);
        // An application's drivers are never as smooth as the record's.
        let course = blurred(record, &smooth, BLURS[0]);
        let mut best = self.best_recipe(record, course.view(), !smooth.is_empty())?;
        for blur in BLURS.into_iter().filter(|_| !smooth.is_empty()) {
            let price = PRICE_OF_BLUR + LEAST_WEIGHT * blur.hypot(1.0).ln();
            if best.misfit > price + GOOD {
                let copy = Record {
                    blurred: Some(blurred(record, &smooth, blur)),
                    ..Record::clone(record)
                };
                let Candidate { dynamics, misfit } =
                    self.best_recipe(&copy.into(), course.view(), false)?;
                best = best.or_better(Candidate { dynamics, misfit: misfit + price });
            }
        }
        if best.misfit > LOST {
            log::warn!(
                "runs of this record change at another pace than it does, or spread otherwise: compare some with it, and name any season that it has"
            );
        }
        Ok(best.dynamics)
    }

    /// If the record `can_be_blurred`, lost runs end the search at once, since nothing else helps them.
    fn best_recipe(
        &self,
        record: &Arc<Record>,
        course: ArrayView2<'_, f64>,
        can_be_blurred: bool,
    ) -> Result<Candidate> {
        let yardstick = Yardstick::new(record, self.drivers, course);
        let judge = |dynamics: Dynamics| {
            Result::Ok(Candidate { misfit: yardstick.misfit(&dynamics, self.monitor)?, dynamics })
        };
        let is_hopeless = |candidate: &Candidate| can_be_blurred && candidate.misfit > LOST;
        let attempt = |recipe: Recipe| {
            let plain = judge((self.learn)(record, recipe)?)?;
            let settled =
                if is_hopeless(&plain) { None } else { settle(&plain.dynamics, self.monitor)? };
            // Settling sees small drifts of the mean better than the yardstick does.
            let settled = settled.map(judge).transpose()?;
            Result::Ok(
                settled.filter(|settled| settled.misfit < plain.misfit + GOOD).unwrap_or(plain),
            )
        };
        let (first, others) = memories(record, self.periods)?;
        // Mixed lines predict best, and most often misbehave.
        let mixes = record.blurred.is_none();
        let mut best = attempt(Recipe { memory: first.clone(), mixes })?;
        for memory in mixes.then_some(first).into_iter().chain(others) {
            if best.misfit > GOOD && !is_hopeless(&best) {
                best = best.or_better(attempt(Recipe { memory, mixes: false })?);
            }
        }
        Ok(best)
    }
}
