//! Chooses the stages of a field from its example: their spacings, stencils, donors and burn-ins.
//!
//! A coarse lattice is drawn first. Each halving of its spacing then takes one stage for each kind of
//! new cell, the centres first. Every stage is repeated for each variable.

use std::collections::BTreeMap;

use rayon::prelude::*;

use crate::base::messages::spelled;
use crate::base::noise::{Purpose, Seed};
use crate::model::{Columns, GridCell, Index, Neighbour, SHIFT, Stencil, SweepHead, TrainingImage};
use crate::{Error, Result};

struct Design {
    /// The coarsest spacing, at least and at most.
    spacings: [usize; 2],
    /// It doubles while cells at twice that distance correlate by more than this.
    correlation: f64,
    /// A lattice with so few cells in the example cannot learn a law that holds its level. It then
    /// widens until its cells' correlation is negligible.
    few_cases: usize,
    negligible: f64,
    /// The spacings that an example must be long.
    spacings_per_side: usize,
    /// An example with fewer independent patches gets a warning.
    few_patches: usize,
    /// Sources lie within so many spacings, on a line and otherwise.
    radii: [f64; 2],
    /// The most sources in the variable itself, in all other variables, and in all drivers.
    own_sources: usize,
    other_sources: usize,
    driver_sources: usize,
    /// A source needs so many cells of its lattice in the example. With fewer, the slopes fit the
    /// example's accidents, and drawn fields swing too widely.
    cases_per_source: usize,
    /// The nearest sources need fewer. They reach two cells back, as it takes to continue a wave.
    near_sources: usize,
    cases_per_near_source: usize,
    /// Donors of a head, at least and at most.
    donors: [usize; 2],
    /// A stencil shrinks until it fits at this share of the places. Scattered gaps leave it few.
    fitting_share: f64,
    /// Pairs of cells on which a correlation is measured.
    pairs: usize,
    /// A burn-in lasts at least this many lines, and at most this many fronts.
    burn_in_lines: usize,
    longest_burn_in: usize,
    /// It ends when a wrong guess has shrunk to this share of the draw's own noise.
    forgotten: f64,
}

const DESIGN: Design = Design {
    spacings: [4, 64],
    correlation: 0.5,
    few_cases: 1000,
    negligible: 0.15,
    spacings_per_side: 3,
    few_patches: 64,
    radii: [8.0, 3.35],
    own_sources: 44,
    other_sources: 26,
    driver_sources: 27,
    cases_per_source: 50,
    near_sources: 6,
    cases_per_near_source: 10,
    donors: [128, 1 << 16],
    fitting_share: 0.06,
    pairs: 1 << 15,
    burn_in_lines: 3,
    longest_burn_in: 64,
    forgotten: 0.3,
};

/// Each stage's stencil, without its burn-in, and the places of its donors.
pub(super) fn plan(image: &TrainingImage, variables: usize) -> Result<Vec<(Stencil, Vec<u32>)>> {
    let mut spacing: Index = std::array::from_fn(|axis| coarsest_spacing(image, variables, axis));
    loop {
        let place = |(number, stencil)| with_donors(image, stencil, number);
        let stages: Vec<_> =
            stencils(image, variables, spacing).into_par_iter().enumerate().map(place).collect();
        let fewest = stages.iter().map(|(_, places)| places.len()).fold(usize::MAX, usize::min);
        if fewest >= DESIGN.donors[0] {
            warn_of_few_patches(image, variables);
            return Ok(stages);
        }
        // Gaps leave more room for a smaller stencil.
        if spacing == [1; 3] {
            let size = Vec::from_iter(image.size().into_iter().skip_while(|&length| length == 1));
            return Err(Error::Unsupported(format!(
                "the example of {} cells is too small to learn from: {fewest} of its cells have all \
                 their neighbours, and {} must; give a larger one, or one with fewer gaps",
                spelled(if size.is_empty() { &[1] } else { &size }),
                DESIGN.donors[0]
            )));
        }
        spacing = spacing.map(|step| step.div_ceil(2));
    }
}

