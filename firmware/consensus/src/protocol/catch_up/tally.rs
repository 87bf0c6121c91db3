//! What the reports that answer this node's request let it believe.

use super::ask::Exchange;
use super::wire::Standing;
use crate::NodeSet;
use crate::planted::flawed;
use crate::protocol::{Core, FIRST_STEADY_ROUND, Round};

/// What else is known about a claim.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Doubt {
    /// Some report says otherwise.
    Disputed,
    Undisputed,
    /// The leader backs it without a report: in a proposal that this node has locked, or by being
    /// this node.
    LeaderBacked,
}

impl Core<'_> {
    /// Each version of a report, with those who signed it.
    fn standings(&self) -> impl Iterator<Item = (NodeSet, Standing<'_>)> {
        let reports = self.catch_up.iter().flat_map(|catch_up| catch_up.reports.iter());
        reports.filter_map(|(label, bytes)| Some((label.to, Standing::read(bytes)?)))
    }

    fn reporters_that(&self, say: impl Fn(&Standing<'_>) -> bool) -> NodeSet {
        let matching = self.standings().filter(|(_, standing)| say(standing));
        matching.fold(NodeSet::EMPTY, |all, (signers, _)| all.union(signers))
    }

    /// Whether one of `support` is correct.
    ///
    /// Among f+1 one is. Once every correct node has had time to answer, those that did not are
    /// faulty, and leave fewer faults for `support`. This node may just have missed their answers,
    /// though. So the support must also be f, as this node is then a fault itself, or include the
    /// leader, whose word and the others' silence commit any block.
    fn is_credible(&self, exchange: &Exchange, support: NodeSet, doubt: Doubt) -> bool {
        let (faults, count) = (usize::from(self.config.faults), support.len());
        if count > faults || (flawed!(self, OneReportSuffices) && count > 0) {
            return true;
        }
        let has_left_view = !self.reporters_that(|it| it.view > self.view.number).is_empty();
        let leads = support.contains(self.leader()) || doubt == Doubt::LeaderBacked;
        let least = if leads && !has_left_view { faults.min(2) } else { faults.max(2) };
        exchange.is_complete
            && doubt != Doubt::Disputed
            && !exchange.has_unread
            && exchange.missing.len() <= faults
            && count + exchange.missing.len() > faults
            && count >= least
    }

    /// The one value of `claim` that is credible, among the reports that make such a claim.
    fn confirmed<'a, T: PartialEq + Copy>(
        &'a self,
        exchange: &Exchange,
        is_backed: impl Fn(T) -> bool,
        claim: impl Fn(&Standing<'a>) -> Option<T>,
    ) -> Option<T> {
        let claims = || self.standings().filter_map(|(signers, it)| Some((signers, claim(&it)?)));
        claims().map(|(_, value)| value).find(|&value| {
            let agreeing = claims().filter(|&(_, other)| other == value);
            let support = agreeing.fold(NodeSet::EMPTY, |all, (signers, _)| all.union(signers));
            let doubt = match claims().any(|(_, other)| other != value) {
                true => Doubt::Disputed,
                false if is_backed(value) => Doubt::LeaderBacked,
                false => Doubt::Undisputed,
            };
            self.is_credible(exchange, support, doubt)
        })
    }

    /// The payload that a correct node has committed next after this node's chain.
    pub(super) fn confirmed_payload(&self, exchange: &Exchange) -> Option<&[u8]> {
        let height = self.chain.committed().checked_add(1)?;
        let is_of_view = |round: &Round| (round.view, round.height) == (self.view.number, height);
        let is_current = self.view.halted_us.is_none() && self.rounds.iter().any(is_of_view);
        let locked = self.chain.payload_at(height).filter(|_| is_current);
        let is_backed = |payload| Some(payload) == locked;
        self.confirmed(exchange, is_backed, |it| self.reported_payload(exchange, it, height))
    }

    fn reported_payload<'a>(
        &self,
        exchange: &Exchange,
        standing: &Standing<'a>,
        height: u32,
    ) -> Option<&'a [u8]> {
        let position = height.checked_sub(exchange.ask.committed)?.checked_sub(1)?;
        standing.payloads.chunks(self.config.payload_len()).nth(position as usize)
    }

    /// The highest view that a correct node has reached. Nothing leads back from a view that the
    /// others never enter, so this always takes f+1 reports.
    pub(super) fn confirmed_view(&self) -> Option<u32> {
        let is_reached = |&view: &u32| {
            self.reporters_that(|standing| standing.view >= view).len() >= self.config.quorum()
        };
        self.standings().map(|(_, standing)| standing.view).filter(is_reached).max()
    }

    /// The round of the block after this node's chain, if a correct node is steady in this view.
    /// One that is a little ahead counts too: with f nodes down, it may be the only one besides
    /// the leader, and this node can still take those blocks as they are sent again.
    pub(super) fn confirmed_round(&self, exchange: &Exchange) -> Option<u32> {
        let committed = self.chain.committed();
        let is_backed = |_| self.leader() == self.node;
        let round = self.confirmed(exchange, is_backed, |standing| {
            let may_follow = |below: u32| {
                let locked = self.chain.payload_at(below + 1);
                let reported = self.reported_payload(exchange, standing, below + 1);
                // Until all have answered, further reports may yet confirm the block itself.
                exchange.is_complete
                    && reported.is_some()
                    && (locked.is_none() || locked == reported)
            };
            let is_level = (committed..standing.committed).all(may_follow);
            standing
                .round_after(committed)
                .filter(|_| is_level && standing.view == self.view.number)
        });
        round.filter(|&round| round >= FIRST_STEADY_ROUND && self.view.halted_us.is_none())
    }

    /// Being told that it is behind makes a node commit nothing, so a leader may count itself.
    fn doubt_of_lag(&self) -> Doubt {
        if self.leader() == self.node { Doubt::LeaderBacked } else { Doubt::Undisputed }
    }

    pub(super) fn is_confirmed_behind(&self, exchange: &Exchange) -> bool {
        let ahead = self.reporters_that(|standing| standing.committed > self.chain.committed());
        self.is_credible(exchange, ahead, self.doubt_of_lag())
    }

    pub(super) fn is_confirmed_beyond_history(&self, exchange: &Exchange) -> bool {
        let has_forgotten = |standing: &Standing<'_>| {
            standing.committed > exchange.ask.committed && standing.payloads.is_empty()
        };
        self.is_credible(exchange, self.reporters_that(has_forgotten), self.doubt_of_lag())
    }
}
