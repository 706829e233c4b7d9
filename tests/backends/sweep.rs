//! The default model's rows and chains.

use std::sync::LazyLock;

use lsbs::ndarray::{Array2, Axis, concatenate, s};
use lsbs::{Backend, Model, Request, Sampler, Start, start_memory};

use crate::support::*;
use crate::tables::*;
use crate::{Test, simulate, tests};

pub const TESTS: &[Test] = tests![
    a_circle_among_noise_stays_a_circle,
    every_row_is_a_donor_equally_often,
    equal_donors_balance_well_within_the_tolerance,
    shards_batches_and_threads_change_no_byte,
    each_step_draws_independent_rows,
    chains_from_rows_move_by_little_and_keep_the_law,
    a_step_follows_the_callers_noise,
];

pub const PARITY: &[Test] = tests![
    scalings_are_the_references,
    rows_are_the_references,
    a_large_jobs_rows_are_the_references,
    a_layers_rows_are_the_references,
];

fn a_circle_among_noise_stays_a_circle(backend: &Backend) {
    let mut rows = simulate::normals(1500, 6, 1);
    for (j, mut row) in rows.rows_mut().into_iter().enumerate() {
        (row[1], row[4]) = ((j as f64).cos() + 0.05 * row[1], (j as f64).sin() + 0.05 * row[4]);
    }
    let model = Model::builder().backend(backend).fit(&rows).unwrap();
    let drawn = Sampler::new(&model, backend).sample(&Request::new(2000).seed(1)).unwrap();
    // Independent columns would give 0.27, and the training rows have 0.05.
    let spread = drawn.select(Axis(1), &[1, 4]).pow2().sum_axis(Axis(1)).sqrt().std(0.0);
    assert!(spread < 0.07, "{spread}");
}

fn every_row_is_a_donor_equally_often(backend: &Backend) {
    let model = Model::builder().backend(backend).fit(&mixed(700, 2)).unwrap();
    let sampler = Sampler::new(&model, backend);
    for head in 0..6 {
        let sums = sampler.transition_matrix(head).unwrap().sum_axis(Axis(0));
        assert!(largest(&(sums - 1.0)) < AXIS_ERROR, "head {head}");
    }
}

/// The relative error of a weight. Axes reach about 100, which `f32` rounds by 4e-6, and donors
/// that matter are up to 4 away; the exponential adds 3e-6 and the fit's residual 1e-5.
const AXIS_ERROR: f64 = 2.0 * 2.0 * 4.0 * 4e-6 + 1.3e-5;

fn requests() -> [Request; 4] {
    let mut gappy = mixed(40, 3);
    gappy
        .indexed_iter_mut()
        .filter(|((j, k), _)| (j + 1) >> k & 1 == 1)
        .for_each(|(_, cell)| *cell = f64::NAN);
    [
        Request::new(300),
        Request::new(300).start(Start::Rows).steps(3),
        Request::new(300)
            .within(&only(&[(2, 25.0)]), &only(&[]))
            .observed(&only(&[(3, 1.0)]), 0.02)
            .steps(3),
        Request::new(3).given(&gappy),
    ]
    .map(|request| request.seed(5))
}

fn equal_donors_balance_well_within_the_tolerance(backend: &Backend) {
    // A sum of 32 sums of 16 is off by 48 half-units of `f32` at most, and so are two in a row.
    let builder = Model::builder().backend(backend).fit_tolerance(48.0 * f64::from(f32::EPSILON));
    for rows in (400..=512).step_by(if is_reference(backend) { 56 } else { 4 }) {
        builder.fit(&simulate::normals(rows, 1, 1)).unwrap();
    }
}

fn shards_batches_and_threads_change_no_byte(backend: &Backend) {
    let sampler = |threads| Sampler::new(&MIXED, &backend.clone().threads(threads));
    let (one, three) = (sampler(1), sampler(3));
    for request in requests() {
        let parts = [0, 1, 2]
            .map(|part| three.sample(&request.clone().shard(part, 3).batch_size(37)).unwrap());
        assert_eq!(
            concatenate![Axis(0), parts[0], parts[1], parts[2]],
            one.sample(&request).unwrap()
        );
    }
}

fn each_step_draws_independent_rows(backend: &Backend) {
    let (sampler, request) = (Sampler::new(&MIXED, backend), Request::new(1000).seed(1));
    let mut chains = sampler.chains(&request).unwrap();
    chains.advance(299).unwrap();
    let before = chains.read().unwrap();
    chains.advance(1).unwrap();
    assert_eq!(chains.read().unwrap(), sampler.sample(&request.steps(300)).unwrap());
    // Four standard errors of a correlation.
    assert!(start_memory(&before, &chains.read().unwrap()).unwrap().abs() < 4.0 / 1000f64.sqrt());
}

