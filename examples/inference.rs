//! Infers a simulator's parameters from simulated rows, with no likelihood.
//!
//! The simulator is the "two moons" of Lueckmann et al. (2021). Two far-apart crescents of parameters
//! explain each observation equally well.
//!
//! `cargo run --release --example inference [-- FOLDER]`

mod common;

use std::f64::consts::{FRAC_PI_2, SQRT_2};

use lsbs::ndarray::Array2;
use lsbs::{Model, Request};
use rand::RngExt;
use rand_distr::StandardNormal;

use crate::common::plot::{self, Panel};
use crate::common::{Outcome, simulate};

const OBSERVED: [f64; 2] = [-0.3, 0.2];

fn main() -> Outcome {
    let mut random = simulate::random(1);
    let mut noise = simulate::random(2);
    let mut moon = || {
        let angle = noise.random_range(-FRAC_PI_2..FRAC_PI_2);
        let radius = 0.1 + 0.01 * noise.sample::<f64, _>(StandardNormal);
        [radius * angle.cos() + 0.25, radius * angle.sin()]
    };

    // Each row holds two parameters from their prior, and what the simulator makes of them.
    let rows = (0..10_000).map(|_| {
        let ([a, b], [x, y]) = ([(); 2].map(|()| random.random_range(-1.0..1.0f64)), moon());
        [a, b, x - (a + b).abs() / SQRT_2, y + (b - a) / SQRT_2]
    });
    let model = Model::fit(&Array2::from(Vec::from_iter(rows)))?;

    // The posterior is the law of the parameters given the observation.
    let given = [[f64::NAN, f64::NAN, OBSERVED[0], OBSERVED[1]]];
    let posterior = model.sample(&Request::new(600).given(&given).seed(1))?;

    // This simulator can be run backward, which shows the exact answer.
    let exact = (0..600).map(|number| {
        let [x, y] = moon();
        let (sum, difference) = ((x - OBSERVED[0]) * [1.0, -1.0][number % 2], OBSERVED[1] - y);
        ((sum - difference) / SQRT_2, (sum + difference) / SQRT_2)
    });
    let mut panels = ["Exact", "Drawn by lsbs"].map(|title| Panel::new(title, "a", "b"));
    panels[0].dots("", exact);
    panels[1].dots("", posterior.rows().into_iter().map(|row| (row[0], row[1])));
    let upper = posterior.rows().into_iter().filter(|row| row[0] + row[1] > 0.0).count();
    println!("{upper} of 600 draws lie on the upper crescent, which should hold half");
    plot::save("inference", 2, &panels)
}
