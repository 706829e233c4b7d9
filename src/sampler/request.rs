//! What to draw.

use std::fmt;
use std::mem::discriminant;
use std::ops::Range;
use std::sync::Arc;

use ndarray::{Array2, ArrayView2, ArrayViewMut1, ArrayViewMut2, AsArray, Ix2};

use crate::backend::sweep::Wgsl;
use crate::base::check;
use crate::base::messages::warn_of_unused;
use crate::base::noise::{Purpose, Seed};
use crate::{Error, Monitor, Result, Scheme};

/// Where chains begin, unless [`Request::start_at`] says.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Start {
    /// At a new row from the default model. For the paper's model under
    /// [`Request::observed_linear`] it is the same as `Rows`.
    #[default]
    Fresh,
    /// At a random training row, as in the paper. With observations, the paper's model picks
    /// one that resembles them.
    Rows,
}

/// What a likelihood closure receives at each step.
#[derive(Debug)]
#[non_exhaustive]
pub struct Gradients<'a> {
    /// The states of some consecutive chains, one per row, in the data's units.
    pub states: ArrayView2<'a, f64>,
    /// Zeros, to be overwritten with ∇ log π(y | state) for each row.
    pub out: ArrayViewMut2<'a, f64>,
    /// The number of the first row's chain within the whole request.
    pub first_chain: u64,
}

/// What a log-likelihood closure receives.
#[derive(Debug)]
#[non_exhaustive]
pub struct LogLikelihoods<'a> {
    /// Rows of some consecutive chains, in the data's units.
    pub states: ArrayView2<'a, f64>,
    /// Zeros, to be overwritten with log π(y | state) for each row, up to a constant.
    pub out: ArrayViewMut1<'a, f64>,
    /// The number of the first row's chain within the whole request.
    pub first_chain: u64,
}

pub(crate) type SharedRows = Arc<Array2<f64>>;

#[derive(Clone, Debug)]
pub(crate) enum Evidence {
    Nothing,
    Given(SharedRows),
    Cells { values: SharedRows, noise: Noise },
    Linear { map: SharedRows, values: SharedRows, noise_sd: f64 },
}

impl Evidence {
    /// The given or observed cells.
    pub fn cells(&self) -> Option<ArrayView2<'_, f64>> {
        match self {
            Self::Given(values) | Self::Cells { values, .. } => Some(values.view()),
            Self::Nothing | Self::Linear { .. } => None,
        }
    }

    pub fn cases(&self) -> Option<usize> {
        match self {
            Self::Given(values) | Self::Cells { values, .. } | Self::Linear { values, .. } => {
                Some(values.nrows())
            }
            Self::Nothing => None,
        }
    }
}

/// The standard deviation of the noise on observed cells.
#[derive(Clone, Debug)]
pub(crate) enum Noise {
    Same(f64),
    ByColumn(Arc<[f64]>),
}

impl Noise {
    pub fn of(&self, column: usize) -> f64 {
        match self {
            Self::Same(sd) => *sd,
            Self::ByColumn(sds) => sds[column],
        }
    }

    /// The columns that it lists, if it does.
    pub fn len(&self) -> Option<usize> {
        if let Self::ByColumn(sds) = self { Some(sds.len()) } else { None }
    }
}

