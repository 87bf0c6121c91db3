//! One neighbour's frames into messages, within that neighbour's share of memory.

use crate::counters::{Counters, count};
use crate::erasure::{self, Symbol};
use crate::frame::{
    Announcement, Body, FRAGMENT_BYTES, Fragment, Frame, MAX_STEPS, MessageId, RECIPIENTS_BYTES,
    SEQUENCE_MASK,
};
use crate::framing::Framing;
use crate::queue::Queue;
use crate::schedule::Schedule;

pub(crate) struct Context<'a> {
    pub framing: Framing<'a>,
    pub own_node: u8,
    pub share: &'a mut [u8],
    pub counters: &'a mut Counters,
}

/// The next step of the slot that can bring something new, and how to wait for it.
#[derive(Clone, Copy)]
pub(crate) enum Need {
    /// With the radio on.
    Listen(u8),
    /// Asleep.
    Symbol(u8),
    /// Asleep, and a little longer, as an announcement has a step to spare.
    Announcement(u8),
}

impl Need {
    pub fn opening(schedule: &Schedule) -> Self {
        if schedule.tuning.skip_empty { Self::Announcement(0) } else { Self::Listen(0) }
    }

    pub fn nothing() -> Self {
        Self::Announcement(MAX_STEPS as u8)
    }

    pub fn step(self) -> u32 {
        let (Self::Listen(step) | Self::Symbol(step) | Self::Announcement(step)) = self;
        step.into()
    }

    fn symbol(step: u32, sleep: bool) -> Self {
        if sleep { Self::Symbol(step as u8) } else { Self::Listen(step as u8) }
    }

    pub fn is_nothing(self, schedule: &Schedule) -> bool {
        matches!(self, Self::Announcement(_)) && self.step() >= schedule.steps()
    }

    fn after_chunk(end_step: u32, closes_slot: bool, sleep: bool, framing: Framing) -> Self {
        let schedule = framing.schedule;
        match (sleep, if closes_slot { 0 } else { framing.room_at(end_step) }) {
            (false, _) => Self::Listen(end_step as u8),
            (true, 0) if schedule.tuning.skip_empty => Self::nothing(),
            (true, _) => Self::Announcement(end_step as u8),
        }
    }
}

#[derive(Default)]
pub(crate) struct Assembly {
    queue: Queue,
    state: State,
    /// Of the message so far, in the queue's draft.
    bytes: u16,
    addressed: bool,
    next_sequence: u8,
    /// The symbols of this chunk follow `bytes` in the draft.
    chunk: Option<Chunk>,
    fragments_received: u32,
}

#[derive(Clone, Copy, Default, PartialEq)]
enum State {
    #[default]
    Between,
    Assembling,
    /// The rest of this message is of no use.
    Discarding,
}

// Packed, as there is one for each of 63 neighbours.
#[derive(Clone, Copy)]
#[repr(Rust, packed(2))]
struct Chunk {
    received: u64,
    /// Of the message once this chunk is in.
    bytes: u16,
    fragments: u8,
    body_step: u8,
    ends_message: bool,
    closes_slot: bool,
}

impl Assembly {
    pub fn has_message(&self) -> bool {
        !self.queue.is_empty()
    }

