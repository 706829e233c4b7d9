//! Fits models. The sweep's heads are learned on the cpu, and are the same whatever the threads.

mod adam;
pub(crate) mod builder;
mod choice;
mod dense;
mod descent;
mod examples;
mod head;
mod layer;
mod likelihood;
mod optimizer;
pub(crate) mod options;
mod partition;
mod relevance;
mod target;
mod tuning;

use std::sync::Arc;

use rayon::prelude::*;

pub(crate) use self::head::HeadSpec;
pub(crate) use self::tuning::HeadTuning;

use self::options::FitOptions;
use self::relevance::Relevance;
use crate::base::monitor::Stage;
use crate::model::columns::SHORT_TABLE;
use crate::model::localization::Dependence;
use crate::model::rules::Rules;
use crate::model::{Columns, LEAF_ROWS, MAX_SOURCES, SweepHead};
use crate::{Localization, Result, Settings, Weights};

/// A head may read this many times √M columns, and two more. A short table cannot tell the effects
/// of many from chance.
const SOURCES_PER_ROOT: f64 = 0.6;

/// On a long table, leaves of so many donors draw rows as good as larger ones do.
const SMALL_LEAF: usize = 128;

/// [`HeadTuning::smooth_residual`] for heads that may read a cell's neighbours in time.
const SMOOTH_RESIDUAL: f64 = 0.03;

pub(crate) struct Learner {
    columns: Arc<Columns>,
    relevance: Relevance,
    /// Each column's neighbours both ways, if the caller's localization names them.
    neighbours: Option<Vec<Vec<usize>>>,
    groups: Vec<Vec<usize>>,
    max_sources: usize,
    /// Whether a linear prediction may read more columns than that.
    may_be_dense: bool,
    tuning: HeadTuning,
}

impl Learner {
    pub fn new(columns: &Arc<Columns>, settings: &Settings, rules: &Rules) -> Result<Self> {
        let (rows, width) = columns.data.rows.dim();
        let (most, neighbours) = match &settings.localization {
            Localization::Auto | Localization::Full => (MAX_SOURCES, None),
            Localization::Learn { neighbours } => (MAX_SOURCES.min(*neighbours), None),
            named => (MAX_SOURCES, Some(both_ways(named.sets(width, |_| Ok(Vec::new()))?))),
        };
        Ok(Self {
            relevance: Relevance::new(columns)?,
            columns: columns.clone(),
            neighbours,
            groups: rules.groups(),
            max_sources: most.min((SOURCES_PER_ROOT * (rows as f64).sqrt()) as usize + 2),
            may_be_dense: most == MAX_SOURCES,
            tuning: HeadTuning::TABLE,
        })
    }

    /// For heads that draw many rows, each with at least so many effective `donors`. A short table keeps
    /// large leaves, since its donors are far apart.
    pub fn with_small_leaves(self, donors: usize) -> Self {
        let leaf_rows = match self.columns.data.len() {
            ..SHORT_TABLE => LEAF_ROWS,
            _ => (8 * donors.min(LEAF_ROWS)).next_power_of_two().clamp(SMALL_LEAF, LEAF_ROWS),
        };
        Self { tuning: HeadTuning { leaf_rows, ..self.tuning }, ..self }
    }

    /// For heads that are judged by their spread about a true value, as the likelihood judges them.
    pub fn calibrated(self) -> Self {
        Self {
            tuning: HeadTuning { sharpness: 1.0, smooth_residual: SMOOTH_RESIDUAL, ..self.tuning },
            ..self
        }
    }

    /// For heads that are fed their own draws. Donors then have to be near in what they predict, or
    /// a straight line would carry a run off to the end of a tail and keep it there. Blunter
    /// axes forget the past too soon.
    pub fn for_series(self) -> Self {
        let tuning = HeadTuning {
            sharpness: 2.0,
            anchor: 2.0,
            smooth_residual: SMOOTH_RESIDUAL,
            may_free_slopes: true,
            ..self.tuning
        };
        Self { tuning, may_be_dense: false, ..self }
    }

