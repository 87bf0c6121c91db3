//! Plans for losses that come in spells, held against a simulated air that has them.

use eesmr_link::{Losses, PlanError, Requirements, Tuning, Turns};

use crate::air::{Air, BOTH_LINKS, every_tuning, message, predecessors, ring};
use crate::rendezvous::LOADS;

const LOSS: f64 = 0.2;

/// The share of messages that a listener missed, when every node sends one in each slot.
fn missed_share(mut air: Air, burst_us: u64, bytes: usize, each: u64) -> f64 {
    air.burst_us = Some(burst_us);
    let nodes = air.nodes.len();
    for number in 0..each {
        (0..nodes).for_each(|node| air.send(node, &message(number << 8 | node as u64, bytes)));
        while air.nodes.iter().any(|node| u64::from(node.link.counters().messages_sent) <= number) {
            air.run_cycles(1);
        }
    }
    air.run_cycles(1);
    let links: u32 = air.nodes.iter().map(|node| node.config.in_neighbours.count_ones()).sum();
    let received: usize = air.nodes.iter().map(|node| node.received.len()).sum();
    1.0 - received as f64 / (each * u64::from(links)) as f64
}

#[test]
fn a_listener_misses_as_much_as_planned_and_a_plan_without_the_bursts_misses_far_more() {
    // A lax target, so that failures are common enough to count. The longer burst needs long steps.
    for (burst_us, has_long_steps) in [(150_000, false), (600_000, true)] {
        for (name, tuning, bytes) in [
            ("paper", Tuning::PAPER, 25),
            ("tuned", Tuning::TUNED, 180),
            ("rendezvous", Tuning::TUNED, 180),
        ] {
            let wanted = Requirements { loss: LOSS, reliability: 0.97, ..ring(4, 3, tuning) };
            let wanted = Requirements { steady_message_bytes: bytes, ..wanted };
            let plan = |burst_us| {
                if name != "rendezvous" {
                    return (wanted.plan_in_bursts(burst_us).unwrap().schedule, None);
                }
                let turns = Turns::plan_in_bursts(&wanted, burst_us, LOADS, true).unwrap();
                let (schedule, rendezvous) = turns.schedule(6, None).unwrap();
                (schedule, Some(rendezvous))
            };
            let missed = |(schedule, rendezvous), each| {
                let air = Air::with(schedule, rendezvous, LOSS, |node| predecessors(node, 3, 4));
                missed_share(air, burst_us, bytes, each)
            };
            let (schedule, rendezvous) = plan(Some(burst_us));
            let losses = Losses::new(LOSS, Some(burst_us));
            let planned = losses.message_failure(&schedule, rendezvous.as_ref(), bytes);
            let (found, unplanned) =
                (missed((schedule, rendezvous), 1_000), missed(plan(None), 100));
            println!(
                "{name}, {burst_us} µs: {planned:.4} planned, {found:.4} found, {unplanned:.3} without"
            );
            assert_eq!(schedule.has_long_steps(), has_long_steps, "{name}");
            assert!((1.0 - planned).powi(3) >= 0.97, "{name}: {planned}");
            // Three standard deviations of 120 misses.
            assert!((0.25..1.27).contains(&(found / planned)), "{name}: {found} for {planned}");
            assert!(unplanned > 5.0 * planned, "{name}: {unplanned}");
        }
    }
}

#[test]
fn long_steps_carry_messages_of_any_size_under_every_tuning() {
    for tuning in every_tuning() {
        let wanted = Requirements { loss: LOSS, reliability: 0.999_99, ..ring(3, 1, tuning) };
        let schedule = wanted.plan_in_bursts(Some(300_000)).unwrap().schedule;
        assert!(schedule.has_long_steps());
        let mut air = Air::with(schedule, None, LOSS, |node| predecessors(node, 1, 3));
        air.burst_us = Some(300_000);
        let sent = [1, 26, 1_000, 180].map(|bytes| message(bytes as u64, bytes));
        sent.iter().for_each(|bytes| air.send(0, bytes));
        air.run_cycles(12);
        assert_eq!(air.nodes[1].messages_from(0), sent, "{tuning:?}");
    }
}

#[test]
fn repeats_follow_the_closed_form() {
    let wanted = Requirements { loss: LOSS, ..ring(7, 3, Tuning::PAPER) };
    let schedule = wanted.plan_in_bursts(Some(500_000)).unwrap().schedule;
    let stays_bad = LOSS + (1.0 - LOSS) * (-30.0_f64 / 400.0).exp();
    let failure = |events: u8| LOSS * stays_bad.powi(i32::from(events) - 1);
    assert!(3.0 * failure(schedule.redundancy) <= 1e-4);
    assert!(3.0 * failure(schedule.redundancy - 1) > 1e-4);
    let planned = Losses::new(LOSS, Some(500_000)).message_failure(&schedule, None, 25);
    assert!((planned / failure(schedule.redundancy) - 1.0).abs() < 1e-4);
}

#[test]
fn a_very_short_burst_plans_as_independent_losses_do_and_an_endless_one_is_refused() {
    for tuning in BOTH_LINKS {
        let wanted = Requirements { loss: LOSS, ..ring(7, 3, tuning) };
        let [short, none] = [Some(1), None].map(|it| wanted.plan_in_bursts(it).unwrap().schedule);
        assert_eq!(short.redundancy, none.redundancy);
        // In bursts the symbols may have what the announcement leaves.
        assert!(none.parity - short.parity <= 1);
        assert!(matches!(wanted.plan_in_bursts(Some(u64::MAX)), Err(PlanError::TooLossy { .. })));
        assert!(wanted.plan_in_bursts(Some(0)).is_ok());
    }
}
