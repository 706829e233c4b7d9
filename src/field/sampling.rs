//! Draws fields, a batch at a time.

use std::fmt;
use std::ops::Range;
use std::sync::Arc;

use ndarray::{Array4, Axis};

use super::blending::{Quantiles, blend};
use super::data::Field;
use super::model::FieldModel;
use super::region::Region;
use crate::backend::Fallback;
use crate::base::check;
use crate::base::monitor::{Stage, Tracker};
use crate::base::noise::Seed;
use crate::model::FieldSchedule;
use crate::sampler::conditional::FieldBatch;
use crate::{Backend, Request, Result};

impl FieldModel {
    /// The request's count of new fields, or its shard of them.
    ///
    /// # Errors
    /// If the request or the region does not suit the model or is over a limit, if the request is
    /// cancelled, or if the device fails.
    pub fn sample(&self, request: &Request, region: &Region) -> Result<Vec<Field>> {
        self.fields_at_once(request, region)?.collect()
    }

    /// The asynchronous twin of [`sample`](Self::sample), for any executor. Dropping the future
    /// cancels the job.
    ///
    /// # Errors
    /// As for [`sample`](Self::sample).
    pub async fn sample_async(&self, request: &Request, region: &Region) -> Result<Vec<Field>> {
        #[cfg(target_family = "wasm")]
        {
            let (mut fields, mut drawn) = (self.fields_at_once(request, region)?, Vec::new());
            for number in fields.left.clone() {
                drawn.push(
                    crate::base::resumption::resumed(|| {
                        fields.or_cpu(|fields| fields.field(number))
                    })
                    .await?,
                );
            }
            Ok(drawn)
        }
        #[cfg(not(target_family = "wasm"))]
        {
            let (model, request, region) = (self.clone(), request.clone(), region.clone());
            let monitor = request.monitor.clone();
            monitor.spawn(move |monitor| model.sample(&request.monitor(&monitor), &region)).await
        }
    }

    fn fields_at_once(&self, request: &Request, region: &Region) -> Result<Fields> {
        let fields = self.fields(request, region)?;
        let cells = self.variables() * fields.schedule.layout.size.iter().product::<usize>();
        check::RESULT_CELLS.check_limit(cells.saturating_mul(fields.len())).map(|()| fields)
    }

    /// The same fields one after another, so that memory does not grow with their number.
    ///
    /// # Errors
    /// As for [`sample`](Self::sample). The iterator ends after an error of its own.
    pub fn fields(&self, request: &Request, region: &Region) -> Result<Fields> {
        request.admit_without_chains("fields")?;
        let count = request.rows_in_shard(1)?;
        let schedule = self.backend.install(|| region.schedule(self, request.count))?;
        let quantiles = |variable: usize| Quantiles::new(&self.heads().image, variable);
        let left = request.shard_of(request.count);
        Ok(Fields {
            model: self.clone(),
            given: region.given.clone(),
            blended: self
                .known_numbers(region)
                .map(|variable| (variable, quantiles(variable)))
                .collect(),
            tracker: request
                .monitor
                .track(Stage::Sampling, (count as u64).saturating_mul(schedule.draws() as u64)),
            size: count.div_ceil(count.div_ceil(schedule.batch).max(1)),
            schedule,
            backend: self.backend.clone(),
            seed: request.seed,
            count: request.count,
            batch: None,
            drawn: left.start..left.start,
            left,
        })
    }

    /// The variables of numbers that have known cells.
    pub(super) fn known_numbers(&self, region: &Region) -> impl Iterator<Item = usize> {
        let variables =
            region.given.iter().flat_map(|given| given.values.axis_iter(Axis(3))).enumerate();
        variables.filter_map(|(variable, known)| {
            (self.labels(variable).is_none() && known.iter().any(|value| !value.is_nan()))
                .then_some(variable)
        })
    }
}

/// The fields of one request, from [`FieldModel::fields`].
pub struct Fields {
    model: FieldModel,
    schedule: Arc<FieldSchedule>,
    given: Option<Field>,
    /// The variables whose known cells have to be blended in.
    blended: Vec<(usize, Quantiles)>,
    backend: Backend,
    tracker: Tracker,
    seed: u64,
    /// The fields in the whole job, and in each batch of this shard.
    count: u64,
    size: usize,
    batch: Option<Box<dyn FieldBatch>>,
    /// The numbers of the fields in the batch, and of those still to be handed out.
    drawn: Range<u64>,
    left: Range<u64>,
}

impl Fallback for Fields {
    fn backend(&self) -> &Backend {
        &self.backend
    }

    fn move_to(&mut self, backend: Backend) -> Result<()> {
        (self.backend, self.batch, self.drawn) = (backend, None, 0..0);
        Ok(())
    }
}

impl Fields {
    fn field(&mut self, number: u64) -> Result<Field> {
        let batch = match &mut self.batch {
            Some(batch) => batch,
            none => none.insert(self.model.conditional.start(
                &self.backend,
                &self.schedule,
                self.count,
                self.size,
            )?),
        };
        if !self.drawn.contains(&number) {
            self.drawn = number..self.left.end.min(number + self.size as u64);
            batch.draw(&Seed::chains(self.seed, self.drawn.clone()), &self.tracker)?;
        }
        let FieldSchedule { heads, layout, .. } = &*self.schedule;
        let [z, y, x] = layout.size;
        let mut values = Array4::zeros((z, y, x, heads.variables));
        batch.read(
            (number - self.drawn.start) as usize,
            values.as_slice_mut().unwrap_or_default(),
        )?;

        if let Some(given) = &self.given {
            for (variable, quantiles) in &self.blended {
                let (drawn, known) = (
                    values.index_axis_mut(Axis(3), *variable),
                    given.values.index_axis(Axis(3), *variable),
                );
                blend(
                    drawn,
                    known,
                    (&heads.image.profiles[*variable], quantiles),
                    heads.spacing(),
                    layout.is_periodic,
                );
            }
            values.zip_mut_with(&given.values, |cell, &known| {
                *cell = if known.is_nan() { *cell } else { known }
            });
        }
        Ok(self.model.field(values))
    }
}

impl Iterator for Fields {
    type Item = Result<Field>;

    fn next(&mut self) -> Option<Self::Item> {
        let number = self.left.next()?;
        let field = self.backend.clone().install(|| self.or_cpu(|fields| fields.field(number)));
        Some(field.inspect_err(|_| self.left = 0..0))
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        self.left.size_hint()
    }
}

impl ExactSizeIterator for Fields {}

impl fmt::Debug for Fields {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Fields").field("left", &self.left).finish_non_exhaustive()
    }
}
