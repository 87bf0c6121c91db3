//! A sensor node for a bare NUCLEO-F401RE: it takes readings, finds their median, and sleeps.
//! `docs/any-firmware.md` measures it.

#![no_std]
#![no_main]

mod board;

use eesmr_spans::{Hooks, span};

const ROUNDS: u32 = 40;

#[cortex_m_rt::entry]
fn main() -> ! {
    board::start();
    eesmr_spans::init(Hooks::new(board::toggle_marker, board::now_us));
    eesmr_spans::announce_run(1);
    (0..16).for_each(|_| eesmr_spans::empty_span());
    {
        let _window = eesmr_spans::sleep_reference();
        board::sleep_us(200_000);
    }

    let mut seed = 1;
    for round in 0..ROUNDS {
        let median = {
            let _span = span!("measure");
            median(&mut read_sensor(&mut seed))
        };
        defmt::println!("round {=u32}: median {=u16}", round, median);
        board::sleep_us(10_000);
    }
    loop {
        board::sleep_us(60_000_000);
        eesmr_spans::keep_alive();
    }
}

/// Pseudo-random readings, so that the board needs no sensor.
fn read_sensor(seed: &mut u32) -> [u16; 201] {
    let _span = span!("read");
    // A real sensor takes a while to wake.
    board::sleep_us(2_000);
    core::array::from_fn(|_| {
        *seed = seed.wrapping_mul(1_664_525).wrapping_add(1_013_904_223);
        (*seed >> 20) as u16
    })
}

fn median(readings: &mut [u16]) -> u16 {
    let _span = span!("sort");
    readings.sort_unstable();
    readings[readings.len() / 2]
}

#[panic_handler]
fn panic(_: &core::panic::PanicInfo<'_>) -> ! {
    cortex_m::asm::udf()
}
