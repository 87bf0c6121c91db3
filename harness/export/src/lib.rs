//! `eesmr export`: one trial of a run, for PulseView or for the Perfetto UI.
//!
//! A run directory keeps reduced captures, so the currents in an export are means, and say so.
//! If it kept its samples too, they are added where they fit.

mod perfetto;
mod samples;
mod session;
#[cfg(test)]
mod tests;
mod timeline;

use std::io::{self, Write};
use std::path::PathBuf;

use eesmr_analysis::Analyzer;
use eesmr_results::{FileError, file};
use eesmr_rundir::RunDir;

use timeline::Timeline;

const REDUCED: &str = "currents are reduced data, not raw samples: means between marker edges, and means over the bins of an overview";
const WITH_SAMPLES: &str = "currents named `samples` are raw samples, and the others reduced data: means between marker edges, and means over the bins of an overview";

const EXAMPLES: &str = "\
Examples:
  eesmr export RUN --trial ID --format perfetto
  eesmr export RUN --trial ID --format sr --node 1 --from 10 --to 11 --out verify.sr";

/// Write a trial as a sigrok session or a Perfetto trace
#[derive(Debug, Clone, clap::Args)]
#[command(after_help = EXAMPLES)]
#[non_exhaustive]
pub struct Args {
    /// A run directory
    pub dir: PathBuf,
    /// Which trial, if the run has several
    #[arg(long, value_name = "ID")]
    pub trial: Option<String>,
    #[arg(long)]
    pub format: Format,
    /// Only this node; may be repeated [default: every metered node]
    #[arg(long, value_name = "N")]
    pub node: Vec<usize>,
    /// Where to begin, on the meter's clock
    #[arg(long, value_name = "SECONDS", allow_hyphen_values = true)]
    pub from: Option<f64>,
    /// Where to end, on the meter's clock
    #[arg(long, value_name = "SECONDS")]
    pub to: Option<f64>,
    /// The sample rate of a session [default: the power of ten that gives at most 2 M samples]
    #[arg(long, value_name = "HZ", value_parser = clap::value_parser!(u64).range(1..))]
    pub rate: Option<u64>,
    /// The file to write [default: export.sr or export.perfetto.json in the trial's folder]
    #[arg(long, value_name = "FILE")]
    pub out: Option<PathBuf>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub enum Format {
    /// For PulseView and sigrok-cli
    Sr,
    /// For ui.perfetto.dev
    Perfetto,
}

/// Why nothing was exported. Every case is bad input.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    #[error(transparent)]
    File(#[from] FileError),
    #[error(transparent)]
    Samples(#[from] eesmr_capture::Error),
    #[error("pass --trial with one of the run's finished trials: {}", .0.join(", "))]
    WhichTrial(Vec<String>),
    #[error("the run has no finished trial; run it again with --resume")]
    NoTrial,
    #[error("the trial has no capture of node {node}; its metered nodes are {metered:?}")]
    Unmetered { node: usize, metered: Vec<usize> },
    #[error("the trial has no capture; meter a board in the rack file")]
    NoCapture,
    #[error(
        "--from and --to leave nothing of the capture, which runs from {start_s:.6} s to {end_s:.6} s"
    )]
    EmptyRange { start_s: f64, end_s: f64 },
    #[error(
        "the session would unpack to more than {limit_gib} GiB; lower --rate, or pass --node, --from and --to"
    )]
    TooLarge { limit_gib: u64 },
    #[error("cannot print the file's name: {0}")]
    Output(io::Error),
}

/// Writes the file, and prints its path to `out`.
pub fn run(args: &Args, out: &mut dyn Write) -> Result<(), Error> {
    let analyzer = Analyzer::new(RunDir::open(&args.dir)?)?;
    let id = choose_trial(&analyzer.run, args.trial.as_deref())?;
    let timeline = Timeline::load(&analyzer, id, args)?;
    let name = if args.format == Format::Sr { "export.sr" } else { "export.perfetto.json" };
    let path = args.out.clone().unwrap_or_else(|| analyzer.run.trial(id).path().join(name));
    let mut notes = timeline.notes.clone();
    match args.format {
        Format::Perfetto => file::write_with(&path, |out| perfetto::write(&timeline, out))?,
        Format::Sr => {
            let grid = session::Grid::new(&timeline, args.rate)?;
            notes.extend(grid.notes(&timeline));
            file::write_with(&path, |out| session::write(&timeline, grid, out))?;
        }
    }
    _ = writeln!(io::stderr(), "note: the {} {}", timeline.source, timeline.about);
    notes.iter().for_each(|note| _ = writeln!(io::stderr(), "note: {note}"));
    writeln!(out, "{}", path.display()).map_err(Error::Output)
}

fn choose_trial<'a>(run: &'a RunDir, wanted: Option<&str>) -> Result<&'a str, Error> {
    let ids = run.manifest.own_trials().map(|(_, id)| id);
    let finished: Vec<_> = ids.filter(|id| run.trial(id).is_finished()).collect();
    match (wanted, &finished[..]) {
        (_, []) => Err(Error::NoTrial),
        (None, [only]) => Ok(only),
        _ => (finished.iter().copied().find(|&id| Some(id) == wanted))
            .ok_or_else(|| Error::WhichTrial(finished.iter().map(ToString::to_string).collect())),
    }
}
