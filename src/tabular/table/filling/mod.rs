//! Fills gaps, whatever their patterns. After a first guess, each gap is drawn a few times by a
//! head that reads all other cells of its row, and whose donors are the rows that have the cell.
//!
//! Two collinear gaps would hold each other at that guess. So one of them is first drawn by a head
//! that does not read the other, as in a collapsed Gibbs sampler.

mod copula;
mod keys;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Arc, Mutex};

use ndarray::{Array2, ArrayView2, Axis};
use rayon::prelude::*;

use self::copula::Copula;
pub(crate) use self::keys::with_repeating_keys;
use crate::backend::Fallback;
use crate::base::check::{self, Limit};
use crate::base::lru_cache::LruCache;
use crate::base::monitor::lock;
use crate::base::noise::{Purpose, Seed};
use crate::learning::options::FitOptions;
use crate::model::columns::{ProfileSpec, blank_wild_cells, mid_rank, sorted};
use crate::model::rules::Rules;
use crate::model::{Columns, Data, SweepHead};
use crate::sampler::conditional::{
    Conditional, ConditionalChains, HeadSpec, JobSize, Learner, Step,
};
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
    collinear_pairs: Vec<[usize; 2]>,
    /// Those that have had a gap to fill, by their column and the one that they do not read.
    heads: Mutex<BTreeMap<(usize, Unread), Arc<SweepHead>>>,
    /// The same, by all the columns that they draw.
    models: LruCache<(Vec<usize>, Unread), Conditional>,
}

/// The one other column that some heads do not read, if any.
type Unread = Option<usize>;

/// Some rows, each with the columns to draw in turn.
type Gaps = Vec<(usize, Vec<usize>)>;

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
        // A wild cell must neither fill a gap nor tilt a head.
        let mut rows = check::to_f64(rows);
        rows.columns_mut().into_iter().for_each(blank_wild_cells);
        let (copula, mut guessed) = (Copula::best(rows.view(), labels, monitor)?, rows.clone());
        guess(&copula, &mut guessed, &|row| Seed::FIXED.derive(Purpose::Start, 2, row));
        // A guess between two codes would make numbers of them.
        for (mut guesses, cells) in guessed.columns_mut().into_iter().zip(rows.columns()) {
            let known = sorted(cells);
            let spec = ProfileSpec::of(&known, false);
            if known.iter().all(|&cell| spec.is_atom(cell)) {
                guesses.mapv_inplace(|guess| {
                    known[(mid_rank(&known, guess) as usize).min(known.len() - 1)]
                });
            }
        }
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
            collinear_pairs: copula.collinear_pairs(),
            copula,
            columns,
            donors: donors.collect(),
            // It must hold no device and no callback.
            options: options.on(&Backend::cpu(), &Monitor::new()),
            heads: Mutex::default(),
            models: LruCache::default(),
        })
    }

    /// Replaces every NaN. A row's values depend on its `seed`, and not on the other rows. The
    /// whole job does this so many `times`.
    pub fn fill(
        &self,
        rows: &mut Array2<f64>,
        seed: &(dyn Fn(usize) -> Seed + Sync),
        times: u64,
        on: (&Backend, &Monitor),
    ) -> Result<()> {
        let (mut all, mut by_unread) = (Gaps::new(), BTreeMap::<usize, Gaps>::new());
        for (row, cells) in rows.rows().into_iter().enumerate() {
            let is_gap = |&column: &usize| cells[column].is_nan();
            let mut gaps = Vec::from_iter((0..cells.len()).filter(is_gap));
            let pairs = || self.collinear_pairs.iter().filter(|pair| pair.iter().all(is_gap));
            if let Some(&[_, unread]) = pairs().next() {
                let partners = pairs().filter(|pair| pair[1] == unread).map(|pair| pair[0]);
                by_unread.entry(unread).or_default().push((row, partners.collect()));
                // It has to follow its partners before they read it again.
                gaps.sort_by_key(|&column| column != unread);
            }
            all.extend((!gaps.is_empty()).then_some((row, gaps)));
        }
        guess(&self.copula, rows, seed);
        for (unread, gaps) in by_unread {
            let seed = |row: usize| seed(row).derive(Purpose::Start, 9, 0);
            self.draw(rows, (gaps, Some(unread)), &seed, times, on)?;
        }
        self.draw(rows, (all, None), seed, times, on)
    }

    /// Draws some `gaps` again, with heads that leave one column `unread`, or none.
    fn draw(
        &self,
        rows: &mut Array2<f64>,
        (mut gaps, unread): (Gaps, Unread),
        seed: &dyn Fn(usize) -> Seed,
        times: u64,
        (backend, monitor): (&Backend, &Monitor),
    ) -> Result<()> {
        if gaps.is_empty() {
            return Ok(());
        }
        let (width, options) = (rows.ncols(), self.options.on(backend, monitor));
        let wanted = BTreeSet::from_iter(gaps.iter().flat_map(|(_, gaps)| gaps.iter().copied()));
        let key = (Vec::from_iter(wanted), unread);
        let model = self.models.get_or_try(&key, || self.learn(&key.0, unread, &options))?;
        // Rows with equally many gaps finish together.
        gaps.sort_by_key(|(_, gaps)| gaps.len());
        let chains = BLOCK_CELLS.div_ceil(width).min(gaps.len());
        let draws = ROUNDS * gaps.iter().map(|(_, gaps)| gaps.len()).sum::<usize>();
        let size =
            JobSize { chains: chains as f64, steps: times as f64 * draws as f64 / chains as f64 };
        for block in gaps.chunks(chains) {
            let seeds: Vec<Seed> = block.iter().map(|&(row, _)| seed(row)).collect();
            let block_rows =
                rows.select(Axis(0), &Vec::from_iter(block.iter().map(|&(row, _)| row)));
            let filled = backend.clone().or_cpu(|backend| {
                let cell = |((_, column), &value): ((usize, usize), &f64)| {
                    self.columns.profiles[column].cell(value)
                };
                let chains =
                    model.start(backend, size, &seeds, block_rows.indexed_iter().map(cell))?;
                self.redraw(chains, block, block_rows.clone(), monitor)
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

    /// Heads for the `wanted` columns, each of which reads all others but one that is `unread`.
    fn learn(&self, wanted: &[usize], unread: Unread, options: &FitOptions) -> Result<Conditional> {
        let head_spec = |&column: &usize| {
            let is_read = |&other: &usize| other != column && Some(other) != unread;
            let others = Vec::from_iter((0..self.donors.len()).filter(is_read));
            HeadSpec {
                rows: Some(self.donors[column].clone()),
                ..self.learner.head_spec(column, &others)
            }
        };
        let is_missing = |&&column: &&usize| !lock(&self.heads).contains_key(&(column, unread));
        let missing = Vec::from_iter(wanted.iter().filter(is_missing).map(head_spec));
        let (new, mut heads) = (self.learner.heads(&missing, options)?, lock(&self.heads));
        heads.extend(new.into_iter().map(|head| ((head.column, unread), head)));
        let heads = wanted.iter().map(|&column| heads[&(column, unread)].clone()).collect();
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
