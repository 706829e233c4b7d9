//! The ways in which a job is held against the reference, each with what rounding can explain.

use ndarray::{Array2, Axis, s};

use crate::{Backend, Field, FieldModel, Model, ModelBuilder, Region, Request, Result, Sampler};

/// The fields that are compared.
const FIELDS: usize = 12;

/// Values that differ by more than this, in deviations, come from different donors.
const SAME_VALUE: f64 = 1e-3;

/// Of a pair of requests, the reference runs the second.
pub(super) enum Comparison {
    /// The largest error in log v.
    Fit(Box<ModelBuilder>, Array2<f64>),
    /// The largest error after one step of the paper's model, in units of its noise.
    Step(Model, Box<[Request; 2]>),
    /// The share of the default model's rows that differ.
    Rows(Model, Box<[Request; 2]>),
    /// The share of fields that differ in over a tenth of their cells.
    Fields(Box<FieldModel>, Region),
    /// The cells that change when the job is repeated, or run in part. No reference is needed.
    Bytes(Model, Box<Request>),
}

impl Comparison {
    pub fn allowed(&self) -> f64 {
        match self {
            // `f32`, and the fit's tolerance.
            Self::Fit(..) => 3e-4,
            // The root of a nearly singular covariance magnifies rounding.
            Self::Step(..) => 1e-2,
            // Rounding picks an adjacent donor in 0.1% of draws, which changes the rest of the row.
            Self::Rows(..) => 0.05,
            // That spoils one small field in three. A wrong kernel spoils them all.
            Self::Fields(..) => (FIELDS - 2) as f64 / FIELDS as f64,
            Self::Bytes(..) => 0.0,
        }
    }

    pub async fn error(&self, backend: &Backend) -> Result<f64> {
        let reference = &Backend::reference();
        Ok(match self {
            Self::Fit(builder, rows) => {
                let fit = |backend| builder.clone().backend(backend).fit(rows);
                let (found, expected) = (fit(backend)?, fit(reference)?);
                let heads = found.heads().iter().zip(expected.heads());
                largest(heads.flat_map(|(a, b)| &a.log_scaling() - &b.log_scaling()))
            }
            Self::Step(model, requests) => {
                let noise = (2.0 * model.settings().epsilon).sqrt();
                largest(gaps(model, backend, requests, 1).await?) / noise
            }
            Self::Rows(model, requests) => {
                let gaps = gaps(model, backend, requests, 2).await?;
                share(gaps.rows().into_iter().map(|row| largest(row.to_vec()) > SAME_VALUE))
            }
            Self::Fields(model, region) => {
                let found = fields(model, backend, region).await?;
                let expected = fields(model, reference, region).await?;
                share(found.iter().zip(&expected).map(|(found, expected)| {
                    let gaps = &found.view() - &expected.view();
                    share(gaps.iter().map(|&gap| largest([gap]) > SAME_VALUE)) > 0.1
                }))
            }
            Self::Bytes(model, request) => {
                let (sampler, part) = (Sampler::new(model, backend), request.clone().shard(6, 7));
                let whole = advanced(&sampler, request, 1).await?;
                let mut changed = 0;
                for request in [request, &part] {
                    let again = advanced(&sampler, request, 1).await?;
                    let before = whole.slice(s![whole.nrows() - again.nrows().., ..]);
                    changed += before.iter().zip(&again).filter(|(a, b)| a != b).count();
                }
                changed as f64
            }
        })
    }
}

/// NaN counts as infinite.
fn largest(values: impl IntoIterator<Item = f64>) -> f64 {
    let size = |value: f64| if value.is_nan() { f64::INFINITY } else { value.abs() };
    values.into_iter().map(size).fold(0.0, f64::max)
}

fn share(flags: impl ExactSizeIterator<Item = bool>) -> f64 {
    let count = flags.len();
    flags.filter(|&flag| flag).count() as f64 / count as f64
}

/// From the reference after so many `steps`, in deviations of each column.
async fn gaps(
    model: &Model,
    backend: &Backend,
    [request, twin]: &[Request; 2],
    steps: usize,
) -> Result<Array2<f64>> {
    let found = advanced(&Sampler::new(model, backend), request, steps).await?;
    let expected = advanced(&Sampler::new(model, &Backend::reference()), twin, steps).await?;
    Ok((found - expected) / model.rows().std_axis(Axis(0), 0.0))
}

// Only a browser takes the asynchronous calls. Elsewhere they hand their work to the thread pool,
// whose threads may all be waiting for this check.

async fn advanced(sampler: &Sampler, request: &Request, steps: usize) -> Result<Array2<f64>> {
    let mut chains = sampler.chains(&request.clone().seed(1))?;
    if cfg!(target_family = "wasm") {
        chains.advance_async(steps).await?;
        chains.read_async().await
    } else {
        chains.advance(steps)?;
        chains.read()
    }
}

async fn fields(model: &FieldModel, backend: &Backend, region: &Region) -> Result<Vec<Field>> {
    let (model, request) = (model.on(backend), Request::new(FIELDS).seed(1));
    if cfg!(target_family = "wasm") {
        model.sample_async(&request, region).await
    } else {
        model.sample(&request, region)
    }
}
