//! The default model in a file: everything that was learned, so that loading decides nothing.

use std::sync::Arc;

use super::container::{TensorFile, Tensors, require};
use super::{fits, layers};
use crate::model::columns::{DecimalGrid, Profile, ProfileSpec};
use crate::model::{AXES, Columns, Data, Donor, LEAF_ROWS, Outcome, Split, Sweep, SweepHead, Tree};
use crate::{Result, Settings, Weights};

/// No learned loading comes near this, and `f32` can square a sum of such.
const MAX_LOADING: f32 = 1e12;

pub(super) fn encode_specs(profiles: &[Arc<Profile>], tensors: &mut Tensors) {
    let spec = || profiles.iter().map(|profile| &profile.spec);
    let units = |spec: &ProfileSpec| {
        let DecimalGrid { origin, step, power } =
            spec.grid.unwrap_or(DecimalGrid { origin: 0.0, step: 0.0, power: 0.0 });
        [spec.centre, spec.scale, origin, step, power]
    };
    tensors.floats("units", &[profiles.len(), 5], spec().flat_map(units));
    tensors.integers("atoms_lengths", spec().map(|spec| spec.atoms.len()));
    let atoms: Vec<f64> = spec().flat_map(|spec| spec.atoms.clone()).collect();
    tensors.floats("atoms", &[atoms.len()], atoms.into_iter());
}

pub(super) fn encode_heads(heads: &[Arc<SweepHead>], weights: Weights, tensors: &mut Tensors) {
    let (splits, donors) = (
        || heads.iter().flat_map(|head| &head.tree.splits),
        || heads.iter().flat_map(|head| &head.donors),
    );
    tensors.integers(
        "heads",
        heads.iter().flat_map(|head| [head.column, head.width, head.is_linear.into()]),
    );
    tensors.singles("resolutions", heads.iter().map(|head| head.resolution));
    tensors.lists("sources", heads.iter().map(|head| &head.sources[..]));
    tensors
        .singles("loadings", heads.iter().flat_map(|head| head.loadings.as_flattened()).copied());
    tensors.integers(
        "splits",
        splits()
            .flat_map(|split| [split.axis, split.children[0], split.children[1]])
            .map(|word| word as usize),
    );
    tensors.singles("thresholds", splits().map(|split| split.threshold));
    let leaves: Vec<Vec<usize>> =
        heads.iter().map(|head| head.tree.leaves().map(|leaf| leaf.len()).collect()).collect();
    tensors.lists("leaves", leaves.iter().map(Vec::as_slice));
    tensors.integers(
        "donors",
        donors().flat_map(|donor| [donor.row as usize, donor.outcome as usize]),
    );
    tensors.singles("residuals", donors().map(|donor| donor.residual));
    layers::encode(heads, tensors);
    fits::encode(heads.iter().map(|head| &head.fit), weights, false, tensors);
}

pub(super) fn decode(
    file: &TensorFile<'_>,
    data: &Arc<Data>,
    settings: &Settings,
) -> Result<Sweep> {
    let spec = decode_specs(file, data.rows.dim(), &data.categorical)?;
    let columns = Arc::new(Columns::new(data, |column, _| spec[column].clone()));
    let heads = decode_heads(file, &columns, data.width(), settings.weights)?;
    Ok(Sweep { columns, heads: heads.into_iter().map(Arc::new).collect() })
}

