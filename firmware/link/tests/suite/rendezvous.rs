//! `link: rendezvous` on the air.

use eesmr_link::{EVERYONE, Rendezvous, Requirements, Tuning, Turns};

use crate::air::{Air, HOUR, Jam, SECOND, START_US, every_tuning, message, predecessors};

pub const MINUTE: u64 = 60 * SECOND;
pub const LOADS: &[&[usize]] = &[&[325, 135], &[180, 135]];
const AWAKE_CYCLES: u32 = 6;
const BUSY_US: u32 = 150_000;

pub fn requirements(nodes: u8, k: u8) -> Requirements<'static> {
    Requirements {
        tuning: Tuning::TUNED,
        largest_message_bytes: 1_500,
        busy_us: BUSY_US,
        ..Requirements::new(nodes, k, 180)
    }
}

struct Rack {
    air: Air,
    rendezvous: Rendezvous,
}

impl Rack {
    fn ring(requirements: &Requirements, period_us: Option<u64>) -> Self {
        let Requirements { nodes, k, .. } = *requirements;
        Self::new(requirements, true, period_us, |node| predecessors(node, k, nodes))
    }

    fn new(
        requirements: &Requirements,
        in_ring_order: bool,
        period_us: Option<u64>,
        in_neighbours: impl Fn(u8) -> u64,
    ) -> Self {
        let turns = Turns::plan(requirements, LOADS, in_ring_order).unwrap();
        let (schedule, rendezvous) = turns.schedule(AWAKE_CYCLES, period_us).unwrap();
        let mut air = Air::with(schedule, Some(rendezvous), requirements.loss, in_neighbours);
        air.flooding = true;
        Self { air, rendezvous }
    }

    /// One fast clock among slow ones makes the longest chain of followers.
    fn set_fastest(&mut self, fastest: usize) {
        let drift_ppm = i64::from(self.air.schedule.drift_ppm);
        self.air.nodes.iter_mut().for_each(|node| node.drift_ppm = -drift_ppm);
        self.air.nodes[fastest].drift_ppm = drift_ppm;
    }

    fn run_periods(&mut self, periods: u64) {
        self.air.run(periods * self.rendezvous.period_us());
    }

    /// Floods a message in each period, from each living node in turn. Every other must have it
    /// at a turn within `cycles` of the one at which it was sent.
    fn flood(&mut self, periods: usize, cycles: usize) {
        let nodes = 0..self.air.nodes.len();
        let living: Vec<_> = nodes.filter(|&node| !self.air.nodes[node].dead).collect();
        for &from in living.iter().cycle().take(periods) {
            let turn = self.air.nodes[from].turns_us.len();
            let bytes = message(self.air.now_us, 325);
            self.air.send(from, &bytes);
            while self.air.nodes[from].turns_us.len() < turn + AWAKE_CYCLES as usize {
                self.air.run_cycles(1);
            }
            for &to in living.iter().filter(|&&to| to != from) {
                let node = &self.air.nodes[to];
                let got = node.received.iter().find(|got| got.bytes == bytes);
                let due_us = node.turns_us[turn + cycles - usize::from(to > from)];
                assert!(got.is_some_and(|got| got.at_us <= due_us), "{from} to {to}, turn {turn}");
            }
        }
    }

    /// Slots come in the order of their nodes, and each ordinary one after `busy_us` of silence,
    /// even if the one before were full.
    fn assert_slots_apart(&self) {
        let living: Vec<_> = self.air.nodes.iter().filter(|node| !node.dead).collect();
        let cycles = living.iter().map(|node| node.slots.len()).min().unwrap();
        assert!(cycles > 2 * AWAKE_CYCLES as usize);
        let air_us = self.air.schedule.slot_us - self.air.schedule.guard_us;
        let mut free_us = 0;
        for cycle in 0..cycles {
            let index = cycle as u32 % (AWAKE_CYCLES + self.rendezvous.roll_calls());
            let is_awake = (1..=AWAKE_CYCLES).contains(&index);
            let (silence_us, full_us) = if is_awake { (BUSY_US, air_us) } else { (0, 0) };
            for node in &living {
                let slot = &node.slots[cycle];
                assert!(slot.start > free_us + u64::from(silence_us), "cycle {cycle}");
                free_us = slot.end.max(slot.start + u64::from(full_us));
            }
        }
        assert!(living.iter().all(|node| node.link.counters().late_steps == 0));
    }
}

