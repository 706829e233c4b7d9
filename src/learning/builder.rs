//! From rows and options to a fitted model, choosing whatever the caller left open.

use std::sync::Arc;

use ndarray::{Array2, AsArray, Ix2};

use crate::backend::StoppingRule;
use crate::base::check;
use crate::base::messages::warn_of_unused;
use crate::learning::options::FitOptions;
use crate::learning::{HeadSpec, Learner};
use crate::model::rules::{RuleOptions, Rules};
use crate::model::{Columns, Data, Sweep};
use crate::{
    Backend, Error, Localization, Metric, Model, Monitor, Result, Scale, Settings, Weights,
};

/// The paper's model takes so many steps after a fresh start.
const STEPS: usize = 50;

/// If it is asked for without an ε, it gets this share of a column's variance, and few steps.
const EPSILON: f64 = 0.006;
const STEPS_WITHOUT_EPSILON: usize = 2;

/// What heads are learned for, if not for a [`Model`], and which options apply to that.
#[derive(Clone, Copy)]
pub(crate) struct Use {
    /// For a warning.
    pub name: &'static str,
    pub takes_localization: bool,
    /// Whether it takes the columns of labels by their numbers.
    pub takes_categorical: bool,
    pub takes_rules: bool,
}

impl Model {
    /// Fits `rows` (M × d, `f32` or `f64`) with every choice left to the data.
    ///
    /// # Errors
    /// If the rows are too few, too many or not finite, an option is out of range, or the fit is
    /// cancelled or does not converge.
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
/// Without [`epsilon`](Self::epsilon) the model is a sweep of learned heads. Learning them is
/// deterministic, and always runs on the cpu. With it, the model is the paper's:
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
    pub(crate) categorical: Vec<usize>,
    pub(crate) leading: Vec<usize>,
    pub(crate) names: Option<Arc<[String]>>,
    pub(crate) rule_options: RuleOptions,
    stopping: StoppingRule,
    allow_unconverged: bool,
    pub(crate) backend: Backend,
    pub(crate) monitor: Monitor,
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
            categorical: Vec::new(),
            leading: Vec::new(),
            names: None,
            rule_options: RuleOptions::default(),
            stopping: StoppingRule::DEFAULT,
            allow_unconverged: false,
            backend: Backend::default(),
            monitor: Monitor::default(),
        }
    }
}

impl ModelBuilder {
    /// The kernel's bandwidth and the step size, in the units that the scale sets.
    pub fn epsilon(self, epsilon: f64) -> Self {
        Self { epsilon: Some(epsilon), ..self }
    }

    /// The default is [`Localization::Auto`]. In the default model, named sets say which columns
    /// depend on each other directly, and `Learn` limits the columns that a head reads.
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

    /// The default is [`Metric::Euclidean`], the paper's model, if ε is given. Otherwise it is
    /// [`Metric::Conditional`], the default model.
    pub fn metric(self, metric: Metric) -> Self {
        Self { metric: Some(metric), ..self }
    }

    /// β, from −2 to 0: the kernel widens as density^β where rows are sparse. The default, 0,
    /// turns that off. Any other value sums every row, twice or three times per step. It is for
    /// the paper's model alone.
    pub fn bandwidth_exponent(self, exponent: f64) -> Self {
        Self { bandwidth_exponent: exponent, ..self }
    }

    /// The model's default steps after a fresh start: 1, or 50 if ε is given.
    pub fn steps(self, steps: usize) -> Self {
        Self { steps: Some(steps), ..self }
    }

    /// The least effective number of training rows among which a new cell is drawn. The default
    /// is 10, and beyond about 100 it has no further effect. More give newer rows and less detail.
    pub fn donors(self, donors: usize) -> Self {
        Self { donors: Some(donors), ..self }
    }

    /// Columns whose numbers are labels, such as postcodes: only those that occur are drawn, and
    /// the default model makes nothing of their order.
    pub fn categorical(self, columns: impl IntoIterator<Item = usize>) -> Self {
        Self { categorical: columns.into_iter().collect(), ..self }
    }

