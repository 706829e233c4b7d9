//! Learns one head: its axes by descent, then its tree and its donors.

use std::sync::Arc;

use nalgebra::{SMatrix, SVector};

use super::examples::Examples;
use super::optimizer::Optimizer;
use super::partition::partition;
use super::target::Target;
use super::tuning::HeadTuning;
use crate::base::noise::{Purpose, Seed, Stream};
use crate::model::{AXES, Columns, Donor, Features, Fit, Outcome, SHIFT, SweepHead, Tree};
use crate::{Monitor, Result};

/// How the axes are learned.
struct Descent {
    /// Rows that the axes are learned from. All rows become donors.
    example_rows: [usize; 2],
    /// Rows in a batch, and those of them that are predicted.
    batch: usize,
    queries: usize,
    /// Steps on random batches with their first rate. A short table gets fewer, down to the first.
    steps: [usize; 2],
    rate: f32,
    /// How often those are repeated after an escape from a plateau, at most.
    restarts: usize,
    /// Steps within leaves with their first rate, and how many of them one tree serves.
    leaf_steps: usize,
    leaf_rate: f32,
    steps_per_tree: usize,
    /// How often either kind of step predicts each row, at most.
    epochs: usize,
    /// The weight of the loadings' lengths, over the root of the number of rows.
    penalty: f32,
    /// Slopes are freed if they [`shift`](Optimizer::shift) by the first of these, and stay free if they then
    /// shift by the second. Smaller gains do not repay their noise, which shows in long runs.
    shifts: [f32; 2],
    /// The resolution of a head that reads nothing, in units of its typical residual.
    unlearned_resolution: f32,
    /// Rows on which variances are measured.
    measured_rows: usize,
    /// An axis or a source whose variance is below this is left out.
    idle_variance: f64,
}

const DESCENT: Descent = Descent {
    example_rows: [8, 1 << 15],
    batch: 1024,
    queries: 128,
    steps: [40, 150],
    rate: 0.05,
    restarts: 3,
    leaf_steps: 500,
    leaf_rate: 0.02,
    steps_per_tree: 100,
    epochs: 30,
    penalty: 0.03,
    shifts: [0.15, 1.0],
    unlearned_resolution: 0.1,
    measured_rows: 4096,
    idle_variance: 0.01,
};

/// How far apart rows lie on the axis that tells whether another member of the one-hot group is 1. No weight crosses it.
const GATE: f32 = 64.0;

/// A head to be learned.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct HeadSpec {
    pub column: usize,
    /// The columns that it may read, in ascending order.
    pub candidates: Vec<usize>,
    /// The earlier members of its one-hot group. It is 0 if one of them is 1.
    pub one_hot_siblings: Vec<usize>,
    /// Candidates whose scores predict only a score, and whose values only a value. The two part ways
    /// in a tail, where a line that mixes them carries off a run that feeds on its own draws.
    pub unmixed: Vec<usize>,
    /// The rows that it learns from and draws on, unless all do.
    pub rows: Option<Arc<[usize]>>,
}

