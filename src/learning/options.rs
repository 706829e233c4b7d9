//! The options of a fit, once they are resolved. They go down whole to whatever learns heads.

use crate::backend::StoppingRule;
use crate::{Backend, Convergence, Error, Monitor, Result, Settings};

#[derive(Clone, Debug)]
pub(crate) struct FitOptions {
    pub settings: Settings,
    /// Whether the caller chose [`Settings::donors`]. If not, a use may prefer its own number.
    pub has_donors: bool,
    /// The columns that a sweep draws early. The heads store their order.
    pub leading: Vec<usize>,
    pub stopping: StoppingRule,
    pub allow_unconverged: bool,
    pub backend: Backend,
    pub monitor: Monitor,
}

impl FitOptions {
    /// Those of a fitted model, for heads that are learned later. Files store only the `settings`.
    pub fn of(settings: &Settings, backend: &Backend, monitor: &Monitor) -> Self {
        Self {
            settings: settings.clone(),
            has_donors: settings.donors != Settings::of_sweep().donors,
            leading: Vec::new(),
            stopping: StoppingRule::DEFAULT,
            allow_unconverged: false,
            backend: backend.clone(),
            monitor: monitor.clone(),
        }
    }

    /// The same for a later call, which has its own backend and monitor.
    pub fn on(&self, backend: &Backend, monitor: &Monitor) -> Self {
        Self { backend: backend.clone(), monitor: monitor.clone(), ..self.clone() }
    }

    /// The caller's least effective number of donors, or else the `usual` one of a use.
    pub fn donors_or(&self, usual: usize) -> usize {
        if self.has_donors { self.settings.donors } else { usual }
    }

    /// Refuses the fit of a `column` that missed its tolerance, unless that is allowed.
    pub fn check_convergence(&self, column: usize, end: Option<Convergence>) -> Result<()> {
        match end {
            Some(Convergence { iterations, residual, converged: false })
                if !self.allow_unconverged =>
            {
                Err(Error::NotConverged { column, iterations, residual })
            }
            _ => Ok(()),
        }
    }
}
