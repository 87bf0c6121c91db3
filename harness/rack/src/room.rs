//! How long a capture must be planned for, and the disk that there is for it.

use std::io;
use std::path::{self, Path};

use eesmr_experiment::Trial;

/// A trial's expected duration is a guess, so there must be room for this much of it,
const HEADROOM: f64 = 1.25;
/// and for the time from arming to slot 0.
const LEAD_S: f64 = 15.0;

pub fn planned_capture_s(trial: &Trial) -> f64 {
    (HEADROOM * trial.expected_duration().as_secs_f64() + LEAD_S).min(longest_capture_s(trial))
}

/// Of a trial that runs to its timeout.
pub fn longest_capture_s(trial: &Trial) -> f64 {
    trial.timeout.as_secs_f64() + LEAD_S
}

/// What this user can still write at `path`, which need not exist yet.
pub fn free_bytes(path: &Path) -> io::Result<f64> {
    let path = path::absolute(path)?;
    let found = rustix::fs::statvfs(path.ancestors().find(|it| it.exists()).unwrap_or(&path))?;
    Ok(found.f_bavail as f64 * found.f_frsize as f64)
}
