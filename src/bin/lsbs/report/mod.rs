//! `lsbs report`: a verdict on drawn rows, and the evidence for it.

mod charts;
mod findings;
mod page;

use self::findings::Findings;
use crate::arguments::Report;
use crate::failure::Result;
use crate::output::{Output, print};
use crate::table;

pub fn run(arguments: &Report) -> Result<()> {
    let Report { data, samples, output: path, json, .. } = arguments;
    let output = Output::new(path.as_deref(), &[Some(data), Some(samples)])?;
    let findings = Findings::read(arguments)?;
    if *json && path.as_ref().is_none_or(|path| table::extension(path) == "json") {
        return output.finish_with(findings.json());
    }
    output.finish_with(page::render(&findings))?;
    log::info!("{}", findings.verdict().1);
    if *json { print(&findings.json()) } else { Ok(()) }
}
