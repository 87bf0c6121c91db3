//! Exceptions, faults and the NVIC, compared with QEMU.

use eesmr_cortex_m::Stop;
use fastrand::Rng;

use crate::assembler::{ask_qemu, assemble, words};
use crate::board::Board;
use crate::guest::{core_with, long_slice, run_on_core};
use crate::template::expand;

/// What programs/tracer.s prints.
const RECORD: [&str; 20] = [
    "EXC_RETURN",
    "IPSR",
    "MSP",
    "PSP",
    "CONTROL",
    "PRIMASK",
    "FAULTMASK",
    "BASEPRI",
    "ICSR",
    "SHCSR",
    "CFSR",
    "HFSR",
    "BFAR",
    "ISPR",
    "IABR",
    "frame.r0",
    "frame.r12",
    "frame.lr",
    "frame.pc",
    "frame.xpsr",
];

/// Checks a scenario against QEMU, and returns how many exceptions it took.
fn exceptions_in(scenario: &str) -> usize {
    let image = assemble(&[include_str!("programs/tracer.s"), scenario].concat());
    let expected = words(&ask_qemu(&image).output);
    let actual = words(&run_on_core(&mut core_with(&image), "", long_slice).output);
    let records = actual.chunks(RECORD.len()).zip(expected.chunks(RECORD.len()));
    for (index, (ours, qemu)) in records.enumerate() {
        for (field, name) in RECORD.iter().enumerate() {
            assert!(
                ours[field] == qemu[field],
                "{name} in record {index}:\nours {ours:x?}\nQEMU {qemu:x?}"
            );
        }
    }
    assert_eq!(actual.len(), expected.len());
    actual.chunks(RECORD.len()).filter(|record| record[0] != 0).count()
}

#[test]
fn faults_are_reported_and_escalated_as_on_qemu() {
    assert_eq!(exceptions_in(include_str!("programs/faults.s")), 51);
}

#[test]
fn stacks_and_privilege_behave_as_on_qemu() {
    assert_eq!(exceptions_in(include_str!("programs/stacks.s")), 25);
}

#[test]
fn random_priorities_and_masks_give_the_same_order_as_on_qemu() {
    // QEMU has eight bits of priority, so these keep to the four that the STM32 has.
    const STEPS: [&str; 12] = [
        "li r0, IPR + <0..7>; movs r1, #<0..15*16>; strb r1, [r0]; isb",
        "li r0, SHPR + <10..11>; movs r1, #<0..15*16>; strb r1, [r0]; isb",
        "poke AIRCR, 0x05FA0000 + <0..7*256>",
        "poke (ISER|ISER|ICER), <0..255>",
        "poke (ISPR|ISPR|ICPR), <0..255>",
        "li r9, <0..255>; poke ISPR, <0..255>",
        "poke STIR, <0..7>",
        "poke ICSR, (0x80000000|0x10000000|0x08000000|0x04000000|0x02000000|0x14000000)",
        "movs r0, #(0|<0..15*16>); msr basepri(|_max), r0; isb",
        "(cpsid i|cpsie i|cpsie i); isb",
        "(cpsid f|cpsie f|cpsie f|cpsie f); isb",
        "checkpoint",
    ];
    let mut rng = Rng::with_seed(0);
    let scenario: String =
        (0..5000).map(|_| expand(rng.choice(STEPS).unwrap(), &mut rng) + "\n").collect();
    assert!(exceptions_in(&(scenario + "bl exit")) > 1000);
}

// QEMU aborts on a lock-up, and handles the rest of these differently from the manual.

#[test]
fn a_fault_in_hard_fault_locks_up_until_reset() {
    let mut board = Board::new("udf #0\nhandler: udf #1");
    let handler = board.cpu.pc() + 2;
    assert_eq!(board.run(), Stop::Lockup { pc: handler });
    assert_eq!(board.run(), Stop::Lockup { pc: handler });
    board.cpu.reset();
    assert_eq!((board.cpu.active_exception(), board.cpu.fault_status().cfsr), (0, 0));
}

#[test]
fn a_vector_table_that_cannot_be_read_locks_up() {
    let mut board = Board::new("poke VTOR, NOWHERE; svc #0");
    assert!(matches!(board.run(), Stop::Lockup { .. }));
    assert_eq!(board.cpu.fault_status().hfsr, 1 << 1);
}

#[test]
fn unaligned_accesses_fault_only_when_trapped() {
    let mut board = Board::new(
        "li r4, RAM + 1; ldr r5, [r4]; poke CCR, 0x208; ldrb r5, [r4]; bkpt 0; ldrh r5, [r4]",
    );
    board.run_to_breakpoint();
    let load = board.cpu.pc();
    board.run_to_breakpoint();
    let status = board.cpu.fault_status();
    assert_eq!((status.cfsr, status.fault_pc), (1 << 24, Some(load)));
}

#[test]
fn a_stack_that_overflows_ram_reaches_hard_fault() {
    let mut board = Board::new("1: push {r0-r7}; b 1b");
    board.run_to_breakpoint();
    let status = board.cpu.fault_status();
    // PRECISERR, STKERR and BFARVALID.
    assert_eq!((board.cpu.active_exception(), status.cfsr, status.bfar), (3, 0x9200, 0x1FFF_FFE0));
}
