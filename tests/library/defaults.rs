//! Rows drawn with nothing set are faithful and new.

use lsbs::ndarray::{Array2, Axis, s};
use lsbs::{Backend, Comparison, Localization, Model, Novelty, Request, Sampler};

use crate::simulate;

fn draw(model: &Model, count: usize) -> Array2<f64> {
    Sampler::new(model, &Backend::cpu()).sample(&Request::new(count).seed(1)).unwrap()
}

#[test]
fn learned_sets_find_the_rings_neighbours_in_shuffled_columns() {
    const COLUMNS: usize = 31;
    let site = |column: usize| column * 12 % COLUMNS;
    let rows = simulate::ring(2000, COLUMNS, 1)
        .select(Axis(1), &(0..COLUMNS).map(site).collect::<Vec<_>>());
    for localization in [Localization::Learn { neighbours: 2 }, Localization::Auto] {
        let model = Model::builder().epsilon(0.1).localization(localization).fit(&rows).unwrap();
        for head in model.heads() {
            let home = site(head.outputs()[0]);
            let offsets: Vec<usize> =
                head.keys().iter().map(|&key| (site(key) + COLUMNS - home) % COLUMNS).collect();
            assert!(
                [COLUMNS - 1, 0, 1].iter().all(|offset| offsets.contains(offset)),
                "{offsets:?}"
            );
        }
        // Each of 434 other pairs passes the test for a neighbour with a chance of 0.003, and adds two
        // keys. More than seven do so in one table of 20,000.
        let keys: usize = model.heads().iter().map(|head| head.keys().len()).sum();
        assert!(keys <= 3 * COLUMNS + 2 * 7, "{keys} keys");
    }
}

#[test]
fn choices_repeat_whatever_the_threads_and_can_be_given_back() {
    let rows = simulate::ring(300, 6, 1).exp();
    let fit =
        |threads| Model::builder().backend(&Backend::cpu().threads(threads)).fit(&rows).unwrap();
    let (model, again) = (fit(1), fit(3));
    assert_eq!((model.settings(), model.heads()), (again.settings(), again.heads()));

    let chosen = model.settings();
    let builder =
        Model::builder().epsilon(chosen.epsilon).metric(chosen.metric).steps(chosen.steps);
    let by_hand =
        builder.donors(chosen.donors).localization(chosen.localization.clone()).fit(&rows);
    assert_eq!(draw(&by_hand.unwrap(), 50), draw(&model, 50));
}

#[test]
fn columns_keep_their_range_precision_and_point_masses() {
    let normals = simulate::ring(1500, 5, 1);
    let rows = Array2::from_shape_fn(normals.dim(), |(j, k)| match (k, normals[[j, k]]) {
        (0, x) => (3.0 + x).exp().round(),
        (1, x) => x.max(0.0) * 1e6,
        (2, x) => (x * 100.0).round() / 100.0,
        (3, x) => {
            if x > 0.5 {
                7.0
            } else {
                2.5
            }
        }
        _ => 0.1,
    });
    let drawn = draw(&Model::fit(&rows).unwrap(), 4000);
    for (real, drawn) in rows.columns().into_iter().zip(drawn.columns()) {
        let (low, high) =
            (real.fold(f64::MAX, |a, &b| a.min(b)), real.fold(f64::MIN, |a, &b| a.max(b)));
        assert!(drawn.iter().all(|value| (low..=high).contains(value)));
    }
    assert!(drawn.column(0).iter().all(|count| count.fract() == 0.0));
    assert!(drawn.column(2).iter().all(|value| format!("{value:.2}").parse() == Ok(*value)));
    assert!(drawn.column(3).iter().all(|level| [2.5, 7.0].contains(level)));
    for (column, value) in [(1, 0.0), (3, 7.0)] {
        let [real, drawn] = [&rows, &drawn]
            .map(|rows| rows.column(column).mapv(|x| f64::from(x == value)).mean().unwrap());
        // Four standard errors of a share.
        assert!((drawn - real).abs() < 4.0 * (0.25 / 4000f64).sqrt(), "{drawn} for {real}");
    }
}

