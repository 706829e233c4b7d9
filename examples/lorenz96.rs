//! The paper's third experiment: the sampler stands in for the fast variables of Lorenz-96. It does
//! so in the paper's way, and as a series that remembers its earlier draws.
//!
//! `cargo run --release --example lorenz96 [-- --paper] [FOLDER]`

mod common;

use std::time::Instant;

use lsbs::ndarray::{Array2, ArrayView2, Axis, s};
use lsbs::{Backend, Model, Sampler};
use nalgebra::{DMatrix, DVector};

use crate::common::Outcome;
use crate::common::plot::{self, Panel};
use crate::common::simulate::lorenz96::{self, DT, K};
use crate::common::simulate::{ring_lag, time_lag};

const ROWS: usize = 40_000;
const SHORT_RUN: usize = 2000;

/// Over [`ROWS`] alone, chance moves a correlation by up to 0.03.
const LONG_RUN: usize = 400_000;

/// The series learns from so many rows of each site.
const SERIES_ROWS: usize = 5000;

/// The full model's statistics, from an independent simulation of [`ROWS`] rows.
const EXPECTED: [(&str, f64); 11] = [
    ("mean of z", 3.76),
    ("sd of z", 5.65),
    ("correlation at 1 site", 0.06),
    ("correlation at 2 sites", -0.36),
    ("correlation at 3 sites", -0.09),
    ("autocorrelation at 0.1", 0.73),
    ("autocorrelation at 0.2", 0.29),
    ("autocorrelation at 0.5", -0.13),
    ("mean of ψ", -2.82),
    ("sd of ψ", 4.73),
    ("sd of ψ about a cubic", 1.98),
];

fn main() -> Outcome {
    let time_steps = if std::env::args().any(|word| word == "--paper") { ROWS } else { SHORT_RUN };
    let full = lorenz96::simulate(LONG_RUN, 1);
    let model = Model::builder()
        .epsilon(0.1)
        .localization(lorenz96::localization())
        .fit(full.slice(s![..ROWS, ..]))?;
    println!("fitted; taking {time_steps} time steps");
    let began = Instant::now();
    // A single chain cannot keep a GPU busy.
    let closed = lorenz96::close(&Sampler::new(&model, &Backend::cpu()), full.row(0), time_steps)?;
    let by_paper = began.elapsed() / time_steps as u32;

    let (dynamics, began) =
        (lorenz96::dynamics(full.slice(s![..SERIES_ROWS, ..]))?, Instant::now());
    let remembering = lorenz96::close_with_memory(&dynamics, full.row(0), LONG_RUN)?;
    println!(
        "a time step takes {by_paper:.1?} in the paper's way, and {:.1?} as a series",
        began.elapsed() / LONG_RUN as u32
    );

    println!("{:24}{:>8}{:>8}{:>8}{:>10}", "", "paper", "series", "full", "expected");
    let found = [statistics(&closed)?, statistics(&remembering)?, statistics(&full)?];
    for (at, (name, expected)) in EXPECTED.into_iter().enumerate() {
        println!(
            "{name:24}{:8.3}{:8.3}{:8.3}{expected:10.2}",
            found[0][at], found[1][at], found[2][at]
        );
    }

    let mut panels = [
        Panel::new("Slow variables", "z", "density"),
        Panel::new("The closure term", "z", "ψ"),
        Panel::new("Spatial covariance of z", "sites apart", "covariance"),
        Panel::new("Autocovariance of z", "time apart", "covariance"),
    ];
    for (name, rows) in
        [("full model", &full), ("the paper's closure", &closed), ("as a series", &remembering)]
    {
        let (z, psi) = halves(rows);
        // An odd stride visits every site.
        let pairs = z.iter().copied().zip(psi.iter().copied()).step_by((z.len() / 800) | 1);
        panels[0].histogram(name, -15.0..22.0, z);
        panels[1].dots(name, pairs);
        panels[2].sequence(name, (0..=K / 2).map(|lag| ring_lag(z, lag)));
        panels[3].line(name, (0..=400).step_by(4).map(|lag| (lag as f64 * DT, time_lag(z, lag))));
    }
    plot::save("lorenz96", 2, &panels)
}

fn halves(rows: &Array2<f64>) -> (ArrayView2<'_, f64>, ArrayView2<'_, f64>) {
    rows.view().split_at(Axis(1), K)
}

/// In the order of `EXPECTED`.
fn statistics(rows: &Array2<f64>) -> Result<Vec<f64>, &'static str> {
    let (z, psi) = halves(rows);
    let moments =
        |values: ArrayView2<'_, f64>| [values.sum() / values.len() as f64, values.std(0.0)];
    let spatial = [1, 2, 3].map(|lag| ring_lag(z, lag) / ring_lag(z, 0));
    let temporal =
        [0.1, 0.2, 0.5].map(|time| time_lag(z, (time / DT).round() as usize) / z.var(0.0));

    let powers = DMatrix::from_fn(z.len(), 4, |at, power| z[[at / K, at % K]].powi(power as i32));
    let psi_values = DVector::from_iterator(psi.len(), psi.iter().copied());
    let cubic = powers.clone().svd(true, true).solve(&psi_values, 0.0)?;
    let scatter = (psi_values - powers * cubic).variance().sqrt();
    Ok([&moments(z)[..], &spatial, &temporal, &moments(psi), &[scatter]].concat())
}
