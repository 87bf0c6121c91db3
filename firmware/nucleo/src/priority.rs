//! Who may interrupt whom.

use cortex_m::peripheral::NVIC;
use stm32f4xx_hal::pac::Interrupt;

/// Most urgent first. The radio task is above the main loop, so that no signature makes the node
/// miss an advert or a slot, and below the timer, which ends its pauses.
const PRIORITIES: [(Interrupt, u8); 4] = [
    (Interrupt::USART2, 0x10),
    (Interrupt::DMA1_STREAM6, 0x20),
    (Interrupt::TIM2, 0x20),
    (Interrupt::EXTI0, 0x30),
];

pub fn enable_interrupts(nvic: &mut NVIC) {
    for (interrupt, priority) in PRIORITIES {
        // SAFETY: this runs once, outside any critical section.
        unsafe {
            nvic.set_priority(interrupt, priority);
            NVIC::unmask(interrupt);
        }
    }
}

/// For good. Masked in the NVIC too, they do not even end a sleep.
pub fn disable_interrupts() {
    cortex_m::interrupt::disable();
    PRIORITIES.into_iter().for_each(|(interrupt, _)| NVIC::mask(interrupt));
}

pub fn sleep_until(done: impl Fn() -> bool) {
    rest_until(done, cortex_m::asm::wfi);
}

/// Repeats `rest`, which waits for an interrupt. None can slip in between the test and the rest.
pub fn rest_until(done: impl Fn() -> bool, mut rest: impl FnMut()) {
    while !critical_section::with(|_| {
        let done = done();
        if !done {
            rest();
        }
        done
    }) {}
}