#[test]
fn nearly_dependent_columns_in_mixed_units_stay_so() {
    let mut rows = simulate::normals(500, 1, 1) + simulate::normals(500, 6, 2) * 1e-3;
    rows.column_mut(5).mapv_inplace(|value| 1e6 * value + 1e9);
    let drawn = draw(&Model::fit(&rows).unwrap(), 2000);
    let gap = |rows: &Array2<f64>| ((&rows.column(5) - 1e9) / 1e6 - rows.column(0)).std(0.0);
    // A plain kernel widens this gap a hundredfold. Allowed: four standard errors of both.
    let ratio = gap(&drawn) / gap(&rows);
    assert!((ratio - 1.0).abs() < 4.0 * (0.5 / 500.0 + 0.5 / 2000.0f64).sqrt(), "{ratio}");
}

#[test]
fn heavy_tailed_rows_are_as_close_as_another_sample_and_new() {
    let rows = simulate::ring(800, 8, 1).mapv(|value| (1.5 * value).sinh());
    let drawn = draw(&Model::fit(&rows).unwrap(), 2000);
    let found = Comparison::new(&rows, &drawn).unwrap();
    assert!(found.marginal_error < found.marginal_error_by_chance, "{}", found.marginal_error);
    assert!(found.novelty.ratio.unwrap() > 0.85);
    // The level by chance is that of a Gaussian law, and another sample's error over 28 pairs varies
    // about it by 1/√56. Independent columns would have three times that level.
    let found = Comparison::new(&rows.mapv(f64::asinh), &drawn.mapv(f64::asinh)).unwrap();
    let ratio = found.correlation_error / found.correlation_error_by_chance;
    assert!(ratio < 1.0 + 4.0 / 56f64.sqrt(), "{ratio}");
}

#[test]
fn relations_that_oscillate_are_found() {
    let relations: [fn(f64) -> f64; 2] = [|x| (6.0 * x).sin(), |x| 2.5 * (1.5 * x).rem_euclid(1.0)];
    for (seed, relation) in (1..=12).zip(relations.iter().cycle()) {
        let mut rows = simulate::normals(600, 4, seed);
        rows.rows_mut().into_iter().for_each(|mut row| row[1] = relation(row[0]) + 0.05 * row[1]);
        let drawn = draw(&Model::fit(&rows).unwrap(), 1000);
        let miss = (&drawn.column(1) - drawn.column(0).mapv(relation)).abs().mean().unwrap();
        // The noise leaves 0.04, and independent columns over 0.8. The bound lies halfway.
        assert!(miss < 0.42, "{miss} in table {seed}");
    }
}

#[test]
fn bimodal_paths_hop_at_the_training_rate_and_copy_no_path() {
    let training = simulate::bimodal(1000, 101, 1);
    let drawn = draw(&Model::fit(&training).unwrap(), 2000);
    let [real, found] = [&training, &drawn].map(|paths| simulate::transition_rate(paths.view()));
    assert!((found - real).abs() < 0.015, "{found} for {real}");

    let shared =
        |paths: &Array2<f64>| simulate::shared_signs(paths.slice(s![..500, ..]), training.view());
    assert!(shared(&drawn) < shared(&simulate::bimodal(500, 101, 2)) + 0.02);
    assert!(!Novelty::new(&training, &drawn).unwrap().mostly_copies());
}

#[test]
fn a_sentinel_in_one_cell_spoils_no_other_row() {
    for sentinel in [-9999.0, 999_999_999.0, 1e30] {
        let mut rows = simulate::normals(400, 1, 1) + simulate::normals(400, 2, 2) * 0.05;
        rows[[7, 0]] = sentinel;
        let drawn = draw(&Model::fit(&rows).unwrap(), 2000);
        let close = drawn.rows().into_iter().filter(|row| (row[0] - row[1]).abs() < 0.3).count();
        // That is four deviations of the gap. Rows that draw on the sentinel may stray: about
        // one leaf's worth of the training rows.
        assert!(close > 2000 - 2000 * 12 / 400, "{close} rows");
    }
}

#[test]
fn the_papers_model_refuses_a_sentinel_beyond_the_reach_of_f32() {
    let mut rows = simulate::normals(400, 5, 1);
    rows[[7, 3]] = 1e30;
    let message =
        Model::builder().epsilon(0.1).scale(lsbs::Scale::None).fit(&rows).unwrap_err().to_string();
    assert!(message.contains("column 3") && message.contains("1.0e30"), "{message}");
}

