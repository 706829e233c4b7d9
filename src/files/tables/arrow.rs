//! To and from Arrow. A typed cell becomes the text that reads back as exactly that cell.

use std::collections::HashMap;
use std::fmt::Write;
use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::*;
use arrow_array::{
    Array, ArrayRef, BooleanArray, DictionaryArray, LargeStringArray, NullArray, PrimitiveArray,
    RecordBatch, RecordBatchOptions, StringArray, StringViewArray,
};
use arrow_schema::{DataType, Field, Schema, TimeUnit};
use jiff::tz::{Offset, TimeZone};
use jiff::{SignedDuration, civil};
use rayon::prelude::*;

use crate::tabular::table::cell::{bare, is_gap};
use crate::tabular::table::data::{Cells, Column, Heading, Style, Table};
use crate::tabular::table::texts::{NULL, Texts};
use crate::{Error, Result};

const SECOND: i128 = 1_000_000_000;
const DAY: i128 = 86_400 * SECOND;
const EPOCH: civil::DateTime = civil::date(1970, 1, 1).at(0, 0, 0, 0);

/// Calls `$with::<T>($arguments)` for the integer type `T` behind a data type.
macro_rules! by_integer {
    ($data_type:expr, $with:ident $arguments:tt, $other:expr) => {{
        use {DataType as D, TimeUnit as U};
        match $data_type {
            D::Int8 => $with::<Int8Type> $arguments,
            D::Int16 => $with::<Int16Type> $arguments,
            D::Int32 => $with::<Int32Type> $arguments,
            D::Int64 => $with::<Int64Type> $arguments,
            D::UInt8 => $with::<UInt8Type> $arguments,
            D::UInt16 => $with::<UInt16Type> $arguments,
            D::UInt32 => $with::<UInt32Type> $arguments,
            D::UInt64 => $with::<UInt64Type> $arguments,
            D::Decimal32(..) => $with::<Decimal32Type> $arguments,
            D::Decimal64(..) => $with::<Decimal64Type> $arguments,
            D::Decimal128(..) => $with::<Decimal128Type> $arguments,
            D::Date32 => $with::<Date32Type> $arguments,
            D::Date64 => $with::<Date64Type> $arguments,
            D::Time32(U::Second) => $with::<Time32SecondType> $arguments,
            D::Time32(U::Millisecond) => $with::<Time32MillisecondType> $arguments,
            D::Time64(U::Microsecond) => $with::<Time64MicrosecondType> $arguments,
            D::Time64(U::Nanosecond) => $with::<Time64NanosecondType> $arguments,
            D::Timestamp(U::Second, _) => $with::<TimestampSecondType> $arguments,
            D::Timestamp(U::Millisecond, _) => $with::<TimestampMillisecondType> $arguments,
            D::Timestamp(U::Microsecond, _) => $with::<TimestampMicrosecondType> $arguments,
            D::Timestamp(U::Nanosecond, _) => $with::<TimestampNanosecondType> $arguments,
            D::Duration(U::Second) => $with::<DurationSecondType> $arguments,
            D::Duration(U::Millisecond) => $with::<DurationMillisecondType> $arguments,
            D::Duration(U::Microsecond) => $with::<DurationMicrosecondType> $arguments,
            D::Duration(U::Nanosecond) => $with::<DurationNanosecondType> $arguments,
            _ => $other,
        }
    }};
}

/// What the integers of an Arrow type stand for. Times have so many nanoseconds per unit.
enum IntegerKind {
    Scaled(usize),
    Date(i128),
    Clock(i128),
    Instant(i128, Option<TimeZone>),
}

