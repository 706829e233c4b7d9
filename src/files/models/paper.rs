//! The paper's model in a file.

use std::sync::Arc;

use super::container::{TensorFile, Tensors, require};
use super::fits;
use crate::base::check;
use crate::model::{Data, Fit};
use crate::{Head, Model, Result, Settings};

pub(super) fn encode(model: &Model, tensors: &mut Tensors) {
    let (heads, settings) = (model.heads(), model.settings());
    tensors.lists("keys", heads.iter().map(Head::keys));
    tensors.lists("outputs", heads.iter().map(Head::outputs));
    fits::encode(
        heads.iter().map(|head| &head.fit),
        settings.weights,
        settings.bandwidth_exponent != 0.0,
        tensors,
    );
}

pub(super) fn decode(file: &TensorFile<'_>, data: Arc<Data>, settings: Settings) -> Result<Model> {
    let heads = decode_heads(file, data.width())?;
    let fits = fits::decode(
        file,
        [heads.len(), data.len()],
        settings.weights,
        settings.bandwidth_exponent != 0.0,
    )?;
    let model = Model {
        data,
        heads: heads.into(),
        settings: Arc::new(settings),
        names: None,
        rules: Arc::default(),
        sweep: None,
        placement: None,
    };
    model.check_size()?;
    Ok(model.with_fits(fits))
}

fn decode_heads(file: &TensorFile<'_>, columns: usize) -> Result<Vec<Head>> {
    let (keys, outputs) = (file.lists("keys")?, file.lists("outputs")?);
    let mut produced = outputs.concat();
    produced.sort_unstable();
    require(keys.len() == outputs.len() && produced.into_iter().eq(0..columns), "outputs")?;
    let mut heads = Vec::new();
    for (keys, outputs) in keys.into_iter().zip(outputs) {
        check::KEYS.check_limit(keys.len())?;
        let ordered = |list: &[usize]| {
            list.is_sorted_by(|a, b| a < b) && list.last().is_some_and(|&last| last < columns)
        };
        require(
            ordered(&keys)
                && ordered(&outputs)
                && outputs.iter().all(|k| keys.binary_search(k).is_ok()),
            "keys",
        )?;
        heads.push(Head { keys, outputs, fit: Fit::default() });
    }
    Ok(heads)
}
