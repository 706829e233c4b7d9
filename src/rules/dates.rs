//! The Gregorian calendar, and numbers that spell a date as YYYYMMDD.

/// Numbers this far past a month's end, or before its start, carry over to the next one.
const CARRY: i64 = 10;

fn parts(number: f64) -> [i64; 3] {
    let whole = number as i64;
    [whole / 10_000, whole / 100 % 100, whole % 100]
}

fn days_in(year: i64, month: i64) -> i64 {
    match month {
        2 => 28 + i64::from(year % 4 == 0 && (year % 100 != 0 || year % 400 == 0)),
        4 | 6 | 9 | 11 => 30,
        _ => 31,
    }
}

/// The days from 1970 to a year, month and day.
pub(super) fn days_to([year, month, day]: [i64; 3]) -> f64 {
    let leaps = |year: i64| year.div_euclid(4) - year.div_euclid(100) + year.div_euclid(400);
    let within: i64 = (1..month.min(13)).map(|earlier| days_in(year, earlier)).sum();
    (365 * (year - 1970) + leaps(year - 1) - leaps(1969) + within + day - 1) as f64
}

/// The reverse of [`days_to`].
pub(super) fn civil(days: f64) -> [i64; 3] {
    let days = if days.is_nan() { 0.0 } else { days.clamp(-1e8, 1e8) };
    let mut year = 1971 + (days / 365.2425).floor() as i64;
    while days_to([year, 1, 1]) > days {
        year -= 1;
    }
    let (mut month, mut day) = (1, 1 + (days - days_to([year, 1, 1])) as i64);
    while day > days_in(year, month) {
        (month, day) = (month + 1, day - days_in(year, month));
    }
    [year, month, day]
}

pub(super) fn is_date(number: f64) -> bool {
    let [year, month, day] = parts(number);
    number.fract() == 0.0
        && (1500..2500).contains(&year)
        && (1..=12).contains(&month)
        && (1..=days_in(year, month)).contains(&day)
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
    fn days_count_from_1970() {
        assert_eq!(
            [-1.0, 11_016.0, 47_541.0].map(civil),
            [[1969, 12, 31], [2000, 2, 29], [2100, 3, 1]]
        );
        assert!((-40_000..60_000).map(f64::from).all(|days| days_to(civil(days)) == days));
    }

    #[test]
    fn every_number_becomes_a_date_and_small_misses_carry_over() {
        assert!((20_200_000..20_220_000).all(|number| is_date(near(number.into(), number as u32))));
        assert_eq!(
            [20210132.0, 20210300.0, 20211233.0, 20210099.0].map(|number| near(number, 0)),
            [20210201.0, 20210228.0, 20220102.0, 20201230.0]
        );
    }
}
