//! The same for heads that all places of a grid share.

use std::sync::Arc;

pub(crate) use crate::backend::field::FieldBatch;
use crate::backend::field::FieldEngine;
use crate::backend::{Family, Work};
use crate::base::lru_cache::LruCache;
use crate::learning::options::FitOptions;
use crate::learning::{HeadSpec, HeadTuning, learn_heads};
use crate::model::{Columns, FieldHeads, FieldSchedule, SweepHead};
use crate::{Backend, Result};

/// The head that draws the first of the `columns` from all others.
pub(crate) fn learn_stage(
    columns: &Columns,
    tuning: HeadTuning,
    options: &FitOptions,
) -> Result<Arc<SweepHead>> {
    let varies = |&column: &usize| !columns.profiles[column].is_constant();
    let candidates = Vec::from_iter((1..columns.profiles.len()).filter(varies));
    let unmixed = candidates.clone();
    let spec = HeadSpec {
        column: 0,
        candidates,
        others: Vec::new(),
        one_hot_siblings: Vec::new(),
        unmixed,
        rows: None,
        among: None,
    };
    Ok(learn_heads(columns, &[], &[spec], tuning, options)?.swap_remove(0))
}

/// Clones share what they have prepared.
#[derive(Clone)]
pub(crate) struct ConditionalField {
    pub heads: Arc<FieldHeads>,
    /// By the key of their device.
    engines: Arc<LruCache<String, Arc<dyn FieldEngine>>>,
}

impl ConditionalField {
    pub fn new(heads: Arc<FieldHeads>) -> Self {
        Self { heads, engines: Arc::default() }
    }

    pub fn into_heads(self) -> Arc<FieldHeads> {
        self.heads
    }

    /// Room for so many `fields` at a time. The whole job's `count` alone decides on the device.
    pub fn start(
        &self,
        backend: &Backend,
        schedule: &Arc<FieldSchedule>,
        count: u64,
        fields: usize,
    ) -> Result<Box<dyn FieldBatch>> {
        let (count, draws, rounds) =
            (count as f64, schedule.draws() as f64, schedule.rounds() as f64);
        let batch = schedule.batch as f64;
        let work = Work::of_draws(batch * draws / rounds, rounds * (count / batch).ceil(), count);
        let device = backend.device(Work { family: Family::Field, ..work })?;
        log::debug!("drawing on {}, in {rounds} rounds", device.name());
        self.engines
            .get_or_try(&device.key(), || device.prepare_field(&self.heads))?
            .start(schedule, fields)
    }
}