    /// Names for messages and model files, one per column.
    pub fn column_names<S: Into<String>>(self, names: impl IntoIterator<Item = S>) -> Self {
        Self { names: Some(names.into_iter().map(Into::into).collect()), ..self }
    }

    /// Adds a rule that every drawn row keeps, unless the request is [`raw`](crate::Request::raw).
    /// Rules that all training rows obey beyond chance are found without this.
    ///
    /// A column goes by its name, in double quotes if need be, or as `#0`, `#1` and so on:
    ///
    /// | Rule | Meaning |
    /// |---|---|
    /// | `a <= b`, `a < b` | An ordering |
    /// | `total = a + b - 2 * c`, `a + b + c = 100` | A sum, or a fixed total |
    /// | `c = a * b`, `c = 100 * a / b` | A product or a quotient, to the rounding of `c` |
    /// | `one of a, b, c`, `at most one of a, b, c` | A one-hot group |
    /// | `a -> b` | `a` fixes `b` |
    /// | `a is YYYYMMDD` | `a` spells a day of the calendar |
    ///
    /// ```
    /// use lsbs::{Model, ndarray::Array2};
    ///
    /// let [x, y] = [|j: usize| (j * j % 97) as f64, |j: usize| (j * 7 % 53) as f64];
    /// let rows = Array2::from_shape_fn((200, 3), |(j, k)| [x(j), y(j), x(j) + y(j)][k]);
    /// let builder = Model::builder().column_names(["net", "tax", "total"]);
    /// assert_eq!(builder.fit(&rows)?.rules(), ["total = net + tax"]);
    /// assert!(builder.without_rule("total = net + tax").fit(&rows)?.rules().is_empty());
    /// # Ok::<(), lsbs::Error>(())
    /// ```
    pub fn rule(mut self, rule: &str) -> Self {
        self.rule_options.added.push(rule.into());
        self
    }

    /// Drops a rule that is found, written as [`Model::rules`] gives it.
    pub fn without_rule(mut self, rule: &str) -> Self {
        self.rule_options.dropped.push(rule.into());
        self
    }

    /// Whether to look for rules in the training rows. The default is to look.
    pub fn find_rules(mut self, finds: bool) -> Self {
        self.rule_options.finds_none = !finds;
        self
    }

    /// How close to 1 every row sum of P must come. The default is 1e-5; only the reference
    /// backend gets much below 1e-6.
    pub fn fit_tolerance(mut self, tolerance: f64) -> Self {
        self.stopping.tolerance = tolerance;
        self
    }

    /// Sinkhorn iterations per head, at most. The default is 100, where about 10 are needed.
    pub fn max_iterations(mut self, iterations: usize) -> Self {
        self.stopping.max_iterations = iterations;
        self
    }

    /// Whether to return a model that missed the fit tolerance, instead of
    /// [`Error::NotConverged`]. Its heads then say so in their [`Convergence`](crate::Convergence).
    pub fn allow_unconverged(self, allow_unconverged: bool) -> Self {
        Self { allow_unconverged, ..self }
    }

    /// Where to solve the Sinkhorn problems, and where [`Model::sample`] then draws. The default is [`Backend::auto`].
    pub fn backend(self, backend: &Backend) -> Self {
        Self { backend: backend.clone(), ..self }
    }

    /// Reports progress to `monitor`, and stops when it is cancelled.
    pub fn monitor(self, monitor: &Monitor) -> Self {
        Self { monitor: monitor.clone(), ..self }
    }

    /// Fits `rows`: M × d, `f32` or `f64`, one sample per row.
    ///
    /// # Errors
    /// If the rows are too few, too many or not finite, an option is out of range, or the fit is
    /// cancelled or does not converge.
    pub fn fit<'a, T: Copy + Into<f64> + 'a>(
        &self,
        rows: impl AsArray<'a, T, Ix2>,
    ) -> Result<Model> {
        let rows = rows.into();
        Data::check_limit(rows.dim())?;
        self.fit_owned(check::to_f64(rows), None)
    }

