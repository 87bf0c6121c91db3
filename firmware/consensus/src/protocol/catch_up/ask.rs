//! Noticing that this node is adrift, and asking until it is in step again.

use super::exchange_key;
use super::wire::{Ask, Report};
use crate::planted::flawed;
use crate::protocol::{Context, Core, FIRST_STEADY_ROUND, Stage};
use crate::records::Label;
use crate::rules::Handover;
use crate::{BlameReason, NodeSet, Notice};

/// After this many requests that led nowhere, only a new view can help.
const FRUITLESS_UNTIL_BLAME: u32 = 2;
/// The pause after such requests doubles this many times, to the time that earns an answer.
const MOST_DOUBLINGS: u32 = 3;

#[derive(Clone, Copy, Default)]
pub struct Adrift {
    /// The request that is being answered.
    pub exchange: Option<Exchange>,
    /// Those who did not answer in a whole wait, and are not waited for again.
    absent: NodeSet,
    /// The proposals committed on reports.
    pub recovered: u32,
    is_beyond_history: bool,
}

#[derive(Clone, Copy)]
pub struct Exchange {
    pub ask: Ask,
    pub answered: NodeSet,
    /// The reporters that have not.
    pub missing: NodeSet,
    /// No correct node that is in step can still answer.
    pub is_complete: bool,
    /// A report found no room, so it may conflict with the others.
    pub has_unread: bool,
    /// The reports may confirm more than has been taken from them.
    has_news: bool,
    ends_us: u64,
}

