//! Runs by which a fit judges itself. They start all over the record, and so have its own law.

use ndarray::{Array2, ArrayView2, Axis};

use super::model::Dynamics;
use super::runs::{InitialMemory, Runs};
use crate::base::check;
use crate::base::noise::{Purpose, Seed};
use crate::{Backend, Request, Result};

pub(crate) struct PilotRuns<'a> {
    dynamics: &'a Dynamics,
    /// The rows from which the drivers take their values.
    driver_rows: ArrayView2<'a, f64>,
    runs: Runs,
    /// The row that ends each window, and the window at which each run began.
    ends: Vec<usize>,
    starts: Vec<usize>,
    rows: Array2<f64>,
}

impl<'a> PilotRuns<'a> {
    /// The `stalled` runs come last, and have just had one row twice.
    ///
    /// Each `round` has other noise. The runs are on the cpu, so that a fit is the same everywhere.
    pub fn new(
        dynamics: &'a Dynamics,
        driver_rows: ArrayView2<'a, f64>,
        [typical, stalled]: [usize; 2],
        round: usize,
    ) -> Result<Self> {
        let windows = dynamics.heads.columns().data.len() as f64;
        let offset = Seed::FIXED.derive(Purpose::Subsample, 6, round).stream().uniform();
        let spread = |count: usize| (0..count).map(move |run| (run as f64 + offset) / count as f64);
        let starts = spread(typical).chain(spread(stalled)).map(|share| (share * windows) as usize);
        Self::starting(dynamics, driver_rows, starts.collect(), typical, round)
    }

    /// At these windows. The runs after the `typical` ones are stalled.
    pub fn starting(
        dynamics: &'a Dynamics,
        driver_rows: ArrayView2<'a, f64>,
        starts: Vec<usize>,
        typical: usize,
        round: usize,
    ) -> Result<Self> {
        let (record, width) = (&dynamics.record, dynamics.memory.width);
        let ends = record.window_rows(dynamics.memory.warm_up())?;
        let initial_memory = |(run, &window): (usize, &usize)| match run < typical {
            true => InitialMemory::Typical(window..window + 1),
            false => {
                let end = ends[window];
                let rows = Vec::from_iter((end - dynamics.memory.warm_up()..end).chain([end - 1]));
                dynamics.after(record.learned().select(Axis(0), &rows).view())
            }
        };
        let (origins, count) =
            (Vec::from_iter(starts.iter().enumerate().map(initial_memory)), starts.len());
        let initial_memory =
            |run: u64| (&origins[run as usize], record.times[ends[starts[run as usize]]]);
        let mut runs = Runs::new(
            dynamics,
            &Backend::cpu(),
            &Request::new(count).seed(round as u64),
            0..count as u64,
            initial_memory,
        )?;
        runs.given = Array2::from_elem(
            (if dynamics.drivers.is_empty() { 1 } else { count }, width),
            f64::NAN,
        );
        Ok(Self { dynamics, driver_rows, runs, ends, starts, rows: Array2::zeros((count, width)) })
    }

    pub fn step(&mut self) -> Result<()> {
        self.set_drivers();
        self.runs.step(1)
    }

    /// The same, with a normal number for each cell.
    pub fn step_with(&mut self, noise: &[f32]) -> Result<()> {
        self.set_drivers();
        self.runs.step_with(noise)
    }

    fn set_drivers(&mut self) {
        let Self { dynamics, driver_rows, runs, ends, starts, .. } = self;
        for (run, start) in starts.iter().enumerate() {
            let row = ends[(start + runs.steps_taken() as usize) % ends.len()];
            for &driver in &dynamics.drivers {
                runs.given[[run, driver]] = driver_rows[[row, driver]];
                runs.times
                    .get_mut(run)
                    .into_iter()
                    .for_each(|time| *time = dynamics.record.times[row]);
            }
        }
    }

    /// Those of the last step, one per run.
    pub fn rows(&mut self) -> Result<ArrayView2<'_, f64>> {
        self.runs.read_cells(check::cells(&mut self.rows))?;
        Ok(self.rows.view())
    }
}
