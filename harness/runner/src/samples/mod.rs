//! Keeps every sample of a trial, for `--keep-samples`.

mod copy;
mod room;

use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, Ordering};
use std::{fs, io};

use eesmr_rack::{Board, Sinks};
use eesmr_results::FileError;
use eesmr_rundir::TrialDir;
use eesmr_signal::BoardSink;

use copy::Copier;
pub(crate) use room::check_room;
pub use room::sample_bytes;

/// Until every file is whole, so that a killed run leaves nothing that passes for samples.
const PARTIAL: &str = ".samples";

/// Where an earlier attempt may have left samples.
fn folders(trial: &TrialDir) -> [PathBuf; 2] {
    [trial.samples_root(), trial.path().join(PARTIAL)]
}

/// The samples of one attempt. They are deleted unless they are [kept](Self::keep).
pub(crate) struct Samples<'a> {
    folder: &'a TrialDir,
    failed: AtomicBool,
}

impl<'a> Samples<'a> {
    /// Deletes those of an earlier attempt, which must not lie beside this one's record.
    pub fn begin(folder: &'a TrialDir) -> Result<Self, FileError> {
        for path in folders(folder) {
            match fs::remove_dir_all(&path) {
                Err(cause) if cause.kind() != io::ErrorKind::NotFound => {
                    return Err(FileError::Write { path, cause });
                }
                _ => {}
            }
        }
        Ok(Self { folder, failed: AtomicBool::new(false) })
    }

    /// Gives `record` sinks that write to disk whatever they pass on to `sinks`.
    pub fn copy<T>(
        &self,
        boards: &[Board],
        sinks: &mut Sinks<'_>,
        record: impl FnOnce(&mut Sinks<'_>) -> T,
    ) -> Result<T, FileError> {
        let partial = self.folder.path().join(PARTIAL);
        let copiers = sinks.iter_mut().zip(boards).enumerate().map(|(node, (sink, board))| {
            Some(Copier::new(partial.clone(), (node, board), &mut **sink.as_mut()?, &self.failed))
        });
        let mut copiers: Vec<Option<Copier<'_>>> = copiers.collect();
        let mut sinks: Vec<_> = (copiers.iter_mut())
            .map(|copier| Some(copier.as_mut()? as &mut (dyn BoardSink + Send)))
            .collect();
        let outcome = record(&mut sinks);
        copiers.into_iter().flatten().try_for_each(Copier::finish)?;
        Ok(outcome)
    }

    /// Whether a write has failed, so that going on would be in vain.
    pub fn has_failed(&self) -> bool {
        self.failed.load(Ordering::Relaxed)
    }

    pub fn keep(self) -> Result<(), FileError> {
        let (partial, path) = (self.folder.path().join(PARTIAL), self.folder.samples_root());
        if !partial.exists() {
            return Ok(());
        }
        fs::rename(partial, &path).map_err(|cause| FileError::Write { path, cause })
    }
}

impl Drop for Samples<'_> {
    fn drop(&mut self) {
        fs::remove_dir_all(self.folder.path().join(PARTIAL)).ok();
    }
}
