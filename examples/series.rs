//! Learns from one record of temperature and load, then simulates and forecasts it.
//!
//! `cargo run --release --example series [-- FOLDER]`

mod common;

use lsbs::ndarray::{Axis, s};
use lsbs::{Dynamics, Request};

use crate::common::Outcome;
use crate::common::plot::{self, Panel};
use crate::common::simulate::time_lag;

const WEEK: usize = 168;
const LOAD: usize = 1;

fn main() -> Outcome {
    let lines = include_str!("data/load.csv").lines().skip(1);
    let cells: Vec<f64> =
        lines.flat_map(|line| line.split(',').skip(1)).map(str::parse).collect::<Result<_, _>>()?;
    let record = lsbs::ndarray::Array2::from_shape_vec((cells.len() / 2, 2), cells)?;
    let (learned, held) = record.view().split_at(Axis(0), record.nrows() - 3 * 24);
    let dynamics = Dynamics::builder().period(24.0).period(WEEK as f64).fit(learned)?;
    println!("remembers {} rows, and means over {:?}", dynamics.lags(), dynamics.spans());

    let run = dynamics.simulate(&Request::new(1).seed(1), record.nrows())?.remove_axis(Axis(0));
    let mut panels = [
        Panel::new("Two weeks", "hour", "load"),
        Panel::new("Autocorrelation of the load", "hours apart", "correlation"),
        Panel::new("Load and temperature", "temperature", "load"),
        Panel::new("A forecast of three unseen days", "hour", "load"),
    ];
    for (name, rows) in [("record", &record), ("run", &run)] {
        let load = rows.slice(s![.., LOAD..]);
        panels[0].sequence(name, load.iter().copied().take(2 * WEEK));
        panels[1].sequence(name, (0..=WEEK).map(|lag| time_lag(load, lag) / load.var(0.0)));
        panels[2].dots(name, rows.rows().into_iter().map(|row| (row[0], row[LOAD])));
    }

    let mut ensemble =
        dynamics.runs_after(&Request::new(200).seed(1), learned, learned.nrows() as f64)?;
    let mut bands = Vec::new();
    for _ in held.rows() {
        ensemble.advance(1)?;
        let mut loads = ensemble.read()?.column(LOAD).to_vec();
        loads.sort_by(f64::total_cmp);
        bands.push([loads[20], loads[180]]);
    }
    panels[3].sequence("record", held.column(LOAD).iter().copied());
    for (end, name) in ["10% of the runs", "90%"].into_iter().enumerate() {
        panels[3].sequence(name, bands.iter().map(|band| band[end]));
    }
    plot::save("series", 2, &panels)
}
