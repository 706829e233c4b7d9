//! An observation y = Hx + noise, as windows on single cells.
//!
//! Turning the rows of H leaves isotropic noise as it is. They are turned until each has a *pivot*
//! column that no later row involves. With the pivots drawn last, and in reverse, each row is an
//! observation of its pivot, less a mix of cells that are known by then. That holds however sharp
//! the observation is.

use std::sync::Arc;

use ndarray::{Array1, Array2, ArrayView2, Axis, s};

use crate::Result;
use crate::base::check;
use crate::model::columns::Profile;

/// What is left of a column of H is rounding error below this share of its length.
const RANK_TOLERANCE: f64 = 1e-10;

/// How unwelcome as a pivot a column is that cannot take up just any remainder.
const ATOMS_ONLY: f64 = 1e-3;

#[derive(Clone, Debug, PartialEq)]
pub(super) struct Pivot {
    pub column: usize,
    /// Other columns with their weights, when the pivot's is 1.
    pub mix: Vec<(usize, f64)>,
}

#[derive(Clone, Debug, Default)]
pub(super) struct Linear {
    /// In the order of drawing.
    pub pivots: Vec<Pivot>,
    /// Cases × d, standardised; NaN except at the pivots.
    pub targets: Array2<f64>,
    /// Per column.
    pub softness: Vec<f64>,
}

impl Linear {
    pub fn new(
        profiles: &[Arc<Profile>],
        map: ArrayView2<'_, f64>,
        values: ArrayView2<'_, f64>,
        noise_sd: f64,
    ) -> Result<Self> {
        let width = profiles.len();
        let centres: Array1<f64> = profiles.iter().map(|profile| profile.spec.centre).collect();
        let scales: Array1<f64> = profiles
            .iter()
            .map(|profile| if profile.is_constant() { 0.0 } else { profile.spec.scale })
            .collect();
        let (map, values) = (&map * &scales, &values - &map.dot(&centres));
        let size = map.fold(f64::MIN_POSITIVE, |size, value| size.max(value.abs()));
        let mut system = ndarray::concatenate![Axis(1), map, values.t()] / size;
        check::finite("the observed values, divided by the map", system.view())?;

        let targets = Array2::from_elem((values.nrows(), width), f64::NAN);
        let mut linear = Self { pivots: Vec::new(), targets, softness: vec![0.0; width] };
        let negligible = system.pow2().sum_axis(Axis(0)).sqrt() * RANK_TOLERANCE;
        for row in 0..system.nrows() {
            let mut rest = system.slice_mut(s![row.., ..]);
            let length = |column: usize| rest.column(column).dot(&rest.column(column)).sqrt();
            let merit = |&column: &usize| {
                length(column)
                    * if profiles[column].numbers().is_empty() { ATOMS_ONLY } else { 1.0 }
            };
            let open = (0..width).filter(|&column| length(column) > negligible[column]);
            let Some(column) = open.max_by(|a, b| merit(a).total_cmp(&merit(b))) else { break };

            // Householder's reflection leaves the pivot in the first of these rows alone.
            let mut normal = rest.column(column).to_owned();
            normal[0] += length(column).copysign(normal[0]);
            let along = normal.dot(&rest) * (2.0 / normal.dot(&normal));
            rest.rows_mut()
                .into_iter()
                .zip(&normal)
                .for_each(|(mut row, &share)| row.scaled_add(-share, &along));

            let (equation, pivot) = (rest.row(0), rest[[0, column]]);
            let others = (0..width)
                .filter(|&other| other != column && equation[other].abs() > negligible[other]);
            linear.pivots.insert(
                0,
                Pivot {
                    column,
                    mix: others.map(|other| (other, equation[other] / pivot)).collect(),
                },
            );
            linear.targets.column_mut(column).assign(&(&equation.slice(s![width..]) / pivot));
            linear.softness[column] = noise_sd / size / pivot.abs();
            rest.slice_mut(s![1.., column]).fill(0.0);
        }
        Ok(linear)
    }
}
