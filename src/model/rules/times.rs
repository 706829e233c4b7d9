//! Finds ages, and orderings of a date and a timestamp.

use super::calendar::{Age, Calendar, End, Period};
use super::rule::Rule;
use super::training::TrainingRows;

/// The times that are tried together, at most.
const MAX_TIMES: usize = 32;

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
