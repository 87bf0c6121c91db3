//! The consensus workload: a replica, joined to the link, the keys and the host.

use eesmr_consensus::{
    self as consensus, Crypto, NodeId, Notice, Recovery, Replica, Role, Transmit, Trick, TrickKind,
};
use eesmr_control::{BlockHash, Event, Pacing, Progress, Report, Setup};
use eesmr_crypto::KeyRing;
use eesmr_spans::span;

use crate::clock::Clock;
use crate::measured::Measured;
use crate::phases::{Phases, mark_steady};
use crate::{AT_ONCE, Board, NEVER};

pub(crate) struct Consensus<'m> {
    replica: Replica<'m>,
    clock: Clock,
    steady_delta_us: Option<u64>,
    /// Whether the link wants a hash of each message, so that listeners can sleep through it.
    names_messages: bool,
    lies_about_time: bool,
    phases: Phases,
    progress: Progress,
}

impl<'m> Consensus<'m> {
    pub fn new(setup: &Setup, memory: &'m mut [u8]) -> Option<Self> {
        Some(Self {
            replica: Replica::new(setup.consensus, setup.node, setup.out_neighbours, memory)
                .ok()?,
            clock: Clock::Running,
            steady_delta_us: None,
            names_messages: setup.schedule.tuning.skip_held,
            lies_about_time: false,
            phases: Phases::new(setup.consensus.delta_us),
            progress: Progress::default(),
        })
    }

    /// Apart from [`new`](Self::new), where it would put a second replica on the stack.
    pub fn set_pacing(&mut self, setup: &Setup, pacing: &Pacing) -> Option<()> {
        self.clock = Clock::new(setup, pacing);
        self.steady_delta_us = pacing.pace.steady.map(|steady| steady.delta_us);
        self.replica.set_pace(pacing.pace).ok()
    }

    /// A trial that leaves too little memory runs without, as its log then says.
    pub fn set_recovery(&mut self, setup: &Setup, memory: &'m mut [u8]) {
        let recovery = Recovery::new(setup.schedule.timer_skew_ppm());
        self.replica.set_recovery(recovery, memory).ok();
    }

    pub fn set_role(&mut self, role: Option<Role>, trick: Option<Trick>) {
        self.replica.set_role(role);
        self.replica.set_trick(trick);
    }

    pub fn start(&mut self, board: &mut impl Board<'m>, keys: &KeyRing) {
        // The first proposal is made before the replica can say which phase it is in.
        mark_steady();
        if let Some(delta_us) = self.steady_delta_us {
            board.log(Event::Steady { delta_us });
        }
        board.log(Event::History { blocks: self.replica.history_blocks() });
        self.handle(board, keys, |replica, now_us, crypto| replica.start(now_us, crypto));
    }

    pub fn stop(&self, board: &mut impl Board<'m>) {
        let consensus::ErrandCounts { signatures, verifications, sent, sent_bytes, .. } =
            self.replica.errand_counts();
        board.log(Event::Errands { signatures, verifications, sent, sent_bytes });
        board.log(Event::Dropped { messages: self.replica.dropped_messages() });
    }

    pub fn handle_host_message(
        &mut self,
        board: &mut impl Board<'m>,
        keys: &KeyRing,
        bytes: &[u8],
    ) {
        self.handle(board, keys, |replica, now_us, crypto| {
            replica.handle_host_message(now_us, bytes, crypto);
        });
    }

    /// Does one piece of work. Messages go before timers, since they may have come in time.
    pub fn poll(&mut self, board: &mut impl Board<'m>, keys: &KeyRing, buffer: &mut [u8]) -> u64 {
        self.pass_on_skew(board);
        if !self.clock.takes_turns() {
            self.transmit(board, keys);
        }
        if let Some((from, bytes)) = board.with_radio(|radio| radio.receive(buffer)) {
            self.deliver(board, keys, from, bytes);
            return AT_ONCE;
        }
        if let Some(echo) = board.with_radio(|radio| radio.take_echo()) {
            self.handle(board, keys, |replica, now_us, crypto| {
                replica.handle_echo(now_us, echo, crypto);
            });
            return AT_ONCE;
        }
        let timeout_us = self.replica.poll_timeout().unwrap_or(NEVER);
        let wake_us = self.clock.wake_us(board, timeout_us.min(self.phases.deadline_us()));
        if wake_us > board.now_us() {
            return wake_us;
        }
        let now_us = self.clock.now_us(board);
        if self.phases.deadline_us() <= now_us {
            self.phases.handle_timeout(board);
        } else if timeout_us <= now_us {
            self.handle(board, keys, |replica, now_us, crypto| {
                replica.handle_timeout(now_us, crypto);
            });
        } else {
            self.transmit(board, keys);
            self.clock.end_turn();
        }
        AT_ONCE
    }

    /// The `skew` role lies on the link too, whether or not its node leads.
    fn pass_on_skew(&mut self, board: &mut impl Board<'m>) {
        let lies = self.replica.plays_trick(TrickKind::Skew);
        if core::mem::replace(&mut self.lies_about_time, lies) == lies {
            return;
        }
        if board.with_radio(|radio| radio.lie_about_time(lies)) && lies {
            board.make_room_in_log();
            board.log(Event::Tricked { role: TrickKind::Skew });
        }
        board.wake_radio();
    }

