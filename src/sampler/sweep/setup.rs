//! The sweep on a backend, with what it keeps between requests.

use std::sync::{Arc, OnceLock};

use super::heads::Heads;
use super::schedule::ScheduleKey;
use super::smoother::Smoother;
use crate::backend::sweep::{Schedule, SweepEngine};
use crate::backend::{CpuSweepEngine, Work};
use crate::base::lru_cache::LruCache;
use crate::model::Outcome;
use crate::{Backend, Model, Monitor, Result};

/// Schedules that are kept ready.
const KEPT: usize = 4;

pub(in crate::sampler) struct SweepSampler {
    pub(super) model: Model,
    pub(super) backend: Backend,
    pub(super) heads: Arc<Heads>,
    pub(super) smoother: LruCache<(), Arc<Smoother>>,
    /// By their schedule key and the key of their device.
    prepared: LruCache<(ScheduleKey, String), Arc<Prepared>>,
}

pub(super) struct Prepared {
    pub device: String,
    pub schedule: Arc<Schedule>,
    pub engine: Arc<dyn SweepEngine>,
    /// Each column that may be a copy, with its source, in the order of drawing.
    pub copies: Vec<[usize; 2]>,
    inverter: OnceLock<CpuSweepEngine>,
}

impl Prepared {
    /// Rows are turned into noise on the cpu, so that every backend gets the same.
    pub fn inverter(&self) -> &CpuSweepEngine {
        // Built unlocked, since it hands work to threads that may come back here.
        self.inverter.get().unwrap_or_else(|| {
            let built = CpuSweepEngine::new(&self.schedule);
            self.inverter.get_or_init(|| built)
        })
    }
}

impl SweepSampler {
    pub fn new(model: &Model, backend: &Backend) -> Self {
        Self::sharing(model, backend.clone(), Arc::new(Heads::new(model)))
    }

    fn sharing(model: &Model, backend: Backend, heads: Arc<Heads>) -> Self {
        Self {
            model: model.clone(),
            backend,
            heads,
            smoother: LruCache::new(1),
            prepared: LruCache::new(KEPT),
        }
    }

    /// The same model and heads on another backend.
    pub(super) fn moved_to(&self, backend: Backend) -> Arc<Self> {
        Arc::new(Self::sharing(&self.model, backend, self.heads.clone()))
    }

    /// b for chains that start at a row, and for single steps.
    pub(super) fn short_stride(&self) -> f32 {
        (2.0 * self.model.settings.epsilon).sqrt().min(1.0) as f32
    }

    pub(super) fn prepare(
        &self,
        schedule_key: &ScheduleKey,
        work: Work,
        monitor: &Monitor,
    ) -> Result<Arc<Prepared>> {
        let device = self.backend.device(work)?;
        self.prepared.get_or_try(&(schedule_key.clone(), device.key()), || {
            let schedule = Arc::new(schedule_key.schedule(
                &self.heads,
                self.model.settings.donors,
                &self.backend,
                monitor,
            )?);
            let mut copies = Vec::new();
            for head in &schedule.heads {
                for donor in &head.donors {
                    if let Outcome::Copy(source) = Outcome::of(donor.outcome)
                        && !copies.contains(&[head.column, source])
                    {
                        copies.push([head.column, source]);
                    }
                }
            }
            let engine = device.prepare_sweep(&schedule)?;
            Ok(Arc::new(Prepared {
                device: device.name(),
                schedule,
                engine,
                copies,
                inverter: OnceLock::new(),
            }))
        })
    }
}
