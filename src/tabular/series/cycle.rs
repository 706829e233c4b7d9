//! The cycles of the calendar, and where a row lies in each.

use serde::{Deserialize, Serialize};

/// A longer cycle shares each phase among several rows.
const MAX_PHASES: usize = 2016;

/// A row's place in the calendar.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Moment {
    /// In rows, by the local clock.
    pub time: f64,
    /// Since the year 0.
    pub months: i32,
    /// From 0, with 30 for the last day of any month.
    pub day_of_month: u8,
    /// From 0, as in a leap year.
    pub day_of_year: u16,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(super) enum CycleKind {
    Day,
    Week,
    /// These two go by the date, and the others by counting rows.
    DayOfMonth,
    DayOfYear,
    Year,
    Given,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Cycle {
    pub kind: CycleKind,
    /// Its mean length.
    pub rows: f64,
}

impl Cycle {
    pub fn is_valid(&self) -> bool {
        (2.0..1e15).contains(&self.rows)
    }

    pub fn phases(&self) -> usize {
        match self.kind {
            CycleKind::DayOfMonth => 31,
            CycleKind::DayOfYear => 366,
            _ => (self.rows.round() as usize).min(MAX_PHASES),
        }
    }

    /// The number of the turn in which a `moment` lies, and its phase.
    pub fn place(&self, moment: Moment) -> (i64, usize) {
        match self.kind {
            CycleKind::DayOfMonth => (moment.months.into(), moment.day_of_month.into()),
            CycleKind::DayOfYear => ((moment.months / 12).into(), moment.day_of_year.into()),
            _ => {
                let (turns, phases) = ((moment.time + 0.5) / self.rows, self.phases());
                let phase = (turns - turns.floor()) * phases as f64;
                (turns.floor() as i64, (phase as usize).min(phases - 1))
            }
        }
    }

    /// For people.
    pub fn describe(&self) -> String {
        match self.kind {
            CycleKind::Day => "the time of day".into(),
            CycleKind::Week => "the day of the week".into(),
            CycleKind::DayOfMonth => "the day of the month".into(),
            CycleKind::DayOfYear | CycleKind::Year => "the time of year".into(),
            CycleKind::Given => format!("a cycle of {} rows", self.rows),
        }
    }
}
