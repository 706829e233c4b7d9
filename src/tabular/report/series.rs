//! What a report adds for a series: its findings, and its part of the page.

use std::sync::Arc;

use ndarray::{Array1, Axis};

use super::charts::{self, escape, figure};
use super::finding::Finding;
use super::temporal::{self};
use super::{courses, fidelity, stations};
use crate::base::noise::{Purpose, Seed};
use crate::model::columns::mean;
use crate::model::columns::median;
use crate::tabular::series::{History, SeriesOptions, SeriesSchema};
use crate::tabular::table::{Cells, Column, Texts};
use crate::{Result, Table};

/// How runs are compared with the record, and how much of them is shown.
struct SeriesTest {
    /// Of the autocorrelation, and then the rows and columns that are plotted.
    lags: usize,
    path_rows: usize,
    shown_columns: usize,
    /// Standard errors that chance may account for, in the worst of many comparisons.
    deviations: f64,
    /// What passes on top of chance: in an autocorrelation, in standard deviations of a season's mean,
    /// and in the logarithm of the mean spell.
    negligible: [f64; 3],
    /// A copied stretch passes up to so many times the record's own longest repeat, plus so many rows.
    copied_stretch: [f64; 2],
    /// Rows that are left to the checks that take rows for independent, at least.
    min_rows: usize,
    /// The rows in a row that one chance event may put beyond a rule.
    episode: f64,
}

const SERIES_TEST: SeriesTest = SeriesTest {
    lags: 50,
    path_rows: 400,
    shown_columns: 8,
    deviations: 3.5,
    negligible: [0.06, 0.15, 0.2],
    copied_stretch: [2.0, 4.0],
    min_rows: 30,
    episode: 8.0,
};

pub(super) struct SeriesAnalysis {
    /// Rows far enough apart to count as independent, with changes in place of trending levels.
    pub thinned: [Table; 2],
    pub findings: Vec<Finding>,
    pub html: String,
}

/// One column of numbers. Each pair is the record's, and then the runs'.
struct TemporalStats {
    name: String,
    stretches: [Vec<Vec<f64>>; 2],
    autocorrelation_time: f64,
    /// The stations that together say as much as one independent station would.
    redundancy: f64,
    autocorrelations: [Vec<f64>; 2],
    /// For each period.
    cycles: Vec<[Vec<f64>; 2]>,
    cycle_noises: Vec<f64>,
    spells: [Vec<f64>; 2],
    crossings: [[f64; 2]; 2],
}

impl TemporalStats {
    fn new(name: String, histories: &[History; 2], column: usize, periods: &[f64]) -> Self {
        let records = histories.each_ref().map(|history| &history.record);
        let stretches = records.map(|record| temporal::stretches(record, column));
        let level =
            Some(stretches[0].concat()).filter(|cells| !cells.is_empty()).map_or(0.0, median);
        let parts = |period: f64| if period < 24.5 { period.round() as usize } else { 24 };
        let cycle = |&period: &f64| {
            records.map(|record| temporal::cycle(record, column, period, parts(period)))
        };
        let cycles = Vec::from_iter(periods.iter().map(cycle));
        let noise = |(&period, [real, _]): (&f64, &[Vec<f64>; 2])| {
            temporal::cycle_noise(records[0], column, period, real)
        };
        Self {
            name,
            redundancy: stations::redundancy(&histories[0], column),
            autocorrelation_time: temporal::autocorrelation_time(&stretches[0]),
            autocorrelations: stretches
                .each_ref()
                .map(|stretches| temporal::autocorrelations(stretches, SERIES_TEST.lags)),
            cycle_noises: periods.iter().zip(&cycles).map(noise).collect(),
            cycles,
            spells: stretches.each_ref().map(|stretches| temporal::spells(stretches, level)),
            crossings: stretches.each_ref().map(|stretches| temporal::crossings(stretches, level)),
            stretches,
        }
    }

