//! What the chip around the core sees, and what it can do.

use eesmr_cortex_m::{Cpu, Flash, OutOfRange, Stop, Width};

use crate::board::{Board, DEVICE};

#[test]
fn the_bus_sees_the_cycle_of_each_access_and_can_stall_it() {
    let mut board = Board::new(
        "li r0, DEVICE; movs r1, #50; ldr r2, [r0]; str r1, [r0, #8]; ldr r3, [r0]; bkpt 0",
    );
    board.run_to_breakpoint();
    assert_eq!((board.r(2), board.r(3)), (3, 3 + 2 + 1 + 50));
}

#[test]
fn a_refused_access_gives_its_pc_and_changes_no_register() {
    let mut board = Board::new("li r0, DEVICE; movs r1, #7; ldr r1, [r0, #12]!");
    let pc = board.cpu.pc() + 10;
    assert_eq!(board.run(), Stop::Bus { pc, address: DEVICE + 12 });
    assert_eq!((board.r(0), board.r(1), board.cpu.pc()), (DEVICE, 7, pc));
}

#[test]
fn what_is_not_modelled_stops_the_run() {
    // The MPU, the FPU's enable bits and the ITM.
    for address in [0xE000_ED94, 0xE000_ED88, 0xE000_0000] {
        let mut board = Board::new(&format!("poke {address}, 0xF00000"));
        let pc = board.cpu.pc() + 16;
        assert_eq!(board.run(), Stop::Unmodelled { pc, address });
    }
}

#[test]
fn the_bus_can_end_or_shorten_a_slice() {
    let mut board =
        Board::new("li r0, DEVICE; movs r1, #200; str r1, [r0, #4]; str r1, [r0, #12]; 1: b 1b");
    assert_eq!((board.run(), board.cpu.instructions()), (Stop::Yield, 4));
    assert_eq!((board.run(), board.cpu.cycles()), (Stop::Deadline, 201));
}

#[test]
fn unaligned_accesses_reach_the_bus_in_aligned_pieces() {
    let mut board = Board::new("li r0, DEVICE + 17; ldrh r1, [r0]; bkpt 0");
    board.run_to_breakpoint();
    assert_eq!(board.device.accesses, [(DEVICE + 17, Width::Byte), (DEVICE + 18, Width::Byte)]);
    assert_eq!(board.r(1), 0x1211);
}

#[test]
fn an_interrupt_repeats_until_its_line_falls() {
    let mut board = Board::new(
        "poke ISER, 1; poke DEVICE, 1; bkpt 0
         handler: poke ICPR, 1; adds r4, #1; cmp r4, #3; bne 1f; poke DEVICE, 0; 1: bx lr",
    );
    board.run_to_breakpoint();
    assert_eq!((board.r(4), board.cpu.active_exception()), (3, 0));
}

#[test]
fn a_pulse_stays_pending_and_a_high_line_cannot_be_cleared() {
    let mut board = Board::new(
        "poke DEVICE, 1; poke ICPR, 1; poke DEVICE, 0; peek r4, ISPR; poke ICPR, 1; peek r5, ISPR; bkpt 0",
    );
    board.run_to_breakpoint();
    assert_eq!((board.r(4), board.r(5)), (1, 0));
}

#[test]
fn a_reset_request_is_left_to_the_chip() {
    let mut board = Board::new("poke AIRCR, 4; movs r4, #1; poke AIRCR, 0x05FA0004; movs r4, #2");
    let entry = board.cpu.pc();
    assert_eq!((board.run(), board.r(4)), (Stop::ResetRequested, 1));
    board.cpu.reset();
    assert_eq!(board.cpu.pc(), entry);
}

#[test]
fn programming_flash_replaces_decoded_code_on_that_core_alone() {
    // Each patch adds one to the constant in the `movs`. The second finds the image no longer shared.
    let mut board = Board::new(
        "1: movs r4, #1; bkpt 0; adr.w r0, 1b; ldrh r1, [r0]; adds r1, #1; strh r1, [r0]; b 1b",
    );
    let neighbour = Cpu::new(board.cpu.flash().clone(), 8192);
    for expected in 1..=3 {
        board.run_to_breakpoint();
        assert_eq!(board.r(4), expected);
    }
    board.cpu = neighbour;
    board.cpu.run(&mut board.device, 1);
    assert_eq!(board.r(4), 1);
}

#[test]
fn an_image_too_large_for_flash_is_refused() {
    let refusal = Flash::new(&[0; 1025], 1024).err();
    assert_eq!(refusal, Some(OutOfRange { needed_bytes: 1025, available_bytes: 1024 }));
}
