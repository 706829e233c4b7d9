//! What each command does.

mod field;
mod fit;
mod info;
mod numbers;
mod report;
mod series;
mod tables;

use lsbs::Backend;

use crate::arguments::{Arguments, BackendName, Command, GlobalOptions, TOLERANCE};
use crate::bench;
use crate::failure::{Failure, Result};
use crate::output::print;
use lsbs::internal::warn_of_unused;

pub fn run(arguments: &Arguments) -> Result<()> {
    let options = &arguments.global;
    let pool =
        rayon::ThreadPoolBuilder::new().num_threads(options.threads.unwrap_or(0)).build_global();
    pool.map_err(|error| Failure::Usage(format!("{error}: ask for fewer --threads")))?;
    let has_tolerance = options.tolerance != TOLERANCE;
    match arguments.command {
        Command::Report(_) | Command::Info { .. } | Command::Devices => {
            let flags = [
                (options.backend != BackendName::Auto, "--backend"),
                (has_tolerance, "--tolerance"),
            ];
            warn_of_unused("this command", flags);
        }
        Command::Fit(_) | Command::Field(_) | Command::Impute(_) | Command::Simulate(_) => {
            warn_of_unused("this command", [(has_tolerance, "--tolerance")]);
        }
        Command::Bench(_) => {
            warn_of_unused(
                "this command",
                [(options.backend == BackendName::Reference, "--backend reference")],
            );
        }
        // With the default model nothing is approximated, which meets any tolerance.
        Command::Sample(_) | Command::Synth(_) | Command::Denoise(_) => {}
    }
    match &arguments.command {
        Command::Sample(arguments) => numbers::sample(arguments, &backend(options)?),
        Command::Fit(arguments) => fit::run(arguments, &backend(options)?),
        Command::Denoise(arguments) => numbers::denoise(arguments, &backend(options)?),
        Command::Synth(arguments) => tables::synth(arguments, &backend(options)?),
        Command::Impute(arguments) => tables::impute(arguments, &backend(options)?),
        Command::Simulate(arguments) => series::simulate(arguments, &backend(options)?),
        Command::Field(arguments) => field::run(arguments, &backend(options)?),
        Command::Report(arguments) => report::run(arguments),
        Command::Info { model } => info::run(model),
        Command::Bench(arguments) => {
            let gpu = match options.backend {
                BackendName::Gpu => Some(backend(options)?),
                BackendName::Auto => gpu().inspect_err(|error| log::warn!("{error}")).ok(),
                BackendName::Cpu | BackendName::Reference => None,
            };
            bench::run(arguments, gpu, &Backend::cpu().tolerance(options.tolerance))
        }
        Command::Devices => devices(),
    }
}

fn backend(options: &GlobalOptions) -> Result<Backend> {
    let backend = match options.backend {
        BackendName::Auto => Backend::auto(),
        BackendName::Cpu => Backend::cpu(),
        BackendName::Reference => Backend::reference(),
        BackendName::Gpu => gpu()?,
    };
    Ok(backend.tolerance(options.tolerance))
}

fn gpu() -> lsbs::Result<Backend> {
    #[cfg(feature = "gpu")]
    return Backend::gpu();
    #[cfg(not(feature = "gpu"))]
    Err(lsbs::Error::Unsupported("this build lacks the gpu feature: use --backend cpu".into()))
}

fn devices() -> Result<()> {
    #[cfg(feature = "gpu")]
    let adapters = Backend::adapters();
    #[cfg(not(feature = "gpu"))]
    let adapters: Vec<String> = Vec::new();
    if adapters.is_empty() {
        log::info!("no GPU adapter found");
    }
    let cpu = format!("{}, {} threads", Backend::cpu().name(), rayon::current_num_threads());
    print(&([adapters, vec![cpu, Backend::reference().name()]].concat().join("\n") + "\n"))
}
