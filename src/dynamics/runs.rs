//! Runs of a series that stay on the backend, with their memory.

use std::fmt;
use std::ops::Range;

use ndarray::{Array2, Array3, ArrayView2, ArrayViewMut2, AsArray, Ix2, s};

use super::memory::LagBuffer;
use super::model::Dynamics;
use crate::backend::Fallback;
use crate::base::check;
use crate::base::monitor::Stage;
use crate::base::noise::{Purpose, Seed};
use crate::model::columns::Cell;
use crate::sampler::conditional::{ConditionalChains, JobSize};
use crate::{Backend, Error, Monitor, Request, Result};

/// A run begins with the memory of the window that is nearest in phase, among so many at random.
const CANDIDATES: usize = 64;

/// Draws between chances to cancel.
const SLICE: usize = 1 << 20;

/// The memory with which a run begins.
pub(crate) enum InitialMemory {
    /// That of one of these windows.
    Typical(Range<usize>),
    Cells(Vec<Cell>),
}

impl Dynamics {
    /// Starts the request's count of independent runs, at the time of the record's first row.
    ///
    /// # Errors
    /// If the request does not suit the model or is over a limit, if it is cancelled, or if the
    /// device fails.
    pub fn runs(&self, request: &Request) -> Result<Runs> {
        self.start(request, &self.typical(), 0.0)
    }

    /// Starts runs that continue a `history`, whose last row is just before the `time` of their
    /// first. That counts rows from the record's first, and matters only with a period.
    ///
    /// # Errors
    /// If the history is empty or has other columns, or as for [`runs`](Self::runs).
    pub fn runs_after<'a, T: Copy + Into<f64> + 'a>(
        &self,
        request: &Request,
        history: impl AsArray<'a, T, Ix2>,
        time: f64,
    ) -> Result<Runs> {
        let history = check::to_f64(history.into());
        check::size("columns per row of the history", history.ncols(), self.memory.width)?;
        check::enough_rows("the history", history.nrows(), 1)?;
        check::finite_or_blank("the history", history.view())?;
        if !time.is_finite() {
            return Err(Error::setting("the time", time, "finite"));
        }
        self.start(request, &self.after(history.view()), time)
    }

    /// The request's count of runs, as runs × `length` × columns.
    ///
    /// # Errors
    /// If the request does not suit the model or is over a limit, if it is cancelled, or if the
    /// device fails.
    pub fn simulate(&self, request: &Request, length: usize) -> Result<Array3<f64>> {
        request.admit_without_chains("a series")?;
        let (count, width) = (request.rows_in_shard(1)?, self.memory.width);
        check::RESULT_CELLS
            .check_limit(length.saturating_mul(count.max(1).saturating_mul(width)))?;
        let (mut paths, mut rows) =
            (Array3::zeros((count, length, width)), Array2::zeros((count, width)));
        let tracker = request.monitor.track(Stage::Sampling, (count * length) as u64);
        let (request, initial_memory) = (request.clone().forecast(length), self.typical());
        let simulate = |backend: &mut Backend| {
            let mut runs =
                Runs::new(self, backend, &request, request.shard_of(request.count), |_| {
                    (&initial_memory, 0.0)
                })?;
            (0..length).try_for_each(|step| {
                runs.step(1)?;
                runs.read_cells(check::cells(&mut rows))?;
                paths.slice_mut(s![.., step, ..]).assign(&rows);
                tracker.advance(count as u64)
            })
        };
        self.options.backend.install(|| self.options.backend.clone().or_cpu(simulate))?;
        Ok(paths)
    }

    fn typical(&self) -> InitialMemory {
        InitialMemory::Typical(0..self.heads.columns().data.len())
    }

    fn start(&self, request: &Request, initial_memory: &InitialMemory, time: f64) -> Result<Runs> {
        request.admit_without_chains("a series")?;
        let (backend, runs) = (&self.options.backend, request.shard_of(request.count));
        backend.install(|| Runs::new(self, backend, request, runs, |_| (initial_memory, time)))
    }

