//! Fills gaps, whatever their patterns. After a first guess, each gap is drawn a few times by a
//! head that reads all other cells of its row, and whose donors are the rows that have the cell.

mod copula;

use std::sync::Arc;

use ndarray::{Array2, ArrayView2};
use rayon::prelude::*;

use self::copula::Copula;
use crate::backend::Stopping;
use crate::backend::sweep::{Condition, Conditions, Engine, Launch, Schedule, Stride, Turn};
use crate::check::{self, Limit};
use crate::learning::{Brief, Learner};
use crate::memo::Memo;
use crate::model::{Columns, Data};
use crate::noise::{Purpose, Seed};
use crate::rules::Rules;
use crate::{Backend, Monitor, Result, Scale, Settings};

const WIDTH: Limit = Limit {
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

pub(crate) struct Filler {
    copula: Copula,
    /// The training rows, with a first guess in each gap.
    columns: Arc<Columns>,
    /// Per column, the training rows that have it.
    donors: Vec<Arc<[usize]>>,
    learner: Learner,
    /// By the columns that they draw.
    engines: Memo<Vec<usize>, Arc<dyn Engine>>,
    backend: Backend,
}

impl Filler {
    /// `rows` has NaN for gaps, and some value in every column.
    pub fn new(
        rows: ArrayView2<'_, f64>,
        labels: &[usize],
        backend: &Backend,
        monitor: &Monitor,
    ) -> Result<Self> {
        WIDTH.admit(rows.ncols())?;
        Data::admit(rows.dim())?;
        let (copula, mut guessed) = (Copula::best(rows, labels, monitor)?, check::widen(rows));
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
            learner: Learner::new(&columns, &Settings::of_sweep(), &Rules::default())?.calibrated(),
            copula,
            columns,
            donors: donors.collect(),
            engines: Memo::new(2),
            backend: backend.clone(),
        })
    }

    /// Replaces every NaN. A row's values depend on its `seed`, and not on the other rows.
    pub fn fill(
        &self,
        rows: &mut Array2<f64>,
        seed: &(dyn Fn(usize) -> Seed + Sync),
        monitor: &Monitor,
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
        let draws = ROUNDS * gaps.iter().map(|(_, gaps)| gaps.len()).sum::<usize>();
        let engine = self.engines.get_or_try(&wanted, || self.prepare(&wanted, draws, monitor))?;
        guess(&self.copula, rows, seed);
        // Rows with equally many gaps finish together.
        gaps.sort_by_key(|(_, gaps)| gaps.len());
        for block in gaps.chunks(BLOCK_CELLS.div_ceil(width)) {
            let seeds: Vec<Seed> = block.iter().map(|&(row, _)| seed(row)).collect();
            self.redraw(engine.clone(), block, &seeds, rows, monitor)?;
        }
        Ok(())
    }

    /// A chain's pattern is the column that it draws.
    fn prepare(
        &self,
        wanted: &[usize],
        draws: usize,
        monitor: &Monitor,
    ) -> Result<Arc<dyn Engine>> {
        let width = self.donors.len();
        let brief = |&column: &usize| {
            let others: Vec<usize> = (0..width).filter(|&other| other != column).collect();
            Brief { rows: Some(self.donors[column].clone()), ..self.learner.brief(column, &others) }
        };
        let heads = self.learner.heads(
            &Vec::from_iter(wanted.iter().map(brief)),
            &self.backend,
            Stopping::USUAL,
            monitor,
        )?;
        let turn = |(head, &column): (usize, &usize)| Turn::plain(head, 0, column);
        let schedule = Schedule {
            columns: self.columns.clone(),
            heads: heads.into_iter().map(Arc::new).collect(),
            turns: wanted.iter().enumerate().map(turn).collect(),
            shown: width,
            carries: None,
            weighed: 0,
            slots: 1,
            stride: Stride::Fixed(1.0),
            donors: DONORS,
            raw: false,
            is_conditional: true,
        };
        self.backend
            .device(crate::backend::Work::of_draws(draws as f64, 1.0, 1.0))?
            .prepare_sweep(&Arc::new(schedule))
    }

    /// At each step every row draws its next gap.
    fn redraw(
        &self,
        engine: Arc<dyn Engine>,
        block: &[(usize, Vec<usize>)],
        seeds: &[Seed],
        rows: &mut Array2<f64>,
        monitor: &Monitor,
    ) -> Result<()> {
        let (profiles, width) = (&self.columns.profiles, rows.ncols());
        let given = |column: usize, value: f64| Condition::Given(profiles[column].cell(value));
        let cells = block.par_iter().flat_map_iter(|&(row, _)| {
            rows.row(row).into_iter().enumerate().map(|(column, &value)| given(column, value))
        });
        let mut conditions = Conditions {
            cases: (0..block.len() as u32).collect(),
            patterns: vec![0; block.len()],
            cells: cells.collect(),
        };
        let launch = Launch::plain(seeds, &conditions);
        let (mut ensemble, mut drawn) = (engine.start(launch)?, vec![0.0; block.len() * width]);
        for step in 0..ROUNDS * block.iter().map(|(_, gaps)| gaps.len()).max().unwrap_or(0) {
            monitor.check()?;
            let turns = || {
                let busy = block
                    .iter()
                    .enumerate()
                    .filter(move |(_, (_, gaps))| step < ROUNDS * gaps.len());
                busy.map(move |(chain, (row, gaps))| (chain, *row, gaps[step % gaps.len()]))
            };
            conditions.patterns.fill(u32::MAX);
            for (chain, _, column) in turns() {
                (conditions.patterns[chain], conditions.cells[chain * width + column]) =
                    (column as u32, Condition::Free);
            }
            ensemble.set_conditions(&conditions)?;
            ensemble.advance(1)?;
            ensemble.read(&mut drawn)?;
            for (chain, row, column) in turns() {
                let value = drawn[chain * width + column];
                (rows[[row, column]], conditions.cells[chain * width + column]) =
                    (value, given(column, value));
            }
        }
        Ok(())
    }
}

fn guess(copula: &Copula, rows: &mut Array2<f64>, seed: &(dyn Fn(usize) -> Seed + Sync)) {
    let width = rows.ncols();
    let fill = |(row, cells): (usize, &mut [f64])| {
        copula.fill(cells, &mut seed(row).derive(Purpose::Start, 3, 0).stream())
    };
    check::cells(rows).par_chunks_mut(width).enumerate().for_each(fill);
}