    /// The order of a sweep with nothing given. The `leading` columns come early.
    pub fn order(&self, leading: &[usize]) -> Vec<usize> {
        let of_values = &self.relevance.dependence[1];
        let totals = self.may_be_dense.then(|| dense::totals(of_values, self.max_sources));
        self.relevance.order(leading, &totals.unwrap_or_default())
    }

    /// The head that draws `column` when the `earlier` ones are known.
    pub fn head_spec(&self, column: usize, earlier: &[usize]) -> HeadSpec {
        let mut allowed = match &self.neighbours {
            Some(neighbours) => frontier(neighbours, column, earlier),
            None => earlier.to_vec(),
        };
        let group = self.groups.iter().find(|group| group.contains(&column)).into_iter().flatten();
        let one_hot_siblings: Vec<usize> =
            group.copied().filter(|member| earlier.contains(member)).collect();
        allowed.retain(|other| {
            !self.columns.profiles[*other].is_constant() && !one_hot_siblings.contains(other)
        });
        allowed.sort_unstable();
        let candidates = self.relevance.candidates(column, &allowed, self.max_sources);
        let may_be_dense = self.may_be_dense && !self.columns.profiles[column].numbers().is_empty();
        allowed.retain(|&other| {
            may_be_dense
                && self.columns.profiles[other].is_measured()
                && candidates.binary_search(&other).is_err()
        });
        HeadSpec {
            column,
            candidates,
            others: allowed,
            one_hot_siblings,
            unmixed: Vec::new(),
            rows: None,
            among: None,
        }
    }

    /// The same for one of so many `heads` that draw a row, which may have a hidden layer.
    pub fn layered_head_spec(&self, column: usize, earlier: &[usize], heads: usize) -> HeadSpec {
        HeadSpec { among: Some(heads), ..self.head_spec(column, earlier) }
    }

    pub fn heads(
        &self,
        head_specs: &[HeadSpec],
        options: &FitOptions,
    ) -> Result<Vec<Arc<SweepHead>>> {
        learn_heads(&self.columns, &self.relevance.dependence, head_specs, self.tuning, options)
    }
}

/// Learns each head's axes, and then solves their Sinkhorn problems on the backend.
pub(crate) fn learn_heads(
    columns: &Columns,
    dependence: &[Dependence],
    head_specs: &[HeadSpec],
    tuning: HeadTuning,
    options: &FitOptions,
) -> Result<Vec<Arc<SweepHead>>> {
    let FitOptions { settings, stopping, backend, monitor, .. } = options;
    let tracker = monitor.track(Stage::Tuning, head_specs.len() as u64);
    let learn = |head_spec: &HeadSpec| {
        let head = head::learn(columns, dependence, head_spec, tuning, monitor)?;
        tracker.advance(1).map(|()| head)
    };
    tracker.advance(0)?;
    let mut heads: Vec<SweepHead> =
        head_specs.par_iter().with_max_len(1).map(learn).collect::<Result<_>>()?;
    if settings.weights == Weights::Bridge {
        let fits = backend.balance(columns, &heads, *stopping, monitor)?;
        for (head, fit) in heads.iter_mut().zip(fits) {
            options.check_convergence(head.column, fit.convergence)?;
            head.fit = fit;
        }
    }
    Ok(heads.into_iter().map(Arc::new).collect())
}

fn both_ways(mut sets: Vec<Vec<usize>>) -> Vec<Vec<usize>> {
    for (column, set) in sets.clone().into_iter().enumerate() {
        set.into_iter().for_each(|other| sets[other].push(column));
    }
    sets
}

/// The `earlier` columns that `column` reaches through those not drawn yet. If each column depends
/// on its neighbours alone, these say all that the earlier ones can, in any order of drawing.
fn frontier(neighbours: &[Vec<usize>], column: usize, earlier: &[usize]) -> Vec<usize> {
    let (mut is_earlier, mut seen) = (vec![false; neighbours.len()], vec![false; neighbours.len()]);
    earlier.iter().for_each(|&other| is_earlier[other] = true);
    let (mut open, mut reached) = (vec![column], Vec::new());
    while let Some(next) = open.pop() {
        for &other in
            neighbours[next].iter().filter(|&&other| !std::mem::replace(&mut seen[other], true))
        {
            if is_earlier[other] { &mut reached } else { &mut open }.push(other);
        }
    }
    reached
}
