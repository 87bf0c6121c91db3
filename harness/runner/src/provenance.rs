//! When, where and at which commit a run began.

use std::path::Path;
use std::process::Command;
use std::time::SystemTime;

use eesmr_rundir::Provenance;

pub(crate) fn now(experiment_path: &Path) -> Provenance {
    Provenance {
        started: humantime::format_rfc3339_seconds(SystemTime::now()).to_string(),
        host: gethostname::gethostname().to_string_lossy().into(),
        commit: commit(experiment_path),
        eesmr_version: env!("CARGO_PKG_VERSION").into(),
    }
}

fn commit(file: &Path) -> Option<String> {
    let file = std::path::absolute(file).ok()?;
    let describe = ["describe", "--always", "--dirty", "--abbrev=40", "--exclude=*"];
    let output = Command::new("git").current_dir(file.parent()?).args(describe).output().ok()?;
    output.status.success().then(|| String::from_utf8_lossy(&output.stdout).trim().to_owned())
}
