//! Rules are found, kept under conditions, and not invented.

use lsbs::ndarray::{Array2, ArrayView1};
use lsbs::{Backend, Error, Model, ModelBuilder, Request, Sampler};

use crate::simulate;

const FREE: f64 = f64::NAN;

fn table<const N: usize>(row: impl Fn(ArrayView1<'_, f64>) -> [f64; N]) -> Array2<f64> {
    Array2::from(simulate::normals(600, 6, 1).rows().into_iter().map(row).collect::<Vec<_>>())
}

fn cents(value: f64) -> f64 {
    (100.0 * value).round() / 100.0
}

/// The default model and the paper's.
fn builders() -> [ModelBuilder; 2] {
    [Model::builder(), Model::builder().epsilon(0.02)]
}

fn draw(model: &Model, request: Request) -> lsbs::Result<Array2<f64>> {
    Sampler::new(model, &Backend::cpu()).sample(&request.seed(1))
}

/// Checks what is found, and that both kinds of model keep it only because of that.
#[track_caller]
fn assert_kept(rows: &Array2<f64>, rules: &[&str], holds: impl Fn(ArrayView1<'_, f64>) -> bool) {
    let breaches = |model: &Model| {
        draw(model, Request::new(2000))
            .unwrap()
            .rows()
            .into_iter()
            .filter(|&row| !holds(row))
            .count()
    };
    for builder in builders() {
        let model = builder.fit(rows).unwrap();
        assert_eq!(
            (model.rules(), breaches(&model)),
            (rules.iter().map(|&rule| rule.into()).collect(), 0)
        );
    }
    assert!(
        builders()
            .into_iter()
            .any(|builder| breaches(&builder.find_rules(false).fit(rows).unwrap()) > 0)
    );
}

/// A price, a count, their product, a fee that is often zero, and the sum.
fn invoices() -> Array2<f64> {
    table(|z| {
        let (price, count, fee) = (
            cents((2.0 + 0.6 * z[0]).exp()),
            (2.0 + z[1] - 0.5 * z[0]).abs().ceil(),
            cents(z[2].max(0.0) * 4.0),
        );
        [price, count, cents(price * count), fee, cents(price * count + fee)]
    })
}

fn is_invoice(x: ArrayView1<'_, f64>) -> bool {
    (x[2] - x[0] * x[1]).abs() < 0.0051 && (x[4] - x[2] - x[3]).abs() < 1e-9 && x[3] >= 0.0
}

#[test]
fn products_and_sums_hold_together() {
    assert_kept(&invoices(), &["#4 = #2 + #3", "#2 = #0 * #1"], is_invoice);
}

#[test]
fn shares_keep_their_total_and_a_rate_its_rounding() {
    let shares = table(|z| {
        let [a, b] = [0, 1].map(|k| {
            (100.0 * z[k].exp() / (z[0].exp() + z[1].exp() + z[2].exp()) - 0.5).round().max(0.0)
        });
        [a, b, 100.0 - a - b]
    });
    assert_kept(&shares, &["#0 + #1 + #2 = 100"], |x| {
        x.sum() == 100.0 && x.iter().all(|&share| share >= 0.0)
    });
    let taxed = table(|z| [cents(z[0].exp() * 50.0), cents(cents(z[0].exp() * 50.0) * 0.19)]);
    assert_kept(&taxed, &["#1 = 0.19 * #0"], |x| (x[1] - 0.19 * x[0]).abs() < 0.0051);
}

#[test]
fn an_ordering_piles_nothing_up_on_its_border() {
    let rows = table(|z| [z[0].exp(), z[0].exp() + 0.4 * (z[1] * z[0]).abs()]);
    assert_kept(&rows, &["#0 <= #1"], |x| x[0] <= x[1]);
    let drawn = draw(&Model::fit(&rows).unwrap(), Request::new(2000)).unwrap();
    assert!(drawn.rows().into_iter().filter(|x| x[0] == x[1]).count() < 5);
}

#[test]
fn a_one_hot_group_keeps_its_shares_and_what_follows_it() {
    let level = |z: ArrayView1<'_, f64>| (z[0].exp() * 6.0).min(29.0) as usize;
    let rows = table::<31>(|z| {
        std::array::from_fn(|k| {
            if k == 30 { level(z) as f64 + 0.5 * z[1] } else { f64::from(k == level(z)) }
        })
    });
    let drawn = draw(&Model::fit(&rows).unwrap(), Request::new(6000)).unwrap();
    let hot = |row: ArrayView1<'_, f64>| (0..30).filter(|&k| row[k] == 1.0).collect::<Vec<_>>();
    assert!(drawn.rows().into_iter().all(|row| hot(row).len() == 1));
    for k in 0..30 {
        let [real, found] = [&rows, &drawn].map(|rows| rows.column(k).mean().unwrap());
        // Four standard errors of a sample of the training size.
        assert!(
            (found - real).abs() <= 4.0 * (real / 600.0).sqrt(),
            "level {k}: {found} for {real}"
        );
    }
    // Drawn apart, they would differ by 9 on average.
    assert!(
        drawn.rows().into_iter().map(|row| (row[30] - hot(row)[0] as f64).abs()).sum::<f64>()
            / 6000.0
            < 1.5
    );
}

#[test]
fn one_column_stays_fixed_by_another_whichever_is_given() {
    let town = |code: f64| (code * code * 7.0) % 23.0;
    let rows = table(|z| [(z[0] * 25.0).round(), town((z[0] * 25.0).round()), z[1] + z[0]]);
    let model = Model::builder().categorical([0, 1]).fit(&rows).unwrap();
    assert_eq!(model.rules(), ["#0 -> #1"]);
    for given in [[FREE; 3], [FREE, 7.0, FREE], [3.0, FREE, FREE]] {
        assert!(
            draw(&model, Request::new(500).given(&[given]))
                .unwrap()
                .rows()
                .into_iter()
                .all(|x| x[1] == town(x[0]))
        );
    }
}

#[test]
fn rules_hold_under_conditions_in_chains_and_in_shards() {
    let model = Model::fit(&invoices()).unwrap();
    let request = Request::new(300)
        .given(&[[FREE, 3.0, FREE, FREE, FREE]])
        .within(&[[FREE, FREE, FREE, FREE, 20.0]], &[[FREE, FREE, FREE, FREE, 25.0]]);
    let drawn = draw(&model, request.clone()).unwrap();
    assert!(
        drawn
            .rows()
            .into_iter()
            .all(|x| is_invoice(x) && x[1] == 3.0 && (20.0..=25.0).contains(&x[4]))
    );
    assert_eq!(
        draw(&model, request.shard(1, 3)).unwrap(),
        drawn.slice(lsbs::ndarray::s![100..200, ..])
    );

    let mut chains =
        Sampler::new(&model, &Backend::cpu()).chains(&Request::new(50).seed(1)).unwrap();
    chains.set_given(&[[FREE, FREE, FREE, FREE, 30.0], [FREE, FREE, 12.0, FREE, FREE]]).unwrap();
    chains.advance(1).unwrap();
    let rows = chains.read().unwrap();
    assert!(
        rows.rows()
            .into_iter()
            .enumerate()
            .all(|(j, x)| is_invoice(x) && if j < 25 { x[4] == 30.0 } else { x[2] == 12.0 })
    );
}

#[test]
fn a_contradiction_names_the_rule_and_the_condition() {
    let bars = table(|z| [z[0] - 0.3 * z[1].abs(), z[0], z[0] + 0.3 * z[2].abs()]);
    for builder in builders() {
        let model = builder.column_names(["low", "open", "high"]).fit(&bars).unwrap();
        let error = draw(&model, Request::new(3).given(&[[1.0, FREE, 0.5]])).unwrap_err();
        let message = error.to_string();
        assert!(matches!(error, Error::Contradiction { .. }), "{message}");
        assert!(
            ["low <= open", "open <= high", "low=1", "high=0.5"]
                .iter()
                .all(|clue| message.contains(clue)),
            "{message}"
        );
    }
}

#[test]
fn rules_can_be_added_and_dropped_and_are_saved() {
    let rows = table(|z| [z[0], z[0] + 0.3 + 0.2 * z[1]]);
    let builder = Model::builder().column_names(["first day", "end"]);
    assert!(builder.fit(&rows).unwrap().rules().is_empty());
    let model = builder.clone().rule("end >= first day").fit(&rows).unwrap();
    assert_eq!(model.rules(), ["\"first day\" <= end"]);
    assert!(draw(&model, Request::new(2000)).unwrap().rows().into_iter().all(|x| x[0] <= x[1]));
    #[cfg(feature = "persist")]
    assert_eq!(
        draw(&Model::from_bytes(&model.to_bytes().unwrap()).unwrap(), Request::new(500)).unwrap(),
        draw(&model, Request::new(500)).unwrap()
    );

    for (builder, clue) in [
        (builder.clone().rule("end <= first day"), "training rows break it"),
        (builder.clone().rule("end <= start"), "no column \"start\""),
        (builder.clone().rule("end = end"), "distinct"),
        (builder.clone().rule("one of end, #0"), "does not hold"),
        (builder.without_rule("#0 <= #1"), "no such rule"),
    ] {
        let error = builder.fit(&rows).unwrap_err();
        assert!(
            matches!(error, Error::InvalidRule { .. }) && error.to_string().contains(clue),
            "{error}"
        );
    }
}

#[test]
fn chance_makes_no_rule() {
    for (seed, rows) in (0..40).zip([12, 25, 60, 300].into_iter().cycle()) {
        let z = simulate::normals(rows, 24, seed);
        let mixed = Array2::from_shape_fn(z.dim(), |(j, k)| match k % 4 {
            0 => f64::from(z[[j, k]] > 1.6),
            1 => (z[[j, k]] * 2.0).round(),
            2 => cents((z[[j, k]] + k as f64).exp()),
            _ => z[[j, k]] + 0.3 * k as f64,
        });
        let paper = Model::builder().epsilon(1.0).localization("line:0".parse().unwrap());
        assert_eq!(paper.fit(&mixed).unwrap().rules(), [""; 0], "seed {seed}");
    }
}

#[test]
fn a_bound_that_nearly_every_row_keeps_is_kept_unless_a_condition_breaks_it() {
    let mut rows = table(|z| [cents(z[0]), cents(z[0] + 0.5 * z[1].abs() * (0.5 * z[2]).exp())]);
    for row in [10, 200, 400] {
        rows[[row, 1]] = cents(rows[[row, 0]] - 0.02);
    }
    assert_kept(&rows, &["#0 <= #1"], |row| row[0] <= row[1]);
    let exception = Request::new(1).given(&[[0.3, 0.28]]);
    assert_eq!(draw(&Model::fit(&rows).unwrap(), exception).unwrap().row(0).to_vec(), [0.3, 0.28]);

    let mut refunds = table(|z| [cents(z[0]), cents(z[0] + 0.5 * z[1].abs()), 0.0]);
    for row in [10, 90, 200, 400, 410] {
        (refunds[[row, 1]], refunds[[row, 2]]) = (refunds[[row, 0]] - 1.0, 1.0);
    }
    assert!(Model::fit(&refunds).unwrap().rules().is_empty());

    // One row in 60 is a tail, and no slip.
    let tail = table(|z| [z[0], z[0] + 0.2 * (2.13 + z[1])]);
    assert!(Model::fit(&tail).unwrap().rules().is_empty());
}

#[test]
fn products_of_powers_are_rules() {
    let tenths = |value: f64| (10.0 * value).round() / 10.0;
    let bodies = table(|z| {
        let (weight, height) = (tenths(75.0 + 14.0 * z[0]), cents(1.72 + 0.09 * z[1]));
        [tenths(weight / (height * height)), weight, height]
    });
    assert_kept(&bodies, &["#0 = #1 / #2^2"], |row| {
        (row[0] - row[1] / row[2].powi(2)).abs() < 0.0501
    });

    let motion = table(|z| {
        let (mass, speed) = (cents((1.0 + 0.4 * z[0]).exp()), cents(10.0 * z[1]));
        [mass, speed, cents(0.5 * mass * speed * speed)]
    });
    let holds = |row: ArrayView1<'_, f64>| (row[2] - 0.5 * row[0] * row[1].powi(2)).abs() < 0.00501;
    assert_kept(&motion, &["#2 = 0.5 * #0 * #1^2"], holds);
    let asked = Model::builder().find_rules(false).rule("#2 = #0 * #1^2 / 2").fit(&motion).unwrap();
    assert_eq!(asked.rules(), ["#2 = 0.5 * #0 * #1^2"]);
}

#[test]
fn no_rule_divides_by_zero() {
    let flags = table(|z| {
        [0.0, 1.0, 2.0].map(|level| f64::from((z[0].abs() * 1.5).min(2.0).floor() == level))
    });
    assert_eq!(Model::fit(&flags).unwrap().rules(), ["one of #0, #1, #2"]);

    let games = table(|z| {
        let (played, points) = ((3.0 + 2.0 * z[0]).max(0.0).round(), (40.0 * z[1].abs()).round());
        [played, points, if played > 0.0 { cents(points / played) } else { 0.0 }]
    });
    let rule = "#2 = #1 / #0, unless #0 is 0";
    assert!(Model::fit(&games).unwrap().rules().contains(&rule.into()));
    assert!(
        !Model::builder().without_rule(rule).fit(&games).unwrap().rules().contains(&rule.into())
    );
}

#[test]
fn one_wild_cell_does_not_cost_a_rule() {
    let mut rows = table(|z| [cents(z[0]), cents(z[1]), cents(cents(z[0]) + cents(z[1]))]);
    rows[[5, 1]] = 999_999.0;
    assert_eq!(Model::fit(&rows).unwrap().rules(), ["#2 = #0 + #1"]);
}

#[test]
fn a_long_chain_of_orderings_does_not_push_its_last_columns_up() {
    let mut totals = simulate::normals(150, 60, 1).mapv(|z| cents((0.5 + z).exp()));
    totals.accumulate_axis_inplace(lsbs::ndarray::Axis(1), |before, cell| *cell += before);
    let model = Model::fit(&totals).unwrap();
    let (real, drawn) = (totals.column(59), draw(&model, Request::new(500)).unwrap());
    let shift = (drawn.column(59).mean().unwrap() - real.mean().unwrap()) / real.std(0.0);
    // Four standard errors of the drawn rows and of the real ones.
    assert!(shift.abs() < 4.0 * (1.0f64 / 500.0 + 1.0 / 150.0).sqrt(), "{shift}");
}
