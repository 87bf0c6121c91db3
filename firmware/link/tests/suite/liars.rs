//! Neighbours that lie about time, on the rendezvous link.

use crate::air::{Air, message};
use crate::rendezvous::MINUTE;
use crate::timing::{TEN_MINUTES, turns};

const PERIOD_US: u64 = 10 * MINUTE;

#[derive(Clone, Copy, Debug)]
enum Lie {
    /// The `skew` role.
    Rush,
    /// Rushes for so many periods, and then behaves for as many.
    Fits(u64),
    /// Follows nobody, on a crystal that is off by this much.
    Crystal(i64),
}

fn lying_ring(nodes: u8, k: u8, fast: u64, liars: &[(usize, Lie)]) -> Air {
    let deaf = liars.iter().filter(|(_, lie)| matches!(lie, Lie::Crystal(_)));
    let mut air = TEN_MINUTES.ring(nodes, k, &deaf.map(|liar| liar.0).collect::<Vec<_>>());
    air.set_fast(fast);
    air.nodes.iter_mut().for_each(|node| node.link.set_faults(liars.len() as u8));
    for &(node, lie) in liars {
        if let Lie::Crystal(drift_ppm) = lie {
            air.nodes[node].drift_ppm = drift_ppm;
        }
    }
    air.run(PERIOD_US / 2);
    air
}

/// The worst skew between correct nodes.
fn worst_skew_us(air: &mut Air, liars: &[(usize, Lie)], days: u64) -> u64 {
    worst_skew_in_us(air, liars, days * 144)
}

fn worst_skew_in_us(air: &mut Air, liars: &[(usize, Lie)], periods: u64) -> u64 {
    let is_correct = |&node: &usize| liars.iter().all(|liar| liar.0 != node);
    let correct: Vec<_> = (0..air.nodes.len()).filter(is_correct).collect();
    let skews_us = (0..periods).map(|period| {
        for &(node, lie) in liars {
            air.nodes[node].link.lie_about_time(match lie {
                Lie::Rush => true,
                Lie::Fits(periods) => period / periods % 2 == 0,
                Lie::Crystal(_) => false,
            });
        }
        air.worst_skew_us(&correct, 1, PERIOD_US)
    });
    skews_us.max().unwrap()
}

/// With one fast crystal, the last of the correct nodes', and with one slow one, the first.
fn assert_bounded(nodes: u8, k: u8, liars: &[(usize, Lie)], days: u64) {
    let correct = (0..nodes.into()).filter(|&node| liars.iter().all(|liar| liar.0 != node));
    let (first, last) = (correct.clone().min().unwrap(), correct.max().unwrap());
    for fast in [1 << last, !(1 << first)] {
        let mut air = lying_ring(nodes, k, fast, liars);
        let skew_us = worst_skew_us(&mut air, liars, days);
        println!("n = {nodes}, k = {k}, {liars:?}: {} ms in {days} days", skew_us / 1_000);
        // Unchecked, the skew would grow by 17 s a day.
        assert!(skew_us < u64::from(air.schedule.slot_us) / 2);
    }
}

/// The docs give the figures of 30 days.
fn days() -> u64 {
    std::env::var("EESMR_LINK_DAYS").map_or(1, |days| days.parse().unwrap())
}

#[test]
fn liars_that_are_only_ahead_or_only_behind_part_nobody() {
    let fits = [Lie::Fits(5), Lie::Fits(20), Lie::Fits(50)];
    let crystals = [300, 450, -100].map(|ppm| [Lie::Crystal(ppm); 3]);
    for lies in [[Lie::Rush; 3], fits].into_iter().chain(crystals) {
        assert_bounded(7, 4, &[1, 3, 5].into_iter().zip(lies).collect::<Vec<_>>(), days());
    }
    assert_bounded(7, 4, &[4, 5, 6].map(|node| (node, Lie::Rush)), days());
}

