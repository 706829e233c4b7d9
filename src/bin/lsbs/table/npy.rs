//! NumPy's array files.

use std::path::Path;

use half::f16;
use lsbs::ndarray::{Array2, ShapeBuilder};
use ndarray_npy::npy::header::{Header, Layout};

use super::{Column, Sheet, admit};

pub const MAGIC: &[u8] = b"\x93NUMPY";

/// A table's header is a short dictionary with one tuple. The parser allocates what a header
/// claims, and takes exponential time over nested brackets.
const LONGEST_HEADER: usize = 4096;
const MOST_BRACKETS: usize = 2;

const UNSUPPORTED: &str =
    "it is not a plain array of floats or integers: save it with astype(float)";

pub fn parse(path: &Path, mut bytes: &[u8]) -> Result<Sheet, String> {
    let claimed = match bytes.strip_prefix(MAGIC) {
        Some([1, _, a, b, rest @ ..]) => rest.get(..u16::from_le_bytes([*a, *b]).into()),
        Some([_, _, a, b, 0, 0, rest @ ..]) => rest.get(..u16::from_le_bytes([*a, *b]).into()),
        _ => return Err("it is not a NumPy array file: save it with numpy.save".into()),
    };
    let text = claimed.ok_or("its header claims more than the file holds: copy the file again")?;
    if text.len() > LONGEST_HEADER
        || text.iter().filter(|byte| b"([{".contains(byte)).count() > MOST_BRACKETS
    {
        return Err(UNSUPPORTED.into());
    }
    let header = Header::from_reader(&mut bytes)
        .map_err(|_| "its header is damaged: copy the file again")?;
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
    if rows.checked_mul(columns).and_then(|cells| cells.checked_mul(size)) != Some(bytes.len()) {
        return Err(format!(
            "its header claims {rows} by {columns} values, but it holds {}: copy the file again",
            bytes.len() / size
        ));
    }
    admit(rows, columns)?;

    let shift_in = |bits: u64, byte: &u8| bits << 8 | u64::from(*byte);
    let value = |word: &[u8]| {
        convert(
            if order == b'>' {
                word.iter().fold(0, shift_in)
            } else {
                word.iter().rfold(0, shift_in)
            },
            size,
        )
    };
    let shape = (rows, columns).set_f(matches!(header.layout, Layout::Fortran));
    let cells = Array2::from_shape_vec(shape, bytes.chunks_exact(size).map(value).collect())
        .map_err(|error| error.to_string())?;
    Ok(Sheet {
        path: path.into(),
        names: None,
        cells,
        columns: vec![Column::default(); columns],
        lines: Vec::new(),
    })
}

/// The header of `rows` × `columns` little-endian `f64`s, padded as NumPy pads it.
pub fn header(rows: u64, columns: usize) -> Vec<u8> {
    let text = format!(
        "{:117}\n",
        format!("{{'descr': '<f8', 'fortran_order': False, 'shape': ({rows}, {columns}), }}")
    );
    [MAGIC, &[1, 0], &(text.len() as u16).to_le_bytes(), text.as_bytes()].concat()
}
