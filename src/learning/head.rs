//! Learns one head: its axes by descent, then its tree and its donors.

use std::sync::Arc;

use nalgebra::{SMatrix, SVector};

use super::dense;
use super::descent::descend;
use super::examples::Examples;
use super::partition::partition;
use super::target::Target;
use super::tuning::HeadTuning;
use crate::base::noise::{Purpose, Seed};
use crate::model::localization::Dependence;
use crate::model::{
    AXES, Columns, Donor, Features, Fit, Outcome, Prediction, Projection, SHIFT, SweepHead, Tree,
};
use crate::{Monitor, Result};

/// Rows that the axes are learned from, at least and at most. All rows become donors.
const EXAMPLE_ROWS: [usize; 2] = [8, 1 << 15];

/// The resolution of a head that reads nothing, in units of its typical residual.
const UNLEARNED_RESOLUTION: f32 = 0.1;

/// [`HeadTuning::sharpness`] for a head with a layer, whose likelihood smooths less.
const LAYER_SHARPNESS: f64 = 1.1;

/// Rows on which variances are measured.
const MEASURED_ROWS: usize = 4096;

/// An axis or a source whose variance is below this is left out.
const IDLE_VARIANCE: f64 = 0.01;

/// How far apart rows lie on the axis that tells whether another member of the one-hot group is 1. No weight crosses it.
const GATE: f32 = 64.0;

/// A head to be learned.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct HeadSpec {
    pub column: usize,
    /// The columns that it may read, in ascending order.
    pub candidates: Vec<usize>,
    /// Further columns, which only its linear prediction may read.
    pub others: Vec<usize>,
    /// The earlier members of its one-hot group. It is 0 if one of them is 1.
    pub one_hot_siblings: Vec<usize>,
    /// Candidates whose scores predict only a score, and whose values only a value. The two part ways
    /// in a tail, where a line that mixes them carries off a run that feeds on its own draws.
    pub unmixed: Vec<usize>,
    /// The rows that it learns from and draws on, unless all do.
    pub rows: Option<Arc<[usize]>>,
    /// If it may have a hidden layer: the heads that draw a row together, this one included.
    pub among: Option<usize>,
}

/// The head is not balanced yet: its scalings are all 1. The `dependence` of the columns' scores, and
/// that of their values, serve its `others`.
pub(super) fn learn(
    columns: &Columns,
    dependence: &[Dependence],
    head_spec: &HeadSpec,
    tuning: HeadTuning,
    monitor: &Monitor,
) -> Result<SweepHead> {
    let HeadSpec {
        column,
        ref candidates,
        ref others,
        ref one_hot_siblings,
        ref unmixed,
        ref rows,
        ..
    } = *head_spec;
    let HeadTuning { sharpness, anchor, leaf_rows, .. } = tuning;
    let rows = rows.as_deref().map_or_else(|| (0..columns.data.len()).collect(), <[usize]>::to_vec);
    let is_open = |&row: &usize| {
        one_hot_siblings.iter().all(|&sibling| columns.data.rows[[row, sibling]] == 0.0)
    };
    let open: Vec<usize> = rows.iter().copied().filter(is_open).collect();
    let (open, has_gate) =
        if open.is_empty() { (&rows, false) } else { (&open, open.len() < rows.len()) };
    let mut random = Seed::FIXED.derive(Purpose::Learning, 1, column).stream();
    let sample: Vec<usize> =
        random.choose(EXAMPLE_ROWS[1], open.len()).into_iter().map(|at| open[at]).collect();
    let is_idle = open.len() < EXAMPLE_ROWS[0] || columns.profiles[column].is_constant();
    let sources = if is_idle { Vec::new() } else { candidates.clone() };
    let dense = [0, 1].map(|feature| {
        let dependence = dependence.get(feature).filter(|_| !is_idle && !others.is_empty())?;
        let measured =
            sources.iter().copied().filter(|&source| columns.profiles[source].is_measured());
        dense::regress(dependence, column, &Vec::from_iter(measured), others)
    });
    let target = Target::new(columns, column, (&sources, dense), &sample, unmixed, &tuning)?;

    let (mut loadings, mut layer, mut resolution) = (Vec::new(), None, UNLEARNED_RESOLUTION);
    if !sources.is_empty() {
        let examples = Examples::new(columns, &sources, &target, &sample);
        let optimizer =
            descend(&examples, &target, (column, head_spec.among), &tuning, &mut random, monitor)?;
        ((loadings, layer), resolution) =
            (optimizer.finish(&sources, &target), optimizer.resolution());
    }
    let mut head = SweepHead {
        column,
        sources,
        loadings,
        layer,
        width: AXES,
        is_linear: target.is_linear,
        resolution: target.unit as f32 * resolution,
        tree: Tree { splits: Vec::new(), bounds: Vec::new() },
        donors: Vec::new(),
        fit: Fit { log_scaling: vec![0.0; rows.len()], ..Fit::default() },
        bridge: Vec::new(),
    };
    let sample = &sample[..sample.len().min(MEASURED_ROWS)];
    if head.layer.is_none() {
        drop_idle_sources(&mut head, columns, &target, sample);
    }
    let sharpness = if head.layer.is_some() { LAYER_SHARPNESS } else { sharpness };
    rotate_to_principal_axes(&mut head, columns, sample, sharpness);
    if anchor > 0.0 && head.loadings.iter().any(|loading| loading[SHIFT] != 0.0) {
        let axis = head.width.min(AXES - 1);
        head.loadings.iter_mut().for_each(|loading| loading[axis] = anchor * loading[SHIFT]);
        head.width = axis + 1;
    }
    if has_gate {
        add_gate(&mut head, columns, one_hot_siblings);
    }
    assign_donors(&mut head, columns, &target, &rows, (leaf_rows, has_gate));
    let Target { dense, is_linear, .. } = target;
    for (source, slope) in dense.columns.into_iter().zip(dense.slopes) {
        head.loadings_for(columns, source)[usize::from(is_linear)][SHIFT] += slope as f32;
    }
    Ok(head)
}

