//! Whether each run stays where a record like this one could go.
//!
//! The other checks pool all runs, and compare the changes of a column that trends. So they see
//! neither a wrong level, nor one run that explodes or sticks.

use std::collections::HashMap;

use super::finding::Finding;
use crate::model::columns::{mean, slope};
use crate::model::columns::{median, sorted};
use crate::tabular::series::{History, station_key};

/// What passes on top of a level's own wandering.
struct CourseTest {
    /// Deviations of that wandering: for a mean, and for the extremes of every run.
    deviations: [f64; 2],
    /// In widths of the record's range: for a mean, for an extreme, and for one a whole record later.
    widths: [f64; 3],
    /// A trend may grow so many times as fast after the record.
    growth: f64,
    /// A run may keep one value for so many times the record's longest rest, plus so many rows.
    rest: [f64; 2],
}

const COURSE_TEST: CourseTest =
    CourseTest { deviations: [3.5, 4.5], widths: [0.1, 1.0, 1.5], growth: 2.0, rest: [3.0, 10.0] };

/// A level's wandering is measured over one of so many parts of the record.
const PARTS: usize = 8;

/// Times and values, in order.
type Path = Vec<[f64; 2]>;

/// One column at one station of the record.
struct Course {
    path: Path,
    range: [f64; 2],
    /// Per row: its steady change, the same as a factor's logarithm, and the variance that its level gains.
    slope: f64,
    growth: f64,
    wandering: f64,
    /// The deviation of a change from row to row.
    roughness: f64,
}

impl Course {
    fn new(path: Path) -> Option<Self> {
        let values = sorted(path.iter().map(|point| point[1]));
        let range = [*values.first()?, *values.last()?];
        (path.len() >= PARTS && range[0] < range[1]).then_some(())?;
        let (steady, lag) = (slope(path.iter().copied()), path.len().div_ceil(PARTS).max(2));
        let logarithms = path.iter().map(|&[time, value]| [time, value.ln()]);
        let variogram = |lag: usize| {
            let pairs = path.iter().zip(&path[lag..]);
            mean(pairs.map(|(from, to)| (to[1] - from[1] - steady * (to[0] - from[0])).powi(2)))
        };
        Some(Self {
            slope: steady,
            growth: if range[0] > 0.0 { slope(logarithms).max(0.0) } else { 0.0 },
            wandering: (variogram(lag) - variogram(1)).max(0.0) / (lag - 1) as f64,
            roughness: variogram(1).sqrt(),
            path,
            range,
        })
    }

    fn width(&self) -> f64 {
        self.range[1] - self.range[0]
    }

    /// The record's first time and its last.
    fn ends(&self) -> [f64; 2] {
        [self.path[0][0], self.path[self.path.len() - 1][0]]
    }

    /// For a run that `began` then: the deviation of its level at a `time`, and how far a trend may
    /// have taken it beyond the record.
    fn freedom(&self, began: f64, time: f64) -> [f64; 2] {
        let [first, last] = self.ends();
        let age = (time - if began > last { last } else { first }).abs();
        let lead = COURSE_TEST.growth * (time - last).max(first - time).max(0.0);
        let grown = self.range[1] * (self.growth * lead).exp_m1();
        [(self.wandering * age).sqrt(), grown.max(self.slope.abs() * lead)]
    }

    /// The mean distance of some rows of a `run` from the record's, in units of what passes.
    fn shift(&self, run: &[[f64; 2]]) -> f64 {
        let real = |time: f64| {
            self.path[self.path.partition_point(|point| point[0] < time).min(self.path.len() - 1)]
                [1]
        };
        let allowed = |&[time, _]: &[f64; 2]| {
            let [deviation, trend] = self.freedom(run[0][0], time);
            // The record has wandered too, and the first rows of both may lie anywhere about their level.
            let start = self.roughness.powi(2) / (run.len() as f64).sqrt();
            COURSE_TEST.deviations[0] * (2.0 * deviation * deviation + start).sqrt() + trend
        };
        mean(run.iter().map(|&[time, value]| value - real(time)))
            / (mean(run.iter().map(allowed)) + COURSE_TEST.widths[0] * self.width())
    }