impl IntegerKind {
    fn of(data_type: &DataType) -> Self {
        let nanoseconds = |unit: &TimeUnit| match unit {
            TimeUnit::Second => SECOND,
            TimeUnit::Millisecond => 1_000_000,
            TimeUnit::Microsecond => 1_000,
            TimeUnit::Nanosecond => 1,
        };
        // Any zone spells the same instants, so an unknown one only shifts the hours that are learned.
        let zone = |name: &str| {
            jiff::fmt::temporal::DateTimeParser::new()
                .parse_time_zone(name)
                .unwrap_or(TimeZone::UTC)
        };
        match data_type {
            DataType::Decimal32(_, scale)
            | DataType::Decimal64(_, scale)
            | DataType::Decimal128(_, scale) => Self::Scaled((*scale).clamp(0, 38) as usize),
            DataType::Date32 => Self::Date(DAY),
            DataType::Date64 => Self::Date(1_000_000),
            DataType::Time32(unit) | DataType::Time64(unit) => Self::Clock(nanoseconds(unit)),
            DataType::Timestamp(unit, name) => {
                Self::Instant(nanoseconds(unit), name.as_deref().map(zone))
            }
            _ => Self::Scaled(0),
        }
    }

    fn write(&self, value: i128, text: &mut String) -> Option<()> {
        let civil =
            |unit: i128| EPOCH.checked_add(SignedDuration::try_from_nanos_i128(value * unit)?).ok();
        match *self {
            Self::Scaled(0) => write!(text, "{value}"),
            Self::Scaled(scale) => {
                let (size, power) = (value.unsigned_abs(), 10u128.pow(scale as u32));
                write!(
                    text,
                    "{}{}.{:0scale$}",
                    if value < 0 { "-" } else { "" },
                    size / power,
                    size % power
                )
            }
            Self::Date(unit) => write!(text, "{}", civil(unit)?.date()),
            Self::Clock(unit) => write!(text, "{}", civil(unit)?.time()),
            Self::Instant(unit, None) => write!(text, "{}", civil(unit)?),
            Self::Instant(unit, Some(ref zone)) => {
                // A `Timestamp` ends a day before the calendar does, and misses the usual "never".
                let Ok(instant) = Offset::UTC.to_timestamp(civil(unit)?) else {
                    return write!(text, "{}+00:00", civil(unit)?).ok();
                };
                // Offsets before standard time have seconds, which the text has no room for.
                let offset =
                    Offset::from_seconds(zone.to_offset(instant).seconds() / 60 * 60).ok()?;
                write!(text, "{}", instant.display_with_offset(offset))
            }
        }
        .ok()
    }

    fn read(&self, text: &str) -> Option<i128> {
        let since_epoch = |civil: civil::DateTime| civil.duration_since(EPOCH).as_nanos();
        match *self {
            Self::Scaled(0) => text.parse().ok(),
            Self::Scaled(scale) => {
                let (whole, fraction) = text.split_once('.').unwrap_or((text, ""));
                format!("{whole}{fraction:0<scale$.scale$}").parse().ok()
            }
            Self::Date(unit) | Self::Instant(unit, None) => {
                Some(since_epoch(text.parse().ok()?).div_euclid(unit))
            }
            Self::Clock(unit) => {
                Some(since_epoch(EPOCH.date().to_datetime(text.parse().ok()?)) / unit)
            }
            Self::Instant(unit, Some(_)) => {
                let pieces = jiff::fmt::temporal::Pieces::parse(text).ok()?;
                let local = since_epoch(pieces.date().to_datetime(pieces.time()?));
                let offset = i128::from(pieces.to_numeric_offset()?.seconds()) * SECOND;
                Some((local - offset).div_euclid(unit))
            }
        }
    }
}

fn integers_to_text<T: ArrowPrimitiveType<Native: Into<i128>>>(array: &dyn Array) -> Option<Texts> {
    let values = array.as_primitive::<T>().values();
    let meaning = IntegerKind::of(array.data_type());
    each_to_text(array, &|row, text| meaning.write(values[row].into(), text))
}

