//! A device with its limits, buffers and pipelines, and the error scopes around its work.

use std::collections::HashMap;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering};
use std::sync::{Arc, Mutex, OnceLock};

use bytemuck::Pod;
use wgpu::{
    BindGroup, BindGroupLayout, Buffer, BufferUsages, CommandEncoder, ComputePipeline, DeviceType,
};

use super::adapters::{self, AdapterFilter};
use super::error_log::{ErrorLog, device_error, explain};
use super::profiler::Profiler;
use super::shaders::{Bindings, Binning, Shader};
use super::tuning::Tuning;
use super::variant::Variant;
use crate::backend::shortcut::CostModel;
use crate::base::check::Limit;
use crate::base::lru_cache::LruCache;
use crate::base::monitor::lock;
use crate::{Error, Result};

/// Invocations in a workgroup.
pub(super) const LANES: usize = 64;

/// Words before an arena's first row: one that stays zero, and the step counter.
pub(super) const HEADER: usize = 2;

/// Bytes between uniforms that are bound at a dynamic offset. No device needs more.
pub(super) const UNIFORM_STRIDE: usize = 256;

/// The application's WGSL likelihoods that stay compiled.
const KEPT_LIKELIHOODS: usize = 4;

pub(crate) struct Context {
    pub(super) device: wgpu::Device,
    pub(super) queue: wgpu::Queue,
    pub name: String,
    pub(super) is_software: bool,
    pub(super) cost_model: CostModel,
    pub(super) tuning: Tuning,
    variant: Variant,
    /// The size of the largest storage buffer to make.
    pub(super) binding_bytes: usize,
    /// Workgroups along x, and at most along y.
    pub(super) grid: [usize; 2],
    /// Absent if its limits are too low for `bins.wgsl`. WebGPU's default ones are not.
    pub(super) binning: Option<Binning>,
    /// Counts down to a submission whose dispatches are left out, as by a faulty driver.
    pub(super) to_drop: AtomicU32,
    /// Present while dispatches are being timed.
    pub(super) profiler: Mutex<Option<Profiler>>,
    pub(super) receipt: Mutex<Option<Receipt>>,
    pub(super) is_lost: Arc<AtomicBool>,
    errors: ErrorLog,
    layouts: OnceLock<[BindGroupLayout; Bindings::ALL.len()]>,
    pipelines: Mutex<HashMap<(Shader, &'static str), Pipeline>>,
    likelihoods: LruCache<String, Pipeline>,
}

/// One entry point of a shader, compiled.
#[derive(Clone)]
pub(super) struct Pipeline {
    pub compiled: ComputePipeline,
    /// For profiles.
    name: Arc<str>,
}

/// The buffer in which the device counts the submissions that it has run; see `queue.rs`.
pub(super) struct Receipt {
    /// The submissions so far; it wraps.
    pub sent: u32,
    pub buffer: Buffer,
    pub bindings: BindGroup,
}

impl Context {
    pub async fn open(filter: AdapterFilter) -> Result<Arc<Self>> {
        let (device, queue) = adapters::open(filter).await?;
        let context = Self::new(device, queue, Variant::default());
        let is_lost = context.is_lost.clone();
        context.device.set_device_lost_callback(move |_, _| is_lost.store(true, Ordering::Relaxed));
        Ok(Arc::new(context))
    }

    pub fn is_lost(&self) -> bool {
        self.is_lost.load(Ordering::Relaxed)
    }

    /// Refuses all further work.
    pub(super) fn give_up(&self, cause: impl std::fmt::Display) -> Error {
        self.is_lost.store(true, Ordering::Relaxed);
        device_error(cause)
    }

    pub fn new(device: wgpu::Device, queue: wgpu::Queue, variant: Variant) -> Self {
        let (info, limits) = (device.adapter_info(), device.limits());
        let is_software = info.device_type == DeviceType::Cpu;
        let tuning = variant.tuning(is_software);
        let workgroups = limits.max_compute_workgroups_per_dimension.min(65_535) as usize;
        let can_bin =
            limits.max_storage_buffers_per_shader_stage >= 7 && workgroups >= Binning::ROWS;
        Self {
            name: adapters::describe(&info),
            is_software,
            cost_model: if is_software { CostModel::SOFTWARE_GPU } else { CostModel::GPU },
            tuning,
            variant,
            binding_bytes: limits
                .max_storage_buffer_binding_size
                .min(limits.max_buffer_size)
                .min((tuning.binding_kib as u64) << 10) as usize,
            grid: [workgroups.clamp(1, 1024), workgroups],
            binning: can_bin.then_some(Binning::first_pass(&tuning)),
            to_drop: AtomicU32::new(0),
            profiler: Mutex::default(),
            receipt: Mutex::default(),
            device,
            queue,
            is_lost: Arc::default(),
            errors: ErrorLog::default(),
            layouts: OnceLock::new(),
            pipelines: Mutex::default(),
            likelihoods: LruCache::new(KEPT_LIKELIHOODS),
        }
    }

