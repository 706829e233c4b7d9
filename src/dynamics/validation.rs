//! Checks a fit by its own runs, and mends it if they drift, swing or stick.
//!
//! A prediction one step ahead cannot show those. Most fits pass, and pay for one short trial.

use std::sync::Arc;

use super::bias_correction::correct_bias;
use super::design::Design;
use super::lag_selection::select_memory;
use super::model::{Dynamics, learn};
use super::record::Record;
use super::scorer::{MIN_WEIGHT, Misfit, Scorer};
use super::smooth::{SmoothColumn, blurred};
use crate::Result;
use crate::learning::options::FitOptions;

/// When a fit is mended, in units of a [`Misfit`].
struct Validation {
    /// Runs that drift no more than this get no correction.
    negligible_drift: f64,
    /// With this misfit a smooth record is blurred, with this the user is warned, and with this no
    /// correction helps.
    rough_misfit: f64,
    poor_misfit: f64,
    diverged_misfit: f64,
    /// The noise to try, in units of a column's mean change, and whether lines mix scores and values.
    blurs: [(f64, bool); 4],
}

const VALIDATION: Validation = Validation {
    negligible_drift: 0.05,
    rough_misfit: 0.05,
    poor_misfit: 0.25,
    diverged_misfit: 0.5,
    blurs: [(0.5, true), (0.5, false), (1.0, false), (2.0, false)],
};

pub(super) fn validated_fit(
    record: &Arc<Record>,
    design: &Design,
    options: &FitOptions,
) -> Result<Dynamics> {
    let mut smooth = SmoothColumn::columns_of(record);
    smooth.retain(|smooth| design.remembers(smooth.column));
    // An application's drivers are never as smooth as the record's.
    let driver_rows = blurred(record, &smooth, VALIDATION.blurs[0].0);
    let attempt = |record: &Arc<Record>, mixes: bool| -> Result<(Dynamics, Misfit)> {
        let dynamics = learn(record, select_memory(record, design)?, mixes, design, options)?;
        let scorer = Scorer::new(record, design, driver_rows.view());
        let misfit = scorer.misfit(&dynamics, &options.monitor)?;
        let needs_blur = misfit.size > VALIDATION.diverged_misfit && !smooth.is_empty();
        if misfit.drift > VALIDATION.negligible_drift
            && !needs_blur
            && let Some(corrected) = correct_bias(&dynamics, &options.monitor)?
            && let corrected_misfit = scorer.misfit(&corrected, &options.monitor)?
            && corrected_misfit.size < misfit.size
        {
            return Ok((corrected, corrected_misfit));
        }
        Ok((dynamics, misfit))
    };
    let ((mut dynamics, mut misfit), mut paid) = (attempt(record, false)?, 0.0);
    for (blur, mixes) in VALIDATION.blurs {
        // The scorer compares runs with the blurred record, which is this much rougher than the real one.
        let roughness = MIN_WEIGHT * blur.hypot(1.0).ln();
        if misfit.size > VALIDATION.rough_misfit && !smooth.is_empty() {
            let blurred = Some(blurred(record, &smooth, blur));
            let candidate = attempt(&Arc::new(Record { blurred, ..Record::clone(record) }), mixes)?;
            if candidate.1.size + roughness < misfit.size + paid {
                ((dynamics, misfit), paid) = (candidate, roughness);
            }
        }
    }
    if misfit.size > VALIDATION.poor_misfit {
        let name = design.names.get(misfit.column).cloned().unwrap_or(misfit.column.to_string());
        log::warn!(
            "runs of column {name} drift, stick or swing where the record does not: compare some with it, and name any season that it has"
        );
    }
    Ok(dynamics)
}
