//! Why a command stopped.

use std::fmt::Display;
use std::io;
use std::path::{Path, PathBuf};

pub type Result<T, E = Failure> = std::result::Result<T, E>;

#[derive(Debug, thiserror::Error)]
pub enum Failure {
    /// The call is wrong whatever the files hold.
    #[error("{0}")]
    Usage(String),

    #[error("{}: {problem}", path.display())]
    File { path: PathBuf, problem: String },

    #[error(transparent)]
    Library(#[from] lsbs::Error),

    /// `bench` found that this device computes wrong answers.
    #[error("{0} disagrees with the reference: update its driver, or use --backend cpu")]
    Check(String),

    /// The reader of the output has what it wants.
    #[error("the pipe was closed")]
    ClosedPipe,
}

impl Failure {
    pub fn file(path: &Path, problem: impl Display) -> Self {
        Self::File { path: path.into(), problem: problem.to_string() }
    }

    pub fn usage(problem: impl Display) -> Self {
        Self::Usage(problem.to_string())
    }

    pub fn is_fitted(path: &Path) -> Self {
        Self::Usage(format!("{} is a fitted model: leave out the fitting flags", path.display()))
    }

    pub fn writing(path: &Path, error: io::Error) -> Self {
        match error.kind() {
            io::ErrorKind::BrokenPipe => Self::ClosedPipe,
            io::ErrorKind::StorageFull => Self::file(path, "the disk is full: free some space"),
            // It says where the finished output was kept.
            _ if error.kind() == io::ErrorKind::Other => Self::file(path, error),
            kind => Self::file(path, format!("cannot write it ({kind}): choose another place")),
        }
    }

    pub fn exit_code(&self) -> u8 {
        if matches!(self, Self::Usage(_)) { 2 } else { 1 }
    }
}
