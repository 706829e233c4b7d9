//! Small inline charts. Their text is HTML, so that it keeps its size when they stretch.

use base64::Engine;
use ndarray::{Array1, Array2, ArrayView1, Axis, s};

use crate::base::noise::{hash32, uniform};

pub const LEGEND: &str =
    r#"<span class="key real"></span> real <span class="key drawn"></span> generated"#;

/// Points in a scatter plot, at most.
const POINTS: usize = 1000;

const BINS: usize = 24;
const PROFILES: usize = 20;

/// Points along a line, and pixels across a map, at most.
const RESOLUTION: usize = 500;

/// Columns whose deviations are within this factor share a scale.
const SIMILAR_SPREAD: f64 = 50.0;

/// About five significant digits.
pub fn short(value: f64) -> String {
    let rounded: f64 = format!("{value:.4e}").parse().unwrap_or(value);
    match value.abs() {
        0.0 | 1e4..1e9 => format!("{value:.0}"),
        1e-4..1e4 => rounded.to_string(),
        _ => format!("{rounded:e}"),
    }
}

/// Up to `count` from all over so many `rows`.
pub fn spread_out(rows: usize, count: usize) -> impl Iterator<Item = usize> + Clone {
    (0..rows).step_by((rows / count).max(1)).take(count)
}

pub fn escape(text: &str) -> String {
    text.replace('&', "&amp;")
        .replace('<', "&lt;")
        .replace('>', "&gt;")
        .replace('"', "&quot;")
        .replace('\0', "")
}

/// Both are HTML.
pub fn figure(caption: &str, content: &str) -> String {
    format!("<figure><figcaption>{caption}</figcaption>{content}</figure>")
}

/// `shapes` fill the unit square, with y upwards.
pub fn chart(shapes: &str, ends: [String; 2]) -> String {
    let [left, right] = ends.map(|end| escape(&end));
    format!(
        r#"<svg viewBox="0 0 100 100" preserveAspectRatio="none" role="img">{shapes}</svg><div class="axis"><span>{left}</span><span>{right}</span></div>"#
    )
}

