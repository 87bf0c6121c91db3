//! The flash and the stack, as `memory.x` lays them out.

use cortex_m_rt::STACK_PAINT_VALUE;

unsafe extern "C" {
    static _flash_start: u8;
    static _flash_end: u8;
    static _stack_start: u32;
    static _stack_end: u32;
}

pub fn flash() -> &'static [u8] {
    let start = (&raw const _flash_start).addr();
    let length = (&raw const _flash_end).addr() - start;
    // SAFETY: all of the flash can be read, and the firmware never writes to it.
    unsafe { core::slice::from_raw_parts(core::ptr::with_exposed_provenance(start), length) }
}

pub fn stack_bytes() -> u32 {
    ((&raw const _stack_start).addr() - (&raw const _stack_end).addr()) as u32
}

/// The most stack ever used: all but the words that still hold the start-up code's paint.
pub fn stack_high_water_bytes() -> u32 {
    let painted = |address| {
        // SAFETY: the address is in the stack's region, and the search ends before any live frame.
        let word = unsafe { core::ptr::with_exposed_provenance::<u32>(address).read_volatile() };
        word == STACK_PAINT_VALUE
    };
    let addresses = (&raw const _stack_end).addr()..(&raw const _stack_start).addr();
    stack_bytes() - 4 * addresses.step_by(4).take_while(|&address| painted(address)).count() as u32
}