    /// How far a `run` stays beyond the record's range for some rows, in units of what passes.
    fn excursion(&self, run: &[[f64; 2]]) -> f64 {
        let ([first, last], [low, high]) = (self.ends(), self.range);
        let beyond = |&[time, value]: &[f64; 2]| {
            let [deviation, trend] = self.freedom(run[0][0], time);
            let lead = (time - last).max(0.0) / (last - first);
            let widths = COURSE_TEST.widths[1] + COURSE_TEST.widths[2] * lead.sqrt();
            (value - high).max(low - value).max(0.0)
                / (COURSE_TEST.deviations[1] * deviation + trend + widths * self.width())
        };
        // A heavy tail makes single spikes.
        sorted(run.iter().map(beyond))[(run.len() - 1) * 19 / 20]
    }
}

fn longest_rest(path: &Path) -> f64 {
    path.chunk_by(|a, b| a[1] == b[1]).map(<[_]>::len).max().unwrap_or(0) as f64
}

/// Each station's values in a `column`, by what tells it apart.
fn paths(history: &History, column: usize) -> Vec<(&[f64], Path)> {
    let point = |row: usize| {
        let value = history.values[[history.sources[row]?, column]];
        (!value.is_nan()).then_some([history.record.times[row], value])
    };
    let segments = history.segments.iter();
    let all = segments.map(|segment| {
        (&segment.station[..], Vec::from_iter(segment.rows.clone().filter_map(point)))
    });
    all.filter(|(_, path)| !path.is_empty()).collect()
}

/// For one `column` of the record and the runs, whose stations begin with the run's number. Without
/// a clock, runs may have begun at the record's start or at its end.
pub(super) fn findings(
    [real, drawn]: &[History; 2],
    (column, name): (usize, &str),
    trends: bool,
    has_clock: bool,
) -> Vec<Finding> {
    let (records, runs) = (paths(real, column), paths(drawn, column));
    let [usual, longest] = [&records, &runs]
        .map(|paths| paths.iter().map(|(_, path)| longest_rest(path)).fold(0.0, f64::max));
    let rest = Finding {
        key: "rest",
        title: "The longest rest",
        detail: format!("rows in a row with one value, in {name}"),
        value: Some(longest),
        usual,
        severity: longest / (COURSE_TEST.rest[0] * usual + COURSE_TEST.rest[1]),
        failure_message: format!("In some run, {name} sticks at one value for {longest} rows."),
    };
    let courses = records.into_iter().filter(|_| trends);
    let courses: HashMap<_, _> = courses
        .filter_map(|(station, path)| Some((station_key(station), Course::new(path)?)))
        .collect();
    let errors = |continues: bool| {
        let of_run = |(station, run): &(&[f64], Path)| {
            let course = courses.get(&station_key(&station[1..]))?;
            let delay = if continues { course.ends()[1] + 1.0 } else { 0.0 };
            let run = Vec::from_iter(run.iter().map(|&[time, value]| [time + delay, value]));
            let start = &run[..run.len().min(course.path.len() / PARTS)];
            Some([course.shift(start), course.shift(&run), course.excursion(&run)])
        };
        let all = Vec::from_iter(runs.iter().filter_map(of_run));
        let typical = |at: usize| median(all.iter().map(|departure| departure[at].abs()).collect());
        let worst = all.iter().map(|departure| departure[2]).reduce(f64::max)?;
        Some(worst.max(typical(0)).max(typical(1)))
    };
    let alignments = [false, true].into_iter().filter(|&continues| !(continues && has_clock));
    let level = alignments.filter_map(errors).reduce(f64::min).map(|severity| Finding {
        key: "level",
        title: "The level of a trend",
        detail: format!(
            "its distance from the record, over what its wandering explains, in {name}"
        ),
        value: Some(severity),
        usual: 0.0,
        severity,
        failure_message: format!(
            "The generated {name} is at levels that the record does not explain."
        ),
    });
    level.into_iter().chain([rest]).collect()
}
