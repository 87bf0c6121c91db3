//! What the gate found, and how it decides.

use std::fmt;

use eesmr_results::Source;
use serde::{Deserialize, Serialize};

use crate::figures::LEAST_NODE;
use crate::statistics::Variance;
use crate::{Figure, Group, Settings, Snapshot};

/// The gate's answer, as `--json` prints it and a history stores it.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Judgement {
    pub format: u32,
    pub passed: bool,
    /// Of the new run.
    pub source: Source,
    /// Missing trials, vanished operations and the like, which fail with no statistics.
    pub problems: Vec<String>,
    pub notes: Vec<String>,
    pub changes: Vec<Change>,
}

/// One figure of one group of trials. Changes are fractions: 0.03 is a rise of 3%.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Change {
    pub trial: String,
    /// An operation's name, or a total in brackets.
    pub operation: String,
    pub outcome: Outcome,
    /// For each metered correct node and each block.
    pub base_mj: f64,
    pub new_mj: f64,
    pub change: f64,
    /// The smallest rise that would have failed.
    pub detectable: f64,
    pub breakdown: Option<Breakdown>,
}

/// The three factors of an operation's change.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Breakdown {
    pub count: f64,
    /// Of one instance. Null, like `power`, for results without durations.
    pub duration: Option<f64>,
    pub power: Option<f64>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Outcome {
    Unchanged,
    Improved,
    Regressed,
    /// No one night stands out, but the level has risen.
    Crept,
    ImplausibleDrop,
}

impl Outcome {
    pub fn fails(self) -> bool {
        !matches!(self, Self::Unchanged | Self::Improved)
    }
}

/// A comparison that waits to learn how many others there are.
pub(crate) struct Test<'a> {
    pub group: &'a Group,
    pub name: &'a str,
    pub base: Figure,
    pub new: Figure,
    /// Of the logarithm of the ratio.
    pub variance: Variance,
    pub other_compiler: bool,
    /// What a significant rise is called.
    pub rise: Outcome,
}

impl Judgement {
    pub(crate) fn new(
        new: &Snapshot,
        tests: &[Test<'_>],
        problems: Vec<String>,
        notes: Vec<String>,
        settings: &Settings,
    ) -> Self {
        // Bonferroni's correction, which unlike a stepwise one gives each figure a limit of its own.
        let probability = settings.false_alarms / tests.len().max(1) as f64;
        let changes = tests.iter().map(|test| test.decide(probability, settings));
        let changes: Vec<Change> = changes
            .filter(|change| {
                change.operation != LEAST_NODE || change.outcome == Outcome::ImplausibleDrop
            })
            .collect();
        let passed = problems.is_empty() && !changes.iter().any(|change| change.outcome.fails());
        Self { format: 1, passed, source: new.source, problems, notes, changes }
    }
}

impl Test<'_> {
    fn decide(&self, probability: f64, settings: &Settings) -> Change {
        let Self { base, new, .. } = self;
        let ratio = |part: fn(&Figure) -> f64| {
            Some(part(new) / part(base) - 1.0).filter(|it| it.is_finite())
        };
        let breakdown = ratio(|it| it.count).map(|count| Breakdown {
            count,
            duration: ratio(|it| it.duration_s / it.count),
            power: ratio(|it| it.energy_mj / it.duration_s),
        });
        // A compiler changes how long CPU work takes, and not how often it is done.
        let is_same_work =
            breakdown.is_some_and(|it| it.count <= settings.threshold) && !new.on_radio;
        let slack = settings.compiler_slack.filter(|_| self.other_compiler && is_same_work);
        let threshold = slack.unwrap_or(0.0).max(settings.threshold);

        let significant = self.variance.critical(probability);
        let limit = significant.max(threshold.ln_1p());
        let step = (new.energy_mj / base.energy_mj).ln();
        let outcome = if step > limit {
            self.rise
        } else if step < -significant && -step.exp_m1() > settings.implausible_drop {
            Outcome::ImplausibleDrop
        } else if step < -limit {
            Outcome::Improved
        } else {
            Outcome::Unchanged
        };
        Change {
            trial: self.group.name.clone(),
            operation: self.name.into(),
            outcome,
            base_mj: base.energy_mj,
            new_mj: new.energy_mj,
            change: step.exp_m1(),
            detectable: limit.exp_m1().min(f64::MAX),
            breakdown,
        }
    }
}

/// What `new` lacks of `base`, or did not pass.
pub(crate) fn problems(base: &Snapshot, new: &Snapshot) -> Vec<String> {
    let not_passed = new.groups.iter().flat_map(|group| &group.not_passed);
    let mut problems: Vec<String> = not_passed.map(|id| format!("{id} did not pass")).collect();
    for old in base.groups.iter().filter(|group| !group.trials.is_empty()) {
        let Some(group) = new.group(&old.params) else {
            problems.push(format!("the trial {} is missing", old.name));
            continue;
        };
        let (name, ran) = (&group.name, group.trials.len() + group.not_passed.len());
        if ran < old.trials.len() {
            problems.push(format!(
                "{name}: {} of its {} repeats are missing",
                old.trials.len() - ran,
                old.trials.len()
            ));
        }
        let metered = |group: &Group| group.trials.iter().map(|trial| trial.metered_nodes).min();
        if let Some((now, before)) =
            metered(group).zip(metered(old)).filter(|(now, before)| now < before)
        {
            problems.push(format!(
                "{name}: {now} correct nodes have energy figures, where {before} had"
            ));
        }
        // An operation that only some repeats have is rare; a total that one lacks is a dead board.
        let needed = |figure: &str| {
            if figure.starts_with('(') { group.trials.len() } else { group.trials.len().min(1) }
        };
        let vanished = old.names().filter(|&figure| group.each(figure).len() < needed(figure));
        problems.extend(vanished.map(|figure| format!("{name}: {figure} has vanished")));
    }
    problems
}

impl fmt::Display for Change {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let verb = match self.outcome {
            Outcome::Unchanged => "is unchanged",
            Outcome::Improved => "improved",
            Outcome::Regressed => "regressed",
            Outcome::Crept => "has crept up",
            Outcome::ImplausibleDrop => "dropped implausibly",
        };
        let Self { trial, operation, base_mj, new_mj, .. } = self;
        write!(
            f,
            "{trial}: {operation} {verb}: {:+.1}%, {base_mj:.4} to {new_mj:.4} mJ",
            100.0 * self.change
        )?;
        let Some(Breakdown { count, duration, power }) = self.breakdown else { return Ok(()) };
        let factors =
            [("count", Some(count)), ("duration", duration), ("power", power)].into_iter();
        let factors: Vec<String> = factors
            .filter_map(|(name, change)| Some(format!("{name} {:+.1}%", 100.0 * change?)))
            .collect();
        write!(f, " ({})", factors.join(", "))
    }
}
