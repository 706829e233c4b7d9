//! Whether the stations of a run move together as the real ones do.

use std::collections::{BTreeMap, HashMap};

use super::finding::Finding;
use super::temporal::{self};
use crate::model::columns::mean;
use crate::tabular::series::{History, station_key};

struct StationTest {
    /// Pairs are compared among the first so many stations, and totals over all.
    paired: usize,
    /// Standard errors that chance may account for.
    deviations: f64,
    /// What passes on top of chance: in Fisher's z of a correlation, and in the logarithm of a total's spread.
    negligible: [f64; 2],
}

const STATION_TEST: StationTest =
    StationTest { paired: 12, deviations: 4.0, negligible: [0.15, 0.15] };

/// The standardised values that stations have at one time of one run, by their numbers.
type Snapshot = Vec<(usize, f64)>;

/// Of a learned `column`. The first so many `run_columns` of a station tell its run.
fn snapshots(
    history: &History,
    column: usize,
    run_columns: usize,
    numbers: &HashMap<Vec<u64>, usize>,
) -> Vec<Snapshot> {
    let mut all = BTreeMap::<_, Snapshot>::new();
    for segment in &history.segments {
        let (run, station) = segment.station.split_at(run_columns);
        let value = |row: usize| history.record.rows[[row, column]];
        let rows = Vec::from_iter(segment.rows.clone().filter(|&row| !value(row).is_nan()));
        let [centre, variance] = temporal::moments(&[rows.iter().map(|&row| value(row)).collect()]);
        let Some(&number) = numbers.get(&station_key(station)).filter(|_| variance > 0.0) else {
            continue;
        };
        for row in rows {
            let when =
                (run.first().map(|number| number.to_bits()), history.record.times[row] as i64);
            all.entry(when).or_default().push((number, (value(row) - centre) / variance.sqrt()));
        }
    }
    all.into_values().collect()
}

/// The mean of a series, and the variance of that mean.
fn estimate(terms: Vec<f64>) -> [f64; 2] {
    let (count, stretches) = (terms.len() as f64, [terms]);
    let [centre, variance] = temporal::moments(&stretches);
    [centre, variance * temporal::autocorrelation_time(&stretches) / count]
}

fn numbers(record: &History) -> HashMap<Vec<u64>, usize> {
    record.segments.iter().map(|segment| station_key(&segment.station)).zip(0..).collect()
}

/// The square of the stations' total, over what independent ones would give. Among many stations it
/// shows a correlation that no pair would.
fn total(snapshot: &Snapshot) -> f64 {
    snapshot.iter().map(|cell| cell.1).sum::<f64>().powi(2) / snapshot.len() as f64
}

/// How many stations of a `record` say as much about a learned `column` as one independent station.
pub(super) fn redundancy(record: &History, column: usize) -> f64 {
    if record.segments.len() == 1 {
        return 1.0;
    }
    mean(snapshots(record, column, 0, &numbers(record)).iter().map(total)).max(1.0)
}

/// For a learned `column` of the record and the runs, unless they have one station.
pub(super) fn finding([real, drawn]: &[History; 2], column: usize, name: &str) -> Option<Finding> {
    (real.segments.len() > 1).then_some(())?;
    let numbers = numbers(real);
    let sides = [snapshots(real, column, 0, &numbers), snapshots(drawn, column, 1, &numbers)];
    let totals = sides.each_ref().map(|side| estimate(side.iter().map(total).collect()));
    let ratio = (totals[1][0] / totals[0][0]).sqrt();
    let error = totals
        .iter()
        .map(|[spread, variance]| variance / (4.0 * spread * spread))
        .sum::<f64>()
        .sqrt();
    let of_total =
        ratio.ln().abs() / (STATION_TEST.negligible[1] + STATION_TEST.deviations * error);

    let of_pair = |[a, b]: [usize; 2]| {
        let [real, drawn] = sides.each_ref().map(|side| {
            let cell = |snapshot: &Snapshot, station: usize| {
                snapshot
                    .iter()
                    .take(STATION_TEST.paired)
                    .find(|cell| cell.0 == station)
                    .map(|cell| cell.1)
            };
            let pairs = Vec::from_iter(
                side.iter().filter_map(|snapshot| cell(snapshot, a).zip(cell(snapshot, b))),
            );
            let size = mean(pairs.iter().map(|(a, b)| (a * a + b * b) / 2.0));
            let r = (mean(pairs.iter().map(|(a, b)| a * b)) / size).clamp(-0.999, 0.999);
            // Each row's influence on Fisher's z.
            let influence =
                |&(a, b): &(f64, f64)| (a * b - r * (a * a + b * b) / 2.0) / size / (1.0 - r * r);
            [r.atanh(), estimate(pairs.iter().map(influence).collect())[1]]
        });
        (drawn[0] - real[0]).abs()
            / (STATION_TEST.negligible[0] + STATION_TEST.deviations * (real[1] + drawn[1]).sqrt())
    };
    let count = real.segments.len().min(STATION_TEST.paired);
    let pairs = (0..count).flat_map(|a| (0..a).map(move |b| [a, b]));
    Some(Finding {
        key: "stations",
        title: "Stations together",
        detail: format!("the spread of their total over the real one, in {name}; pairs count too"),
        value: Some(ratio),
        usual: 1.0,
        severity: pairs
            .map(of_pair)
            .chain([of_total])
            .filter(|severity| severity.is_finite())
            .reduce(f64::max)?,
        failure_message: format!(
            "The stations' {name} does not move together as the real one does."
        ),
    })
}
