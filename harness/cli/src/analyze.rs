//! `eesmr analyze`, and how any command presents a run's results.

use std::io::Write;
use std::path::{Path, PathBuf};

use anyhow::Result;
use eesmr_analysis::Analyzer;
use eesmr_results::{FILE_NAME, Results};
use eesmr_rundir::RunDir;

use crate::exit::Exit;
use crate::table;

/// Recomputes a run's results from its logs and captures.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  eesmr analyze runs/monday")]
pub struct Args {
    /// The run directory.
    dir: PathBuf,
}

pub fn run(args: &Args, out: &mut dyn Write) -> Result<Exit> {
    let results = Analyzer::new(RunDir::open(&args.dir)?)?.results()?;
    results.save(&args.dir)?;
    present(&results, &args.dir, out)
}

pub fn present(results: &Results, directory: &Path, out: &mut dyn Write) -> Result<Exit> {
    for trial in &results.trials {
        trial.warnings.iter().for_each(|warning| eprintln!("warning: {}: {warning}", trial.id));
    }
    table::write(results, out)?;
    writeln!(out, "\nResults: {}", directory.join(FILE_NAME).display())?;
    Ok(Exit::of_results(results))
}
