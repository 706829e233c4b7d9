//! Lengths of time in several units: `31:05:09`, `2 days 01:30:00`, `1h 30m`, `PT1H30M`.

use std::collections::BTreeMap;
use std::fmt::Write;

use serde::{Deserialize, Serialize};

/// The seconds in a day, an hour, a minute and a second.
const UNITS: [f64; 4] = [86_400.0, 3600.0, 60.0, 1.0];
const UNIT_WORDS: [&[&str]; 4] = [
    &["d", "dt", "day", "days"],
    &["h", "hr", "hrs", "hour", "hours"],
    &["m", "min", "mins", "minute", "minutes"],
    &["s", "sec", "secs", "second", "seconds"],
];
const SECONDS: usize = 3;

/// A value counts the smallest unit of its column.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct DurationForm {
    /// The largest unit and the smallest.
    units: [usize; 2],
    /// Units that are zero may be left out, and ones padded or singular, so each pattern of sizes
    /// has its own spelling.
    spellings: Vec<(Sizes, Spelling)>,
}

/// Per unit: 0, 1, 2 for another single digit, or 3. Last, whether there is a fraction.
type Sizes = [u8; 5];

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct Spelling {
    prefix: String,
    fields: Vec<Field>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct Field {
    unit: usize,
    digits: u8,
    decimals: u8,
    suffix: String,
}

/// A cell's seconds, and its spelling.
fn parse(text: &str) -> Option<(f64, Spelling)> {
    let (prefix, mut rest) = text.split_at(text.find(|sign: char| sign.is_ascii_digit())?);
    ["", "P", "PT"].contains(&prefix).then_some(())?;
    let (mut seconds, mut fields) = (0.0, Vec::<Field>::new());
    while !rest.is_empty() {
        let end = rest.find(|sign: char| !sign.is_ascii_digit() && sign != '.');
        let (number, after) = rest.split_at(end.unwrap_or(rest.len()));
        let end = after.find(|sign: char| sign.is_ascii_digit());
        let (suffix, after) = after.split_at(end.unwrap_or(after.len()));
        let follows_colon = fields.last().filter(|field| field.suffix == ":");
        let unit = match (follows_colon, suffix.trim_matches([' ', ','])) {
            (Some(before), "" | ":") => before.unit + 1,
            (None, ":") => SECONDS.checked_sub(rest.matches(':').count())?.max(1),
            (None, word) => UNIT_WORDS
                .iter()
                .position(|words| words.iter().any(|known| known.eq_ignore_ascii_case(word)))?,
            _ => return None,
        };
        let (whole, fraction) = number.split_once('.').unwrap_or((number, ""));
        let size: f64 = number.parse().ok()?;
        let is_valid = unit <= SECONDS
            && number.len() < 20
            && fields.last().is_none_or(|before| before.unit < unit)
            && (fraction.is_empty() || unit == SECONDS)
            && (follows_colon.is_none() || whole.len() == 2 && size < 60.0)
            // Without a T, ISO's M counts months.
            && (prefix != "P" || unit == 0 || text.contains('T'));
        is_valid.then_some(())?;
        let is_padded = follows_colon.is_some() || whole.starts_with('0');
        let digits = if is_padded { whole.len() as u8 } else { 1 };
        fields.push(Field { unit, digits, decimals: fraction.len() as u8, suffix: suffix.into() });
        (seconds, rest) = (seconds + size * UNITS[unit], after);
    }
    (!text.ends_with(':')).then(|| (seconds, Spelling { prefix: prefix.into(), fields }))
}

/// How many of each of the `units` make up the `seconds`, and what is left.
fn split(seconds: f64, units: impl Iterator<Item = usize>) -> ([f64; 4], f64) {
    let (mut counts, mut left) = ([0.0; 4], seconds);
    for unit in units.filter(|&unit| unit <= SECONDS) {
        counts[unit] = (left / UNITS[unit]).floor();
        left -= counts[unit] * UNITS[unit];
    }
    (counts, left)
}

impl DurationForm {
    /// If most of the `cells` are durations, and they use more than one unit.
    pub fn of<'a>(cells: impl Iterator<Item = &'a str> + Clone) -> Option<Self> {
        const TRIED_FIRST: usize = 64;
        cells.clone().take(TRIED_FIRST).find_map(parse)?;
        let parsed = || cells.clone().filter_map(parse);
        let units = parsed().flat_map(|(_, spelling)| spelling.fields).map(|field| field.unit);
        let units = units.fold([SECONDS, 0], |[a, b], unit| [a.min(unit), b.max(unit)]);
        let (mut form, mut spellings) = (Self { units, spellings: Vec::new() }, BTreeMap::new());
        for (seconds, spelling) in parsed() {
            let decimals = |spelling: &Spelling| spelling.fields.last().map(|last| last.decimals);
            let known = spellings.entry(form.sizes(seconds)).or_insert_with(|| spelling.clone());
            if decimals(&spelling) > decimals(known) {
                *known = spelling;
            }
        }
        form.spellings.extend(spellings);
        (units[0] < units[1]).then_some(form)
    }

    fn unit(&self) -> f64 {
        UNITS[self.units[1].min(SECONDS)]
    }

    fn sizes(&self, seconds: f64) -> Sizes {
        let (counts, left) = split(seconds, self.units[0]..=self.units[1].min(SECONDS));
        let size = |count: f64| if count < 10.0 { count.min(2.0) as u8 } else { 3 };
        std::array::from_fn(|at| counts.get(at).map_or(u8::from(left > 0.0), |&count| size(count)))
    }

    pub fn read(&self, text: &str) -> Option<f64> {
        parse(text).map(|(seconds, _)| seconds / self.unit())
    }

    pub fn write(&self, value: f64, text: &mut String) {
        let precision = |(_, spelling): &(Sizes, Spelling)| {
            10f64.powi(spelling.fields.last().map_or(0, |field| field.decimals.into()))
        };
        let finest = self.spellings.iter().map(precision).fold(1.0, f64::max);
        let seconds = (value.max(0.0) * finest).round() / finest * self.unit();
        let (sizes, units) = (self.sizes(seconds), |spelling: &Spelling| {
            split(
                seconds,
                Vec::from_iter(spelling.fields.iter().map(|field| field.unit)).into_iter(),
            )
        });
        // The first that loses nothing, needs no larger unit than it has, and is most alike.
        let distance = |candidate: &&(Sizes, Spelling)| {
            let lacks = |unit: usize| candidate.1.fields.iter().all(|field| field.unit != unit);
            let lost = (0..=SECONDS).filter(|&unit| sizes[unit] > 0 && lacks(unit)).count();
            let unlike: u8 = sizes.iter().zip(candidate.0).map(|(a, b)| a.abs_diff(b).min(3)).sum();
            (units(&candidate.1).1 >= 1.0, sizes[4] > candidate.0[4], lost, unlike)
        };
        let Some(best) = self.spellings.iter().min_by_key(distance) else { return };
        let (counts, left) = units(&best.1);
        text.push_str(&best.1.prefix);
        for Field { unit, digits, decimals, suffix } in &best.1.fields {
            let (digits, decimals) = (usize::from(*digits), usize::from(*decimals));
            write!(text, "{:0digits$}", counts.get(*unit).unwrap_or(&0.0)).ok();
            if decimals > 0 {
                let fraction = (left * precision(best)).round().min(precision(best) - 1.0);
                write!(text, ".{fraction:0decimals$}").ok();
            }
            text.push_str(suffix);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn durations_read_and_write_as_they_are_spelled() {
        let columns: [&[(&str, f64)]; 6] = [
            &[("31:05:09", 111_909.0), ("0:00:07", 7.0), ("1:20:00", 4800.0)],
            &[("59:30", 3570.0), ("1:02:03", 3723.0), ("4:05.25", 245.25)],
            &[("0 days 01:30:00", 5400.0), ("12 days 00:00:01.500000", 1_036_801.5)],
            &[("1 day, 2:00:00", 93_600.0), ("2 days, 2:00:00", 180_000.0), ("3:00:00", 10_800.0)],
            &[("1h 30m", 90.0), ("45m", 45.0), ("2h", 120.0)],
            &[("PT1H30M", 90.0), ("P1DT5M", 1445.0), ("PT7M", 7.0)],
        ];
        for cells in columns {
            let form = DurationForm::of(cells.iter().map(|cell| cell.0)).unwrap();
            for &(cell, value) in cells {
                let mut text = String::new();
                form.write(value, &mut text);
                assert_eq!((form.read(cell), &*text), (Some(value), cell));
            }
        }
        for cells in [["5 m", "7 m"], ["3:1", "16:9"], ["P1M", "P2D"], ["1:", "2:"]] {
            assert_eq!(DurationForm::of(cells.into_iter()), None);
        }
    }
}
