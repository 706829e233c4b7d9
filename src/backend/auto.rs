//! Whether a GPU repays opening it for a job.
//!
//! The choice rests on estimates alone, and never on timings or on what is open already. The same
//! job on the same machine therefore always gets the same device, and so do all of its shards.

/// The kernels that a job runs. `auto` checks only those, since each takes time to compile.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Family {
    /// Sinkhorn's iteration, for either model.
    Fit,
    /// The paper's model.
    #[default]
    Step,
    /// The default model.
    Sweep,
    /// Its heads on a grid.
    Field,
}

/// A whole job, whatever its shards, batches and threads.
#[derive(Clone, Copy, Debug, Default)]
#[cfg_attr(
    any(not(feature = "gpu"), target_family = "wasm"),
    expect(dead_code, reason = "there is no choice to make")
)]
pub(crate) struct Work {
    pub family: Family,
    /// What one core would take by the cpu's method, and by a GPU's.
    pub on_cpu: f64,
    pub on_gpu: f64,
    /// The chains, or other pieces, that can advance at once.
    pub chains: f64,
    /// The rounds of dispatches that must wait for each other, and the readbacks among them.
    pub rounds: f64,
    pub readbacks: f64,
    pub has_wgsl: bool,
}

impl Work {
    /// About how many nanoseconds one core needs to draw a cell.
    const CELL: f64 = 220.0;

    /// So many `chains` that each draw so many `cells`, one after another.
    pub fn of_draws(chains: f64, cells: f64, readbacks: f64) -> Self {
        let work = Self::of(Family::Sweep, Self::CELL * chains * cells);
        Self { chains, rounds: cells, readbacks, ..work }
    }

    /// Work that divides freely, and needs few rounds.
    pub fn of(family: Family, nanoseconds: f64) -> Self {
        let chains = f64::INFINITY;
        Self { family, on_cpu: nanoseconds, on_gpu: nanoseconds, chains, ..Self::default() }
    }
}

/// What a GPU costs besides its arithmetic, in nanoseconds. These are estimates, not timings.
#[cfg(all(feature = "gpu", not(target_family = "wasm")))]
struct Overheads {
    /// Finding the adapter, checking it and compiling the shaders.
    opening: f64,
    /// A few dispatches with barriers between them, on a device that they do not fill.
    round: f64,
    readback: f64,
}

#[cfg(all(feature = "gpu", not(target_family = "wasm")))]
const OVERHEADS: Overheads = Overheads { opening: 6e8, round: 5e4, readback: 2e5 };

/// A hardware adapter, by how fast it is likely to be.
#[cfg(all(feature = "gpu", not(target_family = "wasm")))]
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Class {
    Discrete,
    Apple,
    Integrated,
}

#[cfg(all(feature = "gpu", not(target_family = "wasm")))]
impl Class {
    /// The cores that it is worth. `docs/performance.md` derives these from the draw's instructions.
    fn cores(self) -> f64 {
        match self {
            Self::Discrete => 40.0,
            Self::Apple => 10.0,
            Self::Integrated => 3.0,
        }
    }

    /// Whether it would finish the `work` before so many `cores` do.
    pub fn beats(self, cores: usize, work: Work) -> bool {
        let Overheads { opening, round, readback } = OVERHEADS;
        let waits = opening + round * work.rounds + readback * work.readbacks;
        let on_cpu = work.on_cpu / (cores as f64).min(work.chains).max(1.0);
        work.has_wgsl || waits + work.on_gpu / self.cores() < on_cpu
    }
}

#[cfg(all(feature = "gpu", not(target_family = "wasm")))]
#[cfg(test)]
mod tests {
    use super::Class::*;
    use super::*;

    #[test]
    fn the_choice_weighs_the_job_the_cores_and_the_kind_of_gpu() {
        let rows = |count: f64| Work::of_draws(count, 24.0, 1.0);
        assert!(Discrete.beats(8, rows(1e7)) && !Discrete.beats(8, rows(1e5)));
        assert!(Discrete.beats(2, rows(1e6)) && !Discrete.beats(64, rows(1e9)));
        assert!(Integrated.beats(2, rows(1e8)) && !Integrated.beats(8, rows(1e9)));
        assert!(Apple.beats(8, rows(1e8)));
    }

    #[test]
    fn a_fit_is_priced_by_the_method_that_each_device_would_run() {
        use std::sync::Arc;

        use crate::backend::{StoppingRule, fit_work};
        use crate::base::noise::Seed;
        use crate::model::Data;
        use crate::{Localization, Metric, Model, Scale, Settings};

        let normal = |(row, column): (usize, usize)| Seed::FIXED.normal(row as u32, column);
        let rows = ndarray::Array2::from_shape_fn((100_000, 12), normal);
        let data = Arc::new(Data::new(rows, Scale::Standard, Vec::new()).unwrap());
        let takes_gpu = |radius: usize| {
            let (localization, metric) = (Localization::Ring { radius }, Metric::Euclidean);
            let settings = Settings { epsilon: 0.1, localization, metric, ..Settings::of_sweep() };
            let model = Model::unfitted(data.clone(), settings).unwrap();
            Discrete.beats(8, fit_work(&model, StoppingRule::DEFAULT))
        };
        // The cpu has grids for 3 keys, and none for 7.
        assert!(!takes_gpu(1) && takes_gpu(3));
    }

    #[test]
    fn many_runs_repay_a_gpu_and_a_few_long_ones_do_not() {
        let runs = |count: f64, steps: f64| Work::of_draws(count, 4.0 * steps, steps);
        assert!(Discrete.beats(8, runs(1e5, 365.0)));
        assert!(!Discrete.beats(8, runs(100.0, 1e7)) && !Discrete.beats(1, runs(1.0, 1e9)));
    }
}