/// Makes the last axis count the `one_hot_siblings` that are 1.
fn add_gate(head: &mut SweepHead, columns: &Columns, one_hot_siblings: &[usize]) {
    let axis = head.width.min(AXES - 1);
    axes_of(head).for_each(|axes| axes[axis] = 0.0);
    for &sibling in one_hot_siblings {
        let profile = &columns.profiles[sibling];
        head.loadings_for(columns, sibling)
            [2 + Features::of(profile, profile.cell(1.0)).flag as usize][axis] = GATE;
    }
    head.width = axis + 1;
}

/// What each feature and each unit adds to the axes.
fn axes_of(head: &mut SweepHead) -> impl Iterator<Item = &mut [f32]> {
    let outputs = head.layer.iter_mut().flat_map(|layer| &mut layer.outputs);
    let of_features = head.loadings.iter_mut().map(|loading| &mut loading[..AXES]);
    of_features.chain(outputs.map(|outputs| &mut outputs[..AXES]))
}

fn drop_idle_sources(head: &mut SweepHead, columns: &Columns, target: &Target, sample: &[usize]) {
    let (mut sources, mut kept) = (Vec::new(), Vec::new());
    for (source, loadings) in head.terms(columns) {
        let mut loadings = loadings.to_vec();
        if !columns.profiles[source].has_order() {
            loadings[..2].fill([0.0; AXES + 1]);
        }
        let term = |&row: &usize| {
            let mut term = Projection::default();
            columns.features[source][row].add_to(&mut term, &loadings);
            term[SHIFT] /= target.unit;
            term
        };
        let points = centred(sample.iter().map(term).collect());
        let variance = points.iter().map(SVector::norm_squared).sum::<f64>() / sample.len() as f64;
        if variance > IDLE_VARIANCE || target.outcomes.contains(&Outcome::Copy(source)) {
            sources.push(source);
            kept.extend(loadings);
        }
    }
    (head.sources, head.loadings) = (sources, kept);
}

/// Rotates the axes so that the first vary most, which lets the idle ones go.
fn rotate_to_principal_axes(
    head: &mut SweepHead,
    columns: &Columns,
    sample: &[usize],
    sharpness: f64,
) {
    let points = centred(head.project_rows(columns, sample));
    let squares: SMatrix<_, _, _> = points.iter().map(|point| point * point.transpose()).sum();
    let eigen = (squares / sample.len() as f64).fixed_view::<AXES, AXES>(0, 0).symmetric_eigen();
    let mut axes: Vec<usize> =
        (0..AXES).filter(|&axis| eigen.eigenvalues[axis] > IDLE_VARIANCE).collect();
    axes.sort_by(|&a, &b| eigen.eigenvalues[b].total_cmp(&eigen.eigenvalues[a]));
    for loading in axes_of(head) {
        let along = |&axis: &usize| {
            eigen
                .eigenvectors
                .column(axis)
                .iter()
                .zip(&*loading)
                .map(|(a, &b)| a * f64::from(b))
                .sum::<f64>()
        };
        let turned: [f32; AXES] = std::array::from_fn(|at| {
            axes.get(at).map_or(0.0, |axis| (sharpness * along(axis)) as f32)
        });
        loading.copy_from_slice(&turned);
    }
    head.width = axes.len().max(1);
}

fn centred(points: Vec<Projection>) -> Vec<SVector<f64, { AXES + 2 }>> {
    let mean = points.iter().map(|&point| SVector::from(point)).sum::<SVector<_, _>>()
        / points.len() as f64;
    points.into_iter().map(|point| SVector::from(point) - mean).collect()
}

fn assign_donors(
    head: &mut SweepHead,
    columns: &Columns,
    target: &Target,
    rows: &[usize],
    (leaf_rows, has_gate): (usize, bool),
) {
    let place = |(&row, projected): (&usize, Projection)| {
        let outcome = target.outcomes[row];
        let residual = if outcome == Outcome::Number {
            Prediction::of(&projected).residual(target.coordinates[row])
        } else {
            0.0
        };
        let donor = Donor { row: row as u32, outcome: outcome.code(), residual: residual as f32 };
        (std::array::from_fn(|axis| projected[axis] as f32), donor)
    };
    let (points, donors): (Vec<[f32; AXES]>, Vec<Donor>) =
        rows.iter().zip(head.project_rows(columns, rows)).map(place).unzip();
    let gate = has_gate.then_some((head.width - 1, GATE / 2.0));
    let (tree, order) = partition(&points, [head.width, leaf_rows], head.column as u32, gate);
    head.donors = order.into_iter().map(|row| donors[row]).collect();
    for leaf in tree.leaves() {
        head.donors[leaf]
            .sort_by(|a, b| a.outcome.cmp(&b.outcome).then(a.residual.total_cmp(&b.residual)));
    }
    head.tree = tree;
}
