//! The debug registers, driven as a probe drives them.

use eesmr_cortex_m::{BusError, DebugError, FLASH_BASE, RAM_BASE, Stop, Width};

use crate::board::Board;
use crate::guest::{ATTACH, DHCSR};

const DFSR: u32 = 0xE000_ED30;
const DCRSR: u32 = 0xE000_EDF4;
const DCRDR: u32 = 0xE000_EDF8;
const DEMCR: u32 = 0xE000_EDFC;
const HALT: u32 = ATTACH | 2;
const STEP: u32 = ATTACH | 4;
const DETACH: u32 = ATTACH & !1;
const S_HALT: u32 = 1 << 17;
const S_RESET_ST: u32 = 1 << 25;

impl Board {
    fn read_register(&mut self, selector: u32) -> u32 {
        self.write(DCRSR, selector);
        self.read(DCRDR)
    }

    fn write_register(&mut self, selector: u32, value: u32) {
        self.write(DCRDR, value);
        self.write(DCRSR, selector | (1 << 16));
    }
}

#[test]
fn a_probe_halts_steps_and_resumes() {
    let mut board = Board::new("1: adds r4, #1; adds r4, #1; b 1b");
    board.write(DHCSR, HALT & 0xFFFF);
    assert_eq!(board.read(DHCSR) & S_HALT, 0, "the key is missing");
    board.write(DHCSR, HALT);
    assert_eq!((board.run(), board.read(DHCSR) & S_HALT), (Stop::Halted, S_HALT));
    board.write_register(4, 40);
    for expected in [41, 42, 42, 43] {
        board.write(DHCSR, STEP);
        assert_eq!((board.run(), board.read_register(4)), (Stop::Halted, expected));
    }
    board.write(DHCSR, DETACH);
    assert_eq!(board.run(), Stop::Deadline);
}

#[test]
fn a_probe_finds_a_cortex_m4_with_no_fpu_and_no_comparators() {
    let [cpuid, mvfr0, fp_ctrl] = [0xE000_ED00, 0xE000_EF40, 0xE000_2000];
    let mut board = Board::new("nop");
    assert_eq!([cpuid, mvfr0, fp_ctrl].map(|address| board.read(address)), [0x410F_C241, 0, 0]);
}

#[test]
fn vector_catch_halts_at_reset_and_at_hard_fault() {
    let mut board = Board::new("udf #0; handler: b handler");
    let entry = board.cpu.pc();
    board.write(DEMCR, 1 | (1 << 10));
    board.cpu.reset();
    assert_eq!((board.run(), board.read_register(15), board.read(DFSR)), (Stop::Halted, entry, 8));
    assert_eq!([(); 2].map(|()| board.read(DHCSR) & S_RESET_ST), [S_RESET_ST, 0]);
    board.write(DHCSR, ATTACH);
    assert_eq!((board.run(), board.read_register(16) & 0x1FF), (Stop::Halted, 3));
}

#[test]
fn a_breakpoint_without_a_debugger_is_a_hard_fault() {
    let mut board = Board::new("bkpt 0; handler: b handler");
    board.write(DHCSR, DETACH);
    assert_eq!((board.run(), board.cpu.active_exception()), (Stop::Deadline, 3));
    assert_ne!(board.cpu.fault_status().hfsr & (1 << 31), 0);
}

#[test]
fn a_routine_in_ram_programs_flash() {
    // Like a flash algorithm, it is called with a return address that holds a breakpoint.
    let mut board =
        Board::new("bkpt 7; 1: str r1, [r0], #4; adds r1, #1; subs r2, #1; bne 1b; bx lr");
    let (source, target) = (board.cpu.pc(), FLASH_BASE + 0x4000);
    board.write(DHCSR, HALT);
    for offset in (0..16).step_by(4) {
        let word = board.read(source + offset);
        board.write(RAM_BASE + offset, word);
    }
    for (register, value) in [(0, target), (1, 100), (2, 3), (14, RAM_BASE + 1), (15, RAM_BASE + 2)]
    {
        board.write_register(register, value);
    }
    board.write(DHCSR, ATTACH);
    assert_eq!(board.run(), Stop::Breakpoint { pc: RAM_BASE, immediate: 7 });
    assert_eq!([0, 4, 8, 12].map(|offset| board.read(target + offset)), [100, 101, 102, u32::MAX]);
}

#[test]
fn bad_accesses_are_errors_and_not_faults() {
    let mut board = Board::new("nop");
    let mut read = |address| board.cpu.debug_read(&mut board.device, address, Width::Word);
    assert_eq!(read(RAM_BASE + 2), Err(DebugError::Unaligned(RAM_BASE + 2)));
    assert_eq!(read(0xE000_ED94), Err(DebugError::Unmodelled(0xE000_ED94)));
    assert_eq!(read(0x9000_0000), Err(DebugError::Bus(0x9000_0000, BusError::Fault)));
    assert_eq!(board.cpu.fault_status().cfsr, 0);
}
