//! Fields that an application draws in its own encoder, and that never leave its device.

use std::fmt;

use super::model::FieldModel;
use super::region::Region;
use crate::base::check;
use crate::base::noise::Seed;
use crate::sampler::conditional::FieldBatch;
use crate::{Error, Result};

impl FieldModel {
    /// Sets aside device memory for so many fields at a time. The model has to be [`on`](Self::on)
    /// a GPU, usually the [application's own](crate::Backend::from_device).
    ///
    /// # Errors
    /// If the region does not suit the model or the device. Known labels and drivers are fine, but
    /// known numbers are blended in on the host, and so need [`sample`](Self::sample).
    pub fn recorder(&self, region: &Region, count: usize) -> Result<FieldRecorder> {
        check::positive("the number of fields", count as f64)?;
        let (backend, schedule) =
            (&self.backend, self.backend.install(|| region.schedule(self, count as u64))?);
        if self.known_numbers(region).next().is_some() {
            return Err(Error::unsupported(
                "known numbers are blended in on the host: sample the fields, or make them a driver",
            ));
        }
        check::RESULT_CELLS
            .check_limit(count.saturating_mul(self.variables() * schedule.layout.cells()))?;
        let batch =
            backend.install(|| self.conditional.start(backend, &schedule, count as u64, count))?;
        Ok(FieldRecorder { batch, count })
    }
}

/// Records the drawing of fields into the application's encoder. `examples/terrain.rs` shows one.
pub struct FieldRecorder {
    batch: Box<dyn FieldBatch>,
    count: usize,
}

impl FieldRecorder {
    /// Records every stage of the fields that a request with this `seed` would give, and submits
    /// nothing. They end up in the returned buffer, which is the same each time: `f32` values in the
    /// order of [`Field::view`](crate::Field::view), one field after another. It can be bound as
    /// storage or as vertices, or be copied from.
    ///
    /// # Errors
    /// If the model is not on a GPU, or the device fails.
    pub fn record(
        &mut self,
        encoder: &mut wgpu::CommandEncoder,
        seed: u64,
    ) -> Result<wgpu::Buffer> {
        let buffer = self.batch.record(encoder, &Seed::chains(seed, 0..self.count as u64))?;
        buffer.ok_or_else(|| {
            Error::unsupported("these fields are not on a GPU: use Backend::from_device")
        })
    }
}

impl fmt::Debug for FieldRecorder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("FieldRecorder").field("count", &self.count).finish_non_exhaustive()
    }
}
