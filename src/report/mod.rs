//! A verdict on drawn rows, and the evidence for it. `docs/report.md` has the checks.

mod bins;
mod charts;
mod classifier;
mod copies;
mod fidelity;
mod finding;
mod page;
mod pairing;
mod pairs;
mod series;
mod study;
mod temporal;

use std::fmt;

use self::pairing::Pairing;
use self::series::SeriesStudy;
use self::study::Study;
pub use self::study::Verdict;
use crate::series::is_in_time_order;
use crate::{Result, SeriesModel, SeriesModelBuilder, Table, TableModelBuilder};

/// Whether drawn rows are faithful and new. The worst of its checks decides.
///
/// ```
/// use lsbs::{Report, Table, Verdict};
///
/// let table = Table::read("examples/data/orders.csv")?;
/// assert_eq!(Report::new(&table, &table)?.verdict(), Verdict::Copies);
/// # Ok::<(), lsbs::Error>(())
/// ```
pub struct Report {
    study: Study,
}

impl Report {
    /// Compares `drawn` with the `real` rows that were learned from, in the columns that both have.
    /// If the drawn ones follow each other in the calendar, both are judged as a series.
    pub fn new(real: &Table, drawn: &Table) -> Result<Self> {
        TableModelBuilder::default().report(real, drawn)
    }

    /// The conclusion.
    pub fn verdict(&self) -> Verdict {
        self.study.verdict().0
    }

    /// A sentence that gives the worst finding.
    pub fn summary(&self) -> &str {
        self.study.verdict().1
    }

    /// One self-contained page. **It shows real rows.**
    pub fn to_html(&self) -> String {
        page::render(&self.study)
    }

    /// The verdict and all figures.
    pub fn to_json(&self) -> String {
        self.study.json()
    }
}

impl TableModelBuilder {
    /// Like [`Report::new`], with the types of columns that were declared here.
    pub fn report(&self, real: &Table, drawn: &Table) -> Result<Report> {
        self.options.backend.install(|| {
            let as_series = || SeriesModel::builder().table(self.clone()).report(real, drawn).ok();
            let as_rows =
                || Ok(Report { study: Study::new(Pairing::new(real, drawn, &self.types)?)? });
            is_in_time_order(drawn).then(as_series).flatten().map_or_else(as_rows, Ok)
        })
    }
}

impl SeriesModelBuilder {
    /// Judges `runs` by a `record` as a series, with the time, station and periods that were named here.
    pub fn report(&self, record: &Table, runs: &Table) -> Result<Report> {
        self.directions.table.options.backend.install(|| {
            let SeriesStudy { thinned: [real, drawn], findings, html } =
                SeriesStudy::new(record, runs, &self.directions)?;
            let mut study =
                Study { in_time: html, ..Study::new(Pairing::new(&real, &drawn, &[])?)? };
            study.add(findings.into_iter());
            Ok(Report { study })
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
