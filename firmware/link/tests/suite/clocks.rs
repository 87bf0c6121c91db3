use eesmr_link::{Requirements, Tuning};

use crate::air::{Air, BOTH_LINKS, HOUR, SECOND, message, ring};

/// Runs for `hours`, and checks each hour that every correct node still reaches its listeners.
fn run_checking_delivery(air: &mut Air, faulty: &[usize], hours: u64) {
    let correct: Vec<_> = (0..air.nodes.len()).filter(|node| !faulty.contains(node)).collect();
    for hour in 0..hours {
        air.run(HOUR);
        let bytes = |from: usize| message(hour * 100 + from as u64, 180);
        correct.iter().for_each(|&from| air.send(from, &bytes(from)));
        air.run_cycles(3);
        for (&to, &from) in correct.iter().flat_map(|to| correct.iter().map(move |from| (to, from)))
        {
            let node = &air.nodes[to];
            if node.config.in_neighbours >> from & 1 == 1 {
                let last = node.messages_from(from as u8).pop();
                assert_eq!(last, Some(bytes(from)), "{from} to {to} in hour {hour}");
            }
        }
    }
}

fn assert_no_overlap(air: &Air, faulty: &[usize]) {
    for (index, node) in air.nodes.iter().enumerate().filter(|(index, _)| !faulty.contains(index)) {
        assert_eq!(node.overlapped_us, 0, "node {index}, {:?}", air.schedule);
    }
}

#[test]
fn slots_stay_apart_for_hours_under_drift() {
    for tuning in BOTH_LINKS {
        for (nodes, k, drift_ppm) in [(7, 1, 100), (5, 3, 100), (5, 2, 1_000), (3, 2, 0)] {
            let mut air = Air::ring(&Requirements { drift_ppm, ..ring(nodes, k, tuning) });
            // One fast clock makes the longest chain of followers.
            air.nodes[1..].iter_mut().for_each(|node| node.drift_ppm = -i64::from(drift_ppm));
            run_checking_delivery(&mut air, &[], 6);
            assert_no_overlap(&air, &[]);
            // Nobody runs ahead of the fastest clock.
            assert!(air.nodes[0].link.correction_us() <= air.schedule.barrier_us.into());
            let parted_us = air.now_us / SECOND * 2 * u64::from(drift_ppm);
            let behind_us = parted_us.abs_diff(air.nodes[2].link.correction_us());
            assert!(behind_us < u64::from(air.schedule.guard_us) + parted_us / 500);
        }
    }
}

#[test]
fn dead_neighbours_leave_the_rest_in_step() {
    for tuning in BOTH_LINKS {
        let mut air = Air::ring(&Requirements { hops: 4, ..ring(7, 3, tuning) });
        air.run_cycles(5);
        (air.nodes[1].dead, air.nodes[2].dead) = (true, true);
        run_checking_delivery(&mut air, &[1, 2], 6);
        // A search for the dead may overlap a node's own slot.
        assert_no_overlap(&air, &[1, 2, 3, 4, 5]);
        assert!(air.skew_us(&[0, 3, 4, 5, 6]) < u64::from(air.schedule.guard_us / 2));
    }
}

/// How far apart nodes 0 to 2 are in true time, after more hours with nodes 3 and 4 faulty.
fn spread_after_us(air: &mut Air, hours: u64) -> i64 {
    run_checking_delivery(air, &[3, 4], hours);
    let ahead_us = air.nodes[..3].iter().map(|node| {
        node.link.correction_us() as i64 + node.drift_ppm * (air.now_us / SECOND) as i64
    });
    ahead_us.clone().max().unwrap() - ahead_us.min().unwrap()
}

#[test]
fn liars_far_beyond_the_stated_drift_pull_once_and_no_further() {
    for tuning in BOTH_LINKS {
        for liars_ppm in [[650, -650], [5_000, 600]] {
            let mut air = Air::ring(&Requirements { hops: 3, ..ring(5, 3, tuning) });
            (air.nodes[3].drift_ppm, air.nodes[4].drift_ppm) = (liars_ppm[0], liars_ppm[1]);
            let early_us = spread_after_us(&mut air, 1);
            let late_us = spread_after_us(&mut air, 12);
            assert!(early_us < 300_000, "{early_us}");
            assert!(late_us < early_us + 30_000, "{early_us} grew to {late_us}");
        }
    }
}

#[test]
fn liars_near_the_stated_drift_slide_slots_but_cost_no_message() {
    for tuning in BOTH_LINKS {
        let mut air = Air::ring(&Requirements { hops: 3, ..ring(5, 3, tuning) });
        (air.nodes[3].drift_ppm, air.nodes[4].drift_ppm) = (290, -290);
        run_checking_delivery(&mut air, &[3, 4], 8);
        assert!(air.nodes[1].overlapped_us > 0, "the attack should bite");
        // The limit is reckoned for the end of the next cycle.
        let reckoned_us = air.now_us + 3 * air.schedule.cycle_us();
        let allowance_us = u64::from(air.schedule.barrier_us) + air.schedule.cycle_us() / 2;
        let most_us = reckoned_us / SECOND * 201 + allowance_us;
        assert!(air.nodes[..3].iter().all(|node| node.link.correction_us() <= most_us));
    }
}

#[test]
fn timers_differ_in_rate_by_no_more_than_the_schedule_says() {
    for (tuning, drift_ppm) in [(Tuning::PAPER, 100), (Tuning::TUNED, 100), (Tuning::TUNED, 1_000)]
    {
        let mut air = Air::ring(&Requirements { drift_ppm, ..ring(3, 1, tuning) });
        // Node 0 is fast and moves as far as any node can. Node 1 is slow, and hears nobody.
        air.nodes[0].link.lie_about_time(true);
        air.nodes[1].away = true;
        air.run(HOUR);
        let [fast_us, slow_us] = [0, 1].map(|index| {
            let node = &air.nodes[index];
            (node.local_us(air.now_us) + node.link.correction_us()) as f64
        });
        let share = (fast_us / slow_us - 1.0) * 1e6 / f64::from(air.schedule.timer_skew_ppm());
        assert!((0.98..=1.0).contains(&share), "{share}");
    }
}
