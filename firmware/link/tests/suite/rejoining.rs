//! Outages, and an air that fades.

use crate::air::{Air, HOUR};
use crate::rendezvous::MINUTE;
use crate::timing::{DAY, EVERY_LINK, Kind, TEN_MINUTES};

const STEP_US: u64 = 20 * MINUTE;

fn take_away(air: &mut Air, away: &[usize], outage_us: u64) {
    air.run(HOUR + 5 * MINUTE);
    away.iter().for_each(|&node| air.nodes[node].away = true);
    air.run(outage_us);
    away.iter().for_each(|&node| air.nodes[node].away = false);
}

/// How long until the living hear each other and are in order, and stay so for six hours.
fn rejoining_us(air: &mut Air, longest_us: u64) -> Option<u64> {
    let living: Vec<_> = (0..air.nodes.len()).filter(|&node| !air.nodes[node].dead).collect();
    let (back_us, mut astray_us) = (air.now_us, air.now_us);
    while air.now_us < astray_us + 6 * HOUR {
        let all_hear = air.all_hear(&living, STEP_US);
        if !all_hear || air.skew_us(&living) >= air.schedule.guard_us.into() {
            astray_us = air.now_us;
        }
        if astray_us > back_us + longest_us {
            return None;
        }
    }
    Some(astray_us - back_us)
}

fn assert_rejoins(air: &mut Air, longest_us: u64, case: &str) {
    let took_us = rejoining_us(air, longest_us).unwrap_or_else(|| panic!("{case}"));
    println!("{case}: {} min", took_us / MINUTE);
    assert!(air.nodes.iter().all(|node| node.link.counters().late_steps == 0), "{case}");
}

#[test]
fn the_fastest_and_the_slowest_node_fall_back_in_and_disturb_nobody() {
    for kind in EVERY_LINK {
        for outage_us in [30 * MINUTE, DAY, 7 * DAY] {
            for fast in [0b00100, 0b11011] {
                let mut air = kind.ring(5, 3, &[]);
                air.set_fast(fast);
                take_away(&mut air, &[2], outage_us);
                let case = format!("{kind:?}, {} min away, fast {fast:05b}", outage_us / MINUTE);
                let before_us = air.nodes[0].link.correction_us();
                let since_us = air.now_us;
                assert_rejoins(&mut air, outage_us / 32 + 2 * HOUR, &case);
                // The others go on at the pace of the fastest, and make up no lost ground.
                let parted_us = (air.now_us - since_us) / 4_900;
                let moved_us = air.nodes[0].link.correction_us() - before_us;
                assert!(moved_us < parted_us + u64::from(air.schedule.guard_us), "{case}");
            }
        }
    }
}

#[test]
fn turns_keep_their_numbers_when_clocks_part_by_several_periods() {
    for fast in [0b010, 0b101] {
        let mut air = Kind::Rendezvous { period_us: 50_000_000 }.ring(3, 2, &[]);
        air.set_fast(fast);
        take_away(&mut air, &[1], 8 * DAY);
        assert!(air.skew_us(&[0, 1, 2]) > 2 * MINUTE);
        assert_rejoins(&mut air, 8 * HOUR, &format!("fast {fast:03b}"));
    }
}

#[test]
fn a_ring_closes_again_though_the_outage_cut_it() {
    for kind in EVERY_LINK {
        for (nodes, k, dead) in [(7, 4, &[4, 5, 6][..]), (4, 1, &[])] {
            for fast in [0b1000, 0b0111, 0b0010] {
                let mut air = kind.ring(nodes, k, &[]);
                air.set_fast(fast);
                dead.iter().for_each(|&node| air.nodes[node].dead = true);
                take_away(&mut air, &[3], DAY);
                assert_rejoins(&mut air, 2 * DAY, &format!("{kind:?}, k = {k}, fast {fast:04b}"));
            }
        }
    }
}

#[test]
fn all_find_each_other_after_a_day_in_which_nobody_heard_anything() {
    for kind in EVERY_LINK {
        for drifts_ppm in [[100, -100, 100, -100, 100], [-100, 50, 0, 100, -50]] {
            let mut air = kind.ring(5, 3, &[]);
            air.nodes.iter_mut().zip(drifts_ppm).for_each(|(node, ppm)| node.drift_ppm = ppm);
            take_away(&mut air, &[0, 1, 2, 3, 4], DAY);
            assert_rejoins(&mut air, 2 * DAY, &format!("{kind:?}, {drifts_ppm:?}"));
        }
    }
}

#[test]
fn a_search_takes_a_bounded_share_of_the_time() {
    // On the tuned link, each lost neighbour is also probed in one slot of 24.
    for (kind, most) in
        [(EVERY_LINK[1], [0.06 + 2.0 / 24.0, 0.003 + 1.0 / 24.0]), (TEN_MINUTES, [0.06, 0.003])]
    {
        let mut air = kind.ring(3, 2, &[]);
        air.nodes[0].away = true;
        for days in [1, 2, 4, 8, 15] {
            air.run(days * DAY);
            let shares = [0, 1].map(|node| air.nodes[node].scanned_us as f64 / air.now_us as f64);
            println!("{kind:?} after {} days: {shares:?}", air.now_us / DAY);
            assert!(shares[0] < most[0] && shares[1] < most[1]);
        }
    }
}

#[test]
fn a_month_of_fades_leaves_the_slots_in_order() {
    for kind in EVERY_LINK {
        // Each node keeps time from one neighbour, and node 2 has the fastest clock at second hand.
        let mut air = kind.ring(3, 1, &[]);
        (air.loss, air.burst_us) = (0.2, Some(500_000));
        air.set_fast(0b001);
        air.run(5 * MINUTE);
        let skew_us = air.worst_skew_us(&[0, 1, 2], 30 * 144, 10 * MINUTE);
        let (node, guard_us) = (&air.nodes[1], air.schedule.guard_us);
        let missed = f64::from(node.link.counters().unheard_slots) / node.slots.len() as f64;
        println!("{kind:?}: {skew_us} µs apart, guard {guard_us} µs, {missed:.3} of slots missed");
        assert!(missed > 0.1, "the fades should bite");
        assert!(skew_us < guard_us.into());
    }
}
