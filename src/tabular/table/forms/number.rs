//! Numbers as a column spells them: `$1,500.00`, `5.1%`, `-.17`, `(3 kg)`, `2.0e+00`.

use std::fmt::Write;

use serde::{Deserialize, Serialize};

use super::duration::DurationForm;
use crate::tabular::table::cell::{DecimalMark, MAX_EXACT, ParsedCell, SPACERS};

const MINUSES: [char; 4] = ['-', '−', '–', '‐'];
const CURRENCIES: &str = "$€£¥₹₩₽₺₪฿₫₦₱¢";

/// Bytes in a unit.
const MAX_UNIT_BYTES: usize = 16;

/// With more decimals, numbers are written in their shortest exact form.
const MAX_DECIMALS: usize = 12;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
enum Negative {
    /// Before any currency.
    Leading(char),
    /// Right before the digits.
    Inner(char),
    Bracketed,
}

/// One cell, taken apart.
struct ParsedNumber<'a> {
    negative: Option<Negative>,
    has_plus: bool,
    prefix: &'a str,
    digits: &'a str,
    suffix: &'a str,
}

impl<'a> ParsedNumber<'a> {
    fn of(text: &'a str) -> Option<Self> {
        let bracketed = text.strip_prefix('(').and_then(|rest| rest.strip_suffix(')'));
        let text = bracketed.unwrap_or(text);
        let first = text.find(|sign: char| sign.is_ascii_digit())?;
        let first = first - usize::from(text[..first].ends_with(['.', ',']));
        let (head, rest) = text.split_at(first);
        let (digits, suffix) = rest.split_at(length_of_number(rest));
        let minus = |sign: Option<char>| sign.filter(|sign| MINUSES.contains(sign));
        let (negative, prefix) = match (minus(head.chars().next()), minus(head.chars().next_back()))
        {
            (Some(sign), _) => (Some(Negative::Leading(sign)), &head[sign.len_utf8()..]),
            (_, Some(sign)) => (Some(Negative::Inner(sign)), &head[..head.len() - sign.len_utf8()]),
            _ => (bracketed.map(|_| Negative::Bracketed), head.strip_prefix('+').unwrap_or(head)),
        };
        let code =
            prefix.trim_end_matches(|sign| CURRENCIES.contains(sign) || SPACERS.contains(&sign));
        let is_currency = code.is_empty()
            || code.bytes().all(|byte| byte.is_ascii_uppercase())
                && code.len() < prefix.len()
                && if prefix.contains(|sign| CURRENCIES.contains(sign)) {
                    code.len() <= 3
                } else {
                    code.len() == 3
                };
        let is_unit = suffix.len() <= MAX_UNIT_BYTES
            && !suffix
                .trim_start()
                .starts_with(|sign: char| sign.is_ascii_digit() || "-+:.,/=*(|!&^".contains(sign))
            && !suffix.contains(['(', '|', '!', '=', '+', '&']);
        (is_currency && is_unit).then_some(Self {
            negative,
            has_plus: head.starts_with('+'),
            prefix,
            digits,
            suffix,
        })
    }

    fn value(&self, mark: DecimalMark) -> Option<f64> {
        let ParsedCell::Number(size) = mark.read(self.digits) else { return None };
        Some(if self.negative.is_some() { -size } else { size })
    }
}

/// The bytes of `text` that are digits, signs between digits, and an exponent.
fn length_of_number(text: &str) -> usize {
    let digit_at = |at: usize| text.as_bytes().get(at).is_some_and(u8::is_ascii_digit);
    for (at, sign) in text.char_indices() {
        let next = at + sign.len_utf8();
        let goes_on = match sign {
            '0'..='9' => true,
            'e' | 'E' | 'd' | 'D' => {
                digit_at(next) || text[next..].starts_with(['+', '-']) && digit_at(next + 1)
            }
            '+' | '-' => text[..at].ends_with(['e', 'E', 'd', 'D']),
            '.' if next == text.len() => true,
            _ => (".,".contains(sign) || SPACERS.contains(&sign)) && digit_at(next),
        };
        if !goes_on {
            return at;
        }
    }
    text.len()
}