#[test]
fn no_lie_parts_nodes_that_all_hear_each_other_and_number_over_3f() {
    for other in [Lie::Fits(9), Lie::Crystal(0), Lie::Crystal(300)] {
        assert_bounded(7, 6, &[(2, Lie::Rush), (4, other)], days());
    }
}

#[test]
fn one_liar_parts_no_nodes_of_which_only_some_hear_it() {
    for lie in [Lie::Rush, Lie::Fits(9), Lie::Crystal(0)] {
        for fast in [0b000001, 0b000010] {
            let liars = [(5, lie)];
            let mut air = lying_ring(6, 2, fast, &liars);
            let skew_us = worst_skew_us(&mut air, &liars, days());
            println!("n = 6, k = 2, {liars:?}: {} ms in {} days", skew_us / 1_000, days());
            assert!(skew_us < u64::from(air.schedule.slot_us) / 2);
        }
    }
}

#[test]
fn in_a_thin_ring_one_liar_ahead_and_one_behind_part_the_slots() {
    let liars = [(4, Lie::Rush), (5, Lie::Rush), (6, Lie::Crystal(0))];
    let skew_us = worst_skew_us(&mut lying_ring(7, 4, 0b1, &liars), &liars, 1);
    println!("{liars:?}: {} ms in a day", skew_us / 1_000);
    assert!((16_000_000..18_000_000).contains(&skew_us), "no faster than the crystals part");
}

#[test]
fn a_flood_outlasts_the_usual_bound_where_slots_slide_but_not_one_that_allows_for_the_skew() {
    let liars = [(4, Lie::Rush), (5, Lie::Rush), (6, Lie::Crystal(0))];
    let mut longest = 0;
    for fast in [0b0001, 0b0010, 0b1000] {
        let mut air = lying_ring(7, 4, fast, &liars);
        air.flooding = true;
        // The liars relay nothing.
        air.jam = |from, _, payload| from > 3 && payload.len() > 6;
        for from in (0..4).cycle().take(60) {
            let (turn, bytes) = (air.nodes[from].turns_us.len(), message(air.now_us, 325));
            air.send(from, &bytes);
            let skew_us = worst_skew_in_us(&mut air, &liars, 2);
            let allowed = turns(7, 4).allowing_skew(skew_us).flood_cycles() as usize;
            for to in (0..4).filter(|&to| to != from) {
                let node = &air.nodes[to];
                let got = node.received.iter().find(|got| got.bytes == bytes).unwrap();
                let taken = node.turns_us.partition_point(|&turn_us| turn_us < got.at_us);
                let cycles = (taken + usize::from(to > from)).saturating_sub(turn);
                assert!(cycles <= allowed, "{from} to {to}: {cycles} cycles at {skew_us} µs");
                longest = longest.max(cycles);
            }
        }
    }
    assert!(longest > turns(7, 4).flood_cycles() as usize, "the attack should bite");
}

#[test]
fn a_node_returns_among_liars_that_rush_on_an_air_that_fades() {
    let liars = [(4, Lie::Rush), (5, Lie::Rush), (6, Lie::Rush)];
    for (away, fast) in [(0, 0b0010), (0, 0b0001), (2, 0b1011), (3, 0b1000), (3, 0b0110)] {
        for outage_us in [3 * PERIOD_US, 36 * PERIOD_US] {
            let mut air = lying_ring(7, 4, fast, &liars);
            (air.loss, air.burst_us) = (0.2, Some(500_000));
            let before_us = worst_skew_us(&mut air, &liars, 1);
            air.nodes[away].away = true;
            air.run(outage_us);
            air.nodes[away].away = false;
            air.run(12 * PERIOD_US);
            let after_us = worst_skew_us(&mut air, &liars, 1);
            println!("node {away} away, fast {fast:04b}: {before_us} µs, then {after_us} µs");
            assert!(after_us < u64::from(air.schedule.slot_us) / 2);
            (air.loss, air.burst_us) = (0.1, None);
            assert!(air.all_hear(&[0, 1, 2, 3], 2 * PERIOD_US));
        }
    }
}
