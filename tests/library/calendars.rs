//! Timetables go on as they were, and seasons keep their place in the calendar.

use jiff::ToSpan;
use jiff::civil::{Date, date};
use lsbs::{Given, Horizon, Request, SeriesModel, TableModel};

use crate::csv::*;
use crate::series::run;

fn weekday(day: Date) -> i8 {
    day.weekday().to_monday_zero_offset()
}

fn month(months: usize) -> Date {
    date(2014, 1, 1) + (months as i64).months()
}

/// Learns from the first `rows` of some `times`, and checks that the next 40 follow.
#[track_caller]
fn continues(rows: usize, times: impl Iterator<Item = String>) {
    let times = Vec::from_iter(times.take(rows + 40));
    let record = table("when,x", rows, 1, |t, z| format!("{},{:.2}", times[t], z[0]));
    let next = run(&SeriesModel::fit(&record).unwrap(), 1, &Horizon::new(40).continued());
    assert_eq!(Vec::from_iter(next.iter().map(|row| &row[0][..])), times[rows..]);
}

#[test]
fn any_set_of_weekdays_and_opening_hours_goes_on() {
    for open in [&[0, 1, 2, 3, 4, 5][..], &[0, 2, 4], &[6, 0, 1, 2, 3], &[5, 6]] {
        let days = || (3..).map(day).filter(|&day| open.contains(&weekday(day)));
        continues(100, days().map(|day| day.to_string()));
        let hours = |day: Date| {
            let last = if weekday(day) == 5 { 12 } else { 17 };
            (7..=last).map(move |hour| format!("{day} {hour:02}:00"))
        };
        continues(300, days().flat_map(hours));
    }
}

#[test]
fn days_of_the_month_that_move_go_on() {
    let working = |day: Date, step: i64| day.series(step.days()).find(|&later| weekday(later) < 5);
    let rules: [&dyn Fn(Date) -> Option<Date>; 3] =
        [&|first| working(first.last_of_month(), -1), &|first| working(first, 1), &|first| {
            first.nth_weekday_of_month(3, jiff::civil::Weekday::Friday).ok()
        }];
    for rule in rules {
        continues(60, (0..).map(|at| rule(month(at)).unwrap().to_string()));
    }
}

#[test]
fn months_and_weeks_keep_their_spelling() {
    let week = |at: usize| day(7 * at).strftime("%G-W%V").to_string();
    let spelled = |pattern: &'static str| move |at: usize| month(at).strftime(pattern).to_string();
    let spellings: [&dyn Fn(usize) -> String; 4] =
        [&spelled("%Y %b"), &spelled("%b-%-d-%Y"), &spelled("%YM%m"), &week];
    for time in spellings {
        continues(130, (0..).map(time));
        let record = table("when,x", 130, 1, |t, z| format!("{},{:.2}", time(t), z[0]));
        let drawn = TableModel::fit(&record)
            .unwrap()
            .sample(&Request::new(100).seed(1), &Given::new())
            .unwrap();
        let real = Vec::from_iter((0..130).map(time));
        assert!(cells(&drawn).iter().all(|row| real.contains(&row[0])), "{:?}", cells(&drawn));
    }
}

#[test]
fn a_time_that_cannot_be_read_is_no_key() {
    let record = table("period,x", 60, 1, |t, z| {
        format!("FY{}/P{:02},{:.2}", 2010 + t / 12, 1 + t % 12, z[0])
    });
    let error = SeriesModel::fit(&record).unwrap_err().to_string();
    assert!(error.contains("period") && error.contains("2024-01-31"), "{error}");
}

/// The mean of a forecast over the rows of each `phase` must lie within a `tolerance` of its level.
#[track_caller]
fn keeps_levels(
    times: &[String],
    rows: usize,
    (phase, levels): (impl Fn(&str) -> usize, &[f64]),
    [noise, tolerance]: [f64; 2],
) {
    let is_kept = |&trial: &usize| {
        let record = table("when,x", rows, 4, |t, z| {
            format!("{},{:.0}", times[t], levels[phase(&times[t])] + noise * z[trial])
        });
        let horizon = Horizon::new(times.len() - rows).continued();
        let runs = run(&SeriesModel::fit(&record).unwrap(), 100, &horizon);
        levels.iter().enumerate().all(|(at, level)| {
            let in_phase = Vec::from_iter(runs.iter().filter(|row| phase(&row[1]) == at).cloned());
            (mean(&in_phase, |row| number(&row[2])) - level).abs() < tolerance
                && in_phase
                    .iter()
                    .all(|row| (number(&row[2]) - level).abs() < tolerance + 7.0 * noise)
        })
    };
    // By chance, about one short record in thirty seems to trend, and its forecast then spreads.
    let kept = (0..4).filter(is_kept).count();
    assert!(kept >= 3, "{kept} of 4 records keep {levels:?}");
}

