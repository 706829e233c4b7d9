//! The method's building blocks, on the sampler's backend.

use ndarray::{Array1, Array2, Array3, ArrayView2, AsArray, Axis, Ix2};

use super::Sampler;
use crate::backend::engine::{Device, Evidence, Launch, Workload};
use crate::noise::Key;
use crate::{Error, Head, Result, Scheme, check};

/// Building blocks. `head` is a position in [`Model::heads`](crate::Model::heads); queries and
/// states are n × d, in the data's units. Results are never rounded or clipped.
impl Sampler {
    /// A head's kernel matrix T, M × M.
    pub fn kernel_matrix(&self, head: usize) -> Result<Array2<f64>> {
        let rows = self.model.data.len();
        self.on_head(head, rows, rows, |device| device.kernel_matrix(&self.model, head))
    }

    /// A head's transition matrix P = D(v) T D(v), M × M: symmetric, with unit row sums.
    ///
    /// # Errors
    /// [`Error::Unsupported`] for KDE weights, which have no v.
    pub fn transition_matrix(&self, head: usize) -> Result<Array2<f64>> {
        let fitted = self.head(head)?;
        if fitted.convergence().is_none() {
            return Err(Error::unsupported(
                "KDE weights have no transition matrix: fit bridge weights",
            ));
        }
        let v = fitted.log_scaling().exp();
        Ok(self.kernel_matrix(head)? * &v * v.view().insert_axis(Axis(1)))
    }

    /// A head's attention weights, n × M. Each row sums to 1.
    pub fn weights<'a, T: Copy + Into<f64> + 'a>(
        &self,
        head: usize,
        queries: impl AsArray<'a, T, Ix2>,
    ) -> Result<Array2<f64>> {
        let queries = self.scaled(queries.into())?;
        let weights = |device: &dyn Device| device.weights(&self.model, head, queries.view());
        self.on_head(head, queries.nrows(), self.model.data.len(), weights)
    }

    /// A head's local covariances, n × k × k, over its k keys in the data's units. Under
    /// [`Metric::Conditional`](crate::Metric::Conditional) they are over its one or two axes.
    pub fn covariances<'a, T: Copy + Into<f64> + 'a>(
        &self,
        head: usize,
        queries: impl AsArray<'a, T, Ix2>,
    ) -> Result<Array3<f64>> {
        let (queries, fitted) = (self.scaled(queries.into())?, self.head(head)?);
        let (count, width) = (queries.nrows(), fitted.width());
        let covariances =
            |device: &dyn Device| device.covariances(&self.model, head, queries.view());
        let flat = self.on_head(head, count, width * width, covariances)?;
        let scale = |axis: usize| {
            if fitted.axes.is_some() { 1.0 } else { self.model.data.scales[fitted.keys[axis]] }
        };
        let entry = |(query, a, b): (usize, usize, usize)| {
            flat[[query, a * width + b]] * scale(a) * scale(b)
        };
        Ok(Array3::from_shape_fn((count, width, width), entry))
    }

    /// The conditional mean m(x) of each query, n × d, within the backend's tolerance.
    ///
    /// Under [`Metric::Conditional`](crate::Metric::Conditional) it is a step's drift, which
    /// moves each cell only a little. To pull far queries onto the data, fit a Euclidean model.
    pub fn means<'a, T: Copy + Into<f64> + 'a>(
        &self,
        queries: impl AsArray<'a, T, Ix2>,
    ) -> Result<Array2<f64>> {
        let queries = queries.into();
        check::RESULT_CELLS.admit(queries.len())?;
        self.step(Scheme::Euler, queries, &Array2::<f64>::zeros(queries.dim()))
    }

    /// The score (m(x) − x) / ε of each query, n × d: an estimate of ∇ log p in the data's units.
    /// It is zero along a constant column. Under the conditional metric it is capped, as the mean
    /// is.
    pub fn scores<'a, T: Copy + Into<f64> + 'a>(
        &self,
        queries: impl AsArray<'a, T, Ix2>,
    ) -> Result<Array2<f64>> {
        let (queries, model) = (queries.into(), &self.model);
        let precision =
            |length: f64| if length > 0.0 { length.powi(-2) / model.settings.epsilon } else { 0.0 };
        let precisions = Array1::from(model.lengths()).mapv(precision);
        Ok((self.means(queries)? - check::widen(queries)) * precisions)
    }

    /// One step from `states` with the caller's standard normal `noise`, n × d. Data-aware
    /// noise always takes the symmetric root here.
    pub fn step<'a, 'b, T: Copy + Into<f64> + 'a, U: Copy + Into<f64> + 'b>(
        &self,
        scheme: Scheme,
        states: impl AsArray<'a, T, Ix2>,
        noise: impl AsArray<'b, U, Ix2>,
    ) -> Result<Array2<f64>> {
        let (states, noise) = (self.scaled(states.into())?, noise.into());
        check::size("rows of noise, one per state", noise.nrows(), states.nrows())?;
        check::size("columns of noise", noise.ncols(), states.ncols())?;
        let noise = check::widen(noise);
        check::finite("the noise", noise.view())?;
        let (workload, keys) =
            (Workload::one_step(scheme, states.dim()), vec![Key::FIXED; states.nrows()]);
        let step = |sampler: &Self| {
            let launch = Launch {
                noise: Some(noise.view()),
                ..Launch::plain(states.view(), &keys, &Evidence::None)
            };
            let mut ensemble = sampler.prepare(&workload)?.engine.start(launch)?;
            let mut next = Array2::zeros(states.dim());
            ensemble.advance(1)?;
            ensemble.read(next.as_slice_mut().unwrap_or_default())?;
            self.model.data.unscale_rows(&mut next);
            Ok(next)
        };
        self.backend.install(|| {
            step(self).or_else(|error| step(&self.moved_to(self.backend.excuse(error)?)))
        })
    }

    fn head(&self, head: usize) -> Result<&Head> {
        let heads = self.model.heads();
        heads
            .get(head)
            .ok_or_else(|| Error::setting("the head", head, format!("below {}", heads.len())))
    }

    fn scaled<T: Copy + Into<f64>>(&self, queries: ArrayView2<'_, T>) -> Result<Array2<f64>> {
        check::size("columns per query", queries.ncols(), self.model.data.width())?;
        check::RESULT_CELLS.admit(queries.len())?;
        let queries = check::widen(queries);
        check::finite("the queries", queries.view())?;
        Ok(self.model.data.scale_rows(queries.view()))
    }

    /// Runs `work`, whose result is `rows` × `columns`. It is too little for `auto` to use a GPU.
    fn on_head(
        &self,
        head: usize,
        rows: usize,
        columns: usize,
        work: impl FnOnce(&dyn Device) -> Result<Array2<f64>> + Send,
    ) -> Result<Array2<f64>> {
        self.head(head)?;
        check::RESULT_CELLS.admit(rows.saturating_mul(columns))?;
        self.backend.install(|| work(&*self.backend.device(|| 0.0)))
    }
}
