//! How far apart a record's rows are. A *tick* counts them from its first instant.

use jiff::ToSpan;
use jiff::civil::{DateTime, date};
use serde::{Deserialize, Serialize};

use super::calendar::{MonthDay, Timetable};
use super::cycle::{Cycle, CycleKind, Moment};
use super::time_source::TimeSource;
use crate::tabular::table::{DAY, Schema, civil_at, seconds_of};

const YEAR: f64 = 365.2425;

/// An instant may miss its tick by this share of a step.
pub(super) const TICK_TOLERANCE: f64 = 0.2;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
enum Spacing {
    Fixed(f64),
    /// So many months; perhaps from each one's last day.
    Months(i32, bool),
    /// So many months, on a day that moves.
    MonthsBy(i32, MonthDay),
    Timetable(Timetable),
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(from = "StoredClock")]
pub(super) struct Clock {
    pub source: TimeSource,
    spacing: Spacing,
    /// The instant of tick 0.
    first: f64,
}

#[derive(Deserialize)]
struct StoredClock {
    source: TimeSource,
    spacing: StoredSpacing,
    first: f64,
}

#[derive(Deserialize)]
enum StoredSpacing {
    /// Monday to Friday, in format 2.
    Weekdays,
    #[serde(untagged)]
    Current(Spacing),
}

impl From<StoredClock> for Clock {
    fn from(StoredClock { source, spacing, first }: StoredClock) -> Self {
        let spacing = match spacing {
            StoredSpacing::Weekdays => {
                Spacing::Timetable(Timetable::of_weekdays(civil_at(first).weekday()))
            }
            StoredSpacing::Current(spacing) => spacing,
        };
        Self { source, spacing, first }
    }
}

impl Clock {
    /// `steps` lead from each instant of a station to its next; `instants` are all, ascending
    /// and distinct.
    pub fn new(source: TimeSource, instants: &[f64], steps: Vec<f64>) -> Self {
        let (first, last) = (instants[0], instants[instants.len() - 1]);
        let step = crate::model::columns::median(steps.clone());
        // No run of months or years is as even as four weeks are.
        let is_even = steps.len() > 8
            && 10 * steps.iter().filter(|&&other| other == step).count() > 9 * steps.len();
        let days = || instants.iter().map(|&instant| civil_at(instant).date());
        let months = (step / DAY / YEAR * 12.0).round();
        let is_monthly = months >= 1.0 && (step / DAY - months * YEAR / 12.0).abs() < 2.5;
        let spacing = if !source.is_calendar() {
            // Rounded times tell their step best over the whole record.
            let exact = (last - first) / ((last - first) / step).round();
            Spacing::Fixed(if (exact - step).abs() < 1e-3 * step { exact } else { step })
        } else if let Some(day) =
            is_monthly.then(|| MonthDay::of(&Vec::from_iter(days()))).flatten()
        {
            Spacing::MonthsBy(months as i32, day)
        } else if is_monthly && !is_even {
            Spacing::Months(months as i32, days().all(|day| day == day.last_of_month()))
        } else {
            Spacing::Fixed((step * 1e6).round() / 1e6)
        };
        // The first row may be early or late.
        let first = match spacing {
            Spacing::Fixed(step) => {
                let punctual =
                    instants.windows(2).find(|pair| (pair[1] - pair[0] - step).abs() < 1e-3 * step);
                punctual.map_or(first, |pair| pair[0] - ((pair[0] - first) / step).round() * step)
            }
            Spacing::Months(_, false) => {
                let usual =
                    crate::model::columns::median(days().map(|day| day.day().into()).collect());
                civil_at(first).with().day(usual as i8).build().map_or(first, seconds_of)
            }
            _ => first,
        };
        let timetable = match spacing {
            Spacing::Fixed(step) if source.is_calendar() => {
                let origin =
                    first + ((instants[0] - first) / step.min(DAY)).round() * step.min(DAY);
                Timetable::of(
                    &Vec::from_iter(instants.iter().map(|instant| instant - origin)),
                    step,
                )
                .map(|timetable| (timetable, origin))
            }
            _ => None,
        };
        match timetable {
            Some((timetable, first)) => {
                Self { source, spacing: Spacing::Timetable(timetable), first }
            }
            None => Self { source, spacing, first },
        }
    }

    pub fn is_valid(&self) -> bool {
        !matches!(&self.spacing, Spacing::Timetable(timetable) if !timetable.is_valid())
    }

    pub fn has_timetable(&self) -> bool {
        matches!(self.spacing, Spacing::Timetable(_))
    }

    /// Whole for an instant that is on time.
    pub fn tick(&self, instant: f64) -> f64 {
        let month = |instant: f64| f64::from(months_of(civil_at(instant)));
        match self.spacing {
            _ if instant.is_nan() => instant,
            Spacing::Fixed(step) => (instant - self.first) / step,
            Spacing::Months(months, _) | Spacing::MonthsBy(months, _) => {
                (month(instant) - month(self.first)) / f64::from(months)
            }
            Spacing::Timetable(ref timetable) => timetable.tick(instant - self.first),
        }
    }