fn each_to_text(
    array: &dyn Array,
    write: &dyn Fn(usize, &mut String) -> Option<()>,
) -> Option<Texts> {
    let (mut texts, nulls) = (Texts::default(), array.logical_nulls());
    for row in 0..array.len() {
        let mut outcome = Some(());
        match nulls.as_ref().is_some_and(|nulls| nulls.is_null(row)) {
            true => texts.push(NULL),
            false => texts.push_with(|text| outcome = write(row, text)),
        }
        outcome?;
    }
    Some(texts)
}

pub(super) fn to_text(array: &dyn Array) -> Option<Texts> {
    let plain = |cell: &dyn Fn(usize, &mut zmij::Buffer) -> String| {
        each_to_text(array, &|row, text| text.write_str(&cell(row, &mut zmij::Buffer::new())).ok())
    };
    match array.data_type() {
        DataType::Null => plain(&|_, _| String::new()),
        DataType::Boolean => plain(&|row, _| array.as_boolean().value(row).to_string()),
        DataType::Utf8 => plain(&|row, _| array.as_string::<i32>().value(row).into()),
        DataType::LargeUtf8 => plain(&|row, _| array.as_string::<i64>().value(row).into()),
        DataType::Utf8View => plain(&|row, _| array.as_string_view().value(row).into()),
        DataType::Float16 => plain(&|row, digits| {
            digits.format(array.as_primitive::<Float16Type>().value(row).to_f32()).into()
        }),
        DataType::Float32 => plain(&|row, digits| {
            digits.format(array.as_primitive::<Float32Type>().value(row)).into()
        }),
        DataType::Float64 => plain(&|row, digits| {
            digits.format(array.as_primitive::<Float64Type>().value(row)).into()
        }),
        DataType::Dictionary(..) => {
            let dictionary = array.as_any_dictionary();
            let levels = to_text(dictionary.values())?;
            let keys = if levels.len() == 0 { Vec::new() } else { dictionary.normalized_keys() };
            each_to_text(array, &|row, text| text.write_str(levels.get(*keys.get(row)?)).ok())
        }
        other => by_integer!(other, integers_to_text(array), None),
    }
}

/// The cell that does not fit.
type BadCell = String;

fn parsed<'a, T, A: FromIterator<Option<T>>>(
    cells: &'a Texts,
    read: impl Fn(&'a str) -> Option<T>,
) -> Result<A, BadCell> {
    cells
        .iter()
        .map(
            |text| {
                if text == NULL {
                    Ok(None)
                } else {
                    read(text).map(Some).ok_or_else(|| text.into())
                }
            },
        )
        .collect()
}

fn integers_from_text<T: ArrowPrimitiveType<Native: TryFrom<i128>>>(
    cells: &Texts,
    data_type: &DataType,
) -> Result<ArrayRef, BadCell> {
    let meaning = IntegerKind::of(data_type);
    let values: Vec<Option<T::Native>> = parsed(cells, |text| meaning.read(text)?.try_into().ok())?;
    Ok(Arc::new(PrimitiveArray::<T>::from_iter(values).with_data_type(data_type.clone())))
}

fn dictionary_from_text<K: ArrowDictionaryKeyType<Native: TryFrom<usize>>>(
    cells: &Texts,
    values: &DataType,
    known: &[String],
) -> Result<ArrayRef, BadCell> {
    let mut levels: Texts = known.iter().collect();
    let mut keys: HashMap<&str, usize> = known.iter().map(String::as_str).zip(0..).collect();
    for text in cells.iter().filter(|&text| text != NULL) {
        keys.entry(text).or_insert_with(|| {
            levels.push(text);
            levels.len() - 1
        });
    }
    let keys: Vec<Option<K::Native>> = parsed(cells, |text| keys[text].try_into().ok())?;
    let array = DictionaryArray::try_new(
        PrimitiveArray::<K>::from_iter(keys),
        from_text(&levels, values, &[])?,
    );
    Ok(Arc::new(array.map_err(|error| error.to_string())?))
}

