//! Small charts in a grid, as SVG.

#![allow(dead_code, reason = "each example needs a different part")]

use std::ops::Range;
use std::path::Path;

use plotters::coord::Shift;
use plotters::prelude::*;

use super::Outcome;

/// Grey for the truth, and then colours that stay apart for colour-blind readers.
const COLOURS: [RGBColor; 4] =
    [RGBColor(110, 110, 110), RGBColor(0, 114, 178), RGBColor(213, 94, 0), RGBColor(0, 158, 115)];

const PANEL_SIZE: (u32, u32) = (380, 290);
const BINS: usize = 60;

#[derive(Default)]
pub struct Panel {
    title: String,
    axes: [&'static str; 2],
    series: Vec<Series>,
    first_colour: usize,
}

struct Series {
    name: String,
    points: Vec<(f64, f64)>,
    joined: bool,
}

impl Panel {
    pub fn new(title: impl Into<String>, x: &'static str, y: &'static str) -> Self {
        Self { title: title.into(), axes: [x, y], ..Self::default() }
    }

    /// For a panel that does not begin with the truth.
    pub fn first_colour(self, first_colour: usize) -> Self {
        Self { first_colour, ..self }
    }

    pub fn line(&mut self, name: &str, points: impl IntoIterator<Item = (f64, f64)>) {
        let points = points.into_iter().collect();
        self.series.push(Series { name: name.into(), points, joined: true });
    }

    /// A line through `values` at 0, 1, 2, ….
    pub fn sequence(&mut self, name: &str, values: impl IntoIterator<Item = f64>) {
        self.line(name, (0..).map(f64::from).zip(values));
    }

    pub fn dots(&mut self, name: &str, points: impl IntoIterator<Item = (f64, f64)>) {
        let points = points.into_iter().collect();
        self.series.push(Series { name: name.into(), points, joined: false });
    }

    /// The density of `values` within `range`.
    pub fn histogram<'a>(
        &mut self,
        name: &str,
        range: Range<f64>,
        values: impl IntoIterator<Item = &'a f64>,
    ) {
        let (width, mut counts, mut total) =
            ((range.end - range.start) / BINS as f64, [0; BINS], 0);
        for value in values {
            total += 1;
            if range.contains(value) {
                counts[(((value - range.start) / width) as usize).min(BINS - 1)] += 1;
            }
        }
        let centres = (0..BINS).map(|bin| range.start + (bin as f64 + 0.5) * width);
        self.line(name, centres.zip(counts.map(|count| count as f64 / total as f64 / width)));
    }

    /// The range of one coordinate, with this share of it to spare above.
    fn extent(&self, coordinate: fn(&(f64, f64)) -> f64, spare: f64) -> Range<f64> {
        let values = self.series.iter().flat_map(|series| &series.points).map(coordinate);
        let (low, high) =
            (values.clone().fold(f64::MAX, f64::min), values.fold(f64::MIN, f64::max));
        low - 0.1 * spare * (high - low)..high + spare * (high - low)
    }

    fn draw(&self, area: &DrawingArea<SVGBackend<'_>, Shift>) -> Outcome {
        let labelled = self.series.iter().filter(|series| !series.name.is_empty()).count();
        let (x, y) =
            (self.extent(|p| p.0, 0.0), self.extent(|p| p.1, 0.05 + 0.1 * labelled as f64));
        let mut chart = ChartBuilder::on(area)
            .caption(&self.title, ("sans-serif", 18))
            .margin(10)
            .x_label_area_size(36)
            .y_label_area_size(46)
            .build_cartesian_2d(x, y)?;
        let short = |value: &f64| format!("{}", (value * 1e4).round() / 1e4 + 0.0);
        let mut mesh = chart.configure_mesh();
        mesh.disable_mesh().label_style(("sans-serif", 14)).x_labels(7).y_labels(6);
        mesh.x_label_formatter(&short).y_label_formatter(&short);
        mesh.x_desc(self.axes[0]).y_desc(self.axes[1]).draw()?;

        for (series, &colour) in
            self.series.iter().zip(COLOURS.iter().cycle().skip(self.first_colour))
        {
            let (points, style) = (series.points.iter().copied(), colour.stroke_width(2));
            let dot = |point| Circle::new(point, 1, colour.mix(0.5).filled());
            let drawn = match series.joined {
                true => chart.draw_series(LineSeries::new(points, style))?,
                false => chart.draw_series(points.map(dot))?,
            };
            if !series.name.is_empty() {
                let key = move |(x, y)| PathElement::new([(x, y), (x + 16, y)], style);
                drawn.label(&series.name).legend(key);
            }
        }
        let mut legend = chart.configure_series_labels();
        legend.position(SeriesLabelPosition::UpperRight).label_font(("sans-serif", 14));
        Ok(legend.legend_area_size(22).margin(2).draw()?)
    }
}

/// Writes `NAME.svg` to the folder that the command line names, or else to `target/plots`.
pub fn save(name: &str, columns: usize, panels: &[Panel]) -> Outcome {
    let folder = std::env::args().skip(1).find(|word| !word.starts_with("--"));
    let folder = Path::new(folder.as_deref().unwrap_or("target/plots"));
    std::fs::create_dir_all(folder)?;
    let (path, rows) = (folder.join(name).with_extension("svg"), panels.len().div_ceil(columns));
    let size = (PANEL_SIZE.0 * columns as u32, PANEL_SIZE.1 * rows as u32);
    let page = SVGBackend::new(&path, size).into_drawing_area();
    page.fill(&WHITE)?;
    panels
        .iter()
        .zip(&page.split_evenly((rows, columns)))
        .try_for_each(|(p, area)| p.draw(area))?;
    page.present()?;
    println!("wrote {}", path.display());
    Ok(())
}
