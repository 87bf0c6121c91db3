use eesmr_spans::wire::{Boundary, Event, MAX_BYTES, MAX_DEPTH, State};
use eesmr_spans::{Change, Name, Radio, Tracker, run_id_delays_us};

fn mark(tracker: &mut Tracker, change: Change, now_us: u32) -> Option<Boundary> {
    tracker.apply(change, now_us).map(|event| tracker.stamp(event, now_us))
}

fn one_of_each() -> Vec<Boundary> {
    let mut tracker = Tracker::default();
    let changes = [
        Change::Start,
        Change::RunId(u64::MAX - 1),
        Change::Phase(Some(Name(9))),
        Change::Enter(Name(300)),
        Change::Enter(Name::EMPTY_SPAN),
        Change::Radio(Radio::Rx),
        Change::Exit(Name(300)),
        Change::KeepAlive,
        Change::Radio(Radio::Tx),
        Change::Exit(Name::EMPTY_SPAN),
        Change::Phase(None),
    ];
    let times_us = (0u32..).map(|step| step.wrapping_mul(1_000_000_000));
    changes.into_iter().zip(times_us).map(|(c, now)| mark(&mut tracker, c, now).unwrap()).collect()
}

#[test]
fn every_frame_restores_the_boundary_before_it_across_wraps() {
    let (mut state, mut time_us) = (State::default(), 0);
    for (index, boundary) in one_of_each().into_iter().enumerate() {
        let decoded = Boundary::decode(boundary.encode(&mut [0; MAX_BYTES])).unwrap();
        assert_eq!(decoded, boundary);
        assert_eq!(decoded.time_us, index as u64 * 1_000_000_000);
        assert_eq!(decoded.before(), Some(state));
        assert_eq!(decoded.time_us - u64::from(decoded.since_previous_us), time_us);
        (state, time_us) = (decoded.after, decoded.time_us);
    }
}

#[test]
fn the_layout_is_the_documented_one() {
    let exit = one_of_each()[6];
    let mut buffer = [0; MAX_BYTES];
    let (body, _checksum) = exit.encode(&mut buffer).split_last_chunk::<2>().unwrap();
    let expected = [
        0x22, 0x11, 6, 0, 0, 0xbc, 0xa0, 0x65, 1, 0, 0, 0xca, 0x9a, 0x3b, 9, 0, 0x2c, 1, 0, 0xfe,
        0xff,
    ];
    assert_eq!(body, expected);
}

#[test]
fn a_flipped_bit_or_a_missing_byte_is_noticed() {
    for boundary in one_of_each() {
        let frame = boundary.encode(&mut [0; MAX_BYTES]).to_vec();
        for bit in 0..frame.len() * 8 {
            let mut damaged = frame.clone();
            damaged[bit / 8] ^= 1 << (bit % 8);
            assert_eq!(Boundary::decode(&damaged), None);
            damaged.remove(bit / 8);
            assert_eq!(Boundary::decode(&damaged), None);
        }
    }
}

#[test]
fn what_changes_nothing_is_not_marked() {
    let mut tracker = Tracker::default();
    for change in [Change::Radio(Radio::Off), Change::Phase(None), Change::KeepAlive] {
        assert_eq!(mark(&mut tracker, change, 59_999_999), None);
    }
    assert_eq!(mark(&mut tracker, Change::KeepAlive, 60_000_000).unwrap().event, Event::Tick);
}

#[test]
fn a_span_too_deep_is_reported_by_later_frames() {
    let mut tracker = Tracker::default();
    for _ in 0..MAX_DEPTH {
        assert!(!mark(&mut tracker, Change::Enter(Name(1)), 0).unwrap().too_deep);
    }
    assert_eq!(mark(&mut tracker, Change::Enter(Name(2)), 0), None);
    let longest = mark(&mut tracker, Change::RunId(1), 0).unwrap();
    assert!(longest.too_deep);
    assert_eq!(longest.encode(&mut [0; MAX_BYTES]).len(), MAX_BYTES);
}

#[test]
fn consecutive_run_ids_look_different_and_take_equally_long() {
    for id in 0..1000 {
        let same = run_id_delays_us(id).zip(run_id_delays_us(id + 1)).filter(|(a, b)| a == b);
        assert!(same.count() < 8);
        assert_eq!(run_id_delays_us(id).map(|(before, after)| before + after).sum::<u32>(), 16_000);
    }
}
