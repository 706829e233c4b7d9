//! Standard output, or a file that appears whole or not at all.

use std::borrow::Cow;
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use lsbs::ndarray::Array2;
use lsbs::{Table, TableFormat, TableWriter};

use crate::failure::{Failure, Result};
use crate::{console, signals};
use lsbs::internal::AtomicFile;

pub struct Output {
    name: PathBuf,
    file: Option<AtomicFile>,
}

impl Output {
    /// Refuses to take the place of any of the command's `inputs`.
    pub fn new(path: Option<&Path>, inputs: &[Option<&Path>]) -> Result<Self> {
        let Some(path) = path.filter(|&path| path != "-") else {
            return Ok(Self { name: "standard output".into(), file: None });
        };
        let target = path.canonicalize().ok().filter(|target| target.is_file());
        if target.is_some()
            && inputs.iter().flatten().any(|input| input.canonicalize().ok() == target)
        {
            return Err(Failure::Usage(format!(
                "{} is also an input: choose another output",
                path.display()
            )));
        }
        let mut temp_path = signals::temp_path();
        let file = AtomicFile::new(path).map_err(|error| Failure::writing(path, error))?;
        *temp_path = file.temp_path.as_deref().map(Path::to_path_buf);
        Ok(Self { name: path.into(), file: Some(file) })
    }

    pub fn write(&mut self, bytes: &[u8]) -> Result<()> {
        let written = match &mut self.file {
            Some(file) => file.write_all(bytes),
            None => console::with_bar_hidden(|| io::stdout().write_all(bytes)),
        };
        written.map_err(|error| Failure::writing(&self.name, error))
    }

    pub fn finish(self) -> Result<()> {
        self.file
            .map_or_else(|| io::stdout().flush(), AtomicFile::commit)
            .map_err(|error| Failure::writing(&self.name, error))
    }

    pub fn finish_with(mut self, bytes: impl AsRef<[u8]>) -> Result<()> {
        self.write(bytes.as_ref())?;
        self.finish()
    }
}

pub fn print(text: &str) -> Result<()> {
    Output::new(None, &[])?.finish_with(text)
}

/// An output in the format of its extension.
pub struct TableOutput {
    output: Output,
    format: TableFormat,
}

impl TableOutput {
    /// Opens the output now, so that a bad path fails before the work.
    pub fn new(path: Option<&Path>, inputs: &[Option<&Path>]) -> Result<Self> {
        let format = match path.and_then(|path| Some((path.extension()?, TableFormat::of(path)))) {
            None => TableFormat::Csv,
            Some((_, Some(format))) => format,
            Some((other, None)) => {
                return Err(Failure::Usage(format!(
                    "cannot write .{}: end the output in .csv, .tsv, .txt, .npy or .parquet",
                    other.display()
                )));
            }
        };
        Ok(Self { output: Output::new(path, inputs)?, format })
    }

    /// The `parts` have so many `rows` in all.
    pub fn write_all(
        mut self,
        rows: u64,
        has_header: bool,
        parts: impl Iterator<Item = lsbs::Result<Table>>,
    ) -> Result<()> {
        let mut writer = TableWriter::new(self.format, rows).header(has_header);
        for part in parts {
            self.output.write(&writer.encode(&part?)?)?;
        }
        console::clear();
        self.output.finish_with(writer.finish()?)
    }

    /// The same for rows of numbers. They lie in memory as they do in NPY, so that needs no table.
    pub fn write_arrays(
        mut self,
        (rows, width): (u64, usize),
        names: Option<&[String]>,
        has_header: bool,
        parts: impl Iterator<Item = lsbs::Result<Array2<f64>>>,
    ) -> Result<()> {
        let empty = Table::from_array(&Array2::<f64>::zeros((0, width)), names)?;
        if self.format != TableFormat::Npy || cfg!(target_endian = "big") {
            let tables = parts.map(|part| Table::from_array(&part?, names));
            return self.write_all(
                rows,
                has_header,
                tables.chain((rows == 0).then_some(Ok(empty))),
            );
        }
        self.output.write(&TableWriter::new(self.format, rows).encode(&empty)?)?;
        for part in parts {
            let part = part?;
            let cells =
                part.as_slice().map_or_else(|| part.iter().copied().collect(), Cow::Borrowed);
            self.output.write(bytemuck::cast_slice(&cells))?;
        }
        console::clear();
        self.output.finish()
    }
}

/// Draws each batch while the caller writes the one before.
pub fn prefetched<T: Send + 'static>(
    batches: impl Iterator<Item = T> + Send + 'static,
) -> Result<impl Iterator<Item = T>> {
    let (sender, receiver) = std::sync::mpsc::sync_channel(0);
    let draw = move || batches.map(|batch| sender.send(batch)).all(|sent| sent.is_ok());
    let drawer = std::thread::Builder::new().spawn(draw);
    let mut drawer =
        Some(drawer.map_err(|error| Failure::Usage(format!("{error}: ask for fewer --threads")))?);
    Ok(std::iter::from_fn(move || {
        receiver.recv().ok().or_else(|| {
            // A thread that died must not pass for the end of the rows.
            drawer.take()?.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic));
            None
        })
    }))
}
