//! The core's speed, with cycle accounting on, against `qemu-system-arm -icount shift=0`.
//!
//! Both run each test of firmware/selftest from the same ELF file. Times are CPU times, and QEMU's
//! start-up is subtracted. `cargo bench -p eesmr-cortex-m -- sha-256` runs only the tests named.

#[path = "../tests/suite/guest.rs"]
mod guest;

use guest::{FULL_SPEED, Outcome, build_selftest, core_with, long_slice, run_on_core, run_on_qemu};
use nix::sys::resource::{UsageWho, getrusage};
use nix::sys::time::TimeValLike;

const INSTRUCTIONS_PER_TEST: u64 = 500_000_000;
/// The two take turns, and the fastest attempt of each counts.
const ATTEMPTS: u32 = 3;

fn main() {
    let (elf, image) = build_selftest();
    let on_core = |arguments: &str| {
        let mut cpu = core_with(&image);
        cpu.port().set_flash_timing(FULL_SPEED);
        let run = || run_on_core(&mut cpu, arguments, long_slice);
        (cpu_seconds(UsageWho::RUSAGE_SELF, run), cpu)
    };
    let on_qemu =
        |arguments: &str| cpu_seconds(UsageWho::RUSAGE_CHILDREN, || run_on_qemu(&elf, arguments));
    let start_up_s = on_qemu("0");

    println!(
        "{:<18}{:>14}{:>14}{:>8}{:>16}",
        "test", "core M/s", "QEMU M/s", "ratio", "cycles/instr"
    );
    let mut ratios = Vec::new();
    for name in tests(&image) {
        let rounds =
            INSTRUCTIONS_PER_TEST.div_ceil(on_core(&format!("2 {name}")).1.instructions() / 2);
        let arguments = format!("{rounds} {name}");
        let ((mut core_s, cpu), mut qemu_s) = (on_core(&arguments), on_qemu(&arguments));
        for _ in 1..ATTEMPTS {
            core_s = core_s.min(on_core(&arguments).0);
            qemu_s = qemu_s.min(on_qemu(&arguments));
        }
        let millions = cpu.instructions() as f64 / 1e6;
        let (core, qemu) = (millions / core_s, millions / (qemu_s - start_up_s));
        let cycles_each = cpu.cycles() as f64 / cpu.instructions() as f64;
        println!("{name:<18}{core:>14.0}{qemu:>14.0}{:>8.2}{cycles_each:>16.2}", core / qemu);
        ratios.push(core / qemu);
    }
    let mean = ratios.iter().product::<f64>().powf(1.0 / ratios.len() as f64);
    println!("{:<46}{mean:>8.2}", "geometric mean");
}

/// The tests named on the command line, or else all that the image has.
fn tests(image: &[u8]) -> Vec<String> {
    let named: Vec<_> = std::env::args().skip(1).filter(|word| !word.starts_with('-')).collect();
    if !named.is_empty() {
        return named;
    }
    let listing = run_on_core(&mut core_with(image), "0", long_slice).output;
    String::from_utf8_lossy(&listing).lines().map(|line| line.replace(": ok", "")).collect()
}

fn cpu_seconds(who: UsageWho, run: impl FnOnce() -> Outcome) -> f64 {
    let used_us = || {
        let usage = getrusage(who).expect("getrusage works");
        (usage.user_time() + usage.system_time()).num_microseconds()
    };
    let before_us = used_us();
    let outcome = run();
    assert!(outcome.succeeded, "{}", String::from_utf8_lossy(&outcome.output));
    (used_us() - before_us) as f64 / 1e6
}
