//! The default model's conditionals and posteriors, beside the weighted training rows.

use lsbs::ndarray::{Array2, Axis, array};
use lsbs::{Backend, Error, Gradients, LogLikelihoods, Model, Request, Sampler};

use crate::bad_input::assert_fails;
use crate::support::*;
use crate::tables::*;
use crate::{Test, simulate, tests};

pub const TESTS: &[Test] = tests![
    a_gradient_gives_the_posterior,
    a_value_gives_the_posterior_and_may_rule_rows_out,
    chains_follow_new_given_cells_at_once,
    both_roots_of_a_square_are_found,
    intervals_weigh_each_other,
    each_column_has_its_own_noise,
    a_sharp_linear_observation_is_met,
    many_patterns_of_gaps_are_filled,
    chains_in_trouble_say_so,
    impossible_evidence_is_refused,
    the_papers_model_takes_values_and_noise_by_column,
];

pub const CHAINS: usize = 600;

/// Fails on any warning.
pub fn draw(model: &Model, backend: &Backend, request: Request) -> Array2<f64> {
    let mut batches =
        Sampler::new(model, backend).batches(&request.seed(1).batch_size(1 << 20)).unwrap();
    let rows = batches.next().unwrap().unwrap();
    assert_eq!(batches.plan().warnings, [""; 0]);
    rows
}

/// The second column is seen 1.2 deviations up, with noise of half a deviation.
fn pull(mut batch: Gradients<'_>) {
    batch.out.column_mut(1).assign(&(2.4 - &batch.states.column(1)));
}

fn a_gradient_gives_the_posterior(backend: &Backend) {
    let drawn = draw(&MIXED, backend, Request::new(CHAINS).likelihood(pull));
    let error = posterior_error(&MIXED, &drawn, |x| gaussian(x[1] - 2.4, 1.0));
    assert!(error < POSTERIOR_ERROR, "{error}");
}

fn a_value_gives_the_posterior_and_may_rule_rows_out(backend: &Backend) {
    let log_likelihood =
        |x: &[f64]| if x[4] > 0.0 { -1e9 - (x[2] - 45.0).abs() / 10.0 } else { f64::NEG_INFINITY };
    let request = Request::new(CHAINS).log_likelihood(move |mut batch: LogLikelihoods<'_>| {
        batch
            .out
            .iter_mut()
            .zip(batch.states.rows())
            .for_each(|(out, x)| *out = log_likelihood(&x.to_vec()));
    });
    let drawn = draw(&MIXED, backend, request);
    let error = posterior_error(&MIXED, &drawn, |x| (log_likelihood(&x.to_vec()) + 1e9).exp());
    assert!(error < POSTERIOR_ERROR && drawn.column(4).iter().all(|&x| x > 0.0), "{error}");
}

fn chains_follow_new_given_cells_at_once(backend: &Backend) {
    let mut chains = Sampler::new(&MIXED, backend).chains(&Request::new(CHAINS).seed(1)).unwrap();
    for (column, value, sd) in [(1, 2.4, 0.15), (1, -2.4, 0.15), (5, 3.0, 0.01), (2, 9.0, 1.0)] {
        chains.set_given(&only(&[(column, value)])).unwrap();
        chains.advance(1).unwrap();
        let drawn = chains.read().unwrap();
        let error = posterior_error(&MIXED, &drawn, |x| gaussian(x[column] - value, sd));
        assert!(
            error < POSTERIOR_ERROR && drawn.column(column).iter().all(|&x| x == value),
            "{error}"
        );
    }
}

fn both_roots_of_a_square_are_found(backend: &Backend) {
    let mut rows = simulate::normals(1500, 2, 1);
    rows.rows_mut().into_iter().for_each(|mut row| row[1] = row[0] * row[0] + 0.05 * row[1]);
    let (model, seen) = (Model::fit(&rows).unwrap(), array![[f64::NAN, 2.0]]);
    let of_the_square = |mut batch: Gradients<'_>| {
        batch
            .out
            .column_mut(0)
            .assign(&batch.states.column(0).mapv(|x| 2.0 * x * (2.0 - x * x) / 0.04));
    };
    let request = Request::new(CHAINS);
    for request in [
        request.clone().given(&seen),
        request.clone().observed(&seen, 0.2),
        request.likelihood(of_the_square),
    ] {
        let x = draw(&model, backend, request).column(0).to_owned();
        // Some fifty training rows lie near the roots, and half of them carry the weight, so their
        // shares are known to 0.1. A chain that stays with one root gives 0 or 1.
        assert_near(
            x.mapv(|x| f64::from(x > 0.0)).mean().unwrap(),
            0.5,
            4.0 * 0.1,
            "the upper root's share",
        );
        // Noise of 0.2 in the square is 0.07 in the root.
        assert!(rms(&(x.abs() - 2f64.sqrt())) < 0.15, "{}", rms(&(x.abs() - 2f64.sqrt())));
    }
}

