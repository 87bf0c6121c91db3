//! Advertising events: when they happen, and what the radio does during each.

use std::collections::VecDeque;

use rand::RngExt;

use super::air::{Address, Advert, CHANNELS, Data};
use super::{INTERVAL_UNIT, Power, START_LATENCY};
use crate::seed::Random;
use crate::time::{MICROSECOND, MILLISECOND, NEVER, Picos};

/// The radio wakes, and settles what it will send, this long before an event's first packet.
pub(super) const WAKE_UP: Picos = 700 * MICROSECOND;
/// After a packet that may be answered, the radio listens for this long.
const LISTEN: Picos = 230 * MICROSECOND;
/// The specification's bound on advDelay.
const MAX_DELAY: Picos = 10 * MILLISECOND;
pub(super) const NON_CONNECTABLE: u8 = 3;

pub(super) struct Advertiser {
    pub interval: Picos,
    pub kind: u8,
    pub channel_map: u8,
    pub random_address: bool,
    pub data: Data,
    /// When the radio next wakes for an event, and the address that it will send.
    next: Option<(Picos, Address)>,
    /// The rest of the event in progress. Once begun, it is completed.
    phases: VecDeque<(Picos, Power)>,
    power: Power,
}

impl Default for Advertiser {
    fn default() -> Self {
        Self {
            interval: 0x0800 * INTERVAL_UNIT,
            kind: 0,
            channel_map: 0b111,
            random_address: false,
            data: Data::default(),
            next: None,
            phases: VecDeque::new(),
            power: Power::Sleep,
        }
    }
}

impl Advertiser {
    pub fn is_enabled(&self) -> bool {
        self.next.is_some()
    }

    pub fn enable(&mut self, now: Picos, address: Address) {
        let free = self.phases.back().map_or(0, |&(end, _)| end);
        self.next.get_or_insert((free.max(now + START_LATENCY), address));
    }

    pub fn disable(&mut self) {
        self.next = None;
    }

    pub fn power(&self) -> Power {
        self.power
    }

    pub fn due(&self) -> Picos {
        match self.phases.front() {
            Some(&(time, _)) => time,
            None => self.next.map_or(NEVER, |(wake, _)| wake),
        }
    }

    /// Does what is [`due`](Self::due), and returns the event if that began one.
    pub fn step(&mut self, sender: usize, random: &mut Random) -> Option<Advert> {
        if let Some((_, power)) = self.phases.pop_front() {
            self.power = power;
            return None;
        }
        let (wake, address) = self.next?;
        self.next = Some((wake + self.interval + random.random_range(0..=MAX_DELAY), address));
        let Self { channel_map, kind, data, .. } = *self;
        let advert = Advert { sender, start: wake + WAKE_UP, channel_map, kind, address, data };
        self.power = Power::Active;
        for packet in (0..CHANNELS).filter_map(|channel| advert.packet(channel)) {
            self.phases.push_back((packet.start, Power::Transmit));
            if kind == NON_CONNECTABLE {
                self.phases.push_back((packet.end, Power::Active));
            } else {
                self.phases.push_back((packet.end, Power::Receive));
                self.phases.push_back((packet.end + LISTEN, Power::Active));
            }
        }
        self.phases.push_back((advert.span().end, Power::Sleep));
        Some(advert)
    }
}
