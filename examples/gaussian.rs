//! The paper's first experiment: 100 rows of a Gaussian ring with 101 columns.
//!
//! `cargo run --release --example gaussian [-- FOLDER]`

mod common;

use lsbs::ndarray::{Array2, Axis};
use lsbs::{Backend, Localization, Model, Sampler, Scale, Scheme, Weights, start_memory};

use crate::common::plot::{self, Panel};
use crate::common::{Outcome, simulate};

const ROWS: usize = 100;
const COLUMNS: usize = 101;
const CHAINS: usize = 5000;
const STEPS: usize = 50;
const LAGS: usize = 7;
const RING: Localization = Localization::Ring { radius: 1 };

/// The covariances at lags 0 and 1, and the correlation with the start row, that an independent
/// implementation found on another training set.
const EXPECTED: [(Scheme, Weights, f64, [f64; 3]); 6] = [
    (Scheme::SplitStep, Weights::Bridge, 1.0, [0.17, 0.07, 0.0]),
    (Scheme::Euler, Weights::Bridge, 1.0, [2.18, 0.07, 0.0]),
    (Scheme::DataAware, Weights::Bridge, 1.0, [0.565, 0.133, 0.0]),
    (Scheme::SplitStep, Weights::Bridge, 0.1, [0.39, 0.11, 0.0]),
    (Scheme::SplitStep, Weights::Bridge, 0.01, [0.475, 0.139, 0.61]),
    (Scheme::SplitStep, Weights::Kde, 0.1, [0.47, 0.13, 0.0]),
];

fn main() -> Outcome {
    let training = simulate::ring(ROWS, COLUMNS, 1);
    let starts =
        training.select(Axis(0), &(0..CHAINS).map(|chain| chain % ROWS).collect::<Vec<_>>());
    let draw = |localization: &Localization, scheme, weights, epsilon| {
        let builder = Model::builder().epsilon(epsilon).weights(weights).scale(Scale::None);
        let model = builder.localization(localization.clone()).fit(&training)?;
        let request = simulate::as_in_the_paper(CHAINS, scheme, STEPS).start_at(&starts);
        Sampler::new(&model, &Backend::auto()).sample(&request)
    };

    let truth = simulate::ring_covariance(COLUMNS);
    println!("{:26}{:16}{:16}start row   (expected in brackets)", "", "lag 0", "lag 1");
    println!("{:26}{:<16.3}{:.3}", "true", truth[(0, 0)], truth[(0, 1)]);
    println!("{:26}{:<16.3}{:.3}", "training rows", lags(&training)[0], lags(&training)[1]);
    for (scheme, weights, epsilon, expected) in EXPECTED {
        let drawn = draw(&RING, scheme, weights, epsilon)?;
        let found = [lags(&drawn)[0], lags(&drawn)[1], start_memory(&starts, &drawn)?];
        let cells =
            [0, 1, 2].map(|at| format!("{:16}", format!("{:.3} ({})", found[at], expected[at])));
        println!("{scheme:11}{weights:7}ε={epsilon:<6}{}", cells.concat());
    }

    let (mut covariances, mut histograms) = (Vec::new(), Vec::new());
    for (title, localization, scheme) in [
        ("split-step", RING, Scheme::SplitStep),
        ("euler", RING, Scheme::Euler),
        ("data-aware", RING, Scheme::DataAware),
        ("unlocalized split-step", Localization::Full, Scheme::SplitStep),
    ] {
        let mut covariance = Panel::new(title, "lag", "covariance");
        let mut histogram = Panel::new(title, "value of column 0", "density");
        covariance.sequence("true", (0..LAGS).map(|lag| truth[(0, lag)]));
        histogram.histogram("true", -4.0..4.0, &simulate::ring(CHAINS, COLUMNS, 2));
        for epsilon in [0.01, 0.1, 1.0] {
            let (drawn, name) =
                (draw(&localization, scheme, Weights::Bridge, epsilon)?, format!("ε = {epsilon}"));
            covariance.sequence(&name, lags(&drawn));
            histogram.histogram(&name, -4.0..4.0, drawn.column(0));
        }
        covariances.push(covariance);
        histograms.push(histogram);
    }
    covariances.extend(histograms);
    plot::save("gaussian", 4, &covariances)
}

fn lags(rows: &Array2<f64>) -> [f64; LAGS] {
    std::array::from_fn(|lag| simulate::ring_lag(rows.view(), lag))
}
