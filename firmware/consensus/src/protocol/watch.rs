//! Leaders whose every block is valid, and who must go all the same: those that propose too fast,
//! and those that leave out commands.

use super::{Context, Core};
use crate::clients::{COMMAND_BYTES, POOL_COMMANDS, has_room};
use crate::planted::flawed;
use crate::{BlameReason, Command, Notice, TrickKind};

/// The oldest command that this node holds and no block carries.
#[derive(Clone, Copy)]
pub struct Watched {
    command: Command,
    since_us: u64,
    /// Full blocks that a correct leader could have put it in.
    passed_over: usize,
}

impl Core<'_> {
    /// The time that a leader must take over a round on average, by this node's clock.
    ///
    /// A round opens only after the node's own commit wait. So if blocks came as fast as the
    /// fastest node takes them, a slower one would fall behind for ever.
    fn paced_round_us(&self) -> Option<u64> {
        let recovery =
            self.recovery.filter(|it| it.drift_ppm > 0 && !flawed!(self, UnboundedLag))?;
        let round_us = self.timers.round_us();
        let leeway_us =
            if self.leader() == self.node { 0 } else { 2 * recovery.drift_in(round_us) };
        Some((round_us + recovery.margin_us(&self.timers)).saturating_sub(leeway_us))
    }

    /// A block waits for the one a pipeline before it. Lag grows along each such lane on its own.
    fn lane(&self, height: u32) -> usize {
        (height % u32::from(self.config.options.pipeline)) as usize
    }

    /// The time before which a correct leader does not propose, if that is yet to come. It may be
    /// one skew ahead of the pace.
    pub(super) fn held_back_until_us(&self, cx: &Context<'_>) -> Option<u64> {
        self.paced_round_us().filter(|_| self.leader() == self.node)?;
        let on_pace_us = self.view.on_pace_us[self.lane(self.chain.height().saturating_add(1))];
        on_pace_us.checked_sub(self.timers.skew_us).filter(|&until_us| until_us > cx.now_us)
    }

    /// Called as a steady round's block is locked.
    pub(super) fn watch_leader(&mut self, cx: &mut Context<'_>) {
        let is_hasty = self.keep_pace(cx).is_some_and(|excess_us| {
            // One skew is for the flood, and half of one for this node's own lag.
            excess_us > self.timers.skew_us + self.timers.skew_us / 2
        });
        let censored = self.censored_command(cx);
        let is_last = self.chain.height() >= self.config.target();
        if self.view.blamed || self.leader() == self.node {
            return;
        }
        let view = self.view.number;
        let notice = match censored {
            _ if is_hasty => Notice::Hasty { view },
            Some(command) if !is_last => Notice::Censored { view, command: command.id },
            _ => return,
        };
        self.notify(notice);
        self.blame(cx, BlameReason::NoProgress);
    }

    /// Counts a block. Gives how much further ahead of the pace it is than a correct leader gets.
    fn keep_pace(&mut self, cx: &Context<'_>) -> Option<u64> {
        let (round_us, lane) = (self.paced_round_us()?, self.lane(self.chain.height()));
        let ahead_us = self.view.on_pace_us[lane].saturating_sub(cx.now_us);
        self.view.on_pace_us[lane] = cx.now_us.saturating_add(ahead_us + round_us);
        ahead_us.checked_sub(self.timers.skew_us)
    }

    /// A leader that serves whichever command is being watched serves them all in the end.
    pub(super) fn watch_oldest_command(&mut self, cx: &Context<'_>) {
        let watches = self.recovery.is_some() && !flawed!(self, UnwatchedCommands);
        if !watches || !self.config.options.clients {
            return;
        }
        let oldest = self.service.waiting(&self.chain, &[]).next();
        if oldest != self.view.watched.map(|watched| watched.command) {
            let since_us = cx.now_us;
            self.view.watched = oldest.map(|command| Watched { command, since_us, passed_over: 0 });
        }
    }

    /// The watched command, if a correct leader would have put it in a block by now.
    fn censored_command(&mut self, cx: &Context<'_>) -> Option<Command> {
        self.watch_oldest_command(cx);
        // The command's trip to the leader, the block's trip from it, and one to spare for lag.
        let allowance_us = 3 * self.timers.skew_us;
        let watched = self.view.watched.as_mut()?;
        if cx.now_us <= watched.since_us.saturating_add(allowance_us) {
            return None;
        }
        watched.passed_over += 1;
        let places = watched.passed_over * (self.config.payload_len() / COMMAND_BYTES);
        let had_room = self.chain.payload_at(self.chain.height()).is_some_and(has_room);
        (had_room || places >= POOL_COMMANDS).then_some(watched.command)
    }

    /// Whether this node leads, and plays this trick by now.
    pub(super) fn leads_with(&self, kind: TrickKind) -> bool {
        self.plays_trick(kind) && self.leader() == self.node
    }

    pub fn plays_trick(&self, kind: TrickKind) -> bool {
        let position = (self.view.number, self.view.open_round);
        self.trick.is_some_and(|trick| trick.kind == kind && trick.has_begun(position))
    }
}
