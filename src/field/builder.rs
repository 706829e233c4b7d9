//! From examples and options to a model of fields.

use ndarray::{Array5, ArrayView5, Axis, s};
use rayon::prelude::*;

use super::data::Field;
use super::model::{FieldModel, Shape};
use super::stages;
use crate::base::check::{self, Limit};
use crate::base::messages::spelled;
use crate::base::monitor::Stage;
use crate::learning::builder::Use;
use crate::learning::options::FitOptions;
use crate::model::columns::{self, ProfileSpec};
use crate::model::{FieldHeads, FieldStage, GridCell, Index, Stencil, TrainingImage};
use crate::sampler::conditional::{HeadTuning, learn_stage};
use crate::{Error, ModelBuilder, Result};

/// Stencils take the place of a localization.
const USE: Use =
    Use { name: "a field", takes_localization: false, takes_categorical: true, takes_rules: false };

const VARIABLES: Limit =
    Limit { most: 8, what: "variables in a field", remedy: "drop some, or check its axes" };
const DRIVERS: Limit = Limit { most: 8, what: "drivers", remedy: "drop some, or check their axes" };
const LABELS: Limit = Limit {
    most: GridCell::MAX_ATOMS as u64,
    what: "labels in one variable",
    remedy: "merge some, or treat them as numbers",
};

/// Smaller examples count as large as the largest.
const VALUES: Limit =
    Limit { most: 1 << 26, what: "values in all examples", remedy: "crop them, or use fewer" };

/// How narrow a stage's weights are.
struct Kernel {
    sharpness: f64,
    donors: usize,
}

const FOR_NUMBERS: Kernel = Kernel { sharpness: HeadTuning::FIELD.sharpness, donors: 10 };

/// A donor that only nearly matches leaves a speck, or breaks a thin band.
const FOR_LABELS: Kernel = Kernel { sharpness: 3.0, donors: 2 };

impl FieldModel {
    /// Learns from one `example`, with every choice left to the data. Its gaps are left out.
    ///
    /// # Errors
    /// If the example is too small or too large, or if the fit is cancelled or does not converge.
    pub fn fit(example: &Field) -> Result<Self> {
        Self::builder().fit(std::slice::from_ref(example))
    }

    /// Starts from the defaults of [`fit`](Self::fit).
    pub fn builder() -> FieldModelBuilder {
        FieldModelBuilder::default()
    }
}

/// The choices for a fit of a [`FieldModel`].
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct FieldModelBuilder {
    drivers: Vec<Field>,
    note: String,
    options: ModelBuilder,
}

impl FieldModelBuilder {
    /// For each example, what is known everywhere and what it follows: a zone, a trend, or a coarse
    /// field. Each has its example's size, or a whole fraction of it.
    pub fn drivers(self, drivers: &[Field]) -> Self {
        Self { drivers: drivers.into(), ..self }
    }

    /// Any text that the model and its file are to keep, such as a palette.
    pub fn note(self, note: &str) -> Self {
        Self { note: note.into(), ..self }
    }

    /// The backend, the monitor, the donors and the weights. Categorical columns are the variables,
    /// and after them the drivers, whose numbers are labels.
    pub fn options(self, options: ModelBuilder) -> Self {
        Self { options, ..self }
    }

    /// Learns from `examples` of one law. They may differ in size.
    ///
    /// # Errors
    /// If the examples differ in their axes or variables, an option is out of range, or as for
    /// [`FieldModel::fit`].
    pub fn fit(&self, examples: &[Field]) -> Result<FieldModel> {
        let (options, labels) = (self.options.resolve_for(USE)?, &self.options.categorical);
        options.monitor.check()?;
        let values = self.stacked(examples)?;
        let (first, channels) = (&examples[0], values.dim().0);
        if let Some(label) = labels.iter().find(|&&label| label >= channels) {
            return Err(Error::setting(
                "a categorical variable",
                label,
                format!("from 0 to {}", channels - 1),
            ));
        }
        let sizes = examples.iter().map(Field::extent).collect();
        let coarse = self.drivers.first().unwrap_or(first).extent();
        let refinement = [0, 1, 2].map(|axis| first.extent()[axis] / coarse[axis]);
        let shape = Shape {
            axes: first.axes,
            has_variable_axis: first.has_variable_axis,
            sizes,
            refinement,
        };
        let heads = options.backend.install(|| {
            let spec = |channel, sorted: &[f64]| ProfileSpec::of(sorted, labels.contains(&channel));
            learn(TrainingImage::new(values, spec), first.variables(), &options)
        })?;
        FieldModel::new(heads, shape, &self.note, &options.backend).calibrated(&options)
    }

