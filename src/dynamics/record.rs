//! A record, and the windows in it.

use std::sync::Arc;

use ndarray::{Array2, ArrayView2, Axis};

use super::memory::{LagBuffer, Memory};
use crate::base::check;
use crate::model::columns::{FEATURE_CLIP, Profile, ProfileSpec};
use crate::model::{Columns, Data, Features};
use crate::{Result, Scale};

/// Windows that are needed to draw anything, and to learn a memory.
const FEWEST_WINDOWS: usize = 5;
pub(super) const MIN_WINDOWS: usize = 10;

/// Rows in order. A row with a NaN parts the stretches before and after it.
#[derive(Clone, Debug)]
pub(crate) struct Record {
    pub rows: Array2<f64>,
    /// Each row's time, in rows.
    pub times: Vec<f64>,
    pub labels: Vec<usize>,
    /// A noisy copy with the same gaps, if the rows are too smooth to learn from.
    pub blurred: Option<Array2<f64>>,
}

/// The complete rows that follow at `least` so many others, by a record's [`ages`](Record::ages).
pub(super) fn rows_aged(ages: &[Option<usize>], least: usize) -> impl Iterator<Item = usize> {
    (0..ages.len()).filter(move |&row| ages[row] >= Some(least))
}

impl Record {
    /// Per row, the complete rows just before it; or `None` if it has a gap itself.
    pub fn ages(&self) -> Vec<Option<usize>> {
        let age = |next: &mut usize, row: ndarray::ArrayView1<'_, f64>| {
            let age = Some(*next).filter(|_| !row.iter().any(|cell| cell.is_nan()));
            *next = age.map_or(0, |age| age + 1);
            Some(age)
        };
        self.rows.rows().into_iter().scan(0, age).collect()
    }

    /// The rows that the heads learn from.
    pub fn learned(&self) -> ArrayView2<'_, f64> {
        self.blurred.as_ref().unwrap_or(&self.rows).view()
    }

    /// The columns whose values have an order.
    pub fn unlabelled(&self) -> impl Iterator<Item = usize> {
        (0..self.rows.ncols()).filter(|column| !self.labels.contains(column))
    }

    /// The rows that end a window.
    pub fn window_rows(&self, warm_up: usize) -> Result<Vec<usize>> {
        let rows: Vec<usize> = rows_aged(&self.ages(), warm_up).collect();
        check::enough_rows(
            "the part of the record that follows other rows without a gap",
            rows.len(),
            FEWEST_WINDOWS,
        )?;
        Ok(rows)
    }

    /// One row per window. `spec` are those of the record's columns, if they are known.
    pub fn windows(&self, memory: &Memory, spec: Option<&[ProfileSpec]>) -> Result<Columns> {
        let (ends, width) = (self.window_rows(memory.warm_up())?, memory.fourier_terms().end);
        Data::check_limit((ends.len(), width))?;
        check::CORRELATED_COLUMNS.check_limit(width)?;
        let learned = self.learned();
        let present = Arc::new(Data::new(
            learned.select(Axis(0), &ends),
            Scale::Standard,
            self.labels.clone(),
        )?);
        let row_profiles = spec
            .map_or_else(
                || Columns::recognise(&present),
                |spec| Columns::new(&present, |column, _| spec[column].clone()),
            )
            .profiles;
        // Means and Fourier terms are features already, and need only count as having an order.
        let plain = ProfileSpec {
            is_categorical: false,
            atoms: Vec::new(),
            centre: 0.0,
            scale: 1.0,
            grid: None,
        };
        let plain = Arc::new(Profile::new(&[-FEATURE_CLIP, 0.0, FEATURE_CLIP], plain));
        let lagged = memory.means().start;
        let profiles: Vec<Arc<Profile>> = row_profiles
            .iter()
            .cycle()
            .take(lagged)
            .chain(std::iter::repeat(&plain))
            .take(width)
            .cloned()
            .collect();

        let (mut rows, mut features) =
            (Array2::zeros((ends.len(), width)), vec![Vec::with_capacity(ends.len()); width]);
        let mut window = LagBuffer::new(memory, &row_profiles);
        for (row, age) in self.ages().into_iter().enumerate() {
            let Some(age) = age else { continue };
            window.age = age;
            window.set_row(learned.row(row).iter().copied());
            if age >= memory.warm_up() {
                window.cells[memory.fourier_terms()]
                    .iter_mut()
                    .zip(memory.fourier_terms_at(self.times[row]))
                    .for_each(|(cell, fourier_term)| *cell = fourier_term);
                for (column, &cell) in window.cells.iter().enumerate() {
                    let value = if column < lagged {
                        learned[[row - column / memory.width, column % memory.width]]
                    } else {
                        cell.x
                    };
                    rows[[features[column].len(), column]] = value;
                    features[column].push(Features::of(&profiles[column], cell));
                }
            }
            window.shift();
        }
        let labels =
            (0..lagged).filter(|column| self.labels.contains(&(column % memory.width))).collect();
        Ok(Columns {
            data: Arc::new(Data::new(rows, Scale::Standard, labels)?),
            profiles,
            features,
        })
    }
}

#[cfg(test)]
pub(super) mod tests {
    use super::*;

    pub fn record(rows: Array2<f64>) -> Record {
        let times = (0..rows.nrows()).map(|row| row as f64).collect();
        Record { rows, times, labels: Vec::new(), blurred: None }
    }

    #[test]
    fn no_window_spans_a_gap() {
        let record =
            record(Array2::from_shape_fn(
                (20, 1),
                |(t, _)| if t == 8 { f64::NAN } else { t as f64 },
            ));
        let memory = Memory {
            width: 1,
            averaged: Vec::new(),
            lags: 2,
            spans: Vec::new(),
            periods: Vec::new(),
        };
        let windows = record.windows(&memory, None).unwrap().data;
        assert!(windows.rows.column(0).iter().map(|&t| t as usize).eq((2..8).chain(11..20)));
        assert!(
            windows
                .rows
                .rows()
                .into_iter()
                .all(|row| row[1] == row[0] - 1.0 && row[2] == row[0] - 2.0)
        );
        assert!(matches!(record.window_rows(8), Err(crate::Error::TooFewRows { .. })));
    }
}
