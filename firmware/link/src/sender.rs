//! What this node puts on the air in its own slot.

use crate::clock::Grid;
use crate::config::EVERYONE;
use crate::counters::{Counters, count};
use crate::erasure;
use crate::frame::{
    Announcement, Body, FRAGMENT_BYTES, Fragment, Frame, MessageId, Payload, RECIPIENTS_BYTES,
};
use crate::framing::Framing;
use crate::plan::fragments;
use crate::queue::Queue;

/// A queued record opens with the message's id and whether it is addressed.
pub(crate) const LABEL_BYTES: usize = size_of::<MessageId>() + 1;

pub(crate) struct Sender {
    node: u8,
    queue: Queue,
    cycle: i64,
    next_step: u32,
    payload: Option<Payload>,
    /// Of the message at the front of the queue.
    fragments_sent: u16,
    sequence: u8,
    activity: Activity,
    /// What is left of the queue would take this many steps, if no slot's end cut it.
    queued_steps: u32,
    /// How far this node has moved for its current or coming roll call.
    moved_us: Option<i64>,
}

/// What a sender that announces is doing.
#[derive(Clone, Copy)]
enum Activity {
    Free,
    Chunk(Announcement),
    /// Sends beacons until this step, then nothing more in this slot.
    Closing(u32),
}

struct Record<'a> {
    id: MessageId,
    addressed: bool,
    /// As they go on the air, recipients included.
    bytes: &'a [u8],
}

impl Sender {
    pub fn new(node: u8) -> Self {
        Self {
            node,
            queue: Queue::default(),
            cycle: 0,
            next_step: 0,
            payload: None,
            fragments_sent: 0,
            sequence: 0,
            activity: Activity::Free,
            queued_steps: 0,
            moved_us: None,
        }
    }

    pub fn node(&self) -> u8 {
        self.node
    }

    /// Of the current or the coming slot.
    pub fn cycle(&self) -> i64 {
        self.cycle
    }

    pub fn is_between_slots(&self) -> bool {
        self.next_step == 0 && self.moved_us.is_none()
    }

    /// After a leap, passes over the slots whose start has gone by.
    pub fn skip_begun_slots(&mut self, now_us: i64, grid: &Grid) {
        self.cycle += grid.cycles_past(self.cycle, self.step_start_us(0, grid), now_us);
    }

    pub fn payload(&self) -> Option<Payload> {
        self.payload
    }

    pub fn is_sending(&self) -> bool {
        // On the paper's link a message leaves the queue as its last fragment goes on the air.
        !self.queue.is_empty() || self.payload.is_some()
    }

    pub fn has_room(&self, bytes: usize, share_bytes: usize) -> bool {
        bytes.saturating_add(LABEL_BYTES + RECIPIENTS_BYTES) <= self.queue.room_bytes(share_bytes)
    }

    /// Whether the coming slot is empty, or carries this message whole behind the others.
    pub fn fits_slot(&self, bytes: usize, framing: Framing) -> bool {
        let steps = self.queued_steps.saturating_add(framing.steps_for(fragments(bytes)));
        self.queue.is_empty() || steps <= framing.schedule.steps()
    }

    pub fn abandon(&mut self) {
        if matches!(self.activity, Activity::Chunk(_)) {
            self.sequence = self.sequence.wrapping_add(1);
            self.activity = Activity::Closing(0);
        }
        (self.queue, self.queued_steps, self.fragments_sent) = (Queue::default(), 0, 0);
    }

    /// When to move for the coming roll call, if that is still to do: as late as leaves time for
    /// the furthest move.
    pub fn move_due_us(&self, grid: &Grid) -> Option<i64> {
        let call = grid.roll_call(self.cycle)?;
        let ahead_us = call.most_move_us + i64::from(grid.schedule.latency_us);
        self.is_between_slots().then(|| self.step_start_us(0, grid) - ahead_us)
    }

    pub fn note_move(&mut self, moved_us: i64) {
        self.moved_us = Some(moved_us);
    }

