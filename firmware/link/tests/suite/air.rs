//! Links on a lossy air, with drifting clocks, late commands and late timestamps.

use std::collections::{BTreeMap, HashSet, VecDeque};
use std::hash::{DefaultHasher, Hash, Hasher};
use std::ops::Range;

use eesmr_link::{
    Config, EVERYONE, Link, MessageId, Payload, Radio, Rendezvous, Requirements, Schedule, Tuning,
};

pub const SECOND: u64 = 1_000_000;
pub const HOUR: u64 = 3_600 * SECOND;
pub const BOTH_LINKS: [Tuning; 2] = [Tuning::PAPER, Tuning::TUNED];
pub const START_US: u64 = SECOND;

pub fn every_tuning() -> impl Iterator<Item = Tuning> {
    (0..16).map(|bits| Tuning {
        skip_empty: bits & 1 != 0,
        skip_held: bits & 2 != 0,
        stop_early: bits & 4 != 0,
        erasure: bits & 8 != 0,
    })
}

/// A ring whose slots carry 180 bytes, and whose longest message is 1,000.
pub fn ring(nodes: u8, k: u8, tuning: Tuning) -> Requirements<'static> {
    Requirements { tuning, largest_message_bytes: 1_000, ..Requirements::new(nodes, k, 180) }
}

/// The `k` nodes before this one in a ring.
pub fn predecessors(node: u8, k: u8, nodes: u8) -> u64 {
    (1..=k).map(|back| 1 << ((node + nodes - back) % nodes)).sum()
}

/// Bytes that differ for each `tag`.
pub fn message(tag: u64, bytes: usize) -> Vec<u8> {
    let mut random = Random(tag);
    (0..bytes).map(|_| random.below(256) as u8).collect()
}

pub fn id(bytes: &[u8]) -> MessageId {
    let mut hasher = DefaultHasher::new();
    bytes.hash(&mut hasher);
    u128::from(hasher.finish()).to_le_bytes()
}

/// SplitMix64.
pub struct Random(pub u64);

impl Random {
    pub fn below(&mut self, bound: u64) -> u64 {
        self.0 = self.0.wrapping_add(0x9E37_79B9_7F4A_7C15);
        let mixed = (self.0 ^ self.0 >> 30).wrapping_mul(0xBF58_476D_1CE4_E5B9);
        let mixed = (mixed ^ mixed >> 27).wrapping_mul(0x94D0_49BB_1331_11EB);
        (mixed ^ mixed >> 31) % bound
    }
}

pub struct Node {
    pub link: Link<Vec<u8>>,
    pub config: Config,
    pub drift_ppm: i64,
    pub dead: bool,
    /// Neither hears nor is heard.
    pub away: bool,
    /// Announces every message under this id.
    pub false_id: Option<MessageId>,
    pub received: Vec<Delivery>,
    pub scanned_us: u64,
    /// Time spent scanning and advertising at once.
    pub overlapped_us: u64,
    /// Each spell of scanning and of advertising, in true time.
    pub scans: Vec<Range<u64>>,
    pub slots: Vec<Range<u64>>,
    /// When each turn was taken, in true time.
    pub turns_us: Vec<u64>,
    held: HashSet<MessageId>,
    outbox: VecDeque<(Vec<u8>, u64)>,
    radio: Radio,
    radio_since_us: u64,
    /// Voids the events of an earlier spell of advertising.
    spell: u64,
    asked: Radio,
    obeys_at_us: u64,
    wake_us: u64,
}

pub struct Delivery {
    pub at_us: u64,
    pub from: u8,
    pub bytes: Vec<u8>,
}

impl Node {
    pub fn local_us(&self, true_us: u64) -> u64 {
        (i128::from(true_us) * i128::from(1_000_000 + self.drift_ppm) / 1_000_000) as u64
    }

    pub fn true_us(&self, local_us: u64) -> u64 {
        (u128::from(local_us) * 1_000_000).div_ceil((1_000_000 + self.drift_ppm) as u128) as u64
    }

    /// On the board's clock. Only the rendezvous link has turns.
    fn next_turn_us(&self) -> Option<u64> {
        self.link.turn_us(self.turns_us.len() as u64)
    }

    pub fn messages_from(&self, from: u8) -> Vec<Vec<u8>> {
        self.received.iter().filter(|got| got.from == from).map(|got| got.bytes.clone()).collect()
    }
}

enum Event {
    Wake,
    Obey(Radio),
    Advertise { spell: u64 },
    Report { from: usize, payload: Payload },
}

/// Says whether the advert from a sender to a listener is lost for certain.
pub type Jam = fn(usize, usize, &[u8]) -> bool;

