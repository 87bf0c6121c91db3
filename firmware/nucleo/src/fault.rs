//! Last words: a panic or a fault goes to the host, with interrupts off, and the board halts.

use core::fmt::Write;
use core::panic::PanicInfo;
use core::sync::atomic::{AtomicBool, Ordering::Relaxed};

use cortex_m::peripheral::SCB;
use eesmr_control::{Fault, Report};

use crate::{logger, priority, serial};

pub fn halt(fault: Fault<'_>) -> ! {
    static HALTING: AtomicBool = AtomicBool::new(false);

    priority::disable_interrupts();
    if !HALTING.swap(true, Relaxed) {
        serial::end_frame();
        logger::flush();
    }
    serial::report(Report::Fault(fault));
    serial::drain();
    loop {
        cortex_m::asm::wfi();
    }
}

#[panic_handler]
fn panic(info: &PanicInfo<'_>) -> ! {
    cortex_m::interrupt::disable();
    let mut message = heapless::String::<200>::new();
    // Too long a message is sent as far as it got.
    let _ = write!(message, "{}", info.message());
    let (file, line) = info.location().map_or(("", 0), |at| (at.file(), at.line()));
    halt(Fault::Panic { file, line, message: &message })
}

// After a stack overflow there is no exception frame to read and no stack to run on. So this takes
// the frame's PC and LR only if the frame is in RAM, and starts the stack afresh.
core::arch::global_asm!(
    ".section .HardFault.entry, \"ax\"",
    ".global HardFault",
    ".type HardFault, %function",
    ".thumb_func",
    "HardFault:",
    "    mov r2, sp",
    "    ldr r3, =_stack_end",
    "    cmp r2, r3",
    "    blo 1f",
    "    ldr r0, [r2, #24]",
    "    ldr r1, [r2, #20]",
    "1:  subs r2, r2, r3",
    "    ldr r3, =_stack_start",
    "    mov sp, r3",
    "    b {report}",
    ".ltorg",
    report = sym report_hard_fault,
);

extern "C" fn report_hard_fault(pc: u32, lr: u32, free_stack_bytes: i32) -> ! {
    if free_stack_bytes < 0 {
        halt(Fault::StackOverflow);
    }
    // SAFETY: these registers are only read.
    let scb = unsafe { &*SCB::PTR };
    halt(Fault::Hard {
        pc,
        lr,
        cfsr: scb.cfsr.read(),
        hfsr: scb.hfsr.read(),
        bfar: scb.bfar.read(),
    })
}

#[cortex_m_rt::exception]
unsafe fn DefaultHandler(number: i16) -> ! {
    panic!("unexpected interrupt {number}")
}
