//! What a replica needs for a long run, and how it divides the memory that it gets for that.
//!
//! docs/recovery.md has the rules and their reasons.

use crate::pace::Timers;
use crate::protocol::{ASKER_BYTES, REPORT_HEAD_BYTES, STANDING_BYTES};
use crate::records::OVERHEAD_BYTES;
use crate::wire::KEY_BYTES;
use crate::{Config, ConfigError, Pace, Protocol};

/// A node answers this many requests of one asker in a row. After those it answers one in each
/// [`Recovery::refill_us`].
pub const ANSWERS_IN_A_ROW: u64 = 64;
const WAITS_PER_REFILL: u64 = 8;
/// A slow node falls behind by one drift for every so many by which a leader beats the pace.
const DRIFTS_OF_MARGIN: u64 = 32;
const MOST_DRIFT_PPM: u32 = 100_000;
const HISTORY_BYTES: usize = 16 * 1024;
/// Correct nodes give one or two versions of a report, so this leaves room for a lie.
const LEAST_REPORTS: usize = 3;

/// Turns on catching up, a bound on a slow node's lag, and the watch for censorship. Every node of
/// an instance must have the same.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Recovery {
    /// The most by which the timers of two correct nodes differ in rate.
    pub drift_ppm: u32,
}

impl Recovery {
    /// Takes a drift of over 10% as 10%, which already calls for the widest margins.
    pub fn new(drift_ppm: u32) -> Self {
        Self { drift_ppm: drift_ppm.min(MOST_DRIFT_PPM) }
    }

    /// The memory that recovery can put to use. With less it keeps fewer blocks and reports.
    pub fn memory_bytes(config: &Config) -> usize {
        Shares::wanted(config).total()
    }

    /// [`Replica::set_recovery`](crate::Replica::set_recovery) refuses less than this.
    pub fn least_memory_bytes(config: &Config) -> usize {
        Shares::least(config).total()
    }

    /// How many of its latest blocks a node keeps, given this much memory. 0 if that is too little.
    pub fn history_blocks(config: &Config, memory_bytes: usize) -> u32 {
        let history_bytes = Shares::within(config, memory_bytes).map_or(0, |it| it.history);
        let proposals = (history_bytes / config.payload_len().max(1)) as u32;
        proposals.saturating_mul(config.options.checkpoint_rounds.into())
    }

    /// As [`Pace::deadline_us`], with the time that a leader may gain by the allowance for drift.
    /// It does not cover losses.
    pub fn deadline_us(&self, config: &Config, pace: &Pace) -> u64 {
        let plain_us = pace.deadline_us(config);
        if self.drift_ppm == 0 {
            return plain_us;
        }
        let periods_us = pace.period_us.unwrap_or(0) * (u64::from(config.faults) + 1);
        let allowance_us = self.drift_in(plain_us).saturating_mul(40);
        plain_us.saturating_add(periods_us).saturating_add(allowance_us)
    }

    /// As [`Pace::commit_latency_us`]. Sync HotStuff also waits for the block's certificate, which
    /// with two Δs can take longer than its commit wait.
    pub fn commit_latency_us(config: &Config, pace: &Pace) -> u64 {
        pace.commit_latency_us(config).max(Timers::of(config, pace).votes_us.unwrap_or(0))
    }

    /// The mean time from one proposal to the next, in a long run with no period.
    pub fn back_to_back_us(&self, config: &Config, pace: &Pace) -> u64 {
        let timers = Timers::of(config, pace);
        (timers.round_us() + self.margin_us(&timers)) / u64::from(config.options.pipeline.max(1))
    }

    /// How much slower than its own timers a correct leader goes in the long run. It comes out of
    /// the time that followers wait for a proposal, so it is capped.
    pub(crate) fn margin_us(&self, timers: &Timers) -> u64 {
        ((DRIFTS_OF_MARGIN + 2) * self.drift_in(timers.round_us())).min(timers.skew_us / 2)
    }

    /// How long an asker waits for the reports of all correct nodes: its request floods, they
    /// finish their block, and the reports flood.
    pub fn wait_us(config: &Config, pace: &Pace) -> u64 {
        2 * config.delta_us + Timers::of(config, pace).round_us()
    }