fn from_text(
    cells: &Texts,
    data_type: &DataType,
    dictionary: &[String],
) -> Result<ArrayRef, BadCell> {
    Ok(match data_type {
        DataType::Null => Arc::new(NullArray::new(cells.len())),
        DataType::Boolean => {
            Arc::new(parsed::<_, BooleanArray>(cells, |text| text.parse::<bool>().ok())?)
        }
        DataType::Utf8 if cells.iter().map(str::len).sum::<usize>() > i32::MAX as usize => {
            return Err("over 2 GiB of text".into());
        }
        DataType::Utf8 => Arc::new(parsed::<_, StringArray>(cells, Some)?),
        DataType::LargeUtf8 => Arc::new(parsed::<_, LargeStringArray>(cells, Some)?),
        DataType::Utf8View => Arc::new(parsed::<_, StringViewArray>(cells, Some)?),
        DataType::Float16 => Arc::new(parsed::<_, PrimitiveArray<Float16Type>>(cells, |text| {
            text.parse::<half::f16>().ok()
        })?),
        DataType::Float32 => Arc::new(parsed::<_, PrimitiveArray<Float32Type>>(cells, |text| {
            text.parse::<f32>().ok()
        })?),
        DataType::Float64 => Arc::new(parsed::<_, PrimitiveArray<Float64Type>>(cells, |text| {
            text.parse::<f64>().ok()
        })?),
        DataType::Dictionary(key, values) => match **key {
            DataType::Int8 => dictionary_from_text::<Int8Type>(cells, values, dictionary)?,
            DataType::Int16 => dictionary_from_text::<Int16Type>(cells, values, dictionary)?,
            DataType::Int32 => dictionary_from_text::<Int32Type>(cells, values, dictionary)?,
            DataType::UInt8 => dictionary_from_text::<UInt8Type>(cells, values, dictionary)?,
            DataType::UInt16 => dictionary_from_text::<UInt16Type>(cells, values, dictionary)?,
            DataType::UInt32 => dictionary_from_text::<UInt32Type>(cells, values, dictionary)?,
            DataType::UInt64 => dictionary_from_text::<UInt64Type>(cells, values, dictionary)?,
            _ => dictionary_from_text::<Int64Type>(cells, values, dictionary)?,
        },
        other => by_integer!(other, integers_from_text(cells, other), Err(other.to_string()))?,
    })
}

impl Column {
    fn from_arrow(field: &Field, position: usize, chunks: &[&ArrayRef]) -> Option<Self> {
        let (mut texts, mut dictionary, mut seen) =
            (Texts::default(), Vec::new(), std::collections::HashSet::new());
        for chunk in chunks {
            texts.append(&to_text(chunk)?);
            if let Some(chunk) = chunk.as_any_dictionary_opt() {
                let levels = to_text(chunk.values())?;
                dictionary.extend(
                    levels
                        .iter()
                        .filter(|&level| level != NULL && seen.insert(level.to_owned()))
                        .map(String::from),
                );
            }
        }
        let heading = Heading {
            name: field.name().clone(),
            position,
            field: Some(field.clone()),
            dictionary,
            ..Heading::default()
        };
        Some(Self { heading, cells: Cells::Text(Arc::new(texts)), form: None })
    }

    fn to_arrow(&self, name: String) -> Result<(Field, ArrayRef), BadCell> {
        let array: ArrayRef = match (&self.cells, &self.heading.field, &self.form) {
            (Cells::Numbers(numbers), ..) => Arc::new(
                numbers
                    .iter()
                    .map(|&number| Some(number).filter(|x| !x.is_nan()))
                    .collect::<PrimitiveArray<Float64Type>>(),
            ),
            (Cells::Text(texts), Some(field), _) => {
                let array = from_text(texts, field.data_type(), &self.heading.dictionary)?;
                return Ok((field.clone(), array));
            }
            (Cells::Text(texts), None, form) => {
                let plain = form.as_ref().and_then(|form| form.standardised(texts));
                match plain.and_then(|(data_type, texts)| from_text(&texts, &data_type, &[]).ok()) {
                    Some(array) => array,
                    None => from_text(
                        &texts
                            .iter()
                            .map(|text| if is_gap(bare(text)) { NULL } else { text })
                            .collect(),
                        &DataType::Utf8,
                        &[],
                    )?,
                }
            }
        };
        Ok((Field::new(name, array.data_type().clone(), true), array))
    }
}

