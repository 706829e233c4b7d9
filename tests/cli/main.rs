//! The binary, run as users run it.

mod cases;
mod commands;
#[cfg(target_os = "linux")]
mod faults;
mod fields;
mod files;
#[path = "../../examples/common/laws.rs"]
mod laws;
mod options;
mod people;
mod released;
#[path = "../../examples/common/simulate.rs"]
mod simulate;
mod tables;
mod trust;

use std::path::PathBuf;
use std::process::{Command, Output};
use std::sync::LazyLock;

use tempfile::TempDir;

/// Read when the tests run, so that they can run on another machine. Cargo sets it.
static LSBS: LazyLock<String> = LazyLock::new(|| std::env::var("CARGO_BIN_EXE_lsbs").unwrap());
const WEATHER: &str = include_str!("../../examples/data/weather.csv");

/// Flags for the paper's model.
const QUICK: &str = "--epsilon 0.05 --localization line:1";

/// A folder that holds `weather.csv`.
struct Folder(TempDir);

impl Folder {
    fn new() -> Self {
        let folder = Self(TempDir::new().unwrap());
        folder.write("weather.csv", WEATHER);
        folder
    }

    /// With the files of `tests/cases` and `tests/fixtures` too.
    fn with_cases() -> Self {
        Self::new().with("cases").with("fixtures")
    }

    /// With the files of a `source` under `tests`.
    fn with(self, source: &str) -> Self {
        for entry in std::fs::read_dir(format!("tests/{source}")).unwrap() {
            let entry = entry.unwrap();
            self.write(entry.file_name().to_str().unwrap(), std::fs::read(entry.path()).unwrap());
        }
        self
    }

    fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    fn write(&self, name: &str, contents: impl AsRef<[u8]>) {
        std::fs::write(self.path(name), contents).unwrap();
    }

    fn read(&self, name: &str) -> String {
        std::fs::read_to_string(self.path(name)).unwrap()
    }

    fn command(&self, program: &str, words: &str) -> Command {
        let mut command = Command::new(program);
        command.current_dir(self.0.path()).args(words.split_whitespace());
        command
    }

    /// Standard output and standard error of a call that must succeed.
    #[track_caller]
    fn run(&self, words: &str) -> (String, String) {
        expect(0, self.command(&LSBS, words).output().unwrap())
    }

    /// Checks that a call exits with `code`, and says all of `clues`.
    #[track_caller]
    fn fails(&self, words: &str, code: i32, clues: &[&str]) {
        let (output, errors) = expect(code, self.command(&LSBS, words).output().unwrap());
        assert!(output.is_empty() && clues.iter().all(|clue| errors.contains(clue)), "{errors}");
    }
}

#[track_caller]
fn expect(code: i32, Output { status, stdout, stderr }: Output) -> (String, String) {
    let [output, errors] = [stdout, stderr].map(|bytes| String::from_utf8(bytes).unwrap());
    assert_eq!(status.code(), Some(code), "{errors}");
    (output, errors)
}

/// The text of a table. `line` receives a row's number and six normal numbers.
fn lines(header: &str, rows: usize, line: impl Fn(usize, &[f64]) -> String) -> String {
    let normals = simulate::normals(rows, 6, 1);
    let rows = normals.rows().into_iter().enumerate().map(|(row, z)| line(row, &z.to_vec()));
    std::iter::once(header.into()).chain(rows).map(|line: String| line + "\n").collect()
}

/// The rows under a header.
fn rows(csv: &str) -> Vec<Vec<f64>> {
    let row = |line: &str| line.split(',').map(|cell| cell.parse().unwrap()).collect();
    csv.lines().skip(1).map(row).collect()
}

/// The same as text.
fn cells(csv: &str) -> Vec<Vec<String>> {
    csv::Reader::from_reader(csv.as_bytes())
        .records()
        .map(|record| record.unwrap().iter().map(String::from).collect())
        .collect()
}