    /// The nanoseconds, by [`CostModel`], that one submission may take.
    pub(super) fn submission_cost(&self) -> f64 {
        1e6 * self.tuning.submission_ms as f64
    }

    /// Runs `work` with wgpu's errors caught, and without touching the device's own handlers.
    pub fn with_error_scopes<T>(&self, work: impl FnOnce() -> Result<T>) -> Result<T> {
        if self.is_lost() {
            return Err(device_error("the device was lost"));
        }
        let scopes = self.open_scopes();
        let result = catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(|panic| {
            match panic.downcast_ref::<String>() {
                // wgpu panics when it polls a device that the driver has lost. Any other panic is a bug.
                Some(message) if message.starts_with("Error in Device::poll") => {
                    Err(self.give_up(message))
                }
                _ => resume_unwind(panic),
            }
        });
        self.errors.first_error(scopes).map_or(result, |error| Err(device_error(explain(&error))))
    }

    fn open_scopes(&self) -> [wgpu::ErrorScopeGuard; 3] {
        use wgpu::ErrorFilter::{Internal, OutOfMemory, Validation};
        [Validation, Internal, OutOfMemory].map(|filter| self.device.push_error_scope(filter))
    }

    /// How many times so many bytes fit one binding. It refuses if they do not.
    pub(super) fn check_limit(&self, bytes: usize, what: &'static str) -> Result<usize> {
        let remedy = "raise the device's storage limits, or use the cpu backend";
        Limit { most: self.binding_bytes as u64, what, remedy }.check_limit(bytes)?;
        Ok(self.binding_bytes / bytes.max(1))
    }

    /// The application's buffer for so many `cells`, made unless it is `known`.
    pub(super) fn published(&self, known: &mut Option<Buffer>, cells: usize) -> Result<Buffer> {
        if let Some(buffer) = known {
            return Ok(buffer.clone());
        }
        let most = self.device.limits().max_buffer_size;
        Limit { most, what: "bytes of states", remedy: "use fewer chains at once" }
            .check_limit(4 * cells)?;
        let usage = BufferUsages::STORAGE | BufferUsages::VERTEX | BufferUsages::COPY_SRC;
        Ok(known.insert(self.with_error_scopes(|| Ok(self.buffer(4 * cells, usage)))?).clone())
    }

    /// Like [`write`](Self::write), in its turn among the commands of an `encoder`.
    pub(super) fn record_write(
        &self,
        encoder: &mut CommandEncoder,
        buffer: &Buffer,
        offset: usize,
        words: &[u32],
    ) -> Result<()> {
        if !words.is_empty() {
            let source =
                self.with_error_scopes(|| Ok(self.upload(words, BufferUsages::COPY_SRC)))?;
            encoder.copy_buffer_to_buffer(
                &source,
                0,
                buffer,
                4 * offset as u64,
                size_of_val(words) as u64,
            );
        }
        Ok(())
    }

    /// Zeroed. The least size is that of the largest array element in any shader.
    pub(super) fn buffer(&self, bytes: usize, usage: BufferUsages) -> Buffer {
        let (size, usage) = (bytes.max(32) as u64, usage | BufferUsages::COPY_DST);
        self.device.create_buffer(&wgpu::BufferDescriptor {
            label: Some("lsbs"),
            size,
            usage,
            mapped_at_creation: false,
        })
    }

    pub(super) fn upload<T: Pod>(&self, contents: &[T], usage: BufferUsages) -> Buffer {
        let buffer = self.buffer(size_of_val(contents), usage);
        self.write(&buffer, 0, contents);
        buffer
    }

    /// `offset` is in words.
    pub(super) fn write<T: Pod>(&self, buffer: &Buffer, offset: usize, contents: &[T]) {
        self.queue.write_buffer(buffer, 4 * offset as u64, bytemuck::cast_slice(contents));
    }

    fn layout(&self, bindings: Bindings) -> &BindGroupLayout {
        let layout = |bindings: Bindings| {
            let entry = |(binding, &ty): (u32, _)| wgpu::BindGroupLayoutEntry {
                binding,
                visibility: wgpu::ShaderStages::COMPUTE,
                ty: wgpu::BindingType::Buffer {
                    ty,
                    has_dynamic_offset: binding == 0 && matches!(bindings, Bindings::Front),
                    min_binding_size: None,
                },
                count: None,
            };
            let entries: Vec<_> = (0..).zip(bindings.types()).map(entry).collect();
            self.device.create_bind_group_layout(&wgpu::BindGroupLayoutDescriptor {
                label: None,
                entries: &entries,
            })
        };
        &self.layouts.get_or_init(|| Bindings::ALL.map(layout))[bindings as usize]
    }

