use std::slice::from_mut;

use eesmr_control::*;
use eesmr_crypto::{Scheme, sha256};
use eesmr_link::Tuning;

use crate::rack::{FLASH, KEYS, TestBoard, run, setup};

const HELLO: Command = Command::Hello { run_id: 9, image_bytes: 8 };
const START: Command = Command::Start { delay_us: 1_000 };

fn consensus() -> Setup {
    setup(1, Workload::Consensus, Tuning::PAPER)
}

#[test]
fn hello_proves_the_image_and_echoes_the_run() {
    let mut board = TestBoard::boot();
    assert_eq!(board.hardware.reports, [Report::Booted { control_version: VERSION }]);
    let hello = Hello { control_version: VERSION, run_id: 9, image_sha256: sha256(&FLASH[..8]) };
    assert_eq!(board.command(HELLO), Ok(Answer::Hello(hello)));
    let too_long = Command::Hello { run_id: 9, image_bytes: u32::MAX };
    assert_eq!(board.command(too_long), Err(Refusal::ImageTooLong));
}

#[test]
fn each_missing_step_is_named() {
    let mut board = TestBoard::boot();
    assert_eq!(board.command(Command::Configure(consensus())), Err(Refusal::NotGreeted));
    board.command(HELLO).unwrap();
    assert_eq!(board.command(START), Err(Refusal::NotConfigured));
    let wrong_scheme = Setup { scheme: Scheme::Rsa2048, ..consensus() };
    assert_eq!(board.command(Command::Configure(wrong_scheme)), Err(Refusal::BadSetup));
    board.command(Command::Configure(consensus())).unwrap();
    assert_eq!(board.command(START), Err(Refusal::MissingSecretKey));
    assert_eq!(board.command(Command::SecretKey(b"short")), Err(Refusal::BadKey));
    board.command(Command::SecretKey(&KEYS[1].secret)).unwrap();
    let key = &KEYS[0].public;
    assert_eq!(board.command(Command::PublicKey { node: 3, key }), Err(Refusal::NoSuchNode(3)));
    board.command(Command::PublicKey { node: 0, key }).unwrap();
    assert_eq!(board.command(START), Err(Refusal::MissingPublicKey(1)));
    assert_eq!(board.command(Command::Stop), Err(Refusal::NotRunning));
    assert_eq!(board.command(Command::EnableStopMode), Err(Refusal::NoLowSpeedClock));
}

#[test]
fn outages_must_come_in_order_and_fit() {
    let mut board = TestBoard::configured(consensus());
    let mut sequence = 1_000;
    let mut add = |from_us, until_us| {
        sequence += 1;
        let body = Request::Extension(Extension::Outage(Outage::new(from_us, until_us)));
        board.write(&Frame { sequence, body }.to_vec().unwrap());
        let Some(&Report::Reply { result, .. }) = board.hardware.reports.last() else { panic!() };
        result
    };
    assert_eq!(add(5, 5), Err(Refusal::BadSetup));
    assert_eq!(add(5, 10), Ok(Answer::Done));
    assert_eq!(add(9, 20), Err(Refusal::BadSetup));
    for index in 1..Outage::HELD as u64 {
        assert_eq!(add(10 * index, 10 * index + 10), Ok(Answer::Done));
    }
    assert_eq!(add(1_000, u64::MAX), Err(Refusal::BadSetup));
}

#[test]
fn a_retried_start_keeps_its_first_instant() {
    let mut board = TestBoard::configured(consensus());
    assert_eq!(board.command(START), Ok(Answer::Done));
    assert_eq!(board.retry(Command::Start { delay_us: 500 }), Ok(Answer::Done));
    assert_eq!(board.command(START), Err(Refusal::AlreadyStarted));

    run(from_mut(&mut board), 6_000_000, |_| false);
    assert_eq!(board.hardware.log[0], (1_000 + PREAMBLE_US, Event::Start { node: 1, run: 9 }));
}

#[test]
fn a_board_that_has_run_cannot_pass_for_a_fresh_one() {
    let mut board = TestBoard::configured(consensus());
    board.command(START).unwrap();
    assert_eq!(board.retry(HELLO), Err(Refusal::AlreadyStarted));
    board.command(Command::Stop).unwrap();
    assert_eq!(board.command(HELLO), Err(Refusal::AlreadyStarted));
}

#[test]
fn stop_turns_the_radio_off_and_counts_damage() {
    let mut board = TestBoard::configured(consensus());
    board.command(START).unwrap();
    assert!(run(from_mut(&mut board), 60_000_000, |boards| boards[0]
        .hardware
        .chip
        .borrow()
        .scanning));
    board.write(b"noise\0");

    let Ok(Answer::Stopped(summary)) = board.command(Command::Stop) else { panic!("not stopped") };
    assert_eq!(summary.damaged_commands, 1);
    assert_eq!(board.command(Command::Stop), Ok(Answer::Stopped(summary)));
    assert_eq!(board.events().last(), Some(Event::Stop { node: 1 }));
    let active = |boards: &[TestBoard]| {
        let chip = boards[0].hardware.chip.borrow();
        chip.scanning || chip.advertising
    };
    assert!(!run(from_mut(&mut board), 60_000_000, active));
}

#[test]
fn a_command_of_another_version_is_refused() {
    let mut board = TestBoard::boot();
    board.write(&Frame { sequence: 5, body: 100u8 }.to_vec().unwrap());
    let refusal = Report::Reply { command: 5, result: Err(Refusal::UnknownCommand) };
    assert_eq!(board.hardware.reports[1..], [refusal]);
}

#[test]
fn a_missing_radio_fails_the_configuration() {
    let mut board = TestBoard::boot();
    board.hardware.chip.borrow_mut().dead = true;
    board.command(HELLO).unwrap();
    let absent = Err(Refusal::Radio(RadioFault::Absent));
    assert_eq!(board.command(Command::CheckRadio), absent);
    assert_eq!(board.command(Command::Configure(consensus())), absent);
    assert_eq!(board.command(START), Err(Refusal::NotConfigured));
}

#[test]
fn a_radio_that_dies_in_mid_run_is_reported_once() {
    let mut board = TestBoard::configured(consensus());
    board.command(START).unwrap();
    board.hardware.chip.borrow_mut().dead = true;
    run(from_mut(&mut board), 60_000_000, |_| false);
    let faults: Vec<_> =
        board.hardware.reports.iter().filter(|report| matches!(report, Report::Fault(_))).collect();
    assert!(matches!(faults[..], [Report::Fault(Fault::Radio(RadioFault::Timeout { .. }))]));
    assert_eq!(board.command(Command::Ping), Ok(Answer::Done));
}

#[test]
fn a_signal_pulses_the_marker_and_the_radio_together() {
    let mut board = TestBoard::boot();
    board.command(Command::Signal { pulses: 2, half_period_ms: 1 }).unwrap();
    run(from_mut(&mut board), 1_500, |_| false);
    assert!(board.hardware.chip.borrow().scanning);
    assert!(run(from_mut(&mut board), 10_000, |boards| boards[0].finished()));
    assert_eq!(
        board.hardware.marker,
        [(1_000, true), (2_000, false), (3_000, true), (4_000, false)]
    );
    assert!(!board.hardware.chip.borrow().scanning);
}
