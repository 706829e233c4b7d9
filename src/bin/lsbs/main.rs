//! The `lsbs` command: files in, files out, and the library between them.

mod arguments;
mod bench;
mod commands;
mod conditions;
mod console;
mod failure;
mod output;
mod rasters;
mod signals;
mod training;
mod values;

use std::process::ExitCode;

use clap::Parser;

use crate::arguments::Arguments;
use crate::failure::Failure;

fn main() -> ExitCode {
    // Mesa's device-selection layer complains on standard error where there is no desktop.
    if cfg!(target_os = "linux") && std::env::var_os("XDG_RUNTIME_DIR").is_none() {
        // SAFETY: no other thread exists yet, so nothing reads the environment meanwhile.
        unsafe { std::env::set_var("NODEVICE_SELECT", "1") };
    }
    let arguments = Arguments::parse();
    console::install(&arguments.global);
    signals::install();
    match commands::run(&arguments) {
        Ok(()) | Err(Failure::ClosedPipe) => ExitCode::SUCCESS,
        Err(failure) => {
            log::error!("{failure}");
            ExitCode::from(failure.exit_code())
        }
    }
}