#[derive(Clone)]
pub(crate) enum Likelihood {
    Gradient(Arc<dyn Fn(Gradients<'_>) + Send + Sync>),
    Value(Arc<dyn Fn(LogLikelihoods<'_>) + Send + Sync>),
    #[cfg(feature = "gpu")]
    GradientWgsl(Arc<str>),
    #[cfg(feature = "gpu")]
    ValueWgsl(Arc<str>),
}

impl Likelihood {
    pub fn is_closure(&self) -> bool {
        matches!(self, Self::Gradient(_) | Self::Value(_))
    }
}

impl fmt::Debug for Likelihood {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad("Likelihood")
    }
}

/// A sampling job. Tables are in the data's units, one sample per row, and are checked when the
/// request is run. Clones are cheap.
///
/// On one backend the same request gives the same bytes, whatever the threads or batch size.
///
/// ```
/// use lsbs::{Request, Scheme, Start};
///
/// let as_in_the_paper = Request::new(1000).scheme(Scheme::SplitStep).start(Start::Rows).raw(true);
/// let repeatable = as_in_the_paper.steps(100).seed(7);
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Request {
    pub(crate) count: u64,
    pub(crate) seed: u64,
    pub(crate) scheme: Scheme,
    pub(crate) steps: Option<usize>,
    pub(crate) calls: u64,
    pub(crate) start: Start,
    pub(crate) start_at: Option<SharedRows>,
    pub(crate) raw: bool,
    pub(crate) observed: Evidence,
    /// Whether `observed` replaced another kind. That is refused, so that it may come to mean both.
    pub(crate) mixes_evidence: bool,
    /// The lower and the upper ones.
    pub(crate) bounds: Option<[SharedRows; 2]>,
    pub(crate) noisy_given: bool,
    pub(crate) likelihood: Option<Likelihood>,
    pub(crate) shard: [u64; 2],
    pub(crate) batch: Option<usize>,
    pub(crate) monitor: Monitor,
}

fn table<'a, T: Copy + Into<f64> + 'a>(rows: impl AsArray<'a, T, Ix2>) -> SharedRows {
    Arc::new(check::to_f64(rows.into()))
}

impl Request {
    /// Asks for `count` rows, with a random seed. With observations it asks for `count` rows for
    /// their first row, then `count` for the next.
    pub fn new(count: usize) -> Self {
        Self {
            count: count as u64,
            seed: rand::random(),
            scheme: Scheme::default(),
            steps: None,
            calls: 1000,
            start: Start::default(),
            start_at: None,
            raw: false,
            observed: Evidence::Nothing,
            mixes_evidence: false,
            bounds: None,
            noisy_given: false,
            likelihood: None,
            shard: [0, 1],
            batch: None,
            monitor: Monitor::default(),
        }
    }

    /// A seed gives the same chains on every backend, up to rounding and the tolerance.
    pub fn seed(self, seed: u64) -> Self {
        Self { seed, ..self }
    }

    /// For the paper's model; the default is [`Scheme::DataAware`].
    pub fn scheme(self, scheme: Scheme) -> Self {
        Self { scheme, ..self }
    }

    /// Steps of each chain. The default is the model's [`steps`](crate::Settings::steps). Chains
    /// that have to forget their start take more. The default model takes 24 under one interval
    /// or observed cell, and 100 under more of them or a likelihood. Otherwise it is about 4/ε: up
    /// to 200 from rows or under noisy observations, and up to 2,000 under a likelihood.
    pub fn steps(self, steps: usize) -> Self {
        Self { steps: Some(steps), ..self }
    }

    /// For [`Sampler::chains`](crate::Sampler::chains): about how many calls will each take
    /// [`steps`](Self::steps) steps. The planner weighs set-up against that much work, and
    /// expects given values to last for one call. The default is 1,000.
    pub fn forecast(self, calls: usize) -> Self {
        Self { calls: calls as u64, ..self }
    }

    /// The default is [`Start::Fresh`].
    pub fn start(self, start: Start) -> Self {
        Self { start, start_at: None, ..self }
    }

    /// Starts chain i at row i of `rows`, going round again if there are fewer rows than chains.
    pub fn start_at<'a, T: Copy + Into<f64> + 'a>(self, rows: impl AsArray<'a, T, Ix2>) -> Self {
        Self { start_at: Some(table(rows)), ..self }
    }

    /// Whether to return states as they are. By default each column keeps its observed range,
    /// precision and point masses, and each row keeps the model's [rules](crate::Model::rules).
    pub fn raw(self, raw: bool) -> Self {
        Self { raw, ..self }
    }

    /// Draws the NaN cells of each row given the others, which come back bit for bit.
    /// A request takes this, [`observed`](Self::observed) or
    /// [`observed_linear`](Self::observed_linear), and not two of them.
    pub fn given<'a, T: Copy + Into<f64> + 'a>(self, rows: impl AsArray<'a, T, Ix2>) -> Self {
        self.under(Evidence::Given(table(rows)))
    }

    /// Keeps each cell from its `low` bound to its `high` one, both included. NaN leaves a side
    /// open, and equal bounds give the cell. It needs the default model.
    ///
    /// It goes with [`given`](Self::given) or [`observed`](Self::observed) on other cells. Both
    /// then have as many rows, unless one row serves all.
    ///
    /// ```
    /// use lsbs::{Backend, Model, Request, Sampler, ndarray::Array2};
    ///
    /// let rows = Array2::from_shape_fn((200, 2), |(j, k)| (j as f64 + k as f64).sin());
    /// let request = Request::new(50).within(&[[0.2, f64::NAN]], &[[0.6, f64::NAN]]);
    /// let drawn = Sampler::new(&Model::fit(&rows)?, &Backend::cpu()).sample(&request)?;
    /// assert!(drawn.column(0).iter().all(|x| (0.2..=0.6).contains(x)));
    /// # Ok::<(), lsbs::Error>(())
    /// ```
    pub fn within<'a, 'b, T: Copy + Into<f64> + 'a + 'b>(
        self,
        low: impl AsArray<'a, T, Ix2>,
        high: impl AsArray<'b, T, Ix2>,
    ) -> Self {
        Self { bounds: Some([table(low), table(high)]), ..self }
    }

    /// Whether a split step also adds its noise to given columns before asking the heads, as the
    /// paper does. Off by default, which is closer to the true conditional.
    pub fn noisy_given(self, noisy_given: bool) -> Self {
        Self { noisy_given, ..self }
    }

    /// Draws from the posterior when the cells that are not NaN were measured with Gaussian
    /// noise. Stable however small `noise_sd` is.
    pub fn observed<'a, T: Copy + Into<f64> + 'a>(
        self,
        rows: impl AsArray<'a, T, Ix2>,
        noise_sd: f64,
    ) -> Self {
        self.under(Evidence::Cells { values: table(rows), noise: Noise::Same(noise_sd) })
    }

    /// Like [`observed`](Self::observed), with one standard deviation per column. Those of
    /// columns that are never observed are ignored.
    pub fn observed_by_column<'a, T: Copy + Into<f64> + 'a>(
        self,
        rows: impl AsArray<'a, T, Ix2>,
        noise_sds: &[f64],
    ) -> Self {
        self.under(Evidence::Cells {
            values: table(rows),
            noise: Noise::ByColumn(noise_sds.into()),
        })
    }

    /// Draws from the posterior under y = Hx + Gaussian noise. `map` is H, p × d, and each row
    /// of `values` is one y.
    pub fn observed_linear<'a, 'b, T: Copy + Into<f64> + 'a + 'b>(
        self,
        map: impl AsArray<'a, T, Ix2>,
        values: impl AsArray<'b, T, Ix2>,
        noise_sd: f64,
    ) -> Self {
        self.under(Evidence::Linear { map: table(map), values: table(values), noise_sd })
    }

    fn under(mut self, observed: Evidence) -> Self {
        let is_first = matches!(self.observed, Evidence::Nothing);
        self.mixes_evidence |= !is_first && discriminant(&self.observed) != discriminant(&observed);
        Self { observed, ..self }
    }

    /// Draws from the posterior under a likelihood with this `gradient`, ∇ log π(y | x). States
    /// are read back for each call. It replaces any earlier likelihood.
    ///
    /// The default model integrates the gradient along each step, with five calls, and prefers a
    /// [`log_likelihood`](Self::log_likelihood). The paper's model adds ε times it to every step,
    /// which diverges where the likelihood's variance is below about ε/2.
    pub fn likelihood(self, gradient: impl Fn(Gradients<'_>) + Send + Sync + 'static) -> Self {
        Self { likelihood: Some(Likelihood::Gradient(Arc::new(gradient))), ..self }
    }

    /// Like [`likelihood`](Self::likelihood), by the value of log π(y | x). The default model
    /// calls it once per step, and allows jumps and −∞. The paper's model takes its gradient by
    /// differences, with two calls per column.
    ///
    /// ```
    /// use lsbs::{Backend, Model, Request, Sampler, ndarray::Array2};
    ///
    /// let rows = Array2::from_shape_fn((200, 2), |(j, k)| (j as f64 + k as f64).sin());
    /// let rising = Request::new(50).seed(1).log_likelihood(|mut batch| {
    ///     for (out, x) in batch.out.iter_mut().zip(batch.states.rows()) {
    ///         *out = if x[1] > x[0] { 0.0 } else { f64::NEG_INFINITY };
    ///     }
    /// });
    /// let drawn = Sampler::new(&Model::fit(&rows)?, &Backend::cpu()).sample(&rising)?;
    /// assert!(drawn.rows().into_iter().all(|x| x[1] > x[0]));
    /// # Ok::<(), lsbs::Error>(())
    /// ```
    pub fn log_likelihood(
        self,
        value: impl Fn(LogLikelihoods<'_>) + Send + Sync + 'static,
    ) -> Self {
        Self { likelihood: Some(Likelihood::Value(Arc::new(value))), ..self }
    }

    /// Like [`likelihood`](Self::likelihood), with no readback; it needs a gpu backend. `source`
    /// defines this function, in the data's units, and no name that starts with `lsbs_`:
    ///
    /// ```wgsl
    /// fn log_likelihood_gradient(x: array<f32, COLUMNS>, chain: u32) -> array<f32, COLUMNS>
    /// ```
    #[cfg(feature = "gpu")]
    pub fn likelihood_wgsl(self, source: &str) -> Self {
        Self { likelihood: Some(Likelihood::GradientWgsl(source.into())), ..self }
    }

    /// Like [`likelihood_wgsl`](Self::likelihood_wgsl), by value. WGSL has no infinity, so −1e30
    /// or less rules a row out.
    ///
    /// ```wgsl
    /// fn log_likelihood(x: array<f32, COLUMNS>, chain: u32) -> f32
    /// ```
    #[cfg(feature = "gpu")]
    pub fn log_likelihood_wgsl(self, source: &str) -> Self {
        Self { likelihood: Some(Likelihood::ValueWgsl(source.into())), ..self }
    }

    /// Runs only part `index` (from 0) of `parts`. The parts, in order, equal the whole job.
    pub fn shard(self, index: usize, parts: usize) -> Self {
        Self { shard: [index as u64, parts as u64], ..self }
    }

    /// The most rows in one batch. By default a batch takes a fraction of a second, and 32 MiB.
    pub fn batch_size(self, rows: usize) -> Self {
        Self { batch: Some(rows), ..self }
    }

    /// Reports progress to `monitor`, and stops when it is cancelled.
    pub fn monitor(self, monitor: &Monitor) -> Self {
        Self { monitor: monitor.clone(), ..self }
    }

    /// Whether every step waits for a closure on the host.
    pub(crate) fn calls_back(&self) -> bool {
        self.likelihood.as_ref().is_some_and(Likelihood::is_closure)
    }

    pub(crate) fn wgsl(&self) -> Option<Wgsl<'_>> {
        match &self.likelihood {
            #[cfg(feature = "gpu")]
            Some(Likelihood::GradientWgsl(source)) => Some(Wgsl::Gradient(source)),
            #[cfg(feature = "gpu")]
            Some(Likelihood::ValueWgsl(source)) => Some(Wgsl::Value(source)),
            _ => None,
        }
    }

    /// The rows of conditions, each of which gets `count` chains.
    pub(crate) fn cases(&self) -> usize {
        let bounded = self.bounds.as_ref().map(|[low, _]| low.nrows());
        [self.observed.cases(), bounded].into_iter().flatten().find(|&rows| rows != 1).unwrap_or(1)
    }

    /// This shard's part of so many chains.
    pub(crate) fn shard_of(&self, total: u64) -> Range<u64> {
        let [index, parts] = self.shard.map(u128::from);
        let [first, end] =
            [index, index + 1].map(|index| (u128::from(total) * index / parts) as u64);
        first..end
    }

    /// This shard's rows, when each of so many `cases` gets the count.
    pub(crate) fn rows_in_shard(&self, cases: usize) -> Result<usize> {
        self.check_shard()?;
        let total = self.count.saturating_mul(cases as u64);
        check::CHAINS.check_limit(usize::try_from(total).unwrap_or(usize::MAX))?;
        let rows = self.shard_of(total);
        Ok((rows.end - rows.start) as usize)
    }

    /// Like [`check_no_evidence`](Self::check_no_evidence), for `what` takes no steps of its own. It warns of
    /// the options that only chains have.
    pub(crate) fn admit_without_chains(&self, what: &str) -> Result<()> {
        let unused = [
            (self.steps.is_some(), "the steps"),
            (self.scheme != Scheme::default(), "the scheme"),
            (self.start != Start::default(), "the start"),
            (self.raw, "the request for raw rows"),
            (self.noisy_given, "noise on given cells"),
            (self.batch.is_some(), "the batch size"),
        ];
        self.check_no_evidence(what).map(|()| warn_of_unused(what, unused))
    }

    pub(crate) fn check_shard(&self) -> Result<()> {
        match self.shard {
            [index, parts] if index < parts => Ok(()),
            [index, parts] => Err(Error::setting(
                "the shard",
                format!("{index}/{parts}"),
                "I/K with I from 0 to K - 1",
            )),
        }
    }

    /// Refuses rows of numbers, which mean nothing to `what` is asked for.
    pub(crate) fn check_no_evidence(&self, what: &str) -> Result<()> {
        if self.observed.cases().is_some()
            || self.bounds.is_some()
            || self.start_at.is_some()
            || self.likelihood.is_some()
        {
            return Err(Error::Unsupported(format!(
                "a request for {what} takes no evidence or starting rows: give those to the model or its runs"
            )));
        }
        self.check_shard()
    }

    pub(crate) fn starts_at_rows(&self) -> bool {
        self.start_at.is_some() || self.start == Start::Rows
    }

    /// The caller's rows for some `chains`, or else random `training` rows.
    pub(crate) fn starting_rows(
        &self,
        training: ArrayView2<'_, f64>,
        chains: Range<u64>,
    ) -> Array2<f64> {
        let rows = self.start_at.as_ref().map_or(training.view(), |rows| rows.view());
        let row = |chain: u64| match self.start_at {
            Some(_) => (chain % rows.nrows() as u64) as usize,
            None => Seed::chain(self.seed, chain)
                .derive(Purpose::Start, 1, 0)
                .stream()
                .below(rows.nrows()),
        };
        let mut starts = Array2::zeros(((chains.end - chains.start) as usize, rows.ncols()));
        starts
            .outer_iter_mut()
            .zip(chains)
            .for_each(|(mut start, chain)| start.assign(&rows.row(row(chain))));
        starts
    }
}
