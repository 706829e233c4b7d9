//! The paper's model as a [`SamplerImpl`]: its jobs, and its building blocks on the backend.

use std::sync::Arc;

use ndarray::{Array1, Array2, Array3, ArrayView2};

use super::job::LangevinJob;
use super::setup::LangevinSampler;
use crate::backend::engine::{ChainEvidence, Device, Launch, Workload};
use crate::base::check;
use crate::base::noise::Seed;
use crate::sampler::kind::{Job, SamplerImpl};
use crate::sampler::request::Request;
use crate::{Backend, Result, Scheme};

impl SamplerImpl for LangevinSampler {
    fn on(&self, backend: Backend) -> Arc<dyn SamplerImpl> {
        self.moved_to(backend)
    }

    fn job(self: Arc<Self>, request: &Request, calls: u64) -> Result<Box<dyn Job>> {
        Ok(Box::new(LangevinJob::new(self, request, calls)?))
    }

    fn kernel_matrix(&self, head: usize) -> Result<Array2<f64>> {
        self.small_device().kernel_matrix(&self.model, head)
    }

    fn weights(&self, head: usize, queries: ArrayView2<'_, f64>) -> Result<Array2<f64>> {
        self.small_device().weights(&self.model, head, self.model.data.scale_rows(queries).view())
    }

    fn covariances(&self, head: usize, queries: ArrayView2<'_, f64>) -> Result<Array3<f64>> {
        let (data, keys) = (&self.model.data, self.model.heads[head].keys());
        check::RESULT_CELLS.check_limit(queries.nrows().saturating_mul(keys.len().pow(2)))?;
        let flat =
            self.small_device().covariances(&self.model, head, data.scale_rows(queries).view())?;
        let entry = |(query, a, b): (usize, usize, usize)| {
            flat[[query, a * keys.len() + b]] * data.scales[keys[a]] * data.scales[keys[b]]
        };
        Ok(Array3::from_shape_fn((queries.nrows(), keys.len(), keys.len()), entry))
    }

    fn means(&self, queries: ArrayView2<'_, f64>) -> Result<Array2<f64>> {
        self.step(Scheme::Euler, queries, Array2::zeros(queries.dim()).view())
    }

    fn scores(&self, queries: ArrayView2<'_, f64>) -> Result<Array2<f64>> {
        let precision = |scale: &f64| {
            if *scale > 0.0 { scale.powi(-2) / self.model.settings.epsilon } else { 0.0 }
        };
        Ok((self.means(queries)? - queries)
            * self.model.data.scales.iter().map(precision).collect::<Array1<f64>>())
    }

    fn step(
        &self,
        scheme: Scheme,
        states: ArrayView2<'_, f64>,
        noise: ArrayView2<'_, f64>,
    ) -> Result<Array2<f64>> {
        let states = self.model.data.scale_rows(states);
        let (workload, seeds) =
            (Workload::one_step(scheme, states.dim()), vec![Seed::FIXED; states.nrows()]);
        let launch = Launch {
            noise: Some(noise.view()),
            ..Launch::plain(states.view(), &seeds, &ChainEvidence::None)
        };
        let mut ensemble = self.prepare(&workload)?.engine.start(launch)?;
        let mut next = Array2::zeros(states.dim());
        ensemble.advance(1)?;
        ensemble.read(check::cells(&mut next))?;
        self.model.data.unscale_rows(&mut next);
        Ok(next)
    }
}

impl LangevinSampler {
    /// For work that is too little for `auto` to use a GPU.
    fn small_device(&self) -> Box<dyn Device> {
        self.backend.usual_device()
    }
}
