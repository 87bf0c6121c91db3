//! Runs many scenarios, and shrinks the first that fails.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use serde::Serialize;

use crate::coverage::Coverage;
use crate::generate::Space;
use crate::generate_paced::PacedSpace;
use crate::generate_wide::WideSpace;
use crate::judge::Violation;
use crate::network::{Logs, Run};
use crate::paced::{Breach, PacedError, PacedRun, PacedScenario};
use crate::scenario::{Scenario, ScenarioError};

#[derive(Debug, Default, Serialize)]
pub struct Findings {
    pub scenarios: u64,
    pub violations: u64,
    /// Scenarios that saw a view change to a correct leader, and the longest such change.
    pub with_view_change: u64,
    pub longest_view_change_deltas: f64,
    pub first_failure: Option<Failure>,
}

#[derive(Debug, Serialize)]
pub struct Failure {
    /// The scenario's number in the search, before shrinking.
    pub number: u64,
    pub violation: Violation,
    pub scenario: Scenario,
}

impl Findings {
    pub fn of(number: u64, scenario: Scenario, run: Run) -> Self {
        Self {
            scenarios: 1,
            violations: run.violation.is_some().into(),
            with_view_change: (run.longest_view_change_deltas > 0.0).into(),
            longest_view_change_deltas: run.longest_view_change_deltas,
            first_failure: run.violation.map(|violation| Failure { number, violation, scenario }),
        }
    }
}

/// As JSON it has every key of [`Findings`].
#[derive(Debug, Default, Serialize)]
#[non_exhaustive]
pub struct PacedFindings {
    pub scenarios: u64,
    pub violations: u64,
    pub with_view_change: u64,
    /// In the Δ of a view change.
    pub longest_view_change_deltas: f64,
    pub first_failure: Option<PacedFailure>,
    /// Only for scenarios that have conditions.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub coverage: Option<Coverage>,
}

#[derive(Debug, Serialize)]
#[non_exhaustive]
pub struct PacedFailure {
    pub number: u64,
    pub violation: Breach,
    pub scenario: PacedScenario,
}

impl PacedFindings {
    pub fn of(number: u64, scenario: PacedScenario, run: &PacedRun) -> Self {
        let (breach, deltas) = (run.breach(), run.run.longest_view_change_deltas);
        Self {
            scenarios: 1,
            violations: breach.is_some().into(),
            with_view_change: (deltas > 0.0).into(),
            longest_view_change_deltas: deltas,
            coverage: (!scenario.conditions.is_default()).then_some(run.coverage),
            first_failure: breach.map(|violation| PacedFailure { number, violation, scenario }),
        }
    }

    /// For scenarios that have no pace, and so no mistiming.
    pub(crate) fn unpaced(self) -> Findings {
        Findings {
            scenarios: self.scenarios,
            violations: self.violations,
            with_view_change: self.with_view_change,
            longest_view_change_deltas: self.longest_view_change_deltas,
            first_failure: self.first_failure.and_then(PacedFailure::unpaced),
        }
    }

    fn merge(self, other: Self) -> Self {
        let mut coverage = self.coverage;
        if let Some(more) = &other.coverage {
            coverage.get_or_insert_default().add(more);
        }
        let failures = self.first_failure.into_iter().chain(other.first_failure);
        Self {
            scenarios: self.scenarios + other.scenarios,
            violations: self.violations + other.violations,
            with_view_change: self.with_view_change + other.with_view_change,
            longest_view_change_deltas: self
                .longest_view_change_deltas
                .max(other.longest_view_change_deltas),
            first_failure: failures.min_by_key(|failure| failure.number),
            coverage,
        }
    }
}

impl Space {
    /// Runs scenarios `0..count`. The findings do not depend on `jobs`.
    pub fn search(&self, count: u64, jobs: usize) -> Result<Findings, ScenarioError> {
        self.search_unpaced(count, jobs).map(PacedFindings::unpaced)
    }

    pub(crate) fn search_unpaced(
        &self,
        count: u64,
        jobs: usize,
    ) -> Result<PacedFindings, ScenarioError> {
        search(count, jobs, |number| {
            let scenario = self.scenario(number);
            let run = PacedRun::from(scenario.run()?);
            Ok(PacedFindings::of(number, scenario.into(), &run))
        })
    }
}

impl PacedSpace {
    /// Runs scenarios `0..count`. The findings do not depend on `jobs`.
    pub fn search(&self, count: u64, jobs: usize) -> Result<PacedFindings, PacedError> {
        search(count, jobs, |number| examine(number, self.scenario(number)))
    }
}

impl WideSpace {
    /// Runs scenarios `0..count`. The findings do not depend on `jobs`.
    pub fn search(&self, count: u64, jobs: usize) -> Result<PacedFindings, PacedError> {
        search(count, jobs, |number| examine(number, self.scenario(number)))
    }
}

fn examine(number: u64, scenario: PacedScenario) -> Result<PacedFindings, PacedError> {
    let run = scenario.run_as(None, Logs::Drop)?;
    Ok(PacedFindings::of(number, scenario, &run))
}

fn search<E: Send>(
    count: u64,
    jobs: usize,
    run: impl Fn(u64) -> Result<PacedFindings, E> + Sync,
) -> Result<PacedFindings, E> {
    let next = AtomicU64::new(0);
    let work = || -> Result<PacedFindings, E> {
        let mut numbers =
            std::iter::repeat_with(|| next.fetch_add(1, Relaxed)).take_while(|&n| n < count);
        numbers.try_fold(PacedFindings::default(), |all, number| Ok(all.merge(run(number)?)))
    };
    let mut findings = std::thread::scope(|scope| {
        let workers: Vec<_> = (1..jobs).map(|_| scope.spawn(work)).collect();
        workers.into_iter().fold(work(), |all, worker| {
            let part = worker.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic));
            Ok(all?.merge(part?))
        })
    })?;
    findings.first_failure = findings.first_failure.map(|failure| failure.shrink(&|_, _, _| {}));
    Ok(findings)
}
