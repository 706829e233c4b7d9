//! A request's evidence, checked and in the model's units.

use std::ops::Range;

use nalgebra::DMatrix;
use ndarray::{Array1, Array2};

use crate::backend::engine::ChainEvidence;
use crate::base::check;
use crate::sampler::request::Evidence;
use crate::{Error, Model, Result};

/// Directions whose singular value is below this share of the largest are not observed.
const RANK_TOLERANCE: f64 = 1e-10;

/// Keeps the rates of noisy observations finite, so that none is taken for a given cell.
const MAX_RATE: f64 = 1e200;

/// One *case* per row that the caller supplied.
pub(crate) struct ScaledEvidence {
    /// Cases × coordinates, as the caller gave them for cells; NaN where nothing is observed.
    pub values: std::sync::Arc<Array2<f64>>,
    /// ε over the noise variance, per coordinate. Infinite for given cells.
    pub rates: Vec<f64>,
    /// Orthonormal rows in the space of scaled states. Without them, coordinates are columns.
    pub directions: Option<Array2<f64>>,
}

impl ScaledEvidence {
    pub fn new(model: &Model, observed: &Evidence) -> Result<Option<Self>> {
        let (data, epsilon) = (&model.data, model.settings.epsilon);
        let rate =
            |length: f64, noise_sd: f64| (epsilon * (length / noise_sd).powi(2)).min(MAX_RATE);
        Ok(Some(match observed {
            Evidence::Nothing => return Ok(None),
            Evidence::Given(values) => Self {
                values: values.clone(),
                rates: vec![f64::INFINITY; data.width()],
                directions: None,
            },
            Evidence::Cells { values, noise } => {
                let rates = data
                    .scales
                    .iter()
                    .enumerate()
                    .map(|(column, &scale)| rate(scale, noise.of(column)))
                    .collect();
                Self { values: values.clone(), rates, directions: None }
            }
            Evidence::Linear { map, values, noise_sd } => {
                let (left, sizes, directions) =
                    decompose(&**map * &Array1::from(data.scales.clone()))?;
                let centre: Array1<f64> = data.columns.iter().map(|column| column.centre).collect();
                let targets = (&**values - &map.dot(&centre)).dot(&left) / &sizes;
                check::finite("the observed values, divided by the map", targets.view())?;
                let rates = sizes.iter().map(|&size| rate(size, *noise_sd)).collect();
                Self { values: targets.into(), rates, directions: Some(directions) }
            }
        }))
    }

    pub fn are_given(&self) -> bool {
        self.rates.first().is_some_and(|rate| rate.is_infinite())
    }

    /// Per column, whether every case has it given.
    pub fn always_given(&self) -> Option<Vec<bool>> {
        let complete =
            |column: ndarray::ArrayView1<'_, f64>| column.iter().all(|value| !value.is_nan());
        self.are_given().then(|| self.values.columns().into_iter().map(complete).collect())
    }

    /// A case's coordinate in the model's units, if it is observed.
    pub fn target(&self, model: &Model, case: usize, coordinate: usize) -> Option<f64> {
        let value = self.values[[case, coordinate]];
        let scaled = || {
            if self.directions.is_some() { value } else { model.data.to_scaled(coordinate, value) }
        };
        (!value.is_nan() && self.rates[coordinate] > 0.0).then(scaled)
    }

    /// The evidence of some chains, when each case has `count` of them.
    pub fn evidence(&self, model: &Model, chains: Range<u64>, count: u64) -> ChainEvidence {
        let shape = ((chains.end - chains.start) as usize, self.rates.len());
        let target = |(row, at): (usize, usize)| {
            self.target(model, ((chains.start + row as u64) / count) as usize, at)
        };
        let targets = Array2::from_shape_fn(shape, |cell| target(cell).unwrap_or(0.0));
        match &self.directions {
            Some(directions) if directions.is_empty() => ChainEvidence::None,
            Some(directions) => ChainEvidence::Linear {
                directions: directions.clone(),
                rates: self.rates.clone(),
                targets,
            },
            None => {
                let rates = Array2::from_shape_fn(shape, |cell| {
                    target(cell).map_or(0.0, |_| self.rates[cell.1])
                });
                ChainEvidence::Cells { targets, rates }
            }
        }
    }
}

/// The thin singular value decomposition U, s, Vᵀ, without the directions that `map` loses.
fn decompose(map: Array2<f64>) -> Result<(Array2<f64>, Array1<f64>, Array2<f64>)> {
    let size = map.fold(f64::MIN_POSITIVE, |size, value| size.max(value.abs()));
    let matrix =
        DMatrix::from_fn(map.nrows(), map.ncols(), |row, column| map[[row, column]] / size);
    let svd = matrix.try_svd(true, true, f64::EPSILON, 1000 * map.ncols());
    let Some(nalgebra::SVD { u: Some(u), v_t: Some(v_t), singular_values }) = svd else {
        return Err(Error::unsupported(
            "the observation map has no stable decomposition: rescale its rows",
        ));
    };
    let rank = singular_values.iter().take_while(|&&value| value > RANK_TOLERANCE).count();
    Ok((
        Array2::from_shape_fn((map.nrows(), rank), |at| u[at]),
        Array1::from_shape_fn(rank, |at| singular_values[at] * size),
        Array2::from_shape_fn((rank, map.ncols()), |at| v_t[at]),
    ))
}