#[test]
fn a_vague_observation_leaves_separate_modes_apart() {
    let rows = simulate::normals(400, 6, 1).signum() + simulate::normals(400, 6, 2) * 0.05;
    let sampler = Sampler::new(&Model::fit(&rows).unwrap(), &Backend::cpu());
    let drawn = sampler.sample(&Request::new(500).observed(&[[0.0; 6]], 100.0).seed(1)).unwrap();
    // Five deviations from a mode, where the prior has no mass to speak of.
    let between = drawn.iter().filter(|value| value.abs() < 0.75).count();
    assert!(between < drawn.len() / 100, "{between} cells");
}

#[test]
fn a_circle_stays_a_circle_though_its_columns_do_not_correlate() {
    let circle = Array2::from_shape_fn((1000, 2), |(j, k)| [f64::cos, f64::sin][k](j as f64));
    let rows = circle + simulate::normals(1000, 2, 1) * 0.05;
    for builder in [Model::builder(), Model::builder().epsilon(0.005)] {
        let radii = draw(&builder.fit(&rows).unwrap(), 1000).pow2().sum_axis(Axis(1)).sqrt();
        // Independent columns would give 0.27, and the training rows have 0.05.
        assert!(radii.std(0.0) < 0.1, "{}", radii.std(0.0));
    }
}

#[test]
fn named_sets_limit_what_a_head_reads_and_given_cells_still_reach_back() {
    let mut rows = simulate::normals(1500, 9, 1);
    rows.accumulate_axis_inplace(Axis(1), |before, cell| {
        *cell = 0.9 * before + 0.19f64.sqrt() * *cell
    });
    let model = Model::builder().localization(Localization::Line { radius: 1 }).fit(&rows).unwrap();
    assert!(model.heads().iter().all(|head| head.keys().len() <= 3));
    let mut last = Array2::from_elem((1, 9), f64::NAN);
    last[[0, 8]] = 1.5;
    let drawn = Sampler::new(&model, &Backend::cpu())
        .sample(&Request::new(2000).seed(1).given(&last))
        .unwrap();
    // A regression on these rows is known to 1.8 / √1500, and the mean of the draws to 0.02.
    assert!((drawn.column(0).mean().unwrap() - 1.5 * 0.9f64.powi(8)).abs() < 0.2);
}

#[test]
fn means_remove_noise_and_scores_point_uphill() {
    let curve = |seed| {
        // Bounded, since beyond the training rows a curve cannot be told from noise.
        let t = simulate::normals(1000, 1, seed).mapv(|z| 2.5 * z.tanh());
        Array2::from_shape_fn((1000, 12), |(j, k)| {
            (1 + k) as f64 * (t[[j, 0]] * (0.5 + 0.25 * k as f64)).sin()
        })
    };
    let (sampler, clean) =
        (Sampler::new(&Model::fit(&curve(1)).unwrap(), &Backend::cpu()), curve(2));
    let spreads = clean.std_axis(Axis(0), 0.0);
    for noise_sd in [0.05, 0.3] {
        let noisy = &clean + simulate::normals(1000, 12, 3) * noise_sd * &spreads;
        let left =
            ((sampler.means(&noisy).unwrap() - &clean) / &spreads).pow2().mean().unwrap().sqrt()
                / noise_sd;
        // One of twelve directions lies along the curve, so √(1/12) = 0.29 must stay. A straight
        // filter keeps five of them, or 0.65.
        assert!(left < 0.5, "{left}");
    }

    // Two columns with covariance [[1, 8], [8, 100]].
    let mixing = lsbs::ndarray::array![[1.0, 8.0], [0.0, 6.0]];
    let sampler = Sampler::new(
        &Model::fit(&simulate::normals(2000, 2, 1).dot(&mixing)).unwrap(),
        &Backend::cpu(),
    );
    let queries = simulate::normals(200, 2, 2).dot(&mixing);
    let exact = queries.dot(&lsbs::ndarray::array![[-100.0, 8.0], [8.0, -1.0]]) / 36.0;
    let error =
        ((sampler.scores(&queries).unwrap() - &exact).pow2().sum() / exact.pow2().sum()).sqrt();
    // Four standard errors of a variance from these rows.
    assert!(error < 4.0 * (2.0 / 2000f64).sqrt(), "{error}");
}

