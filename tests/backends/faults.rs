//! A driver that drops work or never answers, and kernels that are wrong.

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};

use lsbs::internal::{Family, Variant};
use lsbs::ndarray::Array2;
use lsbs::{Backend, Dynamics, Error, Field, FieldModel, Model, Monitor, Region, Request, Result};
use lsbs::{Sampler, wgpu};

use crate::bad_input::assert_fails;
use crate::device::host;
use crate::{Test, simulate, tests};

pub const TESTS: &[Test] = tests![
    no_dropped_submission_goes_unnoticed,
    a_device_that_does_not_answer_is_given_up,
    a_callers_panic_is_not_a_lost_device,
    the_self_test_finds_a_destroyed_device,
    the_self_test_finds_wrong_kernels,
];

#[cfg(feature = "table")]
pub const WITH_TABLES: &[Test] = tests![the_cpu_takes_over_an_imputation_and_a_series];

/// The same device with a state of its own, so that no other test meets its faults.
fn apart(backend: &Backend) -> Backend {
    backend.variant(Variant::default())
}

/// A normal column, and a noisy parabola in it.
pub fn parabola(rows: usize) -> Array2<f64> {
    let mut table = simulate::normals(rows, 2, 1);
    table.rows_mut().into_iter().for_each(|mut row| row[1] = row[0].powi(2) + 0.2 * row[1]);
    table
}

/// Drops each submission of a `job` in turn. That must be an error, or else the cpu's result.
fn drop_each(gpu: &Backend, can_fall_back: bool, job: impl Fn(&Backend) -> Result<Vec<f64>>) {
    let instruments = gpu.instruments().unwrap();
    let run = |dropped: u32, backend: &Backend| {
        instruments.drop_submission(dropped);
        job(backend)
    };
    let expected = job(&Backend::cpu()).unwrap();
    let agrees = |found: Vec<f64>| {
        // Rounding picks another donor in under 1% of draws, and a dropped submission spoils most.
        let same = found.iter().zip(&expected).filter(|(a, b)| (*a - *b).abs() < 1e-2);
        found.len() == expected.len() && 10 * same.count() >= 9 * expected.len()
    };
    assert!(agrees(run(0, gpu).unwrap()));
    for dropped in 1.. {
        let outcome = run(dropped, gpu);
        if instruments.will_drop() {
            return assert!(dropped > 2 && agrees(outcome.unwrap()), "only {dropped} submissions");
        }
        assert!(matches!(outcome, Err(Error::Device(_))), "submission {dropped} went unnoticed");
        if can_fall_back {
            let outcome = run(dropped, &gpu.clone().fall_back_to_cpu(true));
            assert!(agrees(outcome.unwrap()), "{dropped}");
        }
    }
}

fn line_model() -> FieldModel {
    FieldModel::fit(&Field::new(parabola(400).column(0).mapv(f64::round).view()).unwrap()).unwrap()
}

fn no_dropped_submission_goes_unnoticed(backend: &Backend) {
    let (gpu, rows, request) = (apart(backend), parabola(60), Request::new(40).seed(1));
    let cells = |rows: Array2<f64>| Vec::from_iter(rows);
    for builder in [Model::builder(), Model::builder().epsilon(0.1).steps(2)] {
        drop_each(&gpu, true, |backend| {
            let model = builder.clone().backend(backend).fit(&rows)?;
            model.sample(&request.clone().batch_size(20)).map(cells)
        });
    }
    let model = Model::builder().epsilon(0.1).fit(&rows).unwrap();
    drop_each(&gpu, false, |backend| Sampler::new(&model, backend).weights(0, &rows).map(cells));

    let dynamics = Dynamics::fit(&rows).unwrap();
    drop_each(&gpu, true, |backend| dynamics.on(backend).simulate(&request, 2).map(Vec::from_iter));

    let model = line_model();
    drop_each(&gpu, true, |backend| {
        let fields = model.on(backend).sample(&Request::new(2).seed(1), &Region::new(&[16]))?;
        Ok(fields.iter().flat_map(Field::view).copied().collect())
    });
}