/// The heads of the first so many columns. The others are known from the start.
pub(super) fn decode_heads(
    file: &TensorFile<'_>,
    columns: &Columns,
    width: usize,
    weights: Weights,
) -> Result<Vec<SweepHead>> {
    let (rows, all) = columns.data.rows.dim();
    let (shapes, sources, leaves) =
        (file.integers("heads")?, file.lists("sources")?, file.lists("leaves")?);
    require(shapes.len() == 3 * width && sources.len() == width && leaves.len() == width, "heads")?;
    require(sources.iter().flatten().all(|&source| source < all), "sources")?;
    require(leaves.iter().all(|leaves| !leaves.is_empty()), "leaves")?;
    let loadings: usize = sources.iter().flatten().map(|&source| columns.loadings(source)).sum();
    let loadings = file.singles("loadings", loadings * (AXES + 1), MAX_LOADING)?;
    let (splits, split_count) =
        (file.integers("splits")?, leaves.iter().map(|leaves| leaves.len() - 1).sum());
    let (thresholds, resolutions) = (
        file.singles("thresholds", split_count, f32::MAX)?,
        file.singles("resolutions", width, 1e30)?,
    );
    let (donors, residuals) =
        (file.integers("donors")?, file.singles("residuals", width * rows, 1e30)?);
    require(
        splits.len() == 3 * split_count && donors.len() == 2 * width * rows,
        "splits and donors",
    )?;

    let split = |(&[axis, below, above], threshold): (&[usize; 3], f32)| Split {
        axis: axis as u32,
        threshold,
        children: [below as u32, above as u32],
    };
    let donor = |(&[row, outcome], residual): (&[usize; 2], f32)| Donor {
        row: row as u32,
        outcome: outcome as u32,
        residual,
    };
    let mut splits = splits.as_chunks().0.iter().zip(thresholds).map(split);
    let mut donors = donors.as_chunks().0.iter().zip(residuals).map(donor);
    let (mut loadings, mut is_drawn, mut heads) = (
        loadings.as_chunks().0.iter().copied(),
        Vec::from_iter((0..all).map(|column| column >= width)),
        Vec::new(),
    );
    let parts = sources.into_iter().zip(leaves).zip(resolutions).zip(fits::decode(
        file,
        [width, rows],
        weights,
        false,
    )?);
    for (&[column, axes, is_linear], (((sources, leaves), resolution), fit)) in
        shapes.as_chunks().0.iter().zip(parts)
    {
        require(
            sources.is_sorted_by(|a, b| a < b) && sources.iter().all(|&source| is_drawn[source]),
            "sources",
        )?;
        require(
            is_drawn.get(column) == Some(&false) && (1..=AXES).contains(&axes) && resolution >= 0.0,
            "heads",
        )?;
        require(
            leaves.iter().all(|donors| (1..=LEAF_ROWS).contains(donors))
                && leaves.iter().sum::<usize>() == rows,
            "leaves",
        )?;
        is_drawn[column] = true;
        let ends = leaves.iter().scan(0, |end, &donors| {
            *end += donors as u32;
            Some(*end)
        });
        let head = SweepHead {
            column,
            loadings: loadings
                .by_ref()
                .take(sources.iter().map(|&source| columns.loadings(source)).sum())
                .collect(),
            sources,
            width: axes,
            is_linear: is_linear == 1,
            resolution,
            tree: Tree {
                splits: splits.by_ref().take(leaves.len() - 1).collect(),
                bounds: [0].into_iter().chain(ends).collect(),
            },
            donors: donors.by_ref().take(rows).collect(),
            fit,
            layer: None,
            bridge: Vec::new(),
        };
        require(is_tree(&head), "splits")?;
        require(has_valid_donors(&head, columns), "donors")?;
        heads.push(head);
    }
    layers::decode(file, columns, &mut heads)?;
    Ok(heads)
}

pub(super) fn decode_specs(
    file: &TensorFile<'_>,
    (rows, width): (usize, usize),
    labels: &[usize],
) -> Result<Vec<ProfileSpec>> {
    let (units, counts) =
        (file.floats("units", 5 * width, -1e151..=1e151)?, file.integers("atoms_lengths")?);
    require(counts.len() == width && counts.iter().all(|&count| count <= rows), "atoms")?;
    let mut atoms = file.floats("atoms", counts.iter().sum(), -1e150..=1e150)?.into_iter();
    let spec =
        |(column, (&[centre, scale, origin, step, power], count)): (usize, (&[f64; 5], usize))| {
            let atoms: Vec<f64> = atoms.by_ref().take(count).collect();
            let grid = (step != 0.0).then_some(DecimalGrid { origin, step, power });
            let is_grid = grid.is_none()
                || (1.0..1e19).contains(&step)
                    && (1.0..=1e12).contains(&power)
                    && origin.abs() < 1e19;
            require(
                atoms.is_sorted_by(|a, b| a < b) && scale >= 1e-300 && is_grid,
                "column types",
            )?;
            Ok(ProfileSpec { is_categorical: labels.contains(&column), atoms, centre, scale, grid })
        };
    units.as_chunks().0.iter().zip(counts).enumerate().map(spec).collect()
}

/// Whether every split but the first, and every leaf, is the child of one earlier split.
fn is_tree(SweepHead { tree, width, .. }: &SweepHead) -> bool {
    let count = tree.splits.len();
    let mut depths: Vec<Option<u32>> = vec![None; 2 * count + 1];
    depths[0] = Some(0);
    tree.splits.iter().enumerate().all(|(node, split)| {
        let Some(depth) = depths[node].filter(|&depth| depth < Tree::MAX_DEPTH) else {
            return false;
        };
        let adopt = |child: u32| {
            let at = child
                .checked_sub(Tree::LEAF)
                .map(|leaf| count + leaf as usize)
                .or(Some(child as usize).filter(|&at| at < count));
            at.and_then(|at| depths.get_mut(at))
                .is_some_and(|slot| slot.replace(depth + 1).is_none())
        };
        (split.axis as usize) < *width && split.children.into_iter().all(adopt)
    })
}

fn has_valid_donors(head: &SweepHead, columns: &Columns) -> bool {
    let (profile, mut is_used) = (&columns.profiles[head.column], vec![false; head.donors.len()]);
    let is_valid = |donor: &Donor| {
        let can_give = match Outcome::of(donor.outcome) {
            Outcome::Atom(entry) => entry < profile.atoms(),
            Outcome::Copy(source) => {
                head.sources.contains(&source) && !profile.numbers().is_empty()
            }
            Outcome::Number => donor.outcome == Outcome::NUMBER && !profile.numbers().is_empty(),
        };
        can_give
            && is_used
                .get_mut(donor.row as usize)
                .is_some_and(|is_used| !std::mem::replace(is_used, true))
    };
    head.donors.iter().all(is_valid)
        && head.tree.leaves().all(|leaf| head.donors[leaf].is_sorted_by_key(|donor| donor.outcome))
}
