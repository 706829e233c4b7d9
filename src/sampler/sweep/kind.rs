//! The sweep as a [`SamplerImpl`]: its jobs, and its building blocks. Those are computed on the host in
//! `f64`, apart from a step.

use std::sync::Arc;

use ndarray::{Array1, Array2, Array3, ArrayView1, ArrayView2, Axis};

use super::evidence::CellEvidence;
use super::job::SweepJob;
use super::schedule::ScheduleKey;
use super::setup::SweepSampler;
use super::smoother::Smoother;
use crate::backend::sweep::{Conditions, Launch};
use crate::backend::{Work, log_weights};
use crate::base::check;
use crate::base::noise::{Seed, hash32};
use crate::model::{Columns, Features, SweepHead};
use crate::sampler::kind::{Job, SamplerImpl};
use crate::sampler::request::Request;
use crate::{Backend, Result, Scheme};

/// A head with its donors on its axes.
struct SweepAttention {
    columns: Arc<Columns>,
    head: Arc<SweepHead>,
    points: Array2<f64>,
    donors: usize,
}

impl SweepAttention {
    /// Each donor's chance at a query, over all the leaves that it may fall in.
    fn weights(&self, query: ArrayView1<'_, f64>) -> Array1<f64> {
        let Self { columns, head, points, donors } = self;
        let features = |source: usize| {
            Features::of(&columns.profiles[source], columns.profiles[source].cell(query[source]))
        };
        let (z, mut weights) =
            (&head.project(columns, features)[..head.width], Array1::zeros(points.nrows()));
        for (leaf, chance) in head.tree.leaf_probabilities(z) {
            let exponents = log_weights(head, points, leaf, z, *donors);
            let shares = (&exponents - exponents.fold(f64::MIN, |a, &b| a.max(b))).exp();
            weights
                .slice_mut(ndarray::s![head.tree.donors(leaf)])
                .scaled_add(chance / shares.sum(), &shares);
        }
        weights
    }
}

impl SweepSampler {
    fn attention(&self, column: usize) -> Result<SweepAttention> {
        let sweep = self.heads.sweep()?;
        let head = sweep.heads[sweep.heads.iter().take_while(|head| head.column != column).count()]
            .clone();
        Ok(SweepAttention {
            points: head.points(&sweep.columns),
            columns: sweep.columns.clone(),
            head,
            donors: self.model.settings.donors,
        })
    }

    fn smoother(&self) -> Result<Arc<Smoother>> {
        let (data, epsilon) = (&self.model.data, self.model.settings.epsilon);
        self.smoother.get_or_try(&(), || {
            Ok(Arc::new(Smoother::new(data, (2.0 * epsilon.min(0.5) * data.variance()).sqrt())))
        })
    }
}

impl SamplerImpl for SweepSampler {
    fn on(&self, backend: Backend) -> Arc<dyn SamplerImpl> {
        self.moved_to(backend)
    }

    fn job(self: Arc<Self>, request: &Request, calls: u64) -> Result<Box<dyn Job>> {
        let mut job = SweepJob::new(self, request, calls)?;
        job.warn_of_request();
        Ok(Box::new(job))
    }

    fn kernel_matrix(&self, head: usize) -> Result<Array2<f64>> {
        let SweepAttention { head, points, .. } = self.attention(head)?;
        let mut matrix = Array2::zeros([points.nrows(); 2]);
        for (j, k) in head
            .tree
            .leaves()
            .flat_map(|leaf| leaf.clone().flat_map(move |j| leaf.clone().map(move |k| (j, k))))
        {
            let distance: f64 =
                points.row(j).iter().zip(points.row(k)).map(|(a, b)| (a - b).powi(2)).sum();
            matrix[[j, k].map(|donor| head.donors[donor].row as usize)] = (-distance).exp2();
        }
        Ok(matrix)
    }

