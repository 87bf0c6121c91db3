//! Tells the protocol's work from the link's upkeep, by a node's own log and trace.
//!
//! Work is the energy of the protocol's spans, and what each cycle of slots that carried a message
//! cost beyond the quiet cycles around it. All else is upkeep.

use eesmr_energy::{Cut, Energy};
use eesmr_statistics::mean;

use crate::activity::{Activity, Link, Stretch};

/// How many quiet cycles give a busy one its baseline. A dead neighbour is tried once in 8.
const BASELINE_CYCLES: usize = 32;
/// Any message keeps the radio on for at least twice a beacon's time, or costs no more than one.
const BEACON_SLACK: f64 = 1.25;
/// A message is delivered within this long of the end of the listening that completed it.
const DELIVERY_LAG_S: f64 = 0.01;

/// The net energy of a node's work. `None` if it used its radio, and no cycle was quiet.
pub(crate) fn work_mj(activity: &Activity, link: &Link, energy: &Energy) -> Option<f64> {
    let timeline = energy.timeline.as_ref()?;
    let meter_s = |board_s: f64| energy.clock.meter_s(activity.boot, (board_s * 1e6) as u64);
    // The capture shows all of this boot's clock, or none.
    meter_s(0.0)?;
    let net_mj = |cut, Stretch { from_s, to_s }| {
        let ends = meter_s(from_s).zip(meter_s(to_s));
        ends.map_or(0.0, |(from_s, to_s)| timeline.net_mj(cut, from_s, to_s))
    };
    Split::new(activity, link, &net_mj).work_mj()
}

struct Split<'a> {
    activity: &'a Activity,
    link: &'a Link,
    net_mj: &'a dyn Fn(Cut, Stretch) -> f64,
    /// How long an empty slot of its own keeps the node's radio on.
    beacon_s: f64,
    /// The stays in which the node waited for a slot's announcement or beacon.
    searches: Vec<Stretch>,
}

struct Cycle {
    time: Stretch,
    is_busy: bool,
    /// It is whole, and follows another at once. After a pause a node listens for longer.
    is_usual: bool,
}

impl<'a> Split<'a> {
    fn new(
        activity: &'a Activity,
        link: &'a Link,
        net_mj: &'a dyn Fn(Cut, Stretch) -> f64,
    ) -> Self {
        let mut lengths_s: Vec<f64> = activity.sending.iter().map(Stretch::length_s).collect();
        lengths_s.sort_by(f64::total_cmp);
        // Not the shortest, which a late step may have cut.
        let beacon_s = lengths_s.get(lengths_s.len() / 10).copied().unwrap_or(0.0);
        let pause_s = beacon_s.max(link.slot_s / 2.0);
        let searches = if link.dozes { searches(activity, pause_s) } else { Vec::new() };
        Self { activity, link, net_mj, beacon_s, searches }
    }

    fn work_mj(&self) -> Option<f64> {
        let cycles = self.cycles();
        let quiet = cycles.iter().filter(|cycle| !cycle.is_busy && cycle.is_usual);
        let quiet: Vec<Stretch> = quiet.map(|cycle| cycle.time).collect();
        let spans = self.activity.computing.iter().map(|&span| (self.net_mj)(Cut::Spans, span));
        let mut work_mj = spans.sum();
        for busy in cycles.iter().filter(|cycle| cycle.is_busy) {
            let later = quiet.partition_point(|cycle| cycle.from_s < busy.time.from_s);
            let end = (later + BASELINE_CYCLES / 2).max(BASELINE_CYCLES).min(quiet.len());
            work_mj +=
                self.extra_mj(busy.time, &quiet[end.saturating_sub(BASELINE_CYCLES)..end])?;
        }
        Some(work_mj)
    }

    /// Each cycle is placed by the node's own slot in it, so drift and sleep do not shift it.
    fn cycles(&self) -> Vec<Cycle> {
        let Link { cycle_s, slot_s, .. } = *self.link;
        let Activity { sending, run, .. } = self.activity;
        let mut own_slots_s: Vec<f64> = sending.iter().map(|stay| stay.from_s).collect();
        own_slots_s.dedup_by(|later_s, first_s| *later_s - *first_s < cycle_s - slot_s / 2.0);
        let offset_s = own_slots_s.first().map_or(0.0, |first_s| first_s - run.from_s);

        let mut cycles: Vec<Cycle> = Vec::new();
        for own_slot_s in own_slots_s {
            let from_s = own_slot_s - offset_s;
            let time = Stretch { from_s, to_s: (from_s + cycle_s).min(run.to_s) };
            let follows = cycles.last().is_some_and(|last| from_s - last.time.to_s < slot_s / 2.0);
            let is_usual = follows && time.to_s < run.to_s;
            let is_roll_call = self.link.has_roll_calls && !follows;
            cycles.push(Cycle { time, is_busy: !is_roll_call && self.is_busy(time), is_usual });
        }
        cycles
    }

