//! What only a GPU has: limits, faults, stored matrices, WGSL and the application's own device.

use std::sync::{LazyLock, Mutex};

use lsbs::ndarray::{Array2, array};
use lsbs::wgpu::{self, BufferUsages};
use lsbs::{Backend, Error, Model, Monitor, Request, Sampler, Scale, Scheme, Start, Weights};

use crate::bad_input::assert_fails;
use crate::support::*;
use crate::{Test, conditioning, parity, simulate, tests};

pub const TESTS: &[Test] = tests![
    default_limits_and_no_features_suffice,
    small_limits_are_met_by_chunking,
    stored_half_and_recomputed_kernels_agree,
    a_fit_counts_every_one_of_many_rows,
    wide_roots_resume_across_dispatches,
    wgsl_and_closure_likelihoods_agree,
    bad_wgsl_gives_the_compilers_message,
    a_non_finite_wgsl_gradient_names_its_chain_and_step,
    recorded_steps_fill_the_documented_buffer,
    a_destroyed_device_is_an_error,
    a_destroyed_device_can_fall_back,
];

/// NVIDIA's Linux driver can crash if two threads open it at once.
pub static OPENING: Mutex<()> = Mutex::new(());

/// A host's device, whose own error handler must never hear from the library.
pub fn host(limits: wgpu::Limits) -> (wgpu::Device, wgpu::Queue) {
    static INSTANCE: LazyLock<wgpu::Instance> = LazyLock::new(|| {
        wgpu::Instance::new(wgpu::InstanceDescriptor::new_without_display_handle_from_env())
    });
    let _alone = OPENING.lock();
    let adapter = pollster::block_on(INSTANCE.request_adapter(&Default::default())).unwrap();
    let descriptor = wgpu::DeviceDescriptor { required_limits: limits, ..Default::default() };
    let (device, queue) = pollster::block_on(adapter.request_device(&descriptor)).unwrap();
    device.on_uncaptured_error(std::sync::Arc::new(|error| {
        eprintln!("an error reached the host: {error}");
        std::process::abort()
    }));
    (device, queue)
}

fn on_host(limits: wgpu::Limits) -> Backend {
    let (device, queue) = host(limits);
    Backend::from_device(&device, &queue)
}

fn small_limits() -> wgpu::Limits {
    wgpu::Limits {
        max_storage_buffer_binding_size: 12 << 10,
        max_buffer_size: 16 << 10,
        max_compute_workgroups_per_dimension: 7,
        ..wgpu::Limits::downlevel_defaults()
    }
}

fn standard(localization: &str) -> lsbs::ModelBuilder {
    paper(&Backend::reference(), 0.2, localization).scale(Scale::Standard)
}

fn ring_model() -> Model {
    standard("ring:1").fit(&simulate::ring(120, 4, 1)).unwrap()
}

fn default_limits_and_no_features_suffice(_: &Backend) {
    parity::check(
        &on_host(wgpu::Limits::default()).half_precision(true),
        standard("ring:1"),
        150,
        5,
    );
}

fn small_limits_are_met_by_chunking(_: &Backend) {
    let backend = on_host(small_limits());
    // Several groups and arenas, and then heads whose rows fill several pages.
    parity::check(&backend, standard("ring:1"), 203, 9);
    parity::check(&backend, standard("full"), 701, 5);
    parity::check(&backend, standard("full").bandwidth_exponent(-0.3), 301, 10);

    let too_wide = standard("line:0").fit(&simulate::normals(5, 600, 1)).unwrap();
    assert_fails!(
        Sampler::new(&too_wide, &backend).sample(&Request::new(1)),
        Error::TooLarge { .. }
    );
}

fn stored_half_and_recomputed_kernels_agree(backend: &Backend) {
    // Only wide heads are stored unasked.
    let rows = simulate::ring(403, 11, 1);
    let expected = standard("ring:4").epsilon(1.0).fit_tolerance(1e-9).fit(&rows).unwrap();
    let two_heads = backend.clone().memory_budget(2 * 4 * 416 * 416);
    for backend in
        [two_heads, backend.clone().half_precision(true), backend.clone().memory_budget(0)]
    {
        for (found, expected) in standard("ring:4")
            .epsilon(1.0)
            .backend(&backend)
            .fit(&rows)
            .unwrap()
            .heads()
            .iter()
            .zip(expected.heads())
        {
            assert_close(
                &found.log_scaling(),
                &expected.log_scaling(),
                weight_error(15.0),
                "log v",
            );
        }
    }
}

