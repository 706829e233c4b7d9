//! Days since 1970, and numbers that spell a date as YYYYMMDD.

use jiff::SignedDuration;
use jiff::civil::{Date, date};

const EPOCH: Date = date(1970, 1, 1);

/// Numbers this far past a month's end, or before its start, carry over to the next one.
const CARRY: i64 = 10;

fn parts(number: f64) -> [i64; 3] {
    let whole = number as i64;
    [whole / 10_000, whole / 100 % 100, whole % 100]
}

fn date_of([year, month, day]: [i64; 3]) -> Option<Date> {
    Date::new(year.try_into().ok()?, month.try_into().ok()?, day.try_into().ok()?).ok()
}

/// 31 for a month that does not exist.
fn days_in(year: i64, month: i64) -> i64 {
    date_of([year, month, 1]).map_or(31, |first| first.days_in_month().into())
}

pub(super) fn days_to(date: Date) -> f64 {
    (date.duration_since(EPOCH).as_hours() / 24) as f64
}

/// The reverse of [`days_to`].
pub(super) fn civil(days: f64) -> Date {
    EPOCH.saturating_add(SignedDuration::from_hours(24 * i64::from(days.floor() as i32)))
}

pub(super) fn is_date(number: f64) -> bool {
    let is_plausible = |date: Date| (1500..2500).contains(&date.year());
    number.fract() == 0.0 && date_of(parts(number)).is_some_and(is_plausible)
}

/// A date near a `number` that is none. Those far from any are spread over a month by `random_bits`.
pub(super) fn near(number: f64, random_bits: u32) -> f64 {
    let [year, month, day] = parts(number.round() + CARRY as f64);
    let spelled = |months: i64, day: &dyn Fn(i64) -> i64| {
        let (year, month) = (months / 12, months % 12 + 1);
        (10_000 * year + 100 * month + day(days_in(year, month))) as f64
    };
    let (months, day, last) = (12 * year + month - 1, day - CARRY, days_in(year, month));
    let any = |days: i64| 1 + i64::from(random_bits) % days;
    match month {
        0 => spelled(12 * year, &any),
        13.. => spelled(12 * year + 11 + i64::from(month > 56), &any),
        _ if day < 1 => spelled(months - 1, &|days| days + day),
        _ if day <= last => spelled(months, &|_| day),
        _ if day <= last + CARRY => spelled(months + 1, &|_| day - last),
        _ => spelled(months, &any),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_number_becomes_a_date_and_small_misses_carry_over() {
        assert!((20_200_000..20_220_000).all(|number| is_date(near(number.into(), number as u32))));
        assert_eq!(
            [20210132.0, 20210300.0, 20211233.0, 20210099.0].map(|number| near(number, 0)),
            [20210201.0, 20210228.0, 20220102.0, 20201230.0]
        );
    }
}
