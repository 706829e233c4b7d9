//! NumPy's array files, alone or in an archive.

use std::borrow::Cow;
use std::io::{Cursor, Read};

use half::f16;

use crate::base::check;
use crate::base::messages::spelled;

pub const MAGIC: &[u8] = b"\x93NUMPY";

const UNSUPPORTED: &str =
    "it is not a plain array of floats or integers: save it with astype(float)";

/// The array in an `.npz` archive. Any other file stays as it is.
pub fn unzipped(bytes: &[u8]) -> Result<Cow<'_, [u8]>, String> {
    let archive = bytes.starts_with(b"PK").then(|| zip::ZipArchive::new(Cursor::new(bytes)).ok());
    let Some(mut archive) = archive.flatten() else { return Ok(bytes.into()) };
    let arrays =
        archive.file_names().flatten().map(|name| Some(name.strip_suffix(".npy")?.to_owned()));
    match arrays.collect::<Option<Vec<String>>>().as_deref() {
        None | Some([]) => return Ok(bytes.into()),
        Some([_]) => {}
        Some(names) => {
            return Err(format!("it holds the arrays {names:?}: save one of them alone"));
        }
    }
    let damaged = |error: &dyn std::fmt::Display| format!("it is damaged ({error}): copy it again");
    let (mut entry, mut array) =
        (archive.by_index(0).map_err(|error| damaged(&error))?, Vec::new());
    let size = entry.size();
    check::FILE_BYTES.check_limit(size as usize).map_err(|error| error.to_string())?;
    // One more, so that the reader reaches the end and checks its sum.
    (&mut entry).take(size + 1).read_to_end(&mut array).map_err(|error| damaged(&error))?;
    Ok(array.into())
}

/// The header, and the bytes after it.
fn split(bytes: &[u8]) -> Result<(Cow<'_, str>, &[u8]), &'static str> {
    let (length, rest) = match bytes.strip_prefix(MAGIC) {
        Some([1, _, a, b, rest @ ..] | [2 | 3, _, a, b, 0, 0, rest @ ..]) => ([*a, *b], rest),
        _ => return Err("it is not a NumPy array file: save it with numpy.save"),
    };
    let (header, values) = rest
        .split_at_checked(u16::from_le_bytes(length).into())
        .ok_or("its header claims more than the file holds: copy the file again")?;
    Ok((String::from_utf8_lossy(header), values))
}

/// From a header such as `{'descr': '<f8', 'fortran_order': False, 'shape': (3, 2), }`.
fn entries(header: &str) -> Option<(&str, bool, Vec<usize>)> {
    let entry = |key: &str| Some(header.rsplit_once(key)?.1.split_once(':')?.1.trim_start());
    let lengths = entry("shape")?.strip_prefix('(')?.split_once(')')?.0.split(',');
    // Python 2 wrote a shape as (3L, 2L).
    let lengths =
        lengths.map(|text| text.trim().trim_end_matches('L')).filter(|text| !text.is_empty());
    let shape = lengths.map(|text| text.parse().ok()).collect::<Option<_>>()?;
    let order = entry("fortran_order")?;
    let is_fortran = order.starts_with("True");
    (is_fortran || order.starts_with("False")).then_some((entry("descr")?, is_fortran, shape))
}

pub struct NpyArray<'a> {
    pub shape: Vec<usize>,
    /// Whether the first axis runs fastest.
    pub is_fortran: bool,
    /// NumPy's letter for its type, and the bytes in each value.
    pub kind: u8,
    pub size: usize,
    is_big_endian: bool,
    convert: fn(u64, usize) -> f64,
    bytes: &'a [u8],
}

impl<'a> NpyArray<'a> {
    /// `name` is for a warning.
    pub fn parse(name: &str, bytes: &'a [u8]) -> Result<Self, String> {
        let (header, bytes) = split(bytes)?;
        let (descriptor, is_fortran, shape) =
            entries(&header).ok_or("its header is damaged: copy the file again")?;
        let &[b'\'' | b'"', order, kind, size @ (b'1' | b'2' | b'4' | b'8'), b'\'' | b'"', ..] =
            descriptor.as_bytes()
        else {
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
        let length = shape.iter().try_fold(size, |bytes, &length| bytes.checked_mul(length));
        let Some((bytes, rest)) = length.and_then(|length| bytes.split_at_checked(length)) else {
            let claimed = spelled(&shape);
            return Err(format!(
                "its header claims {claimed} values, but it holds {}: copy the file again",
                bytes.len() / size
            ));
        };
        if !rest.is_empty() {
            let what = if rest.starts_with(MAGIC) { "further arrays" } else { "further bytes" };
            log::warn!(
                "{name}: read its first array as NumPy does, and left out the {what} after it"
            );
        }

        Ok(Self { shape, is_fortran, kind, size, is_big_endian: order == b'>', convert, bytes })
    }

    /// Those of the value `at` a position in the file's order.
    pub fn bits(&self, at: usize) -> u64 {
        let shift_in = |bits: u64, byte: &u8| bits << 8 | u64::from(*byte);
        let word = self.bytes[at * self.size..][..self.size].iter();
        if self.is_big_endian { word.fold(0, shift_in) } else { word.rfold(0, shift_in) }
    }

    pub fn value(&self, at: usize) -> f64 {
        (self.convert)(self.bits(at), self.size)
    }
}

/// The header of an array whose type has this `descriptor`, padded as NumPy pads it.
pub fn header(descriptor: &str, shape: &[u64]) -> Vec<u8> {
    let lengths = Vec::from_iter(shape.iter().map(u64::to_string)).join(", ");
    let comma = if shape.len() == 1 { "," } else { "" };
    let text = format!(
        "{{'descr': '{descriptor}', 'fortran_order': False, 'shape': ({lengths}{comma}), }}"
    );
    let text = format!("{text:0$}\n", (text.len() + 11).next_multiple_of(64).max(128) - 11);
    [MAGIC, &[1, 0], &(text.len() as u16).to_le_bytes(), text.as_bytes()].concat()
}
