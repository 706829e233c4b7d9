//! The report on fields as a page.

use ndarray::{Array1, Array4, ArrayView3, Axis, s};

use super::analysis::{Curves, FieldAnalysis};
use super::statistics::{AXIS_NAMES, Measures, Statistic};
use crate::tabular::report::charts::{self, LEGEND, figure};
use crate::tabular::report::page::{checks, document};

/// Drawn fields that are shown beside the example, and the cells along each axis of those.
const SHOWN: usize = 2;
const SHOWN_CELLS: usize = 512;

pub(in crate::tabular::report) fn render(analysis: &FieldAnalysis) -> String {
    let variables = (0..analysis.measures.len()).map(|variable| of_variable(analysis, variable));
    let colours = (analysis.measures.len() == 3).then(|| pictures(analysis, 0..3));
    let sections = [
        checks(&analysis.findings, "the example"),
        colours.unwrap_or_default(),
        variables.collect(),
    ];
    let what = format!(
        "{} generated field(s) beside {} example(s)",
        analysis.counts[1], analysis.counts[0]
    );
    document(analysis.verdict(), &what, &sections.concat())
}

fn of_variable(analysis: &FieldAnalysis, variable: usize) -> String {
    let cells = analysis.sides.each_ref().map(|side| {
        Array1::from_iter(
            side.iter().flat_map(|field| field.index_axis(Axis(3), variable)).copied(),
        )
    });
    let histogram = figure(
        "Histogram",
        &charts::histogram(cells.each_ref().map(|values| values.view()), &charts::short),
    );
    let (measures, curves) = &analysis.measures[variable];
    format!(
        r#"<h2>Variable {variable}</h2>{}<p>{LEGEND}. A variogram is the share of the variance between two cells. Connectivity is
the chance that two cells of one kind are joined by others of that kind. Lags double from left to right.</p><div class="many">{histogram}{}</div>"#,
        pictures(analysis, variable..variable + 1),
        curves.iter().map(|statistic| by_lag(measures, statistic)).collect::<String>()
    )
}

fn by_lag(measures: &Measures, Curves { statistic, values, .. }: &Curves) -> String {
    let names = match statistic {
        Statistic::Histogram => Vec::new(),
        Statistic::Variogram => vec!["Variogram".to_owned()],
        Statistic::Connectivity => (0..measures.classes.len())
            .map(|class| format!("Connectivity of {}", measures.class_name(class)))
            .collect(),
    };
    let (mut html, mut first) = (String::new(), 0);
    for name in names {
        for lags in measures.lags.chunk_by(|a, b| a.0 == b.0) {
            let parts = values.each_ref().map(|curve| curve[first..first + lags.len()].to_vec());
            let ends = [lags[0], lags[lags.len() - 1]].map(|(_, lag)| format!("lag {lag}"));
            html += &figure(
                &format!("{name} along {}", AXIS_NAMES[lags[0].0]),
                &charts::curves(&parts, ends),
            );
            first += lags.len();
        }
    }
    html
}

/// The example and some drawn fields, in one variable or in three as colours.
fn pictures(analysis: &FieldAnalysis, variables: std::ops::Range<usize>) -> String {
    let ([real, drawn], (planes, rows, columns, _)) = (&analysis.sides, analysis.sides[0][0].dim());
    let [rows, columns] = [rows, columns].map(|length| length.min(SHOWN_CELLS));
    let extent = charts::range(real[0].slice(s![.., .., .., variables.clone()]).iter().copied());
    if planes * rows == 1 {
        let line = |field: &Array4<f64>| field.slice(s![0, 0, ..columns, variables.start]).to_vec();
        let chart = charts::curves(
            &[line(&real[0]), line(&drawn[0])],
            ["0".into(), (columns - 1).to_string()],
        );
        return if variables.len() == 1 { figure(LEGEND, &chart) } else { String::new() };
    }
    let picture = |cells: ArrayView3<'_, f64>, caption: &str| {
        let level = |value: f64| (255.0 * charts::position(value, extent)) as u8;
        let colour = |cell: ndarray::ArrayView1<'_, f64>| {
            if cell[0].is_nan() {
                [251, 200, 200]
            } else {
                [0, 1, 2].map(|at| level(cell[at % cell.len()]))
            }
        };
        let pixels = Vec::from_iter(cells.rows().into_iter().flat_map(colour));
        figure(caption, &charts::image(caption, [cells.dim().0, cells.dim().1], &pixels, None))
    };
    let named = || real[..1].iter().zip(["Example"]).chain(drawn.iter().zip(["Generated"; SHOWN]));
    let flat = named().map(|(field, name)| {
        picture(field.slice(s![planes / 2, ..rows, ..columns, variables.clone()]), name)
    });
    let upright = named().filter(|_| planes > 1).map(|(field, name)| {
        picture(
            field.slice(s![.., rows / 2, ..columns, variables.clone()]),
            &format!("{name}, cut along z and x"),
        )
    });
    format!(
        r#"<div class="maps">{}</div><div class="maps">{}</div>"#,
        flat.collect::<String>(),
        upright.collect::<String>()
    )
}
