//! A correct node. EESMR and Sync HotStuff share this skeleton, so that a comparison of the two
//! measures the protocols and not two programs.
//!
//! A message is checked once, as it arrives, and put in its slot of the store. [`Core::advance`]
//! then takes whatever has become current, and only what is taken is relayed. So whatever a correct
//! node does, each of its correct neighbours can do one hop later, and all of them within Δ.

mod blame;
mod catch_up;
mod certificate;
mod handover;
mod ledger;
mod new_view;
mod period;
mod relay;
mod signing;
mod steady;
mod trusted;
mod votes;
mod watch;

use heapless::{Deque, Vec};

pub use self::catch_up::{ASKER_BYTES, CatchUp, REPORT_HEAD_BYTES, STANDING_BYTES};
pub use self::certificate::GENESIS_CERTIFICATE;
pub use self::signing::NO_SUBJECT;
use crate::chain::{Chain, GENESIS};
use crate::clients::Service;
use crate::event::EVENT_BYTES;
use crate::pace::Timers;
use crate::planted::planted;
use crate::records::{Label, Records};
use crate::rules::MAX_PIPELINE;
use crate::sizing::Layout;
use crate::wire::{Key, Kind, Rank, Reader, Writer};
use crate::{
    BlameReason, Config, Crypto, Event, Hash, NodeId, NodeSet, Notice, Pace, Phase, Protocol,
    Recovery, RoleKind, Trick,
};

/// Rounds 1 and 2 belong to the view change.
pub const FIRST_STEADY_ROUND: u32 = 3;
const NOTICES: usize = 16;

/// What the caller supplies with each input.
pub struct Context<'a> {
    pub now_us: u64,
    pub crypto: &'a mut dyn Crypto,
}

impl Context<'_> {
    fn after(&self, wait_us: u64) -> Option<u64> {
        Some(self.now_us.saturating_add(wait_us))
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Stage {
    NotStarted,
    Active,
    /// Waiting Δ, until every correct node has quit too.
    Quitting,
    /// Preparing the next view.
    Handover,
}

/// A proposal whose signature has been checked.
#[derive(Clone, Copy)]
pub struct Round {
    pub view: u32,
    pub number: u32,
    /// The block that the proposal would lock.
    pub height: u32,
    pub hash: Hash,
    /// What the leader signed. Two subjects for one round are an equivocation.
    pub subject: Hash,
    pub voters: NodeSet,
    pub certified: bool,
    /// This node proposed it, and has not heard a neighbour pass it on.
    pub awaits_echo: bool,
    pub taken_us: Option<u64>,
    pub commit_us: Option<u64>,
}

/// State that starts afresh when a node quits a view. From then on it is about the next view.
#[derive(Default)]
pub struct ViewState {
    pub number: u32,
    pub next_round: u32,
    /// The latest round that the node has started to wait for.
    pub open_round: u32,
    /// The block on which the view started is not yet committed.
    settling: bool,
    blames: NodeSet,
    /// How many of them are queued or sent.
    blames_passed: usize,
    /// With two Δs, the next one waits until then.
    next_blame_us: Option<u64>,
    pub blamed: bool,
    /// With two Δs, blames and proofs wait until then.
    truce_us: Option<u64>,
    /// Why this node will blame the leader once the truce is over.
    grievance: Option<BlameReason>,
    /// With two Δs, when the block on which the view started is committed.
    settles_us: Option<u64>,
    /// The next round waits until then for the last one's votes.
    votes_us: Option<u64>,
    /// With a period, when the next proposal is due.
    due_us: Option<u64>,
    /// The leader waits until then.
    propose_us: Option<u64>,
    proof: blame::Proof,
    /// Since when the leader is known to have equivocated.
    halted_us: Option<u64>,
    blame_us: Option<u64>,
    pub lead_us: Option<u64>,
    /// The best certificate on entering: a new view must not fall below it.
    floor: Rank,
    announced: Rank,
    /// Reports have moved the chain on, so `next_round` no longer follows it.
    has_lost_place: bool,
    has_rejoined: bool,
    /// When each lane's next block would come, had the leader never been ahead of the pace.
    on_pace_us: [u64; MAX_PIPELINE],
    watched: Option<watch::Watched>,
}

pub struct Core<'m> {
    pub config: Config,
    pub pace: Pace,
    pub timers: Timers,
    started_us: u64,
    /// What the link still has of this node's messages is to be dropped.
    pub wants_flush: bool,
    pub node: NodeId,
    pub stage: Stage,
    pub view: ViewState,
    pub chain: Chain<'m>,
    pub store: Records<'m>,
    pub outbox: Records<'m>,
    pub uplink: Records<'m>,
    pub events: Records<'m>,
    pub notices: Deque<Notice, NOTICES>,
    pub recovery: Option<Recovery>,
    pub catch_up: Option<CatchUp<'m>>,
    /// The role that has begun, for the few lies that are not edits of the outbox.
    pub role: Option<RoleKind>,
    pub trick: Option<Trick>,
    /// The highest certificate, which the store holds, and its block.
    pub best: (Rank, Hash),
    /// Every correct node has a certificate at least this high without being sent one.
    common: Rank,
    rounds: Vec<Round, { 2 * MAX_PIPELINE + 4 }>,
    stage_ends_us: Option<u64>,
    phase: Option<Phase>,
    service: Service,
    scratch: &'m mut [u8],
    #[cfg(feature = "planted-bugs")]
    pub bug: Option<crate::Bug>,
    #[cfg(feature = "planted-bugs")]
    pub flaw: Option<crate::Flaw>,
}

