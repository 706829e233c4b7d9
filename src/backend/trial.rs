//! The hardware GPU that `auto` uses, once it has shown that it computes the right answers.

use std::sync::{Arc, Mutex};

use ndarray::Array2;

use super::engine::{ChainEvidence, Device, Launch, Workload};
use super::gpu::{Context, Gpu, Search};
use super::options::Options;
use super::reference::Reference;
use super::sinkhorn::Stopping;
use crate::model::Data;
use crate::monitor::{Stage, lock};
use crate::noise::Seed;
use crate::{Error, Localization, Metric, Model, Monitor, Result, Scale, Scheme, Settings};

/// Far above rounding, and far below what a wrong kernel or wrong noise would give.
const ALLOWED: f64 = 1e-2;

/// It is sought once, and again after it has been lost.
pub(super) fn trusted_hardware() -> Option<Arc<Context>> {
    static SOUGHT: Mutex<Option<Option<Arc<Context>>>> = Mutex::new(None);
    let known = lock(&SOUGHT)
        .clone()
        .filter(|found| !found.as_ref().is_some_and(|context| context.is_lost()));
    // Unlocked, since the trial hands work to threads that may come back here.
    known.unwrap_or_else(|| {
        let opened = pollster::block_on(Context::open(Search::Hardware)).ok();
        let trusted = opened.filter(|context| {
            let gpu = Gpu::new(context, Options::USUAL);
            trial(&gpu)
                .inspect_err(|error| {
                    log::warn!("{} failed its check ({error}); using the cpu", gpu.name())
                })
                .is_ok()
        });
        lock(&SOUGHT).insert(trusted).clone()
    })
}

/// A small fit and one data-aware step, which also draws noise.
fn trial(device: &dyn Device) -> Result<()> {
    let data = Data::new(
        Array2::from_shape_fn((96, 3), |(j, k)| Seed::FIXED.normal(j as u32, k)),
        Scale::Standard,
        Vec::new(),
    )?;
    let settings = Settings {
        epsilon: 0.3,
        localization: Localization::Full,
        metric: Metric::Euclidean,
        ..Settings::of_sweep()
    };
    let model = Model::unfitted(Arc::new(data), settings)?;
    let (states, seeds) = (
        model.data.scale_rows(model.rows()),
        Vec::from_iter((0..96).map(|chain| Seed::chain(1, chain))),
    );
    let run = |device: &dyn Device| {
        let fitted = model.clone().with_fits(device.fit(
            &model,
            Stopping::USUAL,
            &Monitor::new().track(Stage::Fitting, 1),
        )?);
        let workload = Workload {
            supplied_noise: false,
            ..Workload::one_step(Scheme::DataAware, states.dim())
        };
        let mut chains = device.prepare(&fitted, &workload)?.start(Launch::plain(
            states.view(),
            &seeds,
            &ChainEvidence::None,
        ))?;
        let mut next = vec![0.0; states.len()];
        chains.advance(1)?;
        chains.read(&mut next)?;
        Ok::<_, Error>([next, fitted.heads[0].fit.log_scaling.clone()].concat())
    };
    match run(device)?
        .into_iter()
        .zip(run(&Reference)?)
        .all(|(found, expected)| (found - expected).abs() < ALLOWED)
    {
        true => Ok(()),
        false => {
            Err(Error::Device("it disagrees with the reference; `lsbs bench` shows where".into()))
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_sound_adapter_passes_and_a_lost_one_is_known_to_be() {
        let context = match pollster::block_on(Context::open(Search::Any)) {
            Ok(context) => context,
            Err(error) => return assert!(std::env::var_os("CI").is_none(), "{error}"),
        };
        let gpu = Gpu::new(&context, Options::USUAL);
        trial(&gpu).unwrap();
        assert!(!context.is_lost());
        context.destroy();
        assert!(matches!(trial(&gpu), Err(Error::Device(_))) && context.is_lost());
    }

    #[test]
    fn a_panic_of_our_own_is_not_a_lost_device() {
        if let Ok(context) = pollster::block_on(Context::open(Search::Any)) {
            let bug = std::panic::AssertUnwindSafe(|| {
                context.guard(|| Ok([0][usize::from(!context.is_lost())]))
            });
            assert!(std::panic::catch_unwind(bug).is_err() && !context.is_lost());
        }
    }
}
