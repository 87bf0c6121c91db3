//! Keeps a node that nobody hears from committing on its own.

use crate::MessageId;
use crate::protocol::{Context, Core, FIRST_STEADY_ROUND, Round};
use crate::wire::Kind;

impl Core<'_> {
    /// Whether a round's commit must wait, though its time has come. Silence shows that a leader
    /// has not equivocated only to a node that hears the others and is heard by them.
    pub(in crate::protocol) fn holds_commit(&self, round: &Round) -> bool {
        let is_unheard = match self.config.votes_on_blocks() {
            true => !round.certified,
            false => round.awaits_echo,
        };
        self.catch_up.as_ref().is_some_and(|catch_up| is_unheard || catch_up.adrift.is_some())
    }

    /// A proposal floods out and back within two skews. The third is for a neighbour's lag.
    pub(super) fn echo_us(&self) -> u64 {
        3 * self.timers.skew_us
    }

    /// A neighbour has passed on this node's proposal for `round`, and so those before it.
    pub(in crate::protocol) fn note_echo(&mut self, cx: &Context<'_>, round: u32) -> Option<()> {
        let (echo_us, again_us) = (self.echo_us(), cx.after(self.timers.commit_us));
        let awaited = self.rounds.iter_mut().filter(|it| it.awaits_echo && it.number <= round);
        let mut is_news = false;
        for echoed in awaited {
            (echoed.awaits_echo, is_news) = (false, true);
            // The others may have got it only now, so the wait for their objections starts over.
            let is_late = echoed.taken_us.is_some_and(|it| cx.now_us.saturating_sub(it) >= echo_us);
            if is_late && echoed.number >= FIRST_STEADY_ROUND {
                echoed.commit_us = echoed.commit_us.and(again_us);
            }
        }
        is_news.then_some(())
    }

    pub fn note_echo_of(&mut self, cx: &Context<'_>, id: MessageId) -> Option<()> {
        let echoed = self.rounds.iter().find(|round| round.key(Kind::Proposal).id() == id)?;
        self.note_echo(cx, echoed.number)
    }
}
