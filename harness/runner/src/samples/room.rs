//! The disk that kept samples take.

use eesmr_experiment::Trial;
use eesmr_rack::{Board, RackSpec, free_bytes, seat_working_boards};
use eesmr_rundir::RunDir;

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

fn need(job: &Job<'_>) -> f64 {
    let earlier = RunDir::open(job.out).ok();
    let has_samples = |trial: &Trial| {
        earlier.as_ref().is_some_and(|run| run.trial(&trial.id).samples_root().exists())
    };
    let trials = job.experiment.trials.iter().enumerate().filter(|&(position, trial)| {
        job.shard.is_none_or(|shard| shard.holds(position)) && !has_samples(trial)
    });
    trials.map(|(_, trial)| sample_bytes(job.spec, trial)).sum()
}
