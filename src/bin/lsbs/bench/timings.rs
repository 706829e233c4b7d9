//! Three jobs, each grown until it takes long enough to time.

use std::time::Instant;

use lsbs::{Backend, Localization, Model, Request, Result, Sampler, Scheme, Start};

use super::rows;

/// A job doubles until it takes this long, but at most so many times.
const SECONDS: f64 = 0.5;
const DOUBLINGS: u32 = 9;

const LONG_SECONDS: f64 = 60.0;

/// Timings that differ by less may be noise.
const CLEAR_RATIO: f64 = 1.25;

pub struct Timing {
    pub name: &'static str,
    pub unit: &'static str,
    /// Units per second.
    pub gpu: Option<f64>,
    pub cpu: f64,
    /// Whether `auto` takes the GPU for such a job of [`LONG_SECONDS`] on the cpu.
    pub is_gpu_chosen: Option<bool>,
}

impl Timing {
    /// The faster device, if it is clearly not the one that `auto` takes.
    pub fn better_choice(&self) -> Option<&'static str> {
        match (self.gpu? / self.cpu, self.is_gpu_chosen?) {
            (ratio, false) if ratio > CLEAR_RATIO => Some("gpu"),
            (ratio, true) if ratio < CLEAR_RATIO.recip() => Some("cpu"),
            _ => None,
        }
    }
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
    let walk =
        |rows| Request::new(rows).scheme(Scheme::SplitStep).start(Start::Rows).steps(100).raw(true);
    let time = |name, unit, job: Job<'_>| {
        let (gpu, cpu) = (gpu.map(|gpu| rate(job, gpu)).transpose()?, rate(job, cpu)?);
        Result::Ok(Timing { name, unit, gpu, cpu, is_gpu_chosen: None })
    };
    let draw = |name, unit, model: &Model, least: usize, request: &dyn Fn(usize) -> Request| {
        let job = |backend: &Backend, size: usize| {
            Ok(model.on(backend).sample(&request(least * size).seed(1))?.nrows())
        };
        let timing = time(name, unit, &job)?;
        let long = request((timing.cpu * LONG_SECONDS) as usize);
        let chosen = |_| Sampler::new(model, &Backend::auto()).batches(&long);
        let chosen = timing.gpu.map(chosen).transpose()?;
        Ok(Timing {
            is_gpu_chosen: chosen.map(|job| job.plan().backend.starts_with("gpu")),
            ..timing
        })
    };
    [
        time("fit of 4,000 rows", "heads", &fit),
        draw("the paper's job", "paths", &paper, 64, &walk),
        draw("the default draw", "rows", &usual, 4096, &Request::new),
    ]
    .into_iter()
    .collect()
}
