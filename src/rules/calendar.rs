//! Rules that count in days: orderings of dates and timestamps, and ages.

use super::dates;
use super::rule::Rule;
use super::training::TrainingRows;

/// The times that are tried together, at most.
const MAX_TIMES: usize = 32;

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
                let whole = 12 * (to[0] - from[0]) + to[1] - from[1] - i64::from(to[2] < from[2]);
                (whole as f64 / months).floor()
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

impl TrainingRows {
    fn calendar(&self, column: usize) -> Option<Calendar> {
        self.calendars.as_ref()?[column].clone()
    }

    /// An ordering by days, if one of the columns is a date and the other a timestamp.
    pub fn day_order(&self, low: usize, high: usize, is_strict: bool) -> Option<Rule> {
        let calendars = [self.calendar(low)?, self.calendar(high)?];
        (calendars[0].per_day != calendars[1].per_day).then_some(Rule::DayOrder {
            low,
            high,
            is_strict,
            calendars,
        })
    }

    /// Unless one of its ends is no time.
    pub fn age(&self, result: usize, from: usize, to: End, period: Period) -> Option<Age> {
        let last = if let End::Column(to) = to { to } else { from };
        Some(Age {
            result,
            from,
            to,
            period,
            calendars: [self.calendar(from)?, self.calendar(last)?],
        })
    }
}

/// Those that are not about the same columns as a `known` one.
pub(super) fn rules(training: &TrainingRows, known: &[Rule]) -> Vec<Rule> {
    let (mut times, numbers): (Vec<usize>, Vec<usize>) =
        training.sized.iter().partition(|&&column| training.calendar(column).is_some());
    times.truncate(MAX_TIMES);
    let pairs =
        || times.iter().flat_map(|&a| times.iter().map(move |&b| (a, b))).filter(|(a, b)| a != b);
    let holds = |rule: &Rule| training.obeys(rule) && training.is_beyond_chance(rule, 2);
    let mut found: Vec<Rule> = pairs()
        .filter_map(|(low, high)| training.day_order(low, high, false))
        .filter(holds)
        .collect();
    for &result in &numbers {
        let between = pairs().flat_map(|(from, to)| {
            Period::ALL.map(|(_, period)| training.age(result, from, End::Column(to), period))
        });
        let years = Period::ALL.iter().filter(|named| named.0 == "years");
        let until = times.iter().flat_map(|&from| {
            years.clone().map(move |&(_, period)| age_on_some_day(training, result, from, period))
        });
        let is_new = |rule: &Rule| known.iter().all(|other| !other.has_columns_of(rule));
        found.extend(between.chain(until).flatten().map(Rule::Age).find(holds).filter(is_new));
    }
    found
}

/// As of the first day on which everyone is old enough, as when a file was exported.
fn age_on_some_day(
    training: &TrainingRows,
    result: usize,
    from: usize,
    period: Period,
) -> Option<Age> {
    const TRIED_FIRST: usize = 16;
    let mut age = training.age(result, from, End::Day(0.0), period)?;
    let is_whole =
        |&row: &usize| !(training.cells[[result, row]] + training.cells[[from, row]]).is_nan();
    for most in [TRIED_FIRST, usize::MAX] {
        let rows = || (0..training.len()).filter(is_whole).take(most);
        let [mut early, mut late] = [-200_000, 200_000];
        while late - early > 1 {
            let middle = (early + late) / 2;
            age.to = End::Day(f64::from(middle));
            let is_late =
                rows().all(|row| age.count(training.row(row)) >= training.cells[[result, row]]);
            *(if is_late { &mut late } else { &mut early }) = middle;
        }
        age.to = End::Day(f64::from(late));
        rows()
            .all(|row| age.count(training.row(row)) == training.cells[[result, row]])
            .then_some(())?;
    }
    Some(age)
}
