//! Runs one trial and saves what came of it.

use std::hash::{BuildHasher, RandomState};
use std::sync::atomic::Ordering;

use eesmr_experiment::Trial;
use eesmr_rack::{Board, NodeOutput, Observer, Progress, Stop, run_trial, seat_nodes};
use eesmr_results::{Retry, Source, file};
use eesmr_rundir::{Crash, Ending, FORMAT, NodeRecord, TrialDir, TrialRecord};
use sha2::{Digest, Sha256};

use crate::progress::Tracker;
use crate::{Error, Job, calibrate};

pub(crate) fn run(
    job: &Job<'_>,
    trial: &Trial,
    folder: &TrialDir,
    tracker: &Tracker,
) -> Result<(), Error> {
    let all = job.spec.boards(trial.nodes());
    let seats = seat_nodes(trial, &all);
    let boards: Vec<Board> = seats.iter().map(|&seat| all[seat].clone()).collect();
    let mut bench = job.rack.bench(trial, &seats)?;
    let rails = calibrate::rails(&mut *bench, &boards).map_err(|stop| match stop {
        Stop::Rack(fault) => Error::Rack(fault),
        Stop::Crash { .. } | Stop::Interrupted => Error::Interrupted,
    })?;

    let run_id = run_id(job, trial);
    let mut watcher = Watcher { job, trial, tracker };
    let (outcome, traces) = calibrate::capture(&boards, |sinks| {
        run_trial(&mut *bench, &boards, (trial, job.image, run_id), sinks, &mut watcher)
    });
    let (traces, completed) = match (outcome.captured, traces) {
        (true, Ok(traces)) => (traces, outcome.completed),
        (true, Err(fault)) => (Vec::new(), Err(fault.into())),
        (false, _) => (Vec::new(), outcome.completed),
    };
    let ending = ending(completed, &job.image.elf)?;

    let mut nodes = Vec::new();
    for (node, (output, rails)) in outcome.nodes.iter().zip(rails).enumerate() {
        file::write(&folder.log_path(node), &output.log)?;
        let trace = traces.get(node).and_then(Option::as_ref);
        trace.map(|trace| file::write(&folder.trace_path(node), &trace.to_bytes())).transpose()?;
        nodes.push(NodeRecord {
            role: trial.role_name(node).into(),
            board: boards[node].name.clone(),
            rails: if trace.is_some() { rails } else { Vec::new() },
            lost_frames: lost_frames(output),
            stack_bytes: output.summary.map(|summary| summary.stack_high_water_bytes),
        });
    }
    bench.save_side_files(folder.path())?;
    Ok(folder.write_record(&TrialRecord {
        format: FORMAT,
        params: trial.params.clone(),
        repeat: trial.repeat,
        run_id: format!("{run_id:016x}"),
        blocks: trial.consensus.blocks,
        delta_s: trial.delta().as_secs_f64(),
        slot_s: f64::from(trial.schedule.slot_us) / 1e6,
        timeout_s: trial.timeout.as_secs_f64(),
        budgets: trial.budgets.clone(),
        duration_s: outcome.duration.as_secs_f64(),
        ending,
        retries: Vec::new(),
        warnings: trial.warnings.clone(),
        nodes,
    })?)
}

/// An emulated trial's follows from its settings, so that one seed gives one result. A real
/// one's is new each time, so that nothing of an earlier attempt or a rack nearby passes as its own.
fn run_id(job: &Job<'_>, trial: &Trial) -> u64 {
    let digest = Sha256::digest(serde_json::json!([trial.params, trial.repeat]).to_string());
    match job.spec.source() {
        Source::Emulated => digest[..8].iter().fold(0, |id, &byte| id << 8 | u64::from(byte)),
        Source::Hardware => RandomState::new().hash_one(digest),
    }
}

fn ending(completed: Result<bool, Stop>, elf: &[u8]) -> Result<Ending, Error> {
    Ok(match completed {
        Ok(true) => Ending::Completed,
        Ok(false) => Ending::TimedOut,
        Err(Stop::Interrupted) => return Err(Error::Interrupted),
        Err(Stop::Rack(fault)) => Ending::RackFault(Retry {
            part: fault.part,
            cause: format!("{}. {}", fault.cause, fault.remedy),
        }),
        Err(Stop::Crash { node, mut cause, addresses }) => {
            for (address, label) in addresses.into_iter().zip(["at", "link register"]) {
                cause += &format!("; {label} {}", eesmr_image::describe_address(elf, address));
            }
            Ending::Crashed(Crash { node, cause })
        }
    })
}

fn lost_frames(output: &NodeOutput) -> u32 {
    output
        .lost_frames
        .saturating_add(output.summary.map_or(0, |summary| summary.dropped_log_frames))
}

struct Watcher<'a> {
    job: &'a Job<'a>,
    trial: &'a Trial,
    tracker: &'a Tracker,
}

impl Observer for Watcher<'_> {
    fn progress(&mut self, progress: Progress) -> bool {
        self.tracker.advanced(self.trial, progress);
        !self.job.interrupted.load(Ordering::Relaxed)
    }
}
