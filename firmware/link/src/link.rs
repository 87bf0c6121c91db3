use core::ops::Range;

use heapless::Vec;

use crate::assembly::Context;
use crate::clock::{Grid, signed_us};
use crate::config::{Config, ConfigError, MAX_NODES};
use crate::counters::{Counters, count};
use crate::frame::{self, Address, Frame, MessageId, Payload};
use crate::neighbour::Neighbour;
use crate::rendezvous::{Rendezvous, RendezvousError};
use crate::sender::Sender;
use crate::{pull, rejoining};

/// One node's end of the link.
///
/// Call [`handle_timeout`](Self::handle_timeout) at the time that
/// [`poll_timeout`](Self::poll_timeout) names, and [`handle_advert`](Self::handle_advert) for each
/// advertising report. After either, and after [`send`](Self::send), make the radio do what
/// [`radio`](Self::radio) says and read `poll_timeout` again. All this must take no longer than the
/// schedule's `latency_us`, so run it in interrupts that preempt the cryptography.
///
/// `send` and [`poll_message`](Self::poll_message) belong to the main loop. They can wait for as
/// long as the `busy_us` that Δ was derived with.
///
/// Times are microseconds of the board's own free-running clock.
pub struct Link<M> {
    grid: Grid,
    instance: u32,
    sender: Sender,
    neighbours: Vec<Neighbour, { MAX_NODES - 1 }>,
    /// Equal shares: one for each in-neighbour, then the sender's.
    memory: M,
    share_bytes: usize,
    /// The neighbour whose message `poll_message` gave last.
    polled: usize,
    now_us: i64,
    /// On the rendezvous link, the furthest ahead that a neighbour was seen since the last move.
    lead_us: Option<i64>,
    /// The current or the next scan for lost neighbours.
    sweep_us: Option<Range<i64>>,
    faults: u8,
    lies_about_time: bool,
    counters: Counters,
}

/// What the radio should be doing. With neither, it is off.
///
/// Both at once happen only in a search for a lost neighbour, or where slots overlap.
/// A new payload replaces the old one (HCI 0x2008) while advertising stays on. Scanning is
/// passive and continuous, with the duplicate filter off.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Radio {
    pub advertise: Option<Payload>,
    pub scan: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Message<'a> {
    /// The in-neighbour in whose slot it came.
    pub from: u8,
    pub bytes: &'a [u8],
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum SendError {
    #[error("a message of {bytes} bytes is empty or longer than the link's {largest_bytes}")]
    Length { bytes: usize, largest_bytes: u16 },
    #[error("the link's queue is full")]
    Full,
}

impl<M: AsMut<[u8]>> Link<M> {
    /// `start_us` is when the start barrier fell, or will fall. `memory` is an array or a slice of
    /// at least [`Config::memory_bytes`]; more makes the queues deeper.
    pub fn new(config: Config, memory: M, start_us: u64) -> Result<Self, ConfigError> {
        Self::build(config, None, memory, start_us)
    }

    /// As [`new`](Self::new), for `link: rendezvous`. The first roll call begins at `start_us`.
    pub fn with_rendezvous(
        config: Config,
        rendezvous: Rendezvous,
        memory: M,
        start_us: u64,
    ) -> Result<Self, RendezvousError> {
        rendezvous.validate(&config.schedule)?;
        Ok(Self::build(config, Some(rendezvous), memory, start_us)?)
    }

    /// As [`new`](Self::new) or [`with_rendezvous`](Self::with_rendezvous), for a board whose stack
    /// cannot hold two copies of a link. After an error, `place` is as it was.
    pub fn open_in(
        place: &mut Option<Self>,
        config: Config,
        rendezvous: Option<Rendezvous>,
        mut memory: M,
        start_us: u64,
    ) -> Result<(), RendezvousError> {
        rendezvous.map_or(Ok(()), |it| it.validate(&config.schedule))?;
        check(&config, memory.as_mut())?;
        place.insert(Self::alone(&config, rendezvous, memory, start_us)).add_neighbours(&config);
        Ok(())
    }

    fn build(
        config: Config,
        rendezvous: Option<Rendezvous>,
        mut memory: M,
        start_us: u64,
    ) -> Result<Self, ConfigError> {
        check(&config, memory.as_mut())?;
        let mut link = Self::alone(&config, rendezvous, memory, start_us);
        link.add_neighbours(&config);
        Ok(link)
    }

    fn alone(
        config: &Config,
        rendezvous: Option<Rendezvous>,
        mut memory: M,
        start_us: u64,
    ) -> Self {
        let shares = config.in_neighbours.count_ones() as usize + 1;
        Self {
            grid: Grid::new(config.schedule, rendezvous, signed_us(start_us)),
            instance: config.instance,
            sender: Sender::new(config.node),
            share_bytes: (memory.as_mut().len() / shares).min(u16::MAX.into()),
            neighbours: Vec::new(),
            memory,
            polled: 0,
            now_us: signed_us(start_us),
            lead_us: None,
            sweep_us: None,
            faults: u8::MAX,
            lies_about_time: false,
            counters: Counters::default(),
        }
    }

