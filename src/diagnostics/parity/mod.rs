//! Checks a backend against the reference. `auto`, `lsbs bench` and the web page all use this.

mod comparison;
pub mod simulated;
mod trials;

use self::trials::{Trial, trials};
use crate::backend::Family;
use crate::{Backend, Result};

/// How far one small job was from the reference. It comes from [`Backend::check_async`] or its
/// blocking twin.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Check {
    /// The job.
    pub name: &'static str,
    /// The job's own measure of its error, or why it did not run.
    pub error: Result<f64, String>,
    /// The error that rounding can explain.
    pub allowed: f64,
}

impl Check {
    /// Whether the job ran, and its error is within what is allowed.
    pub fn passes(&self) -> bool {
        self.error.as_ref().is_ok_and(|&error| error <= self.allowed)
    }

    async fn of(trial: Trial, backend: &Backend) -> Self {
        let error = trial.comparison.error(&(trial.options)(backend.clone())).await;
        let (name, allowed) = (trial.name, trial.comparison.allowed());
        Self { name, allowed, error: error.map_err(|fault| fault.to_string()) }
    }
}

impl Backend {
    /// Runs small jobs that between them use every kernel, and compares each with the reference.
    /// It takes some seconds, most of them for compiling shaders.
    ///
    /// ```no_run
    /// let checks = lsbs::Backend::cpu().check()?;
    /// assert!(checks.iter().all(|check| check.passes()));
    /// # Ok::<(), lsbs::Error>(())
    /// ```
    ///
    /// # Errors
    /// If the jobs cannot be set up on the cpu. A fault of the backend is reported in its check.
    #[cfg(not(target_family = "wasm"))]
    pub fn check(&self) -> Result<Vec<Check>> {
        pollster::block_on(self.check_all())
    }

    /// The asynchronous twin of `check`. A browser fits on its cpu, so there the fits are left out.
    ///
    /// # Errors
    /// If the jobs cannot be set up on the cpu. A fault of the backend is reported in its check.
    pub async fn check_async(&self) -> Result<Vec<Check>> {
        #[cfg(target_family = "wasm")]
        return self.check_all().await;
        #[cfg(not(target_family = "wasm"))]
        {
            let backend = self.clone();
            crate::Monitor::new().spawn(move |_| backend.check()).await
        }
    }

    async fn check_all(&self) -> Result<Vec<Check>> {
        let families = [Family::Fit, Family::Step, Family::Sweep, Family::Field];
        let mut checks = Vec::new();
        for family in families.into_iter().skip(cfg!(target_family = "wasm").into()) {
            for trial in trials(family, self.usual_device().runs_wgsl())? {
                checks.push(Check::of(trial, self).await);
            }
        }
        Ok(checks)
    }

    /// The essential checks of a `family`, which `auto` asks a GPU to pass.
    ///
    /// # Errors
    /// If one of them fails.
    #[doc(hidden)]
    pub async fn self_test(&self, family: Family) -> Result<()> {
        for trial in trials(family, true)?.into_iter().filter(|trial| trial.is_essential) {
            let check = Check::of(trial, self).await;
            if !check.passes() {
                let cause = check.error.err().unwrap_or("it disagrees with the reference".into());
                return Err(crate::Error::Device(format!("{}: {cause}", check.name)));
            }
        }
        Ok(())
    }
}
