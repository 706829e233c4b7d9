//! Chains that the application records into its own encoder, and the default model's WGSL.

use lsbs::ndarray::Array2;
use lsbs::wgpu::{self, BufferUsages};
use lsbs::{Backend, Error, Model, Region, Request, Sampler};

use crate::bad_input::assert_fails;
use crate::device::host;
use crate::evidence::{CHAINS, draw};
use crate::support::*;
use crate::tables::*;
use crate::{Test, tests};

pub const TESTS: &[Test] = tests![
    each_frame_gets_rows_for_its_own_given_cells,
    recorded_time_steps_keep_their_memory_on_the_device,
    wgsl_gives_the_default_models_posterior,
    wgsl_by_value_serves_the_papers_model,
    small_limits_change_no_row,
    recorded_fields_are_those_that_are_sampled,
];

fn three_frames(device: &wgpu::Device, frame: &wgpu::Buffer) -> wgpu::Buffer {
    let usage = BufferUsages::COPY_DST | BufferUsages::MAP_READ;
    device.create_buffer(&wgpu::BufferDescriptor {
        label: None,
        size: 3 * frame.size(),
        usage,
        mapped_at_creation: false,
    })
}

fn read(device: &wgpu::Device, frames: &wgpu::Buffer) -> Vec<f64> {
    frames.map_async(wgpu::MapMode::Read, .., Result::unwrap);
    device.poll(wgpu::PollType::wait_indefinitely()).unwrap();
    bytemuck::cast_slice::<_, f32>(&frames.get_mapped_range(..).unwrap())
        .iter()
        .map(|&x| f64::from(x))
        .collect()
}

fn recorded_time_steps_keep_their_memory_on_the_device(_: &Backend) {
    let (device, queue) = host(wgpu::Limits::default());
    let dynamics = crate::series::DRIVEN.on(&Backend::from_device(&device, &queue));
    let [mut recorded, mut stepped] =
        [(); 2].map(|()| dynamics.runs(&Request::new(100).seed(1)).unwrap());
    let buffer = recorded.buffer().unwrap();
    let (frames, mut encoder, mut expected) = (
        three_frames(&device, &buffer),
        device.create_command_encoder(&Default::default()),
        Vec::new(),
    );
    for (frame, driver) in (0..).zip([f64::NAN, 2.0, f64::NAN]) {
        [&mut recorded, &mut stepped]
            .into_iter()
            .for_each(|runs| runs.set_given(&[[driver, f64::NAN, f64::NAN]]).unwrap());
        recorded.record(&mut encoder).unwrap();
        encoder.copy_buffer_to_buffer(&buffer, 0, &frames, frame * buffer.size(), buffer.size());
        stepped.advance(1).unwrap();
        expected.extend(stepped.read().unwrap());
    }
    queue.submit([encoder.finish()]);
    let [found, expected] = [read(&device, &frames), expected].map(lsbs::ndarray::Array1::from);
    assert_close(
        &found,
        &expected,
        4.0 * f64::from(f32::EPSILON) * largest(&expected),
        "the frames",
    );
    [&mut recorded, &mut stepped].into_iter().for_each(|runs| runs.advance(2).unwrap());
    assert_eq!(recorded.read().unwrap(), stepped.read().unwrap());
}

fn each_frame_gets_rows_for_its_own_given_cells(_: &Backend) {
    let (device, queue) = host(wgpu::Limits::default());
    let paper = Model::builder().epsilon(0.05).fit(&mixed(200, 1)).unwrap();
    for model in [&MIXED, &paper] {
        let sampler = exact(model, &Backend::from_device(&device, &queue));
        let request = Request::new(100)
            .given(&only(&[(1, 0.0)]))
            .seed(1)
            .raw(model.settings().epsilon == 0.05);
        let [mut recorded, mut stepped] = [(); 2].map(|()| sampler.chains(&request).unwrap());
        let buffer = recorded.buffer().unwrap();
        let frames = three_frames(&device, &buffer);

        let (mut encoder, mut expected) =
            (device.create_command_encoder(&Default::default()), Vec::new());
        for (frame, value) in (0..).zip([2.0, -2.0, -2.0]) {
            [&mut recorded, &mut stepped]
                .into_iter()
                .for_each(|chains| chains.set_given(&only(&[(1, value)])).unwrap());
            recorded.record(&mut encoder, 1).unwrap();
            encoder.copy_buffer_to_buffer(
                &buffer,
                0,
                &frames,
                frame * buffer.size(),
                buffer.size(),
            );
            stepped.advance(1).unwrap();
            expected.extend(stepped.read().unwrap());
        }
        queue.submit([encoder.finish()]);
        let found = read(&device, &frames);

        let [found, expected] =
            [found, expected].map(|cells| Array2::from_shape_vec((3, 600), cells).unwrap());
        assert_close(
            &found,
            &expected,
            4.0 * f64::from(f32::EPSILON) * largest(&expected),
            "the frames",
        );
        assert_ne!(found.row(1), found.row(2));
        assert_eq!(recorded.read().unwrap(), stepped.read().unwrap());
    }
}

