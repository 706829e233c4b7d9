//! Timetables that leave some times out: opening hours, sets of weekdays, and days of the month.

use jiff::ToSpan;
use jiff::civil::{Date, Weekday};
use serde::{Deserialize, Serialize};

use crate::tabular::table::DAY;

/// When a timetable is believed.
struct TimetableTest {
    /// A time is closed if it has rows in less than this share of the periods.
    open_share: f64,
    /// The periods that a record must span, and the chance that gaps alone would close some time.
    periods: f64,
    chance: f64,
    /// The share of the dates that a rule for the day of the month must give. Holidays move some.
    matched_dates: f64,
}

const TIMETABLE_TEST: TimetableTest =
    TimetableTest { open_share: 0.1, periods: 1.7, chance: 0.1, matched_dates: 0.8 };

/// The times of a day or a week that have rows.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Timetable {
    /// In seconds.
    period: f64,
    pub step: f64,
    /// The open times in ascending order, as steps from an origin.
    open: Vec<u32>,
}

impl Timetable {
    /// `seconds` are the distinct instants from an origin, in ascending order, and usually a `step` apart.
    pub fn of(seconds: &[f64], step: f64) -> Option<Self> {
        let unit = step.min(DAY);
        (unit >= 1.0 && DAY % unit == 0.0 && step < 6.5 * DAY).then_some(())?;
        let mut steps = Vec::from_iter(seconds.iter().map(|second| (second / unit).round() as i64));
        steps.dedup();
        let evenly =
            steps.windows(2).filter(|pair| (pair[1] - pair[0]) as f64 * unit == step).count();
        let candidate = |period: f64| {
            let slots = (period / unit) as i64;
            let (mut counts, mut periods) = (vec![0.0; slots as usize], steps.clone());
            steps.iter().for_each(|step| counts[step.rem_euclid(slots) as usize] += 1.0);
            periods.dedup_by_key(|period| period.div_euclid(slots));
            let is_open = |&slot: &u32| {
                counts[slot as usize] > TIMETABLE_TEST.open_share * periods.len() as f64
            };
            let timetable =
                Self { period, step: unit, open: (0..slots as u32).filter(is_open).collect() };
            timetable.is_valid().then_some(())?;
            let ticks = Vec::from_iter(steps.iter().map(|&at| timetable.tick(at as f64 * unit)));
            let following = ticks.windows(2).filter(|pair| pair[1] - pair[0] == 1.0).count();
            let spanned = (steps[steps.len() - 1] - steps[0] + 1) as f64 / slots as f64;
            let lost = (steps.len() - following) as f64 / (steps.len() + 1) as f64;
            let is_sure = spanned >= TIMETABLE_TEST.periods
                && slots as f64 * lost.powf(spanned.floor().max(2.0)) < TIMETABLE_TEST.chance;
            (is_sure && following > evenly).then_some((following, timetable))
        };
        let candidates = [7.0 * DAY, DAY].into_iter().filter_map(candidate);
        candidates.max_by_key(|candidate| candidate.0).map(|candidate| candidate.1)
    }

    /// Monday to Friday, from an origin on this day.
    pub fn of_weekdays(origin: Weekday) -> Self {
        let is_open =
            |&days: &u32| origin.wrapping_add(i64::from(days)).to_monday_zero_offset() < 5;
        Self { period: 7.0 * DAY, step: DAY, open: (0..7).filter(is_open).collect() }
    }

    pub fn is_valid(&self) -> bool {
        self.step > 0.0 && self.period >= self.step && !self.open.is_empty()
    }

    /// The open times from the origin to so many `seconds`. It is far from whole at a closed time.
    pub fn tick(&self, seconds: f64) -> f64 {
        let (steps, slots) = (seconds / self.step, self.period / self.step);
        let (periods, slot) = (steps.round().div_euclid(slots), steps.round().rem_euclid(slots));
        let within = match self.open.binary_search(&(slot as u32)) {
            Ok(at) => at as f64 + steps - steps.round(),
            Err(at) => at as f64 - 0.5,
        };
        periods * self.open.len() as f64 + within
    }

    /// The reverse.
    pub fn seconds(&self, tick: i64) -> f64 {
        let count = self.open.len() as i64;
        tick.div_euclid(count) as f64 * self.period
            + f64::from(self.open[tick.rem_euclid(count) as usize]) * self.step
    }

    pub fn rows_per_week(&self) -> f64 {
        self.open.len() as f64 * 7.0 * DAY / self.period
    }

    /// If all open days have equally many. The `origin` is an instant.
    pub fn rows_per_day(&self, origin: f64) -> Option<f64> {
        let mut counts = [0; 7];
        for tick in 0..self.rows_per_week() as i64 {
            counts[((origin + self.seconds(tick)) / DAY).floor().rem_euclid(7.0) as usize % 7] += 1;
        }
        let most = counts.into_iter().max()?;
        counts.iter().all(|&count| count == 0 || count == most).then_some(most.into())
    }
}

/// A day of each month that moves with the weekdays.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(super) enum MonthDay {
    /// This day or the month's last; at a weekend, the next working day in a direction.
    Working { day: i8, direction: i8 },
    /// Such as the third Friday. The last is -1, and Monday is 0.
    Nth { nth: i8, weekday: i8 },
}

impl MonthDay {
    /// The rule that gives most `dates`, if a fixed day gives fewer.
    pub fn of(dates: &[Date]) -> Option<Self> {
        let count =
            |is_met: &dyn Fn(Date) -> bool| dates.iter().filter(|&&date| is_met(date)).count();
        let fixed =
            (1..=31).map(|day| count(&|date| date.day() == date.days_in_month().min(day))).max()?;
        // No day may move into another month.
        let later = (1..=26).map(|day| Self::Working { day, direction: 1 });
        let earlier = (3..=31).map(|day| Self::Working { day, direction: -1 });
        let nths = [1, 2, 3, 4, -1]
            .into_iter()
            .flat_map(|nth| (0..7).map(move |weekday| Self::Nth { nth, weekday }));
        let scored = later
            .chain(earlier)
            .chain(nths)
            .map(|rule| (count(&|date| rule.in_month(date) == date), rule));
        let (matched, rule) = scored.max_by_key(|score| score.0)?;
        (matched > fixed && matched as f64 >= TIMETABLE_TEST.matched_dates * dates.len() as f64)
            .then_some(rule)
    }

    pub fn in_month(self, date: Date) -> Date {
        let found = match self {
            Self::Working { day, direction } => {
                date.with().day(date.days_in_month().min(day)).build().map(|date| {
                    let is_working = |date: &Date| date.weekday().to_monday_zero_offset() < 5;
                    date.series(direction.days()).take(3).find(is_working).unwrap_or(date)
                })
            }
            Self::Nth { nth, weekday } => Weekday::from_monday_zero_offset(weekday)
                .and_then(|weekday| date.nth_weekday_of_month(nth, weekday)),
        };
        found.unwrap_or(date)
    }
}
