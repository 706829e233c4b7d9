//! Where chains begin. Starts are drawn on the host in `f64`, so every backend gets the same ones.

mod fresh;
mod resemblance;
mod tree;

use std::ops::Range;
use std::sync::Arc;

use ndarray::{Array2, ArrayView1};
use rayon::prelude::*;

use self::fresh::{Donors, Fresh};
use self::resemblance::Resemblance;
use super::memo::Memo;
use super::observations::Observations;
use super::{Request, Start};
use crate::noise::{Key, Purpose};
use crate::{Model, Result};

/// Cells that one task draws.
const BLOCK_CELLS: usize = 1 << 16;

/// What starts need of a model; each part is built when it is first used.
pub(super) struct Starts {
    model: Model,
    donors: Memo<(), Arc<Donors>>,
    /// By the columns that are known already.
    fresh: Memo<Vec<usize>, Arc<Fresh>>,
}

/// Consecutive chains that share a case.
struct Group<'a> {
    case: usize,
    keys: &'a [Key],
    /// Chains × d, scaled.
    states: &'a mut [f64],
}

impl Starts {
    pub fn new(model: &Model) -> Self {
        Self { model: model.clone(), donors: Memo::new(1), fresh: Memo::new(4) }
    }

    /// Scaled states, one row per chain.
    pub fn draw(
        &self,
        request: &Request,
        observations: Option<&Observations>,
        chains: Range<u64>,
    ) -> Result<Array2<f64>> {
        let (data, columns) = (&self.model.data, self.model.data.width());
        let shape = ((chains.end - chains.start) as usize, columns);
        if let Some(rows) = &request.start_at {
            let row = |at: usize| ((chains.start + at as u64) % rows.nrows() as u64) as usize;
            return Ok(Array2::from_shape_fn(shape, |(at, k)| {
                data.to_scaled(k, rows[[row(at), k]])
            }));
        }

        let keys: Vec<Key> = chains.clone().map(|chain| Key::chain(request.seed, chain)).collect();
        let mut states = Array2::zeros(shape);
        let size = (BLOCK_CELLS / columns)
            .min(shape.0.div_ceil(rayon::current_num_threads()))
            .max(1) as u64;
        let (mut groups, mut chain) = (Vec::new(), chains.start);
        let (mut keys, mut rest) = (&keys[..], states.as_slice_mut().unwrap_or_default());
        while chain < chains.end {
            let case = chain / request.count;
            let length = size.min(chains.end.min((case + 1) * request.count) - chain) as usize;
            let (states, own);
            ((states, rest), (own, keys)) =
                (rest.split_at_mut(length * columns), keys.split_at(length));
            let observed = |at: &usize| {
                observations
                    .is_some_and(|seen| seen.target(&self.model, case as usize, *at).is_some())
            };
            let pattern: Vec<usize> =
                (0..observations.map_or(0, |seen| seen.rates.len())).filter(observed).collect();
            groups.push((pattern, Group { case: case as usize, keys: own, states }));
            chain += length as u64;
        }

        // Cases that observe the same coordinates share their preparation.
        groups.sort_by(|a, b| a.0.cmp(&b.0));
        let alike = groups.par_chunk_by_mut(|a, b| a.0 == b.0);
        alike.try_for_each(|groups| self.draw_alike(request, observations, groups))?;
        Ok(states)
    }

    fn draw_alike(
        &self,
        request: &Request,
        observations: Option<&Observations>,
        groups: &mut [(Vec<usize>, Group<'_>)],
    ) -> Result<()> {
        let (model, pattern) = (&self.model, groups[0].0.clone());
        let observations = observations.filter(|_| !pattern.is_empty());
        let linear = observations.is_some_and(|seen| seen.directions.is_some());
        let fresh =
            (request.start == Start::Fresh && !linear).then(|| self.fresh(&pattern)).transpose()?;
        let resemblance = observations
            .filter(|seen| fresh.is_none() || !seen.are_given())
            .map(|seen| Resemblance::new(model, seen, &pattern))
            .transpose()?;

        groups.par_iter_mut().try_for_each(|(_, Group { case, keys, states })| {
            request.monitor.check()?;
            let target = |&at: &usize| observations.and_then(|seen| seen.target(model, *case, at));
            let targets: Vec<f64> = pattern.iter().filter_map(target).collect();
            let rows = states.chunks_exact_mut(model.data.width()).zip(*keys);
            match (&resemblance, &fresh) {
                (Some(resemblance), _) => resemblance.draw(&targets, rows),
                (None, Some(_)) => rows.for_each(|(state, _)| {
                    pattern
                        .iter()
                        .zip(&targets)
                        .for_each(|(&column, &target)| state[column] = target);
                }),
                (None, None) => rows.for_each(|(state, key)| {
                    let row = key.derive(Purpose::Start, 1, 0).stream().below(model.data.len());
                    copy(model.data.scaled.column(row), state);
                }),
            }
            fresh.iter().for_each(|fresh| fresh.complete(keys, states));
            Ok(())
        })
    }

    fn fresh(&self, known: &Vec<usize>) -> Result<Arc<Fresh>> {
        self.fresh.get_or_try(known, || {
            let donors = self.donors.get_or_try(&(), || Donors::new(&self.model).map(Arc::new))?;
            Fresh::new(donors, known).map(Arc::new)
        })
    }
}

fn copy(row: ArrayView1<'_, f64>, state: &mut [f64]) {
    state.iter_mut().zip(row).for_each(|(cell, &value)| *cell = value);
}
