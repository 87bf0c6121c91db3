//! `eesmr topology`.

mod drawing;
mod report;

use std::io::{self, Write};
use std::path::{Path, PathBuf};

use eesmr_crypto::Scheme;
use eesmr_experiment::Experiment;
use eesmr_topology::{KCast, Topology};
use eesmr_yaml::Document;
use serde_json::json;

use self::report::Report;
use crate::Error;

/// Shows how many faults a topology tolerates, its diameter under them, and the resulting Δ
#[derive(Debug, clap::Args)]
#[command(after_help = "\
Examples:
  eesmr topology --nodes 13 --k 7 --svg ring.svg
  eesmr topology experiments/quickstart.yaml --json

Exits with 1 if a topology does not tolerate its faults.")]
pub struct Args {
    /// An experiment file
    #[arg(required_unless_present = "nodes", conflicts_with_all = ["nodes", "k", "faults", "signature"])]
    file: Option<PathBuf>,
    /// The nodes of a ring, in place of a file
    #[arg(long)]
    nodes: Option<usize>,
    /// The receivers of each k-cast [default: faults + 1]
    #[arg(long)]
    k: Option<usize>,
    /// The faults to tolerate [default: the most below half of the nodes, and below k]
    #[arg(long)]
    faults: Option<usize>,
    /// The signature scheme, whose sizes Δ depends on [default: rsa-1024]
    #[arg(long, value_parser = crate::scheme)]
    signature: Option<Scheme>,
    /// Draws the topology. Several go to FILE-1.svg, FILE-2.svg and so on
    #[arg(long, value_name = "FILE")]
    svg: Option<PathBuf>,
    /// Prints JSON
    #[arg(long)]
    json: bool,
}

/// Returns whether every topology tolerates its faults.
pub fn run(args: &Args, out: &mut dyn Write) -> Result<bool, Error> {
    let reports = match &args.file {
        Some(path) => read(path)?,
        None => vec![ring(args)?],
    };
    if let Some(path) = &args.svg {
        for (index, report) in reports.iter().enumerate() {
            let path = if reports.len() == 1 { path.clone() } else { numbered(path, index + 1) };
            eesmr_results::file::write(&path, drawing::draw(report).as_bytes())?;
        }
    }
    if args.json {
        let all = json!({ "format": crate::FORMAT, "topologies": reports });
        serde_json::to_writer_pretty(&mut *out, &all).map_err(io::Error::from)?;
        writeln!(out)?;
    } else {
        let texts: Vec<String> = reports.iter().map(Report::to_string).collect();
        write!(out, "{}", texts.join("\n"))?;
    }
    Ok(reports.iter().all(|report| report.tolerates_faults))
}

fn numbered(path: &Path, number: usize) -> PathBuf {
    let mut name = path.file_stem().unwrap_or_default().to_owned();
    name.push(format!("-{number}.svg"));
    path.with_file_name(name)
}

fn most_faults(nodes: usize) -> usize {
    nodes.saturating_sub(1) / 2
}

fn ring(args: &Args) -> Result<Report, Error> {
    let nodes = args.nodes.unwrap_or_default();
    let ring_allows = args.k.map_or(usize::MAX, |k| k.saturating_sub(1));
    let faults = args.faults.unwrap_or(most_faults(nodes).min(ring_allows));
    let k = args.k.unwrap_or(faults.saturating_add(1));
    if faults > most_faults(nodes) {
        let cause = format!("{nodes} nodes cannot tolerate {faults} faults in any topology");
        return Err(Error::input(cause, format!("use --faults {} or less", most_faults(nodes))));
    }
    let mut report = Report::new(Topology::ring(nodes, k)?, faults);
    let signature = args.signature.unwrap_or_default();
    match crate::plan(&json!({ "nodes": nodes, "faults": faults, "k": k, "signature": signature }))
    {
        Ok(trial) => report.add_timing(&trial),
        Err(refusal) => report.no_timing = Some(refusal.cause().to_owned()),
    }
    Ok(report)
}

/// One report for each topology and number of faults among the file's trials.
fn read(path: &Path) -> Result<Vec<Report>, Error> {
    let document = Document::load(path)?;
    let trials = match Experiment::from_document(&document) {
        Ok(experiment) => experiment.trials,
        Err(refusal) => return Ok(vec![split_topology(&document).ok_or(refusal)?]),
    };
    if !trials.iter().any(|trial| trial.is_consensus()) {
        return Err(Error::input(
            "no trial of the file runs a protocol",
            "give one that does, or --nodes",
        ));
    }
    let mut reports: Vec<Report> = Vec::new();
    for trial in trials.iter().filter(|trial| trial.repeat == 0 && trial.is_consensus()) {
        let faults = trial.consensus.faults.into();
        let same = |report: &Report| report.topology == trial.topology && report.faults == faults;
        let index = reports.iter().position(same).unwrap_or_else(|| {
            reports.push(Report::new(trial.topology.clone(), faults));
            reports.len() - 1
        });
        reports[index].add_timing(trial);
    }
    Ok(reports)
}

/// The file's own topology, if its faults can split it. That is no valid experiment, but it is
/// just what a user wants to look at.
fn split_topology(document: &Document) -> Option<Report> {
    #[derive(serde::Deserialize)]
    struct Shape {
        nodes: usize,
        faults: Option<usize>,
        k: Option<usize>,
        topology: Option<Vec<KCast>>,
    }
    let Shape { nodes, faults, k, topology } = document.read().ok()?;
    let most = most_faults(nodes);
    let faults = Some(faults.unwrap_or(most)).filter(|&faults| faults <= most)?;
    let topology = match topology {
        Some(kcasts) => Topology::new(nodes, kcasts),
        None => Topology::ring(nodes, k?),
    };
    Some(Report::new(topology.ok()?, faults)).filter(|report| !report.tolerates_faults)
}
