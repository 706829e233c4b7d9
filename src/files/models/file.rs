//! What model files of every kind have in common.

use std::fs::File;
use std::io::{Read, Write};
use std::path::Path;

use serde::{Deserialize, Serialize};

use super::container::{TensorFile, Tensors, damaged, header, manifest_text};
use crate::base::check;
use crate::files::atomic_file::AtomicFile;
use crate::{Error, Result};

/// The one that is written.
pub(super) const FORMAT: u32 = 4;

/// Its name comes before the checksum's, which has to be last.
const METADATA_TENSOR: &str = "annex";

/// What a model file holds.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum ModelKind {
    /// A [`Model`](crate::Model).
    #[default]
    Numbers,
    /// [`Dynamics`](crate::Dynamics).
    Dynamics,
    /// A `TableModel`.
    Table,
    /// A `SeriesModel`.
    Series,
    /// A [`FieldModel`](crate::FieldModel).
    Field,
}

#[derive(Serialize, Deserialize)]
struct Versioned<T> {
    format: u32,
    /// From format 2 on.
    #[serde(default)]
    kind: ModelKind,
    #[serde(flatten)]
    manifest: T,
}

impl ModelKind {
    /// The kind in the contents of a model file.
    ///
    /// # Errors
    /// If the bytes are no model of a format that this release reads.
    pub fn of(bytes: &[u8]) -> Result<Self> {
        match format_of(bytes)? {
            0 => Err(damaged("its format cannot be right")),
            1..=FORMAT => Ok(serde_json::from_str::<Versioned<()>>(&manifest_text(bytes)?)
                .map_err(damaged)?
                .kind),
            found => Err(Error::NewerModel { found, supported: FORMAT }),
        }
    }
}

/// It is read first, since a later format may change everything else.
pub(super) fn format_of(bytes: &[u8]) -> Result<u32> {
    #[derive(Deserialize)]
    struct Version {
        format: u32,
    }
    Ok(serde_json::from_str::<Version>(&manifest_text(bytes)?).map_err(damaged)?.format)
}

/// What a model of a table or a series stores about its columns, as JSON.
pub(crate) struct Metadata(Vec<u8>);

impl Metadata {
    pub fn new(contents: &impl Serialize) -> Result<Self> {
        serde_json::to_vec(contents).map(Self).map_err(damaged)
    }
}

pub(super) fn seal(
    mut tensors: Tensors,
    kind: ModelKind,
    manifest: &impl Serialize,
    metadata: Option<Metadata>,
) -> Result<Vec<u8>> {
    metadata.into_iter().for_each(|Metadata(json)| tensors.bytes(METADATA_TENSOR, json));
    let manifest = Versioned { format: FORMAT, kind, manifest };
    tensors.seal(serde_json::to_string(&manifest).map_err(damaged)?)
}

/// `decode` receives the tensors and the manifest. A checksum only shows that the bytes are as
/// someone wrote them, so it has to check everything.
pub(super) fn open<T>(
    bytes: &[u8],
    wanted: ModelKind,
    decode: impl FnOnce(&TensorFile<'_>, &str) -> Result<T>,
) -> Result<T> {
    let (kind, file) = (ModelKind::of(bytes)?, TensorFile::open(bytes)?);
    if kind != wanted {
        return Err(Error::unsupported(match kind {
            ModelKind::Numbers => "the model is one of numbers: use `Model`",
            ModelKind::Dynamics => "the model is one of a series of numbers: use `Dynamics`",
            ModelKind::Table => "the model is one of a whole table: use `TableModel`",
            ModelKind::Series => "the model is one of a series: use `SeriesModel`",
            ModelKind::Field => "the model is one of fields: use `FieldModel`",
        }));
    }
    decode(&file, &manifest_text(bytes)?)
        .map_err(|error| if let Error::DamagedModel(_) = error { error } else { damaged(error) })
}

/// The caller has to check the metadata.
pub(crate) fn open_with_metadata<T, A: serde::de::DeserializeOwned>(
    bytes: &[u8],
    kind: ModelKind,
    decode: impl FnOnce(&TensorFile<'_>, &str) -> Result<T>,
) -> Result<(T, A)> {
    open(bytes, kind, |file, manifest| {
        Ok((
            decode(file, manifest)?,
            serde_json::from_slice(file.bytes(METADATA_TENSOR)?).map_err(damaged)?,
        ))
    })
}

pub(crate) fn write(path: &Path, bytes: &[u8]) -> Result<()> {
    let write = || {
        let mut file = AtomicFile::new(path)?;
        file.write_all(bytes)?;
        file.commit()
    };
    write().map_err(|source| Error::Io { path: path.into(), source })
}

pub(crate) fn read(path: &Path) -> Result<Vec<u8>> {
    let failed = |source| Error::Io { path: path.into(), source };
    let (mut file, mut bytes) = (File::open(path).map_err(failed)?, Vec::new());
    // Some other file, which may be huge, is refused by its first bytes.
    (&mut file).take(9).read_to_end(&mut bytes).map_err(failed)?;
    header(&bytes)?;
    check::FILE_BYTES.check_limit(file.metadata().map_err(failed)?.len() as usize)?;
    // A pipe has no length.
    file.take(check::FILE_BYTES.most).read_to_end(&mut bytes).map_err(failed)?;
    check::FILE_BYTES.check_limit(bytes.len()).map(|()| bytes)
}
