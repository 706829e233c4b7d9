//! The heads' hidden layers and bridges in a file. A model that has none leaves their tensors out.

use std::sync::Arc;

use super::container::{TensorFile, Tensors, require};
use crate::Result;
use crate::model::{AXES, Columns, Layer, MAX_BRIDGE, SweepHead, UNITS};

/// No learned weight comes near this, and `f32` can square a sum of their products.
const MAX_WEIGHT: f32 = 1e6;

pub(super) fn encode(heads: &[Arc<SweepHead>], tensors: &mut Tensors) {
    if heads.iter().any(|head| head.layer.is_some()) {
        let layers = || heads.iter().map(|head| head.layer.as_deref());
        tensors.lists(
            "layer_sources",
            layers().map(|layer| layer.map_or(&[][..], |layer| &layer.sources)),
        );
        let parts = layers().flatten().flat_map(|layer| {
            [layer.inputs.as_flattened(), &layer.biases, layer.outputs.as_flattened()]
        });
        tensors.singles("layers", parts.flatten().copied());
    }
    if heads.iter().any(|head| !head.bridge.is_empty()) {
        tensors.integers("bridges_lengths", heads.iter().map(|head| head.bridge.len()));
        tensors.singles("bridges", heads.iter().flat_map(|head| &head.bridge).copied());
    }
}

pub(super) fn decode(
    file: &TensorFile<'_>,
    columns: &Columns,
    heads: &mut [SweepHead],
) -> Result<()> {
    if file.shape("layers").is_ok() {
        decode_layers(file, columns, heads)?;
    }
    if file.shape("bridges").is_ok() {
        let lengths = file.integers("bridges_lengths")?;
        let suits = |(length, head): (&usize, &SweepHead)| [0, head.donors.len()].contains(length);
        require(lengths.len() == heads.len() && lengths.iter().zip(&*heads).all(suits), "bridges")?;
        let values = file.singles("bridges", lengths.iter().sum(), MAX_BRIDGE)?;
        require(values.iter().all(|factor| factor * MAX_BRIDGE >= 1.0), "bridges")?;
        let mut values = values.into_iter();
        for (head, length) in heads.iter_mut().zip(lengths) {
            head.bridge = values.by_ref().take(length).collect();
        }
    }
    Ok(())
}

fn decode_layers(file: &TensorFile<'_>, columns: &Columns, heads: &mut [SweepHead]) -> Result<()> {
    let sources = file.lists("layer_sources")?;
    let suit = |(sources, head): (&Vec<usize>, &SweepHead)| {
        sources.is_sorted_by(|a, b| a < b)
            && sources.iter().all(|source| head.sources.contains(source))
    };
    require(sources.len() == heads.len() && sources.iter().zip(&*heads).all(suit), "layers")?;
    let inputs =
        |sources: &[usize]| sources.iter().map(|&source| columns.loadings(source)).sum::<usize>();
    let layered = sources.iter().filter(|sources| !sources.is_empty());
    let count = layered.map(|sources| (inputs(sources) + 1 + AXES + 2) * UNITS).sum();
    let mut weights = file.singles("layers", count, MAX_WEIGHT)?.into_iter();
    let mut next = |_| weights.next().unwrap_or_default();
    for (head, sources) in heads.iter_mut().zip(sources).filter(|(_, sources)| !sources.is_empty())
    {
        head.layer = Some(Box::new(Layer {
            inputs: (0..inputs(&sources)).map(|_| std::array::from_fn(&mut next)).collect(),
            biases: std::array::from_fn(&mut next),
            outputs: std::array::from_fn(|_| std::array::from_fn(&mut next)),
            sources,
        }));
    }
    Ok(())
}
