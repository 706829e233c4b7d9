//! NumPy's array files.

use std::sync::Arc;

use half::f16;
use ndarray_npy::npy::header::{Header, Layout};

use crate::table::cell::MAX_EXACT;
use crate::table::data::{Cells, Column, Style, Table};
use crate::table::limits::check_limit;

pub const MAGIC: &[u8] = b"\x93NUMPY";

/// A table's header is a short dictionary with one tuple. The parser allocates what a header
/// claims, and takes exponential time over nested brackets.
const MAX_HEADER_BYTES: usize = 4096;
const MAX_BRACKETS: usize = 2;

const UNSUPPORTED: &str =
    "it is not a plain array of floats or integers: save it with astype(float)";

/// The header, and the bytes after it.
fn split(bytes: &[u8]) -> Result<(Header, &[u8]), String> {
    let rest_of = |length: usize, rest: &'_ [u8]| {
        (length <= rest.len()).then_some((bytes.len() - rest.len(), length))
    };
    let claimed = match bytes.strip_prefix(MAGIC) {
        Some([1, _, a, b, rest @ ..]) => rest_of(u16::from_le_bytes([*a, *b]).into(), rest),
        Some([_, _, a, b, 0, 0, rest @ ..]) => rest_of(u16::from_le_bytes([*a, *b]).into(), rest),
        _ => return Err("it is not a NumPy array file: save it with numpy.save".into()),
    };
    let (start, length) =
        claimed.ok_or("its header claims more than the file holds: copy the file again")?;
    let (text, data) = bytes[start..].split_at(length);
    if text.len() > MAX_HEADER_BYTES
        || text.iter().filter(|byte| b"([{".contains(byte)).count() > MAX_BRACKETS
    {
        return Err(UNSUPPORTED.into());
    }
    // Python 2 wrote a shape as (3L, 2L).
    let mut head = bytes[..start + length].to_vec();
    for at in start + 1..head.len() {
        if head[at] == b'L' && head[at - 1].is_ascii_digit() {
            head[at] = b' ';
        }
    }
    let header = Header::from_reader(&mut &head[..])
        .map_err(|_| "its header is damaged: copy the file again")?;
    Ok((header, data))
}

pub fn parse(name: &str, bytes: &[u8]) -> Result<Table, String> {
    let (header, bytes) = split(bytes)?;
    let (rows, columns) = match header.shape[..] {
        [rows] => (rows, 1),
        [rows, columns] if columns > 0 => (rows, columns),
        ref shape => return Err(format!("its shape is {shape:?}: reshape it to rows by columns")),
    };

    let descriptor = header.type_descriptor.as_string().ok_or(UNSUPPORTED)?;
    let &[order, kind, size @ (b'1' | b'2' | b'4' | b'8')] = descriptor.as_bytes() else {
        return Err(UNSUPPORTED.into());
    };
    let size = usize::from(size - b'0');
    let convert: fn(u64, usize) -> f64 = match (kind, size) {
        (b'f', 2) => |bits, _| f16::from_bits(bits as u16).into(),
        (b'f', 4) => |bits, _| f32::from_bits(bits as u32).into(),
        (b'f', 8) => |bits, _| f64::from_bits(bits),
        (b'u' | b'b', _) => |bits, _| bits as f64,
        (b'i', _) => {
            |bits, size| ((bits << (64 - 8 * size)).cast_signed() >> (64 - 8 * size)) as f64
        }
        _ => return Err(UNSUPPORTED.into()),
    };
    let length = rows.checked_mul(columns).and_then(|cells| cells.checked_mul(size));
    let Some((bytes, rest)) = length.and_then(|length| bytes.split_at_checked(length)) else {
        return Err(format!(
            "its header claims {rows} by {columns} values, but it holds {}: copy the file again",
            bytes.len() / size
        ));
    };
    check_limit(rows, columns)?;
    if !rest.is_empty() {
        let what = if rest.starts_with(MAGIC) { "further arrays" } else { "further bytes" };
        log::warn!("{name}: read its first array as NumPy does, and left out the {what} after it");
    }

    let shift_in = |bits: u64, byte: &u8| bits << 8 | u64::from(*byte);
    let bits = |row: usize, column: usize| {
        let at = if matches!(header.layout, Layout::Fortran) {
            column * rows + row
        } else {
            row * columns + column
        };
        let word = bytes[at * size..][..size].iter();
        if order == b'>' { word.fold(0, shift_in) } else { word.rfold(0, shift_in) }
    };
    let column = |at: usize| {
        let numbers: Arc<[f64]> = (0..rows).map(|row| convert(bits(row, at), size)).collect();
        let exactly = |row: usize| {
            if kind == b'i' {
                bits(row, at).cast_signed().to_string()
            } else {
                bits(row, at).to_string()
            }
        };
        let is_rounded = kind != b'f' && numbers.iter().any(|number| number.abs() >= MAX_EXACT);
        Column::new(
            "",
            at,
            if is_rounded {
                Cells::Text(Arc::new((0..rows).map(exactly).collect()))
            } else {
                Cells::Numbers(numbers)
            },
        )
    };
    Ok(Table::new(name, (0..columns).map(column).collect(), rows, Style::default()))
}

/// The header of `rows` × `columns` little-endian `f64`s, padded as NumPy pads it.
pub fn header(rows: u64, columns: usize) -> Vec<u8> {
    let text = format!(
        "{:117}\n",
        format!("{{'descr': '<f8', 'fortran_order': False, 'shape': ({rows}, {columns}), }}")
    );
    [MAGIC, &[1, 0], &(text.len() as u16).to_le_bytes(), text.as_bytes()].concat()
}