const VALUE: &str = "
    fn log_likelihood(x: array<f32, COLUMNS>, chain: u32) -> f32 {
        return -0.5 * (2.4 - x[1]) * (2.4 - x[1]);
    }";

const GRADIENT: &str = "
    fn log_likelihood_gradient(x: array<f32, COLUMNS>, chain: u32) -> array<f32, COLUMNS> {
        return array(0.0, 2.4 - x[1], 0.0, 0.0, 0.0, 0.0);
    }";

fn wgsl_gives_the_default_models_posterior(backend: &Backend) {
    for request in [
        Request::new(CHAINS).log_likelihood_wgsl(VALUE),
        Request::new(CHAINS).likelihood_wgsl(GRADIENT),
    ] {
        let error =
            posterior_error(&MIXED, &draw(&MIXED, backend, request), |x| gaussian(x[1] - 2.4, 1.0));
        assert!(error < POSTERIOR_ERROR, "{error}");
    }
    let (sampler, request) = (Sampler::new(&MIXED, backend), Request::new(8));
    let broken =
        VALUE.replace("return", "return bitcast<f32>(select(0u, 0x7FC00000u, chain == 5u)) +");
    assert_fails!(
        sampler.sample(&request.clone().log_likelihood_wgsl(&broken)),
        Error::InvalidLikelihood { chain: 5, step: 0, .. }
    );
    assert_fails!(sampler.sample(&request.log_likelihood_wgsl(GRADIENT)), Error::Shader(_));
}

fn wgsl_by_value_serves_the_papers_model(backend: &Backend) {
    let model = Model::builder().epsilon(0.05).fit(&mixed(200, 1)).unwrap();
    let request = Request::new(50).seed(1).steps(2).raw(true);
    let [by_value, by_gradient] =
        [request.clone().log_likelihood_wgsl(VALUE), request.likelihood_wgsl(GRADIENT)]
            .map(|request| exact(&model, backend).sample(&request).unwrap());
    assert_eq!(agreement(&model, &by_value, &by_gradient, 1e-3), 1.0);
}

/// Each head needs several pages, and the chains several arenas.
fn small_limits_change_no_row(backend: &Backend) {
    let limits = wgpu::Limits {
        max_storage_buffer_binding_size: 32 << 10,
        max_compute_workgroups_per_dimension: 7,
        ..wgpu::Limits::downlevel_defaults()
    };
    let (device, queue) = host(limits);
    let request = Request::new(500).seed(1).steps(2).observed(&only(&[(3, 1.0)]), 0.5);
    let [found, expected] = [&Backend::from_device(&device, &queue), backend]
        .map(|backend| Sampler::new(&MIXED, backend).sample(&request).unwrap());
    assert_eq!(found, expected);
}

fn recorded_fields_are_those_that_are_sampled(_: &Backend) {
    let (device, queue) = host(wgpu::Limits::default());
    let model = crate::fields::HILLS.on(&Backend::from_device(&device, &queue));
    let region = Region::new(&[13, 30]);
    let (mut recorder, mut frames) = (model.recorder(&region, 2).unwrap(), None);
    let (mut encoder, mut expected) = (device.create_command_encoder(&Default::default()), vec![]);
    for seed in 0..3 {
        let buffer = recorder.record(&mut encoder, seed).unwrap();
        let frames = frames.get_or_insert_with(|| three_frames(&device, &buffer));
        encoder.copy_buffer_to_buffer(&buffer, 0, frames, seed * buffer.size(), buffer.size());
        for field in model.sample(&Request::new(2).seed(seed), &region).unwrap() {
            expected.extend(field.view());
        }
    }
    queue.submit([encoder.finish()]);
    let [found, expected] =
        [read(&device, &frames.unwrap()), expected].map(lsbs::ndarray::Array1::from);
    let rounding = 4.0 * f64::from(f32::EPSILON) * largest(&expected);
    assert_close(&found, &expected, rounding, "the frames");

    let mut on_cpu = model.on(&Backend::cpu()).recorder(&region, 1).unwrap();
    let mut encoder = device.create_command_encoder(&Default::default());
    assert_fails!(on_cpu.record(&mut encoder, 1), Error::Unsupported(_));
}
