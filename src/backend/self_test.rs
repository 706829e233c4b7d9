//! The hardware GPU that `auto` uses, once it has shown that it computes the right answers.

use std::sync::{Arc, LazyLock, Mutex};

use super::auto::{Class, Family, Work};
use super::gpu::{AdapterFilter, Context, hardware_class};
use crate::Result;
use crate::base::monitor::lock;

struct Hardware {
    /// Absent if it could not be opened, or has failed a check.
    context: Option<Arc<Context>>,
    /// The kernels that have passed.
    trusted: Vec<Family>,
}

/// It is opened once, and again after it has been lost.
static HARDWARE: Mutex<Option<Hardware>> = Mutex::new(None);

/// The machine's GPU, if it would finish the `work` before the cores do, and passes the `test` of the
/// kernels for that work.
pub(super) fn hardware_for(
    work: Work,
    test: impl FnOnce(Arc<Context>) -> Result<()>,
) -> Option<Arc<Context>> {
    // The machine's cores and not the backend's threads, on which no result may depend.
    static CORES: LazyLock<usize> =
        LazyLock::new(|| std::thread::available_parallelism().map_or(1, usize::from));
    static CLASS: LazyLock<Option<Class>> = LazyLock::new(hardware_class);
    // Even looking for an adapter takes longer than a small job.
    let beats = |class: Class| class.beats(*CORES, work);
    if !(beats(Class::Discrete) && CLASS.is_some_and(beats)) {
        return None;
    }

    let (context, is_trusted) = opened(work.family)?;
    if is_trusted {
        return Some(context);
    }
    // Unlocked, since the test hands work to threads that may come back here.
    let outcome = test(context.clone());
    let mut hardware = lock(&HARDWARE);
    let hardware = hardware.as_mut()?;
    match outcome {
        Ok(()) => hardware.trusted.push(work.family),
        Err(error) => {
            log::warn!("{} failed its check ({error}); using the cpu", context.name);
            hardware.context = None;
        }
    }
    hardware.context.clone()
}

/// With whether it has passed the test of a `family`.
fn opened(family: Family) -> Option<(Arc<Context>, bool)> {
    let mut hardware = lock(&HARDWARE);
    hardware.take_if(|known| known.context.as_ref().is_some_and(|context| context.is_lost()));
    let Hardware { context, trusted } = hardware.get_or_insert_with(|| Hardware {
        context: pollster::block_on(Context::open(AdapterFilter::Hardware)).ok(),
        trusted: Vec::new(),
    });
    Some((context.clone()?, trusted.contains(&family)))
}
