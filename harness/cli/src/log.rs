//! `eesmr log`.

use std::io::Write;
use std::path::PathBuf;

use anyhow::{Result, bail};
use eesmr_analysis::Analyzer;
use eesmr_rundir::RunDir;

use crate::exit::Exit;

/// Prints what the boards of a run logged, in order of time.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  eesmr log runs/monday --trial 1-eesmr --node 3")]
pub struct Args {
    /// The run directory.
    dir: PathBuf,
    /// Only this trial.
    #[arg(long, value_name = "ID")]
    trial: Option<String>,
    /// Only this node; may be repeated.
    #[arg(long, value_name = "N")]
    node: Vec<usize>,
}

pub fn run(args: &Args, out: &mut dyn Write) -> Result<Exit> {
    let analyzer = Analyzer::new(RunDir::open(&args.dir)?)?;
    let ids = analyzer.run.manifest.own_trials().map(|(_, id)| id);
    let finished: Vec<&str> = ids.filter(|id| analyzer.run.trial(id).is_finished()).collect();
    let chosen = match args.trial.as_deref() {
        _ if finished.is_empty() => bail!("the run has no finished trial; run it with --resume"),
        Some(id) if finished.contains(&id) => vec![id],
        Some(id) => bail!("the run has no finished trial `{id}`; it has {}", finished.join(", ")),
        None => finished,
    };
    for id in chosen {
        print_trial(&analyzer, id, &args.node, &mut std::io::BufWriter::new(&mut *out))?;
    }
    Ok(Exit::Passed)
}

fn print_trial(analyzer: &Analyzer, id: &str, wanted: &[usize], out: &mut dyn Write) -> Result<()> {
    let folder = analyzer.run.trial(id);
    let nodes = folder.record()?.nodes.len();
    if let Some(node) = wanted.iter().find(|&&node| node >= nodes) {
        bail!("trial `{id}` has no node {node}; its {nodes} nodes count from 0");
    }
    let mut lines = Vec::new();
    for node in (0..nodes).filter(|node| wanted.is_empty() || wanted.contains(node)) {
        let log = analyzer.log(&folder, node)?;
        // The boards were reset apart, but all log their start at the same instant.
        let start = log.lines.iter().find(|line| line.text.starts_with("start "));
        let start_us = start.map_or(0, |line| line.time_us as i64);
        let own = log.lines.into_iter();
        lines.extend(own.map(|line| (line.time_us as i64 - start_us, node, line.text)));
    }
    lines.sort_by_key(|&(time_us, node, _)| (time_us, node));
    writeln!(out, "trial {id}: seconds since the start by each board's clock, node, line")?;
    for (time_us, node, text) in lines {
        let text = text.replace(char::is_control, "\u{fffd}");
        writeln!(out, "{:14.6} {node:2} {text}", time_us as f64 / 1e6)?;
    }
    Ok(out.flush()?)
}
