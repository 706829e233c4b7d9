//! Chooses the donors, ε and the steps on held-out rows.

use std::sync::Arc;

use ndarray::{Array2, Axis};

use super::ModelBuilder;
use super::fidelity::{Judge, Score};
use crate::backend::Stopping;
use crate::model::Data;
use crate::monitor::Stage;
use crate::noise::{Key, Purpose};
use crate::{Backend, Model, Request, Result, Sampler, Settings};

// Each list begins with the usual choice, which stands unless a later one is clearly better.
pub(super) const DONORS: [usize; 6] = [6, 9, 13, 20, 30, 45];

/// In units of a column's variance.
pub(super) const EPSILONS: [f64; 4] = [0.006, 0.0015, 0.02, 0.06];

pub(super) const STEPS: [usize; 4] = [2, 4, 8, 16];

/// Shorter tables hold no rows out, and get the usual choices.
const FEWEST_ROWS: usize = 40;

/// Longer tables are subsampled to this, so that tuning stops growing with them.
const MOST_ROWS: usize = 2500;

/// Rows drawn for each candidate. All candidates share their seed, so that they differ by their
/// settings alone.
const DRAWS: usize = 1000;

pub(super) fn tune(wishes: &ModelBuilder, data: &Data, mut best: Settings) -> Result<Settings> {
    if data.len() < FEWEST_ROWS {
        return Ok(best);
    }
    let (training, held) = split(data);
    let training = Arc::new(Data::new(training, best.scale)?);
    let judge = Judge::new(&training, &held)?;

    let donors = wishes.donors.as_ref().map_or(&DONORS[..], std::slice::from_ref);
    // A longer run is judged by its beginning.
    let fixed = wishes.steps.map(|steps| steps.min(4 * STEPS[3]));
    let steps = fixed.as_ref().map_or(&STEPS[..], std::slice::from_ref);
    let tracker = wishes.monitor.track(Stage::Tuning, (donors.len() + EPSILONS.len()) as u64);
    let (backend, monitor) = (Backend::cpu(), wishes.monitor.silent());
    let fit = |settings: Settings| {
        let rough = Stopping { tolerance: 1e-2, most_iterations: 20 };
        backend.fit(Model::unfitted(training.clone(), settings)?, rough, &monitor)
    };
    let request = Request::new(DRAWS).seed(0).forecast(1).raw(true).monitor(&monitor);

    // The start first, since it sets most of a row.
    let (model, mut starts, mut leader) =
        (fit(best.clone())?, Array2::default((0, 0)), Leader::default());
    for &donors in donors {
        let settings = Arc::new(Settings { donors, ..best.clone() });
        let sampler = Sampler::new(&Model { settings, ..model.clone() }, &backend);
        let rows = sampler.sample(&request.clone().steps(0))?;
        if leader.yields_to(judge.score(&rows)) {
            (best.donors, starts) = (donors, rows);
        }
        tracker.advance(1)?;
    }

    let (request, mut leader) =
        (request.start_at(&starts).steps(steps[steps.len() - 1]), Leader::default());
    for epsilon in EPSILONS.map(|epsilon| two_digits(epsilon * data.variance(best.metric))) {
        let model = fit(Settings { epsilon, ..best.clone() })?;
        let mut chains = Sampler::new(&model, &backend).chains(&request)?;
        for &steps in steps {
            chains.advance(steps - chains.steps_taken() as usize)?;
            if leader.yields_to(judge.score(&chains.read()?)) {
                (best.epsilon, best.steps) = (epsilon, wishes.steps.unwrap_or(steps));
            }
        }
        tracker.advance(1)?;
    }
    Ok(best)
}

#[derive(Default)]
struct Leader(Option<Score>);

impl Leader {
    fn yields_to(&mut self, score: Score) -> bool {
        let yields = self.0.as_ref().is_none_or(|leader| score.clearly_beats(leader));
        if yields {
            self.0 = Some(score);
        }
        yields
    }
}

/// Training and held-out rows. Copies of a row stay on one side, or copying would look like skill.
fn split(data: &Data) -> (Array2<f64>, Array2<f64>) {
    let mut rows = Key::FIXED.derive(Purpose::Tuning, 1, 0).stream().choose(MOST_ROWS, data.len());
    let hash = |&row: &usize| {
        let mix = |key: Key, value: &f64| {
            Key(key.bits([value.to_bits() as u32, (value.to_bits() >> 32) as u32]))
        };
        data.rows.row(row).iter().fold(Key::FIXED, mix).0
    };
    rows.sort_by_cached_key(hash);
    let (held, training) = rows.split_at(rows.len() / 5);
    (data.rows.select(Axis(0), training), data.rows.select(Axis(0), held))
}

/// Short enough to print and type.
fn two_digits(value: f64) -> f64 {
    format!("{value:.1e}").parse().unwrap_or(value)
}
