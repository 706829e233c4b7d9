//! Everything that is measured, and the verdict that follows.

use std::collections::HashSet;
use std::fmt;

use serde_json::json;

use super::aligned::AlignedTables;
use super::fidelity::Violation;
use super::finding::Finding;
use super::pairs::{self, Pair};
use super::{copies, fidelity, levels, spread};
use crate::{Comparison, Result};

/// With fewer rows on either side, nearly anything would pass.
const MIN_ROWS: f64 = 20.0;

/// What a [`Report`](crate::Report) concludes. It displays as a word for scripts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Verdict {
    /// Every check passes.
    Faithful,
    /// Some check finds the drawn rows unlike the real ones.
    Unfaithful,
    /// They repeat real rows.
    Copies,
    /// There are too few rows to judge.
    Inconclusive,
}

impl fmt::Display for Verdict {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&format!("{self:?}").to_lowercase())
    }
}

pub(super) struct Analysis {
    pub aligned: AlignedTables,
    /// Of the features, with their gaps filled.
    pub comparison: Comparison,
    pub column_errors: Vec<f64>,
    pub pairs: Vec<Pair>,
    pub violations: Vec<Violation>,
    /// The worst first.
    pub findings: Vec<Finding>,
    /// The part of the page about a series.
    pub series_html: String,
}

impl Analysis {
    pub fn new(aligned: AlignedTables) -> Result<Self> {
        let [real, drawn] = aligned.filled();
        let comparison = Comparison::new(&real, &drawn)?;
        let column_errors = fidelity::column_errors(&aligned, &comparison);
        let (pairs, violations) = (pairs::worst(&aligned), fidelity::violations(&aligned));
        let [lost_level, new_pair] = levels::findings(&aligned);
        let findings = [
            lost_level,
            new_pair,
            Some(fidelity::single_columns(&aligned, &comparison, &column_errors)),
            spread::finding(&aligned),
            pairs.first().map(|pair| fidelity::worst_pair(&aligned, pair)),
            Some(fidelity::classifier(&aligned)),
            fidelity::rules(aligned.counts(), &violations),
            fidelity::unknown_values(&aligned),
            Some(copies::copies(&aligned, &comparison)),
            Some(fidelity::distance(&comparison)),
        ];
        let mut analysis = Self {
            aligned,
            comparison,
            column_errors,
            pairs,
            violations,
            findings: Vec::new(),
            series_html: String::new(),
        };
        analysis.add(findings.into_iter().flatten());
        Ok(analysis)
    }

    /// Each check keeps its worst finding.
    pub fn add(&mut self, findings: impl Iterator<Item = Finding>) {
        self.findings.extend(findings);
        self.findings.sort_by(|a, b| b.severity.total_cmp(&a.severity));
        let mut checks = HashSet::new();
        self.findings.retain(|finding| checks.insert(finding.key));
    }

    pub fn verdict(&self) -> (Verdict, &str) {
        let mut failures = self.findings.iter().filter(|finding| !finding.passes());
        if let Some(copies) = failures
            .clone()
            .find(|finding| [Finding::COPIES, Finding::REPLAY].contains(&finding.key))
        {
            return (Verdict::Copies, &copies.failure_message);
        }
        match failures.next() {
            _ if self.aligned.counts().iter().any(|&rows| rows < MIN_ROWS) => {
                (Verdict::Inconclusive, "There are too few rows to judge.")
            }
            Some(worst) => (Verdict::Unfaithful, &worst.failure_message),
            None if self.comparison.novelty.ratio.is_none() => (
                Verdict::Faithful,
                "The generated rows resemble the real ones, which repeat too often to tell single copies.",
            ),
            None => (Verdict::Faithful, "The generated rows resemble the real ones, and are new."),
        }
    }

    pub fn json(&self) -> String {
        let (Self { aligned, comparison, .. }, (verdict, summary)) = (self, self.verdict());
        let name = |feature: usize| &aligned.features[feature].name;
        let column = |(feature, error): (usize, &f64)| json!({ "name": name(feature), "marginal_error": error });
        let pair = |pair: &Pair| json!({ "columns": pair.features.map(name), "gap": pair.gap });
        let figures = json!({
            "verdict": verdict.to_string(),
            "summary": summary,
            "real_rows": aligned.cells[0].nrows(),
            "generated_rows": aligned.cells[1].nrows(),
            "findings": Vec::from_iter(self.findings.iter().map(Finding::json)),
            "auc": self.findings.iter().find(|finding| finding.key == "classifier").and_then(|finding| finding.value),
            "marginal_error": comparison.marginal_error,
            "marginal_error_by_chance": comparison.marginal_error_by_chance,
            "correlation_error": comparison.correlation_error,
            "correlation_error_by_chance": comparison.correlation_error_by_chance,
            "novelty": comparison.novelty.ratio,
            "copied_share": comparison.novelty.copied_share,
            "columns": Vec::from_iter(self.column_errors.iter().enumerate().map(column)),
            "pairs": Vec::from_iter(self.pairs.iter().map(pair)),
            "rules": Vec::from_iter(self.violations.iter().map(|Violation { rule, share, .. }| json!({ "rule": rule, "broken_share": share }))),
        });
        format!("{figures:#}\n")
    }
}
