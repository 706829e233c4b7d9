//! The report as one self-contained HTML page.

use lsbs::ndarray::{Array2, ArrayView1};

use super::charts;
use super::findings::Findings;

const SHOWN_ROWS: usize = 8;
const SHOWN_COLUMNS: usize = 40;
const HISTOGRAMS: usize = 30;

const LEGEND: &str =
    r#"<span class="key real"></span> real <span class="key drawn"></span> generated"#;

pub fn render(findings: &Findings) -> String {
    let Findings { real, drawn, .. } = findings;
    let ((verdict, summary), style) = (findings.verdict(), include_str!("style.css"));
    let (real_rows, drawn_rows, columns) = (real.nrows(), drawn.nrows(), real.ncols());
    let sections =
        [checks, rows, histograms, correlations, novelty].map(|section| section(findings)).concat();
    format!(
        r#"<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<title>lsbs report</title><style>{style}</style></head><body>
<h1 class="{verdict}">{summary}</h1>
<p>{drawn_rows} generated rows beside {real_rows} real ones, in {columns} columns.</p>
{sections}</body></html>
"#
    )
}

fn escape(text: &str) -> String {
    text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;").replace('"', "&quot;")
}

fn figure(caption: &str, content: &str) -> String {
    format!("<figure><figcaption>{caption}</figcaption>{content}</figure>")
}

fn checks(findings: &Findings) -> String {
    let (comparison, worst) = (&findings.comparison, findings.worst_first()[0]);
    let (name, error) = (escape(&findings.names[worst]), comparison.column_errors[worst]);
    let checks = [
        (
            format!(
                "Single columns<small>mean gap between cumulative distributions; the largest is {error:.3}, in {name}</small>"
            ),
            Some(comparison.marginal_error),
            comparison.marginal_error_by_chance,
        ),
        (
            "Correlations<small>root-mean-square difference over pairs of columns</small>".into(),
            Some(comparison.correlation_error),
            comparison.correlation_error_by_chance,
        ),
        (
            "Novelty<small>distance to the nearest real row; 0 is a copy</small>".into(),
            comparison.novelty.ratio,
            1.0,
        ),
    ];
    let row = |((name, found, usual), passes): ((String, Option<f64>, f64), bool)| {
        let (found, result) = (
            found.map_or("unknown".into(), |found| format!("{found:.3}")),
            if passes { "good" } else { "poor" },
        );
        format!(
            r#"<tr><th>{name}</th><td>{found}</td><td>{usual:.3}</td><td class="{result}">{result}</td></tr>"#
        )
    };
    let rows: String = checks.into_iter().zip(findings.passes()).map(row).collect();
    format!(
        r#"<table class="checks"><tr><td></td><td>generated</td><td>more real rows would give</td><td></td></tr>{rows}</table>"#
    )
}

fn rows(findings: &Findings) -> String {
    let Findings { names, real, drawn, .. } = findings;
    let table = |rows: &Array2<f64>| {
        let header: String = names
            .iter()
            .take(SHOWN_COLUMNS)
            .map(|name| format!("<th>{}</th>", escape(name)))
            .collect();
        let cells = |row: ArrayView1<'_, f64>| {
            let cells: String = row
                .iter()
                .take(SHOWN_COLUMNS)
                .map(|&value| format!("<td>{}</td>", charts::short(value)))
                .collect();
            format!("<tr>{cells}</tr>")
        };
        let body: String = charts::spread_out(rows, SHOWN_ROWS).map(cells).collect();
        format!(r#"<div class="scroll"><table><tr>{header}</tr>{body}</table></div>"#)
    };
    let (profiles, units) = charts::profiles(real, drawn);
    let sides = [
        figure("Real", &(profiles[0].clone() + &table(real))),
        figure("Generated", &(profiles[1].clone() + &table(drawn))),
    ];
    let cut = if names.len() > SHOWN_COLUMNS {
        format!(" The tables stop after {SHOWN_COLUMNS} columns.")
    } else {
        String::new()
    };
    format!(
        r#"<h2>Rows</h2><p>Each line is one row across the columns, {units}.{cut}</p><div class="pair">{}</div>"#,
        sides.concat()
    )
}

fn histograms(findings: &Findings) -> String {
    let Findings { names, real, drawn, comparison } = findings;
    let (shown, overview): (Vec<usize>, String) = match names.len() {
        count @ ..=HISTOGRAMS => ((0..count).collect(), String::new()),
        count => {
            let bars = charts::bars(&comparison.column_errors, findings.column_limit());
            let caption = format!(
                "The gap in each of the {count} columns; the line is what passes. The {HISTOGRAMS} largest follow."
            );
            (findings.worst_first()[..HISTOGRAMS].into(), figure(&caption, &bars))
        }
    };
    let histogram = |column: usize| {
        let error = comparison.column_errors[column];
        let result = if error <= findings.column_limit() { "gap" } else { "gap poor" };
        let caption =
            format!(r#"<span class="{result}">{error:.3}</span>{}"#, escape(&names[column]));
        figure(&caption, &charts::histogram(real.column(column), drawn.column(column)))
    };
    let figures: String = shown.into_iter().map(histogram).collect();
    format!(r#"<h2>Single columns</h2><p>{LEGEND}</p>{overview}<div class="many">{figures}</div>"#)
}

fn correlations(findings: &Findings) -> String {
    let (real, drawn) =
        (&findings.comparison.real_correlations, &findings.comparison.drawn_correlations);
    let maps = [("Real", real), ("Generated", drawn), ("Generated less real", &(drawn - real))];
    let figures = maps.map(|(caption, map)| figure(caption, &charts::heat_map(map))).concat();
    format!(
        r#"<h2>Correlations</h2><p>Columns in order, from the top left. Blue is −1, white 0 and red 1.</p><div class="maps">{figures}</div>"#
    )
}

fn novelty(findings: &Findings) -> String {
    let novelty = &findings.comparison.novelty;
    let chart =
        charts::histogram(ArrayView1::from(&novelty.held_out), ArrayView1::from(&novelty.drawn));
    format!(
        r#"<h2>Novelty</h2><p>The distance from each row to the nearest other real row, in standard deviations.
Copies pile up at the left. Novelty is no privacy guarantee: a new row can still give away cells of real ones, and this page
shows real rows.</p><div class="pair">{}</div>"#,
        figure(LEGEND, &chart)
    )
}