impl<'m> Core<'m> {
    /// `memory` must be as large as the layout says.
    pub fn new(config: Config, node: NodeId, layout: &Layout, mut memory: &'m mut [u8]) -> Self {
        let mut carve = |bytes| memory.split_off_mut(..bytes).unwrap_or_default();
        Self {
            config,
            pace: Pace::default(),
            timers: Timers::of(&config, &Pace::default()),
            started_us: 0,
            wants_flush: false,
            node,
            stage: Stage::NotStarted,
            view: ViewState { number: 1, next_round: FIRST_STEADY_ROUND, ..Default::default() },
            chain: Chain::new(&config, carve(layout.chain)),
            store: Records::new(carve(layout.store)),
            uplink: Records::new(carve(layout.uplink)),
            events: Records::new(carve(layout.events)),
            notices: Deque::new(),
            recovery: None,
            catch_up: None,
            role: None,
            trick: None,
            scratch: carve(layout.scratch),
            outbox: Records::new(memory),
            best: (Rank::default(), GENESIS),
            common: Rank::default(),
            rounds: Vec::new(),
            stage_ends_us: None,
            phase: None,
            service: Service::default(),
            #[cfg(feature = "planted-bugs")]
            bug: None,
            #[cfg(feature = "planted-bugs")]
            flaw: None,
        }
    }

    /// `pace` must be valid for the configuration.
    pub fn set_pace(&mut self, pace: Pace) {
        (self.pace, self.timers) = (pace, Timers::of(&self.config, &pace));
    }

    pub fn start(&mut self, cx: &mut Context<'_>) {
        if self.stage != Stage::NotStarted {
            return;
        }
        (self.stage, self.started_us) = (Stage::Active, cx.now_us);
        self.emit(Event::ViewEntered { view: 1, leader: self.leader() });
        self.set_phase(Phase::Steady);
        match self.config.protocol {
            Protocol::TrustedNode => self.request_block(),
            _ => self.advance(cx),
        }
    }

    pub fn handle_message(&mut self, cx: &mut Context<'_>, message: &[u8]) {
        let mut body = Reader(message);
        let Some(key) = Key::read(&mut body) else {
            if self.stage != Stage::NotStarted && self.on_errand(cx, message).is_some() {
                self.advance(cx);
            }
            return;
        };
        let well_formed = !key.kind.names_origin()
            || (key.origin < self.config.nodes && body.0.len() == self.config.signature_len());
        if !well_formed || self.config.protocol == Protocol::TrustedNode {
            return;
        }
        let accepted = match key.kind {
            Kind::Blame => self.on_blame(cx, key, message),
            Kind::Proof => self.on_proof(cx, key, message),
            Kind::Proposal if self.buffers_adrift(key) => self.on_proposal(cx, key, message),
            _ if self.is_stranded() => None,
            Kind::Proposal => self.on_proposal(cx, key, message),
            Kind::Vote => self.on_vote(cx, key, message),
            Kind::CommitUpdate | Kind::Certify => self.on_vouch(cx, key, message),
            Kind::Status => self.on_status(cx, key, message),
            Kind::Certificate => self.on_certificate(cx, key, message),
        };
        if accepted.is_some() {
            self.advance(cx);
        }
    }

    pub fn handle_timeout(&mut self, cx: &mut Context<'_>) {
        self.fire_timers(cx);
        // A round that has just opened may find its proposal due, or overdue.
        if self.protocol_timeout_us().is_some_and(|deadline_us| deadline_us <= cx.now_us) {
            self.fire_timers(cx);
        } else if self.catch_up_if_due(cx).is_some() {
            self.advance(cx);
        }
    }

