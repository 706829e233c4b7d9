//! A model of how a record goes on.

use std::fmt;
use std::sync::Arc;

use ndarray::ArrayView2;

use super::design::{Design, Sources};
use super::memory::Memory;
use super::record::Record;
use crate::learning::options::FitOptions;
use crate::model::{Columns, SweepHead};
use crate::sampler::conditional::{Conditional, Learner, Step};
use crate::{Backend, Monitor, Result};

/// A run that moves slowly meets the same donors for many steps, and their mean acts as a force.
const SLOW_DONORS: usize = 32;

/// The default model with the past as given cells: it learns from one long record of numbers, and
/// draws each next row from earlier rows, their running means and the season.
///
/// It is for records that do not trend. `SeriesModel` takes those too, and tables of any types.
/// Clones share their data. **A model contains its record.**
///
/// ```
/// use lsbs::{Dynamics, Request, ndarray::Array2};
///
/// let record = Array2::from_shape_fn((600, 1), |(t, _)| (t as f64 * 0.7).sin() + (t * t % 7) as f64 / 9.0);
/// let runs = Dynamics::fit(&record)?.simulate(&Request::new(3).seed(1), 50)?;
/// assert_eq!(runs.dim(), (3, 50, 1));
/// # Ok::<(), lsbs::Error>(())
/// ```
#[derive(Clone)]
pub struct Dynamics {
    pub(crate) record: Arc<Record>,
    pub(crate) memory: Arc<Memory>,
    /// The columns that may be given, in ascending order. Their heads come first.
    pub(crate) drivers: Vec<usize>,
    pub(crate) heads: Conditional,
    /// Those of the fit, with the backend that it draws on.
    pub(crate) options: FitOptions,
}

impl Dynamics {
    pub(crate) fn new(
        record: Arc<Record>,
        memory: Memory,
        drivers: Vec<usize>,
        windows: Arc<Columns>,
        heads: Vec<Arc<SweepHead>>,
        options: &FitOptions,
    ) -> Self {
        let usual = if record.blurred.is_some() { SLOW_DONORS } else { options.settings.donors };
        let step = Step::Row { width: memory.width, memory_updates: memory.memory_updates() };
        Self {
            heads: Conditional::new(windows, heads, step, options.donors_or(usual)),
            record,
            memory: Arc::new(memory),
            drivers,
            // A callback of the fit must not outlive it.
            options: FitOptions { monitor: Monitor::new(), ..options.clone() },
        }
    }

    /// The same model, drawing on another `backend`.
    #[must_use]
    pub fn on(&self, backend: &Backend) -> Self {
        let options = FitOptions { backend: backend.clone(), ..self.options.clone() };
        Self { heads: self.heads.unprepared(), options, ..self.clone() }
    }

    pub(super) fn with_heads(&self, heads: Vec<SweepHead>) -> Self {
        let Self { record, memory, drivers, options, .. } = self;
        let (windows, heads) =
            (self.heads.columns().clone(), heads.into_iter().map(Arc::new).collect());
        Self::new(record.clone(), Memory::clone(memory), drivers.clone(), windows, heads, options)
    }

    /// The record that it learned from.
    pub fn rows(&self) -> ArrayView2<'_, f64> {
        self.record.rows.view()
    }

    /// How many earlier rows a draw may depend on directly.
    pub fn lags(&self) -> usize {
        self.memory.lags
    }

    /// The rows over which its running means reach.
    pub fn spans(&self) -> &[usize] {
        &self.memory.spans
    }

    /// The lengths of its seasons, in rows.
    pub fn periods(&self) -> &[f64] {
        &self.memory.periods
    }
}

/// Learns a head for each column of a row, with those of the `drivers` first. If it `mixes`, a straight
/// line may read both the score and the value of a cell, which predicts better and often runs off.
pub(super) fn learn(
    record: &Arc<Record>,
    memory: Memory,
    mixes: bool,
    Design { drivers, sources, time, groups, .. }: &Design,
    options: &FitOptions,
) -> Result<Dynamics> {
    let windows = Arc::new(record.windows(&memory, None)?);
    let learner = Learner::new(&windows, &options.settings, groups)?.for_series();
    let mut order = learner.order(&[]);
    order.retain(|&column| column < memory.width);
    order.sort_by_key(|&column| (!drivers.contains(&column), sources[column] != Sources::None));
    let is_earlier_time =
        |column: usize| column < memory.means().start && Some(column % memory.width) == *time;
    let head_spec = |(position, &column): (usize, &usize)| {
        let earlier: Vec<usize> = order[..position]
            .iter()
            .copied()
            .chain(
                (memory.width..memory.fourier_terms().start)
                    .filter(|&other| sources[column] >= Sources::Past && !is_earlier_time(other)),
            )
            .filter(|_| sources[column] > Sources::None)
            .collect();
        let mut head_spec = learner.head_spec(column, &earlier);
        if !mixes {
            head_spec.unmixed.clone_from(&head_spec.candidates);
        }
        // A season hardly shows in one step, and decides a long run. A Fourier term needs both its features.
        head_spec
            .candidates
            .extend(memory.fourier_terms().filter(|_| sources[column] == Sources::All));
        head_spec
    };
    let heads = learner.heads(&Vec::from_iter(order.iter().enumerate().map(head_spec)), options)?;
    Ok(Dynamics::new(record.clone(), memory, drivers.clone(), windows, heads, options))
}

impl fmt::Debug for Dynamics {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Dynamics")
            .field("memory", &self.memory)
            .field("drivers", &self.drivers)
            .finish_non_exhaustive()
    }
}
