//! Several radios, and the air between them.

use std::time::Duration;

use eesmr_emulator::RackConfig;

use crate::bench::*;
use crate::hci::Report;

/// 10.24 s on each channel, starting with 37.
const LONGEST: u16 = 0x4000;

fn radios(config: &RackConfig) -> Bench {
    let mut bench = Bench::running(config, &SLEEP);
    (0..config.boards.len()).for_each(|board| bench.on(board).start_radio());
    bench
}

#[test]
fn every_event_is_heard_once_after_its_interval_and_a_random_delay() {
    let mut bench = radios(&RackConfig::new(2));
    bench.on(0).scan(LONGEST, LONGEST);
    bench.on(1).advertise(7, b"hello");
    let reports = bench.on(0).listen(5000);
    assert!(
        reports.iter().all(|(_, report)| *report == Report { sender: 1, data: b"hello".into() })
    );
    let gaps_ms: Vec<_> = reports.windows(2).map(|pair| pair[1].0 - pair[0].0).collect();
    assert!(gaps_ms.iter().all(|gap| (19..=31).contains(gap)), "{gaps_ms:?}");
    assert!(gaps_ms.contains(&21) && gaps_ms.contains(&29), "{gaps_ms:?}");
    assert_near(reports.len() as f64, 200.0, 6.0);

    bench.on(1).set_data(b"again");
    assert_eq!(bench.on(0).listen(70).last().unwrap().1.data, b"again");
    bench.on(1).succeed(0x200A, &[0]);
    bench.on(0).listen(5);
    assert_eq!(bench.listen(100), []);
}

#[test]
fn loss_windows_and_channels_each_take_their_share() {
    // The loss rate, the channel map, the scan's interval and window, and the share that is heard.
    let cases =
        [(0.3, 7, LONGEST, LONGEST, 0.7), (0.0, 7, 160, 40, 0.25), (0.0, 2, 160, 160, 0.333)];
    for (air_loss, channel_map, interval, window, share) in cases {
        let mut bench = radios(&RackConfig { air_loss, ..RackConfig::new(2) });
        bench.on(1).advertise(channel_map, &[]);
        bench.on(0).scan(interval, window);
        assert_near(bench.listen(50_000).len() as f64 / 2000.0, share, 0.03);
    }
}

#[test]
fn overlapping_packets_destroy_each_other() {
    let mut bench = radios(&RackConfig::new(9));
    (1..9).for_each(|board| bench.on(board).advertise(7, &[0; 31]));
    bench.on(0).scan(LONGEST, LONGEST);
    // Pure ALOHA: each of seven others must miss a window of two 376 µs packets in 25 ms.
    let survival = (1.0 - 2.0 * 0.376 / 25.0_f64).powi(7);
    assert_near(bench.listen(25_000).len() as f64 / 8000.0, survival, 0.02);
}

#[test]
fn a_radio_is_deaf_during_its_own_events() {
    let mut bench = radios(&RackConfig::new(2));
    (0..2).for_each(|board| bench.on(board).advertise(7, &[0; 31]));
    bench.on(0).scan(LONGEST, LONGEST);
    let reports = bench.listen(50_000);
    assert!(reports.iter().all(|(_, report)| report.sender == 1));
    assert_near(reports.len() as f64 / 2000.0, 1.0 - (3.0 * 0.726 + 0.376) / 25.0, 0.025);
}

#[test]
fn filters_and_masks_hold_reports_back() {
    let mut bench = radios(&RackConfig::new(3));
    (1..3).for_each(|board| bench.on(board).advertise(7, &[]));
    let mut senders = |setup: &[(u16, &[u8])], filter_duplicates: u8| {
        bench.on(0).succeed(0x200C, &[0, 0]);
        setup.iter().for_each(|(opcode, parameters)| bench.succeed(*opcode, parameters));
        bench.succeed(0x200C, &[1, filter_duplicates]);
        let mut senders: Vec<u8> =
            bench.listen(200).iter().map(|(_, report)| report.sender).collect();
        senders.sort();
        senders
    };
    assert_eq!(senders(&[], 1), [1, 2]);
    let listed =
        senders(&[(0x2011, &[1, 2, 2, 2, 2, 2, 2]), (0x200B, &[0, 160, 0, 160, 0, 0, 1])], 0);
    assert!(listed.len() > 4 && listed.iter().all(|&sender| sender == 2), "{listed:?}");
    assert_eq!(senders(&[(0x0C01, &[0; 8])], 0), b"");
}