fn coarsest_spacing(image: &TrainingImage, variables: usize, axis: usize) -> usize {
    let axes = image.size().iter().filter(|&&length| length > 1).count() as u32;
    let exceeds = |lag: usize, least: f64| strongest(image, variables, axis, lag) > least;
    let is_too_narrow = |spacing: usize| {
        let cases = image.places() / spacing.pow(axes);
        spacing < DESIGN.spacings[0]
            || exceeds(2 * spacing, DESIGN.correlation)
            || cases < DESIGN.few_cases && exceeds(spacing, DESIGN.negligible)
    };
    let (widest, mut spacing) =
        (DESIGN.spacings[1].min(image.size()[axis] / DESIGN.spacings_per_side), 1);
    while 2 * spacing <= widest && is_too_narrow(spacing) {
        spacing *= 2;
    }
    spacing
}

/// Drivers may explain a long correlation, so an example that has them is not judged.
fn warn_of_few_patches(image: &TrainingImage, variables: usize) {
    let reach = |axis: usize| {
        let mut lags = (0..image.size()[axis].ilog2()).map(|power| 1 << power);
        lags.find(|&lag| strongest(image, variables, axis, lag) < 2.0 * DESIGN.negligible)
            .unwrap_or(image.size()[axis])
    };
    let patches = image.places() / (0..3).map(reach).product::<usize>();
    if patches < DESIGN.few_patches && image.profiles.len() == variables {
        log::warn!(
            "the example holds only about {patches} independent patches, so the fields' shares and contrast may be well off: give a larger one, or its trend as a driver"
        );
    }
}

/// The largest correlation of any variable.
fn strongest(image: &TrainingImage, variables: usize, axis: usize, lag: usize) -> f64 {
    (0..variables).map(|variable| correlation(image, variable, axis, lag)).fold(0.0, f64::max)
}

/// One less the variogram at a `lag`, as a share of its sill.
fn correlation(image: &TrainingImage, variable: usize, axis: usize, lag: usize) -> f64 {
    let (places, size) = (image.places(), image.size());
    let (stride, first) = (size[axis + 1..].iter().product::<usize>(), variable * places);
    let distance = |a: GridCell, b: GridCell| match a.flag() == b.flag() {
        true => f64::from(a.score() - b.score()).powi(2),
        false => 2.0,
    };
    let (mut random, mut near, mut far) =
        (Seed::FIXED.derive(Purpose::Learning, 2, axis).stream(), 0.0, 0.0);
    for _ in 0..DESIGN.pairs {
        let [start, other] = [(); 2].map(|()| random.below(places));
        if start / stride % size[axis] + lag < size[axis] {
            let cells = [start, start + lag * stride, other].map(|place| first + place);
            if cells.iter().all(|&at| !image.flat()[at].is_nan()) {
                near += distance(image.cells[cells[0]], image.cells[cells[1]]);
                far += distance(image.cells[cells[0]], image.cells[cells[2]]);
            }
        }
    }
    if far > 0.0 { 1.0 - near / far } else { 0.0 }
}

fn stencils(image: &TrainingImage, variables: usize, coarsest: Index) -> Vec<Stencil> {
    let level = |spacing: Index, step: Index| Level { image, variables, spacing, step };
    let (mut stencils, mut step) = (level(coarsest, coarsest).stencils(), coarsest);
    while let Some(widest) = step.into_iter().max().filter(|&widest| widest > 1) {
        let spacing = step.map(|length| length.min(widest / 2));
        stencils.extend(level(spacing, step).stencils());
        step = spacing;
    }
    stencils
}

/// The stages that fill a lattice of one `spacing`, when one of this `step` is drawn or about to be.
struct Level<'a> {
    image: &'a TrainingImage,
    variables: usize,
    spacing: Index,
    step: Index,
}

