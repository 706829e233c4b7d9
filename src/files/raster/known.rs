//! Known cells, as a grid or as a table of points.

use std::path::Path;

use ndarray::{Array2, ArrayD, Axis};

use super::pixels::Raster;
use super::style::Style;
use super::writer::Format;
use crate::base::messages::spelled;
use crate::{Error, Field, Result, Table, TableReader};

/// Cells that new fields are to [keep](crate::Region::given).
#[derive(Clone, Debug)]
pub struct Known(Cells);

#[derive(Clone, Debug)]
enum Cells {
    Grid(Field),
    /// Each row has so many coordinates in the order z, y, x, and then the values.
    Points {
        origin: String,
        axes: usize,
        rows: Array2<f64>,
    },
}

impl Known {
    /// Reads the contents of a file, which is a raster or a table. Cells that hold `no_data` are unknown.
    ///
    /// # Errors
    /// If the file cannot be read, or as for [`from_raster`](Self::from_raster) and
    /// [`from_table`](Self::from_table).
    pub fn parse(
        name: impl AsRef<Path>,
        bytes: &[u8],
        style: &Style,
        no_data: Option<f64>,
    ) -> Result<Self> {
        let style = &Style { no_data: no_data.or(style.no_data), ..style.clone() };
        match Raster::recognises(bytes) {
            Some(false) if Format::of(&name).is_none() => {
                Self::from_table(TableReader::new().parse(name, bytes)?, style)
            }
            _ => Self::from_raster(Raster::parse(name, bytes)?, style),
        }
    }

    /// A grid like the examples, with gaps where cells are unknown.
    ///
    /// # Errors
    /// As for [`Style::field`].
    pub fn from_raster(raster: Raster, style: &Style) -> Result<Self> {
        style.field(raster).map(Cells::Grid).map(Self)
    }

    /// A row for each point: its coordinates, in cells from 0, and then its values. The coordinates are
    /// the columns named z, y and x, or else the first ones in that order.
    ///
    /// # Errors
    /// If the table has other columns.
    pub fn from_table(mut table: Table, style: &Style) -> Result<Self> {
        let (origin, count) = (table.origin.name.clone(), style.dimensions().0);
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
            return Err(table.problem(problem));
        }
        let named = letters
            .iter()
            .map(|letter| names.iter().position(|name| name.trim().eq_ignore_ascii_case(letter)));
        let mut order = named.collect::<Option<Vec<usize>>>().unwrap_or_else(|| {
            log::info!("took the first columns of {origin} for {}", letters.join(", "));
            (0..count).collect()
        });
        order.extend(Vec::from_iter((0..width).filter(|column| !order.contains(column))));
        let mut rows = table.to_array_for(width, None, true)?.select(Axis(1), &order);
        for mut values in rows.columns_mut().into_iter().skip(count) {
            values.mapv_inplace(
                |value| {
                    if Some(value) == style.no_data { f64::NAN } else { value }
                },
            );
        }
        Ok(Self(Cells::Points { origin, axes: count, rows }))
    }

    /// That of a grid. Points have none.
    pub fn size(&self) -> Option<&[usize]> {
        if let Cells::Grid(field) = &self.0 { Some(field.size()) } else { None }
    }

    /// With NaN in the unknown cells. Points are put on a grid of this `size`.
    ///
    /// # Errors
    /// If the size is over a limit, a point lies outside it, or two points disagree.
    pub fn into_field(self, size: &[usize]) -> Result<Field> {
        let (origin, axes, rows) = match self.0 {
            Cells::Grid(field) => return Ok(field),
            Cells::Points { origin, axes, rows } => (origin, axes, rows),
        };
        let variables = rows.ncols() - axes;
        crate::Region::new(size).check(axes, variables)?;
        let mut values = ArrayD::from_elem([size, &[variables]].concat(), f64::NAN);
        for (number, row) in (1..).zip(rows.rows()) {
            let (row, wrong) = (row.to_vec(), |problem: String| {
                Error::table(&origin, format!("point {number} {problem}"))
            });
            let (at, given) = row.split_at(size.len());
            if !at.iter().zip(size).all(|(&coordinate, &length)| {
                coordinate.fract() == 0.0 && (0.0..length as f64).contains(&coordinate)
            }) {
                return Err(wrong(format!(
                    "lies at {at:?}: count whole cells from 0, within the size of {}",
                    spelled(size)
                )));
            }
            for (variable, &value) in given.iter().enumerate().filter(|(_, value)| !value.is_nan())
            {
                let cell = &mut values[&Vec::from_iter(
                    at.iter().map(|&coordinate| coordinate as usize).chain([variable]),
                )[..]];
                if !cell.is_nan() && *cell != value {
                    return Err(wrong(format!(
                        "gives {value} to a cell that has {cell} already: keep one of them"
                    )));
                }
                *cell = value;
            }
        }
        Field::of_variables(&values).map_err(|error| Error::table(&origin, error))
    }
}
