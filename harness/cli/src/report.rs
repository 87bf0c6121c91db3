//! `eesmr report`.

use std::io::Write;
use std::path::{Path, PathBuf};

use anyhow::Result;
use eesmr_analysis::Analyzer;
use eesmr_experiment::plot::Plot;
use eesmr_figures::Figure;
use eesmr_results::{FILE_NAME, Results};
use eesmr_rundir::RunDir;
use eesmr_yaml::Document;

use crate::exit::Exit;

/// Writes a run's report.html, summary.md, junit.xml and figures again.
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
    let figures = run.as_ref().map(|it| figures(results, &it.run)).transpose()?.unwrap_or_default();
    let page = eesmr_report::write_run(results, run.as_ref(), &figures, directory)?;
    if !figures.is_empty() {
        writeln!(out, "Figures: {}", directory.join("figures").display())?;
    }
    Ok(writeln!(out, "Report:  {}", page.display())?)
}

/// The plots that the run's own copy of its experiment asks for.
fn figures(results: &Results, run: &RunDir) -> Result<Vec<Figure>> {
    let plots = Plot::read_all(&Document::load(&run.experiment_path())?)?;
    let costs = run.costs()?;
    Ok(plots.iter().map(|plot| Figure::of(plot, results, &costs)).collect())
}
