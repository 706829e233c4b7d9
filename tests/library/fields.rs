//! What fields do on any backend: examples, options, refusals, files and the report.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, LazyLock};

use lsbs::ndarray::{Array2, Array3, ArrayD, array, s};
use lsbs::{Backend, Error, Field, FieldModel, Model, Monitor, Region, Request, Weights};

use crate::laws::{beds, hills, jumps, smooth};

static BEDS: LazyLock<FieldModel> =
    LazyLock::new(|| FieldModel::fit(&field(&beds(&[64, 64], 1))).unwrap().on(&Backend::cpu()));

fn field(cells: &ArrayD<f64>) -> Field {
    Field::new(cells).unwrap()
}

fn draw(model: &FieldModel, size: &[usize]) -> lsbs::Result<Field> {
    Ok(model.sample(&Request::new(1).seed(1), &Region::new(size))?.swap_remove(0))
}

#[track_caller]
fn assert_refused<T: std::fmt::Debug>(result: lsbs::Result<T>, clue: &str) {
    let message = result.unwrap_err().to_string();
    assert!(message.contains(clue), "{message}");
}

#[test]
fn examples_of_several_sizes_are_learned_from_around_their_gaps() {
    let mut examples = [hills(&[60, 70], 1), hills(&[75, 50], 2)];
    let roughness = examples.each_ref().map(|example| jumps(&example.view(), 1).mean().unwrap());
    examples[0].slice_mut(s![20..40, 30..45]).fill(f64::NAN);
    let model = FieldModel::builder().fit(&examples.each_ref().map(field)).unwrap();
    assert_eq!((model.size(), model.examples()[1].view()), (&[60, 70][..], examples[1].view()));

    // A gap that was read as a number would come back as flat patches, on 4% of the cells.
    let drawn = draw(&model, &[200, 200]).unwrap();
    let found = jumps(&drawn.view(), 1);
    assert!(drawn.view().iter().all(|&height| height > 0.0));
    assert!(found.mapv(|jump| f64::from(jump < 1e-6)).mean().unwrap() < 0.02);
    // An example's mean jump has a standard error of 12%, and the drawn field's one of 4%.
    let ratio = found.mean().unwrap() / f64::midpoint(roughness[0], roughness[1]);
    assert!(ratio.ln().abs() < 4.0 * 0.12f64.hypot(0.04), "{ratio}");
}

/// Winding waves of about 13 cells, with a little noise.
fn waves(side: usize) -> ArrayD<f64> {
    let wave = |(y, x): (usize, usize)| (0.5 * y as f64 + (0.2 * x as f64).sin()).sin();
    Array2::from_shape_fn((side, side), wave).into_dyn() + smooth(&[side, side], &[], 1) / 30.0
}

/// If the coarsest lattice loses their phase, the jumps along the waves double. The bound lies halfway.
#[test]
fn a_small_example_keeps_its_waves() {
    let example = waves(48);
    let drawn = draw(&FieldModel::fit(&field(&example)).unwrap(), &[128, 128]).unwrap();
    let [real, found] =
        [example.view(), drawn.view()].map(|field| jumps(&field, 1).mean().unwrap());
    assert!(found < 2f64.sqrt() * real, "{found} for {real}");
}

/// A whole stencil would fit at one place in 10,000.
#[test]
fn scattered_gaps_are_filled() {
    let truth = hills(&[80, 80], 1);
    let gaps = smooth(&[80, 80], &[], 2).mapv(|chance| if chance > 0.75 { f64::NAN } else { 0.0 });
    let known = field(&(&truth + gaps));
    let region = Region::new(&[80, 80]).given(&known);
    let filled = FieldModel::fit(&known).unwrap().sample(&Request::new(1).seed(1), &region);
    // A cell's neighbours tell it to within 0.15 deviations. Any other cell would miss by √2, which
    // over all cells is 0.67.
    let misses = &filled.unwrap()[0].view() - &truth;
    assert!(misses.std(0.0) < 0.2 * truth.std(0.0), "{}", misses.std(0.0) / truth.std(0.0));
}

