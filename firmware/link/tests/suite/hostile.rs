use eesmr_link::{Config, EVERYONE, Link, Payload, Schedule, SendError, Tuning};
use proptest::collection::vec;
use proptest::prelude::*;

use crate::air::{BOTH_LINKS, every_tuning, message, ring};

fn config(node: u8, tuning: Tuning) -> Config {
    let schedule = ring(3, 2, tuning).plan().unwrap().schedule;
    Config { instance: 7, node, in_neighbours: 0b111 & !(1 << node), schedule }
}

fn link(config: Config) -> Link<Vec<u8>> {
    Link::new(config, vec![0; config.memory_bytes()], 0).unwrap()
}

/// Each payload that `node` advertises in sending `bytes`, and when.
fn adverts(node: u8, tuning: Tuning, bytes: &[u8]) -> Vec<(u64, Payload)> {
    let mut sender = link(config(node, tuning));
    sender.send(bytes, EVERYONE, &[0; 16]).unwrap();
    let mut adverts = Vec::new();
    while sender.counters().messages_sent == 0 {
        let now_us = sender.poll_timeout();
        sender.handle_timeout(now_us);
        adverts.extend(sender.radio().advertise.map(|payload| (now_us + 1_000, payload)));
    }
    adverts.dedup_by_key(|(_, payload)| *payload);
    adverts
}

fn drain(link: &mut Link<Vec<u8>>) -> Vec<(u8, Vec<u8>)> {
    std::iter::from_fn(|| link.poll_message().map(|got| (got.from, got.bytes.to_vec()))).collect()
}

fn any_tuning() -> impl Strategy<Value = Tuning> {
    proptest::sample::select(every_tuning().collect::<Vec<_>>())
}

#[test]
fn adverts_are_one_legal_ad_structure_from_a_static_address() {
    for tuning in BOTH_LINKS {
        for (_, payload) in adverts(0, tuning, &message(1, 60)) {
            let bytes = payload.as_bytes();
            assert!(bytes.len() <= 31);
            assert_eq!(bytes[..4], [bytes.len() as u8 - 1, 0xFF, 0xFF, 0xFF]);
        }
        assert_eq!(config(2, tuning).address(), [2, 7, 0, 0, 0, 0xEE]);
    }
}

#[test]
fn other_racks_strangers_and_adverts_out_of_slot_are_ignored() {
    for tuning in BOTH_LINKS {
        let (sender, listener) = (config(0, tuning), config(2, tuning));
        let slot_us = u64::from(sender.schedule.slot_us);
        for (from, to, delay_us, messages) in [
            (sender, listener, 0, 1),
            (Config { instance: 8, ..sender }, listener, 0, 0),
            (sender, Config { in_neighbours: 0b010, ..listener }, 0, 0),
            (sender, listener, slot_us, 0),
        ] {
            let mut link = link(to);
            for (at_us, payload) in adverts(0, tuning, &message(1, 20)) {
                link.handle_advert(at_us + delay_us, &from.address(), payload.as_bytes(), |_| {
                    false
                });
            }
            assert_eq!(drain(&mut link).len(), messages);
        }
    }
}

#[test]
fn send_refuses_what_it_cannot_carry() {
    let mut link = link(config(0, Tuning::PAPER));
    for bytes in [0, 1_001] {
        let error = SendError::Length { bytes, largest_bytes: 1_000 };
        assert_eq!(link.send(&vec![0; bytes], EVERYONE, &[0; 16]), Err(error));
    }
    assert_eq!(link.send(&[0; 1_000], EVERYONE, &[0; 16]), Ok(()));
    assert_eq!(link.send(&[0; 1_000], EVERYONE, &[0; 16]), Err(SendError::Full));
}

#[test]
fn a_late_wake_up_delays_a_fragment_rather_than_cut_it_short() {
    let mut link = link(config(0, Tuning::PAPER));
    link.send(&[1], EVERYONE, &[0; 16]).unwrap();
    link.handle_timeout(link.poll_timeout() + 50_000);
    assert_eq!((link.radio().advertise, link.counters().late_steps), (None, 1));
    link.handle_timeout(link.poll_timeout());
    assert_eq!(link.counters().fragments_sent, 1);
}

