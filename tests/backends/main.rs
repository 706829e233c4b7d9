//! Everything that must hold on each backend. Tests that need an adapter are listed as ignored
//! where there is none, unless `CI` is set.

mod bad_input;
mod chains;
mod conditioning;
#[cfg(feature = "gpu")]
mod device;
#[cfg(feature = "gpu")]
mod embedding;
mod evidence;
mod experiments;
#[cfg(feature = "gpu")]
mod faults;
mod fields;
#[cfg(feature = "gpu")]
mod kernels;
#[path = "../../examples/common/laws.rs"]
mod laws;
mod parity;
mod properties;
#[cfg(all(feature = "gpu", feature = "tabular"))]
mod released;
mod series;
mod shortcuts;
#[path = "../../examples/common/simulate.rs"]
mod simulate;
mod support;
mod sweep;
mod tables;
#[cfg(feature = "gpu")]
mod tutorial;
mod vectors;

use libtest_mimic::{Arguments, Trial};
use lsbs::Backend;

type Test = (&'static str, fn(&Backend));

/// Lists tests under their paths.
macro_rules! tests {
    ($($test:ident),+ $(,)?) => {
        &[$((concat!(module_path!(), "::", stringify!($test)), $test)),+]
    };
}
use tests;

const EVERYWHERE: &[&[Test]] = &[
    vectors::TESTS,
    properties::TESTS,
    conditioning::TESTS,
    chains::TESTS,
    bad_input::TESTS,
    sweep::TESTS,
    evidence::TESTS,
    series::TESTS,
];

/// Those that compare with the reference, or are too large for it.
const ON_FAST_BACKENDS: &[&[Test]] = &[
    parity::TESTS,
    shortcuts::TESTS,
    experiments::TESTS,
    sweep::PARITY,
    series::PARITY,
    #[cfg(feature = "table")]
    series::STATIONS,
    fields::PARITY,
];

#[cfg(feature = "gpu")]
const ON_GPU: &[&[Test]] = &[
    device::TESTS,
    embedding::TESTS,
    faults::TESTS,
    #[cfg(feature = "table")]
    faults::WITH_TABLES,
    kernels::TESTS,
    #[cfg(feature = "tabular")]
    released::TESTS,
    tutorial::TESTS,
];

fn trials(label: &str, backend: Result<Backend, String>, tests: &[&[Test]]) -> Vec<Trial> {
    let trial = |&(path, test): &Test| {
        let (backend, name) = (backend.clone(), path.replacen("backends", label, 1));
        let ignored = match &backend {
            // Lavapipe's waits never time out, so `.ci/run` takes this test to another driver.
            Ok(backend) => path.contains("does_not_answer") && backend.name().contains("llvmpipe"),
            Err(_) => std::env::var_os("CI").is_none(),
        };
        Trial::test(name, move || backend.map(|backend| test(&backend)).map_err(Into::into))
            .with_ignored_flag(ignored)
    };
    tests.iter().copied().flatten().map(trial).collect()
}

fn main() -> std::process::ExitCode {
    let (mut arguments, fast) = (Arguments::from_args(), [EVERYWHERE, ON_FAST_BACKENDS].concat());
    let mut all = trials("reference", Ok(Backend::reference()), EVERYWHERE);
    all.extend(trials("cpu", Ok(Backend::cpu()), &[&fast[..], &[fields::ON_CPU]].concat()));
    #[cfg(feature = "gpu")]
    {
        let gpu = Backend::gpu().map_err(|error| error.to_string());
        match &gpu {
            Ok(gpu) => eprintln!("the gpu tests run on {}", gpu.name()),
            Err(error) => eprintln!("the gpu tests cannot run: {error}"),
        }
        all.extend(trials("gpu", gpu, &[&fast[..], ON_GPU].concat()));
    }
    // A software adapter compiles its shaders on one thread, so other tests run while its own wait.
    all.sort_by_cached_key(|trial| trial.name().split_once("::").map(|(_, test)| test.to_owned()));
    let cores = std::thread::available_parallelism().map_or(1, usize::from);
    arguments.test_threads.get_or_insert(cores + 2);
    libtest_mimic::run(&arguments, all).exit_code()
}
