//! When blocks are proposed, and the waits that follow from one Δ or from two.
//!
//! docs/pacing.md has the argument for each wait.

use serde::{Deserialize, Serialize};

use crate::protocol::FIRST_STEADY_ROUND;
use crate::rules::{Handover, YEAR_US};
use crate::wire::{Key, Kind};
use crate::{Config, ConfigError, Protocol};

/// Timing beyond a [`Config`]'s one Δ. The default changes nothing.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Pace {
    /// From one proposal to the next, counted from the start. Without it they follow back to back.
    pub period_us: Option<u64>,
    /// EESMR commits after 2Δ, not 4Δ.
    pub short_commit: bool,
    /// With it, the configuration's Δ times only view changes.
    pub steady: Option<SteadyDelta>,
}

/// What a link promises for *urgent* messages: steady-state proposals, proofs and blames.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct SteadyDelta {
    /// The longest that an urgent message takes from one correct node to all others.
    pub delta_us: u64,
    /// A node passes on one blame in this time, so that a burst of them delays nothing urgent.
    pub turn_us: u64,
    /// The longest that Sync HotStuff's votes for one block take, behind what is urgent.
    pub votes_us: u64,
}

impl SteadyDelta {
    pub fn new(delta_us: u64, turn_us: u64, votes_us: u64) -> Self {
        Self { delta_us, turn_us, votes_us }
    }
}

/// Which bound a message must keep when there are two Δs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Class {
    /// [`SteadyDelta::delta_us`].
    Urgent,
    /// [`SteadyDelta::votes_us`].
    BlockVote,
    /// [`Config::delta_us`].
    ViewChange,
    /// Catching up. It keeps no bound, and must delay nothing else.
    Errand,
}

impl Class {
    pub(crate) fn of(key: Key) -> Self {
        let is_steady = key.index >= FIRST_STEADY_ROUND;
        match key.kind {
            Kind::Blame | Kind::Proof => Self::Urgent,
            Kind::Proposal if is_steady => Self::Urgent,
            Kind::Vote if is_steady => Self::BlockVote,
            _ => Self::ViewChange,
        }
    }
}

/// Every wait of a replica.
#[derive(Clone, Copy)]
pub(crate) struct Timers {
    /// Correct nodes take each step of the steady state within this time of each other.
    pub skew_us: u64,
    pub commit_us: u64,
    /// From taking a block until the next round may open, if its votes take longer than its commit.
    pub votes_us: Option<u64>,
    /// From when a proposal is due until its leader is blamed.
    pub proposal_us: u64,
    pub quitting_us: u64,
    pub handover_us: u64,
    pub lead_us: u64,
    /// From entering a view until the blame for a missing round 1, or under a truce round 2.
    pub round_1_us: u64,
    pub round_2_us: u64,
    pub truce: Option<Truce>,
}

/// With two Δs a view change follows a fixed timetable, counted from quitting.
#[derive(Clone, Copy)]
pub(crate) struct Truce {
    /// Until then blames and proofs wait. From then on nothing else of the view change is sent.
    pub ends_us: u64,
    /// When the new view commits its first block and opens round 3.
    pub settles_us: u64,
}

impl Timers {
    pub fn of(config: &Config, pace: &Pace) -> Self {
        match pace.steady {
            None => Self::with_one_delta(config, pace, config.delta_us),
            Some(steady) => Self::with_two_deltas(config, pace, steady),
        }
    }

    fn with_one_delta(config: &Config, pace: &Pace, delta_us: u64) -> Self {
        let waits = config.waits();
        Self {
            skew_us: delta_us,
            commit_us: if pace.short_commit { 2 } else { waits.commit } * delta_us,
            votes_us: None,
            proposal_us: waits.proposal * delta_us,
            quitting_us: delta_us,
            handover_us: waits.handover * delta_us,
            lead_us: waits.lead * delta_us,
            round_1_us: waits.round_1 * delta_us,
            round_2_us: waits.round_2 * delta_us,
            truce: None,
        }
    }

    fn with_two_deltas(config: &Config, pace: &Pace, steady: SteadyDelta) -> Self {
        // A node acts only at its turns. Stages that ended between them would each run over, and
        // use up the end of the truce.
        let turns = config.delta_us.div_ceil(steady.turn_us.max(1));
        let (skew_us, flood_us) = (steady.delta_us, turns * steady.turn_us);
        let blames_us = config.quorum() as u64 * steady.turn_us;
        let mut timers = Self::with_one_delta(config, pace, skew_us);
        if config.options.partial_verification {
            // A node that does not verify proofs is stopped only by the others' blames.
            timers.commit_us += blames_us;
        }
        // Each stage lasts the skew, and one Δ for each message that must follow another.
        let (handover_floods, round_floods) = match config.handover() {
            Handover::Certified => (2, 3),
            Handover::Locked => (1, 3),
            Handover::Highest => (0, 2),
            Handover::Trusted => return timers,
        };
        if config.votes_on_blocks() {
            timers.quitting_us = skew_us + steady.votes_us;
            timers.votes_us = Some(timers.quitting_us);
        } else {
            timers.handover_us = skew_us + handover_floods * flood_us;
        }
        timers.lead_us = skew_us + flood_us;
        timers.round_1_us = timers.lead_us + skew_us + round_floods * flood_us;
        let entered_us = timers.quitting_us + timers.handover_us;
        let ends_us = entered_us + timers.round_1_us + skew_us + flood_us;
        // A proof that its holder has not verified must reach the verifiers before they blame.
        let skews = if config.options.partial_verification { 3 } else { 2 };
        timers.truce = Some(Truce { ends_us, settles_us: ends_us + skews * skew_us + blames_us });
        timers
    }

