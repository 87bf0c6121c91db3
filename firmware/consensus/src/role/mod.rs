//! Byzantine roles. The correct core runs unchanged; after each of its steps the role goes through
//! what it queued, and drops, redirects, alters or adds messages.

mod junk;
mod lies;
mod trick;

use serde::{Deserialize, Serialize};

pub use self::trick::{Trick, TrickKind};
use crate::protocol::{Context, Core, FIRST_STEADY_ROUND, Stage};
use crate::records::Label;
use crate::wire::{Key, Kind};
use crate::{Event, NodeSet};

/// How and from when a node misbehaves.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Role {
    pub kind: RoleKind,
    pub view: u32,
    pub round: u32,
    /// The other faulty nodes. A node never blames an ally or passes on evidence against one, and
    /// votes for its new views.
    pub allies: NodeSet,
}

impl Role {
    /// Starts at once, alone.
    pub fn new(kind: RoleKind) -> Self {
        Self { kind, view: 1, round: FIRST_STEADY_ROUND, allies: NodeSet::EMPTY }
    }

    fn sides_with(&self, core: &Core<'_>, view: u32) -> bool {
        self.allies.union(NodeSet::only(core.node)).contains(core.config.leader(view))
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum RoleKind {
    /// Follows the protocol in its head, and sends and relays nothing.
    Silent,
    /// Tells half of its neighbours one thing and the rest another.
    Equivocate,
    /// Stops, and so should the board's radio.
    Crash,
    /// Sends a second version just before the commit timer fires, or after it.
    LateEquivocate,
    /// Relays and votes for nobody, and proposes to one neighbour.
    Withhold,
    /// Proposes blocks and new views that drop a committed block, and reports a stale chain.
    Fork,
    /// Blames every leader at once.
    FalseBlame,
    /// Sends bad signatures, and certificates with a repeated signer or for another block.
    Forge,
    /// Sends old messages again, as they were and relabelled for the present.
    Replay,
    /// Keeps the link full of well-formed junk.
    Flood,
    /// Spoils whatever it sends or relays, and has the link announce it as the true message.
    Mislabel,
}

impl RoleKind {
    pub const ALL: [Self; 11] = [
        Self::Silent,
        Self::Equivocate,
        Self::Crash,
        Self::LateEquivocate,
        Self::Withhold,
        Self::Fork,
        Self::FalseBlame,
        Self::Forge,
        Self::Replay,
        Self::Flood,
        Self::Mislabel,
    ];
}

pub struct Adversary<'m> {
    role: Option<Role>,
    neighbours: NodeSet,
    started: bool,
    /// The view and round in which the role last made its once-a-round move, and last reported.
    moved_in: (u32, u32),
    reported_in: (u32, u32),
    wake_us: Option<u64>,
    /// One message, kept for later.
    stash: &'m mut [u8],
    stashed: Option<(Key, usize)>,
    junk_sent: u32,
}

impl<'m> Adversary<'m> {
    pub fn new(neighbours: NodeSet, stash: &'m mut [u8]) -> Self {
        Self {
            role: None,
            neighbours,
            started: false,
            moved_in: (0, 0),
            reported_in: (0, 0),
            wake_us: None,
            stash,
            stashed: None,
            junk_sent: 0,
        }
    }

    pub fn set_role(&mut self, role: Option<Role>, core: &mut Core<'_>) {
        *self = Self::new(self.neighbours, core::mem::take(&mut self.stash));
        (self.role, core.role) = (role, None);
        // In mid-run there may be no input for a long time, so ask for one.
        self.wake_us = role.filter(|_| core.stage != Stage::NotStarted).map(|_| 0);
        spare_queued(core);
    }

    pub fn plays(&self, kind: RoleKind) -> bool {
        self.started && self.role.is_some_and(|role| role.kind == kind)
    }

    pub fn neighbours(&self) -> NodeSet {
        self.neighbours
    }

    pub fn poll_timeout(&self) -> Option<u64> {
        self.wake_us
    }

    pub fn act(&mut self, core: &mut Core<'_>, cx: &mut Context<'_>) {
        let Some(role) = self.role.filter(|_| core.stage != Stage::NotStarted) else { return };
        let woke = self.wake_us.take_if(|wake_us| *wake_us <= cx.now_us).is_some();
        let position = (core.view.number, core.view.open_round);
        let start = (role.view, role.round);
        self.started |= position >= start || start <= (1, FIRST_STEADY_ROUND);
        if !self.started {
            return spare_queued(core);
        }
        core.role = Some(role.kind);
        let is_new_round = core::mem::replace(&mut self.moved_in, position) != position;
        let mut acted = self.steer(role, core, cx, woke);
        acted |= self.tamper_with_queue(role, core, cx);
        withhold_errands(role, core);
        acted |= self.add_messages(role.kind, core, cx, woke, is_new_round);
        if acted && core::mem::replace(&mut self.reported_in, position) != position {
            core.emit(Event::RoleActed(role.kind));
        }
    }

    /// Makes the core take steps that the protocol would not.
    fn steer(&mut self, role: Role, core: &mut Core<'_>, cx: &mut Context<'_>, woke: bool) -> bool {
        let steered = match role.kind {
            RoleKind::FalseBlame => lies::blame_falsely(core, cx),
            RoleKind::Fork => lies::vouch_for_lock(core, cx) | self.fork_new_view(core, cx, woke),
            _ => false,
        };
        steered | (role.sides_with(core, core.view.number) && lies::shield_leader(core, cx))
    }