fn intervals_weigh_each_other(backend: &Backend) {
    let request = Request::new(CHAINS).within(&only(&[(0, 8.0), (3, 1.5)]), &only(&[(0, 16.0)]));
    // On some tables a few chains are still crossing from the square's other root, and say so.
    let drawn = Sampler::new(&MIXED, backend).sample(&request.seed(1)).unwrap();
    let holds = |x: lsbs::ndarray::ArrayView1<'_, f64>| (8.0..=16.0).contains(&x[0]) && x[3] >= 1.5;
    assert!(drawn.rows().into_iter().all(holds));
    let error = posterior_error(&MIXED, &drawn, |x| f64::from(holds(x)));
    assert!(error < POSTERIOR_ERROR, "{error}");

    // Narrower than the gap between two training values, and beside a given cell.
    let request = Request::new(100)
        .within(&only(&[(0, 12.0)]), &only(&[(0, 12.0001)]))
        .given(&only(&[(5, 2.0)]));
    for x in draw(&MIXED, backend, request).rows() {
        assert!(
            (12.0..=12.0001).contains(&x[0]) && x[5] == 2.0 && (x[1] - 2.0).abs() < 0.25,
            "{x}"
        );
    }
}

fn each_column_has_its_own_noise(backend: &Backend) {
    let noise_sds = [0.8, f64::NAN, 15.0, 1.0, 1.0, 1.0];
    let request =
        Request::new(CHAINS).observed_by_column(&only(&[(0, 7.5), (2, 30.0)]), &noise_sds);
    let error = posterior_error(&MIXED, &draw(&MIXED, backend, request), |x| {
        gaussian(x[0] - 7.5, 0.8) * gaussian(x[2] - 30.0, 15.0)
    });
    assert!(error < POSTERIOR_ERROR, "{error}");
}

fn a_sharp_linear_observation_is_met(backend: &Backend) {
    let map = array![[1.0, 0.0, 0.1, 0.0, 1.0, 0.0], [2.0, 0.0, 0.2, 0.0, 2.0, 0.0]];
    let drawn = draw(
        &MIXED,
        backend,
        Request::new(CHAINS).observed_linear(&map, &array![[17.0, 34.0]], 1e-3),
    );
    // Together the two rows have noise 1e-3 / √5.
    assert!(rms(&(drawn.dot(&map.row(0)) - 17.0)) < 1e-3);
    let error = posterior_error(&MIXED, &drawn, |x| gaussian(x.dot(&map.row(0)) - 17.0, 0.4));
    assert!(error < POSTERIOR_ERROR, "{error}");
}

fn many_patterns_of_gaps_are_filled(backend: &Backend) {
    let (truth, luck) = (mixed(600, 7), simulate::normals(600, 6, 8));
    // A cell beyond the training rows cannot be drawn, and gets a warning if it is given.
    let is_within = |at: (usize, usize)| {
        let rows = MIXED.rows();
        let column = rows.column(at.1);
        column.iter().any(|&x| x <= truth[at]) && column.iter().any(|&x| x >= truth[at])
    };
    let gappy = Array2::from_shape_fn(truth.dim(), |at| {
        if luck[at] > 0.7 || !is_within(at) { f64::NAN } else { truth[at] }
    });
    let drawn = draw(&MIXED, backend, Request::new(1).given(&gappy));
    assert!(drawn.iter().zip(&gappy).all(|(drawn, given)| given.is_nan() || drawn == given));
    // A draw and the truth differ by √2 times the twins' gap of 0.05; unrelated ones by 2.8.
    for (column, twin) in [(0, 1), (1, 0)] {
        let rows: Vec<usize> = (0..600)
            .filter(|&j| gappy[[j, column]].is_nan() && !gappy[[j, twin]].is_nan())
            .filter(|&j| is_within((j, column)))
            .collect();
        let error = rms(&(&drawn - &truth).column(column).select(Axis(0), &rows));
        assert!(
            error < 0.05 * 2f64.sqrt() * (1.0 + 4.0 / (2.0 * rows.len() as f64).sqrt()),
            "{error}"
        );
    }
}

