//! Three jobs, each grown until it takes long enough to time.

use std::time::Instant;

use lsbs::{Backend, Localization, Model, Request, Result, Sampler, Scheme, Start};

use super::rows;

/// A job doubles until it takes this long, but at most so many times.
const SECONDS: f64 = 0.5;
const DOUBLINGS: u32 = 9;

pub struct Timing {
    pub name: &'static str,
    pub unit: &'static str,
    /// Units per second.
    pub gpu: Option<f64>,
    pub cpu: f64,
}

/// Runs a job at some multiple of its least size, and returns the units that it did.
type Job<'a> = &'a dyn Fn(&Backend, usize) -> Result<usize>;

/// The least size runs first, untimed, so that shaders are compiled.
fn rate(job: Job<'_>, backend: &Backend) -> Result<f64> {
    let mut rate = job(backend, 1)? as f64;
    for doublings in 0..=DOUBLINGS {
        let (began, units) = (Instant::now(), job(backend, 1 << doublings)?);
        rate = units as f64 / began.elapsed().as_secs_f64();
        if began.elapsed().as_secs_f64() > SECONDS {
            break;
        }
    }
    Ok(rate)
}

pub fn run(gpu: Option<&Backend>, cpu: &Backend) -> Result<Vec<Timing>> {
    let ring = Model::builder().epsilon(0.1).localization(Localization::Ring { radius: 1 });
    let fit = |backend: &Backend, size: usize| {
        Ok(ring.clone().backend(backend).fit(&rows::chain(4000, 4 * size))?.heads().len())
    };

    let markov = Model::builder().epsilon(0.01).localization(Localization::Markov { block: 1 });
    let (paper, usual) = (
        markov.backend(cpu).fit(&rows::chain(1000, 101))?,
        Model::builder().backend(cpu).fit(&rows::mixed(731, 24))?,
    );
    let walk = |backend: &Backend, size: usize| {
        let request = Request::new(64 * size)
            .scheme(Scheme::SplitStep)
            .start(Start::Rows)
            .steps(100)
            .raw(true);
        Ok(Sampler::new(&paper, backend).sample(&request.seed(1))?.nrows())
    };
    let draw = |backend: &Backend, size: usize| {
        Ok(Sampler::new(&usual, backend).sample(&Request::new(4096 * size).seed(1))?.nrows())
    };

    let jobs: [(_, _, Job<'_>); 3] = [
        ("fit of 4,000 rows", "heads", &fit),
        ("the paper's job", "paths", &walk),
        ("the default job", "rows", &draw),
    ];
    let time = |(name, unit, job)| {
        Ok(Timing {
            name,
            unit,
            gpu: gpu.map(|gpu| rate(job, gpu)).transpose()?,
            cpu: rate(job, cpu)?,
        })
    };
    jobs.into_iter().map(time).collect()
}
