//! What one cell says.

use serde::{Deserialize, Serialize};

use super::texts::NULL;

/// Whole numbers up to this are exact in `f64`.
pub const MAX_EXACT: f64 = (1u64 << 53) as f64;

const MISSING: [&str; 12] =
    ["na", "n/a", "n.a.", "nan", "-nan", "<na>", "null", "none", "nil", "missing", "\\n", "nat"];

/// Among words, only these mark a gap: "None" and "-" may well be levels.
const GAPS: [&str; 10] = ["", "?", "NA", "N/A", "n/a", "NaN", "nan", "<NA>", "NULL", "\\N"];

/// What spreadsheets put where a formula has no value.
const SPREADSHEET_ERRORS: [&str; 7] =
    ["#n/a", "#na", "#div/0!", "#value!", "#num!", "#ref!", "#null!"];

/// Signs that group thousands and never mark decimals.
pub const SPACERS: [char; 5] = [' ', '\u{A0}', '\u{202F}', '\'', '’'];

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum ParsedCell {
    Number(f64),
    Missing,
    Word,
}

/// The decimal mark.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub enum DecimalMark {
    #[default]
    Point,
    Comma,
}

impl DecimalMark {
    /// The mark, and the sign that may then group thousands.
    pub fn signs(self) -> [char; 2] {
        if self == Self::Point { ['.', ','] } else { [',', '.'] }
    }

    /// `text` has no space at either end.
    pub fn read(self, text: &str) -> ParsedCell {
        let plain = (self == Self::Point || !text.contains('.'))
            .then(|| text.parse::<f64>().ok())
            .flatten();
        match plain.or_else(|| self.read_decorated(text)) {
            Some(value) if value.is_nan() => ParsedCell::Missing,
            Some(value) => ParsedCell::Number(value),
            None if is_missing(text) => ParsedCell::Missing,
            None => ParsedCell::Word,
        }
    }

    /// With a typographic minus, grouped thousands, a decimal comma or Fortran's exponent.
    fn read_decorated(self, text: &str) -> Option<f64> {
        let [mark, grouper] = self.signs();
        if !text.starts_with(|sign: char| !sign.is_alphabetic()) {
            return None;
        }
        let text = text.replace(['−', '–', '‐', '‑'], "-");
        let unsigned = text.strip_prefix(['-', '+']).unwrap_or(&text);
        let (whole, rest) =
            unsigned.split_at(unsigned.find([mark, 'e', 'E', 'd', 'D']).unwrap_or(unsigned.len()));
        let groups: Vec<&str> =
            whole.split(|sign| sign == grouper || SPACERS.contains(&sign)).collect();
        let leads = (1..=3).contains(&groups[0].len()) && !groups[0].starts_with('0');
        let grouped =
            groups.len() == 1 || (leads && groups[1..].iter().all(|group| group.len() == 3));
        if !grouped || rest.contains(grouper) || rest == mark.to_string() && self == Self::Comma {
            return None;
        }
        // Without a mark or a sign, as in 3D7, the letter is more likely part of a code.
        let is_fortran = rest.contains([mark, '+', '-']);
        let rest = rest.replace(mark, ".").replace(['d', 'D'], if is_fortran { "e" } else { "D" });
        format!("{}{}{rest}", &text[..text.len() - unsigned.len()], groups.concat()).parse().ok()
    }
}

/// Whether a cell among numbers or dates marks a gap.
pub fn is_missing(text: &str) -> bool {
    text == NULL
        || text.chars().all(|sign| "*-–—.?".contains(sign))
        || MISSING.iter().chain(&SPREADSHEET_ERRORS).any(|marker| marker.eq_ignore_ascii_case(text))
}

/// What `text` says under whichever mark suits it.
pub fn read_either(text: &str) -> ParsedCell {
    match DecimalMark::Point.read(text) {
        ParsedCell::Word => DecimalMark::Comma.read(text),
        cell => cell,
    }
}

/// Whether a cell among words marks a gap.
pub fn is_gap(text: &str) -> bool {
    text == NULL
        || GAPS.contains(&text)
        || text == "null"
        || SPREADSHEET_ERRORS.iter().any(|marker| marker.eq_ignore_ascii_case(text))
}

/// A cell without the spaces and stray quotes around it.
pub fn bare(text: &str) -> &str {
    let text = text.trim();
    text.strip_prefix('"').and_then(|rest| rest.strip_suffix('"')).unwrap_or(text)
}

/// A hash of `text` that is the same on every machine: FNV-1a from `state` on, with its bits mixed.
pub fn digest(state: u64, text: &str) -> u64 {
    let step = |hash: u64, byte: u8| (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01B3);
    let hash = text.bytes().fold(state ^ 0xCBF2_9CE4_8422_2325, step);
    (hash ^ hash >> 32).wrapping_mul(0x9E37_79B9_7F4A_7C15).rotate_left(32)
}

/// Appends the shortest digits that read back exactly.
pub fn push_number(text: &mut String, value: f64) {
    let mut digits = zmij::Buffer::new();
    let digits = digits.format(value);
    text.push_str(digits.strip_suffix(".0").unwrap_or(digits));
}
