//! From rows and wishes to a fitted model, choosing whatever the caller left open.

mod fidelity;
mod search;

use std::sync::Arc;

use ndarray::{Array2, AsArray, Ix2};

use crate::backend::Stopping;
use crate::model::{Data, suits_one_euclidean_head};
use crate::{
    Backend, Error, Localization, Metric, Model, Monitor, Result, Scale, Settings, Weights, check,
};

/// Steps after a fresh start when ε is given, and so nothing is tuned.
const UNTUNED_STEPS: usize = 50;

impl Model {
    /// Fits `rows` (M × d, `f32` or `f64`) with every choice left to the data.
    pub fn fit<'a, T: Copy + Into<f64> + 'a>(rows: impl AsArray<'a, T, Ix2>) -> Result<Self> {
        Self::builder().fit(rows)
    }

    /// Starts from the defaults of [`fit`](Self::fit).
    pub fn builder() -> ModelBuilder {
        ModelBuilder::default()
    }
}

/// The choices for a fit. They are checked by [`fit`](Self::fit).
///
/// Without [`epsilon`](Self::epsilon), ε, the steps and the donors are chosen on held-out rows.
/// That is deterministic, and always runs on the cpu. With it, the model is the paper's:
///
/// ```
/// use lsbs::{Localization, Model, Scale, ndarray::Array2};
///
/// let rows = Array2::from_shape_fn((100, 8), |(j, k)| ((j * j + 3 * k) as f32).sin());
/// let ring = Localization::Ring { radius: 1 };
/// let model = Model::builder().epsilon(0.1).localization(ring).scale(Scale::None).fit(&rows)?;
/// assert_eq!(model.heads()[0].keys(), [0, 1, 7]);
/// # Ok::<(), lsbs::Error>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct ModelBuilder {
    epsilon: Option<f64>,
    localization: Localization,
    weights: Weights,
    scale: Scale,
    metric: Option<Metric>,
    bandwidth_exponent: f64,
    steps: Option<usize>,
    donors: Option<usize>,
    names: Option<Arc<[String]>>,
    stopping: Stopping,
    allow_unconverged: bool,
    backend: Backend,
    monitor: Monitor,
}

impl Default for ModelBuilder {
    fn default() -> Self {
        Self {
            epsilon: None,
            localization: Localization::default(),
            weights: Weights::default(),
            scale: Scale::default(),
            metric: None,
            bandwidth_exponent: 0.0,
            steps: None,
            donors: None,
            names: None,
            stopping: Stopping { tolerance: 1e-5, most_iterations: 100 },
            allow_unconverged: false,
            backend: Backend::default(),
            monitor: Monitor::default(),
        }
    }
}

impl ModelBuilder {
    /// The kernel's bandwidth and the step size, in the units that the scale and metric set.
    pub fn epsilon(self, epsilon: f64) -> Self {
        Self { epsilon: Some(epsilon), ..self }
    }

    /// The default is [`Localization::Auto`].
    pub fn localization(self, localization: Localization) -> Self {
        Self { localization, ..self }
    }

    /// The default is [`Weights::Bridge`].
    pub fn weights(self, weights: Weights) -> Self {
        Self { weights, ..self }
    }

    /// The default is [`Scale::Standard`].
    pub fn scale(self, scale: Scale) -> Self {
        Self { scale, ..self }
    }

    /// The default is [`Metric::Euclidean`] if ε is given, the localization is full, or there are
    /// at most three nearly uncorrelated columns. Otherwise it is [`Metric::Conditional`].
    pub fn metric(self, metric: Metric) -> Self {
        Self { metric: Some(metric), ..self }
    }

    /// β, from −2 to 0: the kernel widens as density^β where rows are sparse. The default, 0,
    /// turns that off. Any other value sums every row, twice or three times per step.
    pub fn bandwidth_exponent(self, exponent: f64) -> Self {
        Self { bandwidth_exponent: exponent, ..self }
    }

    /// The model's default steps after a fresh start: tuned with ε, or 50 if ε is given.
    pub fn steps(self, steps: usize) -> Self {
        Self { steps: Some(steps), ..self }
    }

    /// The fewest training rows among which a fresh start draws a cell: tuned with ε, or 6 if ε
    /// is given. More donors give newer rows and less detail.
    pub fn donors(self, donors: usize) -> Self {
        Self { donors: Some(donors), ..self }
    }

