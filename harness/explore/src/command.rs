//! `eesmr explore`.

use std::io::Write;
use std::num::NonZero;

use eesmr_consensus::{Event, MAX_NODES, Protocol};
use serde::Serialize;

use crate::generate_wide::DEFAULT_MOST_BLOCKS;
use crate::scenario::{MAX_BLOCKS, MAX_STRETCH};
use crate::{
    Feature, Findings, Link, PacedError, PacedFindings, PacedRun, PacedScenario, PacedSpace,
    Scenario, ScenarioError, Space, WideSpace,
};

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

/// Search adversarial schedules for violations of safety, progress and the stated times
#[derive(Clone, Debug, clap::Args)]
#[command(after_help = "Examples:
  eesmr explore --protocol sync-hotstuff --scenarios 100000 --seed 2
  eesmr explore --link rendezvous --commit-wait 2
  eesmr explore --with loss,forgery --without long-runs
  eesmr explore --stretch 8")]
#[non_exhaustive]
pub struct PacedArgs {
    #[command(flatten)]
    pub args: Args,
    /// Search only this kind of link [default: a mix]
    #[arg(long, ignore_case = true, conflicts_with = "replay")]
    pub link: Option<Link>,
    /// EESMR's commit wait in Δ, 2 or 4; Sync HotStuff's is always 2 [default: a mix]
    #[arg(long, value_name = "DELTAS", value_parser = parse_commit_wait, conflicts_with = "replay")]
    pub commit_wait: Option<u8>,
    /// Give every scenario these, where they can apply [default: each now and then]
    #[arg(
        long,
        value_name = "FEATURES",
        value_delimiter = ',',
        ignore_case = true,
        conflicts_with = "replay"
    )]
    pub with: Vec<Feature>,
    /// Give no scenario these; `--with` lists them, and overrides this
    #[arg(
        long,
        value_name = "FEATURES",
        value_delimiter = ',',
        ignore_case = true,
        hide_possible_values = true,
        conflicts_with = "replay"
    )]
    pub without: Vec<Feature>,
    /// The most blocks in a scenario
    #[arg(long, default_value_t = DEFAULT_MOST_BLOCKS, value_parser = clap::value_parser!(u32).range(1..=i64::from(MAX_BLOCKS)), conflicts_with = "replay")]
    pub blocks: u32,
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
    findings: &'a PacedFindings,
    replay: Option<String>,
}

fn parse_protocol(name: &str) -> Result<Protocol, serde_json::Error> {
    serde_json::from_value(name.to_lowercase().into())
}

fn parse_commit_wait(deltas: &str) -> Result<u8, &'static str> {
    match deltas.trim_end_matches('Δ') {
        "2" => Ok(2),
        "4" => Ok(4),
        _ => Err("use 2 or 4"),
    }
}

impl Args {
    fn space(&self) -> Space {
        let Self { protocol, nodes, stretch, seed, .. } = *self;
        Space { protocol, nodes, stretch, seed }
    }

    fn threads(&self) -> usize {
        let cores = || std::thread::available_parallelism().map_or(1, NonZero::get);
        self.jobs.map_or_else(cores, |jobs| jobs.get().into())
    }
}

/// Searches or replays scenarios that have no pace, and prints the findings to `out`.
pub fn run(args: &Args, out: &mut dyn Write) -> Result<Findings, Error> {
    let (protocol, findings) = match &args.replay {
        Some(json) => {
            let scenario: Scenario = serde_json::from_str(json).map_err(Error::Replay)?;
            replay(args, scenario.into(), out)?
        }
        None => (args.protocol, args.space().search_unpaced(args.scenarios, args.threads())?),
    };
    write_report(args, protocol, &findings, out)?;
    Ok(findings.unpaced())
}

