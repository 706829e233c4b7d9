//! Small jobs that between them run every kernel, each beside the reference.

use lsbs::ndarray::{Array2, Axis, array, s};
use lsbs::{
    Backend, Gradients, Model, ModelBuilder, Request, Result, Sampler, Scheme, Start, Weights,
};

use super::rows;

/// `f32` and the fit's tolerance leave log v within this.
const SCALING_ERROR: f64 = 3e-4;

/// The root of a nearly singular covariance turns rounding into this much of a step's noise.
const STEP_ERROR: f64 = 1e-2;

/// Rounding picks an adjacent donor in up to this share of the rows.
const OTHER_ROWS: f64 = 0.05;

pub struct Check {
    pub name: &'static str,
    /// Or what went wrong instead.
    pub error: std::result::Result<f64, String>,
    pub allowed: f64,
}

impl Check {
    fn new(name: &'static str, allowed: f64, error: Result<f64>) -> Self {
        Self { name, allowed, error: error.map_err(|fault| fault.to_string()) }
    }

    pub fn passes(&self) -> bool {
        self.error.as_ref().is_ok_and(|&error| error <= self.allowed)
    }
}

fn paper(localization: &str) -> Result<ModelBuilder> {
    Ok(Model::builder().epsilon(0.1).localization(localization.parse()?).backend(&Backend::cpu()))
}

/// NaN counts as infinite.
fn largest(values: impl IntoIterator<Item = f64>) -> f64 {
    values
        .into_iter()
        .map(|value| if value.is_nan() { f64::INFINITY } else { value.abs() })
        .fold(0.0, f64::max)
}

fn fit_error(builder: &ModelBuilder, table: &Array2<f64>, backend: &Backend) -> Result<f64> {
    let (found, expected) = (
        builder.clone().backend(backend).fit(table)?,
        builder.clone().backend(&Backend::reference()).fit(table)?,
    );
    Ok(largest(
        found
            .heads()
            .iter()
            .zip(expected.heads())
            .flat_map(|(a, b)| &a.log_scaling() - &b.log_scaling()),
    ))
}

/// The gaps after `steps`, in deviations of each column; the reference runs the `twin` request.
fn gaps(
    model: &Model,
    backend: &Backend,
    [request, twin]: [&Request; 2],
    steps: usize,
) -> Result<Array2<f64>> {
    let run = |backend: &Backend, request: &Request| {
        let mut chains = Sampler::new(model, backend).chains(&request.clone().seed(1))?;
        chains.advance(steps)?;
        chains.read()
    };
    Ok((run(backend, request)? - run(&Backend::reference(), twin)?)
        / model.rows().std_axis(Axis(0), 0.0))
}

pub fn run(backend: &Backend, runs_wgsl: bool) -> Result<Vec<Check>> {
    let (narrow, wide, mixed) = (rows::chain(500, 4), rows::chain(200, 12), rows::mixed(1200, 6));
    let (ring, full) = (paper("ring:1")?, paper("full")?.epsilon(1.0));
    let fits = [
        ("fit, recomputed kernel", fit_error(&ring, &narrow, backend)),
        ("fit, stored kernel", fit_error(&full, &wide, backend)),
        ("fit, stored in f16", fit_error(&ring, &narrow, &backend.clone().half_precision(true))),
        (
            "fit, variable bandwidth",
            fit_error(&ring.clone().bandwidth_exponent(-0.3), &narrow, backend),
        ),
        ("fit, default model", fit_error(&Model::builder(), &mixed, backend)),
    ];
    let mut checks: Vec<Check> =
        fits.map(|(name, error)| Check::new(name, SCALING_ERROR, error)).into();

    let plain = Request::new(200).start(Start::Rows).raw(true).forecast(1);
    let seen = narrow.slice(s![..1, ..]).mapv(|value| if value > 0.0 { value } else { f64::NAN });
    let pull =
        |mut batch: Gradients<'_>| batch.out.column_mut(0).assign(&(0.5 - &batch.states.column(0)));
    let (three_keys, exact) = (ring.fit(&narrow)?, backend.clone().tolerance(0.0));
    let sparse =
        paper("full")?.epsilon(0.0003).weights(Weights::Kde).fit(&rows::chain(30_000, 4))?;
    let mut step = |name, model: &Model, backend: &Backend, requests: [&Request; 2]| {
        let error = gaps(model, backend, requests, 1)
            .map(|gaps| largest(gaps) / (2.0 * model.settings().epsilon).sqrt());
        checks.push(Check::new(name, STEP_ERROR, error));
    };
    let huge = plain.clone().scheme(Scheme::Euler).forecast(1 << 30);
    step("step, split", &three_keys, &exact, [&plain.clone().scheme(Scheme::SplitStep); 2]);
    step("step, data-aware", &three_keys, &exact, [&plain; 2]);
    step("step, wide heads", &paper("ring:4")?.epsilon(1.0).fit(&wide)?, &exact, [&plain; 2]);
    step("step, one wide head", &full.fit(&wide)?, &exact, [&plain; 2]);
    step(
        "step, variable bandwidth",
        &ring.bandwidth_exponent(-0.3).fit(&narrow)?,
        &exact,
        [&plain; 2],
    );
    step("step, from tables", &three_keys, &backend.clone().tolerance(1e-3), [&huge; 2]);
    step("step, pruned", &sparse, &backend.clone().tolerance(1e-3), [&huge; 2]);
    step("step, observed cells", &three_keys, &exact, [&plain.clone().observed(&seen, 0.3); 2]);
    step(
        "step, linear observation",
        &three_keys,
        &exact,
        [&plain.clone().observed_linear(&array![[1.0, 0.5, 0.0, -1.0]], &array![[1.0]], 0.3); 2],
    );
    step(
        "step, likelihood",
        &three_keys,
        &exact,
        [&with_likelihood(&plain, pull, runs_wgsl), &plain.clone().likelihood(pull)],
    );

    let (usual, plain) =
        (Model::builder().backend(&Backend::cpu()).fit(&mixed)?, Request::new(400));
    let seen = array![[f64::NAN, f64::NAN, 0.5, 1.0, f64::NAN, f64::NAN]];
    let mut sweep = |name, requests: [&Request; 2]| {
        let other_rows = |gaps: Array2<f64>| {
            gaps.rows().into_iter().filter(|row| largest(row.to_vec()) > 1e-3).count() as f64
                / gaps.nrows() as f64
        };
        checks.push(Check::new(
            name,
            OTHER_ROWS,
            gaps(&usual, backend, requests, 2).map(other_rows),
        ));
    };
    sweep("default rows", [&plain; 2]);
    sweep("default rows, observed cells", [&plain.clone().observed(&seen, 0.3); 2]);
    sweep(
        "default rows, likelihood",
        [&with_likelihood(&plain, pull, runs_wgsl), &plain.clone().likelihood(pull)],
    );
    Ok(checks)
}

/// `pull`, or its twin in WGSL.
fn with_likelihood(request: &Request, pull: fn(Gradients<'_>), in_wgsl: bool) -> Request {
    match in_wgsl {
        #[cfg(feature = "gpu")]
        true => request.clone().likelihood_wgsl(
            "fn log_likelihood_gradient(x: array<f32, COLUMNS>, chain: u32) -> array<f32, COLUMNS> {
                var gradient: array<f32, COLUMNS>;
                gradient[0] = 0.5 - x[0];
                return gradient;
            }",
        ),
        _ => request.clone().likelihood(pull),
    }
}
