//! The heads for any order of the columns: the model's own where they serve, and others learned
//! when they are first wanted.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};

use crate::backend::bridge;
use crate::base::lru_cache::LruCache;
use crate::base::monitor::lock;
use crate::learning::options::FitOptions;
use crate::learning::{HeadSpec, Learner};
use crate::model::{Columns, Sweep, SweepHead};
use crate::{Backend, Model, Monitor, Result, Settings, Weights};

/// Learned heads that are kept, per column of the model.
const KEPT_PER_COLUMN: usize = 8;

/// A column to draw, after the first so many of an order.
pub(super) struct HeadRequest<'a> {
    pub column: usize,
    pub earlier: &'a [usize],
    /// The heads that draw the row, this one included.
    pub among: usize,
}

pub(super) struct Heads {
    model: Model,
    /// The paper's model has no sweep, and gets one without heads.
    sweep: LruCache<(), Arc<Sweep>>,
    learner: LruCache<(), Arc<Learner>>,
    learned: Mutex<HashMap<HeadSpec, Arc<SweepHead>>>,
}

impl Heads {
    pub fn new(model: &Model) -> Self {
        Self {
            model: model.clone(),
            sweep: LruCache::new(1),
            learner: LruCache::new(1),
            learned: Mutex::default(),
        }
    }

    pub fn sweep(&self) -> Result<Arc<Sweep>> {
        let headless = || {
            Arc::new(Sweep {
                columns: Arc::new(Columns::recognise(&self.model.data)),
                heads: Vec::new(),
            })
        };
        self.sweep.get_or_try(&(), || Ok(self.model.sweep.clone().unwrap_or_else(headless)))
    }

    /// The order of the columns when nothing is given.
    pub fn order(&self) -> Result<Vec<usize>> {
        match &self.model.sweep {
            Some(sweep) => Ok(sweep.heads.iter().map(|head| head.column).collect()),
            None => Ok(self.learner()?.order(&[])),
        }
    }

    /// A head for each request.
    pub fn at(
        &self,
        head_requests: &[HeadRequest<'_>],
        backend: &Backend,
        monitor: &Monitor,
    ) -> Result<Vec<Arc<SweepHead>>> {
        let sweep = self.sweep()?;
        let mut positions = vec![usize::MAX; self.model.data.width()];
        sweep
            .heads
            .iter()
            .enumerate()
            .for_each(|(position, head)| positions[head.column] = position);
        let fitted = |&HeadRequest { column, earlier, .. }: &HeadRequest<'_>| {
            let is_same = earlier.len() == positions[column]
                && earlier.iter().all(|&other| positions[other] < earlier.len());
            is_same.then(|| sweep.heads[earlier.len()].clone())
        };
        if let Some(heads) = head_requests.iter().map(fitted).collect() {
            return Ok(heads);
        }

        let learner = self.learner()?;
        let head_spec =
            |&HeadRequest { column, earlier, among }: &HeadRequest<'_>| match self.model.sweep {
                Some(_) => learner.layered_head_spec(column, earlier, among),
                // The paper's chains only start from these rows.
                None => learner.head_spec(column, earlier),
            };
        let is_new = |head_request: &&HeadRequest<'_>| fitted(head_request).is_none();
        let wanted = Vec::from_iter(head_requests.iter().filter(is_new).map(head_spec));
        let mut known = lock(&self.learned).clone();
        let mut missing = wanted.clone();
        missing.retain(|head_spec| !known.contains_key(head_spec));
        missing.sort_unstable();
        missing.dedup();
        if !missing.is_empty() {
            let heads =
                learner.heads(&missing, &FitOptions::of(&self.settings(), backend, monitor))?;
            let new: Vec<(HeadSpec, Arc<SweepHead>)> = missing.into_iter().zip(heads).collect();
            known.extend(new.iter().cloned());
            let mut learned = lock(&self.learned);
            if learned.len() + new.len() > KEPT_PER_COLUMN * positions.len() {
                learned.clear();
            }
            learned.extend(new);
        }
        let mut learned = wanted.iter().map(|head_spec| known[head_spec].clone());
        Ok(head_requests
            .iter()
            .filter_map(|request| fitted(request).or_else(|| learned.next()))
            .collect())
    }

    /// Bridges those of some `heads`, which draw in turn, that the model's own pilot has not seen.
    pub fn bridge(&self, heads: &mut [Arc<SweepHead>], monitor: &Monitor) -> Result<()> {
        let (Some(sweep), settings) = (&self.model.sweep, &self.model.settings) else {
            return Ok(());
        };
        let is_new =
            |head: &Arc<SweepHead>| !sweep.heads.iter().any(|fitted| Arc::ptr_eq(fitted, head));
        // The first one's queries are the training rows, against which it is balanced already.
        let wanted =
            Vec::from_iter(heads.iter().enumerate().map(|(at, head)| at > 0 && is_new(head)));
        if settings.weights == Weights::Bridge && wanted.contains(&true) {
            bridge(&sweep.columns, heads, |at| wanted[at], settings.donors, monitor)?;
        }
        Ok(())
    }

    fn settings(&self) -> Settings {
        // The paper's sets are for its steps, which start best from the likeliest rows.
        self.model
            .sweep
            .as_ref()
            .map_or_else(Settings::of_sweep, |_| Settings::clone(&self.model.settings))
    }

    fn learner(&self) -> Result<Arc<Learner>> {
        self.learner.get_or_try(&(), || {
            Learner::new(&self.sweep()?.columns, &self.settings(), &self.model.rules).map(Arc::new)
        })
    }
}
