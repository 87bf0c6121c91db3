//! Whole runs of the command on the emulated rack, beside board time and beside each other.

use std::fs;
use std::process::{Command, Stdio};
use std::time::Instant;

use eesmr_results::Results;

const QUICKSTART: &str = include_str!("../../../experiments/quickstart.yaml");
const RACK: &str = include_str!("../../../fixtures/racks/emulated.yaml");
const ROUNDS: usize = 3;

struct Run {
    wall_s: f64,
    peak_mb: i64,
    report_mb: f64,
    results: Results,
}

fn main() {
    let quickstart = fastest(QUICKSTART, 2);
    println!("quickstart: {}", quickstart.describe());
    println!("15 boards: {}", run("name: fifteen\nnodes: 15", RACK, 1).describe());

    let sweep = "name: sweep\nnodes: 5\nsweep: { seed: [1, 2, 3, 4, 5, 6, 7, 8] }";
    let [one, two] = [1, 2].map(|jobs| fastest(sweep, jobs));
    assert!(one.results == two.results, "the jobs changed the results");
    println!("8 trials: two jobs are {:.2}× as fast as one", one.wall_s / two.wall_s);

    // Samples cost by the hour and not by the message, so here the meters do not grow with the rack.
    let rack = format!("{RACK}  metered: 2\n");
    for nodes in [16, 32, 64] {
        let run = run(&format!("name: wide\nnodes: {nodes}\nfaults: 2\nblocks: 1"), &rack, 1);
        let (sent, each_ms) = (run.sent(), 1e3 * run.wall_s / run.sent() as f64);
        println!("{nodes} boards: {}; {sent} k-casts, {each_ms:.2} ms each", run.describe());
    }
}

impl Run {
    fn describe(&self) -> String {
        let Self { wall_s, peak_mb, report_mb, results } = self;
        let board_s: f64 = results.trials.iter().map(|trial| trial.duration_s).sum();
        let speed = board_s / wall_s;
        format!("{wall_s:.2} s, {speed:.0}× board time, {peak_mb} MB, report {report_mb:.1} MB")
    }

    /// Messages, and the beacons that keep the slots in step.
    fn sent(&self) -> u64 {
        let nodes = self.results.trials.iter().flat_map(|trial| &trial.nodes);
        nodes.map(|node| node.counts["messages_sent"] + node.counts["beacons_sent"]).sum()
    }
}

/// The first round may also build the firmware, so it is not the fastest.
fn fastest(experiment: &str, jobs: usize) -> Run {
    let runs = (0..ROUNDS).map(|_| run(experiment, RACK, jobs));
    runs.min_by(|a, b| a.wall_s.total_cmp(&b.wall_s)).unwrap()
}

#[expect(clippy::zombie_processes, reason = "wait4 reaps it, and gives its peak memory")]
fn run(experiment: &str, rack: &str, jobs: usize) -> Run {
    let scratch = tempfile::tempdir().unwrap();
    let folder = scratch.path();
    fs::write(folder.join("rack.yaml"), rack).unwrap();
    fs::write(folder.join("experiment.yaml"), experiment).unwrap();
    let mut command = Command::new(env!("CARGO_BIN_EXE_eesmr"));
    command.args(["run", "experiment.yaml", "--rack", "rack.yaml", "--out", "run"]);
    command.args(["--jobs", &jobs.to_string()]);
    command.current_dir(folder).stdout(Stdio::null()).stderr(Stdio::null());
    let (start, mut status) = (Instant::now(), -1);
    let child = command.spawn().unwrap();
    // SAFETY: all zeros is a valid `rusage`, and the call writes only to what it is given.
    let usage = unsafe {
        let mut usage: libc::rusage = std::mem::zeroed();
        libc::wait4(child.id() as i32, &mut status, 0, &mut usage);
        usage
    };
    assert_eq!(status, 0, "this did not pass:\n{experiment}");
    Run {
        wall_s: start.elapsed().as_secs_f64(),
        peak_mb: usage.ru_maxrss / 1000,
        report_mb: folder.join("run/report.html").metadata().unwrap().len() as f64 / 1e6,
        results: Results::load(&folder.join("run")).unwrap(),
    }
}
