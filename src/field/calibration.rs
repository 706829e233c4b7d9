//! Holds the shares of labels to the example's.
//!
//! A stencil fits only away from the example's edges, and the coarsest lattice feeds on its own draws.
//! From a small example it can therefore settle at other shares. A trial shows that, and the weights of
//! that lattice's donors are then tilted by their label.

use std::sync::Arc;

use super::model::FieldModel;
use super::region::Region;
use crate::learning::options::FitOptions;
use crate::model::{FieldHeads, Outcome};
use crate::{Request, Result};

struct Calibration {
    /// The cells of a trial, and its fewest and most fields.
    cells: usize,
    fields: [usize; 2],
    /// A share may be off by so many standard errors of the trial, and by this much anyway.
    deviations: f64,
    negligible: f64,
    trials: usize,
    /// The first change of a log weight, per unit of a share's logarithm. It halves when it overshoots.
    gain: f64,
}

const CALIBRATION: Calibration = Calibration {
    cells: 1 << 18,
    fields: [8, 64],
    deviations: 3.0,
    negligible: 0.01,
    trials: 6,
    gain: 0.6,
};

/// Of each atom of a variable, and last of its numbers.
type Shares = Vec<f64>;

impl FieldModel {
    /// Drivers set the shares themselves, so a model that has them is left as it is.
    pub(super) fn calibrated(mut self, options: &FitOptions) -> Result<Self> {
        let FieldHeads { image, variables, .. } = &**self.heads();
        if image.profiles.len() > *variables {
            return Ok(self);
        }
        for variable in
            Vec::from_iter((0..*variables).filter(|&variable| image.profiles[variable].atoms() > 0))
        {
            let image = &self.heads().image;
            let wanted =
                self.shares(variable, &image.flat()[variable * image.places()..][..image.places()]);
            let (mut gain, mut before) = (CALIBRATION.gain, vec![0.0; wanted.len()]);
            for trial in 0..CALIBRATION.trials {
                options.monitor.check()?;
                let Some(errors) = self.trial(variable, &wanted, trial, options)? else { break };
                let agreement: f64 = errors.iter().zip(&before).map(|(now, then)| now * then).sum();
                gain *= if agreement < 0.0 { 0.5 } else { 1.0 };
                self = self
                    .tilted(variable, &Vec::from_iter(errors.iter().map(|error| -gain * error)));
                before = errors;
            }
        }
        Ok(self)
    }

    fn shares<'a>(&self, variable: usize, values: impl IntoIterator<Item = &'a f64>) -> Shares {
        let profile = &self.heads().image.profiles[variable];
        let mut counts = vec![0.0; profile.atoms() + 1];
        for &value in values.into_iter().filter(|value| !value.is_nan()) {
            counts[profile.cell(value).entry.min(profile.atoms())] += 1.0;
        }
        let total: f64 = counts.iter().sum();
        counts.into_iter().map(|count| count / total).collect()
    }

    /// The logarithms of the drawn shares over the `wanted` ones, unless all are near enough. The trial
    /// runs on the cpu, so that the model does not depend on the device.
    fn trial(
        &self,
        variable: usize,
        wanted: &Shares,
        number: usize,
        options: &FitOptions,
    ) -> Result<Option<Vec<f64>>> {
        let ([fewest, most], cells) = (CALIBRATION.fields, self.size().iter().product::<usize>());
        let count = (CALIBRATION.cells / cells).clamp(fewest, most);
        let scale = (CALIBRATION.cells as f64 / (count * cells) as f64)
            .min(1.0)
            .powf((self.size().len() as f64).recip());
        let size = Vec::from_iter(
            self.size().iter().map(|&length| (length as f64 * scale).ceil() as usize),
        );
        let request = Request::new(count).seed(number as u64);
        let fields = self.on(&options.backend.on_cpu()).sample(&request, &Region::new(&size))?;
        let found = Vec::from_iter(fields.iter().map(|field| {
            self.shares(variable, field.values.index_axis(ndarray::Axis(3), variable))
        }));
        let (mut is_near, mut errors) = (true, Vec::new());
        for (at, wanted) in wanted.iter().enumerate() {
            let shares_found = ndarray::Array1::from_iter(found.iter().map(|shares| shares[at]));
            let (mean, error) =
                (shares_found.mean().unwrap_or(0.0), shares_found.std(1.0) / (count as f64).sqrt());
            is_near &= (mean - wanted).abs()
                <= (CALIBRATION.deviations * error).max(CALIBRATION.negligible);
            errors.push(
                ((mean + CALIBRATION.negligible) / (wanted + CALIBRATION.negligible))
                    .ln()
                    .clamp(-1.0, 1.0),
            );
        }
        Ok((!is_near).then_some(errors))
    }

    /// With these `changes` to the log weights of a variable's coarsest donors, by their outcome.
    fn tilted(self, variable: usize, changes: &[f64]) -> Self {
        let Self { conditional, shape, note, backend } = self;
        let mut heads = Arc::unwrap_or_clone(conditional.into_heads());
        let head = Arc::make_mut(&mut heads.stages[variable].head);
        let largest = changes.iter().copied().fold(f64::MIN, f64::max);
        for (log_weight, donor) in head.fit.log_scaling.iter_mut().zip(&head.donors) {
            let atom = (0..changes.len()).find(|&atom| Outcome::Atom(atom).code() == donor.outcome);
            *log_weight += changes[atom.unwrap_or(changes.len() - 1)] - largest;
        }
        Self::new(heads, Arc::unwrap_or_clone(shape), &note, &backend)
    }
}
