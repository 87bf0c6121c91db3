use crate::protocol::{CatchUp, Context, Core, earliest};
use crate::recovery::Shares;
use crate::role::Adversary;
use crate::sizing::Layout;
use crate::wire::Kind;
use crate::{
    Class, Config, ConfigError, Crypto, ErrandCounts, Event, Hash, NodeId, NodeSet, Notice, Pace,
    Protocol, Recovery, Role, RoleKind, Trick, TrickKind,
};

/// One node of any protocol, correct or faulty.
///
/// Call [`start`](Self::start) once, then the `handle_*` methods as messages arrive and as
/// [`poll_timeout`](Self::poll_timeout) comes due. After each of these, drain
/// [`poll_event`](Self::poll_event) and [`poll_host_transmit`](Self::poll_host_transmit). Call
/// [`poll_transmit`](Self::poll_transmit) whenever the link has room, and send in that order.
/// `now_us` must never go back.
pub struct Replica<'m> {
    core: Core<'m>,
    adversary: Adversary<'m>,
}

/// A message for this node's k-casts.
#[derive(Clone, Copy, Debug)]
pub struct Transmit<'a> {
    /// [`NodeSet::ALL`], unless a role picks among the neighbours.
    pub to: NodeSet,
    pub bytes: &'a [u8],
    class: Class,
    is_mislabelled: bool,
    echo: Option<u32>,
}

impl Transmit<'_> {
    pub fn class(&self) -> Class {
        self.class
    }

    /// For a proposal that its leader must hear again before it commits: what to give
    /// [`Replica::handle_echo`].
    pub fn awaited_echo(&self) -> Option<u32> {
        self.echo
    }

    /// The hash by which a link announces this message: that of its bytes, unless a role lies.
    pub fn announced_hash(&self, crypto: &mut impl Crypto) -> Hash {
        match self.bytes {
            [rest @ .., last] if self.is_mislabelled => crypto.hash(&[rest, &[last ^ 1]]),
            bytes => crypto.hash(&[bytes]),
        }
    }
}

impl<'m> Replica<'m> {
    /// `neighbours` are the nodes that hear this one; only roles need them. `memory` must hold
    /// [`Sizing::memory_bytes`](crate::Sizing::memory_bytes), and the rest of it lengthens the
    /// queue of messages to send.
    pub fn new(
        config: Config,
        node: NodeId,
        neighbours: NodeSet,
        memory: &'m mut [u8],
    ) -> Result<Self, ConfigError> {
        config.validate_for(memory.len())?;
        if node >= config.nodes {
            return Err(ConfigError::NoSuchNode { node, nodes: config.nodes });
        }
        let layout = Layout::of(&config);
        let (stash, memory) = memory.split_at_mut(layout.scratch);
        let others = NodeSet::first(config.nodes).without(NodeSet::only(node));
        Ok(Self {
            core: Core::new(config, node, &layout, memory),
            adversary: Adversary::new(neighbours.intersection(others), stash),
        })
    }

    /// Sets a block period, a second Δ or a shorter commit wait. Call it before the start, with
    /// the same `pace` on every node.
    pub fn set_pace(&mut self, pace: Pace) -> Result<(), ConfigError> {
        pace.validate(&self.core.config)?;
        self.core.set_pace(pace);
        Ok(())
    }

    /// Turns on [`Recovery`]. Call it before the start and after [`set_pace`](Self::set_pace). The
    /// link must then also send what [`poll_errand`](Self::poll_errand) gives, and the
    /// `neighbours` given to [`new`](Self::new) must be right.
    pub fn set_recovery(
        &mut self,
        recovery: Recovery,
        memory: &'m mut [u8],
    ) -> Result<(), ConfigError> {
        let core = &mut self.core;
        recovery.validate()?;
        // All that it needs comes over the host's line, which loses nothing.
        if core.config.protocol != Protocol::TrustedNode {
            let shares = Shares::within(&core.config, memory.len())?;
            let hearers = self.adversary.neighbours();
            core.catch_up =
                Some(CatchUp::new((&core.config, &core.pace), hearers, &shares, memory));
            core.recovery = Some(recovery);
        }
        Ok(())
    }