impl Table {
    /// The rows of Arrow `batches` with this `schema`. Numbers, decimals, booleans, strings,
    /// dictionaries, dates, times and durations keep their types in every table drawn from it.
    ///
    /// # Errors
    /// If a column has a type that a table cannot hold.
    pub fn from_arrow(schema: &Schema, batches: &[RecordBatch]) -> Result<Self> {
        Self::from_named_arrow("the table", schema, batches)
    }

    pub(crate) fn from_named_arrow(
        name: &str,
        schema: &Schema,
        batches: &[RecordBatch],
    ) -> Result<Self> {
        let types = |schema: &Schema| {
            schema.fields().iter().map(|field| field.data_type().clone()).collect::<Vec<_>>()
        };
        if batches.iter().any(|batch| types(batch.schema_ref()) != types(schema)) {
            return Err(Error::table(
                name,
                "its batches differ in their columns: give them one schema",
            ));
        }
        let column = |at: usize| {
            let (field, chunks) =
                (schema.field(at), Vec::from_iter(batches.iter().map(|batch| batch.column(at))));
            Column::from_arrow(field, at, &chunks).ok_or_else(|| {
                let (column, data_type) = (field.name(), field.data_type());
                Error::table(name, format!("column {column:?} has {data_type} cells that lsbs cannot use: convert it, or leave it out"))
            })
        };
        let columns =
            (0..schema.fields().len()).into_par_iter().map(column).collect::<Result<_>>()?;
        let style =
            Style { has_header: true, metadata: schema.metadata().clone(), ..Style::default() };
        Ok(Self::new(name, columns, batches.iter().map(RecordBatch::num_rows).sum(), style))
    }

    /// The table as Arrow. Columns from Arrow or Parquet have their own types. Of those from a text
    /// file, plain numbers, dates and booleans get theirs, and the rest are strings as written.
    ///
    /// # Errors
    /// If a cell does not fit the type of its column.
    pub fn to_arrow(&self) -> Result<RecordBatch> {
        let column = |(at, column): (usize, &Column)| {
            let name =
                if self.style.has_header { column.heading.name.clone() } else { at.to_string() };
            column.to_arrow(name).map_err(|bad_cell| {
                self.problem(format!(
                    "{bad_cell:?} does not fit the type of column {}: widen that type, or write CSV",
                    self.label(at)
                ))
            })
        };
        let typed = self.typed();
        let (fields, arrays): (Vec<Field>, Vec<ArrayRef>) = typed
            .par_iter()
            .enumerate()
            .map(column)
            .collect::<Result<Vec<_>>>()?
            .into_iter()
            .unzip();
        let schema = Arc::new(Schema::new_with_metadata(fields, self.style.metadata.clone()));
        RecordBatch::try_new_with_options(
            schema,
            arrays,
            &RecordBatchOptions::new().with_row_count(Some(self.rows)),
        )
        .map_err(|error| self.problem(format!("{error}: write CSV")))
    }

    /// The columns, with a form for those that come straight from a text file.
    fn typed(&self) -> Vec<Column> {
        let typed = |(at, column): (usize, &Column)| {
            let lacks_form = column.form.is_none()
                && column.heading.field.is_none()
                && matches!(column.cells, Cells::Text(_));
            let form = lacks_form
                .then(|| self.recognise(at, None).ok())
                .flatten()
                .map(|recognised| Arc::new(recognised.0));
            Column { form: form.or_else(|| column.form.clone()), ..column.clone() }
        };
        self.columns.par_iter().enumerate().map(typed).collect()
    }
}
