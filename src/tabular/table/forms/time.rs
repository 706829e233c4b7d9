//! Dates and times as a column spells them. A value counts days or seconds since 1970, or for a
//! time of day since midnight.

use std::fmt::Write;

use jiff::civil::{Date, DateTime, ISOWeekDate, Time, Weekday, date};
use jiff::fmt::strtime::BrokenDownTime;
use jiff::tz::{Offset, TimeZone};
use jiff::{SignedDuration, Timestamp};
use serde::{Deserialize, Serialize};

use crate::model::rules::Calendar;

pub(crate) const DAY: f64 = 86_400.0;

const EPOCH: DateTime = date(1970, 1, 1).at(0, 0, 0, 0);

/// Seconds to the year 9999, which databases write for "never".
const ENDLESS: f64 = 253_370_764_800.0;

/// Cells that choose among the patterns, and the first few, which propose them.
const SAMPLED_CELLS: usize = 400;
const PROPOSING_CELLS: usize = 4;

/// Changes of a zone's offset that are kept. With more, the rows come from all over the world.
const MAX_SHIFTS: usize = 2000;

/// Those that a series is given beyond its record: a century's.
const FUTURE_SHIFTS: usize = 200;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
enum TimeFormat {
    /// For `strftime`.
    Pattern(String),
    /// A count of units since 1970, with so many in a second.
    Epoch(u32),
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) enum Span {
    Date,
    DateAndTime,
    TimeOfDay,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct TimeForm {
    spelling: TimeFormat,
    pub span: Span,
    /// If cells carry their offset from UTC: each one in seconds, with the value from which it holds.
    offsets: Vec<(f64, i32)>,
    /// Whether the cells would read as well with day and month exchanged.
    pub is_ambiguous: bool,
    /// The first of the hundred years that two digits stand for, unless it is 1969.
    #[serde(default)]
    first_year: Option<i16>,
}

/// In order of preference: month first with slashes, and otherwise day first.
fn date_patterns() -> Vec<String> {
    let mut patterns = Vec::new();
    for [month, day] in [["%m", "%d"], ["%-m", "%-d"]] {
        for sign in ["-", "/", "."] {
            patterns.push(["%Y", month, day].join(sign));
            // 1.2.10 is a version.
            for year in ["%Y", "%y"]
                .into_iter()
                .filter(|&year| year == "%Y" || sign != "." || month == "%m")
            {
                let orders = [[month, day, year].join(sign), [day, month, year].join(sign)];
                patterns.extend(if sign == "/" {
                    orders
                } else {
                    [orders[1].clone(), orders[0].clone()]
                });
            }
        }
        for name in ["%b", "%B"] {
            let spelled = [
                "D N %Y",
                "D-N-%Y",
                "D-N-%y",
                "N D, %Y",
                "N D %Y",
                "N-D-%Y",
                "N-D-%y",
                "DN%Y",
                "%a, D N %Y",
                "%A, N D, %Y",
                "%Y-N-D",
            ];
            patterns.extend(spelled.map(|pattern| pattern.replace('D', day).replace('N', name)));
        }
    }
    let months = ["%Y-%m", "%Y/%m", "%m/%Y", "%b %Y", "%B %Y", "%b-%Y", "%b-%y", "%Y%m"];
    let years_first = ["%Y %b", "%Y %B", "%Y-%b", "%YM%m", "%YM%-m", "%Y M%m", "%Y-M%m"];
    let weeks = ["%G-W%V", "%GW%V", "%G W%V", "%G-W%-V"];
    patterns.extend(
        [&["%Y%m%d"][..], &months, &years_first, &weeks].concat().into_iter().map(String::from),
    );
    patterns
}

fn time_patterns() -> Vec<String> {
    let mut patterns = Vec::new();
    for (hour, half) in [("%H", ""), ("%-H", ""), ("%I", " %p"), ("%-I", " %p"), ("%-I", "%P")] {
        for rest in [":%M", ":%M:%S", ":%M:%S%.3f", ":%M:%S%.6f", ":%M:%S%.9f", ":%M:%S%.f"] {
            let zones =
                if hour == "%H" { &["", "Z", "%:z", "%z", " %z", " UTC"][..] } else { &[""] };
            patterns.extend(zones.iter().map(|zone| [hour, rest, half, zone].concat()));
        }
    }
    patterns.extend(["%H%M%S", "%H%M%SZ", "%H%M", "%H"].map(String::from));
    patterns
}

/// The patterns that read a cell.
fn proposals(cell: &str) -> Vec<(String, Span)> {
    // No pattern reads a decimal, and trying them all is most of the time that a wide table takes.
    let is_decimal = cell.contains('.') && cell.parse::<f64>().is_ok();
    if is_decimal || cell.len() > 48 || !cell.contains(|sign: char| sign.is_ascii_digit()) {
        return Vec::new();
    }
    if let Some(sign) = cell.get(4..cell.len() - 1).filter(|sign| ["Q", "-Q", " Q"].contains(sign))
    {
        return vec![(format!("%Y{sign}%q"), Span::Date)];
    }
    let times = time_patterns();
    let fitting = |text: &str| -> Vec<&String> {
        times.iter().filter(|pattern| BrokenDownTime::parse(pattern, text).is_ok()).collect()
    };
    let clocks = fitting(cell).into_iter().filter(|pattern| pattern.contains(':'));
    let mut found: Vec<(String, Span)> =
        clocks.map(|pattern| (pattern.clone(), Span::TimeOfDay)).collect();
    for pattern in date_patterns() {
        let Ok((_, length)) = BrokenDownTime::parse_prefix(&pattern, cell) else { continue };
        let Some(rest) = cell.get(length..) else { continue };
        found.extend(rest.is_empty().then(|| (pattern.clone(), Span::Date)));
        for (sign, rest) in [" ", "T", ", ", ""]
            .into_iter()
            .filter_map(|sign| Some((sign, rest.strip_prefix(sign)?)))
        {
            found.extend(
                fitting(rest)
                    .into_iter()
                    .map(|time| (format!("{pattern}{sign}{time}"), Span::DateAndTime)),
            );
        }
    }
    found
}

impl TimeForm {
    fn new(spelling: TimeFormat, span: Span) -> Self {
        Self { spelling, span, offsets: Vec::new(), is_ambiguous: false, first_year: None }
    }

    /// The spelling of most of the `cells`, none of which is a gap. `day_first` is the caller's word.
    pub fn of<'a>(
        cells: impl Iterator<Item = &'a str> + Clone,
        day_first: Option<bool>,
    ) -> Option<Self> {
        let stride = cells.clone().count().div_ceil(SAMPLED_CELLS).max(1);
        let sample: Vec<&str> = cells.clone().step_by(stride).collect();
        let proposers = sample.iter().step_by(sample.len().div_ceil(PROPOSING_CELLS).max(1));
        let mut candidates: Vec<Self> = Vec::new();
        for (pattern, span) in proposers.flat_map(|cell| proposals(cell)) {
            let form = Self::new(TimeFormat::Pattern(pattern), span);
            if !candidates.contains(&form)
                && form.day_first().zip(day_first).is_none_or(|(found, wanted)| found == wanted)
            {
                candidates.push(form);
            }
        }
        // A pattern has to write the cells as they are, or 7 would pass for a year.
        let match_counts = |form: &Self| {
            let read: Vec<(&str, (f64, Option<i32>))> =
                sample.iter().filter_map(|&cell| Some((cell, form.parse(cell)?))).collect();
            let is_same = |&&(cell, (value, offset)): &&(&str, (f64, Option<i32>))| {
                let mut text = String::new();
                form.write_at(value, offset, &mut text);
                // `f64` holds no nanoseconds.
                text.eq_ignore_ascii_case(cell)
                    || cell.len() > 26 && text.get(..22) == cell.get(..22)
            };
            let same = read.iter().filter(is_same).count();
            (2 * same > sample.len()).then_some([read.len(), same])
        };
        let mut ranked: Vec<([usize; 2], Self)> =
            candidates.into_iter().filter_map(|form| Some((match_counts(&form)?, form))).collect();
        ranked.sort_by_key(|&(match_counts, _)| std::cmp::Reverse(match_counts));
        let mut ranked = ranked.into_iter().map(|(_, form)| form);
        let mut best = ranked.next()?;
        if let Some(runner_up) = ranked
            .find(|other| other.day_first().zip(best.day_first()).is_some_and(|(a, b)| a != b))
        {
            // Days follow each other more often than months do.
            let count_and_range = |form: &Self| {
                let values = cells.clone().filter_map(|cell| form.read(cell));
                let (count, low, high) = values
                    .fold((0, f64::MAX, f64::MIN), |(count, low, high), x| {
                        (count + 1, low.min(x), high.max(x))
                    });
                (count, high - low)
            };
            let (winner, other) = (count_and_range(&best), count_and_range(&runner_up));
            if other.0 > winner.0 || other.0 == winner.0 && other.1 < 0.5 * winner.1 {
                best = runner_up;
            }
            best.is_ambiguous = winner.0 == other.0;
        }
        best.learn_century(cells.clone());
        best.learn_offsets(cells);
        Some(best)
    }

    /// If whole `numbers` fit the years 1973 to 2096 as seconds, or as some power of a thousand less.
    pub fn epoch(mut numbers: impl Iterator<Item = f64> + Clone) -> Option<Self> {
        let first = numbers.clone().next()?;
        let fits =
            |number: f64, per_second: u32| (1e8..4e9).contains(&(number / f64::from(per_second)));
        let per_second = [1, 1_000, 1_000_000, 1_000_000_000]
            .into_iter()
            .find(|&per_second| fits(first, per_second))?;
        let form = Self::new(TimeFormat::Epoch(per_second), Span::DateAndTime);
        numbers.all(|number| fits(number, per_second)).then_some(form)
    }

    /// Years of two digits lie as close together as they can, and end before 2050.
    fn learn_century<'a>(&mut self, cells: impl Iterator<Item = &'a str>) {
        if !self.pattern().contains("%y") {
            return;
        }
        let mut is_seen = [false; 100];
        for value in cells.filter_map(|cell| self.read(cell)) {
            is_seen[self.civil(value).year() as usize % 100] = true;
        }
        let unseen_after = |year: i16| {
            (1..100).take_while(|ahead| !is_seen[(year + ahead) as usize % 100]).count()
        };
        let seen = (1950..2050).filter(|&year: &i16| is_seen[year as usize % 100]);
        let last = seen.max_by_key(|&year| (unseen_after(year), -(year - 2025).abs()));
        // Half of the unseen years are left for a series to go on in.
        self.first_year = last.map(|last| last + unseen_after(last).div_ceil(2) as i16 - 99);
    }

    fn learn_offsets<'a>(&mut self, cells: impl Iterator<Item = &'a str>) {
        if !self.pattern().contains('z') {
            return;
        }
        let mut offsets: Vec<(f64, i32)> = cells
            .filter_map(|cell| self.parse(cell).and_then(|(value, offset)| Some((value, offset?))))
            .collect();
        offsets.sort_by(|a, b| a.0.total_cmp(&b.0));
        let usual = offsets.get(offsets.len() / 2).copied();
        offsets.dedup_by_key(|shift| shift.1);
        self.offsets = if offsets.len() > MAX_SHIFTS { Vec::from_iter(usual) } else { offsets };
    }

    /// Carries the clock changes on beyond the `values`: those of the column's `zone`, or else of the
    /// first zone that has had all their offsets.
    pub fn extend_offsets(&mut self, zone: Option<TimeZone>, values: impl Iterator<Item = f64>) {
        let values = crate::model::columns::sorted(values);
        let instant = |value: f64| Timestamp::from_second(value as i64).ok();
        let agrees = |zone: &TimeZone| {
            let shifts =
                self.offsets.iter().map(|shift| values.partition_point(|&value| value < shift.0));
            let around = shifts
                .flat_map(|at| [at.saturating_sub(1), at])
                .chain([values.len().saturating_sub(1)]);
            around.filter_map(|at| values.get(at)).all(|&value| {
                instant(value).map(|time| zone.to_offset(time).seconds()) == self.offset(value)
            })
        };
        let search = || {
            let mut names = Vec::from_iter(jiff::tz::db().available().map(|name| name.to_string()));
            names.sort_unstable();
            names.iter().filter_map(|name| TimeZone::get(name).ok()).find(agrees)
        };
        let zone = zone.filter(agrees).or_else(|| (self.offsets.len() > 1).then(search).flatten());
        if let Some((zone, last)) = zone.zip(values.last().copied().and_then(instant)) {
            let shifts = zone.following(last).take(FUTURE_SHIFTS);
            self.offsets.extend(
                shifts
                    .map(|shift| (shift.timestamp().as_second() as f64, shift.offset().seconds())),
            );
        }
    }

    fn pattern(&self) -> &str {
        if let TimeFormat::Pattern(pattern) = &self.spelling { pattern } else { "" }
    }

    /// `None` unless day and month could be taken for each other.
    pub fn day_first(&self) -> Option<bool> {
        let pattern = self.pattern();
        let (day, month) = (pattern.find('d')?, pattern.find('m')?);
        (!pattern.starts_with("%Y")).then_some(day < month)
    }

    /// Whether it is nothing but digits, which a number could be as well.
    pub fn is_bare(&self) -> bool {
        self.pattern().split('%').all(|field| field.len() <= 1)
    }

    pub fn has_offsets(&self) -> bool {
        !self.offsets.is_empty() || self.pattern().ends_with(['Z', 'C'])
    }

    /// Seconds per unit of a value.
    pub fn unit(&self) -> f64 {
        if self.span == Span::Date { DAY } else { 1.0 }
    }

    /// For rules about days, which a time of day has none of.
    pub fn calendar(&self) -> Option<Calendar> {
        (self.span != Span::TimeOfDay)
            .then(|| Calendar { per_day: DAY / self.unit(), offsets: self.offsets.clone() })
    }

    /// Seconds that the local clock is ahead of a value.
    pub fn offset(&self, value: f64) -> Option<i32> {
        self.offsets
            .get(self.offsets.partition_point(|shift| shift.0 <= value).saturating_sub(1))
            .map(|shift| shift.1)
    }

    /// The local date and time of a value.
    pub fn civil(&self, value: f64) -> DateTime {
        civil_at(value * self.unit() + f64::from(self.offset(value).unwrap_or(0)))
    }

    /// The value of a local date, and so many `seconds` into it.
    pub fn value(&self, date: Date, seconds: f64) -> f64 {
        let local = seconds_of(date.into()) + seconds;
        let offset = |value: f64| f64::from(self.offset(value).unwrap_or(0));
        (local - offset(local - offset(local))) / self.unit()
    }

    fn parse(&self, text: &str) -> Option<(f64, Option<i32>)> {
        let pattern = match &self.spelling {
            TimeFormat::Pattern(pattern) => pattern,
            TimeFormat::Epoch(per_second) => {
                return Some((text.parse::<i64>().ok()? as f64 / f64::from(*per_second), None));
            }
        };
        if let Some(rest) = text.strip_prefix("24:00").filter(|_| self.span == Span::TimeOfDay) {
            return self
                .parse(&format!("00:00{rest}"))
                .map(|(seconds, offset)| (seconds + DAY, offset));
        }
        if let Some(year) = pattern.strip_suffix("%q") {
            let (fields, length) = BrokenDownTime::parse_prefix(year, text).ok()?;
            let quarter: i8 =
                text.get(length..)?.parse().ok().filter(|quarter| (1..=4).contains(quarter))?;
            return Some((
                seconds_of(Date::new(fields.year()?, 3 * quarter - 2, 1).ok()?.into()) / DAY,
                None,
            ));
        }
        let fields = BrokenDownTime::parse(pattern, text).ok()?;
        let day = match self.span {
            Span::TimeOfDay => EPOCH.date(),
            _ if let Some(week) = fields.iso_week() => {
                ISOWeekDate::new(fields.iso_week_year()?, week, Weekday::Monday).ok()?.date()
            }
            _ => {
                let year = fields.year()?;
                let within =
                    |first: i16| first.saturating_add((year % 100 - first % 100).rem_euclid(100));
                let year = self.first_year.map_or(year, within);
                Date::new(year, fields.month()?, fields.day().unwrap_or(1)).ok()?
            }
        };
        let time =
            if self.span == Span::Date { Time::midnight() } else { fields.to_time().ok()? };
        let offset = fields.offset().map(Offset::seconds);
        let seconds = seconds_of(day.to_datetime(time)) - f64::from(offset.unwrap_or(0));
        Some((seconds / self.unit(), offset))
    }

    pub fn read(&self, text: &str) -> Option<f64> {
        self.parse(text).map(|(value, _)| value).filter(|value| value * self.unit() < ENDLESS)
    }

    /// Also takes ISO 8601, as a condition may have it. Gives the first and the last value that the
    /// text covers: a date covers its whole day.
    pub fn read_loosely(&self, text: &str) -> Option<[f64; 2]> {
        let exact = self.read(text).or_else(|| match self.span {
            Span::TimeOfDay => {
                Some(text.parse::<Time>().ok()?.duration_since(Time::midnight()).as_secs_f64())
            }
            _ => Some(
                text.parse::<Timestamp>()
                    .ok()
                    .filter(|_| self.has_offsets())?
                    .as_duration()
                    .as_secs_f64(),
            ),
        });
        exact.map(|value| [value; 2]).or_else(|| {
            let civil: DateTime = text.parse().ok().filter(|_| self.span != Span::TimeOfDay)?;
            let seconds = if self.span == Span::Date {
                0.0
            } else {
                civil.time().duration_since(Time::midnight()).as_secs_f64()
            };
            let is_whole_day = self.span == Span::DateAndTime && !text.contains(':');
            Some(
                [seconds, if is_whole_day { DAY - self.resolution() } else { seconds }]
                    .map(|seconds| self.value(civil.date(), seconds)),
            )
        })
    }

    /// The seconds between two times that are spelled differently.
    fn resolution(&self) -> f64 {
        match (&self.spelling, self.pattern()) {
            (TimeFormat::Epoch(per_second), _) => f64::from(*per_second).recip().max(1e-6),
            (_, pattern) if pattern.contains("3f") => 1e-3,
            (_, pattern) if pattern.contains('f') => 1e-6,
            (_, pattern) if pattern.contains("%S") => 1.0,
            _ => {
                if self.span == Span::Date {
                    DAY
                } else {
                    60.0
                }
            }
        }
    }

    pub fn write(&self, value: f64, text: &mut String) {
        self.write_at(value, self.offset(value), text);
    }

    fn write_at(&self, value: f64, offset: Option<i32>, text: &mut String) {
        let seconds = (value * self.unit() / self.resolution()).round() * self.resolution();
        if self.span == Span::TimeOfDay && seconds == DAY && self.pattern().contains('H') {
            let start = text.len();
            self.write_at(0.0, offset, text);
            return text.replace_range(
                start..text[start..].find(':').map_or(start, |end| start + end),
                "24",
            );
        }
        match &self.spelling {
            TimeFormat::Epoch(per_second) => {
                let nanoseconds = civil_at(seconds).duration_since(EPOCH).as_nanos();
                write!(text, "{}", nanoseconds * i128::from(*per_second) / 1_000_000_000).ok()
            }
            TimeFormat::Pattern(pattern) => {
                let mut fields =
                    BrokenDownTime::from(civil_at(seconds + f64::from(offset.unwrap_or(0))));
                fields.set_offset(offset.and_then(|seconds| Offset::from_seconds(seconds).ok()));
                fields.format(pattern, text).ok()
            }
        };
    }

    /// Those of a `cell`'s second, which its value is too coarse for.
    pub fn nanoseconds(&self, cell: &str) -> i32 {
        let fields =
            self.pattern().contains('f').then(|| BrokenDownTime::parse(self.pattern(), cell));
        fields.and_then(|fields| fields.ok()?.subsec_nanosecond()).unwrap_or(0)
    }

    /// A `cell` of this `value` in ISO 8601, and in UTC if it has offsets.
    pub fn write_plainly(&self, cell: &str, value: f64, text: &mut String) {
        let fraction = SignedDuration::from_nanos(self.nanoseconds(cell).into());
        let whole = (value * self.unit() - fraction.as_secs_f64()).round();
        let civil = civil_at(whole).saturating_add(fraction);
        match self.span {
            Span::Date => write!(text, "{}", civil.date()),
            Span::DateAndTime => {
                write!(text, "{civil}{}", if self.has_offsets() { "Z" } else { "" })
            }
            Span::TimeOfDay => write!(text, "{}", civil.time()),
        }
        .ok();
    }
}

/// To the microsecond, and within the calendar's years.
pub(crate) fn civil_at(seconds: f64) -> DateTime {
    let (whole, micros) = (seconds.floor(), ((seconds - seconds.floor()) * 1e6).round());
    EPOCH.saturating_add(SignedDuration::new(whole.clamp(-1e13, 1e13) as i64, micros as i32 * 1000))
}

pub(crate) fn seconds_of(civil: DateTime) -> f64 {
    civil.duration_since(EPOCH).as_secs_f64()
}