impl Level<'_> {
    fn stencils(&self) -> Vec<Stencil> {
        let kinds = [0, 1, 2].map(|axis| self.step[axis] / self.spacing[axis]);
        let mut corners =
            Vec::from_iter(ndarray::indices(kinds).into_iter().map(|(z, y, x)| [z, y, x]));
        corners[1..].sort_by_key(|corner| std::cmp::Reverse(corner.iter().sum::<usize>()));
        let stencil = |(at, variable): (usize, usize)| {
            let order = |offset: [i32; 3]| {
                let corner = [0, 1, 2].map(|axis| {
                    (corners[at][axis] as i32 + offset[axis]).rem_euclid(kinds[axis] as i32)
                        as usize
                });
                corners.iter().position(|&listed| listed == corner).cmp(&Some(at))
            };
            let sources = (0..self.image.profiles.len()).flat_map(|channel| {
                let is_drawn = move |offset: [i32; 3]| {
                    channel >= self.variables
                        || order(offset)
                            .then(channel.cmp(&variable))
                            .then(offset.cmp(&[0; 3]))
                            .is_lt()
                };
                self.nearest(channel, variable, is_drawn)
            });
            let first = [0, 1, 2].map(|axis| corners[at][axis] * self.spacing[axis]);
            Stencil { variable, first, step: self.step, sources: sources.collect(), burn_in: 0 }
        };
        let new = usize::from(corners.len() > 1)..corners.len();
        new.flat_map(|at| std::iter::repeat(at).zip(0..self.variables)).map(stencil).collect()
    }

    /// The nearest cells of a `channel` that are drawn before those of a `variable`. Those at one
    /// distance are taken together or not at all, so that the stencil leans to no side.
    fn nearest(
        &self,
        channel: usize,
        variable: usize,
        is_drawn: impl Fn([i32; 3]) -> bool,
    ) -> Vec<Neighbour> {
        let (size, drivers) = (self.image.size(), self.image.profiles.len() - self.variables);
        let axes = size.iter().filter(|&&length| length > 1).count();
        let radius = DESIGN.radii[usize::from(axes > 1)];
        let most = match channel {
            _ if channel == variable => DESIGN.own_sources,
            _ if channel < self.variables => DESIGN.other_sources / (self.variables - 1).max(2),
            _ => DESIGN.driver_sources / drivers.max(if axes < 3 { 3 } else { 1 }),
        };
        let cases = self.image.places() / self.spacing.iter().product::<usize>();
        let near = DESIGN.near_sources.min(cases / DESIGN.cases_per_near_source);
        let most = most.min(near.max(cases / DESIGN.cases_per_source));
        let reach =
            [0, 1, 2].map(|axis| (radius as usize).min(size[axis] / 4 / self.spacing[axis]));
        let length = |offset: &[i32; 3]| offset.iter().map(|steps| steps * steps).sum::<i32>();
        let mut offsets = offsets_within(reach);
        offsets.retain(|offset| f64::from(length(offset)) < radius * radius && is_drawn(*offset));
        offsets.sort_by_key(length);
        if let Some(beyond) = offsets.get(most).map(length) {
            // Only the coarsest lattice can do without its nearest cells.
            let is_free = self.spacing == self.step && channel == variable;
            let kept = if is_free { 0 } else { length(&offsets[0]) };
            offsets.retain(|offset| length(offset) < beyond.max(kept + 1));
        }
        let scaled =
            |offset: [i32; 3]| [0, 1, 2].map(|axis| offset[axis] * self.spacing[axis] as i32);
        offsets.into_iter().map(|offset| Neighbour { offset: scaled(offset), channel }).collect()
    }
}

/// Every offset up to this `reach` on each axis, in raster order.
pub(super) fn offsets_within(reach: Index) -> Vec<[i32; 3]> {
    let centred = |(z, y, x)| [0, 1, 2].map(|axis| [z, y, x][axis] as i32 - reach[axis] as i32);
    ndarray::indices(reach.map(|radius| 2 * radius + 1))
        .into_iter()
        .map(|at: (usize, usize, usize)| centred(at))
        .collect()
}