#[test]
fn an_interval_of_whole_numbers_gives_its_ends_their_share() {
    let mut rows = (simulate::normals(3000, 3, 1) * 20.0).round();
    let sums = &rows.column(0) + &rows.column(1) + (&rows.column(2) / 5.0).round();
    rows.column_mut(2).assign(&sums);
    let (sampler, free) = (Sampler::new(&Model::fit(&rows).unwrap(), &Backend::cpu()), f64::NAN);
    let within =
        |low, high| Request::new(30).seed(1).within(&[[free, free, low]], &[[free, free, high]]);
    // Each sum has only a few dozen donors, so many sums average their chance shares out.
    let sums = Array2::from_shape_fn((100, 1), |(j, _)| j as f64 - 50.0);
    let around = |miss: f64| &sums + &lsbs::ndarray::array![free, free, miss];
    let request = Request::new(30).seed(1).within(&around(-1.0), &around(1.0));
    let drawn =
        sampler.sample(&request.given(&(&sums * &lsbs::ndarray::array![1.0, 0.0, free]))).unwrap();
    // The three are equally likely within 3%, and halved ends would leave the middle a half.
    let middle =
        (&drawn.column(2) - &drawn.column(0)).mapv(|miss| f64::from(miss == 0.0)).mean().unwrap();
    assert!((middle - 1.0 / 3.0).abs() < (0.5 - 1.0 / 3.0) / 2.0, "{middle}");
    assert!(matches!(sampler.sample(&within(3.2, 3.7)), Err(lsbs::Error::InvalidSetting { .. })));
}

#[test]
fn a_linear_observation_sees_columns_of_any_scale() {
    let rows = simulate::normals(300, 2, 1) * lsbs::ndarray::array![1e9, 0.01];
    let request =
        Request::new(50).seed(1).observed_linear(&Array2::<f64>::eye(2), &[[0.0, 0.005]], 1e-4);
    let drawn =
        Sampler::new(&Model::fit(&rows).unwrap(), &Backend::cpu()).sample(&request).unwrap();
    assert!(drawn.column(1).iter().all(|x| (x - 0.005).abs() < 5e-4));
}

#[test]
fn chains_go_on_as_they_were_when_new_given_cells_are_cancelled() {
    let sampler = Sampler::new(&Model::fit(&simulate::ring(200, 3, 1)).unwrap(), &Backend::cpu());
    let (free, stop) = (f64::NAN, lsbs::Monitor::new());
    let mut chains = sampler.chains(&Request::new(9).seed(1).given(&[[1.0, free, free]])).unwrap();
    let before = chains.read().unwrap();
    stop.cancel();
    // The model's own order serves at most one of these without learning.
    let outcomes = [[free, 2.0, free], [free, free, 2.0]].map(|given| {
        chains.set_monitor(&lsbs::Monitor::new());
        chains.set_given(&[[1.0, free, free]]).unwrap();
        chains.set_monitor(&stop);
        chains.set_given(&[given]).is_err() && chains.read().unwrap() == before
    });
    assert!(outcomes.contains(&true));
}

#[test]
fn a_short_table_of_heaped_numbers_stays_smooth() {
    // Whole degrees that change slowly, with a few days in tenths.
    let mut rows = simulate::normals(300, 12, 1);
    for (day, mut row) in rows.rows_mut().into_iter().enumerate() {
        row[0] *= 12.0;
        row.accumulate_axis_inplace(lsbs::ndarray::Axis(0), |before, sum| *sum += before);
        let steps = if day % 8 == 0 { 10.0 } else { 1.0 };
        row.mapv_inplace(|value| (0.4 * value * steps).round() / steps);
    }
    let drawn = Model::fit(&rows).unwrap().sample(&Request::new(2000).seed(1)).unwrap();
    let [real, drawn] =
        [rows, drawn].map(|table| table.diff(1, lsbs::ndarray::Axis(1)).abs().mean().unwrap());
    // With each whole degree as an atom, the steps are twice as large.
    assert!(drawn < 1.5 * real, "{drawn} {real}");
}
