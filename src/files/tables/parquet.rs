//! Reads Parquet files.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use arrow_array::{RecordBatch, RecordBatchReader};
use arrow_schema::{DataType, Field, Schema, TimeUnit};
use parquet::arrow::ProjectionMask;
use parquet::arrow::arrow_reader::{
    ArrowReaderMetadata, ArrowReaderOptions, ParquetRecordBatchReaderBuilder,
};
use parquet::basic::Type;

use crate::base::check::FILE_BYTES;
use crate::tabular::table::data::{Origin, Table};
use crate::tabular::table::limits::check_limit;
use crate::{Error, Result};

/// Asks for other types where the decoder's own choice would fail.
fn open(
    bytes: bytes::Bytes,
) -> parquet::errors::Result<ParquetRecordBatchReaderBuilder<bytes::Bytes>> {
    let mut metadata = ArrowReaderMetadata::load(&bytes, ArrowReaderOptions::new())?;
    let (schema, stored) = (metadata.schema(), metadata.parquet_schema().root_schema());
    let readable = |(field, stored): (&Arc<Field>, &parquet::schema::types::TypePtr)| {
        let is_int96 = stored.is_primitive() && stored.get_physical_type() == Type::INT96;
        Field::clone(field).with_data_type(match field.data_type() {
            // Spark's times go beyond the years that nanoseconds reach, and would wrap around.
            DataType::Timestamp(TimeUnit::Nanosecond, zone) if is_int96 => {
                DataType::Timestamp(TimeUnit::Microsecond, zone.clone())
            }
            DataType::Dictionary(_, values) if **values == DataType::Boolean => DataType::Boolean,
            other => other.clone(),
        })
    };
    let fields = Vec::from_iter(schema.fields().iter().zip(stored.get_fields()).map(readable));
    let readable = Schema::new_with_metadata(fields, schema.metadata().clone());
    if readable != **schema {
        let options = ArrowReaderOptions::new().with_schema(Arc::new(readable));
        metadata = ArrowReaderMetadata::try_new(metadata.metadata().clone(), options)?;
    }
    Ok(ParquetRecordBatchReaderBuilder::new_with_metadata(bytes, metadata))
}

/// Only the columns that `choose` picks are decoded, so the others may be of any type.
pub fn parse(
    name: &str,
    bytes: &[u8],
    choose: impl Fn(&Origin) -> Result<Vec<usize>>,
) -> Result<Table> {
    let damaged = |cause: &dyn std::fmt::Display| {
        Error::table(
            name,
            format!(
                "it is no Parquet file that lsbs can read ({cause}): copy it again, or save it with snappy or zstd"
            ),
        )
    };
    let read = || {
        let builder =
            open(bytes::Bytes::copy_from_slice(bytes)).map_err(|error| damaged(&error))?;
        let names = builder.schema().fields().iter().map(|field| field.name().clone()).collect();
        let origin = Origin { name: name.into(), names, ..Origin::default() };
        let mut chosen = choose(&origin)?;
        chosen.sort_unstable();
        let groups = builder.metadata().row_groups();
        let claimed = |size: &dyn Fn(usize) -> i64| {
            (0..groups.len()).fold(0u64, |sum, at| sum.saturating_add(size(at) as u64))
        };
        check_limit(claimed(&|at| groups[at].num_rows()) as usize, chosen.len())
            .map_err(|problem| origin.problem(problem))?;
        if claimed(&|at| groups[at].total_byte_size()) > FILE_BYTES.most {
            return Err(origin.problem(format!(
                "it unpacks to over {} GiB: use a part of it",
                FILE_BYTES.most >> 30
            )));
        }
        // The decoder goes by either count, and stops in silence where the pages end.
        let footer_rows = builder.metadata().file_metadata().num_rows() as u64;
        let rows = claimed(&|at| groups[at].num_rows()).max(footer_rows);
        let (mask, metadata) = (
            ProjectionMask::roots(builder.parquet_schema(), chosen.clone()),
            builder.schema().metadata().clone(),
        );
        let reader = builder
            .with_projection(mask)
            .with_batch_size(1 << 16)
            .build()
            .map_err(|error| damaged(&error))?;
        let schema = reader.schema();
        let batches: Vec<RecordBatch> =
            reader.collect::<Result<_, _>>().map_err(|error| damaged(&error))?;
        let mut table = Table::from_named_arrow(name, &schema, &batches)?;
        if table.rows as u64 != rows {
            return Err(damaged(&format!("it claims {rows} rows, and has {}", table.rows)));
        }
        table
            .columns
            .iter_mut()
            .zip(&chosen)
            .for_each(|(column, &position)| column.heading.position = position);
        // What pandas notes there about columns and their index must not outlive them.
        table.style.metadata =
            if chosen.len() == origin.names.len() { metadata } else { Default::default() };
        table.origin = Arc::new(origin);
        Ok(table)
    };
    // The decoder asserts on some damage.
    catch_unwind(AssertUnwindSafe(read)).unwrap_or_else(|_| Err(damaged(&"its pages are damaged")))
}
