//! What to draw.

use std::fmt;
use std::mem::discriminant;
use std::sync::Arc;

use ndarray::{Array2, ArrayView2, ArrayViewMut2, AsArray, Ix2};

use crate::{Monitor, Scheme, check};

/// Where chains begin, unless [`Request::start_at`] says.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Start {
    /// At a new row that is built column by column, and owes no more than a few cells to any
    /// one training row. Under [`Request::observed_linear`] it is the same as `Rows`.
    #[default]
    Fresh,
    /// At a random training row, as in the paper; with observations, at one that resembles them.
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

type Table = Arc<Array2<f64>>;

#[derive(Clone, Debug)]
pub(crate) enum Observed {
    Nothing,
    Given(Table),
    Cells { values: Table, noise_sd: f64 },
    Linear { map: Table, values: Table, noise_sd: f64 },
}

#[derive(Clone)]
pub(crate) enum Likelihood {
    Closure(Arc<dyn Fn(Gradients<'_>) + Send + Sync>),
    #[cfg(feature = "gpu")]
    Wgsl(Arc<str>),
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
    pub(crate) start_at: Option<Table>,
    pub(crate) raw: bool,
    pub(crate) observed: Observed,
    /// Whether `observed` replaced another kind. That is refused, so that it may come to mean both.
    pub(crate) mixes_evidence: bool,
    pub(crate) noisy_given: bool,
    pub(crate) likelihood: Option<Likelihood>,
    pub(crate) shard: [u64; 2],
    pub(crate) batch: Option<usize>,
    pub(crate) monitor: Monitor,
}

fn table<'a, T: Copy + Into<f64> + 'a>(rows: impl AsArray<'a, T, Ix2>) -> Table {
    Arc::new(check::widen(rows.into()))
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
            observed: Observed::Nothing,
            mixes_evidence: false,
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

    /// The default is [`Scheme::DataAware`].
    pub fn scheme(self, scheme: Scheme) -> Self {
        Self { scheme, ..self }
    }

    /// Steps of each chain. The default is the model's [`steps`](crate::Settings::steps). Chains
    /// that have to forget their start take about 4/ε if that is more: up to 200 from rows or
    /// under noisy observations, and up to 2,000 under a likelihood.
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
    /// precision and point masses.
    pub fn raw(self, raw: bool) -> Self {
        Self { raw, ..self }
    }

    /// Draws the NaN cells of each row given the others, which come back bit for bit.
    /// A request takes this, [`observed`](Self::observed) or
    /// [`observed_linear`](Self::observed_linear), and not two of them.
    pub fn given<'a, T: Copy + Into<f64> + 'a>(self, rows: impl AsArray<'a, T, Ix2>) -> Self {
        self.under(Observed::Given(table(rows)))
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
        self.under(Observed::Cells { values: table(rows), noise_sd })
    }

    /// Draws from the posterior under y = Hx + Gaussian noise. `map` is H, p × d, and each row
    /// of `values` is one y.
    pub fn observed_linear<'a, 'b, T: Copy + Into<f64> + 'a + 'b>(
        self,
        map: impl AsArray<'a, T, Ix2>,
        values: impl AsArray<'b, T, Ix2>,
        noise_sd: f64,
    ) -> Self {
        self.under(Observed::Linear { map: table(map), values: table(values), noise_sd })
    }

    fn under(mut self, observed: Observed) -> Self {
        let is_first = matches!(self.observed, Observed::Nothing);
        self.mixes_evidence |= !is_first && discriminant(&self.observed) != discriminant(&observed);
        Self { observed, ..self }
    }

    /// Adds ε ∇ log π(y | x) to every step. States are read back for each call of `gradient`.
    ///
    /// The term is explicit, so it diverges where the likelihood's variance is below about ε/2;
    /// [`observed`](Self::observed) has no such limit.
    pub fn likelihood(self, gradient: impl Fn(Gradients<'_>) + Send + Sync + 'static) -> Self {
        Self { likelihood: Some(Likelihood::Closure(Arc::new(gradient))), ..self }
    }

    /// Like [`likelihood`](Self::likelihood), with no readback; it needs a gpu backend. `source`
    /// defines this function, in the data's units, and no name that starts with `lsbs_`:
    ///
    /// ```wgsl
    /// fn log_likelihood_gradient(x: array<f32, COLUMNS>, chain: u32) -> array<f32, COLUMNS>
    /// ```
    #[cfg(feature = "gpu")]
    pub fn likelihood_wgsl(self, source: &str) -> Self {
        Self { likelihood: Some(Likelihood::Wgsl(source.into())), ..self }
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

    pub(crate) fn wgsl(&self) -> Option<&str> {
        match &self.likelihood {
            #[cfg(feature = "gpu")]
            Some(Likelihood::Wgsl(source)) => Some(source),
            _ => None,
        }
    }
}
