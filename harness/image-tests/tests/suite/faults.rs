//! Faults are caused as a probe would cause them, so the image needs no way to fail on request.

use std::time::Duration;

use eesmr_control::Command;
use eesmr_emulator::{RackConfig, Width};

use crate::bench::{Bench, IMAGE};

const SP: u32 = 13;
const PC: u32 = 15;

fn last_words(cause: impl FnOnce(&mut Bench)) -> String {
    let mut bench = Bench::boot(&RackConfig::new(1), &IMAGE.flash);
    cause(&mut bench);
    bench.send(0, Command::Ping);
    assert!(bench.run(Duration::from_secs(1), |lines| lines[0].fault.is_some()));

    let instructions = bench.rack.instructions(0);
    bench.rack.run_until(bench.rack.now() + Duration::from_secs(1)).unwrap();
    assert!(bench.rack.instructions(0) < instructions + 1000, "a halted board sleeps");
    bench.faults().concat()
}

fn write(bench: &mut Bench, address: u32, value: u32) {
    bench.rack.debug_write(0, address, Width::Word, value).unwrap();
}

fn set_register(bench: &mut Bench, register: u32, value: u32) {
    let (control, selector, data) = (0xE000_EDF0, 0xE000_EDF4, 0xE000_EDF8);
    write(bench, control, 0xA05F_0003);
    write(bench, data, value);
    write(bench, selector, 1 << 16 | register);
    write(bench, control, 0xA05F_0000);
}

#[test]
fn a_panic_gives_its_place_and_message() {
    let words = last_words(|bench| {
        let (enable, pend) = (0xE000_E100, 0xE000_E200);
        write(bench, enable, 1 << 7);
        write(bench, pend, 1 << 7);
    });
    assert!(words.starts_with("the firmware panicked at nucleo/src/fault.rs:"), "{words}");
    assert!(words.ends_with(": unexpected interrupt 7"), "{words}");
}

#[test]
fn a_hard_fault_gives_its_address() {
    let words = last_words(|bench| set_register(bench, PC, 0xF000_0000));
    assert!(words.starts_with("hard fault at 0xf0000000"), "{words}");
}

#[test]
fn a_stack_overflow_is_named() {
    let words = last_words(|bench| set_register(bench, SP, 0x2000_0008));
    assert_eq!(words, "the firmware overflowed its stack");
}
