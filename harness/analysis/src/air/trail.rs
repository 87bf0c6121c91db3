//! What one node's log says about whom it heard, and when.

use std::ops::Range;

use eesmr_control::{Counter, Event};

/// An id is used again after 32,768 rounds or 256 views, so a view counts as this many blocks.
const BLOCKS_A_VIEW: u32 = 128;

/// Times are board seconds since slot 0, and every list is in their order.
#[derive(Debug, Clone, Default)]
pub(crate) struct Trail {
    /// One that never ended has no finite end.
    pub outages_s: Vec<Range<f64>>,
    /// The steady-state proposals that it made or took.
    pub proposals: Vec<Held>,
    /// The length of each message that its link handed over.
    pub deliveries: Vec<(f64, u32)>,
    pub commits: Vec<(f64, u32)>,
    pub asks_s: Vec<f64>,
    /// When it blamed a leader, saw an equivocation or entered a later view.
    pub disputes_s: Vec<f64>,
    /// On the rendezvous link, what the protocol's clock showed from each time on.
    turns_s: Vec<(f64, f64)>,
    pub incomplete_messages: u32,
    pub unheard_slots: u32,
    view: u32,
}

#[derive(Debug, Clone, Copy)]
pub(crate) struct Held {
    pub id: u32,
    pub time_s: f64,
    /// Of the delivery before it, if it was another's.
    pub bytes: Option<u32>,
    /// How far the node had come, in blocks, which tells two uses of an id apart.
    pub progress: u32,
}

impl Trail {
    pub fn note(&mut self, event: Event, time_s: f64) {
        match event {
            Event::Away { .. } => self.outages_s.push(time_s..f64::INFINITY),
            Event::Back { .. } => {
                if let Some(outage) = self.outages_s.last_mut() {
                    outage.end = time_s;
                }
            }
            Event::Sent { id } => self.hold(id, time_s, None),
            Event::Received { id } => self.hold(id, time_s, self.deliveries.last().map(|it| it.1)),
            Event::Deliver { bytes, .. } => self.deliveries.push((time_s, bytes)),
            Event::Commit { height, .. } => self.commits.push((time_s, height)),
            Event::Ask { .. } => self.asks_s.push(time_s),
            Event::Blame { .. } | Event::Equivocation { .. } => self.disputes_s.push(time_s),
            Event::View { view: view @ 2.., .. } => {
                self.view = view;
                self.disputes_s.push(time_s);
            }
            Event::Turn { awake_us } => self.turns_s.push((time_s, awake_us as f64 / 1e6)),
            Event::Count { name: Counter::IncompleteMessages, value } => {
                self.incomplete_messages = value;
            }
            Event::Count { name: Counter::UnheardSlots, value } => self.unheard_slots = value,
            _ => {}
        }
    }

    fn hold(&mut self, id: u32, time_s: f64, bytes: Option<u32>) {
        if eesmr_consensus::is_steady_proposal(id) {
            let height = self.commits.last().map_or(0, |it| it.1);
            let progress = height.saturating_add(self.view.saturating_mul(BLOCKS_A_VIEW));
            self.proposals.push(Held { id, time_s, bytes, progress });
        }
    }

    pub fn rescale(&mut self, rate: f64) {
        let outages = self.outages_s.iter_mut().flat_map(|it| [&mut it.start, &mut it.end]);
        outages
            .chain(self.proposals.iter_mut().map(|it| &mut it.time_s))
            .chain(self.deliveries.iter_mut().chain(&mut self.commits).map(|it| &mut it.0))
            .chain(self.asks_s.iter_mut().chain(&mut self.disputes_s))
            .chain(self.turns_s.iter_mut().map(|it| &mut it.0))
            .for_each(|time_s| *time_s *= rate);
    }

    /// The protocol's clock at a board time.
    pub fn protocol_s(&self, time_s: f64) -> f64 {
        if self.turns_s.is_empty() || time_s.is_infinite() {
            return time_s;
        }
        let turns = self.turns_s.partition_point(|turn| turn.0 <= time_s);
        self.turns_s[..turns].last().map_or(0.0, |turn| turn.1)
    }

    pub fn height_at(&self, time_s: f64) -> u32 {
        let commits = self.commits.partition_point(|commit| commit.0 <= time_s);
        self.commits[..commits].last().map_or(0, |commit| commit.1)
    }

    pub fn was_away(&self, during_s: Range<f64>) -> bool {
        let ended = self.outages_s.partition_point(|outage| outage.end < during_s.start);
        self.outages_s.get(ended).is_some_and(|outage| outage.start <= during_s.end)
    }

    /// Whether its link handed over a message of this length.
    pub fn was_delivered(&self, bytes: u32, during_s: Range<f64>) -> bool {
        let earlier = self.deliveries.partition_point(|it| it.0 < during_s.start);
        let mut during = self.deliveries[earlier..].iter().take_while(|it| it.0 <= during_s.end);
        during.any(|it| it.1 == bytes)
    }
}

/// Whether one of these ascending times falls in the range.
pub(super) fn any_during(times_s: &[f64], during_s: Range<f64>) -> bool {
    let earlier = times_s.partition_point(|&time_s| time_s < during_s.start);
    times_s.get(earlier).is_some_and(|&time_s| time_s <= during_s.end)
}
