//! `info`, which describes a model file.

use std::fmt::Display;
use std::path::Path;

use lsbs::{Dynamics, FieldModel, Model, ModelKind, SeriesModel, TableModel};

use crate::console::tally;
use crate::failure::Result;
use crate::output::print;
use crate::rasters::variables;
use crate::training::{InputFile, memory};
use lsbs::internal::spelled;

pub fn run(path: &Path) -> Result<()> {
    let file = InputFile::read(path)?;
    let rest = match file.decode(ModelKind::of)? {
        ModelKind::Table => of_table(&file.decode(TableModel::from_bytes)?),
        ModelKind::Series => of_series(&file.decode(SeriesModel::from_bytes)?),
        ModelKind::Field => of_field(&file.decode(FieldModel::from_bytes)?),
        ModelKind::Dynamics => entry("kind", [format!("{:?}", file.decode(Dynamics::from_bytes)?)]),
        _ => of_numbers(&file.decode(Model::from_bytes)?),
    };
    print(&(entry("format", [file.decode(Model::format_of)?]) + &rest))
}

/// The first of the `lines` bears the `name`.
fn entry(name: &str, lines: impl IntoIterator<Item: Display>) -> String {
    let names = std::iter::once(name).chain(std::iter::repeat(""));
    names.zip(lines).map(|(name, line)| format!("{name:20}{line}\n")).collect()
}

fn of_table(model: &TableModel) -> String {
    let rows = format!("{}, all stored in the file, but for keys and free text", model.shape().0);
    [
        entry("kind", ["whole table"]),
        entry("rows", [rows]),
        entry("columns", model.columns()),
        entry("rules", model.rules()),
    ]
    .concat()
}

fn of_series(model: &SeriesModel) -> String {
    let kind = entry("kind", ["series, whose record is stored in the file"]);
    [
        kind,
        entry("memory", [memory(model)]),
        entry("columns", model.columns()),
        entry("rules", model.rules()),
    ]
    .concat()
}

fn of_field(model: &FieldModel) -> String {
    let examples = model.examples();
    [
        entry("kind", ["fields, whose examples are stored in the file"]),
        entry("examples", [tally(examples.iter().map(|example| spelled(example.size())))]),
        entry("variables", variables(model)),
        entry("drivers", [model.drivers()]),
        entry("coarsest spacing", [spelled(model.spacing())]),
    ]
    .concat()
}

fn of_numbers(model: &Model) -> String {
    let (settings, (rows, columns)) = (model.settings(), model.rows().dim());
    let ends = || model.heads().iter().filter_map(lsbs::Head::convergence);
    let fit = match ends().map(|end| end.iterations).max() {
        None => "none needed".into(),
        Some(iterations) => format!(
            "{} in up to {iterations} iterations, with residuals up to {:.1e}",
            if ends().all(|end| end.converged) { "converged" } else { "NOT converged" },
            ends().map(|end| end.residual).fold(0.0, f64::max),
        ),
    };
    let names = model.column_names().map_or("none".into(), |names| format!("{names:?}"));
    let lines: [(&str, &dyn std::fmt::Display); 14] = [
        ("rows", &format!("{rows}, all stored in the file")),
        ("columns", &columns),
        ("names", &names),
        ("categorical", &format!("{:?}", model.categorical())),
        ("epsilon", &settings.epsilon),
        ("localization", &settings.localization),
        ("weights", &settings.weights),
        ("scale", &settings.scale),
        ("metric", &settings.metric),
        ("bandwidth-exponent", &settings.bandwidth_exponent),
        ("steps", &settings.steps),
        ("donors", &settings.donors),
        ("keys (heads)", &tally(model.heads().iter().map(|head| head.keys().len()))),
        ("fit", &fit),
    ];
    lines.map(|(name, value)| entry(name, [value])).concat() + &entry("rules", model.rules())
}