    /// From taking a block until the next round opens.
    pub fn round_us(&self) -> u64 {
        self.commit_us.max(self.votes_us.unwrap_or(0))
    }
}

impl Pace {
    /// Checks that a valid `config` can run at this pace.
    pub fn validate(&self, config: &Config) -> Result<(), ConfigError> {
        let options = &config.options;
        let steady_us = self.steady.map(|it| [it.delta_us, it.turn_us, it.votes_us.max(1)]);
        let mut times_us = steady_us.into_iter().flatten().chain(self.period_us);
        if times_us.any(|time_us| !(1..=YEAR_US).contains(&time_us)) {
            return Err(ConfigError::Delta);
        }
        let is_short = self.short_commit && !config.votes_on_blocks();
        let problems = [
            (
                is_short && options.locked_status,
                "`commit_wait` of 2Δ is unsafe with `locked_status`, which drops any lock that \
                 was held for less than 2Δ; use `commit_wait: 4`, or turn `locked_status` off",
            ),
            (
                is_short && options.partial_verification,
                "`commit_wait` of 2Δ is unsafe with `partial_verification`, under which a node \
                 stops only after further blames; use `commit_wait: 4`, or turn \
                 `partial_verification` off",
            ),
            (
                self.steady.is_some() && options.pipeline > 1,
                "`pipeline` is above 1, and the steady state's Δ covers one block at a time; \
                 use `pipeline: 1`, or another link than `rendezvous`",
            ),
            (
                self.steady.is_some_and(|steady| steady.delta_us > config.delta_us),
                "`delta` is shorter than the steady state's Δ; lengthen it",
            ),
            (
                self.period_us.is_some_and(|period_us| period_us < self.shortest_period_us(config)),
                "`block_period` is shorter than a block takes, so a correct leader would be \
                 blamed; lengthen it",
            ),
        ];
        match problems.into_iter().find(|&(found, _)| found) {
            Some((_, problem)) => Err(ConfigError::Option(problem)),
            None => Ok(()),
        }
    }

    /// The longest from a correct leader's proposal until every correct node has committed it.
    pub fn commit_latency_us(&self, config: &Config) -> u64 {
        let timers = Timers::of(config, self);
        match config.protocol {
            Protocol::TrustedNode => 2 * config.delta_us,
            _ => timers.skew_us + timers.commit_us,
        }
    }

    /// The shortest period that a correct leader can keep. `period_us` does not affect it.
    pub fn shortest_period_us(&self, config: &Config) -> u64 {
        if config.protocol == Protocol::TrustedNode {
            return self.commit_latency_us(config);
        }
        let timers = Timers::of(config, self);
        // Sync HotStuff waits for each block's certificate, however deep its pipeline.
        let in_flight = if config.votes_on_blocks() { 1 } else { config.options.pipeline.max(1) };
        (timers.skew_us + timers.round_us()).div_ceil(in_flight.into())
    }

    /// The longest from when a silent leader's proposal was due at every correct node until its
    /// correct successor may propose.
    pub fn view_change_us(&self, config: &Config) -> u64 {
        let timers = Timers::of(config, self);
        let blames_us = self.steady.map_or(0, |steady| config.quorum() as u64 * steady.turn_us);
        let led_us = timers.quitting_us + timers.handover_us + timers.lead_us;
        let settled_us = match timers.truce {
            Some(truce) => truce.settles_us,
            // The host waits 2Δ for the nodes' chains, and then its order travels.
            None if config.handover() == Handover::Trusted => {
                2 * config.delta_us + timers.skew_us + timers.commit_us
            }
            // Round 1 floods, and then its votes.
            None => led_us + 2 * config.delta_us + timers.commit_us,
        };
        timers.proposal_us + timers.skew_us + blames_us + settled_us
    }

    /// A bound on the time until all have committed `blocks` blocks under f faulty leaders.
    pub fn deadline_us(&self, config: &Config) -> u64 {
        let (proposals, faults) = (u64::from(config.target()), u64::from(config.faults));
        let period_us = self.period_us.unwrap_or(0);
        // A new view's first block waits for the next period, and followers allow it one more.
        let periods_us = period_us.saturating_mul(proposals + 2 * faults);
        let timers = Timers::of(config, self);
        if timers.truce.is_none() || config.protocol == Protocol::TrustedNode {
            let slowest_us = config.delta_us.max(timers.commit_us / 4);
            let deltas = config.sizing().deadline_deltas;
            return slowest_us.saturating_mul(deltas).saturating_add(periods_us);
        }
        // A faulty leader can use up every wait, and the skew, without being deposed.
        let round_us = timers.proposal_us + timers.skew_us + timers.round_us();
        let rounds_us = round_us.saturating_sub(period_us).saturating_mul(proposals);
        let changes_us = faults * (self.view_change_us(config) + round_us + 4 * timers.skew_us);
        (round_us + changes_us).saturating_add(rounds_us).saturating_add(periods_us)
    }
}