    /// The asynchronous twin of [`fit`](Self::fit), for any executor. Dropping the future
    /// cancels the fit.
    ///
    /// # Errors
    /// As for [`fit`](Self::fit).
    pub async fn fit_async<'a, T: Copy + Into<f64> + 'a>(
        &self,
        rows: impl AsArray<'a, T, Ix2>,
    ) -> Result<Model> {
        let rows = rows.into();
        Data::check_limit(rows.dim())?;
        let (builder, rows) = (self.clone(), check::to_f64(rows));
        self.monitor
            .clone()
            .spawn(move |monitor| builder.monitor(&monitor).fit_owned(rows, None))
            .await
    }

    /// `rules` take the place of those that would be found.
    pub(crate) fn fit_owned(&self, rows: Array2<f64>, rules: Option<Rules>) -> Result<Model> {
        if let Some(names) = &self.names {
            check::size("column names", names.len(), rows.ncols())?;
        }
        self.monitor.check()?;
        let model = self.backend.install(|| {
            let data = Arc::new(Data::new(rows, self.scale, self.categorical.clone())?);
            let options = self.resolve(data.variance())?;
            // Before the search for rules, so that whatever is over a limit is refused at once.
            let unfitted = match options.settings.metric {
                Metric::Euclidean => Some(Model::unfitted(data.clone(), options.settings.clone())?),
                Metric::Conditional => self.check_width(data.width()).map(|()| None)?,
            };
            let (names, labels) = (self.names.as_deref(), &data.categorical);
            let learn = || Rules::learn(data.rows.view(), labels, names, &self.rule_options);
            let rules = rules.map_or_else(learn, Ok)?;
            let model = match unfitted {
                Some(model) => self.backend.fit(model, self.stopping, &self.monitor)?,
                None => fit_sweep(&data, &options, &rules)?,
            };
            for head in model.heads() {
                options.check_convergence(head.outputs[0], head.convergence())?;
            }
            let (rules, names) = (Arc::new(rules), self.names.clone());
            Ok(Model { rules, names, ..model })
        })?;
        announce(&model);
        Ok(model.on(&self.backend))
    }

    /// Refuses more columns than the chosen model can learn.
    pub(crate) fn check_width(&self, columns: usize) -> Result<()> {
        let is_learned =
            matches!(self.localization, Localization::Auto | Localization::Learn { .. });
        let correlates = is_learned || self.settings(1.0).metric == Metric::Conditional;
        if correlates { check::CORRELATED_COLUMNS.check_limit(columns) } else { Ok(()) }
    }

    /// `variance` is the mean variance of a column, in the units of ε.
    pub(crate) fn resolve(&self, variance: f64) -> Result<FitOptions> {
        check::positive("the fit tolerance", self.stopping.tolerance)?;
        if self.stopping.max_iterations == 0 {
            return Err(Error::setting("the most iterations", 0, "at least 1"));
        }
        let settings = self.settings(variance);
        settings.validate()?;
        Ok(FitOptions {
            settings,
            has_donors: self.donors.is_some(),
            leading: self.leading.clone(),
            stopping: self.stopping,
            allow_unconverged: self.allow_unconverged,
            backend: self.backend.clone(),
            monitor: self.monitor.clone(),
        })
    }