/// With equal rows, T is all ones, and the first residual is M − 1 exactly.
fn a_fit_counts_every_one_of_many_rows(backend: &Backend) {
    let builder = paper(backend, 1.0, "full").max_iterations(1).allow_unconverged(true);
    let model = builder.fit(&Array2::<f32>::zeros((70_000, 1))).unwrap();
    assert_eq!(model.heads()[0].convergence().unwrap().residual, 69_999.0);
}

fn wide_roots_resume_across_dispatches(backend: &Backend) {
    let (rows, columns) = (300, 40);
    let model = paper(backend, 10.0, "full")
        .weights(Weights::Kde)
        .fit(&simulate::normals(rows, columns, 1))
        .unwrap();
    let (states, noise) = (simulate::normals(3, columns, 2), simulate::normals(3, columns, 3));
    let step = |backend: &Backend| {
        exact(&model, backend).step(Scheme::DataAware, &states, &noise).unwrap()
    };
    // S is near the identity, so its root is as accurate as S; each rotation rounds once more.
    let allowed = weight_error(2.0) * columns as f64;
    assert_close(&step(backend), &step(&Backend::reference()), allowed, "a data-aware step");
    assert_close(
        &step(&Backend::cpu()),
        &step(&Backend::reference()),
        allowed,
        "the same on the cpu",
    );
}

const GRADIENT: &str = "
    fn log_likelihood_gradient(x: array<f32, COLUMNS>, chain: u32) -> array<f32, COLUMNS> {
        var gradient: array<f32, COLUMNS>;
        gradient[0] = 1.5 - x[0];
        return gradient;
    }";

fn wgsl_and_closure_likelihoods_agree(backend: &Backend) {
    let model = standard("ring:1").fit(&(simulate::ring(120, 4, 1) * 2.0 + 1.0)).unwrap();
    for scheme in SCHEMES {
        let request = Request::new(70).scheme(scheme).steps(2).raw(true).seed(1);
        let found =
            exact(&model, backend).sample(&request.clone().likelihood_wgsl(GRADIENT)).unwrap();
        let request = request.likelihood(conditioning::unit_noise_on_the_first);
        let expected = exact(&model, &Backend::reference()).sample(&request).unwrap();
        assert_close(&found, &expected, 4.0 * step_error(scheme, 15.0), &scheme.to_string());
    }
    let request = Request::new(1).likelihood_wgsl(GRADIENT);
    assert_fails!(Sampler::new(&model, &Backend::cpu()).sample(&request), Error::Unsupported(_));
}

fn bad_wgsl_gives_the_compilers_message(_: &Backend) {
    let sampler = Sampler::new(&ring_model(), &on_host(wgpu::Limits::default()));
    for (source, clue) in [
        (GRADIENT.replace("x[0]", "nonsense"), "nonsense"),
        (String::new(), "log_likelihood_gradient"),
    ] {
        let error = sampler.sample(&Request::new(1).likelihood_wgsl(&source)).unwrap_err();
        assert!(matches!(&error, Error::Shader(message) if message.contains(clue)), "{error}");
    }
    assert_eq!(sampler.sample(&Request::new(1).likelihood_wgsl(GRADIENT)).unwrap().nrows(), 1);
}

fn a_non_finite_wgsl_gradient_names_its_chain_and_step(backend: &Backend) {
    // Infinite for chain 5, once it has left its start.
    let source = GRADIENT
        .replace("1.5 - x[0]", "bitcast<f32>(select(0u, 0x7F800000u, chain == 5u && x[0] < 50.0))");
    let request =
        Request::new(8).start_at(&[[100.0; 4]]).steps(4).batch_size(3).likelihood_wgsl(&source);
    assert_fails!(
        Sampler::new(&ring_model(), backend).sample(&request),
        Error::NonFiniteGradient { chain: 5, step: 1, .. }
    );
}