    /// The variance of the difference between two means of independent rows, in the column's.
    fn variance(&self) -> f64 {
        self.stretches
            .iter()
            .map(|stretches| (stretches.iter().map(Vec::len).sum::<usize>() as f64).recip())
            .map(|variance| variance * self.redundancy)
            .sum()
    }

    /// The error and what passes: of the autocorrelations, the seasons and the spells.
    fn errors(&self) -> [[f64; 2]; 3] {
        let largest_gap = |[real, drawn]: &[Vec<f64>; 2]| {
            real.iter().zip(drawn).map(|(a, b)| (a - b).abs()).fold(0.0, f64::max)
        };
        // By Bartlett's formula.
        let squares: f64 =
            self.autocorrelations[0].iter().map(|r| r * r).filter(|square| !square.is_nan()).sum();
        let of_lags =
            SERIES_TEST.deviations * ((2.0 * squares - 1.0).max(1.0) * self.variance()).sqrt();
        let spread = temporal::moments(&self.stretches[0])[1].sqrt();
        let of_season = |(cycle, noise): (&[Vec<f64>; 2], &f64)| {
            // A single turn cannot show its noise.
            let inflation = (noise / spread.powi(2)).max(squares.max(1.0).sqrt());
            let by_chance = SERIES_TEST.deviations
                * (self.autocorrelation_time.max(cycle[0].len() as f64 * inflation)
                    * self.variance())
                .sqrt();
            [largest_gap(cycle) / spread, by_chance + SERIES_TEST.negligible[1]]
        };
        let season = self
            .cycles
            .iter()
            .zip(&self.cycle_noises)
            .map(of_season)
            .max_by(|a, b| (a[0] / a[1]).total_cmp(&(b[0] / b[1])));
        let ([spell, variance], [real, drawn]) = (
            temporal::moments(&self.spells[..1]),
            self.crossings.map(|[pairs, crossings]| pairs / (crossings + 1.0)),
        );
        let counts: f64 =
            self.crossings.iter().map(|[_, crossings]| self.redundancy / (crossings + 1.0)).sum();
        let of_spells = [
            (drawn / real).ln().abs(),
            SERIES_TEST.deviations * ((variance / spell.powi(2)).max(1.0) * counts).sqrt()
                + SERIES_TEST.negligible[2],
        ];
        [
            [largest_gap(&self.autocorrelations), of_lags + SERIES_TEST.negligible[0]],
            season.unwrap_or([f64::NAN; 2]),
            of_spells,
        ]
    }
}

