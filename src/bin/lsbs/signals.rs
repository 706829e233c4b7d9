//! Removes the unfinished file when the command is told to stop.

use std::path::PathBuf;
use std::sync::{Mutex, MutexGuard, PoisonError};

static TEMP_PATH: Mutex<Option<PathBuf>> = Mutex::new(None);

/// The unfinished file, if there is one. No signal acts while this is held.
pub fn temp_path() -> MutexGuard<'static, Option<PathBuf>> {
    TEMP_PATH.lock().unwrap_or_else(PoisonError::into_inner)
}

/// The command then dies by the signal itself, which is how a shell's loop knows to stop too.
#[cfg(unix)]
pub fn install() {
    use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};

    // What the caller ignores, as `nohup` does a hangup, stays ignored.
    let is_heeded = |&signal: &i32| {
        // SAFETY: all zeros are a valid `sigaction`, and without a new action the call only reads
        // the present one into it.
        unsafe {
            let mut action: libc::sigaction = std::mem::zeroed();
            libc::sigaction(signal, std::ptr::null(), &mut action) == 0
                && action.sa_sigaction != libc::SIG_IGN
        }
    };
    // Without a handler a draft stays behind, and the target is safe either way.
    let Ok(mut signals) = signal_hook::iterator::Signals::new(
        [SIGINT, SIGTERM, SIGHUP].into_iter().filter(is_heeded),
    ) else {
        return;
    };
    std::thread::spawn(move || {
        for signal in signals.forever() {
            let _held = discard();
            signal_hook::low_level::emulate_default_handler(signal).ok();
        }
    });
}

#[cfg(not(unix))]
pub fn install() {
    let stop = || {
        let _held = discard();
        std::process::exit(130);
    };
    ctrlc::try_set_handler(stop).ok();
}

fn discard() -> MutexGuard<'static, Option<PathBuf>> {
    let temp_path = temp_path();
    crate::console::clear();
    temp_path.iter().for_each(|path| drop(std::fs::remove_file(path)));
    temp_path
}
