//! The known cells of `--given`, as a grid or as a table of points.

use std::path::{Path, PathBuf};

use lsbs::ndarray::{Array2, ArrayD, Axis};
use lsbs::{Field, TableReader};

use super::pixels::Format;
use super::style::Style;
use crate::axes::{self, spelled};
use crate::failure::{Failure, Result};
use crate::training::InputFile;

pub enum Known {
    Grid(Field),
    /// Each row has the coordinates in the order z, y, x, and then the values.
    Points(PathBuf, Array2<f64>),
}

impl Known {
    pub fn read(path: &Path, style: &Style, no_data: Option<f64>) -> Result<Self> {
        let file = InputFile::read(path)?;
        if Format::in_bytes(&file.bytes).or(Format::of(path)).is_some() {
            return match &style.fields(&file, no_data)?[..] {
                [field] => Ok(Self::Grid(field.clone())),
                fields => {
                    Err(Failure::file(path, format!("it holds {} fields: give one", fields.len())))
                }
            };
        }
        let (mut table, count) =
            (TableReader::new().parse(path, &file.bytes)?, axes::spatial(&style.axes).len());
        // Such as the names of wells, or an empty last column.
        if table.shape().1 > count + style.variables {
            table = table.numeric_columns()?;
        }
        let (names, width) = (table.names().unwrap_or_default(), table.shape().1);
        let letters = &["z", "y", "x"][3 - count..];
        if width != count + style.variables {
            let problem = format!(
                "it has {width} columns: give {}, and then {} value(s)",
                letters.join(", "),
                style.variables
            );
            return Err(Failure::file(path, problem));
        }
        let named = letters
            .iter()
            .map(|letter| names.iter().position(|name| name.trim().eq_ignore_ascii_case(letter)));
        let mut order = named.collect::<Option<Vec<usize>>>().unwrap_or_else(|| {
            log::info!("took the first columns of {} for {}", path.display(), letters.join(", "));
            (0..count).collect()
        });
        order.extend(Vec::from_iter((0..width).filter(|column| !order.contains(column))));
        let mut rows = table.to_array_for(width, None, true)?.select(Axis(1), &order);
        for mut values in rows.columns_mut().into_iter().skip(count) {
            values.mapv_inplace(|value| {
                if Some(value) == no_data.or(style.no_data) { f64::NAN } else { value }
            });
        }
        Ok(Self::Points(path.into(), rows))
    }

    pub fn into_field(self, size: &[usize], variables: usize) -> Result<Field> {
        let (path, rows) = match self {
            Self::Grid(field) => return Ok(field),
            Self::Points(path, rows) => (path, rows),
        };
        let mut values = ArrayD::from_elem([size, &[variables]].concat(), f64::NAN);
        for (number, row) in (1..).zip(rows.rows()) {
            let (row, wrong) = (row.to_vec(), |problem: String| {
                Failure::file(&path, format!("point {number} {problem}"))
            });
            let (at, given) = row.split_at(size.len());
            if !at
                .iter()
                .zip(size)
                .all(|(&own, &length)| own.fract() == 0.0 && (0.0..length as f64).contains(&own))
            {
                return Err(wrong(format!(
                    "lies at {at:?}: count whole cells from 0, within the size of {}",
                    spelled(size)
                )));
            }
            for (variable, &value) in given.iter().enumerate().filter(|(_, value)| !value.is_nan())
            {
                let cell = &mut values
                    [&Vec::from_iter(at.iter().map(|&own| own as usize).chain([variable]))[..]];
                if !cell.is_nan() && *cell != value {
                    return Err(wrong(format!(
                        "gives {value} to a cell that has {cell} already: keep one of them"
                    )));
                }
                *cell = value;
            }
        }
        Field::of_variables(&values).map_err(|error| Failure::file(&path, error))
    }
}