/// The head is not balanced yet: its scalings are all 1.
pub(super) fn learn(
    columns: &Columns,
    head_spec: &HeadSpec,
    tuning: HeadTuning,
    monitor: &Monitor,
) -> Result<SweepHead> {
    let HeadSpec { column, ref candidates, ref one_hot_siblings, ref unmixed, ref rows } =
        *head_spec;
    let HeadTuning { sharpness, anchor, slope_rate, may_free_slopes, .. } = tuning;
    let rows = rows.as_deref().map_or_else(|| (0..columns.data.len()).collect(), <[usize]>::to_vec);
    let is_open = |&row: &usize| {
        one_hot_siblings.iter().all(|&sibling| columns.data.rows[[row, sibling]] == 0.0)
    };
    let open: Vec<usize> = rows.iter().copied().filter(is_open).collect();
    let (open, has_gate) =
        if open.is_empty() { (&rows, false) } else { (&open, open.len() < rows.len()) };
    let mut random = Seed::FIXED.derive(Purpose::Learning, 1, column).stream();
    let sample: Vec<usize> =
        random.choose(DESCENT.example_rows[1], open.len()).into_iter().map(|at| open[at]).collect();
    let is_idle = open.len() < DESCENT.example_rows[0] || columns.profiles[column].is_constant();
    let sources = if is_idle { Vec::new() } else { candidates.clone() };
    let target = Target::new(columns, column, &sources, &sample, unmixed, &tuning)?;

    let examples = Examples::new(columns, &sources, &target, &sample);
    let penalty = DESCENT.penalty / (sample.len() as f32).sqrt();
    let mut optimizer = Optimizer::new(&examples, &target, penalty, slope_rate, &mut random);
    let mut resolution = DESCENT.unlearned_resolution;
    if !sources.is_empty() {
        find_axes(&mut optimizer, examples.len(), &mut random, monitor)?;
        if may_free_slopes && optimizer.shift() > DESCENT.shifts[0] {
            let mut random = Seed::FIXED.derive(Purpose::Learning, 7, column).stream();
            let mut free = Optimizer::new(&examples, &target, penalty, 1.0, &mut random);
            find_axes(&mut free, examples.len(), &mut random, monitor)?;
            if free.shift() > DESCENT.shifts[1] {
                optimizer = free;
            }
        }
        refine_axes(&mut optimizer, examples.len(), &mut random, monitor)?;
        resolution = optimizer.resolution();
    }
    let mut head = SweepHead {
        column,
        sources,
        loadings: optimizer.finish(&target),
        width: AXES,
        is_linear: target.is_linear,
        resolution: target.unit as f32 * resolution,
        tree: Tree { splits: Vec::new(), bounds: Vec::new() },
        donors: Vec::new(),
        fit: Fit { log_scaling: vec![0.0; rows.len()], ..Fit::default() },
    };
    let sample = &sample[..sample.len().min(DESCENT.measured_rows)];
    drop_idle_sources(&mut head, columns, &target, sample);
    rotate_to_principal_axes(&mut head, columns, sample, sharpness);
    if anchor > 0.0 && head.loadings.iter().any(|loading| loading[SHIFT] != 0.0) {
        let axis = head.width.min(AXES - 1);
        head.loadings.iter_mut().for_each(|loading| loading[axis] = anchor * loading[SHIFT]);
        head.width = axis + 1;
    }
    if has_gate {
        add_gate(&mut head, columns, one_hot_siblings);
    }
    assign_donors(&mut head, columns, &target, &rows, has_gate);
    Ok(head)
}

/// Makes the last axis count the `one_hot_siblings` that are 1.
fn add_gate(head: &mut SweepHead, columns: &Columns, one_hot_siblings: &[usize]) {
    let axis = head.width.min(AXES - 1);
    head.loadings.iter_mut().for_each(|loading| loading[axis] = 0.0);
    for &sibling in one_hot_siblings {
        let profile = &columns.profiles[sibling];
        head.loadings_for(columns, sibling)
            [2 + Features::of(profile, profile.cell(1.0)).flag as usize][axis] = GATE;
    }
    head.width = axis + 1;
}

fn falling(first: f32, step: usize, steps: usize) -> f32 {
    first * (1.05 - step as f32 / steps as f32)
}

/// Steps on random batches of the `count` examples.
fn find_axes(
    optimizer: &mut Optimizer<'_>,
    count: usize,
    random: &mut Stream,
    monitor: &Monitor,
) -> Result<()> {
    let (batch, queries) = (DESCENT.batch.min(count), DESCENT.queries.min(count));
    let (steps, mut rows) = (
        (DESCENT.epochs * count / queries).clamp(DESCENT.steps[0], DESCENT.steps[1]),
        Vec::from_iter(0..count),
    );
    for restart in 0..=DESCENT.restarts {
        if restart > 0 && !optimizer.escape_plateau(&rows[..batch], queries) {
            break;
        }
        for step in 0..steps {
            monitor.check()?;
            random.shuffle_front(&mut rows, batch);
            optimizer.step(&rows[..batch], queries, falling(DESCENT.rate, step, steps));
        }
    }
    Ok(())
}