impl SeriesAnalysis {
    pub fn new(real: &Table, drawn: &Table, options: &SeriesOptions) -> Result<Self> {
        let (series_schema, history) = SeriesSchema::new(real, options, false)?;
        let (schema, places) = (series_schema.schema(), drawn_places(&series_schema, drawn)?);
        let mut values = schema.read(drawn, &places).values;
        // Each station of each run is a path of its own.
        let runs =
            (0..drawn.columns.len()).find(|&at| !places.contains(&Some(at))).filter(|&at| at == 0);
        let runs = runs.map(|at| drawn.with_columns(&[at]).to_array()).transpose()?;
        let runs = Array1::from_shape_fn(drawn.rows, |row| {
            runs.as_ref().map_or(0.0, |runs| runs[[row, 0]])
        });
        values.push(Axis(1), runs.view()).ok();
        let by = [&[schema.width()][..], &series_schema.stations].concat();
        let histories = [history, series_schema.history(drawn, values, &by, false)?];
        let records = histories.each_ref().map(|history| &history.record);

        let periods = series_schema.periods_in(&histories[0], options);
        let name = |&(column, is_level): &(usize, bool)| {
            schema.name(column) + if is_level { "" } else { " (change)" }
        };
        let learned = series_schema.learned_columns();
        let sized = learned.iter().enumerate().filter(|(at, _)| !records[0].labels.contains(at));
        let column_stats: Vec<TemporalStats> = sized
            .map(|(at, column)| TemporalStats::new(name(column), &histories, at, &periods))
            .collect();

        let autocorrelation_time = column_stats
            .iter()
            .map(|stats| stats.autocorrelation_time * stats.redundancy)
            .fold(1.0, f64::max);
        let thin = |side: usize, table: &Table, place: &dyn Fn(usize) -> usize| {
            let History { record, sources, .. } = &histories[side];
            let complete: Vec<usize> = record
                .ages()
                .into_iter()
                .enumerate()
                .filter_map(|(row, age)| age.map(|_| row))
                .collect();
            let count =
                ((complete.len() as f64 / autocorrelation_time) as usize).max(SERIES_TEST.min_rows);
            let rows = Seed::FIXED
                .derive(Purpose::Subsample, 5, side)
                .stream()
                .choose(count, complete.len());
            let column = |(at, learned): (usize, &(usize, bool))| {
                let (texts, rows) =
                    (table.columns[place(learned.0)].texts(), rows.iter().map(|&at| complete[at]));
                let cells = match learned.1 {
                    true => Cells::Text(Arc::new(
                        rows.filter_map(|row| Some(texts.get(sources[row]?))).collect::<Texts>(),
                    )),
                    false => Cells::Numbers(rows.map(|row| record.rows[[row, at]]).collect()),
                };
                let mut column = Column::new(&name(learned), at, cells);
                column.heading.mark = if learned.1 {
                    table.columns[place(learned.0)].heading.mark
                } else {
                    column.heading.mark
                };
                column
            };
            Table::new(
                &table.origin.name,
                learned.iter().enumerate().map(column).collect(),
                rows.len(),
                crate::tabular::table::Style { has_header: true, ..Default::default() },
            )
        };
        let thinned = [
            thin(0, real, &|column| column),
            thin(1, drawn, &|column| places[column].unwrap_or(0)),
        ];
        let mut findings = findings(&column_stats, temporal::longest_copies(records));
        findings.extend(of_paths(&series_schema, &histories));
        let columns = learned
            .iter()
            .enumerate()
            .filter(|(at, _)| !records[0].labels.contains(at))
            .map(|(_, learned)| learned.0);
        let paths =
            columns.map(|column| histories.each_ref().map(|history| first_path(history, column)));
        Ok(Self { html: render(&column_stats, paths, &periods), thinned, findings })
    }
}

/// The checks that need all rows, as they are.
fn of_paths(series_schema: &SeriesSchema, histories: &[History; 2]) -> Vec<Finding> {
    let mut findings = Vec::new();
    for (at, (column, is_level)) in series_schema.learned_columns().into_iter().enumerate() {
        if !histories[0].record.labels.contains(&at) && !series_schema.is_fixed(column) {
            let (name, has_clock) =
                (series_schema.schema().name(column), series_schema.has_clock());
            findings.extend(courses::findings(histories, (column, &name), !is_level, has_clock));
            findings.extend(stations::finding(histories, at, &name));
        }
    }
    let counts =
        histories.each_ref().map(|history| history.values.nrows() as f64 / SERIES_TEST.episode);
    let violations = fidelity::of_rules(&series_schema.encoder, histories[1].values.view());
    findings.extend(fidelity::rules(counts, &violations));
    findings
}

/// A first column that numbers the runs is no cause for a notice.
fn drawn_places(series_schema: &SeriesSchema, drawn: &Table) -> Result<Vec<Option<usize>>> {
    let (schema, count) = (series_schema.schema(), drawn.columns.len());
    let has_runs = count == schema.width() + 1
        && (!drawn.style.has_header || drawn.columns[0].heading.name.starts_with("run"));
    let places =
        schema.places(&drawn.with_columns(&Vec::from_iter(usize::from(has_runs)..count)), false)?;
    Ok(places.into_iter().map(|place| place.map(|at| at + usize::from(has_runs))).collect())
}

fn first_path(history: &History, column: usize) -> Vec<f64> {
    let rows = history.segments.iter().take(1).flat_map(|segment| segment.rows.clone());
    rows.map(|row| history.sources[row].map_or(f64::NAN, |row| history.values[[row, column]]))
        .skip_while(|cell| cell.is_nan())
        .take(SERIES_TEST.path_rows)
        .collect()
}

