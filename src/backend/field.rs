//! What a model of fields asks of a backend. [`FieldSchedule`] describes the work.

use std::sync::Arc;

use crate::Result;
use crate::base::monitor::Tracker;
use crate::base::noise::Seed;
use crate::model::FieldSchedule;

/// The heads of a model of fields, made ready on a backend.
pub(crate) trait FieldEngine: Send + Sync {
    /// Makes room for so many `fields` at a time.
    fn start(
        self: Arc<Self>,
        schedule: &Arc<FieldSchedule>,
        fields: usize,
    ) -> Result<Box<dyn FieldBatch>>;
}

/// Fields that live on a backend.
pub(crate) trait FieldBatch: Send + Sync {
    /// Draws a new field for each of the `seeds`. Failures may surface in the next call instead.
    fn draw(&mut self, seeds: &[Seed], tracker: &Tracker) -> Result<()>;

    /// Waits for the draw, and writes one field in the data's units, as z × y × x × variables.
    fn read(&mut self, field: usize, values: &mut [f64]) -> Result<()>;

    /// Records a draw, and then a copy of all fields as `f32` to the buffer that it returns.
    /// `None` unless they are on a GPU.
    #[cfg(feature = "gpu")]
    fn record(&mut self, _: &mut wgpu::CommandEncoder, _: &[Seed]) -> Result<Option<wgpu::Buffer>> {
        Ok(None)
    }
}
