//! The hardware GPU that `auto` uses, once it has shown that it computes the right answers.

use std::sync::{Arc, LazyLock, Mutex};

use ndarray::Array2;

use super::auto::{Class, Work};
use super::engine::{ChainEvidence, Device, Launch, Workload};
use super::gpu::{AdapterFilter, BINNED_CHAINS, Context, Gpu, hardware_class};
use super::options::BackendOptions;
use super::reference::Reference;
use super::sinkhorn::StoppingRule;
use super::sweep::{self, Condition, Conditions, Draw, Schedule, Stride};
use crate::model::{Columns, Data, Donor, Features, Fit, Outcome, SweepHead, Tree};
use crate::monitor::{Stage, lock};
use crate::noise::Seed;
use crate::{Error, Localization, Metric, Model, Monitor, Result, Scale, Scheme, Settings};

/// Far above rounding, and far below what a wrong kernel or wrong noise would give.
const ALLOWED: f64 = 1e-2;

const ROWS: usize = 96;

/// Rounding picks an adjacent donor in under 1% of draws, which may change that row's later cells.
const MAX_OTHER_DONORS: usize = 12;

/// The machine's GPU, if it has one that would finish the `work` before its cores do.
pub(super) fn hardware_for(work: Work) -> Option<Arc<Context>> {
    // The machine's cores and not the backend's threads, on which no result may depend.
    static CORES: LazyLock<usize> =
        LazyLock::new(|| std::thread::available_parallelism().map_or(1, usize::from));
    static CLASS: LazyLock<Option<Class>> = LazyLock::new(|| pollster::block_on(hardware_class()));
    // Even looking for an adapter takes longer than a small job.
    let beats = |class: Class| class.beats(*CORES, work);
    (beats(Class::Discrete) && CLASS.is_some_and(beats)).then(verified_gpu)?
}

/// It is sought once, and again after it has been lost.
fn verified_gpu() -> Option<Arc<Context>> {
    static SOUGHT: Mutex<Option<Option<Arc<Context>>>> = Mutex::new(None);
    let known = lock(&SOUGHT)
        .clone()
        .filter(|found| !found.as_ref().is_some_and(|context| context.is_lost()));
    // Unlocked, since the trial hands work to threads that may come back here.
    known.unwrap_or_else(|| {
        let opened = pollster::block_on(Context::open(AdapterFilter::Hardware)).ok();
        let trusted = opened.filter(|context| {
            self_test(context)
                .inspect_err(|error| {
                    log::warn!("{} failed its check ({error}); using the cpu", context.name)
                })
                .is_ok()
        });
        lock(&SOUGHT).insert(trusted).clone()
    })
}

/// Both kinds of model, on a small table.
fn self_test(context: &Arc<Context>) -> Result<()> {
    let rows = Array2::from_shape_fn((ROWS, 3), |(j, k)| Seed::FIXED.normal(j as u32, k));
    let data = Arc::new(Data::new(rows, Scale::Standard, Vec::new())?);
    let seeds = Vec::from_iter((0..ROWS as u64).map(|chain| Seed::chain(1, chain)));
    let [direct, binned] =
        [0.0, BINNED_CHAINS].map(|chains| Gpu::new(context, BackendOptions::DEFAULT, chains));
    for (run, device, most_misses) in [
        (step as Run, &direct, 0),
        (sweep, &direct, MAX_OTHER_DONORS),
        (sweep, &binned, MAX_OTHER_DONORS),
    ] {
        let pairs = run(device, &data, &seeds)?.into_iter().zip(run(&Reference, &data, &seeds)?);
        let agreements = pairs.map(|(found, expected)| (found - expected).abs() < ALLOWED);
        if agreements.filter(|agrees| !agrees).count() > most_misses {
            return Err(Error::Device("it disagrees with the reference".into()));
        }
    }
    Ok(())
}

/// Returns what it draws, and then its scalings.
type Run = fn(&dyn Device, &Arc<Data>, &[Seed]) -> Result<Vec<f64>>;