#[test]
fn constants_and_tiny_sizes_come_out_whole() {
    let constant = FieldModel::fit(&field(&ArrayD::from_elem(vec![30, 30], 2.5))).unwrap();
    assert!(draw(&constant, &[5, 70]).unwrap().view().iter().all(|&value| value == 2.5));
    for size in [[1, 1], [1, 50], [3, 2]] {
        let region = Region::new(&size).periodic(size[0] > 1);
        assert_eq!(BEDS.sample(&Request::new(1), &region).unwrap()[0].size(), size);
    }
    assert!(BEDS.sample(&Request::new(0), &Region::new(&[4, 4])).unwrap().is_empty());
}

#[test]
fn each_option_changes_the_fields() {
    let example = [field(&(hills(&[40, 40], 1) * 20.0).round())];
    let fit = |options| FieldModel::builder().options(options).fit(&example).unwrap();
    let (plain, options) = (draw(&fit(Model::builder()), &[30, 30]).unwrap(), Model::builder());
    for changed in [
        options.clone().donors(200),
        options.clone().weights(Weights::Kde),
        options.categorical([0]),
    ] {
        assert_ne!(draw(&fit(changed), &[30, 30]).unwrap(), plain);
    }
}

#[test]
fn bad_examples_are_refused() {
    let fit = |examples: &[Field]| FieldModel::builder().fit(examples);
    assert_refused(fit(&[]), "number of examples");
    assert_refused(fit(&[field(&hills(&[7, 9], 1))]), "too small");
    assert_refused(fit(&[field(&ArrayD::from_elem(vec![40, 40], f64::NAN))]), "nothing but gaps");
    assert_refused(fit(&[field(&hills(&[40, 40], 1)), field(&hills(&[400], 1))]), "axes");
    assert_refused(fit(&[Field::of_variables(&Array3::<f32>::zeros((40, 40, 9))).unwrap()]), "8");
    assert_refused(Field::new(&array![[0.0, f64::INFINITY]]), "NaN for a gap");
    assert_refused(Field::new(&Array2::<f32>::zeros((0, 4))), "shape");
    let driven = FieldModel::builder().drivers(&[field(&hills(&[7, 10], 1))]);
    assert_refused(driven.fit(&[field(&hills(&[40, 40], 1))]), "whole fraction");
}

#[test]
fn bad_regions_are_refused() {
    let sample = |region: Region| BEDS.sample(&Request::new(1), &region);
    let region = Region::new(&[1, 2]);
    assert_refused(sample(Region::new(&[10])), "one for each axis");
    assert_refused(sample(Region::new(&[10, 0])), "from 1 on");
    assert_refused(sample(Region::new(&[usize::MAX; 2])), "values in one field");
    assert_refused(
        sample(region.clone().given(&Field::new(&array![[0.0, 5.0]]).unwrap())),
        "labels",
    );
    assert_refused(sample(region.clone().given(&Field::new(&array![[0.0]]).unwrap())), "1x2");
    assert_refused(
        sample(region.clone().driver(&Field::new(&array![[0.0]]).unwrap())),
        "no driver",
    );
    assert!(BEDS.sample(&Request::new(1).given(&[[0.0]]), &region).is_err());
}

#[test]
fn progress_ends_at_its_total_and_a_cancelled_draw_stops() {
    let (left, region) = (Arc::new(AtomicU64::new(u64::MAX)), Region::new(&[50, 50]));
    let seen = left.clone();
    let monitor = Monitor::new().on_progress(move |progress| {
        seen.fetch_min(progress.total - progress.done, Relaxed);
    });
    let request = Request::new(3).monitor(&monitor);
    BEDS.sample(&request, &region).unwrap();
    assert_eq!(left.load(Relaxed), 0);

    let mut fields = BEDS.fields(&request, &region).unwrap();
    monitor.cancel();
    assert!(matches!(fields.next(), Some(Err(Error::Cancelled))) && fields.next().is_none());
    let cancelled = FieldModel::builder().options(Model::builder().monitor(&monitor));
    assert!(matches!(cancelled.fit(&BEDS.examples()), Err(Error::Cancelled)));
}