#[test]
fn unread_reports_overflow_and_the_loss_is_announced() {
    let mut bench = radios(&RackConfig::new(2));
    bench.on(1).advertise(7, &[]);
    bench.on(0).scan(LONGEST, LONGEST);
    bench.wait_us(1_000_000);
    bench.on(1).succeed(0x200A, &[0]);
    bench.wait_us(10_000);
    let events: Vec<_> = std::iter::from_fn(|| bench.on(0).event()).collect();
    assert_eq!(events.len(), 9);
    assert_eq!(events[8][1..5], [0xFF, 10, 2, 0]);
}

/// A timer interrupt that toggles the marker and sends a byte, over radios that advertise and scan.
fn busy_rack(seed: u64, slice: Duration) -> impl PartialEq {
    let handler = [
        store(TIM2 + 0x10, 0),
        // Sends the count's low byte: `ldr r1, [r0]`, then `str r1, [r0]`.
        [&load(0, TIM2 + 0x24)[..], &[0x6801], &load(0, USART2 + 4), &[0x6001]].concat(),
        store(GPIOB + 0x18, 1 << MARKER),
        // `subs r1, #1; bne` back, then the marker falls and `bx lr`.
        [&load(1, 3000)[..], &[0x3901, 0xD1FD]].concat(),
        store(GPIOB + 0x18, 1 << (16 + MARKER)),
        vec![0x4770],
    ];
    let config = RackConfig { seed, drift_ppm: 100.0, air_loss: 0.5, ..metered(3) };
    let mut bench = radios_with_handler(&config, &handler.concat());
    for board in 0..3 {
        bench.on(board).advertise(7, &[board as u8; 31]);
        bench.scan(48, 32);
        bench.start_serial(16);
        bench.make_output(GPIOB, MARKER);
        bench.set_bits(APB1ENR, 1);
        bench.write(TIM2 + 0x2C, 23_456);
        bench.write(TIM2 + 0x0C, 1);
        bench.write(TIM2, 1);
        bench.write(0xE000_E100, 1 << 28);
    }
    bench.rack.start_capture(0);
    let (mut recording, mut serial) = (Recording::default(), Vec::new());
    let end = bench.rack.now() + Duration::from_millis(400);
    while bench.rack.now() < end {
        bench.rack.run_until(end.min(bench.rack.now() + slice)).unwrap();
        bench.rack.drain_capture(0, &mut recording);
        serial.extend(bench.rack.take_serial(0));
    }
    let truth = bench.rack.stop_capture(0, &mut recording).unwrap();
    let events: Vec<_> = std::iter::from_fn(|| bench.on(0).event()).take(8).collect();
    let counts = (serial.len(), truth.edges_s.len(), events.len());
    assert!(matches!(counts, (250.., 500.., 3..)), "{counts:?}");
    (recording, truth, serial, events)
}

fn radios_with_handler(config: &RackConfig, handler: &[u16]) -> Bench {
    let mut bench = Bench::running(config, &[&SLEEP, handler].concat());
    for board in 0..config.boards.len() {
        let tim2_vector = FLASH_BASE + 4 * (16 + 28);
        bench.rack.flash(board, tim2_vector, &(ENTRY + 5).to_le_bytes()).unwrap();
        bench.rack.reset(board);
        bench.on(board).start_radio();
    }
    bench
}

#[test]
fn the_seed_decides_everything_and_the_slicing_nothing() {
    let whole = busy_rack(1, Duration::from_secs(1));
    for slice_ns in [3_001, 777_777, 1_000_000, 33_333_333] {
        assert!(busy_rack(1, Duration::from_nanos(slice_ns)) == whole, "slices of {slice_ns} ns");
    }
    assert!(busy_rack(2, Duration::from_secs(1)) != whole);
}
