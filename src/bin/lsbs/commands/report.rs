//! `report`, which judges drawn rows or fields.

use lsbs::{FieldModel, Model, ModelKind, Table, TableModel};

use crate::arguments::{FieldReading, Header, Reading, Report, SeriesArgs};
use crate::conditions;
use crate::failure::{Failure, Result};
use crate::output::{Output, print};
use crate::training::{InputFile, Source};
use lsbs::internal::warn_of_unused;
use lsbs::raster::{Examples, Raster, Style};

pub fn run(arguments: &Report) -> Result<()> {
    let Report { data, samples, more, output: path, json, field, field_reading, .. } = arguments;
    let paths =
        Vec::from_iter([data, samples].into_iter().chain(more).map(|path| Some(path.as_path())));
    let output = Output::new(path.as_deref(), &paths)?;
    let mut drawn = paths.into_iter().flatten().map(InputFile::read).collect::<Result<Vec<_>>>()?;
    let is_field =
        *field || *field_reading != FieldReading::default() || drawn.iter().any(holds_fields);
    let real = drawn.remove(0);
    let report = if is_field {
        of_fields(arguments, real, drawn)?
    } else {
        of_rows(arguments, real, &drawn)?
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

/// Whether a file can be nothing but fields, or a model of them.
fn holds_fields(InputFile { bytes, .. }: &InputFile) -> bool {
    Raster::recognises(bytes) == Some(true) || matches!(ModelKind::of(bytes), Ok(ModelKind::Field))
}

fn of_fields(arguments: &Report, real: InputFile, drawn: Vec<InputFile>) -> Result<lsbs::Report> {
    let Report { series, series_args, reading, field_reading, .. } = arguments;
    let flags = [
        (*series || *series_args != SeriesArgs::default(), "the flags of a series"),
        (*reading != Reading::default(), "the flags for reading tables"),
    ];
    warn_of_unused("a report on fields", flags);
    let (examples, style) = if real.is_model() {
        let model = real.decode(FieldModel::from_bytes)?;
        (model.examples(), Style::of(&model))
    } else {
        let examples = Examples::new(vec![field_reading.raster(real)?])?;
        (examples.fields().into(), examples.style().clone())
    };
    let drawn = drawn.into_iter().map(|file| Ok(style.fields(field_reading.raster(file)?)?));
    Ok(lsbs::Report::of_fields(&examples, &drawn.collect::<Result<Vec<_>>>()?.concat())?)
}

fn of_rows(arguments: &Report, real: InputFile, drawn: &[InputFile]) -> Result<lsbs::Report> {
    let (Report { data, series, series_args, reading, .. }, [drawn]) = (arguments, drawn) else {
        return Err(Failure::Usage("give one file of drawn rows, or add --field".into()));
    };
    let source = Source::new(real, &reading.reader())?;
    if let Source::Model(_) = source {
        let flags = [
            (!reading.columns.is_empty(), "--columns"),
            (!reading.drop.is_empty(), "--drop"),
            (reading.header != Header::Auto, "--header"),
        ];
        warn_of_unused("a fitted model", flags);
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
    let drawn =
        conditions::reader(real.names().as_deref(), false).parse(&drawn.path, &drawn.bytes)?;
    Ok(match *series || *series_args != SeriesArgs::default() {
        true => series_args.builder().table(reading.typed()).report(&real, &drawn)?,
        false => reading.typed().report(&real, &drawn)?,
    })
}