#[test]
fn a_message_rounds_the_ring_in_a_cycle_wherever_the_fastest_clock_is() {
    for period_us in [None, Some(10 * MINUTE), Some(HOUR)] {
        for (nodes, k) in [(7, 1), (5, 3), (2, 1)] {
            for fastest in 0..nodes {
                let mut rack = Rack::ring(&requirements(nodes, k), period_us);
                rack.set_fastest(fastest.into());
                rack.air.slowest_adverts = fastest % 2 == 1;
                rack.flood(25, 1);
                rack.assert_slots_apart();
                assert!(rack.air.nodes.iter().all(|node| node.overlapped_us == 0));
                // Nobody runs ahead of the fastest clock.
                let correction_us = rack.air.nodes[usize::from(fastest)].link.correction_us();
                assert!(correction_us <= rack.air.schedule.barrier_us.into());
            }
        }
    }
}

#[test]
fn a_message_rounds_the_ring_in_a_cycle_with_f_nodes_dead() {
    for dead in [[1, 2, 3, 4, 5, 6], [0, 2, 4, 6, 8, 10], [10, 11, 12, 0, 1, 2]] {
        let requirements = Requirements { hops: 3, ..requirements(13, 7) };
        let mut rack = Rack::ring(&requirements, Some(10 * MINUTE));
        rack.set_fastest(7);
        dead.into_iter().for_each(|node| rack.air.nodes[node].dead = true);
        rack.flood(30, 1);
        rack.assert_slots_apart();
    }
}

#[test]
fn against_the_order_of_the_slots_a_hop_takes_a_cycle() {
    for fastest in 0..5 {
        let successor = |node: u8| 1u64 << ((node + 1) % 5);
        let mut rack = Rack::new(&requirements(5, 1), false, Some(20 * MINUTE), successor);
        rack.set_fastest(fastest);
        rack.flood(40, 4);
        rack.assert_slots_apart();
    }
}

#[test]
fn slots_stay_apart_where_a_correction_takes_several_roll_calls() {
    for fastest in 0..7 {
        // The slot just before the fastest node's is the fourth to follow it.
        let second_after = |node: u8| 1u64 << ((node + 2) % 7);
        let mut rack = Rack::new(&requirements(7, 1), false, Some(20 * MINUTE), second_after);
        rack.set_fastest(fastest);
        rack.run_periods(40);
        rack.assert_slots_apart();
    }
}

#[test]
fn every_tuning_that_announces_delivers() {
    for tuning in every_tuning().filter(|&tuning| tuning != Tuning::PAPER) {
        let mut rack = Rack::ring(&Requirements { tuning, ..requirements(5, 2) }, Some(HOUR));
        rack.flood(5, 1);
        rack.assert_slots_apart();
    }
}

#[test]
fn periods_of_a_day_lose_no_neighbour() {
    for drift_ppm in [0, 100, 1_000] {
        let mut rack =
            Rack::ring(&Requirements { drift_ppm, ..requirements(5, 2) }, Some(24 * HOUR));
        assert!(rack.rendezvous.longest_sleep_us(&rack.air.schedule) < 31 * MINUTE);
        rack.set_fastest(3);
        rack.flood(5, 1);
        rack.assert_slots_apart();
        assert!(rack.air.nodes.iter().all(|node| node.link.counters().unheard_slots <= 2));
    }
}

#[test]
fn a_missed_roll_call_costs_no_message() {
    let mut rack = Rack::ring(&requirements(4, 1), Some(20 * MINUTE));
    rack.set_fastest(0);
    rack.flood(3, 1);
    // No beacon at all gets from node 1 to node 2, for a whole period.
    rack.air.jam = |from, _, payload| from == 1 && payload.len() == 6;
    rack.flood(1, 1);
    rack.air.jam = |_, _, _| false;
    rack.flood(8, 1);
    assert!(rack.air.nodes[2].link.counters().unheard_slots >= 5);
}

