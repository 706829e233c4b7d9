//! A verdict on drawn rows, and the evidence for it. `docs/report.md` has the checks.

mod aligned;
mod analysis;
mod bins;
mod charts;
mod classifier;
mod copies;
mod courses;
mod fidelity;
mod field;
mod finding;
mod levels;
mod page;
mod pairs;
mod series;
mod spread;
mod stations;
mod temporal;

use std::fmt;

use self::aligned::AlignedTables;
use self::analysis::Analysis;
pub use self::analysis::Verdict;
use self::field::FieldAnalysis;
use self::series::SeriesAnalysis;
use crate::tabular::series::is_in_time_order;
use crate::{Field, Result, SeriesModel, SeriesModelBuilder, Table, TableModelBuilder};

/// Whether drawn rows or fields are faithful and new. The worst of its checks decides.
///
/// ```
/// use lsbs::{Report, Table, Verdict};
///
/// let table = Table::read("examples/data/orders.csv")?;
/// assert_eq!(Report::new(&table, &table)?.verdict(), Verdict::Copies);
/// # Ok::<(), lsbs::Error>(())
/// ```
pub struct Report {
    analysis: Subject,
}

enum Subject {
    Rows(Box<Analysis>),
    Fields(FieldAnalysis),
}

impl Report {
    /// Compares `drawn` with the `real` rows that were learned from, in the columns that both have.
    /// If the drawn ones follow each other in the calendar, both are judged as a series.
    ///
    /// # Errors
    /// If the tables share no column, or have too few rows or too many columns.
    pub fn new(real: &Table, drawn: &Table) -> Result<Self> {
        TableModelBuilder::default().report(real, drawn)
    }

    /// Compares `drawn` fields with the `examples` that were learned from.
    ///
    /// # Errors
    /// If either list is empty or has nothing but gaps, or the fields differ in their axes or variables.
    pub fn of_fields(examples: &[Field], drawn: &[Field]) -> Result<Self> {
        Ok(Self { analysis: Subject::Fields(FieldAnalysis::new(examples, drawn)?) })
    }

    /// The conclusion.
    pub fn verdict(&self) -> Verdict {
        self.conclusion().0
    }

    /// A sentence that gives the worst finding.
    pub fn summary(&self) -> &str {
        self.conclusion().1
    }

    /// One self-contained page. **It shows real rows.**
    pub fn to_html(&self) -> String {
        match &self.analysis {
            Subject::Rows(rows) => page::render(rows),
            Subject::Fields(fields) => field::render(fields),
        }
    }

    /// The verdict and all figures.
    pub fn to_json(&self) -> String {
        match &self.analysis {
            Subject::Rows(rows) => rows.json(),
            Subject::Fields(fields) => fields.json(),
        }
    }

    fn conclusion(&self) -> (Verdict, &str) {
        match &self.analysis {
            Subject::Rows(rows) => rows.verdict(),
            Subject::Fields(fields) => fields.verdict(),
        }
    }
}

impl TableModelBuilder {
    /// Like [`Report::new`], with the types of columns that were declared here.
    ///
    /// # Errors
    /// As for [`Report::new`].
    pub fn report(&self, real: &Table, drawn: &Table) -> Result<Report> {
        self.options.backend.install(|| {
            let as_series = || SeriesModel::builder().table(self.clone()).report(real, drawn).ok();
            let as_rows = || {
                Ok(Report {
                    analysis: Subject::Rows(Box::new(Analysis::new(AlignedTables::new(
                        real,
                        drawn,
                        &self.types,
                    )?)?)),
                })
            };
            is_in_time_order(drawn).then(as_series).flatten().map_or_else(as_rows, Ok)
        })
    }
}

impl SeriesModelBuilder {
    /// Judges `runs` by a `record` as a series, with the time, station and periods that were named here.
    ///
    /// # Errors
    /// If either table is no series, or as for [`Report::new`].
    pub fn report(&self, record: &Table, runs: &Table) -> Result<Report> {
        self.options.table.options.backend.install(|| {
            let SeriesAnalysis { thinned: [real, drawn], findings, html } =
                SeriesAnalysis::new(record, runs, &self.options)?;
            let mut analysis = Analysis {
                series_html: html,
                ..Analysis::new(AlignedTables::new(&real, &drawn, &[])?)?
            };
            analysis.add(findings.into_iter());
            Ok(Report { analysis: Subject::Rows(Box::new(analysis)) })
        })
    }
}

impl fmt::Debug for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Report")
            .field("verdict", &self.verdict())
            .field("summary", &self.summary())
            .finish()
    }
}