    /// How many of its latest blocks this node keeps for those that missed them.
    pub fn history_blocks(&self) -> u32 {
        let proposals = self.core.catch_up.as_ref().map_or(0, |it| it.history.capacity());
        proposals.saturating_mul(self.core.config.options.checkpoint_rounds.into())
    }

    /// As [`set_role`](Self::set_role), for a trick. A node may play one of each.
    pub fn set_trick(&mut self, trick: Option<Trick>) {
        self.core.trick = trick;
    }

    /// Whether this trick is set, and its view and round have come.
    pub fn plays_trick(&self, kind: TrickKind) -> bool {
        self.core.plays_trick(kind)
    }

    /// Makes the node faulty from the role's view and round on, at once if they have passed.
    /// `None` makes it follow the protocol again.
    pub fn set_role(&mut self, role: Option<Role>) {
        self.adversary.set_role(role, &mut self.core);
    }

    pub fn start(&mut self, now_us: u64, crypto: &mut impl Crypto) {
        self.drive(now_us, crypto, &mut Core::start);
    }

    /// Takes any bytes. `_from` earns no trust: adverts are not authenticated, so a node that held
    /// junk against its sender could be turned against a correct neighbour.
    pub fn handle_message(
        &mut self,
        now_us: u64,
        _from: NodeId,
        bytes: &[u8],
        crypto: &mut impl Crypto,
    ) {
        self.drive(now_us, crypto, &mut |core, cx| core.handle_message(cx, bytes));
    }

    /// Takes what the host's side of this crate sends: commands, and the control node's orders.
    pub fn handle_host_message(&mut self, now_us: u64, bytes: &[u8], crypto: &mut impl Crypto) {
        self.drive(now_us, crypto, &mut |core, cx| core.handle_host_message(cx, bytes));
    }

    /// For a link that does not deliver what a node holds: a neighbour has sent the proposal whose
    /// [`Transmit::awaited_echo`] this was.
    pub fn handle_echo(&mut self, now_us: u64, echo: u32, crypto: &mut impl Crypto) {
        self.drive(now_us, crypto, &mut |core, cx| {
            core.intervene(cx, |core, cx| _ = core.note_echo_of(cx, echo));
        });
    }

    pub fn handle_timeout(&mut self, now_us: u64, crypto: &mut impl Crypto) {
        self.drive(now_us, crypto, &mut Core::handle_timeout);
    }

    fn drive(
        &mut self,
        now_us: u64,
        crypto: &mut dyn Crypto,
        input: &mut dyn FnMut(&mut Core<'m>, &mut Context<'_>),
    ) {
        let mut cx = Context { now_us, crypto };
        if !self.has_crashed() {
            input(&mut self.core, &mut cx);
        }
        self.adversary.act(&mut self.core, &mut cx);
    }

    /// When to call [`handle_timeout`](Self::handle_timeout). The time may have passed.
    #[inline]
    pub fn poll_timeout(&self) -> Option<u64> {
        let own = self.core.poll_timeout().filter(|_| !self.has_crashed());
        earliest([own, self.adversary.poll_timeout()])
    }

    /// The length of the message that [`poll_transmit`](Self::poll_transmit) would give.
    #[inline]
    pub fn next_transmit_len(&self) -> Option<usize> {
        self.backlog().next()
    }

    /// The lengths of all messages that wait to be sent.
    pub fn backlog(&self) -> impl Iterator<Item = usize> {
        self.core.outbox.iter().map(|(_, bytes)| bytes.len())
    }