    /// Names for messages and model files, one per column.
    pub fn column_names<S: Into<String>>(self, names: impl IntoIterator<Item = S>) -> Self {
        Self { names: Some(names.into_iter().map(Into::into).collect()), ..self }
    }

    /// How close to 1 every row sum of P must come. The default is 1e-5; only the reference
    /// backend gets much below 1e-6.
    pub fn fit_tolerance(mut self, tolerance: f64) -> Self {
        self.stopping.tolerance = tolerance;
        self
    }

    /// Sinkhorn iterations per head, at most. The default is 100, where about 10 are needed.
    pub fn max_iterations(mut self, iterations: usize) -> Self {
        self.stopping.most_iterations = iterations;
        self
    }

    /// Whether to return a model that missed the fit tolerance, instead of
    /// [`Error::NotConverged`]. Its heads then say so in their [`Convergence`](crate::Convergence).
    pub fn allow_unconverged(self, allow_unconverged: bool) -> Self {
        Self { allow_unconverged, ..self }
    }

    /// Where to solve the Sinkhorn problems. The default is [`Backend::auto`].
    pub fn backend(self, backend: &Backend) -> Self {
        Self { backend: backend.clone(), ..self }
    }

    /// Reports progress to `monitor`, and stops when it is cancelled.
    pub fn monitor(self, monitor: &Monitor) -> Self {
        Self { monitor: monitor.clone(), ..self }
    }

    /// Fits `rows`: M × d, `f32` or `f64`, one sample per row.
    pub fn fit<'a, T: Copy + Into<f64> + 'a>(
        &self,
        rows: impl AsArray<'a, T, Ix2>,
    ) -> Result<Model> {
        let rows = rows.into();
        Data::admit(rows.dim())?;
        self.fit_owned(check::widen(rows))
    }

    /// The asynchronous twin of [`fit`](Self::fit), for any executor. Dropping the future
    /// cancels the fit.
    pub async fn fit_async<'a, T: Copy + Into<f64> + 'a>(
        &self,
        rows: impl AsArray<'a, T, Ix2>,
    ) -> Result<Model> {
        let rows = rows.into();
        Data::admit(rows.dim())?;
        let (builder, rows) = (self.clone(), check::widen(rows));
        self.monitor.clone().spawn(move |monitor| builder.monitor(&monitor).fit_owned(rows)).await
    }

    fn fit_owned(&self, rows: Array2<f64>) -> Result<Model> {
        check::positive("the fit tolerance", self.stopping.tolerance)?;
        if self.stopping.most_iterations == 0 {
            return Err(Error::setting("the most iterations", 0, "at least 1"));
        }
        if let Some(names) = &self.names {
            check::size("column names", names.len(), rows.ncols())?;
        }
        self.monitor.check()?;
        let model = self.backend.install(|| {
            let data = Arc::new(Data::new(rows, self.scale)?);
            let settings = self.untuned(&data)?;
            settings.validate()?;
            let settings = if self.epsilon.is_some() {
                settings
            } else {
                search::tune(self, &data, settings)?
            };
            self.backend.fit(Model::unfitted(data, settings)?, self.stopping, &self.monitor)
        })?;

        for head in model.heads().iter().filter(|_| !self.allow_unconverged) {
            if let Some(crate::Convergence { iterations, residual, converged: false }) =
                head.convergence()
            {
                return Err(Error::NotConverged { column: head.outputs[0], iterations, residual });
            }
        }
        Ok(Model { names: self.names.clone(), ..model })
    }

    fn usual_metric(&self, data: &Data) -> Result<Metric> {
        let is_free = self.localization == Localization::Auto && self.scale == Scale::Standard;
        let euclidean = self.epsilon.is_some()
            || self.localization == Localization::Full
            || is_free && suits_one_euclidean_head(data)?;
        Ok(if euclidean { Metric::Euclidean } else { Metric::Conditional })
    }

    fn untuned(&self, data: &Data) -> Result<Settings> {
        let metric = self.metric.map_or_else(|| self.usual_metric(data), Ok)?;
        let (epsilon, steps) = match self.epsilon {
            Some(epsilon) => (epsilon, UNTUNED_STEPS),
            None => (search::EPSILONS[0] * data.variance(metric), search::STEPS[0]),
        };
        Ok(Settings {
            epsilon,
            localization: self.localization.clone(),
            weights: self.weights,
            scale: self.scale,
            metric,
            bandwidth_exponent: self.bandwidth_exponent,
            steps: self.steps.unwrap_or(steps),
            donors: self.donors.unwrap_or(search::DONORS[0]),
        })
    }
}