    fn tamper_with_queue(&mut self, role: Role, core: &mut Core<'_>, cx: &mut Context<'_>) -> bool {
        let mut tampered = false;
        loop {
            let fresh = core.outbox.iter().map(|(label, _)| label).find(|label| !label.done);
            let Some(Label { key, .. }) = fresh else { return tampered };
            let is_earlier =
                key.kind == Kind::Proposal && (key.view, key.index) < (role.view, role.round);
            let to = if is_earlier { None } else { self.tamper(role, core, cx, key) };
            tampered |= to.is_some();
            address(core, key, to.unwrap_or(NodeSet::ALL));
        }
    }

    fn add_messages(
        &mut self,
        kind: RoleKind,
        core: &mut Core<'_>,
        cx: &mut Context<'_>,
        woke: bool,
        is_new_round: bool,
    ) -> bool {
        match kind {
            RoleKind::Silent | RoleKind::Crash | RoleKind::Withhold => {
                core.uplink.clear();
                kind != RoleKind::Withhold
            }
            RoleKind::LateEquivocate => woke && self.send_stashed(core),
            RoleKind::Forge => is_new_round && junk::forge(core, cx),
            RoleKind::Replay => is_new_round && self.replay(core),
            RoleKind::Flood => self.flood(core, cx),
            RoleKind::FalseBlame | RoleKind::Fork | RoleKind::Equivocate | RoleKind::Mislabel => {
                false
            }
        }
    }

    /// Decides on one message that the core queued: `None` leaves it alone, and a set says who gets
    /// it. Anything sent in its place is queued here.
    fn tamper(
        &mut self,
        role: Role,
        core: &mut Core<'_>,
        cx: &mut Context<'_>,
        key: Key,
    ) -> Option<NodeSet> {
        let is_own = match key.kind {
            Kind::Proposal => core.config.leader(key.view) == core.node,
            kind => kind.names_origin() && key.origin == core.node,
        };
        let targets = self.neighbours.without(role.allies);
        let accuses_ally = matches!(key.kind, Kind::Blame | Kind::Proof)
            && role.sides_with(core, key.view)
            && role.kind != RoleKind::FalseBlame;
        match role.kind {
            _ if accuses_ally => Some(NodeSet::EMPTY),
            RoleKind::Silent | RoleKind::Crash => Some(NodeSet::EMPTY),
            RoleKind::Withhold if is_own && key.kind == Kind::Proposal => {
                Some(targets.iter().take(1).collect::<NodeSet>().union(role.allies))
            }
            RoleKind::Withhold => Some(NodeSet::EMPTY),
            RoleKind::Equivocate if is_own => lies::equivocate(core, cx, key, targets, role.allies),
            RoleKind::LateEquivocate if is_own => self.stash_second_version(core, cx, key),
            RoleKind::Fork if is_own => lies::fork(core, cx, key),
            RoleKind::Forge if is_own => junk::spoil_signature(core, key),
            RoleKind::Mislabel => junk::spoil_signature(core, key),
            RoleKind::Replay => self.stash_for_replay(core, key),
            _ => None,
        }
    }

    fn keep(&mut self, key: Key, message: &[u8]) {
        if let Some(place) = self.stash.get_mut(..message.len()) {
            place.copy_from_slice(message);
            self.stashed = Some((key, message.len()));
        }
    }

    fn kept(&self) -> Option<(Key, &[u8])> {
        self.stashed.map(|(key, len)| (key, &self.stash[..len]))
    }

    fn send_stashed(&mut self, core: &mut Core<'_>) -> bool {
        let sent = self.kept().is_some_and(|(key, message)| send(core, key, NodeSet::ALL, message));
        self.stashed = None;
        sent
    }
}

/// A role that passes nothing on helps nobody to catch up, and none resends evidence against an ally.
fn withhold_errands(role: Role, core: &mut Core<'_>) {
    use RoleKind::{Crash, FalseBlame, Mislabel, Silent, Withhold};
    let is_mute = matches!(role.kind, Silent | Crash | Withhold | Mislabel);
    let (config, side) = (&core.config, role.allies.union(NodeSet::only(core.node)));
    let Some(catch_up) = &mut core.catch_up else { return };
    catch_up.errands.retain(|Label { key, .. }, _| {
        let accuses_ally =
            matches!(key.kind, Kind::Blame | Kind::Proof) && side.contains(config.leader(key.view));
        !is_mute && (!accuses_ally || role.kind == FalseBlame)
    });
}

/// Lets everything that is queued go out as it is.
fn spare_queued(core: &mut Core<'_>) {
    core.outbox.retain(|label, _| {
        label.done = true;
        true
    });
}

/// Settles who gets the message that the core queued under `key`.
fn address(core: &mut Core<'_>, key: Key, to: NodeSet) {
    core.outbox.retain(|label, _| {
        if label.key == key && !label.done {
            (label.to, label.done) = (to, true);
        }
        !label.to.is_empty()
    });
}

/// Queues a message of the role's own making.
fn send(core: &mut Core<'_>, key: Key, to: NodeSet, message: &[u8]) -> bool {
    core.outbox.push(Label { key, to, done: true }, message)
}