    fn add_neighbours(&mut self, config: &Config) {
        let nodes = (0..config.schedule.nodes).filter(|node| config.in_neighbours >> node & 1 == 1);
        self.neighbours.extend(nodes.map(|node| Neighbour::new(node, &self.grid)));
    }

    /// Moves on to `now_us`. An early or extra call is harmless.
    pub fn handle_timeout(&mut self, now_us: u64) {
        self.now_us = signed_us(now_us);
        let mut is_stale = self.sweep_us.as_ref().is_some_and(|sweep| self.now_us >= sweep.end);
        for neighbour in &mut self.neighbours {
            let has_moved_on = neighbour.advance(self.now_us, &self.grid, &mut self.counters);
            is_stale |= has_moved_on && neighbour.contact().is_lost();
        }
        if is_stale {
            self.plan_sweep();
        }
        if self.advance_sender() && !self.grid.is_rendezvous() {
            let neighbours = self.neighbours.iter_mut();
            let lead_us = neighbours.filter_map(|other| other.poll_lead_us(&self.grid)).max();
            self.follow(lead_us);
        }
        self.move_if_due();
    }

    fn plan_sweep(&mut self) {
        self.sweep_us = rejoining::sweep_us(&self.neighbours, self.now_us, &self.grid);
    }

    /// Moves this node's slots towards `lead_us`, and says how far.
    fn follow(&mut self, lead_us: Option<i64>) -> i64 {
        if self.lies_about_time {
            return self.grid.follow(Some(i64::MAX), self.grid.most_move_us());
        }
        let limit_us =
            pull::move_limit_us(&self.neighbours, self.faults, self.sender.cycle(), &self.grid);
        self.grid.follow(lead_us, limit_us)
    }

    fn leap_if_due(&mut self) {
        if self.sender.is_between_slots()
            && let Some(later_us) = rejoining::leap_us(&self.neighbours, &self.grid)
        {
            self.grid.leap(later_us);
            self.neighbours.iter_mut().for_each(|other| other.rebase(later_us));
            self.sender.skip_begun_slots(self.now_us, &self.grid);
            self.lead_us = None;
        }
    }

    /// Says whether this node's slot has ended.
    fn advance_sender(&mut self) -> bool {
        let share = share(&mut self.memory, self.share_bytes, self.neighbours.len());
        self.sender.advance(self.now_us, &self.grid, share, &mut self.counters)
    }

    /// When to follow a neighbour that is ahead, on the rendezvous link.
    fn move_due_us(&self) -> Option<i64> {
        let is_behind = self.lead_us.is_some_and(|lead_us| lead_us > self.grid.advance_us);
        (is_behind || self.lies_about_time).then_some(())?;
        self.sender.move_due_us(&self.grid)
    }

    fn move_if_due(&mut self) {
        if self.move_due_us().is_some_and(|due_us| self.now_us >= due_us) {
            let lead_us = self.lead_us.take();
            let moved_us = self.follow(lead_us);
            self.sender.note_move(moved_us);
            self.advance_sender();
        }
    }

    /// Takes the address and the data of an advertising report, whoever sent it.
    ///
    /// `held` says whether this node has no use for the message with this id. Only
    /// [`Tuning::skip_held`](crate::Tuning::skip_held) asks; `|_| false` is always safe.
    pub fn handle_advert(
        &mut self,
        now_us: u64,
        address: &Address,
        payload: &[u8],
        held: impl FnOnce(&MessageId) -> bool,
    ) {
        self.handle_timeout(now_us);
        let Some(index) = frame::sender(self.instance, address)
            .and_then(|node| self.neighbours.iter().position(|other| other.node() == node))
        else {
            return;
        };
        let neighbour = &mut self.neighbours[index];
        let was_settled = neighbour.contact().is_settled();
        let Some(frame) =
            Frame::decode(payload).filter(|frame| neighbour.admit(self.now_us, frame, &self.grid))
        else {
            let rejected =
                !neighbour.contact().is_lost() && !neighbour.is_finishing(self.now_us, &self.grid);
            return count(&mut self.counters.rejected_adverts, rejected.into());
        };
        let mut context = Context {
            framing: self.grid.framing(),
            own_node: self.sender.node(),
            share: share(&mut self.memory, self.share_bytes, index),
            counters: &mut self.counters,
        };
        neighbour.handle_frame(&frame, &self.grid, &mut context, held);
        // Its place is used now, as the bounds will widen by as much again as the clocks can part.
        if !was_settled {
            self.leap_if_due();
        }
        let neighbour = &mut self.neighbours[index];
        if self.grid.is_rendezvous() {
            self.lead_us = self.lead_us.max(neighbour.poll_lead_us(&self.grid));
            neighbour.end_slot_if_done(&self.grid, &mut self.counters);
            self.move_if_due();
        }
        if !was_settled {
            self.plan_sweep();
        }
    }

