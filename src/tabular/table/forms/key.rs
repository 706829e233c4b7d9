//! New unique values in the form of a column of keys.

use std::fmt::Write;

use serde::{Deserialize, Serialize};

use crate::base::noise::{below, hash32};

/// Numbered keys are counted on if they fill at least one in so many places of their range.
const SPARSEST: u128 = 100;

/// A prime. Multiplying by it permutes the numbers below any product of small alphabets.
const SCATTER: u128 = 1_000_000_000_000_000_003;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) enum KeyForm {
    /// Counts on from `next`, with at least so many `digits`.
    Counter { prefix: String, suffix: String, digits: u8, next: u128 },
    /// Each position has its own alphabet.
    Pattern(Vec<Vec<char>>),
}

impl KeyForm {
    /// `restarts` is for row numbers, which begin where they began.
    pub fn of(cells: &[&str], restarts: bool) -> Option<Self> {
        let Some((counter, is_dense)) = Self::counter(cells, restarts) else {
            return Self::pattern(cells);
        };
        Self::pattern(cells).filter(|_| !is_dense).or(Some(counter))
    }

    /// Whether new keys say nothing of the `real` ones: those are serial numbers, or a new one has less
    /// than one chance in a million of being among them.
    pub fn avoids(&self, real: &[&str]) -> bool {
        match self {
            Self::Counter { .. } => {
                Self::counter(real, false).is_some_and(|(_, is_dense)| is_dense)
            }
            Self::Pattern(alphabets) => {
                alphabets.iter().map(|signs| signs.len() as f64).product::<f64>()
                    > 1e6 * real.len() as f64
            }
        }
    }

    /// For keys of no common form.
    pub fn plain(name: &str) -> Self {
        Self::Counter { prefix: format!("{name}-"), suffix: String::new(), digits: 1, next: 1 }
    }

    fn counter(cells: &[&str], restarts: bool) -> Option<(Self, bool)> {
        let is_digit = |sign: char| sign.is_ascii_digit();
        // The last run of digits, which is where a serial number goes.
        let first = cells.first()?;
        let end = first.rfind(is_digit)? + 1;
        let (prefix, suffix) = (first[..end].trim_end_matches(is_digit), &first[end..]);
        let (mut digits, mut least, mut most) = (1, u128::MAX, 0);
        for cell in cells {
            let number = cell
                .strip_prefix(prefix)?
                .strip_suffix(suffix)
                .filter(|number| number.len() <= 30 && number.chars().all(is_digit))?;
            digits = if number.starts_with('0') { digits.max(number.len() as u8) } else { digits };
            (least, most) =
                number.parse().map(|number: u128| (least.min(number), most.max(number))).ok()?;
        }
        let next = if restarts { least } else { most + 1 };
        Some((
            Self::Counter { prefix: prefix.into(), suffix: suffix.into(), digits, next },
            most - least < SPARSEST * cells.len() as u128,
        ))
    }

    fn pattern(cells: &[&str]) -> Option<Self> {
        let mut seen: Vec<Vec<char>> = cells.first()?.chars().map(|sign| vec![sign]).collect();
        for cell in cells {
            (cell.chars().count() == seen.len()).then_some(())?;
            for (signs, sign) in seen.iter_mut().zip(cell.chars()) {
                if !signs.contains(&sign) {
                    (sign.is_ascii_alphanumeric() && signs[0].is_ascii_alphanumeric())
                        .then(|| signs.push(sign))?;
                }
            }
        }
        let is_hex =
            seen.iter().filter(|signs| signs.len() > 1).flatten().all(char::is_ascii_hexdigit);
        let classes = if is_hex {
            ['0'..='9', 'a'..='f', 'A'..='F']
        } else {
            ['0'..='9', 'a'..='z', 'A'..='Z']
        };
        let leading = seen.iter().position(|signs| signs.len() > 1)?;
        let alphabet = |(at, mut signs): (usize, Vec<char>)| {
            signs.sort_unstable();
            // The leading position keeps within the range seen, and so within an integer type.
            if at == leading && signs.len() > 2 {
                signs.pop();
            }
            // Few signs among many keys are all that the position takes, as in a UUID's variant.
            if at == leading || signs.len() == 1 || cells.len() > 8 * signs.len() {
                return signs;
            }
            classes
                .iter()
                .filter(|class| signs.iter().any(|sign| class.contains(sign)))
                .cloned()
                .flatten()
                .collect()
        };
        Some(Self::Pattern(seen.into_iter().enumerate().map(alphabet).collect()))
    }

    /// Different `rows` of one job get different keys.
    pub fn write(&self, row: u64, seed: u64, text: &mut String) {
        self.write_with(SCATTER, row, seed, text);
    }

    /// Like [`write`](Self::write), with no likeness between the digits of neighbouring rows. Keys keep
    /// their own multiplier, since saved models have to draw what they drew.
    pub fn write_scrambled(&self, row: u64, seed: u64, text: &mut String) {
        // Near 2⁶⁴ over the golden ratio, and with no factor of an alphabet's size.
        self.write_with(11_400_714_819_323_198_549, row.wrapping_add(1), seed, text);
    }

    fn write_with(&self, scatter: u128, row: u64, seed: u64, text: &mut String) {
        let alphabets = match self {
            Self::Counter { prefix, suffix, digits, next } => {
                let (number, digits) = (next.saturating_add(row.into()), usize::from(*digits));
                write!(text, "{prefix}{number:0digits$}{suffix}").ok();
                return;
            }
            Self::Pattern(alphabets) => alphabets,
        };
        // The last positions spell a permutation of the row's number, and the others are random.
        let (mut first, mut capacity) = (alphabets.len(), 1u128);
        while first > 0 && capacity < 1 << 52 {
            first -= 1;
            capacity *= alphabets[first].len().max(1) as u128;
        }
        let mut number =
            (u128::from(row) * (scatter % capacity) + u128::from(seed) * 0x9E37_79B9) % capacity;
        let random_bits = hash32(hash32(seed as u32, row as u32), (row >> 32) as u32);
        for (at, alphabet) in alphabets.iter().enumerate() {
            let mut choice = below(hash32(random_bits, at as u32), alphabet.len());
            if at >= first {
                let size = alphabet.len().max(1) as u128;
                (choice, number) = ((number % size) as usize, number / size);
            }
            text.extend(alphabet.get(choice));
        }
        if u128::from(row) >= capacity {
            write!(text, "{}", u128::from(row) / capacity).ok();
        }
    }
}
