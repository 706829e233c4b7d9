//! Counts the days, months and years between times.

use super::dates;

/// How a column's values count days.
#[derive(Clone, Debug, Default, PartialEq)]
#[cfg_attr(feature = "persist", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Calendar {
    pub per_day: f64,
    /// How far the local clock is ahead, each with the value from which it holds.
    pub offsets: Vec<(f64, i32)>,
}

impl Calendar {
    /// The local day of a value, counted from 1970.
    pub fn day(&self, value: f64) -> f64 {
        let shift = self.offsets.partition_point(|shift| shift.0 <= value).saturating_sub(1);
        ((value + self.offsets.get(shift).map_or(0.0, |shift| shift.1.into())) / self.per_day)
            .floor()
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
#[cfg_attr(feature = "persist", derive(serde::Serialize, serde::Deserialize))]
pub(crate) enum Period {
    Months(f64),
    Days(f64),
}

impl Period {
    /// With their names. Many programs take a year for so many days.
    pub const ALL: [(&str, Self); 6] = [
        ("years", Self::Months(12.0)),
        ("years", Self::Days(365.25)),
        ("years", Self::Days(365.0)),
        ("months", Self::Months(1.0)),
        ("weeks", Self::Days(7.0)),
        ("days", Self::Days(1.0)),
    ];

    pub fn name(self) -> &'static str {
        Self::ALL.iter().find(|named| named.1 == self).map_or("periods", |named| named.0)
    }

    /// Its mean length.
    pub fn days(self) -> f64 {
        match self {
            Self::Months(months) => months * 365.25 / 12.0,
            Self::Days(days) => days,
        }
    }

    /// The whole ones between two days.
    fn count(self, from: f64, to: f64) -> f64 {
        match self {
            Self::Months(months) if !(to - from).is_nan() => {
                let [from, to] = [from, to].map(dates::civil);
                let begun = 12.0 * f64::from(to.year() - from.year())
                    + f64::from(to.month() - from.month());
                ((begun - f64::from(to.day() < from.day())) / months).floor()
            }
            _ => ((to - from) / self.days()).floor(),
        }
    }
}

/// Where an age ends.
#[derive(Clone, Copy, Debug, PartialEq)]
#[cfg_attr(feature = "persist", derive(serde::Serialize, serde::Deserialize))]
pub(crate) enum End {
    Column(usize),
    Day(f64),
}

/// `result` is the number of whole periods between two times.
#[derive(Clone, Debug, PartialEq)]
#[cfg_attr(feature = "persist", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Age {
    pub result: usize,
    pub from: usize,
    pub to: End,
    pub period: Period,
    /// Of `from` and `to`.
    pub calendars: [Calendar; 2],
}

impl Age {
    /// What `result` has to be. NaN with a gap.
    pub fn count(&self, cell: impl Fn(usize) -> f64) -> f64 {
        let to = match self.to {
            End::Column(to) => self.calendars[1].day(cell(to)),
            End::Day(day) => day,
        };
        self.period.count(self.calendars[0].day(cell(self.from)), to)
    }
}