    /// A gap in the `history` keeps the cell before it.
    pub(crate) fn after(&self, history: ArrayView2<'_, f64>) -> InitialMemory {
        let mut window =
            LagBuffer::new(&self.memory, &self.heads.columns().profiles[..self.memory.width]);
        // Beyond this, the longest mean has forgotten all but e⁻¹⁶.
        let reach = self.memory.lags + 16 * self.memory.spans.last().unwrap_or(&0);
        let first = history.nrows().saturating_sub(reach);
        history
            .slice(s![..first, ..])
            .rows()
            .into_iter()
            .for_each(|row| window.set_row(row.iter().copied()));
        let padding = std::iter::repeat_n(first, self.memory.lags.saturating_sub(history.nrows()));
        for row in padding.chain(first..history.nrows()) {
            window.set_row(history.row(row).iter().copied());
            window.shift();
        }
        InitialMemory::Cells(window.cells)
    }

    fn first_cells(&self, initial_memory: &InitialMemory, time: f64, seed: Seed) -> Vec<Cell> {
        let (windows, memory) = (self.heads.columns(), &self.memory);
        let among = match initial_memory {
            InitialMemory::Cells(cells) => return cells.clone(),
            InitialMemory::Typical(among) => among,
        };
        let (mut random, fourier_terms) = (
            seed.derive(Purpose::Start, 6, 0).stream(),
            Vec::from_iter(memory.fourier_terms().zip(memory.fourier_terms_at(time))),
        );
        let likeness = |&window: &usize| {
            let feature = |column: usize| windows.features[column][window];
            fourier_terms
                .iter()
                .map(|&(column, fourier_term)| {
                    fourier_term.x * f64::from(feature(column).x)
                        + fourier_term.score * f64::from(feature(column).score)
                })
                .sum::<f64>()
        };
        let candidates =
            (0..CANDIDATES.min(among.len())).map(|_| among.start + random.below(among.len()));
        let window = candidates
            .map(|window| (likeness(&window), window))
            .max_by(|a, b| a.0.total_cmp(&b.0))
            .map_or(0, |best| best.1);
        let cell = |column: usize| match windows.features[column][window] {
            _ if column < memory.means().start => {
                windows.profiles[column].cell(windows.data.rows[[window, column]])
            }
            features => {
                Cell { x: features.x.into(), score: features.score.into(), ..Cell::default() }
            }
        };
        (0..memory.fourier_terms().end).map(cell).collect()
    }
}

/// Runs of [`Dynamics`] that advance together. Their memory stays on the backend.
///
/// As a closure, the application gives its own state as the drivers, and takes the other columns:
///
/// ```
/// use lsbs::{Dynamics, Request, ndarray::Array2};
///
/// // A state, and the force that a finer model found for it.
/// let record = Array2::from_shape_fn((600, 2), |(t, k)| [1.0, -0.5][k] * (t as f64 * 0.1).sin());
/// let mut runs = Dynamics::builder().drivers([0]).fit(&record)?.runs(&Request::new(1).seed(1))?;
/// let mut state = 0.8;
/// for _ in 0..20 {
///     runs.set_given(&[[state, f64::NAN]])?;
///     runs.advance(1)?;
///     state += 0.1 * runs.read()?[[0, 1]];
/// }
/// assert!(state < 0.8);
/// # Ok::<(), lsbs::Error>(())
/// ```
pub struct Runs {
    dynamics: Dynamics,
    /// Until the first step, its given cells are each run's first memory.
    chains: ConditionalChains,
    monitor: Monitor,
    count: usize,
    steps: u64,
    /// The given cells and the time of the next step: each for all runs, or for equal groups of them.
    pub(crate) given: Array2<f64>,
    pub(crate) times: Vec<f64>,
}

impl Runs {
    /// `initial_memory` gives each run's memory and its first time.
    pub(crate) fn new<'a>(
        dynamics: &Dynamics,
        backend: &Backend,
        request: &Request,
        runs: Range<u64>,
        initial_memory: impl Fn(u64) -> (&'a InitialMemory, f64),
    ) -> Result<Self> {
        let (count, memory) = ((runs.end - runs.start) as usize, &dynamics.memory);
        check::RESULT_CELLS.check_limit(count.saturating_mul(8 * memory.fourier_terms().end))?;
        let seeds = Seed::chains(request.seed, runs.clone());
        let cells = runs.clone().zip(&seeds).flat_map(|(run, &seed)| {
            dynamics.first_cells(initial_memory(run).0, initial_memory(run).1, seed)
        });
        let mut times: Vec<f64> = runs.clone().map(|run| initial_memory(run).1).collect();
        if times.iter().all(|&time| time == times[0]) {
            times.truncate(1);
        }
        let size = JobSize { chains: request.count as f64, steps: request.calls as f64 };
        Ok(Self {
            chains: dynamics.heads.start(backend, size, &seeds, cells)?,
            dynamics: dynamics.clone(),
            monitor: request.monitor.clone(),
            count,
            steps: 0,
            given: Array2::from_elem((1, memory.width), f64::NAN),
            times,
        })
    }

