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
use crate::options::FitOptions;

/// When a fit is mended, in units of a [`Misfit`].
struct Validation {
    /// A model with no more misfit than this is kept as it is.
    good_misfit: f64,
    /// With this much its user is warned, and with this much its runs are beyond correction.
    poor_misfit: f64,
    diverged_misfit: f64,
    /// The noise to try on a smooth record, in units of a column's mean change.
    blur_levels: [f64; 3],
    /// What a blur costs, besides the roughness that it brings.
    blur_penalty: f64,
}

const VALIDATION: Validation = Validation {
    good_misfit: 0.05,
    poor_misfit: 0.25,
    diverged_misfit: 0.5,
    blur_levels: [0.5, 1.0, 2.0],
    blur_penalty: 0.04,
};

pub(super) fn knob(name: &str, usual: f64) -> f64 {
    std::env::var(name).map_or(usual, |own| own.parse().unwrap())
}

pub(super) fn validated_fit(
    record: &Arc<Record>,
    design: &Design,
    options: &FitOptions,
) -> Result<Dynamics> {
    let fit = |record: &Arc<Record>| learn(record, select_memory(record, design)?, design, options);
    let good = knob("GOOD", VALIDATION.good_misfit);
    let mut smooth = SmoothColumn::columns_of(record);
    smooth.retain(|own| design.remembers(own.column));
    // An application's drivers are never as smooth as the record's.
    let driver_rows = blurred(record, &smooth, VALIDATION.blur_levels[0]);
    let attempt = |record: &Arc<Record>| -> Result<(Dynamics, Misfit)> {
        let t = std::time::Instant::now();
        let (dynamics, scorer) = (fit(record)?, Scorer::new(record, design, driver_rows.view()));
        let t1 = t.elapsed();
        let misfit = scorer.misfit(&dynamics, &options.monitor)?;
        if knob("TRACE", 0.0) > 0.0 {
            eprintln!(
                "{misfit:.3?} blurred {} smooth {} {:?} {:?} {t1:.2?} {:.2?}",
                record.blurred.is_some(),
                smooth.len(),
                dynamics.memory.lags,
                dynamics.memory.spans,
                t.elapsed()
            );
        }
        let needs_blur = misfit.size > VALIDATION.diverged_misfit && !smooth.is_empty();
        if misfit.drift > good
            && !needs_blur
            && let Some(corrected) = correct_bias(&dynamics, &options.monitor)?
            && let own = scorer.misfit(&corrected, &options.monitor)?
            && {
                if knob("TRACE", 0.0) > 0.0 {
                    eprintln!("  corrected {own:.3?} {:.2?}", t.elapsed());
                }
                true
            }
            && own.size < misfit.size
        {
            return Ok((corrected, own));
        }
        Ok((dynamics, misfit))
    };
    let ((mut dynamics, mut misfit), mut paid) = (attempt(record)?, 0.0);
    for blur in VALIDATION.blur_levels {
        let penalty = VALIDATION.blur_penalty + MIN_WEIGHT * blur.hypot(1.0).ln();
        if misfit.size + paid > penalty + good && !smooth.is_empty() {
            let blurred = Some(blurred(record, &smooth, blur));
            let own = attempt(&Arc::new(Record { blurred, ..Record::clone(record) }))?;
            if own.1.size + penalty < misfit.size + paid {
                ((dynamics, misfit), paid) = (own, penalty);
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
