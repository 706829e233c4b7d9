//! What a comparison shows, and the verdict that follows.

use lsbs::Comparison;
use lsbs::ndarray::Array2;
use serde_json::json;

use crate::arguments::{Header, Reading, Report};
use crate::failure::Result;
use crate::table::{self, Blanks, Table};
use crate::training;

/// An error passes if it is within this many times its size by chance,
const CHANCE_FACTOR: f64 = 1.5;

/// plus this much, which no use of the rows would notice.
const NEGLIGIBLE: f64 = 0.02;

/// The worst of many columns may be this many times the mean by chance.
const WORST_COLUMN_FACTOR: f64 = 3.0;

/// Rows whose novelty is above this lie off the real ones.
const MOST_NOVELTY: f64 = 1.5;

/// The share of near-copies that passes, besides two standard errors.
const MOST_COPIED: f64 = 0.05;

/// With fewer rows on either side, nearly anything would pass.
const FEWEST_ROWS: usize = 20;

pub struct Findings {
    pub names: Vec<String>,
    pub real: Array2<f64>,
    pub drawn: Array2<f64>,
    pub comparison: Comparison,
}

impl Findings {
    pub fn read(Report { data, samples, reading, .. }: &Report) -> Result<Self> {
        let read_drawn =
            |names: Option<&[String]>| table::read_beside(samples, names, Blanks::Skip);
        let drawn;
        let bytes = table::read_bytes(data)?;
        let Table { names, rows: real, .. } = if training::is_model(data, &bytes) {
            let model = training::decode(data, &bytes)?;
            drawn = read_drawn(model.column_names())?;
            Table {
                categorical: Vec::new(),
                names: model.column_names().map(<[String]>::to_vec),
                rows: model.rows().to_owned(),
            }
        } else {
            let sheet = table::parse(data, &bytes, reading.header, Blanks::Skip)?;
            drawn = read_drawn(sheet.names())?;
            // Columns that were left out of the fit need not be named again.
            let shared = |names: &&[String]| {
                sheet.names().is_some_and(|own| {
                    own.len() > names.len() && names.iter().all(|name| own.contains(name))
                })
            };
            let implied = drawn.names().filter(shared).filter(|_| reading.columns.is_empty());
            let implied = implied.map(|names| Reading {
                categorical: Vec::new(),
                columns: names.to_vec(),
                drop: reading.drop.clone(),
                header: Header::Auto,
            });
            sheet.for_training(implied.as_ref().unwrap_or(reading))?
        };
        let drawn = drawn.matching((real.ncols(), names.as_deref()), Blanks::Skip)?;
        let names = names.unwrap_or_else(|| {
            (0..real.ncols()).map(|column| format!("column {column}")).collect()
        });
        Ok(Self { comparison: Comparison::new(&real, &drawn)?, names, real, drawn })
    }

    /// Columns from the largest error to the smallest.
    pub fn worst_first(&self) -> Vec<usize> {
        let errors = &self.comparison.column_errors;
        let mut order: Vec<usize> = (0..errors.len()).collect();
        order.sort_by(|&a, &b| errors[b].total_cmp(&errors[a]));
        order
    }

    pub fn column_limit(&self) -> f64 {
        WORST_COLUMN_FACTOR * self.comparison.marginal_error_by_chance + NEGLIGIBLE
    }

    fn has_copies(&self) -> bool {
        let novelty = &self.comparison.novelty;
        let measured = novelty.drawn.len().min(novelty.held_out.len()) as f64;
        novelty.mostly_copies() || novelty.copied_share > MOST_COPIED + measured.sqrt().recip()
    }

    /// Whether the marginals, the correlations and the novelty pass.
    pub fn passes(&self) -> [bool; 3] {
        let Comparison { marginal_error, correlation_error, column_errors, novelty, .. } =
            &self.comparison;
        let limit = |by_chance: f64| CHANCE_FACTOR * by_chance + NEGLIGIBLE;
        [
            *marginal_error <= limit(self.comparison.marginal_error_by_chance)
                && column_errors.iter().all(|&error| error <= self.column_limit()),
            *correlation_error <= limit(self.comparison.correlation_error_by_chance),
            !self.has_copies() && novelty.ratio.is_none_or(|ratio| ratio <= MOST_NOVELTY),
        ]
    }

    /// A word for scripts, and a sentence for people.
    pub fn verdict(&self) -> (&'static str, &'static str) {
        match self.passes() {
            _ if self.comparison.novelty.mostly_copies() => {
                ("copies", "The generated rows mostly copy the real ones.")
            }
            _ if self.has_copies() => {
                ("copies", "Many generated rows are near-copies of real ones.")
            }
            _ if self.real.nrows().min(self.drawn.nrows()) < FEWEST_ROWS => {
                ("inconclusive", "There are too few rows to judge.")
            }
            [false, false, _] => (
                "unfaithful",
                "The generated rows differ from the real ones, in single columns and in how columns move together.",
            ),
            [false, ..] => {
                ("unfaithful", "Some generated columns are not distributed like the real ones.")
            }
            [_, false, _] => (
                "unfaithful",
                "Single columns look right, but they do not move together as the real ones do.",
            ),
            [.., false] => (
                "unfaithful",
                "Columns and correlations look right, but whole rows lie far from any real row.",
            ),
            _ if self.comparison.novelty.ratio.is_none() => (
                "faithful",
                "The generated rows resemble the real ones, which repeat too often to tell copies.",
            ),
            _ => ("faithful", "The generated rows resemble the real ones, and are new."),
        }
    }

    pub fn json(&self) -> String {
        let (comparison, (verdict, summary)) = (&self.comparison, self.verdict());
        let column =
            |(name, error): (&String, &f64)| json!({ "name": name, "marginal_error": error });
        let figures = json!({
            "verdict": verdict,
            "summary": summary,
            "real_rows": self.real.nrows(),
            "generated_rows": self.drawn.nrows(),
            "marginal_error": comparison.marginal_error,
            "marginal_error_by_chance": comparison.marginal_error_by_chance,
            "correlation_error": comparison.correlation_error,
            "correlation_error_by_chance": comparison.correlation_error_by_chance,
            "novelty": comparison.novelty.ratio,
            "copied_share": comparison.novelty.copied_share,
            "columns": self.names.iter().zip(&comparison.column_errors).map(column).collect::<Vec<_>>(),
        });
        format!("{figures:#}\n")
    }
}
