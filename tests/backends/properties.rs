//! What holds for any table, and for awkward ones.

use lsbs::ndarray::{Array2, Axis, array};
use lsbs::{Backend, Metric, Model, Request, Sampler, Scale, Scheme, Start, Weights};
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed, TestRunner};

use crate::support::*;
use crate::{Test, simulate, tests};

pub const TESTS: &[Test] = tests![
    transitions_are_symmetric_with_unit_row_sums,
    weights_sum_to_one_and_means_stay_in_range,
    constant_columns_and_repeated_rows_work,
    an_offset_changes_nothing_else,
    far_queries_give_the_nearest_row,
    empty_requests_give_empty_results,
    two_rows_are_enough,
    threads_batches_and_shards_change_no_byte,
];

/// Calls `check` on random small models, with the data's span in units of √(2ε).
fn for_any_model(backend: &Backend, check: impl Fn(&Sampler, f64)) {
    let config = Config {
        cases: 24,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..Config::default()
    };
    let localizations = prop::sample::select(&["full", "line:1", "ring:1", "learn:2"]);
    let models = (
        2..70usize,
        1..5usize,
        -3.0..1.0f64,
        localizations,
        (
            any::<u64>(),
            any::<bool>(),
            prop::sample::select(&[Metric::Euclidean, Metric::Conditional]),
        ),
    );
    let run = |(rows, columns, log_epsilon, localization, (seed, widened, metric))| {
        let (table, epsilon) = (simulate::normals(rows, columns, seed), 10f64.powf(log_epsilon));
        let builder = paper(backend, epsilon, localization).bandwidth_exponent(if widened {
            -0.3
        } else {
            0.0
        });
        let model = builder.metric(metric).fit(&table);
        check(&exact(&model.unwrap(), backend), 2.0 * largest(&table) / (2.0 * epsilon).sqrt());
        Ok(())
    };
    TestRunner::new(config).run(&models, run).unwrap();
}

fn transitions_are_symmetric_with_unit_row_sums(backend: &Backend) {
    for_any_model(backend, |sampler, span| {
        let (kernel, transitions) =
            (sampler.kernel_matrix(0).unwrap(), sampler.transition_matrix(0).unwrap());
        assert!(sampler.model().heads()[0].convergence().unwrap().converged);
        assert!(kernel.diag().iter().all(|&entry| entry == 1.0));
        assert_close(&transitions, &transitions.t(), f64::from(f32::EPSILON), "Pᵀ");
        assert!(largest(&(transitions.sum_axis(Axis(1)) - 1.0)) < weight_error(span));
    });
}

fn weights_sum_to_one_and_means_stay_in_range(backend: &Backend) {
    for_any_model(backend, |sampler, span| {
        let rows = sampler.model().rows();
        let queries = simulate::normals(9, rows.ncols(), 5)
            * array![[0.1], [1.], [1.], [1.], [2.], [3.], [10.], [1e3], [1e9]];
        let weights = sampler.weights(0, &queries).unwrap();
        assert!(weights.iter().all(|&weight| weight >= 0.0));
        assert!(largest(&(weights.sum_axis(Axis(1)) - 1.0)) < weight_error(span));
        if sampler.model().settings().metric == Metric::Conditional {
            // Its means follow linear trends beyond the range.
            assert!(largest(&sampler.means(&queries).unwrap()) <= 10.0 * largest(&queries));
            return;
        }

        let slack = 8.0 * f64::from(f32::EPSILON) * largest(&rows);
        for (means, column) in
            sampler.means(&queries).unwrap().columns().into_iter().zip(rows.columns())
        {
            let reaches =
                |mean: f64, sign: f64| column.iter().any(|value| sign * (value - mean) > -slack);
            assert!(means.iter().all(|&mean| reaches(mean, 1.0) && reaches(mean, -1.0)), "{means}");
        }
    });
}

fn constant_columns_and_repeated_rows_work(backend: &Backend) {
    let distinct = simulate::normals(15, 3, 1);
    let rows =
        Array2::from_shape_fn((60, 3), |(j, k)| if k == 1 { 0.1 } else { distinct[[j % 15, k]] });
    let usual = Model::builder().backend(backend);
    for builder in [usual, paper(backend, 0.05, "line:1").scale(Scale::Standard)] {
        let sampler = Sampler::new(&builder.fit(&rows).unwrap(), backend);
        for scheme in SCHEMES {
            let drawn = sampler
                .sample(&Request::new(50).scheme(scheme).steps(5).raw(true).seed(1))
                .unwrap();
            assert!(largest(&drawn) < 10.0 && drawn.column(0).std(0.0) > 0.3);
            assert!(drawn.column(1).iter().all(|&value| value == 0.1));
        }
    }
    let sampler = Sampler::new(&Model::fit(&Array2::from_elem((50, 2), 7.0)).unwrap(), backend);
    assert_eq!(sampler.sample(&Request::new(3)).unwrap(), Array2::from_elem((3, 2), 7.0));
}