    /// The values of a [`TrainingImage`].
    fn stacked(&self, examples: &[Field]) -> Result<Array5<f64>> {
        let Some(first) = examples.first() else {
            return Err(Error::setting("the number of examples", 0, "at least 1"));
        };
        let (variables, drivers) =
            (first.variables(), self.drivers.first().map_or(0, Field::variables));
        if drivers > 0 {
            check::size("drivers, one for each example", self.drivers.len(), examples.len())?;
        }
        for example in examples {
            check::size("axes of each example", example.axes, first.axes)?;
            check::size("variables in each example", example.variables(), variables)?;
        }
        VARIABLES.check_limit(variables)?;
        DRIVERS.check_limit(drivers)?;
        let longest =
            |axis: usize| examples.iter().map(|example| example.extent()[axis]).fold(1, usize::max);
        let [z, y, x]: Index = std::array::from_fn(longest);
        let shape = [variables + drivers, examples.len(), z, y, x];
        VALUES.check_limit(shape.iter().fold(1, |all, &length| all.saturating_mul(length)))?;

        for driver in &self.drivers {
            check::size("values in each driver", driver.variables(), drivers)?;
        }
        let has_labels = |channel: usize| {
            let values =
                self.drivers.iter().flat_map(|driver| driver.values.index_axis(Axis(3), channel));
            let sorted = columns::sorted(values.filter(|value| !value.is_nan()));
            let is_named = self.options.categorical.contains(&(variables + channel));
            is_named || sorted.is_empty() || {
                let spec = ProfileSpec::of(&sorted, false);
                sorted.iter().all(|&value| spec.is_atom(value))
            }
        };
        let are_labels = Vec::from_iter((0..drivers).map(has_labels));
        let mut values = Array5::from_elem(shape, f64::NAN);
        for (number, example) in examples.iter().enumerate() {
            let [z, y, x] = example.extent();
            let mut channels = values.slice_mut(s![.., number, ..z, ..y, ..x]);
            let (mut drawn, mut driven) = channels.view_mut().split_at(Axis(0), variables);
            drawn.assign(&example.values.view().permuted_axes([3, 0, 1, 2]));
            if let Some(driver) = self.drivers.get(number) {
                let factors = driver.refinement(example.size())?;
                driven.indexed_iter_mut().for_each(|((channel, z, y, x), value)| {
                    *value = driver.refined([z, y, x], factors, channel, are_labels[channel]);
                });
            }
        }
        check_image(values.view()).map(|()| values)
    }
}

/// Refuses what no [`TrainingImage`] can be made of.
pub(crate) fn check_image(values: ArrayView5<'_, f64>) -> Result<()> {
    VALUES.check_limit(values.len())?;
    match values.outer_iter().position(|channel| channel.iter().all(|value| value.is_nan())) {
        None => Ok(()),
        Some(channel) => Err(Error::Unsupported(format!(
            "variable {channel} of the {} example has nothing but gaps: give one with values",
            spelled(&values.shape()[2..])
        ))),
    }
}

fn learn(image: TrainingImage, variables: usize, options: &FitOptions) -> Result<FieldHeads> {
    image.profiles.iter().try_for_each(|profile| LABELS.check_limit(profile.atoms()))?;
    let stencils = stages::plan(&image, variables)?;
    let tracker = options.monitor.track(Stage::Tuning, stencils.len() as u64);
    let silent = FitOptions { monitor: options.monitor.silent(), ..options.clone() };
    let stage = |(stencil, places): (Stencil, Vec<u32>)| {
        let columns = image.columns(&stencil, &places);
        let has_numbers = !image.profiles[stencil.variable].numbers().is_empty();
        let Kernel { sharpness, donors } = if has_numbers { FOR_NUMBERS } else { FOR_LABELS };
        let (tuning, donors) =
            (HeadTuning { sharpness, ..HeadTuning::FIELD }, options.donors_or(donors));
        let head = learn_stage(&columns, tuning, &silent)?;
        let burn_in = stages::burn_in(&stencil, &head, &columns);
        tracker.advance(1).map(|()| FieldStage {
            stencil: Stencil { burn_in, ..stencil },
            places,
            head,
            donors,
        })
    };
    tracker.advance(0)?;
    let stages: Vec<FieldStage> =
        stencils.into_par_iter().with_max_len(1).map(stage).collect::<Result<_>>()?;
    Ok(FieldHeads { image, variables, stages })
}