    fn weights(&self, head: usize, queries: ArrayView2<'_, f64>) -> Result<Array2<f64>> {
        let attention = self.attention(head)?;
        let mut weights = Array2::zeros((queries.nrows(), attention.points.nrows()));
        for (mut by_row, query) in weights.rows_mut().into_iter().zip(queries.rows()) {
            attention
                .head
                .donors
                .iter()
                .zip(attention.weights(query))
                .for_each(|(donor, weight)| by_row[donor.row as usize] = weight);
        }
        Ok(weights)
    }

    fn covariances(&self, head: usize, queries: ArrayView2<'_, f64>) -> Result<Array3<f64>> {
        let (attention, keys) = (self.attention(head)?, self.model.heads[head].keys());
        check::RESULT_CELLS.check_limit(queries.nrows().saturating_mul(keys.len().pow(2)))?;
        let rows: Vec<usize> =
            attention.head.donors.iter().map(|donor| donor.row as usize).collect();
        let cells = self.model.rows().select(Axis(1), keys).select(Axis(0), &rows);
        let mut covariances = Array3::zeros((queries.nrows(), keys.len(), keys.len()));
        for (mut covariance, query) in covariances.outer_iter_mut().zip(queries.rows()) {
            let weights = attention.weights(query);
            let deviations = (&cells - &weights.dot(&cells)) * weights.sqrt().insert_axis(Axis(1));
            covariance.assign(&deviations.t().dot(&deviations));
        }
        Ok(covariances)
    }

    fn means(&self, queries: ArrayView2<'_, f64>) -> Result<Array2<f64>> {
        let data = &self.model.data;
        let mut queries = queries.to_owned();
        // A wild cell tells nothing of its row, and would drag the other cells along.
        for (mut cells, column) in queries.columns_mut().into_iter().zip(&data.columns) {
            cells.mapv_inplace(|cell| if column.is_wild(cell) { column.centre } else { cell });
        }
        let mut means = self.smoother()?.means(data.scaled(queries).view());
        data.unscale_rows(&mut means);
        Ok(means)
    }

    fn scores(&self, queries: ArrayView2<'_, f64>) -> Result<Array2<f64>> {
        let data = &self.model.data;
        let gain = |column: usize| {
            if data.columns[column].deviation > 0.0 { data.scales[column].recip() } else { 0.0 }
        };
        Ok(self.smoother()?.scores(data.scale_rows(queries).view())
            * Array1::from_shape_fn(data.width(), gain))
    }

    fn step(
        &self,
        _: Scheme,
        states: ArrayView2<'_, f64>,
        noise: ArrayView2<'_, f64>,
    ) -> Result<Array2<f64>> {
        let (request, (count, width)) = (Request::new(states.nrows()), states.dim());
        let evidence = CellEvidence::new(&self.model, &self.heads.sweep()?.columns, &request)?;
        let prepared = self.prepare(
            &ScheduleKey::new(&evidence, width, 1.0, false, true),
            Work::of_draws(count as f64, width as f64, 1.0),
            &request.monitor,
        )?;

        // A row's path follows from its cells, so that it does not depend on the other rows.
        let path = |row: ArrayView1<'_, f64>| {
            row.fold(0, |path, value| hash32(path, (value.to_bits() >> 24) as u32))
        };
        let mut next = prepared.inverter().invert(
            states,
            &vec![0; count],
            states.rows().into_iter().map(path).collect(),
        );
        let stride = self.short_stride();
        for (xi, &noise) in next.noise.iter_mut().zip(noise) {
            *xi = (1.0 - stride * stride).sqrt() * *xi + stride * noise.clamp(-1e6, 1e6) as f32;
        }

        let (mut conditions, seeds) = (Conditions::default(), &vec![Seed::FIXED; count]);
        evidence.conditions(0..count as u64, |_| 0, &mut conditions);
        let launch = Launch {
            seeds,
            first_chain: 0,
            step: 0,
            stats_from: 0,
            states: Some(&next),
            conditions: &conditions,
            wgsl: None,
        };
        let mut rows = Array2::zeros(states.dim());
        prepared.engine.clone().start(launch)?.read(check::cells(&mut rows))?;
        Ok(rows)
    }
}
