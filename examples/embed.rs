//! Sampling on the application's own device. Its shader counts the samples into bins, so only
//! those counts ever leave the GPU.
//!
//! `cargo run --release --example embed [-- FOLDER]`

mod common;

use lsbs::ndarray::{Array2, array};
use lsbs::wgpu::{self, BufferUsages};
use lsbs::{Backend, Model, Request, Sampler, Scale};

use crate::common::plot::{self, Panel};
use crate::common::{Outcome, simulate};

const CHAINS: usize = 8192;
const STEPS_PER_FRAME: usize = 40;
const BINS: usize = 80;

/// Bins column 1 of two, from -2 to 2.
const SHADER: &str = "
    @group(0) @binding(0) var<storage> samples: array<f32>;
    @group(0) @binding(1) var<storage, read_write> counts: array<atomic<u32>>;

    @compute @workgroup_size(64)
    fn main(@builtin(global_invocation_id) chain: vec3<u32>) {
        let bins = f32(arrayLength(&counts));
        let bin = (samples[2u * chain.x + 1u] + 2.0) / 4.0 * bins;
        atomicAdd(&counts[u32(clamp(bin, 0.0, bins - 1.0))], 1u);
    }";

fn main() -> Outcome {
    let instance =
        wgpu::Instance::new(wgpu::InstanceDescriptor::new_without_display_handle_from_env());
    let adapter = pollster::block_on(instance.request_adapter(&Default::default()))?;
    let (device, queue) = pollster::block_on(adapter.request_device(&Default::default()))?;
    let backend = Backend::from_device(&device, &queue);
    println!("on {}", backend.name());

    // Points near the unit circle: given x, y has two modes, at ±√(1 − x²).
    let noise = simulate::normals(2000, 2, 1) * 0.05;
    let circle = Array2::from_shape_fn(noise.dim(), |(j, k)| [f64::cos, f64::sin][k](j as f64));
    let model = Model::builder().epsilon(0.002).scale(Scale::None).fit(&(circle + noise))?;
    let request =
        Request::new(CHAINS).given(&array![[0.0, f64::NAN]]).steps(STEPS_PER_FRAME).seed(1);
    let mut chains = Sampler::new(&model, &backend).chains(&request)?;
    let counter = Counter::new(&device, &chains.buffer()?);

    let mut panel = Panel::new("y on a circle, given x", "y", "chains").first_colour(1);
    for x in [0.0, 0.6, 0.8] {
        chains.set_given(&[[x, f64::NAN]])?;
        let mut encoder = device.create_command_encoder(&Default::default());
        chains.record(&mut encoder, STEPS_PER_FRAME)?;
        counter.record(&mut encoder);
        queue.submit([encoder.finish()]);

        let centres = (0..BINS).map(|bin| (bin as f64 + 0.5) / BINS as f64 * 4.0 - 2.0);
        let bins: Vec<(f64, f64)> = centres.zip(counter.read(&device)?).collect();
        let found = bins.iter().map(|(y, count)| y.abs() * count).sum::<f64>() / CHAINS as f64;
        println!("x = {x}: mean |y| is {found:.2} (expected {:.2})", (1.0f64 - x * x).sqrt());
        panel.line(&format!("x = {x}"), bins);
    }
    plot::save("embed", 1, &[panel])
}

/// The application's side: a pipeline that reads the chains' buffer.
struct Counter {
    pipeline: wgpu::ComputePipeline,
    bindings: wgpu::BindGroup,
    counts: wgpu::Buffer,
    readback: wgpu::Buffer,
}

impl Counter {
    fn new(device: &wgpu::Device, samples: &wgpu::Buffer) -> Self {
        let buffer = |usage: BufferUsages| {
            let (size, usage) = (4 * BINS as u64, usage | BufferUsages::COPY_DST);
            device.create_buffer(&wgpu::BufferDescriptor {
                label: None,
                size,
                usage,
                mapped_at_creation: false,
            })
        };
        let counts = buffer(BufferUsages::STORAGE | BufferUsages::COPY_SRC);
        let source = wgpu::ShaderSource::Wgsl(SHADER.into());
        let pipeline = device.create_compute_pipeline(&wgpu::ComputePipelineDescriptor {
            label: None,
            layout: None,
            module: &device
                .create_shader_module(wgpu::ShaderModuleDescriptor { label: None, source }),
            entry_point: None,
            compilation_options: Default::default(),
            cache: None,
        });
        let entries = [(0, samples), (1, &counts)].map(|(binding, buffer)| wgpu::BindGroupEntry {
            binding,
            resource: buffer.as_entire_binding(),
        });
        let layout = &pipeline.get_bind_group_layout(0);
        let bindings = device.create_bind_group(&wgpu::BindGroupDescriptor {
            label: None,
            layout,
            entries: &entries,
        });
        Self { pipeline, bindings, counts, readback: buffer(BufferUsages::MAP_READ) }
    }

    fn record(&self, encoder: &mut wgpu::CommandEncoder) {
        encoder.clear_buffer(&self.counts, 0, None);
        let mut pass = encoder.begin_compute_pass(&Default::default());
        pass.set_pipeline(&self.pipeline);
        pass.set_bind_group(0, &self.bindings, &[]);
        pass.dispatch_workgroups(CHAINS as u32 / 64, 1, 1);
        drop(pass);
        encoder.copy_buffer_to_buffer(&self.counts, 0, &self.readback, 0, None);
    }

    fn read(&self, device: &wgpu::Device) -> Result<Vec<f64>, Box<dyn std::error::Error>> {
        // If the mapping fails, so does `get_mapped_range`.
        self.readback.map_async(wgpu::MapMode::Read, .., drop);
        device.poll(wgpu::PollType::wait_indefinitely())?;
        let words: Vec<u32> = bytemuck::pod_collect_to_vec(&self.readback.get_mapped_range(..)?);
        self.readback.unmap();
        Ok(words.into_iter().map(f64::from).collect())
    }
}
