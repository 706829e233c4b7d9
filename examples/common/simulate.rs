//! The paper's three data sets, and the statistics that it reports for them. The examples, tests
//! and benchmarks share this.

#![allow(dead_code, reason = "each user needs a different part")]

use lsbs::ndarray::{Array1, Array2, Array3, ArrayView1, ArrayView2, Axis, concatenate, s, stack};
use lsbs::{Localization, Request, Scheme, Start};
use nalgebra::DMatrix;
use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;

/// Chains that start at training rows and come back unrounded.
pub fn as_in_the_paper(chains: usize, scheme: Scheme, steps: usize) -> Request {
    Request::new(chains).scheme(scheme).steps(steps).start(Start::Rows).raw(true).seed(1)
}

/// `LSBS_SEED` gives every simulated table other rows, on which the tests must pass too.
pub fn random(seed: u64) -> Xoshiro256PlusPlus {
    let salt: u64 = std::env::var("LSBS_SEED").map_or(0, |salt| salt.parse().unwrap());
    Xoshiro256PlusPlus::seed_from_u64(seed ^ salt << 32)
}

pub fn normals(rows: usize, columns: usize, seed: u64) -> Array2<f64> {
    let mut random = random(seed);
    Array2::from_shape_simple_fn((rows, columns), || random.sample(StandardNormal))
}

/// The inverse of a periodic precision matrix with 2 on the diagonal and −½ beside it.
pub fn ring_covariance(columns: usize) -> DMatrix<f64> {
    let precision = DMatrix::from_fn(columns, columns, |a, b| match a.abs_diff(b) {
        0 => 2.0,
        gap if gap == 1 || gap == columns - 1 => -0.5,
        _ => 0.0,
    });
    precision.try_inverse().expect("the matrix is diagonally dominant")
}

pub fn ring(rows: usize, columns: usize, seed: u64) -> Array2<f64> {
    let factor = ring_covariance(columns).cholesky().expect("a covariance is positive").l();
    normals(rows, columns, seed)
        .dot(&Array2::from_shape_fn((columns, columns), |(a, b)| factor[(b, a)]))
}

/// The exact mean and covariance of the ring given y = Hx + noise.
pub fn ring_posterior(map: &Array2<f64>, y: &[f64], noise_sd: f64) -> (Vec<f64>, DMatrix<f64>) {
    let (prior, h) =
        (ring_covariance(map.ncols()), DMatrix::from_fn(y.len(), map.ncols(), |a, b| map[[a, b]]));
    let innovation =
        &h * &prior * h.transpose() + DMatrix::identity(y.len(), y.len()) * noise_sd.powi(2);
    let gain =
        &prior * h.transpose() * innovation.try_inverse().expect("the rows of H are independent");
    (
        (&gain * DMatrix::from_column_slice(y.len(), 1, y)).as_slice().to_vec(),
        &prior - gain * h * &prior,
    )
}

/// Paths of dZ = (Z − Z³) dt + √0.2 dB from Z ~ N(0, 1), seen every 5 units of time.
pub fn bimodal(paths: usize, length: usize, seed: u64) -> Array2<f64> {
    const DT: f64 = 0.02;
    let (mut random, mut z) = (random(seed), normals(1, paths, !seed).remove_axis(Axis(0)));
    let mut table = Array2::zeros((paths, length));
    for mut column in table.columns_mut() {
        column.assign(&z);
        for _ in 0..(5.0 / DT) as usize {
            z.mapv_inplace(|z| {
                z + (z - z.powi(3)) * DT
                    + (0.2 * DT).sqrt() * random.sample::<f64, _>(StandardNormal)
            });
        }
    }
    table
}

/// The share of consecutive values that differ in sign.
pub fn transition_rate(paths: ArrayView2<'_, f64>) -> f64 {
    (&paths.slice(s![.., 1..]) * &paths.slice(s![.., ..-1]))
        .mapv(|product| f64::from(product < 0.0))
        .mean()
        .unwrap_or(0.0)
}

/// The mean share of signs that each path has in common with its most similar training path.
pub fn shared_signs(paths: ArrayView2<'_, f64>, training: ArrayView2<'_, f64>) -> f64 {
    let agreement = paths.signum().dot(&training.signum().t()) / paths.ncols() as f64;
    let best = agreement.fold_axis(Axis(1), -1.0, |best: &f64, &other| best.max(other));
    (1.0 + best.mean().unwrap_or(0.0)) / 2.0
}

/// The covariance of columns `lag` apart on a ring, averaged over the columns.
pub fn ring_lag(rows: ArrayView2<'_, f64>, lag: usize) -> f64 {
    let (centred, columns) = (&rows - &rows.sum_axis(Axis(0)) / rows.nrows() as f64, rows.ncols());
    (0..columns).map(|k| centred.column(k).dot(&centred.column((k + lag) % columns))).sum::<f64>()
        / rows.len() as f64
}

/// The covariance of rows `lag` apart, averaged over the columns.
pub fn time_lag(rows: ArrayView2<'_, f64>, lag: usize) -> f64 {
    let centred = &rows - rows.mean().unwrap_or(0.0);
    (&centred.slice(s![lag.., ..]) * &centred.slice(s![..rows.nrows() - lag, ..]))
        .mean()
        .unwrap_or(0.0)
}

/// The two-scale Lorenz-96 model with h = 1 and b = c = 10.
pub mod lorenz96 {
    use super::*;

    /// Slow variables, and fast variables for each.
    pub const K: usize = 12;
    const J: usize = 24;
    const FORCING: f64 = 20.0;

    /// The time between rows, which is also the closed model's step.
    pub const DT: f64 = 5e-3;

