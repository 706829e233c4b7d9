//! Tables, pruning and folding stay within the tolerance, on data that is hard for them.

use lsbs::ndarray::{Array2, Axis, s};
use lsbs::{Backend, Method, Model, Request, Sampler, Scale, Scheme, Start, Weights};

use crate::support::*;
use crate::{Test, simulate, tests};

pub const TESTS: &[Test] = tests![
    tables_on_clusters,
    tables_on_heavy_tails,
    tables_on_nearly_singular_rows_with_outliers,
    pruning_on_hard_data,
    folding_on_hard_data,
    shortcuts_leave_the_law_unchanged,
    small_jobs_and_small_budgets_build_no_table,
    long_fits_match_the_exact_row_sums,
    fits_converge_on_much_repeated_rows,
];

const EPSILON: f64 = 0.02;

fn clusters(rows: usize, columns: usize) -> Array2<f64> {
    let (centres, spread) =
        (simulate::normals(12, columns, 1), simulate::normals(rows, columns, 2));
    Array2::from_shape_fn((rows, columns), |(j, k)| {
        centres[[j % 12, k]] + spread[[j, k]] * [0.01, 0.1, 0.3][j % 3]
    })
}

/// Student's t with two degrees of freedom.
fn heavy_tails(rows: usize, columns: usize) -> Array2<f64> {
    let spread = (simulate::normals(rows, 2, 4).pow2().sum_axis(Axis(1)) / 2.0).sqrt();
    simulate::normals(rows, columns, 3) / spread.insert_axis(Axis(1))
}

fn nearly_singular(rows: usize, columns: usize) -> Array2<f64> {
    let mut table = simulate::normals(rows, 1, 5) + simulate::normals(rows, columns, 6) * 1e-3;
    table.slice_mut(s![..5, ..]).assign(&(simulate::normals(5, columns, 7) * 12.0));
    table
}

fn fit(rows: &Array2<f64>, epsilon: f64) -> Model {
    paper(&Backend::cpu(), epsilon, "full").scale(Scale::Standard).fit(rows).unwrap()
}

/// One step from training rows moved by up to three times the noise, planned as part of a huge
/// job. Returns the methods.
fn check_step(backend: &Backend, model: &Model, tolerance: f64, request: Request) -> Vec<Method> {
    const CHAINS: usize = 600;
    let sd = model.rows().std_axis(Axis(0), 0.0) * (2.0 * model.settings().epsilon).sqrt();
    let reach = Array2::from_shape_fn((CHAINS, 1), |(chain, _)| (chain % 4) as f64);
    let starts =
        simulate::normals(CHAINS, sd.len(), 8) * &sd * reach + model.rows().slice(s![..CHAINS, ..]);
    let request = request.start_at(&starts).steps(100).forecast(1_000_000).raw(true).seed(1);
    let step = |backend: &Backend| {
        let mut chains = Sampler::new(model, backend).chains(&request).unwrap();
        chains.advance(1).unwrap();
        (chains.read().unwrap(), chains.plan().methods)
    };
    let ((found, methods), (expected, _)) =
        (step(&backend.clone().tolerance(tolerance)), step(&Backend::reference()));
    let error = rms(&((found - expected) / sd));
    assert!(error <= tolerance, "{methods:?}: rms error {error:e} at tolerance {tolerance:e}");
    methods
}

fn check_tables(backend: &Backend, data: fn(usize, usize) -> Array2<f64>) {
    for (columns, tolerance, epsilon) in
        [(1, 1e-4, EPSILON), (2, 1e-3, EPSILON), (2, 1e-2, EPSILON), (3, 1e-3, 0.1)]
    {
        let model = fit(&data(3000, columns), epsilon);
        let request = Request::new(600).scheme(Scheme::Euler);
        assert_eq!(check_step(backend, &model, tolerance, request), [Method::Table]);
    }
}

fn tables_on_clusters(backend: &Backend) {
    check_tables(backend, clusters);
}

fn tables_on_heavy_tails(backend: &Backend) {
    check_tables(backend, heavy_tails);
}

fn tables_on_nearly_singular_rows_with_outliers(backend: &Backend) {
    check_tables(backend, nearly_singular);
}

