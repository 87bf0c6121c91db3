//! The block period: when a proposal is due, and when its leader is blamed for missing it.
//!
//! Each node counts periods from its own start. A follower's due time is never in an earlier
//! period than its correct leader's.

use super::{Context, Core};
use crate::{Recovery, TrickKind};

impl Core<'_> {
    /// Starts to wait for the round that has just opened.
    pub(super) fn await_proposal(&mut self, cx: &Context<'_>) {
        let is_leader = self.leader() == self.node;
        let due_us = self.view.due_us.or_else(|| self.first_due_us(cx, is_leader));
        self.view.due_us = due_us;
        // Between turns the clock already shows the next, which may lie beyond a roll call or a sleep.
        let must_wait = |&due_us: &u64| due_us > cx.now_us || self.pace.steady.is_some();
        let propose_us = due_us.filter(must_wait).max(self.held_back_until_us(cx));
        self.view.propose_us =
            propose_us.filter(|_| is_leader && !self.leads_with(TrickKind::Skew));
        // The timer starts only now, after the commit wait, or it would blame a correct leader.
        let blame_us = due_us.unwrap_or(cx.now_us).saturating_add(self.timers.proposal_us);
        self.view.blame_us = Some(blame_us.max(cx.now_us));
    }

    fn first_due_us(&self, cx: &Context<'_>, is_leader: bool) -> Option<u64> {
        let period_us = self.pace.period_us?;
        if self.view.number == 1 && !self.view.has_rejoined {
            return Some(self.started_us);
        }
        // The leader may open the round a skew later, by a clock that started a skew earlier.
        let allowance_us = if is_leader { 0 } else { 2 * self.timers.skew_us };
        let latest_us = cx.now_us.saturating_add(allowance_us + period_us - 1);
        let Some(recovery) = self.follows_drifting_leader() else {
            return self.period_start_us(latest_us);
        };
        // The leader's periods may by now begin that much later, or earlier, than this node's.
        let parted_us = recovery.drift_in(latest_us.saturating_sub(self.started_us));
        let start_us = self.period_start_us(latest_us.saturating_add(parted_us))?;
        let latest_us = latest_us.saturating_add(recovery.drift_in(period_us));
        Some(start_us.saturating_add(parted_us).min(latest_us))
    }

    /// With two Δs the link counts the periods, and they cannot part.
    fn follows_drifting_leader(&self) -> Option<Recovery> {
        let follows = self.pace.steady.is_none() && self.leader() != self.node;
        self.recovery.filter(|recovery| follows && recovery.drift_ppm > 0)
    }

    /// Called as a steady round's block is taken. Its arrival shows which period the leader is in,
    /// so a leader that proposes early earns no time to stall later.
    pub(super) fn move_to_next_period(&mut self, cx: &Context<'_>) -> Option<()> {
        let period_us = self.pace.period_us?;
        let (latest_us, next_in_us) = match self.follows_drifting_leader() {
            Some(recovery) => (cx.now_us, period_us + recovery.drift_in(period_us)),
            None => {
                (self.period_start_us(cx.now_us.saturating_add(self.timers.skew_us))?, period_us)
            }
        };
        // After a loss the old due time would make every later block look late too.
        let is_void = self.recovery.is_some() && self.view.blamed;
        let due_us = self.view.due_us.filter(|_| !is_void).unwrap_or(latest_us).min(latest_us);
        self.view.due_us = Some(due_us.saturating_add(next_in_us));
        self.view.propose_us = None;
        Some(())
    }

    /// The start of the period that holds `time_us`.
    fn period_start_us(&self, time_us: u64) -> Option<u64> {
        let elapsed_us = time_us.saturating_sub(self.started_us);
        Some(time_us - elapsed_us.checked_rem(self.pace.period_us?)?)
    }
}
