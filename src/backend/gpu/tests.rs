//! What needs a device's insides: dropped submissions, and the kernels that hardware gets.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use ndarray::Array2;

use super::shaders::Binning;
use super::{AdapterFilter, BINNED_CHAINS, Context};
use crate::noise::Seed;
use crate::{Backend, Dynamics, Error, Field, FieldModel, Model, Region, Request, Result, Sampler};

/// A missing adapter fails in CI, and elsewhere leaves nothing to test.
pub(crate) fn open() -> Option<Arc<Context>> {
    let opened = pollster::block_on(Context::open(AdapterFilter::Any));
    assert!(opened.is_ok() || std::env::var_os("CI").is_none(), "there is no adapter");
    opened.ok()
}

/// A normal column, and a noisy parabola in it.
fn parabola(rows: usize) -> Array2<f64> {
    let normal = |row: usize, at: usize| Seed::FIXED.normal(row as u32, at);
    Array2::from_shape_fn((rows, 2), |(j, k)| {
        [normal(j, 0), normal(j, 0).powi(2) + 0.2 * normal(j, 1)][k]
    })
}

/// Drops each submission of a `job` in turn. That must be an error, or else the cpu's result.
fn drop_each(
    context: &Arc<Context>,
    can_fall_back: bool,
    job: impl Fn(&Backend) -> Result<Vec<f64>>,
) {
    let run = |dropped: u32, backend: &Backend| {
        context.revive(dropped);
        job(backend)
    };
    let (gpu, expected) = (Backend::of_context(context.clone()), job(&Backend::cpu()).unwrap());
    let agrees = |found: Vec<f64>| {
        // Rounding picks another donor in under 1% of draws, and a dropped submission spoils most.
        let same = found.iter().zip(&expected).filter(|(a, b)| (*a - *b).abs() < 1e-2);
        found.len() == expected.len() && 10 * same.count() >= 9 * expected.len()
    };
    assert!(agrees(run(0, &gpu).unwrap()));
    for dropped in 1.. {
        let outcome = run(dropped, &gpu);
        if context.to_drop.load(Relaxed) > 0 {
            return assert!(dropped > 2 && agrees(outcome.unwrap()), "only {dropped} submissions");
        }
        assert!(matches!(outcome, Err(Error::Device(_))), "submission {dropped} went unnoticed");
        if can_fall_back {
            assert!(
                agrees(run(dropped, &gpu.clone().fall_back_to_cpu(true)).unwrap()),
                "{dropped}"
            );
        }
    }
}

#[test]
fn no_dropped_submission_goes_unnoticed() {
    let Some(context) = open() else { return };
    let (rows, request) = (parabola(60), Request::new(40).seed(1));
    let cells = |rows: Array2<f64>| Vec::from_iter(rows);
    for builder in [Model::builder(), Model::builder().epsilon(0.1).steps(2)] {
        drop_each(&context, true, |backend| {
            let model = builder.clone().backend(backend).fit(&rows)?;
            model.sample(&request.clone().batch_size(20)).map(cells)
        });
    }
    let model = Model::builder().epsilon(0.1).fit(&rows).unwrap();
    drop_each(&context, false, |backend| {
        Sampler::new(&model, backend).weights(0, &rows).map(cells)
    });

    let dynamics = Dynamics::fit(&rows).unwrap();
    drop_each(&context, true, |backend| {
        dynamics.on(backend).simulate(&request, 2).map(Vec::from_iter)
    });

    let line = Field::new(parabola(400).column(0).mapv(f64::round).view()).unwrap();
    let model = FieldModel::fit(&line).unwrap();
    drop_each(&context, true, |backend| {
        let fields = model.on(backend).sample(&Request::new(2).seed(1), &Region::new(&[16]))?;
        Ok(fields.iter().flat_map(Field::view).copied().collect())
    });
}

#[cfg(feature = "table")]
#[test]
fn the_cpu_takes_over_an_imputation_and_a_series() {
    use crate::{Horizon, SeriesModel, Table, TableModel};
    let Some(context) = open() else { return };
    let (mut rows, request) = (parabola(60), Request::new(1).seed(1));
    let cells = |table: Table| table.to_array().map(Vec::from_iter);

    let series = SeriesModel::fit(&Table::from_array(&rows, None).unwrap()).unwrap();
    drop_each(&context, true, |backend| {
        cells(series.on(backend).simulate(&Request::new(30).seed(1), &Horizon::new(2))?)
    });

    rows.slice_mut(ndarray::s![..;2, 1]).fill(f64::NAN);
    let table = Table::from_array(&rows, None).unwrap();
    drop_each(&context, true, |backend| {
        let options = Model::builder().backend(backend);
        cells(TableModel::builder().options(options).imputer(&table)?.impute(&table, &request)?)
    });
}

/// On a software adapter nothing else runs them. Many donors make most queries flatten.
#[test]
fn the_kernels_for_hardware_draw_the_references_rows() {
    let Some(context) = open() else { return };
    let mut context = Context::new(context.device.clone(), context.queue.clone());
    // Two pages for each head.
    (context.binning, context.binding_bytes) = (Some(Binning::first_pass(false)), 24 << 10);
    let (gpu, request) =
        (Backend::of_context(context.into()), Request::new(BINNED_CHAINS as usize).seed(1));
    for donors in [10, 150] {
        let model = Model::builder().donors(donors).fit(&parabola(1400)).unwrap();
        let [found, expected] = [&gpu, &Backend::reference()]
            .map(|backend| model.on(backend).sample(&request.clone().shard(0, 4)).unwrap());
        let misses = (found - &expected).iter().filter(|miss| miss.abs() > 1e-3).count();
        assert!(100 * misses < expected.len(), "{misses}");
    }
}