fn recorded_steps_fill_the_documented_buffer(_: &Backend) {
    let ((device, queue), model) = (host(small_limits()), ring_model());
    let sampler = exact(&model, &Backend::from_device(&device, &queue));
    let request = Request::new(300)
        .given(&array![[0.5, f64::NAN, f64::NAN, f64::NAN]])
        .steps(6)
        .raw(true)
        .seed(1);
    let mut chains = sampler.chains(&request).unwrap();
    let buffer = chains.buffer().unwrap();
    let usage = BufferUsages::COPY_DST | BufferUsages::MAP_READ;
    let copy = device.create_buffer(&wgpu::BufferDescriptor {
        label: None,
        size: buffer.size(),
        usage,
        mapped_at_creation: false,
    });

    let mut encoder = device.create_command_encoder(&Default::default());
    chains.record(&mut encoder, 2).unwrap();
    chains.record(&mut encoder, 4).unwrap();
    encoder.copy_buffer_to_buffer(&buffer, 0, &copy, 0, None);
    queue.submit([encoder.finish()]);
    copy.map_async(wgpu::MapMode::Read, .., Result::unwrap);
    device.poll(wgpu::PollType::wait_indefinitely()).unwrap();
    let values: Vec<f32> = bytemuck::cast_slice(&copy.get_mapped_range(..).unwrap()).to_vec();

    let expected = sampler.sample(&request).unwrap();
    let found = Array2::from_shape_fn(expected.dim(), |(chain, column)| {
        f64::from(values[chain * 4 + column])
    });
    assert_close(
        &found,
        &expected,
        4.0 * f64::from(f32::EPSILON) * largest(&expected),
        "the buffer",
    );
    assert_eq!(chains.read().unwrap(), expected);
    chains.set_given(&[[f64::NAN; 4]]).unwrap();
    assert_eq!(chains.buffer().unwrap(), buffer);
    assert_fails!(
        exact(&model, &Backend::cpu()).chains(&request).unwrap().buffer(),
        Error::Unsupported(_)
    );
}

/// A request that destroys the device once the second batch is under way.
fn sabotaged(device: wgpu::Device) -> Request {
    let monitor = Monitor::new().on_progress(move |progress| {
        if 2 * progress.done >= progress.total {
            device.destroy();
        }
    });
    Request::new(40)
        .scheme(Scheme::SplitStep)
        .start(Start::Rows)
        .steps(2)
        .batch_size(10)
        .raw(true)
        .seed(1)
        .monitor(&monitor)
}

fn a_destroyed_device_is_an_error(_: &Backend) {
    let (device, queue) = host(wgpu::Limits::default());
    let backend = Backend::from_device(&device, &queue);
    let sampler = Sampler::new(&ring_model(), &backend);
    let mut chains = sampler.chains(&Request::new(3)).unwrap();
    assert_fails!(sampler.sample(&sabotaged(device)), Error::Device(_));
    assert_fails!(chains.advance(1), Error::Device(_));
    assert_fails!(chains.read(), Error::Device(_));
    assert_fails!(sampler.kernel_matrix(0), Error::Device(_));
    assert_fails!(sampler.means(&[[0.0; 4]]), Error::Device(_));
    assert_fails!(
        standard("full").backend(&backend).fit(&simulate::ring(9, 4, 1)),
        Error::Device(_)
    );
}

fn a_destroyed_device_can_fall_back(_: &Backend) {
    let ((device, queue), model) = (host(wgpu::Limits::default()), ring_model());
    let (backend, request) =
        (Backend::from_device(&device, &queue).fall_back_to_cpu(true), sabotaged(device));
    let mut batches = Sampler::new(&model, &backend).batches(&request).unwrap();
    assert!(batches.plan().backend.starts_with("gpu"));
    let found: Vec<f64> = batches.by_ref().flat_map(Result::unwrap).collect();
    assert!(batches.plan().backend.starts_with("cpu"));

    let expected = Sampler::new(&model, &Backend::reference()).sample(&request).unwrap();
    let found = Array2::from_shape_vec(expected.dim(), found).unwrap();
    assert_close(
        &found,
        &expected,
        4.0 * step_error(Scheme::SplitStep, 15.0),
        "rows from both backends",
    );
    assert_eq!(
        standard("full").backend(&backend).fit(&simulate::ring(9, 4, 1)).unwrap().heads().len(),
        1
    );
}