    pub fn take_message<'a>(&mut self, share: &'a [u8]) -> Option<&'a [u8]> {
        self.queue.pop(share)
    }

    pub fn fragments_received(&self) -> u32 {
        self.fragments_received
    }

    /// Takes an admitted frame that is no repeat.
    pub fn handle_frame(
        &mut self,
        frame: &Frame,
        context: &mut Context,
        held: impl FnOnce(&MessageId) -> bool,
    ) -> Need {
        let listen_on = Need::Listen(frame.step + 1);
        match frame.body {
            Body::Beacon => self.handle_beacon(frame.sequence, context).unwrap_or(listen_on),
            Body::Call(_) => Need::nothing(),
            Body::Fragment(fragment) => {
                self.begin_piece(frame.sequence, fragment.first, fragment.addressed, context);
                self.handle_fragment(fragment, context);
                listen_on
            }
            Body::Announcement(chunk) => {
                let first = chunk.first_fragment == 0;
                self.begin_piece(frame.sequence, first, chunk.addressed, context);
                self.handle_announcement(&chunk, context, held)
            }
            Body::Symbol(data) => self.handle_symbol(frame, data, context).unwrap_or(listen_on),
        }
    }

    fn handle_beacon(&mut self, sequence: u8, context: &mut Context) -> Option<Need> {
        count(&mut context.counters.beacons_received, 1);
        self.begin_piece(sequence, true, false, context);
        (self.state, self.next_sequence) = (State::Between, sequence);
        // Where senders announce, a beacon closes the slot.
        let tuning = context.framing.schedule.tuning;
        let rest = if tuning.skip_empty { Need::nothing() } else { Need::Listen(MAX_STEPS as u8) };
        tuning.announces().then_some(rest)
    }

    fn handle_fragment(&mut self, fragment: Fragment, context: &mut Context) {
        self.count_fragments(1, context);
        let (start, end) = (self.bytes.into(), usize::from(self.bytes) + fragment.data.len());
        if self.reserve(end, context) {
            self.queue.draft(context.share)[start..end].copy_from_slice(fragment.data);
            self.bytes = end as u16;
        }
        if fragment.last {
            self.end_message(context);
        }
    }

    fn handle_announcement(
        &mut self,
        chunk: &Announcement,
        context: &mut Context,
        held: impl FnOnce(&MessageId) -> bool,
    ) -> Need {
        count(&mut context.counters.beacons_received, 1);
        let (framing, tuning) = (context.framing, context.framing.schedule.tuning);
        let held = tuning.skip_held && held(&chunk.id);
        if held {
            count(&mut context.counters.held_skips, 1);
            self.state = State::Discarding;
        } else if chunk.offset_bytes() != usize::from(self.bytes) {
            self.lose(context);
        }
        if self.reserve(chunk.end_bytes(), context) {
            self.chunk = Some(Chunk {
                received: 0,
                bytes: chunk.end_bytes().min(chunk.bytes.into()) as u16,
                fragments: chunk.fragments,
                body_step: chunk.body_step,
                ends_message: chunk.ends_message(),
                closes_slot: chunk.closes_slot,
            });
            return Need::symbol(chunk.body_step.into(), tuning.stop_early);
        }
        if chunk.ends_message() {
            self.end_message(context);
        }
        let end_step = u32::from(chunk.body_step) + framing.body_steps(chunk.fragments.into());
        Need::after_chunk(end_step, chunk.closes_slot, held || tuning.stop_early, framing)
    }

    fn handle_symbol(
        &mut self,
        frame: &Frame,
        data: &Symbol,
        context: &mut Context,
    ) -> Option<Need> {
        let (framing, schedule) = (context.framing, context.framing.schedule);
        let chunk = self.chunk.as_mut()?;
        let body_step = u32::from(chunk.body_step);
        let body_steps = framing.body_steps(chunk.fragments.into());
        let x = u32::from(frame.step).checked_sub(body_step).filter(|&step| step < body_steps)?
            / schedule.symbol_steps();
        // The sequence keeps out the symbols of a later chunk whose announcement was missed.
        let announced = (frame.sequence + 1) & SEQUENCE_MASK == self.next_sequence;
        if !announced || chunk.received >> x != 0 {
            return None;
        }

        let symbols = self.queue.draft(context.share).get_mut(self.bytes.into()..)?;
        let symbols = symbols.get_mut(..usize::from(chunk.fragments) * FRAGMENT_BYTES)?;
        let place = chunk.received.count_ones() as usize * FRAGMENT_BYTES;
        symbols[place..][..FRAGMENT_BYTES].copy_from_slice(data);
        chunk.received |= 1 << x;
        let stop_early = schedule.tuning.stop_early;
        if chunk.received.count_ones() < chunk.fragments.into() {
            let next_step = body_step + (x + 1) * schedule.symbol_steps();
            return Some(Need::symbol(next_step, stop_early && schedule.symbol_steps() > 1));
        }

        erasure::recover(chunk.received, symbols);
        let chunk = self.chunk.take()?;
        self.count_fragments(chunk.fragments.into(), context);
        self.bytes = chunk.bytes;
        if chunk.ends_message {
            self.end_message(context);
        }
        Some(Need::after_chunk(body_step + body_steps, chunk.closes_slot, stop_early, framing))
    }

    /// Accounts for what was missed before this fragment or chunk.
    fn begin_piece(&mut self, sequence: u8, first: bool, addressed: bool, context: &mut Context) {
        let undecoded = self.chunk.take().is_some();
        let out_of_place = self.state == if first { State::Assembling } else { State::Between };
        if undecoded || out_of_place || sequence != self.next_sequence {
            self.lose(context);
        }
        self.next_sequence = (sequence + 1) & SEQUENCE_MASK;
        if first {
            (self.state, self.bytes, self.addressed) = (State::Assembling, 0, addressed);
        }
    }

    fn lose(&mut self, context: &mut Context) {
        count(&mut context.counters.incomplete_messages, (self.state != State::Discarding).into());
        self.state = State::Discarding;
    }

    /// Whether the message is still wanted, and has room to grow to `bytes`.
    fn reserve(&mut self, bytes: usize, context: &mut Context) -> bool {
        if self.state == State::Assembling && bytes > self.queue.room_bytes(context.share.len()) {
            count(&mut context.counters.overflowed_messages, 1);
            self.state = State::Discarding;
        }
        self.state == State::Assembling
    }

    fn end_message(&mut self, context: &mut Context) {
        if core::mem::take(&mut self.state) != State::Assembling {
            return;
        }
        let message = &mut self.queue.draft(context.share)[..self.bytes.into()];
        let mut bytes = message.len();
        if self.addressed {
            let to = message.first_chunk().map_or(0, |set| u64::from_le_bytes(*set));
            if to >> context.own_node & 1 == 0 || bytes == RECIPIENTS_BYTES {
                return;
            }
            message.copy_within(RECIPIENTS_BYTES.., 0);
            bytes -= RECIPIENTS_BYTES;
        }
        if bytes > context.framing.schedule.largest_message_bytes.into() {
            return count(&mut context.counters.overflowed_messages, 1);
        }
        self.queue.commit(bytes, context.share);
        count(&mut context.counters.messages_received, 1);
    }

    fn count_fragments(&mut self, fragments: u32, context: &mut Context) {
        count(&mut self.fragments_received, fragments);
        count(&mut context.counters.fragments_received, fragments);
    }
}