fn pruning_on_hard_data(backend: &Backend) {
    // On a software adapter pruning repays itself only where very few rows matter.
    let epsilon = if backend.name().contains("software") { 0.0003 } else { 0.002 };
    for data in [clusters, heavy_tails, nearly_singular] {
        let builder = paper(backend, epsilon, "full").scale(Scale::Standard).weights(Weights::Kde);
        let model = builder.fit(&data(60_000, 5)).unwrap();
        assert_eq!(
            check_step(backend, &model, 1e-3, Request::new(600).scheme(Scheme::Euler)),
            [Method::Prune]
        );
    }
}

fn folding_on_hard_data(backend: &Backend) {
    let mut methods = Vec::new();
    for data in [clusters, heavy_tails, nearly_singular, |rows, columns| {
        simulate::normals(rows, columns, 1)
    }] {
        let model = fit(&data(6000, 6), 0.1);
        let mut given = model.rows().slice(s![..600, ..]).to_owned();
        given.slice_mut(s![.., ..3]).fill(f64::NAN);
        methods.extend(check_step(
            backend,
            &model,
            1e-3,
            Request::new(1).scheme(Scheme::SplitStep).given(&given),
        ));
    }
    assert_eq!(methods.contains(&Method::Fold), backend.name().starts_with("cpu"));
}

/// With one seed the chains stay coupled, so their statistics agree far within sampling error.
fn shortcuts_leave_the_law_unchanged(backend: &Backend) {
    let model = paper(backend, 0.1, "ring:1").fit(&simulate::ring(500, 5, 1)).unwrap();
    for scheme in SCHEMES {
        let request = Request::new(4000)
            .scheme(scheme)
            .start(Start::Rows)
            .steps(25)
            .forecast(1000)
            .raw(true)
            .seed(1);
        let mut chains = Sampler::new(&model, backend).chains(&request).unwrap();
        assert_eq!(chains.plan().methods, [Method::Table; 5]);
        chains.advance(25).unwrap();
        let (found, expected) =
            (chains.read().unwrap(), exact(&model, &Backend::cpu()).sample(&request).unwrap());
        for lag in 0..3 {
            let [found, expected] =
                [&found, &expected].map(|rows| simulate::ring_lag(rows.view(), lag));
            assert_near(
                found,
                expected,
                0.577 / (4000.0 * 5.0f64).sqrt(),
                &format!("{scheme} at lag {lag}"),
            );
        }
    }
}

fn small_jobs_and_small_budgets_build_no_table(backend: &Backend) {
    let model = fit(&simulate::normals(200, 2, 1), 0.1);
    let method = |backend: &Backend, chains| {
        Sampler::new(&model, backend).batches(&Request::new(chains)).unwrap().plan().methods[0]
    };
    assert_eq!(method(backend, 1_000_000), Method::Table);
    assert_eq!(method(backend, 1), Method::Sum);
    assert_eq!(method(&backend.clone().memory_budget(100), 1_000_000), Method::Sum);
    assert_eq!(method(&backend.clone().tolerance(0.0), 1_000_000), Method::Sum);
}

/// The cpu skips tiles, and with many rows on few axes multiplies through a grid.
fn long_fits_match_the_exact_row_sums(backend: &Backend) {
    let rows = if backend.name().starts_with("cpu") { 30_000 } else { 4500 };
    for table in
        [clusters(rows, 1), clusters(rows, 2), heavy_tails(rows / 3, 4), heavy_tails(rows, 2)]
    {
        let model = paper(backend, EPSILON, "full").fit(&table).unwrap();
        let v = model.heads()[0].log_scaling().exp();
        for row in (0..table.nrows()).step_by(97) {
            let kernel =
                ((&table - &table.row(row)).pow2().sum_axis(Axis(1)) / (-4.0 * EPSILON)).exp();
            assert_near(
                v[row] * kernel.dot(&v),
                1.0,
                weight_error(largest(&table.row(row)) / 0.2),
                "a row sum",
            );
        }
    }
}

/// Equal terms round the same way each time, which can hold a residual above the tolerance.
fn fits_converge_on_much_repeated_rows(backend: &Backend) {
    for (rows, columns, levels) in [(1397, 1, 1), (4999, 1, 3), (4999, 5, 1), (4500, 5, 2)] {
        let table = Array2::from_shape_fn((rows, columns), |(row, _)| (row % levels) as f64);
        let model = paper(backend, 0.3, "full").fit(&table).unwrap();
        assert!(model.heads()[0].convergence().unwrap().iterations < 12);
    }
}