pub struct Air {
    pub nodes: Vec<Node>,
    pub schedule: Schedule,
    pub now_us: u64,
    pub loss: f64,
    /// The mean length of a spell in which a link loses everything. Without it, losses are independent.
    pub burst_us: Option<u64>,
    /// For each link, whether it is in a spell of loss, and until when.
    fades: BTreeMap<(usize, usize), (bool, u64)>,
    /// Whether each node relays each message once.
    pub flooding: bool,
    /// Every advertising event comes as late as BLE allows.
    pub slowest_adverts: bool,
    /// The first advert of a spell leaves at once, and every latency is from 0.5 to 1 ms.
    pub prompt_radio: bool,
    pub jam: Jam,
    events: BTreeMap<(u64, u64), (usize, Event)>,
    scheduled: u64,
    random: Random,
}

impl Air {
    pub fn ring(requirements: &Requirements) -> Self {
        Self::new(requirements, |node| predecessors(node, requirements.k, requirements.nodes))
    }

    /// Everyone is within range of everyone. Clocks alternate between the two extremes of drift.
    pub fn new(requirements: &Requirements, in_neighbours: impl Fn(u8) -> u64) -> Self {
        Self::with(requirements.plan().unwrap().schedule, None, requirements.loss, in_neighbours)
    }

    pub fn with(
        schedule: Schedule,
        rendezvous: Option<Rendezvous>,
        loss: f64,
        in_neighbours: impl Fn(u8) -> u64,
    ) -> Self {
        let mut random = Random(1);
        let nodes = (0..schedule.nodes).map(|node| {
            let config = Config { instance: 7, node, in_neighbours: in_neighbours(node), schedule };
            // Drift before the start also counts against the barrier.
            let start_us = START_US + random.below(u64::from(schedule.barrier_us) / 2);
            let memory = vec![0; config.memory_bytes()];
            Node {
                link: match rendezvous {
                    Some(it) => Link::with_rendezvous(config, it, memory, start_us).unwrap(),
                    None => Link::new(config, memory, start_us).unwrap(),
                },
                config,
                drift_ppm: i64::from(schedule.drift_ppm) * if node % 2 == 0 { 1 } else { -1 },
                dead: false,
                away: false,
                false_id: None,
                received: Vec::new(),
                scanned_us: 0,
                overlapped_us: 0,
                scans: Vec::new(),
                slots: Vec::new(),
                turns_us: Vec::new(),
                held: HashSet::new(),
                outbox: VecDeque::new(),
                radio: Radio::default(),
                radio_since_us: 0,
                spell: 0,
                asked: Radio::default(),
                obeys_at_us: 0,
                wake_us: 0,
            }
        });
        Self {
            nodes: nodes.collect(),
            schedule,
            now_us: 0,
            loss,
            burst_us: None,
            fades: BTreeMap::new(),
            flooding: false,
            slowest_adverts: false,
            prompt_radio: false,
            jam: |_, _, _| false,
            events: BTreeMap::new(),
            scheduled: 0,
            random,
        }
    }

    pub fn send(&mut self, node: usize, bytes: &[u8]) {
        self.send_to(node, bytes, EVERYONE);
    }

    pub fn send_to(&mut self, node: usize, bytes: &[u8], to: u64) {
        self.nodes[node].held.insert(id(bytes));
        self.nodes[node].outbox.push_back((bytes.to_vec(), to));
    }

    pub fn run_cycles(&mut self, cycles: u64) {
        self.run(cycles * self.schedule.cycle_us());
    }

    pub fn run(&mut self, duration_us: u64) {
        let end_us = self.now_us.max(START_US) + duration_us;
        (0..self.nodes.len()).for_each(|node| self.serve(node));
        while let Some(entry) = self.events.first_entry().filter(|entry| entry.key().0 <= end_us) {
            let ((at_us, _), (node, event)) = entry.remove_entry();
            self.now_us = at_us;
            if !self.nodes[node].dead {
                self.handle(node, event);
            }
        }
        self.now_us = end_us;
    }

    fn handle(&mut self, index: usize, event: Event) {
        let local_us = self.nodes[index].local_us(self.now_us);
        match event {
            Event::Wake if self.nodes[index].wake_us == self.now_us => {
                let link = &mut self.nodes[index].link;
                link.handle_timeout(local_us);
                assert!(link.poll_timeout() > local_us, "the link would spin");
                self.serve(index);
            }
            Event::Report { from, payload } => {
                let address = self.nodes[from].config.address();
                let Node { link, held, .. } = &mut self.nodes[index];
                link.handle_advert(local_us, &address, payload.as_bytes(), |id| held.contains(id));
                self.serve(index);
            }
            Event::Obey(radio) => self.obey(index, radio),
            Event::Advertise { spell } if self.nodes[index].spell == spell => self.advertise(index),
            Event::Wake | Event::Advertise { .. } => {}
        }
    }

