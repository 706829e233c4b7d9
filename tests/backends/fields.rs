//! Fields keep their example's law, and fit what is known about them.
//!
//! The laws are smoothed over 1.5 to 4 cells, so a patch of 4π × 2 × 4 ≈ 100 cells counts as one
//! independent value. Each statistic is held against the example's, which the model has copied.

use std::sync::LazyLock;

use lsbs::ndarray::{ArrayD, ArrayViewD, Axis, Dimension, Slice, Zip, s, stack};
use lsbs::{Backend, Field, FieldModel, Region, Request};

use crate::laws::{beds, hills, jumps, smooth};
use crate::support::*;
use crate::{Test, tests};

/// The parity below carries these over to the other backends, where they would take minutes.
pub const ON_CPU: &[Test] = tests![
    numbers_keep_their_quantiles_and_their_direction,
    labels_keep_their_shares_and_their_order,
    rain_stays_dry_where_there_is_no_cloud,
    known_cells_are_exact_and_do_not_stand_out,
    a_hole_is_filled_without_a_rim,
    a_coarse_field_is_refined,
    opposite_edges_join,
    lines_and_volumes_keep_their_roughness,
];

pub const PARITY: &[Test] = tests![fields_are_the_references, shards_hold_the_same_fields];

const EXAMPLE: [usize; 2] = [96, 96];
const DRAWN: [usize; 2] = [80, 130];
const PATCH: f64 = 100.0;

pub static HILLS: LazyLock<FieldModel> = LazyLock::new(|| fit(&hills(&EXAMPLE, 1)));
static BEDS: LazyLock<FieldModel> = LazyLock::new(|| fit(&beds(&EXAMPLE, 1)));
static VOLUME: LazyLock<FieldModel> = LazyLock::new(|| fit(&beds(&[20, 24, 32], 1)));

fn fit(example: &ArrayD<f64>) -> FieldModel {
    FieldModel::fit(&Field::new(example).unwrap()).unwrap()
}

/// With a first axis for the fields.
fn draw(model: &FieldModel, backend: &Backend, region: &Region, count: usize) -> ArrayD<f64> {
    let fields = model.on(backend).sample(&Request::new(count).seed(1), region).unwrap();
    stack(Axis(0), &Vec::from_iter(fields.iter().map(Field::view))).unwrap()
}

fn example(model: &FieldModel) -> ArrayD<f64> {
    model.examples()[0].view().insert_axis(Axis(0)).to_owned()
}

fn share(values: &ArrayViewD<'_, f64>, test: impl Fn(f64) -> bool) -> f64 {
    values.mapv(|value| f64::from(test(value))).mean().unwrap()
}

/// Four standard errors of a mean over so many `cells`, in units of one value's deviation. The
/// model's law is one example's less its edges, which adds about the same again for that.
fn error(cells: usize) -> f64 {
    4.0 * (PATCH / cells as f64 + 0.25 * PATCH / (EXAMPLE[0] * EXAMPLE[1]) as f64).sqrt()
}

#[track_caller]
fn assert_share(
    drawn: &ArrayViewD<'_, f64>,
    real: &ArrayViewD<'_, f64>,
    test: impl Fn(f64) -> bool,
) {
    let expected = share(real, &test);
    let tolerance = error(drawn.len()) * (expected * (1.0 - expected)).sqrt();
    assert_near(share(drawn, &test), expected, tolerance, "the share");
}

/// A jump's mean over a patch varies by less than its size. Cells in random order have jumps that
/// are at least 2.5 times as large, and a transposed field is off by a factor of 2.
#[track_caller]
fn assert_roughness(drawn: &ArrayViewD<'_, f64>, real: &ArrayViewD<'_, f64>) {
    for axis in 1..real.ndim() {
        let [found, expected] = [drawn, real].map(|field| jumps(field, axis).mean().unwrap());
        assert_near(found / expected, 1.0, error(drawn.len()), "the roughness");
    }
}

fn numbers_keep_their_quantiles_and_their_direction(backend: &Backend) {
    let (drawn, real) = (draw(&HILLS, backend, &Region::new(&DRAWN), 4), example(&HILLS));
    assert_eq!(drawn.shape(), [4, 80, 130]);
    for level in [0.5, 1.0, 2.0] {
        assert_share(&drawn.view(), &real.view(), |value| value < level);
    }
    assert_roughness(&drawn.view(), &real.view());
    assert!(largest(&drawn) <= largest(&real) && drawn.iter().all(|&value| value > 0.0));
}