    /// A message that the node sleeps through is not logged, but makes it wake once more.
    fn is_busy(&self, cycle: Stretch) -> bool {
        let Activity { sending, listening, deliveries_s, .. } = self.activity;
        let sending_s: f64 = cycle.clip(sending).map(|stay| stay.length_s()).sum();
        let wakings = cycle.overlapping(listening).iter().filter(|stay| stay.to_s <= cycle.to_s);
        sending_s > BEACON_SLACK * self.beacon_s
            || wakings.count() > self.link.in_neighbours
            || cycle.holds_any(deliveries_s)
    }

    /// What the link spent in a busy cycle, beyond the same part of the quiet ones.
    ///
    /// How long a search takes is a matter of clocks and lost adverts, not of messages. So every
    /// search counts as a usual one, and the longer listening after a sleep is left to upkeep.
    fn extra_mj(&self, busy: Stretch, quiet: &[Stretch]) -> Option<f64> {
        let same_part = |it: &Stretch| Stretch { to_s: it.from_s + busy.length_s(), ..*it };
        let baseline_mj = mean(quiet.iter().map(|cycle| self.link_mj(same_part(cycle))))?;
        let searches_mj = |cycle: Stretch| cycle.clip(&self.searches).map(|it| self.link_mj(it));
        let usual_mj = mean(quiet.iter().copied().flat_map(searches_mj));
        let excess_mj: f64 = searches_mj(busy).filter_map(|mj| Some(mj - usual_mj?)).sum();
        Some(self.link_mj(busy) - baseline_mj - excess_mj)
    }

    /// All net energy but that of the protocol's spans.
    fn link_mj(&self, time: Stretch) -> f64 {
        let spans = time.clip(&self.activity.computing).map(|span| (self.net_mj)(Cut::Spans, span));
        (self.net_mj)(Cut::Spans, time) + (self.net_mj)(Cut::Radio, time) - spans.sum::<f64>()
    }
}

/// The stays that hear no fragment. Fragments follow their announcement, and each other, within
/// `pause_s`, until the message is delivered.
fn searches(activity: &Activity, pause_s: f64) -> Vec<Stretch> {
    let delivers = |stay: &Stretch| {
        let around = Stretch { from_s: stay.from_s, to_s: stay.to_s + DELIVERY_LAG_S };
        around.holds_any(&activity.deliveries_s)
    };
    let is_search = |&(index, stay): &(usize, &Stretch)| {
        let before = activity.listening[..index].last();
        let continues = before.is_some_and(|it| stay.from_s - it.to_s <= pause_s && !delivers(it));
        !continues && !delivers(stay)
    };
    activity.listening.iter().enumerate().filter(is_search).map(|(_, stay)| *stay).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    const LINK: Link =
        Link { slot_s: 1.0, cycle_s: 2.0, in_neighbours: 1, dozes: true, has_roll_calls: false };

    fn stretch(from_s: f64, length_s: f64) -> Stretch {
        Stretch { from_s, to_s: from_s + length_s }
    }

    /// Two windows of `cycles` cycles, 100 s apart. In the first cycle of each, the node searches
    /// for `guard_s`, hears a message for 0.25 s, computes for 0.125 s and sends for 0.5 s more.
    fn work_mj(link: &Link, cycles: u32, guard_s: f64) -> Option<f64> {
        let mut activity = Activity { run: stretch(0.0, 200.0), ..Activity::default() };
        for mut window_s in [0.0, 100.0] {
            if link.has_roll_calls {
                activity.listening.push(stretch(window_s + 0.4 - guard_s, guard_s));
                activity.sending.push(stretch(window_s + 1.2, 0.1 + guard_s));
                window_s += link.cycle_s;
            }
            activity.listening.push(stretch(window_s + 0.4 - guard_s, guard_s));
            activity.listening.push(stretch(window_s + 0.45, 0.25));
            activity.deliveries_s.push(window_s + 0.7);
            activity.computing.push(stretch(window_s + 0.7, 0.125));
            activity.sending.push(stretch(window_s + 1.2, 0.6));
            for start_s in (1..cycles).map(|cycle| window_s + 2.0 * f64::from(cycle)) {
                activity.listening.push(stretch(start_s + 0.38, 0.02));
                activity.sending.push(stretch(start_s + 1.2, 0.1));
            }
        }
        // The core draws 40 mW, the receiver 20 mW and the transmitter 2 mW.
        let net_mj = |cut, time: Stretch| {
            let on_s = |stays| time.clip(stays).map(|it| it.length_s()).sum::<f64>();
            match cut {
                Cut::Spans => 40.0 * on_s(&activity.computing),
                Cut::Radio => 20.0 * on_s(&activity.listening) + 2.0 * on_s(&activity.sending),
            }
        };
        Split::new(&activity, link, &net_mj).work_mj()
    }

    #[test]
    fn work_is_what_messages_add_however_long_the_window_or_the_guard() {
        for (cycles, guard_s) in [(2, 0.02), (40, 0.02), (5, 0.35)] {
            for link in [LINK, Link { has_roll_calls: true, ..LINK }] {
                let found_mj = work_mj(&link, cycles, guard_s).unwrap();
                assert!((found_mj - 2.0 * (5.0 + 5.0 + 1.0)).abs() < 1e-6, "{found_mj}");
            }
        }
    }

    #[test]
    fn with_no_quiet_cycle_there_is_no_figure() {
        assert_eq!(work_mj(&LINK, 1, 0.02), None);
    }
}
