//! A scenario with a block period, two Δs or a 2Δ commit.

use eesmr_consensus::{NodeId, Notice, Pace};
use serde::{Deserialize, Serialize};

use crate::conditions::Conditions;
use crate::coverage::Coverage;
use crate::judge::Violation;
use crate::lapse::Lapse;
use crate::network::Run;
use crate::scenario::{Scenario, ScenarioError};
use crate::timekeeper::Mistiming;

/// As JSON it is a [`Scenario`] with the keys `pacing` and `conditions`, unless they are the default.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct PacedScenario {
    #[serde(flatten)]
    pub scenario: Scenario,
    #[serde(skip_serializing_if = "Pacing::is_default")]
    pub pacing: Pacing,
    #[serde(skip_serializing_if = "Conditions::is_default")]
    pub conditions: Conditions,
}

/// What a [`PacedScenario`] adds. The default changes nothing.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Pacing {
    pub pace: Pace,
    /// Correct nodes take turns at the slots of the rendezvous link, one for each `turn_us` of the
    /// pace. The scenario's `delays` then apply only on the way to the host.
    pub lock_step: bool,
    pub hoards: Vec<Hoard>,
    /// Replicas are told this steady Δ, while the link keeps to the pace's. Only safety is checked.
    pub believed_steady_us: Option<u64>,
}

/// A faulty node keeps messages from the correct ones, and gives them out in bursts around the
/// instants at which their timers fire.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Hoard {
    pub node: NodeId,
    /// Bit k stands for the messages whose first byte is k.
    pub kinds: u8,
    /// The node starts to hoard when this many messages of those kinds have left it.
    pub after: u8,
}

impl Hoard {
    pub fn new(node: NodeId, kinds: u8, after: u8) -> Self {
        Self { node, kinds, after }
    }
}

/// Whatever can go wrong in a [`PacedScenario`].
#[derive(Clone, Debug, PartialEq, Serialize, thiserror::Error)]
#[serde(untagged)]
#[non_exhaustive]
pub enum Breach {
    #[error(transparent)]
    Violation(Violation),
    #[error(transparent)]
    Mistiming(Mistiming),
    #[error(transparent)]
    Lapse(Lapse),
}

#[derive(Debug)]
#[non_exhaustive]
pub struct PacedRun {
    /// In lock step, its events carry the readings of the nodes' clocks.
    pub run: Run,
    pub mistiming: Option<Mistiming>,
    pub lapse: Option<Lapse>,
    /// Those of correct nodes, each with its time.
    pub notices: Vec<(u64, NodeId, Notice)>,
    pub coverage: Coverage,
}

impl From<Run> for PacedRun {
    fn from(run: Run) -> Self {
        Self {
            run,
            mistiming: None,
            lapse: None,
            notices: Vec::new(),
            coverage: Coverage::default(),
        }
    }
}

impl PacedRun {
    pub fn breach(&self) -> Option<Breach> {
        let violation = self.run.violation.clone().map(Breach::Violation);
        violation.or(self.lapse.map(Breach::Lapse)).or(self.mistiming.map(Breach::Mistiming))
    }
}

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum PacedError {
    #[error(transparent)]
    Scenario(#[from] ScenarioError),
    #[error("keep the pace's times at least 1000 µs, and within {MAX_RATIO} times each other")]
    Range,
    #[error(
        "`lock_step` needs `steady` in the pace, and messages that the rendezvous link can carry"
    )]
    Slots,
    #[error("{0}")]
    Conditions(&'static str),
}

/// Keeps a typed-in scenario from running for hours.
const MAX_RATIO: u64 = 100_000;

impl Pacing {
    fn is_default(&self) -> bool {
        *self == Self::default()
    }

    /// The pace that the replicas get.
    pub(crate) fn believed(&self) -> Pace {
        let mut pace = self.pace;
        if let Some((steady, believed_us)) = pace.steady.as_mut().zip(self.believed_steady_us) {
            steady.delta_us = believed_us;
        }
        pace
    }
}

impl From<Scenario> for PacedScenario {
    fn from(scenario: Scenario) -> Self {
        Self { scenario, pacing: Pacing::default(), conditions: Conditions::default() }
    }
}

impl PacedScenario {
    /// Also reads a plain [`Scenario`].
    pub fn from_json(json: &str) -> Result<Self, serde_json::Error> {
        let mut keys: serde_json::Map<_, _> = serde_json::from_str(json)?;
        let (pacing, conditions) = (keys.remove("pacing"), keys.remove("conditions"));
        if pacing.is_none() && conditions.is_none() {
            return serde_json::from_str::<Scenario>(json).map(Self::from);
        }
        Ok(Self {
            scenario: serde_json::from_value(keys.into())?,
            pacing: pacing.map(serde_json::from_value).transpose()?.unwrap_or_default(),
            conditions: conditions.map(serde_json::from_value).transpose()?.unwrap_or_default(),
        })
    }

    /// The Δ of the steady state, which is the only one unless the pace has a second.
    pub(crate) fn steady_us(&self) -> u64 {
        self.pacing.pace.steady.map_or(self.scenario.config.delta_us, |steady| steady.delta_us)
    }

    /// The link is slower than the replicas believe, so nothing but safety can be asked.
    pub(crate) fn is_safety_only(&self) -> bool {
        self.scenario.stretch > 1 || self.pacing.believed_steady_us.is_some()
    }

    /// Checks the scenario, and gives the longest shortest path between correct nodes.
    pub(crate) fn hops(&self) -> Result<u64, PacedError> {
        let (hops, config) = (self.longest_path()?, &self.scenario.config);
        let pace = self.pacing.pace;
        for pace in [pace, self.pacing.believed()] {
            pace.validate(config).map_err(ScenarioError::from)?;
        }
        let votes_us = pace.steady.map_or(0, |steady| steady.votes_us);
        let longest_us = config.delta_us.max(votes_us).max(pace.period_us.unwrap_or(0));
        let turn_us = pace.steady.map_or(config.delta_us, |steady| steady.turn_us);
        let shortest_us = turn_us.min(self.steady_us());
        if shortest_us < 1000 || longest_us.max(turn_us) / shortest_us > MAX_RATIO {
            return Err(PacedError::Range);
        }
        self.check_conditions()?;
        Ok(hops)
    }
}
