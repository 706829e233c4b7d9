//! Standard output, or a file that appears whole or not at all.

use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::Mutex;

use crate::console;
use crate::failure::{Failure, Result};
use crate::replacement::Replacement;

/// The unfinished file, if there is one.
static DRAFT: Mutex<Option<PathBuf>> = Mutex::new(None);

/// Makes Ctrl-C, or a request to terminate, remove the unfinished file.
pub fn discard_on_interrupt() {
    let discard = || {
        let draft = DRAFT.lock();
        if let Ok(Some(path)) = draft.as_deref() {
            std::fs::remove_file(path).ok();
        }
        std::process::exit(130);
    };
    // This fails where a signal is ignored, as under nohup; the target is safe either way.
    ctrlc::try_set_handler(discard).ok();
}

pub struct Output {
    name: PathBuf,
    file: Option<Replacement>,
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
        let mut draft = DRAFT.lock().unwrap_or_else(|poisoned| poisoned.into_inner());
        let file = Replacement::new(path).map_err(|error| Failure::writing(path, error))?;
        *draft = file.draft.as_deref().map(Path::to_path_buf);
        Ok(Self { name: path.into(), file: Some(file) })
    }

    pub fn write(&mut self, bytes: &[u8]) -> Result<()> {
        let written = match &mut self.file {
            Some(file) => file.write_all(bytes),
            None => console::aside(|| io::stdout().write_all(bytes)),
        };
        written.map_err(|error| Failure::writing(&self.name, error))
    }

    pub fn finish(self) -> Result<()> {
        self.file
            .map_or_else(|| io::stdout().flush(), Replacement::commit)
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