    /// G(z), the part of the slow tendency that is known.
    pub fn resolved(z: ArrayView1<'_, f64>) -> Array1<f64> {
        Array1::from_shape_fn(K, |k| {
            z[(k + K - 1) % K] * (z[(k + 1) % K] - z[(k + K - 2) % K]) - z[k] + FORCING
        })
    }

    fn tendency(state: &Array1<f64>) -> Array1<f64> {
        let (z, y) = state.view().split_at(Axis(0), K);
        // The ring of fast variables, with its neighbours at both ends.
        let ring = concatenate![Axis(0), y.slice(s![-1..]), y, y.slice(s![..2])].to_vec();
        let (slow, mut rates) = (resolved(z), Vec::with_capacity(state.len()));
        rates.extend((0..K).map(|k| slow[k] - ring[1 + k * J..][..J].iter().sum::<f64>()));
        for k in 0..K {
            let (near, z) = (ring[k * J..][..J + 3].windows(4), z[k]);
            rates.extend(near.map(|y| -100.0 * y[2] * (y[3] - y[0]) - 10.0 * y[1] + z));
        }
        rates.into()
    }

    /// Rows of z and then ψ, the part of the slow tendency that G misses.
    pub fn simulate(rows: usize, seed: u64) -> Array2<f64> {
        const SUBSTEPS: usize = 10;
        const SPIN_UP: usize = 1000;
        let (mut state, dt) =
            (normals(1, K + J * K, seed).remove_axis(Axis(0)) * 0.1, DT / SUBSTEPS as f64);
        let mut table = Array2::zeros((SPIN_UP + rows, 2 * K));
        for mut row in table.rows_mut() {
            let z = state.slice(s![..K]).to_owned();
            for _ in 0..SUBSTEPS {
                let k1 = tendency(&state);
                let k2 = tendency(&(&k1 * (dt / 2.0) + &state));
                let k3 = tendency(&(&k2 * (dt / 2.0) + &state));
                let k4 = tendency(&(&k3 * dt + &state));
                state += &((k1 + (k2 + k3) * 2.0 + k4) * (dt / 6.0));
            }
            row.slice_mut(s![K..])
                .assign(&((&state.slice(s![..K]) - &z) / DT - resolved(z.view())));
            row.slice_mut(s![..K]).assign(&z);
        }
        table.slice(s![SPIN_UP.., ..]).to_owned()
    }

    /// z and ψ at a site and its two neighbours.
    pub fn localization() -> Localization {
        let set = |column: usize| {
            [K - 1, 0, 1]
                .into_iter()
                .flat_map(|shift| [0, K].map(|block| block + (column + shift) % K))
                .collect()
        };
        Localization::Sets((0..2 * K).map(set).collect())
    }

    /// Integrates the closed model from the z of `first`, drawing ψ anew at each time step.
    pub fn close(
        sampler: &lsbs::Sampler,
        first: ArrayView1<'_, f64>,
        time_steps: usize,
    ) -> lsbs::Result<Array2<f64>> {
        const STEPS: usize = 100;
        let mut given = first.to_owned().insert_axis(Axis(0));
        given.slice_mut(s![0, K..]).fill(f64::NAN);
        let request = as_in_the_paper(1, Scheme::SplitStep, STEPS).given(&given);
        let mut chain = sampler.chains(&request.forecast(time_steps))?;
        let mut history = Array2::zeros((time_steps, 2 * K));
        for mut row in history.axis_chunks_iter_mut(Axis(0), 1) {
            chain.set_given(&given)?;
            chain.advance(STEPS)?;
            chain.read_into(row.view_mut())?;
            let (z, psi) = row.row(0).split_at(Axis(0), K);
            given.slice_mut(s![0, ..K]).scaled_add(DT, &(resolved(z) + psi));
        }
        Ok(history)
    }

    /// The default model of one site: ψ, driven by z and G. Sites are alike, so the record has each
    /// in turn, with gaps between.
    pub fn dynamics(full: ArrayView2<'_, f64>) -> lsbs::Result<lsbs::Dynamics> {
        let mut record = Array3::from_elem((K, full.nrows() + 1, 3), f64::NAN);
        for (row, mut sites) in full.rows().into_iter().zip(record.axis_iter_mut(Axis(1))) {
            let (z, psi) = row.split_at(Axis(0), K);
            sites.assign(&stack![Axis(1), z, resolved(z), psi]);
        }
        let record = record.to_shape((record.len() / 3, 3)).expect("the count is the same");
        // So few runs cannot keep a GPU busy.
        Ok(lsbs::Dynamics::builder().drivers([0, 1]).fit(&record)?.on(&lsbs::Backend::cpu()))
    }

    /// Like [`close`], with one draw per time step that remembers the earlier ones. Each site is a run.
    pub fn close_with_memory(
        dynamics: &lsbs::Dynamics,
        start: ArrayView1<'_, f64>,
        time_steps: usize,
    ) -> lsbs::Result<Array2<f64>> {
        let (mut runs, mut z) =
            (dynamics.runs(&Request::new(K).seed(1))?, start.slice(s![..K]).to_owned());
        let (mut history, to_draw) =
            (Array2::zeros((time_steps, 2 * K)), Array1::from_elem(K, f64::NAN));
        for mut row in history.rows_mut() {
            let known = resolved(z.view());
            runs.set_given(&stack![Axis(1), z, known, to_draw])?;
            runs.advance(1)?;
            let psi = runs.read()?.column(2).to_owned();
            row.assign(&concatenate![Axis(0), z, psi]);
            z.scaled_add(DT, &(known + psi));
        }
        Ok(history)
    }
}
