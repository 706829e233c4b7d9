//! The checks on fields. One example is not its law, so each check allows for what differs between
//! the parts of that example.

use ndarray::{Array1, Array4, ArrayView3, Axis, s};
use rayon::prelude::*;
use serde_json::json;

use super::copies;
use super::statistics::{Measures, Statistic};
use crate::base::check;
use crate::tabular::report::analysis::Verdict;
use crate::tabular::report::finding::Finding;
use crate::{Error, Field, Result};

/// Of each side, so many fields are measured; and of each field, about so many cells.
const FIELDS: usize = 8;
const CELLS: f64 = (1 << 20) as f64;

/// The parts of the examples among which those are chosen.
const PARTS: usize = 256;

/// With fewer cells in common, nearly anything would pass.
const MIN_CELLS: usize = 256;

/// Standard errors that a difference may have, beyond its statistic's own tolerance.
const ERRORS: f64 = 3.0;

/// One statistic of one variable.
pub(super) struct Curves {
    pub(super) statistic: Statistic,
    /// The examples' and the drawn fields'.
    pub(super) values: [Vec<f64>; 2],
    /// The standard error of their difference.
    errors: Vec<f64>,
}

pub(in crate::tabular::report) struct FieldAnalysis {
    /// The examples and the drawn fields, all cut to one size. Connectivity depends on it.
    pub(super) sides: [Vec<Array4<f64>>; 2],
    pub(super) counts: [usize; 2],
    /// Per variable.
    pub(super) measures: Vec<(Measures, Vec<Curves>)>,
    /// The worst first.
    pub(super) findings: Vec<Finding>,
}

impl FieldAnalysis {
    pub fn new(examples: &[Field], drawn: &[Field]) -> Result<Self> {
        let Some((first, _)) = examples.first().zip(drawn.first()) else {
            return Err(Error::setting("the number of fields on each side", 0, "at least 1"));
        };
        for field in examples.iter().chain(drawn) {
            check::size("axes of each field", field.axes, first.axes)?;
            check::size("variables in each field", field.variables(), first.variables())?;
        }
        let measured = [examples, drawn].map(|side| &side[..side.len().min(FIELDS)]);
        let most = CELLS.powf(1.0 / first.axes as f64) as usize;
        let common = |axis: usize| {
            measured.concat().iter().map(|field| field.extent()[axis]).fold(most, usize::min)
        };
        let [z, y, x] = [0, 1, 2].map(common);
        // A larger example is measured in its parts, those with the fewest gaps first.
        let size = [z, y, x, first.variables()];
        let parts = examples.iter().flat_map(|example| example.values.exact_chunks(size));
        let mut parts = Vec::from_iter(parts.take(PARTS));
        parts.sort_by_cached_key(|part| part.iter().filter(|value| value.is_nan()).count());
        let corners = drawn.iter().map(|field| field.values.slice(s![..z, ..y, ..x, ..]));
        let sides = [parts, corners.take(FIELDS).collect()]
            .map(|side| Vec::from_iter(side.iter().take(FIELDS).map(|part| part.to_owned())));

        let measure = |variable: usize| {
            let [real, drawn] = sides.each_ref().map(|side| {
                Vec::from_iter(side.iter().map(|field| field.index_axis(Axis(3), variable)))
            });
            if [&real, &drawn].iter().any(|side| side.iter().flatten().all(|value| value.is_nan()))
            {
                return Err(Error::Unsupported(format!(
                    "variable {variable} has nothing but gaps: compare fields with values"
                )));
            }
            let measures = Measures::new(&real);
            let curves =
                Statistic::ALL.map(|statistic| Curves::new(&measures, statistic, [&real, &drawn]));
            Ok((measures, Vec::from(curves)))
        };
        let measures: Vec<_> =
            (0..first.variables()).into_par_iter().map(measure).collect::<Result<_>>()?;
        let worst = |at: usize| {
            let findings = (0..)
                .zip(&measures)
                .filter_map(|(variable, (measure, curves))| curves[at].finding(measure, variable));
            findings.max_by(|a, b| a.severity.total_cmp(&b.severity))
        };
        let mut findings = Vec::from_iter(
            (0..Statistic::ALL.len()).filter_map(worst).chain(copies::finding(examples, &sides[1])),
        );
        findings.sort_by(|a, b| b.severity.total_cmp(&a.severity));
        Ok(Self { sides, counts: [examples.len(), drawn.len()], measures, findings })
    }