#[cfg(feature = "table")]
#[test]
fn the_report_tells_new_fields_from_copies_and_from_wrong_ones() {
    use lsbs::{Report, Verdict};
    for law in [hills, beds] {
        // Smaller examples have too few patches to settle their contrast.
        let example = law(&[256, 256], 1);
        let verdict =
            |drawn: &[Field]| Report::of_fields(&[field(&example)], drawn).unwrap().verdict();
        let model = FieldModel::fit(&field(&example)).unwrap();
        let drawn = model.sample(&Request::new(4).seed(1), &Region::new(&[256, 256])).unwrap();
        let report = Report::of_fields(&[field(&example)], &drawn).unwrap();
        assert_eq!(report.verdict(), Verdict::Faithful, "{}", report.summary());
        assert_eq!(
            verdict(&[2, 3, 4].map(|seed| field(&law(&[256, 256], seed)))),
            Verdict::Faithful
        );
        assert_eq!(
            verdict(&[Field::new(example.slice(s![9..140, 20..150])).unwrap()]),
            Verdict::Copies
        );
        assert_eq!(verdict(&[field(&law(&[256, 256], 2).reversed_axes())]), Verdict::Unfaithful);
        let noise = field(&(smooth(&[256, 256], &[], 3) * 3.0 + 5.0));
        assert_eq!(verdict(&[drawn[0].clone(), noise]), Verdict::Unfaithful);
    }
    // These nearly repeat themselves, but a copy repeats their noise too.
    let waves = [field(&waves(128))];
    assert_eq!(Report::of_fields(&waves, &waves).unwrap().verdict(), Verdict::Copies);
}

#[cfg(feature = "persist")]
mod files {
    use proptest::prelude::*;
    use proptest::test_runner::{Config, RngSeed};

    use super::*;
    use crate::model_files::{is_refusal, resealed};

    const SAVED: &[u8] = include_bytes!("../fixtures/field.lsbs");

    #[test]
    fn a_model_comes_back_the_same() {
        let (example, zones) = (hills(&[40, 48], 1), field(&beds(&[20, 24], 1)));
        let builder = FieldModel::builder().drivers(std::slice::from_ref(&zones)).note("ü");
        let saved = builder.fit(&[field(&example)]).unwrap();
        let loaded = FieldModel::from_bytes(&saved.to_bytes().unwrap()).unwrap();
        assert_eq!((loaded.note(), loaded.size_for(Some(&zones))), ("ü", vec![40, 48]));
        let (request, region) = (Request::new(2).seed(1), Region::new(&[40, 48]).driver(&zones));
        assert_eq!(
            loaded.sample(&request, &region).unwrap(),
            saved.sample(&request, &region).unwrap()
        );
        assert_refused(Model::from_bytes(&saved.to_bytes().unwrap()), "FieldModel");
    }

    #[test]
    fn a_stored_model_draws_the_field_that_it_always_drew() {
        let model = FieldModel::from_bytes(SAVED).unwrap().on(&Backend::reference());
        let pinned = include_str!("../fixtures/field.cells.csv").split([',', '\n']);
        let pinned = pinned.filter_map(|cell| cell.parse::<f64>().ok());
        assert!(draw(&model, &[12, 16]).unwrap().view().iter().copied().eq(pinned));
    }

    proptest! {
        #![proptest_config(Config {
            cases: 200,
            rng_seed: RngSeed::Fixed(1),
            failure_persistence: None,
            ..Config::default()
        })]

        /// Most changes fall on the manifest, which comes first.
        #[test]
        fn mutated_files_are_refused_or_draw_finite_fields(
            at in prop_oneof![3 => 0..4000usize, 1 => 0..SAVED.len()],
            byte in prop_oneof![b'0'..=b'9', any::<u8>()],
        ) {
            let mut bytes = SAVED.to_vec();
            bytes[at] = byte;
            match FieldModel::from_bytes(&resealed(bytes)) {
                Ok(model) => prop_assert!(draw(&model, &[9, 9])?.view().iter().all(|x| x.is_finite())),
                Err(error) => prop_assert!(is_refusal(&error), "{error}"),
            }
        }
    }
}