proptest! {
    #[test]
    fn any_symbols_as_many_as_the_fragments_decode(bytes in 1..=180usize, lost in vec(any::<prop::sample::Index>(), 64)) {
        let (sender, sent) = (config(0, Tuning::TUNED), message(bytes as u64, bytes));
        let mut adverts = adverts(0, Tuning::TUNED, &sent);
        let is_symbol = |payload: &Payload| payload.as_bytes()[5] >> 5 == 7;
        for index in &lost[..sender.schedule.parity.into()] {
            let symbols: Vec<_> = (0..adverts.len()).filter(|&at| is_symbol(&adverts[at].1)).collect();
            adverts.remove(*index.get(&symbols));
        }
        let mut listener = link(config(2, Tuning::TUNED));
        for (at_us, payload) in adverts {
            listener.handle_advert(at_us, &sender.address(), payload.as_bytes(), |_| false);
        }
        prop_assert_eq!(drain(&mut listener), [(0, sent)]);
    }

    /// Node 0 sends damaged and random frames, while node 1 sends the largest message.
    #[test]
    fn no_bytes_from_one_neighbour_harm_anothers_message(
        tuning in any_tuning(),
        damage in vec((any::<bool>(), 0..31usize, any::<u8>()), 1..40),
        junk in vec((0..30_000_000u64, 0..20u8, vec(any::<u8>(), 0..40)), 0..100),
    ) {
        let sent = message(1, 1_000);
        let mut air = Vec::new();
        for (at_us, payload) in adverts(1, tuning, &sent) {
            air.push((at_us, 1, payload.as_bytes().to_vec()));
        }
        let honest = adverts(0, tuning, &message(2, 1_000));
        for ((at_us, payload), &(hit, at, byte)) in honest.iter().zip(damage.iter().cycle()) {
            let mut bytes = payload.as_bytes().to_vec();
            if let Some(target) = bytes.get_mut(at).filter(|_| hit) {
                *target = byte;
            }
            air.push((*at_us, 0, bytes));
        }
        for (at_us, step, rest) in junk {
            air.push((at_us, 0, [&[rest.len() as u8 + 4, 0xFF, 0xFF, 0xFF, step], &rest[..]].concat()));
            air.push((at_us, 0, rest));
        }
        air.sort();

        let mut listener = link(config(2, tuning));
        let addresses = [0, 1].map(|node| config(node, tuning).address());
        for (at_us, from, bytes) in air {
            listener.handle_advert(at_us, &addresses[from], &bytes, |_| false);
        }
        let received = drain(&mut listener);
        prop_assert!(received.iter().all(|(_, bytes)| (1..=1_000).contains(&bytes.len())));
        prop_assert!(received.contains(&(1, sent)));
    }

    #[test]
    fn no_configuration_or_time_panics_or_spins(
        (nodes, node, in_neighbours) in (0..70u8, 0..3u8, prop_oneof![0..8u64, any::<u64>()]),
        (slot_us, guard_us) in (prop_oneof![0..3_000_000u32, any::<u32>()], 0..400_000u32),
        (redundancy, chunk_fragments, parity) in (0..12u8, 0..70u8, 0..12u8),
        (drift_ppm, latency_us, barrier_us) in (0..21_000u32, 0..20_000u32, 0..11_000_000u32),
        tuning in any_tuning(),
        times_us in vec(prop_oneof![0..20_000_000u64, any::<u64>()], 1..40),
    ) {
        let schedule = Schedule {
            nodes, slot_us, guard_us, redundancy, chunk_fragments, parity, drift_ppm, latency_us,
            barrier_us, largest_message_bytes: 300, tuning,
        };
        let config = Config { instance: 7, node, in_neighbours, schedule };
        let built = Link::new(config, vec![0; config.memory_bytes()], 0);
        prop_assert_eq!(built.is_ok(), config.validate().is_ok());
        if let Ok(mut link) = built {
            for now_us in times_us {
                if link.has_room(300) {
                    link.send(&[1; 300], 5, &[0; 16]).unwrap();
                }
                link.handle_advert(now_us, &[1, 7, 0, 0, 0, 0xEE], &[5, 0xFF, 0xFF, 0xFF, 0, 0], |_| true);
                link.handle_timeout(now_us);
                prop_assert!(link.poll_timeout() > now_us.min(1 << 52));
            }
        }
    }
}