/// The `stencil`, less its farthest sources if it needs more room than the gaps leave; and its donors.
fn with_donors(image: &TrainingImage, mut stencil: Stencil, number: usize) -> (Stencil, Vec<u32>) {
    let cells = donor_places(image, &Stencil { sources: Vec::new(), ..stencil }, number).len();
    let enough = DESIGN.donors[0].max((DESIGN.fitting_share * cells as f64) as usize);
    let step = stencil.step;
    let length = |source: &Neighbour| {
        (0..3).map(|axis| (f64::from(source.offset[axis]) / step[axis] as f64).powi(2)).sum::<f64>()
    };
    loop {
        let places = donor_places(image, &stencil, number);
        let farthest = stencil.sources.iter().map(length).fold(0.0, f64::max);
        let is_nearer = |source: &Neighbour| length(source) < farthest;
        let is_own = |source: &&Neighbour| source.channel == stencil.variable;
        if places.len() >= enough
            || stencil.sources.iter().filter(is_own).all(|source| !is_nearer(source))
        {
            return (stencil, places);
        }
        stencil.sources.retain(is_nearer);
    }
}

/// All places where the `stencil` fits, on its lattice or not, or a random choice among them.
fn donor_places(image: &TrainingImage, stencil: &Stencil, number: usize) -> Vec<u32> {
    let (fits, most) = (image.fits(stencil), DESIGN.donors[1]);
    let mut places =
        Vec::from_iter((0..image.places() as u32).filter(|&place| fits(place as usize)));
    if places.len() > most {
        Seed::FIXED.derive(Purpose::Learning, 3, number).stream().shuffle_front(&mut places, most);
        places.truncate(most);
        places.shrink_to_fit();
        places.sort_unstable();
    }
    places
}

/// The fronts over which a stage's `head` forgets a wrong guess. In a smooth field the linear
/// prediction hands an error on from cell to cell, so this follows a cell's sources back until
/// what they still contribute is small.
pub(super) fn burn_in(stencil: &Stencil, head: &SweepHead, columns: &Columns) -> usize {
    let slopes = stencil.slopes();
    let terms = head.terms(columns).filter_map(|(column, loadings)| {
        let source = stencil.sources[column - 1];
        let slope = f64::from(loadings[0][SHIFT] + loadings[1][SHIFT]);
        Some((stencil.fronts_back(source, slopes)? as usize, stencil.within_stage(source)?, slope))
    });
    let terms = Vec::from_iter(terms);
    let numbers = || {
        head.donors
            .iter()
            .map(|donor| f64::from(donor.residual))
            .filter(|&residual| residual != 0.0)
    };
    let residuals = ndarray::Array1::from_iter(numbers());
    let noise = if residuals.len() > 1 { residuals.std(0.0) } else { 1.0 };
    // A guess is another cell, and the nearest source stands in for that.
    let cells = columns.features[0].iter().zip(columns.features.get(1).into_iter().flatten());
    let squares: f64 =
        cells.map(|(feature, other)| f64::from(feature.score - other.score).powi(2)).sum();
    let error = (squares / head.donors.len() as f64).sqrt();

    let least = DESIGN.burn_in_lines * slopes.into_iter().fold(1, usize::max);
    let mut weights = BTreeMap::from([((0, [0; 3]), 1.0)]);
    let is_forgotten = |&fronts: &usize| {
        while let Some(entry) = weights.first_entry().filter(|entry| entry.key().0 < fronts) {
            let ((back, at), weight) = entry.remove_entry();
            for &(further, by, slope) in &terms {
                let at = [0, 1, 2].map(|axis| at[axis] + by[axis]);
                *weights.entry((back + further, at)).or_default() += weight * slope;
            }
        }
        let (sum, squares) = weights
            .values()
            .fold((0.0, 0.0), |(sum, squares), value: &f64| (sum + value, squares + value * value));
        f64::abs(sum).max(f64::sqrt(squares)) * error < DESIGN.forgotten * noise
    };
    (least..DESIGN.longest_burn_in).find(is_forgotten).unwrap_or(DESIGN.longest_burn_in)
}
