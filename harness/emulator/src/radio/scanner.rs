//! Scan windows, and which packets survive the air to be reported.

use std::collections::VecDeque;
use std::ops::Range;

use super::air::{Address, Advert, CHANNELS, overlap};
use super::{INTERVAL_UNIT, Link, Power, START_LATENCY};
use crate::seed::Random;
use crate::time::{MICROSECOND, MILLISECOND, NEVER, Picos};

/// From the end of a packet to its report.
pub(super) const REPORT_LATENCY: Picos = 400 * MICROSECOND;
/// Longer than an event can go on to matter after a later one has been announced.
const MEMORY: Picos = 10 * MILLISECOND;

/// The adverts on the air about now, the radio's own among them. It outlasts a reset.
#[derive(Default)]
pub(super) struct Nearby(VecDeque<Advert>);

impl Nearby {
    pub fn push(&mut self, advert: &Advert) {
        while self.0.pop_front_if(|old| old.start + MEMORY < advert.start).is_some() {}
        self.0.push_back(*advert);
    }

    /// Whether another packet on the same channel, or the receiver's own advertising, spoils this one.
    fn spoils(&self, arrival: &Arrival, receiver: usize) -> bool {
        self.0.iter().filter(|other| other.sender != arrival.advert.sender).any(|other| {
            let busy = if other.sender == receiver {
                Some(other.span())
            } else {
                other.packet(arrival.channel)
            };
            busy.is_some_and(|busy| overlap(&busy, &arrival.packet))
        })
    }
}

/// A packet that falls within a scan window on its channel.
struct Arrival {
    advert: Advert,
    channel: usize,
    packet: Range<Picos>,
}

pub(super) struct Scanner {
    pub interval: Picos,
    pub window: Picos,
    pub white_list: Vec<Address>,
    pub uses_white_list: bool,
    scan: Option<Scan>,
}

struct Scan {
    first_window: Picos,
    power: Power,
    /// When a window next opens or closes.
    next_edge: Picos,
    /// In the order in which they end.
    arrivals: VecDeque<Arrival>,
    /// The addresses reported so far, if duplicates are filtered.
    reported: Option<Vec<Address>>,
}

impl Default for Scanner {
    fn default() -> Self {
        let interval = 0x10 * INTERVAL_UNIT;
        Self {
            interval,
            window: interval,
            white_list: Vec::new(),
            uses_white_list: false,
            scan: None,
        }
    }
}

impl Scanner {
    pub fn is_enabled(&self) -> bool {
        self.scan.is_some()
    }

    pub fn enable(
        &mut self,
        now: Picos,
        filter_duplicates: bool,
        nearby: &Nearby,
        receiver: usize,
    ) {
        let reported = filter_duplicates.then(Vec::new);
        if let Some(scan) = &mut self.scan {
            scan.reported = reported;
            return;
        }
        let first_window = now + START_LATENCY;
        self.scan = Some(Scan {
            first_window,
            power: Power::Active,
            next_edge: first_window,
            arrivals: VecDeque::new(),
            reported,
        });
        for advert in nearby.0.iter().filter(|advert| advert.sender != receiver) {
            self.expect(advert);
        }
    }

    pub fn disable(&mut self) {
        self.scan = None;
    }

    pub fn power(&self) -> Power {
        self.scan.as_ref().map_or(Power::Sleep, |scan| scan.power)
    }

    /// Notes the packets of `advert` that the scanner will be listening for, and returns whether
    /// there are any.
    pub fn expect(&mut self, advert: &Advert) -> bool {
        let Some(scan) = &mut self.scan else { return false };
        if self.uses_white_list && !self.white_list.contains(&advert.address) {
            return false;
        }
        let before = scan.arrivals.len();
        for channel in 0..CHANNELS {
            let Some(packet) = advert.packet(channel) else { continue };
            let Some(elapsed) = packet.start.checked_sub(scan.first_window) else { continue };
            let window = elapsed / self.interval;
            let closes = scan.first_window + window * self.interval + self.window;
            if window % CHANNELS as u64 == channel as u64 && packet.end <= closes {
                let place = scan.arrivals.partition_point(|other| {
                    (other.packet.end, other.advert.sender) < (packet.end, advert.sender)
                });
                scan.arrivals.insert(place, Arrival { advert: *advert, channel, packet });
            }
        }
        scan.arrivals.len() > before
    }

    pub fn due(&self) -> Picos {
        self.scan.as_ref().map_or(NEVER, |scan| scan.next_edge.min(scan.next_report()))
    }

    /// Does what is [`due`](Self::due), and returns the advert if one is to be reported.
    pub fn step(
        &mut self,
        nearby: &Nearby,
        receiver: usize,
        links: &mut [Link],
        random: &mut Random,
    ) -> Option<Advert> {
        let scan = self.scan.as_mut()?;
        if scan.next_edge <= scan.next_report() {
            (scan.power, scan.next_edge) = match scan.power {
                Power::Receive => (Power::Sleep, scan.next_edge + self.interval - self.window),
                _ if self.window == self.interval => (Power::Receive, NEVER),
                _ => (Power::Receive, scan.next_edge + self.window),
            };
            return None;
        }
        let arrival = scan.arrivals.pop_front()?;
        if nearby.spoils(&arrival, receiver)
            || links[arrival.advert.sender].loses(arrival.packet.start, random)
        {
            return None;
        }
        if let Some(reported) = &mut scan.reported {
            if reported.contains(&arrival.advert.address) {
                return None;
            }
            reported.push(arrival.advert.address);
        }
        Some(arrival.advert)
    }
}

impl Scan {
    fn next_report(&self) -> Picos {
        self.arrivals.front().map_or(NEVER, |arrival| arrival.packet.end + REPORT_LATENCY)
    }
}