    fn fire_timers(&mut self, cx: &mut Context<'_>) {
        let now_us = cx.now_us;
        let is_due = move |deadline_us: &mut u64| *deadline_us <= now_us;
        self.commit_due(cx);
        if self.stage_ends_us.take_if(is_due).is_some() {
            self.end_stage(cx);
        }
        if self.view.lead_us.take_if(is_due).is_some() {
            self.propose_new_view(cx, None);
        }
        if self.view.blame_us.take_if(is_due).is_some() {
            self.blame(cx, BlameReason::NoProgress);
        }
        if self.view.truce_us.take_if(is_due).is_some() {
            self.end_truce(cx);
        }
        self.view.next_blame_us.take_if(is_due);
        self.view.votes_us.take_if(is_due);
        let may_propose = self.view.propose_us.take_if(is_due).is_some();
        if may_propose && self.config.protocol == Protocol::TrustedNode {
            self.request_block();
        }
        self.advance(cx);
    }

    pub fn poll_timeout(&self) -> Option<u64> {
        earliest([self.protocol_timeout_us(), self.catch_up_timeout_us()])
    }

    fn protocol_timeout_us(&self) -> Option<u64> {
        let view = &self.view;
        let of_rounds = [self.next_commit_us(), view.blame_us, view.votes_us, view.propose_us];
        let of_views = [self.stage_ends_us, view.lead_us, view.truce_us, view.next_blame_us];
        earliest([earliest(of_rounds), earliest(of_views)])
    }

    /// Lets a role take a step that the protocol would not, and carries on from there.
    pub fn intervene(
        &mut self,
        cx: &mut Context<'_>,
        step: impl FnOnce(&mut Self, &mut Context<'_>),
    ) {
        step(self, cx);
        self.advance(cx);
    }

    /// Takes one step at a time until none is left, relaying what each step made current.
    fn advance(&mut self, cx: &mut Context<'_>) {
        if self.stage == Stage::NotStarted || self.config.protocol == Protocol::TrustedNode {
            return;
        }
        loop {
            self.relay_current(cx);
            let stepped = self.judge_leader(cx)
                || self.hand_over(cx)
                || self.count_votes(cx)
                || self.run_round(cx);
            if !stepped {
                break;
            }
        }
        self.watch_oldest_command(cx);
        self.tend_catch_up(cx);
    }

    /// Stores another node's checked message.
    fn accept(&mut self, key: Key, message: &[u8]) -> Option<()> {
        self.store.push(Label::new(key), message).then(|| self.emit(Event::Accepted(key.id())))
    }

    /// Lends the buffer in which messages are built. `build` must not call this again.
    pub fn compose<T>(&mut self, build: impl FnOnce(&mut Self, &mut Writer<'_>) -> T) -> T {
        let scratch = core::mem::take(&mut self.scratch);
        let result = build(self, &mut Writer::new(scratch));
        self.scratch = scratch;
        result
    }

    pub fn emit(&mut self, event: Event) {
        self.events.enqueue(&event, &mut [0; EVENT_BYTES]);
    }

    /// A caller that does not read notices keeps only the latest.
    fn notify(&mut self, notice: Notice) {
        if self.notices.is_full() {
            self.notices.pop_front();
        }
        self.notices.push_back(notice).ok();
    }

    fn set_phase(&mut self, phase: Phase) {
        if self.phase.replace(phase) != Some(phase) {
            self.emit(Event::PhaseChanged(phase));
        }
    }

    pub fn leader(&self) -> NodeId {
        self.config.leader(self.view.number)
    }

    pub fn quorum(&self) -> usize {
        self.config.quorum() - usize::from(planted!(self, QuorumOfF))
    }

    pub fn round(&self, key: Key) -> Option<Round> {
        self.rounds.iter().find(|round| round.is(key)).copied()
    }

    fn round_mut(&mut self, key: Key) -> Option<&mut Round> {
        self.rounds.iter_mut().find(|round| round.is(key))
    }

    /// The slot of the current view's proposal for `round`.
    pub fn proposal_key(&self, round: u32) -> Key {
        Key::new(Kind::Proposal, self.view.number, round)
    }
}

/// A replica's timers are polled after every input, and chained iterators take several times as long.
#[inline]
pub fn earliest<const N: usize>(times_us: [Option<u64>; N]) -> Option<u64> {
    let mut first_us = None;
    for time_us in times_us {
        first_us = match (first_us, time_us) {
            (Some(first_us), Some(time_us)) => Some(u64::min(first_us, time_us)),
            _ => first_us.or(time_us),
        };
    }
    first_us
}

impl Round {
    fn new(key: Key, height: u32, hash: Hash) -> Self {
        Self {
            view: key.view,
            number: key.index,
            height,
            hash,
            subject: hash,
            voters: NodeSet::EMPTY,
            certified: false,
            awaits_echo: false,
            taken_us: None,
            commit_us: None,
        }
    }

    fn is(&self, key: Key) -> bool {
        (self.view, self.number) == (key.view, key.index)
    }

    fn key(&self, kind: Kind) -> Key {
        Key::new(kind, self.view, self.number)
    }
}