    pub(super) fn bind(&self, bindings: Bindings, buffers: &[&Buffer]) -> BindGroup {
        let entries = (0..).zip(buffers).map(|(binding, buffer)| {
            let is_dynamic = binding == 0 && matches!(bindings, Bindings::Front);
            let size = wgpu::BufferSize::new(if is_dynamic { UNIFORM_STRIDE as u64 } else { 0 });
            let resource =
                wgpu::BindingResource::Buffer(wgpu::BufferBinding { buffer, offset: 0, size });
            wgpu::BindGroupEntry { binding, resource }
        });
        let (layout, entries) = (self.layout(bindings), &entries.collect::<Vec<_>>());
        self.device.create_bind_group(&wgpu::BindGroupDescriptor { label: None, layout, entries })
    }

    /// Compiled on first use.
    pub(super) fn pipeline(&self, shader: Shader, entry: &'static str) -> Result<Pipeline> {
        if let Some(known) = lock(&self.pipelines).get(&(shader, entry)) {
            return Ok(known.clone());
        }
        // SwiftShader's compiler takes many minutes over the largest shaders once they are unrolled.
        // It is also the software behind a browser's WebGPU.
        let stays_rolled =
            self.name.contains("SwiftShader") || self.is_software && cfg!(target_family = "wasm");
        let source = self.variant.edited(shader.rolled_source());
        let source = if stays_rolled { source } else { shader.unrolled(source) };
        let compiled = self.compile(&source, entry, shader.bindings()).map_err(device_error)?;
        let pipeline = Pipeline { compiled, name: format!("{shader} {entry}").into() };
        Ok(lock(&self.pipelines).entry((shader, entry)).or_insert(pipeline).clone())
    }

    /// A shader that holds the application's WGSL.
    pub(super) fn likelihood(&self, source: String, bindings: &[Bindings]) -> Result<Pipeline> {
        self.likelihoods.get_or_try(&source, || {
            let source = self.variant.edited(source.clone());
            let compiled = self.compile(&source, "lsbs_main", bindings).map_err(Error::Shader)?;
            Ok(Pipeline { compiled, name: "likelihood".into() })
        })
    }

    /// The error is the compiler's message.
    fn compile(
        &self,
        source: &str,
        entry: &str,
        bindings: &[Bindings],
    ) -> Result<ComputePipeline, String> {
        // A driver's own compiler fails with an internal error.
        let scopes = self.open_scopes();
        let source = wgpu::ShaderSource::Wgsl(source.into());
        let module = self
            .device
            .create_shader_module(wgpu::ShaderModuleDescriptor { label: Some(entry), source });
        let bind_group_layouts: Vec<_> =
            bindings.iter().map(|&bindings| Some(self.layout(bindings))).collect();
        let layout = wgpu::PipelineLayoutDescriptor {
            label: None,
            bind_group_layouts: &bind_group_layouts,
            immediate_size: 0,
        };
        let pipeline = self.device.create_compute_pipeline(&wgpu::ComputePipelineDescriptor {
            label: Some(entry),
            layout: Some(&self.device.create_pipeline_layout(&layout)),
            module: &module,
            entry_point: Some(entry),
            // No shader of ours reads workgroup memory before writing it.
            compilation_options: wgpu::PipelineCompilationOptions {
                zero_initialize_workgroup_memory: entry == "lsbs_main",
                ..Default::default()
            },
            cache: None,
        });
        let Some(error) = self.errors.first_error(scopes) else { return Ok(pipeline) };
        Err(self.errors.first_message(&module).unwrap_or_else(|| explain(&error)))
    }

    /// Runs a `pipeline` in the one dispatch that `dispatch` adds to the `pass`.
    pub(super) fn run(
        &self,
        pass: &mut wgpu::ComputePass<'_>,
        pipeline: &Pipeline,
        dispatch: impl FnOnce(&mut wgpu::ComputePass<'_>),
    ) {
        pass.set_pipeline(&pipeline.compiled);
        match &mut *lock(&self.profiler) {
            Some(profiler) => profiler.time(&self.device, pass, &pipeline.name, dispatch),
            None => dispatch(pass),
        }
    }

    /// Lays `workgroups` out in two dimensions.
    pub(super) fn dispatch(&self, pass: &mut wgpu::ComputePass<'_>, workgroups: usize) {
        let width = workgroups.clamp(1, self.grid[0]);
        pass.dispatch_workgroups(width as u32, workgroups.div_ceil(width).max(1) as u32, 1);
    }
}
