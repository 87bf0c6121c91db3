//! `eesmr explore`.

use std::io::Write;
use std::num::NonZero;

use eesmr_consensus::{Event, MAX_NODES, Protocol};
use serde::Serialize;

use crate::network::Run;
use crate::scenario::MAX_STRETCH;
use crate::{Findings, Scenario, ScenarioError, Space};

/// Search adversarial schedules for violations of safety, progress and the view-change bound
#[derive(Clone, Debug, clap::Args)]
#[command(after_help = "Examples:
  eesmr explore --protocol sync-hotstuff --scenarios 100000 --seed 2
  eesmr explore --stretch 8")]
pub struct Args {
    /// eesmr, eesmr-crash, sync-hotstuff or trusted-node
    #[arg(long, default_value = "eesmr", value_parser = parse_protocol)]
    pub protocol: Protocol,
    /// How many scenarios to run
    #[arg(long, default_value_t = 10_000, value_parser = clap::value_parser!(u64).range(1..))]
    pub scenarios: u64,
    /// The same seed gives the same scenarios
    #[arg(long, default_value_t = 1)]
    pub seed: u64,
    /// Nodes in each scenario; fewer than half of them are faulty
    #[arg(long, default_value_t = 5, value_parser = clap::value_parser!(u8).range(1..=MAX_NODES as i64))]
    pub nodes: u8,
    /// Let delays reach this many Δ. Above 1, violations of safety are to be expected
    #[arg(long, default_value_t = 1, value_parser = clap::value_parser!(u8).range(1..=i64::from(MAX_STRETCH)))]
    pub stretch: u8,
    /// Threads [default: one for each core]
    #[arg(long)]
    pub jobs: Option<NonZero<u8>>,
    /// Run one scenario, as printed for a failure, and show what the nodes did
    #[arg(long, value_name = "JSON", conflicts_with_all = ["protocol", "scenarios", "seed", "nodes", "stretch"])]
    pub replay: Option<String>,
    /// Print the findings as JSON
    #[arg(long)]
    pub json: bool,
}

/// Bad input, or output that cannot be written.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("--replay takes the JSON that a failed search prints: {0}")]
    Replay(serde_json::Error),
    #[error("the scenario cannot run")]
    Scenario(#[from] ScenarioError),
    #[error("cannot write the findings")]
    Output(#[from] std::io::Error),
}

#[derive(Serialize)]
struct Report<'a> {
    format: u32,
    protocol: Protocol,
    #[serde(flatten)]
    findings: &'a Findings,
    replay: Option<String>,
}

fn parse_protocol(name: &str) -> Result<Protocol, serde_json::Error> {
    serde_json::from_value(name.to_lowercase().into())
}

/// Searches or replays, and prints the findings to `out`.
pub fn run(args: &Args, out: &mut dyn Write) -> Result<Findings, Error> {
    let (protocol, findings) = match &args.replay {
        Some(json) => {
            let scenario: Scenario = serde_json::from_str(json).map_err(Error::Replay)?;
            let run = scenario.run()?;
            if !args.json {
                write_timeline(out, &scenario, &run)?;
            }
            (scenario.config.protocol, Findings::of(0, scenario, run))
        }
        None => {
            let Args { protocol, nodes, stretch, seed, .. } = *args;
            let cores = || std::thread::available_parallelism().map_or(1, NonZero::get);
            let jobs = args.jobs.map_or_else(cores, |jobs| jobs.get().into());
            (protocol, Space { protocol, nodes, stretch, seed }.search(args.scenarios, jobs)?)
        }
    };
    let failure = findings.first_failure.as_ref();
    let json = failure.map(|failure| serde_json::to_string(&failure.scenario));
    let json = json.transpose().map_err(std::io::Error::from)?;
    let replay = json.map(|json| format!("eesmr explore --replay '{json}'"));
    let report = Report { format: 1, protocol, findings: &findings, replay };
    if args.json {
        serde_json::to_writer_pretty(&mut *out, &report).map_err(std::io::Error::from)?;
        writeln!(out)?;
    } else {
        write_summary(out, &report)?;
    }
    Ok(findings)
}

fn write_summary(out: &mut dyn Write, report: &Report<'_>) -> std::io::Result<()> {
    let findings = report.findings;
    writeln!(out, "scenarios            {}", findings.scenarios)?;
    writeln!(out, "with a view change   {}", findings.with_view_change)?;
    writeln!(out, "longest view change  {:.2}Δ", findings.longest_view_change_deltas)?;
    writeln!(out, "violations           {}", findings.violations)?;
    if let Some((failure, replay)) = findings.first_failure.as_ref().zip(report.replay.as_ref()) {
        writeln!(out, "\n{}\nReplay it with:\n  {replay}", failure.violation)?;
    }
    Ok(())
}

fn write_timeline(out: &mut dyn Write, scenario: &Scenario, run: &Run) -> std::io::Result<()> {
    let logs = run.nodes.iter().zip(0..);
    let mut events: Vec<_> =
        logs.flat_map(|(log, node)| log.events.iter().map(move |&event| (event, node))).collect();
    events.sort_by_key(|&((time_us, _), _)| time_us);
    for ((time_us, event), node) in events {
        let what = match event {
            Event::Originated(_) | Event::Accepted(_) => continue,
            Event::Committed { height, hash: [a, b, c, ..], view } => {
                format!(
                    "Committed {{ height: {height}, hash: {a:02x}{b:02x}{c:02x}, view: {view} }}"
                )
            }
            _ => format!("{event:?}"),
        };
        let deltas = time_us as f64 / scenario.config.delta_us as f64;
        let standing = if scenario.correct().contains(node) { "correct" } else { "faulty " };
        writeln!(out, "{deltas:7.3}Δ  node {node} {standing}  {what}")?;
    }
    writeln!(out)
}
