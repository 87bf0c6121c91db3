use eesmr_link::{Batch, Requirements, Tuning};

use crate::air::{Air, BOTH_LINKS, SECOND, every_tuning, message, ring};

#[test]
fn messages_of_any_size_reach_the_listeners_in_order_and_nobody_else() {
    for tuning in every_tuning() {
        let mut air = Air::ring(&ring(5, 2, tuning));
        let sent =
            [1, 24, 25, 26, 1_000, 50, 180, 999, 3].map(|bytes| message(bytes as u64, bytes));
        sent.iter().for_each(|bytes| air.send(3, bytes));
        air.run_cycles(25);
        for (node, hears) in [(4, true), (0, true), (1, false), (2, false)] {
            let expected = if hears { &sent[..] } else { &[] };
            assert_eq!(air.nodes[node].messages_from(3), expected, "node {node}, {tuning:?}");
        }
        let fragments = sent.iter().map(|bytes| bytes.len().div_ceil(25) as u32).sum();
        assert_eq!(air.nodes[3].link.counters().fragments_sent, fragments);
        assert!(air.nodes[4].link.fragments_received().eq([(2, 0), (3, fragments)]));
        assert_eq!(air.nodes[4].link.counters().incomplete_messages, 0);
    }
}

#[test]
fn the_steady_message_takes_one_slot() {
    for tuning in every_tuning() {
        let mut air = Air::ring(&ring(5, 2, tuning));
        air.send(0, &message(1, 180));
        air.run(u64::from(air.schedule.slot_us) + SECOND / 20);
        assert_eq!(air.nodes[1].received.len(), 1, "{tuning:?}");
    }
}

#[test]
fn small_messages_share_a_slot() {
    for tuning in BOTH_LINKS {
        let mut air = Air::ring(&Requirements { slot_us: Some(5_000_000), ..ring(3, 2, tuning) });
        (0..6).for_each(|tag| air.send(0, &message(tag, 40)));
        air.run_cycles(1);
        assert_eq!(air.nodes[1].received.len(), 6);
    }
}

#[test]
fn only_the_recipients_take_an_addressed_message() {
    for tuning in BOTH_LINKS {
        let mut air = Air::ring(&ring(4, 3, tuning));
        air.send_to(0, &message(1, 1_000), 0b0010);
        air.send_to(0, &message(2, 5), 0b1000);
        air.run_cycles(8);
        assert_eq!(air.nodes[1].messages_from(0), [message(1, 1_000)]);
        assert!(air.nodes[2].received.is_empty());
        assert_eq!(air.nodes[3].messages_from(0), [message(2, 5)]);
    }
}

#[test]
fn an_irregular_topology_of_64_nodes_floods() {
    for tuning in BOTH_LINKS {
        let requirements = Requirements { hops: 6, ..ring(64, 2, tuning) };
        // A de Bruijn graph, without its two loops.
        let listens = |node: u8| (1u64 << (node / 2) | 1 << (node / 2 + 32)) & !(1 << node);
        let mut air = Air::new(&requirements, listens);
        air.flooding = true;
        air.send(63, &message(1, 180));
        air.run_cycles(7);
        assert!(air.nodes[..63].iter().all(|node| !node.received.is_empty()));
    }
}

#[test]
fn a_loss_costs_one_message_on_one_hop() {
    for tuning in BOTH_LINKS {
        let mut air = Air::ring(&ring(3, 2, tuning));
        // Everything with sequence number 2: the second message's first or second piece.
        air.jam = |from, to, payload| (from, to) == (0, 1) && payload[5] & 0x1F == 2;
        let first_bytes = if tuning == Tuning::PAPER { 50 } else { 180 };
        let sent = [message(1, first_bytes), message(2, 500), message(3, 100)];
        sent.iter().for_each(|bytes| air.send(0, bytes));
        air.run_cycles(8);
        assert_eq!(air.nodes[1].messages_from(0), [sent[0].clone(), sent[2].clone()]);
        assert_eq!(air.nodes[1].link.counters().incomplete_messages, 1);
        assert_eq!(air.nodes[2].messages_from(0), sent);
    }
}

/// The share of `total` k-casts that a listener missed, with adverts as sparse as BLE allows.
fn failure_rate(requirements: &Requirements, bytes: usize, total: u64) -> f64 {
    let mut air = Air::ring(requirements);
    air.slowest_adverts = true;
    let numbered = |number: u64| [&number.to_le_bytes()[..], &message(number, bytes - 8)].concat();
    (0..total).for_each(|number| air.send(0, &numbered(number)));
    while u64::from(air.nodes[0].link.counters().messages_sent) < total {
        air.run_cycles(10);
    }
    air.run_cycles(1);
    let mut listeners = vec![0; total as usize];
    for got in air.nodes.iter().flat_map(|node| &node.received) {
        let number = u64::from_le_bytes(*got.bytes.first_chunk().unwrap());
        assert_eq!(got.bytes, numbered(number));
        listeners[number as usize] += 1;
    }
    listeners.iter().filter(|&&count| count < requirements.k).count() as f64 / total as f64
}

#[test]
fn a_kcast_is_as_reliable_as_planned() {
    // A lax target, so that failures are common enough to count.
    for (tuning, bytes) in [(Tuning::PAPER, 25), (Tuning::TUNED, 180)] {
        let requirements = Requirements { loss: 0.3, reliability: 0.97, ..ring(4, 3, tuning) };
        let rate = failure_rate(&requirements, bytes, 5_000);
        assert!((0.001..0.03).contains(&rate), "{rate} under {tuning:?}");
    }
}

#[test]
fn the_worst_backlog_floods_within_delta_and_needs_a_fair_part_of_it() {
    let backlog = [Batch { count: 3, bytes: 1_000 }, Batch { count: 10, bytes: 140 }];
    for tuning in every_tuning() {
        for slot_us in [None, Some(6_000_000)] {
            let base = Requirements { reliability: 1.0 - 1e-6, ..ring(5, 1, tuning) };
            let requirements = Requirements { backlog: &backlog, slot_us, ..base };
            let delta_us = requirements.plan().unwrap().delta_us;
            // Each hop runs against the order of the slots.
            let mut air = Air::new(&requirements, |node| 1 << ((node + 1) % 5));
            air.flooding = true;
            air.run(air.schedule.slot_us.into());
            let sent_us = air.now_us;
            let sizes = backlog.iter().rev().flat_map(|batch| vec![batch.bytes; batch.count]);
            sizes.zip(0..).for_each(|(bytes, tag)| air.send(0, &message(tag, bytes)));
            air.run(delta_us);
            assert_eq!(air.nodes[1].received.len(), 13, "{tuning:?} {slot_us:?}");
            let took_us = air.nodes[1].received[12].at_us - sent_us;
            assert!(took_us > delta_us / 2, "{took_us} of {delta_us}: {tuning:?} {slot_us:?}");
        }
    }
}