    fn deliver(&mut self, board: &mut impl Board<'m>, keys: &KeyRing, from: NodeId, bytes: &[u8]) {
        board.log(Event::Deliver { from, bytes: bytes.len() as u32 });
        self.handle(board, keys, |replica, now_us, crypto| {
            replica.handle_message(now_us, from, bytes, crypto);
        });
        // The link will get the relay only at this node's turn, after the other copies have come.
        if self.clock.takes_turns() && self.names_messages && self.replica.is_done_with(bytes) {
            let hash = Measured { keys, board }.hash(&[bytes]);
            if let Some(&id) = hash.first_chunk() {
                board.with_radio(|radio| radio.hold(id));
            }
        }
    }

    fn handle<B: Board<'m>>(
        &mut self,
        board: &mut B,
        keys: &KeyRing,
        input: impl FnOnce(&mut Replica<'m>, u64, &mut Measured<'_, B>),
    ) {
        board.make_room_in_log();
        {
            let _span = span!("consensus");
            let now_us = self.clock.now_us(board);
            input(&mut self.replica, now_us, &mut Measured { keys, board });
        }
        self.publish(board);
    }

    fn transmit(&mut self, board: &mut impl Board<'m>, keys: &KeyRing) {
        if self.replica.poll_flush() {
            board.with_radio(|radio| radio.abandon());
        }
        let takes_turns = self.clock.takes_turns();
        while let Some(length) = self.replica.next_transmit_len()
            && board.with_radio(|radio| {
                if takes_turns { radio.fits_turn(length) } else { radio.has_room(length) }
            })
            && let Some(message) = self.replica.poll_transmit()
        {
            send(board, keys, &message, self.names_messages);
        }
        board.with_radio(|radio| radio.forget_idle());
        // An errand goes only where it keeps nothing else waiting.
        while self.replica.next_transmit_len().is_none()
            && let Some(length) = self.replica.next_errand_len()
            && board.with_radio(
                |radio| {
                    if takes_turns { radio.fits_turn(length) } else { radio.is_idle() }
                },
            )
            && let Some(message) = self.replica.poll_errand()
        {
            send(board, keys, &message, self.names_messages);
        }
        if self.replica.has_crashed() && self.replica.next_transmit_len().is_none() {
            board.with_radio(|radio| radio.detach_once_sent());
        }
    }

    /// Tells the log and the host what the replica did.
    fn publish(&mut self, board: &mut impl Board<'m>) {
        let before = self.progress;
        while let Some(notice) = self.replica.poll_notice() {
            if let Some(line) = notice_line(notice) {
                board.make_room_in_log();
                self.clock.log(board);
                board.log(line);
            }
        }
        while let Some(event) = self.replica.poll_event() {
            board.make_room_in_log();
            self.clock.log(board);
            self.note(board, event);
        }
        while let Some(bytes) = self.replica.poll_host_transmit() {
            board.report(Report::Message(bytes));
        }
        if self.progress != before {
            board.flush_log();
            board.report(Report::Progress(self.progress));
        }
    }

    fn note(&mut self, board: &mut impl Board<'m>, event: consensus::Event) {
        use consensus::Event::*;
        let line = match event {
            Proposed { height, view, round } => Event::Propose { height, view, round },
            Committed { height, hash, view } => {
                self.progress.height = height;
                Event::Commit { height, view, block: BlockHash(hash) }
            }
            Blamed { view, reason } => Event::Blame { view, reason },
            ViewEntered { view, leader } => {
                self.progress.view = view;
                Event::View { view, leader }
            }
            EquivocationSeen { view, round } => Event::Equivocation { view, round },
            RoleActed(role) => Event::Acted { role },
            Originated(id) => Event::Sent { id },
            Accepted(id) => Event::Received { id },
            PhaseChanged(phase) => {
                let now_us = self.clock.now_us(board);
                return self.phases.follow(board, phase, now_us);
            }
        };
        board.log(line);
    }
}

/// Hands a message to the link, which has room for it.
fn send<'m>(board: &mut impl Board<'m>, keys: &KeyRing, message: &Transmit<'_>, is_named: bool) {
    let hash = is_named.then(|| message.announced_hash(&mut Measured { keys, board }));
    let id = hash.and_then(|hash| hash.first_chunk().copied());
    let length = message.bytes.len();
    let taken = board.with_radio(|radio| {
        if let Some((id, echo)) = id.zip(message.awaited_echo()) {
            radio.await_echo(id, echo);
        }
        radio.send(message.bytes, message.to.0, id)
    });
    assert!(taken, "the link refused a message of {length} bytes that it was sized for");
    board.wake_radio();
    board.make_room_in_log();
    board.log(Event::Transmit { bytes: length as u32 });
}

fn notice_line(notice: Notice) -> Option<Event> {
    Some(match notice {
        Notice::Asked { height } => Event::Ask { height },
        Notice::Answered { asker, proposals } => Event::Answer { asker, proposals },
        Notice::CaughtUp { height, blocks } => Event::CaughtUp { height, blocks },
        Notice::BeyondHistory { height } => Event::BeyondHistory { height },
        Notice::Censored { view, command } => Event::Censored { view, command },
        Notice::TrickActed(role) => Event::Tricked { role },
        Notice::Hasty { view } => Event::Hasty { view },
        _ => return None,
    })
}
