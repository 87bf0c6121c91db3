//! What a long run adds to a scenario: recovery, drift, loss, commands, tricks and forgeries.

use eesmr_consensus::{NodeId, NodeSet, POOL_COMMANDS, Recovery, Trick};
use serde::{Deserialize, Serialize};

use crate::paced::{PacedError, PacedScenario};

const MOST_CLOCK_PPM: u32 = 500_000;
/// Keeps a typed-in scenario from running for hours, in the Δ of a view change or in periods.
const LATEST_LOSS_STEPS: u64 = 100_000;

/// The default changes nothing.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Conditions {
    /// Turns recovery on, with this allowance for drift.
    pub recovery_drift_ppm: Option<u32>,
    /// How fast each clock runs: those of the nodes, then those of the twins. The rest are exact.
    pub clocks_ppm: Vec<i32>,
    pub losses: Vec<Loss>,
    /// Needs the option `clients`.
    pub commands: Option<Stream>,
    /// Only a faulty node plays its trick.
    pub tricks: Vec<(NodeId, Trick)>,
    pub forgery: Option<Forgery>,
    /// The link does not deliver further copies of a message that a node has just taken.
    pub drops_copies: bool,
}

/// For a while a correct node misses messages, or its own go unheard. Its timers run on.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Loss {
    pub node: NodeId,
    pub from_us: u64,
    pub until_us: u64,
    /// The chance for each message and each hearer.
    pub percent: u8,
    pub deaf_to: NodeSet,
    pub unheard_by: NodeSet,
}

impl Loss {
    /// Nothing gets in or out.
    pub fn outage(node: NodeId, from_us: u64, until_us: u64) -> Self {
        let all = NodeSet::ALL;
        Self { node, from_us, until_us, percent: 100, deaf_to: all, unheard_by: all }
    }

    pub(crate) fn covers(&self, now_us: u64, from: NodeId, to: NodeId) -> bool {
        let is_on_link = (to == self.node && self.deaf_to.contains(from))
            || (from == self.node && self.unheard_by.contains(to));
        is_on_link && (self.from_us..self.until_us).contains(&now_us)
    }
}

/// The host sends a command at each interval, unless `outstanding` of them lack their result.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Stream {
    pub interval_us: u64,
    pub outstanding: u8,
}

impl Stream {
    pub fn new(interval_us: u64, outstanding: u8) -> Self {
        Self { interval_us, outstanding }
    }
}

/// The faulty nodes also send messages that they build from their keys and from what they hear.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Forgery {
    /// The chance of a move whenever a correct node sets a timer or commits.
    pub percent: u8,
    /// The most moves in a run. Each is a few messages.
    pub moves: u16,
}

impl Forgery {
    pub fn new(percent: u8, moves: u16) -> Self {
        Self { percent, moves }
    }
}

impl Conditions {
    pub(crate) fn is_default(&self) -> bool {
        *self == Self::default()
    }

    pub(crate) fn recovery(&self) -> Option<Recovery> {
        self.recovery_drift_ppm.map(Recovery::new)
    }

    pub(crate) fn clock_ppm(&self, actor: usize) -> i32 {
        self.clocks_ppm.get(actor).copied().unwrap_or(0)
    }

    pub(crate) fn losses_end_us(&self) -> u64 {
        self.losses.iter().map(|loss| loss.until_us).max().unwrap_or(0)
    }
}

impl PacedScenario {
    /// The correct nodes that may lose messages.
    pub(crate) fn lossy(&self) -> NodeSet {
        let named: NodeSet = self.conditions.losses.iter().map(|loss| loss.node).collect();
        named.intersection(self.scenario.correct())
    }

    /// Whether the faulty and the lossy nodes together are more than f.
    pub(crate) fn has_excess_loss(&self) -> bool {
        self.scenario.faults.len() + self.lossy().len() > self.scenario.config.faults.into()
    }

    /// The nodes to which the protocols' own guarantees apply.
    pub(crate) fn sound(&self) -> NodeSet {
        let rest = self.scenario.correct().without(self.lossy());
        if self.has_excess_loss() { NodeSet::EMPTY } else { rest }
    }

    /// The most by which the clocks of correct nodes differ in rate.
    pub(crate) fn true_drift_ppm(&self) -> u32 {
        let correct = self.scenario.correct();
        let rates = || correct.iter().map(|node| self.conditions.clock_ppm(node.into()));
        rates().max().unwrap_or(0).abs_diff(rates().min().unwrap_or(0))
    }

    /// The drift for which the run must leave room.
    pub(crate) fn drift_ppm(&self) -> u32 {
        self.true_drift_ppm().max(self.conditions.recovery_drift_ppm.unwrap_or(0))
    }

    /// The longest shortest path between correct nodes. Δ must hold while lossy nodes relay nothing.
    pub(crate) fn longest_path(&self) -> Result<u64, PacedError> {
        let (scenario, sound) = (&self.scenario, self.sound());
        let mut hops = scenario.hops()?;
        for node in self.lossy().iter().filter(|_| !sound.is_empty()) {
            let with_node = scenario.diameter(sound.union(NodeSet::only(node)))?;
            hops = hops.max(with_node).max(scenario.diameter(sound)?);
        }
        Ok(hops)
    }

    pub(crate) fn check_conditions(&self) -> Result<(), PacedError> {
        let (conditions, config) = (&self.conditions, &self.scenario.config);
        let step_us = config.delta_us.max(self.pacing.pace.period_us.unwrap_or(0));
        let is_correct = |node| self.scenario.correct().contains(node);
        let is_bad_stream = |stream: Stream| {
            !config.options.clients
                || stream.interval_us < step_us / 1000
                || usize::from(stream.outstanding) > POOL_COMMANDS
        };
        let problems = [
            (
                conditions.clocks_ppm.iter().any(|ppm| ppm.unsigned_abs() > MOST_CLOCK_PPM),
                "keep `clocks_ppm` from -500000 to 500000",
            ),
            (
                !conditions.losses.iter().all(|loss| is_correct(loss.node)),
                "`losses` must name correct nodes; a faulty node has `loss_percent`",
            ),
            (
                conditions.losses_end_us() / step_us > LATEST_LOSS_STEPS,
                "end `losses` within 100000 Δs or periods",
            ),
            (
                conditions.commands.is_some_and(is_bad_stream),
                "`commands` needs `clients`, an interval of at least a thousandth of Δ and of the period, and at most 32 \
                 outstanding",
            ),
        ];
        match problems.into_iter().find(|&(found, _)| found) {
            Some((_, problem)) => Err(PacedError::Conditions(problem)),
            None => Ok(()),
        }
    }
}