    pub fn instant(&self, tick: i64) -> f64 {
        let after = |months: i32| {
            let months = tick.saturating_mul(months.into()).clamp(-230_000, 230_000).months();
            civil_at(self.first).saturating_add(months)
        };
        match self.spacing {
            Spacing::Fixed(step) => self.first + tick as f64 * step,
            Spacing::Months(months, false) => seconds_of(after(months)),
            Spacing::Months(months, true) => seconds_of(after(months).last_of_month()),
            Spacing::MonthsBy(months, day) => {
                seconds_of(day.in_month(after(months).date()).to_datetime(after(months).time()))
            }
            Spacing::Timetable(ref timetable) => self.first + timetable.seconds(tick),
        }
    }

    /// Seconds that the local clock is ahead.
    fn offset(&self, schema: &Schema, instant: f64) -> f64 {
        let TimeSource::Time(column) = self.source else { return 0.0 };
        schema.time(column).and_then(|form| form.offset(instant)).map_or(0.0, f64::from)
    }

    pub fn civil(&self, schema: &Schema, instant: f64) -> DateTime {
        civil_at(instant + self.offset(schema, instant))
    }

    /// A tick by the local clock, which is what daily habits follow.
    pub fn local(&self, schema: &Schema, tick: i64) -> f64 {
        let Spacing::Fixed(step) = self.spacing else { return tick as f64 };
        tick as f64
            + (self.offset(schema, self.instant(tick)) - self.offset(schema, self.first)) / step
    }

    pub fn moment(&self, schema: &Schema, tick: i64) -> Moment {
        let time = self.local(schema, tick);
        if !self.source.is_calendar() {
            return Moment { time, ..Moment::default() };
        }
        let civil = self.civil(schema, self.instant(tick));
        let months = months_of(civil);
        // In a timetable of days, a month begins and ends with an open one.
        let borders = |by: i64| {
            matches!(&self.spacing, Spacing::Timetable(timetable) if timetable.step == DAY)
                && months_of(civil_at(self.instant(tick + by))) != months
        };
        let day_of_month = match civil.day() {
            day if day == civil.days_in_month() || borders(1) => 30,
            _ if borders(-1) => 0,
            day => day as u8 - 1,
        };
        let day_of_year = date(2000, civil.month(), civil.day()).day_of_year() as u16 - 1;
        Moment { time, months, day_of_month, day_of_year }
    }

    /// Those that are longer than a step, from the shortest.
    pub fn cycles(&self) -> Vec<Cycle> {
        let (day, week) = match self.spacing {
            _ if !self.source.is_calendar() => return Vec::new(),
            Spacing::Fixed(step) => (DAY / step, 7.0 * DAY / step),
            Spacing::Months(months, _) | Spacing::MonthsBy(months, _) => {
                let year = Cycle { kind: CycleKind::Year, rows: 12.0 / f64::from(months) };
                return Vec::from_iter(Some(year).filter(Cycle::is_valid));
            }
            Spacing::Timetable(ref timetable) => {
                (timetable.rows_per_day(self.first).unwrap_or(0.0), timetable.rows_per_week())
            }
        };
        let (year, has_days) = (YEAR * week / 7.0, week >= 4.0);
        let cycles = [
            (CycleKind::Day, day),
            (CycleKind::Week, week),
            (CycleKind::DayOfMonth, if has_days { year / 12.0 } else { 0.0 }),
            (if has_days { CycleKind::DayOfYear } else { CycleKind::Year }, year),
        ];
        cycles
            .into_iter()
            .map(|(kind, rows)| Cycle { kind, rows })
            .filter(Cycle::is_valid)
            .collect()
    }

    /// The step, for people.
    pub fn describe(&self) -> String {
        let units = [(7.0 * DAY, "week"), (DAY, "day"), (3600.0, "hour"), (60.0, "minute")];
        let counted = |count: f64, unit: &str| {
            format!("{count} {unit}{}", if count == 1.0 { "" } else { "s" })
        };
        let seconds = |step: f64| {
            let unit =
                units.into_iter().find(|unit| step % unit.0 == 0.0).unwrap_or((1.0, "second"));
            counted(step / unit.0, unit.1)
        };
        match self.spacing {
            Spacing::Fixed(step) if !self.source.is_calendar() => (step as f32).to_string(),
            Spacing::Fixed(step) => seconds(step),
            Spacing::Months(months, _) | Spacing::MonthsBy(months, _) => {
                counted(months.into(), "month")
            }
            Spacing::Timetable(ref timetable) => {
                format!("{}, {} to a week", seconds(timetable.step), timetable.rows_per_week())
            }
        }
    }
}

/// Since the year 0.
fn months_of(civil: DateTime) -> i32 {
    12 * i32::from(civil.year()) + i32::from(civil.month()) - 1
}
