//! Bayesian inference with the model as the prior, beside the exact Gaussian answer.
//!
//! `cargo run --release --example posterior [-- FOLDER]`

mod common;

use lsbs::ndarray::{Array2, Axis};
use lsbs::{Backend, Gradients, Localization, Model, Request, Sampler, Scale};

use crate::common::plot::{self, Panel};
use crate::common::{Outcome, simulate};

const COLUMNS: usize = 16;
const NOISE_SD: f64 = 0.3;
const OBSERVED: [usize; 3] = [2, 3, 10];
const Y: [f64; 3] = [1.2, 0.8, -1.0];

fn main() -> Outcome {
    let builder = Model::builder().epsilon(0.03).scale(Scale::None);
    let prior = builder
        .localization(Localization::Ring { radius: 1 })
        .fit(&simulate::ring(20_000, COLUMNS, 1))?;
    let (sampler, request) =
        (Sampler::new(&prior, &Backend::auto()), Request::new(10_000).raw(true).seed(1));

    // The same three measurements, as cells and as the caller's own gradient.
    let picks =
        Array2::from_shape_fn((3, COLUMNS), |(at, column)| f64::from(column == OBSERVED[at]));
    let mut cells = [f64::NAN; COLUMNS];
    OBSERVED.into_iter().zip(Y).for_each(|(column, y)| cells[column] = y);
    let gradient = |mut chains: Gradients<'_>| {
        for (column, y) in OBSERVED.into_iter().zip(Y) {
            let residuals = y - &chains.states.column(column);
            chains.out.column_mut(column).assign(&(residuals / NOISE_SD.powi(2)));
        }
    };
    // Three sums of neighbouring columns.
    let sums = Array2::from_shape_fn((3, COLUMNS), |(at, column)| f64::from(column / 3 == 2 * at));

    let (mut means, mut deviations) = (Vec::new(), Vec::new());
    println!("{:20}largest error of a mean, of an sd", "");
    for (name, map, request) in [
        ("observed cells", &picks, request.clone().observed(&[cells], NOISE_SD)),
        ("observed sums", &sums, request.clone().observed_linear(&sums, &[Y], NOISE_SD)),
        ("a closure", &picks, request.likelihood(gradient)),
    ] {
        let drawn = sampler.sample(&request)?;
        let (mean, covariance) = simulate::ring_posterior(map, &Y, NOISE_SD);
        let sd: Vec<f64> = covariance.diagonal().iter().map(|variance| variance.sqrt()).collect();
        print!("{name:20}");
        for (label, exact, found, panels) in [
            ("posterior mean", mean, drawn.sum_axis(Axis(0)) / drawn.nrows() as f64, &mut means),
            ("posterior sd", sd, drawn.std_axis(Axis(0), 0.0), &mut deviations),
        ] {
            print!(
                "{:16.3}",
                exact.iter().zip(&found).map(|(a, b)| (a - b).abs()).fold(0.0, f64::max)
            );
            let mut panel = Panel::new(name, "column", label);
            panel.sequence("exact", exact);
            panel.sequence("sampled", found);
            panels.push(panel);
        }
        println!();
    }
    means.extend(deviations);
    plot::save("posterior", 3, &means)
}
