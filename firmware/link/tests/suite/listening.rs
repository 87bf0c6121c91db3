use eesmr_link::Tuning;

use crate::air::{Air, every_tuning, id, message, ring};

/// Node 5's time spent scanning, while a message floods once in each 20 cycles.
fn scanned_us(tuning: Tuning) -> u64 {
    let mut air = Air::ring(&ring(13, 7, tuning));
    air.flooding = true;
    for tag in 0..3 {
        air.send(0, &message(tag, 180));
        air.run_cycles(20);
    }
    assert!(air.nodes[1..].iter().all(|node| node.received.len() >= 3));
    air.nodes[5].scanned_us
}

#[test]
fn the_papers_link_listens_through_each_in_neighbours_slot() {
    let schedule = ring(13, 7, Tuning::PAPER).plan().unwrap().schedule;
    let slots = 60 * 7;
    let least_us = u64::from(schedule.slot_us - schedule.guard_us) * (slots - 1);
    let most_us = u64::from(schedule.slot_us) * slots;
    assert!((least_us..most_us).contains(&scanned_us(Tuning::PAPER)));
}

#[test]
fn each_step_listens_less() {
    let skip_empty = Tuning { skip_empty: true, ..Tuning::PAPER };
    let skip_held = Tuning { skip_held: true, ..skip_empty };
    let stop_early = Tuning { stop_early: true, ..skip_held };
    let scanned = [Tuning::PAPER, skip_empty, skip_held, stop_early, Tuning::TUNED].map(scanned_us);
    assert!(scanned.is_sorted_by(|before, after| before > after), "{scanned:?}");
    assert!(scanned[4] * 20 < scanned[0], "{scanned:?}");
}

#[test]
fn a_false_announcement_hides_nothing_that_a_correct_neighbour_sends() {
    for tuning in every_tuning() {
        let mut air = Air::ring(&ring(3, 2, tuning));
        let (junk, real) = (message(1, 400), message(2, 400));
        air.nodes[0].false_id = Some(id(&real));
        air.send(0, &junk);
        air.run_cycles(4);
        air.send(1, &real);
        air.run_cycles(4);
        assert_eq!(air.nodes[2].messages_from(1), [real]);
    }
}

#[test]
fn a_dead_neighbour_is_probed_seldom_and_heard_when_it_returns() {
    let mut air = Air::ring(&ring(3, 1, Tuning::TUNED));
    air.nodes.iter_mut().for_each(|node| node.drift_ppm = 0);
    air.jam = |from, _, _| from == 0;
    air.run_cycles(200);
    // Eight slots until it is lost, and then a probe and a sweep in every eight.
    assert!(air.nodes[1].scanned_us < (8 + 2 * 24) * u64::from(air.schedule.slot_us));
    air.jam = |_, _, _| false;
    air.run_cycles(9);
    air.send(0, &message(1, 100));
    air.run_cycles(2);
    assert_eq!(air.nodes[1].messages_from(0), [message(1, 100)]);
}