/// Steps within leaves, since random batches are sparser than a long table.
fn refine_axes(
    optimizer: &mut Optimizer<'_>,
    count: usize,
    random: &mut Stream,
    monitor: &Monitor,
) -> Result<()> {
    if count <= DESCENT.batch {
        return Ok(());
    }
    let queries = DESCENT.queries;
    let steps = DESCENT.leaf_steps.min(DESCENT.epochs * count / queries);
    for first in (0..steps).step_by(DESCENT.steps_per_tree) {
        monitor.check()?;
        let (tree, mut rows) = partition(&optimizer.points(), AXES, first as u32, None);
        for step in first..steps.min(first + DESCENT.steps_per_tree) {
            let row = random.below(count) as u32;
            let leaf =
                &mut rows[tree.donors(tree.bounds.partition_point(|&start| start <= row) - 1)];
            random.shuffle_front(leaf, queries);
            optimizer.step(leaf, queries, falling(DESCENT.leaf_rate, step, steps));
        }
    }
    Ok(())
}

fn drop_idle_sources(head: &mut SweepHead, columns: &Columns, target: &Target, sample: &[usize]) {
    let (mut sources, mut kept) = (Vec::new(), Vec::new());
    for (source, loadings) in head.terms(columns) {
        let mut loadings = loadings.to_vec();
        if !columns.profiles[source].has_order() {
            loadings[..2].fill([0.0; AXES + 1]);
        }
        let term = |&row: &usize| {
            let mut term = [0.0; AXES + 1];
            columns.features[source][row].add_to(&mut term, &loadings);
            term[SHIFT] /= target.unit;
            term
        };
        let points = centred(sample.iter().map(term).collect());
        let variance = points.iter().map(SVector::norm_squared).sum::<f64>() / sample.len() as f64;
        if variance > DESCENT.idle_variance || target.outcomes.contains(&Outcome::Copy(source)) {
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
        (0..AXES).filter(|&axis| eigen.eigenvalues[axis] > DESCENT.idle_variance).collect();
    axes.sort_by(|&a, &b| eigen.eigenvalues[b].total_cmp(&eigen.eigenvalues[a]));
    for loading in &mut head.loadings {
        let along = |&axis: &usize| {
            eigen
                .eigenvectors
                .column(axis)
                .iter()
                .zip(*loading)
                .map(|(a, b)| a * f64::from(b))
                .sum::<f64>()
        };
        let turned: [f32; AXES] = std::array::from_fn(|at| {
            axes.get(at).map_or(0.0, |axis| (sharpness * along(axis)) as f32)
        });
        loading[..AXES].copy_from_slice(&turned);
    }
    head.width = axes.len().max(1);
}

fn centred(points: Vec<[f64; AXES + 1]>) -> Vec<SVector<f64, { AXES + 1 }>> {
    let mean = points.iter().map(|&point| SVector::from(point)).sum::<SVector<_, _>>()
        / points.len() as f64;
    points.into_iter().map(|point| SVector::from(point) - mean).collect()
}

fn assign_donors(
    head: &mut SweepHead,
    columns: &Columns,
    target: &Target,
    rows: &[usize],
    has_gate: bool,
) {
    let place = |(&row, projected): (&usize, [f64; AXES + 1])| {
        let outcome = target.outcomes[row];
        let residual = if outcome == Outcome::Number {
            target.coordinates[row] - projected[SHIFT]
        } else {
            0.0
        };
        let donor = Donor { row: row as u32, outcome: outcome.code(), residual: residual as f32 };
        (std::array::from_fn(|axis| projected[axis] as f32), donor)
    };
    let (points, donors): (Vec<[f32; AXES]>, Vec<Donor>) =
        rows.iter().zip(head.project_rows(columns, rows)).map(place).unzip();
    let gate = has_gate.then_some((head.width - 1, GATE / 2.0));
    let (tree, order) = partition(&points, head.width, head.column as u32, gate);
    head.donors = order.into_iter().map(|row| donors[row]).collect();
    for leaf in tree.leaves() {
        head.donors[leaf]
            .sort_by(|a, b| a.outcome.cmp(&b.outcome).then(a.residual.total_cmp(&b.residual)));
    }
    head.tree = tree;
}