#[test]
fn the_radio_is_off_for_the_whole_sleep() {
    let mut rack = Rack::ring(&requirements(5, 3), Some(10 * MINUTE));
    rack.set_fastest(0);
    rack.air.nodes[2].dead = true;
    rack.flood(20, 1);
    let schedule = rack.air.schedule;
    let window_us = u64::from(AWAKE_CYCLES + 1) * schedule.cycle_us();
    for node in rack.air.nodes.iter().filter(|node| !node.dead) {
        let mut spells: Vec<_> = node.scans.iter().chain(&node.slots).collect();
        spells.sort_by_key(|spell| spell.start);
        let gaps_us = spells.windows(2).map(|pair| pair[1].start.saturating_sub(pair[0].end));
        let sleeps_us: Vec<_> = gaps_us.filter(|&gap_us| gap_us > schedule.cycle_us()).collect();
        // A sweep for the dead node takes under a thousandth of its silence.
        let sweep_us = rack.air.now_us / 1_000;
        let least_us = 10 * MINUTE - window_us - u64::from(schedule.guard_us) - sweep_us;
        let allowed_us = least_us..=rack.rendezvous.longest_sleep_us(&schedule);
        assert_eq!(sleeps_us.iter().filter(|gap_us| allowed_us.contains(gap_us)).count(), 19);
        assert!(sleeps_us.iter().all(|gap_us| gap_us <= allowed_us.end()));
    }
}

#[test]
fn a_long_message_spans_slots_and_the_sleep() {
    let mut rack = Rack::ring(&requirements(3, 1), Some(2 * HOUR));
    rack.air.flooding = false;
    let sent: Vec<_> =
        (0..8).map(|tag| message(tag, [1_500, 135, 1_100][tag as usize % 3])).collect();
    rack.air.run_cycles(5);
    sent.iter().for_each(|bytes| rack.air.send(0, bytes));
    rack.run_periods(4);
    assert_eq!(rack.air.nodes[1].messages_from(0), sent);
}

#[test]
fn a_turn_takes_what_fits_the_slot() {
    let mut rack = Rack::ring(&requirements(3, 1), None);
    let link = &mut rack.air.nodes[0].link;
    for (taken, refused) in [(&[325, 135][..], 1), (&[135, 135], 135), (&[1], 1_500), (&[1_500], 1)]
    {
        for &bytes in taken {
            assert!(link.fits_turn(bytes), "{taken:?}");
            link.send(&vec![0; bytes], EVERYONE, &[0; 16]).unwrap();
        }
        assert!(!link.fits_turn(refused), "{taken:?}");
        link.abandon();
    }
    assert!(!link.fits_turn(usize::MAX));
}

#[test]
fn an_abandoned_message_does_not_harm_the_next() {
    let mut rack = Rack::ring(&requirements(3, 1), None);
    rack.air.send(0, &message(1, 1_500));
    rack.air.run_cycles(2);
    assert!(rack.air.nodes[0].link.is_sending());
    rack.air.nodes[0].link.abandon();
    rack.air.send(0, &message(2, 325));
    rack.air.run_cycles(1);
    assert_eq!(rack.air.nodes[1].messages_from(0), [message(2, 325)]);
}

#[test]
fn turns_count_across_periods_and_precede_the_slot_by_the_busy_time() {
    let mut rack = Rack::ring(&requirements(3, 1), Some(HOUR));
    rack.run_periods(5);
    let cycles = (AWAKE_CYCLES + rack.rendezvous.roll_calls()) as usize;
    for node in &rack.air.nodes {
        assert_eq!(node.turns_us.len(), 5 * AWAKE_CYCLES as usize);
        for (turns_us, slots) in
            node.turns_us.chunks(AWAKE_CYCLES as usize).zip(node.slots.chunks(cycles))
        {
            for (turn_us, slot) in turns_us.iter().zip(&slots[1..]) {
                assert!((slot.start - turn_us).abs_diff(BUSY_US.into()) <= 3_100);
            }
        }
    }
    assert_eq!(Air::ring(&requirements(3, 1)).nodes[0].link.turn_us(0), None);
}