fn an_offset_changes_nothing_else(backend: &Backend) {
    let (rows, request) = (
        simulate::ring(80, 4, 2),
        Request::new(30).scheme(Scheme::SplitStep).steps(1).raw(true).seed(1),
    );
    let draw = |offset: f64| {
        let sampler =
            exact(&paper(backend, 0.05, "ring:1").fit(&(&rows + offset)).unwrap(), backend);
        sampler.sample(&request.clone().start(Start::Rows)).unwrap() - offset
    };
    assert_close(&draw(1e6), &draw(0.0), step_error(Scheme::SplitStep, 20.0), "offset rows");
}

fn far_queries_give_the_nearest_row(backend: &Backend) {
    for columns in [3, 11] {
        let rows = simulate::normals(300, columns, 3);
        let direction = simulate::normals(1, columns, 4);
        let along = rows.dot(&direction.row(0));
        let nearest = rows.row((0..300).max_by(|&a, &b| along[a].total_cmp(&along[b])).unwrap());
        for weights in [Weights::Bridge, Weights::Kde] {
            let sampler =
                exact(&paper(backend, 0.01, "full").weights(weights).fit(&rows).unwrap(), backend);
            // Enough for every way of dealing out queries.
            let queries = Array2::from_shape_fn((40, columns), |(j, k)| {
                direction[[0, k]] * 10f64.powi(4 + j as i32 % 9)
            });
            for scheme in [Scheme::SplitStep, Scheme::DataAware] {
                let next =
                    sampler.step(scheme, &queries, &Array2::<f64>::ones(queries.dim())).unwrap();
                assert!(
                    largest(&(next - nearest)) < 8.0 * f64::from(f32::EPSILON) * largest(&rows),
                    "{scheme}"
                );
            }
            assert!(largest(&sampler.means(&(queries * 1e130)).unwrap()) < 1.001 * largest(&rows));
        }
    }
}

fn empty_requests_give_empty_results(backend: &Backend) {
    let sampler = Sampler::new(
        &paper(backend, 0.1, "line:1").fit(&simulate::normals(9, 3, 1)).unwrap(),
        backend,
    );
    let none = Array2::<f64>::zeros((0, 3));
    assert_eq!(sampler.sample(&Request::new(0)).unwrap(), none);
    assert_eq!(sampler.sample(&Request::new(5).given(&none)).unwrap(), none);
    assert_eq!(sampler.means(&none).unwrap(), none);
    assert_eq!(sampler.weights(0, &none).unwrap().dim(), (0, 9));
    assert_eq!(sampler.covariances(0, &none).unwrap().dim(), (0, 2, 2));
    let mut chains = sampler.chains(&Request::new(0)).unwrap();
    chains.advance(3).unwrap();
    assert_eq!(chains.read().unwrap(), none);
}

fn two_rows_are_enough(backend: &Backend) {
    let sampler = Sampler::new(
        &Model::builder().backend(backend).fit(&[[0.0f32, 5.0], [1.0, 3.0]]).unwrap(),
        backend,
    );
    let drawn = sampler.sample(&Request::new(40).seed(1)).unwrap();
    let range =
        |cells: &[f64]| [f64::min, f64::max].map(|end| cells.iter().copied().reduce(end).unwrap());
    assert_eq!(
        [0, 1].map(|column| range(&drawn.column(column).to_vec())),
        [[0.0, 1.0], [3.0, 5.0]]
    );
}

fn threads_batches_and_shards_change_no_byte(backend: &Backend) {
    let rows = simulate::ring(150, 5, 1).mapv(|value| value.max(-0.5));
    let given = array![
        [0.3, f64::NAN, f64::NAN, f64::NAN, 1.0],
        [f64::NAN; 5],
        [0.0, 0.1, f64::NAN, 0.2, f64::NAN]
    ];
    let count = if is_reference(backend) { 11 } else { 1100 };
    let request = Request::new(count).steps(6).seed(9);
    let requests = [
        request.clone(),
        request.clone().given(&given),
        request.scheme(Scheme::SplitStep).observed(&given, 0.2),
    ];
    for model in [Model::fit(&rows).unwrap(), paper(backend, 0.2, "ring:1").fit(&rows).unwrap()] {
        for request in &requests {
            let draw = |threads: usize, request: Request| {
                Sampler::new(&model, &backend.clone().threads(threads)).sample(&request).unwrap()
            };
            let whole = draw(1, request.clone());
            assert_eq!(draw(3, request.clone().batch_size(count / 3)), whole);
            let shards = [0, 1, 2, 3].map(|index| draw(2, request.clone().shard(index, 4)));
            assert_eq!(
                lsbs::ndarray::concatenate(Axis(0), &shards.each_ref().map(|shard| shard.view()))
                    .unwrap(),
                whole
            );
            assert_ne!(draw(1, request.clone().seed(10)), whole);
        }
    }
    let fit = |threads: usize| {
        Model::builder().backend(&backend.clone().threads(threads)).fit(&rows).unwrap()
    };
    assert_eq!(fit(1).heads(), fit(3).heads());
}
