//! A file that appears whole or not at all.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use tempfile::TempPath;

/// As many as Linux follows.
const MAX_LINKS: usize = 40;

/// Writes beside the target, and takes its place on [`commit`](Self::commit). Dropped before
/// that, it leaves the target as it was.
pub struct AtomicFile {
    file: File,
    /// Absent when the target is a device or a pipe, which is written directly.
    pub temp_path: Option<TempPath>,
    target: PathBuf,
}

impl AtomicFile {
    /// # Errors
    /// If nothing can be written there.
    pub fn new(path: &Path) -> io::Result<Self> {
        let existing = fs::metadata(path).ok();
        let (target, is_stream) = follow(path)?;
        if is_stream || existing.as_ref().is_some_and(|existing| !existing.is_file()) {
            let file = File::options().append(true).open(path)?;
            return Ok(Self { file, temp_path: None, target: path.into() });
        }
        if existing.as_ref().is_some_and(|existing| existing.permissions().readonly()) {
            return Err(io::Error::new(io::ErrorKind::PermissionDenied, "the file is read-only"));
        }
        let create = |path: &Path| File::options().write(true).create_new(true).open(path);
        let temp_path = tempfile::Builder::new()
            .prefix(".lsbs-")
            .make_in(target.parent().unwrap_or(&target), create);
        let (file, temp_path) = temp_path?.into_parts();
        if let Some(existing) = existing {
            file.set_permissions(existing.permissions())?;
        }
        Ok(Self { file, temp_path: Some(temp_path), target })
    }

    /// If a finished file cannot take the target's place, it is kept, and the error says where.
    ///
    /// # Errors
    /// If the file is not whole, or is not in its place.
    pub fn commit(self) -> io::Result<()> {
        let Some(temp_path) = self.temp_path else { return Ok(()) };
        let synced = self
            .file
            .sync_all()
            .or_else(|error| if is_unsupported(&error) { Ok(()) } else { Err(error) });
        drop(self.file);
        let (error, temp_path) = match synced {
            // A full disk may show only now, and the file is then not whole.
            Err(error) if error.kind() == io::ErrorKind::StorageFull => return Err(error),
            Err(error) => (error, temp_path),
            Ok(()) => match temp_path.persist(self.target) {
                Ok(()) => return Ok(()),
                Err(refusal) => (refusal.error, refusal.path),
            },
        };
        let kept = temp_path.keep().map_err(|refusal| refusal.error)?;
        Err(io::Error::other(format!(
            "cannot put the finished file there ({error}): it is kept as {}",
            kept.display()
        )))
    }
}

/// Whether the file system cannot sync at all, as with some network shares.
fn is_unsupported(error: &io::Error) -> bool {
    // ENOTTY and ENOTSUP on macOS, and Windows's "invalid function" and "not supported".
    let codes = if cfg!(windows) { [1, 50] } else { [25, 45] };
    matches!(error.kind(), io::ErrorKind::Unsupported | io::ErrorKind::InvalidInput)
        || error.raw_os_error().is_some_and(|code| codes.contains(&code))
}

/// The file that a path leads to, whether or not it exists, so that links survive. It is a stream
/// if the way there passes an open descriptor: that file is the shell's to truncate or keep.
fn follow(path: &Path) -> io::Result<(PathBuf, bool)> {
    let mut path = std::path::absolute(path)?;
    for _ in 0..MAX_LINKS {
        let (Some(folder), Some(name)) = (path.parent(), path.file_name()) else {
            return Ok((path, false));
        };
        let folder = fs::canonicalize(folder)?;
        let is_stream =
            folder.ends_with("fd") && (folder.starts_with("/proc") || folder.starts_with("/dev"));
        match fs::read_link(folder.join(name)) {
            Ok(next) if !is_stream => path = folder.join(next),
            _ => return Ok((folder.join(name), is_stream)),
        }
    }
    Err(io::Error::new(io::ErrorKind::InvalidInput, "its links lead around a circle"))
}

impl Write for AtomicFile {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.file.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.file.flush()
    }
}