fn chains_from_rows_move_by_little_and_keep_the_law(backend: &Backend) {
    let (sampler, starts) = (Sampler::new(&MIXED, backend), mixed(1000, 4));
    let after =
        |steps| sampler.sample(&Request::new(1000).start_at(&starts).steps(steps).seed(1)).unwrap();
    assert_eq!(after(0), starts);
    // One step keeps 0.97 of the noise, and 200 keep 0.002.
    assert!(start_memory(&starts, &after(1)).unwrap() > 0.8);
    let last = after(200);
    assert!(start_memory(&starts, &last).unwrap().abs() < 4.0 / 1000f64.sqrt());
    // Four standard errors of a deviation.
    let spread = last.column(0).std(0.0) / MIXED.rows().column(0).std(0.0);
    assert_near(spread, 1.0, 4.0 / 2000f64.sqrt(), "the spread");
    assert_near((&last.column(0) - &last.column(1)).std(0.0), 0.05, 0.01, "the gap between twins");
}

fn a_step_follows_the_callers_noise(backend: &Backend) {
    let (sampler, states) = (Sampler::new(&MIXED, backend), mixed(400, 5));
    let step = |noise: f64| {
        sampler.step(Default::default(), &states, &Array2::from_elem((400, 6), noise)).unwrap()
    };
    let moved =
        (step(1.0) - step(-1.0)).mean_axis(Axis(0)).unwrap() / states.std_axis(Axis(0), 0.0);
    // The first column of the order moves by 2 √(2ε) = 0.49 of its deviation, if it is Gaussian.
    assert!(largest(&moved) > 0.3, "{moved}");
    assert!(start_memory(&states, &step(0.0)).unwrap() > 0.9);
    let one =
        sampler.step(Default::default(), states.slice(s![7..8, ..]), &Array2::<f64>::ones((1, 6)));
    assert_eq!(one.unwrap().row(0), step(1.0).row(7));
}

fn scalings_are_the_references(backend: &Backend) {
    let fit = |backend: &Backend| Model::builder().backend(backend).fit(&mixed(1200, 2)).unwrap();
    let (found, expected) = (fit(backend), fit(&Backend::reference()));
    for (found, expected) in found.heads().iter().zip(expected.heads()) {
        assert_close(&found.log_scaling(), &expected.log_scaling(), AXIS_ERROR, "log v");
    }
    assert!(expected.heads().iter().any(|head| head.log_scaling().std(0.0) > 0.1));
}

/// Rounding moves the running sum by about 2e-6 of the total, which picks an adjacent donor for
/// that share of 500 donors: 0.1% of draws. A row has up to 54 of them, so up to 5% of the rows
/// differ, give or take three standard errors.
fn rows_are_the_references(backend: &Backend) {
    for request in requests() {
        let [found, expected] = [backend, &Backend::reference()]
            .map(|backend| Sampler::new(&MIXED, backend).sample(&request).unwrap());
        let share = agreement(&MIXED, &found, &expected, 1e-3);
        let chance = 3.0 * (0.05 * 0.95 / found.nrows() as f64).sqrt();
        assert!(share > 0.95 - chance, "{share} of {request:?}");
    }
}

/// A GPU sorts so many chains by leaf, here under two patterns and in batches of any size.
fn a_large_jobs_rows_are_the_references(backend: &Backend) {
    let model = Model::fit(mixed(1500, 1).slice(s![.., 2..5])).unwrap();
    let request = Request::new(2100).given(&[[f64::NAN; 3], [f64::NAN, f64::NAN, 0.0]]).seed(5);
    let sampler = Sampler::new(&model, backend);
    let found = sampler.sample(&request).unwrap();
    let share =
        agreement(&model, &found, &model.on(&Backend::reference()).sample(&request).unwrap(), 1e-3);
    assert!(share > 0.97, "{share}");
    let part = sampler.sample(&request.shard(3, 7).batch_size(250)).unwrap();
    assert_eq!(part, found.slice(s![1800..2400, ..]));
}

/// With few chains and with many, under a window, and from rows that are turned into their noise.
fn a_layers_rows_are_the_references(backend: &Backend) {
    static CURVED: LazyLock<Model> = LazyLock::new(|| {
        let mut rows = mixed(1200, 1).slice_move(s![.., 3..]);
        for (mut row, noise) in rows.rows_mut().into_iter().zip(simulate::normals(1200, 1, 2)) {
            row[0] = (2.0 * row[1] - row[2]).abs() + 0.02 * (2.0 * row[2]).exp2() * noise;
        }
        Model::builder().backend(&Backend::cpu()).fit(&rows).unwrap()
    });
    let (free, given) = (f64::NAN, [[f64::NAN, 0.5, 1.0]]);
    for request in [
        Request::new(300),
        Request::new(4200).given(&given),
        Request::new(300).observed(&[[1.0, 0.5, free]], 0.05).steps(3),
        Request::new(300).start(Start::Rows).steps(2),
    ] {
        let request = request.seed(5);
        let [found, expected] = [backend, &Backend::reference()]
            .map(|backend| Sampler::new(&CURVED, backend).sample(&request).unwrap());
        // As for other rows, of which each here has up to 9 draws.
        let share = agreement(&CURVED, &found, &expected, 1e-3);
        assert!(share > 0.97, "{share} of {request:?}");
    }
}
