//! A new terrain in every frame, on the application's own device. Its shader lights the heights
//! where they were drawn, so only the finished picture leaves the GPU.
//!
//! `cargo run --release --example terrain [-- FOLDER]`

mod common;

use std::io::Write;

use lsbs::wgpu::{self, BufferUsages};
use lsbs::{Backend, Field, FieldModel, Region};

use crate::common::{Outcome, laws};

const SIDE: usize = 256;
const FRAMES: u64 = 3;

/// Lights a periodic terrain from the upper left.
const SHADER: &str = "
    override SIDE: u32;
    @group(0) @binding(0) var<storage> heights: array<f32>;
    @group(0) @binding(1) var<storage, read_write> greys: array<u32>;

    fn height(at: vec2<u32>) -> f32 {
        return 4.0 * heights[at.y % SIDE * SIDE + at.x % SIDE];
    }

    @compute @workgroup_size(8, 8)
    fn main(@builtin(global_invocation_id) at: vec3<u32>) {
        let slope = vec2(height(at.xy + vec2(1u, 0u)), height(at.xy + vec2(0u, 1u))) - height(at.xy);
        let light = dot(normalize(vec3(slope, 1.0)), normalize(vec3(1.0, 1.0, 1.5)));
        greys[at.y * SIDE + at.x] = u32(255.0 * saturate(light));
    }";

fn main() -> Outcome {
    let instance =
        wgpu::Instance::new(wgpu::InstanceDescriptor::new_without_display_handle_from_env());
    let adapter = pollster::block_on(instance.request_adapter(&Default::default()))?;
    let (device, queue) = pollster::block_on(adapter.request_device(&Default::default()))?;
    let backend = Backend::from_device(&device, &queue);
    println!("on {}", backend.name());

    let model = FieldModel::fit(&Field::new(&laws::hills(&[128, 128], 1))?)?.on(&backend);
    let mut recorder = model.recorder(&Region::new(&[SIDE, SIDE]).periodic(true), 1)?;
    let lighting = Lighting::new(&device);

    let folder = std::env::args().nth(1).unwrap_or_else(|| "target".into());
    for frame in 0..FRAMES {
        let mut encoder = device.create_command_encoder(&Default::default());
        let heights = recorder.record(&mut encoder, frame)?;
        lighting.record(&device, &mut encoder, &heights);
        queue.submit([encoder.finish()]);

        let path = format!("{folder}/terrain-{frame}.pgm");
        let mut file = std::fs::File::create(&path)?;
        writeln!(file, "P5 {SIDE} {SIDE} 255")?;
        file.write_all(&lighting.read(&device)?)?;
        println!("wrote {path}");
    }
    Ok(())
}

/// The application's side: a pipeline that reads the heights.
struct Lighting {
    pipeline: wgpu::ComputePipeline,
    greys: wgpu::Buffer,
    readback: wgpu::Buffer,
}

impl Lighting {
    fn new(device: &wgpu::Device) -> Self {
        let buffer = |usage: BufferUsages| {
            device.create_buffer(&wgpu::BufferDescriptor {
                label: None,
                size: (4 * SIDE * SIDE) as u64,
                usage,
                mapped_at_creation: false,
            })
        };
        let source = wgpu::ShaderSource::Wgsl(SHADER.into());
        let pipeline = device.create_compute_pipeline(&wgpu::ComputePipelineDescriptor {
            label: None,
            layout: None,
            module: &device
                .create_shader_module(wgpu::ShaderModuleDescriptor { label: None, source }),
            entry_point: None,
            compilation_options: wgpu::PipelineCompilationOptions {
                constants: &[("SIDE", SIDE as f64)],
                ..Default::default()
            },
            cache: None,
        });
        Self {
            pipeline,
            greys: buffer(BufferUsages::STORAGE | BufferUsages::COPY_SRC),
            readback: buffer(BufferUsages::MAP_READ | BufferUsages::COPY_DST),
        }
    }

    fn record(
        &self,
        device: &wgpu::Device,
        encoder: &mut wgpu::CommandEncoder,
        heights: &wgpu::Buffer,
    ) {
        let entries = [(0, heights), (1, &self.greys)].map(|(binding, buffer)| {
            wgpu::BindGroupEntry { binding, resource: buffer.as_entire_binding() }
        });
        let bindings = device.create_bind_group(&wgpu::BindGroupDescriptor {
            label: None,
            layout: &self.pipeline.get_bind_group_layout(0),
            entries: &entries,
        });
        let mut pass = encoder.begin_compute_pass(&Default::default());
        pass.set_pipeline(&self.pipeline);
        pass.set_bind_group(0, &bindings, &[]);
        pass.dispatch_workgroups(SIDE as u32 / 8, SIDE as u32 / 8, 1);
        drop(pass);
        encoder.copy_buffer_to_buffer(&self.greys, 0, &self.readback, 0, None);
    }

    fn read(&self, device: &wgpu::Device) -> Result<Vec<u8>, Box<dyn std::error::Error>> {
        // If the mapping fails, so does `get_mapped_range`.
        self.readback.map_async(wgpu::MapMode::Read, .., drop);
        device.poll(wgpu::PollType::wait_indefinitely())?;
        let greys = self.readback.get_mapped_range(..)?.iter().step_by(4).copied().collect();
        self.readback.unmap();
        Ok(greys)
    }
}