/// Whether a cell is a number, with or without a currency or a unit.
pub(crate) fn is_amount(text: &str) -> bool {
    text.parse::<f64>().is_ok()
        || ParsedNumber::of(text).is_some_and(|written| {
            written.value(DecimalMark::Point).or(written.value(DecimalMark::Comma)).is_some()
        })
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct NumberForm {
    prefix: String,
    suffix: String,
    mark: DecimalMark,
    grouper: Option<char>,
    negative: Option<Negative>,
    has_plus: bool,
    /// The fewest digits before the mark: 0 for `.5`, and more than 1 with leading zeros.
    pub whole_digits: u8,
    /// The fewest and the most digits after it.
    decimals: [u8; 2],
    exponent: Option<Exponent>,
    /// Whole numbers beyond `f64` are learned as their distance from this one.
    pub origin: i128,
    /// It takes the place of all the above.
    #[serde(default)]
    duration: Option<DurationForm>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
struct Exponent {
    letter: char,
    has_plus: bool,
    digits: u8,
}

impl NumberForm {
    /// The spelling of most of the `cells`, none of which is a gap. `mark` settles a tie.
    pub fn of<'a>(cells: impl Iterator<Item = &'a str> + Clone, mark: DecimalMark) -> Option<Self> {
        let sample: Vec<ParsedNumber<'_>> =
            cells.clone().filter_map(ParsedNumber::of).take(1000).collect();
        let mut affixes: Vec<[&str; 2]> =
            sample.iter().map(|cell| [cell.prefix, cell.suffix]).collect();
        affixes.sort_unstable();
        let [prefix, suffix] = affixes.chunk_by(|a, b| a == b).max_by_key(|run| run.len())?[0];
        let readable =
            |mark: DecimalMark| sample.iter().filter(|cell| cell.value(mark).is_some()).count();
        let other =
            if mark == DecimalMark::Point { DecimalMark::Comma } else { DecimalMark::Point };
        let mark = if readable(other) > readable(mark) { other } else { mark };

        let mut form = Self {
            prefix: prefix.into(),
            suffix: suffix.into(),
            mark,
            whole_digits: 1,
            decimals: [u8::MAX, 0],
            ..Self::default()
        };
        let (mut count, mut exponents, mut has_zero_whole, mut lacks_whole) = (0, 0, false, false);
        for cell in cells
            .filter_map(ParsedNumber::of)
            .filter(|cell| [cell.prefix, cell.suffix] == [prefix, suffix])
        {
            let Some(value) = cell.value(mark) else { continue };
            let (mantissa, exponent) = cell
                .digits
                .split_at(cell.digits.find(char::is_alphabetic).unwrap_or(cell.digits.len()));
            let (whole, fraction) = mantissa.split_once(mark.signs()[0]).unwrap_or((mantissa, ""));
            let narrow = |length: usize| length.min(u8::MAX.into()) as u8;
            form.negative = form.negative.or(cell.negative);
            form.has_plus |= cell.has_plus;
            form.grouper =
                form.grouper.or_else(|| whole.chars().find(|sign| !sign.is_ascii_digit()));
            form.decimals = [
                form.decimals[0].min(narrow(fraction.len())),
                form.decimals[1].max(narrow(fraction.len())),
            ];
            if whole.len() > 1 && whole.starts_with('0') {
                form.whole_digits = form.whole_digits.max(narrow(whole.len()));
            }
            has_zero_whole |= whole == "0" && !fraction.is_empty();
            lacks_whole |= whole.is_empty();
            if let Some(letter) = exponent.chars().next() {
                let (has_plus, digits) = (
                    exponent.contains('+'),
                    narrow(exponent.bytes().filter(u8::is_ascii_digit).count()),
                );
                let known = form.exponent.get_or_insert(Exponent { letter, has_plus, digits });
                (known.has_plus, known.digits, exponents) =
                    (known.has_plus | has_plus, known.digits.min(digits), exponents + 1);
            }
            if value.abs() >= MAX_EXACT && form.origin == 0 {
                form.origin =
                    cell.digits.parse().map_or(0, |size: i128| size * value.signum() as i128);
            }
            count += 1;
        }
        if lacks_whole && !has_zero_whole {
            form.whole_digits = 0;
        }
        if exponents > 0 && 2 * exponents <= count {
            (form.exponent, form.decimals[1]) = (None, u8::MAX);
        }
        if !form.is_whole() {
            form.origin = 0;
        }
        (count > 0).then_some(form)
    }

    /// For lengths of time in several units.
    pub fn of_durations<'a>(cells: impl Iterator<Item = &'a str> + Clone) -> Option<Self> {
        Some(Self { duration: Some(DurationForm::of(cells)?), ..Self::default() })
    }

    /// Whether it has no currency or unit.
    pub fn is_plain(&self) -> bool {
        self.prefix.is_empty() && self.suffix.is_empty() && self.duration.is_none()
    }

    pub fn is_whole(&self) -> bool {
        self.decimals[1] == 0 && self.exponent.is_none()
    }

    pub fn read(&self, text: &str) -> Option<f64> {
        if let Some(duration) = &self.duration {
            return duration.read(text);
        }
        if self.origin != 0 {
            return Some(text.parse::<i128>().ok()?.checked_sub(self.origin)? as f64);
        }
        let quick = (self.is_plain() && self.mark == DecimalMark::Point)
            .then(|| text.parse().ok())
            .flatten();
        let is_alike =
            |cell: &ParsedNumber<'_>| cell.prefix == self.prefix && cell.suffix == self.suffix;
        quick
            .or_else(|| ParsedNumber::of(text).filter(is_alike)?.value(self.mark))
            .filter(|value: &f64| value.is_finite())
    }

    /// Also takes a bare number, as a condition may have it.
    pub fn read_loosely(&self, text: &str) -> Option<f64> {
        let bare = text.parse().ok().filter(|value: &f64| value.is_finite() && self.origin == 0);
        bare.or_else(|| self.read(text))
    }

    /// With nothing but digits, a sign and a point.
    pub fn write_plainly(&self, value: f64, text: &mut String) {
        match self.origin {
            0 if self.is_whole() => write!(text, "{:.0}", value + 0.0),
            0 => write!(text, "{value}"),
            origin => write!(text, "{}", origin.saturating_add(value as i128)),
        }
        .ok();
    }

    pub fn write(&self, value: f64, text: &mut String) {
        if let Some(duration) = &self.duration {
            return duration.write(value, text);
        }
        if self.origin != 0 {
            return self.write_plainly(value, text);
        }
        let [fewest, most] = self.decimals.map(usize::from);
        let (mut shortest, size) = (zmij::Buffer::new(), value.abs());
        let (shortest, rewritten) =
            (shortest.format(size), |text: String| std::borrow::Cow::<str>::Owned(text));
        let shortest = shortest.strip_suffix(".0").unwrap_or(shortest);
        let digits = match self.exponent {
            Some(_) => rewritten(format!("{size:.most$e}")),
            None if most > MAX_DECIMALS => shortest.into(),
            None if shortest.contains('e')
                || shortest.split_once('.').is_some_and(|(_, fraction)| fraction.len() > most) =>
            {
                rewritten(format!("{size:.most$}"))
            }
            None => shortest.into(),
        };
        let (mantissa, power) = digits
            .split_once('e')
            .map_or((&*digits, None), |(mantissa, power)| (mantissa, power.parse::<i32>().ok()));
        let (whole, fraction) = mantissa.split_once('.').unwrap_or((mantissa, ""));
        let fraction = fraction.trim_end_matches('0');

        let is_negative = value < 0.0 && (whole != "0" || !fraction.is_empty());
        let negative = is_negative.then(|| self.negative.unwrap_or(Negative::Leading('-')));
        match negative {
            Some(Negative::Leading(sign)) => text.push(sign),
            Some(Negative::Bracketed) => text.push('('),
            None if self.has_plus => text.push('+'),
            _ => {}
        }
        text.push_str(&self.prefix);
        if let Some(Negative::Inner(sign)) = negative {
            text.push(sign);
        }
        let has_fraction = fewest > 0 || !fraction.is_empty();
        self.write_whole(
            if whole == "0" && self.whole_digits == 0 && has_fraction { "" } else { whole },
            text,
        );
        if has_fraction {
            text.push(self.mark.signs()[0]);
            text.push_str(fraction);
            text.extend(std::iter::repeat_n('0', fewest.saturating_sub(fraction.len())));
        }
        if let Some(power) = power {
            let Exponent { letter, has_plus, digits } =
                self.exponent.unwrap_or(Exponent { letter: 'e', has_plus: false, digits: 1 });
            let (sign, digits) = (
                if power < 0 {
                    "-"
                } else if has_plus {
                    "+"
                } else {
                    ""
                },
                usize::from(digits),
            );
            write!(text, "{letter}{sign}{:0digits$}", power.abs()).ok();
        }
        text.push_str(&self.suffix);
        if negative == Some(Negative::Bracketed) {
            text.push(')');
        }
    }

    fn write_whole(&self, whole: &str, text: &mut String) {
        text.extend(std::iter::repeat_n(
            '0',
            usize::from(self.whole_digits).saturating_sub(whole.len()),
        ));
        for (at, digit) in whole.char_indices() {
            text.extend(self.grouper.filter(|_| at > 0 && (whole.len() - at).is_multiple_of(3)));
            text.push(digit);
        }
    }
}
