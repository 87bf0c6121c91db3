//! What a link loses on an air whose losses come in spells.
//!
//! Each link is good or bad, and stays so for an exponentially distributed time. While it is bad it
//! loses every advert. Links are independent of each other. Only time beats such a spell, so a plan
//! for bursts holds a payload for longer.

use crate::erasure::MAX_SYMBOLS;
use crate::framing::Framing;
use crate::plan::fragments;
use crate::reliability::{any_of, power};
use crate::rendezvous::Rendezvous;
use crate::schedule::{ADVERT_GAP_US, Schedule};

/// In bursts a chunk needs about three times its fragments in parity, and has 64 symbols at most.
pub(crate) const BURST_CHUNK_FRAGMENTS: u8 = 16;

/// The losses between one sender and one listener.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Losses {
    share: f64,
    burst_us: Option<u64>,
}

/// The chances of a good link and of a bad one.
type States = [f64; 2];

impl Losses {
    /// `share` of all adverts are lost, in spells that last `burst_us` on average, or else each
    /// independently.
    pub fn new(share: f64, burst_us: Option<u64>) -> Self {
        Self { share, burst_us }
    }

    /// The most likely that a listener misses a message of `bytes` that opens a slot. Its pieces'
    /// failures are added up, though one spell may cause several.
    pub fn message_failure(
        &self,
        schedule: &Schedule,
        rendezvous: Option<&Rendezvous>,
        bytes: usize,
    ) -> f64 {
        let (total, repeated) = (fragments(bytes), self.repeats_failure(schedule));
        if !schedule.tuning.announces() {
            return (f64::from(total) * repeated).min(1.0);
        }
        let framing = Framing { schedule, parity: rendezvous.map(|it| &it.parity) };
        let chunk_failure = |fragments: u32| match fragments {
            0 => 0.0,
            _ if !schedule.tuning.erasure => f64::from(fragments + 1) * repeated,
            _ => {
                let parity = (framing.body_steps(fragments) - fragments) as usize;
                let mut failures = self.body_failures(schedule, fragments as u8);
                repeated + failures.nth(parity).unwrap_or(1.0)
            }
        };
        let full = framing.room_at(0).max(1);
        (f64::from(total / full) * chunk_failure(full) + chunk_failure(total % full)).min(1.0)
    }

    /// The chance of missing all the events that repeat a fragment, an announcement or a roll call.
    pub(crate) fn repeats_failure(&self, schedule: &Schedule) -> f64 {
        self.share * power(self.stays_bad(), schedule.redundancy.saturating_sub(1))
    }

    /// The parity for a chunk, and the chance that one of `k` listeners then misses the chunk.
    ///
    /// The symbols may fail as often as the announcement leaves of `allowed`. If it leaves less than
    /// half, they fail as often as it does: more parity would lengthen the slot for little gain.
    pub(crate) fn parity(
        &self,
        schedule: &Schedule,
        fragments: u8,
        (k, allowed): (u8, f64),
    ) -> (u8, f64) {
        let unannounced = any_of(k, self.repeats_failure(schedule));
        let left = (allowed - unannounced).max(unannounced);
        let mut best = (0, 1.0);
        for (parity, failure) in (0..).zip(self.body_failures(schedule, fragments)) {
            best = (parity, unannounced + any_of(k, failure));
            if any_of(k, failure) <= left {
                break;
            }
        }
        best
    }

    /// The chance that a listener gets fewer symbols than `fragments`, for each parity from 0.
    fn body_failures(&self, schedule: &Schedule, fragments: u8) -> impl Iterator<Item = f64> {
        let step_us = schedule.step_us();
        let [from_good, from_bad] = [[1.0, 0.0], [0.0, 1.0]].map(|it| self.after(it, step_us));
        let further_events = schedule.step_events().saturating_sub(1);
        let lost_if_bad = power(self.stays_bad(), further_events as u8);
        let after_loss = self.after([0.0, lost_if_bad], step_us - further_events * ADVERT_GAP_US);
        // By the number of symbols that have arrived, the link's state as the next step begins.
        let mut short = [[0.0; 2]; MAX_SYMBOLS as usize];
        short[0] = [1.0 - self.share, self.share];
        let failures = (0..MAX_SYMBOLS).map(move |_| {
            let mut arrived = [0.0; 2];
            for states in short.iter_mut().take(fragments.into()) {
                let [good, bad] = *states;
                let next = [0, 1].map(|to| good * from_good[to] + bad * from_bad[to]);
                let lost = after_loss.map(|chance| bad * chance);
                *states = [lost[0] + arrived[0], lost[1] + arrived[1]];
                arrived = [next[0] - lost[0], next[1] - lost[1]];
            }
            short.iter().flatten().sum()
        });
        failures.skip(usize::from(fragments).saturating_sub(1))
    }

    /// The chance that the event after a lost one is lost too.
    fn stays_bad(&self) -> f64 {
        self.after([0.0, 1.0], ADVERT_GAP_US)[1]
    }

    fn after(&self, [good, bad]: States, elapsed_us: u32) -> States {
        // The link forgets its state at the sum of the rates at which it leaves the two.
        let memory = self.burst_us.map_or(0.0, |burst_us| {
            decay(f64::from(elapsed_us) / (burst_us as f64 * (1.0 - self.share)))
        });
        let now_bad = memory * bad + (1.0 - memory) * (good + bad) * self.share;
        [good + bad - now_bad, now_bad]
    }
}

/// e to the power of −x, which `core` lacks, to about seven digits.
fn decay(x: f64) -> f64 {
    const SQUARINGS: u32 = 28;
    (0..SQUARINGS).fold(1.0 / (1.0 + x / f64::from(1 << SQUARINGS)), |root, _| root * root)
}
