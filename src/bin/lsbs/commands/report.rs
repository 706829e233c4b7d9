//! `report`, which judges drawn rows.

use lsbs::{Model, ModelKind, Table, TableModel};

use crate::arguments::{Header, Report, SeriesArgs};
use crate::conditions;
use crate::console::warn_of_unused;
use crate::failure::{Failure, Result};
use crate::output::{Output, print};
use crate::training::Source;

pub fn run(arguments: &Report) -> Result<()> {
    let Report { data, samples, output: path, json, series, series_args, reading } = arguments;
    let output = Output::new(path.as_deref(), &[Some(data), Some(samples)])?;
    let source = Source::read(data, &reading.reader())?;
    if let Source::Model(_) = source {
        let flags = [
            (!reading.columns.is_empty(), "--columns"),
            (!reading.drop.is_empty(), "--drop"),
            (reading.header != Header::Auto, "--header"),
        ];
        warn_of_unused("a fitted model", &flags);
    }
    let real = match source {
        Source::Data(table) => table,
        Source::Model(file) => match file.decode(ModelKind::of)? {
            ModelKind::Table => file.decode(TableModel::from_bytes)?.rows(),
            ModelKind::Series => {
                return Err(Failure::file(
                    data,
                    "runs are judged by their record: give that in place of the model",
                ));
            }
            _ => file.decode(|bytes| {
                Model::from_bytes(bytes)
                    .and_then(|model| Table::from_array(model.rows(), model.column_names()))
            })?,
        },
    };
    let drawn = conditions::reader(real.names().as_deref(), false).read(samples)?;
    let report = match *series || *series_args != SeriesArgs::default() {
        true => series_args.builder().table(reading.typed()).report(&real, &drawn)?,
        false => reading.typed().report(&real, &drawn)?,
    };
    let is_json = |path: &std::path::PathBuf| {
        path.extension().is_some_and(|end| end.eq_ignore_ascii_case("json"))
    };
    if *json && path.as_ref().is_none_or(is_json) {
        return output.finish_with(report.to_json());
    }
    output.finish_with(report.to_html())?;
    log::info!("{}", report.summary());
    if *json { print(&report.to_json()) } else { Ok(()) }
}