/// Searches or replays, and prints the findings to `out`.
pub fn run_paced(paced: &PacedArgs, out: &mut dyn Write) -> Result<PacedFindings, Error> {
    let PacedArgs { args, link, commit_wait, with, without, blocks } = paced;
    let (protocol, findings) = match &args.replay {
        Some(json) => replay(args, PacedScenario::from_json(json).map_err(Error::Replay)?, out)?,
        None => {
            let short_commit = commit_wait.map(|deltas| deltas == 2);
            let space = WideSpace {
                paced: PacedSpace { space: args.space(), link: *link, short_commit },
                with: with.clone(),
                without: without.iter().copied().filter(|it| !with.contains(it)).collect(),
                most_blocks: *blocks,
            };
            (args.protocol, space.search(args.scenarios, args.threads()).map_err(refusal)?)
        }
    };
    write_report(args, protocol, &findings, out)?;
    Ok(findings)
}

/// Only a typed-in scenario can have a pacing or conditions that are out of range.
fn refusal(error: PacedError) -> Error {
    match error {
        PacedError::Scenario(error) => Error::Scenario(error),
        error => Error::Replay(serde::de::Error::custom(error)),
    }
}

fn replay(
    args: &Args,
    paced: PacedScenario,
    out: &mut dyn Write,
) -> Result<(Protocol, PacedFindings), Error> {
    let run = paced.run().map_err(refusal)?;
    if !args.json {
        write_timeline(out, &paced, &run)?;
    }
    Ok((paced.scenario.config.protocol, PacedFindings::of(0, paced, &run)))
}

fn write_report(
    args: &Args,
    protocol: Protocol,
    findings: &PacedFindings,
    out: &mut dyn Write,
) -> std::io::Result<()> {
    let failure = findings.first_failure.as_ref();
    let json = failure.map(|failure| serde_json::to_string(&failure.scenario)).transpose()?;
    let replay = json.map(|json| format!("eesmr explore --replay '{json}'"));
    let report = Report { format: 1, protocol, findings, replay };
    if args.json {
        serde_json::to_writer_pretty(&mut *out, &report)?;
        return writeln!(out);
    }
    writeln!(out, "scenarios            {}", findings.scenarios)?;
    writeln!(out, "with a view change   {}", findings.with_view_change)?;
    writeln!(out, "longest view change  {:.2}Δ", findings.longest_view_change_deltas)?;
    if let Some(coverage) = &findings.coverage {
        coverage.write(out)?;
    }
    writeln!(out, "violations           {}", findings.violations)?;
    if let Some((failure, replay)) = failure.zip(report.replay) {
        writeln!(out, "\n{}\nReplay it with:\n  {replay}", failure.violation)?;
    }
    Ok(())
}

/// Times are in the steady state's Δ.
fn write_timeline(
    out: &mut dyn Write,
    paced: &PacedScenario,
    run: &PacedRun,
) -> std::io::Result<()> {
    let mut lines = Vec::new();
    for (log, node) in run.run.nodes.iter().zip(0..) {
        let line = |&(time_us, event)| Some((time_us, node, describe(event)?));
        lines.extend(log.events.iter().filter_map(line));
    }
    lines.extend(run.notices.iter().map(|&(time_us, node, it)| (time_us, node, format!("{it:?}"))));
    lines.sort_by_key(|&(time_us, ..)| time_us);
    for (time_us, node, what) in lines {
        let deltas = time_us as f64 / paced.steady_us() as f64;
        let standing = match paced.scenario.correct().contains(node) {
            true if paced.lossy().contains(node) => "lossy  ",
            true => "correct",
            false => "faulty ",
        };
        writeln!(out, "{deltas:7.3}Δ  node {node} {standing}  {what}")?;
    }
    writeln!(out)
}

fn describe(event: Event) -> Option<String> {
    match event {
        Event::Originated(_) | Event::Accepted(_) => None,
        Event::Committed { height, hash: [a, b, c, ..], view } => Some(format!(
            "Committed {{ height: {height}, hash: {a:02x}{b:02x}{c:02x}, view: {view} }}"
        )),
        _ => Some(format!("{event:?}")),
    }
}
