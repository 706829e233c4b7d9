//! Saved models come back whole, and anything else is refused.

use lsbs::ndarray::Array2;
use lsbs::{Backend, Error, Localization, Metric, Model, Request, Sampler, Scale, Weights};
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

use crate::simulate;

/// Written in format 1 by `lsbs fit`, with the flags in `tests/fixtures/README.md`.
const VERSION_1: &[u8] = include_bytes!("../fixtures/version-1.lsbs");

const VERSION_2: &[u8] = include_bytes!("../fixtures/version-2.lsbs");

fn draw(model: &Model, backend: &Backend) -> lsbs::Result<Array2<f64>> {
    Sampler::new(model, backend).sample(&Request::new(20).steps(3).seed(1))
}

pub fn is_refusal(error: &Error) -> bool {
    matches!(error, Error::DamagedModel(_) | Error::NewerModel { .. })
}

/// Gives altered bytes a valid checksum, as a faulty writer would.
pub fn resealed(mut bytes: Vec<u8>) -> Vec<u8> {
    bytes.truncate(bytes.len() - 4);
    bytes.extend(crc32fast::hash(&bytes).to_le_bytes());
    bytes
}

#[test]
fn every_kind_of_model_comes_back_the_same() {
    let sets = Localization::Sets(vec![vec![0, 2], vec![1], vec![0, 1, 2]]);
    let fixed = Model::builder().epsilon(0.1 + 0.2);
    let folder = tempfile::tempdir().unwrap();
    for builder in [
        Model::builder().column_names(["a \"b\"", "", "ü\n"]),
        Model::builder().categorical([1]).weights(Weights::Kde).localization(sets.clone()),
        fixed.clone().categorical([2]),
        fixed.clone().localization(sets).scale(Scale::None).steps(7).donors(3),
        fixed.clone().localization(Localization::Full).weights(Weights::Kde),
        fixed.clone().bandwidth_exponent(-0.25),
        fixed.max_iterations(1).allow_unconverged(true),
    ] {
        let (saved, path) =
            (builder.fit(&simulate::ring(90, 3, 1)).unwrap(), folder.path().join("m"));
        saved.save(&path).unwrap();
        let loaded = Model::load(&path).unwrap();
        assert_eq!((loaded.rows(), loaded.heads()), (saved.rows(), saved.heads()));
        assert_eq!(
            (loaded.settings(), loaded.column_names()),
            (saved.settings(), saved.column_names())
        );
        assert_eq!(loaded.to_bytes().unwrap(), std::fs::read(&path).unwrap());
        for backend in [Backend::cpu(), Backend::reference()] {
            assert_eq!(draw(&loaded, &backend).unwrap(), draw(&saved, &backend).unwrap());
        }
    }
    assert_eq!(std::fs::read_dir(folder.path()).unwrap().count(), 1);
}

#[test]
fn a_version_1_file_opens_whole() {
    let model = Model::from_bytes(VERSION_1).unwrap();
    let settings = model.settings();
    assert_eq!(model.column_names().unwrap(), ["temperature", "humidity", "rain"]);
    assert_eq!((settings.epsilon, settings.bandwidth_exponent), (0.05, -0.25));
    assert_eq!((settings.metric, settings.steps, settings.donors), (Metric::Conditional, 5, 4));
    assert_eq!(model.rows().dim(), (40, 3));
    let weather = include_str!("../../examples/data/weather.csv").lines().skip(1).take(40);
    let cells =
        weather.flat_map(|line| line.split(',').take(3).map(|cell| cell.parse::<f64>().unwrap()));
    assert!(model.rows().iter().copied().eq(cells));

    let again = Model::from_bytes(&model.to_bytes().unwrap()).unwrap();
    assert_eq!(draw(&again, &Backend::cpu()).unwrap(), draw(&model, &Backend::cpu()).unwrap());
    assert_eq!([VERSION_1, VERSION_2].map(|bytes| Model::format_of(bytes).unwrap()), [1, 2]);
}

#[test]
fn a_version_2_file_draws_the_rows_that_it_always_drew() {
    let model = Model::from_bytes(VERSION_2).unwrap();
    assert_eq!((model.rows().dim(), model.categorical()), ((600, 6), &[1][..]));
    let pinned = include_str!("../fixtures/version-2.rows.csv").lines().skip(1);
    let cells = pinned.flat_map(|line| line.split(',').map(|cell| cell.parse::<f64>().unwrap()));
    assert!(draw(&model, &Backend::reference()).unwrap().into_iter().eq(cells));
}

#[test]
fn any_cut_or_flipped_bit_is_refused() {
    for at in 0..VERSION_1.len() {
        assert!(matches!(Model::from_bytes(&VERSION_1[..at]), Err(Error::DamagedModel(_))));
        let mut bytes = VERSION_1.to_vec();
        bytes[at] ^= 1 << (at % 8);
        let error = Model::from_bytes(&bytes).unwrap_err();
        assert!(is_refusal(&error), "{error}");
    }
}

#[test]
fn a_newer_format_asks_for_an_upgrade() {
    let (mut bytes, field) = (VERSION_1.to_vec(), br#"\"format\":"#);
    let at = bytes.windows(field.len()).position(|window| window == field).unwrap();
    bytes[at + field.len()] = b'9';
    let error = Model::from_bytes(&resealed(bytes)).unwrap_err();
    assert!(
        matches!(error, Error::NewerModel { found: 9, .. })
            && error.to_string().contains("upgrade")
    );
}

#[test]
fn a_missing_path_is_named() {
    let model = Model::from_bytes(VERSION_1).unwrap();
    for error in [Model::load("no/such.lsbs").unwrap_err(), model.save("no/such.lsbs").unwrap_err()]
    {
        assert!(matches!(error, Error::Io { .. }) && error.to_string().contains("such.lsbs"));
    }
}

proptest! {
    #![proptest_config(Config {
        cases: 450,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..Config::default()
    })]

    #[test]
    fn mutated_files_with_valid_checksums_are_refused_or_draw_finite_rows(
        file in 0..3usize,
        changes in prop::collection::vec((any::<prop::sample::Index>(), any::<u8>()), 1..4),
    ) {
        let mut bytes = [VERSION_1, VERSION_2, include_bytes!("../released/7e229ae/kde-bandwidth.lsbs")][file].to_vec();
        changes.into_iter().for_each(|(at, byte)| *at.get_mut(&mut bytes) = byte);
        match Model::from_bytes(&resealed(bytes)) {
            Ok(model) => prop_assert!(draw(&model, &Backend::cpu())?.iter().all(|x| x.is_finite())),
            Err(error) => prop_assert!(is_refusal(&error), "{error}"),
        }
    }
}
