//! Models of tables and series in files. Each is a model of numbers, with an annex about its columns.

use std::path::Path;

use crate::files::models::{damaged, dynamics, file, model};
use crate::{ModelKind, Result, SeriesModel, TableModel};

impl TableModel {
    /// The contents of a model file.
    ///
    /// # Errors
    /// If the model is too large for the format.
    pub fn to_bytes(&self) -> Result<Vec<u8>> {
        model::encode(
            self.sampler.model(),
            ModelKind::Table,
            Some(file::Metadata::new(&*self.metadata)?),
        )
    }

    /// Reads the contents of a model file. It draws on [`Backend::auto`](crate::Backend::auto).
    ///
    /// # Errors
    /// [`Error::DamagedModel`](crate::Error::DamagedModel) or
    /// [`Error::NewerModel`](crate::Error::NewerModel), or if the model is of another kind.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self> {
        let (model, metadata) = file::open_with_metadata(bytes, ModelKind::Table, model::decode)?;
        Self::checked_parts(&model, metadata).ok_or_else(|| damaged("its columns cannot be right"))
    }

    /// Writes the model to `path`, whole or not at all.
    ///
    /// # Errors
    /// [`Error::Io`](crate::Error::Io), which leaves an existing file as it was.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<()> {
        file::write(path.as_ref(), &self.to_bytes()?)
    }

    /// Reads a model file. It draws the same rows as the one saved.
    ///
    /// # Errors
    /// [`Error::Io`](crate::Error::Io), or as for [`from_bytes`](Self::from_bytes).
    pub fn load(path: impl AsRef<Path>) -> Result<Self> {
        Self::from_bytes(&file::read(path.as_ref())?)
    }
}

impl SeriesModel {
    /// The contents of a model file.
    ///
    /// # Errors
    /// If the model is too large for the format.
    pub fn to_bytes(&self) -> Result<Vec<u8>> {
        dynamics::encode(
            self.dynamics(),
            ModelKind::Series,
            Some(file::Metadata::new(&*self.metadata)?),
        )
    }

    /// Reads the contents of a model file. It draws on [`Backend::auto`](crate::Backend::auto).
    ///
    /// # Errors
    /// [`Error::DamagedModel`](crate::Error::DamagedModel) or
    /// [`Error::NewerModel`](crate::Error::NewerModel), or if the model is of another kind.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self> {
        let (dynamics, metadata) =
            file::open_with_metadata(bytes, ModelKind::Series, dynamics::decode)?;
        Self::checked_parts(dynamics, metadata)
            .ok_or_else(|| damaged("its columns cannot be right"))
    }

    /// Writes the model to `path`, whole or not at all.
    ///
    /// # Errors
    /// [`Error::Io`](crate::Error::Io), which leaves an existing file as it was.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<()> {
        file::write(path.as_ref(), &self.to_bytes()?)
    }

    /// Reads a model file. It draws the same runs as the one saved.
    ///
    /// # Errors
    /// [`Error::Io`](crate::Error::Io), or as for [`from_bytes`](Self::from_bytes).
    pub fn load(path: impl AsRef<Path>) -> Result<Self> {
        Self::from_bytes(&file::read(path.as_ref())?)
    }
}