fn labels_keep_their_shares_and_their_order(backend: &Backend) {
    let (drawn, real) = (draw(&BEDS, backend, &Region::new(&DRAWN), 4), example(&BEDS));
    assert_eq!(BEDS.labels(0), Some(&[0.0, 10.0, 20.0][..]));
    assert!(drawn.iter().all(|value| [0.0, 10.0, 20.0].contains(value)));
    for label in [0.0, 10.0, 20.0] {
        assert_share(&drawn.view(), &real.view(), |value| value == label);
    }
    assert_roughness(&drawn.view(), &real.view());
    // In random order, 0 and 20 would meet at 14% of all pairs.
    assert!(share(&jumps(&drawn.view(), 2).view(), |jump| jump == 20.0) < 0.005);
}

fn rain_stays_dry_where_there_is_no_cloud(backend: &Backend) {
    static MODEL: LazyLock<FieldModel> = LazyLock::new(|| {
        let cloud = hills(&EXAMPLE, 2);
        let rain = cloud.mapv(|cloud| (cloud - 1.0).max(0.0).powi(2));
        let both = stack![Axis(2), cloud, rain];
        FieldModel::fit(&Field::of_variables(&both).unwrap()).unwrap()
    });
    let (drawn, real) = (draw(&MODEL, backend, &Region::new(&DRAWN), 2), example(&MODEL));
    let [cloud, rain] = [0, 1].map(|variable| drawn.index_axis(Axis(3), variable));
    assert_share(&rain, &real.index_axis(Axis(3), 1), |rain| rain == 0.0);
    assert_roughness(&cloud, &real.index_axis(Axis(3), 0));
    // The root undoes the square. Unrelated variables would miss by 0.6 on average.
    let misses = (rain.sqrt() - cloud.mapv(|cloud| (cloud - 1.0).max(0.0))).abs();
    assert!(misses.mean().unwrap() < 0.06, "{}", misses.mean().unwrap());
}

/// The mean jump between a known cell and a drawn one, over the `truth`'s at the same places.
fn jumps_beside(known: &ArrayD<f64>, drawn: &ArrayD<f64>, truth: &ArrayD<f64>) -> f64 {
    let is_known = known.mapv(|value| f64::from(!value.is_nan()));
    let sum = |field: ArrayViewD<'_, f64>| -> f64 {
        (0..2).map(|axis| (jumps(&field, axis) * jumps(&is_known.view(), axis)).sum()).sum()
    };
    for field in drawn.outer_iter() {
        assert!(Zip::from(&field).and(known).all(|cell, known| known.is_nan() || cell == known));
    }
    drawn.outer_iter().map(sum).sum::<f64>() / drawn.shape()[0] as f64 / sum(truth.view())
}

fn given(known: &ArrayD<f64>) -> Region {
    Region::new(known.shape()).given(&Field::new(known).unwrap())
}

/// Cells that were only pasted in would have jumps 3 to 5 times the usual. The target is 1.4.
fn known_cells_are_exact_and_do_not_stand_out(backend: &Backend) {
    const SIZE: [usize; 2] = [150, 200];
    for (model, truth) in [(&HILLS, hills(&SIZE, 3)), (&BEDS, beds(&SIZE, 3))] {
        let chance = smooth(&SIZE, &[], 4);
        let known = Zip::from(&truth)
            .and(&chance)
            .map_collect(|&value, &chance| if chance > 2.33 { value } else { f64::NAN });
        let ratio = jumps_beside(&known, &draw(model, backend, &given(&known), 2), &truth);
        // 300 points have about 200 jumps between labels, which leaves a standard error of 0.1.
        assert!(ratio < 1.4 + 0.3, "{ratio}");
    }
}

fn a_hole_is_filled_without_a_rim(backend: &Backend) {
    for (model, truth) in [(&HILLS, hills(&DRAWN, 3)), (&BEDS, beds(&DRAWN, 3))] {
        let (mut known, hole) = (truth.clone(), s![15..66, 22..107]);
        known.slice_mut(hole).fill(f64::NAN);
        let drawn = draw(model, backend, &given(&known), 4);
        // The rim has about 40 jumps between labels in the truth, and so a standard error of 0.2.
        let ratio = jumps_beside(&known, &drawn, &truth);
        assert!(ratio < 1.4 + 0.6, "{ratio}");
        let [first, second] = [0, 1].map(|field| drawn.index_axis(Axis(0), field));
        assert!(share(&(&first - &second).slice(hole).into_dyn(), |gap| gap != 0.0) > 0.2);
    }
}

fn block_means(fine: &ArrayViewD<'_, f64>) -> ArrayD<f64> {
    Zip::from(fine.exact_chunks(vec![4, 4])).map_collect(|block| block.mean().unwrap())
}