#[cfg(feature = "table")]
fn the_cpu_takes_over_an_imputation_and_a_series(backend: &Backend) {
    use lsbs::{Horizon, SeriesModel, Table, TableModel};
    let (gpu, mut rows, request) = (apart(backend), parabola(60), Request::new(1).seed(1));
    let cells = |table: Table| table.to_array().map(Vec::from_iter);

    let series = SeriesModel::fit(&Table::from_array(&rows, None).unwrap()).unwrap();
    drop_each(&gpu, true, |backend| {
        cells(series.on(backend).simulate(&Request::new(30).seed(1), &Horizon::new(2))?)
    });

    rows.slice_mut(lsbs::ndarray::s![..;2, 1]).fill(f64::NAN);
    let table = Table::from_array(&rows, None).unwrap();
    drop_each(&gpu, true, |backend| {
        let builder = TableModel::builder().options(Model::builder().backend(backend));
        cells(builder.imputer(&table)?.impute(&table, &request)?)
    });
}

fn a_device_that_does_not_answer_is_given_up(_: &Backend) {
    let (device, queue) = host(wgpu::Limits::default());
    let impatient = Variant::default().setting("timeout_ms", 1).unwrap();
    let gpu = Backend::from_device(&device, &queue).variant(impatient);
    // One submission of it is far more than a millisecond's work.
    let rows = if gpu.name().contains("software") { 2000 } else { 30_000 };
    let builder = Model::builder().epsilon(4.0).localization(lsbs::Localization::Full);
    assert_fails!(builder.backend(&gpu).fit(&simulate::normals(rows, 32, 1)), Error::Device(_));

    device.poll(wgpu::PollType::wait_indefinitely()).unwrap();
    let error = Model::builder().backend(&gpu).fit(&parabola(60)).unwrap_err();
    assert!(error.to_string().contains("was lost"), "{error}");
}

fn a_callers_panic_is_not_a_lost_device(backend: &Backend) {
    let (model, region) = (line_model().on(&apart(backend)), Region::new(&[16]));
    let monitor = Monitor::new().on_progress(|progress| {
        if progress.done > 0 {
            resume_unwind(Box::new(String::from("a bug")));
        }
    });
    let sample = || model.sample(&Request::new(1).monitor(&monitor), &region);
    assert!(catch_unwind(AssertUnwindSafe(sample)).is_err());
    assert_eq!(model.sample(&Request::new(1), &region).unwrap().len(), 1);
}

fn the_self_test_finds_a_destroyed_device(_: &Backend) {
    let (device, queue) = host(wgpu::Limits::default());
    let gpu = Backend::from_device(&device, &queue);
    pollster::block_on(gpu.self_test(Family::Fit)).unwrap();
    device.destroy();
    assert_fails!(pollster::block_on(gpu.self_test(Family::Fit)), Error::Device(_));
}

/// Each fault shows only with several leaves, on the eighth axis, in flattening, or in a field.
fn the_self_test_finds_wrong_kernels(backend: &Backend) {
    for (family, shader, right, wrong) in [
        (Family::Sweep, "sweep/head", "select(split.z, split.w,", "select(split.z, split.z,"),
        (Family::Sweep, "sweep/weights", "fma(-offset,", "fma(-offset * f32(axis < 7u),"),
        (Family::Sweep, "sweep/binned", "query) * factor)", "query))"),
        (
            Family::Field,
            "sweep/site",
            "fn share() -> f32 {",
            "fn share() -> f32 { if true { return 0.5; }",
        ),
    ] {
        let edit = |text: &str| {
            assert!(text.contains(right), "{shader}");
            text.replace(right, wrong)
        };
        let variant = Variant::default().hardware_kernels().shader(shader, edit).unwrap();
        let error =
            pollster::block_on(backend.variant(variant).self_test(family)).expect_err(shader);
        assert!(error.to_string().contains("disagrees"), "{shader}: {error}");
    }
}