fn findings(column_stats: &[TemporalStats], [copied, usual]: [usize; 2]) -> Vec<Finding> {
    let checks = [
        (
            "autocorrelation",
            "Autocorrelations",
            "the largest error at any lag",
            "does not keep its past as the real one does",
        ),
        (
            "season",
            "Seasons",
            "the largest error of a mean, in standard deviations",
            "does not follow the real seasons",
        ),
        (
            "spells",
            "Spells",
            "the logarithm of the ratio of mean times on one side of the median",
            "stays high or low for other lengths of time",
        ),
    ];
    let errors: Vec<[[f64; 2]; 3]> = column_stats.iter().map(TemporalStats::errors).collect();
    let worst =
        |(check, (key, title, what, fault)): (usize, (&'static str, &'static str, &str, &str))| {
            let severities =
                errors.iter().map(|errors| errors[check][0] / errors[check][1]).enumerate();
            let (at, severity) = severities
                .filter(|(_, severity)| severity.is_finite())
                .max_by(|a, b| a.1.total_cmp(&b.1))?;
            let name = &column_stats[at].name;
            let (detail, failure_message) =
                (format!("{what}, in {name}"), format!("The generated {name} {fault}."));
            Some(Finding {
                key,
                title,
                detail,
                value: Some(errors[at][check][0]),
                usual: 0.0,
                severity,
                failure_message,
            })
        };
    let replay = Finding {
        key: Finding::REPLAY,
        title: "The longest copied stretch",
        detail: "rows in a row that the record has too".into(),
        value: Some(copied as f64),
        usual: usual as f64,
        severity: copied as f64
            / (SERIES_TEST.copied_stretch[0] * usual as f64 + SERIES_TEST.copied_stretch[1]),
        failure_message: format!("The runs replay {copied} rows of the record."),
    };
    checks.into_iter().enumerate().filter_map(worst).chain([replay]).collect()
}

fn render(
    column_stats: &[TemporalStats],
    paths: impl Iterator<Item = [Vec<f64>; 2]>,
    periods: &[f64],
) -> String {
    let section = |(stats, paths): (&TemporalStats, [Vec<f64>; 2])| {
        let ends = |first: usize, last: f64, unit: &str| {
            [first.to_string(), format!("{} {unit}", charts::short(last))]
        };
        let mut figures = figure(
            "Autocorrelation",
            &charts::curves(
                &stats.autocorrelations,
                ends(0, SERIES_TEST.lags as f64, "rows apart"),
            ),
        );
        for (cycle, &period) in stats.cycles.iter().zip(periods) {
            figures +=
                &figure("Mean through the season", &charts::curves(cycle, ends(0, period, "rows")));
        }
        let longest = (4.0 * mean(stats.spells[0].iter().copied())).clamp(5.0, 1e4) as usize;
        let lasting = |spells: &Vec<f64>| {
            (1..=longest)
                .map(|rows| mean(spells.iter().map(|&spell| f64::from(spell >= rows as f64))))
                .collect()
        };
        figures += &figure(
            "Share of spells that last",
            &charts::curves(&stats.spells.each_ref().map(lasting), ends(1, longest as f64, "rows")),
        );
        let (name, rows) = (escape(&stats.name), paths[0].len().max(paths[1].len()) as f64);
        format!(
            r#"<h3>{name}</h3>{}<div class="maps">{figures}</div>"#,
            figure("The first rows", &charts::curves(&paths, ends(0, rows, "rows")))
        )
    };
    let sections: String =
        column_stats.iter().zip(paths).take(SERIES_TEST.shown_columns).map(section).collect();
    format!(
        r#"<h2>In time</h2><p>{}. A run is not meant to follow the record's own ups and downs. The sections after this one
judge rows that lie far enough apart to count as independent.</p>{sections}"#,
        charts::LEGEND
    )
}
