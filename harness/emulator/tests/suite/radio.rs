//! One radio: its SPI protocol, its commands and its current.

use eesmr_emulator::{Rail, Reason};

use crate::bench::*;
use crate::hci::{FAST, RESET, SELECT, advertising_parameters};

const DISALLOWED: u8 = 0x0C;
const INVALID: u8 = 0x12;

fn started() -> Bench {
    let mut bench = Bench::new();
    bench.start_radio();
    bench
}

#[test]
fn a_sleeping_radio_takes_a_few_headers_to_wake() {
    let mut bench = started();
    bench.wait_us(1000);
    let tries = (1..10).find(|_| {
        bench.set_pin(GPIOA, SELECT, true);
        bench.header(0x0A) == [0x02, 127, 0, 0, 0]
    });
    assert!(matches!(tries, Some(2..=4)), "{tries:?}");
}

#[test]
fn its_interrupt_line_reaches_exti0() {
    let mut bench = Bench::new();
    bench.wire_radio();
    bench.write(EXTI, 1);
    bench.write(EXTI + 0x08, 1);
    bench.wait_us(10_000);
    assert!(!bench.take_irq(6), "it is still in reset");
    bench.set_pin(GPIOA, RESET, true);
    bench.wait_us(10_000);
    assert!(bench.take_irq(6));
}

#[test]
fn hci_reset_completes_and_then_announces_a_clean_start() {
    let mut bench = started();
    assert_eq!(bench.command(0xFC0C, &[0x2C, 1, 1]), DISALLOWED, "it must come first");
    bench.advertise(7, &[]);
    bench.succeed(0x0C03, &[]);
    bench.wait_us(10_000);
    assert_eq!(bench.event().unwrap()[1..5], [0xFF, 3, 1, 0]);
    bench.succeed(0xFC0C, &[0x2C, 1, 1]);
    assert!(bench.current_ma(Rail::Radio, 1_000_000) < 0.003);
}

#[test]
fn commands_are_held_to_the_specification() {
    let mut bench = Bench::new();
    bench.boot_radio();
    bench.succeed(0xFC0C, &[0x2C, 1, 1]);
    assert_eq!(bench.command(0x2006, &advertising_parameters(FAST - 1, 0, 7)), INVALID);
    assert_eq!(bench.command(0x2006, &advertising_parameters(0x9F, 3, 7)), INVALID);
    assert_eq!(bench.command(0x2006, &advertising_parameters(FAST, 0, 0)), INVALID);
    assert_eq!(bench.command(0x2008, &[32; 32]), INVALID);
    assert_eq!(bench.command(0x200A, &[]), INVALID);
    assert_eq!(bench.command(0x200B, &[0, 8, 0, 9, 0, 0, 0]), INVALID);
    assert_eq!(bench.command(0xFC0F, &[1, 8]), INVALID);
    bench.succeed(0x2006, &advertising_parameters(0xA0, 3, 7));
    assert_eq!(bench.command(0x200A, &[1]), INVALID, "no random address is set");
    bench.succeed(0x2005, &[0xC0; 6]);
    bench.succeed(0x200A, &[1]);
    assert_eq!(bench.command(0x2006, &advertising_parameters(FAST, 0, 7)), DISALLOWED);
    assert_eq!(bench.command(0x200C, &[1, 0]), DISALLOWED, "both at once need role 4");
}

#[test]
fn an_unknown_command_stops_the_board() {
    let mut bench = started();
    bench.write_command(0x200D, &[]);
    assert_eq!(bench.refusal(GPIOA + 0x18, 1 << SELECT), Reason::UnmodelledCommand(0x200D));
}

#[test]
fn a_bus_that_the_radio_could_not_follow_stops_the_board() {
    let refusal = |spoil: fn(&mut Bench)| {
        let mut bench = started();
        spoil(&mut bench);
        bench.set_pin(GPIOA, SELECT, false);
        bench.refusal(SPI1 + 0x0C, 0x0A)
    };
    assert_mentions(refusal(|bench| bench.make_alternate(GPIOB, 3, 0)), "PB3");
    assert_mentions(refusal(|bench| bench.set_bits(SPI1, 1)), "mode 0");
    assert_mentions(refusal(Bench::start_pll), "8 MHz");

    let mut bench = started();
    bench.set_pin(GPIOA, SELECT, false);
    bench.write(SPI1 + 0x0C, 0x0A);
    assert_mentions(bench.refusal(GPIOA + 0x18, 1 << SELECT), "mid-byte");
}

#[test]
fn current_follows_scan_windows_and_advertising_events() {
    let mut bench = started();
    bench.wait_us(1000);
    assert_near(bench.current_ma(Rail::Radio, 1000), 0.002, 1e-9);
    bench.scan(160, 40);
    bench.wait_us(1000);
    assert_near(bench.current_ma(Rail::Radio, 1_000_000), 0.25 * 7.3 + 0.75 * 0.002, 1e-6);
    bench.succeed(0x200C, &[0, 0]);

    bench.advertise(7, &[0; 31]);
    // Waking, then on each channel a packet, listening and retuning, every 25 ms on average.
    let mean_ma =
        |tx_ma: f64| (700.0 * 2.0 + 3.0 * (376.0 * tx_ma + 230.0 * 7.3 + 120.0 * 2.0)) / 25e3;
    assert_near(bench.current_ma(Rail::Radio, 100_000_000), mean_ma(15.0), 0.01);
    bench.succeed(0xFC0F, &[0, 0]);
    assert_near(bench.current_ma(Rail::Radio, 100_000_000), mean_ma(6.0), 0.01);
}
