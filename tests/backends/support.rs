//! Tolerances, and where they come from.

use lsbs::ndarray::{ArrayRef, Dimension};
use lsbs::{Backend, Localization, Model, ModelBuilder, Sampler, Scale, Scheme};

pub const SCHEMES: [Scheme; 3] = [Scheme::SplitStep, Scheme::Euler, Scheme::DataAware];

pub fn is_reference(backend: &Backend) -> bool {
    backend.name() == "reference"
}

/// The paper's model.
pub fn paper(backend: &Backend, epsilon: f64, localization: &str) -> ModelBuilder {
    let localization: Localization = localization.parse().unwrap();
    Model::builder().epsilon(epsilon).localization(localization).scale(Scale::None).backend(backend)
}

/// A sampler that sums every row.
pub fn exact(model: &Model, backend: &Backend) -> Sampler {
    Sampler::new(model, &backend.clone().tolerance(0.0))
}

/// The relative error of one weight in `f32`, for data that spans so many √(2ε).
///
/// A coordinate is rounded by up to `span` × 2⁻²⁴ √(2ε), for both the row and the query. Rows that
/// matter lie within 4 √(2ε), so the exponent is off by up to 8 × `span` × 2⁻²⁴. The exponential
/// adds 3e-6, and a fit's residual 1e-5.
pub fn weight_error(span: f64) -> f64 {
    4.0 * span * f64::from(f32::EPSILON) + 1.3e-5
}

/// The error of one step in `f32`, in units of √(2ε). A mean is off by the weights' error times
/// their reach of 4. The root of a singular S turns an error δ into √δ; δ is 2⁻²³ of squares of up
/// to 32, and the noise is up to 4.
pub fn step_error(scheme: Scheme, span: f64) -> f64 {
    let root = 4.0 * (32.0 * f64::from(f32::EPSILON)).sqrt();
    4.0 * weight_error(span) + if scheme == Scheme::DataAware { root } else { 0.0 }
}

pub fn largest<D: Dimension>(values: &ArrayRef<f64, D>) -> f64 {
    assert!(values.iter().all(|value| value.is_finite()), "not finite: {values}");
    values.fold(0.0, |largest, value| largest.max(value.abs()))
}

pub fn rms<D: Dimension>(values: &ArrayRef<f64, D>) -> f64 {
    values.pow2().mean().unwrap().sqrt()
}

#[track_caller]
pub fn assert_close<D: Dimension>(
    found: &ArrayRef<f64, D>,
    expected: &ArrayRef<f64, D>,
    tolerance: f64,
    what: &str,
) {
    assert_eq!(found.shape(), expected.shape(), "{what}");
    let error = largest(&(found - expected));
    assert!(error <= tolerance, "{what}: off by {error:e}, allowed {tolerance:e}");
}

#[track_caller]
pub fn assert_near(found: f64, expected: f64, tolerance: f64, what: &str) {
    assert!(
        (found - expected).abs() <= tolerance,
        "{what}: {found}, expected {expected} ± {tolerance}"
    );
}
