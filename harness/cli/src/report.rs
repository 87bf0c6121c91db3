//! `eesmr report`.

use std::io::Write;
use std::path::{Path, PathBuf};

use anyhow::Result;
use eesmr_analysis::Analyzer;
use eesmr_results::{FILE_NAME, Results};
use eesmr_rundir::RunDir;

use crate::exit::Exit;

/// Writes a run's report.html, summary.md and junit.xml again.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  eesmr report runs/monday")]
pub struct Args {
    /// The run directory. With only a results.json in it, the page has no timelines.
    dir: PathBuf,
}

pub fn run(args: &Args, out: &mut dyn Write) -> Result<Exit> {
    write(&Results::load(&args.dir.join(FILE_NAME))?, &args.dir, out)?;
    Ok(Exit::Passed)
}

pub fn write(results: &Results, directory: &Path, out: &mut dyn Write) -> Result<()> {
    let run =
        RunDir::exists(directory).then(|| Analyzer::new(RunDir::open(directory)?)).transpose()?;
    let page = eesmr_report::write_run(results, run.as_ref(), directory)?;
    Ok(writeln!(out, "Report:  {}", page.display())?)
}
