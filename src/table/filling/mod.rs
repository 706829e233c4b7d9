//! Fills gaps, whatever their patterns. After a first guess, each gap is drawn a few times by a
//! head that reads all other cells of its row, and whose donors are the rows that have the cell.

mod copula;
mod keys;

use std::sync::{Arc, Mutex};

use ndarray::{Array2, ArrayView2, Axis};
use rayon::prelude::*;

use self::copula::Copula;
pub(crate) use self::keys::with_repeating_keys;
use crate::check::{self, Limit};
use crate::conditional::{Conditional, ConditionalChains, HeadSpec, JobSize, Learner, Step};
use crate::lru_cache::LruCache;
use crate::model::{Columns, Data, SweepHead};
use crate::monitor::lock;
use crate::noise::{Purpose, Seed};
use crate::options::FitOptions;
use crate::rules::Rules;
use crate::{Backend, Localization, Metric, Monitor, Result, Scale, Settings};

pub(crate) const WIDTH: Limit = Limit {
    most: 1 << 10,
    what: "columns in a table with gaps",
    remedy: "drop some, or fill the gaps",
};

/// Times that each gap is drawn.
const ROUNDS: usize = 4;

/// The least effective number of donors. Fewer leave the truth outside their range too often.
const DONORS: usize = 30;

/// Cells of the rows that are filled together.
const BLOCK_CELLS: usize = 1 << 18;

pub(crate) struct GapFiller {
    copula: Copula,
    /// The training rows, with a first guess in each gap.
    columns: Arc<Columns>,
    /// Per column, the training rows that have it.
    donors: Vec<Arc<[usize]>>,
    learner: Learner,
    pub options: FitOptions,
    /// Per column, once it has had a gap to fill.
    heads: Mutex<Vec<Option<Arc<SweepHead>>>>,
    /// By the columns that they draw.
    models: LruCache<Vec<usize>, Conditional>,
}

impl GapFiller {
    /// `rows` has NaN for gaps, and some value in every column.
    pub fn new(rows: ArrayView2<'_, f64>, labels: &[usize], options: &FitOptions) -> Result<Self> {
        let (mut options, monitor) = (options.clone(), &options.monitor);
        let Settings { localization, metric, .. } = &mut options.settings;
        // The paper's sets are for its steps, and named ones may be for other columns than these.
        if *metric == Metric::Euclidean || !localization.fits(rows.ncols()) {
            log::debug!("gaps are filled from learned sets of columns");
            *localization = Localization::Auto;
        }
        WIDTH.check_limit(rows.ncols())?;
        Data::check_limit(rows.dim())?;
        let (copula, mut guessed) = (Copula::best(rows, labels, monitor)?, check::to_f64(rows));
        guess(&copula, &mut guessed, &|row| Seed::FIXED.derive(Purpose::Start, 2, row));
        let columns = Arc::new(Columns::recognise(&Arc::new(Data::new(
            guessed,
            Scale::Standard,
            labels.into(),
        )?)));
        let donors = rows
            .columns()
            .into_iter()
            .map(|cells| (0..cells.len()).filter(|&row| !cells[row].is_nan()).collect());
        Ok(Self {
            learner: Learner::new(&columns, &options.settings, &Rules::default())?.calibrated(),
            copula,
            columns,
            donors: donors.collect(),
            // It must hold no device and no callback.
            options: options.on(&Backend::cpu(), &Monitor::new()),
            heads: Mutex::new(vec![None; rows.ncols()]),
            models: LruCache::new(2),
        })
    }

