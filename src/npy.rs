//! NumPy's array files. The library and the binary each compile this.

use half::f16;
use ndarray_npy::npy::header::{Header, Layout};

pub const MAGIC: &[u8] = b"\x93NUMPY";

/// A plain array's header is a short dictionary with one tuple. The parser allocates what a header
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
        let length = header.shape.iter().try_fold(size, |bytes, &length| bytes.checked_mul(length));
        let Some((bytes, rest)) = length.and_then(|length| bytes.split_at_checked(length)) else {
            let claimed = Vec::from_iter(header.shape.iter().map(usize::to_string)).join(" by ");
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

        let (is_fortran, is_big_endian) = (matches!(header.layout, Layout::Fortran), order == b'>');
        Ok(Self { shape: header.shape, is_fortran, kind, size, is_big_endian, convert, bytes })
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
