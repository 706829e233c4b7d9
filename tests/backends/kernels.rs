//! The kernels that hardware gets, and the instruments that time them.

use std::time::Instant;

use lsbs::internal::{Family, Variant};
use lsbs::{Backend, Localization, Model, Request, Sampler, Scheme};

use crate::faults::parabola;
use crate::{Test, simulate, tests};

pub const TESTS: &[Test] = tests![
    the_kernels_for_hardware_draw_the_references_rows,
    the_kernels_for_hardware_change_no_byte_with_the_batch,
    a_profile_has_each_dispatch_once,
    the_self_test_passes,
];

/// On a software adapter nothing else runs them. Many donors make most queries flatten.
fn the_kernels_for_hardware_draw_the_references_rows(backend: &Backend) {
    // Two pages for each head.
    let variant = Variant::default().hardware_kernels().setting("binding_kib", 24).unwrap();
    let (gpu, request) = (backend.variant(variant), Request::new(4096).seed(1).shard(0, 4));
    for donors in [10, 150] {
        let model = Model::builder().donors(donors).fit(&parabola(1400)).unwrap();
        let [found, expected] = [&gpu, &Backend::reference()]
            .map(|backend| model.on(backend).sample(&request).unwrap());
        let misses = (found - &expected).iter().filter(|miss| miss.abs() > 1e-3).count();
        assert!(100 * misses < expected.len(), "{misses}");
    }
}

/// The order of arrival and the size of a batch decide which unrolled copy of a sum a chain meets.
fn the_kernels_for_hardware_change_no_byte_with_the_batch(backend: &Backend) {
    let gpu = backend.variant(Variant::default().hardware_kernels()).tolerance(0.0);
    let paper = Model::builder().epsilon(0.1).steps(2);
    for builder in [Model::builder().donors(150), paper] {
        let sampler = Sampler::new(&builder.fit(&parabola(1400)).unwrap(), &gpu);
        let request = Request::new(4096).scheme(Scheme::SplitStep).raw(true).seed(1);
        let whole = sampler.sample(&request).unwrap();
        for batch in [4096, 4096, 1000, 333] {
            assert_eq!(sampler.sample(&request.clone().batch_size(batch)).unwrap(), whole);
        }
    }
}

fn a_profile_has_each_dispatch_once(backend: &Backend) {
    // More than fit one set of queries.
    const STEPS: usize = 700;
    let gpu = backend.variant(Variant::default()).tolerance(0.0);
    let builder = Model::builder().epsilon(0.1).localization(Localization::Ring { radius: 1 });
    let model = builder.fit(&simulate::normals(100, 5, 1)).unwrap();
    let request = simulate::as_in_the_paper(64, Scheme::SplitStep, STEPS);
    let (instruments, began) = (gpu.instruments().unwrap(), Instant::now());
    let profile = instruments.profile(|| model.on(&gpu).sample(&request).map(drop));
    assert_eq!(profile.is_ok(), instruments.can_profile());

    if let Ok(kernels) = profile {
        let sum = kernels.iter().find(|kernel| kernel.name.starts_with("sum-3-mean")).unwrap();
        assert!(sum.dispatches == STEPS && sum.seconds > 0.0, "{kernels:?}");
        let total: f64 = kernels.iter().map(|kernel| kernel.seconds).sum();
        assert!(total < began.elapsed().as_secs_f64(), "{kernels:?}");
    }
}

fn the_self_test_passes(backend: &Backend) {
    for family in [Family::Fit, Family::Step, Family::Sweep, Family::Field] {
        pollster::block_on(backend.self_test(family)).unwrap();
    }
}
