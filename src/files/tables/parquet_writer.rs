//! Writes Parquet files, a row group at a time.

use std::collections::HashMap;

use arrow_array::cast::AsArray;
use arrow_array::{ArrayRef, RecordBatch};
use arrow_schema::{DataType, SchemaRef};
use parquet::arrow::ArrowWriter;
use parquet::arrow::arrow_writer::{ArrowRowGroupWriterFactory, compute_leaves};
use parquet::basic::{Compression, Encoding};
use parquet::column::page::{CompressedPage, Page, PageWriter};
use parquet::column::writer::ColumnCloseResult;
use parquet::errors::Result;
use parquet::file::metadata::ColumnChunkMetaData;
use parquet::file::properties::WriterProperties;
use parquet::file::writer::{SerializedFileWriter, SerializedPageWriter, TrackedWrite};
use parquet::schema::types::ColumnDescPtr;

use super::arrow::to_text;

/// Cells in a row group, which stays in memory until it is full.
const GROUP: usize = 1 << 22;

pub struct ParquetWriter {
    file: SerializedFileWriter<Vec<u8>>,
    encoders: ArrowRowGroupWriterFactory,
    schema: SchemaRef,
    pending: Vec<RecordBatch>,
}

impl ParquetWriter {
    pub fn new(schema: SchemaRef) -> Result<Self> {
        let properties = WriterProperties::builder().set_compression(Compression::SNAPPY).build();
        let writer = ArrowWriter::try_new(Vec::new(), schema.clone(), Some(properties))?;
        let (file, encoders) = writer.into_serialized_writer()?;
        Ok(Self { file, encoders, schema, pending: Vec::new() })
    }

    /// Returns the bytes that are ready.
    pub fn write(&mut self, mut batch: RecordBatch) -> Result<Vec<u8>> {
        if batch.schema_ref().fields() != self.schema.fields() {
            return Err(parquet::errors::ParquetError::General(
                "its parts differ in their types".into(),
            ));
        }
        while batch.num_rows() > 0 {
            let pending: usize = self.pending.iter().map(RecordBatch::num_rows).sum();
            let room = GROUP.div_ceil(batch.num_columns().max(1)) - pending;
            let taken = room.min(batch.num_rows());
            self.pending.push(batch.slice(0, taken));
            batch = batch.slice(taken, batch.num_rows() - taken);
            if taken == room {
                self.write_group()?;
            }
        }
        Ok(std::mem::take(self.file.inner_mut()))
    }

    pub fn finish(mut self) -> Result<Vec<u8>> {
        if !self.pending.is_empty() {
            self.write_group()?;
        }
        self.file.into_inner()
    }

    fn write_group(&mut self) -> Result<()> {
        let batches = std::mem::take(&mut self.pending);
        let encoders = self.encoders.create_column_writers(self.file.flushed_row_groups().len())?;
        let stored = self.file.schema_descr().columns().to_vec();
        let mut group = self.file.next_row_group()?;
        for (at, (mut encoder, field)) in encoders.into_iter().zip(self.schema.fields()).enumerate()
        {
            let arrays = Vec::from_iter(batches.iter().map(|batch| batch.column(at)));
            if matches!(field.data_type(), DataType::Dictionary(_, values) if values.is_string()) {
                let (bytes, chunk) = dictionary_chunk(&arrays, stored[at].clone())?;
                group.append_column(&bytes, chunk)?;
                continue;
            }
            for array in arrays {
                compute_leaves(field, array)?.iter().try_for_each(|leaf| encoder.write(leaf))?;
            }
            encoder.close()?.append_to_row_group(&mut group)?;
        }
        group.close().map(drop)
    }
}

/// Readers take the order of a category's levels from its dictionary page, where the library's own
/// encoder would list them as they first occur.
fn dictionary_chunk(
    arrays: &[&ArrayRef],
    column: ColumnDescPtr,
) -> Result<(bytes::Bytes, ColumnCloseResult)> {
    let (mut codes, mut dictionary) = (HashMap::<String, u32>::new(), Vec::new());
    let (mut is_present, mut keys) = (Vec::new(), Vec::new());
    for array in arrays.iter().map(|array| array.as_any_dictionary()) {
        let mut code = |level: &str| {
            let next = codes.len() as u32;
            *codes.entry(level.into()).or_insert_with(|| {
                dictionary
                    .extend((level.len() as u32).to_le_bytes().into_iter().chain(level.bytes()));
                next
            })
        };
        let codes =
            Vec::from_iter(to_text(array.values()).unwrap_or_default().iter().map(&mut code));
        let own_keys = if codes.is_empty() { Vec::new() } else { array.normalized_keys() };
        is_present.extend((0..array.len()).map(|row| u32::from(array.is_valid(row))));
        keys.extend(
            (0..array.len()).filter(|&row| array.is_valid(row)).map(|row| codes[own_keys[row]]),
        );
    }

    let (mut data, rows) = (Vec::new(), is_present.len());
    if column.max_def_level() > 0 {
        let levels = bit_packed(&is_present, 1);
        data.extend((levels.len() as u32).to_le_bytes().into_iter().chain(levels));
    }
    let width = codes.len().max(2).next_power_of_two().ilog2();
    data.extend([width as u8].into_iter().chain(bit_packed(&keys, width)));

    let mut sink = TrackedWrite::new(Vec::new());
    let mut write = |page: Page| {
        let size = page.buffer().len();
        SerializedPageWriter::new(&mut sink).write_page(CompressedPage::new(page, size))
    };
    write(Page::DictionaryPage {
        buf: dictionary.into(),
        num_values: codes.len() as u32,
        encoding: Encoding::PLAIN,
        is_sorted: false,
    })?;
    let data_page = write(Page::DataPage {
        buf: data.into(),
        num_values: rows as u32,
        encoding: Encoding::RLE_DICTIONARY,
        def_level_encoding: Encoding::RLE,
        rep_level_encoding: Encoding::RLE,
        statistics: None,
    })?;
    let bytes = sink.into_inner()?;
    let metadata = ColumnChunkMetaData::builder(column)
        .set_encodings(vec![Encoding::PLAIN, Encoding::RLE, Encoding::RLE_DICTIONARY])
        .set_compression(Compression::UNCOMPRESSED)
        .set_num_values(rows as i64)
        .set_total_compressed_size(bytes.len() as i64)
        .set_total_uncompressed_size(bytes.len() as i64)
        .set_dictionary_page_offset(Some(0))
        .set_data_page_offset(data_page.offset as i64)
        .build()?;
    let chunk = ColumnCloseResult {
        bytes_written: bytes.len() as u64,
        rows_written: rows as u64,
        metadata,
        bloom_filter: None,
        column_index: None,
        offset_index: None,
    };
    Ok((bytes.into(), chunk))
}

/// Parquet's runs of `values` with so many bits each, in groups of eight. A run's header is one byte.
fn bit_packed(values: &[u32], width: u32) -> Vec<u8> {
    let (mut bytes, width) = (Vec::new(), width as usize);
    for run in values.chunks(8 * 63) {
        let groups = run.len().div_ceil(8);
        bytes.push((2 * groups + 1) as u8);
        let start = bytes.len();
        bytes.resize(start + groups * width, 0);
        for bit in 0..run.len() * width {
            bytes[start + bit / 8] |= ((run[bit / width] >> (bit % width) & 1) << (bit % 8)) as u8;
        }
    }
    bytes
}
