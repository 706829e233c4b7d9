//! What the default model's heads learn beyond a few linear axes: tails, curves and long sums.

use lsbs::ndarray::{Array1, Array2, Axis, concatenate, s};
use lsbs::{Backend, Model, ModelBuilder, Request, Weights};

use crate::simulate::normals;

fn on_cpu() -> ModelBuilder {
    Model::builder().backend(&Backend::cpu())
}

/// Correlated Student columns with four degrees of freedom, whose large values come together.
fn returns(rows: usize, columns: usize) -> Array2<f64> {
    let shocks = normals(rows, columns, 1) + normals(rows, 1, 2);
    shocks / (normals(rows, 4, 3).pow2().sum_axis(Axis(1)) / 4.0).sqrt().insert_axis(Axis(1))
}

#[test]
fn the_bridge_keeps_the_variance_of_heavy_tails() {
    let rows = returns(2000, 16);
    // The spread within a row, which a hedged portfolio is left with.
    let hedged = |rows: &Array2<f64>| rows.var_axis(Axis(1), 0.0).sqrt().powf(1.5).mean().unwrap();
    let share = |weights| {
        let model = on_cpu().weights(weights).fit(&rows).unwrap();
        hedged(&model.sample(&Request::new(40_000).seed(1)).unwrap()) / hedged(&rows)
    };
    let (bridged, plain) = (share(Weights::Bridge), share(Weights::Kde));
    assert!((0.95..1.1).contains(&bridged) && plain < 0.95, "{bridged} and {plain}");
}

/// The law of a parameter given two outputs: its mean is a saddle, and its deviation varies tenfold.
fn saddle(a: f64, b: f64) -> [f64; 2] {
    [a * b, 0.03 + 0.3 / (1.0 + (-3.0 * a).exp())]
}

fn simulations(rows: usize, seed: u64) -> Array2<f64> {
    let mut table = normals(rows, 3, seed);
    for mut row in table.rows_mut() {
        let [mean, deviation] = saddle(row[1], row[2]);
        row[0] = mean + deviation * row[0];
    }
    table
}

/// For each of the `cases`, which begin with the parameter: whether its posterior's middle 90% holds
/// the truth, and how wide that is.
fn intervals(model: &Model, cases: &Array2<f64>) -> (f64, Array1<f64>) {
    let mut given = cases.clone();
    given.column_mut(0).fill(f64::NAN);
    let drawn = model.sample(&Request::new(199).given(&given).seed(1)).unwrap();
    let (mut covered, mut widths) = (0.0, Vec::new());
    for (drawn, truth) in drawn.column(0).to_vec().chunks_mut(199).zip(cases.column(0)) {
        drawn.sort_by(f64::total_cmp);
        covered += f64::from((drawn[9]..drawn[189]).contains(truth)) / cases.nrows() as f64;
        widths.push(drawn[189] - drawn[9]);
    }
    (covered, widths.into())
}

/// The width of a standard normal's middle 90%.
const NORMAL_WIDTH: f64 = 3.29;

/// Four standard errors of a coverage of 0.9 in 1,000 cases.
const COVERAGE_ERROR: f64 = 0.038;

#[test]
fn posteriors_follow_a_curve_and_are_as_wide_as_they_should_be() {
    let cases = simulations(1000, 2);
    let (coverage, widths) = intervals(&on_cpu().fit(&simulations(4000, 1)).unwrap(), &cases);
    let exact = cases.map_axis(Axis(1), |case| NORMAL_WIDTH * saddle(case[1], case[2])[1]);
    let excess = (widths / exact).ln().mean().unwrap().exp();
    assert!((coverage - 0.9).abs() < COVERAGE_ERROR && excess < 1.2, "{coverage} at {excess}");
}

#[test]
fn a_posterior_rests_on_all_of_many_outputs() {
    const OUTPUTS: usize = 40;
    let table = |rows: usize, seed: u64| {
        let parameters = normals(rows, 1, seed);
        concatenate![Axis(1), parameters, normals(rows, OUTPUTS, seed + 1) + &parameters]
    };
    let (coverage, widths) = intervals(&on_cpu().fit(&table(1000, 1)).unwrap(), &table(1000, 3));
    // The 20 sources that the axes can read would give 1.4.
    let excess = widths.mean().unwrap() * (OUTPUTS as f64 + 1.0).sqrt() / NORMAL_WIDTH;
    assert!((coverage - 0.9).abs() < COVERAGE_ERROR && excess < 1.2, "{coverage} at {excess}");
}

#[test]
fn a_total_of_many_columns_keeps_its_noise() {
    const PARTS: usize = 40;
    let mut rows = normals(1200, PARTS + 1, 1);
    let totals = rows.sum_axis(Axis(1));
    rows.column_mut(0).assign(&totals);
    let drawn = on_cpu().fit(&rows).unwrap().sample(&Request::new(4000).seed(1)).unwrap();
    // The 22 sources that the axes can read would leave 4.4.
    let noise = (&drawn.column(0) - &drawn.slice(s![.., 1..]).sum_axis(Axis(1))).std(0.0);
    assert!((0.8..1.25).contains(&noise), "{noise}");
}

#[cfg(feature = "persist")]
#[test]
fn layers_and_bridges_are_saved() {
    let model = on_cpu().fit(&simulations(1000, 1)).unwrap();
    let (bytes, request) = (model.to_bytes().unwrap(), Request::new(200).seed(1));
    let header = String::from_utf8_lossy(&bytes);
    assert!(header.contains("\"layers\"") && header.contains("\"bridges\""));
    let draw = |model: &Model| model.on(&Backend::cpu()).sample(&request).unwrap();
    assert_eq!(draw(&Model::from_bytes(&bytes).unwrap()), draw(&model));
}
