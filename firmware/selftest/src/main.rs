//! Runs the cryptography's known-answer tests as ARM code, and prints a line for each.
//!
//! It talks through semihosting. Its command line is a number of rounds, then the tests to run:
//! `sha-256` or the names of signature schemes. With no names it runs them all.

#![no_std]
#![no_main]

// Provides the critical section that printing needs.
use cortex_m as _;
use cortex_m_rt::{ExceptionFrame, entry, exception};
use cortex_m_semihosting::debug::{self, EXIT_FAILURE, EXIT_SUCCESS, ExitStatus};
use cortex_m_semihosting::{hprintln, nr};
use eesmr_crypto::{Scheme, known_answers};

const HASHES: &str = "sha-256";

#[entry]
fn main() -> ! {
    let mut buffer = [0; 256];
    let mut words = command_line(&mut buffer).split_ascii_whitespace().peekable();
    let Some(rounds) = words.next().and_then(|word| word.parse().ok()) else {
        hprintln!("usage: ROUNDS [TEST...]");
        exit(EXIT_FAILURE)
    };
    let failures = if words.peek().is_some() {
        words.filter(|name| !passes(name, rounds)).count()
    } else {
        let all = [HASHES].into_iter().chain(Scheme::ALL.iter().map(|scheme| scheme.name()));
        all.filter(|name| !passes(name, rounds)).count()
    };
    exit(if failures == 0 { EXIT_SUCCESS } else { EXIT_FAILURE })
}

fn passes(name: &str, rounds: u32) -> bool {
    let scheme = name.parse().ok();
    if scheme.is_none() && name != HASHES {
        hprintln!("{}: no such test", name);
        return false;
    }
    let passed =
        (0..rounds).all(|_| scheme.map_or_else(known_answers::hashes, known_answers::scheme));
    hprintln!("{}: {}", name, if passed { "ok" } else { "FAILED" });
    passed
}

fn command_line(buffer: &mut [u8]) -> &str {
    let mut request = [buffer.as_mut_ptr() as usize, buffer.len()];
    // SAFETY: the host writes no more than the length given, and then updates that length.
    let status =
        unsafe { cortex_m_semihosting::syscall1(nr::GET_CMDLINE, request.as_mut_ptr() as usize) };
    let text = buffer.get(..request[1]).filter(|_| status == 0);
    text.and_then(|text| str::from_utf8(text).ok()).unwrap_or("")
}

fn exit(status: ExitStatus) -> ! {
    loop {
        debug::exit(status);
    }
}

#[panic_handler]
fn panic(info: &core::panic::PanicInfo) -> ! {
    hprintln!("{}", info);
    exit(EXIT_FAILURE)
}

#[exception]
unsafe fn HardFault(frame: &ExceptionFrame) -> ! {
    hprintln!("HardFault at {:#010x}", frame.pc());
    exit(EXIT_FAILURE)
}