    /// The time in which an asker earns one more answer.
    pub fn refill_us(config: &Config, pace: &Pace) -> u64 {
        WAITS_PER_REFILL * Self::wait_us(config, pace)
    }

    /// How many proposals' payloads one report carries.
    pub fn proposals_per_report(config: &Config) -> u32 {
        let room = errand_bytes(config).saturating_sub(REPORT_HEAD_BYTES + config.signature_len());
        (room / config.payload_len().max(1)).max(1) as u32
    }

    pub(crate) fn validate(&self) -> Result<(), ConfigError> {
        if self.drift_ppm > MOST_DRIFT_PPM {
            return Err(ConfigError::Option("`drift` is above 10%, which no clock is; lower it"));
        }
        Ok(())
    }

    /// How far the timers of two correct nodes can part in `time_us`.
    pub(crate) fn drift_in(&self, time_us: u64) -> u64 {
        let drift_ppm = u64::from(self.drift_ppm);
        time_us / 1_000_000 * drift_ppm + (time_us % 1_000_000 * drift_ppm).div_ceil(1_000_000)
    }
}

/// What catching up has taken of one node, for itself and for others.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct ErrandCounts {
    pub signatures: u32,
    pub verifications: u32,
    /// Requests and reports, its own or passed on, and the protocol's messages sent again.
    pub sent: u32,
    pub sent_bytes: u32,
}

/// The longest errand. Every link has room for it in a slot that carries nothing else.
pub(crate) fn errand_bytes(config: &Config) -> usize {
    let [[proposal, ..], [proof, ..]] = config.turn_sizing().urgent_bytes;
    proposal.max(proof)
}

/// Bytes for each use.
#[derive(Clone, Copy, Default)]
pub(crate) struct Shares {
    pub askers: usize,
    /// The blames or the proof on which the last view ended.
    pub parting: usize,
    pub reports: usize,
    pub errands: usize,
    pub history: usize,
}

impl Shares {
    /// Gives the queues what they want first, but leaves a third of what is spare to the history.
    pub fn within(config: &Config, available: usize) -> Result<Self, ConfigError> {
        let (least, wanted) = (Self::least(config), Self::wanted(config));
        let needed = least.total();
        let spare =
            available.checked_sub(needed).ok_or(ConfigError::Memory { needed, available })?;
        let for_queues = spare - (spare / 3).min(wanted.history.saturating_sub(least.history));
        let more_errands = for_queues.min(wanted.errands - least.errands);
        let more_reports = (for_queues - more_errands).min(wanted.reports - least.reports);
        Ok(Self {
            errands: least.errands + more_errands,
            reports: least.reports + more_reports,
            history: least.history + spare - more_errands - more_reports,
            ..least
        })
    }

    fn least(config: &Config) -> Self {
        Self::with(config, LEAST_REPORTS, LEAST_REPORTS, config.payload_len())
    }

    fn wanted(config: &Config) -> Self {
        let reporters = config.reporters(1).len().max(LEAST_REPORTS) + 1;
        // Two exchanges at once, and what is sent again beside them.
        let errands = 3 * reporters + usize::from(config.options.pipeline);
        let chain_bytes = (config.target() as usize).saturating_mul(config.payload_len());
        let history = chain_bytes.min(HISTORY_BYTES).max(config.payload_len());
        Self::with(config, reporters, errands, history)
    }

    fn with(config: &Config, reports: usize, errands: usize, history: usize) -> Self {
        if config.protocol == Protocol::TrustedNode {
            return Self::default();
        }
        let blame = OVERHEAD_BYTES + KEY_BYTES + config.signature_len();
        let payloads = Recovery::proposals_per_report(config) as usize * config.payload_len();
        let errand = OVERHEAD_BYTES + errand_bytes(config);
        Self {
            askers: usize::from(config.nodes) * ASKER_BYTES,
            parting: config.quorum().max(3) * blame + 2 * crate::wire::HASH_BYTES,
            reports: reports * (OVERHEAD_BYTES + STANDING_BYTES + payloads),
            errands: errands * errand,
            history,
        }
    }

    fn total(&self) -> usize {
        self.askers + self.parting + self.reports + self.errands + self.history
    }
}