    pub fn poll_transmit(&mut self) -> Option<Transmit<'_>> {
        let is_mislabelled = self.adversary.plays(RoleKind::Mislabel);
        let key = self.core.outbox.iter().next()?.0.key;
        let round = self.core.round(key).filter(|_| key.kind == Kind::Proposal);
        let echo = round.filter(|round| round.awaits_echo).map(|_| key.id());
        let (label, bytes) = self.core.outbox.pop_front()?;
        Some(Transmit { to: label.to, bytes, class: Class::of(key), is_mislabelled, echo })
    }

    /// The length of the message that [`poll_errand`](Self::poll_errand) would give.
    #[inline]
    pub fn next_errand_len(&self) -> Option<usize> {
        Some(self.core.catch_up.as_ref()?.errands.iter().next()?.1.len())
    }

    /// The next message of catching up. Send these in order, and only when that delays nothing from
    /// [`poll_transmit`](Self::poll_transmit). None is longer than a proposal or a proof.
    pub fn poll_errand(&mut self) -> Option<Transmit<'_>> {
        let CatchUp { errands, counts, .. } = self.core.catch_up.as_mut()?;
        let (label, bytes) = errands.pop_front()?;
        counts.sent = counts.sent.saturating_add(1);
        counts.sent_bytes = counts.sent_bytes.saturating_add(bytes.len() as u32);
        Some(Transmit {
            to: label.to,
            bytes,
            class: Class::Errand,
            is_mislabelled: false,
            echo: None,
        })
    }

    pub fn errand_counts(&self) -> ErrandCounts {
        self.core.catch_up.as_ref().map(|catch_up| catch_up.counts).unwrap_or_default()
    }

    /// Drain this as [`poll_event`](Self::poll_event). Only the latest 16 are kept.
    #[inline]
    pub fn poll_notice(&mut self) -> Option<Notice> {
        self.core.notices.pop_front()
    }

    /// With two Δs: whether the link is to drop all that it has taken and not yet sent, even a
    /// message that is half sent. Ask before [`poll_transmit`](Self::poll_transmit).
    #[inline]
    pub fn poll_flush(&mut self) -> bool {
        core::mem::take(&mut self.core.wants_flush)
    }

    /// Whether another copy of this message would be of no use: the replica has it, or enough of
    /// its kind.
    pub fn is_done_with(&self, message: &[u8]) -> bool {
        let Core { store, outbox, catch_up, .. } = &self.core;
        let errands = catch_up.iter().flat_map(|catch_up| catch_up.errands.iter());
        store.iter().chain(outbox.iter()).chain(errands).any(|(_, held)| held == message)
            || self.core.is_surplus(message)
    }

    #[inline]
    pub fn poll_host_transmit(&mut self) -> Option<&[u8]> {
        self.core.uplink.pop_front().map(|(_, bytes)| bytes)
    }

    #[inline]
    pub fn poll_event(&mut self) -> Option<Event> {
        postcard::from_bytes(self.core.events.pop_front()?.1).ok()
    }

    /// Whether the `crash` role has begun. What was queued before it is still to be sent.
    #[inline]
    pub fn has_crashed(&self) -> bool {
        self.adversary.plays(RoleKind::Crash)
    }

    /// The latest view that this node has quit, or 0.
    #[inline]
    pub fn last_view_quit(&self) -> u32 {
        self.core.view.number - 1
    }

    /// Messages and events lost for want of memory. On a correct node this stays 0 while the link
    /// keeps to Δ.
    #[inline]
    pub fn dropped_messages(&self) -> u32 {
        let Core { store, outbox, uplink, events, .. } = &self.core;
        [store, outbox, uplink, events]
            .iter()
            .fold(0, |sum, list| sum.saturating_add(list.overflows))
    }

    #[cfg(feature = "planted-bugs")]
    pub fn plant(&mut self, bug: Option<crate::Bug>) {
        self.core.bug = bug;
    }

    #[cfg(feature = "planted-bugs")]
    pub fn plant_flaw(&mut self, flaw: Option<crate::Flaw>) {
        self.core.flaw = flaw;
    }
}
