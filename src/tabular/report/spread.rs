//! Whether the drawn numbers vary as much as the real ones. A distribution that is a tenth too narrow
//! has hardly moved at any one point.

use ndarray::{Array1, Array2, ArrayView1, Axis, concatenate};

use super::aligned::AlignedTables;
use super::finding::Finding;
use crate::model::columns::mean;
use crate::model::columns::{FEW_LEVELS, sorted};

struct SpreadTest {
    /// Values count as if they were at most so many deviations out. A heavy tail would hide all else.
    clip: f64,
    /// What passes on top of chance, in the logarithm of a variance.
    negligible: f64,
    /// The chance that honest rows fail in some column, and again in all of them together.
    false_positive_rate: f64,
}

const SPREAD_TEST: SpreadTest =
    SpreadTest { clip: 4.0, negligible: 0.04, false_positive_rate: 1e-3 };

pub(super) fn finding(aligned: &AlignedTables) -> Option<Finding> {
    let is_measure = |&at: &usize| {
        let (feature, values) = (&aligned.features[at], sorted(aligned.cells[0].column(at)));
        feature.column.is_some()
            && !feature.is_label
            && values.chunk_by(|a, b| a == b).count() > FEW_LEVELS
    };
    let features = Vec::from_iter((0..aligned.features.len()).filter(is_measure));
    let real_rows = aligned.cells[0].nrows();
    let mut table = Array2::zeros((real_rows + aligned.cells[1].nrows(), features.len()));
    for (mut column, &at) in table.columns_mut().into_iter().zip(&features) {
        column.assign(&squares(aligned.cells.each_ref().map(|cells| cells.column(at)))?);
    }
    let judge = |squares: ArrayView1<'_, f64>, name: &str, tests: usize| {
        let (real, drawn) = squares.split_at(Axis(0), real_rows);
        let ratio = drawn.sum() / drawn.len() as f64 / (real.sum() / real.len() as f64);
        let error = squares.std(0.0) * (1.0 / real.len() as f64 + 1.0 / drawn.len() as f64).sqrt();
        let deviations = (2.0 * (tests as f64 / SPREAD_TEST.false_positive_rate).ln()).sqrt();
        Finding {
            key: "spread",
            title: "Spread",
            detail: format!("the generated standard deviation over the real one, in {name}"),
            value: Some(ratio.sqrt()),
            usual: 1.0,
            // Unlike a logarithm, this has that error in small samples too.
            severity: 2.0 * (ratio - 1.0).abs()
                / (ratio + 1.0)
                / (SPREAD_TEST.negligible + deviations * error),
            failure_message: format!(
                "The generated rows have {:.0}% of the real spread in {name}.",
                100.0 * ratio.sqrt()
            ),
        }
    };
    let columns = table.columns().into_iter().zip(&features);
    let each = columns.map(|(cells, &at)| judge(cells, &aligned.features[at].name, features.len()));
    let all = judge(table.mean_axis(Axis(1))?.view(), "the columns of numbers", 1);
    let findings = [all].into_iter().chain(each).filter(|finding| finding.severity.is_finite());
    findings.max_by(|a, b| a.severity.total_cmp(&b.severity))
}

/// For the real rows and then the drawn ones: the squared distance from their own mean, in units of
/// the mean of all those. A gap has 1.
fn squares(sides: [ArrayView1<'_, f64>; 2]) -> Option<Array1<f64>> {
    let usual = |cells: &Array1<f64>| mean(cells.iter().copied().filter(|cell| !cell.is_nan()));
    let centred = |cells: Array1<f64>| &cells - usual(&cells);
    let joined =
        |[real, drawn]: &[Array1<f64>; 2]| concatenate(Axis(0), &[real.view(), drawn.view()]);
    let all = joined(&sides.map(|cells| cells.to_owned())).ok()?;
    let centre = usual(&all);
    let reach = SPREAD_TEST.clip * usual(&(all - centre).pow2()).sqrt();
    let clipped = |cell: f64| {
        if (cell - centre).abs() > reach { reach.copysign(cell - centre) } else { cell - centre }
    };
    let squares = joined(&sides.map(|cells| centred(cells.mapv(clipped)).pow2())).ok()?;
    let unit = usual(&squares);
    Some(squares.mapv(|square| if (square / unit).is_finite() { square / unit } else { 1.0 }))
}
