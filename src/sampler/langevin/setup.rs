//! The paper's model on a backend, with what it keeps between requests.

use std::sync::Arc;

use super::postprocess::PostprocessorCache;
use crate::backend::engine::{LangevinEngine, Workload};
use crate::base::lru_cache::LruCache;
use crate::sampler::sweep::SweepSampler;
use crate::{Backend, Model, Result};

/// Prepared workloads that are kept. Each may hold a memory budget's worth of tables.
const KEPT_ENGINES: usize = 2;

pub(in crate::sampler) struct LangevinSampler {
    pub(super) model: Model,
    pub(super) backend: Backend,
    /// Draws fresh starts. It runs on the cpu, so that every backend gets the same ones.
    pub(super) starter: Arc<SweepSampler>,
    pub(super) postprocessors: Arc<PostprocessorCache>,
    /// By their workload and the key of their device.
    engines: LruCache<(Workload, String), Prepared>,
}

#[derive(Clone)]
pub(super) struct Prepared {
    pub device: String,
    pub engine: Arc<dyn LangevinEngine>,
}

impl LangevinSampler {
    pub fn new(model: &Model, backend: &Backend) -> Self {
        Self {
            model: model.clone(),
            backend: backend.clone(),
            starter: Arc::new(SweepSampler::new(model, &backend.on_cpu())),
            postprocessors: Arc::default(),
            engines: LruCache::new(KEPT_ENGINES),
        }
    }

    pub(super) fn prepare(&self, workload: &Workload) -> Result<Prepared> {
        let device = self.backend.device_for(&self.model, workload)?;
        self.engines.get_or_try(&(workload.clone(), device.key()), || {
            Ok(Prepared { engine: device.prepare(&self.model, workload)?, device: device.name() })
        })
    }

    /// The same model and starts on another backend.
    pub(super) fn moved_to(&self, backend: Backend) -> Arc<Self> {
        let Self { model, starter, postprocessors, .. } = self;
        Arc::new(Self {
            model: model.clone(),
            backend,
            starter: starter.clone(),
            postprocessors: postprocessors.clone(),
            engines: LruCache::new(KEPT_ENGINES),
        })
    }
}