fn line(class: &str, points: impl Iterator<Item = [f64; 2]>) -> String {
    let points: String =
        points.map(|[x, y]| format!("{:.1},{:.1} ", 100.0 * x, 100.0 - 97.0 * y)).collect();
    format!(r#"<polyline class="{class}" points="{points}"/>"#)
}

/// The outline of bars of equal width.
fn steps(class: &str, heights: &[f64], tallest: f64) -> String {
    let corners = |(at, height): (usize, &f64)| {
        [at, at + 1].map(|x| [x as f64 / heights.len() as f64, height / tallest])
    };
    line(
        class,
        [[0.0, 0.0]]
            .into_iter()
            .chain(heights.iter().enumerate().flat_map(corners))
            .chain([[1.0, 0.0]]),
    )
}

pub fn range(values: impl Iterator<Item = f64>) -> [f64; 2] {
    values.fold([f64::MAX, f64::MIN], |[low, high], value| [low.min(value), high.max(value)])
}

/// Where `value` lies from `low` to `high`; in the middle if they are equal.
pub fn position(value: f64, [low, high]: [f64; 2]) -> f64 {
    if high > low { (value - low) / (high - low) } else { 0.5 }
}

/// Of the real and the drawn cells, without their gaps. `show` spells a value.
pub fn histogram([real, drawn]: [ArrayView1<'_, f64>; 2], show: &dyn Fn(f64) -> String) -> String {
    let both = || real.iter().chain(&drawn).copied().filter(|value| !value.is_nan());
    let [low, high] = range(both());
    if low > high {
        return String::new();
    }
    // Each bin of a count takes equally many integers, or the bars would alternate.
    let per_bin = ((high - low + 1.0) / BINS as f64).ceil();
    let (bins, edges) = match both().all(|value| value.fract() == 0.0) {
        true => {
            let bins = ((high - low + 1.0) / per_bin).ceil();
            (bins as usize, [low - 0.5, low - 0.5 + bins * per_bin])
        }
        false => (BINS, [low, high]),
    };
    let shares = |values: &ArrayView1<'_, f64>| {
        let mut shares = vec![0.0; bins];
        for &value in values.iter().filter(|value| !value.is_nan()) {
            shares[((position(value, edges) * bins as f64) as usize).min(bins - 1)] +=
                1.0 / values.len() as f64;
        }
        shares
    };
    let (real, drawn) = (shares(&real), shares(&drawn));
    let [_, tallest] = range(real.iter().chain(&drawn).copied());
    chart(
        &(steps("real", &real, tallest) + &steps("drawn", &drawn, tallest)),
        [low, high].map(show),
    )
}

/// A real and a drawn line on one scale, which NaN interrupts.
pub fn curves(values: &[Vec<f64>; 2], ends: [String; 2]) -> String {
    let (extent, last) =
        (range(values.iter().flatten().copied()), values[0].len().max(values[1].len()).max(2) - 1);
    let curve = |(values, class): (&Vec<f64>, &str)| {
        let points: Vec<[f64; 2]> = values
            .iter()
            .enumerate()
            .map(|(at, &value)| [at as f64 / last as f64, position(value, extent) + 0.0 * value])
            .collect();
        points
            .split(|point| point[1].is_nan())
            .map(|part| line(class, part.iter().copied()))
            .collect::<String>()
    };
    let [low, high] = extent.map(short);
    let scale = if extent[0] <= extent[1] {
        format!("<small>from {low} to {high}</small>")
    } else {
        String::new()
    };
    scale
        + &chart(
            &values.iter().zip(["curve real", "curve drawn"]).map(curve).collect::<String>(),
            ends,
        )
}

/// Levels with their real and drawn shares, as bars.
pub fn shares(levels: &[(String, [f64; 2])]) -> String {
    let [_, largest] = range(levels.iter().flat_map(|level| level.1));
    let level = |(name, shares): &(String, [f64; 2])| {
        let ([real, drawn], name) = (shares.map(|share| 100.0 * share / largest), escape(name));
        format!(
            r#"<div class="level"><i class="real" style="width:{real:.1}%"></i><i class="drawn" style="width:{drawn:.1}%"></i><span>{name}</span></div>"#
        )
    };
    levels.iter().map(level).collect()
}

/// Two plots of equally many points, on the ranks of the real cells. `cells` has the real and the
/// drawn ones for each axis.
pub fn scatter(cells: [[ArrayView1<'_, f64>; 2]; 2]) -> String {
    let lowest_for_gaps = |cell: f64| if cell.is_nan() { f64::MIN } else { cell };
    let sorted = cells
        .map(|[real, _]| crate::model::columns::sorted(real.iter().copied().map(lowest_for_gaps)));
    let count = POINTS.min(cells[0][0].len()).min(cells[0][1].len());
    let plot = |(side, class): (usize, &str)| {
        let point = |row: usize| {
            let [x, y] = [0, 1].map(|axis| {
                let (cell, sorted) = (lowest_for_gaps(cells[axis][side][row]), &sorted[axis]);
                let [first, end] = [
                    sorted.partition_point(|&other| other < cell),
                    sorted.partition_point(|&other| other <= cell),
                ];
                // The margin parts one level from the next.
                let within = 0.1 + 0.8 * uniform(hash32(row as u32, axis as u32));
                2.0 + 96.0 * (first as f64 + within * (end - first) as f64) / sorted.len() as f64
            });
            format!("M{x:.1} {:.1}h0", 100.0 - y)
        };
        let points: String = spread_out(cells[0][side].len(), count).map(point).collect();
        format!(
            r#"<svg viewBox="0 0 100 100" role="img"><path class="{class}" d="{points}"/></svg>"#
        )
    };
    format!(
        r#"<div class="sides">{}</div>"#,
        ["real", "drawn"].into_iter().enumerate().map(plot).collect::<String>()
    )
}

/// The largest of each run of `values`, with a line at `limit`.
pub fn bars(values: &[f64], limit: f64) -> String {
    let heights: Vec<f64> = values
        .chunks(values.len().div_ceil(RESOLUTION))
        .map(|run| range(run.iter().copied())[1])
        .collect();
    let tallest = range(heights.iter().copied())[1].max(limit);
    let limit = line("drawn", [0.0, 1.0].into_iter().map(|x| [x, limit / tallest]));
    chart(&(steps("real", &heights, tallest) + &limit), column_ends(values.len()))
}

fn column_ends(count: usize) -> [String; 2] {
    [0, count - 1].map(|column| format!("column {column}"))
}

/// Some rows of each table as lines on one scale, and words for that scale.
pub fn profiles(real: &Array2<f64>, drawn: &Array2<f64>) -> ([String; 2], &'static str) {
    let (columns, deviations) = (real.ncols(), real.std_axis(Axis(0), 0.0));
    let means = real.sum_axis(Axis(0)) / real.nrows() as f64;
    let [_, widest] = range(deviations.iter().copied());
    let narrow =
        deviations.iter().filter(|&&deviation| deviation * SIMILAR_SPREAD < widest).count();
    let [lowest, highest] = range(means.iter().copied());
    let alike = 4 * narrow < columns && highest - lowest <= SIMILAR_SPREAD * widest;
    let scaled = |row: ArrayView1<'_, f64>| -> Array1<f64> {
        let row = if alike {
            row.to_owned()
        } else {
            (&row - &means) / deviations.mapv(|sd| if sd > 0.0 { sd } else { 1.0 })
        };
        row.slice_move(s![..;columns.div_ceil(RESOLUTION)])
    };
    let sides = [real, drawn].map(|rows| {
        spread_out(rows.nrows(), PROFILES).map(|row| scaled(rows.row(row))).collect::<Vec<_>>()
    });
    let extent = range(sides.iter().flatten().flatten().copied());
    let side = |class: &str, rows: &[Array1<f64>]| {
        let profile = |row: &Array1<f64>| {
            // A lone column becomes a level line.
            let last = row.len().max(2) - 1;
            line(
                class,
                (0..=last)
                    .map(|at| [at as f64 / last as f64, position(row[at % row.len()], extent)]),
            )
        };
        chart(&rows.iter().map(profile).collect::<String>(), column_ends(columns))
    };
    let units = if alike {
        "in the data's units"
    } else {
        "in standard deviations from each column's mean"
    };
    ([side("profile real", &sides[0]), side("profile drawn", &sides[1])], units)
}

/// Each pixel shows the strongest entry of its block, so that a thin band stays visible.
pub fn heat_map(matrix: &Array2<f64>) -> String {
    let block = matrix.nrows().div_ceil(RESOLUTION);
    let mut pixels = Vec::new();
    for band in matrix.axis_chunks_iter(Axis(0), block) {
        for cells in band.axis_chunks_iter(Axis(1), block) {
            let strongest = cells
                .fold(0.0f64, |best, &value| if value.abs() > best.abs() { value } else { best });
            pixels.push((32.0 + 32.0 * strongest.clamp(-1.0, 1.0)).round() as u8);
        }
    }
    let colour = |level: i32| {
        let full = if level < 0 { [33, 102, 172] } else { [178, 24, 43] };
        full.map(|channel| (255 - (255 - channel) * level.abs() / 32) as u8)
    };
    let size = matrix.nrows().div_ceil(block);
    image("correlations", [size; 2], &pixels, Some((-32..=32).flat_map(colour).collect()))
}

/// Of so many rows and columns. Without a `palette`, each pixel is red, green and blue.
pub fn image(
    name: &str,
    [rows, columns]: [usize; 2],
    pixels: &[u8],
    palette: Option<Vec<u8>>,
) -> String {
    let mut png = Vec::new();
    let mut encoder = png::Encoder::new(&mut png, columns as u32, rows as u32);
    encoder.set_color(if palette.is_some() {
        png::ColorType::Indexed
    } else {
        png::ColorType::Rgb
    });
    palette.into_iter().for_each(|palette| encoder.set_palette(palette));
    match encoder.write_header().and_then(|mut writer| writer.write_image_data(pixels)) {
        Ok(()) => format!(
            r#"<img alt="{name}" src="data:image/png;base64,{}">"#,
            base64::prelude::BASE64_STANDARD.encode(png)
        ),
        Err(error) => format!("<p>The picture could not be drawn: {error}</p>"),
    }
}