#[test]
fn sharp_seasons_keep_their_place() {
    let field = |at: usize| move |time: &str| time[at..at + 2].parse::<usize>().unwrap();
    // Each tolerance is four standard errors of the rarest phase's mean, in the record and the runs.
    let months = Vec::from_iter((0..48).map(|at| month(at).last_of_month().to_string()));
    let before_christmas = |time: &str| field(5)(time).saturating_sub(10);
    keeps_levels(&months, 36, (before_christmas, &[800.0, 1200.0, 1800.0]), [30.0, 70.0]);

    let days = Vec::from_iter((0..1100).map(|at| day(at).to_string()));
    let is_first = |time: &str| usize::from(field(8)(time) == 1);
    keeps_levels(&days, 1000, (is_first, &[200.0, 500.0]), [15.0, 11.0]);

    let days = (0..).map(day).filter(|&day| weekday(day) < 6).map(|day| day.to_string());
    let is_saturday = |time: &str| usize::from(weekday(time.parse().unwrap()) == 5);
    let days = Vec::from_iter(days.take(612));
    keeps_levels(&days, 600, (is_saturday, &[100.0, 180.0]), [10.0, 4.9]);
}

/// Each date of the year then has a row in some years and none in others.
#[test]
fn working_days_show_a_yearly_season_only_if_they_have_one() {
    let days = Vec::from_iter((0..1096).map(day).filter(|&day| weekday(day) < 5));
    let found = |rows: usize, amplitude: f64| {
        let has_year = |&seed: &u64| {
            let record = table("day,x", rows, seed, |t, z| {
                let season = (f64::from(days[t].day_of_year()) / 58.13).sin();
                format!("{},{:.2}", days[t], amplitude * season + z[0])
            });
            SeriesModel::fit(&record).unwrap().dynamics().periods().iter().any(|&rows| rows > 200.0)
        };
        (1..=10).filter(has_year).count()
    };
    // One record in twenty is misjudged at most, and so four of ten in one trial of a thousand.
    assert!(found(520, 0.0) < 4);
    assert!(found(days.len(), 0.8) > 6);
}

#[test]
fn peaks_follow_the_local_clock_across_a_change_that_the_record_has_not_seen() {
    use arrow_array::{ArrayRef, Float64Array, RecordBatch, TimestampSecondArray};
    use std::sync::Arc;

    let first = date(2024, 1, 8).in_tz("Europe/Berlin").unwrap().timestamp().as_second();
    let (hours, noise) = (24 * 80, crate::simulate::normals(24 * 80, 1, 1));
    let times = TimestampSecondArray::from_iter_values((0..hours).map(|at| first + 3600 * at));
    let peak = |at: usize| 10.0 * f64::from([8, 19].contains(&(at % 24))) + noise[[at, 0]];
    let columns: [(_, ArrayRef); 2] = [
        ("time", Arc::new(times.with_timezone("Europe/Berlin"))),
        ("load", Arc::new(Float64Array::from_iter_values((0..hours as usize).map(peak)))),
    ];
    let batch = RecordBatch::try_from_iter(columns).unwrap();
    let record = lsbs::Table::from_arrow(&batch.schema(), &[batch]).unwrap();
    let rows = run(&SeriesModel::fit(&record).unwrap(), 1, &Horizon::new(24 * 14).continued());
    let summer = Vec::from_iter(rows.iter().filter(|row| row[0].ends_with("+02:00")));
    assert!(summer.len() > 200, "{:?}", rows.last());
    for row in summer {
        assert_eq!(number(&row[1]) > 5.0, ["08", "19"].contains(&&row[0][11..13]), "{row:?}");
    }
}