fn chains_in_trouble_say_so(backend: &Backend) {
    let warning = |steps: usize, log_likelihood: fn(&[f64]) -> f64| {
        let request = Request::new(200).seed(1).steps(steps).log_likelihood(move |mut batch| {
            batch
                .out
                .iter_mut()
                .zip(batch.states.rows())
                .for_each(|(out, x)| *out = log_likelihood(&x.to_vec()));
        });
        let mut batches = Sampler::new(&MIXED, backend).batches(&request).unwrap();
        batches.by_ref().for_each(|batch| drop(batch.unwrap()));
        batches.plan().warnings.concat()
    };
    assert!(warning(4, |x| -50.0 * (x[0] - 14.0).powi(2)).contains("not settled"));
    assert!(warning(0, |x| x[0]).contains("hardly accept"));
    assert!(warning(10, |x| if x[0] > 99.0 { 0.0 } else { f64::NEG_INFINITY }).contains("no row"));
}

fn impossible_evidence_is_refused(backend: &Backend) {
    let (sampler, one) = (Sampler::new(&MIXED, backend), || Request::new(1));
    let within =
        |column, low, high| one().within(&only(&[(column, low)]), &only(&[(column, high)]));
    for request in [
        within(0, 2.0, 1.0),
        within(0, 100.0, f64::INFINITY),
        within(5, 1.2, 1.8),
        within(0, 9.0, 11.0).given(&only(&[(0, 12.0)])),
        within(0, 9.0, 11.0).observed(&only(&[(0, 10.0)]), 1.0),
        one().observed_by_column(&only(&[(0, 10.0)]), &[0.0; 6]),
    ] {
        assert_fails!(sampler.sample(&request), Error::InvalidSetting { .. });
    }
    assert_fails!(
        sampler.sample(&one().observed_by_column(&only(&[]), &[1.0])),
        Error::Shape { .. }
    );
    assert_fails!(
        sampler.sample(&one().within(&mixed(2, 1), &mixed(2, 1)).given(&mixed(3, 1))),
        Error::Shape { .. }
    );
    assert_fails!(
        sampler.sample(&one().log_likelihood(|mut batch| batch.out.fill(f64::NAN))),
        Error::InvalidLikelihood { chain: 0, step: 0, .. }
    );
    assert_fails!(
        sampler.sample(&one().likelihood(|mut batch| batch.out.fill(f64::NAN))),
        Error::NonFiniteGradient { chain: 0, step: 0, .. }
    );
}

fn the_papers_model_takes_values_and_noise_by_column(backend: &Backend) {
    let model = Model::builder().epsilon(0.05).backend(backend).fit(&mixed(200, 1)).unwrap();
    let (sampler, request) = (exact(&model, backend), Request::new(50).seed(1).steps(2).raw(true));
    let sample = |request: Request| sampler.sample(&request).unwrap();
    let by_value = request.clone().log_likelihood(|mut batch| {
        batch.out.assign(&((2.4 - &batch.states.column(1)).pow2() * -0.5))
    });
    // Central differences are exact for a quadratic, so only rounding in `f32` is left.
    assert_eq!(
        agreement(&model, &sample(by_value), &sample(request.clone().likelihood(pull)), 1e-3),
        1.0
    );
    assert_eq!(
        agreement(
            &model,
            &sample(request.clone()),
            &sample(request.clone().likelihood(pull)),
            1e-3
        ),
        0.0
    );

    let drawn = sample(
        request
            .clone()
            .observed_by_column(&only(&[(0, 11.0), (2, 20.0)]), &[1e-3, 1.0, 1e3, 1.0, 1.0, 1.0]),
    );
    assert!(largest(&(&drawn.column(0) - 11.0)) < 5e-3 && drawn.column(2).std(0.0) > 3.0);
    assert_fails!(
        sampler.sample(&request.within(&only(&[(0, 9.0)]), &only(&[]))),
        Error::Unsupported(_)
    );
}
