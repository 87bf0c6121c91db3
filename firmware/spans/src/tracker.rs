//! The state behind the boundaries, free of I/O.

use crate::wire::{Boundary, Event, Name, Radio, State};

const KEEP_ALIVE_US: u32 = 60_000_000;

/// What the firmware asks to have marked.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Change {
    Start,
    Enter(Name),
    Exit(Name),
    Radio(Radio),
    Phase(Option<Name>),
    RunId(u64),
    KeepAlive,
}

/// Turns changes into boundaries: [`apply`](Self::apply) each change and, if it gives an event,
/// toggle the marker and [`stamp`](Self::stamp) the event.
#[derive(Debug, Clone, Default)]
pub struct Tracker {
    state: State,
    next_sequence: u16,
    radio_changes: u8,
    phase_changes: u8,
    too_deep: bool,
    time_us: u64,
}

impl Tracker {
    /// Changes the state. `None` means that there is nothing to mark.
    pub fn apply(&mut self, change: Change, now_us: u32) -> Option<Event> {
        match change {
            Change::Start => Some(Event::Start),
            Change::RunId(run_id) => Some(Event::RunId(run_id)),
            Change::KeepAlive => (self.elapsed_us(now_us) >= KEEP_ALIVE_US).then_some(Event::Tick),
            Change::Enter(name) => {
                let fits = self.state.stack.insert(self.state.stack.names().len(), name);
                self.too_deep |= !fits;
                fits.then_some(Event::Enter)
            }
            Change::Exit(name) => {
                // Tasks that take turns may close their spans in any order.
                let depth = self.state.stack.names().iter().rposition(|&open| open == name)?;
                self.state.stack.remove(depth);
                Some(Event::Exit { name, depth: depth as u8 })
            }
            Change::Radio(radio) => {
                let before = core::mem::replace(&mut self.state.radio, radio);
                self.radio_changes = self.radio_changes.wrapping_add((before != radio).into());
                (before != radio).then_some(Event::Radio { before })
            }
            Change::Phase(phase) => {
                let before = core::mem::replace(&mut self.state.phase, phase);
                self.phase_changes = self.phase_changes.wrapping_add((before != phase).into());
                (before != phase).then_some(Event::Phase { before })
            }
        }
    }

    /// Numbers an event whose edge fell at `now_us`.
    pub fn stamp(&mut self, event: Event, now_us: u32) -> Boundary {
        let since_previous_us = self.elapsed_us(now_us);
        self.time_us += u64::from(since_previous_us);
        let sequence = self.next_sequence;
        self.next_sequence = sequence.wrapping_add(1);
        Boundary {
            sequence,
            time_us: self.time_us,
            since_previous_us,
            event,
            after: self.state,
            radio_changes: self.radio_changes % Boundary::CHANGES_MODULUS,
            phase_changes: self.phase_changes % Boundary::CHANGES_MODULUS,
            too_deep: self.too_deep,
        }
    }

    fn elapsed_us(&self, now_us: u32) -> u32 {
        now_us.wrapping_sub(self.time_us as u32)
    }
}

/// The waits before and after each edge of a run id: four bits an edge, as its place in a slot.
pub fn run_id_delays_us(run_id: u64) -> impl Iterator<Item = (u32, u32)> {
    const SLOT_US: u32 = 1000;
    const STEP_US: u32 = 60;
    // The SplitMix64 finaliser, so that consecutive ids differ in nearly every edge.
    let mut bits = run_id.wrapping_add(0x9e37_79b9_7f4a_7c15);
    bits = (bits ^ (bits >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    bits = (bits ^ (bits >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    bits ^= bits >> 31;
    (0..16).map(move |slot| {
        let before_us = STEP_US * ((bits >> (4 * slot)) as u32 & 0xf);
        (before_us, SLOT_US - before_us)
    })
}