    /// Replaces every NaN. A row's values depend on its `seed`, and not on the other rows. The
    /// whole job does this so many `times`.
    pub fn fill(
        &self,
        rows: &mut Array2<f64>,
        seed: &(dyn Fn(usize) -> Seed + Sync),
        times: u64,
        (backend, monitor): (&Backend, &Monitor),
    ) -> Result<()> {
        let width = rows.ncols();
        let gaps_of = |row: usize| {
            (row, Vec::from_iter((0..width).filter(|&column| rows[[row, column]].is_nan())))
        };
        let mut gaps: Vec<(usize, Vec<usize>)> =
            (0..rows.nrows()).map(gaps_of).filter(|(_, gaps)| !gaps.is_empty()).collect();
        let wanted: Vec<usize> = (0..width)
            .filter(|&column| rows.column(column).iter().any(|cell| cell.is_nan()))
            .collect();
        if gaps.is_empty() {
            return Ok(());
        }
        let options = self.options.on(backend, monitor);
        let model = self.models.get_or_try(&wanted, || self.learn(&wanted, &options))?;
        guess(&self.copula, rows, seed);
        // Rows with equally many gaps finish together.
        gaps.sort_by_key(|(_, gaps)| gaps.len());
        let chains = BLOCK_CELLS.div_ceil(width).min(gaps.len());
        let draws = ROUNDS * gaps.iter().map(|(_, gaps)| gaps.len()).sum::<usize>();
        let size =
            JobSize { chains: chains as f64, steps: times as f64 * draws as f64 / chains as f64 };
        for block in gaps.chunks(chains) {
            let seeds: Vec<Seed> = block.iter().map(|&(row, _)| seed(row)).collect();
            let own = rows.select(Axis(0), &Vec::from_iter(block.iter().map(|&(row, _)| row)));
            let filled = backend.or_cpu(|backend| {
                let cell = |((_, column), &value): ((usize, usize), &f64)| {
                    self.columns.profiles[column].cell(value)
                };
                let chains = model.start(backend, size, &seeds, own.indexed_iter().map(cell))?;
                self.redraw(chains, block, own.clone(), monitor)
            })?;
            block
                .iter()
                .zip(filled.rows())
                .for_each(|(&(row, _), filled)| rows.row_mut(row).assign(&filled));
        }
        Ok(())
    }

    /// Fills the gaps of `rows` from those rows, with a fixed `stream` of noise. It runs on the cpu,
    /// like all learning, so that a model does not depend on the device.
    pub fn fill_for_training(
        rows: &mut Array2<f64>,
        labels: &[usize],
        stream: u32,
        options: &FitOptions,
    ) -> Result<()> {
        let seed = |row: usize| Seed::FIXED.derive(Purpose::Start, stream, row);
        Self::new(rows.view(), labels, options)?.fill(
            rows,
            &seed,
            1,
            (&options.backend.on_cpu(), &options.monitor),
        )
    }

    /// Heads for the `wanted` columns, each of which reads all others.
    fn learn(&self, wanted: &[usize], options: &FitOptions) -> Result<Conditional> {
        let head_spec = |&column: &usize| {
            let others = Vec::from_iter((0..self.donors.len()).filter(|&other| other != column));
            HeadSpec {
                rows: Some(self.donors[column].clone()),
                ..self.learner.head_spec(column, &others)
            }
        };
        let known = lock(&self.heads).clone();
        let missing =
            Vec::from_iter(wanted.iter().filter(|&&column| known[column].is_none()).map(head_spec));
        let (new, mut heads) = (self.learner.heads(&missing, options)?, lock(&self.heads));
        new.into_iter().for_each(|head| heads[head.column].clone_from(&Some(head.clone())));
        let heads = wanted.iter().filter_map(|&column| heads[column].clone()).collect();
        Ok(Conditional::new(
            self.columns.clone(),
            heads,
            Step::OneTarget,
            options.donors_or(DONORS),
        ))
    }

    /// At each step every one of the `rows` draws its next gap.
    fn redraw(
        &self,
        mut chains: ConditionalChains,
        block: &[(usize, Vec<usize>)],
        mut rows: Array2<f64>,
        monitor: &Monitor,
    ) -> Result<Array2<f64>> {
        let mut drawn = Array2::zeros(rows.dim());
        for step in 0..ROUNDS * block.iter().map(|(_, gaps)| gaps.len()).max().unwrap_or(0) {
            monitor.check()?;
            let targets = block
                .iter()
                .map(|(_, gaps)| (step < ROUNDS * gaps.len()).then(|| gaps[step % gaps.len()]));
            targets
                .clone()
                .enumerate()
                .for_each(|(chain, column)| chains.set_target(chain, column));
            chains.advance(1)?;
            chains.read(check::cells(&mut drawn))?;
            for (chain, column) in
                targets.enumerate().filter_map(|(chain, column)| Some((chain, column?)))
            {
                rows[[chain, column]] = drawn[[chain, column]];
                chains.give(
                    chain,
                    column,
                    Some(self.columns.profiles[column].cell(drawn[[chain, column]])),
                );
            }
        }
        Ok(rows)
    }
}

fn guess(copula: &Copula, rows: &mut Array2<f64>, seed: &(dyn Fn(usize) -> Seed + Sync)) {
    let width = rows.ncols();
    let fill = |(row, cells): (usize, &mut [f64])| {
        copula.fill(cells, &mut seed(row).derive(Purpose::Start, 3, 0).stream())
    };
    check::cells(rows).par_chunks_mut(width).enumerate().for_each(fill);
}
