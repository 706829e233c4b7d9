//! The safetensors container, with a manifest in its metadata and a checksum at its end.

use std::collections::HashMap;

use safetensors::tensor::TensorView;
use safetensors::{Dtype, SafeTensors};
use serde::Deserialize;

use crate::{Error, Result};

/// The metadata's only key. With several, their order in the file would vary from run to run.
const KEY: &str = "lsbs";

/// The last tensor: the CRC-32 of every byte before it.
const CHECKSUM: &str = "crc32";

pub(crate) fn damaged(cause: impl ToString) -> Error {
    Error::DamagedModel(cause.to_string())
}

/// The length of the header that `bytes` claims.
pub(super) fn header(bytes: &[u8]) -> Result<u64> {
    match bytes.split_first_chunk() {
        Some((length, [b'{', ..])) => Ok(u64::from_le_bytes(*length)),
        _ => Err(damaged("it does not begin like one")),
    }
}

pub(super) fn manifest_text(bytes: &[u8]) -> Result<String> {
    #[derive(Deserialize)]
    struct Header {
        #[serde(rename = "__metadata__", default)]
        metadata: HashMap<String, String>,
    }
    let json = usize::try_from(header(bytes)?).ok().and_then(|length| bytes[8..].get(..length));
    let json = json.ok_or_else(|| damaged("its header claims more than the file holds"))?;
    let mut header: Header =
        serde_json::from_slice(json).map_err(|_| damaged("its header is unreadable"))?;
    header.metadata.remove(KEY).ok_or_else(|| damaged("it is some other safetensors file"))
}

#[derive(Default)]
pub(super) struct Tensors(Vec<(String, Dtype, Vec<usize>, Vec<u8>)>);

impl Tensors {
    pub fn floats(&mut self, name: &str, shape: &[usize], values: impl Iterator<Item = f64>) {
        self.0.push((
            name.into(),
            Dtype::F64,
            shape.into(),
            values.flat_map(f64::to_le_bytes).collect(),
        ));
    }

    pub fn singles(&mut self, name: &str, values: impl Iterator<Item = f32>) {
        let bytes: Vec<u8> = values.flat_map(f32::to_le_bytes).collect();
        self.0.push((name.into(), Dtype::F32, vec![bytes.len() / 4], bytes));
    }

    pub fn integers(&mut self, name: &str, values: impl Iterator<Item = usize>) {
        let bytes: Vec<u8> = values.flat_map(|value| (value as u32).to_le_bytes()).collect();
        self.0.push((name.into(), Dtype::U32, vec![bytes.len() / 4], bytes));
    }

    pub fn bytes(&mut self, name: &str, bytes: Vec<u8>) {
        self.0.push((name.into(), Dtype::U8, vec![bytes.len()], bytes));
    }

    pub fn lists<'a>(&mut self, name: &str, lists: impl Iterator<Item = &'a [usize]> + Clone) {
        self.integers(&format!("{name}_lengths"), lists.clone().map(<[usize]>::len));
        self.integers(name, lists.flatten().copied());
    }

    pub fn seal(mut self, manifest: String) -> Result<Vec<u8>> {
        // The container orders tensors by falling alignment and then by name, which puts it last.
        self.0.push((CHECKSUM.into(), Dtype::U8, vec![4], vec![0; 4]));
        let views = self.0.iter().map(|(name, dtype, shape, bytes)| {
            Ok((name, TensorView::new(*dtype, shape.clone(), bytes)?))
        });
        let views =
            views.collect::<Result<Vec<_>, safetensors::SafeTensorError>>().map_err(damaged)?;
        let metadata = HashMap::from([(KEY.into(), manifest)]);
        let mut bytes = safetensors::serialize(views, Some(metadata)).map_err(damaged)?;
        bytes.truncate(bytes.len() - 4);
        bytes.extend(crc32fast::hash(&bytes).to_le_bytes());
        Ok(bytes)
    }
}

pub(crate) struct TensorFile<'a>(SafeTensors<'a>);

impl<'a> TensorFile<'a> {
    pub fn open(bytes: &'a [u8]) -> Result<Self> {
        let (body, checksum) =
            bytes.split_last_chunk().ok_or_else(|| damaged("it is cut short"))?;
        let file =
            SafeTensors::deserialize(bytes).map_err(|_| damaged("it is cut short or altered"))?;
        if crc32fast::hash(body) != u32::from_le_bytes(*checksum) {
            return Err(damaged("its checksum does not match"));
        }
        Ok(Self(file))
    }

    pub fn shape(&self, name: &str) -> Result<Vec<usize>> {
        Ok(self.0.tensor(name).map_err(damaged)?.shape().to_vec())
    }

    fn words<const N: usize>(&self, name: &str, dtype: Dtype) -> Result<&[[u8; N]]> {
        let tensor = self.0.tensor(name).ok().filter(|tensor| tensor.dtype() == dtype);
        Ok(tensor
            .ok_or_else(|| damaged(format!("it lacks the tensor {name}")))?
            .data()
            .as_chunks()
            .0)
    }

    /// Any values, NaN included.
    pub fn cells(&self, name: &str) -> Result<Vec<f64>> {
        Ok(self.words(name, Dtype::F64)?.iter().map(|&word| f64::from_le_bytes(word)).collect())
    }

    /// Exactly `count` values, each within `range`.
    pub fn floats(
        &self,
        name: &str,
        count: usize,
        range: std::ops::RangeInclusive<f64>,
    ) -> Result<Vec<f64>> {
        let values = self.cells(name)?;
        require(values.len() == count && values.iter().all(|value| range.contains(value)), name)?;
        Ok(values)
    }

    /// Exactly `count` values, none beyond ±`largest`.
    pub fn singles(&self, name: &str, count: usize, largest: f32) -> Result<Vec<f32>> {
        let values: Vec<f32> =
            self.words(name, Dtype::F32)?.iter().map(|&word| f32::from_le_bytes(word)).collect();
        require(values.len() == count && values.iter().all(|value| value.abs() <= largest), name)?;
        Ok(values)
    }

    pub fn integers(&self, name: &str) -> Result<Vec<usize>> {
        Ok(self
            .words(name, Dtype::U32)?
            .iter()
            .map(|&word| u32::from_le_bytes(word) as usize)
            .collect())
    }

    pub fn bytes(&self, name: &str) -> Result<&[u8]> {
        Ok(self.words::<1>(name, Dtype::U8)?.as_flattened())
    }

    pub fn lists(&self, name: &str) -> Result<Vec<Vec<usize>>> {
        let (lengths, values) = (self.integers(&format!("{name}_lengths"))?, self.integers(name)?);
        require(lengths.iter().sum::<usize>() == values.len(), name)?;
        let mut values = values.into_iter();
        Ok(lengths.into_iter().map(|length| values.by_ref().take(length).collect()).collect())
    }
}

pub(crate) fn require(holds: bool, what: &str) -> Result<()> {
    if holds { Ok(()) } else { Err(damaged(format!("its {what} cannot be right"))) }
}