    /// The number of runs and of columns.
    pub fn shape(&self) -> (usize, usize) {
        (self.count, self.dynamics.memory.width)
    }

    /// The time steps that each run has taken.
    pub fn steps_taken(&self) -> u64 {
        self.steps
    }

    /// The [`name`](crate::Backend::name) of the backend, with `auto` resolved.
    pub fn backend(&self) -> &str {
        &self.chains.device
    }

    /// Replaces the request's monitor. A cancelled one stays cancelled, so runs that are to go on
    /// need another.
    pub fn set_monitor(&mut self, monitor: &Monitor) {
        self.monitor = monitor.clone();
    }

    /// Sets the drivers for the next steps, with one row for all runs or one for each. NaN marks a
    /// cell to be drawn.
    ///
    /// # Errors
    /// If the rows have the wrong shape, or give a column that is no driver.
    pub fn set_given<'a, T: Copy + Into<f64> + 'a>(
        &mut self,
        rows: impl AsArray<'a, T, Ix2>,
    ) -> Result<()> {
        let (rows, Dynamics { drivers, memory, .. }) = (check::to_f64(rows.into()), &self.dynamics);
        check::size("columns per given row", rows.ncols(), memory.width)?;
        if rows.nrows() != 1 {
            check::size("given rows, unless one serves all runs", rows.nrows(), self.count)?;
        }
        check::finite_or_blank("the given rows", rows.view())?;
        if let Some(((_, column), _)) = rows
            .indexed_iter()
            .find(|((_, column), cell)| !cell.is_nan() && !drivers.contains(column))
        {
            return Err(Error::setting(
                "a given column",
                column,
                "among the drivers that the builder was given",
            ));
        }
        self.given = rows;
        Ok(())
    }

    /// Takes so many time steps, and waits for them.
    ///
    /// # Errors
    /// If the device fails or the work is cancelled.
    pub fn advance(&mut self, steps: usize) -> Result<()> {
        let (backend, slice) = (
            self.dynamics.options.backend.clone(),
            SLICE.div_ceil((self.count * self.shape().1).max(1)),
        );
        let tracker =
            self.monitor.track(Stage::Sampling, (self.count as u64).saturating_mul(steps as u64));
        backend.install(|| {
            for done in (0..steps).step_by(slice) {
                self.step(slice.min(steps - done))?;
                tracker.advance((self.count * slice.min(steps - done)) as u64)?;
            }
            self.chains.wait()
        })
    }

    pub(crate) fn step(&mut self, mut steps: usize) -> Result<()> {
        while steps > 0 && self.count > 0 {
            // Without a season, nothing changes after the first step.
            let together =
                if self.steps > 0 && self.dynamics.memory.periods.is_empty() { steps } else { 1 };
            self.set_step_conditions();
            self.chains.advance(together)?;
            self.count_steps(together);
            steps -= together;
        }
        Ok(())
    }

    /// One step, with a normal number for each cell.
    pub(crate) fn step_with(&mut self, noise: &[f32]) -> Result<()> {
        self.set_step_conditions();
        self.chains.step_with(noise)?;
        self.count_steps(1);
        Ok(())
    }

    fn count_steps(&mut self, steps: usize) {
        self.steps += steps as u64;
        self.times.iter_mut().for_each(|time| *time += steps as f64);
    }