    /// The caller has checked for room.
    pub fn push(
        &mut self,
        bytes: &[u8],
        to: u64,
        id: &MessageId,
        framing: Framing,
        share: &mut [u8],
    ) {
        let addressed = to != EVERYONE;
        let recipients = &to.to_le_bytes()[..if addressed { RECIPIENTS_BYTES } else { 0 }];
        let draft = self.queue.draft(share);
        let mut end = 0;
        for part in [id, &[addressed.into()][..], recipients, bytes] {
            draft[end..][..part.len()].copy_from_slice(part);
            end += part.len();
        }
        self.queue.commit(end, share);
        self.queued_steps += framing.steps_for(fragments(end - LABEL_BYTES));
    }

    pub fn wake_us(&self, grid: &Grid) -> i64 {
        // On the paper's link the neighbours are listening, so a message can go in mid-slot.
        let waiting = !grid.schedule.tuning.announces() && !self.queue.is_empty();
        let step = if self.is_due() || waiting { self.next_step } else { grid.schedule.steps() };
        self.step_start_us(step, grid)
    }

    /// Moves on to `now_us`, and says whether a slot has ended.
    pub fn advance(
        &mut self,
        now_us: i64,
        grid: &Grid,
        share: &[u8],
        counters: &mut Counters,
    ) -> bool {
        let schedule = &grid.schedule;
        let cycle = self.cycle;
        while let cycles @ 1.. = grid.cycles_past(self.cycle, self.end_us(grid), now_us) {
            self.end_slot(cycles, grid, share, counters);
        }
        if now_us >= self.step_start_us(self.next_step, grid) {
            let step = ((now_us - self.step_start_us(0, grid)) / grid.steps_us(1)) as u32;
            let latency_us = i64::from(schedule.latency_us);
            let late = now_us > self.step_start_us(self.next_step, grid) + latency_us;
            count(&mut counters.late_steps, (late && self.is_due()).into());
            self.payload = if grid.roll_call(self.cycle).is_some() {
                count(&mut counters.beacons_sent, (self.next_step == 0).into());
                Some(self.encode(step, Body::Call(grid.call_number(self.cycle))))
            } else if schedule.tuning.announces() {
                self.announced_step(step, grid, share, counters)
            } else if now_us <= self.step_start_us(step, grid) + latency_us {
                self.plain_step(step, grid, share, counters)
            } else {
                // What is left of this step would not give a fragment its redundancy.
                None
            };
            self.next_step = step + 1;
            // This spares the board a waking at the slot's end.
            if grid.is_rendezvous() && self.payload.is_none() {
                self.end_slot(1, grid, share, counters);
            }
        }
        self.cycle > cycle
    }

    fn end_us(&self, grid: &Grid) -> i64 {
        let steps = match grid.roll_call(self.cycle) {
            Some(call) => call.steps(self.moved_us.unwrap_or(0), &grid.schedule),
            None => grid.schedule.steps(),
        };
        self.step_start_us(steps, grid)
    }

    fn end_slot(&mut self, cycles: i64, grid: &Grid, share: &[u8], counters: &mut Counters) {
        self.end_chunk(grid, share, counters);
        self.cycle += cycles;
        (self.next_step, self.payload, self.moved_us) = (0, None, None);
    }

    fn is_due(&self) -> bool {
        self.next_step == 0 || self.payload.is_some()
    }

    fn step_start_us(&self, step: u32, grid: &Grid) -> i64 {
        grid.slot_start_us(self.cycle, self.node) - grid.advance_us + grid.steps_us(step)
    }

    fn plain_step(
        &mut self,
        step: u32,
        grid: &Grid,
        share: &[u8],
        counters: &mut Counters,
    ) -> Option<Payload> {
        let Some(record) = self.front(share) else {
            count(&mut counters.beacons_sent, (step == 0).into());
            return (step == 0).then(|| self.encode(step, Body::Beacon));
        };
        let data = record.bytes.chunks(FRAGMENT_BYTES).nth(self.fragments_sent.into())?;
        let first = self.fragments_sent == 0;
        let last = u32::from(self.fragments_sent) + 1 == fragments(record.bytes.len());
        let fragment = Fragment { first, last, addressed: record.addressed, data };
        let payload = self.encode(step, Body::Fragment(fragment));
        self.end_piece(1, last, grid, share, counters);
        Some(payload)
    }