impl Core<'_> {
    pub(super) fn note_idleness(&mut self, cx: &Context<'_>) {
        let is_unfinished = self.chain.committed() < self.config.target();
        let is_idle = is_unfinished && self.protocol_timeout_us().is_none();
        let Some(catch_up) = &mut self.catch_up else { return };
        catch_up.idle_us = is_idle.then(|| catch_up.idle_us.unwrap_or(cx.now_us));
    }

    /// The longest that a node in step can have no timer: after its blame, until the others blame
    /// too or pass it the proposal. They may expect that a period later than it did.
    fn grace_us(&self) -> u64 {
        if self.rounds.iter().any(|round| round.awaits_echo) && self.view.halted_us.is_none() {
            return self.echo_us();
        }
        let blames_us = self.pace.steady.map_or(0, |it| self.config.quorum() as u64 * it.turn_us);
        let is_trusted = self.config.handover() == Handover::Trusted;
        let host_us = if is_trusted { 2 * self.config.delta_us } else { 0 };
        self.pace.period_us.unwrap_or(0) + 5 * self.timers.skew_us + blames_us + host_us
    }

    pub(in crate::protocol) fn catch_up_timeout_us(&self) -> Option<u64> {
        let catch_up = self.catch_up.as_ref().filter(|_| !flawed!(self, NoCatchUp))?;
        match catch_up.adrift.as_ref().map(|adrift| adrift.exchange) {
            Some(Some(exchange)) => Some(if exchange.has_news { 0 } else { exchange.ends_us }),
            Some(None) => Some(catch_up.patient_us),
            // One of any f+1 leaders in a row is correct, and a node in step commits under it.
            None if catch_up.views_failed as usize > self.config.quorum() + 1 => Some(0),
            None => Some(catch_up.idle_us?.saturating_add(self.grace_us())),
        }
    }

    /// Takes one step, so that no call commits more blocks than the queue of events holds.
    pub(in crate::protocol) fn catch_up_if_due(&mut self, cx: &mut Context<'_>) -> Option<()> {
        self.catch_up_timeout_us().filter(|&due_us| due_us <= cx.now_us)?;
        let (catch_up, faults) = (self.catch_up.as_mut()?, usize::from(self.config.faults));
        let adrift = catch_up.adrift.get_or_insert_default();
        let Some(exchange) = &mut adrift.exchange else {
            return (catch_up.patient_us <= cx.now_us).then(|| self.ask(cx))?;
        };
        if exchange.ends_us <= cx.now_us {
            exchange.is_complete = true;
            let is_cut_off = exchange.missing.len() > faults;
            adrift.absent = if is_cut_off { NodeSet::EMPTY } else { exchange.missing };
        }
        let exchange = *exchange;
        if self.commit_confirmed(cx, &exchange).is_some() {
            return Some(());
        }
        self.enter_confirmed_view();
        self.conclude(cx, &exchange)
    }

    /// Decides what follows when the reports so far confirm no further block.
    fn conclude(&mut self, cx: &mut Context<'_>, exchange: &Exchange) -> Option<()> {
        let has_advanced = self.chain.committed() > exchange.ask.committed;
        let is_finished = self.chain.committed() >= self.config.target();
        let round = self.confirmed_round(exchange);
        let is_far_behind = self.is_confirmed_behind(exchange);
        let is_over = exchange.is_complete || (is_far_behind && has_advanced);
        if round.is_none() && !is_over {
            self.catch_up.as_mut()?.adrift.as_mut()?.exchange.as_mut()?.has_news = false;
            return Some(());
        }
        self.catch_up.as_mut()?.adrift.as_mut()?.exchange = None;
        let is_stuck = is_far_behind && !has_advanced && !is_finished;
        if is_stuck && self.is_confirmed_beyond_history(exchange) {
            self.give_notice_of_gap();
        }
        if !has_advanced && !exchange.answered.is_empty() {
            self.note_fruitless(cx, is_far_behind);
        }
        match round {
            Some(round) => self.rejoin(round),
            None if is_finished => self.end_adrift(),
            None => {}
        }
        Some(())
    }

    fn give_notice_of_gap(&mut self) -> Option<()> {
        let adrift = self.catch_up.as_mut()?.adrift.as_mut()?;
        if !core::mem::replace(&mut adrift.is_beyond_history, true) {
            self.notify(Notice::BeyondHistory { height: self.committed_blocks() });
        }
        Some(())
    }

    fn note_fruitless(&mut self, cx: &mut Context<'_>, is_far_behind: bool) -> Option<()> {
        let catch_up = self.catch_up.as_mut()?;
        // Their answers may only have been lost, and be the ones that are needed.
        catch_up.adrift.as_mut()?.absent = NodeSet::EMPTY;
        let pause_us = catch_up.wait_us << catch_up.fruitless.min(MOST_DOUBLINGS);
        catch_up.patient_us = cx.now_us.saturating_add(pause_us);
        catch_up.fruitless = catch_up.fruitless.saturating_add(1);
        let is_stuck = catch_up.fruitless > FRUITLESS_UNTIL_BLAME && catch_up.idle_us.is_some();
        if is_stuck && !is_far_behind && self.stage == Stage::Active {
            self.blame(cx, BlameReason::NoProgress);
        }
        Some(())
    }

    fn ask(&mut self, cx: &mut Context<'_>) -> Option<()> {
        let (node, view, committed) = (self.node, self.view.number, self.chain.committed());
        // Nobody puts off its answer to the leader.
        let saved_us = if self.leader() == node { self.timers.round_us() } else { 0 };
        let catch_up = self.catch_up.as_mut()?;
        catch_up.asks_made = catch_up.asks_made.saturating_add(1);
        let ask = Ask { asker: node, number: catch_up.asks_made, view, committed };
        catch_up.reports.clear();
        catch_up.errands.retain(|label, _| label.key != exchange_key(node));
        catch_up.adrift.as_mut()?.exchange = Some(Exchange {
            ask,
            answered: NodeSet::EMPTY,
            missing: self.config.reporters(view).without(NodeSet::only(node)),
            is_complete: false,
            has_unread: false,
            has_news: false,
            ends_us: cx.now_us.saturating_add(catch_up.wait_us - saved_us),
        });
        self.notify(Notice::Asked { height: self.committed_blocks() });
        self.compose(|core, writer| {
            ask.write(writer);
            core.sign_errand(cx, writer);
            Some(core.catch_up.as_mut()?.send(node, writer.bytes()))
        })?;
        // The others may be waiting for what this node sent while nobody heard it.
        if self.view.next_round < FIRST_STEADY_ROUND {
            self.catch_up.as_mut()?.resend_parting(view - 1);
        }
        self.resend_current(committed);
        Some(())
    }

    pub(super) fn on_own_report(
        &mut self,
        cx: &mut Context<'_>,
        report: Report<'_>,
        message: &[u8],
    ) -> Option<()> {
        let mut exchange = self.catch_up.as_ref()?.adrift?.exchange?;
        if report.number != exchange.ask.number || !exchange.missing.contains(report.reporter) {
            return None;
        }
        self.verify_errand(cx, report.reporter, message)?;
        let (catch_up, reporter) = (self.catch_up.as_mut()?, NodeSet::only(report.reporter));
        let mut is_known = false;
        catch_up.reports.retain(|label, standing| {
            if standing == report.standing {
                (label.to, is_known) = (label.to.union(reporter), true);
            }
            true
        });
        let label = Label { to: reporter, ..Label::new(exchange_key(self.node)) };
        exchange.has_unread |= !is_known && !catch_up.reports.push(label, report.standing);
        let adrift = catch_up.adrift.as_mut()?;
        adrift.absent = adrift.absent.without(reporter);
        exchange.answered = exchange.answered.union(reporter);
        exchange.missing = exchange.missing.without(reporter);
        exchange.is_complete |= exchange.missing.without(adrift.absent).is_empty();
        exchange.has_news = true;
        adrift.exchange = Some(exchange);
        None
    }
}