    /// Sets the given cells and the Fourier terms of the next step.
    fn set_step_conditions(&mut self) {
        let Self { dynamics: Dynamics { memory, heads, .. }, chains, given, times, .. } = self;
        let cases = if self.steps == 0 { self.count } else { given.nrows().max(times.len()) };
        if self.steps == 1 || chains.cases() != cases {
            chains.reset_cases(cases);
        }
        for case in 0..cases {
            let values =
                given.row(case * given.nrows() / cases).into_iter().zip(&heads.columns().profiles);
            for (column, (&value, profile)) in values.enumerate() {
                chains.give(case, column, (!value.is_nan()).then(|| profile.cell(value)));
            }
            let fourier_terms = memory.fourier_terms_at(times[case * times.len() / cases]);
            memory
                .fourier_terms()
                .zip(fourier_terms)
                .for_each(|(column, fourier_term)| chains.give(case, column, Some(fourier_term)));
        }
    }

    /// The rows of the last step, one per run.
    ///
    /// # Errors
    /// If the runs have taken no step, or the device fails.
    pub fn read(&mut self) -> Result<Array2<f64>> {
        let mut rows = Array2::zeros(self.shape());
        self.read_into(rows.view_mut())?;
        Ok(rows)
    }

    /// Like [`read`](Self::read), into the caller's array.
    ///
    /// # Errors
    /// If the array has the wrong shape, or as for [`read`](Self::read).
    pub fn read_into(&mut self, mut rows: ArrayViewMut2<'_, f64>) -> Result<()> {
        check::size("rows to read into, one per run", rows.nrows(), self.count)?;
        check::size("columns to read into", rows.ncols(), self.shape().1)?;
        if self.steps == 0 && self.count > 0 {
            return Err(Error::unsupported("the runs have no row yet: advance them first"));
        }
        match rows.as_slice_mut() {
            Some(cells) => self.dynamics.options.backend.clone().install(|| self.read_cells(cells)),
            None => self.read().map(|read| rows.assign(&read)),
        }
    }

    pub(crate) fn read_cells(&mut self, rows: &mut [f64]) -> Result<()> {
        let (profiles, width) =
            (&self.dynamics.heads.columns().profiles, self.dynamics.memory.width);
        self.chains.read(rows)?;
        // Given cells are neither clipped nor rounded.
        for (run, row) in
            rows.chunks_exact_mut(width).enumerate().filter(|_| !self.dynamics.drivers.is_empty())
        {
            let cells = row.iter_mut().enumerate().zip(profiles);
            let latest = self.given.row(run * self.given.nrows() / self.count);
            for (((column, value), profile), &latest) in cells.zip(latest) {
                if let Some(cell) = self.chains.given(run, column) {
                    let held = profile.value(cell.entry, cell.offset, true);
                    *value = if (latest - held).abs() <= 1e-12 * (profile.spec.scale + held.abs()) {
                        latest
                    } else {
                        held
                    };
                }
            }
        }
        Ok(())
    }

    /// Records one time step into the application's encoder, followed by a refresh of
    /// [`buffer`](Self::buffer). Nothing is submitted or read back. Submit the encoder before the
    /// next call to any other method but this and [`set_given`](Self::set_given).
    ///
    /// # Errors
    /// If the work is not on a GPU, or the device fails.
    #[cfg(feature = "gpu")]
    pub fn record(&mut self, encoder: &mut wgpu::CommandEncoder) -> Result<()> {
        self.recorder()?;
        if self.count > 0 {
            self.set_step_conditions();
            self.recorder()?.record(encoder, 1)?;
        }
        self.count_steps(1);
        Ok(())
    }

    /// The rows as of the last submitted [`record`](Self::record), laid out as in
    /// [`Chains::buffer`](crate::Chains::buffer).
    ///
    /// # Errors
    /// If the work is not on a GPU, or the device fails.
    #[cfg(feature = "gpu")]
    pub fn buffer(&mut self) -> Result<wgpu::Buffer> {
        self.recorder()?.buffer()
    }

    #[cfg(feature = "gpu")]
    fn recorder(&mut self) -> Result<&mut dyn crate::sampler::conditional::Recorder> {
        self.chains
            .recorder()?
            .ok_or(Error::unsupported("these runs are not on a GPU: use Backend::from_device"))
    }
}

impl fmt::Debug for Runs {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Runs")
            .field("shape", &self.shape())
            .field("steps", &self.steps)
            .finish_non_exhaustive()
    }
}
