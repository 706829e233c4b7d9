//! The report as one self-contained HTML page.

use ndarray::{ArrayView1, Axis};

use super::aligned::AlignedTables;
use super::analysis::{Analysis, Verdict};
use super::charts::{self, escape, figure};
use super::fidelity::{Violation, column_limit};
use super::finding::Finding;
use super::pairs::Pair;
use crate::Table;

const SHOWN_ROWS: usize = 8;
const SHOWN_COLUMNS: usize = 40;
const SHOWN_LEVELS: usize = 8;
const SHOWN_RULES: usize = 20;
const SHOWN_CHARACTERS: usize = 40;
const HISTOGRAMS: usize = 30;

pub(super) fn render(analysis: &Analysis) -> String {
    let ([real, drawn], columns) =
        (analysis.aligned.counts(), analysis.aligned.encoder.schema.width());
    let sections = [
        |analysis: &Analysis| checks(&analysis.findings, "more real rows"),
        |analysis: &Analysis| analysis.series_html.clone(),
        pairs,
        histograms,
        rules,
        rows,
        correlations,
        novelty,
    ]
    .map(|section| section(analysis))
    .concat();
    let what = format!("{drawn} generated rows beside {real} real ones, in {columns} columns");
    document(analysis.verdict(), &what, &sections)
}

/// `what` says what is compared.
pub(super) fn document((verdict, summary): (Verdict, &str), what: &str, sections: &str) -> String {
    let (summary, style) = (escape(summary), include_str!("style.css"));
    format!(
        r#"<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<title>lsbs report</title><style>{style}</style></head><body>
<h1 class="{verdict}">{summary}</h1>
<p>{what}. The worst finding comes first, and decides.</p>
{sections}</body></html>
"#
    )
}

/// `usual` names what the findings' usual values come from.
pub(super) fn checks(findings: &[Finding], usual: &str) -> String {
    let row = |finding: &Finding| {
        let Finding { title, detail, value, usual, .. } = finding;
        let (value, result) = (
            value.map_or("unknown".into(), |value| format!("{value:.3}")),
            if finding.passes() { "good" } else { "poor" },
        );
        let detail = escape(detail);
        format!(
            r#"<tr><th>{title}<small>{detail}</small></th><td>{value}</td><td>{usual:.3}</td><td class="{result}">{result}</td></tr>"#
        )
    };
    let rows: String = findings.iter().map(row).collect();
    format!(
        r#"<table class="checks"><tr><td></td><td>generated</td><td>{usual} would give</td><td></td></tr>{rows}</table>"#
    )
}

