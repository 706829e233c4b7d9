//! The training rows, in the data's units and in the model's.

use std::sync::OnceLock;

use ndarray::{Array2, ArrayView1, ArrayView2};
use rayon::prelude::*;

use super::settings::Scale;
use crate::Result;
use crate::base::check;
use crate::base::noise::Stream;
use crate::model::columns::Summary;
use crate::model::localization::Dependence;

/// Scaled values are capped here, so that their squares stay finite.
const MAX_MAGNITUDE: f64 = 1e100;

#[derive(Debug)]
pub(crate) struct Data {
    /// M × d, as given.
    pub rows: Array2<f64>,
    /// d × M: centred, and divided by `scales`.
    pub scaled: Array2<f64>,
    pub columns: Vec<Summary>,
    /// The columns that the caller declared to be labels, in ascending order.
    pub categorical: Vec<usize>,
    /// Zero for a constant column under the standard scale, which therefore stays constant.
    pub scales: Vec<f64>,
    dependence: OnceLock<Dependence>,
}

impl Data {
    pub fn check_limit((rows, columns): (usize, usize)) -> Result<()> {
        check::enough_rows("the training table", rows, 2)?;
        if columns == 0 {
            return Err(crate::Error::setting("the number of columns", 0, "at least 1"));
        }
        check::ROWS.check_limit(rows)?;
        check::COLUMNS.check_limit(columns)?;
        check::CELLS.check_limit(rows.saturating_mul(columns))
    }

    pub fn new(rows: Array2<f64>, scale: Scale, categorical: Vec<usize>) -> Result<Self> {
        Self::summarised(rows, scale, categorical, Summary::new)
    }

    pub fn summarised(
        rows: Array2<f64>,
        scale: Scale,
        mut categorical: Vec<usize>,
        summary: fn(ArrayView1<'_, f64>, bool) -> Summary,
    ) -> Result<Self> {
        Self::check_limit(rows.dim())?;
        check::finite("the training table", rows.view())?;
        categorical.sort_unstable();
        categorical.dedup();
        if let Some(column) = categorical.last().filter(|&&column| column >= rows.ncols()) {
            let expected = format!("from 0 to {}", rows.ncols() - 1);
            return Err(crate::Error::setting("a categorical column", column, expected));
        }
        let columns: Vec<Summary> = (0..rows.ncols())
            .into_par_iter()
            .map(|k| summary(rows.column(k), categorical.contains(&k)))
            .collect();
        let widest = columns.iter().map(|column| column.high - column.low).fold(0.0, f64::max);
        if scale == Scale::None && widest > MAX_MAGNITUDE {
            let expected = "below 1e100, or else under the standard scale";
            return Err(crate::Error::setting("a column's range", format!("{widest:e}"), expected));
        }
        let scale_of = |column: &Summary| match scale {
            Scale::Standard => column.deviation,
            Scale::None => 1.0,
        };
        let mut data = Self {
            scales: columns.iter().map(scale_of).collect(),
            columns,
            categorical,
            scaled: Array2::default((0, 0)),
            rows,
            dependence: OnceLock::new(),
        };
        let shape = (data.width(), data.len());
        data.scaled = Array2::from_shape_fn(shape, |(k, j)| data.to_scaled(k, data.rows[[j, k]]));
        Ok(data)
    }

    /// Rows that only the default model's learning reads, and that need no summaries.
    pub fn bare(rows: Array2<f64>) -> Self {
        Self {
            rows,
            scaled: Array2::default((0, 0)),
            columns: Vec::new(),
            categorical: Vec::new(),
            scales: Vec::new(),
            dependence: OnceLock::new(),
        }
    }

    /// M.
    pub fn len(&self) -> usize {
        self.rows.nrows()
    }

    /// d.
    pub fn width(&self) -> usize {
        self.rows.ncols()
    }

    /// Up to so many rows at random, without those that have a wild cell unless most have.
    pub fn tame_rows(&self, most: usize, random: &mut Stream) -> Vec<usize> {
        let is_tame = |&row: &usize| {
            self.columns
                .iter()
                .zip(self.rows.row(row))
                .all(|(summary, &cell)| !summary.tame.excludes(cell))
        };
        let chosen = random.choose(most, self.len());
        let tame = Vec::from_iter(chosen.iter().copied().filter(is_tame));
        if 2 * tame.len() > chosen.len() { tame } else { chosen }
    }

    /// NaN stays NaN.
    pub fn to_scaled(&self, column: usize, value: f64) -> f64 {
        let (centred, scale) = (value - self.columns[column].centre, self.scales[column]);
        if scale > 0.0 {
            (centred / scale).clamp(-MAX_MAGNITUDE, MAX_MAGNITUDE)
        } else {
            centred * 0.0
        }
    }

    pub fn to_data(&self, column: usize, scaled: f64) -> f64 {
        self.columns[column].centre + self.scales[column] * scaled
    }

    pub fn scale_rows(&self, rows: ArrayView2<'_, f64>) -> Array2<f64> {
        self.scaled(rows.as_standard_layout().into_owned())
    }

    pub fn scaled(&self, mut rows: Array2<f64>) -> Array2<f64> {
        for mut row in rows.rows_mut() {
            row.iter_mut().enumerate().for_each(|(k, value)| *value = self.to_scaled(k, *value));
        }
        rows
    }

    pub fn unscale_rows(&self, rows: &mut Array2<f64>) {
        for mut row in rows.rows_mut() {
            row.iter_mut().enumerate().for_each(|(k, value)| *value = self.to_data(k, *value));
        }
    }

    /// The smallest and largest scaled value of a column.
    pub fn range(&self, column: usize) -> [f64; 2] {
        let Summary { low, high, .. } = self.columns[column];
        [low, high].map(|value| self.to_scaled(column, value))
    }

    /// The mean variance of a column that varies, in the units of ε.
    pub fn variance(&self) -> f64 {
        let scaled =
            self.columns.iter().zip(&self.scales).map(|(column, scale)| column.deviation / scale);
        let variances: Vec<f64> =
            scaled.map(|deviation| deviation.powi(2)).filter(|&v| v > 0.0).collect();
        if variances.is_empty() {
            1.0
        } else {
            variances.iter().sum::<f64>() / variances.len() as f64
        }
    }

    /// Of the scaled columns; computed on first use.
    pub fn dependence(&self) -> Result<&Dependence> {
        if let Some(known) = self.dependence.get() {
            return Ok(known);
        }
        let computed = Dependence::new(self.scaled.view())?;
        Ok(self.dependence.get_or_init(|| computed))
    }
}