    pub fn verdict(&self) -> (Verdict, &str) {
        let mut failures = self.findings.iter().filter(|finding| !finding.passes());
        match (failures.clone().find(|finding| finding.key == Finding::COPIES), failures.next()) {
            (Some(copies), _) => (Verdict::Copies, &copies.failure_message),
            _ if self.sides[0][0].len() < MIN_CELLS * self.measures.len() => {
                (Verdict::Inconclusive, "There are too few cells to judge.")
            }
            (_, Some(worst)) => (Verdict::Unfaithful, &worst.failure_message),
            _ => (Verdict::Faithful, "The generated fields resemble the example, and are new."),
        }
    }

    pub fn json(&self) -> String {
        let (verdict, summary) = self.verdict();
        let variable = |(measures, curves): &(Measures, Vec<Curves>)| {
            let curve = |curves: &Curves| {
                (
                    curves.statistic.key().to_owned(),
                    json!({ "real": curves.values[0], "generated": curves.values[1] }),
                )
            };
            json!({ "lags": measures.lags, "curves": serde_json::Map::from_iter(curves.iter().map(curve)) })
        };
        let figures = json!({
            "verdict": verdict.to_string(),
            "summary": summary,
            "examples": self.counts[0],
            "generated_fields": self.counts[1],
            "findings": Vec::from_iter(self.findings.iter().map(Finding::json)),
            "variables": Vec::from_iter(self.measures.iter().map(variable)),
        });
        format!("{figures:#}\n")
    }
}

impl Curves {
    fn new(measures: &Measures, statistic: Statistic, sides: [&[ArrayView3<'_, f64>]; 2]) -> Self {
        let all = |fields: &[ArrayView3<'_, f64>]| {
            Vec::from_iter(fields.iter().map(|&field| measures.of(statistic, field)))
        };
        let across = |curves: &[Vec<f64>], at: usize| {
            Array1::from_iter(curves.iter().map(|curve| curve[at]).filter(|value| !value.is_nan()))
        };
        let mean = |curves: &Vec<Vec<f64>>| {
            Vec::from_iter(
                (0..curves[0].len()).map(|at| across(curves, at).mean().unwrap_or(f64::NAN)),
            )
        };
        let wholes = sides.map(all);
        let values = wholes.each_ref().map(mean);

        let (z, y, x) = sides[0][0].dim();
        let part = if z * y == 1 {
            [1, 1, x.div_ceil(4)]
        } else {
            [z, y, x].map(|length| (length / 2).max(1))
        };
        let parts =
            all(&Vec::from_iter(sides[0].iter().flat_map(|field| field.exact_chunks(part))));
        let error = |at: usize| {
            let variance =
                |values: &Array1<f64>| if values.len() > 1 { values.var(1.0) } else { 0.0 };
            let ([real, drawn], parts) = (sides.map(|side| side.len() as f64), across(&parts, at));
            let mut of_one = variance(&parts) * real / parts.len().max(1) as f64;
            // Parts cannot show how much whole fields differ in what connects. For the other
            // statistics this would let wild fields excuse themselves.
            if statistic == Statistic::Connectivity {
                of_one = of_one.max(variance(&across(&wholes[1], at)));
            }
            (of_one * (real.recip() + drawn.recip())).sqrt()
        };
        Self { statistic, errors: (0..values[0].len()).map(error).collect(), values }
    }

    /// Its worst point.
    fn finding(&self, measures: &Measures, variable: usize) -> Option<Finding> {
        let (Self { statistic, values: [real, drawn], errors }, name) =
            (self, self.statistic.key());
        let severity = |at: usize| {
            (drawn[at] - real[at]).abs() / (statistic.tolerance(real[at]) + ERRORS * errors[at])
        };
        let at = (0..real.len())
            .filter(|&at| !severity(at).is_nan())
            .max_by(|&a, &b| severity(a).total_cmp(&severity(b)))?;
        let place = measures.describe(*statistic, at);
        Some(Finding {
            key: name,
            title: statistic.title(),
            detail: format!("variable {variable}, {place}"),
            value: Some(drawn[at]),
            usual: real[at],
            severity: severity(at),
            failure_message: format!(
                "The {name} of variable {variable} differs: {place} is {:.3}, and in the example {:.3}.",
                drawn[at], real[at]
            ),
        })
    }
}
