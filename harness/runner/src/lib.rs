//! Runs an experiment's trials on a rack, into a run directory.

mod calibrate;
mod directory;
mod progress;
mod provenance;
mod trial;

use std::path::{Path, PathBuf};
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;

use eesmr_analysis::Analyzer;
use eesmr_experiment::{Experiment, Trial};
use eesmr_image::Image;
use eesmr_rack::{Rack, RackFault, RackSpec};
use eesmr_results::{FileError, Results};
use eesmr_rundir::Shard;

pub use directory::check_output;
use progress::Tracker;
pub use progress::short_duration;

/// One `eesmr run`.
pub struct Job<'a> {
    pub experiment: &'a Experiment,
    /// Where the experiment file lies, whose repository's commit is recorded.
    pub experiment_path: &'a Path,
    pub image: &'a Image,
    pub spec: &'a RackSpec,
    pub rack: &'a dyn Rack,
    pub out: &'a Path,
    /// Trials at once, if the rack has room for them.
    pub jobs: usize,
    /// Keep the finished trials of an earlier run in `out`.
    pub resume: bool,
    pub shard: Option<Shard>,
    /// Set by a signal handler.
    pub interrupted: &'a AtomicBool,
}

/// Why a run gave no results. Its finished trials are on disk all the same.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("{} is not empty, and a run never overwrites. Choose another --out, or continue an earlier run with --resume", .0.display())]
    Occupied(PathBuf),
    #[error("another run is writing to {}. Wait for it, or choose another --out", .0.display())]
    Busy(PathBuf),
    #[error("cannot resume {}: it was run with another {what}. Choose a new --out", path.display())]
    Differs { path: PathBuf, what: &'static str },
    #[error(transparent)]
    File(#[from] FileError),
    #[error(transparent)]
    Rack(#[from] RackFault),
    #[error("interrupted. Finished trials are kept; continue with --resume")]
    Interrupted,
}

impl Job<'_> {
    /// Runs what is left to run, analyses it all from the directory, and saves the results there.
    pub fn run(&self) -> Result<Results, Error> {
        let (run, _lock) = directory::prepare(self)?;
        let analyzer = Analyzer::new(run)?;
        let own = analyzer.run.manifest.own_trials();
        let trials: Vec<&Trial> =
            own.map(|(position, _)| &self.experiment.trials[position]).collect();
        let is_due = |trial: &Trial| directory::is_due(&analyzer, &trial.id);
        let due: Vec<bool> = trials.iter().map(|trial| is_due(trial)).collect();
        let tracker = Tracker::new(trials.iter().zip(&due).filter(|it| *it.1).map(|it| *it.0));

        // The longest go first, so that no core waits on one at the end.
        let mut order: Vec<usize> = (0..trials.len()).collect();
        order.sort_by_key(|&index| std::cmp::Reverse(progress::weight(trials[index])));
        let analysed = self.in_parallel(&order, |index| {
            let trial = trials[index];
            if due[index] {
                trial::run(self, trial, &analyzer.run.trial(&trial.id), &tracker)?;
            }
            let result = analyzer.trial(&trial.id)?;
            if due[index] {
                tracker.finished(trial, result.status);
            }
            Ok(result)
        })?;
        let results = analyzer.assemble(analysed);
        results.save(self.out)?;
        Ok(results)
    }

    /// Takes up the indices in the given order, and returns what they gave in the order of their
    /// values. After an error no new one is begun.
    fn in_parallel<T: Send>(
        &self,
        order: &[usize],
        work: impl Fn(usize) -> Result<T, Error> + Sync,
    ) -> Result<Vec<T>, Error> {
        let queue = Mutex::new(order.iter().copied());
        let failed = AtomicBool::new(false);
        let next = || queue.lock().ok()?.next().filter(|_| !failed.load(Ordering::Relaxed));
        let worker = || {
            let outcomes = std::iter::from_fn(next).map(|index| (index, work(index)));
            let note = |(_, outcome): &(usize, Result<T, Error>)| {
                _ = failed.fetch_or(outcome.is_err(), Ordering::Relaxed)
            };
            outcomes.inspect(note).collect::<Vec<_>>()
        };
        let mut outcomes: Vec<_> = thread::scope(|scope| {
            let count = self.jobs.min(self.rack.benches()).min(order.len());
            let workers: Vec<_> = (0..count).map(|_| scope.spawn(worker)).collect();
            let joined = workers.into_iter().map(|worker| worker.join());
            joined
                .flat_map(|done| done.unwrap_or_else(|panic| std::panic::resume_unwind(panic)))
                .collect()
        });
        outcomes.sort_by_key(|&(index, _)| index);
        outcomes.into_iter().map(|(_, outcome)| outcome).collect()
    }
}