fn pairs(analysis: &Analysis) -> String {
    let aligned = &analysis.aligned;
    let plot = |pair: &Pair| {
        let [across, up] = pair.features.map(|feature| escape(&aligned.features[feature].name));
        let result = if pair.severity <= 1.0 { "gap" } else { "gap poor" };
        let caption = format!(r#"<span class="{result}">{:.3}</span>{up} over {across}"#, pair.gap);
        let cells = pair
            .features
            .map(|feature| aligned.cells.each_ref().map(|cells| cells.column(feature)));
        figure(&caption, &charts::scatter(cells))
    };
    let plots: String = analysis.pairs.iter().map(plot).collect();
    if plots.is_empty() {
        return plots;
    }
    format!(
        r#"<h2>The worst pairs</h2><p>Real rows on the left, and generated ones on the right. Each axis runs by rank, with
equal values spread over their share of it and gaps at its start.</p><div class="scatters">{plots}</div>"#
    )
}

fn histograms(analysis: &Analysis) -> String {
    let Analysis { aligned, column_errors: errors, comparison, .. } = analysis;
    let (mut shown, mut overview) = (Vec::from_iter(0..errors.len()), String::new());
    if shown.len() > HISTOGRAMS {
        let caption = format!(
            "The gap in each of the {} columns; the line is what passes. The {HISTOGRAMS} largest follow.",
            shown.len()
        );
        overview = figure(&caption, &charts::bars(errors, column_limit(comparison)));
        shown.sort_by(|&a, &b| errors[b].total_cmp(&errors[a]));
        shown.truncate(HISTOGRAMS);
    }
    let histogram = |feature: usize| {
        let (error, cells) =
            (errors[feature], aligned.cells.each_ref().map(|cells| cells.column(feature)));
        let result = if error <= column_limit(comparison) { "gap" } else { "gap poor" };
        let caption = format!(
            r#"<span class="{result}">{error:.3}</span>{}"#,
            escape(&aligned.features[feature].name)
        );
        let chart = match aligned.features[feature].is_label {
            true => levels(aligned, feature),
            false => charts::histogram(cells, &|value| aligned.show(feature, value)),
        };
        let [real, drawn] = cells.map(|cells| 100.0 * share(cells, f64::is_nan));
        let gaps = if real + drawn > 0.0 {
            format!("<small>gaps: {real:.1}% and {drawn:.1}%</small>")
        } else {
            String::new()
        };
        figure(&(caption + &gaps), &chart)
    };
    let figures: String = shown.into_iter().map(histogram).collect();
    format!(
        r#"<h2>Single columns</h2><p>{}</p>{overview}<div class="many">{figures}</div>"#,
        charts::LEGEND
    )
}

fn share(cells: ArrayView1<'_, f64>, holds: impl Fn(f64) -> bool) -> f64 {
    cells.iter().filter(|&&cell| holds(cell)).count() as f64 / cells.len() as f64
}

/// The commonest ones.
fn levels(aligned: &AlignedTables, feature: usize) -> String {
    let codes = crate::model::columns::sorted(aligned.cells[0].column(feature).iter());
    let mut runs: Vec<&[f64]> = codes.chunk_by(|a, b| a == b).collect();
    runs.sort_by_key(|run| std::cmp::Reverse(run.len()));
    let level = |run: &&[f64]| {
        (
            aligned.show(feature, run[0]),
            aligned
                .cells
                .each_ref()
                .map(|cells| share(cells.column(feature), |code| code == run[0])),
        )
    };
    charts::shares(&Vec::from_iter(runs.iter().take(SHOWN_LEVELS).map(level)))
}

fn rules(analysis: &Analysis) -> String {
    let mut violations = Vec::from_iter(&analysis.violations);
    violations.sort_by(|a, b| b.share.total_cmp(&a.share));
    let row = |Violation { rule, share, .. }: &Violation| {
        format!("<tr><th><code>{}</code></th><td>{:.1}%</td></tr>", escape(rule), 100.0 * share)
    };
    let rows: String = violations.into_iter().take(SHOWN_RULES).map(row).collect();
    if rows.is_empty() {
        return rows;
    }
    format!(
        r#"<h2>Rules</h2><p>What every real row keeps, and how many generated rows break it.</p><table class="checks">{rows}</table>"#
    )
}

fn rows(analysis: &Analysis) -> String {
    let (aligned, schema) = (&analysis.aligned, &analysis.aligned.encoder.schema);
    let columns = || 0..schema.width().min(SHOWN_COLUMNS);
    let table = |table: &Table| {
        let header: String =
            columns().map(|column| format!("<th>{}</th>", escape(&schema.name(column)))).collect();
        let cell = |row: usize, column: usize| {
            let text = table.cell(row, column).unwrap_or_default();
            // Unrounded numbers would fill the page.
            let text = text
                .parse()
                .ok()
                .filter(|_| text.len() > 12 && text.contains('.'))
                .map_or(text, charts::short);
            format!("<td>{}</td>", escape(&text.chars().take(SHOWN_CHARACTERS).collect::<String>()))
        };
        let row = |row: usize| {
            format!("<tr>{}</tr>", columns().map(|column| cell(row, column)).collect::<String>())
        };
        let body: String = charts::spread_out(table.rows, SHOWN_ROWS).map(row).collect();
        format!(r#"<div class="scroll"><table><tr>{header}</tr>{body}</table></div>"#)
    };
    // Lines across the columns mean something only if all hold numbers.
    let sized: Vec<usize> = (0..aligned.features.len())
        .filter(|&at| !aligned.features[at].is_label && aligned.features[at].column.is_some())
        .collect();
    let (mut profiles, mut words) = (<[String; 2]>::default(), String::new());
    if sized.len() == aligned.features.len() {
        let [real, drawn] = aligned.filled().map(|cells| cells.select(Axis(1), &sized));
        let (lines, units) = charts::profiles(&real, &drawn);
        (profiles, words) = (lines, format!("Each line is one row across the columns, {units}."));
    }
    words.extend(
        (schema.width() > SHOWN_COLUMNS)
            .then(|| format!(" The tables stop after {SHOWN_COLUMNS} columns.")),
    );
    let side = |(side, caption): (usize, &str)| {
        figure(caption, &(profiles[side].clone() + &table(&aligned.tables[side])))
    };
    let sides: String = ["Real", "Generated"].into_iter().enumerate().map(side).collect();
    format!(
        r#"<h2>Rows</h2><p>{words}</p><div class="{}">{sides}</div>"#,
        if profiles[0].is_empty() { "stack" } else { "pair" }
    )
}

fn correlations(analysis: &Analysis) -> String {
    let features = &analysis.aligned.features;
    let sized: Vec<usize> = (0..features.len()).filter(|&at| !features[at].is_label).collect();
    if sized.len() < 2 {
        return String::new();
    }
    let [real, drawn] =
        [&analysis.comparison.real_correlations, &analysis.comparison.drawn_correlations]
            .map(|all| all.select(Axis(0), &sized).select(Axis(1), &sized));
    let maps = [("Real", &real), ("Generated", &drawn), ("Generated less real", &(&drawn - &real))];
    let figures = maps.map(|(caption, map)| figure(caption, &charts::heat_map(map))).concat();
    format!(
        r#"<h2>Correlations</h2><p>The columns of numbers in order, from the top left. Blue is −1, white 0 and red 1.</p><div class="maps">{figures}</div>"#
    )
}

fn novelty(analysis: &Analysis) -> String {
    let novelty = &analysis.comparison.novelty;
    let chart = charts::histogram(
        [&novelty.held_out, &novelty.drawn].map(ArrayView1::from),
        &charts::short,
    );
    format!(
        r#"<h2>Novelty</h2><p>The distance from each row to the nearest other real row, in standard deviations.
Copies pile up at the left. Novelty is no privacy guarantee: a new row can still give away cells of real ones, and this page
shows real rows.</p><div class="pair">{}</div>"#,
        figure(charts::LEGEND, &chart)
    )
}
