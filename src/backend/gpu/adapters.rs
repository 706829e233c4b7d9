//! Finding an adapter, and opening it.
//!
//! NVIDIA's Linux driver can crash when instances or devices are created on several threads at once.
//! So a process keeps the instances that it has made, and one thread opens at a time.

use std::sync::LazyLock;

use futures_intrusive::sync::Mutex;
use wgpu::{Adapter, AdapterInfo, Backends, DeviceType, Instance};

use super::error_log::device_error;
use super::profiler::TIMESTAMPS;
#[cfg(not(target_family = "wasm"))]
use crate::backend::auto::Class;
use crate::{Error, Result};

/// The second is asked only if the first has no adapter.
const TIERS: [Backends; 2] = [Backends::PRIMARY, Backends::SECONDARY];

/// One for each tier, made on first use.
type Instances = [Option<Instance>; TIERS.len()];

static INSTANCES: LazyLock<Mutex<Instances>> = LazyLock::new(|| Mutex::new([None, None], true));

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum AdapterFilter {
    Any,
    /// Also leaves out OpenGL, whose drivers print to standard error when they find no display.
    Hardware,
}

fn instance(tier: Backends) -> Instance {
    Instance::new(wgpu::InstanceDescriptor {
        backends: tier & Backends::from_env().unwrap_or(Backends::all()),
        // Without the debug flags, which would load validation layers in debug builds.
        flags: wgpu::InstanceFlags::VALIDATION_INDIRECT_CALL.with_env(),
        ..wgpu::InstanceDescriptor::new_without_display_handle_from_env()
    })
}

/// The best first.
async fn adapters(instances: &mut Instances, filter: AdapterFilter) -> Vec<Adapter> {
    let wanted = std::env::var("WGPU_ADAPTER_NAME").unwrap_or_default().to_lowercase();
    let needs = wgpu::DownlevelFlags::COMPUTE_SHADERS | wgpu::DownlevelFlags::INDIRECT_EXECUTION;
    let is_usable = |adapter: &Adapter| {
        let info = adapter.get_info();
        adapter.get_downlevel_capabilities().flags.contains(needs)
            && info.name.to_lowercase().contains(&wanted)
            && (filter == AdapterFilter::Any || info.device_type != DeviceType::Cpu)
    };
    let mut found = Vec::new();
    for (tier, known) in TIERS.into_iter().zip(instances) {
        let all = known.get_or_insert_with(|| instance(tier)).enumerate_adapters(tier).await;
        found.extend(all.into_iter().filter(is_usable));
        if !found.is_empty() || filter == AdapterFilter::Hardware {
            break;
        }
    }
    found.sort_by_key(|adapter| match adapter.get_info().device_type {
        DeviceType::DiscreteGpu => 0,
        DeviceType::IntegratedGpu => 1,
        DeviceType::VirtualGpu | DeviceType::Other => 2,
        DeviceType::Cpu => 3,
    });
    found
}

/// The best adapter, with all that its limits allow.
pub(super) async fn open(filter: AdapterFilter) -> Result<(wgpu::Device, wgpu::Queue)> {
    let mut instances = INSTANCES.lock().await;
    let found = adapters(&mut instances, filter).await;
    let adapter = found.first().ok_or(Error::NoAdapter)?;
    let can_time = adapter.features().contains(TIMESTAMPS);
    let descriptor = wgpu::DeviceDescriptor {
        label: Some("lsbs"),
        required_features: if can_time { TIMESTAMPS } else { wgpu::Features::empty() },
        required_limits: adapter.limits(),
        ..Default::default()
    };
    adapter.request_device(&descriptor).await.map_err(device_error)
}

#[cfg(not(target_family = "wasm"))]
fn infos(filter: AdapterFilter) -> Vec<AdapterInfo> {
    pollster::block_on(async {
        let mut instances = INSTANCES.lock().await;
        adapters(&mut instances, filter).await.iter().map(Adapter::get_info).collect()
    })
}

#[cfg(not(target_family = "wasm"))]
pub(crate) fn adapter_names() -> Vec<String> {
    infos(AdapterFilter::Any).iter().map(describe).collect()
}

/// Of the adapter that [`AdapterFilter::Hardware`] would open.
#[cfg(not(target_family = "wasm"))]
pub(crate) fn hardware_class() -> Option<Class> {
    infos(AdapterFilter::Hardware).first().map(|info| match info.device_type {
        DeviceType::DiscreteGpu => Class::Discrete,
        _ if info.name.starts_with("Apple") => Class::Apple,
        _ => Class::Integrated,
    })
}

pub(super) fn describe(info: &AdapterInfo) -> String {
    let software = if info.device_type == DeviceType::Cpu { ", software" } else { "" };
    // A browser may keep the name to itself.
    let comma = if info.name.is_empty() { "" } else { ", " };
    format!("gpu ({}{comma}{:?}{software})", info.name, info.backend)
}