    /// The options for a use of the default model's heads, with a warning of those that it ignores.
    pub(crate) fn resolve_for(&self, purpose: Use) -> Result<FitOptions> {
        // Every field is named, so that a new one has to be sorted into those that act or warn.
        let Self {
            localization,
            weights: _,
            donors: _,
            stopping: _,
            allow_unconverged: _,
            backend: _,
            monitor: _,
            leading: _,
            epsilon,
            scale,
            metric,
            bandwidth_exponent,
            steps,
            categorical,
            names,
            rule_options,
        } = self;
        let options = self.resolve(1.0)?;
        let Use { name, takes_localization, takes_categorical, takes_rules } = purpose;
        warn_of_unused(
            name,
            [
                (epsilon.is_some(), "the epsilon"),
                (*metric == Some(Metric::Euclidean), "the metric"),
                (*scale != Scale::default(), "the scale"),
                (*bandwidth_exponent != 0.0, "the bandwidth exponent"),
                (steps.is_some(), "the steps"),
                (!takes_localization && *localization != Localization::Auto, "the localization"),
                (names.is_some(), "the column names"),
                (
                    !takes_categorical && !categorical.is_empty(),
                    "categorical columns that are given by number",
                ),
                (!takes_rules && *rule_options != RuleOptions::default(), "rules"),
            ],
        );
        Ok(options)
    }

    fn settings(&self, variance: f64) -> Settings {
        let usual = Settings::of_sweep();
        let metric = self.metric.unwrap_or(if self.epsilon.is_some() {
            Metric::Euclidean
        } else {
            usual.metric
        });
        let (epsilon, steps) = match (metric, self.epsilon) {
            (Metric::Conditional, epsilon) => (epsilon.unwrap_or(usual.epsilon), usual.steps),
            (Metric::Euclidean, Some(epsilon)) => (epsilon, STEPS),
            (Metric::Euclidean, None) => (EPSILON * variance, STEPS_WITHOUT_EPSILON),
        };
        let localization = match (metric, &self.localization) {
            (Metric::Conditional, Localization::Auto) => usual.localization,
            (_, localization) => localization.clone(),
        };
        Settings {
            epsilon,
            localization,
            weights: self.weights,
            scale: self.scale,
            metric,
            bandwidth_exponent: self.bandwidth_exponent,
            steps: self.steps.unwrap_or(steps),
            donors: self.donors.unwrap_or(usual.donors),
        }
    }
}

pub(crate) fn fit_sweep(data: &Arc<Data>, options: &FitOptions, rules: &Rules) -> Result<Model> {
    let columns = Arc::new(Columns::recognise(data));
    let FitOptions { settings, monitor, .. } = options;
    let learner = Learner::new(&columns, settings, rules)?.with_small_leaves(settings.donors);
    let order = learner.order(&options.leading);
    let head_specs: Vec<HeadSpec> = order
        .iter()
        .enumerate()
        .map(|(position, &column)| {
            learner.layered_head_spec(column, &order[..position], order.len())
        })
        .collect();
    let mut heads = learner.heads(&head_specs, options)?;
    if settings.weights == Weights::Bridge {
        crate::backend::bridge(&columns, &mut heads, |_| true, settings.donors, monitor)?;
    }
    Ok(Model::of_sweep(Sweep { columns, heads }, options.settings.clone()))
}

/// Tells the caller what the default model has ignored or noticed.
fn announce(model: &Model) {
    let Some(sweep) = &model.sweep else { return };
    if model.settings.bandwidth_exponent != 0.0 {
        log::warn!(
            "the default model ignores the bandwidth exponent, and widens sparse queries to its donors instead"
        );
    }
    if model.settings.scale != Scale::default() {
        log::warn!(
            "the default model ignores the scale when it draws rows, and uses it for means alone"
        );
    }
    for (column, profile) in sweep.columns.profiles.iter().enumerate() {
        // A heavy tail ends in remote values too, but they neither repeat nor consist of nines.
        let rows =
            |code: f64| model.rows().column(column).iter().filter(|&&value| value == code).count();
        for code in
            profile.sentinels().filter(|&code| rows(code) > 1 || code.to_string().contains("999"))
        {
            log::warn!(
                "{code} in column {} looks like a code for \"unknown\": it is kept exact, at its share of {} in {} rows",
                model.label(column),
                rows(code),
                model.data.len()
            );
        }
    }
}