static REFINING: LazyLock<FieldModel> = LazyLock::new(|| refining(&EXAMPLE));

fn refining(size: &[usize]) -> FieldModel {
    let fine = hills(size, 1);
    let coarse = Field::new(&block_means(&fine.view())).unwrap();
    FieldModel::builder().drivers(&[coarse]).fit(&[Field::new(&fine).unwrap()]).unwrap()
}

fn a_coarse_field_is_refined(backend: &Backend) {
    let truth = hills(&[80, 120], 3);
    let coarse = block_means(&truth.view());
    let driver = Field::new(&coarse).unwrap();
    // The example is not the truth here, so it has to be large enough to hold the truth's heights.
    let model = refining(&[256, 256]);
    let region = Region::new(&model.size_for(Some(&driver))).driver(&driver);
    let drawn = draw(&model, backend, &region, 2);
    assert_roughness(&drawn.view(), &truth.view().insert_axis(Axis(0)));
    for field in drawn.outer_iter() {
        // Heights are lognormal, and may lie beyond the example's. A field that ignored its driver
        // would miss by √2 deviations, and one that saw it as steps by half of one.
        let miss = rms(&(block_means(&field).ln() - coarse.ln())) / coarse.ln().std(0.0);
        assert!(miss < 0.35, "{miss}");
    }
}

fn opposite_edges_join(backend: &Backend) {
    for model in [&HILLS, &BEDS] {
        let drawn = draw(model, backend, &Region::new(&[48, 64]).periodic(true), 16);
        for axis in 1..3 {
            let edges = drawn.select(Axis(axis), &[0, drawn.shape()[axis] - 1]);
            let [across, usual] = [&edges, &drawn].map(|field| jumps(&field.view(), axis).mean());
            // At least 70 jumps between labels lie on the edges. Unrelated edges give 2.5 or more.
            assert_near(across.unwrap() / usual.unwrap(), 1.1, 0.6, "the jumps across the edge");
        }
    }
}

fn lines_and_volumes_keep_their_roughness(backend: &Backend) {
    // A patch of a volume has 700 cells. With these sizes, `error` is four standard errors all the same.
    let [line, volume] = [hills(&[4000], 1), beds(&[48, 48, 64], 1)].each_ref().map(fit);
    for (model, size, count) in [(&line, &[6000][..], 1), (&volume, &[41, 50, 53], 4)] {
        let drawn = draw(model, backend, &Region::new(size), count);
        assert_eq!(drawn.raw_dim().slice()[1..], *size);
        assert_roughness(&drawn.view(), &example(model).view());
        assert_share(&drawn.view(), &example(model).view(), |value| value < 1.0);
    }
}

fn shards_hold_the_same_fields(backend: &Backend) {
    let (model, region) = (HILLS.on(backend), Region::new(&[9, 14]));
    let request = Request::new(5).seed(3);
    let whole = model.sample(&request, &region).unwrap();
    let shard = |index| model.sample(&request.clone().shard(index, 3), &region).unwrap();
    assert_eq!([0, 1, 2].map(shard).concat(), whole);
    assert_ne!(whole[0], whole[1]);
    assert_ne!(model.sample(&request.seed(4), &region).unwrap(), whole);
}

/// Rounding picks another donor in a few draws of 1,000, and cells drawn after that one differ too.
/// A small field with its margin has some thousand draws, so about two in three agree in most cells.
/// A wrong kernel would leave none.
fn fields_are_the_references(backend: &Backend) {
    const SIZE: [usize; 2] = [8, 12];
    let mut known = beds(&SIZE, 3);
    known.slice_axis_mut(Axis(1), Slice::from(1..9)).fill(f64::NAN);
    let driver = Field::new(&block_means(&hills(&SIZE, 3).view())).unwrap();
    let heights = hills(&SIZE, 3) + 0.0 * &known;
    for (model, region) in [
        (&HILLS, Region::new(&SIZE)),
        (&BEDS, given(&known).periodic(true)),
        (&REFINING, given(&heights).driver(&driver)),
        (&VOLUME, Region::new(&[3, 4, 5])),
    ] {
        let [found, expected] =
            [backend, &Backend::reference()].map(|backend| draw(model, backend, &region, 12));
        let misses = found - expected;
        let agrees = |misses: &ArrayViewD<'_, f64>| share(misses, |miss| miss.abs() < 0.01) > 0.9;
        let same = misses.outer_iter().filter(agrees).count();
        assert!(same >= 2, "{same} of 12 agree for {model:?}");
    }
}