    /// What the firmware does after each call into the link.
    fn serve(&mut self, index: usize) {
        let obeys_at_us = self.now_us + self.latency_us();
        let node = &mut self.nodes[index];
        while let Some(message) = node.link.poll_message() {
            let bytes = message.bytes.to_vec();
            if self.flooding && node.held.insert(id(&bytes)) {
                node.outbox.push_back((bytes.clone(), EVERYONE));
            }
            node.received.push(Delivery { at_us: self.now_us, from: message.from, bytes });
        }
        let turn_us = node.next_turn_us();
        let has_turn = turn_us.is_some_and(|turn_us| node.local_us(self.now_us) >= turn_us);
        // A leap forward passes over several.
        while node.next_turn_us().is_some_and(|turn_us| node.local_us(self.now_us) >= turn_us) {
            node.turns_us.push(self.now_us);
        }
        while (has_turn || turn_us.is_none())
            && let Some((bytes, to)) =
                node.outbox.pop_front_if(|next| node.link.fits_turn(next.0.len()))
        {
            node.link.send(&bytes, to, &node.false_id.unwrap_or(id(&bytes))).unwrap();
        }
        let wake_us = node.link.poll_timeout().min(node.next_turn_us().unwrap_or(u64::MAX));
        let (radio, wake_us) = (node.link.radio(), node.true_us(wake_us));
        let wake_us = wake_us.max(self.now_us);
        let new_wake = std::mem::replace(&mut node.wake_us, wake_us) != wake_us;
        if std::mem::replace(&mut node.asked, radio) != radio {
            node.obeys_at_us = node.obeys_at_us.max(obeys_at_us);
            let at_us = node.obeys_at_us;
            self.schedule_event(at_us, index, Event::Obey(radio));
        }
        if new_wake {
            self.schedule_event(wake_us, index, Event::Wake);
        }
    }

    fn obey(&mut self, index: usize, radio: Radio) {
        let node = &mut self.nodes[index];
        let before = std::mem::replace(&mut node.radio, radio);
        let lasted_us = self.now_us - std::mem::replace(&mut node.radio_since_us, self.now_us);
        node.scanned_us += lasted_us * u64::from(before.scan);
        node.overlapped_us += lasted_us * u64::from(before.scan && before.advertise.is_some());
        note_spell(&mut node.scans, before.scan, radio.scan, self.now_us);
        note_spell(
            &mut node.slots,
            before.advertise.is_some(),
            radio.advertise.is_some(),
            self.now_us,
        );
        if before.advertise.is_none() && radio.advertise.is_some() {
            node.spell += 1;
            let spell = node.spell;
            let at_us =
                self.now_us + if self.prompt_radio { 0 } else { self.advertising_delay_us() };
            self.schedule_event(at_us, index, Event::Advertise { spell });
        }
    }

    fn advertise(&mut self, from: usize) {
        let Node { radio: Radio { advertise: Some(payload), .. }, spell, .. } = self.nodes[from]
        else {
            return;
        };
        for listener in (0..self.nodes.len()).filter(|&listener| listener != from) {
            let is_in_range = !self.nodes[from].away && !self.nodes[listener].away;
            if self.nodes[listener].radio.scan
                && is_in_range
                && !self.loses(from, listener)
                && !(self.jam)(from, listener, payload.as_bytes())
            {
                let at_us = self.now_us + 400 + self.latency_us();
                self.schedule_event(at_us, listener, Event::Report { from, payload });
            }
        }
        let at_us = self.now_us + 20_000 + self.advertising_delay_us();
        self.schedule_event(at_us, from, Event::Advertise { spell });
    }

    /// Draws every spell in full, unlike the planner and the emulator, so that it checks both.
    fn loses(&mut self, from: usize, to: usize) -> bool {
        let Some(burst_us) = self.burst_us else {
            return (self.random.below(1_000_000) as f64) < self.loss * 1e6;
        };
        let (is_bad, until_us) = self.fades.entry((from, to)).or_insert((true, 0));
        while *until_us <= self.now_us {
            *is_bad = !*is_bad;
            let mean_us = burst_us as f64 * if *is_bad { 1.0 } else { 1.0 / self.loss - 1.0 };
            let uniform = (self.random.below(1 << 32) + 1) as f64 / (1u64 << 32) as f64;
            *until_us += (-mean_us * uniform.ln()) as u64;
        }
        *is_bad
    }

    fn advertising_delay_us(&mut self) -> u64 {
        if self.slowest_adverts { 10_000 } else { self.random.below(10_001) }
    }

    fn latency_us(&mut self) -> u64 {
        if self.prompt_radio {
            return 500 + self.random.below(500);
        }
        self.random.below(self.schedule.latency_us.into())
    }

    fn schedule_event(&mut self, at_us: u64, node: usize, event: Event) {
        self.scheduled += 1;
        self.events.insert((at_us, self.scheduled), (node, event));
    }
}

fn note_spell(spells: &mut Vec<Range<u64>>, was_on: bool, is_on: bool, now_us: u64) {
    match spells.last_mut() {
        Some(spell) if was_on => spell.end = now_us,
        _ => spells.extend(is_on.then_some(now_us..now_us)),
    }
}