    fn announced_step(
        &mut self,
        step: u32,
        grid: &Grid,
        share: &[u8],
        counters: &mut Counters,
    ) -> Option<Payload> {
        let (schedule, framing) = (&grid.schedule, grid.framing());
        if let Activity::Chunk(chunk) = self.activity
            && step >= u32::from(chunk.body_step) + framing.body_steps(chunk.fragments.into())
        {
            self.end_chunk(grid, share, counters);
            if chunk.closes_slot {
                self.activity = Activity::Closing(step);
            }
        }
        if matches!(self.activity, Activity::Free) && framing.room_at(step) > 0 {
            self.activity = self.next_activity(step, grid, share);
            count(&mut counters.beacons_sent, 1);
        }
        match self.activity {
            Activity::Closing(end_step) if step < end_step => Some(self.encode(step, Body::Beacon)),
            Activity::Closing(_) | Activity::Free => None,
            Activity::Chunk(chunk) if step < chunk.body_step.into() => {
                Some(self.encode(step, Body::Announcement(chunk)))
            }
            Activity::Chunk(chunk) => {
                let x = (step - u32::from(chunk.body_step)) / schedule.symbol_steps();
                let rest = self.front(share)?.bytes.get(chunk.offset_bytes()..)?;
                let symbol = erasure::symbol(x as u8, erasure::first(chunk.fragments), rest);
                Some(self.encode(step, Body::Symbol(&symbol)))
            }
        }
    }

    fn next_activity(&self, step: u32, grid: &Grid, share: &[u8]) -> Activity {
        let framing = grid.framing();
        let body_step = step + grid.schedule.announcement_steps();
        self.front(share).map_or(Activity::Closing(step + framing.beacon_steps()), |record| {
            let left = fragments(record.bytes.len()) - u32::from(self.fragments_sent);
            let room = framing.room_at(step);
            Activity::Chunk(Announcement {
                id: record.id,
                bytes: record.bytes.len() as u16,
                first_fragment: self.fragments_sent,
                fragments: left.min(room) as u8,
                body_step: body_step as u8,
                addressed: record.addressed,
                closes_slot: grid.is_rendezvous() && left <= room && !self.queue.has_second(share),
            })
        })
    }

    fn end_chunk(&mut self, grid: &Grid, share: &[u8], counters: &mut Counters) {
        if let Activity::Chunk(chunk) = core::mem::replace(&mut self.activity, Activity::Free) {
            self.end_piece(chunk.fragments, chunk.ends_message(), grid, share, counters);
        }
    }

    /// Accounts for a fragment or a chunk.
    fn end_piece(
        &mut self,
        sent: u8,
        last: bool,
        grid: &Grid,
        share: &[u8],
        counters: &mut Counters,
    ) {
        let total = self.front(share).map_or(0, |record| fragments(record.bytes.len()));
        let left = total - u32::from(self.fragments_sent);
        self.queued_steps -= grid.framing().steps_for(left);
        self.queued_steps += grid.framing().steps_for(left - u32::from(sent));
        count(&mut counters.fragments_sent, sent.into());
        self.sequence = self.sequence.wrapping_add(1);
        self.fragments_sent += u16::from(sent);
        if last {
            count(&mut counters.messages_sent, 1);
            self.queue.pop(share);
            self.fragments_sent = 0;
        }
    }

    fn front<'a>(&self, share: &'a [u8]) -> Option<Record<'a>> {
        let (&id, rest) = self.queue.front(share)?.split_first_chunk()?;
        let (&addressed, bytes) = rest.split_first()?;
        Some(Record { id, addressed: addressed == 1, bytes })
    }

    fn encode(&self, step: u32, body: Body) -> Payload {
        Frame { step: step as u8, sequence: self.sequence, body }.encode()
    }
}