/// The paper's fit and one data-aware step, which also draws noise.
fn step(device: &dyn Device, data: &Arc<Data>, seeds: &[Seed]) -> Result<Vec<f64>> {
    let settings = Settings {
        epsilon: 0.3,
        localization: Localization::Full,
        metric: Metric::Euclidean,
        ..Settings::of_sweep()
    };
    let model = Model::unfitted(data.clone(), settings)?;
    let fits =
        device.fit(&model, StoppingRule::DEFAULT, &Monitor::new().track(Stage::Fitting, 1))?;
    let (states, model) = (data.scale_rows(model.rows()), model.with_fits(fits));
    let workload =
        Workload { supplied_noise: false, ..Workload::one_step(Scheme::DataAware, states.dim()) };
    let launch = Launch::plain(states.view(), seeds, &ChainEvidence::None);
    let (mut chains, mut next) =
        (device.prepare(&model, &workload)?.start(launch)?, vec![0.0; states.len()]);
    chains.advance(1)?;
    chains.read(&mut next)?;
    Ok([next, model.heads[0].fit.log_scaling.clone()].concat())
}

/// A sweep in which each column has the one before as its axis.
fn sweep(device: &dyn Device, data: &Arc<Data>, seeds: &[Seed]) -> Result<Vec<f64>> {
    let (columns, width) = (Arc::new(Columns::recognise(data)), data.width());
    let head = |column: usize| {
        let donor =
            |(row, own): (u32, &Features)| Donor { row, outcome: Outcome::NUMBER, residual: own.x };
        let mut donors = Vec::from_iter((0..).zip(&columns.features[column]).map(donor));
        donors.sort_by(|a, b| a.residual.total_cmp(&b.residual));
        let mut head = SweepHead {
            column,
            sources: Vec::new(),
            loadings: Vec::new(),
            width: 1,
            is_linear: true,
            resolution: 0.1,
            tree: Tree { splits: Vec::new(), bounds: vec![0, ROWS as u32] },
            donors,
            fit: Fit { log_scaling: vec![0.0; ROWS], ..Fit::default() },
        };
        if let Some(source) = column.checked_sub(1) {
            head.loadings_for(&columns, source)[1][0] = 2.0;
        }
        head
    };
    let mut heads: Vec<SweepHead> = (0..width).map(head).collect();
    let fits = device.balance(
        &columns,
        &heads,
        StoppingRule::DEFAULT,
        &Monitor::new().track(Stage::Fitting, 1),
    )?;
    let scalings: Vec<f64> = fits.iter().flat_map(|fit| fit.log_scaling.clone()).collect();
    heads.iter_mut().zip(fits).for_each(|(head, fit)| head.fit = fit);
    let schedule = Schedule {
        columns: columns.clone(),
        heads: heads.into_iter().map(Arc::new).collect(),
        draws: (0..width).map(|at| Draw::plain(at, at, 0)).collect(),
        tested_draws: 0,
        output_columns: width,
        memory_updates: None,
        slots: width,
        stride: Stride::Fixed(1.0),
        donors: 10,
        raw: true,
        is_conditional: false,
    };
    let conditions =
        Conditions { cases: vec![0; ROWS], patterns: vec![0], cells: vec![Condition::Free; width] };
    let launch = sweep::Launch::plain(seeds, &conditions);
    let (mut chains, mut rows) =
        (device.prepare_sweep(&schedule.into())?.start(launch)?, vec![0.0; ROWS * width]);
    chains.read(&mut rows)?;
    Ok([rows, scalings].concat())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::backend::gpu::tests::open;

    #[test]
    fn a_sound_adapter_passes_and_a_lost_one_is_known_to_be() {
        let Some(context) = open() else { return };
        self_test(&context).unwrap();
        assert!(!context.is_lost());
        context.destroy();
        assert!(matches!(self_test(&context), Err(Error::Device(_))) && context.is_lost());
    }

    #[test]
    fn a_panic_of_our_own_is_not_a_lost_device() {
        if let Some(context) = open() {
            let bug = std::panic::AssertUnwindSafe(|| {
                context.with_error_scopes(|| Ok([0][usize::from(!context.is_lost())]))
            });
            assert!(std::panic::catch_unwind(bug).is_err() && !context.is_lost());
        }
    }
}