#[test]
fn a_hostile_neighbour_gets_a_slots_listening_in_a_cycle_and_no_more() {
    let withhold: [Jam; 3] = [
        |from, _, _| from == 0,
        // Symbols alone keep a listener waiting for an announcement.
        |from, _, payload| from == 0 && payload[5] >> 5 != 7,
        |from, _, payload| from == 0 && payload[4] < 45,
    ];
    for (jam, liar_ppm) in withhold.into_iter().flat_map(|jam| [(jam, 0), (jam, 250), (jam, -900)])
    {
        for period_us in [10 * MINUTE, 3 * HOUR] {
            let mut rack = Rack::ring(&requirements(3, 1), Some(period_us));
            (rack.air.jam, rack.air.flooding, rack.air.nodes[0].drift_ppm) = (jam, false, liar_ppm);
            (0..200).for_each(|tag| rack.air.send(0, &message(tag, [325, 135][tag as usize % 2])));
            rack.run_periods(12);
            let victim = &rack.air.nodes[1];
            let slot_us = u64::from(rack.air.schedule.slot_us);
            let scans_us = victim.scans.iter().map(|scan| scan.end - scan.start);
            let (sweeps_us, scans_us): (Vec<_>, Vec<_>) = scans_us.partition(|&it| it > slot_us);
            assert!(scans_us.iter().sum::<u64>() <= victim.slots.len() as u64 * slot_us);
            // It is the victim's only neighbour, so once it is lost the search is eager.
            assert!(sweeps_us.len() <= 12 * rack.rendezvous.roll_calls() as usize);
            assert!(sweeps_us.iter().sum::<u64>() < rack.air.now_us * 6 / 100);
            assert!(victim.scanned_us > 3 * slot_us, "the attack should bite");
        }
    }
}

#[test]
fn a_dead_neighbour_is_probed_seldom_and_heard_when_it_returns() {
    let mut rack = Rack::ring(&requirements(4, 2), Some(10 * MINUTE));
    rack.set_fastest(2);
    rack.air.jam = |from, to, _| (from, to) == (0, 1);
    rack.run_periods(40);
    let scanned_us = rack.air.nodes[1].scanned_us;
    assert!(scanned_us < 40 * u64::from(rack.air.schedule.slot_us), "{scanned_us}");
    rack.air.jam = |_, _, _| false;
    rack.run_periods(2);
    rack.air.send(0, &message(1, 100));
    rack.run_periods(1);
    assert_eq!(rack.air.nodes[1].messages_from(0), [message(1, 100)]);
}

/// The mean time for which a node scans and advertises in a period. `--nocapture` shows it.
fn radio_us(prompt_radio: bool, blocks: bool) -> (u64, u64) {
    const PERIODS: u64 = 100;
    let requirements = Requirements { hops: 3, ..requirements(13, 7) };
    let mut rack = Rack::ring(&requirements, Some(10 * MINUTE));
    rack.air.prompt_radio = prompt_radio;
    for period in 0..PERIODS {
        if blocks {
            rack.air.send(0, &message(period, 180));
        }
        rack.air
            .run(START_US + (period + 1) * 10 * MINUTE - MINUTE - rack.air.now_us.max(START_US));
    }
    let nodes = &rack.air.nodes;
    let scanned_us: u64 = nodes.iter().map(|node| node.scanned_us).sum();
    let slots = nodes.iter().flat_map(|node| &node.slots);
    let advertised_us: u64 = slots.map(|slot| slot.end - slot.start).sum();
    let means_us = (scanned_us / 13 / PERIODS, advertised_us / 13 / PERIODS);
    let cycle_us = rack.air.schedule.cycle_us();
    println!("prompt {prompt_radio}, blocks {blocks}: {means_us:?} µs, cycle {cycle_us} µs");
    assert!(cycle_us < 28 * SECOND);
    means_us
}

#[test]
fn a_period_takes_little_listening_and_advertising() {
    let measured = [(true, false), (true, true), (false, false)].map(|(a, b)| radio_us(a, b));
    let limits_us = [(600_000, 1_300_000), (880_000, 1_950_000), (950_000, 1_300_000)];
    for (measured_us, limit_us) in measured.into_iter().zip(limits_us) {
        assert!(measured_us.0 < limit_us.0 && measured_us.1 < limit_us.1, "{measured_us:?}");
    }
}
