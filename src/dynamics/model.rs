//! A model of how a record goes on.

use std::fmt;
use std::sync::Arc;

use ndarray::ArrayView2;

use super::memory::Memory;
use super::record::Record;
use crate::backend::sweep::{Engine, Schedule, Stride, Turn};
use crate::backend::{Stopping, Work};
use crate::learning::{Brief, Learner};
use crate::memo::Memo;
use crate::model::{Columns, SweepHead};
use crate::rules::Rules;
use crate::{Backend, Monitor, Result, Settings};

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
    pub(crate) schedule: Arc<Schedule>,
    pub(crate) backend: Backend,
    /// By the key of their device.
    engines: Arc<Memo<String, Arc<dyn Engine>>>,
}

impl Dynamics {
    pub(crate) fn new(
        record: Arc<Record>,
        memory: Memory,
        drivers: Vec<usize>,
        windows: Arc<Columns>,
        heads: Vec<SweepHead>,
        donors: usize,
    ) -> Self {
        let schedule = Schedule {
            columns: windows,
            turns: heads
                .iter()
                .enumerate()
                .map(|(at, head)| Turn::plain(at, head.column, 0))
                .collect(),
            heads: heads.into_iter().map(Arc::new).collect(),
            shown: memory.width,
            carries: Some(memory.carries()),
            weighed: 0,
            slots: memory.width,
            stride: Stride::Fixed(1.0),
            donors,
            raw: false,
            is_conditional: true,
        };
        Self {
            record,
            memory: Arc::new(memory),
            drivers,
            schedule: Arc::new(schedule),
            backend: Backend::auto(),
            engines: Arc::default(),
        }
    }

    /// The same model, drawing on another `backend`.
    #[must_use]
    pub fn on(&self, backend: &Backend) -> Self {
        Self { backend: backend.clone(), engines: Arc::default(), ..self.clone() }
    }

    pub(super) fn with_heads(&self, heads: Vec<SweepHead>) -> Self {
        let (memory, Schedule { columns, donors, .. }) =
            (Memory::clone(&self.memory), &*self.schedule);
        Self::new(
            self.record.clone(),
            memory,
            self.drivers.clone(),
            columns.clone(),
            heads,
            *donors,
        )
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

    /// For so many `runs` of about so many `steps`, with the name of its device.
    pub(super) fn engine(&self, runs: usize, steps: u64) -> Result<(Arc<dyn Engine>, String)> {
        let work =
            Work::of_draws(runs as f64, self.memory.width as f64 * steps as f64, steps as f64);
        self.backend.or_cpu(|backend| {
            let device = backend.device(work)?;
            let engine =
                self.engines.get_or_try(&device.key(), || device.prepare_sweep(&self.schedule))?;
            Ok((engine, device.name()))
        })
    }
}

/// What a fit tries.
pub(super) struct Recipe {
    pub memory: Memory,
    /// Whether a straight line may read both the scores and the values of earlier cells.
    pub mixes: bool,
}

/// A head for each column of a row, with those of the `drivers` first.
pub(super) fn learn(
    windows: &Arc<Columns>,
    Recipe { memory, mixes }: &Recipe,
    drivers: &[usize],
    (settings, rules): (&Settings, &Rules),
    backend: &Backend,
    monitor: &Monitor,
) -> Result<Vec<SweepHead>> {
    let learner = Learner::new(windows, settings, rules)?.for_series();
    let mut order = learner.order();
    order.retain(|&column| column < memory.width);
    order.sort_by_key(|column| !drivers.contains(column));
    let brief = |(position, &column): (usize, &usize)| {
        let earlier: Vec<usize> =
            order[..position].iter().copied().chain(memory.width..memory.waves().start).collect();
        let mut brief = learner.brief(column, &earlier);
        if !mixes {
            brief.unmixed.clone_from(&brief.candidates);
        }
        // A season hardly shows in one step, and decides a long run. A wave needs both its features.
        brief.candidates.extend(memory.waves());
        brief
    };
    learner.heads(
        &order.iter().enumerate().map(brief).collect::<Vec<Brief>>(),
        backend,
        Stopping::USUAL,
        monitor,
    )
}

impl fmt::Debug for Dynamics {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Dynamics")
            .field("memory", &self.memory)
            .field("drivers", &self.drivers)
            .finish_non_exhaustive()
    }
}