    /// When [`radio`](Self::radio) may next change.
    pub fn poll_timeout(&self) -> u64 {
        let listening = self.neighbours.iter().map(|other| other.wake_us(self.now_us, &self.grid));
        let sweeping = self
            .sweep_us
            .as_ref()
            .map(|sweep| if self.now_us < sweep.start { sweep.start } else { sweep.end });
        let wakes_us = listening.chain(sweeping).chain(self.move_due_us());
        wakes_us.fold(self.sender.wake_us(&self.grid), i64::min).max(0) as u64
    }

    pub fn radio(&self) -> Radio {
        let sweeps = self.sweep_us.as_ref().is_some_and(|sweep| sweep.contains(&self.now_us));
        Radio {
            advertise: self.sender.payload(),
            scan: sweeps
                || self.neighbours.iter().any(|other| other.listens(self.now_us, &self.grid)),
        }
    }

    /// Says how many neighbours may lie about time. Until told, the link assumes that all may.
    pub fn set_faults(&mut self, faults: u8) {
        self.faults = faults;
    }

    /// For the `skew` role: from now on this node's slots run ahead as fast as a listener can
    /// follow, whatever its neighbours do. Read [`poll_timeout`](Self::poll_timeout) again.
    pub fn lie_about_time(&mut self, lies: bool) {
        self.lies_about_time = lies;
    }

    /// Whether a message of this length fits behind those that wait for this node's slot.
    pub fn has_room(&self, bytes: usize) -> bool {
        self.sender.has_room(bytes, self.share_bytes)
    }

    /// When turn `index` of this node falls, with the present correction. Turns count the awake
    /// cycles from 0, across periods. Only the rendezvous link has them.
    pub fn turn_us(&self, index: u64) -> Option<u64> {
        self.grid.turn_us(index, self.sender.node()).map(|turn_us| turn_us.max(0) as u64)
    }

    /// Whether to [`send`](Self::send) a message at this turn: it has room, and the coming slot is
    /// empty or carries it whole behind the others. Without turns, room is enough.
    ///
    /// For a message to only some listeners, add [`RECIPIENTS_BYTES`](crate::RECIPIENTS_BYTES).
    pub fn fits_turn(&self, bytes: usize) -> bool {
        self.has_room(bytes)
            && (!self.grid.is_rendezvous() || self.sender.fits_slot(bytes, self.grid.framing()))
    }

    /// Drops all that is queued, even a message that is half sent.
    pub fn abandon(&mut self) {
        self.sender.abandon();
    }

    /// Whether a queued message has yet to leave the air.
    pub fn is_sending(&self) -> bool {
        self.sender.is_sending()
    }

    /// Queues a k-cast. `to` is [`EVERYONE`](crate::EVERYONE), or the set that is to take it.
    ///
    /// `id` is what listeners test with `held`: the start of a cryptographic hash of `bytes`. Only
    /// [`Tuning::skip_held`](crate::Tuning::skip_held) needs it; otherwise pass zeros.
    pub fn send(&mut self, bytes: &[u8], to: u64, id: &MessageId) -> Result<(), SendError> {
        let largest_bytes = self.grid.schedule.largest_message_bytes;
        if !(1..=usize::from(largest_bytes)).contains(&bytes.len()) {
            return Err(SendError::Length { bytes: bytes.len(), largest_bytes });
        }
        if !self.has_room(bytes.len()) {
            return Err(SendError::Full);
        }
        let share = share(&mut self.memory, self.share_bytes, self.neighbours.len());
        self.sender.push(bytes, to, id, self.grid.framing(), share);
        Ok(())
    }

    /// Whether [`poll_message`](Self::poll_message) has something to give.
    pub fn has_message(&self) -> bool {
        self.neighbours.iter().any(|neighbour| neighbour.assembly.has_message())
    }

    /// The next complete message. Neighbours take turns; each one's messages keep their order.
    pub fn poll_message(&mut self) -> Option<Message<'_>> {
        let total = self.neighbours.len();
        self.polled = (1..=total)
            .map(|turn| (self.polled + turn) % total)
            .find(|&index| self.neighbours[index].assembly.has_message())?;
        let neighbour = &mut self.neighbours[self.polled];
        let share = share(&mut self.memory, self.share_bytes, self.polled);
        Some(Message { from: neighbour.node(), bytes: neighbour.assembly.take_message(share)? })
    }

    pub fn counters(&self) -> Counters {
        self.counters
    }

    /// Each in-neighbour, with the distinct fragments received from it.
    pub fn fragments_received(&self) -> impl Iterator<Item = (u8, u32)> {
        self.neighbours.iter().map(|other| (other.node(), other.assembly.fragments_received()))
    }

    /// How far resynchronisation has moved this node's slots ahead of its own clock.
    pub fn correction_us(&self) -> u64 {
        self.grid.advance_us as u64
    }
}

fn check(config: &Config, memory: &[u8]) -> Result<(), ConfigError> {
    config.validate()?;
    let (needed_bytes, available_bytes) = (config.memory_bytes(), memory.len());
    if available_bytes < needed_bytes {
        return Err(ConfigError::Memory { needed_bytes, available_bytes });
    }
    Ok(())
}

fn share(memory: &mut impl AsMut<[u8]>, share_bytes: usize, index: usize) -> &mut [u8] {
    &mut memory.as_mut()[index * share_bytes..][..share_bytes]
}
