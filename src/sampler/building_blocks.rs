//! The method's building blocks, on the sampler's backend.

use ndarray::{Array2, Array3, ArrayView2, AsArray, Axis, Ix2};

use super::setup::Sampler;
use crate::base::check;
use crate::{Error, Head, Result, Scheme};

/// Building blocks. `head` is a position in [`Model::heads`](crate::Model::heads); queries and
/// states are n × d, in the data's units. Results are never rounded or clipped.
impl Sampler {
    /// A head's kernel matrix T, M × M. In the default model it is zero between rows of different
    /// leaves.
    ///
    /// # Errors
    /// If the head does not exist, the matrix is over a limit, or the device fails.
    pub fn kernel_matrix(&self, head: usize) -> Result<Array2<f64>> {
        self.head(head)?;
        check::RESULT_CELLS.check_limit(self.model.data.len().pow(2))?;
        self.run(|sampler| sampler.kind.kernel_matrix(head))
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
    ///
    /// # Errors
    /// If the queries are not finite or have other columns than the model, the head does not exist,
    /// the result is over a limit, or the device fails.
    pub fn weights<'a, T: Copy + Into<f64> + 'a>(
        &self,
        head: usize,
        queries: impl AsArray<'a, T, Ix2>,
    ) -> Result<Array2<f64>> {
        let queries = self.checked(queries.into())?;
        self.head(head)?;
        check::RESULT_CELLS.check_limit(queries.nrows().saturating_mul(self.model.data.len()))?;
        self.run(|sampler| sampler.kind.weights(head, queries.view()))
    }

    /// The covariances of a head's k keys under its weights, n × k × k, in the data's units.
    ///
    /// # Errors
    /// If the queries are not finite or have other columns than the model, the head does not exist,
    /// the result is over a limit, or the device fails.
    pub fn covariances<'a, T: Copy + Into<f64> + 'a>(
        &self,
        head: usize,
        queries: impl AsArray<'a, T, Ix2>,
    ) -> Result<Array3<f64>> {
        let queries = self.checked(queries.into())?;
        self.head(head)?;
        self.run(|sampler| sampler.kind.covariances(head, queries.view()))
    }

    /// The conditional mean m(x) of each query, n × d: the row that it is a noisy copy of.
    ///
    /// In the paper's model ε sets the noise, and the result is within the backend's tolerance.
    /// The default model judges the noise from each query, expecting about √(2ε) deviations.
    ///
    /// # Errors
    /// If the queries are not finite or have other columns than the model, or the device fails.
    pub fn means<'a, T: Copy + Into<f64> + 'a>(
        &self,
        queries: impl AsArray<'a, T, Ix2>,
    ) -> Result<Array2<f64>> {
        let queries = self.checked(queries.into())?;
        self.run(|sampler| sampler.kind.means(queries.view()))
    }

    /// An estimate of ∇ log p at each query, n × d, in the data's units; zero along a constant
    /// column. In the paper's model it is (m(x) − x) / ε.
    ///
    /// # Errors
    /// As for [`means`](Self::means).
    pub fn scores<'a, T: Copy + Into<f64> + 'a>(
        &self,
        queries: impl AsArray<'a, T, Ix2>,
    ) -> Result<Array2<f64>> {
        let queries = self.checked(queries.into())?;
        self.run(|sampler| sampler.kind.scores(queries.view()))
    }

    /// One step from `states` with the caller's standard normal `noise`, n × d. Data-aware
    /// noise always takes the symmetric root here.
    ///
    /// The default model has one scheme: it finds the noise ξ that gives each state, and draws
    /// from √(1 − 2ε) ξ + √(2ε) `noise`.
    ///
    /// # Errors
    /// If the noise has another shape than the states, or as for [`means`](Self::means).
    pub fn step<'a, 'b, T: Copy + Into<f64> + 'a, U: Copy + Into<f64> + 'b>(
        &self,
        scheme: Scheme,
        states: impl AsArray<'a, T, Ix2>,
        noise: impl AsArray<'b, U, Ix2>,
    ) -> Result<Array2<f64>> {
        let (states, noise) = (self.checked(states.into())?, noise.into());
        check::size("rows of noise, one per state", noise.nrows(), states.nrows())?;
        check::size("columns of noise", noise.ncols(), states.ncols())?;
        let noise = check::to_f64(noise);
        check::finite("the noise", noise.view())?;
        self.run(|sampler| sampler.kind.step(scheme, states.view(), noise.view()))
    }

    fn head(&self, head: usize) -> Result<&Head> {
        let heads = self.model.heads();
        heads
            .get(head)
            .ok_or_else(|| Error::setting("the head", head, format!("below {}", heads.len())))
    }

    fn checked<T: Copy + Into<f64>>(&self, queries: ArrayView2<'_, T>) -> Result<Array2<f64>> {
        check::size("columns per query", queries.ncols(), self.model.data.width())?;
        check::RESULT_CELLS.check_limit(queries.len())?;
        let queries = check::to_f64(queries);
        check::finite("the queries", queries.view())?;
        Ok(queries)
    }
}
