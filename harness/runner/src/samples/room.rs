//! The disk that kept samples take.

use std::fs::DirEntry;
use std::path::Path;

use eesmr_analysis::Analyzer;
use eesmr_experiment::Trial;
use eesmr_rack::{Board, RackSpec, free_bytes, seat_working_boards};
use eesmr_rundir::RunDir;

use crate::directory::is_due;
use crate::{Error, Job};

/// What the samples of a trial take if it lasts as long as planned.
pub fn sample_bytes(spec: &RackSpec, trial: &Trial) -> f64 {
    let boards = spec.boards(trial.nodes());
    let samples_per_s = |board: &Board| {
        let meter = board.wiring.as_ref().map(|wiring| &spec.meters[wiring.meter]);
        let rate_hz = meter.map_or(spec.sample_rate_hz, |meter| {
            meter.analog_rate_hz() / meter.downsampling(spec.sample_rate_hz) as f64
        });
        rate_hz * board.rails.len() as f64
    };
    let seats = seat_working_boards(trial, &boards, &[]).unwrap_or_default();
    let samples_per_s: f64 = seats.iter().map(|&seat| samples_per_s(&boards[seat])).sum();
    samples_per_s * size_of::<f32>() as f64 * eesmr_rack::planned_capture_s(trial)
}

/// Refuses jobs whose samples would fill the disk, before anything is written.
pub(crate) fn check_room(jobs: &[&Job<'_>]) -> Result<(), Error> {
    let needed_bytes: f64 = jobs.iter().filter(|job| job.keep_samples).map(|job| need(job)).sum();
    let path = jobs[0].out;
    // A file system that does not tell is no reason to refuse a run.
    match free_bytes(path) {
        Ok(free_bytes) if free_bytes < needed_bytes => {
            Err(Error::NoRoom { path: path.to_owned(), needed_bytes, free_bytes })
        }
        _ => Ok(()),
    }
}

/// Only the trials that will run count, less what an attempt that was killed left behind.
fn need(job: &Job<'_>) -> f64 {
    let earlier = RunDir::open(job.out).ok().and_then(|run| Analyzer::new(run).ok());
    let of_trial = |trial: &Trial| match &earlier {
        None => sample_bytes(job.spec, trial),
        Some(earlier) if is_due(earlier, &trial.id) => {
            let folders = super::folders(&earlier.run.trial(&trial.id));
            sample_bytes(job.spec, trial) - folders.iter().map(|it| size_bytes(it)).sum::<f64>()
        }
        Some(_) => 0.0,
    };
    let trials = job.experiment.trials.iter().enumerate();
    let own = trials.filter(|&(position, _)| job.shard.is_none_or(|shard| shard.holds(position)));
    own.map(|(_, trial)| of_trial(trial)).sum()
}

fn size_bytes(folder: &Path) -> f64 {
    let entries = folder.read_dir().into_iter().flatten().flatten();
    let size = |entry: DirEntry| {
        let metadata = entry.metadata().ok()?;
        Some(if metadata.is_dir() { size_bytes(&entry.path()) } else { metadata.len() as f64 })
    };
    entries.filter_map(size).sum()
}
