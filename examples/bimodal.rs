//! The paper's second experiment: paths of a particle that hops between two wells.
//!
//! `cargo run --release --example bimodal [-- FOLDER]`

mod common;

use lsbs::ndarray::{Array2, s};
use lsbs::{Backend, Localization, Model, Request, Sampler, Scale, Scheme, Weights};

use crate::common::plot::{self, Panel};
use crate::common::{Outcome, simulate};

const PATHS: usize = 1000;
const LENGTH: usize = 101;
const CHAINS: usize = 25_000;

fn main() -> Outcome {
    let training = simulate::bimodal(PATHS, LENGTH, 1);
    let as_in_the_paper = |weights, steps| {
        let builder = Model::builder().epsilon(0.0025).scale(Scale::None).weights(weights);
        let model = builder.localization(Localization::Markov { block: 1 }).fit(&training)?;
        let request = simulate::as_in_the_paper(CHAINS, Scheme::SplitStep, steps);
        Sampler::new(&model, &Backend::auto()).sample(&request)
    };
    let (bridge, kde) =
        (as_in_the_paper(Weights::Bridge, 100)?, as_in_the_paper(Weights::Kde, 100)?);
    let longer = as_in_the_paper(Weights::Bridge, 600)?;
    let defaults = Sampler::new(&Model::fit(&training)?, &Backend::auto())
        .sample(&Request::new(CHAINS).seed(1))?;

    println!("{:20}sign changes  mean |z|  sd |z|  shared signs  expected", "");
    for (name, paths, expected) in [
        ("training", &training, "8.7%, 0.89, 0.285"),
        ("newly simulated", &simulate::bimodal(PATHS, LENGTH, 2), "8.7%, 0.89, 0.285, 83%"),
        ("bridge, 100 steps", &bridge, "9.6%, 0.89, 0.26, 97%"),
        ("kde, 100 steps", &kde, "about the same"),
        ("bridge, 600 steps", &longer, "12.0%"),
        ("lsbs's defaults", &defaults, "as newly simulated"),
    ] {
        let (rate, sizes) = (100.0 * simulate::transition_rate(paths.view()), paths.abs());
        let shared = 100.0 * simulate::shared_signs(paths.slice(s![..PATHS, ..]), training.view());
        let (mean, sd) = (sizes.mean().unwrap_or(0.0), sizes.std(0.0));
        println!("{name:20}{rate:11.2}%{mean:10.3}{sd:8.3}{shared:13.1}%  {expected}");
    }

    let sets = [
        ("training", &training),
        ("lsbs's defaults", &defaults),
        ("bridge", &bridge),
        ("kde", &kde),
    ];
    let mut histogram = Panel::new("All values", "z", "density");
    let mut hops = Panel::new("Sign changes in a path", "count", "share of paths");
    let mut paths = Vec::new();
    for (colour, (name, rows)) in sets.into_iter().enumerate() {
        histogram.histogram(name, -2.0..2.0, rows);
        hops.sequence(name, hop_counts(rows));
        paths.push(Panel::new(format!("One path: {name}"), "time step", "z").first_colour(colour));
        paths[colour].sequence("", rows.row(0).iter().copied());
    }
    paths.insert(2, histogram);
    paths.push(hops);
    plot::save("bimodal", 3, &paths)
}

/// The share of the paths with 0, 1, 2, … sign changes.
fn hop_counts(paths: &Array2<f64>) -> [f64; 24] {
    let mut shares = [0.0; 24];
    for path in paths.rows() {
        let hops = path.windows(2).into_iter().filter(|pair| pair[0] * pair[1] < 0.0).count();
        shares[hops.min(shares.len() - 1)] += 1.0 / paths.nrows() as f64;
    }
    shares
}
