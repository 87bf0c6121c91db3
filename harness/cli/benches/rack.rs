//! Whole runs of the command on the emulated rack, beside board time and beside each other.
//!
//! An argument picks the runs: `short`, `day`, or `long` for the day and the ten days.

use std::fs;
use std::process::{Command, Stdio};
use std::time::Instant;

use eesmr_results::Results;

const QUICKSTART: &str = include_str!("../../../experiments/quickstart.yaml");
const RACK: &str = include_str!("../../../fixtures/racks/emulated.yaml");
const ROUNDS: usize = 3;

struct Run {
    wall_s: f64,
    cpu_s: f64,
    peak_mb: i64,
    /// What `eesmr check` says of the memory, with one job for each core.
    stated_mb: f64,
    report_mb: f64,
    results: Results,
}

fn main() {
    let mut arguments = std::env::args().skip(1);
    match arguments.find(|argument| !argument.starts_with('-')).as_deref() {
        Some("short") => short_runs(),
        Some("day") => drop(day()),
        Some("long") => long_runs(),
        Some(other) => panic!("there are no runs called `{other}`; give short, day or long"),
        None => {
            short_runs();
            long_runs();
        }
    }
}

/// Fifteen metered boards, and a block every ten minutes.
fn days(days: u32, jobs: usize) -> Run {
    let blocks = 144 * days;
    let keys = "name: days\nnodes: 15\nlink: rendezvous\nblock_period: 10 min";
    run(&format!("{keys}\nblocks: {blocks}"), RACK, jobs)
}

fn cores() -> usize {
    std::thread::available_parallelism().map_or(1, usize::from)
}

fn day() -> Run {
    // This builds the firmware, if it is not yet built.
    run("name: warm\nworkload: primitives\nmessages: 1", RACK, 1);
    let (alone, day) = (days(1, 1), days(1, cores()));
    assert!(alone.results == day.results, "the cores changed the results");
    println!("a day, one core: {}", alone.describe());
    println!("a day: {}; {}", day.describe(), day.describe_needs());
    day
}

fn long_runs() {
    let (day, ten) = (day(), days(10, cores()));
    println!("ten days: {}; {}", ten.describe(), ten.describe_needs());
    println!("ten times the length takes {:.1} times as long", ten.wall_s / day.wall_s);
    for Run { peak_mb, stated_mb, .. } in [day, ten] {
        assert!(peak_mb < 500, "a run took {peak_mb} MB");
        let share = peak_mb as f64 / stated_mb;
        assert!((0.6..1.25).contains(&share), "`check` says {stated_mb} MB, and not {peak_mb} MB");
    }
}

fn short_runs() {
    let quickstart = fastest(QUICKSTART, 2);
    println!("quickstart: {}", quickstart.describe());
    println!("15 boards: {}", run("name: fifteen\nnodes: 15", RACK, 2).describe());

    let sweep = "name: sweep\nnodes: 5\nsweep: { seed: [1, 2, 3, 4, 5, 6, 7, 8] }";
    let [one, two] = [1, 2].map(|jobs| fastest(sweep, jobs));
    assert!(one.results == two.results, "the jobs changed the results");
    println!("8 trials: two jobs are {:.2}× as fast as one", one.wall_s / two.wall_s);

    // The meters do not grow with the rack, so that the cost is that of the messages.
    let rack = format!("{RACK}  metered: 2\n");
    for nodes in [16, 32, 64] {
        let run = run(&format!("name: wide\nnodes: {nodes}\nfaults: 2\nblocks: 1"), &rack, 1);
        let (sent, each_ms) = (run.sent(), 1e3 * run.wall_s / run.sent() as f64);
        println!("{nodes} boards: {}; {sent} k-casts, {each_ms:.2} ms each", run.describe());
    }
}

impl Run {
    fn describe(&self) -> String {
        let Self { wall_s, peak_mb, report_mb, results, .. } = self;
        let board_s: f64 = results.trials.iter().map(|trial| trial.duration_s).sum();
        let speed = board_s / wall_s;
        format!("{wall_s:.2} s, {speed:.0}× board time, {peak_mb} MB, report {report_mb:.1} MB")
    }

    fn describe_needs(&self) -> String {
        format!("{:.0} s of CPU; `check` says {:.0} MB", self.cpu_s, self.stated_mb)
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
    let eesmr = || Command::new(env!("CARGO_BIN_EXE_eesmr"));
    let plan = eesmr().args(["check", "experiment.yaml", "--json"]).current_dir(folder).output();
    let plan: serde_json::Value = serde_json::from_slice(&plan.unwrap().stdout).unwrap();
    let mut command = eesmr();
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
    let seconds = |time: libc::timeval| time.tv_sec as f64 + time.tv_usec as f64 / 1e6;
    Run {
        wall_s: start.elapsed().as_secs_f64(),
        cpu_s: seconds(usage.ru_utime) + seconds(usage.ru_stime),
        peak_mb: usage.ru_maxrss * 1024 / 1_000_000,
        stated_mb: plan["memory_bytes"].as_f64().unwrap() / 1e6,
        report_mb: folder.join("run/report.html").metadata().unwrap().len() as f64 / 1e6,
        results: Results::load(&folder.join("run")).unwrap(),
    }
}
